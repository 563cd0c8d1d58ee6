"""Values that hold for a period, such as prices, where the periods of a file are not all equally long."""

import numpy as np

from building_env.arrays import Ints
from building_env.weather.days import DAY_SECONDS, NOMINAL_START, Times
from building_env.weather.readers.gaps import MAX_GAP_HOURS, STEPS_SECONDS
from building_env.weather.readers.table import MAX_ROWS

_MOST_BANDS = 12  # in a tariff that lists only the times at which its price changes


def held_rows(times: Times, ending: bool, one_day: bool) -> tuple[Ints, Times]:
    """Cut each row's period into pieces as short as the shortest. Gives each piece's row and its start.

    With `ending` the times end their periods. With `one_day` they may be the few of a day's tariff.
    """
    minutes = (times - NOMINAL_START) / np.timedelta64(1, "m")
    seconds = minutes.round().astype(np.int64) * 60
    distinct, of_row = np.unique(-seconds if ending else seconds, return_inverse=True)  # backwards, ends are starts
    if len(distinct) < 2:
        return np.arange(len(times)), times

    spans_one_day = distinct[0] == 0 and distinct[-1] < DAY_SECONDS
    if one_day and not ending and spans_one_day and len(distinct) <= _MOST_BANDS:
        periods = np.diff(distinct, append=DAY_SECONDS)
        piece = int(np.gcd.reduce([*periods, 3600]))
    else:
        periods = _periods(np.diff(distinct))
        piece = int(periods.min())
    counts = np.maximum(periods // piece, 1)[of_row]
    if counts.sum() > MAX_ROWS:
        raise ValueError(f"too many rows at a step of {piece // 60} min; the limit is {MAX_ROWS:,}.")

    rows = np.repeat(np.arange(len(times)), counts)
    first_pieces = np.cumsum(counts) - counts
    pieces_after_stamp = np.arange(len(rows)) - np.repeat(first_pieces, counts)
    if ending:
        pieces_after_stamp -= counts[rows]
    starts = seconds[rows] + piece * pieces_after_stamp
    return rows, NOMINAL_START + starts.astype("timedelta64[s]")


def _periods(moves: Ints) -> Ints:
    """The seconds for which each row holds, from the seconds by which the time moves from each row to the next.

    A move is a period if its neighbour is as long. Any other may hide missing rows.
    """
    usual = int(np.sort(moves)[len(moves) // 2])
    same = np.diff(moves) == 0
    like_a_neighbour = np.append(same, False) | np.append(False, same)
    plausible = np.isin(moves, STEPS_SECONDS) & (moves <= max(usual, 3600))
    regular = like_a_neighbour & plausible
    if not regular.any():
        return np.full(len(moves) + 1, min(usual, 3600 * MAX_GAP_HOURS))

    # Any other row holds as long as the latest regular one, or as the first if none came before it.
    regular_or_first = np.where(regular, np.arange(len(moves)), regular.argmax())
    latest_regular = moves[np.maximum.accumulate(regular_or_first)]
    periods = np.maximum(np.minimum(latest_regular, moves), latest_regular.min())
    return np.append(periods, latest_regular[-1])
