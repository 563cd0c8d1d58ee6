"""Telling a log that writes only its changes from one that has gaps."""

from collections.abc import Mapping

import numpy as np

from building_env.arrays import Bools
from building_env.fitting.keys import kind_of
from building_env.fitting.series import Column, Series


def hold_if_only_changes(columns: dict[str, Column], blanks: Mapping[str, Bools], repairs: list[str]) -> None:
    """Let the values hold, in a log that writes a cell or a row only when something has changed."""
    changes_only = [key for key in blanks if _never_repeats(columns[key].series, blanks[key])]
    if any(_could_repeat(columns[key].series) for key in changes_only):
        repairs.append("an empty cell was taken to mean that the value had not changed")
        for key in changes_only:
            seconds, values = columns[key].series
            columns[key] = columns[key]._replace(series=Series(seconds[~blanks[key]], values[~blanks[key]]), holds=True)
    elif columns and _has_rows_only_for_changes(columns):
        repairs.append("there is a row only when something changes, so each value holds until the next")
        for key, column in columns.items():
            columns[key] = column._replace(holds=True)


def _never_repeats(series: Series, blank: Bools) -> bool:
    """Whether a column is often empty, at no fixed interval, and a value hardly ever equals the one before it."""
    filled = np.flatnonzero(~blank)
    moves = np.diff(filled)
    if np.count_nonzero(moves > 1) < 5:
        return False
    if np.median(moves) > 1 and np.mean(moves == np.median(moves)) > 0.98:  # a slower sensor
        return False
    return bool(np.mean(np.diff(series.values[filled]) == 0) <= 0.01)


def _could_repeat(series: Series) -> bool:
    """Whether a column moves in such coarse steps that a logger which wrote every reading would often repeat one."""
    values = series.without_missing().values
    moves = np.abs(np.diff(values)).round(6)
    moves = moves[moves > 0]
    return len(moves) > 0 and bool(np.mean(moves == moves.min()) > 0.2 or np.mean(values == 0) > 0.1)


def _has_rows_only_for_changes(columns: Mapping[str, Column]) -> bool:
    """Whether the rows come at no fixed interval and never repeat, though single values often do."""
    seconds = next(iter(columns.values())).series.seconds
    moves = np.abs(np.diff(seconds))
    is_uneven = np.mean(np.abs(moves - np.median(moves)) > np.median(moves) / 2) > 0.15
    repeats = {key: np.diff(column.series.values) == 0 for key, column in columns.items()}
    rooms_repeat = any(repeats[key].mean() > 0.1 for key in columns if kind_of(key) == "temperature")
    return bool(is_uneven and rooms_repeat and np.all(list(repeats.values()), axis=0).mean() <= 0.01)
