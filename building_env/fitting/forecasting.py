"""Forecasts of a log's temperatures by a thermal network, from many origins at once."""

from typing import NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats, Ints
from building_env.compiled import compiled
from building_env.fitting.log import Log
from building_env.model.discretisation import phi
from building_env.weather.days import duration, hour_of_day
from building_env.weather.readers.readings import longitude_of
from building_env.weather.sky import rough_sky

LEAD_HOURS = 24
SETTLING_HOURS = 6  # of whole readings before an origin, and four times as many before the first
SIDES = (0.0, 90.0, 180.0, 270.0)
_HOURS = np.arange(24) + 0.5
# Gains that no log holds, such as people's, and the sun's where it was not measured
PROFILES = {
    "daytime": np.cos(np.pi * (_HOURS - 12.5) / 11).clip(min=0).round(2) * (np.abs(_HOURS - 12.5) < 6),
    "evening": np.interp(_HOURS, [15.5, 18.5, 21.5, 24], [0, 1, 1, 0]).round(2),
}


class System(NamedTuple):
    """`capacity · dT/dt = feed @ inputs − loss @ T`. The rooms' air comes first, and no two masses are linked."""

    capacity: Floats
    loss: Floats
    feed: Floats


@compiled
def _decay(kept: Floats, values: Floats) -> None:
    for step in range(1, len(values)):
        for each in range(len(kept)):
            values[step, each] += kept[each] * values[step - 1, each]


class Forecasts:
    """A forecast knows the heat and the weather to come, and the temperatures only up to its origin.

    It starts from the measured air, and from masses that have followed the measured air until then.
    """

    def __init__(self, log: Log, latitude: float) -> None:
        import pandas

        self.log = log
        self.rooms = len(log.rooms)
        self.air: Floats = pandas.DataFrame(log.temperature).ffill().bfill().to_numpy()
        self.planes, sun = _sun(log, latitude)
        hour = hour_of_day(log.times).astype(np.int64)
        self.inputs = {"outdoor": log.outdoor, **{f"boundary.{name}": each for name, each in log.boundaries.items()}}
        self.inputs |= dict(zip(self.planes, sun, strict=True)) | {"constant": np.ones(len(hour))}
        self.inputs |= {f"schedule.{name}": profile[hour] for name, profile in PROFILES.items()}
        self.inputs |= {f"heat.{room}": each for room, each in zip(log.rooms, log.heat.T, strict=True)}
        self._inputs = np.stack(list(self.inputs.values()), axis=1)

    def origins(self, first: int, end: int) -> Ints:
        """A step in each hour, between these, whose readings are whole."""
        log = self.log
        settling = SETTLING_HOURS * self.log.steps_per_hour
        measured = ~np.isnan(log.temperature).any(axis=1)
        recent = np.convolve(measured & log.complete, np.ones(settling))[: len(log.times)] >= 0.6 * settling
        steps = np.arange(max(first, 4 * settling), end - log.steps_per_hour)
        steps = steps[(measured & recent)[steps]]
        return np.asarray(steps[np.unique(steps // log.steps_per_hour, return_index=True)[1]])

    def targets(self, origins: Ints, leads: Ints, end: int) -> tuple[Floats, Bools]:
        """The measured temperatures, origin by lead by room, and which of them count. Leads are in steps."""
        later = np.minimum(origins[:, None] + leads, len(self.air) - 1)
        holes = np.r_[0, np.cumsum(~self.log.complete)]
        counts = (origins[:, None] + leads < end) & (holes[later] == holes[origins, None])
        measured = self.log.temperature[later]
        return np.nan_to_num(measured), counts[..., None] & ~np.isnan(measured)

    def of(self, system: System, origins: Ints, leads: Ints) -> Floats:
        """Origin by lead by room.

        The network is linear, so each is one run through the whole log, plus the decay of its error at the origin.
        """
        capacity, loss, feed = system
        rooms = self.rooms
        seconds = self.log.step_seconds
        end = min(origins[-1] + leads[-1] + 1, len(self.air))
        air = self.air[:end]
        heat = self._inputs[:end] @ feed.T
        own = loss.diagonal()[rooms:]
        first, second = phi(exponent := -seconds * own / capacity[rooms:])
        from_air = air @ -loss[:rooms, rooms:]
        masses = np.empty((end, len(own)))
        masses[1:] = (first * (heat[:-1, rooms:] + from_air[:-1]) + second * np.diff(from_air, axis=0)) * (
            seconds / capacity[rooms:]
        )
        masses[0] = (heat[:, rooms:] + from_air)[: origins[0].clip(1, 86400 // seconds)].mean(axis=0) / own
        _decay(np.exp(exponent), masses)

        root = np.sqrt(capacity)
        rates, modes = np.linalg.eigh(loss / root / root[:, None])
        run = np.zeros((end, len(rates)))
        run[1:] = heat[:-1] @ (modes / root[:, None] * (seconds * phi(-seconds * rates)[0]))
        _decay(np.exp(-seconds * rates), run)
        error = np.concatenate([air[origins], masses[origins]], axis=1) * root @ modes - run[origins]
        shapes = (modes[:rooms] / root[:rooms, None]).T
        fading = np.exp(-seconds * np.outer(leads, rates))
        corrections = (error @ (fading.T[:, :, None] * shapes[:, None]).reshape(len(rates), -1)).reshape(
            len(origins), -1, rooms
        )
        return np.asarray((run @ shapes).take(origins[:, None] + leads, axis=0, mode="clip") + corrections)


def _sun(log: Log, latitude: float) -> tuple[dict[str, tuple[float, float]], list[Floats]]:
    """The planes, by their names in a `Model`, with their azimuths and tilts; and the W/m² through glass on each."""
    if log.ghi is None:
        return {}, []
    middles = log.times + duration(log.step_seconds / 7200)
    sky = rough_sky(middles, latitude, longitude_of(log.ghi, middles, 0), log.ghi)
    planes = [(side, 90.0) for side in SIDES] if log.dated else [(0.0, 0.0)]
    return {f"sun_window_{a:g}_{t:g}": (a, t) for a, t in planes}, [
        sky.on_plane(log.ghi, *each, glazed=True) for each in planes
    ]
