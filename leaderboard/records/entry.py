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
from building_env.leaderboard.records.confirmation import Confirmation
from building_env.leaderboard.scoring.contestant import PolicyRecord, digest
from building_env.leaderboard.scoring.evaluation import MAX_EPISODES, Evaluation, evaluate, library_versions
from building_env.leaderboard.scoring.results import Episode, Figure

FORMAT_VERSION = 1
MAX_BYTES = 5_000_000
SHIPPED = Path(__file__).parents[1] / "entries"
_LONGEST_NAME = 200


class NotAnEntryError(ValueError):
    """The file holds JSON of some other kind."""


class Label(Record):
    """What the author says of an entry.

    Attributes:
        name: Its name on the leaderboard.
        notes: A line about the policy.
        method: The method that it belongs to. Entries that share one make one row.
        training_seed: The seed that tells it apart from the method's other entries.
    """

    name: str = Field(min_length=1, max_length=_LONGEST_NAME)
    notes: str = Field(default="", max_length=2000)
    method: str | None = Field(default=None, min_length=1, max_length=_LONGEST_NAME)
    training_seed: int | None = None


class Entry(Label):
    """One policy's results on one task, with all that it takes to run them again.

    Attributes:
        format_version: The version of the file's format.
        task: The task's id.
        options: The changes that were made to the task.
        fingerprint: Numbers that show whether the task's behaviour has changed since.
        policy: The policy's kind, source, settings and hash.
        versions: The versions of this package, Python and the numerical libraries.
        summary: The regret, the mean of each figure, and the number of failed solves.
        episodes: Each episode's figures.
        confirmation: Its run against the best MPC on newly drawn episodes, if `confirm` has made one.
    """

    format_version: int
    task: str = Field(max_length=200)
    options: dict[str, Any]
    fingerprint: list[Figure] = Field(max_length=100)
    policy: PolicyRecord
    versions: dict[str, str]
    summary: dict[str, Figure]
    episodes: list[Episode] = Field(min_length=1, max_length=MAX_EPISODES, fail_fast=True)
    confirmation: Confirmation | None = None

    @model_validator(mode="after")
    def _is_text(self) -> Self:
        json.dumps(self.model_dump(), allow_nan=False, ensure_ascii=False).encode()  # no NaN, and no half characters
        return self

    @property
    def seeds(self) -> list[int]:
        """The seeds of the episodes, in their order."""
        return [episode.seed for episode in self.episodes]

    def to_json(self) -> dict[str, Any]:
        """The content of the entry's file, which leaves out what a policy or an episode does not have."""
        content = self.model_dump(exclude={"episodes", "confirmation"})
        if not self.policy.files:
            content["policy"] = self.policy.model_dump(exclude={"folder", "files"})
        content["episodes"] = [episode.model_dump(exclude_defaults=True) for episode in self.episodes]
        if self.confirmation:
            content["confirmation"] = self.confirmation.to_json()
        return {"format_version": self.format_version, **content}


def make_label(name: str, notes: str, method: str | None, training_seed: int | None) -> Label:
    """A `Label`, or a ValueError that names the field at fault."""
    try:
        return Label(name=name, notes=notes, method=method, training_seed=training_seed)
    except ValidationError as error:
        raise ValueError(f"{first_problem(error)}.") from None


def make_entry(result: Evaluation, label: Label, path: Path | None = None) -> Entry:
    """The entry of a result. Given the path at which it will lie, the files that it names are brought beside it."""
    policy = result.policy
    benchmark = result.benchmark
    options = dict(benchmark.options)
    if path is not None:
        check_writable(path)
        for name, file in benchmark.files.items():
            options[name] = place_beside(path, [file])
        if policy.files:
            policy = _with_code_beside(path, policy, result.policy_files)
        elif result.policy_files:
            source = place_beside(path, result.policy_files)
            policy = policy.model_copy(update={"source": source})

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
    """Copy a factory's files beside the entry. In the new record, a setting that named one of them names its copy."""
    hashes = policy.files or {}
    files_by_name = dict(zip(hashes, files, strict=True))
    for name, file in files_by_name.items():
        if digest([file]) != hashes[name]:
            raise ValueError(f"{file} has changed since the policy was scored. Score it again.")

    names_by_path = {str(file): name for name, file in files_by_name.items()}
    arguments = dict(policy.arguments)
    for setting, value in policy.arguments.items():
        if isinstance(value, str):
            as_path = os.path.abspath(os.path.expanduser(value))  # noqa: PTH100, PTH111
            arguments[setting] = names_by_path.get(as_path, value)

    folder = place_in_folder(path, files_by_name)
    return policy.model_copy(update={"folder": folder, "arguments": arguments})


def save_entry(
    result: Evaluation,
    path: str | os.PathLike[str],
    name: str | None = None,
    notes: str = "",
    method: str | None = None,
    training_seed: int | None = None,
) -> Entry:
    """Write an entry, with copies of its ONNX policy or its factory's files, and of its task's files.

    Args:
        result: What `evaluate` returned.
        path: The JSON file to write. The copies go to its folder, or to one within it.
        name: The entry's name on the leaderboard. By default, the policy's name, file, "module:factory" or type.
        notes: A line about the policy.
        method: The method that it belongs to. The entries of one method make one row of the leaderboard.
        training_seed: The seed that tells it apart from the method's other entries.

    Returns:
        The entry that was written.

    Raises:
        ValueError: The label is not valid, the path cannot be used, or a factory's files have changed since it
            was scored.
    """
    file = Path(path).expanduser()
    label = make_label(name or result.policy.source[:_LONGEST_NAME], notes, method, training_seed)
    entry = make_entry(result, label, file)
    write_entry(entry, file)
    return entry


def write_entry(entry: Entry, file: Path) -> None:
    """Write the entry's own file, and none that it names."""
    text = _object_text(entry.to_json(), indent="") + "\n"
    write_atomically(file, text.encode())


def _object_text(content: dict[str, Any], indent: str) -> str:
    """An entry or its confirmation as JSON, with a line for each field and for each episode."""
    inner = indent + "  "
    fields = []
    for key, value in content.items():
        if key == "confirmation":
            text = _object_text(value, inner)
        elif key in ("episodes", "rival_episodes"):
            episode_lines = ",\n".join(f"{inner}  {json.dumps(episode)}" for episode in value)
            text = f"[\n{episode_lines}\n{inner}]"
        else:
            text = json.dumps(value)
        fields.append(f'{inner}"{key}": {text}')
    field_lines = ",\n".join(fields)
    return f"{{\n{field_lines}\n{indent}}}"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object as a dict. A repeated key is refused, since a reader may see one value and Python the other."""
    content = dict(pairs)
    if len(content) < len(pairs):
        counts = Counter(key for key, _ in pairs)
        repeated, _ = counts.most_common(1)[0]
        raise ValueError(f"{repeated[:50]!r} is given twice")
    return content


def read_entry(path: str | os.PathLike[str]) -> Entry:
    """Read a leaderboard entry.

    Args:
        path: The entry's JSON file.

    Returns:
        The entry, with its `summary` and its `episodes`.

    Raises:
        ValueError: The file is faulty, or is not an entry.
    """
    text = read_text(path, MAX_BYTES)
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: not valid JSON ({error}).") from None
    if not isinstance(content, dict) or not {"format_version", "episodes"} <= content.keys():
        raise NotAnEntryError(f"{path}: not a leaderboard entry, which has format_version and episodes.")
    version = content["format_version"]
    if version != FORMAT_VERSION:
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
