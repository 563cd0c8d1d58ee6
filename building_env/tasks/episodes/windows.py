"""Every window of recorded weather that a split may draw, as signals whose last axis runs over the windows."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from building_env.arrays import Floats, Ints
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
from building_env.weather.sources import as_weather

WARM_UP_DAYS = 5
OUT_OF_REACH = 2.0  # K outside the band on average over an episode, past which the equipment does not fit the season
Records = tuple[str | Weather, ...]
Ranges = tuple[tuple[float, float], ...]


class OutOfReachWarning(UserWarning):
    """Some episodes are uncomfortable whatever the controller does."""


@lru_cache(maxsize=16)
def weather_windows(
    records: Records,
    test_only: Records,
    warm_up: bool,
    scenario: Scenario,
    prices: Prices | None = None,
    ranges: Ranges = (),
) -> Signals:
    """With `prices`, which must have dates, the windows hold those too.

    With `ranges`, only the windows whose mean temperature lies in one are kept, unless the calendar leaves no such.
    """
    clock = scenario.clock
    planes = scenario.network.sun_planes
    steps = np.arange(-WARM_UP_DAYS * clock.steps_per_day, len(clock.span))
    hours = np.arange(-WARM_UP_DAYS * 24, clock.hour[-1] + 1)
    days = np.arange(clock.hour[-1] // 24 + 1)
    parts = []
    further = []
    for index, source, first, pairing in _starts(records, test_only, clock, scenario.split, prices):
        further.append(prices_under(source, prices, pairing, clock, first) if prices and pairing else {})
        if prices and pairing and prices.dated:
            warn_of_weekdays(printable(prices.name), pairing.weekday, clock, first)
        elif clock.days % 7 == 0:
            warn_of_weekdays(printable(source.name), own_weekdays(source), clock, first)
        hourly = np.array([plane.hourly(source) for plane in planes]).reshape(len(planes), 24 * source.days)
        by_step = source.step_temperature(clock.step_hours)
        dates = source.dates.take(days[:, None] + first, mode="wrap")
        day_of_year = (dates - dates.astype("datetime64[Y]")).astype(np.int64)
        ahead = hours[hours >= 0]
        leakage = scenario.network.hourly_leakage(source).take(ahead[:, None] + first * 24, axis=1, mode="wrap")
        dated = scenario.model.dated_signals(leakage, day_of_year[ahead // 24], ahead[:, None] % 168)
        further[-1] |= {name: each.swapaxes(0, 1).astype(np.float32) for name, each in dated.items()}
        parts.append(
            (
                by_step.take(steps[:, None] + first * clock.steps_per_day, mode="wrap")[:, None],
                hourly.take(hours[:, None] + first * 24, axis=1, mode="wrap").swapaxes(0, 1),
                dates.astype(np.int64)[:, None],
                day_of_year[:, None] + 1,
                months_of(source)[first],
                source.first_day + first,
                np.full(len(first), index),
                np.full(len(first), source.design_temperatures[0]),
            )
        )
    joined = [np.concatenate(each, -1) for each in zip(*parts, strict=True)]
    mean = joined[0][steps >= 0][: clock.steps, 0].astype(np.float32).mean(axis=0, dtype=np.float64)
    fits = np.any([(low <= mean) & (mean <= high) for low, high in ranges], axis=0)
    kept = np.flatnonzero(fits if fits.any() and not clock.start else np.ones(len(mean)))
    outdoor, sun, date, day_of_year, month, day, record, design = (each.take(kept, -1) for each in joined)
    windows = {
        "outdoor": Signal(outdoor[steps >= 0].astype(np.float32), clock.span),
        "sun": Signal(sun[hours >= 0].astype(np.float32, order="C"), clock.hour),
        "date": Signal(date, clock.hour // 24),  # in days from 1970
        "day_of_year": Signal(day_of_year, clock.hour // 24),
        "day": Signal.constant(day[None], clock),
        "record": Signal.constant(record[None], clock),
        "unseen": Signal.constant(record[None] >= len(records), clock),  # of a kind that training never draws
        "design_temperature": Signal.constant(design[None], clock),
    }
    for name in further[0]:
        windows[name] = Signal(np.concatenate([each[name] for each in further], -1).take(kept, -1), clock.hour)
    network = scenario.network
    low, high = network.comfort_band.T
    state = np.tile(network.comfort_band.mean(axis=1)[network.room_of_node], (len(day), 1))
    if warm_up:
        gains = _gains(scenario, outdoor[steps < 0], sun[hours < 0].repeat(clock.steps_per_hour, axis=0), month)
        for state in hold_within(scenario.model, low, high, state, gains, clock.step_seconds):  # noqa: B007, B020
            pass
        windows["start"] = Signal.constant(np.round(state.T, 3), clock)
    hourly_outdoor = outdoor[steps >= 0][: clock.steps : clock.steps_per_hour]
    _warn_if_out_of_reach(scenario, state, hourly_outdoor, sun[hours >= 0], month)
    return windows


def _starts(
    records: Records, test_only: Records, clock: Clock, split: str, prices: Prices | None
) -> list[tuple[int, Weather, Ints, Pairing | None]]:
    """Each record that serves the split, after its place among all records and with its episodes' first days."""
    testing = split == "test"
    found = []
    shared = []
    for index, source in enumerate(map(as_weather, records + (test_only if testing else ()))):
        pairing = pair(source, prices, clock.days) if prices else None
        starts = split_starts(source, replace(clock, start=None), pairing)
        trained_on = index < len(records)
        first = starts.test if testing else starts.train
        overlaps = starts.shared and not test_only
        if clock.start:
            first = chosen_starts(source, clock)
            held_out = np.isin(days_of(source, clock, first), days_of(source, clock, starts.test))
            overlaps = trained_on and (starts.shared or not (held_out == testing).all())
        elif starts.shared and testing and trained_on and test_only:
            continue  # the records that training never sees are all that is left
        found.append((index, source, first, pairing))
        shared += [printable(source.name)] * overlaps
    if shared:
        if clock.start:
            cause = f'the {split} episode at start="{clock.start}" covers days of the other split'
        else:
            cause = f"there are too few days to hold out an episode of {clock.days}"
        advice = "A test score on these days is not one on unseen weather."
        message = f"Training and test episodes overlap in {', '.join(shared)}: {cause}. {advice}"
        warnings.warn(message, SharedDaysWarning, stacklevel=1)
    return found


def _gains(scenario: Scenario, outdoor: Floats, sun: Floats, month: Ints) -> Iterator[Floats]:
    """For each step, window by node, with people and appliances at their weekly means."""
    model = scenario.model
    count = outdoor.shape[2]
    weekly = {"occupied": scenario.network.weekly("occupancy"), "schedule": model.weekly_schedule}
    means = {name: np.tile(week.mean(axis=0), (count, 1)) for name, week in weekly.items()}
    means["boundary"] = scenario.network.boundary_temperature[month - 1]
    return (model.heat_gains({**means, "outdoor": one.T, "sun": other.T}) for one, other in zip(outdoor, sun))  # noqa: B905


def _warn_if_out_of_reach(scenario: Scenario, start: Floats, outdoor: Floats, sun: Floats, month: Ints) -> None:
    """The cost of a room that cannot cool in a hot week, or heat in a cold one, swamps what a controller changes."""
    network = scenario.network
    actuator = scenario.model.actuator
    heats = actuator.high > 0
    cools = actuator.equipped if actuator.control != "power" else actuator.low < 0
    if (heats & cools)[network.comfort_counts].all():
        return
    low, high = network.comfort_band.T
    limits = np.where(heats, low, -np.inf), np.where(cools, high, np.inf)
    excess = np.zeros((len(start), network.rooms))
    for state in hold_within(scenario.model, *limits, start, _gains(scenario, outdoor, sun, month), 3600.0):
        air = state[:, : network.rooms]
        excess += (air - air.clip(low, high)) * network.comfort_counts / len(outdoor)
    if (spoilt := np.abs(excess).max(axis=1) > OUT_OF_REACH).any():
        window, room = np.unravel_index(np.abs(excess).argmax(), excess.shape)
        lacks, side = ("cooling", "above") if excess[window, room] > 0 else ("heating", "below")
        fitting = np.setdiff1d(month, month[spoilt]).tolist()
        warnings.warn(
            f"{network.node_names[room]!r} has no {lacks}. In {spoilt.sum()} of {len(spoilt)} {scenario.split} "
            f"episodes no controller can keep the rooms comfortable (at worst, {abs(excess[window, room]):.0f} K "
            f"{side} the band on average), and that unavoidable cost makes every regret look small. "
            "Choose the season with months=" + (f"{fitting}." if fitting else ", or add equipment."),
            OutOfReachWarning,
            stacklevel=1,
        )
