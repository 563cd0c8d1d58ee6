"""What a controller can tell about the coming steps from an observation and the task's nominal description."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats, Ints, Singles
from building_env.tasks.definition import Task
from building_env.tasks.episodes.indoors import period_of_step


class Reading(NamedTuple):
    """A batch of observations in physical units."""

    values: Floats
    step: Ints
    temperature: Floats
    occupied: Floats | None


class Forecaster:
    """Each method gives an array whose first axis is the batch and whose last is the horizon."""

    def __init__(self, task: Task, horizon: int) -> None:
        self._task, self._layout, self.horizon = task, task.layout, horizon
        clock, generator, slices = task.clock, task.generator, task.layout.slices
        steps = np.arange(clock.steps + 1)[:, None]
        self._ahead = steps + np.arange(horizon)

        # Set-points switch at known hours, so a step's set-point is that of any observed lead in the same period.
        leads = np.array([0, *task.sensors.setpoint_lead_steps])
        period = period_of_step(clock)
        following = np.searchsorted(leads, np.arange(horizon)).clip(max=len(leads) - 1)
        unchanged = period[self._ahead] == period[steps + leads[following]]
        lead = np.where(unchanged | (np.arange(horizon) > leads[-1]), following, following - 1)
        entry = np.arange(len(leads))[:, None]  # the error, and then the change to each lead
        self._setpoint_sums = 1.0 * ((entry == 0) | (entry == lead[:, None]))
        self._setpoint_entries = slice(slices["error"].start, slices["error"].start + len(leads) * task.network.rooms)

        hours = np.array([0, *task.sensors.forecast_lead_hours])
        self._forecast_count = len(hours)
        self._smooth = _interpolation(np.arange(horizon) * clock.step_hours, hours)
        hours_ahead = self._ahead[: clock.steps_per_hour] // clock.steps_per_hour
        self._hourly = np.stack([_interpolation(each, hours) for each in hours_ahead])
        self._sun = [entries.start for name, entries in slices.items() if name.startswith("sun_")]
        if generator.occupancy:
            present, arrive, stay = generator.occupancy.habits(task.scenario)
            self._present, self._memory = present, stay - arrive

    def read(self, observation: Singles) -> Reading:
        values, slices, clock = self._layout.physical(observation), self._layout.slices, self._task.clock
        step = (values[:, slices["elapsed"].start] * clock.steps_per_hour + 0.5).astype(np.int64) % (clock.steps + 1)
        occupied = values[:, slices["occupied"]].round() if "occupied" in slices else None
        return Reading(values, step, values[:, slices["temperature"]], occupied)

    def setpoints(self, seen: Reading) -> Floats:
        """Past the furthest lead that is observed, its set-point is held."""
        changes = seen.values[:, self._setpoint_entries].reshape(len(seen.step), -1, self._layout.rooms)
        return np.asarray(changes.swapaxes(1, 2) @ self._setpoint_sums[seen.step] + seen.temperature[..., None])

    def habit(self, step: Ints) -> Floats:
        return np.asarray(self._present[self._ahead[step]].swapaxes(1, 2))

    def occupancy(self, seen: Reading) -> Floats | None:
        """The chance that each room is occupied, given whether it is now. After the episode's end, none is."""
        if seen.occupied is None:
            return None
        habit, memory = self.habit(seen.step), self._memory[self._ahead[seen.step]].swapaxes(1, 2)
        memory[..., 0] = seen.occupied - habit[..., 0]
        running = self._ahead[seen.step, None] < self._task.clock.steps
        return np.asarray((habit + memory.cumprod(axis=-1)).clip(0, 1) * running)

    def outdoor(self, seen: Reading) -> Floats:
        return self._forecast(seen, "outdoor+0h") @ self._smooth

    def sun(self, seen: Reading) -> Floats | None:
        if not self._sun:
            return None
        at_leads = seen.values[:, self._sun].reshape(len(seen.step), -1, self._forecast_count)
        return at_leads @ self._hourly[seen.step % len(self._hourly)]

    def price(self, seen: Reading) -> Floats | float:
        """A weekly tariff is part of the task's description; a series is known only by its forecast."""
        prices = self._task.generator.prices
        if prices is None:
            return 1.0
        if prices.weekly:
            return prices.hourly_price[self.hour_of_week(seen.step)]
        return (self._forecast(seen, "price+0h")[:, None] @ self._hourly[seen.step % len(self._hourly)])[:, 0].clip(0)

    def hour_of_week(self, step: Ints) -> Ints:
        return self._ahead[step] // self._task.clock.steps_per_hour % 168

    def _forecast(self, seen: Reading, first: str) -> Floats:
        start = self._layout.slices[first].start
        return seen.values[:, start : start + self._forecast_count]


def _interpolation(wanted: NDArray[Any], given: Ints) -> Floats:
    """The matrix that takes values at the given times to the wanted ones, holding the last."""
    return np.array([np.interp(wanted, given, row) for row in np.eye(len(given))])
