"""On which days of a weather record episodes start, so that training and test episodes share no day."""

import warnings
from typing import NamedTuple

import numpy as np

from building_env.arrays import Bools, Ints
from building_env.tasks.clock import MONDAY, PERIODS, SUNDAY, Clock
from building_env.weather import Weather
from building_env.weather.days import Times, months
from building_env.weather.pairing import Pairing, own_weekdays

HELD_OUT_EVERY = 4
SHORT_RECORD_DAYS = 28
BALANCE_POINT = 18.0  # °C, the usual base of degree days


class SharedDaysWarning(UserWarning):
    """Training and test episodes cannot be kept apart."""


class CalendarWarning(UserWarning):
    """Weather, prices and weekdays do not meet on their true dates."""


class Days(NamedTuple):
    """The days of a record."""

    name: str
    dates: Times
    cyclic: bool
    weekday: Ints  # from 0 for Monday; −1 where there is no true one
    usable: Bools


class Starts(NamedTuple):
    """The first days of each split's episodes, counted from the record's first."""

    train: Ints
    test: Ints

    @property
    def shared(self) -> bool:
        """Whether some test episode is a training episode too."""
        return bool(np.isin(self.test, self.train).any())


def split_starts(weather: Weather, clock: Clock, pairing: Pairing | None = None) -> Starts:
    """Cut a weather record into the splits. With dated prices, episodes keep to priced days, if one fits there."""
    if weather.days < clock.days:
        raise ValueError(f"{weather.name} holds {weather.days} whole days, but an episode takes {clock.days}.")
    unbroken = ~np.isin(weather.dates, weather.gap_dates)
    days = Days(weather.name, weather.dates, weather.cyclic, own_weekdays(weather), unbroken)
    if pairing is not None:
        priced = days._replace(weekday=pairing.weekday, usable=unbroken & (pairing.price_day >= 0))
        if len(_cut(priced, clock, on_mondays=False).train):
            days = priced
    return split_days(days, clock)


def split_days(days: Days, clock: Clock) -> Starts:
    """Whole weeks start on true Mondays, unless that leaves no episode, or too few to keep the splits apart."""
    plain = _cut(days, clock, on_mondays=False)
    if not len(plain.train):
        where = f"within months={list(clock.months)}" if clock.months else "between its gaps. Give fewer days="
        raise ValueError(f"{days.name} has no {clock.days} days in a row {where}.")
    if (days.weekday < 0).all():
        return plain
    aligned = _cut(days, clock, on_mondays=True)
    merges_splits = aligned.shared and not plain.shared
    if merges_splits or not len(aligned.train):
        return plain
    return aligned


def _cut(days: Days, clock: Clock, on_mondays: bool) -> Starts:
    """Cut the record into blocks, and hold out every fourth, or else the last.

    The blocks are the task's own episodes if that leaves each split one, so that no choice of months and no shorter
    episode trains on the days that the task is ranked on. Otherwise each season is cut anew.
    """
    count = len(days.dates)
    block_days = clock.own.days
    allowed = _in_months(days.dates, clock) & days.usable
    blocks = _in_a_row(days, 0, count, block_days, on_mondays)

    is_short = count < SHORT_RECORD_DAYS and count // block_days < HELD_OUT_EVERY
    if is_short and clock.days == block_days and clock.months is None:
        starts = _fitting(blocks, clock.days, allowed)
        if len(starts):
            return Starts(starts, starts)  # too little to spare any

    split_blocks = _hold_out(blocks)
    within_block = clock.days * np.arange(block_days // clock.days)
    train = _fitting(np.add.outer(split_blocks.train, within_block).ravel(), clock.days, allowed)
    test = _fitting(np.add.outer(split_blocks.test, within_block).ravel(), clock.days, allowed)
    in_blocks = Starts(train, test)
    if len(train) and len(test) and not in_blocks.shared:
        return in_blocks

    by_season = [np.zeros(0, np.int64)]  # there may be no season
    for first, end in _seasons(allowed, days.cyclic):
        by_season.append(_in_a_row(days, first, end, clock.days, on_mondays))
    return _hold_out(np.concatenate(by_season) % count)


def _in_a_row(days: Days, first: int, end: int, length: int, on_mondays: bool) -> Ints:
    """The first days of stretches of `length` days that follow one another from `first` to before `end`."""
    if not on_mondays or length % 7 != 0:
        return np.arange(first, end - length + 1, length)
    count = len(days.dates)
    starts: list[int] = []
    for day in range(first, end - length + 1):
        # A week that lacks its 29 February is passed over.
        is_week = days.weekday[day % count] == MONDAY and days.weekday[(day + 6) % count] == SUNDAY
        if is_week and (not starts or day >= starts[-1] + length):
            starts.append(day)
    return np.array(starts, dtype=np.int64)


def _fitting(starts: Ints, length: int, allowed: Bools) -> Ints:
    """Those of the first days from which `length` days in a row are allowed."""
    covered = np.add.outer(starts, np.arange(length)) % len(allowed)
    return np.asarray(starts[allowed[covered].all(axis=1)])


def warn_of_weekdays(name: str, weekday: Ints, clock: Clock, first: Ints) -> None:
    """An episode's first day follows the schedules of a Monday, whatever its true weekday."""
    true_weekday = weekday[np.add.outer(first, np.arange(clock.days)) % len(weekday)]
    scheduled_weekday = np.arange(clock.days) % 7
    if ((true_weekday >= 0) & (true_weekday != scheduled_weekday)).any():
        warnings.warn(
            f"Episodes follow the schedules of a week from Monday on, but not all of their days fall on the same "
            f"weekdays in {name}. Only episodes of whole weeks can start on true Mondays, where the dates allow it.",
            CalendarWarning,
            stacklevel=1,
        )


def chosen_starts(weather: Weather, clock: Clock) -> Ints:
    """The days that `clock.start` names. A record of several years can have several."""
    starts = _fitting(_named_starts(weather, clock), clock.days, ~np.isin(weather.dates, weather.gap_dates))
    if not len(starts):
        raise ValueError(f'The {clock.days} days from start="{clock.start}" run into a gap of {weather.name}.')
    return starts


def _named_starts(weather: Weather, clock: Clock) -> Ints:
    assert clock.start is not None
    allowed = _in_months(weather.dates, clock)
    latest_start = weather.days - clock.days
    if clock.start in PERIODS:
        first = _period_day(weather, clock.start, allowed) - clock.days // 2
        if weather.cyclic:
            return np.array([first % weather.days])
        return np.array([min(max(first, 0), latest_start)])

    starts = np.flatnonzero(np.char.endswith(weather.dates.astype(str), clock.start))
    if not allowed[starts].all():
        raise ValueError(f'start="{clock.start}" does not lie in months={list(clock.months or ())}.')
    if not weather.cyclic:
        starts = starts[starts <= latest_start]
    if not len(starts):
        raise ValueError(
            f'{weather.name} runs from {weather.dates[0]} to {weather.dates[-1]}, so it does not hold start="'
            f'{clock.start}" and the {clock.days} days of an episode from there.'
        )
    return starts


def days_of(weather: Weather, clock: Clock, starts: Ints) -> Ints:
    """The record's days that episodes from these starts cover, episode by day. A whole year's end joins its start."""
    return np.asarray(np.add.outer(starts, np.arange(clock.days)) % weather.days)


def _hold_out(blocks: Ints) -> Starts:
    """Give every fourth block to the test split, or the last of fewer. A single block serves both splits."""
    if len(blocks) < 2:
        return Starts(blocks, blocks)
    first_held = min(HELD_OUT_EVERY, len(blocks)) - 1
    held = np.arange(len(blocks)) % HELD_OUT_EVERY == first_held
    return Starts(blocks[~held], blocks[held])


def months_of(weather: Weather) -> Ints:
    return months(weather.dates)


def _in_months(dates: Times, clock: Clock) -> Bools:
    return np.isin(months(dates), clock.months or range(1, 13))


def _seasons(allowed: Bools, cyclic: bool) -> list[tuple[int, int]]:
    """Each run of allowed days, from its first to past its last."""
    edges = np.flatnonzero(np.diff(allowed, prepend=False, append=False)).reshape(-1, 2).tolist()
    if cyclic and len(edges) > 1 and allowed[0] and allowed[-1]:
        # The last season runs on into the first, across the year's end.
        _, end_of_first = edges.pop(0)
        edges[-1][1] += end_of_first
    return [(first, end) for first, end in edges]


def _period_day(weather: Weather, period: str, allowed: Bools) -> int:
    """The day with the most heating or cooling degree days, or the median among those that have any."""
    kind, service = period.split("_")
    daily_mean = weather.step_temperature(1.0).reshape(-1, 24).mean(axis=1)
    excess = daily_mean - BALANCE_POINT
    degree_days = allowed * (excess if service == "cooling" else -excess)
    count = np.count_nonzero(degree_days > 0)
    if not count:
        side = "above" if service == "cooling" else "below"
        raise ValueError(f"{weather.name} has no {period} period: no day's mean lies {side} {BALANCE_POINT:g} °C.")

    most_first = np.argsort(-degree_days, kind="stable")
    rank = 0 if kind == "peak" else count // 2
    return int(most_first[rank])
