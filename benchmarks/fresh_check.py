"""How often `verify --fresh` accuses an honest policy, and how often it catches one that knows episodes by heart.

    python benchmarks/fresh_check.py

Each shipped entry is honest. Its episodes are split at random into a public and a fresh half, many times. A cheat is
the same entry with its cost above the optimum cut, on a tenth of the public half.
"""

import numpy as np

from building_env.leaderboard.records.memorising import REFERENCE, paired_scores, suspicion
from building_env.leaderboard.report.ranking import read_board

SPLITS = 200
RESAMPLES = 3000
LEFT = {"honest": 1.0, "replays the optimum": 0.0, "keeps a tenth of its excess": 0.1, "keeps half of it": 0.5}


def main() -> None:
    rng = np.random.default_rng(0)
    print(f"| Task | Trials | {' | '.join(each.capitalize() for each in LEFT)} |\n|---|{'--:|' * (len(LEFT) + 1)}")
    for section in read_board().sections:
        reference = next(row.runs[0] for row in section.rows if row.name == REFERENCE)
        runs = [run for row in section.rows for run in row.runs if len(run) > 1]
        alarms: dict[str, list[bool]] = {name: [] for name in LEFT}
        for run in runs:
            for split in range(SPLITS):
                known, fresh = np.array_split(rng.permutation(len(run)), 2)
                for name, left in LEFT.items():
                    # A policy that is at the optimum anyway has nothing to gain.
                    if left < 1 and (split >= SPLITS // 10 or np.mean([e.cost / e.optimum for e in run]) < 1.001):
                        continue
                    cheat = list(run)
                    for index in known[: -(-len(known) // 10)]:
                        cost = run[index].optimum + left * (run[index].cost - run[index].optimum)
                        cheat[index] = run[index].model_copy(update={"cost": cost})
                    scores = paired_scores(cheat, reference)
                    alarms[name].append(suspicion(scores[known], scores[fresh], RESAMPLES) is not None)
        if runs:
            shares = " | ".join(
                f"{100 * np.mean(each):.{2 if name == 'honest' else 0}f} %" for name, each in alarms.items()
            )
            print(f"| `{section.task_id}` | {len(alarms['honest']):,} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
