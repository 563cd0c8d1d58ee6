"""Solve the optimum of every ranked episode, and write the table from which the leaderboard takes them.

python scripts/solve_optima.py [TASK ...]
"""

import json
import sys

from building_env import TASK_IDS
from building_env.leaderboard.scoring.protocol import OPTIMA, make_benchmark, optimal_cost, shipped_optima


def main() -> None:
    for task_id in sys.argv[1:] or TASK_IDS:
        benchmark = make_benchmark(task_id, {})
        optima = [
            [float(f"{each:.10g}") for each in optimal_cost(benchmark.task, seed) if each is not None]
            for seed in range(benchmark.episodes)
        ]
        shipped_optima.cache_clear()
        tasks = shipped_optima() | {task_id: {"fingerprint": benchmark.fingerprint, "optima": optima}}
        rows = ",\n".join(f'    "{name}": {json.dumps(row)}' for name, row in tasks.items())
        OPTIMA.write_text(f'{{\n  "format_version": 1,\n  "tasks": {{\n{rows}\n  }}\n}}\n', encoding="utf-8")
        print(
            f"{task_id}: {len(optima)} episodes, mean {sum(each[0] for each in optima) / len(optima):.6g}", flush=True
        )


if __name__ == "__main__":
    main()
