"""Running an entry's policy again, and comparing."""

import os
import re
import secrets
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from building_env.baselines.controllers import released_arguments
from building_env.leaderboard.records import memorising
from building_env.leaderboard.records.attachments import inside
from building_env.leaderboard.records.entry import Entry, read_entry
from building_env.leaderboard.records.inspection import (
    OPTIMUM_TOLERANCE,
    differences,
    inconsistencies,
    why_unverifiable,
)
from building_env.leaderboard.records.supervision import Caps, Heartbeat, supervised
from building_env.leaderboard.scoring.contestant import Contestant, PolicyRecord, kind_of, settings_digest
from building_env.leaderboard.scoring.evaluation import Evaluation, Progress, run
from building_env.leaderboard.scoring.playing import PolicyError
from building_env.leaderboard.scoring.protocol import FILE_OPTIONS, Benchmark, make_benchmark
from building_env.leaderboard.scoring.results import Episode
from building_env.tasks import TASKS, Task
from building_env.validation import whole_number
from building_env.weather import CLIMATES


class Tolerances(NamedTuple):
    """What rounding explains, as shares of a figure. docs/leaderboard.md says how they were measured.

    Attributes:
        cost: The tolerance of an episode's cost.
        others: The tolerance of an episode's other figures.
        total: The tolerance of all episodes' cost, in which their errors partly cancel.
    """

    cost: float
    others: float
    total: float


TOLERANCE = 2e-5
_USUAL = Tolerances(cost=TOLERANCE, others=1e-3, total=TOLERANCE)
# Rounding moves the point at which these two solvers stop.
_BY_OSQP = Tolerances(cost=1e-2, others=0.1, total=5e-4)
_BY_POWER_PRICE = Tolerances(cost=2e-2, others=0.1, total=5e-3)
# Rounding feeds back through the estimated model.
_BY_IDENTIFICATION = Tolerances(cost=1e-3, others=2e-2, total=2e-4)

_LOWEST_FRESH_SEED = 2**32  # far above those of the test episodes
_FEWEST_FRESH = 30  # with fewer, no gap could be rare enough
_FEWEST_KNOWN = 3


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
    """

    entry: Entry
    ranked: bool
    differences: list[str] = field(default_factory=list)
    episodes_run: int = 0
    fresh: Evaluation | None = None
    tolerance: float = TOLERANCE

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

    Args:
        path: The entry's file.
        episodes: How many of its first episodes to run. By default, all of them.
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
    folder = Path(path).expanduser().absolute().parent.resolve()
    _policy_source(entry, folder, allow_code)  # refuses what may not be run, before a child is started

    caps = caps or Caps()
    if ray is not None:  # a cluster shows its progress only as episodes end
        steps = _benchmark(entry, folder).task.clock.steps
        caps = replace(caps, seconds=caps.seconds + steps * caps.seconds_per_step)

    is_users_task = entry.task in TASKS and TASKS[entry.task].based_on
    users_task = TASKS[entry.task] if is_users_task else None
    first_fresh = _LOWEST_FRESH_SEED + secrets.randbits(48) if fresh else None
    work = partial(_in_child, users_task, entry, folder, episodes, first_fresh, allow_code, workers, ray)
    return supervised(work, caps, progress)


def _in_child(users_task: Task | None, entry: Entry, folder: Path, *arguments: Any) -> Verification:
    """Call `run_again` in a new process, which has yet to learn of the user's task and the factory's folder."""
    if users_task:
        TASKS[users_task.id] = users_task
    if entry.policy.kind == "code":  # its files go by their names within the entry
        code_folder = inside(folder, entry.policy.folder or ".")
        sys.path.insert(0, str(code_folder))
        sys.dont_write_bytecode = True
        if entry.policy.folder and code_folder.is_dir():
            os.chdir(code_folder)
    return run_again(entry, folder, *arguments)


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
    count = len(entry.episodes)
    if episodes is not None:
        count = min(whole_number("episodes", episodes, 1), count)
    source = _policy_source(entry, folder, allow_code)
    benchmark = _benchmark(entry, folder)
    if first_fresh is not None and (len(entry.episodes) < _FEWEST_KNOWN or benchmark.episodes == 1):
        raise ValueError(f"Fresh episodes can be compared only with at least {_FEWEST_KNOWN} different ones.")

    def progress(done: int, total: int) -> None:
        if heartbeat:
            heartbeat.progress(done, total)
            heartbeat.step(benchmark.task.clock.steps if ray else 0)

    def scored(policy: Any, arguments: Mapping[str, Any], seeds: Sequence[int]) -> Evaluation:
        contestant = Contestant(policy, benchmark.task, arguments)
        contestant.on_step = heartbeat.step if heartbeat else None
        return run(contestant, benchmark, seeds, workers, ray, progress=progress)

    claimed = entry.policy
    outcome = Verification(entry, ranked=False, differences=list(inconsistencies(entry, benchmark)))
    arguments = released_arguments(claimed.source, claimed.settings) | claimed.arguments
    if claimed.files:
        reason = why_unverifiable(entry, folder)
        if reason:
            outcome.differences.append(f"policy: {reason}")
            return outcome

    try:
        again = scored(source, arguments, entry.seeds[:count])
        tolerances = _tolerances(again.policy, benchmark.task)
        outcome.episodes_run = count
        outcome.tolerance = tolerances.cost
        outcome.differences += _policy_differences(claimed, again.policy)
        outcome.differences += _figure_differences(entry.episodes[:count], again.episodes, tolerances)

        if first_fresh is not None and outcome.agrees:
            fresh_seeds = range(first_fresh, first_fresh + max(count, _FEWEST_FRESH))
            outcome.fresh = scored(source, arguments, fresh_seeds)
            reference = scored(memorising.REFERENCE, {}, [*entry.seeds, *fresh_seeds])
            outcome.differences += _signs_of_memorising(entry.episodes, outcome.fresh.episodes, reference.episodes)
    except PolicyError as error:
        outcome.differences.append(str(error))

    outcome.ranked = benchmark.ranks(entry.seeds) and not why_unverifiable(entry, folder)
    outcome.differences = list(dict.fromkeys(outcome.differences))
    return outcome


def _signs_of_memorising(known: list[Episode], fresh: list[Episode], reference: list[Episode]) -> Iterator[str]:
    """`reference` holds the reference controller's run of the known episodes, and then of the fresh ones."""
    scores = memorising.paired_scores(known + fresh, reference)
    evidence = memorising.suspicion(scores[: len(known)], scores[len(known) :])
    if evidence:
        yield f"The policy may have learned test episodes by heart. {evidence}"


def _tolerances(policy: PolicyRecord, task: Task) -> Tolerances:
    """How far rounding can move this policy's figures. One that is built on a controller has that one's tolerances."""
    if policy.kind == "code":  # it could claim any settings
        return _USUAL
    base = policy.settings.get("base") or {"policy": policy.source, "settings": policy.settings}
    settings = released_arguments(base["policy"], base["settings"]) | base["settings"]
    if settings.get("solver") == "osqp":
        return _BY_OSQP
    if base["policy"] == "adaptive":
        return _BY_IDENTIFICATION
    if task.model.power_limit and settings.get("message_loss", 1) < 1:  # the rooms agree on a price for power
        return _BY_POWER_PRICE
    return _USUAL


def _policy_differences(claimed: PolicyRecord, found: PolicyRecord) -> Iterator[str]:
    """How the policy that ran differs from the entry's.

    Only the entry's settings are compared, since a controller may have gained others. The source is not compared,
    since a file may lie in a subfolder.
    """
    settings = {name: found.settings.get(name) for name in claimed.settings}
    if found.sha256 == settings_digest(found.source, found.settings):
        found = found.model_copy(update={"sha256": settings_digest(found.source, settings)})

    for name in ("kind", "sha256", "local"):
        yield from differences("policy", {name: getattr(claimed, name)}, {name: getattr(found, name)})
    if claimed.kind != "code":  # a factory's settings may hold paths
        yield from differences("policy's settings", claimed.settings, settings)


def _figure_differences(claimed: Sequence[Episode], found: Sequence[Episode], tolerances: Tolerances) -> list[str]:
    """How the episodes differ one by one or, if none does, how their total cost differs."""
    tolerance_of = {"cost": tolerances.cost, "optimum": OPTIMUM_TOLERANCE}
    listed: list[str] = []
    for claimed_episode, found_episode in zip(claimed, found, strict=True):
        where = f"episode {found_episode.seed}"
        for name, value in claimed_episode:
            tolerance = tolerance_of.get(name, tolerances.others)
            listed += differences(where, {name: value}, {name: getattr(found_episode, name)}, tolerance)
    if listed:
        return listed

    claimed_total = {"total cost": sum(abs(episode.cost) for episode in claimed)}
    found_total = {"total cost": sum(abs(episode.cost) for episode in found)}
    tolerance = max(tolerances.total, tolerances.cost / len(found))
    return list(differences("all episodes", claimed_total, found_total, tolerance))


def _policy_source(entry: Entry, folder: Path, allow_code: bool) -> str | Path:
    """The name, file or "module:factory" to load. It raises ValueError for a policy that cannot or may not be run."""
    source = entry.policy.source
    if entry.policy.kind == "object":
        raise ValueError(
            "The entry was made from a Python object, which it does not hold. "
            'Evaluate the policy as an ONNX file or as "module:factory".'
        )
    if kind_of(source) == "onnx":
        manifest = Path(source).with_suffix(".json")
        inside(folder, str(manifest))  # it is read too, so it must not lead out of the folder either
        return inside(folder, source)
    if kind_of(source) == "code" and not allow_code:
        raise ValueError(f"The entry's policy is the code {source!r}. Read it, and to run it give --allow-code.")
    return source


def _benchmark(entry: Entry, folder: Path) -> Benchmark:
    """The task that the entry was made on, with the files that lie in the entry's folder."""
    options = dict(entry.options)
    for name, value in entry.options.items():
        is_type_name = isinstance(value, str) and re.fullmatch(r"<\w+>", value)  # all that JSON kept of an object
        if name == "task" or is_type_name:
            raise ValueError(f"The entry's {name} was a Python object, which it does not hold. Give a file instead.")
        if name in FILE_OPTIONS and isinstance(value, str):
            is_climate = name == "weather" and re.sub(r"[- ]", "_", value.lower()) in CLIMATES
            options[name] = value if is_climate else inside(folder, value)
    return make_benchmark(entry.task, options)
