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
    """What rounding explains, as shares of a figure. docs/leaderboard.md says how they were measured."""

    cost: float  # of an episode
    others: float
    total: float  # of all episodes' cost, in which their errors partly cancel


TOLERANCE = 2e-5
_USUAL = Tolerances(TOLERANCE, 1e-3, TOLERANCE)
# Rounding moves the point at which these two solvers stop.
_BY_OSQP = Tolerances(1e-2, 0.1, 5e-4)
_BY_POWER_PRICE = Tolerances(2e-2, 0.1, 5e-3)
_BY_IDENTIFICATION = Tolerances(1e-3, 2e-2, 2e-4)  # rounding feeds back through the estimated model
_FEWEST_FRESH = 30  # with fewer, no gap could be rare enough
_FEWEST_KNOWN = 3


@dataclass
class Verification:
    entry: Entry
    ranked: bool
    differences: list[str] = field(default_factory=list)
    episodes_run: int = 0
    fresh: Evaluation | None = None
    tolerance: float = TOLERANCE  # to which the costs were held

    @property
    def agrees(self) -> bool:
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
    """Run all of an entry's episodes again, or the first few, in a child process under `caps` on time and memory.

    With `fresh` the policy also meets newly drawn episodes, on which it must not do clearly worse. A factory's code
    runs only with `allow_code`. An entry that cannot be run, or that breaks a cap, raises ValueError. Otherwise the
    result says whether it `agrees`, and lists the `differences`.
    """
    entry = read_entry(path)
    folder = Path(path).expanduser().absolute().parent.resolve()
    caps = caps or Caps()
    _policy_source(entry, folder, allow_code)
    own_task = TASKS[entry.task] if entry.task in TASKS and TASKS[entry.task].based_on else None
    if ray is not None:  # a cluster shows its progress only as episodes end
        steps = _benchmark(entry, folder).task.clock.steps
        caps = replace(caps, seconds=caps.seconds + steps * caps.seconds_per_step)
    first_fresh = 2**32 + secrets.randbits(48) if fresh else None
    work = partial(_in_child, own_task, entry, folder, episodes, first_fresh, allow_code, workers, ray)
    return supervised(work, caps, progress)


def _in_child(own_task: Task | None, entry: Entry, folder: Path, *arguments: Any) -> Verification:
    if own_task:
        TASKS[own_task.id] = own_task
    if entry.policy.kind == "code":  # its files go by their names within the entry
        home = inside(folder, entry.policy.folder or ".")
        sys.path[:0] = [str(home)]
        sys.dont_write_bytecode = True
        if entry.policy.folder and home.is_dir():
            os.chdir(home)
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
    count = len(entry.episodes) if episodes is None else min(whole_number("episodes", episodes, 1), len(entry.episodes))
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
    outcome = Verification(entry, False, list(inconsistencies(entry, benchmark)))
    arguments = released_arguments(claimed.source, claimed.settings) | claimed.arguments
    if claimed.files and (changed := why_unverifiable(entry, folder)):
        outcome.differences.append(f"policy: {changed}")
        return outcome
    try:
        again = scored(source, arguments, entry.seeds[:count])
        tolerances = _tolerances(again.policy, benchmark.task)
        outcome.episodes_run = count
        outcome.tolerance = tolerances.cost
        outcome.differences += _policy_differences(claimed, again.policy)
        outcome.differences += _figure_differences(entry.episodes[:count], again.episodes, tolerances)
        if first_fresh is not None and outcome.agrees:
            seeds = range(first_fresh, first_fresh + max(count, _FEWEST_FRESH))
            outcome.fresh = scored(source, arguments, seeds)
            known = len(entry.episodes)
            reference = scored(memorising.REFERENCE, {}, [*entry.seeds, *seeds]).episodes
            scores = memorising.paired_scores([*entry.episodes, *outcome.fresh.episodes], reference)
            if evidence := memorising.suspicion(scores[:known], scores[known:]):
                outcome.differences.append(f"The policy may have learned test episodes by heart. {evidence}")
    except PolicyError as error:
        outcome.differences.append(str(error))
    outcome.ranked = benchmark.ranks(entry.seeds) and not why_unverifiable(entry, folder)
    outcome.differences = list(dict.fromkeys(outcome.differences))
    return outcome


def _tolerances(policy: PolicyRecord, task: Task) -> Tolerances:
    if policy.kind == "code":  # it could claim any settings
        return _USUAL
    base = policy.settings.get("base") or {"policy": policy.source, "settings": policy.settings}
    settings = released_arguments(base["policy"], base["settings"]) | base["settings"]
    if settings.get("solver") == "osqp":
        return _BY_OSQP
    if base["policy"] == "adaptive":
        return _BY_IDENTIFICATION
    return _BY_POWER_PRICE if task.model.power_limit and settings.get("message_loss", 1) < 1 else _USUAL


def _policy_differences(claimed: PolicyRecord, found: PolicyRecord) -> Iterator[str]:
    """A controller may have gained settings since the entry was made. A file may lie in a subfolder."""
    settings = {name: found.settings.get(name) for name in claimed.settings}
    if found.sha256 == settings_digest(found.source, found.settings):
        found = found.model_copy(update={"sha256": settings_digest(found.source, settings)})
    for name in ("kind", "sha256", "local"):
        yield from differences("policy", {name: getattr(claimed, name)}, {name: getattr(found, name)})
    if claimed.kind != "code":  # a factory's settings may hold paths
        yield from differences("policy's settings", claimed.settings, settings)


def _figure_differences(claimed: Sequence[Episode], found: Sequence[Episode], tolerances: Tolerances) -> list[str]:
    listed: list[str] = []
    for said, true in zip(claimed, found, strict=True):
        for name, value in said:
            tolerance = {"cost": tolerances.cost, "optimum": OPTIMUM_TOLERANCE}.get(name, tolerances.others)
            listed += differences(f"episode {true.seed}", {name: value}, {name: getattr(true, name)}, tolerance)
    totals = [{"total cost": sum(abs(each.cost) for each in episodes)} for episodes in (claimed, found)]
    allowed = max(tolerances.total, tolerances.cost / len(found))
    return listed or list(differences("all episodes", totals[0], totals[1], allowed))


def _policy_source(entry: Entry, folder: Path, allow_code: bool) -> str | Path:
    source = entry.policy.source
    if entry.policy.kind == "object":
        raise ValueError(
            "The entry was made from a Python object, which it does not hold. "
            'Evaluate the policy as an ONNX file or as "module:factory".'
        )
    if kind_of(source) == "onnx":
        inside(folder, str(Path(source).with_suffix(".json")))
        return inside(folder, source)
    if kind_of(source) == "code" and not allow_code:
        raise ValueError(f"The entry's policy is the code {source!r}. Read it, and to run it give --allow-code.")
    return source


def _benchmark(entry: Entry, folder: Path) -> Benchmark:
    options = dict(entry.options)
    for name, value in entry.options.items():
        if name == "task" or (isinstance(value, str) and re.fullmatch(r"<\w+>", value)):
            raise ValueError(f"The entry's {name} was a Python object, which it does not hold. Give a file instead.")
        if name in FILE_OPTIONS and isinstance(value, str):
            is_climate = name == "weather" and re.sub(r"[- ]", "_", value.lower()) in CLIMATES
            options[name] = value if is_climate else inside(folder, value)
    return make_benchmark(entry.task, options)
