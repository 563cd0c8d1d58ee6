"""Meters that count energy or run time, and that may drop out or start again."""

import numpy as np

from building_env.arrays import Bools, Floats
from building_env.fitting.series import Column, Series

_FEWEST_RISES = 10
_LEAP = 20  # times a high rate, above which a rise is a fault of the meter


def is_counter(column: Column) -> bool:
    """A counter may be set back to zero now and then, even every night, but otherwise never falls."""
    if column.unit is not None and not column.unit.per_row:
        return False
    values = column.series.without_missing().values
    if _counts(values):
        return True
    # Frequent dropouts hide a counter, but the rest of its readings then lie far from zero.
    rest = values[~_dropouts(values)]
    return 2 * len(rest) > len(values) and _counts(rest) and rest.min() > 3 * np.diff(rest).max()


def counted_per_hour(key: str, column: Column, repairs: list[str]) -> Series:
    """What a counter gains in an hour, from each reading to the next. It is NaN where that is unknown."""
    seconds, values = column.series.without_missing()
    dropped = _dropouts(values)
    if dropped.any():
        repairs.append(f"{dropped.sum()} readings at which the counter {key} had dropped out were left out")
    outages = np.r_[seconds[dropped], column.series.seconds[np.isnan(column.series.values)]]
    counter = Series(seconds[~dropped], values[~dropped])
    if column.holds:
        counter = _with_ends_of_rests(counter, np.sort(outages))

    rates = 3600 * np.diff(counter.values) / np.diff(counter.seconds)
    set_back = rates < 0
    if set_back.any():
        repairs.append(f"the counter {key} was set back {set_back.sum()} times")
    rises = np.diff(counter.values)
    leaps = (rates > _LEAP * _high(rates)) & (rises > _LEAP * _high(rises))
    if leaps.any():
        repairs.append(f"{leaps.sum()} leaps of the counter {key} were left out")

    unknown = set_back | leaps
    if column.holds:  # so that a rate is not held through an outage
        unknown |= _spans_any(counter.seconds, np.sort(outages)) & (np.diff(counter.seconds) > 3600)
    return Series(counter.seconds, np.r_[np.where(unknown, np.nan, rates), 0.0 if column.holds else np.nan])


def _counts(values: Floats) -> bool:
    moves = np.diff(values)
    rises = np.count_nonzero(moves > 0)
    falls = moves < 0
    set_back = values[1:][falls] < 0.3 * values[:-1][falls]

    mostly_rises = rises >= _FEWEST_RISES and 6 * falls.sum() < rises
    hardly_slips = np.count_nonzero(~set_back) <= max(rises / 200, 1)
    return bool(mostly_rises and hardly_slips)


def _high(moves: Floats) -> float:
    rising = moves[moves > 0]
    return float(np.quantile(rising, 0.9)) if len(rising) else np.inf


def _dropouts(values: Floats) -> Bools:
    """The runs of one low reading, after which the counter is back where it was, or at the start far above."""
    if len(values) < 3:
        return np.zeros(len(values), np.bool_)
    firsts = np.flatnonzero(np.r_[True, np.diff(values) != 0])
    levels = values[firsts]
    leap = _LEAP * _high(np.diff(values))
    before = np.r_[leap, levels[:-1]]
    after = np.r_[levels[1:], np.inf]
    is_dropout = (levels < before) & (after >= before)
    is_dropout[0] &= levels[0] == 0
    is_dropout[-1] &= levels[-1] == 0 and len(levels) > 1 and (np.diff(levels[:-1])[~is_dropout[1:-1]] >= 0).all()
    return np.repeat(is_dropout, np.diff(firsts, append=len(values)))


def _spans_any(seconds: Floats, moments: Floats) -> Bools:
    """Whether any of the moments lies between each reading and the next."""
    return np.asarray(np.diff(np.searchsorted(moments, seconds)) > 0)


def _with_ends_of_rests(counter: Series, outages: Floats) -> Series:
    """A counter that writes only its changes stood still until shortly before each. The next rise tells how shortly."""
    seconds, values = counter
    spans = np.diff(seconds)
    next_spans = np.r_[spans[1:], np.inf]
    rested = (spans > 1.5 * next_spans) & (np.diff(values) <= 2 * np.r_[np.diff(values)[1:], 0])
    rested &= ~_spans_any(seconds, outages)
    places = np.flatnonzero(rested) + 1
    ends = seconds[places] - next_spans[rested]
    return Series(np.insert(seconds, places, ends), np.insert(values, places, values[places - 1]))
