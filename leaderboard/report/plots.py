"""The page's charts, as SVG: regret with its interval, decision time, and energy against discomfort."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from building_env.arrays import Floats
from building_env.leaderboard.report.columns import cells
from building_env.leaderboard.report.ranking import Row
from building_env.render.charts import STYLE, encoded, label

Chart = Callable[[Axes, Sequence[Row], list[str]], None]
_LINEAR_WITHIN = 0.1  # per cent; the axes are logarithmic beyond it, which tells near-equal policies apart
_LEAST_RATIO = 1e-4  # a logarithmic axis has no place for less


def chart_svg(chart: Chart, rows: Sequence[Row]) -> bytes:
    """Draw a chart of the rows, each in a colour of its own."""
    height = max(2.9, 0.9 + 0.26 * len(rows))
    colours = [f"C{index}" for index in range(len(rows))]
    with rc_context(STYLE | {"font.size": 9.5}):
        figure = Figure(figsize=(4.3, height), layout="constrained")
        chart(figure.subplots(), rows, colours)
    return encoded(figure, "svg")


def regret(axes: Axes, rows: Sequence[Row], colours: list[str]) -> None:
    """Each row's regret as a dot, on a line that spans its interval."""
    all_ends = []
    for place, (row, colour) in enumerate(zip(rows, colours, strict=True)):
        share = row.figures["regret"]
        ends = 100 * np.array(row.interval or (share, share))
        axes.plot(ends, [place, place], "|-", color=colour, lw=1.5, ms=9)
        axes.plot(100 * share, place, "o", color=colour, ms=4.5)
        _note(axes, cells(row)["regret"].text, ends[1], place)
        all_ends.append(ends)

    shown = np.concatenate(all_ends)
    if shown.min() > 0:
        _logarithmic(axes, shown)
    else:
        axes.margins(x=0.3)
    _by_policy(axes, rows, "Regret (%)")


def decision_time(axes: Axes, rows: Sequence[Row], colours: list[str]) -> None:
    """Each row's time of a decision over the reference workload's, on a logarithmic axis. Older entries have none."""
    ratios = []
    for place, (row, colour) in enumerate(zip(rows, colours, strict=True)):
        if "decision_ratio" in row.figures:
            ratio = max(row.figures["decision_ratio"], _LEAST_RATIO)
            axes.scatter(ratio, place, s=22, color=colour)
            _note(axes, cells(row)["decision_ratio"].text, ratio, place)
            ratios.append(ratio)
        else:
            axes.text(0.02, place, "no ratio", transform=axes.get_yaxis_transform(), va="center", size=8.5, color="0.3")
    _logarithmic(axes, np.array(ratios or [1.0]))
    _by_policy(axes, rows, "Time of a decision (× the reference workload)")


def trade_off(axes: Axes, rows: Sequence[Row], colours: list[str]) -> None:
    """Each row's energy and discomfort, both in per cent above the first row's."""
    figures = np.array([(row.figures["energy_kwh"], row.figures["discomfort_kh"]) for row in rows])
    leader = figures[0]
    points = 100 * (figures - leader) / np.maximum(np.abs(leader), 1e-9)
    energy = points[:, 0]
    discomfort = points[:, 1]
    axes.scatter(energy, discomfort, s=42, facecolors="none", edgecolors=colours, linewidths=1.6, zorder=3)
    _name_points(axes, rows, points, colours)

    axes.set_xscale("symlog", linthresh=_LINEAR_WITHIN)
    low, high = _limits(energy)
    is_crowded = low <= -1 and high >= 1  # there is then no room for the labels of ±0.1
    _signed_ticks(axes.xaxis, low, high, lowest_power=0 if is_crowded else -1)
    axes.set_xlim(low, high)

    axes.set_yscale("symlog", linthresh=_LINEAR_WITHIN)
    low, high = _limits(discomfort)
    _signed_ticks(axes.yaxis, low, high, lowest_power=-1)
    axes.set_ylim(low, high)

    axes.minorticks_off()
    axes.tick_params(labelsize=8.5)
    axes.set(xlabel=f"Energy against{label(rows[0].name)} (%)", ylabel="Discomfort against it (%)")


def _name_points(axes: Axes, rows: Sequence[Row], points: Floats, colours: list[str]) -> None:
    """The names stand in a column beside the axes, in the points' order, so that none covers another."""
    heights = np.linspace(0.04, 0.96, len(rows))
    for index, height in zip(np.lexsort(points.T), heights, strict=True):
        line = {"arrowstyle": "-", "color": colours[index], "lw": 0.6, "alpha": 0.7, "relpos": (0, 0.5), "shrinkB": 4}
        axes.annotate(
            label(rows[index].name),
            xy=points[index],
            xytext=(1.04, height),
            textcoords="axes fraction",
            va="center",
            color=colours[index],
            arrowprops=line,
        )


def _limits(values: Floats) -> tuple[float, float]:
    """The ends of an axis that shows the values and zero, with a margin."""
    low = min(2 * values.min(), -_LINEAR_WITHIN / 2)
    high = max(2 * values.max(), _LINEAR_WITHIN / 2)
    return low, high


def _signed_ticks(axis: Axis, low: float, high: float, lowest_power: int) -> None:
    """Mark zero, and the powers of ten on either side of it."""
    powers = 10.0 ** np.arange(lowest_power, 5)
    ticks = [tick for tick in (*-powers, 0, *powers) if low <= tick <= high]
    labels = [f"{tick:+g}".replace("-", "−") if tick else "0" for tick in ticks]
    axis.set_ticks(ticks, labels)


def _note(axes: Axes, text: str, value: float, place: int) -> None:
    """Write a figure just to the right of its mark."""
    axes.annotate(text, (value, place), xytext=(7, 0), textcoords="offset points", va="center", size=8.5, color="0.3")


def _logarithmic(axes: Axes, values: Floats) -> None:
    """Make the horizontal axis logarithmic, with room on the right for the notes."""
    span = max(values.max() / values.min(), 10)
    axes.set(xscale="log", xlim=(values.min() / span**0.06, values.min() * span**1.33))
    axes.xaxis.set_major_locator(LogLocator(numticks=6))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.minorticks_off()


def _by_policy(axes: Axes, rows: Sequence[Row], title: str) -> None:
    """Name the rows down the vertical axis, the best at the top."""
    axes.set_yticks(range(len(rows)), [label(row.name) for row in rows])
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=title)
