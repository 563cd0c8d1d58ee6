"""Controllers without a model: random actions, a thermostat and a PI controller."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from building_env.arrays import Bools, Floats, Singles
from building_env.baselines.mpc.room_models import RoomModels
from building_env.baselines.policy import Policy, Settings
from building_env.tasks.episodes.draws import Draws, stream_key
from building_env.tasks.forecast import Forecaster, Reading
from building_env.validation import whole_number


class RandomPolicy(Policy):
    """Uniform actions. They follow from the seed and the episode's observations, so a score can be reproduced."""

    local = True

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env)
        self.settings = {"seed": whole_number("seed", seed, 0)}
        self._size = self.task.action_space().shape[0]

    def allocate(self, rows: int) -> None:
        self._keys = np.zeros(rows, np.uint64)

    def act(self, observation: Singles, starting: Bools) -> Singles:
        for row in np.flatnonzero(starting):
            # Rounded, so that the last bits of another processor's arithmetic do not matter.
            first = zlib.crc32(np.rint(64 * observation[row]).astype("<i4").tobytes())
            self._keys[row] = stream_key(self.settings["seed"] << 32 | first, "train")
        self._keys += np.uint64(1)
        return Draws(self._keys).uniform("action", (-1, 1), self._size).T.astype(np.float32)


@dataclass(frozen=True)
class TargetSettings(Settings):
    early_start_hours: float = 0.2  # aim for the set-point, or the usual occupancy, this far ahead
    likely: float = 0.3  # the chance of someone being in that counts as occupied
    margin: float = 0.0  # K inside the comfort band
    setback: float = 3.0  # K outside it, for an empty room


class _Feedback(Policy):
    """Keeps each room between a low and a high target."""

    local = True

    def __init__(self, env: Any, kind: type[TargetSettings], family: str, given: dict[str, Any]) -> None:
        super().__init__(env)
        self.settings = kind.merged([family], self.task, given)
        lead = round(min(self.settings["early_start_hours"], 23) * self.task.clock.steps_per_hour)
        self._forecaster = Forecaster(self.task, lead + 1)
        self._half_band = self.task.model.cost.half_band

    def _targets(self, seen: Reading) -> tuple[Floats, Floats, Floats]:
        """The measured temperatures, and how far each lies below its low and above its high target."""
        settings = self.settings
        slack = np.maximum(self._half_band - settings["margin"], 0.0)
        if seen.occupied is not None:
            expected = self._forecaster.habit(seen)[:, 1:].max(axis=1, initial=0.0) >= settings["likely"]
            slack = np.where(seen.occupied.astype(bool) | expected, slack, self._half_band + settings["setback"])
        error = self._forecaster.setpoints(seen)[:, -1] - seen.temperature
        return seen.temperature, error - slack, -error - slack


@dataclass(frozen=True)
class ThermostatSettings(TargetSettings):
    switch_on: float = 0.3  # K past a target
    hysteresis: float = 0.5  # K back from there, to switch off
    level: float = 1.0  # of the equipment's range, when on


class Thermostat(_Feedback):
    """Switches each room on and off with hysteresis. It lets empty rooms drift, and starts early before people come.

    `env` is an environment or a task id. The settings are `switch_on`, `hysteresis`, `margin` and `setback` in K,
    `level` as a share of full power, `early_start_hours`, and `likely`, the chance of someone being in that counts.
    """

    def __init__(self, env: Any, **settings: Any) -> None:
        super().__init__(env, ThermostatSettings, "thermostat", settings)

    def allocate(self, rows: int) -> None:
        self._mode = np.zeros((rows, self.task.network.rooms))  # 1 heats, −1 cools

    def act(self, observation: Singles, starting: Bools) -> Singles:
        temperature, too_cold, too_warm = self._targets(self._forecaster.read(observation))
        actuator = self.task.actuator
        on = self.settings["switch_on"]
        off = on - self.settings["hysteresis"]
        mode = self._mode * ~starting[:, None]
        heating = (too_cold > on) | ((mode > 0) & (too_cold > off) & (too_warm <= on))
        cooling = (too_warm > on) | ((mode < 0) & (too_warm > off) & ~heating)
        self._mode = 1.0 * heating - cooling
        idle = actuator.command_for_heat(0.0, temperature)
        full = np.where(heating, actuator.high, np.where(cooling, actuator.low, idle))
        return actuator.action(idle + self.settings["level"] * (full - idle), np.abs(self._mode))


@dataclass(frozen=True)
class PISettings(TargetSettings):
    gain: float = 0.7  # the share of an error that one step's proportional heat would remove
    integral_hours: float = 0.5


class PIController(_Feedback):
    """A heating and a cooling loop for each room, with conditional integration against wind-up.

    `env` is an environment or a task id. `gain` is the share of an error that one step should remove, and
    `integral_hours` the integral's time. `margin`, `setback`, `early_start_hours` and `likely` are as in `Thermostat`.
    """

    def __init__(self, env: Any, **settings: Any) -> None:
        super().__init__(env, PISettings, "pi", settings)
        if not self.settings["integral_hours"]:
            raise ValueError("integral_hours must be above 0.")
        # An emitter acts late. The loop is slowed by the time to its pulse's peak, in the manner of Skogestad's rule.
        models = RoomModels(self.task.model)
        clock = self.task.clock
        pulse = models.impulse_response(clock.steps_per_day // 2, of_equipment=True)
        delay = pulse.argmax(axis=1)
        self._gain = self.settings["gain"] / (models.kelvin_per_watt * pulse.max(axis=1).clip(1e-9) * (1 + delay))
        self._integral_hours = np.maximum(self.settings["integral_hours"], 4 * delay * clock.step_hours)

    def allocate(self, rows: int) -> None:
        self._integral = np.zeros((rows, self.task.network.rooms))  # W

    def act(self, observation: Singles, starting: Bools) -> Singles:
        temperature, too_cold, too_warm = self._targets(seen := self._forecaster.read(observation))
        actuator = self.task.actuator
        integral = self._integral * ~starting[:, None]
        # Between the targets, the loop that was last at work winds down to zero and stops there.
        heats = (too_cold > 0) | ((too_warm <= 0) & (integral >= 0))
        proportional = self._gain * np.where(heats, too_cold, -too_warm)
        apart = too_cold + too_warm < -1e-6
        lowest = np.where(apart & heats, 0, -np.inf)
        highest = np.where(apart & ~heats, 0, np.inf)
        wanted = actuator.command_for_heat(np.clip(proportional + integral, lowest, highest), temperature)
        saturated = ((wanted >= actuator.high) & (proportional > 0)) | ((wanted <= actuator.low) & (proportional < 0))
        saturated |= (seen.granted < 1) & (proportional * (proportional + integral) > 0)  # a power limit holds it back
        change = proportional * self.task.clock.step_hours / self._integral_hours
        self._integral = np.clip(integral + change * ~saturated, lowest, highest)
        return actuator.action(wanted)
