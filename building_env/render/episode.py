"""A chart of one episode: each room against its band, and the weather, the power and the price."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from building_env.escaping import printable
from building_env.model.fields import COMPASS
from building_env.model.network import SunPlane
from building_env.render.charts import STYLE, hours, label, mark_time
from building_env.tasks import Task

MOST_ROOMS = 12


def draw_target(axes: Axes, task: Task, trace: Mapping[str, Any], room: int) -> None:
    """A room's set-point or band, darker while someone is in, under the room's name."""
    axes.set_title(f"{label(task.network.node_names[room])[1:]} (°C)")
    if not task.network.comfort_counts[room]:
        return
    edges = hours(task.clock)
    target = trace["setpoint"][:, room]
    half_band = task.model.cost.half_band[room]
    counted = np.where(trace["occupied"][:, room], target, np.nan) if "occupied" in trace else target
    if not half_band:
        axes.stairs(counted, edges, baseline=None, color="0.35", ls="--", lw=1, label="Set-point")
        return
    name = "Comfort band" + ", occupied" * (task.generator.occupancy is not None)
    for middle, colour, text in ((target, "#edf6ee", None), (counted, "#bfe3c6", name)):
        low = middle.repeat(2) - half_band
        high = middle.repeat(2) + half_band
        axes.fill_between(edges.repeat(2)[1:-1], low, high, color=colour, lw=0, label=text)


def episode_figure(task: Task, trace: Mapping[str, Any], title: str) -> Figure:
    clock = task.clock
    edges = hours(task.clock)
    rooms = np.unique(np.linspace(0, task.network.rooms - 1, MOST_ROOMS).round().astype(int))
    heat_kw = trace["heat_kwh"] / clock.step_hours
    power = {"heating": heat_kw.clip(min=0).sum(axis=1), "cooling": (-heat_kw).clip(min=0).sum(axis=1)}
    if "electricity_kwh" in trace:
        power["electricity"] = trace["electricity_kwh"].sum(axis=1) / clock.step_hours
    sun: dict[str, Any] = {}
    for plane in task.network.sun_planes if "time" in trace else ():
        face = plane if isinstance(plane, SunPlane) else max(plane.faces, key=lambda each: each.share)
        facing = COMPASS[round(face.azimuth / 45) % 8] if face.tilt >= 30 else "roof"
        sun[facing] = np.maximum(sun.get(facing, 0), trace[f"sun_{plane.name}"])
    panels = {
        "Outdoors (°C)": {"": trace["outdoor_temperature"]},
        "Sun (W/m²)": sun,
        "Power, all rooms (kW)": power,
        "Price of a kWh": {"": trace["price"]} if "price" in trace else {},
    }
    panels = {name: lines for name, lines in panels.items() if lines}
    colours = {"": "0.25", "heating": "#d1495b", "cooling": "#2e86c1", "electricity": "0.1"}
    room_rows = -(-len(rooms) // 2)
    rows = room_rows + -(-len(panels) // 2)
    with rc_context(STYLE):
        figure = Figure((13, 0.9 + 1.75 * rows), layout="constrained")
        grid = figure.subplots(rows, 2, sharex=True, squeeze=False).ravel()
        for axes, room in zip(grid, rooms, strict=False):
            draw_target(axes, task, trace, room)
            axes.plot(edges[1:], trace["temperature"][:, room], color="#1b4f8a", lw=1.2, label="Temperature")
        for axes, (name, lines) in zip(grid[2 * room_rows :], panels.items(), strict=False):
            axes.set_title(name)
            for index, (key, values) in enumerate(lines.items()):
                axes.stairs(values, edges, baseline=None, lw=1, color=colours.get(key, f"C{index}"), label=key)
            if "" not in lines:
                axes.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=len(lines), fontsize=8.5, handlelength=1)
        mark_time(grid[0], clock, trace)
        for axes in grid:
            axes.tick_params(labelbottom=True, labelsize=8.5)
            axes.set_visible(axes.has_data())
        shown = f" ({len(rooms)} of {task.network.rooms:,} rooms)" * (len(rooms) < task.network.rooms)
        figure.suptitle(printable(title) + shown, weight="bold")
        keys = {
            text: handle
            for axes in grid[: len(rooms)]
            for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=3)
    return figure
