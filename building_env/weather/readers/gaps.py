"""Rows put in order and evenly spaced, with short gaps filled and long ones refused or marked."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from building_env.arrays import Bools, Floats, Ints
from building_env.validation import choice
from building_env.weather.days import DAY_SECONDS, EDGE_HOURS, SUNDAY, Times, hour_of_day, months, weekdays
from building_env.weather.readers.dates import Place
from building_env.weather.readers.table import MAX_ROWS

MAX_GAP_HOURS = 6
MAX_WEEKLY_GAP_HOURS = 72  # in a series that goes by the week, and holds at least three
STEPS_SECONDS = 60 * np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 360])
_WEEK_SECONDS = 7 * DAY_SECONDS


@dataclass(frozen=True)
class EvenRows:
    """Evenly spaced rows, and what was repaired to make them so."""

    times: Times
    step_hours: float
    columns: dict[str, Floats]
    repairs: list[str]
    in_gap: Bools  # whether each row lies in a long gap that is to be skipped


@dataclass(frozen=True)
class _Spacing:
    """Where the sorted rows lie, and where the even ones will. All is in seconds from the first row."""

    elapsed: Ints
    grid: Ints
    step: int
    place: Place  # of a sorted row


def skips_gaps(gaps: object) -> bool:
    """Whether the value of `gaps=` asks to keep a file that has long gaps."""
    return choice("value of gaps", gaps, ("refuse", "skip")) == "skip"


def gap_dates(times_in_gaps: Times, step_hours: float, repairs: list[str]) -> Times:
    """The days of which long gaps take more than a whole day may lack, with a note of them."""
    touched, rows = np.unique(times_in_gaps.astype("datetime64[D]"), return_counts=True)
    dates: Times = touched[rows * step_hours > EDGE_HOURS]
    if len(dates):
        listed = ", ".join(dates[:5].astype(str)) + (", …" if len(dates) > 5 else "")
        repairs.append(f"episodes skip the days with long gaps, {len(dates)} in all: {listed}")
    return dates


def even_rows(
    times: Times,
    columns: dict[str, Floats],
    place: Place,
    optional: Collection[str] = (),
    weekly: bool = False,
    reports: bool = False,
    skip: bool = False,
) -> EvenRows:
    """Space the rows evenly. The first column decides the period; an optional one keeps NaN in its long gaps.

    With `weekly`, a long gap takes the values of a week earlier or later. With `reports`, rows may disagree on a time.
    With `skip`, a gap that would be refused is filled from the days around it, and marked.
    """
    repairs: list[str] = []
    times = times.astype("datetime64[s]")
    leading = next(iter(columns))
    rows = _in_order(times, columns, place, repairs, reports)
    rows = _without_empty_ends(rows, times, leading, columns[leading], repairs)
    times = times[rows]
    columns = {name: values[rows] for name, values in columns.items()}

    def sorted_place(row: int) -> str:
        return place(rows[row])

    # Many sources leave 29 February out, which is no gap.
    moves = np.diff(times).astype(np.int64)
    skips = _skips_leap_day(times, moves)
    moves[skips] -= DAY_SECONDS
    elapsed = np.concatenate([[0], np.cumsum(moves)])
    step = _step_seconds(moves)

    weekly = weekly and elapsed[-1] >= 3 * _WEEK_SECONDS
    longest_hours = MAX_WEEKLY_GAP_HOURS if weekly else MAX_GAP_HOURS
    needed = {name: ~np.isnan(values) for name, values in columns.items() if name not in optional}
    if not skip:
        for name, known in needed.items():
            _refuse_long_gap(name, elapsed, known, step, longest_hours, sorted_place)
    if elapsed[-1] // step >= MAX_ROWS:
        raise ValueError(f"too many rows at a step of {step // 60} min; the limit is {MAX_ROWS:,}.")

    grid = step * np.arange(round(elapsed[-1] / step) + 1)
    spacing = _Spacing(elapsed, grid, step, sorted_place)
    in_gap = np.zeros(len(grid), bool)
    for known in needed.values() if skip else ():
        in_gap[_in_long_gaps(known, spacing, longest_hours)] = True
    _note_resampling(spacing, repairs)
    filled = {name: _on_grid(name, values, spacing, weekly, repairs) for name, values in columns.items()}
    if in_gap.any():
        filled = {name: _from_days_around(values, in_gap, step) for name, values in filled.items()}

    days_skipped = np.searchsorted(elapsed[1:][skips], grid, side="right")
    even_times = times[0] + (grid + DAY_SECONDS * days_skipped).astype("timedelta64[s]")
    return EvenRows(even_times, step / 3600, filled, repairs, in_gap)


def _from_days_around(values: Floats, in_gap: Bools, step: int) -> Floats:
    """Each row of a gap is interpolated between the same time of other days, for warm-ups and forecasts to see."""
    filled = values.copy()
    per_day = DAY_SECONDS // step
    for first in range(min(per_day, len(values))):
        lacking = in_gap[first::per_day]
        if lacking.all():
            raise ValueError("no whole day lies between the long gaps.")
        days = np.arange(len(lacking))
        same_time = filled[first::per_day]
        same_time[lacking] = np.interp(days[lacking], days[~lacking], same_time[~lacking])
    return filled


def _skips_leap_day(times: Times, moves: Ints) -> Bools:
    """Which moves, in seconds from each row to the next, leave out 29 February and at most a short gap besides."""
    skips = (moves > DAY_SECONDS) & (moves <= DAY_SECONDS + 3600 * MAX_GAP_HOURS)
    middles = times[:-1][skips] + (moves[skips] // 2).astype("timedelta64[s]")
    skipped_dates = middles.astype("datetime64[D]").astype(str)
    skips[skips] = np.char.endswith(skipped_dates, "02-29")
    return skips


def _note_resampling(spacing: _Spacing, repairs: list[str]) -> None:
    """Note rows that lie off the grid, or else points of the grid that have no row."""
    step = spacing.step
    off_grid_seconds = (spacing.elapsed + step // 2) % step - step // 2
    uneven = np.abs(off_grid_seconds) > 1
    missing = len(spacing.grid) - len(spacing.elapsed)
    if uneven.any():
        first = spacing.place(int(uneven.argmax()))
        repairs.append(f"uneven times, first on {first}, were resampled to {step // 60} min")
    elif missing > 0:
        after = spacing.place(int(np.argmax(np.diff(spacing.elapsed) > step + 2)))
        repairs.append(f"{missing} missing rows were interpolated, the first after {after}")


def _on_grid(name: str, values: Floats, spacing: _Spacing, weekly: bool, repairs: list[str]) -> Floats:
    """A column interpolated to the grid. Its long gaps are NaN, or with `weekly` take the values of another week."""
    known = ~np.isnan(values)
    if known.all() and np.array_equal(spacing.grid, spacing.elapsed):
        return values

    filled: Floats = np.interp(spacing.grid, spacing.elapsed[known], values[known])
    gap = _in_long_gaps(known, spacing, MAX_GAP_HOURS)
    if weekly:  # a longer gap is skipped
        gap = np.setdiff1d(gap, _in_long_gaps(known, spacing, MAX_WEEKLY_GAP_HOURS))
    if weekly and len(gap):
        week = _WEEK_SECONDS // spacing.step
        filled[gap] = filled[np.where(gap < week, gap + week, gap - week)]
        row_before = int(np.searchsorted(spacing.elapsed, spacing.grid[gap[0]])) - 1
        after = spacing.place(max(row_before, 0))
        repairs.append(
            f"{len(gap) * spacing.step / 3600:g} hours with no {name}, the first after {after}, lie in long gaps and "
            "took the values of a week earlier instead, or in the first week those of a week later"
        )
    else:
        filled[gap] = np.nan

    if not known.all():
        how = "found, some in long gaps" if np.isnan(filled).any() else "interpolated"
        first = spacing.place(int(known.argmin()))
        repairs.append(f"{np.sum(~known)} missing {name} values were {how}, the first on {first}")
    return filled


def _in_long_gaps(known: Bools, spacing: _Spacing, longest_hours: int) -> Ints:
    """The indices of the grid's points that lie between two known values which are too far apart."""
    bounds = _bounds(spacing.elapsed, known, spacing.step)
    interval = np.searchsorted(bounds, spacing.grid).clip(1, len(bounds) - 1) - 1
    too_long = np.diff(bounds)[interval] > spacing.step + 3600 * longest_hours
    return np.flatnonzero(too_long & ~np.isin(spacing.grid, bounds))


def _in_order(times: Times, columns: dict[str, Floats], place: Place, repairs: list[str], reports: bool) -> Ints:
    """The rows by time, with one row for each time."""
    if reports:  # of those with one time, the first with a value counts
        leading = next(iter(columns.values()))
        rows = np.lexsort((np.isnan(leading), times))
    else:
        rows = np.argsort(times, kind="stable")

    repeats = np.flatnonzero(times[rows[1:]] == times[rows[:-1]])
    earlier = rows[repeats]
    later = rows[repeats + 1]
    same = np.all([np.isclose(values[earlier], values[later], equal_nan=True) for values in columns.values()], axis=0)

    # Clocks go back early on a Sunday, in the autumn of either hemisphere.
    autumn_sunday = (weekdays(times[later]) == SUNDAY) & np.isin(months(times[later]), (4, 10, 11))
    clock_change = autumn_sunday & (hour_of_day(times[later]) < 4) & (np.abs(later - earlier) <= 60)
    clash = ~same & ~clock_change
    if clash.any() and not reports:
        first = clash.argmax()
        raise ValueError(
            f"{place(later[first])} repeats the time of {place(earlier[first])} with other values. "
            'If the file holds several places or markets, name one, as in columns={"zone": "DK1"} for prices or '
            'columns={"station": "260"} for weather.'
        )

    if len(later):
        repair = f"{len(later)} rows that repeat a time were dropped, the first on {place(later[0])}"
        if not same.all() and not reports:
            repair += "; the clock seems to follow summer time, and was taken as written"
        repairs.append(repair)
    rows = np.delete(rows, repeats + 1)
    if np.any(np.diff(rows) < 0):
        repairs.append("the rows were sorted by time")
    return rows


def _without_empty_ends(rows: Ints, times: Times, name: str, values: Floats, repairs: list[str]) -> Ints:
    """The sorted rows, without a long stretch at either end in which a column has no values."""
    known = np.flatnonzero(~np.isnan(values[rows]))
    if len(known) < 2:
        raise ValueError(f"holds {len(known)} {name} values, but at least one whole day is needed.")

    longest = np.timedelta64(MAX_GAP_HOURS, "h")
    start = 0
    stop = len(rows)
    if times[rows[known[0]]] - times[rows[0]] > longest:
        start = known[0]
        repairs.append(f"{start} rows with no {name} at the start were dropped")
    if times[rows[-1]] - times[rows[known[-1]]] > longest:
        stop = known[-1] + 1
        repairs.append(f"{len(rows) - stop} rows with no {name} at the end were dropped")
    return rows[start:stop]


def _step_seconds(moves: Ints) -> int:
    """The shortest step that is common among the rows."""
    usual_hours = np.median(moves) / 3600
    if usual_hours > MAX_GAP_HOURS:
        raise ValueError(f"the rows lie {usual_hours:g} hours apart; they may be at most {MAX_GAP_HOURS} hours apart.")

    between_steps = np.sqrt(STEPS_SECONDS[1:] * STEPS_SECONDS[:-1])
    counts = np.bincount(np.searchsorted(between_steps, moves))
    is_common = 3 * counts >= counts.max()
    return int(STEPS_SECONDS[np.argmax(is_common)])


def _bounds(elapsed: Ints, known: Bools, step: int) -> Ints:
    """The times of known values, between the steps just outside the period."""
    return np.concatenate([[-step], elapsed[known], [elapsed[-1] + step]])


def _refuse_long_gap(name: str, elapsed: Ints, known: Bools, step: int, longest_hours: int, place: Place) -> None:
    gap_hours = (np.diff(_bounds(elapsed, known, step)) - step) / 3600
    too_long = gap_hours > longest_hours
    if too_long.any():
        gap = int(too_long.argmax())
        bounding_rows = np.concatenate([[0], np.flatnonzero(known), [len(known) - 1]])
        before = place(bounding_rows[gap])
        after = place(bounding_rows[gap + 1])
        raise ValueError(
            f"{name} has a gap of {gap_hours[gap]:g} hours between {before} and {after}; "
            f'only gaps of up to {longest_hours} hours are filled. To keep the unbroken stretches, pass gaps="skip".'
        )
