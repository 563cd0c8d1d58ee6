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
from building_env.leaderboard.scoring.protocol import Benchmark
from building_env.leaderboard.scoring.results import summarise

OPTIMUM_TOLERANCE = 1e-5
_NEAR_ZERO = 1e-6


def inconsistencies(entry: Entry, benchmark: Benchmark) -> Iterator[str]:
    if not benchmark.matches(entry.fingerprint):
        yield f"fingerprint: the entry was made on a task that behaves differently from this {benchmark.task.id}."
        return
    if entry.seeds != list(range(len(entry.seeds))):
        yield f"episodes: they are not those from 0 to {len(entry.seeds) - 1}."
    yield from differences("summary", entry.summary, summarise(entry.episodes), 1e-9)
    for episode in entry.episodes:
        if best := benchmark.known_optimum(episode.seed):
            where = f"episode {episode.seed}"
            least = best.optimum
            for (name, value), tolerance in zip(best._asdict().items(), (OPTIMUM_TOLERANCE, 1e-3), strict=True):
                yield from differences(where, {name: getattr(episode, name)}, {name: value}, tolerance)
            if benchmark.bounded and episode.cost < least - OPTIMUM_TOLERANCE * abs(least) - _NEAR_ZERO:
                yield f"{where}, cost: the entry says {episode.cost:.10g}, but no policy can cost under {least:.10g}."


def differences(
    where: str, claimed: Mapping[str, Any], found: Mapping[str, Any], tolerance: float = 0
) -> Iterator[str]:
    for name in {**found, **claimed}:
        said = claimed.get(name)
        true = found.get(name)
        if name == "decision_ms" or said == true:
            continue
        if isinstance(said, float) and isinstance(true, float):
            if math.isclose(said, true, rel_tol=tolerance, abs_tol=min(tolerance, _NEAR_ZERO)):
                continue
            said = f"{said:.10g}"
            true = f"{true:.10g}"
        yield f"{where}, {name:.50}: the entry says {said!s:.500}, but it is {true!s:.500}."


def why_unverifiable(entry: Entry, folder: Path) -> str | None:
    """Whether the entry's folder holds its policy, as it was when it was scored."""
    policy = entry.policy
    if policy.kind == "object":
        return "It was made from a Python object, which it does not hold."
    if policy.kind != kind_of(policy.source) or (policy.kind == "built-in" and policy.source not in POLICY_NAMES):
        return f"It calls {policy.source!r:.100} {policy.kind}, which it is not."
    try:
        for files, sha256 in _promised_files(entry, folder):
            if missing := [file.name for file in files if not file.is_file()]:
                return f"Its file {missing[0]} is missing."
            if sum(file.stat().st_size for file in files) > MAX_BYTES or digest(files) != sha256:
                return f"Its file {files[0].name} does not have the sha256 that it states."
    except (ValueError, OSError) as error:
        return str(error)
    return None


def _promised_files(entry: Entry, folder: Path) -> Iterator[tuple[list[Path], str | None]]:
    policy = entry.policy
    module = entry.policy.source.partition(":")[0]
    if policy.kind == "onnx":
        manifest = inside(folder, str(Path(policy.source).with_suffix(".json")))
        yield [inside(folder, policy.source), *[manifest] * manifest.exists()], policy.sha256
    elif policy.kind == "code" and module.partition(".")[0] != "building_env":
        home = inside(folder, policy.folder or ".")
        stem = module.replace(".", "/")
        yield [inside(home, stem + ("/__init__.py" if (home / stem).is_dir() else ".py"))], policy.sha256
        yield from (([inside(home, name)], sha256) for name, sha256 in (policy.files or {}).items())
