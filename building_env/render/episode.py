"""A chart of one episode: each room against its band, and the weather, the power and the price."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from building_env.arrays import Floats
from building_env.escaping import printable
from building_env.model.fields import COMPASS
from building_env.model.network import SunPlane
from building_env.render.charts import STYLE, hours, mark_time, short_name
from building_env.tasks import Task
from building_env.tasks.info import counted_rooms

MOST_ROOMS = 12
_COLUMNS = 2
_STEEPEST_ROOF = 30  # degrees of tilt, from which on a plane is named by its direction
_UNNAMED = ""  # the name of a line that its panel's title explains
_COLOURS = {_UNNAMED: "0.25", "heating": "#d1495b", "cooling": "#2e86c1", "electricity": "0.1"}

_Lines = dict[str, Floats]  # a value for each step, by the line's name


def draw_target(axes: Axes, task: Task, trace: Mapping[str, Any], room: int) -> None:
    """A room's set-point or band, darker while someone is in, and any wider band while nobody is, under its name."""
    axes.set_title(f"{short_name(task.network.node_names[room])} (°C)")
    if not counted_rooms(task, trace)[room]:
        return
    edges = hours(task.clock)
    target = trace["setpoint"][:, room]
    cost = task.model.cost
    half_band = cost.half_band[room]
    occupied = trace["occupied"][:, room] if "occupied" in trace else np.ones_like(target)
    counted = np.where(occupied, target, np.nan)
    if cost.empty_counts[room] and not occupied.all():
        while_empty = np.where(occupied, np.nan, cost.empty_centre[room])
        _fill_band(axes, edges, while_empty, cost.empty_half_band[room], colour="#eef0f5", name="Band while empty")
    if not half_band:
        axes.stairs(counted, edges, baseline=None, color="0.35", ls="--", lw=1, label="Set-point")
        return

    name = "Comfort band" if task.generator.occupancy is None else "Comfort band, occupied"
    if not cost.empty_counts[room]:
        _fill_band(axes, edges, target, half_band, colour="#edf6ee", name=None)
    _fill_band(axes, edges, counted, half_band, colour="#bfe3c6", name=name)


def _fill_band(axes: Axes, edges: Floats, middle: Floats, half_band: float, colour: str, name: str | None) -> None:
    """Shade a band whose middle is constant within each step."""
    starts_and_ends = edges.repeat(2)[1:-1]
    low = middle.repeat(2) - half_band
    high = middle.repeat(2) + half_band
    axes.fill_between(starts_and_ends, low, high, color=colour, lw=0, label=name)


def episode_figure(task: Task, trace: Mapping[str, Any], title: str) -> Figure:
    """A panel for each of up to `MOST_ROOMS` evenly spread rooms, above those for the whole building."""
    edges = hours(task.clock)
    present = np.flatnonzero(trace["present"][0]) if "present" in trace else np.arange(task.network.rooms)
    rooms = present[np.unique(np.linspace(0, len(present) - 1, MOST_ROOMS).round().astype(int))]
    panels = _building_panels(task, trace)
    room_rows = math.ceil(len(rooms) / _COLUMNS)
    rows = room_rows + math.ceil(len(panels) / _COLUMNS)
    heading = printable(title)
    if len(rooms) < len(present):
        heading += f" ({len(rooms)} of {len(present):,} rooms)"

    with rc_context(STYLE):
        figure = Figure((13, 0.9 + 1.75 * rows), layout="constrained")
        grid = figure.subplots(rows, _COLUMNS, sharex=True, squeeze=False).ravel()
        room_axes = grid[: len(rooms)]
        building_axes = grid[_COLUMNS * room_rows :]
        for axes, room in zip(room_axes, rooms, strict=True):
            draw_target(axes, task, trace, room)
            axes.plot(edges[1:], trace["temperature"][:, room], color="#1b4f8a", lw=1.2, label="Temperature")
        for axes, (name, lines) in zip(building_axes, panels.items(), strict=False):
            _draw_panel(axes, name, lines, edges)

        mark_time(grid[0], task.clock, trace)
        for axes in grid:
            axes.tick_params(labelbottom=True, labelsize=8.5)
            axes.set_visible(axes.has_data())
        figure.suptitle(heading, weight="bold")
        _add_shared_legend(figure, room_axes)
    return figure


def _building_panels(task: Task, trace: Mapping[str, Any]) -> dict[str, _Lines]:
    """The lines of each panel that is not a room's, by its title."""
    panels = {"Outdoors (°C)": {_UNNAMED: trace["outdoor_temperature"]}}
    if "time" in trace and task.network.sun_planes:
        panels["Sun (W/m²)"] = _sun_lines(task, trace)
    panels["Power, all rooms (kW)"] = _power_lines(task, trace)
    if "price" in trace:
        panels["Price of a kWh"] = {_UNNAMED: trace["price"]}
    return panels


def _sun_lines(task: Task, trace: Mapping[str, Any]) -> _Lines:
    """For each point of the compass and for the roof, the most W/m² on any plane that faces that way."""
    lines: _Lines = {}
    for plane in task.network.sun_planes:
        face = plane if isinstance(plane, SunPlane) else max(plane.faces, key=lambda each: each.share)
        facing = "roof" if face.tilt < _STEEPEST_ROOF else COMPASS[round(face.azimuth / 45) % 8]
        lines[facing] = np.maximum(lines.get(facing, 0), trace[f"sun_{plane.name}"])
    return lines


def _power_lines(task: Task, trace: Mapping[str, Any]) -> _Lines:
    """The kW of all rooms together."""
    step_hours = task.clock.step_hours
    heat_kw = trace["heat_kwh"] / step_hours
    lines = {
        "heating": heat_kw.clip(min=0).sum(axis=1),
        "cooling": (-heat_kw).clip(min=0).sum(axis=1),
    }
    if "electricity_kwh" in trace:
        lines["electricity"] = trace["electricity_kwh"].sum(axis=1) / step_hours
    return lines


def _draw_panel(axes: Axes, title: str, lines: _Lines, edges: Floats) -> None:
    axes.set_title(title)
    for index, (name, values) in enumerate(lines.items()):
        axes.stairs(values, edges, baseline=None, lw=1, color=_COLOURS.get(name, f"C{index}"), label=name)
    if _UNNAMED not in lines:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=len(lines), fontsize=8.5, handlelength=1)


def _add_shared_legend(figure: Figure, panels: Iterable[Axes]) -> None:
    """One legend under the figure, which has each name of these panels once."""
    handle_of_name = {}
    for axes in panels:
        handles, names = axes.get_legend_handles_labels()
        for name, handle in zip(names, handles, strict=True):
            handle_of_name[name] = handle
    figure.legend(handle_of_name.values(), handle_of_name.keys(), loc="outside lower center", ncols=3)
