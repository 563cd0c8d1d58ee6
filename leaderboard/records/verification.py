"""Running an entry's policy again, and comparing."""

import math
import os
import re
import secrets
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from building_env.leaderboard.records.entry import Entry, read_entry
from building_env.leaderboard.scoring.contestant import Contestant, kind_of
from building_env.leaderboard.scoring.evaluation import Evaluation, Progress, run
from building_env.leaderboard.scoring.playing import PolicyError
from building_env.leaderboard.scoring.protocol import FILE_OPTIONS, Benchmark, make_benchmark
from building_env.leaderboard.scoring.results import regret, summarise
from building_env.leaderboard.scoring.statistics import chance_of_gap
from building_env.validation import whole_number
from building_env.weather import CLIMATES

TOLERANCE = 1e-3
FALSE_ALARM_RATE = 1e-3  # of the comparison on fresh episodes
_NEAR_ZERO = 1e-6
_FEWEST_FRESH, _FEWEST_KNOWN = 30, 3  # with fewer, no gap could be rare enough


@dataclass
class Verification:
    entry: Entry
    ranked: bool
    differences: list[str] = field(default_factory=list)
    episodes_run: int = 0
    fresh: Evaluation | None = None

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
) -> Verification:
    """Run all of an entry's episodes again, or the first few. An entry that cannot be run raises ValueError.

    With `fresh` the policy also meets newly drawn episodes, on which it must not do clearly worse.
    """
    entry, folder = read_entry(path), Path(path).expanduser().absolute().parent.resolve()
    count = len(entry.episodes) if episodes is None else min(whole_number("episodes", episodes, 1), len(entry.episodes))
    source = _policy_source(entry, folder, allow_code)
    benchmark = _benchmark(entry, folder)
    if fresh and (len(entry.episodes) < _FEWEST_KNOWN or benchmark.episodes == 1):
        raise ValueError(f"Fresh episodes can be compared only with at least {_FEWEST_KNOWN} different ones.")
    outcome = Verification(entry, benchmark.ranks(entry.seeds), list(inconsistencies(entry, benchmark)))
    contestant = Contestant(source, benchmark.task, entry.policy.arguments)
    try:
        again = run(contestant, benchmark, entry.seeds[:count], workers, ray, progress=progress)
        outcome.episodes_run = count
        described = {**dict(again.policy), "source": entry.policy.source}  # a file may lie in a subfolder
        outcome.differences += _differences("policy", dict(entry.policy), described)
        for claimed, found in zip(entry.episodes, again.episodes, strict=False):
            outcome.differences += _differences(f"episode {found.seed}", dict(claimed), dict(found), TOLERANCE)
        if fresh and outcome.agrees:
            first = 2**32 + secrets.randbits(48)
            seeds = range(first, first + max(count, _FEWEST_FRESH))
            outcome.fresh = run(contestant, benchmark, seeds, workers, ray, progress=progress)
            if chance_of_gap(entry.episodes, outcome.fresh.episodes) < FALSE_ALARM_RATE:
                outcome.differences.append(
                    f"regret: {regret(entry.episodes):.2%} on the entry's episodes, but {outcome.fresh.regret:.2%} on "
                    "fresh ones. The policy may have learned the test episodes by heart."
                )
    except PolicyError as error:
        outcome.differences.append(str(error))
    return outcome


def inconsistencies(entry: Entry, benchmark: Benchmark) -> Iterator[str]:
    """What shows without running the policy."""
    if not benchmark.matches(entry.fingerprint):
        yield f"fingerprint: the entry was made on a task that behaves differently from this {benchmark.task.id}."
    if entry.seeds != list(range(len(entry.seeds))):
        yield f"episodes: they are not those from 0 to {len(entry.seeds) - 1}."
    yield from _differences("summary", entry.summary, summarise(entry.episodes), 1e-9)


def _differences(
    where: str, claimed: Mapping[str, Any], found: Mapping[str, Any], tolerance: float = 0
) -> Iterator[str]:
    for name in {**found, **claimed}:
        said, true = claimed.get(name), found.get(name)
        if name == "decision_ms" or said == true:
            continue
        if isinstance(said, float) and isinstance(true, float):
            if math.isclose(said, true, rel_tol=tolerance, abs_tol=min(tolerance, _NEAR_ZERO)):
                continue
            said, true = f"{said:.10g}", f"{true:.10g}"
        yield f"{where}, {name:.50}: the entry says {said!s:.500}, but it is {true!s:.500}."


def _inside(folder: Path, name: str) -> Path:
    """Links are followed first, so that none leads out."""
    if not name.isprintable():
        raise ValueError(f"The entry names {name!r}, which is no plain file name.")
    if not Path(os.path.realpath(folder / name)).is_relative_to(folder):
        raise ValueError(f"The entry names {name!r}, which lies outside its folder.")
    return folder / name


def _policy_source(entry: Entry, folder: Path, allow_code: bool) -> str | Path:
    source = entry.policy.source
    if entry.policy.kind == "object":
        raise ValueError(
            "The entry was made from a Python object, which it does not hold. "
            'Evaluate the policy as an ONNX file or as "module:factory".'
        )
    if kind_of(source) == "onnx":
        _inside(folder, str(Path(source).with_suffix(".json")))
        return _inside(folder, source)
    if kind_of(source) == "code":
        if not allow_code:
            raise ValueError(f"The entry's policy is the code {source!r}. Read it, and to run it give --allow-code.")
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
    return source


def _benchmark(entry: Entry, folder: Path) -> Benchmark:
    options = dict(entry.options)
    for name, value in entry.options.items():
        if name == "task" or (isinstance(value, str) and re.fullmatch(r"<\w+>", value)):
            raise ValueError(f"The entry's {name} was a Python object, which it does not hold. Give a file instead.")
        if name in FILE_OPTIONS and isinstance(value, str):
            is_climate = name == "weather" and re.sub(r"[- ]", "_", value.lower()) in CLIMATES
            options[name] = value if is_climate else _inside(folder, value)
    return make_benchmark(entry.task, options)
