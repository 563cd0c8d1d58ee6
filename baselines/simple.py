"""Controllers without a model: random actions, a thermostat and a PI controller."""

import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats, Singles
from building_env.baselines.loops import PILoops
from building_env.baselines.policy import Policy, Settings
from building_env.tasks.episodes.draws import Draws, stream_key
from building_env.tasks.forecast import Forecaster, Reading
from building_env.validation import whole_number

_LONGEST_EARLY_START_HOURS = 23  # since forecasts end after a day


class RandomPolicy(Policy):
    """Uniform actions. They follow from the seed and the episode's observations, so a score can be reproduced.

    Args:
        env: An environment or a task id.
        seed: A whole number from 0 up, which picks the actions together with each episode's first observation.
    """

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
            rounded = np.rint(64 * observation[row]).astype("<i4")
            checksum = zlib.crc32(rounded.tobytes())
            self._keys[row] = stream_key((self.settings["seed"] << 32) | checksum, "train")
        self._keys += np.uint64(1)
        return Draws(self._keys).uniform("action", (-1, 1), self._size).T.astype(np.float32)


@dataclass(frozen=True)
class TargetSettings(Settings):
    early_start_hours: float = 0.2  # aim for the set-point, or the usual occupancy, this far ahead
    likely: float = 0.3  # the chance of someone being in that counts as occupied
    margin: float = 0.0  # K inside the comfort band
    setback: float = 3.0  # K outside it, for an empty room


class _Errors(NamedTuple):
    """How far each room lies past its targets, in K, with the axes (row, room). Between them, neither is positive."""

    too_cold: Floats
    too_warm: Floats


class _Feedback(Policy):
    """Keeps each room between a low and a high target."""

    local = True

    def __init__(self, env: Any, kind: type[TargetSettings], family: str, given: dict[str, Any]) -> None:
        super().__init__(env)
        self.settings = kind.merged([family], self.task, given)
        lead_hours = min(self.settings["early_start_hours"], _LONGEST_EARLY_START_HOURS)
        lead = round(lead_hours * self.task.clock.steps_per_hour)
        self._forecaster = Forecaster(self.task, lead + 1)
        self._half_band = self.task.model.cost.half_band

    def _errors(self, seen: Reading) -> _Errors:
        """Compare the measured temperatures with targets that lie on either side of the coming set-point."""
        settings = self.settings
        slack = np.maximum(self._half_band - settings["margin"], 0.0)
        if seen.occupied is not None:
            best_chance = self._forecaster.habit(seen)[:, 1:].max(axis=1, initial=0.0)
            in_use = seen.occupied.astype(bool) | (best_chance >= settings["likely"])
            slack = np.where(in_use, slack, self._half_band + settings["setback"])
        error = self._forecaster.setpoints(seen)[:, -1] - seen.temperature
        lowest, highest = self.task.model.cost.empty_edges
        too_cold = np.maximum(error - slack, lowest - seen.temperature)
        too_warm = np.maximum(-error - slack, seen.temperature - highest)
        return _Errors(too_cold, too_warm)


@dataclass(frozen=True)
class ThermostatSettings(TargetSettings):
    switch_on: float = 0.3  # K past a target
    hysteresis: float = 0.5  # K back from there, to switch off
    level: float = 1.0  # of the equipment's range, when on


class Thermostat(_Feedback):
    """Switches each room on and off with hysteresis. It lets empty rooms drift, and starts early before people come.

    Each room has a low and a high target. Values that were tuned for the task replace the defaults below.

    Args:
        env: An environment or a task id.
        **settings: Any of the keywords below.

    Keyword Args:
        switch_on: How far past a target a room switches on, in K. The default is 0.3.
        hysteresis: How far back from there it switches off, in K. The default is 0.5.
        level: The share of full power that it gives when on. The default is 1.
        margin: How far inside the comfort band the targets lie, in K. The default is 0.
        setback: How far outside the band an empty room's targets lie, in K. The default is 3.
        early_start_hours: How many hours ahead it looks for the set-point and the usual occupancy. The default is 0.2.
        likely: The chance of someone being in, from 0 to 1, that counts as occupied. The default is 0.3.
    """

    def __init__(self, env: Any, **settings: Any) -> None:
        super().__init__(env, ThermostatSettings, "thermostat", settings)

    def allocate(self, rows: int) -> None:
        self._mode = np.zeros((rows, self.task.network.rooms))  # 1 heats, −1 cools

    def act(self, observation: Singles, starting: Bools) -> Singles:
        seen = self._forecaster.read(observation)
        too_cold, too_warm = self._errors(seen)

        switch_on = self.settings["switch_on"]
        switch_off = switch_on - self.settings["hysteresis"]
        mode = np.where(starting[:, None], 0.0, self._mode)
        keeps_heating = (mode > 0) & (too_cold > switch_off) & (too_warm <= switch_on)
        heating = (too_cold > switch_on) | keeps_heating
        keeps_cooling = (mode < 0) & (too_warm > switch_off) & ~heating
        cooling = (too_warm > switch_on) | keeps_cooling
        self._mode = heating.astype(np.float64) - cooling.astype(np.float64)

        actuator = self.task.actuator
        idle = actuator.command_for_heat(0.0, seen.temperature)
        full_power = np.where(cooling, actuator.low, idle)
        full_power = np.where(heating, actuator.high, full_power)
        command = idle + self.settings["level"] * (full_power - idle)
        return actuator.action(command, np.abs(self._mode))


@dataclass(frozen=True)
class PISettings(TargetSettings):
    gain: float = 0.7  # the share of an error that one step's proportional heat would remove
    integral_hours: float = 0.5


class PIController(_Feedback):
    """A heating and a cooling loop for each room, with conditional integration against wind-up.

    Each room has a low and a high target. Values that were tuned for the task replace the defaults below.

    Args:
        env: An environment or a task id.
        **settings: Any of the keywords below.

    Keyword Args:
        gain: The share of an error that one step's proportional heat should remove. The default is 0.7.
        integral_hours: The integral time, in hours. A room with a slow emitter gets a longer one. The default is 0.5.
        margin: How far inside the comfort band the targets lie, in K. The default is 0.
        setback: How far outside the band an empty room's targets lie, in K. The default is 3.
        early_start_hours: How many hours ahead it looks for the set-point and the usual occupancy. The default is 0.2.
        likely: The chance of someone being in, from 0 to 1, that counts as occupied. The default is 0.3.
    """

    def __init__(self, env: Any, **settings: Any) -> None:
        super().__init__(env, PISettings, "pi", settings)
        self._loops = PILoops(self.task, self.settings["gain"], self.settings["integral_hours"])

    def allocate(self, rows: int) -> None:
        self._loops.allocate(rows)

    def act(self, observation: Singles, starting: Bools) -> Singles:
        seen = self._forecaster.read(observation)
        too_cold, too_warm = self._errors(seen)
        return self._loops.act(seen, too_cold, too_warm, starting)
