"""The paper's figures, drawn from measured days."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imsave

from building_env.arrays import Floats
from building_env.envs.single import BuildingEnv
from building_env.leaderboard.paper.day import CONTROL_ROOM, PAPER_TASK, ROWS, Day

_PAPERS_CONTROLLERS = 2  # they come first among the days, and get solid lines


def draw_figures(days: Mapping[str, Day], folder: Path) -> list[Path]:
    """Write the plan, the six temperatures for each day, and control signal 5. Returns the files."""
    env = BuildingEnv(PAPER_TASK, render_mode="rgb_array")
    env.reset(seed=0)
    plan = folder / "plan.png"
    imsave(plan, env.render())

    files = [plan]
    with rc_context({"text.parse_math": False, "text.usetex": False, "font.size": 9}):
        figures = {}
        for index, (name, day) in enumerate(days.items()):
            figures[f"temperatures_{_file_stem(name, index)}"] = _temperatures(name, day)
        figures["control_signal_5"] = _control_signal(days)

        for stem, figure in figures.items():
            file = folder / f"{stem}.png"
            figure.savefig(file, dpi=100)
            files.append(file)
    return files


def _file_stem(name: str, index: int) -> str:
    """A user's name for a policy may be any path, so the days that follow the paper's own are numbered instead."""
    if name in ROWS:
        return re.sub(r"\W+", "_", name)
    return f"policy_{index + 1 - len(ROWS)}"


def _hours(day: Day) -> Floats:
    """The steps' edges, in hours from midnight."""
    return np.linspace(0, 24, day.task.clock.steps + 1)


def _dress(axes: Axes) -> None:
    """Give a panel the day's hours and a light grid."""
    axes.set(xlim=(0, 24), xticks=range(0, 25, 3))
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _temperatures(name: str, day: Day) -> Figure:
    """A panel for each room, with its temperature and its set-point."""
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    hours = _hours(day)
    for room, axes in enumerate(grid.flat):
        setpoint = axes.stairs(day.trace["setpoint"][:, room], hours, baseline=None, color="0.35", linestyle="--")
        (temperature,) = axes.plot(hours[1:], day.trace["temperature"][:, room])
        axes.set_title(f"Room {room + 1}")
        _dress(axes)

    figure.legend([temperature, setpoint], ["temperature", "set-point"], loc="outside right upper", frameon=False)
    figure.suptitle(f"The six rooms under {name}")
    figure.supxlabel("Hour of the day")
    figure.supylabel("°C")
    return figure


def _control_signal(days: Mapping[str, Day]) -> Figure:
    """The fifth room's supply temperature and airflow, on each day that has them."""
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    shown = {name: day for name, day in days.items() if "supply_temperature" in day.trace}

    lines = []
    for index, day in enumerate(shown.values()):
        dashes = "-" if index < _PAPERS_CONTROLLERS else "--"
        for axes, signal in ((upper, "supply_temperature"), (lower, "airflow")):
            values = day.trace[signal][:, CONTROL_ROOM]
            line = axes.stairs(values, _hours(day), baseline=None, color=f"C{index}", linestyle=dashes, linewidth=1.4)
            _dress(axes)
        lines.append(line)

    upper.set_title("Control signal 5, and the airflow that goes with it")
    upper.set(ylabel="Supply temperature, °C", ylim=(-2, 42))
    lower.set(xlabel="Hour of the day", ylabel="Airflow, kg/h", ylim=(-5, 105))
    figure.legend(lines, list(shown), loc="outside lower center", ncols=3, frameon=False)
    return figure
