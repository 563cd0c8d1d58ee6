"""Scoring a policy on a task's test episodes."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

from building_env import __version__
from building_env.envs.trace import Trace
from building_env.leaderboard.scoring.boptest import Kpis, mean_kpis, why_no_kpis
from building_env.leaderboard.scoring.contestant import Contestant, PolicyRecord
from building_env.leaderboard.scoring.jobs import Scorer
from building_env.leaderboard.scoring.journal import Finished, Journal
from building_env.leaderboard.scoring.protocol import Benchmark, make_benchmark
from building_env.leaderboard.scoring.results import Episode, regret, summarise
from building_env.tasks.definition import Task
from building_env.validation import whole_number

MAX_EPISODES = 10_000
Progress = Callable[[int, int], object]  # takes the episodes finished, and their total
_LIBRARIES = ("numpy", "scipy", "numba", "gymnasium", "osqp", "clarabel", "onnxruntime")


@dataclass(frozen=True, repr=False)
class Evaluation:
    """A policy's results, episode by episode.

    Attributes:
        benchmark: The task as it was scored, with the options that changed it.
        policy: How an entry names the policy: its kind, source, settings and hash.
        policy_files: The user's files that have to go with an entry.
        episodes: Each episode's figures, such as `cost`, `optimum` and `energy_kwh`, in the order of the seeds.
        episode_kpis: Each episode's part in `boptest_kpis`, or nothing if the floor area is not known.
    """

    benchmark: Benchmark
    policy: PolicyRecord
    policy_files: list[Path]
    episodes: list[Episode]
    episode_kpis: tuple[Kpis, ...] = ()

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
        """The regret, the mean of each figure that the task has, and the total of `failed_solves`, by name."""
        return summarise(self.episodes)

    @property
    def ranked(self) -> bool:
        """Whether these are all the test episodes of an unchanged task, under a policy that is told nothing more."""
        seeds = [episode.seed for episode in self.episodes]
        return not self.policy.is_reference and self.benchmark.ranks(seeds)

    def boptest_kpis(self) -> dict[str, float | None]:
        """BOPTEST's key performance indicators, as the means of an episode.

        Returns:
            `tdis_tot`, which is the K·h outside the band at all hours, as a mean over the rooms. For a m² of heated or
            cooled floor: the kWh bought as `ener_tot`, the money as `cost_tot`, the kg of CO₂ as `emis_tot`, and the
            highest mean kW of a quarter of an hour as `pele_tot`. Without prices or a carbon intensity, the figure
            that needs them is None.

        Raises:
            ValueError: A room that is heated or cooled has no `area`.
        """
        if not self.episode_kpis:
            raise ValueError(why_no_kpis(self.benchmark.task))
        return mean_kpis(self.episode_kpis)

    def __repr__(self) -> str:
        scores = f"cost {self.cost:.6g}, regret {self.regret:.2%}"
        failed_solves = self.summary["failed_solves"]
        if failed_solves:
            scores += f", {failed_solves} failed solves"
        return f"<{self.policy.source} on {len(self.episodes)} episodes of {self.benchmark.task.id}: {scores}>"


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
    """Score a policy on a task's test episodes.

    Args:
        policy: A built-in name, an ONNX file, "module:factory", an object with `predict`, a callable, or a dict with
            one of the last two for each agent. No episode inherits another's state. The first two kinds
            run many episodes at once, with the same results.
        task_id: The task, or its id.
        episodes: How many of the first test episodes to run. By default, all that the leaderboard uses.
        settings: The settings with which a built-in name, an ONNX file or a factory is made.
        workers: How many processes the episodes are spread over.
        ray: The address of a Ray cluster to spread them over instead.
        journal: A file that keeps the finished episodes, from which a later call resumes.
        progress: A function that is called with the number of finished episodes and their total.
        attach: Files that a factory's entry must carry, besides those that are found.
        **task_options: Changes to the task, as `make_task` takes them. `split="train"` scores on training episodes.

    Returns:
        An `Evaluation`, with the mean `cost`, the `regret` and each of the `episodes`.

    Raises:
        PolicyError: The policy raised an error in an episode, or its action was refused.
        ValueError: An argument is not valid, or the policy cannot be made.
    """
    benchmark = make_benchmark(task_id, task_options)
    contestant = Contestant(policy, benchmark.task, settings or {}, attach)
    seeds = first_seeds(benchmark, episodes)
    return run(contestant, benchmark, seeds, workers, ray, journal, progress)


def first_seeds(benchmark: Benchmark, episodes: int | None) -> range:
    """The seeds of the first `episodes` episodes, or by default of all that make up a score."""
    if episodes is None:
        return range(benchmark.episodes)
    return range(whole_number("episodes", episodes, 1, MAX_EPISODES))


def library_versions() -> dict[str, str]:
    """The versions of this package, of Python, and of the numerical libraries that are installed."""
    versions = {"building-env": __version__, "python": python_version()}
    for name in _LIBRARIES:
        for distribution in metadata.distributions(name=name):
            versions[name] = distribution.version
    return versions


def run(
    contestant: Contestant,
    benchmark: Benchmark,
    seeds: Sequence[int],
    workers: int = 1,
    ray: str | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    on_first_trace: Callable[[Trace], object] | None = None,
) -> Evaluation:
    """Score a contestant on the episodes of these seeds.

    `on_first_trace` is given the first episode's actions and `info`, step by step, unless that comes from the journal.
    The other arguments are those of `evaluate`.
    """
    whole_number("workers", workers, 1)
    record, files = contestant.describe()
    log = None if journal is None else _open_journal(Path(journal), record, benchmark)
    finished = {}
    if log:
        finished = {seed: log.finished[seed] for seed in seeds if seed in log.finished}

    scorer = Scorer(contestant, benchmark, workers, ray, traced_seed=seeds[0] if on_first_trace else None)
    unfinished = [seed for seed in seeds if seed not in finished]
    if progress:
        progress(len(finished), len(seeds))
    with closing(scorer.score(unfinished)) as outcomes:
        for episode, local, trace, kpis in outcomes:
            finished[episode.seed] = Finished(episode, local, kpis)
            if on_first_trace and trace:
                on_first_trace(trace)
            if log:
                log.add(finished[episode.seed])
            if progress:
                progress(len(finished), len(seeds))

    in_order = [finished[seed] for seed in seeds]
    record = record.model_copy(update={"local": all(outcome.local for outcome in in_order)})
    episodes = [outcome.episode for outcome in in_order]
    episode_kpis = tuple(outcome.kpis for outcome in in_order if outcome.kpis)
    return Evaluation(benchmark, record, files, episodes, episode_kpis if len(episode_kpis) == len(seeds) else ())


def _open_journal(path: Path, record: PolicyRecord, benchmark: Benchmark) -> Journal:
    """The journal of this policy on this task, under the libraries that are installed now."""
    if record.sha256 is None:
        raise ValueError('Only a policy given by name, file or "module:factory" can resume from a journal.')
    identity = [record.model_dump(), benchmark.options, benchmark.fingerprint, library_versions()]
    return Journal(path, identity)
