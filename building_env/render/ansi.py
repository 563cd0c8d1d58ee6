"""A scene as plain text, with no escape codes, so that it reads the same in a terminal and in a log."""

from itertools import groupby

import numpy as np
from rich.cells import cell_len, set_cell_size

from building_env.escaping import printable
from building_env.model.building import OUTDOORS, Window
from building_env.render.scene import MAX_PLAN_ROOMS, Scene, heat_map_cells

BOX_WIDTH = 22
BOXES_PER_ROW = 4
SYMBOLS, SYMBOL_LIMITS = np.array(list("=-.+#")), (-3.0, -1.0, 1.0, 3.0)


def as_text(scene: Scene) -> str:
    body = _floor_plan(scene) if len(scene.temperature) <= MAX_PLAN_ROOMS else _heat_map(scene)
    return "\n".join([f"{scene.title}   {scene.time_and_weather}", *body, scene.totals]) + "\n"


def _floor_plan(scene: Scene) -> list[str]:
    """A box for each room, in rows from north to south and from west to east."""
    rooms = scene.task.building.rooms
    places = [(room.floor, -room.plan[1], room.plan[0]) if room.plan else (room.floor, np.inf, 0) for room in rooms]
    order = sorted(range(len(rooms)), key=places.__getitem__)
    lines = []
    for floor, on_floor in groupby(order, key=lambda room: places[room][0]):
        if places[order[0]][0] != places[order[-1]][0]:
            lines.append(f"floor {floor}")
        for _, row in groupby(on_floor, key=lambda room: places[room][1]):
            boxes = [_box(scene, room) for room in row]
            for first in range(0, len(boxes), BOXES_PER_ROW):
                lines += map("".join, zip(*boxes[first : first + BOXES_PER_ROW], strict=True))
    return lines + _openings(scene)


def _box(scene: Scene, room: int) -> list[str]:
    name = printable(scene.task.building.rooms[room].name)
    name = name if cell_len(name) <= BOX_WIDTH else set_cell_size(name, BOX_WIDTH - 1) + "…"
    people = "  occupied" if scene.occupied is not None and scene.occupied[room] else ""
    lines = (name, f"{scene.temperature[room]:.1f} °C{people}", scene.target_label(room), scene.heat_label(room))
    edge = "─" * (BOX_WIDTH + 2)
    return [f"┌{edge}┐", *(f"│ {set_cell_size(line, BOX_WIDTH)} │" for line in lines), f"└{edge}┘"]


def _openings(scene: Scene) -> list[str]:
    names = []
    for opening, is_open in zip(scene.task.building.openings, scene.open, strict=True):
        if is_open:
            rooms = " / ".join(printable(name) for name in opening.between if name != OUTDOORS)
            kind = "window" if isinstance(opening, Window) else "outer door" if OUTDOORS in opening.between else "door"
            names.append(f"{rooms} {kind}")
    return ["open: " + (", ".join(names) or "nothing")]


def _heat_map(scene: Scene) -> list[str]:
    cells = heat_map_cells(scene.task)
    temperature = scene.temperature
    symbols = np.where(cells < 0, " ", SYMBOLS[np.digitize(scene.off_target, SYMBOL_LIMITS)][cells])
    return [
        *("".join(row).rstrip() for row in symbols),
        "a sign a room, floors upwards;  too cold by 3 K =, by 1 K -;  on target .;  too warm by 1 K +, by 3 K #",
        f"{len(temperature):,} rooms from {temperature.min():.1f} to {temperature.max():.1f} °C",
    ]
