"""The task options: each is a function from a task and a value to a changed task."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from building_env.errors import unknown_name
from building_env.model.actuator import CONTROLS
from building_env.model.building import MAX_ROOMS, Building
from building_env.model.building_file import read_building
from building_env.model.cost import KWH_WEIGHT, PAPER_EFFORT_WEIGHT, REWARDS
from building_env.tasks.clock import checked_start
from building_env.tasks.definition import SIMULATORS, Task
from building_env.tasks.episodes import PowerLimit, RecordedWeather
from building_env.tasks.episodes.draws import SPLITS
from building_env.validation import amount, choice, whole_number
from building_env.weather.keywords import KEYWORDS, read_files
from building_env.weather.sources import as_prices, as_weather

UNCERTAINTIES = ("occupancy", "openings", "parameters", "sensors", "forecasts")


def _with_generator(task: Task, **changes: Any) -> Task:
    return replace(task, generator=replace(task.generator, **changes))


def _with_cost(task: Task, **changes: Any) -> Task:
    return replace(task, cost=replace(task.cost, **changes))


def _control(task: Task, value: Any) -> Task:
    if choice("control", value, CONTROLS) != "power" and task.generator.homes:
        raise ValueError(f'The homes of {task.id} have heaters and no supply air, so it needs control="power".')
    return replace(task, control=value)


def _reward(task: Task, value: Any) -> Task:
    reward = choice("reward", value, REWARDS)
    weight = task.cost.energy_weight
    if (reward == "paper") != (task.cost.reward == "paper"):  # the energy term changes its unit
        weight = PAPER_EFFORT_WEIGHT if reward == "paper" else KWH_WEIGHT
    return _with_cost(task, reward=reward, energy_weight=weight)


def _building(task: Task, value: Any) -> Task:
    if not isinstance(value, Building | str | os.PathLike):
        raise ValueError(f"building must be the path of a building file, not {type(value).__name__}.")
    if task.generator.homes:
        raise ValueError(f"{task.id} draws its own homes. For a building of yours, use SixRoomHouse-v0.")
    return replace(task, building=value if isinstance(value, Building) else read_building(value))


def _rooms(task: Task, value: Any) -> Task:
    if task.resize is None:
        raise ValueError(f"{task.id} has a fixed number of rooms. Use Tower-v0 with rooms=, or give building=.")
    return replace(task, building=task.resize(whole_number("rooms", value, 2, MAX_ROOMS)))


def _weather(task: Task, value: Any) -> Task:
    return _with_generator(task, outdoors=RecordedWeather((as_weather(value),), warm_up=task.generator.start is None))


def _power_limit(task: Task, value: Any) -> Task:
    if not amount("power_limit", value) >= 1e-6:
        raise ValueError(f"power_limit must be above 0 kW, not {value!r}.")
    if task.control != "power":
        raise ValueError(f'power_limit needs control="power", but the control is "{task.control}".')
    return _with_generator(task, limit=replace(task.generator.limit or PowerLimit(0.0), kw=float(value)))


def _days(task: Task, value: Any) -> Task:
    return replace(task, clock=task.clock.changed(steps=whole_number("days", value, 1, 366) * task.clock.steps_per_day))


def _step_minutes(task: Task, value: Any) -> Task:
    minutes = whole_number("step_minutes", value, 1)
    length = task.clock.steps * task.clock.step_minutes
    return replace(task, clock=task.clock.changed(step_minutes=minutes, steps=-(-length // minutes)))


def _months(task: Task, value: Any) -> Task:
    if not (months := {whole_number("Each of months", each, 1, 12) for each in _listed(value)}):
        raise ValueError("months must hold at least one month, as [12, 1, 2] does.")
    return replace(task, clock=task.clock.changed(months=tuple(sorted(months))))


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _disable(task: Task, value: Any) -> Task:
    for name in [choice("source of uncertainty", each, UNCERTAINTIES) for each in _listed(value)]:
        if name == "sensors":
            task = replace(task, sensors=replace(task.sensors, noise_sigma=0.0))
        elif name == "forecasts":
            task = replace(task, sensors=replace(task.sensors, outdoor_error=None, sun_error=None))
        elif name == "parameters":
            task = _with_generator(
                task, parameters=None, homes=task.generator.homes and replace(task.generator.homes, typical=True)
            )
        elif name != "occupancy":
            task = _with_generator(task, **{name: None})
        elif task.generator.occupancy:
            task = _with_generator(task, occupancy=replace(task.generator.occupancy, random=False))
    return task


# In the order of application: a reward sets a default weight, which the weights then override.
OPTIONS: dict[str, Callable[[Task, Any], Task]] = {
    "split": lambda task, value: replace(task, split=choice("split", value, SPLITS)),
    "simulator": lambda task, value: replace(task, simulator=choice("simulator", value, SIMULATORS)),
    "control": _control,
    "reward": _reward,
    "tracking_weight": lambda task, value: _with_cost(task, tracking_weight=amount("tracking_weight", value)),
    "energy_weight": lambda task, value: _with_cost(task, energy_weight=amount("energy_weight", value)),
    "building": _building,
    "rooms": _rooms,
    **dict.fromkeys(KEYWORDS, lambda task, _: task),  # `read_files` has used them
    "weather": _weather,
    "price": lambda task, value: _with_generator(task, prices=as_prices(value), market=None),
    "power_limit": _power_limit,
    "disable": _disable,
    "step_minutes": _step_minutes,
    "days": _days,
    "months": _months,
    "start": lambda task, value: replace(task, clock=task.clock.changed(start=checked_start(value))),
}


def apply_options(task: Task, options: Mapping[str, Any]) -> Task:
    """An option that is None is left as the task has it."""
    for name in options:
        if name not in OPTIONS:
            raise unknown_name("option", name, [*OPTIONS, "render_mode", "team_reward"])
    if options.get("building") is not None and options.get("rooms") is not None:
        raise ValueError("Give building= or rooms=, not both.")
    options = {**options, **read_files(options)}
    for name, change in OPTIONS.items():
        if options.get(name) is not None:
            task = change(task, options[name])
    return task
