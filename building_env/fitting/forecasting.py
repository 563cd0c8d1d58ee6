"""Forecasts of a log's temperatures by a thermal network, from many origins at once."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats, Ints
from building_env.compiled import compiled
from building_env.fitting.log import Log
from building_env.model.discretisation import phi
from building_env.weather.days import DAY_SECONDS, duration, hour_of_day
from building_env.weather.readers.readings import longitude_of
from building_env.weather.sky import rough_sky

LEAD_HOURS = 24
SETTLING_HOURS = 6  # of whole readings before an origin, and four times as many after a long gap
SIDES = (0.0, 90.0, 180.0, 270.0)
_LEAST_SETTLED = 0.6  # the share of those hours' readings that must be whole
_RESTART_HOURS = 24  # of a gap, after which nothing is known of the masses
_HOURS = np.arange(24) + 0.5
_FROM_MIDDAY = _HOURS - 12.5
# Gains that no log holds, such as people's, and the sun's where it was not measured
PROFILES = {
    "daytime": np.where(np.abs(_FROM_MIDDAY) < 6, np.cos(np.pi * _FROM_MIDDAY / 11), 0.0).round(2),
    "evening": np.interp(_HOURS, [15.5, 18.5, 21.5, 24], [0, 1, 1, 0]).round(2),
}


class System(NamedTuple):
    """`capacity · dT/dt = feed @ inputs − loss @ T`. The rooms' air comes first, and no two masses are linked."""

    capacity: Floats
    loss: Floats
    feed: Floats
    sunshine: Floats | None = None  # a factor on the daytime gain in each step, where the sun was not measured


class Plane(NamedTuple):
    """The way that a window faces, in degrees."""

    azimuth: float
    tilt: float


@compiled
def _decay(kept: Floats, values: Floats) -> None:
    """Add to each step, in place, the share of the step before it that each column keeps."""
    for step in range(1, len(values)):
        for column in range(len(kept)):
            values[step, column] += kept[column] * values[step - 1, column]


class Forecasts:
    """A forecast knows the heat and the weather to come, and the temperatures only up to its origin.

    It starts from the measured air, and from masses that have followed the measured air until then.

    Attributes:
        log: The measurements.
        rooms: The number of rooms.
        air: The measured °C, step by room, with the last reading held through each gap.
        planes: The planes that windows may lie in, by their names in a `Model`.
        inputs: The series that drive a `System`, by name and in the order of the columns of its `feed`.
    """

    def __init__(self, log: Log, latitude: float) -> None:
        import pandas

        self.log = log
        self.rooms = len(log.rooms)
        self.air: Floats = pandas.DataFrame(log.temperature).ffill().bfill().to_numpy()
        self.planes = _planes(log)

        self.inputs = {"outdoor": log.outdoor}
        for name, temperature in log.boundaries.items():
            self.inputs[f"boundary.{name}"] = temperature
        self.inputs.update(_sun(log, latitude, self.planes))
        self.inputs["constant"] = np.ones(len(log.times))
        hour = hour_of_day(log.times).astype(np.int64)
        for name, profile in PROFILES.items():
            self.inputs[f"schedule.{name}"] = profile[hour]
        for room, heat in zip(log.rooms, log.heat.T, strict=True):
            self.inputs[f"heat.{room}"] = heat
        self._inputs = np.stack(list(self.inputs.values()), axis=1)

        whole = np.flatnonzero(log.whole)
        after_gaps = whole[1:][np.diff(whole) > (_RESTART_HOURS - 1) * log.steps_per_hour]
        self._restarts = np.r_[whole[0], after_gaps]

    def origins(self, first: int, end: int) -> Ints:
        """A step in each hour, between these, whose readings are whole."""
        log = self.log
        settling = SETTLING_HOURS * log.steps_per_hour
        measured = ~np.isnan(log.temperature).any(axis=1)
        recent_whole_steps = np.convolve(measured & log.complete, np.ones(settling))[: len(log.times)]
        usable = measured & (recent_whole_steps >= _LEAST_SETTLED * settling)

        usable[: self._restarts[0]] = False
        for restart in self._restarts:
            usable[restart : restart + 4 * settling] = False

        steps = np.arange(first, end - log.steps_per_hour)
        steps = steps[usable[steps]]
        _, first_of_hour = np.unique(steps // log.steps_per_hour, return_index=True)
        return np.asarray(steps[first_of_hour])

    def targets(self, origins: Ints, leads: Ints, end: int) -> tuple[Floats, Bools]:
        """The measured temperatures, origin by lead by room, and which of them count. Leads are in steps.

        One counts if it was measured before `end`, and the heat and the weather are known all the way to it.
        """
        steps = origins[:, None] + leads
        within_log = np.minimum(steps, len(self.air) - 1)
        gaps_before = np.r_[0, np.cumsum(~self.log.complete)]
        reached = (steps < end) & (gaps_before[within_log] == gaps_before[origins, None])
        measured = self.log.temperature[within_log]
        return np.nan_to_num(measured), reached[..., None] & ~np.isnan(measured)

    def of(self, system: System, origins: Ints, leads: Ints) -> Floats:
        """A network's forecasts in °C, origin by lead by room."""
        return self.run(system, min(origins[-1] + leads[-1] + 1, len(self.air))).ahead(origins, leads)

    def run(self, system: System, end: int) -> "Run":
        """A network's run through the steps before `end`."""
        heat = self._inputs[:end] @ system.feed.T
        if system.sunshine is not None:
            extra = (system.sunshine[:end] - 1) * self.inputs["schedule.daytime"][:end]
            heat += np.outer(extra, system.feed[:, list(self.inputs).index("schedule.daytime")])
        air = self.air[:end]
        return Run(system, self.log.step_seconds, heat, np.c_[air, self._masses(system, air, heat)], self.rooms)

    def _masses(self, system: System, air: Floats, heat: Floats) -> Floats:
        """The temperatures of the masses, step by mass, as they follow air that moves linearly within each step."""
        rooms = self.rooms
        seconds = self.log.step_seconds
        capacity = system.capacity[rooms:]
        conductance = system.loss.diagonal()[rooms:]
        from_air = air @ -system.loss[:rooms, rooms:]
        inflow = heat[:, rooms:] + from_air

        masses = np.zeros((len(air), len(capacity)))
        exponent = -seconds * conductance / capacity
        of_level, of_rise = phi(exponent)
        masses[1:] = (of_level * inflow[:-1] + of_rise * np.diff(from_air, axis=0)) * (seconds / capacity)

        # In each period they start in balance with the mean of its first day, on which no forecast starts.
        restarts = self._restarts[self._restarts < len(air)]
        for first, end in pairwise([*restarts, len(air)]):
            masses[first] = inflow[first : first + DAY_SECONDS // seconds].mean(axis=0) / conductance
            _decay(np.exp(exponent), masses[first:end])
        return masses


class Run:
    """The network is linear, so a forecast is one run through the whole log, plus the decay of its error at the origin.

    `heat` has the W that each node gets in each step, and `starts` the temperatures from which a forecast would start.
    """

    def __init__(self, system: System, seconds: int, heat: Floats, starts: Floats, rooms: int) -> None:
        # Scaled by the roots of its capacities the network is symmetric, and each of its modes decays by itself.
        root = np.sqrt(system.capacity)
        rates, modes = np.linalg.eigh(system.loss / root / root[:, None])
        self._exponents = -seconds * rates
        heat_to_modes = modes / root[:, None] * (seconds * phi(self._exponents)[0])
        self._modes_to_air = (modes[:rooms] / root[:rooms, None]).T
        self._nodes_to_modes = root[:, None] * modes
        self._starts = starts

        self._run = np.zeros((len(heat), len(rates)))
        self._run[1:] = heat[:-1] @ heat_to_modes
        _decay(np.exp(self._exponents), self._run)
        self._air = self._run @ self._modes_to_air

    def ahead(self, origins: Ints, leads: Ints) -> Floats:
        """The forecasts in °C, origin by lead by room."""
        uncorrected = self._air.take(origins[:, None] + leads, axis=0, mode="clip")
        error = self._starts[origins] @ self._nodes_to_modes - self._run[origins]
        fading = np.exp(np.outer(self._exponents, leads))
        response = fading[:, :, None] * self._modes_to_air[:, None]  # mode by lead by room
        corrections = error @ response.reshape(len(response), -1)
        return np.asarray(uncorrected + corrections.reshape(uncorrected.shape))


def step_after(log: Log, share: float, end: int) -> int:
    """The step by which this share of the whole steps before `end` has passed."""
    whole = np.flatnonzero(log.whole[:end])
    return int(whole[int(share * len(whole))])


def _planes(log: Log) -> dict[str, Plane]:
    """The four walls. Without dates the sun's path is unknown, so there is only the horizontal."""
    if log.ghi is None:
        return {}
    planes = [Plane(side, 90.0) for side in SIDES] if log.dated else [Plane(0.0, 0.0)]
    return {f"sun_window_{plane.azimuth:g}_{plane.tilt:g}": plane for plane in planes}


def _sun(log: Log, latitude: float, planes: dict[str, Plane]) -> dict[str, Floats]:
    """The W/m² through glass on each plane."""
    if log.ghi is None:
        return {}
    step_hours = log.step_seconds / 3600
    middles = log.times + duration(step_hours / 2)
    sky = rough_sky(middles, latitude, longitude_of(log.ghi, middles, zone=0), log.ghi)
    return {name: sky.on_plane(log.ghi, plane.azimuth, plane.tilt, glazed=True) for name, plane in planes.items()}
