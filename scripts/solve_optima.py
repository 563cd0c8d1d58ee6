"""Solve the optimum of every ranked episode, and write the table from which the leaderboard takes them.

python scripts/solve_optima.py [TASK ...] [--episodes N] [--keep]

A task's table never shrinks, and may hold more episodes than are ranked, so that larger studies need not solve theirs.
"""

import argparse
import json
from typing import Any

from building_env import TASK_IDS
from building_env.leaderboard.scoring.protocol import OPTIMA, make_benchmark, optimal_cost, shipped_optima
from building_env.tasks.definition import Task


def stored_costs(task: Task, seed: int) -> list[float]:
    """An episode's optimal cost to ten digits, and then its gross cost if that differs."""
    return [float(f"{cost:.10g}") for cost in optimal_cost(task, seed) if cost is not None]


def write_optima(tasks: dict[str, Any]) -> None:
    """Write the table as JSON, with one line for each task."""
    rows = ",\n".join(f'    "{task_id}": {json.dumps(row)}' for task_id, row in tasks.items())
    lines = ["{", '  "format_version": 1,', '  "tasks": {', rows, "  }", "}"]
    OPTIMA.write_text("\n".join(lines) + "\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tasks", nargs="*", default=TASK_IDS, metavar="TASK", help="by default, all ranked tasks")
    parser.add_argument("--episodes", type=int, default=0, metavar="N", help="store at least this many")
    parser.add_argument("--keep", action="store_true", help="solve only those that the table lacks")
    arguments = parser.parse_args()

    for task_id in arguments.tasks:
        benchmark = make_benchmark(task_id, {})
        stored = shipped_optima().get(task_id, {"fingerprint": [], "optima": []})
        count = max(benchmark.episodes, arguments.episodes, len(stored["optima"]))

        optima = []
        if arguments.keep and benchmark.matches(stored["fingerprint"]):
            optima += stored["optima"]
        for seed in range(len(optima), count):
            optima.append(stored_costs(benchmark.task, seed))

        shipped_optima.cache_clear()  # the file may have been written since it was last read
        tasks = dict(shipped_optima())
        tasks[task_id] = {"fingerprint": benchmark.fingerprint, "optima": optima}
        write_optima(tasks)

        mean = sum(costs[0] for costs in optima) / len(optima)
        print(f"{task_id}: {len(optima)} episodes, mean {mean:.6g}", flush=True)


if __name__ == "__main__":
    main()
