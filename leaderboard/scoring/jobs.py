"""Scoring as a list of jobs for any number of processes: the policy's runs, and the optima that are not yet known."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from building_env.envs.trace import Trace
from building_env.leaderboard.scoring import batches
from building_env.leaderboard.scoring.boptest import Kpis
from building_env.leaderboard.scoring.contestant import Contestant
from building_env.leaderboard.scoring.playing import Measured, Played, measured, play
from building_env.leaderboard.scoring.protocol import Benchmark, Best, optimal_cost
from building_env.leaderboard.scoring.results import Episode
from building_env.leaderboard.scoring.timing import Timing, mean_timing
from building_env.leaderboard.scoring.workers import run_jobs

_ROUNDING = 1e-9  # of an episode's cost
_RAY_PROCESSES = 16  # a cluster's size is not known in advance, and may grow with the work


class Scored(NamedTuple):
    """A finished episode.

    Attributes:
        episode: Its results.
        local: Whether the policy was local in it.
        trace: Its actions and each entry of `info`, step by step, if they were asked for.
        kpis: BOPTEST's KPIs, if the floor area is known.
    """

    episode: Episode
    local: bool
    trace: Trace | None
    kpis: Kpis | None


@dataclass(frozen=True)
class Scorer:
    """Scores one policy on one task.

    Attributes:
        contestant: The policy.
        benchmark: The task, with the optima that are known. It is told of those that are solved for.
        workers: How many processes share the work.
        ray: The address of a Ray cluster that does it instead.
        traced_seed: The seed of the episode whose trace is wanted, if one is.
    """

    contestant: Contestant
    benchmark: Benchmark
    workers: int = 1
    ray: str | None = None
    traced_seed: int | None = None

    def score(self, seeds: Sequence[int]) -> Generator[Scored, None, None]:
        """The episodes of these seeds, in their order: in batches as far as that works, and then one by one."""
        done = 0
        if len(seeds) > 2 and batches.can_run_in_batches(self.contestant):
            with suppress(batches.BatchError), closing(self._in_batches(seeds)) as episodes:
                for scored in episodes:
                    done += 1
                    yield scored
        yield from self._one_by_one(seeds[done:])

    def _one_by_one(self, seeds: Sequence[int]) -> Generator[Scored, None, None]:
        return self._in_groups([[seed] for seed in seeds], timing=None)

    def _in_batches(self, seeds: Sequence[int]) -> Generator[Scored, None, None]:
        """A few episodes run alone, to be timed. The last of them runs again in the first batch, as a check of it."""
        timed = []
        with closing(self._one_by_one(batches.timed_seeds(seeds))) as episodes:
            for scored in episodes:
                timed.append(scored.episode)
                yield scored

        timing = mean_timing([Timing(each.decision_ms, each.decision_ratio or math.nan) for each in timed])
        processes = self.workers if self.ray is None else _RAY_PROCESSES
        groups = batches.split_into_batches(self.contestant, seeds[len(timed) - 1 :], timing, processes)
        if len(groups[0]) == 1:
            raise batches.BatchError("A batch would hold only one episode.")

        with closing(self._in_groups(groups, timing)) as episodes:
            repeated = next(episodes).episode
            if not math.isclose(repeated.cost, timed[-1].cost, rel_tol=_ROUNDING):
                raise batches.BatchError("The batch has changed what the policy does.")
            yield from episodes

    def _in_groups(self, groups: list[list[int]], timing: Timing | None) -> Generator[Scored, None, None]:
        """Run each group as a job, and each missing optimum as another, so that no episode waits for others' optima."""
        known = {seed: self.benchmark.known_optimum(seed) for group in groups for seed in group}
        jobs: list[tuple[Any, ...]] = []
        for group in groups:
            jobs.append((_play_group, group, timing, self.traced_seed))
            jobs += [(_solve_optimum, seed) for seed in group if known[seed] is None]

        with closing(run_jobs(partial(_do, self.contestant), jobs, self.workers, self.ray)) as answers:
            for group in groups:
                results = next(answers)
                if results is None:
                    raise batches.BatchError
                for seed, result in zip(group, results, strict=True):
                    best = known[seed] or next(answers)
                    self.benchmark.optima[seed] = best
                    episode = Episode(**result.fields, **best._asdict())
                    yield Scored(episode, result.local, result.trace, result.kpis)


def _do(contestant: Contestant, work: Callable[..., Any], *arguments: Any) -> Any:
    return work(contestant, *arguments)


def _play_group(
    contestant: Contestant, seeds: list[int], timing: Timing | None, traced_seed: int | None
) -> list[Measured] | None:
    """Run these episodes as a batch if the policy has been timed apart, or else one by one. A failed batch is None."""
    runs: Iterator[Played]
    if timing is None:
        runs = (play(contestant, seed) for seed in seeds)
    else:
        runs = batches.play_together(contestant, seeds, timing)

    results = []
    try:
        for seed, played in zip(seeds, runs, strict=True):
            results.append(measured(contestant.task, seed, played, keep_trace=seed == traced_seed))
    except batches.BatchError:
        return None
    return results


def _solve_optimum(contestant: Contestant, seed: int) -> Best:
    """An episode's optimal cost. Its steps count as signs of life, since a batch's solves all come after its steps."""
    if contestant.on_step:
        for _ in range(contestant.task.clock.steps):
            contestant.on_step()
    return optimal_cost(contestant.task, seed)
