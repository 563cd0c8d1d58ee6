"""Observations and actions by name, in physical units."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from building_env.arrays import Floats, Singles
from building_env.errors import unknown_name
from building_env.validation import finite_numbers
from building_env.wrappers.layers import AnyEnv, core_of, task_with_own_actions


class PhysicalObservations(gymnasium.ObservationWrapper[Any, Any, Singles], RecordConstructorArgs):
    """A dict of arrays, each with one value or one for each room. `units` gives each name's unit."""

    def __init__(self, env: AnyEnv) -> None:
        task = core_of(env).task
        space = task.observation_space()
        if env.observation_space != space:
            raise ValueError(f"This needs the task's own observations, but a wrapper inside {env} has changed them.")
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._layout = task.layout
        self.units = {feature.name: feature.unit for feature in task.layout.features}
        low = self.observation(space.low)
        high = self.observation(space.high)
        self.observation_space = Dict([(name, Box(low[name], high[name], dtype=np.float64)) for name in low])

    def observation(self, observation: ArrayLike) -> dict[str, Floats]:
        return self._layout.decode(observation)


class PhysicalActions(gymnasium.ActionWrapper[Any, Any, Singles], RecordConstructorArgs):
    """A dict of arrays with a value for each room, clipped to what its equipment can do.

    It holds `power` (W, negative to cool) under `control="power"`, and otherwise `supply_temperature` (°C). Under
    "full" it also holds `airflow` (kg/h), where 0 switches the room's equipment off.
    """

    def __init__(self, env: AnyEnv) -> None:
        self._actuator = actuator = task_with_own_actions(env).actuator
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._command = "power" if actuator.control == "power" else "supply_temperature"
        self._limits = {self._command: (actuator.low, actuator.high)}
        if actuator.control == "full":
            self._limits["airflow"] = (np.zeros_like(actuator.airflow), 3600 * actuator.airflow)
        self.action_space = Dict([(name, Box(*limits, dtype=np.float64)) for name, limits in self._limits.items()])

    def action(self, action: Mapping[str, ArrayLike]) -> Singles:
        if not isinstance(action, Mapping):
            raise ValueError(f"The action must be a dict with {list(self._limits)}, not {type(action).__name__}.")
        for name in action:
            if name not in self._limits:
                raise unknown_name("action", name, self._limits)
        values = {}
        for name, (low, high) in self._limits.items():
            if name not in action:
                raise ValueError(f"The action lacks {name!r}.")
            values[name] = finite_numbers(name, action[name], low.shape).clip(low, high)
        if "airflow" not in values:
            return self._actuator.action(values[self._command])
        nominal = np.where(self._actuator.equipped, self._limits["airflow"][1], 1.0)
        return self._actuator.action(values[self._command], values["airflow"] / nominal)
