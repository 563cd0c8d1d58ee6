"""Where plans are drawn: the task of only those rooms that an episode has."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from building_env.arrays import Ints
from building_env.model.building import Building, Room
from building_env.model.schedule import Schedule
from building_env.tasks.definition import Task

Marks = tuple[bool, ...]  # for each of the task's rooms
_NEVER = "never"


def with_known_building(task: Task, building: Building) -> Task:
    """The task with a building that it does not draw."""
    return replace(task, building=building, generator=replace(task.generator, homes=None, parameters=None))


@lru_cache(maxsize=256)
def task_of_plan(task: Task, present: Marks, heated: Marks) -> Task:
    """The task on the typical home, without the rooms that do not exist and the heaters that the others lack."""
    building = task.building
    rooms = []
    for room, exists, has_heater in zip(building.rooms, present, heated, strict=True):
        if exists:
            rooms.append(room if has_heater else _unheated(room))
    gone = {room.name for room in building.rooms} - {room.name for room in rooms}
    parts = {
        "rooms": tuple(rooms),
        "walls": tuple(wall for wall in building.walls if wall.room not in gone),
        "windows": tuple(window for window in building.windows if window.room not in gone),
        "links": tuple(link for link in building.links if gone.isdisjoint(link.between)),
        "schedules": {**building.schedules, _NEVER: Schedule(weekday=(0.0,) * 24)},
    }
    return with_known_building(task, building.model_copy(update=parts))


def _unheated(room: Room) -> Room:
    return room.model_copy(update={"equipment": None, "occupancy": _NEVER})


def entries_of_plan(task: Task, present: Marks) -> Ints:
    """The entries of the task's observation that make up that of `task_of_plan`."""
    layout = task.layout
    kept = [present if feature.per_room else (True,) for feature in layout.features]
    return np.flatnonzero(np.concatenate(kept))
