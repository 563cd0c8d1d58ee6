"""The entry: one policy's results on one task, as a JSON file."""

import json
import os
from collections import Counter
from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationError, model_validator

from building_env.baselines.record import Record, first_problem
from building_env.files import check_writable, read_text, write_atomically
from building_env.leaderboard.records.attachments import check_spared, place_beside, place_in_folder
from building_env.leaderboard.scoring.contestant import PolicyRecord, digest
from building_env.leaderboard.scoring.evaluation import MAX_EPISODES, Evaluation, evaluate, library_versions
from building_env.leaderboard.scoring.results import Episode, Figure

FORMAT_VERSION = 1
MAX_BYTES = 5_000_000
SHIPPED = Path(__file__).parents[1] / "entries"


class NotAnEntryError(ValueError):
    """JSON of some other kind."""


class Label(Record):
    """What the author says of an entry."""

    name: str = Field(min_length=1, max_length=200)
    notes: str = Field(default="", max_length=2000)
    method: str | None = Field(default=None, min_length=1, max_length=200)  # entries that share one make one row
    training_seed: int | None = None


class Entry(Label):
    format_version: int
    task: str = Field(max_length=200)
    options: dict[str, Any]
    fingerprint: list[Figure] = Field(max_length=100)
    policy: PolicyRecord
    versions: dict[str, str]
    summary: dict[str, Figure]
    episodes: list[Episode] = Field(min_length=1, max_length=MAX_EPISODES, fail_fast=True)

    @model_validator(mode="after")
    def _is_text(self) -> Self:
        json.dumps(self.model_dump(), allow_nan=False, ensure_ascii=False).encode()  # no NaN, and no half characters
        return self

    @property
    def seeds(self) -> list[int]:
        return [each.seed for each in self.episodes]

    def to_json(self) -> dict[str, Any]:
        content = self.model_dump(exclude={"episodes"})
        content["policy"] = self.policy.model_dump(exclude=None if self.policy.files else {"folder", "files"})
        episodes = [each.model_dump(exclude_defaults=True) for each in self.episodes]
        return {"format_version": self.format_version, **content, "episodes": episodes}


def make_label(name: str, notes: str, method: str | None, training_seed: int | None) -> Label:
    try:
        return Label(name=name, notes=notes, method=method, training_seed=training_seed)
    except ValidationError as error:
        raise ValueError(f"{first_problem(error)}.") from None


def make_entry(result: Evaluation, label: Label, path: Path | None = None) -> Entry:
    """With the path at which the entry will lie, the files that it names are brought to that folder."""
    policy = result.policy
    benchmark = result.benchmark
    options = dict(benchmark.options)
    if path is not None:
        check_writable(path)
        options.update({name: place_beside(path, [file]) for name, file in benchmark.files.items()})
        if policy.files:
            policy = _with_code_beside(path, policy, result.policy_files)
        elif result.policy_files:
            policy = policy.model_copy(update={"source": place_beside(path, result.policy_files)})
    return Entry(
        **label.model_dump(),
        format_version=FORMAT_VERSION,
        task=benchmark.task.id,
        options=options,
        fingerprint=benchmark.fingerprint,
        policy=policy,
        versions=library_versions(),
        summary=result.summary,
        episodes=result.episodes,
    )


def _with_code_beside(path: Path, policy: PolicyRecord, files: list[Path]) -> PolicyRecord:
    """A setting that names one of the files then names its copy."""
    named = dict(zip(policy.files or (), files, strict=True))
    for name, file in named.items():
        if digest([file]) != (policy.files or {})[name]:
            raise ValueError(f"{file} has changed since the policy was scored. Score it again.")
    copies = {str(file): name for name, file in named.items()}
    arguments = {
        name: copies.get(os.path.abspath(os.path.expanduser(value)), value) if isinstance(value, str) else value  # noqa: PTH100, PTH111
        for name, value in policy.arguments.items()
    }
    return policy.model_copy(update={"folder": place_in_folder(path, named), "arguments": arguments})


def save_entry(
    result: Evaluation,
    path: str | os.PathLike[str],
    name: str | None = None,
    notes: str = "",
    method: str | None = None,
    training_seed: int | None = None,
) -> Entry:
    """Write an entry, with copies of its ONNX policy or its factory's files, and of its task's files.

    The entries of one `method`, each with its own `training_seed`, make one row of the leaderboard.
    """
    file = Path(path).expanduser()
    entry = make_entry(result, make_label(name or result.policy.source[:200], notes, method, training_seed), file)
    content = entry.to_json()
    episodes = ",\n".join(f"    {json.dumps(each)}" for each in content.pop("episodes"))
    fields = "".join(f'  "{key}": {json.dumps(value)},\n' for key, value in content.items())
    write_atomically(file, f'{{\n{fields}  "episodes": [\n{episodes}\n  ]\n}}\n'.encode())
    return entry


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        raise ValueError(f"{Counter(key for key, _ in pairs).most_common(1)[0][0][:50]!r} is given twice")
    return content


def read_entry(path: str | os.PathLike[str]) -> Entry:
    """Read a leaderboard entry, with its `summary` and its `episodes`. A faulty file raises ValueError."""
    text = read_text(path, MAX_BYTES)
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: not valid JSON ({error}).") from None
    if not isinstance(content, dict) or not {"format_version", "episodes"} <= content.keys():
        raise NotAnEntryError(f"{path}: not a leaderboard entry, which has format_version and episodes.")
    if (version := content["format_version"]) != FORMAT_VERSION:
        raise ValueError(f"{path}: format_version is {version!r:.50}, but this release reads only {FORMAT_VERSION}.")
    try:
        return Entry.model_validate(content)
    except ValidationError as error:
        raise ValueError(f"{path}: {first_problem(error)}.") from None


def evaluate_into(path: Path, label: Label, policy: str, task_id: str, **keywords: Any) -> Evaluation:
    """Evaluate and save. Until the entry is written, a journal beside it keeps the finished episodes."""
    path = path.expanduser()
    check_writable(path)
    check_spared(path, [Path(policy).expanduser()])
    journal = path.with_name(f"{path.name}.partial")
    result = evaluate(policy, task_id, journal=journal, **keywords)
    save_entry(result, path, **label.model_dump())
    journal.unlink(missing_ok=True)
    return result
