"""The task options: each is a function from a task and a value to a changed task."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from building_env.errors import unknown_name
from building_env.model.actuator import CONTROLS
from building_env.model.building import MAX_ROOMS, Building, HeatPump
from building_env.model.building_file import read_building
from building_env.model.cost import KWH_WEIGHT, PAPER_EFFORT_WEIGHT, REWARDS
from building_env.tasks.clock import checked_start
from building_env.tasks.definition import SIMULATORS, Task
from building_env.tasks.episodes import Dwellings, Generator, PowerLimit, RecordedWeather, Retail, SeasonalWeather
from building_env.tasks.episodes.draws import SPLITS
from building_env.tasks.episodes.dwellings import HIGHEST_HOME
from building_env.validation import amount, choice, finite_numbers, whole_number
from building_env.weather.carbon import with_carbon
from building_env.weather.keywords import KEYWORDS, read_files
from building_env.weather.sources import as_carbon, as_prices, as_weather

UNCERTAINTIES = ("occupancy", "openings", "parameters", "sensors", "forecasts")
_LOWEST_POWER_LIMIT = 1e-6  # kW
_MOST_DAYS = 366
_HIGHEST_FEES = 1_000_000  # which leaves room for any currency


def _with_generator(task: Task, **changes: Any) -> Task:
    return replace(task, generator=replace(task.generator, **changes))


def _with_cost(task: Task, **changes: Any) -> Task:
    return replace(task, cost=replace(task.cost, **changes))


def _with_clock(task: Task, **changes: Any) -> Task:
    return replace(task, clock=task.clock.changed(**changes))


def _split(task: Task, value: Any) -> Task:
    return replace(task, split=choice("split", value, SPLITS))


def _simulator(task: Task, value: Any) -> Task:
    return replace(task, simulator=choice("simulator", value, SIMULATORS))


def _control(task: Task, value: Any) -> Task:
    control = choice("control", value, CONTROLS)
    if control != "power" and task.generator.notes_action:
        raise ValueError(f'The homes of {task.id} have heaters and no supply air, so it needs control="power".')
    return replace(task, control=value)


def _reward(task: Task, value: Any) -> Task:
    reward = choice("reward", value, REWARDS)
    weight = task.cost.energy_weight
    if (reward == "paper") != (task.cost.reward == "paper"):  # the energy term changes its unit
        weight = PAPER_EFFORT_WEIGHT if reward == "paper" else KWH_WEIGHT
    return _with_cost(task, reward=reward, energy_weight=weight)


def _tracking_weight(task: Task, value: Any) -> Task:
    return _with_cost(task, tracking_weight=amount("tracking_weight", value))


def _energy_weight(task: Task, value: Any) -> Task:
    return _with_cost(task, energy_weight=amount("energy_weight", value))


def _building(task: Task, value: Any) -> Task:
    if not isinstance(value, Building | str | os.PathLike):
        raise ValueError(f"building must be the path of a building file, not {type(value).__name__}.")
    generator = task.generator
    if generator.homes and not generator.any_home:
        raise ValueError(f"{task.id} draws its own homes. For a building of yours, use Homes-v1.")
    building = value if isinstance(value, Building) else read_building(value)
    if generator.draws_plans:
        generator = _without_drawn_homes(generator, building)
    return replace(task, building=building, generator=generator)


def _without_drawn_homes(generator: Generator, building: Building) -> Generator:
    """The household keeps the building's own schedules, and the days before an episode warm it up."""
    occupancy = generator.occupancy and replace(generator.occupancy, random=False)
    can_open = any(opening.airflow for opening in building.openings)
    openings = replace(generator.openings, first=None) if generator.openings and can_open else None
    assert isinstance(generator.outdoors, RecordedWeather)
    outdoors = replace(generator.outdoors, warm_up=True)
    return replace(generator, homes=None, start=None, occupancy=occupancy, openings=openings, outdoors=outdoors)


def with_homes(generator: Generator, numbers: Iterable[Any]) -> Generator:
    """The generator that draws only these homes."""
    if not isinstance(generator.homes, Dwellings):
        raise ValueError("Only Homes-v1 has numbered homes, and not with building=.")
    checked = tuple(whole_number("A home's number", number, 0, HIGHEST_HOME) for number in numbers)
    if not checked:
        raise ValueError("homes must hold at least one number, as [3, 14, 15] does.")
    return replace(generator, homes=replace(generator.homes, numbers=checked))


def _homes(task: Task, value: Any) -> Task:
    return replace(task, generator=with_homes(task.generator, _listed(value)))


def with_all_homes(task: Task) -> Task:
    """The task without the option `homes`, which a policy that is told the task must not learn."""
    homes = task.generator.homes
    if not isinstance(homes, Dwellings) or homes.numbers is None:
        return task
    return _with_generator(task, homes=replace(homes, numbers=None))


def _rooms(task: Task, value: Any) -> Task:
    if task.resize is None:
        raise ValueError(f"{task.id} has a fixed number of rooms. Use Tower-v0 with rooms=, or give building=.")
    rooms = whole_number("rooms", value, 2, MAX_ROOMS)
    return replace(task, building=task.resize(rooms))


def _heat_pump(task: Task, value: Any) -> Task:
    if not isinstance(value, HeatPump | Mapping):
        raise ValueError(f"heat_pump must be a dict with the keys of a building file's heat_pump, not {value!r}.")
    try:
        pump = value if isinstance(value, HeatPump) else HeatPump.model_validate(dict(value))
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(["heat_pump", *map(str, fault["loc"])])
        raise ValueError(f"{place}: {fault['msg'].removeprefix('Value error, ')}.") from None
    return replace(task, building=task.building.model_copy(update={"heat_pump": pump}))


def _empty_band(task: Task, value: Any) -> Task:
    if value is False:
        return _with_cost(task, empty_band=None)
    low, high = finite_numbers("empty_band", value, (2,)).tolist()
    if not -50 <= low <= high <= 100:
        raise ValueError(f"empty_band must run from low to high, within -50 to 100 °C, not from {low:g} to {high:g}.")
    return _with_cost(task, empty_band=(low, high))


def _already_used(task: Task, value: Any) -> Task:
    """For the options that say how to read a file, which `read_files` has used."""
    return task


def _weather(task: Task, value: Any) -> Task:
    generator = task.generator
    records = (as_weather(value),)
    warm_up = generator.start is None
    if not (generator.any_home and isinstance(generator.outdoors, SeasonalWeather)):
        return _with_generator(task, outdoors=RecordedWeather(records, warm_up=warm_up))

    # Its heating season is kept as it was recorded, and drawn homes get heating that suits it.
    outdoors = SeasonalWeather(records, warm_up=warm_up, ranges=((-math.inf, generator.outdoors.ranges[-1][1]),))
    homes = generator.homes
    if isinstance(homes, Dwellings):
        homes = replace(homes, design_temperature=None)
    return _with_generator(task, outdoors=outdoors, homes=homes)


def _price(task: Task, value: Any) -> Task:
    return _with_generator(task, prices=as_prices(value), market=None, retail=None)  # as given, unless fees= follows


def _with_retail(task: Task, name: str, value: Any) -> Task:
    if task.generator.price_levels is None:
        raise ValueError(f"{name} is added to a price, and {task.id} has none. Give price= too.")
    return _with_generator(task, retail=replace(task.generator.retail or Retail(), **{name: amount(name, value)}))


def _fees(task: Task, value: Any) -> Task:
    if amount("fees", value) > _HIGHEST_FEES:
        raise ValueError(f"fees are the money for one kWh, and at most {_HIGHEST_FEES:,}, not {value!r}.")
    return _with_retail(task, "fees", value)


def _tax(task: Task, value: Any) -> Task:
    if amount("tax", value) > 1:
        raise ValueError(f"tax is a share from 0 to 1, such as 0.19 for 19 %, not {value!r}.")
    return _with_retail(task, "tax", value)


def _carbon(task: Task, value: Any) -> Task:
    if task.generator.prices is None:
        raise ValueError("carbon= goes with prices of your own. Add price=, which may be one number.")
    return _with_generator(task, prices=with_carbon(task.generator.prices, as_carbon(value)))


def _power_limit(task: Task, value: Any) -> Task:
    if amount("power_limit", value) < _LOWEST_POWER_LIMIT:
        raise ValueError(f"power_limit must be above 0 kW, not {value!r}.")
    if task.control != "power":
        raise ValueError(f'power_limit needs control="power", but the control is "{task.control}".')
    kw = float(value)
    limit = PowerLimit(kw) if task.generator.limit is None else replace(task.generator.limit, kw=kw, headroom=None)
    return _with_generator(task, limit=limit)


def _days(task: Task, value: Any) -> Task:
    days = whole_number("days", value, 1, _MOST_DAYS)
    return _with_clock(task, steps=days * task.clock.steps_per_day)


def _step_minutes(task: Task, value: Any) -> Task:
    minutes = whole_number("step_minutes", value, 1)
    episode_minutes = task.clock.steps * task.clock.step_minutes
    return _with_clock(task, step_minutes=minutes, steps=math.ceil(episode_minutes / minutes))


def _months(task: Task, value: Any) -> Task:
    months = {whole_number("Each of months", month, 1, 12) for month in _listed(value)}
    if not months:
        raise ValueError("months must hold at least one month, as [12, 1, 2] does.")
    return _with_clock(task, months=tuple(sorted(months)))


def _start(task: Task, value: Any) -> Task:
    return _with_clock(task, start=checked_start(value))


def _listed(value: Any) -> list[Any]:
    """The items of an option that takes one value or several."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [value]


def _disable(task: Task, value: Any) -> Task:
    names = [choice("source of uncertainty", name, UNCERTAINTIES) for name in _listed(value)]
    generator = task.generator
    sensors = task.sensors
    if "occupancy" in names and generator.occupancy:
        generator = replace(generator, occupancy=replace(generator.occupancy, random=False))
    if "openings" in names:
        generator = replace(generator, openings=None)
    if "parameters" in names:
        generator = replace(generator, parameters=None)
        if generator.homes:
            generator = replace(generator, homes=replace(generator.homes, typical=True))
    if "sensors" in names:
        sensors = replace(sensors, noise_sigma=0.0)
    if "forecasts" in names:
        sensors = replace(sensors, outdoor_error=None, sun_error=None)

    if generator is task.generator and sensors is task.sensors:
        return task  # which keeps the model that it has built
    return replace(task, generator=generator, sensors=sensors)


# In the order of application: a reward sets a default weight, which the weights then override.
OPTIONS: dict[str, Callable[[Task, Any], Task]] = {
    "split": _split,
    "simulator": _simulator,
    "control": _control,
    "reward": _reward,
    "tracking_weight": _tracking_weight,
    "energy_weight": _energy_weight,
    "building": _building,
    "homes": _homes,
    "rooms": _rooms,
    "heat_pump": _heat_pump,
    "empty_band": _empty_band,
    **dict.fromkeys(KEYWORDS, _already_used),
    "weather": _weather,
    "price": _price,
    "carbon": _carbon,
    "fees": _fees,
    "tax": _tax,
    "power_limit": _power_limit,
    "disable": _disable,
    "step_minutes": _step_minutes,
    "days": _days,
    "months": _months,
    "start": _start,
}


def apply_options(task: Task, options: Mapping[str, Any]) -> Task:
    """Return the task as the options change it. An option that is None is left as the task has it."""
    for name in options:
        if name not in OPTIONS:
            raise unknown_name("option", name, [*OPTIONS, "render_mode", "team_reward"])
    if options.get("building") is not None and options.get("rooms") is not None:
        raise ValueError("Give building= or rooms=, not both.")

    if task.generator.climate and options.get("weather") is not None:
        warnings.warn(
            f"{task.id} moves your temperatures by up to {task.generator.climate.kelvin:g} K, and draws episodes from "
            "every season unless months= says otherwise. Homes-v1 keeps your heating season as it is.",
            stacklevel=1,
        )

    options = {**options, **read_files(options)}
    for name, change in OPTIONS.items():
        if options.get(name) is not None:
            task = change(task, options[name])
    return task
