"""Values that hold for a period, such as prices, where the periods of a file are not all equally long."""

import numpy as np

from building_env.arrays import Ints
from building_env.weather.days import NOMINAL_START, Times
from building_env.weather.readers.gaps import MAX_GAP_HOURS, STEPS_SECONDS
from building_env.weather.readers.table import MAX_ROWS

_DAY = 86400
_MOST_BANDS = 12  # in a tariff that lists only the times at which its price changes


def held_rows(times: Times, ending: bool, one_day: bool) -> tuple[Ints, Times]:
    """Cut each row's period into pieces as short as the shortest. Gives each piece's row and its start.

    With `ending` the times end their periods. With `one_day` they may be the few of a day's tariff.
    """
    seconds = ((times - NOMINAL_START) / np.timedelta64(1, "m")).round().astype(np.int64) * 60
    distinct, of_row = np.unique(-seconds if ending else seconds, return_inverse=True)  # backwards, ends are starts
    if len(distinct) < 2:
        return np.arange(len(times)), times
    moves = np.diff(distinct)
    if one_day and not ending and distinct[0] == 0 and distinct[-1] < _DAY and len(distinct) <= _MOST_BANDS:
        periods = np.diff(distinct, append=_DAY)
        piece = int(np.gcd.reduce([*periods, 3600]))
    else:
        periods = _periods(moves)
        piece = int(periods.min())
    counts = np.maximum(periods // piece, 1)[of_row]
    if counts.sum() > MAX_ROWS:
        raise ValueError(f"too many rows at a step of {piece // 60} min; the limit is {MAX_ROWS:,}.")
    rows = np.repeat(np.arange(len(times)), counts)
    within = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    starts = seconds[rows] + piece * (within - ending * counts[rows])
    return rows, NOMINAL_START + starts.astype("timedelta64[s]")


def _periods(moves: Ints) -> Ints:
    """A move to the next row is a period if its neighbour is as long. Any other may hide missing rows."""
    usual = int(np.sort(moves)[len(moves) // 2])
    same = np.diff(moves) == 0
    plausible = np.isin(moves, STEPS_SECONDS) & (moves <= max(usual, 3600))
    regular = (np.append(same, False) | np.append(False, same)) & plausible
    if not regular.any():
        return np.full(len(moves) + 1, min(usual, 3600 * MAX_GAP_HOURS))
    latest = np.maximum.accumulate(np.where(regular, np.arange(len(moves)), regular.argmax()))
    periods = moves[latest]
    periods = np.maximum(np.minimum(periods, moves), periods.min())
    return np.append(periods, moves[latest[-1]])
