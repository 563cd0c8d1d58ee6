"""The tasks. A released one never changes: declare a new version beside it."""

import re
from dataclasses import replace
from typing import Any

import gymnasium

from building_env.errors import unknown_name
from building_env.model.cost import Cost
from building_env.registration import TASK_IDS, register
from building_env.tasks import paper_day
from building_env.tasks.buildings import DWELLING, HOME, HOUSE, HOUSE_V1, OFFICE, OFFICE_V1, SIX_ROOM, tower
from building_env.tasks.clock import Clock
from building_env.tasks.definition import Task
from building_env.tasks.episodes import (
    BandCentres,
    CosineDay,
    DayAheadPrices,
    DrawnSetpoints,
    DrawnStart,
    Dwellings,
    Generator,
    HiddenParameters,
    HomeStock,
    Occupancy,
    Openings,
    PowerLimit,
    RecordedWeather,
    Retail,
    Routine,
    SeasonalWeather,
    SettledStart,
    ShiftedWeather,
)
from building_env.tasks.observation import ForecastError, Sensors
from building_env.tasks.options import apply_options
from building_env.validation import whole_number
from building_env.weather.sources import as_prices

_CLIMATES = ("chicago", "sterling", "san_francisco", "tampa")
_TEST_CLIMATES = ("international_falls", "tucson")
_WINTER_DAY = CosineDay(lowest=(-6, -1), highest=(-1, 4), coldest_hour=(2, 6))
_BOPTEST_MEDIUM = ForecastError(first_sigma=1.2, coefficient=0.93, innovation_sigma=0.6)

_SIX_ROOM = Task(
    id="SixRoom-v0",
    building=SIX_ROOM,
    clock=Clock(step_minutes=6, steps=240),
    generator=Generator(
        outdoors=_WINTER_DAY,
        setpoints=DrawnSetpoints(high=(16, 24), low=(5, 14)),
        start=DrawnStart((5, 15)),
    ),
    control="temperature",
    cost=Cost(),
    sensors=Sensors(setpoint_lead_steps=(1, 2, 4, 7)),
    test_episodes=100,
    summary="Six rooms follow their set-points through a drawn winter day, with nothing hidden.",
)

_PAPER = replace(
    _SIX_ROOM,
    id="SixRoomPaper-v0",
    generator=Generator(outdoors=paper_day.OUTDOORS, setpoints=paper_day.SETPOINTS, start=DrawnStart((10, 10))),
    control="full",
    test_episodes=1,
    summary="The paper's own day, with airflows and switches to decide too.",
)

_TOWER = replace(
    _SIX_ROOM,
    id="Tower-v0",
    building=tower(120),
    resize=tower,
    test_episodes=30,
    summary="The six rooms, stacked into a tower of 120.",
)

_UNCERTAIN = Task(
    id="SixRoomUncertain-v0",
    building=SIX_ROOM,
    clock=_SIX_ROOM.clock,
    generator=Generator(
        outdoors=_WINTER_DAY,
        setpoints=BandCentres(),
        start=DrawnStart((18, 22)),
        occupancy=Occupancy(memory_hours=1.5),
        openings=Openings(moves_per_hour=0.4, mean_hours=0.6),
        parameters=HiddenParameters(spread=0.3),
    ),
    control="power",
    cost=Cost("comfort", tracking_weight=0.03, energy_weight=1.0, reward_scale=1.0),
    sensors=Sensors(
        habit_lead_minutes=(0, 30, 60),
        forecast_lead_hours=(1, 2, 3),
        noise_sigma=0.2,
        outdoor_error=_BOPTEST_MEDIUM,
    ),
    test_episodes=100,
    summary="People come and go and open doors, the parameters are hidden, and the sensors are noisy.",
)

_HOUSE = Task(
    id="SixRoomHouse-v0",
    building=HOUSE,
    clock=Clock(step_minutes=15, steps=672),
    generator=Generator(
        outdoors=RecordedWeather(_CLIMATES, _TEST_CLIMATES, warm_up=True),
        setpoints=BandCentres(),
        start=None,
        occupancy=Occupancy(memory_hours=2.0),
        parameters=HiddenParameters(spread=0.2),
        prices=as_prices(
            {
                "weekday": [0.10] * 7 + [0.18] * 9 + [0.45] * 5 + [0.18] * 2 + [0.10],
                "weekend": [0.10] * 7 + [0.18] * 16 + [0.10],
            }
        ),
    ),
    control="power",
    cost=Cost("comfort", tracking_weight=0.02, energy_weight=1.0, reward_scale=5.0),
    sensors=Sensors(
        habit_lead_minutes=(0, 60, 180),
        forecast_lead_hours=(1, 2, 4, 6, 9, 12, 18, 24),
        noise_sigma=0.1,
        outdoor_error=_BOPTEST_MEDIUM,
        sun_error=ForecastError(first_sigma=0.2, coefficient=0.9, innovation_sigma=0.13),
    ),
    summary="A week in a house with a heat pump, under real weather and a time-of-use tariff.",
)

_GRID = replace(
    _HOUSE,
    id="SixRoomGrid-v0",
    generator=replace(
        _HOUSE.generator,
        outdoors=SeasonalWeather(_CLIMATES, _TEST_CLIMATES, warm_up=True, ranges=((-8.0, 4.5), (26.5, 40.0))),
        prices=None,
        market=DayAheadPrices(),
        limit=PowerLimit(kw=1.5, event_chance=0.5),
    ),
    sensors=replace(_HOUSE.sensors, price_lead_hours=tuple(range(1, 25))),
    summary="The house's rooms share one connection, under day-ahead prices and demand-response events.",
    test_episodes=20,
)

_WINDOWS = Openings(moves_per_hour=0.05, mean_hours=1.25)

_HOMES = Task(
    id="Homes-v0",
    building=HOME,
    clock=Clock(step_minutes=30, steps=672),
    generator=Generator(
        outdoors=SeasonalWeather(_CLIMATES + _TEST_CLIMATES, ranges=((-7.5, 11.5),)),
        setpoints=BandCentres(shift=1.0),
        start=SettledStart((-2.0, -1.0)),
        occupancy=Routine(),
        openings=replace(_WINDOWS, first=len(HOME.rooms)),
        prices=_HOUSE.generator.prices,
        climate=ShiftedWeather(2.5),
        homes=HomeStock(),
    ),
    control="power",
    cost=Cost("comfort", tracking_weight=0.05, energy_weight=1.0, reward_scale=2.0),
    sensors=replace(_HOUSE.sensors, habit_lead_minutes=(30, 60, 120, 240)),
    summary="Two weeks in a home that the controller has never seen, drawn from the European housing stock.",
    test_episodes=40,
)

_OFFICE = Task(
    id="Office-v0",
    building=OFFICE,
    clock=_HOUSE.clock,
    generator=Generator(
        outdoors=SeasonalWeather(_CLIMATES, _TEST_CLIMATES, warm_up=True),
        setpoints=BandCentres(),
        start=None,
        occupancy=Occupancy(memory_hours=2.0, random=False),
        prices=as_prices(
            {
                "weekday": [0.11] * 8 + [0.13] * 4 + [0.17] * 6 + [0.13] * 4 + [0.11] * 2,
                "weekend": [0.11] * 24,
            }
        ),
    ),
    control="power",
    cost=Cost("comfort", tracking_weight=0.05, energy_weight=1.0, reward_scale=5.0),
    sensors=replace(_HOUSE.sensors, forecast_lead_hours=(1, 2, 4, 6, 9, 12)),
    summary="A week in the US Department of Energy's small office, which also runs on EnergyPlus itself.",
    test_episodes=20,
)

_FEES = Retail(fees=0.20)  # the fees and taxes of BOPTEST's tariffs
_EMPTY_BAND = (16.0, 27.0)
_SHIFT = 2.0
_COLDEST_WEEK = -8.0  # °C; a heat pump alone, with no backup heater, is not chosen for colder ones

_HOUSE_V1 = replace(
    _HOUSE,
    id="SixRoomHouse-v1",
    building=HOUSE_V1,
    generator=replace(
        _HOUSE.generator,
        outdoors=SeasonalWeather(_CLIMATES, _TEST_CLIMATES, True, ranges=((_COLDEST_WEEK, 40.0),), shift=_SHIFT),
        prices=as_prices(
            {
                "weekday": [0.02] * 7 + [0.10] * 9 + [0.28] * 5 + [0.10] * 2 + [0.02],
                "weekend": [0.02] * 7 + [0.10] * 16 + [0.02],
            }
        ),
        retail=_FEES,
    ),
    cost=Cost("comfort", tracking_weight=0.03, energy_weight=1.0, reward_scale=5.0, empty_band=_EMPTY_BAND),
    summary="A week in a house with an air-to-water heat pump, under real weather and a retail time-of-use tariff.",
    test_episodes=100,
)

_GRID_V1 = replace(
    _HOUSE_V1,
    id="SixRoomGrid-v1",
    generator=replace(
        _HOUSE_V1.generator,
        outdoors=SeasonalWeather(
            _CLIMATES, _TEST_CLIMATES, True, ranges=((_COLDEST_WEEK, 8.0), (25.0, 40.0)), shift=_SHIFT
        ),
        prices=None,
        market=DayAheadPrices(),
        limit=PowerLimit(kw=1.5, event_chance=0.5, headroom=1.3),
    ),
    sensors=_GRID.sensors,
    summary="The house's rooms share one connection, under day-ahead retail prices and demand-response events.",
)

_OFFICE_V1 = replace(
    _OFFICE,
    id="Office-v1",
    building=OFFICE_V1,
    generator=replace(
        _OFFICE.generator,
        outdoors=_HOUSE_V1.generator.outdoors,
        prices=as_prices(
            {
                "weekday": [0.05] * 8 + [0.08] * 4 + [0.15] * 6 + [0.08] * 4 + [0.05] * 2,
                "weekend": [0.05] * 24,
            }
        ),
        retail=_FEES,
    ),
    cost=Cost("comfort", tracking_weight=0.1, energy_weight=1.0, reward_scale=3.0, empty_band=_EMPTY_BAND),
    sensors=replace(_OFFICE.sensors, forecast_lead_hours=(1, 3, 6, 9, 12, 18, 24)),
    test_episodes=60,
)

_HOMES_V1 = Task(
    id="Homes-v1",
    building=DWELLING,
    clock=_HOMES.clock,
    generator=Generator(
        outdoors=SeasonalWeather(_CLIMATES + _TEST_CLIMATES, ranges=((-3.5, 12.5),), shift=_SHIFT),
        setpoints=BandCentres(),
        start=SettledStart((-2.0, -1.0)),
        occupancy=Routine(shifts=(-1.0, 0.0, 1.0, 2.0), waits=True),
        openings=replace(_WINDOWS, first=len(DWELLING.rooms)),
        market=DayAheadPrices(),
        homes=Dwellings(),
        retail=_FEES,
        any_home=True,
    ),
    control="power",
    cost=replace(_HOMES.cost, empty_band=_EMPTY_BAND),
    sensors=replace(_GRID.sensors, habit_lead_minutes=(30, 60, 120, 240, 480)),
    summary="Two weeks in a home that the controller has never seen, with a floor plan of its own.",
    test_episodes=200,
)

_FIRST_VERSIONS = (_SIX_ROOM, _PAPER, _UNCERTAIN, _HOUSE, _TOWER, _GRID, _HOMES, _OFFICE)
TASKS = {task.id: task for task in (*_FIRST_VERSIONS, _HOUSE_V1, _GRID_V1, _OFFICE_V1, _HOMES_V1)}


def make_task(task: str | Task, **options: Any) -> Task:
    """Return a task, changed by any of the options that `gym.make` takes.

    Args:
        task: A task id, or a `Task`, which is not altered.
        **options: Task options, such as `days` or `weather`. One that is None is left as the task has it.

    Returns:
        The `Task` with the options applied.

    Raises:
        ValueError: If the id is unknown, or an option is bad.
    """
    if isinstance(task, Task):
        return apply_options(task, options)
    task_id = task.removeprefix("building_env:") if isinstance(task, str) else None
    if task_id is None or task_id not in TASKS:
        raise unknown_name("task", task, TASKS)
    return apply_options(TASKS[task_id], options)


def register_task(task_id: str, base: str | Task, test_episodes: int | None = None, **options: Any) -> Task:
    """Give a task of your own an id, for `gym.make`, `gym.make_vec`, `parallel_env`, `evaluate` and the rest.

    The baselines keep the settings tuned for `base`. The leaderboard does not rank the new task.

    Args:
        task_id: A name and a version, such as "MyHouse-v0".
        base: The id of the task to start from, or a `Task`.
        test_episodes: The number of episodes on which `evaluate` scores it. The default is that of `base`.
        **options: Task options that change `base`, as `gym.make` takes them.

    Returns:
        The new task.

    Raises:
        ValueError: If the id is malformed or taken, or an option is bad.
    """
    if not isinstance(task_id, str) or not re.fullmatch(r"\w[\w.-]*-v\d+", task_id):
        raise ValueError(f'A task id is a name and a version, such as "MyHouse-v0", not {task_id!r}.')
    belongs_to_another_package = task_id in gymnasium.registry and task_id not in TASKS
    if task_id in TASK_IDS or belongs_to_another_package:
        raise ValueError(f"The id {task_id} is taken. Choose another name or version.")

    task = make_task(base, **options)
    episodes = task.test_episodes if test_episodes is None else whole_number("test_episodes", test_episodes, 1)
    TASKS[task_id] = replace(task, id=task_id, test_episodes=episodes, based_on=task.based_on or task.id)
    if task_id not in gymnasium.registry:
        register(task_id)
    return TASKS[task_id]


def task_of(env: Any) -> Task:
    """Return the description behind an environment.

    Args:
        env: Any kind of environment, wrapped or not. A task id or a `Task` will do too.

    Returns:
        The `Task`, which keeps no link to its source.

    Raises:
        ValueError: If `env` is none of these.
    """
    if isinstance(env, str | Task):
        return make_task(env)
    if hasattr(env, "get_attr") and hasattr(env, "env_method"):  # Stable-Baselines3's VecEnv
        task = env.get_attr("task", [0])[0]
    elif hasattr(getattr(env, "unwrapped", None), "get_attr"):  # SyncVectorEnv and AsyncVectorEnv
        task = env.unwrapped.get_attr("task")[0]
    else:
        unwrapped = getattr(env, "unwrapped", env)
        task = getattr(unwrapped, "task", None)
    if not isinstance(task, Task):
        raise ValueError(f"Expected a building-env environment or a task id, not {type(env).__name__}.")
    return task
