"""The buildings that the tasks use."""

import math
from collections.abc import Iterable, Mapping
from itertools import combinations
from pathlib import Path
from typing import TypeVar

from building_env.model.building import OUTDOORS, Building, Door, Equipment, HeatPump, Link, Room, Wall, Window
from building_env.model.building_file import read_building

SIX_ROOM = read_building(Path(__file__).with_name("six_room.toml"))
HOUSE = read_building(Path(__file__).with_name("house.toml"))
HOME = read_building(Path(__file__).with_name("home.toml"))
OFFICE = read_building(Path(__file__).with_name("office.toml"))

_ROOMS_PER_FLOOR = len(SIX_ROOM.rooms)
# Multiples of irrational numbers spread evenly and never repeat.
_SIZE_STRIDE = 0.6180339887  # the golden ratio, less 1
_LEAKINESS_STRIDE = 0.4142135624  # √2, less 1

_Connection = TypeVar("_Connection", Link, Door)


# The median of the air-to-water machines that Heat Pump Keymark has certified, with the fall of capacity in i4b's fit
AIR_TO_WATER = HeatPump(heating_cop=4.37, cooling_cop=3.0, follows_lift=True, cold_capacity=0.66)
_FAN_COIL_WATER = 55.0  # °C at full heating
_HOUSE_AREAS = {"living": 35, "kitchen": 20, "study": 20, "bedroom": 30, "bathroom": 20, "child": 25}  # m²
_OFFICE_AREAS = {
    "Core_ZN": 149.66,
    "Perimeter_ZN_1": 113.45,
    "Perimeter_ZN_2": 67.3,
    "Perimeter_ZN_3": 113.45,
    "Perimeter_ZN_4": 67.3,
}


def _refitted(building: Building, areas: Mapping[str, float], heating: float, cooling: float) -> Building:
    """The building with the air-to-water heat pump, and fan coils of so many times its former powers."""
    rooms = []
    for room in building.rooms:
        if room.equipment:
            fan_coil = Equipment(
                heating=heating * room.equipment.heating,
                cooling=cooling * room.equipment.cooling,
                heating_water=_FAN_COIL_WATER,
            )
            room = room.model_copy(update={"area": float(areas[room.name]), "equipment": fan_coil})
        rooms.append(room)
    return building.model_copy(update={"rooms": tuple(rooms), "heat_pump": AIR_TO_WATER})


HOUSE_V1 = _refitted(HOUSE, _HOUSE_AREAS, heating=1.0, cooling=0.6)
OFFICE_V1 = _refitted(OFFICE, _OFFICE_AREAS, heating=1.5, cooling=1.0)

# What the homes that Homes-v1 draws usually have, for a m² of a room's floor
_OPAQUE_LOSS = 1.1  # W/K
_PARTY_LOSS = 0.45  # W/K, to the neighbours
_GLASS = 0.038  # m², on each of the four sides
_PARTITION = 0.65  # W/K to each other room, for the geometric mean of their areas
_LARGE_PUMP = 0.85  # the share of the emitters' power that a heat pump gives at −7 °C, when it is chosen for the cold
_VENT_AIRFLOW = 0.02  # kg/s through a window that someone has opened


def _typical_dwelling() -> Building:
    """A drawn home may face any way and have any room beside any other, so this one has a little of each."""
    building = read_building(Path(__file__).with_name("dwelling.toml"))
    area = {room.name: room.area or 0.0 for room in building.rooms}
    walls = [Wall(room=room, area=area[room], u_value=_OPAQUE_LOSS) for room in area]

    windows = [Window(room=room, conductance=0.0, airflow=_VENT_AIRFLOW) for room in area]
    for room in area:
        for azimuth in (0.0, 90.0, 180.0, 270.0):
            windows.append(Window(room=room, area=_GLASS * area[room], azimuth=azimuth, u_value=2.8, solar_gain=0.3))

    links = []
    for one, other in combinations(area, 2):
        links.append(Link(between=(one, other), conductance=_PARTITION * math.sqrt(area[one] * area[other])))
    links += [Link(between=(room, "neighbours"), conductance=_PARTY_LOSS * area[room]) for room in area]
    parts = {
        "walls": tuple(walls),
        "windows": tuple(windows),
        "links": tuple(links),
    }
    pump = AIR_TO_WATER.model_copy(update={"cold_capacity": _LARGE_PUMP})
    return building.model_copy(update={**parts, "heat_pump": pump})


DWELLING = _typical_dwelling()


def tower(rooms: int) -> Building:
    """Floors of the paper's plan, the top one perhaps unfinished, with rooms that differ in size and insulation."""
    tower_rooms = [_tower_room(index) for index in range(rooms)]
    names = [room.name for room in tower_rooms]
    conductance = SIX_ROOM.links[0].conductance
    # The paper's rooms 2 and 3 are an island, which one more wall joins to the rest.
    walls = (*SIX_ROOM.links, Link(between=("room_1", "room_2"), conductance=conductance))

    links = []
    for below, above in zip(names, names[_ROOMS_PER_FLOOR:], strict=False):
        links.append(Link(between=(below, above), conductance=conductance))

    doors: list[Door] = []
    windows: list[Window] = []
    for first in range(0, rooms, _ROOMS_PER_FLOOR):
        new_names = {room.name: name for room, name in zip(SIX_ROOM.rooms, names[first:], strict=False)}
        new_names[OUTDOORS] = OUTDOORS
        links += _on_floor(walls, new_names)
        doors += _on_floor(SIX_ROOM.doors, new_names)
        for window in SIX_ROOM.windows:
            if window.room in new_names:
                windows.append(window.model_copy(update={"room": new_names[window.room]}))

    return SIX_ROOM.model_copy(
        update={
            "name": "Tower",
            "rooms": tuple(tower_rooms),
            "links": tuple(links),
            "doors": tuple(doors),
            "windows": tuple(windows),
        }
    )


def _tower_room(index: int) -> Room:
    """The room of the paper's plan that lies at this place in the tower, with a size and a leakiness of its own."""
    floor, place = divmod(index, _ROOMS_PER_FLOOR)
    room = SIX_ROOM.rooms[place]
    assert room.capacity is not None
    size = 0.8 + 0.45 * (index * _SIZE_STRIDE % 1)
    leakiness = 0.7 + 0.4 * (index * _LEAKINESS_STRIDE % 1)
    return room.model_copy(
        update={
            "name": f"room_{index + 1}",
            "floor": floor,
            "capacity": room.capacity * size,
            "outdoor_conductance": room.outdoor_conductance * leakiness,
        }
    )


def _on_floor(connections: Iterable[_Connection], new_names: dict[str, str]) -> list[_Connection]:
    """Copies of the plan's links or doors for one floor, without those that lead to a room which it lacks."""
    copies = []
    for connection in connections:
        if all(end in new_names for end in connection.between):
            between = tuple(new_names[end] for end in connection.between)
            copies.append(connection.model_copy(update={"between": between}))
    return copies
