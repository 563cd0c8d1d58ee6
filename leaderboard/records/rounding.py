"""Measuring how much of its base's rounding reaches the figures of a network on a base.

Such a policy may need its base's wide tolerances, or none of them, since the network can drown the base out. So it is
run again with the last bits of what the base sees disturbed, as another processor would disturb them. Its tolerances
are a multiple of what that changes.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from building_env.leaderboard.records.tolerances import USUAL, Tolerances, gross_cost
from building_env.leaderboard.scoring.contestant import Contestant
from building_env.leaderboard.scoring.results import Episode
from building_env.tasks import Task

_NUDGE = 2e-6  # as a share of an entry of the observation, which makes about its last four bits
_FEWEST_TRIALS = 2
_FEWEST_EPISODES = 12  # over all trials, since rounding moves most episodes little and a few much
_TIMES_THE_LARGEST = 10.0  # for one episode's figures
_STANDARD_DEVIATIONS = 5.0  # for the total cost
_OTHER_FIGURES = ("energy_kwh", "discomfort_kh", "peak_kw", "tracking_error", "actuator_travel")


class NudgedContestant(Contestant):
    """A network whose base sees slightly other numbers. The network itself sees the true ones."""

    def __init__(self, policy: Any, task: Task, arguments: Mapping[str, Any], trial: int) -> None:
        super().__init__(policy, task, arguments)
        self._trial = trial

    def make(self, *args: Any, **kwargs: Any) -> Any:
        policy = super().make(*args, **kwargs)
        predict = policy.base.predict
        generator = np.random.default_rng(self._trial)

        def nudged(observation: Any, **keywords: Any) -> Any:
            # The same for each row of a batch, so that the result does not depend on how episodes are grouped.
            factors = 1 + generator.uniform(-_NUDGE, _NUDGE, observation.shape[-1])
            return predict(observation * factors, **keywords)

        policy.base.predict = nudged
        return policy


def trials_for(episodes: int) -> int:
    """How many nudged runs of so many episodes make a measurement."""
    return max(_FEWEST_TRIALS, math.ceil(_FEWEST_EPISODES / episodes))


def measured_tolerances(plain: Sequence[Episode], nudged_runs: Sequence[Sequence[Episode]]) -> Tolerances:
    """The usual tolerances, widened by how far the nudged runs stray from the plain one."""
    pairs: list[tuple[Episode, Episode]] = []
    for run in nudged_runs:
        pairs += zip(plain, run, strict=True)

    cost_change = _largest_change(pairs, "cost")
    other_change = max(_largest_change(pairs, name) for name in _OTHER_FIGURES)
    # A figure such as the peak moves only in rare jumps, so it is widened at least in step with the cost.
    other_change = max(other_change, cost_change * USUAL.others / USUAL.cost)

    # Episodes stray independently, so their variances add up to that of the total.
    squares = sum((first.cost - second.cost) ** 2 for first, second in pairs)
    total_deviation = math.sqrt(squares / len(nudged_runs))
    total_change = total_deviation / gross_cost(plain) if gross_cost(plain) else 0.0

    return Tolerances(
        cost=USUAL.cost + _TIMES_THE_LARGEST * cost_change,
        others=USUAL.others + _TIMES_THE_LARGEST * other_change,
        total=USUAL.total + _STANDARD_DEVIATIONS * total_change,
    )


def _largest_change(pairs: Sequence[tuple[Episode, Episode]], name: str) -> float:
    """The most that a figure differs within a pair, as a share of the larger value."""
    largest = 0.0
    for first, second in pairs:
        before = getattr(first, name)
        after = getattr(second, name)
        if before != after:
            largest = max(largest, abs(after - before) / max(abs(before), abs(after)))
    return largest
