"""Rows put in order and evenly spaced, with short gaps filled and long ones refused."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from building_env.arrays import Bools, Floats, Ints
from building_env.weather.days import Times, hour_of_day
from building_env.weather.readers.dates import Place
from building_env.weather.readers.table import MAX_ROWS

MAX_GAP_HOURS = 6
STEPS_SECONDS = 60 * np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 360])
_DAY = 86400


@dataclass(frozen=True)
class EvenRows:
    times: Times
    step_hours: float
    columns: dict[str, Floats]
    repairs: list[str]


def even_rows(times: Times, columns: dict[str, Floats], place: Place, optional: Collection[str] = ()) -> EvenRows:
    """Space the rows evenly. The first column decides the period; an optional one keeps NaN in its long gaps."""
    repairs: list[str] = []
    times = times.astype("datetime64[s]")
    rows = _in_order(times, columns, place, repairs)
    rows = _without_empty_ends(rows, times, *next(iter(columns.items())), repairs)
    times = times[rows]

    # Many sources leave 29 February out, which is no gap.
    moves = np.diff(times).astype(np.int64)
    middle = (times[:-1] + (moves // 2).astype("timedelta64[s]")).astype("datetime64[D]")
    is_leap_day = middle == (middle.astype("datetime64[Y]") + np.timedelta64(1, "M")) + np.timedelta64(28, "D")
    skips = (moves > _DAY) & is_leap_day & (middle.astype("datetime64[M]").astype(np.int64) % 12 == 1)
    elapsed = np.concatenate([[0], np.cumsum(moves - _DAY * skips)])

    step = _step_seconds(np.diff(elapsed))
    for name, values in columns.items():
        if name not in optional:
            _refuse_long_gap(name, elapsed, ~np.isnan(values[rows]), step, lambda row: place(rows[row]))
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
        filled[name] = np.interp(grid, elapsed[known], values[rows][known])
        bounds = _bounds(elapsed, known, step)
        too_long = (
            np.diff(bounds)[np.searchsorted(bounds, grid).clip(1, len(bounds) - 1) - 1] > step + 3600 * MAX_GAP_HOURS
        )
        filled[name][too_long & ~np.isin(grid, bounds)] = np.nan
        if not known.all():
            how = "found, some in long gaps" if np.isnan(filled[name]).any() else "interpolated"
            repairs.append(
                f"{np.sum(~known)} missing {name} values were {how}, the first on {place(rows[known.argmin()])}"
            )
    skipped = _DAY * np.searchsorted(elapsed[1:][skips], grid, side="right")
    return EvenRows(times[0] + (grid + skipped).astype("timedelta64[s]"), step / 3600, filled, repairs)


def _in_order(times: Times, columns: dict[str, Floats], place: Place, repairs: list[str]) -> Ints:
    """The rows by time, with one row for each time."""
    rows = np.argsort(times, kind="stable")
    repeats = np.flatnonzero(times[rows[1:]] == times[rows[:-1]])
    earlier, later = rows[repeats], rows[repeats + 1]
    same = np.all([np.isclose(values[earlier], values[later], equal_nan=True) for values in columns.values()], axis=0)
    # Clocks go back early on a Sunday, in the autumn of either hemisphere.
    sunday = times[later].astype("datetime64[D]").astype(np.int64) % 7 == 3
    autumn = np.isin(times[later].astype("datetime64[M]").astype(np.int64) % 12 + 1, (4, 10, 11))
    clock_change = sunday & autumn & (hour_of_day(times[later]) < 4) & (np.abs(later - earlier) <= 60)
    if np.any(clash := ~same & ~clock_change):
        first = clash.argmax()
        raise ValueError(f"{place(later[first])} repeats the time of {place(earlier[first])} with other values.")
    if len(later):
        cause = "; the clock seems to follow summer time, and was taken as written" if not same.all() else ""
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


def _refuse_long_gap(name: str, elapsed: Ints, known: Bools, step: int, place: Place) -> None:
    gap_hours = (np.diff(_bounds(elapsed, known, step)) - step) / 3600
    if np.any(too_long := gap_hours > MAX_GAP_HOURS):
        gap = int(too_long.argmax())
        before, after = np.concatenate([[0], np.flatnonzero(known), [len(known) - 1]])[gap : gap + 2]
        raise ValueError(
            f"{name} has a gap of {gap_hours[gap]:g} hours between {place(before)} and {place(after)}; "
            f"only gaps of up to {MAX_GAP_HOURS} hours are interpolated."
        )
