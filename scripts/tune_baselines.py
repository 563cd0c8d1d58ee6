"""Tune the thermostat, the PI controller and the MPCs on training episodes, and write baselines/tuned.json.

    python scripts/tune_baselines.py [TASK ...]

Each setting in turn moves along its list of plain values for as long as the mean cost falls, until none does. For the
thermostat and the PI controller, whose settings interact, the search also starts from several random places.
"""

import json
import random
import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import building_env
from building_env.baselines import load_policy
from building_env.baselines.policy import TUNED

Settings = dict[str, Any]
Candidates = dict[str, list[Any]]
WORTHWHILE = 0.0005  # the least relative gain for which a setting moves

_TARGETS = {"early_start_hours": [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7]}
_OCCUPIED_TARGETS = {
    "early_start_hours": [0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6],
    "likely": [0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7],
    "margin": [0, 0.1, 0.2, 0.3, 0.5, 0.75, 1, 1.25],
    "setback": [0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 12],
}
_THERMOSTAT = {
    "level": [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1],
    "switch_on": [0, 0.1, 0.2, 0.3, 0.5, 0.75, 1, 1.5],
    "hysteresis": [0, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3],
}
_PI = {
    "gain": [0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.85, 1, 1.2, 1.4],
    "integral_hours": [0.1, 0.2, 0.3, 0.5, 1, 2, 4, 8, 24],
}
_MPC = {
    "horizon": [6, 10, 16, 24, 32, 48, 64, 96],
    "margin": [0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8],
    "preheat": [0.25, 0.35, 0.5, 0.7, 0.85, 1, 1.2, 1.5, 2],
    "drift": [0.003, 0.01, 0.03, 0.06, 0.1, 0.2, 0.4],
    "disturbance_hours": [0.25, 0.5, 1, 2, 4, 8, 24],
    "process_sigma": [0.01, 0.02, 0.05, 0.1, 0.2, 0.4],
}


def mean_cost(envs: Any, policy: Any) -> float:
    observation, _ = envs.reset(seed=0)
    rewards = []
    for _ in range(envs.task.clock.steps):
        observation, reward, *_ = envs.step(policy.predict(observation)[0])
        rewards.append(reward)
    return float(-np.sum(rewards, axis=0).mean() / envs.task.cost.reward_scale)


def descend(cost: Callable[[Settings], float], best: Settings, candidates: Candidates) -> Settings:
    before = None
    while best != before:
        before = best
        for key, values in candidates.items():
            at = values.index(best[key])
            for onward in (values[at + 1 :], values[:at][::-1]):
                for value in onward:
                    if cost(best | {key: value}) > cost(best) * (1 + WORTHWHILE):
                        break
                    if cost(best | {key: value}) < cost(best) * (1 - WORTHWHILE):
                        best = best | {key: value}
    return best


def tune(task: str, name: str, candidates: Candidates, episodes: int, restarts: int) -> Settings:
    envs, tried = gym.make_vec(task, num_envs=episodes, split="train"), {}

    def cost(settings: Settings) -> float:
        key = tuple(settings.values())
        if key not in tried:
            tried[key] = mean_cost(envs, load_policy(name, envs, **settings))
        return tried[key]

    present, chance = load_policy(name, envs).settings, random.Random(0)
    starts = [{key: values[np.argmin(np.abs(np.array(values) - present[key]))] for key, values in candidates.items()}]
    starts += [{key: chance.choice(values) for key, values in candidates.items()} for _ in range(restarts)]
    best = min((descend(cost, start, candidates) for start in starts), key=cost)
    print(f"{task} {name}: {cost(best):.4f} after {len(tried)} trials, {best}", flush=True)
    return best


def main() -> None:
    for task_id in sys.argv[1:] or building_env.TASK_IDS:
        task = building_env.make_task(task_id)
        people = task.generator.occupancy is not None
        targets, episodes = _OCCUPIED_TARGETS if people else _TARGETS, 400 // task.network.rooms + 4
        tuned = {
            "thermostat": tune(task_id, "thermostat", targets | _THERMOSTAT, episodes, restarts=5),
            "pi": tune(task_id, "pi", targets | _PI, episodes, restarts=3),
        }
        if people:  # both MPCs solve one problem, and the distributed one is quicker about it
            tuned["mpc"] = tune(task_id, "dmpc", _MPC, 8000 // task.clock.steps + 1, restarts=0)
        TUNED.write_text(json.dumps(json.loads(TUNED.read_text()) | {task_id: tuned}, indent=2) + "\n")


if __name__ == "__main__":
    main()
