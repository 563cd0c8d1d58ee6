"""The parameters that forecast best, by the Levenberg-Marquardt method, and how sure they are."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.fitting.forecasting import Forecasts
from building_env.fitting.parameters import Parameters

ITERATIONS = 40
_LEAD_HOURS = np.array([1, 2, 4, 7, 11, 17, 24])
_MOST_ORIGINS = 330
_EVIDENCE = 8  # independent errors for each room and day: the many forecasts overlap
_BLOCK_DAYS = 2  # beyond which errors are taken to be unrelated
_LEAST_ERROR = 0.01  # K
_NUDGE = 1e-5


class Estimate(NamedTuple):
    vector: Floats
    covariance: Floats


def estimate(
    forecasts: Forecasts, parameters: Parameters, end: int, progress: Callable[[int, int], object]
) -> Estimate:
    """From the log's steps before `end`. Large errors count in proportion to their size, and not to its square."""
    log = forecasts.log
    origins = forecasts.origins(0, end)
    origins = origins[np.unique(np.linspace(0, len(origins) - 1, _MOST_ORIGINS).astype(np.int64))]
    leads = np.unique(np.r_[1, _LEAD_HOURS * log.steps_per_hour])
    measured, counts = forecasts.targets(origins, leads, end)
    block = np.broadcast_to((origins * log.step_seconds // (86400 * _BLOCK_DAYS))[:, None, None], counts.shape)[counts]
    share = _EVIDENCE * forecasts.rooms * len(np.unique(block)) * _BLOCK_DAYS / len(block)
    chosen = np.flatnonzero(counts)
    measured = measured[counts]

    def errors(vector: Floats) -> Floats:
        return np.asarray(forecasts.of(parameters.system(vector), origins, leads).take(chosen) - measured)

    def cost(vector: Floats, missed: Floats, scale: float) -> float:
        return float(share * 4 * (np.sqrt(1 + (missed / (2 * scale)) ** 2) - 1).sum() + vector @ vector / 2)

    vector = np.zeros(parameters.size)
    damping = 30.0
    identity = np.eye(parameters.size)
    missed = errors(vector)
    for iteration in range(ITERATIONS):
        progress(iteration, ITERATIONS)
        scale = max(float(np.abs(missed).mean()), _LEAST_ERROR)
        weights = np.sqrt(share / np.sqrt(1 + (missed / (2 * scale)) ** 2)) / scale
        slopes = np.array([(errors(vector + _NUDGE * each) - missed) * (weights / _NUDGE) for each in identity])
        curvature = slopes @ slopes.T + identity
        pulls = weights * missed
        gradient = slopes @ pulls + vector
        before = cost(vector, missed, scale)
        for _ in range(12):
            trial = vector - np.linalg.solve(curvature + damping * identity, gradient)
            if (gain := before - cost(trial, tried := errors(trial), scale)) > 0:
                vector = trial
                missed = tried
                damping = damping / 4
                break
            damping = 4 * damping + 0.1
        if not gain > 0.15 and iteration >= 8:
            break
    progress(ITERATIONS, ITERATIONS)
    # To the posterior's own spread is added that of the days' pulls, which shows what the network cannot explain.
    inverse = np.linalg.inv(curvature)
    scores = np.array([slopes[:, block == each] @ pulls[block == each] for each in np.unique(block)])
    scatter = inverse @ (scores - scores.mean(axis=0)).T
    return Estimate(vector, inverse + scatter @ scatter.T * len(scores) / max(len(scores) - 1, 1))
