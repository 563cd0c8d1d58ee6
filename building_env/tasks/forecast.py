"""What a controller can tell about the coming steps from an observation and the task's nominal description."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Bools, Floats, Ints, Singles
from building_env.tasks.definition import Task
from building_env.tasks.episodes import Routine
from building_env.tasks.episodes.people import ROUTINE_CHANNELS
from building_env.tasks.episodes.setpoints import period_of_step
from building_env.weather.prices import WEEK_HOURS

_FORECAST_SIGNALS = ("outdoor", "sun", "price", "limit")


class Reading(NamedTuple):
    """A batch of observations in physical units.

    Attributes:
        values: All of the entries, batch by entry.
        step: The number of steps that each episode has taken.
        temperature: The measured air temperatures in °C, batch by room.
        occupied: 1 where someone is in, batch by room. It is None if the task has no people.
        granted: The share of the last step's requests that a power limit let through.
    """

    values: Floats
    step: Ints
    temperature: Floats
    occupied: Floats | None
    granted: Floats | float


class _ObservedForecast(NamedTuple):
    """Where the observation holds a signal's forecast, and how that is spread over the horizon."""

    entries: Ints  # lead by channel
    weights: Floats  # step of the hour by step ahead by lead


class Forecaster:
    """Forecasts run batch by step ahead by channel.

    Between the leads that are observed they are interpolated, and from the last lead to the end of the coming 24 hours
    they are held. With `repeat_day`, every later day repeats the weather and the market's prices of those 24 hours.
    Without it they are held on.
    """

    def __init__(self, task: Task, horizon: int, repeat_day: bool = True) -> None:
        self._task = task
        self._layout = task.layout
        self.horizon = horizon
        self.repeat_day = repeat_day
        self._ahead = np.arange(horizon)
        generator = task.generator
        slices = task.layout.slices

        # The observation holds the error, and then the change of the set-point to each lead.
        leads = np.array([0, *task.sensors.setpoint_lead_steps])
        first = slices["error"].start
        self._setpoint_entries = slice(first, first + len(leads) * task.network.rooms)
        self._setpoint_sums = np.eye(len(leads))  # for each lead, a row that adds its change to the error
        self._setpoint_sums[:, 0] = 1.0
        self._lead = _setpoint_leads(task, leads, self._ahead[: leads[-1] + 1])
        self._held = self._ahead.clip(max=leads[-1])  # past the furthest lead, its set-point is held

        self._forecasts = {}
        for signal in _FORECAST_SIGNALS:
            forecast = _observed_forecast(task, signal, self._ahead, repeat_day)
            if forecast is not None:
                self._forecasts[signal] = forecast

        names = task.model.channels.get("boundary", [])
        self._seen_boundaries = [(channel, slices[name].start) for channel, name in enumerate(names) if name in slices]
        self._lowest_price = min(generator.price_levels.lowest, 0) if generator.price_levels else 0
        if generator.occupancy:
            habits = generator.occupancy.habits(task.scenario)
            self._present = habits.present
            self._memory = habits.stay - habits.arrive  # the share of a departure from habit that outlasts a step

    def read(self, observation: Singles) -> Reading:
        """Decode a batch of observations."""
        values = self._layout.physical(observation)
        slices = self._layout.slices
        clock = self._task.clock
        elapsed_hours = values[:, slices["elapsed"].start]
        step = (elapsed_hours * clock.steps_per_hour + 0.5).astype(np.int64) % (clock.steps + 1)
        occupied = values[:, slices["occupied"]].round() if "occupied" in slices else None
        granted = values[:, slices["granted"]] if "granted" in slices else 1.0
        return Reading(values, step, values[:, slices["temperature"]], occupied, granted)

    def signals(self, seen: Reading) -> dict[str, Floats]:
        """The forecast of every signal that the model takes. A weekly tariff and the schedules are known."""
        model = self._task.model
        per_hour = self._task.clock.steps_per_hour

        signals = {"setpoint": self.setpoints(seen)}
        for name, (entries, weights) in self._forecasts.items():
            signals[name] = weights[seen.step % per_hour] @ seen.values[:, entries]
        if model.power_limit:  # from kW to a share, which is the connection's where no event is known
            entry = self._layout.slices.get("connection")
            connection = seen.values[:, None, entry] if entry else model.power_limit
            signals["limit"] = np.where(signals["limit"] > 0, signals["limit"], connection) / model.power_limit
        if "boundary" in model.channels:
            signals["boundary"] = self._boundaries(seen)
        if seen.occupied is not None:
            signals["occupied"] = self.occupancy(seen)
        if self._task.generator.draws_plans:
            signals["heated"] = seen.values[:, None, self._layout.slices["heated"]].round()
            signals["occupied"] *= signals["heated"]

        tariff = self._task.generator.tariff
        if tariff is not None or "schedule" in model.channels:
            hour_of_week = (seen.step[:, None] + self._ahead) // per_hour % WEEK_HOURS
            signals["schedule"] = model.weekly_schedule[hour_of_week]
        if "price" in signals:
            if tariff is None:
                signals["price"] = signals["price"].clip(self._lowest_price)
            else:
                signals["price"] = tariff[hour_of_week, None]
        return signals

    def setpoints(self, seen: Reading) -> Floats:
        """Each room's set-point in °C."""
        changes = seen.values[:, self._setpoint_entries].reshape(len(seen.step), -1, self._layout.rooms)
        lead = self._lead[seen.step][:, self._held]
        return np.asarray(self._setpoint_sums[lead] @ changes + seen.temperature[:, None])

    def habit(self, seen: Reading) -> Floats:
        """The usual chance that each room is occupied."""
        steps = seen.step[:, None] + self._ahead
        people = self._task.generator.occupancy
        if isinstance(people, Routine):
            first = self._layout.slices["morning_shift"].start
            routine = seen.values[:, first : first + ROUTINE_CHANNELS]
            return people.programme(self._task.scenario, routine, steps)
        return np.asarray(self._present.take(steps, axis=0, mode="clip"))

    def occupancy(self, seen: Reading) -> Floats:
        """The chance that each room is occupied, given whether it is now. After the episode's end, none is."""
        assert seen.occupied is not None
        steps = seen.step[:, None] + self._ahead
        habit = self.habit(seen)

        # The present departure from habit fades by a factor in each step.
        factors = self._memory.take(steps, axis=0, mode="clip")
        factors[:, 0] = seen.occupied - habit[:, 0]
        chance = (habit + factors.cumprod(axis=1)).clip(0, 1)
        return np.asarray(chance * self.in_episode(seen)[..., None])

    def in_episode(self, seen: Reading) -> Bools:
        """Whether each coming step counts. Someone who asks after the episode's last step goes on, so then all do."""
        steps = self._task.clock.steps
        return np.asarray((seen.step[:, None] + self._ahead < steps) | (seen.step[:, None] == steps))

    def _boundaries(self, seen: Reading) -> Floats:
        """The °C beyond each boundary. Those that change with the month keep their observed values."""
        january = self._task.network.boundary_temperature[0]
        temperatures = np.tile(january, (len(seen.step), self.horizon, 1))
        for channel, entry in self._seen_boundaries:
            temperatures[..., channel] = seen.values[:, entry, None]
        return temperatures


class ForecastMemory:
    """Blends each forecast of the weather with the earlier ones for the same times, whose errors differ.

    Args:
        task: The task.
        share: The share of the last step's blend in this one. With 0, forecasts pass unchanged.
    """

    def __init__(self, task: Task, share: float) -> None:
        self._steps_per_hour = task.clock.steps_per_hour
        self._share = share
        self._expected: dict[str, Floats] = {}

    def averaged(self, signals: dict[str, Floats], seen: Reading, starting: Bools) -> dict[str, Floats]:
        """Take in a step's `Forecaster.signals`. What is measured, and not forecast, stays as it is."""
        if not self._share:
            return signals
        ahead = np.arange(signals["outdoor"].shape[1])
        in_later_hour = seen.step[:, None] % self._steps_per_hour + ahead >= self._steps_per_hour
        for name, is_forecast in (("outdoor", ahead > 0), ("sun", in_later_hour)):
            if name in self._expected:
                latest = signals[name]
                earlier = np.concatenate([self._expected[name][:, 1:], latest[:, -1:]], axis=1)
                share = self._share * is_forecast * ~starting[:, None]
                self._expected[name] = latest + share[..., None] * (earlier - latest)
            elif name in signals:
                self._expected[name] = signals[name]
        return signals | self._expected


def _setpoint_leads(task: Task, leads: Ints, ahead: Ints) -> Ints:
    """Which of the observed leads gives the set-point, step by step ahead.

    Set-points switch at known hours, so a step's set-point is that of any observed lead in the same period.
    """
    period = period_of_step(task.clock).astype(np.int8)
    steps = np.arange(task.clock.steps + 1)[:, None]
    following = np.searchsorted(leads, ahead)
    same_period = period.take(steps + ahead, mode="clip") == period[steps + leads[following]]
    return np.where(same_period, following, following - 1)


def _observed_forecast(task: Task, signal: str, ahead: Ints, repeat_day: bool) -> _ObservedForecast | None:
    """How to read a signal's values so many steps ahead from an observation, or None if that does not hold it."""
    clock = task.clock
    features = [feature for feature in task.layout.features if feature.reads and feature.reads[0].signal == signal]
    if not features:
        return None
    lead_hours = np.unique([feature.reads[0].lead for feature in features]) // clock.steps_per_hour
    entries = np.array([task.layout.slices[feature.name].start for feature in features])

    # The outdoor temperature changes with every step, and the other signals on the hour.
    if signal == "outdoor":
        hours_ahead = np.broadcast_to(ahead * clock.step_hours, (clock.steps_per_hour, len(ahead)))
    else:
        step_of_hour = np.arange(clock.steps_per_hour)[:, None]
        hours_ahead = (step_of_hour + ahead) // clock.steps_per_hour
    hours_read = _within_a_day(hours_ahead) if repeat_day else hours_ahead
    weights = np.stack([_interpolation(hours, lead_hours) for hours in hours_read])
    if signal == "limit":  # past the notice, no event is known
        weights[hours_ahead > lead_hours[-1]] = 0.0
    return _ObservedForecast(entries.reshape(-1, len(lead_hours)).T, weights)


def _within_a_day(hours_ahead: NDArray[Any]) -> Floats:
    """The same times of day within the coming 24 hours, whose forecast stands for every later day."""
    whole_days = (np.ceil(hours_ahead / 24) - 1).clip(min=0)
    return np.asarray(hours_ahead - 24 * whole_days)


def _interpolation(wanted: NDArray[Any], given: Ints) -> Floats:
    """The matrix that takes values at the given times to the wanted ones, holding the last."""
    return np.array([np.interp(wanted, given, row) for row in np.eye(len(given))]).T
