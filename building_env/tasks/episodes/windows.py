"""Every window of recorded weather that a split may draw, as signals whose last axis runs over the windows."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints, Singles
from building_env.escaping import printable
from building_env.model.warm_up import hold_within
from building_env.tasks.clock import Clock
from building_env.tasks.episodes.calendar import (
    SharedDaysWarning,
    chosen_starts,
    days_of,
    months_of,
    split_starts,
    warn_of_weekdays,
)
from building_env.tasks.episodes.prices import prices_under
from building_env.tasks.episodes.signals import Scenario, Signal, Signals
from building_env.weather import Prices, Weather
from building_env.weather.pairing import Pairing, own_weekdays, pair
from building_env.weather.prices import WEEK_HOURS
from building_env.weather.sources import as_weather

WARM_UP_DAYS = 5
OUT_OF_REACH = 2.0  # K outside the band on average over an episode, past which the equipment does not fit the season
Records = tuple[str | Weather, ...]
Ranges = tuple[tuple[float, float], ...]


class OutOfReachWarning(UserWarning):
    """Some episodes are uncomfortable whatever the controller does."""


class _Source(NamedTuple):
    """A record that serves a split."""

    number: int  # its place among all records
    weather: Weather
    first: Ints  # the days on which its episodes start
    pairing: Pairing | None  # with the prices, if those have dates


class _Windows(NamedTuple):
    """Windows of weather, which form the last axis of each array."""

    outdoor: Floats  # °C, step by 1, from the warm-up's start
    sun: Floats  # W/m², hour by plane, from the warm-up's start
    date: Ints  # in days from 1970, day by 1
    day_of_year: Ints  # from 1, day by 1
    month: Ints  # of the first day
    day: Ints  # the first, counted from the start of the year in which the record begins
    record: Ints
    design_temperature: Floats  # °C, for heating


@lru_cache(maxsize=16)
def weather_windows(
    records: Records,
    test_only: Records,
    warm_up: bool,
    scenario: Scenario,
    prices: Prices | None = None,
    ranges: Ranges = (),
) -> Signals:
    """The signals of every window that the scenario's split may draw.

    With `prices`, which must have dates, the windows hold those too. With `ranges`, only the windows whose mean
    temperature lies in one are kept, unless the calendar leaves no such.
    """
    clock = scenario.clock
    by_record = []
    hourly_by_record = []
    for source in _sources(records, test_only, clock, scenario.split, prices):
        hourly_prices = {}
        if prices and source.pairing:
            hourly_prices = prices_under(source.weather, prices, source.pairing, clock, source.first)
        _check_weekdays(source, clock, prices)
        record_windows = _cut_windows(scenario, source)
        by_record.append(record_windows)
        hourly_by_record.append(hourly_prices | _building_signals(scenario, source, record_windows.day_of_year))

    warm_up_steps = WARM_UP_DAYS * clock.steps_per_day
    warm_up_hours = WARM_UP_DAYS * 24
    every_window = _Windows._make(np.concatenate(arrays, axis=-1) for arrays in zip(*by_record, strict=True))
    kept = _in_season(every_window.outdoor[warm_up_steps:], clock, ranges)
    windows = _Windows._make(array.take(kept, axis=-1) for array in every_window)
    outdoor = windows.outdoor[warm_up_steps:]
    sun = windows.sun[warm_up_hours:]

    signals = {
        "outdoor": Signal(outdoor.astype(np.float32), clock.span),
        "sun": Signal(sun.astype(np.float32, order="C"), clock.hour),
        "date": Signal(windows.date, clock.hour // 24),
        "day_of_year": Signal(windows.day_of_year, clock.hour // 24),
        "day": Signal.constant(windows.day[None], clock),
        "record": Signal.constant(windows.record[None], clock),
        "unseen": Signal.constant(windows.record[None] >= len(records), clock),  # of a kind that training never draws
        "design_temperature": Signal.constant(windows.design_temperature[None], clock),
    }
    for name in hourly_by_record[0]:
        values = np.concatenate([hourly[name] for hourly in hourly_by_record], axis=-1)
        signals[name] = Signal(values.take(kept, axis=-1), clock.hour)

    network = scenario.network
    band_centres = network.comfort_band.mean(axis=1)
    start = np.tile(band_centres[network.room_of_node], (len(kept), 1))
    if warm_up:
        start = _warmed_up(scenario, start, windows.outdoor[:warm_up_steps], windows.sun[:warm_up_hours], windows.month)
        signals["start"] = Signal.constant(np.round(start.T, 3), clock)
    hourly_outdoor = outdoor[: clock.steps : clock.steps_per_hour]
    _warn_if_out_of_reach(scenario, start, hourly_outdoor, sun, windows.month)
    return signals


def _sources(records: Records, test_only: Records, clock: Clock, split: str, prices: Prices | None) -> list[_Source]:
    """The records that serve the split. It warns of those in which the splits share days."""
    testing = split == "test"
    candidates = records + test_only if testing else records
    sources = []
    overlapping = []
    for number, record in enumerate(candidates):
        weather = as_weather(record)
        pairing = pair(weather, prices, clock.days) if prices else None
        starts = split_starts(weather, replace(clock, start=None), pairing)
        trained_on = number < len(records)
        if clock.start:
            first = chosen_starts(weather, clock)
            held_out = np.isin(days_of(weather, clock, first), days_of(weather, clock, starts.test))
            within_split = (held_out == testing).all()
            overlaps = trained_on and (starts.shared or not within_split)
        elif starts.shared and testing and trained_on and test_only:
            continue  # the records that training never sees are all that is left
        else:
            first = starts.test if testing else starts.train
            overlaps = starts.shared and not test_only
        sources.append(_Source(number, weather, first, pairing))
        if overlaps:
            overlapping.append(printable(weather.name))

    if overlapping:
        _warn_of_overlap(overlapping, clock, split)
    return sources


def _warn_of_overlap(names: list[str], clock: Clock, split: str) -> None:
    if clock.start:
        cause = f'the {split} episode at start="{clock.start}" covers days of the other split'
    else:
        cause = f"there are too few days to hold out an episode of {clock.days}"
    advice = "A test score on these days is not one on unseen weather."
    message = f"Training and test episodes overlap in {', '.join(names)}: {cause}. {advice}"
    warnings.warn(message, SharedDaysWarning, stacklevel=1)


def _check_weekdays(source: _Source, clock: Clock, prices: Prices | None) -> None:
    """Warn if episodes miss the true weekdays of the prices, or if whole weeks miss those of the weather."""
    if prices and source.pairing and prices.dated:
        warn_of_weekdays(printable(prices.name), source.pairing.weekday, clock, source.first)
    elif clock.days % 7 == 0:
        warn_of_weekdays(printable(source.weather.name), own_weekdays(source.weather), clock, source.first)


def _cut_windows(scenario: Scenario, source: _Source) -> _Windows:
    """The windows of one record. One that reaches past an end of the record goes on at the other."""
    clock = scenario.clock
    planes = scenario.network.sun_planes
    weather = source.weather
    first = source.first
    steps = np.arange(-WARM_UP_DAYS * clock.steps_per_day, len(clock.span))[:, None] + first * clock.steps_per_day
    hours = np.arange(-WARM_UP_DAYS * 24, clock.hour[-1] + 1)[:, None] + first * 24
    days = np.arange(clock.hour[-1] // 24 + 1)[:, None] + first

    sun = np.array([plane.hourly(weather) for plane in planes]).reshape(len(planes), 24 * weather.days)
    outdoor = weather.step_temperature(clock.step_hours)
    dates = weather.dates.take(days, mode="wrap")
    days_since_new_year = (dates - dates.astype("datetime64[Y]")).astype(np.int64)
    return _Windows(
        outdoor=outdoor.take(steps, mode="wrap")[:, None],
        sun=sun.take(hours, axis=1, mode="wrap").swapaxes(0, 1),
        date=dates.astype(np.int64)[:, None],
        day_of_year=days_since_new_year[:, None] + 1,
        month=months_of(weather)[first],
        day=weather.first_day + first,
        record=np.full(len(first), source.number),
        design_temperature=np.full(len(first), weather.design_temperatures[0]),
    )


def _building_signals(scenario: Scenario, source: _Source, day_of_year: Ints) -> dict[str, Singles]:
    """The leakage and the seasonal schedules, if the building has any, hour by channel by window."""
    hours = np.arange(scenario.clock.hour[-1] + 1)
    record_hours = hours[:, None] + source.first * 24
    leakage = scenario.network.hourly_leakage(source.weather).take(record_hours, axis=1, mode="wrap")
    days_since_new_year = day_of_year[hours // 24, 0] - 1
    signals = scenario.model.dated_signals(leakage, days_since_new_year, hours[:, None] % WEEK_HOURS)
    return {name: values.swapaxes(0, 1).astype(np.float32) for name, values in signals.items()}


def _in_season(outdoor: Floats, clock: Clock, ranges: Ranges) -> Ints:
    """The windows whose mean temperature lies in one of the ranges. All are kept if none does, or a start is chosen."""
    mean = outdoor[: clock.steps, 0].astype(np.float32).mean(axis=0, dtype=np.float64)
    in_range = np.zeros(len(mean), bool)
    for low, high in ranges:
        in_range |= (low <= mean) & (mean <= high)
    if clock.start or not in_range.any():
        return np.arange(len(mean))
    return np.flatnonzero(in_range)


def _warmed_up(scenario: Scenario, start: Floats, outdoor: Floats, hourly_sun: Floats, month: Ints) -> Floats:
    """The °C after ideal equipment has held the rooms in their bands through this weather, window by node."""
    clock = scenario.clock
    low, high = scenario.network.comfort_band.T
    gains = _gains(scenario, outdoor, hourly_sun.repeat(clock.steps_per_hour, axis=0), month)
    last = start
    for state in hold_within(scenario.model, low, high, start, gains, clock.step_seconds):
        last = state
    return last


def _gains(scenario: Scenario, outdoor: Floats, sun: Floats, month: Ints) -> Iterator[Floats]:
    """The heat gains in each step, window by node, with people and appliances at their weekly means."""
    model = scenario.model
    network = scenario.network
    windows = outdoor.shape[2]
    steady = {
        "occupied": np.tile(network.weekly("occupancy").mean(axis=0), (windows, 1)),
        "schedule": np.tile(model.weekly_schedule.mean(axis=0), (windows, 1)),
        "boundary": network.boundary_temperature[month - 1],
    }
    for outdoor_now, sun_now in zip(outdoor, sun, strict=False):
        yield model.heat_gains({**steady, "outdoor": outdoor_now.T, "sun": sun_now.T})


def _warn_if_out_of_reach(scenario: Scenario, start: Floats, outdoor: Floats, sun: Floats, month: Ints) -> None:
    """The cost of a room that cannot cool in a hot week, or heat in a cold one, swamps what a controller changes."""
    excess = _unavoidable_excess(scenario, start, outdoor, sun, month)
    spoilt = np.abs(excess).max(axis=1) > OUT_OF_REACH
    if not spoilt.any():
        return

    window, room = np.unravel_index(np.abs(excess).argmax(), excess.shape)
    worst = excess[window, room]
    lacks = "cooling" if worst > 0 else "heating"
    side = "above" if worst > 0 else "below"
    good_months = np.setdiff1d(month, month[spoilt]).tolist()
    if scenario.clock.months or scenario.clock.start:
        fewer = f"keep to the months {good_months}" if good_months else "choose another season"
        advice = f"Give the room {lacks}, or {fewer}."
    else:
        advice = "Choose the season with months=" + (f"{good_months}." if good_months else ", or add equipment.")
    warnings.warn(
        f"{scenario.network.node_names[room]!r} has no {lacks}. In {spoilt.sum()} of {len(spoilt)} {scenario.split} "
        f"episodes no controller can keep the rooms comfortable (at worst, {abs(worst):.0f} K "
        f"{side} the band on average), and that unavoidable cost makes every regret look small. {advice}",
        OutOfReachWarning,
        stacklevel=1,
    )


def _unavoidable_excess(scenario: Scenario, start: Floats, outdoor: Floats, sun: Floats, month: Ints) -> Floats:
    """The mean K above the band (negative below it) for want of heating or cooling, window by room.

    The weather is given by the hour, and the equipment that a room does have is taken to be ideal.
    """
    network = scenario.network
    actuator = scenario.model.actuator
    heats = actuator.high > 0
    cools = actuator.low < 0 if actuator.control == "power" else actuator.equipped
    excess = np.zeros((len(start), network.rooms))
    if (heats & cools)[network.comfort_counts].all():
        return excess

    low, high = network.comfort_band.T
    held_above = np.where(heats, low, -np.inf)
    held_below = np.where(cools, high, np.inf)
    gains = _gains(scenario, outdoor, sun, month)
    for state in hold_within(scenario.model, held_above, held_below, start, gains, 3600.0):
        air = state[:, : network.rooms]
        excess += (air - air.clip(low, high)) * network.comfort_counts / len(outdoor)
    return excess
