"""What all charts share: their style, users' names as labels, time axes, and saving."""

import io
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from building_env.arrays import Floats
from building_env.escaping import printable
from building_env.files import write_atomically
from building_env.render.text import shortened
from building_env.tasks import Clock

STYLE: Any = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "grid.color": "0.92",
    "legend.frameon": False,
    "svg.hashsalt": "building-env",
}
_MOST_LETTERS = 24  # of a name
_MOST_TICKS = 8


def short_name(name: str) -> str:
    """A user's name for something, made fit to print in a chart."""
    return shortened(printable(name), _MOST_LETTERS)


def label(name: str) -> str:
    """The same for a legend, which would skip a name that starts with an underscore."""
    return " " + short_name(name)


def hours(clock: Clock) -> Floats:
    """The edges of the steps, in hours from the start."""
    return np.linspace(0.0, clock.steps * clock.step_hours, clock.steps + 1)


def mark_time(axes: Axes, clock: Clock, trace: Mapping[str, Any]) -> None:
    """Label an axis of hours with times of day or with days, and with dates where the trace has them."""
    length = clock.steps * clock.step_hours
    hours_apart = 3 * clock.days if clock.days <= 2 else 24 * math.ceil(clock.days / _MOST_TICKS)
    ticks = np.arange(0, length, hours_apart).astype(int)

    if "time" in trace:
        times = trace["time"][ticks * clock.steps_per_hour].tolist()
        days = [f"{time.day} {time:%b}" for time in times]
    else:
        days = [f"day {tick // 24 + 1}" for tick in ticks]

    names_days = clock.days > 1 or "time" in trace
    labels = []
    for tick, day in zip(ticks, days, strict=True):
        hour = tick % 24
        labels.append(day if names_days and hour == 0 else f"{hour}:00")
    axes.set_xticks(ticks, labels)
    axes.set_xlim(0, length)


def picture_kind(path: Path) -> str:
    """The format that a file's name asks for."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise ValueError(f"{path}: the plot's name must end in .png, .svg or .pdf.")
    return kind


def encoded(figure: Figure, kind: str, **style: Any) -> bytes:
    """The figure as the content of a file of this format, under `STYLE` and any further Matplotlib settings."""
    metadata = {"Date": None} if kind == "svg" else None
    content = io.BytesIO()
    with warnings.catch_warnings(), rc_context(STYLE | style):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format=kind, dpi=120, metadata=metadata)
    return content.getvalue()


def save(figure: Figure, path: Path) -> None:
    write_atomically(path, encoded(figure, picture_kind(path)))
