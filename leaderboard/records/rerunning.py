"""Running the policy that an entry names."""

import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from building_env.baselines.controllers import released_arguments
from building_env.leaderboard.records.attachments import inside
from building_env.leaderboard.records.entry import Entry
from building_env.leaderboard.records.inspection import differences
from building_env.leaderboard.records.rounding import NudgedContestant
from building_env.leaderboard.records.supervision import Caps, Heartbeat, supervised
from building_env.leaderboard.scoring.contestant import Contestant, PolicyRecord, kind_of, settings_digest
from building_env.leaderboard.scoring.evaluation import Evaluation, Progress, run
from building_env.leaderboard.scoring.protocol import FILE_OPTIONS, Benchmark, make_benchmark
from building_env.tasks import TASKS, Task
from building_env.weather import CLIMATES

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Runner:
    """Runs one recorded policy on any episodes.

    Attributes:
        policy: The policy, as an entry names it.
        source: The name, file or "module:factory" to load.
        benchmark: The task.
        workers: How many processes the episodes are spread over.
        ray: The address of a Ray cluster to spread them over instead.
        heartbeat: Where the run shows its progress, if it is supervised.
    """

    policy: PolicyRecord
    source: str | Path
    benchmark: Benchmark
    workers: int = 1
    ray: str | None = None
    heartbeat: Heartbeat | None = None

    def scored(self, seeds: Sequence[int], nudge: int | None = None) -> Evaluation:
        """The policy's results. With `nudge`, which numbers the trial, the rounding of its base is disturbed."""
        task = self.benchmark.task
        arguments = arguments_of(self.policy)
        if nudge is None:
            contestant = Contestant(self.source, task, arguments)
        else:
            contestant = NudgedContestant(self.source, task, arguments, nudge)
        contestant.on_step = self.heartbeat.step if self.heartbeat else None
        return run(contestant, self.benchmark, seeds, self.workers, self.ray, progress=self._progress)

    def of_built_in(self, policy: PolicyRecord) -> "Runner":
        """The same runner for a built-in controller."""
        return replace(self, policy=policy, source=policy.source)

    def _progress(self, done: int, total: int) -> None:
        if self.heartbeat:
            self.heartbeat.progress(done, total)
            self.heartbeat.step(self.benchmark.task.clock.steps if self.ray else 0)


def arguments_of(policy: PolicyRecord) -> dict[str, Any]:
    """The settings with which a policy is made, so that it acts as it did when it was recorded."""
    return released_arguments(policy.source, policy.settings) | policy.arguments


def folder_of(path: str | os.PathLike[str]) -> Path:
    """The folder in which an entry's files lie."""
    return Path(path).expanduser().absolute().parent.resolve()


def in_child(
    work: Callable[[Heartbeat], Answer],
    entry: Entry,
    folder: Path,
    ray: str | None,
    caps: Caps | None,
    progress: Progress | None,
) -> Answer:
    """Do work on an entry in a child process, under the caps."""
    caps = caps or Caps()
    if ray is not None:  # a cluster shows its progress only as episodes end
        steps = benchmark_of(entry, folder).task.clock.steps
        caps = replace(caps, seconds=caps.seconds + steps * caps.seconds_per_step)

    is_users_task = entry.task in TASKS and TASKS[entry.task].based_on
    users_task = TASKS[entry.task] if is_users_task else None
    return supervised(partial(_prepared, work, users_task, entry.policy, folder), caps, progress)


def _prepared(
    work: Callable[[Heartbeat], Answer],
    users_task: Task | None,
    policy: PolicyRecord,
    folder: Path,
    heartbeat: Heartbeat,
) -> Answer:
    """Do the work in a new process, which has yet to learn of the user's task and the factory's folder."""
    if users_task:
        TASKS[users_task.id] = users_task
    if policy.kind == "code":  # its files go by their names within the entry
        code_folder = inside(folder, policy.folder or ".")
        sys.path.insert(0, str(code_folder))
        sys.dont_write_bytecode = True
        if policy.folder and code_folder.is_dir():
            os.chdir(code_folder)
    return work(heartbeat)


def policy_differences(claimed: PolicyRecord, found: PolicyRecord) -> Iterator[str]:
    """How the policy that ran differs from the entry's.

    Only the entry's settings are compared, since a controller may have gained others. The source is not compared,
    since a file may lie in a subfolder.
    """
    settings = {name: found.settings.get(name) for name in claimed.settings}
    if found.sha256 == settings_digest(found.source, found.settings):
        found = found.model_copy(update={"sha256": settings_digest(found.source, settings)})

    compared = ("kind", "local") if claimed.is_own_factory else ("kind", "sha256", "local")
    for name in compared:
        yield from differences("policy", {name: getattr(claimed, name)}, {name: getattr(found, name)})
    if claimed.kind != "code":  # a factory's settings may hold paths
        yield from differences("policy's settings", claimed.settings, settings)


def policy_source(entry: Entry, folder: Path, allow_code: bool) -> str | Path:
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


def benchmark_of(entry: Entry, folder: Path) -> Benchmark:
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
