"""Tune the thermostat, the PI controller and the MPCs on training episodes, and write baselines/tuned.json.

    python scripts/tune_baselines.py TASK [CONTROLLER ...]

Each setting in turn moves along its list of plain values for as long as the mean cost falls. For the thermostat and the
PI controller this repeats until none moves, from several starts. The MPCs are slow, so they get one pass.

A released task's controllers keep their settings. Better ones for its MPCs are stored as `cmpc-tuned` and `dmpc-tuned`.
"""

import json
import random
import sys
from functools import cache
from typing import Any

import gymnasium as gym
import numpy as np

import building_env
from building_env.baselines import load_policy
from building_env.baselines.policy import TUNED

Settings = dict[str, Any]
Candidates = dict[str, list[Any]]
RELEASED = ("SixRoom-v0", "SixRoomPaper-v0", "SixRoomUncertain-v0", "SixRoomHouse-v0", "Tower-v0")
WORTHWHILE = 0.0005  # the least relative gain for which a setting moves
SIMPLE = ("thermostat", "pi")
PARTS = 4  # of the episodes; a trial ends after any part that shows it to be worse

_TARGETS = {"early_start_hours": [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7]}
_OCCUPIED_TARGETS = {
    "early_start_hours": [0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 12],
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
    "move_weight": [0, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3],
    "margin": [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8],
    "preheat": [0.25, 0.35, 0.5, 0.7, 1, 1.4, 2],
    "drift": [0.003, 0.01, 0.03, 0.1, 0.3, 1],
    "disturbance_hours": [0.25, 0.7, 2, 6, 24],
    "process_sigma": [0.02, 0.05, 0.1, 0.2, 0.4, 0.8],
    "horizon": [6, 10, 16, 24, 32, 48, 64, 96],
}
_FILTER = {"jump_sigmas": [1.5, 2, 3, 100]}
_IDENTIFICATION = {"caution": [0.1, 0.3, 1], "doubt": [0.03, 0.1, 0.3]}
_SHARES = {"overbooking": [1, 1.5, 2, 3, 4, 6, 10], "share_by_habit": [0, 0.5, 0.9], "share_lead_hours": [0.25, 1, 3]}


class Trials:
    """Paired runs of one controller on typical training episodes: a spread from the coldest to the hottest."""

    def __init__(self, task_id: str, name: str) -> None:
        task = building_env.make_task(task_id)
        # Many short episodes cover the weather better than a few long ones.
        options = {"days": 4 if task.generator.homes else 2} if task.clock.days > 2 else {}
        count = 48 if options or name == "adaptive" else max(1200 // task.network.rooms // PARTS, 2) * PARTS
        if task.generator.homes:  # a few odd homes decide the cost of a controller that does not adapt
            count = 160 if name in SIMPLE else 24 if name in ("adaptive", "informed") else 48
        pool = gym.make_vec(task_id, 8 * count, **options)
        pool.reset(seed=0)
        outdoor = [pool.batch.signal("outdoor", each).mean() for each in range(8 * count)]
        self._seeds = np.argsort(outdoor, kind="stable")[4::8]
        self._envs = gym.make_vec(task_id, count // PARTS, **options)
        self._name = name
        self.costs = cache(self._costs)

    def _costs(self, settings: tuple[tuple[str, Any], ...], part: int) -> np.ndarray:
        policy = load_policy(self._name, self._envs, **dict(settings))
        observation = self._envs.reset(seed=self._seeds[part::PARTS].tolist())[0]
        total = 0.0
        for _ in range(self._envs.task.clock.steps):
            observation, reward, *_ = self._envs.step(policy.predict(observation)[0])
            total = total - reward / self._envs.task.cost.reward_scale
        return total

    def of(self, settings: Settings, parts: int = PARTS) -> np.ndarray:
        return np.concatenate([self.costs(tuple(settings.items()), part) for part in range(parts)])

    def change(self, new: Settings, old: Settings) -> float:
        """In the mean cost, as a share of it."""
        for parts in range(1, PARTS + 1):
            gaps = (self.of(new, parts) - self.of(old, parts)) / self.of(old, parts).mean()
            if gaps.mean() > gaps.std() / np.sqrt(len(gaps)):
                break
        return float(gaps.mean())


def descend(trials: Trials, best: Settings, candidates: Candidates, passes: int) -> Settings:
    for _ in range(passes):
        for key, values in candidates.items():
            at = values.index(best[key])
            for onward in (values[at + 1 :], values[:at][::-1]):
                for value in onward if best[key] == values[at] else ():
                    if (change := trials.change(best | {key: value}, best)) < -WORTHWHILE:
                        best = best | {key: value}
                    elif change > 0:
                        break
    return best


def tune(task_id: str, name: str, candidates: Candidates, restarts: int, passes: int) -> tuple[Settings, float]:
    """The best settings, and how much of the present ones' cost they save."""
    trials = Trials(task_id, name)
    present = load_policy(name, task_id).settings
    chance = random.Random(0)
    starts = [{key: values[np.argmin(np.abs(np.array(values) - present[key]))] for key, values in candidates.items()}]
    starts += [{key: chance.choice(values) for key, values in candidates.items()} for _ in range(restarts)]
    best = min(
        (descend(trials, start, candidates, passes) for start in starts), key=lambda each: trials.of(each).mean()
    )
    before = trials.of(starts[0]).mean()
    after = trials.of(best).mean()
    print(f"{task_id} {name}: from {before:.4f} to {after:.4f} with {best}", flush=True)
    return best, 1 - after / before


def store(task_id: str, family: str, settings: Settings) -> None:
    tuned = json.loads(TUNED.read_text(encoding="utf-8"))
    tuned.setdefault(task_id, {})[family] = settings
    TUNED.write_text(json.dumps(tuned, indent=2) + "\n", encoding="utf-8")


def main(task_id: str, *names: str) -> None:
    task = building_env.make_task(task_id)
    released = task_id in RELEASED
    targets = _OCCUPIED_TARGETS if task.generator.occupancy else _TARGETS
    mpc = _MPC | {"horizon": [each for each in _MPC["horizon"] if each <= task.clock.steps_per_day]}
    lists = {"thermostat": targets | _THERMOSTAT, "pi": targets | _PI, "cmpc": mpc, "dmpc": mpc}
    lists["decentralized"] = (_SHARES if task.model.power_limit else {}) | mpc
    lists |= {"adaptive": _FILTER | mpc | _IDENTIFICATION, "informed": _FILTER | mpc}
    for name in names or (("cmpc", "dmpc") if released else list(lists)[:5]):
        if released and name not in ("cmpc", "dmpc", "adaptive"):
            sys.exit(f"{name} is released for {task_id}, so its settings stay.")
        simple = name in SIMPLE
        renamed = released and name != "adaptive"
        best, saving = tune(task_id, name, lists[name], restarts=2 * simple, passes=4 if simple else 1)
        if not renamed or saving > WORTHWHILE:
            store(task_id, f"{name}-tuned" if renamed else name, best)


if __name__ == "__main__":
    main(*sys.argv[1:] or sys.exit(__doc__))
