"""A user's own reward."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import gymnasium
from gymnasium.utils import RecordConstructorArgs

from building_env.envs.trace import completed
from building_env.validation import finite_numbers
from building_env.wrappers.layers import AnyEnv, core_of


class CustomReward(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """The reward is `function(values)`, one number. `info` keeps the task's own costs.

    `values` holds the step's `info`, the `reward` that is being replaced, and on every task `occupied`, `discomfort`
    and `electricity_kwh`.
    """

    def __init__(self, env: AnyEnv, function: Callable[[dict[str, Any]], float]) -> None:
        core_of(env)
        if not callable(function):
            raise ValueError(f"function must take a step's values and return the reward, but it is {function!r}.")
        RecordConstructorArgs.__init__(self, function=function, _disable_deepcopy=True)
        super().__init__(env)
        self._function = function

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        # A copy, so that a function that works in place cannot change what is logged and scored.
        own = self._function({**completed(deepcopy(info)), "reward": reward})
        return observation, float(finite_numbers("The function's reward", own, ())), terminated, truncated, info
