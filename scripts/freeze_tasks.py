"""Write the reference trajectories that keep a released task from changing.

python scripts/freeze_tasks.py [TASK ...] [--force]
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np

from building_env import TASK_IDS, make_task
from building_env.envs.single import BuildingEnv
from building_env.leaderboard.scoring.protocol import TEST_EPISODES, probe

FOLDER = Path(__file__).parents[1] / "tests" / "reference"
FORMAT_VERSION = 1
STEPS_KEPT = 6


def trajectories(task_id: str) -> dict[str, Any]:
    """An episode of each split, as every step's mean and a few steps in full, and how each test episode starts."""
    arrays = {}
    for split in ("train", "test"):
        trace = probe(make_task(task_id, split=split), seed=0)
        for name, values in trace.items():
            steps = len(values)
            kept_steps = np.linspace(0, steps - 1, STEPS_KEPT).astype(int)
            arrays[f"{split} {name}, mean size by step"] = np.abs(values).reshape(steps, -1).mean(axis=1)
            arrays[f"{split} {name}, some steps"] = values[kept_steps]

    env = BuildingEnv(task_id, split="test")
    first_sizes = []
    for seed in range(TEST_EPISODES[task_id]):
        observation, _ = env.reset(seed=seed)
        first_sizes.append(np.abs(observation).mean(dtype=np.float64))
    arrays["first observation, mean size by test episode"] = np.array(first_sizes)

    single_precision = {name: values.astype(np.float32) for name, values in arrays.items()}
    return {"format_version": np.array(FORMAT_VERSION), **single_precision}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tasks", nargs="*", help="by default, all that have no reference yet (with --force, all)")
    parser.add_argument("--force", action="store_true", help="overwrite: only for a task that was never released")
    parser.add_argument("--folder", type=Path, default=FOLDER)
    given = parser.parse_args(arguments)
    unknown = [task_id for task_id in given.tasks if task_id not in TASK_IDS]
    if unknown:
        parser.error(f"unknown task {unknown[0]}; choose from {', '.join(TASK_IDS)}")

    paths = {task_id: given.folder / f"{task_id}.npz" for task_id in given.tasks or TASK_IDS}
    writable = {task_id: path for task_id, path in paths.items() if given.force or not path.exists()}
    frozen = [task_id for task_id in paths if task_id not in writable]
    if not writable or (given.tasks and frozen):
        advice = "Add a new version of the task, or before a release give --force."
        sys.exit(f"Already frozen: {', '.join(frozen)}. {advice}")

    given.folder.mkdir(parents=True, exist_ok=True)
    for task_id, path in writable.items():
        np.savez_compressed(path, **trajectories(task_id))
        print(f"Wrote {path}")


if __name__ == "__main__":
    main()
