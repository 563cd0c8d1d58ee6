"""The parameters that fit best, by the Levenberg-Marquardt method, and how sure they are."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.fitting.misfit import Misfit
from building_env.fitting.parameters import Parameters

ITERATIONS = 40
_NUDGE = 1e-5  # of a parameter, to find a slope
_FIRST_DAMPING = 30.0
_MOST_TRIALS = 12  # in one iteration, each with more damping
_LEAST_GAIN = 0.15  # the search ends when an iteration lowers the cost by no more
_ROUGH_ITERATIONS = 4  # the first ones, in which the noise has no memory
_SURE_ITERATIONS = 8  # the first ones, after which the search goes on whatever they gain
_SPREADS_FOR_95 = 1.96  # standard deviations to either side of a normal distribution's middle
# What no log shows, as shares of the heat loss. Both were calibrated on simulated homes.
_NETWORK_SPREAD = 0.01  # since the network is simpler than the building
_GAINS_SPREAD = 0.12  # if all heat came from unmeasured gains, which may come and go with the heating or the weather


class Estimate(NamedTuple):
    """The best vector of `Parameters`, and its covariance."""

    vector: Floats
    covariance: Floats


def estimate(misfit: Misfit, parameters: Parameters, progress: Callable[[int, int], object]) -> Estimate:
    """Fit the network and the noise in turn. Large errors count in proportion to their size, and not to its square."""

    def cost(vector: Floats, scaled: Floats) -> float:
        prior = vector @ vector / 2
        return float(4 * misfit.worth @ (_softened(scaled) - 1) + prior)

    vector = np.zeros(parameters.size)
    damping = _FIRST_DAMPING
    identity = np.eye(parameters.size)
    errors = misfit.errors(parameters.system(vector))
    for iteration in range(ITERATIONS):
        progress(iteration, ITERATIONS)
        noise = misfit.noise(errors, with_memory=iteration >= _ROUGH_ITERATIONS)
        scaled = misfit.scaled(errors, noise)

        # Near this vector, the cost is that of weighted least squares.
        weights = np.sqrt(misfit.worth / _softened(scaled))
        nudged = (misfit.errors(parameters.system(vector + _NUDGE * axis)) for axis in identity)
        slopes = np.array([(misfit.scaled(moved, noise) - scaled) * (weights / _NUDGE) for moved in nudged])
        curvature = slopes @ slopes.T + identity
        pulls = weights * scaled
        gradient = slopes @ pulls + vector

        cost_before = cost(vector, scaled)
        for _ in range(_MOST_TRIALS):
            trial = vector - np.linalg.solve(curvature + damping * identity, gradient)
            trial_errors = misfit.errors(parameters.system(trial))
            gain = cost_before - cost(trial, misfit.scaled(trial_errors, noise))
            if gain > 0:
                vector = trial
                errors = trial_errors
                damping = damping / 4
                break
            damping = 4 * damping + 0.1
        if not gain > _LEAST_GAIN and iteration >= _SURE_ITERATIONS:
            break

    progress(ITERATIONS, ITERATIONS)
    return Estimate(vector, _covariance(curvature, slopes, pulls, misfit.blocks))


def heat_loss_interval(parameters: Parameters, best: Estimate) -> tuple[float, float]:
    """The 95 % interval in W/K, from the parameters' covariance and an allowance for what the log cannot show."""

    def log_loss(vector: Floats) -> float:
        return float(np.log(parameters.heat_loss(vector).total))

    middle = log_loss(best.vector)
    slope = np.array([log_loss(best.vector + _NUDGE * axis) - middle for axis in np.eye(parameters.size)]) / _NUDGE
    spread = np.sqrt(slope @ best.covariance @ slope)
    allowance = np.hypot(_NETWORK_SPREAD, _GAINS_SPREAD * parameters.unmeasured_share(best.vector))

    # A loss that the log hardly shows may be much larger than was fitted, but cannot be much smaller.
    likeliest_move = _SPREADS_FOR_95 * best.covariance @ slope / spread
    downwards = _SPREADS_FOR_95 * spread
    upwards = max(log_loss(best.vector + likeliest_move) - middle, downwards)
    below, above = np.hypot([downwards, upwards], _SPREADS_FOR_95 * allowance)
    return float(np.exp(middle - below)), float(np.exp(middle + above))


def _softened(scaled: Floats) -> Floats:
    """The root in the pseudo-Huber loss, which grows as the square of a small error and as the size of a large one."""
    return np.sqrt(1 + (scaled / 2) ** 2)


def _covariance(curvature: Floats, slopes: Floats, pulls: Floats, block_of_error: Ints) -> Floats:
    """The posterior's own spread, plus that of the days' pulls, which shows what the network cannot explain."""
    posterior = np.linalg.inv(curvature)
    blocks = [block_of_error == block for block in np.unique(block_of_error)]
    scores = np.array([slopes[:, in_block] @ pulls[in_block] for in_block in blocks])
    scatter = posterior @ (scores - scores.mean(axis=0)).T
    between_blocks = scatter @ scatter.T * len(blocks) / max(len(blocks) - 1, 1)
    return np.asarray(posterior + between_blocks)
