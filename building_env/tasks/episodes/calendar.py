"""On which days of a weather record episodes start, so that training and test episodes share no day."""

from typing import NamedTuple

import numpy as np

from building_env.arrays import Bools, Ints
from building_env.tasks.clock import PERIODS, Clock
from building_env.weather import Weather

HELD_OUT_EVERY = 4
SHORT_RECORD_DAYS = 28
BALANCE_POINT = 18.0  # °C, the usual base of degree days


class Starts(NamedTuple):
    """The first days of each split's episodes, counted from the record's first."""

    train: Ints
    test: Ints

    @property
    def shared(self) -> bool:
        return bool(np.isin(self.test, self.train).any())


def split_starts(weather: Weather, clock: Clock) -> Starts:
    """Cut the record into blocks, and hold out every fourth, or else the last.

    The blocks are the task's own episodes if that leaves each split one, so that no choice of months and no shorter
    episode trains on the days that the task is ranked on. Otherwise each season is cut anew.
    """
    if weather.days < clock.days:
        raise ValueError(f"{weather.name} holds {weather.days} whole days, but an episode takes {clock.days}.")
    allowed, block = _in_months(weather, clock), clock.own.days
    blocks = block * np.arange(weather.days // block)
    if (
        weather.days < SHORT_RECORD_DAYS
        and len(blocks) < HELD_OUT_EVERY
        and (clock.days, clock.months) == (block, None)
    ):
        return Starts(blocks, blocks)  # too little to spare any
    within = clock.days * np.arange(block // clock.days)
    parts = [np.add.outer(each, within).ravel() for each in _hold_out(blocks)]
    own = Starts(*(each[allowed[days_of(weather, clock, each)].all(axis=1)] for each in parts))
    if len(own.train) and len(own.test) and not own.shared:
        return own
    anew = [np.arange(first, end - clock.days + 1, clock.days) for first, end in _seasons(allowed, weather.cyclic)]
    if not any(map(len, anew)):
        raise ValueError(f"{weather.name} has no {clock.days} days in a row within months={list(clock.months or ())}.")
    return _hold_out(np.concatenate(anew) % weather.days)


def chosen_starts(weather: Weather, clock: Clock) -> Ints:
    """The days that `clock.start` names. A record of several years can have several."""
    assert clock.start is not None
    allowed, last = _in_months(weather, clock), weather.days - clock.days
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
    return weather.dates.astype("datetime64[M]").astype(np.int64) % 12 + 1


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
