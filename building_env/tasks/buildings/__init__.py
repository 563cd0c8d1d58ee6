"""The buildings that the tasks use."""

from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from building_env.model.building import OUTDOORS, Building, Door, Link, Room, Window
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
