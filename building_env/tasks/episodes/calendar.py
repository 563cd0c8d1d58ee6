"""On which days of a weather record episodes start, so that training and test episodes share no day."""

import warnings
from typing import NamedTuple

import numpy as np

from building_env.arrays import Bools, Ints
from building_env.tasks.clock import PERIODS, Clock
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
        return bool(np.isin(self.test, self.train).any())


def split_starts(weather: Weather, clock: Clock, pairing: Pairing | None = None) -> Starts:
    """With dated prices, episodes keep to the days that have prices, if one fits there."""
    if weather.days < clock.days:
        raise ValueError(f"{weather.name} holds {weather.days} whole days, but an episode takes {clock.days}.")
    days = Days(weather.name, weather.dates, weather.cyclic, own_weekdays(weather), np.ones(weather.days, bool))
    if pairing is not None:
        priced = days._replace(weekday=pairing.weekday, usable=pairing.price_day >= 0)
        if len(_cut(priced, clock, on_mondays=False).train):
            days = priced
    return split_days(days, clock)


def split_days(days: Days, clock: Clock) -> Starts:
    """Whole weeks start on true Mondays, unless that leaves no episode, or too few to keep the splits apart."""
    plain = _cut(days, clock, on_mondays=False)
    if not len(plain.train):
        raise ValueError(f"{days.name} has no {clock.days} days in a row within months={list(clock.months or ())}.")
    if (days.weekday < 0).all():
        return plain
    aligned = _cut(days, clock, on_mondays=True)
    return aligned if len(aligned.train) and aligned.shared <= plain.shared else plain


def _cut(days: Days, clock: Clock, on_mondays: bool) -> Starts:
    """Cut the record into blocks, and hold out every fourth, or else the last.

    The blocks are the task's own episodes if that leaves each split one, so that no choice of months and no shorter
    episode trains on the days that the task is ranked on. Otherwise each season is cut anew.
    """
    count = len(days.dates)
    block = clock.own.days
    allowed = np.isin(months(days.dates), clock.months or range(1, 13)) & days.usable

    def in_a_row(first: int, end: int, length: int) -> Ints:
        if not on_mondays or length % 7:
            return np.arange(first, end - length + 1, length)
        found: list[int] = []
        for day in range(first, end - length + 1):
            # A week that lacks its 29 February is passed over.
            is_week = days.weekday[day % count] == 0 and days.weekday[(day + 6) % count] == 6
            if is_week and (not found or day >= found[-1] + length):
                found.append(day)
        return np.array(found, dtype=np.int64)

    def fitting(starts: Ints) -> Ints:
        return np.asarray(starts[allowed[np.add.outer(starts, np.arange(clock.days)) % count].all(axis=1)])

    blocks = in_a_row(0, count, block)
    is_short = count < SHORT_RECORD_DAYS and count // block < HELD_OUT_EVERY
    if is_short and (clock.days, clock.months) == (block, None) and len(whole := fitting(blocks)):
        return Starts(whole, whole)  # too little to spare any
    within = clock.days * np.arange(block // clock.days)
    own = Starts(*(fitting(np.add.outer(each, within).ravel()) for each in _hold_out(blocks)))
    if len(own.train) and len(own.test) and not own.shared:
        return own
    anew = [in_a_row(first, end, clock.days) for first, end in _seasons(allowed, days.cyclic)]
    return _hold_out(np.concatenate([np.zeros(0, np.int64), *anew]) % count)


def warn_of_weekdays(name: str, weekday: Ints, clock: Clock, first: Ints) -> None:
    """An episode's first day follows the schedules of a Monday, whatever its true weekday."""
    true = weekday[np.add.outer(first, np.arange(clock.days)) % len(weekday)]
    if ((true >= 0) & (true != np.arange(clock.days) % 7)).any():
        warnings.warn(
            f"Episodes follow the schedules of a week from Monday on, but not all of their days fall on the same "
            f"weekdays in {name}. Only episodes of whole weeks can start on true Mondays, where the dates allow it.",
            CalendarWarning,
            stacklevel=1,
        )


def chosen_starts(weather: Weather, clock: Clock) -> Ints:
    """The days that `clock.start` names. A record of several years can have several."""
    assert clock.start is not None
    allowed = _in_months(weather, clock)
    last = weather.days - clock.days
    if clock.start in PERIODS:
        first = _period_day(weather, clock.start, allowed) - clock.days // 2
        return np.array([first % weather.days if weather.cyclic else min(max(first, 0), last)])
    found = np.flatnonzero(np.char.endswith(weather.dates.astype(str), clock.start))
    if not allowed[found].all():
        raise ValueError(f'start="{clock.start}" does not lie in months={list(clock.months or ())}.')
    if not len(found := found[weather.cyclic | (found <= last)]):
        raise ValueError(
            f'{weather.name} runs from {weather.dates[0]} to {weather.dates[-1]}, so it does not hold start="'
            f'{clock.start}" and the {clock.days} days of an episode from there.'
        )
    return found


def days_of(weather: Weather, clock: Clock, starts: Ints) -> Ints:
    """Episode by day. A whole year's end joins its start."""
    return np.asarray(np.add.outer(starts, np.arange(clock.days)) % weather.days)


def _hold_out(blocks: Ints) -> Starts:
    if len(blocks) < 2:
        return Starts(blocks, blocks)
    held = np.arange(len(blocks)) % HELD_OUT_EVERY == min(HELD_OUT_EVERY, len(blocks)) - 1
    return Starts(blocks[~held], blocks[held])


def months_of(weather: Weather) -> Ints:
    return months(weather.dates)


def _in_months(weather: Weather, clock: Clock) -> Bools:
    return np.isin(months_of(weather), clock.months or range(1, 13))


def _seasons(allowed: Bools, cyclic: bool) -> list[tuple[int, int]]:
    """Each run of allowed days, from its first to past its last."""
    edges = np.flatnonzero(np.diff(allowed, prepend=False, append=False)).reshape(-1, 2).tolist()
    if cyclic and len(edges) > 1 and allowed[0] and allowed[-1]:
        edges[-1][1] += edges.pop(0)[1]
    return [(first, end) for first, end in edges]


def _period_day(weather: Weather, period: str, allowed: Bools) -> int:
    """The day with the most heating or cooling degree days, or the median among those that have any."""
    kind, service = period.split("_")
    excess = weather.step_temperature(1.0).reshape(-1, 24).mean(axis=1) - BALANCE_POINT
    degree_days = allowed * (excess if service == "cooling" else -excess)
    if not (count := np.count_nonzero(degree_days > 0)):
        side = "above" if service == "cooling" else "below"
        raise ValueError(f"{weather.name} has no {period} period: no day's mean lies {side} {BALANCE_POINT:g} °C.")
    return int(np.argsort(-degree_days, kind="stable")[0 if kind == "peak" else count // 2])
