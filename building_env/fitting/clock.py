"""The time of each row of a log, in local standard time."""

from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.weather.days import SUNDAY, Times, duration, hour_of_day, months, weekdays
from building_env.weather.readers.timed import TimedTable
from building_env.weather.readers.zones import RECENT_YEAR, standard_offset

_MOST_CLOCK_CHANGES = 6


class Clock(NamedTuple):
    """The rows' starts without summer time, and the hours by which they are ahead of UTC, where that is known."""

    seconds: Floats  # since 1970
    utc_offset_hours: float | None


def as_seconds(times: Times) -> Floats:
    """The seconds since 1970."""
    return times.astype("datetime64[s]").astype(np.float64)


def read_clock(timed: TimedTable, in_order: bool, repairs: list[str]) -> Clock:
    """The standard time of the table's zone, or else of its stamps. Only rows `in_order` show a change of the clock."""
    stamps = timed.stamps
    times, offset = timed.standard_times()
    times = times.astype("datetime64[s]")
    if stamps.ending:
        times -= np.timedelta64(round(timed.step_seconds), "s")

    if stamps.offsets is None or offset is None:
        if stamps.dated and in_order:
            _undo_clock_changes(times, timed, repairs)
        return Clock(as_seconds(times), None)

    local = offset
    if timed.timezone is not None:
        local = standard_offset(timed.timezone, int(str(times[0])[:4]) if stamps.dated else RECENT_YEAR)
    if np.nanmax(stamps.offsets) > max(offset, local) or offset == local + 1:
        repairs.append("summer time was taken out of the stamps")
    return Clock(as_seconds(times + duration(local - offset)), local)


def _undo_clock_changes(times: Times, timed: TimedTable, repairs: list[str]) -> None:
    """Take out, in place, each jump of an hour early on a Sunday in spring or in autumn."""
    jump_hours = (np.diff(times).astype(np.int64) - timed.step_seconds) / 3600
    by_an_hour = np.abs(np.abs(jump_hours) - 1) < 0.05
    after = times[1:]
    in_season = np.isin(months(after), (3, 4, 9, 10, 11))
    early_on_sunday = (weekdays(after) == SUNDAY) & (np.abs(hour_of_day(after) - 2.2) < 1.3)

    changes = np.flatnonzero(by_an_hour & in_season & early_on_sunday)[:_MOST_CLOCK_CHANGES]
    for row in changes:
        times[row + 1 :] -= np.timedelta64(round(jump_hours[row]), "h")
        repairs.append(f"the clock changed for summer time at {timed.table.place(row + 1)}, which was undone")
    if len(changes) and jump_hours[changes[0]] < 0:  # the log began in summer
        times -= np.timedelta64(1, "h")
