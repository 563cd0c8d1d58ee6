"""Intervals and comparisons by resampling. A *run* is one trained policy's episodes; a method has one or more."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from building_env.arrays import Floats
from building_env.leaderboard.scoring.results import Episode

Run = Sequence[Episode]
Reading = Literal["better", "level", "worse"]  # of an interval
RESAMPLES = 10_000
_ROUNDING = 1e-4  # a difference of regrets that solvers' tolerances can make
_LEAST_SCALE = 1e-12  # a resample may hold only episodes whose optimum is free


def interquartile_mean(values: Floats) -> Floats:
    """The mean along the last axis, without the lowest and the highest quarter. Of fewer than four, all count."""
    count = values.shape[-1]
    quarter = count // 4
    middle = np.sort(values)[..., quarter : count - quarter]
    return np.asarray(middle.mean(axis=-1))


def _costs(runs: Sequence[Run], name: str) -> Floats:
    """One attribute of every episode, with shape (episodes, runs)."""
    by_run = [[getattr(episode, name) for episode in run] for run in runs]
    return np.array(by_run).T


def _interval(runs: Sequence[Run], excess: Floats, percent: float = 95) -> tuple[float, float]:
    """The percentile bootstrap of total excess over total optimal cost. It redraws both episodes and runs."""
    generator = np.random.default_rng(0)
    episode_count, run_count = excess.shape

    chances = np.full(episode_count, 1 / episode_count)
    times_drawn = generator.multinomial(episode_count, chances, RESAMPLES)
    total_excess = times_drawn @ excess
    total_scale = times_drawn @ _costs(runs, "scale")
    ratios = total_excess / np.maximum(total_scale, _LEAST_SCALE)

    drawn_runs = generator.integers(run_count, size=ratios.shape)
    drawn = np.take_along_axis(ratios, drawn_runs, axis=1)
    tail = (100 - percent) / 2
    low, high = np.percentile(interquartile_mean(drawn), [tail, 100 - tail])
    return float(low), float(high)


def regret_interval(runs: Sequence[Run]) -> tuple[float, float] | None:
    """The 95 % interval of a method's regret. There is none for a single episode of a single run."""
    if len(runs) == 1 and len(runs[0]) == 1:
        return None
    return _interval(runs, _costs(runs, "cost") - _costs(runs, "optimum"))


def paired_gap(runs: Sequence[Run], rival: Run) -> float:
    """A method's regret minus a rival's on the same episodes."""
    total_excess = (_costs(runs, "cost") - _costs([rival], "cost")).sum(axis=0)
    total_scale = _costs(runs, "scale").sum(axis=0)
    return float(interquartile_mean(total_excess / np.maximum(total_scale, _LEAST_SCALE)))


def paired_comparison(
    runs: Sequence[Run], rival: Run, margin: float = 0.0, percent: float = 95
) -> tuple[Reading, tuple[float, float]]:
    """How the interval of a method's regret minus a rival's reads, and that interval.

    Args:
        runs: The method's episodes, for each training seed.
        rival: The rival's run of the same episodes.
        margin: The difference of regrets by which the interval must be clear of zero. It is at least 0.0001.
        percent: The interval's confidence.
    """
    low, high = _interval(runs, _costs(runs, "cost") - _costs([rival], "cost"), percent)
    margin = max(margin, _ROUNDING)
    reading: Reading
    if high < -margin:
        reading = "better"
    elif low > margin:
        reading = "worse"
    else:
        reading = "level"
    return reading, (low, high)
