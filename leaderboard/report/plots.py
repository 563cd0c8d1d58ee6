"""The pictures: one episode under several policies, and energy against comfort."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from building_env.escaping import printable
from building_env.leaderboard.report.columns import HEADINGS
from building_env.leaderboard.report.ranking import Row
from building_env.leaderboard.scoring.results import Trace
from building_env.tasks.definition import Task

_STYLE: Any = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "legend.frameon": False,
    "svg.hashsalt": "building-env",
}
_MARKERS = "os^Dv<>Ph*Xp"
_ROOMS_SHOWN = 3


def _label(name: str) -> str:
    text = printable(name)
    return " " + (text if len(text) <= 24 else text[:23] + "…")  # a legend skips what starts with an underscore


def _saved(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format=kind, dpi=120, metadata={"Date": None} if kind == "svg" else None)
    return content.getvalue()


def trade_off_svg(rows: Sequence[Row]) -> bytes:
    with rc_context(_STYLE | {"svg.fonttype": "none"}):
        figure = Figure((4.6, 3.2 + 0.11 * len(rows)), layout="constrained")
        axes = figure.subplots()
        for index, row in enumerate(rows):
            point = row.figures["energy_kwh"], row.figures["discomfort_kh"]
            axes.plot(*point, _MARKERS[index], ms=9, mew=1.7, mfc="none", label=_label(row.name))
        axes.set(xlabel=HEADINGS["energy_kwh"], ylabel=HEADINGS["discomfort_kh"])
        axes.margins(0.08)
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(nbins=6)
        figure.legend(loc="outside lower center", ncols=2, handletextpad=0)
        return _saved(figure, "svg")


def episode_picture(task: Task, traces: Mapping[str, Trace], kind: str) -> bytes:
    """A row for each policy: a few rooms' temperatures against their targets, and the whole building's heat."""
    clock, half_band = task.clock, task.cost.half_band(task.network)
    counted = np.flatnonzero(task.network.comfort_counts) if task.network.comfort_counts.any() else np.arange(1)
    rooms = np.unique(counted[np.linspace(0, len(counted) - 1, _ROOMS_SHOWN).astype(int)])
    in_days = clock.steps > 2 * clock.steps_per_day
    edges = np.arange(clock.steps + 1) / (clock.steps_per_day if in_days else clock.steps_per_hour)
    with rc_context(_STYLE):
        figure = Figure((12, 1.2 + 1.35 * len(traces)), layout="constrained")
        grid = figure.subplots(len(traces), len(rooms) + 1, sharex=True, sharey="col", squeeze=False)
        for panels, (name, trace) in zip(grid, traces.items(), strict=True):
            for axes, room in zip(panels, rooms, strict=False):
                target = trace["setpoint"][:, room]
                if "occupied" in trace:
                    target = np.where(trace["occupied"][:, room], target, np.nan)
                if half_band[room]:
                    low, high = target - half_band[room], target + half_band[room]
                    axes.fill_between(edges[1:], low, high, step="pre", color="#bfe3c6", lw=0, label="Comfort band")
                else:
                    axes.stairs(target, edges, baseline=None, color="0.2", ls="--", lw=1, label="Set-point")
                axes.plot(edges[1:], trace["temperature"][:, room], color="C0", lw=1.2, label="Temperature")
            power_kw = trace["heat_kwh"].sum(axis=1) / clock.step_hours
            panels[-1].stairs(power_kw, edges, baseline=None, color="C3", lw=1)
            panels[0].set_ylabel(_label(name), rotation=0, ha="right", va="center", weight="bold")
        titles = [*(f"Room {room + 1} (°C)" for room in rooms), "Heat to all rooms (kW)"]
        for top, bottom, title in zip(grid[0], grid[-1], titles, strict=True):
            top.set_title(title, size=11)
            bottom.set(xlabel="Day" if in_days else "Hour", xlim=(0, edges[-1]))
            bottom.set_xticks(np.arange(0, edges[-1] + 0.5, 1 if in_days else 6))
        figure.suptitle(f"{task.id}, first {task.split} episode")
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
        return _saved(figure, kind)
