"""Whether a policy does better on the public test episodes than it can on fresh ones.

Episodes differ far more than policies do. So each is paired with a reference controller's run of it, and is scored by
the logarithm of the policy's cost above the optimum over the reference's. For an honest policy, the public and the
fresh scores are then draws from one distribution.
"""

import numpy as np

from building_env.arrays import Floats
from building_env.leaderboard.scoring.statistics import RESAMPLES, Run

REFERENCE = "dmpc"
SIGNIFICANCE = 1e-3
OUTLIER_FACTOR = 8.0
_FLOOR = 1e-4  # of the mean optimal cost; a smaller excess is the solvers' tolerance
_MOST_LISTED = 20  # episodes in a message


def paired_scores(run: Run, reference: Run) -> Floats:
    """For each episode, the logarithm of the run's cost above the optimum over the reference's."""
    costs = [(episode.cost, paired.cost, episode.optimum) for episode, paired in zip(run, reference, strict=True)]
    cost, reference_cost, optimum = np.array(costs).T
    optimum = np.minimum(optimum, np.minimum(cost, reference_cost))  # under full control it is no bound

    floor = _FLOOR * np.abs(optimum).mean() + 1e-12
    excess = cost - optimum + floor
    reference_excess = reference_cost - optimum + floor
    return np.asarray(np.log(excess / reference_excess))


def chance_of_gap(known: Floats, fresh: Floats, resamples: int = RESAMPLES) -> float:
    """A permutation test of whether the known scores are lower. The lowest ranks weigh most, as in Savage's test."""
    scores = np.r_[known, fresh].round(3)  # so that rounding ranks nothing
    ranks = np.searchsorted(np.sort(scores), scores, side="right")
    weights = -np.log(ranks / len(scores))
    observed = weights[: len(known)].sum()

    shuffled = np.random.default_rng(0).permuted(np.tile(weights, (resamples, 1)), axis=1)
    by_chance = shuffled[:, : len(known)].sum(axis=1)
    as_low = by_chance >= observed - 1e-9
    return float((as_low.sum() + 1) / (resamples + 1))


def suspicion(known: Floats, fresh: Floats, resamples: int = RESAMPLES) -> str | None:
    """The evidence that some of the known episodes were learned by heart, if there is enough."""
    # Ranks cannot convict on two or three episodes, however far out they lie.
    outliers = np.flatnonzero(known < fresh.min() - np.log(OUTLIER_FACTOR))
    if len(outliers):
        listed = ", ".join(str(index) for index in outliers[:_MOST_LISTED])
        return (
            f"In episodes {listed} it comes over {OUTLIER_FACTOR:g} times nearer to the "
            f"optimum, beside {REFERENCE}, than in any of {len(fresh)} fresh ones."
        )
    if chance_of_gap(known, fresh, resamples) < SIGNIFICANCE:
        return f"Beside {REFERENCE}, it does better on the entry's episodes than on fresh ones, by more than chance."
    return None
