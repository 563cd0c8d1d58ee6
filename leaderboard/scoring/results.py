"""What is measured in an episode, and how episodes add up."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from building_env.arrays import Floats
from building_env.baselines.record import Record
from building_env.envs.trace import Trace, measure
from building_env.tasks.definition import Task

Figure = Annotated[float, Field(ge=-1e30, le=1e30)]


class Episode(Record):
    """One episode's results. A figure that the task does not have is None."""

    seed: int = Field(ge=0)
    unseen: bool = False  # in a climate that training never draws
    cost: Figure
    optimum: Figure
    gross_optimum: Figure | None = None  # with earnings counted as payments, where a price is negative
    energy_kwh: Figure  # bought: a heat pump's electricity, or else the heating and cooling delivered
    money: Figure | None = None
    carbon_kg: Figure | None = None
    discomfort_kh: Figure
    peak_kw: Figure
    tracking_error: Figure
    actuator_travel: Figure
    decision_ms: Figure
    failed_solves: int = Field(default=0, ge=0, le=10**12)

    @property
    def scale(self) -> float:
        """What regret is measured against."""
        return self.optimum if self.gross_optimum is None else self.gross_optimum


MEANS = tuple(name for name in Episode.model_fields if name not in ("seed", "unseen", "failed_solves", "gross_optimum"))


def episode_figures(task: Task, trace: Trace) -> dict[str, float]:
    """Those that follow from an episode's trace alone."""
    return {
        **{name: value for name, value in measure(task, trace).items() if name in Episode.model_fields},
        "actuator_travel": _travel(task, trace["action"]),
        "decision_ms": 1000 * float(np.median(trace["decision_seconds"])),  # the median leaves out compilation
    }


def _travel(task: Task, actions: Floats) -> float:
    """How many times its whole range an input moves, on average over the inputs that do something."""
    levels = actions.clip(-1, 1).reshape(len(actions), task.actuator.inputs_per_room, -1)[..., task.actuator.equipped]
    if task.control == "full":
        levels[:, 2] = np.where(levels[:, 2] > 0, 1, -1)
    return float(np.abs(np.diff(levels, axis=0)).sum() / 2 / max(levels[0].size, 1))


def regret(episodes: Sequence[Episode]) -> float:
    """The total cost above the optimum, over the optimum's gross cost. It is NaN if the optimum is free."""
    scale = sum(each.scale for each in episodes)
    best = sum(each.optimum for each in episodes)
    return (
        (sum(each.cost for each in episodes) + (scale - best)) / scale - 1 if scale > 1e-6 * len(episodes) else math.nan
    )


def summarise(episodes: Sequence[Episode]) -> dict[str, float]:
    """The regret, the mean of each figure, and the number of failed solves."""
    summary = {"regret": regret(episodes)}
    if unseen := [each for each in episodes if each.unseen]:
        summary["regret_seen"] = regret([each for each in episodes if not each.unseen])
        summary["regret_unseen"] = regret(unseen)
    for name in MEANS:
        values = [getattr(each, name) for each in episodes]
        if None not in values:
            summary[name] = sum(values) / len(values)
    summary["failed_solves"] = sum(each.failed_solves for each in episodes)
    return {name: value for name, value in summary.items() if math.isfinite(value)}
