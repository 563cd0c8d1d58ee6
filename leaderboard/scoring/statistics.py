"""Intervals and comparisons by resampling. A *run* is one trained policy's episodes; a method has one or more."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from building_env.arrays import Floats
from building_env.leaderboard.scoring.results import Episode

Run = Sequence[Episode]
Verdict = Literal["better", "level", "worse"]
RESAMPLES = 10_000
_ROUNDING = 1e-4  # a difference of regrets that solvers' tolerances can make


def interquartile_mean(values: Floats) -> Floats:
    """Along the last axis, without the lowest and the highest quarter. Of fewer than four, none is left out."""
    count = values.shape[-1]
    return np.asarray(np.sort(values)[..., count // 4 : count - count // 4].mean(axis=-1))


def _costs(runs: Sequence[Run], name: str) -> Floats:
    return np.array([[getattr(episode, name) for episode in run] for run in runs]).T


def _interval(runs: Sequence[Run], excess: Floats) -> tuple[float, float]:
    """The 95 % percentile bootstrap of total excess over total optimal cost. It redraws both episodes and runs."""
    generator = np.random.default_rng(0)
    episodes, count = excess.shape
    times_drawn = generator.multinomial(episodes, np.full(episodes, 1 / episodes), RESAMPLES)
    ratios = times_drawn @ excess / np.maximum(times_drawn @ _costs(runs, "scale"), 1e-12)
    drawn = np.take_along_axis(ratios, generator.integers(count, size=ratios.shape), axis=1)
    low, high = np.percentile(interquartile_mean(drawn), [2.5, 97.5])
    return float(low), float(high)


def regret_interval(runs: Sequence[Run]) -> tuple[float, float] | None:
    """There is none for a single episode of a single run."""
    if len(runs) == len(runs[0]) == 1:
        return None
    return _interval(runs, _costs(runs, "cost") - _costs(runs, "optimum"))


def paired_comparison(runs: Sequence[Run], rival: Run) -> tuple[Verdict, tuple[float, float]]:
    """The interval of a method's regret minus a rival's on the same episodes, and how it reads."""
    low, high = _interval(runs, _costs(runs, "cost") - _costs([rival], "cost"))
    return "better" if high < -_ROUNDING else "worse" if low > _ROUNDING else "level", (low, high)
