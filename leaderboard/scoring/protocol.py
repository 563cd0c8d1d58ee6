"""The episodes on which a task is scored, and the fingerprint of its behaviour."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from building_env.baselines import optimum
from building_env.envs.single import BuildingEnv
from building_env.leaderboard.scoring.results import Trace
from building_env.tasks.catalogue import TASKS, make_task
from building_env.tasks.definition import Task
from building_env.tasks.episodes.outdoors import RecordedWeather

TEST_EPISODES = {
    "SixRoom-v0": 100,
    "SixRoomUncertain-v0": 100,
    "SixRoomHouse-v0": 30,
    "Tower-v0": 30,
    "SixRoomPaper-v0": 1,
}
FILE_OPTIONS = ("building", "weather", "price")
FINGERPRINT_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Benchmark:
    """A task as it is scored. It remembers each episode's optimal cost, so that policies can share it."""

    task: Task
    options: dict[str, Any]  # all that sets it apart from the ranked task, as JSON
    files: dict[str, Path]  # the options that name a file
    optima: dict[int, float] = field(default_factory=dict)

    @property
    def bounded(self) -> bool:
        """Whether the optimum is a bound. If not, it is the optimum at fixed airflow, and only a reference."""
        return self.task.control != "full"

    @cached_property
    def fingerprint(self) -> list[float]:
        """Weighted means of how two episodes answer fixed actions. Unlike a hash, they can be compared loosely."""
        means = []
        for seed in (0, 1):
            trace = probe(self.task, seed)
            for name in ("observation", "reward", "temperature", "heat_kwh", "tracking_cost", "energy_cost"):
                values = trace[name].ravel()
                weights = 2 + _sawtooth(len(values))
                means.append(float(f"{np.mean(weights * (np.abs(values) + values / 2)):.8g}"))
        return means

    def matches(self, fingerprint: Sequence[float]) -> bool:
        own = self.fingerprint
        return len(own) == len(fingerprint) and np.allclose(fingerprint, own, rtol=FINGERPRINT_TOLERANCE, atol=0)

    def ranks(self, seeds: Sequence[int]) -> bool:
        return not self.options and list(seeds) == list(range(TEST_EPISODES[self.task.id]))


def make_benchmark(task: str | Task, options: Mapping[str, Any]) -> Benchmark:
    """The test episodes of a task, or with `split="train"` its training episodes."""
    base = make_task(task)
    given = {name: value for name, value in options.items() if value is not None}
    changed = make_task(base, **{"split": "test", **given})
    if changed.split == "test":
        given.pop("split", None)
    if base is not TASKS.get(base.id):
        given["task"] = base
    if set(given) <= {"split"}:
        return _unchanged(base.id, changed.split)
    named = {name: given[name] for name in FILE_OPTIONS if isinstance(given.get(name), str | os.PathLike)}
    files = {name: Path(value).expanduser().absolute() for name, value in named.items()}
    return Benchmark(changed, as_json(given), {name: path for name, path in files.items() if path.is_file()})


@cache
def _unchanged(task_id: str, split: str) -> Benchmark:
    return Benchmark(make_task(task_id, split=split), {} if split == "test" else {"split": split}, {})


def as_json(values: Mapping[str, Any]) -> dict[str, Any]:
    """Only the type is kept of a value that JSON cannot hold."""

    def plain(value: Any) -> Any:
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else f"<{type(value).__name__}>"

    return dict(json.loads(json.dumps(dict(values), default=plain), parse_constant=str))


def optimal_cost(task: Task, seed: int) -> float:
    env = BuildingEnv(task, control="temperature" if task.control == "full" else None)
    env.reset(seed=seed)
    return optimum(env).cost


def in_unseen_climate(env: BuildingEnv) -> bool:
    weather, record = env.task.generator.outdoors, env.batch.signal("record", 0)
    return isinstance(weather, RecordedWeather) and record is not None and bool(record[0, 0] >= len(weather.records))


def probe(task: Task, seed: int) -> Trace:
    """All that an episode shows under fixed actions, which depend on no library's random numbers."""
    env = BuildingEnv(task)
    observations, steps = [env.reset(seed=seed)[0]], []
    for action in _sawtooth(task.clock.steps * task.action_space().shape[0]).reshape(task.clock.steps, -1):
        observation, reward, _, _, info = env.step(action)
        observations.append(observation)
        steps.append({**info, "reward": reward})
    trace = {name: np.array([step[name] for step in steps], np.float64) for name in steps[0]}
    return {**trace, "observation": np.array(observations, np.float64)}


def _sawtooth(count: int) -> Any:
    """Values in [−1, 1] that look irregular."""
    return np.arange(count) * 389 % 1009 / 504 - 1
