"""The even steps to which a log is brought."""

from typing import NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats
from building_env.fitting.series import LONGEST_SILENCE, Column, between_readings, while_recording
from building_env.weather.days import DAY_SECONDS

FEWEST_DAYS = 7
MOST_DAYS = 1100
SLACK_DAYS = 0.05  # by which a log may fall short of the fewest
_STEPS = (600, 900, 1200, 1800, 3600)  # s
_MOST_ROWS = 9000  # past which a longer step is taken
_MOST_HOURLY = 0.3  # the share of the time with hourly rows, past which shorter steps would be invented
_BREAK_SECONDS = 3 * DAY_SECONDS  # without rows, past which a new period begins


class Steps(NamedTuple):
    """A log's steps. Their times are in seconds since 1970."""

    seconds: int
    starts: Floats
    recorded: Bools  # whether each lies among the log's rows, and not in a long silence
    moments: Floats  # at which a value that holds is read again


def even_steps(of_rooms: list[Column], columns: list[Column], repairs: list[str]) -> Steps:
    """The steps that the columns `of_rooms` can fill, from the first row of all the `columns` to the last."""
    rows = np.unique(np.concatenate([column.series.seconds for column in columns]))
    days = (rows[-1] - rows[0]) / DAY_SECONDS
    if not FEWEST_DAYS - SLACK_DAYS <= days <= MOST_DAYS:
        raise ValueError(
            f"covers {days:,.1f} days, but a fit needs at least {FEWEST_DAYS} and at most {MOST_DAYS:,}. Three "
            "weeks or more are better."
        )

    moments = while_recording(rows)
    if any(column.holds for column in of_rooms):
        rows = np.unique(np.r_[rows[0], moments])
        step = _STEPS[-1] if any(map(_is_often_hourly, of_rooms)) else _length(rows)
    else:
        rows = np.unique(np.concatenate([column.series.seconds for column in of_rooms]))
        step = _length(rows)
        rows_moved = np.diff(rows) / np.median(np.diff(rows))
        if (np.abs(rows_moved - rows_moved.round()) > 0.01).any():
            repairs.append(f"uneven stamps were resampled to {step // 60} min")
    _tell_gaps(np.diff(rows), step, repairs)

    starts = step * np.arange(np.ceil(rows[0] / step), rows[-1] // step + 1)
    silence = between_readings(np.r_[rows, rows[-1] + step], starts)
    since_a_row = starts - rows[np.searchsorted(rows, starts, "right") - 1]
    kept = (silence <= _BREAK_SECONDS) | (since_a_row < DAY_SECONDS)
    return Steps(step, starts[kept], silence[kept] <= LONGEST_SILENCE, moments)


def _is_often_hourly(column: Column) -> bool:
    """Whether a column has just a row an hour for much of its time, as Home Assistant's older days have."""
    moves = np.diff(column.series.seconds)
    return bool(moves[moves == 3600].sum() > _MOST_HOURLY * moves[moves <= LONGEST_SILENCE].sum())


def _length(rows: Floats) -> int:
    """The seconds of a step: a short one that the rows can fill, and if possible a whole number of rows."""
    moves = np.diff(rows)
    usual = float(np.median(moves)) if len(moves) else np.inf
    if usual > 3700:
        raise ValueError(f"the rows lie {usual / 3600:.1f} hours apart, but a fit needs at least one an hour.")

    covered = moves[moves <= _BREAK_SECONDS].sum()
    possible = [step for step in _STEPS if step >= 0.95 * usual and covered / step <= _MOST_ROWS]
    if not possible:
        possible = [_STEPS[-1]]
    multiples = [step for step in possible[:3] if step % usual == 0]
    return multiples[0] if multiples else possible[0]


def _tell_gaps(moves: Floats, step: int, repairs: list[str]) -> None:
    is_break = moves > _BREAK_SECONDS
    if is_break.any():
        repairs.append(f"the log has {is_break.sum() + 1} periods, which are fitted together")
    gaps = moves[~is_break & (moves > 1.5 * max(np.median(moves), step))]
    if len(gaps):
        repairs.append(
            f"{len(gaps)} gaps between rows, the longest of {gaps.max() / 3600:.3g} hours, were bridged where short"
        )
