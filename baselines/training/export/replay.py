"""Running the original model in a copy of its wrapped environment, to hold the export to what reaches the building."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import aec_to_parallel

from building_env.arrays import Singles
from building_env.baselines.policy import Policy
from building_env.baselines.training.export.actors import Act
from building_env.baselines.training.export.carrying import is_harmless
from building_env.baselines.training.export.layers import inner_layers, layers_of, name_of
from building_env.engine.batch import Batch

STEPS = 96
TOLERANCE = 1e-3  # of actions from −1 to 1
_BUILDINGS = 4  # of a batch, that are compared
# The attributes that make a wrapper's statistics stand still.
_FROZEN = {
    "NormalizeObservation": {"_update_running_mean": False},
    "VecNormalize": {"training": False, "norm_reward": False},
}


class Step(NamedTuple):
    """What the first few buildings showed, and the actions that they then got, with a row for each building."""

    observation: Singles
    action: Singles


def frozen_copy(layer: Any, memo: dict[int, Any]) -> Any:
    """A copy whose statistics stand still, without the harmless wrappers, since some of them write files.

    As in `deepcopy`, `memo` maps the id of an object to what takes its place in the copy.
    """
    if id(layer) in memo:
        return memo[id(layer)]

    wrapped = inner_layers(layer)
    for inner in wrapped:
        frozen_copy(inner, memo)
    if is_harmless(layer):
        memo[id(layer)] = memo[id(wrapped[0])]
        return memo[id(layer)]

    if wrapped:
        attributes = vars(layer)
    else:
        attributes = layer.__getstate__()
        memo[id(layer.task)] = layer.task  # it never changes, so the copy can share it

    # Attribute by attribute, because VecNormalize leaves its environment out of a copy.
    copy = object.__new__(type(layer))
    memo[id(layer)] = copy
    for name, value in attributes.items():
        vars(copy)[name] = None if name == "render_mode" else _copied_or_shared(value, memo)
    vars(copy).update(_FROZEN.get(name_of(layer), {}))
    return copy


def _copied_or_shared(value: Any, memo: dict[int, Any]) -> Any:
    try:
        return deepcopy(value, memo)
    except Exception:  # what cannot be copied, such as an open file, is shared
        return value


def record(env: Any, start: Callable[[int], Act]) -> list[Step]:
    """The first steps of an episode. It changes `env`, so that should be a copy."""
    batch: Batch = layers_of(env)[-1].batch
    steps: list[Step] = []

    def note(action: Any) -> None:
        seen = batch.observe().reshape(-1, batch.size).T
        taken = np.asarray(action, np.float32).reshape(batch.size, -1).clip(-1, 1)
        steps.append(Step(seen[:_BUILDINGS].copy(), taken[:_BUILDINGS]))

    _watch(batch, note)
    if isinstance(env, AECEnv):
        env = aec_to_parallel(env)

    wanted = min(STEPS, batch.task.clock.steps)
    for played, _ in enumerate(_play(env, start), 1):
        if len(steps) < played:
            raise ValueError(
                "A step of the environment's copy did not reach its building. A wrapper that was taken as harmless "
                "may hold steps back, or pass them to the original through a function that it keeps."
            )
        if len(steps) >= wanted:
            break
    return steps


def _watch(batch: Batch, note: Callable[[Any], None]) -> None:
    """Make the batch show each action to `note` before it steps."""
    if batch.size == 1:  # whose environments go straight to the compiled step
        advance_one, ports = batch.one

        def watched_one(stepping: bool) -> int:
            if stepping:
                note(ports.action)
            return advance_one(stepping)

        vars(batch)["one"] = (watched_one, ports)
    else:
        advance = batch.step

        def watched(action: Any, report: bool) -> Any:
            note(action)
            return advance(action, report)

        vars(batch)["step"] = watched


def _play(env: Any, start: Callable[[int], Act]) -> Iterator[None]:
    """Step any kind of environment, and pause after each step."""
    gives_info = isinstance(env, gymnasium.Env | VectorEnv | ParallelEnv)  # unlike Stable-Baselines3's
    observation = env.reset()[0] if gives_info else env.reset()
    rows = _as_rows(env, observation)
    act = start(len(rows))
    while True:
        action = _from_rows(env, act(rows))
        observation = env.step(action)[0]
        rows = _as_rows(env, observation)
        yield


def _as_rows(env: Any, observation: Any) -> NDArray[Any]:
    """An environment's observation as an array with a row for each building or room."""
    if isinstance(env, ParallelEnv):
        return np.array([observation[agent] for agent in env.possible_agents])
    if isinstance(env, gymnasium.Env):
        return np.array([observation])
    return np.array(observation)


def _from_rows(env: Any, actions: NDArray[Any]) -> Any:
    """Rows of actions in the form that the environment's `step` takes."""
    if isinstance(env, ParallelEnv):
        return dict(zip(env.possible_agents, actions, strict=True))
    if isinstance(env, gymnasium.Env):
        return actions[0]
    return actions


def check(exported: Policy, steps: list[Step]) -> None:
    """Refuse a policy that does not answer the recorded observations with the recorded actions."""
    for index, step in enumerate(steps):
        action, _ = exported.predict(step.observation, episode_start=index == 0)
        gap = np.abs(action - step.action).max()
        if not gap <= TOLERANCE:  # NaN fails too
            raise ValueError(
                f"The export does not act as the original: at step {index} an action differs by {gap:.2g}. The model "
                "may draw random numbers, keep a state of its own or branch on its input. Or a wrapper that was taken "
                "as harmless is not, or a method that was replaced on an instance does more than pass its calls on."
            )
        exported.applied(step.action)
