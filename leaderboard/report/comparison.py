"""A chart of how controllers differ: by how much, when they lose, and what they do then."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from building_env.envs.trace import Trace
from building_env.leaderboard.report.columns import cells
from building_env.leaderboard.report.ranking import Row
from building_env.leaderboard.scoring.rollouts import Rollout
from building_env.render.charts import STYLE, hours, label, mark_time
from building_env.render.episode import draw_target

_COLOURS = ("#0072b2", "#009e73", "#e69f00", "#d55e00")
_OTHERS = "0.72"
_LEAST_REGRET = 1e-5  # the logarithmic axis starts here at the latest
_WILD = 5.0  # a regret past which a policy's lines would hide the others


def comparison_figure(rows: Sequence[Row], traces: Mapping[str, Trace], best: Rollout) -> Figure:
    """The rows come cheapest first. A few that differ most are followed through the episode of `best`, the optimum."""
    task = best.task
    edges = hours(best.task.clock)
    regrets = np.array([row.figures.get("regret", np.nan) for row in rows])
    colours = dict(zip((rows[index].name for index in _contrasting(regrets)), _COLOURS, strict=False))
    extra = {name: _step_costs(traces[name]) - _step_costs(best.trace) for name in colours}
    room = int(sum(extra.values()).sum(axis=0).argmax())  # type: ignore[union-attr]
    with rc_context(STYLE):
        figure = Figure((13, max(7.0, 0.35 * len(rows))), layout="constrained")
        panels = figure.subplot_mosaic("ra;rb;rc", width_ratios=(1, 2.3))
        _regret_bars(panels["r"], rows, regrets, colours)
        draw_target(panels["b"], task, best.trace, room)
        lines: dict[str, Any] = {name: {"color": colour, "lw": 1.3} for name, colour in reversed(colours.items())}
        for name, style in {**lines, "": {"color": "black", "lw": 1, "ls": ":"}}.items():
            trace = traces[name] if name else best.trace
            lost = extra[name].sum(axis=1).cumsum() if name else np.zeros(task.clock.steps)
            panels["a"].plot(edges[1:], lost, label=label(name or "optimum"), **style)
            panels["b"].plot(edges[1:], trace["temperature"][:, room], **style)
            panels["c"].stairs(trace["heat_kwh"].sum(axis=1) / task.clock.step_hours, edges, baseline=None, **style)
        panels["a"].set_title(f"Cost above the optimum's so far, in {task.split} episode {best.seed}")
        panels["a"].legend(loc="upper left", ncols=len(lines) + 1, fontsize=9)
        panels["b"].set_title(f"The room where they lose most: {panels['b'].get_title('left')}")
        panels["c"].set_title("Heat to all rooms (kW)")
        for key in "abc":
            mark_time(panels[key], task.clock, best.surroundings)
        figure.suptitle(task.id, weight="bold")
    return figure


def _step_costs(trace: Trace) -> Any:
    return trace["tracking_cost"] + trace["energy_cost"]


def _contrasting(regrets: Any) -> list[int]:
    """The best, the worst that is still sensible, and those nearest to even steps between them on the bars' scale."""
    sensible = np.flatnonzero(~(regrets > _WILD))
    if len(regrets) <= len(_COLOURS) or not len(sensible):
        return list(range(min(len(regrets), len(_COLOURS))))
    size = np.log(np.fmax(regrets[sensible], 1e-3))
    return sorted(
        {int(sensible[np.abs(size - each).argmin()]) for each in np.linspace(size[0], size[-1], len(_COLOURS))}
    )


def _regret_bars(axes: Axes, rows: Sequence[Row], regrets: Any, colours: Mapping[str, str]) -> None:
    percent = 100 * np.fmax(regrets, _LEAST_REGRET)
    bars = axes.barh(range(len(rows)), percent, 0.7, color=[colours.get(row.name, _OTHERS) for row in rows], log=True)
    axes.bar_label(bars, [cells(row)["regret"].text if "regret" in row.figures else "" for row in rows], padding=3)
    axes.set_yticks(range(len(rows)), [label(row.name) for row in rows])
    axes.set(xlim=(percent.min() / 3, percent.max() * 30), ylim=(max(len(rows), 6) - 0.5, -0.5))
    axes.xaxis.set_major_locator(LogLocator(numticks=6))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.grid(False, axis="y")
    axes.set_title(f"Regret over {len(rows[0].runs[0])} episode{'s' * (len(rows[0].runs[0]) > 1)} (%, logarithmic)")
