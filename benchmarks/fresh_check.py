"""How often `verify --fresh` accuses an honest policy, and how often it catches one that knows episodes by heart.

    python benchmarks/fresh_check.py

Each shipped entry is honest. Its episodes are split at random into a public and a fresh half, many times. A cheat is
the same entry with its cost above the optimum cut, on a tenth of the public half.
"""

import math

import numpy as np

from building_env.arrays import Ints
from building_env.leaderboard.records.memorising import REFERENCE, paired_scores, suspicion
from building_env.leaderboard.report.ranking import read_board
from building_env.leaderboard.scoring.statistics import Run

SPLITS = 200
CHEATING_SPLITS = 20  # the first so many are also tried with each cheat
RESAMPLES = 3000
AT_THE_OPTIMUM = 1.001  # a policy whose cost is a smaller multiple of the optimum's has nothing to gain by cheating
# The share of its cost above the optimum that each kind of entry keeps, on the episodes that it knows by heart
LEFT = {"honest": 1.0, "replays the optimum": 0.0, "keeps a tenth of its excess": 0.1, "keeps half of it": 0.5}


def with_memorised(run: Run, memorised: Ints, left: float) -> Run:
    """The run with only the share `left` of its cost above the optimum, on the memorised episodes."""
    episodes = list(run)
    for index in memorised:
        episode = run[index]
        cost = episode.optimum + left * (episode.cost - episode.optimum)
        episodes[index] = episode.model_copy(update={"cost": cost})
    return episodes


def trials(runs: list[Run], reference: Run, rng: np.random.Generator) -> dict[str, list[bool]]:
    """For each kind of entry, whether the check raised the alarm in each trial."""
    alarms: dict[str, list[bool]] = {name: [] for name in LEFT}
    for run in runs:
        at_the_optimum = np.mean([episode.cost / episode.optimum for episode in run]) < AT_THE_OPTIMUM
        for split in range(SPLITS):
            public, fresh = np.array_split(rng.permutation(len(run)), 2)
            memorised = public[: math.ceil(len(public) / 10)]
            cheats_too = split < CHEATING_SPLITS and not at_the_optimum
            for name in LEFT if cheats_too else ["honest"]:
                scores = paired_scores(with_memorised(run, memorised, LEFT[name]), reference)
                alarms[name].append(suspicion(scores[public], scores[fresh], RESAMPLES) is not None)
    return alarms


def main() -> None:
    rng = np.random.default_rng(0)
    print(f"| Task | Trials | {' | '.join(name.capitalize() for name in LEFT)} |")
    print("|---|--:|" + "--:|" * len(LEFT))
    for section in read_board().sections:
        reference = next(row.runs[0] for row in section.rows if row.name == REFERENCE)
        runs: list[Run] = []
        for row in section.rows:
            runs += [run for run in row.runs if len(run) > 1]
        if not runs:
            continue

        alarms = trials(runs, reference, rng)
        cells = [f"`{section.task_id}`", f"{len(alarms['honest']):,}"]
        for name, raised in alarms.items():
            digits = 2 if name == "honest" else 0
            cells.append(f"{100 * np.mean(raised):.{digits}f} %")
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
