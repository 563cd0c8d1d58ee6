"""`export_policy`: read the wrappers, trace the model between their stages, replay the result, and write it."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gymnasium.vector import SyncVectorEnv, VectorEnv
from torch import nn

from building_env.baselines.learned.manifest import Manifest, Wiring
from building_env.baselines.learned.onnx_policy import OnnxPolicy
from building_env.baselines.training.export import replay
from building_env.baselines.training.export.actors import ModuleActor, SB3Actor, borrowed
from building_env.baselines.training.export.carrying import HARMLESS, carried
from building_env.baselines.training.export.layers import (
    IN_OTHER_PROCESSES,
    layers_of,
    name_of,
    space_of,
    stand_in,
    wrappers_in_worker,
)
from building_env.baselines.training.export.stages import Chain
from building_env.baselines.training.export.writing import Shape, write_policy
from building_env.envs.single import BuildingEnv
from building_env.errors import require
from building_env.files import write_atomically
from building_env.tasks.definition import Task

_VIEWS = {
    **dict.fromkeys(("BuildingEnv", "BuildingVectorEnv", "BuildingVecEnv"), "global"),
    **dict.fromkeys(("BuildingParallelEnv", "RoomVecEnv"), "local"),
}


def export_policy(
    model: Any,
    path: str | os.PathLike[str],
    env: Any = None,
    *,
    state_shapes: Sequence[Shape] = (),
    harmless: Sequence[type] = (),
) -> Path:
    """Write a model as an ONNX policy for the plain task, with its manifest, and return the policy's path.

    `model` is from Stable-Baselines3 or sb3-contrib, or is a torch module that maps a batch of observations to actions.
    A module with memory is called as `module(observations, *state)` and returns `(actions, *state)`. `state_shapes`
    gives each state's shape without the batch, which comes first. States start at zero.

    `env` is the environment as it was wrapped in training, by default the model's own; a task id stands for a plain
    one. Its wrappers are built into the policy, or refused by name. `harmless` lists classes of your own that change
    neither observations nor actions. The export is replayed against the original, and written only if they agree.
    """
    file = Path(path).expanduser()
    if file.suffix != ".onnx":
        raise ValueError(f"The policy's file must end in .onnx, unlike {file}.")
    is_module = isinstance(model, nn.Module)
    if not is_module and not (hasattr(model, "get_env") and hasattr(model, "policy")):
        raise ValueError(f"Expected a torch module or a Stable-Baselines3 model, not {type(model).__name__}.")
    if not isinstance(harmless, list | tuple) or not all(isinstance(each, type) for each in harmless):
        raise ValueError(f"harmless must be a list of wrapper classes, not {harmless!r}.")
    if env is None and (is_module or (env := model.get_env()) is None):
        raise ValueError("The model has no environment. Give env=, wrapped as it was in training.")

    env = _copy_of(BuildingEnv(env) if isinstance(env, str | Task) else env, harmless)
    *wrappers, core = layers_of(env)
    before, after, keys = carried([each for each in wrappers if type(each) not in harmless])
    observations = space_of(env, "observation")
    actions = space_of(env, "action")
    actor = ModuleActor(model, state_shapes, actions) if is_module else SB3Actor(model, observations, actions)
    keys |= {"view": _view(core), "control": core.task.control, "provenance": actor.provenance}
    manifest = Manifest(format_version=1, **keys)
    chain = Chain([*before, actor, *after])

    with borrowed(chain), TemporaryDirectory() as folder:
        with _explained(f"The model fails on observations of shape {observations.shape}"):
            steps = replay.record(env, actor.start)
        draft = Path(folder, file.name)
        for batched in (True, False):  # tracing may fix the batch's size, as len() does
            try:
                with _explained("The model cannot be traced into ONNX"):
                    write_policy(chain, Wiring(core.task, manifest).input_size, draft, manifest, chain.states, batched)
                replay.check(OnnxPolicy(core.task, draft), steps)
                break
            except ValueError:
                if not batched:
                    raise
        for suffix in (".json", ".onnx"):
            write_atomically(file.with_suffix(suffix), draft.with_suffix(suffix).read_bytes())
    return file


def _view(core: Any) -> str | None:
    return next((_VIEWS[kind.__name__] for kind in type(core).__mro__ if kind.__name__ in _VIEWS), None)


def _copy_of(env: Any, harmless: Sequence[type]) -> Any:
    """The wrapped environment for the export to use up, all in this process."""
    core = layers_of(env)[-1]
    if name_of(core) not in IN_OTHER_PROCESSES:
        if _view(core) is None:
            raise ValueError(f"Expected a building-env environment in this process, but found {name_of(core)}.")
        return replay.frozen_copy(env, {})
    known = {*HARMLESS, "Correction", *(each.__name__ for each in harmless)}
    if unread := [name for name in wrappers_in_worker(core) if name not in known]:
        raise ValueError(
            f"{', '.join(unread)} cannot be read in the processes of {name_of(core)}. "
            "Give env= with the same wrappers and statistics in this process."
        )
    vector = (
        SyncVectorEnv
        if isinstance(core, VectorEnv)
        else require("stable_baselines3.common.vec_env", "train").DummyVecEnv
    )
    local = vector([lambda: stand_in(core)] * core.num_envs)
    return replay.frozen_copy(env, {id(core): local})


@contextmanager
def _explained(cause: str) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, TypeError, IndexError) as error:
        raise ValueError(f"{cause}: {error}") from error
