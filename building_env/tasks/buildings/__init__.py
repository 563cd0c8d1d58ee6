"""The buildings that the tasks use."""

from pathlib import Path

from building_env.model.building import OUTDOORS, Building, Link
from building_env.model.building_file import read_building
from building_env.model.fields import Part

SIX_ROOM = read_building(Path(__file__).with_name("six_room.toml"))
HOUSE = read_building(Path(__file__).with_name("house.toml"))
HOME = read_building(Path(__file__).with_name("home.toml"))
OFFICE = read_building(Path(__file__).with_name("office.toml"))


def tower(rooms: int) -> Building:
    """Floors of the paper's plan, the top one perhaps unfinished, with rooms that differ in size and insulation."""
    plan = {room.name: index for index, room in enumerate(SIX_ROOM.rooms)}
    names = [f"room_{number}" for number in range(1, rooms + 1)]
    wall = SIX_ROOM.links[0].conductance
    # The paper's rooms 2 and 3 are an island, which one more wall joins to the rest.
    walls = (*SIX_ROOM.links, Link(between=("room_1", "room_2"), conductance=wall))
    parts: dict[str, list[Part]] = {"rooms": [], "links": [], "doors": [], "windows": []}
    for index, name in enumerate(names):
        room = SIX_ROOM.rooms[index % 6]
        # Multiples of irrational numbers spread evenly and never repeat.
        size = 0.8 + 0.45 * (index * 0.6180339887 % 1)
        leakiness = 0.7 + 0.4 * (index * 0.4142135624 % 1)
        assert room.capacity is not None
        changes = {"capacity": room.capacity * size, "outdoor_conductance": room.outdoor_conductance * leakiness}
        parts["rooms"].append(room.model_copy(update={"name": name, "floor": index // 6, **changes}))
        if index >= 6:
            parts["links"].append(Link(between=(names[index - 6], name), conductance=wall))
    for first in range(0, rooms, 6):
        here = {old: names[first + index] for old, index in plan.items() if first + index < rooms}
        here[OUTDOORS] = OUTDOORS
        for key, originals in (("links", walls), ("doors", SIX_ROOM.doors)):
            parts[key] += [
                each.model_copy(update={"between": tuple(here[end] for end in each.between)})
                for each in originals
                if here.keys() >= set(each.between)
            ]
        windows = [each for each in SIX_ROOM.windows if each.room in here]
        parts["windows"] += [each.model_copy(update={"room": here[each.room]}) for each in windows]
    return SIX_ROOM.model_copy(update={"name": "Tower", **{key: tuple(value) for key, value in parts.items()}})
