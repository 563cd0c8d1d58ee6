"""Running an entry's policy again, and comparing."""

import os
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from building_env.leaderboard.records import memorising, rounding
from building_env.leaderboard.records.confirmation import LOWEST_FRESH_SEED, Confirmation, contradictions
from building_env.leaderboard.records.entry import Entry, read_entry
from building_env.leaderboard.records.inspection import inconsistencies, why_unverifiable
from building_env.leaderboard.records.rerunning import (
    Runner,
    benchmark_of,
    folder_of,
    in_child,
    policy_differences,
    policy_source,
)
from building_env.leaderboard.records.supervision import Caps, Heartbeat
from building_env.leaderboard.records.tolerances import (
    TOLERANCE,
    USUAL,
    figure_differences,
    has_base,
    is_mpc,
    widest_tolerances,
)
from building_env.leaderboard.scoring.contestant import PolicyRecord
from building_env.leaderboard.scoring.evaluation import Evaluation, Progress
from building_env.leaderboard.scoring.playing import PolicyError
from building_env.leaderboard.scoring.results import Episode
from building_env.validation import whole_number

_FEWEST_FRESH = 30  # with fewer, no gap could be rare enough
_FEWEST_KNOWN = 3
_PAIRED_WITH = PolicyRecord(kind="built-in", source=memorising.REFERENCE, arguments={}, settings={})


@dataclass
class Verification:
    """What running an entry again has shown.

    Attributes:
        entry: The entry, as it was read.
        ranked: Whether it has all the test episodes of an unchanged task, and holds its policy's files.
        differences: A sentence for each thing that is not as the entry says.
        episodes_run: How many of the entry's episodes were run again.
        fresh: The policy's results on newly drawn episodes, if it met any.
        tolerance: The share by which an episode's cost was allowed to differ.
        confirmation_episodes_run: How many episodes of its confirmation run were repeated, with its rival's.
    """

    entry: Entry
    ranked: bool
    differences: list[str] = field(default_factory=list)
    episodes_run: int = 0
    fresh: Evaluation | None = None
    tolerance: float = TOLERANCE
    confirmation_episodes_run: int = 0

    @property
    def agrees(self) -> bool:
        """Whether no difference was found."""
        return not self.differences


def verify(
    path: str | os.PathLike[str],
    episodes: int | None = None,
    *,
    fresh: bool = False,
    allow_code: bool = False,
    workers: int = 1,
    ray: str | None = None,
    progress: Progress | None = None,
    caps: Caps | None = None,
) -> Verification:
    """Run an entry's episodes again in a child process, and compare the results with those that it states.

    If the entry holds a confirmation run, that is repeated too, for both the policy and its rival.

    Args:
        path: The entry's file.
        episodes: How many of its first episodes to run, and of its confirmation run's. By default, all of them.
        fresh: Whether the policy also meets newly drawn episodes, on which it must not do clearly worse.
        allow_code: Whether a factory's code may be run. It runs with the caller's rights.
        workers: How many processes the episodes are spread over.
        ray: The address of a Ray cluster to spread them over instead.
        progress: A function that is called with the number of finished episodes and their total.
        caps: The caps on the child's time and memory. By default, those of `Caps()`.

    Returns:
        A `Verification`, which says whether the entry `agrees`, and lists the `differences`.

    Raises:
        ValueError: The entry cannot be read or run, or it breaks a cap.
    """
    entry = read_entry(path)
    folder = folder_of(path)
    policy_source(entry, folder, allow_code)  # refuses what may not be run, before a child is started

    first_fresh = LOWEST_FRESH_SEED + secrets.randbits(48) if fresh else None
    work = partial(run_again, entry, folder, episodes, first_fresh, allow_code, workers, ray)
    return in_child(work, entry, folder, ray, caps, progress)


def run_again(
    entry: Entry,
    folder: Path,
    episodes: int | None = None,
    first_fresh: int | None = None,
    allow_code: bool = False,
    workers: int = 1,
    ray: str | None = None,
    heartbeat: Heartbeat | None = None,
) -> Verification:
    """The work of `verify`, in this process and with no caps. Fresh episodes have the seeds from `first_fresh` on."""
    limit = None if episodes is None else whole_number("episodes", episodes, 1)
    source = policy_source(entry, folder, allow_code)
    benchmark = benchmark_of(entry, folder)
    if first_fresh is not None and (len(entry.episodes) < _FEWEST_KNOWN or benchmark.episodes == 1):
        raise ValueError(f"Fresh episodes can be compared only with at least {_FEWEST_KNOWN} different ones.")

    outcome = Verification(entry, ranked=False, differences=list(inconsistencies(entry, benchmark)))
    if entry.policy.files:
        reason = why_unverifiable(entry, folder)
        if reason:
            outcome.differences.append(f"policy: {reason}")
            return outcome

    runner = Runner(entry.policy, source, benchmark, workers, ray, heartbeat)
    try:
        claimed = entry.episodes[:limit]
        repeated = _repeat(runner, claimed)
        outcome.episodes_run = len(claimed)
        outcome.tolerance = repeated.tolerance
        outcome.differences += repeated.differences

        if entry.confirmation and outcome.agrees:
            _check_confirmation(outcome, entry.confirmation, runner, limit)

        if first_fresh is not None and outcome.agrees:
            fresh_seeds = range(first_fresh, first_fresh + max(len(claimed), _FEWEST_FRESH))
            outcome.fresh = runner.scored(fresh_seeds)
            reference = runner.of_built_in(_PAIRED_WITH).scored([*entry.seeds, *fresh_seeds])
            outcome.differences += _signs_of_memorising(entry.episodes, outcome.fresh.episodes, reference.episodes)
    except PolicyError as error:
        outcome.differences.append(str(error))

    outcome.ranked = benchmark.ranks(entry.seeds) and not why_unverifiable(entry, folder)
    outcome.differences = list(dict.fromkeys(outcome.differences))
    return outcome


class _Repeated(NamedTuple):
    """The differences from what was claimed, and the share by which an episode's cost was allowed to differ."""

    differences: list[str]
    tolerance: float


def _repeat(runner: Runner, claimed: Sequence[Episode]) -> _Repeated:
    """Run the claimed episodes again, and compare the policy and its figures."""
    seeds = [episode.seed for episode in claimed]
    again = runner.scored(seeds)

    # Verdicts allow for the tolerances of the policy as it is recorded, so it never gets wider ones than those.
    task = runner.benchmark.task
    widest = widest_tolerances(again.policy, task).at_most(widest_tolerances(runner.policy, task)).over(len(seeds))

    tolerances = widest
    if has_base(again.policy) and not figure_differences(claimed, again.episodes, widest):
        tolerances = USUAL
        if figure_differences(claimed, again.episodes, USUAL):  # which its base's rounding may or may not explain
            nudged = [runner.scored(seeds, trial).episodes for trial in range(rounding.trials_for(len(seeds)))]
            tolerances = rounding.measured_tolerances(again.episodes, nudged).at_most(widest)

    listed = list(policy_differences(runner.policy, again.policy))
    listed += figure_differences(claimed, again.episodes, tolerances)
    return _Repeated(listed, tolerances.cost)


def _check_confirmation(outcome: Verification, confirmation: Confirmation, runner: Runner, limit: int | None) -> None:
    """Repeat a confirmation run against the rival that it records, which need not still be the best MPC."""
    faults = list(contradictions(confirmation, outcome.entry.policy, outcome.entry.task))
    if not is_mpc(confirmation.rival):  # so no other file or code is ever loaded
        faults.append("Its rival is not a built-in MPC.")
    if faults:
        outcome.differences += [f"confirmation: {fault}" for fault in faults]
        return

    of_policy = _repeat(runner, confirmation.episodes[:limit])
    of_rival = _repeat(runner.of_built_in(confirmation.rival), confirmation.rival_episodes[:limit])
    outcome.differences += [f"confirmation, {difference}" for difference in of_policy.differences]
    outcome.differences += [f"confirmation's rival, {difference}" for difference in of_rival.differences]
    outcome.confirmation_episodes_run = len(confirmation.episodes[:limit])


def _signs_of_memorising(known: list[Episode], fresh: list[Episode], reference: list[Episode]) -> Iterator[str]:
    """`reference` holds the reference controller's run of the known episodes, and then of the fresh ones."""
    scores = memorising.paired_scores(known + fresh, reference)
    evidence = memorising.suspicion(scores[: len(known)], scores[len(known) :])
    if evidence:
        yield f"The policy may have learned test episodes by heart. {evidence}"
