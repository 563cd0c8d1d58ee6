"""Tune controllers on whole training episodes, and write their settings to baselines/tuned.json.

A search that is stopped resumes from the trials that it has kept under runs/tuning. Empty that folder after changing a
task or a controller's code. A released controller keeps its settings, and better ones are stored as NAME-tuned.
"""

import argparse
import json
import random
import sys
from pathlib import Path

from tuning.episodes import training_seeds
from tuning.ladders import Ladders, ladders_for
from tuning.search import NotTunedError, Settings, mean_cost, search
from tuning.trials import Trials, with_own_building

import building_env
from building_env.baselines import POLICY_NAMES, load_policy
from building_env.baselines.policy import TUNED
from building_env.validation import choice

CACHE = Path(__file__).parents[1] / "runs" / "tuning"
SIMPLE = ("thermostat", "pi", "rule")
MPCS = ("cmpc", "dmpc", "decentralized", "adaptive")
RELEASED_CONTROLLERS = ("thermostat", "pi", *MPCS)
RELEASED_TASKS = (
    "SixRoom-v0",
    "SixRoomPaper-v0",
    "SixRoomUncertain-v0",
    "SixRoomHouse-v0",
    "Tower-v0",
    "SixRoomGrid-v0",
    "Homes-v0",
    "Office-v0",
)
IDENTIFICATION = ("widening", "doubt", "caution")  # the settings of `adaptive` that `informed` lacks


def stored_name(task_id: str, name: str) -> str:
    """The name under which a controller's new settings are stored and loaded."""
    if task_id not in RELEASED_TASKS or name not in RELEASED_CONTROLLERS:
        return name
    if f"{name}-tuned" not in POLICY_NAMES:
        raise ValueError(f"{name} is released for {task_id}, so its settings stay, and there is no {name}-tuned.")
    return f"{name}-tuned"


def usual_controllers(task_id: str) -> list[str]:
    """Those that are tuned when none is named. `adaptive` is slow, and must be asked for."""
    names = ["cmpc", "dmpc"] if task_id in RELEASED_TASKS else ["thermostat", "pi", "cmpc", "dmpc", "decentralized"]
    if building_env.make_task(task_id).generator.price_levels:
        names.append("rule")
    return names


def store(task_id: str, name: str, settings: Settings, file: Path = TUNED) -> None:
    """Write a controller's settings. Those of `adaptive` also go to `informed`, which must plan in the same way."""
    tuned = json.loads(file.read_text(encoding="utf-8"))
    of_task = tuned.setdefault(task_id, {})
    key = stored_name(task_id, name)
    of_task[key] = of_task.get(key, {}) | settings  # which keeps those that are not searched
    if name == "adaptive":
        planning = {setting: value for setting, value in settings.items() if setting not in IDENTIFICATION}
        of_task[key.replace("adaptive", "informed")] = planning
    file.write_text(json.dumps(tuned, indent=2) + "\n", encoding="utf-8")


def random_starts(ladders: Ladders, count: int) -> list[Settings]:
    """Further settings to start from, with no value at an end of its list. They are the same in every run."""
    chance = random.Random(0)
    return [{name: chance.choice(ladder.values[1:-1]) for name, ladder in ladders.items()} for _ in range(count)]


def tune(task_id: str, name: str, options: argparse.Namespace) -> None:
    """Search for one controller's settings, and store them unless a released controller already has them."""
    key = stored_name(task_id, name)
    simple = name in SIMPLE
    episodes = options.episodes or (128 if simple else 16)
    passes = options.passes or (4 if simple else 1)

    ladders = ladders_for(building_env.make_task(task_id), name)
    all_present = load_policy(name, with_own_building(task_id, 0) if options.own else task_id).settings
    present = {setting: all_present[setting] for setting in ladders}
    costs = Trials(task_id, name, training_seeds(task_id, episodes), CACHE, options.own).costs
    before = mean_cost(costs, present)
    print(f"{task_id} {name}: {before:.4f} on {episodes} episodes with {present}", flush=True)

    starts = [present, *random_starts(ladders, options.restarts)]
    results = [search(costs, start, ladders, passes) for start in starts]
    best = min(results, key=lambda settings: mean_cost(costs, settings))
    print(f"{task_id} {name}: from {before:.4f} to {mean_cost(costs, best):.4f} with {best}", flush=True)
    if options.own:
        store(task_id, f"{'mpc' if name == 'cmpc' else name}, own building", best)
    elif key == name or best != present:
        store(task_id, name, best)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task")
    parser.add_argument("controllers", nargs="*", help=f"any of {', '.join(SIMPLE + MPCS)}")
    parser.add_argument("--episodes", type=int, help="a multiple of 4; by default 16 for an MPC and otherwise 128")
    parser.add_argument("--passes", type=int, help="over all settings; by default 1 for an MPC and otherwise 4")
    parser.add_argument("--restarts", type=int, default=0, help="further searches, from random settings")
    parser.add_argument("--own", action="store_true", help="for Homes-v1 with building=, on the homes that it draws")
    options = parser.parse_args()
    try:
        for name in options.controllers or usual_controllers(options.task):
            tune(options.task, choice("controller", name, SIMPLE + MPCS), options)
    except (NotTunedError, ValueError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
