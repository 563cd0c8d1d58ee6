"""Rows put in order and evenly spaced, with short gaps filled and long ones refused."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from building_env.arrays import Bools, Floats, Ints
from building_env.weather.days import Times, hour_of_day, months, weekdays
from building_env.weather.readers.dates import Place
from building_env.weather.readers.table import MAX_ROWS

MAX_GAP_HOURS = 6
MAX_WEEKLY_GAP_HOURS = 72  # in a series that goes by the week, and holds at least three
STEPS_SECONDS = 60 * np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 360])
_DAY = 86400


@dataclass(frozen=True)
class EvenRows:
    times: Times
    step_hours: float
    columns: dict[str, Floats]
    repairs: list[str]


def even_rows(
    times: Times,
    columns: dict[str, Floats],
    place: Place,
    optional: Collection[str] = (),
    weekly: bool = False,
    reports: bool = False,
) -> EvenRows:
    """Space the rows evenly. The first column decides the period; an optional one keeps NaN in its long gaps.

    With `weekly`, a long gap takes the values of a week earlier or later. With `reports`, rows may disagree on a time.
    """
    repairs: list[str] = []
    times = times.astype("datetime64[s]")
    rows = _in_order(times, columns, place, repairs, reports)
    rows = _without_empty_ends(rows, times, *next(iter(columns.items())), repairs)
    times = times[rows]

    # Many sources leave 29 February out, which is no gap.
    moves = np.diff(times).astype(np.int64)
    skips = moves > _DAY
    middle = (times[:-1][skips] + (moves[skips] // 2).astype("timedelta64[s]")).astype("datetime64[D]")
    skips[skips] = np.char.endswith(middle.astype(str), "02-29") & (moves[skips] <= _DAY + 3600 * MAX_GAP_HOURS)
    elapsed = np.concatenate([[0], np.cumsum(moves - _DAY * skips)])

    step = _step_seconds(np.diff(elapsed))
    weekly = weekly and elapsed[-1] >= 21 * _DAY
    longest = MAX_WEEKLY_GAP_HOURS if weekly else MAX_GAP_HOURS
    for name, values in columns.items():
        if name not in optional:
            _refuse_long_gap(name, elapsed, ~np.isnan(values[rows]), step, longest, lambda row: place(rows[row]))
    if elapsed[-1] // step >= MAX_ROWS:
        raise ValueError(f"too many rows at a step of {step // 60} min; the limit is {MAX_ROWS:,}.")
    grid = step * np.arange(round(elapsed[-1] / step) + 1)
    if np.any(uneven := np.abs((elapsed + step // 2) % step - step // 2) > 1):
        repairs.append(f"uneven times, first on {place(rows[uneven.argmax()])}, were resampled to {step // 60} min")
    elif len(grid) > len(rows):
        after = place(rows[np.argmax(np.diff(elapsed) > step + 2)])
        repairs.append(f"{len(grid) - len(rows)} missing rows were interpolated, the first after {after}")

    filled = {}
    for name, values in columns.items():
        known = ~np.isnan(values[rows])
        if known.all() and np.array_equal(grid, elapsed):
            filled[name] = values[rows]
            continue
        filled[name] = np.interp(grid, elapsed[known], values[rows][known])
        bounds = _bounds(elapsed, known, step)
        too_long = (
            np.diff(bounds)[np.searchsorted(bounds, grid).clip(1, len(bounds) - 1) - 1] > step + 3600 * MAX_GAP_HOURS
        )
        gap = np.flatnonzero(too_long & ~np.isin(grid, bounds))
        if weekly and len(gap):
            week = 7 * _DAY // step
            filled[name][gap] = filled[name][np.where(gap < week, gap + week, gap - week)]
            after = place(rows[max(np.searchsorted(elapsed, grid[gap[0]]) - 1, 0)])
            repairs.append(
                f"{len(gap) * step / 3600:g} hours with no {name}, the first after {after}, lie in long gaps and "
                "took the values of a week earlier instead, or in the first week those of a week later"
            )
        else:
            filled[name][gap] = np.nan
        if not known.all():
            how = "found, some in long gaps" if np.isnan(filled[name]).any() else "interpolated"
            repairs.append(
                f"{np.sum(~known)} missing {name} values were {how}, the first on {place(rows[known.argmin()])}"
            )
    skipped = _DAY * np.searchsorted(elapsed[1:][skips], grid, side="right")
    return EvenRows(times[0] + (grid + skipped).astype("timedelta64[s]"), step / 3600, filled, repairs)


def _in_order(times: Times, columns: dict[str, Floats], place: Place, repairs: list[str], reports: bool) -> Ints:
    """The rows by time, with one row for each time."""
    rows = np.lexsort((np.isnan(next(iter(columns.values()))), times)) if reports else np.argsort(times, kind="stable")
    repeats = np.flatnonzero(times[rows[1:]] == times[rows[:-1]])
    earlier = rows[repeats]
    later = rows[repeats + 1]
    same = np.all([np.isclose(values[earlier], values[later], equal_nan=True) for values in columns.values()], axis=0)
    # Clocks go back early on a Sunday, in the autumn of either hemisphere.
    autumn = (weekdays(times[later]) == 6) & np.isin(months(times[later]), (4, 10, 11))
    clock_change = autumn & (hour_of_day(times[later]) < 4) & (np.abs(later - earlier) <= 60)
    if np.any(clash := ~same & ~clock_change) and not reports:
        first = clash.argmax()
        raise ValueError(
            f"{place(later[first])} repeats the time of {place(earlier[first])} with other values. "
            "If the file holds several places or markets, keep the rows of one."
        )
    if len(later):
        cause = (
            "; the clock seems to follow summer time, and was taken as written" if not (same.all() or reports) else ""
        )
        repairs.append(f"{len(later)} rows that repeat a time were dropped, the first on {place(later[0])}{cause}")
    rows = np.delete(rows, repeats + 1)
    if np.any(np.diff(rows) < 0):
        repairs.append("the rows were sorted by time")
    return rows


def _without_empty_ends(rows: Ints, times: Times, name: str, values: Floats, repairs: list[str]) -> Ints:
    known = np.flatnonzero(~np.isnan(values[rows]))
    if len(known) < 2:
        raise ValueError(f"holds {len(known)} {name} values, but at least one whole day is needed.")
    longest = np.timedelta64(MAX_GAP_HOURS, "h")
    start = known[0] if times[rows[known[0]]] - times[rows[0]] > longest else 0
    stop = known[-1] + 1 if times[rows[-1]] - times[rows[known[-1]]] > longest else len(rows)
    for count, end in ((start, "start"), (len(rows) - stop, "end")):
        if count:
            repairs.append(f"{count} rows with no {name} at the {end} were dropped")
    return rows[start:stop]


def _step_seconds(moves: Ints) -> int:
    """The shortest step that is common among the rows."""
    if (usual := np.median(moves) / 3600) > MAX_GAP_HOURS:
        raise ValueError(f"the rows lie {usual:g} hours apart; they may be at most {MAX_GAP_HOURS} hours apart.")
    nearest = np.searchsorted(np.sqrt(STEPS_SECONDS[1:] * STEPS_SECONDS[:-1]), moves)
    counts = np.bincount(nearest)
    return int(STEPS_SECONDS[np.argmax(3 * counts >= counts.max())])


def _bounds(elapsed: Ints, known: Bools, step: int) -> Ints:
    """The times of known values, between the steps just outside the period."""
    return np.concatenate([[-step], elapsed[known], [elapsed[-1] + step]])


def _refuse_long_gap(name: str, elapsed: Ints, known: Bools, step: int, longest: int, place: Place) -> None:
    gap_hours = (np.diff(_bounds(elapsed, known, step)) - step) / 3600
    if np.any(too_long := gap_hours > longest):
        gap = int(too_long.argmax())
        before, after = np.concatenate([[0], np.flatnonzero(known), [len(known) - 1]])[gap : gap + 2]
        raise ValueError(
            f"{name} has a gap of {gap_hours[gap]:g} hours between {place(before)} and {place(after)}; "
            f"only gaps of up to {longest} hours are filled."
        )
