"""The building that an episode really has, with all that a task hides from its policies."""

from typing import Any

import numpy as np

from building_env.arrays import Floats, Values
from building_env.model.building import Boundary, Building, Link, Mass, Room
from building_env.model.fields import AIR_HEAT_CAPACITY
from building_env.model.network import Network
from building_env.model.schedule import Schedule
from building_env.tasks.definition import Task
from building_env.tasks.episodes import Dwellings, HomeStock, Routine, homes
from building_env.tasks.episodes.draws import Draws, stream_key
from building_env.tasks.episodes.dwellings import NO_NUMBER, description
from building_env.tasks.episodes.home_factors import WARMEST_DESIGN
from building_env.tasks.episodes.stock import stock, survey


def building_of_episode(task: Task, key: int, signals: Values) -> Building:
    """The building of the episode with this key, whose `signals` are those of its first step."""
    drawn = task.generator.homes
    if "capacity" not in signals:
        return task.building
    if isinstance(drawn, Dwellings):
        return _with_household(task, _dwelling(task, drawn, key, signals), signals)
    if isinstance(drawn, HomeStock):
        return _with_household(task, _six_room_home(task, drawn, key, signals), signals)
    return _with_factors(task.network, signals["capacity"], signals["conductance"], signals["strength"])


def _draws(key: int) -> Draws:
    return Draws(np.array([key], np.uint64))


def _dwelling(task: Task, dwellings: Dwellings, key: int, signals: Values) -> Building:
    number = int(signals["home"][0])
    draws = _draws(key if number == NO_NUMBER else stream_key(number, task.split))
    surveyed, sized = dwellings.homes(task.scenario, draws, signals.get("design_temperature"))
    building = description.described(task.building, surveyed, sized, signals["conductance"])
    if number == NO_NUMBER:
        return building
    return building.model_copy(update={"name": f"Home {number}: {building.name}"})


def _six_room_home(task: Task, home_stock: HomeStock, key: int, signals: Values) -> Building:
    draws = _draws(key)
    surveyed = survey(draws, signals["unseen"] > 0)
    design = np.minimum(signals["design_temperature"], WARMEST_DESIGN)
    drawn = home_stock.homes(task.scenario, draws, surveyed, design)
    building = homes.with_air_heaters(homes.described(task.building, drawn, 0), drawn)

    # The windows that people open come first, as in the typical home.
    network = task.network
    vents = []
    for vent, change, factor in zip(
        task.building.windows, network.opening_change, signals["conductance"], strict=False
    ):
        if change:
            airflow = float(change * factor / AIR_HEAT_CAPACITY)
            vents.append(vent.model_copy(update={"area": 0.0, "conductance": 0.0, "u_value": None, "airflow": airflow}))
    name = f"House, {drawn.area.sum():.0f} m², {list(stock())[surveyed.age_class[0]]}"
    return building.model_copy(update={"name": name, "windows": (*vents, *building.windows)})


def _with_household(task: Task, building: Building, signals: Values) -> Building:
    """With the episode's comfort bands and programme. A schedule has whole hours, and takes each one's second half."""
    people = task.generator.occupancy
    assert isinstance(people, Routine)
    clock = task.clock
    last_steps = (np.arange(7 * 24) + 1) * clock.steps_per_hour - 1
    week = people.programme(task.scenario, signals["routine"][None], last_steps[None])[0] * signals.get("heated", 1.0)
    shifts = signals["setpoint"] - task.network.comfort_band.mean(axis=1)

    schedules = dict(building.schedules)
    rooms = []
    for room in building.rooms:
        index = task.network.node_names.index(room.name)
        days = week[:, index].reshape(7, 24).tolist()
        schedules[str(room.occupancy)] = Schedule(weekday=tuple(days[0]), weekend=tuple(days[-1]))
        band = tuple(round(edge + float(shifts[index]), 5) for edge in room.comfort_band)
        rooms.append(room.model_copy(update={"comfort_band": band}))
    return building.model_copy(update={"rooms": tuple(rooms), "schedules": schedules})


def _with_factors(network: Network, capacity: Floats, conductance: Floats, strength: Floats) -> Building:
    """A building in plain parts, with a factor on each node's capacity, on each path, and on each room's equipment."""
    building = network.building
    nodes = [
        _scaled(part, capacity=factor) for part, factor in zip(building.rooms + building.masses, capacity, strict=True)
    ]
    rooms = [_with_strength(room, factor) for room, factor in zip(nodes, strength, strict=False)]
    masses = [mass.model_copy(update={"conductance": 0.0}) for mass in nodes[network.rooms :]]

    # What is left of each path without its doors, windows and leaks becomes one link.
    fixed = network.conductance.copy()
    np.subtract.at(fixed, network.opening_path, network.usual_opening)
    np.subtract.at(fixed, network.leak_room, network.usual_leakage)
    links = [
        Link(between=ends, conductance=float(value))
        for ends, value in zip(network.path_names, fixed * conductance, strict=True)
        if value > 1e-9
    ]

    openings = []
    for opening, path in zip(building.openings, network.opening_path, strict=True):
        openings.append(_scaled(opening, conductance=conductance[path], airflow=conductance[path]))
    leaks = []
    for leak, room in zip(building.leaks, network.leak_room, strict=True):
        airflow = (conductance[room] * np.array(leak.airflow)).tolist()
        leaks.append(leak.model_copy(update={"airflow": tuple(map(tuple, airflow))}))

    parts: dict[str, list[Any]] = {
        "rooms": [_without_own_loss(room) for room in rooms],
        "masses": [_without_own_loss(mass) for mass in masses],
        "links": links,
        "doors": openings[: len(building.doors)],
        "windows": openings[len(building.doors) :],
        "leaks": leaks,
        "boundaries": [Boundary(name=each.name, temperature=each.temperature) for each in building.boundaries],
    }
    return building.model_copy(update={table: tuple(listed) for table, listed in parts.items()})


def _scaled(part: Any, **factors: float) -> Any:
    return part.model_copy(update={key: float(getattr(part, key) * factor) for key, factor in factors.items()})


def _with_strength(room: Room, factor: float) -> Room:
    if room.equipment is None:
        return room
    equipment = room.equipment.model_copy(update={"airflow": room.equipment.nominal_airflow})
    return room.model_copy(update={"equipment": _scaled(equipment, heating=factor, cooling=factor, airflow=factor)})


def _without_own_loss(node: Room | Mass) -> Room | Mass:
    """Since a link to outdoors now holds it."""
    keys = ("outdoor_conductance", "infiltration") if isinstance(node, Room) else ("outdoor_conductance",)
    return node.model_copy(update=dict.fromkeys(keys, 0.0))
