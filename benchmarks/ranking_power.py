"""How many test episodes it takes to tell two policies apart, from training episodes alone.

    python benchmarks/ranking_power.py TASK POLICY RIVAL [--episodes N]

It prints half the width of the paired 95 % interval of their regrets, in points, for test sets of several sizes.
"""

import argparse

import numpy as np

from building_env.leaderboard import evaluate

SIZES = (50, 100, 150, 200, 300)
NORMAL_QUANTILE = 1.96


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task")
    parser.add_argument("policies", nargs=2)
    parser.add_argument("--episodes", type=int, default=32)
    given = parser.parse_args()

    results = [evaluate(name, given.task, episodes=given.episodes, split="train") for name in given.policies]
    first, second = np.array([[episode.cost for episode in result.episodes] for result in results])
    optimum = np.array([episode.optimum for episode in results[0].episodes])
    for name, costs in zip(given.policies, (first, second), strict=True):
        excess = costs - optimum
        regret = excess.sum() / optimum.sum()
        worst = excess.max() / excess.mean()
        print(f"{name}: regret {regret:.2%}; its worst episode has {worst:.1f} times the mean excess")

    # A regret is a ratio of two sums, whose error follows from these residuals.
    gap = first - second
    residual = gap - gap.sum() / optimum.sum() * optimum
    points = 100 * NORMAL_QUANTILE * residual.std(ddof=1) / optimum.mean()
    print(", ".join(f"{size} episodes: ±{points / size**0.5:.2f}" for size in SIZES))


if __name__ == "__main__":
    main()
