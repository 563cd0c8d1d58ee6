"""The parameters that forecast best, by the Levenberg-Marquardt method, and how sure they are."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.fitting.forecasting import Forecasts
from building_env.fitting.parameters import Parameters
from building_env.weather.days import DAY_SECONDS

ITERATIONS = 40
_LEAD_HOURS = np.array([1, 2, 4, 7, 11, 17, 24])
_MOST_ORIGINS = 330
_EVIDENCE = 8  # independent errors for each room and day: the many forecasts overlap
_BLOCK_DAYS = 2  # beyond which errors are taken to be unrelated
_LEAST_ERROR = 0.01  # K
_NUDGE = 1e-5  # of a parameter, to find a slope
_FIRST_DAMPING = 30.0
_MOST_TRIALS = 12  # in one iteration, each with more damping
_LEAST_GAIN = 0.15  # the search ends when an iteration lowers the cost by no more
_SURE_ITERATIONS = 8  # the first ones, after which the search goes on whatever they gain


class Estimate(NamedTuple):
    """The best vector of `Parameters`, and its covariance."""

    vector: Floats
    covariance: Floats


def estimate(
    forecasts: Forecasts, parameters: Parameters, end: int, progress: Callable[[int, int], object]
) -> Estimate:
    """Fit the log's steps before `end`. Large errors count in proportion to their size, and not to its square."""
    log = forecasts.log
    origins = forecasts.origins(0, end)
    evenly_spread = np.linspace(0, len(origins) - 1, _MOST_ORIGINS).astype(np.int64)
    origins = origins[np.unique(evenly_spread)]
    leads = np.unique(np.r_[1, _LEAD_HOURS * log.steps_per_hour])
    measured, counts = forecasts.targets(origins, leads, end)
    counted = np.flatnonzero(counts)
    measured = measured[counts]

    block_of_origin = origins * log.step_seconds // (DAY_SECONDS * _BLOCK_DAYS)
    block_of_error = np.broadcast_to(block_of_origin[:, None, None], counts.shape)[counts]
    independent_errors = _EVIDENCE * forecasts.rooms * len(np.unique(block_of_error)) * _BLOCK_DAYS
    share = independent_errors / len(block_of_error)  # of an independent error that each one is worth

    def errors_of(vector: Floats) -> Floats:
        predicted = forecasts.of(parameters.system(vector), origins, leads)
        return np.asarray(predicted.take(counted) - measured)

    def cost(vector: Floats, errors: Floats, scale: float) -> float:
        misfit = share * 4 * (_softened(errors, scale) - 1).sum()
        prior = vector @ vector / 2
        return float(misfit + prior)

    vector = np.zeros(parameters.size)
    damping = _FIRST_DAMPING
    identity = np.eye(parameters.size)
    errors = errors_of(vector)
    for iteration in range(ITERATIONS):
        progress(iteration, ITERATIONS)

        # Near this vector, the cost is that of weighted least squares.
        scale = max(float(np.abs(errors).mean()), _LEAST_ERROR)
        weights = np.sqrt(share / _softened(errors, scale)) / scale
        slopes = np.array([(errors_of(vector + _NUDGE * axis) - errors) * (weights / _NUDGE) for axis in identity])
        curvature = slopes @ slopes.T + identity
        pulls = weights * errors
        gradient = slopes @ pulls + vector

        cost_before = cost(vector, errors, scale)
        for _ in range(_MOST_TRIALS):
            trial = vector - np.linalg.solve(curvature + damping * identity, gradient)
            trial_errors = errors_of(trial)
            gain = cost_before - cost(trial, trial_errors, scale)
            if gain > 0:
                vector = trial
                errors = trial_errors
                damping = damping / 4
                break
            damping = 4 * damping + 0.1
        if not gain > _LEAST_GAIN and iteration >= _SURE_ITERATIONS:
            break

    progress(ITERATIONS, ITERATIONS)
    return Estimate(vector, _covariance(curvature, slopes, pulls, block_of_error))


def _softened(errors: Floats, scale: float) -> Floats:
    """The root in the pseudo-Huber loss, which grows as the square of a small error and as the size of a large one."""
    return np.sqrt(1 + (errors / (2 * scale)) ** 2)


def _covariance(curvature: Floats, slopes: Floats, pulls: Floats, block_of_error: Ints) -> Floats:
    """The posterior's own spread, plus that of the days' pulls, which shows what the network cannot explain."""
    posterior = np.linalg.inv(curvature)
    blocks = [block_of_error == block for block in np.unique(block_of_error)]
    scores = np.array([slopes[:, in_block] @ pulls[in_block] for in_block in blocks])
    scatter = posterior @ (scores - scores.mean(axis=0)).T
    between_blocks = scatter @ scatter.T * len(blocks) / max(len(blocks) - 1, 1)
    return np.asarray(posterior + between_blocks)
