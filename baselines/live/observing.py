"""A task's observation, from readings in place of a simulator."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from building_env.arrays import Floats, Singles
from building_env.baselines.live.forecasts import HOURS, ForecastTable
from building_env.baselines.live.readings import ReadingError
from building_env.functional.observer import TEMPERATURE, Observer
from building_env.tasks.definition import Task
from building_env.tasks.episodes import BandCentres, DayAheadPrices, Routine
from building_env.tasks.episodes.draws import Draws
from building_env.weather.sky import Site

_DAYS = 15  # the present always lies in the first week, so no plan of up to a week meets the end
_HOTTER_OUTDOORS = 8.0  # K by which no day's mean lies above the warmest room of a home that cannot cool


def endless(task: Task) -> Task:
    """The task as a controller must take it outside the simulator: with no end, and with prices as they come."""
    generator = task.generator
    if task.control != "power" or not isinstance(generator.setpoints, BandCentres) or not generator.occupancy:
        raise ValueError(f"{task.id} does not heat rooms by power within comfort bands. Use Homes-v1, say.")
    if isinstance(generator.occupancy, Routine):
        generator = replace(generator, occupancy=replace(generator.occupancy, random=False))
    if generator.price_levels:
        generator = replace(generator, prices=None, retail=None, market=DayAheadPrices(generator.price_levels))
    return replace(task, generator=generator, clock=task.clock.changed(steps=_DAYS * task.clock.steps_per_day))


class LiveObserver:
    """Writes readings into the signals of one week, from which the task's own rules make the observation.

    Args:
        task: What `endless` gives.
        site: Where the home is, if that is known.
        usual_price: The usual price of a kWh in the forecasts' currency. By default it is the task's.
    """

    def __init__(self, task: Task, site: Site | None, usual_price: float | None) -> None:
        self._task = task
        self._site = site
        levels = task.generator.price_levels
        self._usual_price = usual_price or (levels.mean_size if levels else 1.0)
        self._exchange_rate = levels.mean_size / self._usual_price if levels else 1.0

        rooms = task.network.rooms
        self._always = {
            "setpoint": task.network.comfort_band.mean(axis=1),
            "granted": np.ones(1),
            "connection": np.ones(1),
        }
        people = task.generator.occupancy
        assert people
        self._programme = {"occupied": people.habits(task.scenario).present.round()}
        if isinstance(people, Routine):
            drawn = people.draw(task.scenario, Draws(np.zeros(1, np.uint64)))
            self._programme = {name: values[knots, :, 0] for name, (values, knots) in drawn.items()}

        channels = dict.fromkeys([TEMPERATURE, "action"], rooms) | dict.fromkeys(["outdoor", "price", "limit"], 1)
        channels |= {"sun": len(task.network.sun_planes), "boundary": len(task.network.building.boundaries)}
        channels |= {name: values.shape[-1] for name, values in (self._always | self._programme).items()}
        self._observer = Observer(task.layout, channels, task.clock.steps)

    def observe(
        self, start: pd.Timestamp, air: Floats, forecast: object, action: Singles, occupied: Mapping[int, bool]
    ) -> Singles:
        """The observation of the step that starts then. `occupied` overrules the programme for some rooms."""
        clock = self._task.clock
        minute_of_week = (start.weekday() * 24 + start.hour) * 60 + start.minute
        step = minute_of_week // clock.step_minutes
        present = {
            TEMPERATURE: air,
            "action": action,
            "boundary": self._task.network.boundary_temperature[start.month - 1],
        }
        signals = {name: values[None] for name, values in (self._always | present).items()}
        signals |= {name: values.copy() for name, values in self._programme.items()}
        for room, is_in in occupied.items():
            signals["occupied"][step, room] = is_in

        for name, coming in self._forecasts(start, forecast, air).items():
            signals[name] = np.pad(coming, ((step, 0), (0, 0)))
        batch = {name: values[None].astype(np.float32).astype(np.float64) for name, values in signals.items()}
        return np.asarray(self._observer.observe(batch, np.array([step]))[0], np.float32)

    def _forecasts(self, start: pd.Timestamp, forecast: object, air: Floats) -> dict[str, Floats]:
        """The signals that the table gives, from this step to the same one tomorrow, step by channel."""
        task = self._task
        clock = task.clock
        table = ForecastTable(forecast, start - pd.Timedelta(minutes=start.minute))
        hours = start.minute / 60 + np.arange(clock.steps_per_day + 1) * clock.step_hours
        hour = (hours + 1e-9).astype(np.int64)

        outdoor = table.outdoor(hours + clock.step_hours / 2)
        if outdoor.mean() > air.max() + _HOTTER_OUTDOORS and not task.actuator.low.any():
            raise ReadingError(
                f"The forecast's temperature averages {outdoor.mean():.0f}, though the warmest room has "
                f"{air.max():.0f} °C. It looks like °F: give °C."
            )
        signals = {"outdoor": outdoor[:, None]}
        if "sun" in self._observer.reads:
            by_hour = table.outdoor(np.linspace(0.5, HOURS - 0.5, HOURS))
            signals["sun"] = table.sun(task.network.sun_planes, self._site, by_hour)[hour]
        if "price" in self._observer.reads:
            signals["price"] = self._exchange_rate * table.prices(self._usual_price)[hour, None]
        if task.model.power_limit:
            limit_kw = (
                table.hourly("power_limit_kw") if "power_limit_kw" in table else np.full(HOURS, task.model.power_limit)
            )
            signals["limit"] = limit_kw[hour, None] / task.model.power_limit
        return signals
