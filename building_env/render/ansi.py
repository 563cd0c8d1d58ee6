"""A scene as plain text, with no escape codes, so that it reads the same in a terminal and in a log."""

from itertools import groupby
from typing import NamedTuple

import numpy as np
from rich.cells import cell_len, set_cell_size

from building_env.escaping import printable
from building_env.model.building import OUTDOORS, Door, Room, Window
from building_env.render.scene import MAX_PLAN_ROOMS, Scene, heat_map_cells

BOX_WIDTH = 22
BOXES_PER_ROW = 4
SYMBOLS = np.array(["=", "-", ".", "+", "#"])
SYMBOL_LIMITS = (-3.0, -1.0, 1.0, 3.0)  # K above the target, between one symbol and the next


class _Place(NamedTuple):
    """Where a room lies, in the order in which rooms are printed."""

    floor: int
    southwards: float
    eastwards: float


def as_text(scene: Scene) -> str:
    body = _floor_plan(scene) if len(scene.temperature) <= MAX_PLAN_ROOMS else _heat_map(scene)
    return "\n".join([f"{scene.title}   {scene.time_and_weather}", *body, scene.totals]) + "\n"


def _place(room: Room) -> _Place:
    """A room that has no `plan` comes last on its floor."""
    if room.plan is None:
        return _Place(room.floor, np.inf, 0)
    return _Place(room.floor, southwards=-room.plan[1], eastwards=room.plan[0])


def _floor_plan(scene: Scene) -> list[str]:
    """A box for each room, in rows from north to south and from west to east."""
    places = [_place(room) for room in scene.task.building.rooms]
    order = sorted(range(len(places)), key=lambda room: places[room])
    has_several_floors = len({place.floor for place in places}) > 1

    lines = []
    for floor, on_floor in groupby(order, key=lambda room: places[room].floor):
        if has_several_floors:
            lines.append(f"floor {floor}")
        for _, row in groupby(on_floor, key=lambda room: places[room].southwards):
            lines += _side_by_side([_box(scene, room) for room in row])
    return [*lines, _openings(scene)]


def _side_by_side(boxes: list[list[str]]) -> list[str]:
    """The lines of a row of boxes, which wraps if it is long."""
    lines = []
    for first in range(0, len(boxes), BOXES_PER_ROW):
        row = boxes[first : first + BOXES_PER_ROW]
        lines += ["".join(pieces) for pieces in zip(*row, strict=True)]
    return lines


def _box(scene: Scene, room: int) -> list[str]:
    """The lines of one room's box."""
    name = printable(scene.task.building.rooms[room].name)
    if cell_len(name) > BOX_WIDTH:
        name = set_cell_size(name, BOX_WIDTH - 1) + "…"
    state = f"{scene.temperature[room]:.1f} °C"
    if scene.occupied is not None and scene.occupied[room]:
        state += "  occupied"

    texts = (name, state, scene.target_label(room), scene.heat_label(room))
    inside = [f"│ {set_cell_size(text, BOX_WIDTH)} │" for text in texts]
    edge = "─" * (BOX_WIDTH + 2)
    return [f"┌{edge}┐", *inside, f"└{edge}┘"]


def _openings(scene: Scene) -> str:
    """A line that lists the open doors and windows."""
    openings = zip(scene.task.building.openings, scene.open, strict=True)
    names = [_opening_name(opening) for opening, is_open in openings if is_open]
    if not names:
        return "open: nothing"
    return "open: " + ", ".join(names)


def _opening_name(opening: Door | Window) -> str:
    rooms = " / ".join(printable(name) for name in opening.between if name != OUTDOORS)
    if isinstance(opening, Window):
        return f"{rooms} window"
    if OUTDOORS in opening.between:
        return f"{rooms} outer door"
    return f"{rooms} door"


def _heat_map(scene: Scene) -> list[str]:
    """A symbol for each room, which tells how far it is from its target."""
    cells = heat_map_cells(scene.task)
    symbol_of_room = SYMBOLS[np.digitize(scene.off_target, SYMBOL_LIMITS)]
    symbols = np.where(cells < 0, " ", symbol_of_room[cells])
    rows = ["".join(row).rstrip() for row in symbols]
    temperature = scene.temperature
    return [
        *rows,
        "a sign a room, floors upwards;  too cold by 3 K =, by 1 K -;  on target .;  too warm by 1 K +, by 3 K #",
        f"{len(temperature):,} rooms from {temperature.min():.1f} to {temperature.max():.1f} °C",
    ]
