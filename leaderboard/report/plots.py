"""The page's charts, as SVG: regret with its interval, decision time, and energy against discomfort."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from building_env.leaderboard.report.columns import cells
from building_env.leaderboard.report.ranking import Row
from building_env.render.charts import STYLE, encoded, label

Chart = Callable[[Axes, Sequence[Row], list[str]], None]
_LINEAR_WITHIN = 0.1  # per cent; the axes are logarithmic beyond it, which tells near-equal policies apart


def chart_svg(chart: Chart, rows: Sequence[Row]) -> bytes:
    with rc_context(STYLE | {"font.size": 9.5}):
        figure = Figure((4.3, max(2.9, 0.9 + 0.26 * len(rows))), layout="constrained")
        chart(figure.subplots(), rows, [f"C{index}" for index in range(len(rows))])
    return encoded(figure, "svg")


def regret(axes: Axes, rows: Sequence[Row], colours: list[str]) -> None:
    for place, (row, colour) in enumerate(zip(rows, colours, strict=True)):
        ends = 100 * np.array(row.interval or [row.figures["regret"]] * 2)
        axes.plot(ends, [place] * 2, "|-", color=colour, lw=1.5, ms=9)
        axes.plot(100 * row.figures["regret"], place, "o", color=colour, ms=4.5)
        _note(axes, cells(row)["regret"].text, ends[1], place)
    ends = 100 * np.array([each for row in rows for each in row.interval or [row.figures["regret"]]])
    if ends.min() > 0:
        _logarithmic(axes, ends)
    else:
        axes.margins(x=0.3)
    _by_policy(axes, rows, "Regret (%)")


def decision_time(axes: Axes, rows: Sequence[Row], colours: list[str]) -> None:
    times = np.array([max(row.figures["decision_ms"], 1e-4) for row in rows])
    axes.scatter(times, range(len(rows)), 22, colours)
    for place, row in enumerate(rows):
        _note(axes, cells(row)["decision_ms"].text, times[place], place)
    _logarithmic(axes, times)
    _by_policy(axes, rows, "Median time of a decision (ms)")


def trade_off(axes: Axes, rows: Sequence[Row], colours: list[str]) -> None:
    """Both against the first row. The names stand in a column, in the points' order, so that none covers another."""
    points = np.array([(row.figures["energy_kwh"], row.figures["discomfort_kh"]) for row in rows])
    points = 100 * (points - points[0]) / np.maximum(np.abs(points[0]), 1e-9)
    axes.scatter(points[:, 0], points[:, 1], 42, facecolors="none", edgecolors=colours, linewidths=1.6, zorder=3)
    places = np.linspace(0.04, 0.96, len(rows))
    for index, place in zip(np.lexsort(points.T), places, strict=True):
        line = {"arrowstyle": "-", "color": colours[index], "lw": 0.6, "alpha": 0.7, "relpos": (0, 0.5), "shrinkB": 4}
        style: Any = {"textcoords": "axes fraction", "va": "center", "color": colours[index], "arrowprops": line}
        axes.annotate(label(rows[index].name), points[index], (1.04, place), **style)
    for name, axis, values in zip("xy", (axes.xaxis, axes.yaxis), points.T, strict=True):
        getattr(axes, f"set_{name}scale")("symlog", linthresh=_LINEAR_WITHIN)
        low = min(2 * values.min(), -_LINEAR_WITHIN / 2)
        high = max(2 * values.max(), _LINEAR_WITHIN / 2)
        powers = 10.0 ** np.arange(-1, 5) if name == "y" or low > -1 or high < 1 else 10.0 ** np.arange(0, 5)
        ticks = [each for each in (*-powers, 0, *powers) if low <= each <= high]
        axis.set_ticks(ticks, [f"{each:+g}".replace("-", "−") if each else "0" for each in ticks])
        axes.set(**{f"{name}lim": (low, high)})
    axes.minorticks_off()
    axes.tick_params(labelsize=8.5)
    axes.set(xlabel=f"Energy against{label(rows[0].name)} (%)", ylabel="Discomfort against it (%)")


def _note(axes: Axes, text: str, value: float, place: int) -> None:
    axes.annotate(text, (value, place), (7, 0), textcoords="offset points", va="center", size=8.5, color="0.3")


def _logarithmic(axes: Axes, values: Any) -> None:
    span = max(values.max() / values.min(), 10)
    axes.set(xscale="log", xlim=(values.min() / span**0.06, values.min() * span**1.33))
    axes.xaxis.set_major_locator(LogLocator(numticks=6))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.minorticks_off()


def _by_policy(axes: Axes, rows: Sequence[Row], title: str) -> None:
    axes.set_yticks(range(len(rows)), [label(row.name) for row in rows])
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=title)
