"""Thermostat set-points as actions."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from building_env.options import amount
from building_env.series import phi
from building_env.wrappers.layers import AnyEnv, finite_numbers, measured_temperature, task_with_own_actions

# Low enough for the loop to stay stable when a room responds twice as strongly as its nominal description says.
ERROR_GAIN = 0.6
LOAD_GAIN = 0.4


class SetpointActions(gymnasium.Wrapper[Any, ArrayLike, Any, Any], RecordConstructorArgs):
    """The action is a temperature in °C for each room, clipped to `limits`, which the room's thermostat then seeks.

    A thermostat modulates its equipment, and rests while the room stays within `deadband / 2` of the set-point. It
    knows only the room's sensor and nominal description. The task's own set-points, and so its cost, do not change.
    """

    def __init__(self, env: AnyEnv, limits: tuple[float, float] = (5.0, 30.0), deadband: float = 0.0) -> None:
        task = task_with_own_actions(env)
        self._low, self._high = finite_numbers("limits", limits, (2,)).tolist()
        if self._low >= self._high:
            raise ValueError(f"limits must run from low to high, not {limits!r}.")
        self._half_band = amount("deadband", deadband) / 2
        RecordConstructorArgs.__init__(self, limits=(self._low, self._high), deadband=float(deadband))
        super().__init__(env)
        self._actuator, network, rooms = task.actuator, task.network, task.network.rooms
        self.action_space = Box(self._low, self._high, (rooms,), np.float32)
        pace = task.clock.step_seconds / network.capacity[:rooms]
        conductance = network.loss_matrix().diagonal()[:rooms] + task.actuator.conductance
        self._kelvin_per_watt = pace * phi(-pace * conductance)[0]
        self._load = np.zeros(rooms)  # W: the estimate of the heat that would hold each room's temperature

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        start = self.env.reset(seed=seed, options=options)
        self._load = np.zeros_like(self._load)
        return start

    def step(self, action: ArrayLike) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        setpoint = finite_numbers("The action", action, self._load.shape).clip(self._low, self._high)
        actuator, before = self._actuator, measured_temperature(self.env)
        to_lower_edge, to_upper_edge = (
            self._load + ERROR_GAIN * (setpoint + edge - before) / self._kelvin_per_watt
            for edge in (-self._half_band, self._half_band)
        )
        wanted, carried_off = np.clip(0.0, to_lower_edge, to_upper_edge), actuator.conductance * before
        command = (wanted + carried_off) / np.where(actuator.equipped, actuator.source_per_command, 1.0)
        command = command.clip(actuator.low, actuator.high)
        running = (wanted != 0) | (actuator.control != "full")
        result = self.env.step(actuator.action(command, 1.0 * running))
        # The estimate follows the heat that was given, not the heat that was wanted, so it cannot wind up.
        given = running * (actuator.source_per_command * command - carried_off)
        stored = (measured_temperature(self.env) - before) / self._kelvin_per_watt
        self._load = self._load + LOAD_GAIN * (given - stored - self._load)
        return result
