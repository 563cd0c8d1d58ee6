"""A user's own reward, a vector reward, and discomfort as a cost. Each wraps any kind of environment."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from building_env.arrays import Floats
from building_env.tasks.definition import Task
from building_env.validation import finite_numbers
from building_env.wrappers.objective import BuildingRewards, Objective, Values


class _Function(Objective):
    additive = False

    def __init__(
        self,
        task: Task,
        function: Callable[[Values], ArrayLike],
        reward_space: Box | None = None,
        batched: bool = False,
    ) -> None:
        if not callable(function):
            raise ValueError(f"function must take a step's values and return the reward, but it is {function!r}.")
        if reward_space is not None and not (isinstance(reward_space, Box) and len(reward_space.shape) == 1):
            raise ValueError(f"reward_space must be a Box with an entry for each objective, not {reward_space!r}.")
        self._function = function
        self.space = reward_space
        self.batched = batched
        self._shape = None if reward_space is None else reward_space.shape

    def __call__(self, values: Values) -> dict[str, Floats]:
        buildings = np.shape(values["temperature"])[:-1]
        reward = finite_numbers("The function's reward", self._function(values))
        if self._shape is None:  # the first reward shows whether it is a number or a vector
            self._shape = reward.shape[len(buildings) :][:1]
            self.space = Box(-np.inf, np.inf, self._shape, np.float32) if self._shape else None
        return {"reward": finite_numbers("The function's reward", reward, (*buildings, *self._shape))}


class CustomReward(BuildingRewards, RecordConstructorArgs):
    """The reward is `function(values)`, a number or a vector. `info` keeps the task's own costs.

    `values` holds the step's `info`, the `reward` that is being replaced, and on every task `occupied`, `discomfort`
    and `electricity_kwh`. The function is called for each building, or for each room of a PettingZoo environment.
    With `batched`, it is called once for a whole vector environment, and values and rewards have the buildings first.
    A vector's `reward_space` is known after the first step, or at once if it is given.
    """

    _objective = _Function

    def __init__(
        self, env: Any, function: Callable[[Values], ArrayLike], reward_space: Box | None = None, batched: bool = False
    ) -> None:
        RecordConstructorArgs.__init__(
            self, function=function, reward_space=reward_space, batched=batched, _disable_deepcopy=True
        )
        super().__init__(env, function, reward_space, batched)


class _Terms(Objective):
    def __init__(self, task: Task) -> None:
        self._scale = task.cost.reward_scale
        self.space = Box(-np.inf, np.inf, (2,), np.float32)

    def __call__(self, values: Values) -> dict[str, Floats]:
        costs = [values[name].sum(axis=-1) for name in ("tracking_cost", "energy_cost")]
        return {"reward": -self._scale * np.stack(costs, axis=-1)}


class VectorReward(BuildingRewards, RecordConstructorArgs):
    """The reward is a vector, as in MO-Gymnasium: the comfort term and the energy term, whose sum is the task's own."""

    _objective = _Terms

    def __init__(self, env: Any) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)


class _Constraint(Objective):
    entries = ("cost",)

    def __init__(self, task: Task) -> None:
        self._scale = task.cost.reward_scale
        self._hours_per_room = task.clock.step_hours / max(task.network.comfort_counts.sum(), 1)

    def __call__(self, values: Values) -> dict[str, Floats]:
        return {
            "reward": -self._scale * values["energy_cost"].sum(axis=-1),
            "cost": self._hours_per_room * values["discomfort"].sum(axis=-1),
        }


class DiscomfortCost(BuildingRewards, RecordConstructorArgs):
    """For constrained learners: the reward is the energy term alone, and `info["cost"]` is the discomfort.

    The cost is in K·h, as a mean over the rooms that count, so an episode's sum is its `discomfort_kh`.
    """

    _objective = _Constraint

    def __init__(self, env: Any) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
