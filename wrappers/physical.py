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

_SECONDS_PER_HOUR = 3600


class PhysicalObservations(gymnasium.ObservationWrapper[Any, Any, Singles], RecordConstructorArgs):
    """Observations as a dict of arrays in physical units, each with one value or one for each room.

    Args:
        env: One building from `gym.make`, with the task's own observations.

    Attributes:
        units: The unit of each name in an observation.
    """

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
        boxes = [(name, Box(low[name], high[name], dtype=np.float64)) for name in low]
        self.observation_space = Dict(boxes)  # from a list, since Gymnasium would sort a dict

    def observation(self, observation: ArrayLike) -> dict[str, Floats]:
        """Decode an observation.

        Args:
            observation: The task's own flat, scaled observation.

        Returns:
            Its physical values by name, in `units`.
        """
        return self._layout.decode(observation)


class PhysicalActions(gymnasium.ActionWrapper[Any, Any, Singles], RecordConstructorArgs):
    """Actions as a dict of arrays with a value for each room, clipped to what its equipment can do.

    It holds `power` (W, negative to cool) under `control="power"`, and otherwise `supply_temperature` (°C). Under
    "full" it also holds `airflow` (kg/h), where 0 switches the room's equipment off.

    Args:
        env: One building from `gym.make`, with the task's own actions.
    """

    def __init__(self, env: AnyEnv) -> None:
        actuator = task_with_own_actions(env).actuator
        RecordConstructorArgs.__init__(self)
        super().__init__(env)

        self._actuator = actuator
        self._command = "power" if actuator.control == "power" else "supply_temperature"
        self._limits = {self._command: (actuator.low, actuator.high)}
        if actuator.control == "full":
            self._limits["airflow"] = (np.zeros_like(actuator.airflow), _SECONDS_PER_HOUR * actuator.airflow)
        boxes = [(name, Box(low, high, dtype=np.float64)) for name, (low, high) in self._limits.items()]
        self.action_space = Dict(boxes)  # from a list, since Gymnasium would sort a dict

    def action(self, action: Mapping[str, ArrayLike]) -> Singles:
        """Encode an action.

        Args:
            action: A value for each room under each name of the action space, in W, °C or kg/h.

        Returns:
            The task's own action, from −1 to 1.

        Raises:
            ValueError: If a name is unknown or missing, or its values are not a finite number for each room.
        """
        values = self._clipped(action)
        command = values[self._command]
        if "airflow" not in values:
            return self._actuator.action(command)

        _, most_airflow = self._limits["airflow"]
        nominal_airflow = np.where(self._actuator.equipped, most_airflow, 1.0)
        return self._actuator.action(command, values["airflow"] / nominal_airflow)

    def _clipped(self, action: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        """The action's values, checked and brought within the equipment's limits."""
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
        return values
