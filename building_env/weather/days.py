"""Evenly spaced rows, seen as whole days from midnight."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats, Ints

Times = NDArray[np.datetime64]
NOMINAL_START = np.datetime64("2001-01-01T00:00:00")  # for rows that have no date; a Monday in a common year
NO_DATES = np.array([], "datetime64[D]")
EDGE_HOURS = 1.0  # a day that lacks no more than this at an end counts as whole
DAY_SECONDS = 86400
SUNDAY = 6  # as `weekdays` counts


def duration(hours: float) -> np.timedelta64:
    """So many hours, to the nearest second."""
    return np.timedelta64(round(3600 * hours), "s")


def durations(hours: Floats) -> NDArray[np.timedelta64]:
    """As `duration`, for an array."""
    return (3600 * hours).round().astype(np.int64).astype("timedelta64[s]")


def weekdays(times: Times) -> Ints:
    """The weekday of each time, from 0 for Monday."""
    return (times.astype("datetime64[D]").astype(np.int64) + 3) % 7  # NumPy's day 0 is a Thursday


def months(times: Times) -> Ints:
    """The month of each time, from 1 for January."""
    return times.astype("datetime64[M]").astype(np.int64) % 12 + 1


def hour_of_day(times: Times) -> Floats:
    """The hours since midnight, with their fraction."""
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
        """The whole days within the rows that start at these times. There must be at least one."""
        span_hours = round(len(times) * step_hours, 6)
        cyclic = span_hours in (365 * 24, 366 * 24)

        # The first day starts at the midnight before the first row if that is near, and otherwise at the next.
        first_hour = float(hour_of_day(times[:1])[0])
        near_hours = 12 if cyclic else EDGE_HOURS
        lead_hours = -first_hour if first_hour <= near_hours else 24 - first_hour
        first_date = (times[0] + duration(lead_hours)).astype("datetime64[D]")

        count = round(span_hours / 24) if cyclic else math.floor((span_hours - lead_hours + EDGE_HOURS) / 24 + 1e-9)
        if count < 1 or span_hours < 24:
            raise ValueError(
                f"holds {span_hours:g} hours, but at least one whole day from midnight to midnight is needed."
            )

        # Rows may leave out 29 February, and then run a day ahead of their count.
        noon_hours = lead_hours + 12 + 24 * np.arange(count)
        noon_rows = (noon_hours // step_hours).astype(np.int64).clip(0, len(times) - 1)
        days_by_stamp = (times[noon_rows] - times[0]) / np.timedelta64(1, "D")
        days_by_count = noon_rows * step_hours / 24
        days_left_out = (days_by_stamp - days_by_count).round().astype(np.int64)
        dates = first_date + np.arange(count) + days_left_out
        return cls(count, first_date, lead_hours, step_hours, cyclic, dates)

    @property
    def first_day(self) -> int:
        """The day of the year, from 0, of the first date."""
        return int((self.first_date - self.first_date.astype("datetime64[Y]")).astype(np.int64))

    def sample(self, values: Floats, offset_hours: float, step_hours: float) -> Floats:
        """The value at the middle of each step, from values that hold `offset_hours` after their rows' starts."""
        steps = round(24 * self.count / step_hours)
        middles = self.lead_hours + (np.arange(steps) + 0.5) * step_hours
        known = offset_hours + np.arange(len(values)) * self.step_hours
        period = len(values) * self.step_hours if self.cyclic else None
        return np.asarray(np.interp(middles, known, values, period=period))

    def hourly_means(self, values: Floats, offset_hours: float) -> Floats:
        """The mean in each hour, from means over one step centred `offset_hours` after their rows' starts."""
        margin = math.ceil(24 / self.step_hours)
        padded = np.pad(values, margin, "wrap") if self.cyclic else np.pad(values, margin, "edge")
        row_edges = offset_hours + (np.arange(len(padded) + 1) - margin - 0.5) * self.step_hours
        hour_edges = self.lead_hours + np.arange(24 * self.count + 1)
        integral = np.concatenate([[0.0], np.cumsum(padded) * self.step_hours])
        means = np.diff(np.interp(hour_edges, row_edges, integral))
        return np.asarray(means.round(9))  # differences of a long sum carry its rounding
