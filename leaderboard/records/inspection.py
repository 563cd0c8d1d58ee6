"""What can be told of an entry without running its policy."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from building_env.baselines import POLICY_NAMES
from building_env.leaderboard.records.attachments import inside
from building_env.leaderboard.records.entry import Entry
from building_env.leaderboard.scoring.code_files import MAX_BYTES
from building_env.leaderboard.scoring.contestant import digest, kind_of
from building_env.leaderboard.scoring.protocol import Benchmark, Best
from building_env.leaderboard.scoring.results import TIMINGS, Episode, summarise

OPTIMUM_TOLERANCE = 1e-5
_GROSS_OPTIMUM_TOLERANCE = 1e-3
_SUMMARY_TOLERANCE = 1e-9
NEAR_ZERO = 1e-6


def inconsistencies(entry: Entry, benchmark: Benchmark) -> Iterator[str]:
    """A sentence for each way in which the entry contradicts itself or its task."""
    if not benchmark.matches(entry.fingerprint):
        yield f"fingerprint: the entry was made on a task that behaves differently from this {benchmark.task.id}."
        return
    if entry.seeds != list(range(len(entry.seeds))):
        yield f"episodes: they are not those from 0 to {len(entry.seeds) - 1}."
    yield from differences("summary", entry.summary, summarise(entry.episodes), _SUMMARY_TOLERANCE)
    for episode in entry.episodes:
        best = benchmark.known_optimum(episode.seed)
        if best is not None:
            yield from _against_optimum(episode, best, benchmark.bounded)


def _against_optimum(episode: Episode, best: Best, bounded: bool) -> Iterator[str]:
    """An episode must state the task's optimum, and where that is a bound it cannot cost less."""
    where = f"episode {episode.seed}"
    for name, tolerance in (("optimum", OPTIMUM_TOLERANCE), ("gross_optimum", _GROSS_OPTIMUM_TOLERANCE)):
        yield from differences(where, {name: getattr(episode, name)}, {name: getattr(best, name)}, tolerance)

    lowest_cost = best.optimum - OPTIMUM_TOLERANCE * abs(best.optimum) - NEAR_ZERO
    if bounded and episode.cost < lowest_cost:
        yield f"{where}, cost: the entry says {episode.cost:.10g}, but no policy can cost under {best.optimum:.10g}."


def differences(
    where: str, claimed: Mapping[str, Any], found: Mapping[str, Any], tolerance: float = 0
) -> Iterator[str]:
    """A sentence for each value that is not as claimed. Floats may differ by the share `tolerance`, timings by any."""
    for name in {**found, **claimed}:
        stated = claimed.get(name)
        actual = found.get(name)
        if name in TIMINGS or stated == actual:
            continue
        if isinstance(stated, float) and isinstance(actual, float):
            if math.isclose(stated, actual, rel_tol=tolerance, abs_tol=min(tolerance, NEAR_ZERO)):
                continue
            stated = f"{stated:.10g}"
            actual = f"{actual:.10g}"
        yield f"{where}, {name:.50}: the entry says {stated!s:.500}, but it is {actual!s:.500}."


def why_unverifiable(entry: Entry, folder: Path) -> str | None:
    """Why the entry's folder does not hold its policy as it was when it was scored, or None if it does."""
    policy = entry.policy
    if policy.kind == "object":
        return "It was made from a Python object, which it does not hold."
    is_unknown_name = policy.kind == "built-in" and policy.source not in POLICY_NAMES
    if policy.kind != kind_of(policy.source) or is_unknown_name:
        return f"It calls {policy.source!r:.100} {policy.kind}, which it is not."

    try:
        for files, sha256 in _promised_files(entry, folder):
            missing = [file.name for file in files if not file.is_file()]
            if missing:
                return f"Its file {missing[0]} is missing."
            size = sum(file.stat().st_size for file in files)
            if size > MAX_BYTES or digest(files) != sha256:
                return f"Its file {files[0].name} does not have the sha256 that it states."
    except (ValueError, OSError) as error:
        return str(error)
    return None


def _promised_files(entry: Entry, folder: Path) -> Iterator[tuple[list[Path], str | None]]:
    """Each group of files that the entry states a hash of, with that hash."""
    policy = entry.policy
    module = policy.source.partition(":")[0]
    if policy.kind == "onnx":
        manifest = inside(folder, str(Path(policy.source).with_suffix(".json")))
        files = [inside(folder, policy.source)]
        if manifest.exists():
            files.append(manifest)
        yield files, policy.sha256
    elif policy.kind == "code" and not policy.is_own_factory:
        code_folder = inside(folder, policy.folder or ".")
        stem = module.replace(".", "/")
        module_file = f"{stem}/__init__.py" if (code_folder / stem).is_dir() else f"{stem}.py"
        yield [inside(code_folder, module_file)], policy.sha256
        for name, sha256 in (policy.files or {}).items():
            yield [inside(code_folder, name)], sha256
