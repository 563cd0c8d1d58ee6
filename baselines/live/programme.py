"""A household's programme: which rooms are heated, to what, and at which hours."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, ValidationError

from building_env.errors import unknown_name
from building_env.model.building import Building, Equipment, Link, Room, Wall
from building_env.model.fields import Celsius, Part, key_path
from building_env.model.schedule import Schedule
from building_env.tasks.buildings import AIR_TO_WATER

_Hour = Annotated[int, Field(ge=0, le=24)]
_Stays = tuple[tuple[_Hour, _Hour], ...]
_ALL_DAY = ((0, 24),)
_WARMEST_BAND = 35.0  # °C
# A room of which nothing is known
_AREA = 18.0  # m²
_LOSS = 30.0  # W/K through its outer walls and windows
_PARTITIONS = 40.0  # W/K to all other rooms
_HEATER = Equipment(heating=1800.0, emitter="radiator")


class RoomProgramme(Part):
    """One room's part of a programme.

    Attributes:
        comfort_band: The lowest and the highest °C that are comfortable.
        weekday: The whole hours from and to which someone is in, from Monday to Friday. A stay may pass midnight.
        weekend: Those of Saturday and Sunday. By default they are a weekday's.
        heated: Whether the room has a heater. One that has none only lends its temperature.
    """

    comfort_band: tuple[Celsius, Celsius] | None = None
    weekday: _Stays = _ALL_DAY
    weekend: _Stays | None = None
    heated: bool = True

    @property
    def schedule(self) -> Schedule:
        weekend = self.weekday if self.weekend is None else self.weekend
        return Schedule(weekday=_hourly(self.weekday), weekend=_hourly(weekend))


def _hourly(stays: _Stays) -> tuple[float, ...]:
    """1 for each hour of the day that lies within a stay."""
    hours = [0.0] * 24
    for begin, end in stays:
        for hour in range(begin, end if begin <= end else end + 24):
            hours[hour % 24] = 1.0
    return tuple(hours)


def read_programme(given: Any) -> dict[str, RoomProgramme]:
    """Check a mapping from the rooms' names to their programmes."""
    if not isinstance(given, Mapping) or not given or not all(isinstance(name, str) and name for name in given):
        raise ValueError(
            'programme must map each room\'s name to its hours, as in {"living": {"weekday": [(17, 22)]}}.'
        )
    programme = {}
    for name, of_room in given.items():
        try:
            programme[name] = RoomProgramme.model_validate(of_room)
        except ValidationError as error:
            fault = error.errors()[0]
            raise ValueError(f"programme.{key_path((name, *fault['loc']))}: {fault['msg']}.") from None
        low, high = programme[name].comfort_band or (0, 0)
        if not low <= high <= _WARMEST_BAND:
            raise ValueError(
                f"The comfort_band of {name!r} must run from low to high in °C, not from {low:g} to {high:g}."
            )
    return programme


def typical_rooms(names: list[str]) -> Building:
    """A building of so many ordinary rooms, for a controller that needs no model or must guess one."""
    rooms = [Room(name=name, area=_AREA, air_changes=0.6, comfort_band=(20, 24), equipment=_HEATER) for name in names]
    walls = [Wall(room=name, area=_LOSS, u_value=1.0) for name in names]
    links = []
    for index, name in enumerate(names):
        links += [Link(between=(other, name), conductance=_PARTITIONS / len(names)) for other in names[:index]]
    return Building(
        format_version=1, rooms=tuple(rooms), walls=tuple(walls), links=tuple(links), heat_pump=AIR_TO_WATER
    )


def with_programme(building: Building, programme: dict[str, RoomProgramme]) -> Building:
    """The building, with the programme in place of these rooms' own hours and bands."""
    rooms = {room.name: room for room in building.rooms}
    schedules = dict(building.schedules)
    for name, of_room in programme.items():
        if name not in rooms:
            raise unknown_name("room", name, rooms)
        schedule_name = f"programme of room {list(rooms).index(name) + 1}"
        schedules[schedule_name] = of_room.schedule
        changes: dict[str, Any] = {"occupancy": schedule_name}
        if of_room.comfort_band:
            changes["comfort_band"] = of_room.comfort_band
        if not of_room.heated:
            changes |= {"equipment": None, "comfort": False}
        rooms[name] = rooms[name].model_copy(update=changes)
    return building.model_copy(update={"rooms": tuple(rooms.values()), "schedules": schedules})
