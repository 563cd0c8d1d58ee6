"""Readings at uneven times, and their values in even steps."""

from typing import NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats
from building_env.weather.readers.units import Unit

HELD_SECONDS = 300  # at which a value that holds is read again
LONGEST_SILENCE = 12 * 3600  # s without any row, past which no value is taken to hold


class Series(NamedTuple):
    """Readings at rising times, with NaN where one is unknown."""

    seconds: Floats
    values: Floats

    def without_missing(self) -> "Series":
        """The readings that are known."""
        read = ~np.isnan(self.values)
        return Series(self.seconds[read], self.values[read])

    def held(self, moments: Floats) -> "Series":
        """The readings, and the last one again at each of these moments."""
        seconds = np.union1d(self.seconds, moments[moments >= self.seconds[0]])
        return Series(seconds, self.values[np.searchsorted(self.seconds, seconds, "right") - 1])


class Column(NamedTuple):
    """One series of a log as it is written, and its unit if anything names it."""

    heading: str
    series: Series
    unit: Unit | None
    holds: bool  # a value holds until the next, however long that takes
    row_seconds: float  # the usual time from one of the file's rows to the next

    def converted(self, otherwise: Unit) -> Series:
        """The readings in our unit. If they name none, they are taken to be in `otherwise`."""
        unit = self.unit or otherwise
        seconds, values = self.series
        values = (values + unit.offset) * unit.scale
        return Series(seconds, values / self._spans() if unit.per_row else values)

    def _spans(self) -> Floats | float:
        """How long each row lasts. The last is as long as the one before it, and none lasts through a gap."""
        seconds = self.series.seconds
        if self.holds or len(seconds) < 2:
            return self.row_seconds
        spans = np.diff(seconds, append=2 * seconds[-1] - seconds[-2])
        return np.where(spans > 2 * self.row_seconds, self.row_seconds, spans)


def merged(seconds: Floats, values: Floats) -> Series:
    """The readings in order, with the mean of those that share a time."""
    distinct, place = np.unique(seconds, return_inverse=True)
    sums = np.bincount(place, np.nan_to_num(values))
    counts = np.bincount(place, ~np.isnan(values))
    with np.errstate(invalid="ignore"):
        return Series(distinct, sums / counts)


def between_readings(seconds: Floats, moments: Floats) -> Floats:
    """For each moment, the seconds from the reading before it to that after it. They are infinite beyond the ends."""
    return np.asarray(np.diff(np.r_[-np.inf, seconds, np.inf])[np.searchsorted(seconds, moments, "right")])


def while_recording(seconds: Floats) -> Floats:
    """Even moments among the times of a log's rows, except where it has been silent for long."""
    moments = HELD_SECONDS * np.arange(np.ceil(seconds[0] / HELD_SECONDS), seconds[-1] // HELD_SECONDS + 1)
    return np.append(moments[between_readings(seconds, moments) <= LONGEST_SILENCE], seconds[-1])


def latest(series: Series, wanted: Floats, step: int) -> Floats:
    """The last reading up to each wanted time, or NaN if that is not recent."""
    seconds, values = series.without_missing()
    if len(seconds) < 2:
        return np.full(len(wanted), np.nan)

    last = (np.searchsorted(seconds, wanted, "right") - 1).clip(0)
    age = wanted - seconds[last]
    long_interval = np.quantile(np.diff(seconds), 0.95)
    patience = min(max(long_interval, step) - 1, 3600)
    return np.where((age >= 0) & (age <= patience), values[last], np.nan)


def means(series: Series, starts: Floats, step: int, bridged_hours: float, is_flow: bool) -> tuple[Floats, Bools]:
    """The mean over each step, and whether the step lies in no gap that is longer than can be bridged.

    A flow, such as heat or light, holds until the next reading and keeps its energy. Any other series is interpolated.
    """
    seconds, values = series.without_missing()
    if len(seconds) < 2:
        return np.zeros(len(starts)), np.zeros(len(starts), np.bool_)

    middles = starts + step / 2
    end = starts[-1] + step
    usual = float(np.median(np.diff(seconds)))
    bounds = np.r_[min(starts[0], seconds[0]) - usual, seconds, max(end, seconds[-1]) + usual]
    is_known = np.diff(bounds)[np.searchsorted(bounds, middles) - 1] <= usual + 3600 * bridged_hours
    if not is_flow:
        return np.interp(middles, seconds, values), is_known

    ends = np.r_[min(seconds[0], starts[0]), seconds[1:], max(end, seconds[-1] + 1)]
    energy_at_ends = np.r_[0, np.cumsum(values * np.diff(ends))]
    energy = np.interp(starts + step, ends, energy_at_ends) - np.interp(starts, ends, energy_at_ends)
    return (energy / step).round(6), is_known
