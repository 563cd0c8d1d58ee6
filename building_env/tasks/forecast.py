"""What a controller can tell about the coming steps from an observation and the task's nominal description."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats, Ints, Singles
from building_env.tasks.definition import Task
from building_env.tasks.episodes import Routine
from building_env.tasks.episodes.setpoints import period_of_step


class Reading(NamedTuple):
    """A batch of observations in physical units."""

    values: Floats
    step: Ints
    temperature: Floats
    occupied: Floats | None
    granted: Floats | float  # the share of the last step's requests that a power limit let through


class Forecaster:
    """Forecasts run batch by step ahead by channel. Between the leads that are observed they are interpolated."""

    def __init__(self, task: Task, horizon: int) -> None:
        self._task = task
        self._layout = task.layout
        self.horizon = horizon
        clock = task.clock
        generator = task.generator
        slices = task.layout.slices
        self._ahead = ahead = np.arange(horizon)

        # Set-points switch at known hours, so a step's set-point is that of any observed lead in the same period.
        leads = np.array([0, *task.sensors.setpoint_lead_steps])
        period = period_of_step(clock).astype(np.int8)
        steps = np.arange(clock.steps + 1)[:, None]
        following = np.searchsorted(leads, ahead[: leads[-1] + 1])
        unchanged = period.take(steps + ahead[: leads[-1] + 1], mode="clip") == period[steps + leads[following]]
        self._lead = np.where(unchanged, following, following - 1)  # past the furthest lead, its set-point is held
        self._held = ahead.clip(max=leads[-1])
        entry = np.arange(len(leads))  # the error, and then the change to each lead
        self._setpoint_sums = 1.0 * ((entry == 0) | (entry == entry[:, None]))
        self._setpoint_entries = slice(slices["error"].start, slices["error"].start + len(leads) * task.network.rooms)

        # For each signal that is forecast: its entries, lead by channel, and for each step of an hour their weights
        self._forecasts = {}
        for signal in ("outdoor", "sun", "price", "limit"):
            if features := [each for each in task.layout.features if each.reads and each.reads[0].signal == signal]:
                hours = np.unique([each.reads[0].lead for each in features]) // clock.steps_per_hour
                wanted = (np.arange(clock.steps_per_hour)[:, None] + ahead) // clock.steps_per_hour
                wanted = np.broadcast_to(ahead * clock.step_hours, wanted.shape) if signal == "outdoor" else wanted
                weights = np.stack([_interpolation(each, hours) for each in wanted])
                if signal == "limit":  # past the notice, no event is known
                    weights *= (wanted <= hours[-1])[..., None]
                entries = np.array([slices[each.name].start for each in features]).reshape(-1, len(hours)).T
                self._forecasts[signal] = entries, weights
        names = task.model.channels.get("boundary", [])
        self._seen_boundaries = [(channel, slices[name].start) for channel, name in enumerate(names) if name in slices]
        self._lowest_price = min(generator.price_levels.lowest, 0) if generator.price_levels else 0
        if generator.occupancy:
            present, arrive, stay = generator.occupancy.habits(task.scenario)
            self._present = present
            self._memory = stay - arrive

    def read(self, observation: Singles) -> Reading:
        values = self._layout.physical(observation)
        slices = self._layout.slices
        clock = self._task.clock
        step = (values[:, slices["elapsed"].start] * clock.steps_per_hour + 0.5).astype(np.int64) % (clock.steps + 1)
        occupied = values[:, slices["occupied"]].round() if "occupied" in slices else None
        granted = values[:, slices["granted"]] if "granted" in slices else 1.0
        return Reading(values, step, values[:, slices["temperature"]], occupied, granted)

    def signals(self, seen: Reading) -> dict[str, Floats]:
        """The forecast of every signal that the model takes. A weekly tariff and the schedules are known."""
        model = self._task.model
        prices = self._task.generator.prices
        per_hour = self._task.clock.steps_per_hour
        signals = {"setpoint": self.setpoints(seen)}
        for name, (entries, weights) in self._forecasts.items():
            signals[name] = weights[seen.step % per_hour] @ seen.values[:, entries]
        if model.power_limit:
            signals["limit"] = np.where(signals["limit"] > 0, signals["limit"] / model.power_limit, 1.0)
        if "boundary" in model.channels:
            signals["boundary"] = np.tile(model.network.boundary_temperature[0], (len(seen.step), self.horizon, 1))
            for channel, entry in self._seen_boundaries:
                signals["boundary"][..., channel] = seen.values[:, entry, None]
        if seen.occupied is not None:
            signals["occupied"] = self.occupancy(seen)
        tariff = prices.hourly_price if prices and prices.weekly else None
        if tariff is not None or "schedule" in model.channels:
            hour_of_week = (seen.step[:, None] + self._ahead) // per_hour % 168
            signals["schedule"] = model.weekly_schedule[hour_of_week]
        if "price" in signals:
            signals["price"] = (
                signals["price"].clip(self._lowest_price) if tariff is None else tariff[hour_of_week, None]
            )
        return signals

    def setpoints(self, seen: Reading) -> Floats:
        changes = seen.values[:, self._setpoint_entries].reshape(len(seen.step), -1, self._layout.rooms)
        sums = self._setpoint_sums[self._lead[seen.step][:, self._held]]
        return np.asarray(sums @ changes + seen.temperature[:, None])

    def habit(self, seen: Reading) -> Floats:
        """The usual chance that each room is occupied."""
        steps = seen.step[:, None] + self._ahead
        people = self._task.generator.occupancy
        if isinstance(people, Routine):
            first = self._layout.slices["morning_shift"].start
            return people.programme(self._task.scenario, seen.values[:, first : first + 3], steps)
        return np.asarray(self._present.take(steps, axis=0, mode="clip"))

    def occupancy(self, seen: Reading) -> Floats:
        """The chance that each room is occupied, given whether it is now. After the episode's end, none is."""
        steps = seen.step[:, None] + self._ahead
        habit = self.habit(seen)
        assert seen.occupied is not None
        memory = self._memory.take(steps, axis=0, mode="clip")
        memory[:, 0] = seen.occupied - habit[:, 0]
        return np.asarray((habit + memory.cumprod(axis=1)).clip(0, 1) * (steps < self._task.clock.steps)[..., None])


def _interpolation(wanted: NDArray[Any], given: Ints) -> Floats:
    """The matrix that takes values at the given times to the wanted ones, holding the last."""
    return np.array([np.interp(wanted, given, row) for row in np.eye(len(given))]).T
