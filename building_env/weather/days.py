"""Evenly spaced rows, seen as whole days from midnight."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats, Ints

Times = NDArray[np.datetime64]
NOMINAL_START = np.datetime64("2001-01-01T00:00:00")  # for rows that have no date; a Monday in a common year
EDGE_HOURS = 1.0  # a day that lacks no more than this at an end counts as whole


def duration(hours: float) -> np.timedelta64:
    return np.timedelta64(round(3600 * hours), "s")


def durations(hours: Floats) -> NDArray[np.timedelta64]:
    return (3600 * hours).round().astype(np.int64).astype("timedelta64[s]")


def weekdays(times: Times) -> Ints:
    """From 0 for Monday."""
    return (times.astype("datetime64[D]").astype(np.int64) + 3) % 7


def months(times: Times) -> Ints:
    """From 1 for January."""
    return times.astype("datetime64[M]").astype(np.int64) % 12 + 1


def hour_of_day(times: Times) -> Floats:
    hours: Floats = (times - times.astype("datetime64[D]")) / np.timedelta64(1, "h")
    return hours


@dataclass(frozen=True)
class WholeDays:
    """The whole days within some rows. Rows that fill a year lose none: the year's end joins its start."""

    count: int
    first_date: np.datetime64
    lead_hours: float  # from the first row's start to the first midnight
    step_hours: float
    cyclic: bool
    dates: Times = field(repr=False, compare=False)

    @classmethod
    def within(cls, times: Times, step_hours: float) -> "WholeDays":
        span = round(len(times) * step_hours, 6)
        cyclic = span in (365 * 24, 366 * 24)
        hour = float(hour_of_day(times[:1])[0])
        lead = -hour if hour <= (12 if cyclic else EDGE_HOURS) else 24 - hour
        count = round(span / 24) if cyclic else math.floor((span - lead + EDGE_HOURS) / 24 + 1e-9)
        if count < 1 or span < 24:
            raise ValueError(f"holds {span:g} hours, but at least one whole day from midnight to midnight is needed.")
        midnight = (times[0] + duration(lead)).astype("datetime64[D]")
        # Rows may leave out 29 February, and then run a day ahead of their count.
        noons = ((lead + 12 + 24 * np.arange(count)) // step_hours).astype(np.int64).clip(0, len(times) - 1)
        left_out = ((times[noons] - times[0]) / np.timedelta64(1, "D") - noons * step_hours / 24).round()
        return cls(count, midnight, lead, step_hours, cyclic, midnight + np.arange(count) + left_out.astype(np.int64))

    @property
    def first_day(self) -> int:
        """Of the year, from 0."""
        return int((self.first_date - self.first_date.astype("datetime64[Y]")).astype(np.int64))

    def sample(self, values: Floats, offset_hours: float, step_hours: float) -> Floats:
        """The value at the middle of each step, from values that hold `offset_hours` after their rows' starts."""
        middles = self.lead_hours + (np.arange(round(24 * self.count / step_hours)) + 0.5) * step_hours
        known = offset_hours + np.arange(len(values)) * self.step_hours
        period = len(values) * self.step_hours if self.cyclic else None
        return np.asarray(np.interp(middles, known, values, period=period))

    def hourly_means(self, values: Floats, offset_hours: float) -> Floats:
        """The mean in each hour, from means over one step centred `offset_hours` after their rows' starts."""
        margin = math.ceil(24 / self.step_hours)
        padded = np.pad(values, margin, "wrap") if self.cyclic else np.pad(values, margin, "edge")
        edges = offset_hours + (np.arange(len(padded) + 1) - margin - 0.5) * self.step_hours
        integral = np.concatenate([[0.0], np.cumsum(padded) * self.step_hours])
        means = np.diff(np.interp(self.lead_hours + np.arange(24 * self.count + 1), edges, integral))
        return np.asarray(means.round(9))  # differences of a long sum carry its rounding
