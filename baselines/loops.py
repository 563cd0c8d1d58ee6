"""The feedback loops that `pi` and `rule` run in each room."""

import numpy as np

from building_env.arrays import Bools, Floats, Singles
from building_env.baselines.mpc.room_models import RoomModels
from building_env.tasks.definition import Task
from building_env.tasks.forecast import Reading

_LEAST_GAP = 1e-6  # K between the low and the high target, below which they count as one


class PILoops:
    """A heating and a cooling loop for each room, with conditional integration against wind-up.

    Args:
        task: The task, whose description sizes each loop.
        gain: The share of an error that one step's proportional heat should remove.
        integral_hours: The integral time, in hours.

    Attributes:
        integral: The integral term in W, with the axes (row, room).
    """

    def __init__(self, task: Task, gain: float, integral_hours: float) -> None:
        if not integral_hours:
            raise ValueError("integral_hours must be above 0.")
        self._task = task

        # An emitter acts late. The loop is slowed by the time to its pulse's peak, in the manner of Skogestad's rule.
        models = RoomModels(task.model)
        clock = task.clock
        pulse = models.impulse_response(clock.steps_per_day // 2, of_equipment=True)
        delay = pulse.argmax(axis=1)  # steps
        peak_kelvin_per_watt = models.kelvin_per_watt * pulse.max(axis=1).clip(1e-9)
        self._gain = gain / (peak_kelvin_per_watt * (1 + delay))  # W/K
        self._integral_hours = np.maximum(integral_hours, 4 * delay * clock.step_hours)

    def allocate(self, rows: int) -> None:
        """Make room for the integrals of this many rows."""
        self.integral = np.zeros((rows, self._task.network.rooms))

    def act(self, seen: Reading, too_cold: Floats, too_warm: Floats, starting: Bools) -> Singles:
        """The actions for rooms that lie so many K below their low target, and above their high one."""
        actuator = self._task.actuator
        integral = self.integral * ~starting[:, None]

        # Between the targets, the loop that was last at work winds down to zero and stops there.
        heats = (too_cold > 0) | ((too_warm <= 0) & (integral >= 0))
        proportional = self._gain * np.where(heats, too_cold, -too_warm)
        targets_apart = too_cold + too_warm < -_LEAST_GAP
        lowest = np.where(targets_apart & heats, 0, -np.inf)
        highest = np.where(targets_apart & ~heats, 0, np.inf)
        heat = np.clip(proportional + integral, lowest, highest)
        command = actuator.command_for_heat(heat, seen.temperature)

        # The integral stands still while it would ask for more than the room can get.
        at_high = (command >= actuator.high) & (proportional > 0)
        at_low = (command <= actuator.low) & (proportional < 0)
        at_power_limit = (seen.granted < 1) & (proportional * (proportional + integral) > 0)
        saturated = at_high | at_low | at_power_limit
        change = proportional * self._task.clock.step_hours / self._integral_hours
        self.integral = np.clip(integral + change * ~saturated, lowest, highest)
        return actuator.action(command)


class HuntingGuard:
    """Turns a room's gain down while its action swings to and fro, as with a heater far stronger than described."""

    _SWING = 0.2  # of the action, from one step to the next
    _TURN_DOWN = 0.8  # the share of the gain that is left after a step of hunting
    _RECOVERY_HOURS = 48

    def __init__(self, task: Task) -> None:
        self._rooms = task.network.rooms
        self._recovery = task.clock.step_hours / self._RECOVERY_HOURS

    def allocate(self, rows: int) -> None:
        """Make room for this many rows."""
        self._share = np.ones((rows, self._rooms))
        self._actions = np.zeros((4, rows, self._rooms))  # the latest comes last

    def gain_share(self, starting: Bools) -> Floats:
        """The share of its gain that each room may use: (row, room). A row that is starting gets all of it."""
        self._share[starting] = 1.0
        self._actions[:, starting] = 0.0
        return self._share

    def watch(self, action: Singles) -> None:
        """Take note of an action. Two sharp reversals in a row count as hunting."""
        self._actions = np.concatenate([self._actions[1:], action[None, :, : self._rooms]])
        moves = np.diff(self._actions, axis=0)
        hunting = (moves[1:] * moves[:-1] < -(self._SWING**2)).all(axis=0)
        recovered = self._share + self._recovery * (1 - self._share)
        self._share = np.where(hunting, self._TURN_DOWN * self._share, recovered)
