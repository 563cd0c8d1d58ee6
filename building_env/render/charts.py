"""What all charts share: their style, users' names as labels, time axes, and saving."""

import io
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


def label(name: str) -> str:
    text = printable(name)
    return " " + (text if len(text) <= 24 else text[:23] + "…")  # a legend skips what starts with an underscore


def hours(clock: Clock) -> Floats:
    """The edges of the steps."""
    return np.linspace(0.0, clock.steps * clock.step_hours, clock.steps + 1)


def mark_time(axes: Axes, clock: Clock, trace: Mapping[str, Any]) -> None:
    """Label an axis of hours with times of day or with days, and with dates where the trace has them."""
    length = clock.steps * clock.step_hours
    ticks = np.arange(0, length, 3 * clock.days if clock.days <= 2 else 24 * -(-clock.days // 8)).astype(int)
    days = [f"day {tick // 24 + 1}" for tick in ticks]
    if "time" in trace:
        days = [f"{each.day} {each:%b}" for each in trace["time"][ticks * clock.steps_per_hour].tolist()]
    named = clock.days > 1 or "time" in trace
    labels = [day if named and not tick % 24 else f"{tick % 24}:00" for tick, day in zip(ticks, days, strict=True)]
    axes.set_xticks(ticks, labels)
    axes.set_xlim(0, length)


def picture_kind(path: Path) -> str:
    if (kind := path.suffix.lower()[1:]) not in ("png", "svg", "pdf"):
        raise ValueError(f"{path}: the plot's name must end in .png, .svg or .pdf.")
    return kind


def encoded(figure: Figure, kind: str, **style: Any) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings(), rc_context(STYLE | style):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format=kind, dpi=120, metadata={"Date": None} if kind == "svg" else None)
    return content.getvalue()


def save(figure: Figure, path: Path) -> None:
    write_atomically(path, encoded(figure, picture_kind(path)))
