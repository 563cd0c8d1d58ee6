"""A chart of how controllers differ: by how much, when they lose, and what they do then."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import LogLocator

from building_env.arrays import Floats
from building_env.envs.trace import Trace
from building_env.leaderboard.report.columns import cells
from building_env.leaderboard.report.ranking import Row
from building_env.leaderboard.scoring.rollouts import Rollout
from building_env.render.charts import STYLE, hours, label, mark_time
from building_env.render.episode import draw_target

_COLOURS = ("#0072b2", "#009e73", "#e69f00", "#d55e00")
_POINTS_PER_INCH = 72
_OTHERS = "0.72"
_LEAST_REGRET = 1e-5  # the logarithmic axis starts here at the latest
_WILD = 5.0  # a regret past which a policy's lines would hide the others
_LEAST_CONTRAST = 1e-3  # regrets below this count as alike when policies are chosen to be followed


def comparison_figure(rows: Sequence[Row], traces: Mapping[str, Trace], best: Rollout) -> Figure:
    """Draw every policy's regret, and follow a few that differ most through one episode.

    Args:
        rows: The policies' scores, the cheapest first.
        traces: Each policy's run of that episode, by its row's name.
        best: The optimum's run of it.
    """
    task = best.task
    regrets = np.array([row.figures.get("regret", np.nan) for row in rows])
    followed = [rows[index].name for index in _contrasting(regrets)]
    colours = dict(zip(followed, _COLOURS, strict=False))

    losses = {name: _step_costs(traces[name]) - _step_costs(best.trace) for name in colours}
    loss_by_room = np.sum(list(losses.values()), axis=0).sum(axis=0)
    room = int(loss_by_room.argmax())

    with rc_context(STYLE):
        figure, panels = _empty_figure([label(row.name) for row in rows])
        _regret_bars(panels["regret"], rows, regrets, colours)
        draw_target(panels["room"], task, best.trace, room)
        edges = hours(task.clock)

        def follow(name: str, trace: Trace, loss_so_far: Floats, **style: Any) -> None:
            heat_kw = trace["heat_kwh"].sum(axis=1) / task.clock.step_hours
            panels["loss"].plot(edges[1:], loss_so_far, label=label(name), **style)
            panels["room"].plot(edges[1:], trace["temperature"][:, room], **style)
            panels["heat"].stairs(heat_kw, edges, baseline=None, **style)

        for name, colour in reversed(colours.items()):  # so that the best lies on top
            follow(name, traces[name], losses[name].sum(axis=1).cumsum(), color=colour, lw=1.3)
        follow("optimum", best.trace, np.zeros(task.clock.steps), color="black", lw=1, ls=":")

        panels["loss"].set_title(f"Cost above the optimum's so far, in {task.split} episode {best.seed}")
        panels["loss"].legend(loc="upper left", ncols=len(colours) + 1, fontsize=9)
        panels["room"].set_title(f"The room where they lose most: {panels['room'].get_title('left')}")
        panels["heat"].set_title("Heat to all rooms (kW)")
        for key in ("loss", "room", "heat"):
            mark_time(panels[key], task.clock, best.surroundings)
        figure.suptitle(task.id, weight="bold")
    return figure


def _empty_figure(names: Sequence[str]) -> tuple[Figure, dict[str, Axes]]:
    """The figure and its panels. Their margins are set here, since a layout engine would draw everything twice."""
    width = 13.0  # this and the other lengths are in inches
    height = max(7.0, 0.35 * len(names))
    font = FontProperties()
    with warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        widest_name = max(text_to_path.get_text_width_height_descent(name, font, ismath=False)[0] for name in names)
    spacing = {
        "left": (widest_name / _POINTS_PER_INCH + 0.2) / width,
        "right": 1 - 0.15 / width,
        "bottom": 0.35 / height,
        "top": 1 - 0.6 / height,
        "wspace": 0.13,
        "hspace": 0.33,
    }
    figure = Figure(figsize=(width, height))
    mosaic: Any = [["regret", "loss"], ["regret", "room"], ["regret", "heat"]]
    return figure, figure.subplot_mosaic(mosaic, width_ratios=(1, 2.3), gridspec_kw=spacing)


def _step_costs(trace: Trace) -> Floats:
    """The cost of each step in each room."""
    return trace["tracking_cost"] + trace["energy_cost"]


def _contrasting(regrets: Floats) -> list[int]:
    """The best, the worst that is still sensible, and those nearest to even steps between them on the bars' scale."""
    sensible = np.flatnonzero(~(regrets > _WILD))  # which keeps those whose regret is NaN
    if len(regrets) <= len(_COLOURS) or len(sensible) == 0:
        return list(range(min(len(regrets), len(_COLOURS))))

    lengths = np.log(np.fmax(regrets[sensible], _LEAST_CONTRAST))
    chosen = set()
    for target in np.linspace(lengths[0], lengths[-1], len(_COLOURS)):
        nearest = np.abs(lengths - target).argmin()
        chosen.add(int(sensible[nearest]))
    return sorted(chosen)


def _regret_bars(axes: Axes, rows: Sequence[Row], regrets: Floats, colours: Mapping[str, str]) -> None:
    """A bar for each row, which is grey unless the policy is followed through the episode."""
    percent = 100 * np.fmax(regrets, _LEAST_REGRET)
    bar_colours = [colours.get(row.name, _OTHERS) for row in rows]
    bar_labels = [cells(row)["regret"].text if "regret" in row.figures else "" for row in rows]
    bars = axes.barh(range(len(rows)), percent, height=0.7, color=bar_colours, log=True)
    axes.bar_label(bars, bar_labels, padding=3)

    axes.set_yticks(range(len(rows)), [label(row.name) for row in rows])
    axes.set(xlim=(percent.min() / 3, percent.max() * 30), ylim=(max(len(rows), 6) - 0.5, -0.5))
    axes.xaxis.set_major_locator(LogLocator(numticks=6))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.grid(False, axis="y")

    count = len(rows[0].runs[0])
    noun = "episodes" if count > 1 else "episode"
    axes.set_title(f"Regret over {count} {noun} (%, logarithmic)")
