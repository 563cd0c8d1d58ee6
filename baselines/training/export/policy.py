"""`export_policy`: read the wrappers, trace the model between their stages, replay the result, and write it."""

import os
import warnings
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
from building_env.baselines.training.export.replaced import Replacement, copy_replacements, find_replacements
from building_env.baselines.training.export.stages import Chain
from building_env.baselines.training.export.writing import Shape, write_policy
from building_env.envs.single import BuildingEnv
from building_env.errors import require
from building_env.files import write_atomically
from building_env.tasks.definition import Task

# Whether a row of each kind of environment is a building or a room. By name, since some need Stable-Baselines3.
_VIEWS = {
    "BuildingEnv": "global",
    "BuildingVectorEnv": "global",
    "BuildingVecEnv": "global",
    "BuildingParallelEnv": "local",
    "RoomVecEnv": "local",
}


def export_policy(
    model: Any,
    path: str | os.PathLike[str],
    env: Any = None,
    *,
    state_shapes: Sequence[Shape] = (),
    harmless: Sequence[type] = (),
) -> Path:
    """Write a model as an ONNX policy for the plain task, with its manifest.

    The environment's wrappers are built into the policy, or refused by name. The export is replayed against the
    original, and written only if they agree.

    Args:
        model: A model from Stable-Baselines3 or sb3-contrib, or a torch module that maps a batch of observations to
            actions. A module with memory is called as `module(observations, *state)` and returns `(actions, *state)`.
        path: The policy's file, which must end in `.onnx`. The manifest is written beside it, ending in `.json`.
        env: The environment as it was wrapped in training, by default the model's own. A task or its id stands for a
            plain one.
        state_shapes: For a module with memory, each state's shape without the batch, which comes first. States start
            at zero.
        harmless: Wrapper classes of your own that change neither observations nor actions.

    Returns:
        The policy's path.

    Raises:
        ValueError: If a wrapper cannot be carried, a method that was replaced on an instance cannot be checked, the
            model cannot be traced, or the export does not act as the original.
    """
    file = Path(path).expanduser()
    _check_arguments(model, file, harmless)
    env = _training_env(model, env)
    replacements = find_replacements(env)
    left_out = [str(replacement) for replacement in replacements if replacement.left_out]

    try:
        _export(model, file, _copy_of(env, harmless, replacements), state_shapes, harmless)
    except ValueError as error:
        if not left_out:
            raise
        # Release 1.1 left these out with their wrappers, whatever they did, so they are no cause for a refusal.
        kept = [replacement for replacement in replacements if not replacement.left_out]
        _export(model, file, _copy_of(env, harmless, kept), state_shapes, harmless)
        warnings.warn(
            f"The export leaves out {', '.join(dict.fromkeys(left_out))}, which was replaced on the instance and may "
            f"change observations or actions. If it does, {file.name} does not act as your model. With it: {error}",
            stacklevel=2,
        )
    return file


def _export(model: Any, file: Path, env: Any, state_shapes: Sequence[Shape], harmless: Sequence[type]) -> None:
    """Write the policy's two files, if it passes the replay. This uses `env` up, so that should be a copy."""
    *wrappers, core = layers_of(env)
    parts = carried([wrapper for wrapper in wrappers if type(wrapper) not in harmless])
    observations = space_of(env, "observation")
    actions = space_of(env, "action")
    actor: ModuleActor | SB3Actor
    if isinstance(model, nn.Module):
        actor = ModuleActor(model, state_shapes, actions)
    else:
        actor = SB3Actor(model, observations, actions)

    chain = Chain([*parts.before, actor, *parts.after])
    manifest = Manifest(
        format_version=1,
        view=_view(core),  # type: ignore[arg-type]
        control=core.task.control,
        provenance=actor.provenance,
        **parts.manifest_keys,
    )

    with borrowed(chain), TemporaryDirectory() as folder:
        with _explained(f"The model fails on observations of shape {observations.shape}"):
            steps = replay.record(env, actor.start)

        draft = Path(folder, file.name)
        try:
            _write_and_check(chain, manifest, core.task, steps, draft, batched=True)
        except ValueError:  # tracing may fix the batch's size, as len() does
            _write_and_check(chain, manifest, core.task, steps, draft, batched=False)

        for suffix in (".json", ".onnx"):
            write_atomically(file.with_suffix(suffix), draft.with_suffix(suffix).read_bytes())


def _check_arguments(model: Any, file: Path, harmless: Any) -> None:
    if file.suffix != ".onnx":
        raise ValueError(f"The policy's file must end in .onnx, unlike {file}.")
    is_sb3_model = hasattr(model, "get_env") and hasattr(model, "policy")
    if not isinstance(model, nn.Module) and not is_sb3_model:
        raise ValueError(f"Expected a torch module or a Stable-Baselines3 model, not {type(model).__name__}.")
    if not isinstance(harmless, list | tuple) or not all(isinstance(kind, type) for kind in harmless):
        raise ValueError(f"harmless must be a list of wrapper classes, not {harmless!r}.")


def _training_env(model: Any, env: Any) -> Any:
    """The environment that the `env` argument stands for."""
    if env is None and not isinstance(model, nn.Module):
        env = model.get_env()
    if env is None:
        raise ValueError("The model has no environment. Give env=, wrapped as it was in training.")
    return BuildingEnv(env) if isinstance(env, str | Task) else env


def _view(core: Any) -> str | None:
    """The manifest's view for the innermost environment, or None if that is not one of this package's."""
    for kind in type(core).__mro__:
        if kind.__name__ in _VIEWS:
            return _VIEWS[kind.__name__]
    return None


def _copy_of(env: Any, harmless: Sequence[type], replacements: list[Replacement]) -> Any:
    """The wrapped environment for the export to use up, all in this process, with copies of these replacements."""
    core = layers_of(env)[-1]
    copies: dict[int, Any] = {}
    if name_of(core) in IN_OTHER_PROCESSES:
        copies[id(core)] = _in_this_process(core, harmless)
    elif _view(core) is None:
        raise ValueError(f"Expected a building-env environment in this process, but found {name_of(core)}.")

    # The functions are copied last, since they may hold any layer.
    set_aside = {id(replacement.function): replacement.function for replacement in replacements}
    copies.update(set_aside)
    copy = replay.frozen_copy(env, copies)
    for function_id in set_aside:
        del copies[function_id]
    copy_replacements(replacements, env, copies)
    return copy


def _in_this_process(pool: Any, harmless: Sequence[type]) -> Any:
    """A vector environment to take the place of one whose environments live in worker processes."""
    declared = [kind.__name__ for kind in harmless]
    known = {*HARMLESS, "Correction", *declared}
    unread = [name for name in wrappers_in_worker(pool) if name not in known]
    if unread:
        raise ValueError(
            f"{', '.join(unread)} cannot be read in the processes of {name_of(pool)}. "
            "Give env= with the same wrappers and statistics in this process."
        )

    makers = [lambda: stand_in(pool)] * pool.num_envs
    if isinstance(pool, VectorEnv):
        return SyncVectorEnv(makers)
    return require("stable_baselines3.common.vec_env", "train").DummyVecEnv(makers)


def _write_and_check(
    chain: Chain, manifest: Manifest, task: Task, steps: list[replay.Step], draft: Path, batched: bool
) -> None:
    """Trace the chain into the file `draft`, and hold that to the original's steps."""
    with _explained("The model cannot be traced into ONNX"):
        inputs = Wiring(task, manifest).input_size
        write_policy(chain, inputs, draft, manifest, chain.states, batched)
    replay.check(OnnxPolicy(task, draft), steps)


@contextmanager
def _explained(cause: str) -> Iterator[None]:
    """Turn what torch raises on an unfit model into an error that names the cause."""
    try:
        yield
    except (RuntimeError, TypeError, IndexError) as error:
        raise ValueError(f"{cause}: {error}") from error
