"""What is measured in an episode, and how episodes add up."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from building_env.baselines.record import Record
from building_env.envs.trace import Trace, measure
from building_env.tasks.definition import Task
from building_env.tasks.info import counted_rooms

Figure = Annotated[float, Field(ge=-1e30, le=1e30)]
TIMINGS = ("decision_ms", "decision_ratio")  # the figures that differ from one run to the next
_FREE = 1e-6  # an optimum that costs no more than this in an episode gives regret nothing to be a share of


class Episode(Record):
    """One episode's results. A figure that the task does not have is None.

    Attributes:
        seed: The seed that the episode was drawn from.
        unseen: Whether its climate or home is of a kind that training never draws.
        cost: The task's own cost under the policy.
        optimum: The cost under perfect foresight.
        gross_optimum: The optimum with its earnings counted as payments, where a price is negative.
        energy_kwh: The energy bought: a heat pump's electricity, or else the heating and cooling delivered.
        money: That energy times its price.
        carbon_kg: That energy times its carbon intensity.
        discomfort_kh: The kelvin-hours outside the band, per room. An empty room counts only if it has a band.
        peak_kw: The highest mean of the power bought over 15 minutes, or over one step where steps do not divide that.
        tracking_error: The root mean square distance from the comfort band, in K, over occupied rooms and steps.
        actuator_travel: How many times its whole range an input moves, on average over the inputs.
        decision_ms: The median time of one decision for one building, in ms. An episode that ran in a batch has the
            mean of those that ran alone.
        decision_ratio: That time over the time of a reference workload in the same run. Older entries have none.
        failed_solves: How often an MPC fell back to its last plan.
    """

    seed: int = Field(ge=0)
    unseen: bool = False
    cost: Figure
    optimum: Figure
    gross_optimum: Figure | None = None
    energy_kwh: Figure
    money: Figure | None = None
    carbon_kg: Figure | None = None
    discomfort_kh: Figure
    peak_kw: Figure
    tracking_error: Figure
    actuator_travel: Figure
    decision_ms: Figure
    decision_ratio: Annotated[float, Field(gt=0, le=1e30)] | None = None
    failed_solves: int = Field(default=0, ge=0, le=10**12)

    @property
    def scale(self) -> float:
        """What regret is measured against."""
        return self.optimum if self.gross_optimum is None else self.gross_optimum


_NOT_AVERAGED = ("seed", "unseen", "failed_solves", "gross_optimum")
MEANS = tuple(name for name in Episode.model_fields if name not in _NOT_AVERAGED)


def episode_figures(task: Task, trace: Trace) -> dict[str, float]:
    """The fields of an `Episode` that follow from its actions and its `info` alone."""
    figures = {name: value for name, value in measure(task, trace).items() if name in Episode.model_fields}
    figures["actuator_travel"] = _travel(task, trace)
    return figures


def _travel(task: Task, trace: Trace) -> float:
    """How many times its whole range an input moves, on average over the inputs that do something."""
    actions = trace["action"]
    equipped = counted_rooms(task, trace) if task.generator.draws_plans else task.actuator.equipped
    by_room = actions.clip(-1, 1).reshape(len(actions), task.actuator.inputs_per_room, -1)
    levels = by_room[..., equipped]
    if task.control == "full":  # the third input is a switch, so only its sign counts
        levels[:, 2] = np.where(levels[:, 2] > 0, 1, -1)

    ranges_moved = np.abs(np.diff(levels, axis=0)).sum() / 2  # an action's range is 2 wide
    inputs = max(levels[0].size, 1)
    return float(ranges_moved / inputs)


def regret(episodes: Sequence[Episode]) -> float:
    """The total cost above the optimum, over the optimum's gross cost. It is NaN if the optimum is free."""
    scale = sum(episode.scale for episode in episodes)
    optimum = sum(episode.optimum for episode in episodes)
    cost = sum(episode.cost for episode in episodes)
    if scale > _FREE * len(episodes):
        return (cost + (scale - optimum)) / scale - 1
    return math.nan


def summarise(episodes: Sequence[Episode]) -> dict[str, float]:
    """The regret, the mean of each figure, and the number of failed solves."""
    summary = {"regret": regret(episodes)}
    seen = [episode for episode in episodes if not episode.unseen]
    unseen = [episode for episode in episodes if episode.unseen]
    if unseen:
        summary["regret_seen"] = regret(seen)
        summary["regret_unseen"] = regret(unseen)

    for name in MEANS:
        values = [getattr(episode, name) for episode in episodes]
        if None not in values:
            summary[name] = sum(values) / len(values)
    summary["failed_solves"] = sum(episode.failed_solves for episode in episodes)
    return {name: value for name, value in summary.items() if math.isfinite(value)}
