"""Scoring a policy on a task's test episodes."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

from building_env import __version__
from building_env.baselines.controllers import REFERENCES
from building_env.leaderboard.scoring.contestant import Contestant, PolicyRecord
from building_env.leaderboard.scoring.journal import Journal
from building_env.leaderboard.scoring.playing import score
from building_env.leaderboard.scoring.protocol import Benchmark, Best, make_benchmark
from building_env.leaderboard.scoring.results import Episode, regret, summarise
from building_env.leaderboard.scoring.workers import run_jobs
from building_env.tasks.definition import Task
from building_env.validation import whole_number

MAX_EPISODES = 10_000
Progress = Callable[[int, int], object]  # takes the episodes finished, and their total
_LIBRARIES = ("numpy", "scipy", "numba", "gymnasium", "osqp", "clarabel", "onnxruntime")


@dataclass(frozen=True, repr=False)
class Evaluation:
    """A policy's results, episode by episode."""

    benchmark: Benchmark
    policy: PolicyRecord
    policy_files: list[Path]
    episodes: list[Episode]

    @property
    def cost(self) -> float:
        """The mean cost of an episode."""
        return self.summary["cost"]

    @property
    def regret(self) -> float:
        """The cost above the optimum, as a share of it. Under full control, the optimum is that at fixed airflow."""
        return regret(self.episodes)

    @property
    def summary(self) -> dict[str, float]:
        return summarise(self.episodes)

    @property
    def ranked(self) -> bool:
        """Whether these are all the test episodes of an unchanged task, under a policy that is told nothing more."""
        is_reference = self.policy.kind == "built-in" and self.policy.source in REFERENCES
        return not is_reference and self.benchmark.ranks([each.seed for each in self.episodes])

    def __repr__(self) -> str:
        failed = self.summary["failed_solves"]
        return (
            f"<{self.policy.source} on {len(self.episodes)} episodes of {self.benchmark.task.id}: "
            f"cost {self.cost:.6g}, regret {self.regret:.2%}{f', {failed} failed solves' if failed else ''}>"
        )


def evaluate(
    policy: Any,
    task_id: str | Task = "SixRoom-v0",
    episodes: int | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    workers: int = 1,
    ray: str | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    attach: Sequence[str | os.PathLike[str]] = (),
    **task_options: Any,
) -> Evaluation:
    """Score a policy on the first `episodes` test episodes of a task, by default all that the leaderboard uses.

    The policy is a built-in name, an ONNX file or "module:factory" (each made with `settings`), an object with
    `predict`, a callable, or a dict with one of the last two for each agent. Every episode gets its own copy.
    The work is spread over `workers` processes, or over the Ray cluster at the address `ray`. A `journal` file keeps
    the finished episodes, and a later call resumes from it. `split="train"` scores on training episodes instead.
    `attach` names files that a factory's entry must carry, besides those that are found. Further keywords are task
    options. The result is an `Evaluation`, with the mean `cost`, the `regret` and each of the `episodes`.
    """
    benchmark = make_benchmark(task_id, task_options)
    contestant = Contestant(policy, benchmark.task, settings or {}, attach)
    return run(contestant, benchmark, first_seeds(benchmark, episodes), workers, ray, journal, progress)


def first_seeds(benchmark: Benchmark, episodes: int | None) -> range:
    return range(benchmark.episodes if episodes is None else whole_number("episodes", episodes, 1, MAX_EPISODES))


def library_versions() -> dict[str, str]:
    installed = {name: each.version for name in _LIBRARIES for each in metadata.distributions(name=name)}
    return {"building-env": __version__, "python": python_version(), **installed}


def run(
    contestant: Contestant,
    benchmark: Benchmark,
    seeds: Sequence[int],
    workers: int = 1,
    ray: str | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Evaluation:
    record, files = contestant.describe()
    kept = None
    if journal is not None:
        if record.sha256 is None:
            raise ValueError('Only a policy given by name, file or "module:factory" can resume from a journal.')
        identity = [record.model_dump(), benchmark.options, benchmark.fingerprint, library_versions()]
        kept = Journal(Path(journal), identity)
    finished = {seed: kept.finished[seed] for seed in seeds if seed in kept.finished} if kept else {}
    jobs = [(seed, benchmark.known_optimum(seed)) for seed in seeds if seed not in finished]
    report = progress or (lambda done, total: None)
    report(len(finished), len(seeds))
    with closing(run_jobs(partial(score, contestant), jobs, workers, ray)) as outcomes:
        for episode, local in outcomes:
            finished[episode.seed] = (episode, local)
            benchmark.optima[episode.seed] = Best(episode.optimum, episode.gross_optimum)
            if kept:
                kept.add((episode, local))
            report(len(finished), len(seeds))
    record = record.model_copy(update={"local": all(local for _, local in finished.values())})
    return Evaluation(benchmark, record, files, [finished[seed][0] for seed in seeds])
