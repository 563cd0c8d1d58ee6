"""Thermostat set-points as actions."""

from collections.abc import Sequence

import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from building_env.arrays import Floats, Singles
from building_env.model.discretisation import phi
from building_env.tasks.definition import Task
from building_env.validation import amount, finite_numbers
from building_env.wrappers.layers import AnyEnv, task_with_own_actions
from building_env.wrappers.translation import TranslatedActions, Translator

# Low enough for the loop to stay stable when a room responds twice as strongly as its nominal description says.
ERROR_GAIN = 0.6
LOAD_GAIN = 0.4


class SetpointActions(TranslatedActions, RecordConstructorArgs):
    """The action is a temperature in °C for each room, clipped to `limits`, which the room's thermostat then seeks.

    A thermostat modulates its equipment, and rests while the room stays within `deadband / 2` of the set-point. It
    knows only the room's sensor and nominal description. The task's own set-points, and so its cost, do not change.

    Args:
        env: One building from `gym.make`, with the task's own actions.
        limits: The lowest and the highest set-point, in °C.
        deadband: The width of the band around the set-point in which a thermostat rests, in K.
    """

    def __init__(self, env: AnyEnv, limits: tuple[float, float] = (5.0, 30.0), deadband: float = 0.0) -> None:
        thermostats = Thermostats(task_with_own_actions(env), limits, deadband)
        RecordConstructorArgs.__init__(self, **thermostats.settings)
        super().__init__(env, thermostats)


class Thermostats(Translator):
    """A thermostat for each room.

    Each gives the load, which is the heat that it estimates would hold its room's temperature, plus a share of the heat
    that would remove the error within a step.
    """

    def __init__(self, task: Task, limits: Sequence[float], deadband: float) -> None:
        deadband = amount("deadband", deadband)
        low, high = finite_numbers("limits", limits, (2,)).tolist()
        if low >= high:
            raise ValueError(f"limits must run from low to high, not {limits!r}.")

        self.settings = {"limits": [low, high], "deadband": deadband}
        self.space = Box(low, high, (task.network.rooms,), np.float32)
        self._actuator = task.actuator
        self._limits = (low, high)
        self._edges = (-deadband / 2, deadband / 2)
        self._kelvin_per_watt = _step_response(task)
        self.restart()

    def restart(self) -> None:
        self._load: Floats = np.zeros_like(self._kelvin_per_watt)  # W
        self._expected: Floats | None = None  # the temperatures that the last step should have led to

    def translate(self, action: ArrayLike, temperature: Floats) -> Singles:
        actuator = self._actuator
        response = self._kelvin_per_watt
        setpoint = finite_numbers("The action", action, temperature.shape).clip(*self._limits)
        if self._expected is not None:
            self._load = self._load + LOAD_GAIN * (self._expected - temperature) / response

        # The least heat, or the least cooling, that leads into the dead band.
        lower_edge, upper_edge = self._edges
        least = self._heat_toward(setpoint + lower_edge, temperature)
        most = self._heat_toward(setpoint + upper_edge, temperature)
        wanted = np.clip(0.0, least, most)

        command = actuator.command_for_heat(wanted, temperature).clip(actuator.low, actuator.high)
        running = (wanted != 0) | (actuator.control != "full")  # only full control can stop the air
        airflow_share = running.astype(np.float64)

        # The estimate follows the heat that is given, not the heat that is wanted, so it cannot wind up.
        given = airflow_share * actuator.heat(command, temperature)
        self._expected = temperature + response * (given - self._load)
        return actuator.action(command, airflow_share)

    def _heat_toward(self, target: Floats, temperature: Floats) -> Floats:
        """The heat in W with which each room moves toward a target in °C."""
        return self._load + ERROR_GAIN * (target - temperature) / self._kelvin_per_watt


def _step_response(task: Task) -> Floats:
    """How far a watt warms each room's air within a step, in K/W, while all around it keeps its temperature."""
    network = task.network
    rooms = network.rooms
    lossless: Floats = task.clock.step_seconds / network.capacity[:rooms]
    conductance = network.loss_matrix().diagonal()[:rooms] + task.actuator.conductance
    share_kept, _ = phi(-lossless * conductance)
    return lossless * share_kept
