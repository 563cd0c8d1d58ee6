"""A user's own reward, a vector reward, and discomfort as a cost. Each wraps any kind of environment."""

from collections.abc import Callable, Mapping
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
    """The reward that a user's function gives."""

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
        batch_shape = np.shape(values["temperature"])[:-1]  # empty for one building or one room
        reward = finite_numbers("The function's reward", self._function(values))

        if self._shape is None:  # the first reward shows whether it is a number or a vector
            batch_axes = len(batch_shape)
            self._shape = reward.shape[batch_axes : batch_axes + 1]
            if self._shape:
                self.space = Box(-np.inf, np.inf, self._shape, np.float32)

        expected_shape = (*batch_shape, *self._shape)
        return {"reward": finite_numbers("The function's reward", reward, expected_shape)}


class CustomReward(BuildingRewards, RecordConstructorArgs):
    """The reward is `function(values)`, a number or a vector. `info` keeps the task's own costs.

    `values` holds the step's `info`, the `reward` that is being replaced, and on every task `occupied`, `discomfort`
    and `electricity_kwh`. The function is called for each building, or for each room of a PettingZoo environment.

    Args:
        env: An environment of any kind, whether single, vector, parallel or AEC.
        function: Takes a step's `values`, and returns its reward.
        reward_space: The space of a vector reward, with an entry for each objective. Without it, the wrapper's
            `reward_space` is known only after the first step.
        batched: Whether the function is called once for a whole vector environment. Values and rewards then have the
            buildings first.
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
    """The two terms of the task's own reward."""

    def __init__(self, task: Task) -> None:
        self._scale = task.cost.reward_scale
        self.space = Box(-np.inf, np.inf, (2,), np.float32)

    def __call__(self, values: Values) -> dict[str, Floats]:
        tracking_cost = values["tracking_cost"].sum(axis=-1)
        energy_cost = values["energy_cost"].sum(axis=-1)
        return {"reward": -self._scale * np.stack([tracking_cost, energy_cost], axis=-1)}


class VectorReward(BuildingRewards, RecordConstructorArgs):
    """The reward is a vector, as in MO-Gymnasium: the comfort term and the energy term, whose sum is the task's own.

    Args:
        env: An environment of any kind, whether single, vector, parallel or AEC.
    """

    _objective = _Terms

    def __init__(self, env: Any) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)


class _Constraint(Objective):
    """The energy term as the reward, and discomfort as a cost beside it."""

    entries = ("cost",)

    def __init__(self, task: Task) -> None:
        self._scale = task.cost.reward_scale
        self._step_hours = task.clock.step_hours
        self._draws_plans = task.generator.draws_plans
        self._rooms_that_count = task.network.comfort_counts.sum()

    def __call__(self, values: Values) -> dict[str, Floats]:
        rooms = values["heated"].sum(axis=-1) if self._draws_plans else self._rooms_that_count
        return {
            "reward": -self._scale * values["energy_cost"].sum(axis=-1),
            "cost": self._step_hours / np.maximum(rooms, 1) * values["discomfort"].sum(axis=-1),
        }

    def of_rooms(self, infos: Mapping[str, Values], rewards: Values) -> dict[str, dict[str, Floats]]:
        results = super().of_rooms(infos, rewards)
        if self._draws_plans:  # one agent's values do not say how many rooms its home has
            rooms = sum(int(info["heated"]) for info in infos.values())
            for of_room in results.values():
                of_room["cost"] = of_room["cost"] / rooms
        return results


class DiscomfortCost(BuildingRewards, RecordConstructorArgs):
    """For constrained learners: the reward is the energy term alone, and `info["cost"]` is the discomfort.

    The cost is in K·h, as a mean over the rooms that count, so an episode's sum is its `discomfort_kh`.

    Args:
        env: An environment of any kind, whether single, vector, parallel or AEC.
    """

    _objective = _Constraint

    def __init__(self, env: Any) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
