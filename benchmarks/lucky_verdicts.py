"""How often a confirmation run calls a policy better that is only level with the best MPC.

    python benchmarks/lucky_verdicts.py

Each shipped run is made level: its differences from the best MPC are shifted so that they add up to zero. Confirmation
runs are then drawn from its episodes, with replacement. No tolerance is allowed for, which could only lower the rates.
"""

import numpy as np

from building_env.leaderboard.records.confirmation import FEWEST_EPISODES
from building_env.leaderboard.report.ranking import read_board
from building_env.leaderboard.report.verdicts import CONFIDENCE
from building_env.leaderboard.scoring.statistics import Run, paired_comparison

TRIALS = 100  # of each run
CLOSEST_ROWS = 3  # of each task; the policies that are far behind have no use for luck


def made_level(run: Run, rival: Run) -> Run:
    """The run, less the share of each episode's optimum that makes its total cost the rival's."""
    gap = sum(own.cost - other.cost for own, other in zip(run, rival, strict=True))
    share = gap / sum(episode.scale for episode in run)
    return [episode.model_copy(update={"cost": episode.cost - share * episode.scale}) for episode in run]


def is_lucky(run: Run, rival: Run, rng: np.random.Generator) -> bool:
    """Whether one confirmation run, drawn from these episodes, reads "better"."""
    drawn = rng.integers(len(run), size=FEWEST_EPISODES)
    own = [run[index] for index in drawn]
    other = [rival[index] for index in drawn]
    reading, _ = paired_comparison([own], other, percent=CONFIDENCE)
    return reading == "better"


def main() -> None:
    rng = np.random.default_rng(0)
    print("| Task | Trials | Called better |")
    print("|---|--:|--:|")
    for section in read_board().sections:
        rival = next(row.runs[0] for row in section.rows if row.name == section.best_mpc)
        if len(rival) == 1:
            continue

        others = [row for row in section.rows if row.name != section.best_mpc]
        lucky = []
        for row in others[:CLOSEST_ROWS]:
            level = made_level(row.runs[0], rival)
            lucky += [is_lucky(level, rival, rng) for _ in range(TRIALS)]
        print(f"| `{section.task_id}` | {len(lucky):,} | {100 * np.mean(lucky):.1f} % |", flush=True)


if __name__ == "__main__":
    main()
