"""The episodes on which a task is scored, and the fingerprint of its behaviour."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from building_env.baselines import optimum
from building_env.engine.batch import Batch
from building_env.envs.common import plain
from building_env.envs.single import BuildingEnv
from building_env.envs.trace import Trace, replaying, run_episode
from building_env.registration import TASK_IDS
from building_env.tasks.catalogue import TASKS, make_task
from building_env.tasks.definition import Task

TEST_EPISODES = {task_id: TASKS[task_id].test_episodes for task_id in TASK_IDS}  # of the tasks that are ranked
FILE_OPTIONS = ("building", "weather", "price", "carbon")
OPTIMA = Path(__file__).with_name("optima.json")
FINGERPRINT_TOLERANCE = 1e-5
_FINGERPRINT_SEEDS = (0, 1)
_FINGERPRINT_SIGNALS = ("observation", "reward", "temperature", "heat_kwh", "tracking_cost", "energy_cost")
_UNREGISTERED_EPISODES = 30  # the score of a task that is not in the catalogue is made of this many


class Best(NamedTuple):
    """The fields of an `Episode` that the task alone decides."""

    optimum: float
    gross_optimum: float | None = None


@dataclass(frozen=True, eq=False)
class Benchmark:
    """A task as it is scored. It remembers each episode's optimal cost, so that policies can share it.

    Attributes:
        task: The task, with its options applied.
        options: All that sets it apart from the ranked task, as JSON.
        files: The paths of the options that name a file.
        optima: The optimal costs that have been found so far, by seed.
    """

    task: Task
    options: dict[str, Any]
    files: dict[str, Path]
    optima: dict[int, Best] = field(default_factory=dict)

    @property
    def bounded(self) -> bool:
        """Whether the optimum is a bound. If not, it is only a reference: the network's, or at fixed airflow."""
        return self.task.control != "full" and self.task.simulator == "network"

    @cached_property
    def fingerprint(self) -> list[float]:
        """Weighted means of how two episodes answer fixed actions. Unlike a hash, they can be compared loosely."""
        means = []
        for seed in _FINGERPRINT_SEEDS:
            trace = probe(self.task, seed)
            for name in _FINGERPRINT_SIGNALS:
                values = trace[name].ravel()
                weights = 2 + _sawtooth(len(values))
                magnitudes = np.abs(values) + values / 2  # nothing cancels, and yet the sign counts
                mean = np.mean(weights * magnitudes)
                means.append(float(f"{mean:.8g}"))
        return means

    def known_optimum(self, seed: int) -> Best | None:
        """An episode's optimal cost, if it has been solved for here, or for the table that comes with the package."""
        if set(self.options) == {"simulator"}:  # the optimum is the network's on any simulator
            on_network = make_benchmark(self.task.id, {})
            return on_network.known_optimum(seed) or self.optima.get(seed)

        shipped = shipped_optima().get(self.task.id)
        if shipped and not self.options and seed < len(shipped["optima"]) and self.matches(shipped["fingerprint"]):
            costs = np.ravel(shipped["optima"][seed]).tolist()  # the cost, and the gross cost where that differs
            return Best(*costs)
        return self.optima.get(seed)

    def matches(self, fingerprint: Sequence[float]) -> bool:
        """Whether a stored fingerprint is this task's, but for rounding."""
        if len(fingerprint) != len(self.fingerprint):
            return False
        return np.allclose(fingerprint, self.fingerprint, rtol=FINGERPRINT_TOLERANCE, atol=0)

    def ranks(self, seeds: Sequence[int]) -> bool:
        """Whether the task is a ranked one, unchanged, and these are the seeds of all its test episodes."""
        return not self.options and self.task.id in TEST_EPISODES and list(seeds) == list(range(self.episodes))

    @property
    def episodes(self) -> int:
        """How many episodes a score is made of, unless the caller says."""
        return self.task.test_episodes if self.task.id in TASKS else _UNREGISTERED_EPISODES


@cache
def shipped_optima() -> dict[str, dict[str, list[Any]]]:
    """Each ranked task's fingerprint and its test episodes' optimal costs, as `scripts/solve_optima.py` wrote them."""
    return dict(json.loads(OPTIMA.read_text(encoding="utf-8"))["tasks"])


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
        return _unchanged(base, changed.split)
    return Benchmark(changed, as_json(given), _named_files(given))


def _named_files(options: Mapping[str, Any]) -> dict[str, Path]:
    """The absolute path for each option that names an existing file."""
    files = {}
    for name in FILE_OPTIONS:
        value = options.get(name)
        if isinstance(value, str | os.PathLike):
            path = Path(value).expanduser().absolute()
            if path.is_file():
                files[name] = path
    return files


@cache
def _unchanged(task: Task, split: str) -> Benchmark:
    """The one benchmark of a task's split, so that its fingerprint and optima are worked out only once."""
    options = {} if split == "test" else {"split": split}
    return Benchmark(make_task(task, split=split), options, files={})


def as_json(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values as JSON holds them. Of a value that it cannot hold, only the type's name is kept."""
    text = json.dumps(plain(dict(values)), default=lambda value: f"<{type(value).__name__}>")
    return dict(json.loads(text, parse_constant=str))


def optimal_cost(task: Task, seed: int) -> Best:
    """Solve for an episode's optimum on the network. Under full control, it is the optimum at fixed airflow."""
    control = "temperature" if task.control == "full" else None
    env = BuildingEnv(task, control=control, simulator="network")
    env.reset(seed=seed)
    best = optimum(env)
    gross_cost = None if best.gross_cost == best.cost else best.gross_cost
    return Best(best.cost, gross_cost)


def unseen_kind(task: Task) -> str:
    """What sets a task's unseen episodes apart."""
    return "kinds of home" if task.generator.homes else "climates"


def is_unseen(batch: Batch, episode: int = 0) -> bool:
    """Whether an episode's climate or home is of a kind that training never draws."""
    unseen = batch.signal("unseen", episode, slice(1))
    return unseen is not None and bool(unseen[0, 0])


def probe(task: Task, seed: int) -> Trace:
    """All that an episode shows under fixed actions, which depend on no library's random numbers."""
    env = BuildingEnv(task)
    steps = task.clock.steps
    inputs = task.action_space().shape[0]
    actions = _sawtooth(steps * inputs).reshape(steps, -1)

    observation, _ = env.reset(seed=seed)
    trace = run_episode(env, observation, replaying(actions))
    left_out = ("action", "decision_seconds")
    return {name: values.astype(np.float64) for name, values in trace.items() if name not in left_out}


def _sawtooth(count: int) -> Any:
    """Values in [−1, 1] that look irregular: the multiples of one prime, modulo another."""
    return np.arange(count) * 389 % 1009 / 504 - 1
