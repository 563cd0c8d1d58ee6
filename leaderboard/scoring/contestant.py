"""A policy as it was given: how to make it afresh, and how an entry names it."""

import hashlib
import json
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from building_env.baselines import load_policy
from building_env.baselines.adapters import fresh_copy, is_built_in
from building_env.baselines.controllers import REFERENCES
from building_env.baselines.record import Record
from building_env.envs.single import BuildingEnv
from building_env.leaderboard.scoring.code_files import code_files, files_read
from building_env.leaderboard.scoring.protocol import as_json
from building_env.tasks.definition import Task

Kind = Literal["built-in", "onnx", "code", "object"]
_TEXT = (".py", ".json", ".toml", ".yaml", ".yml", ".txt", ".csv")


class PolicyRecord(Record):
    kind: Kind
    source: str = Field(max_length=1000)  # the name, the file, "module:factory", or an object's type
    arguments: dict[str, Any]  # the settings that were given
    settings: dict[str, Any]  # all that held
    sha256: str | None = None  # of its files, or else of its name and settings; an object has none
    local: bool = False
    folder: str | None = Field(default=None, max_length=1000)  # beside the entry, where a factory's files lie
    files: dict[str, str] | None = Field(default=None, max_length=1000)  # the sha256 of each of those


def digest(files: Sequence[Path]) -> str:
    """Of files in their order. The line ends of text do not count, since version control may change them."""
    total = hashlib.sha256()
    for file in files:
        content = file.read_bytes()
        total.update(content.replace(b"\r\n", b"\n") if file.suffix.lower() in _TEXT else content)
    return total.hexdigest()


def settings_digest(name: str, settings: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps([name, settings], sort_keys=True).encode()).hexdigest()


def kind_of(policy: Any) -> Kind:
    if not isinstance(policy, str | os.PathLike):
        return "object"
    source = os.fspath(policy)
    return "onnx" if source.lower().endswith(".onnx") else "code" if ":" in source else "built-in"


class Contestant:
    """A name, an ONNX file, "module:factory" or a Python object, for one task."""

    def __init__(self, policy: Any, task: Task, arguments: Mapping[str, Any], attach: Sequence[Any] = ()) -> None:
        self.kind = kind_of(policy)
        self.arguments = dict(arguments)
        self._attach = attach
        self.on_step: Callable[[], None] | None = None  # a sign of life, for whoever watches the run
        for file in attach:
            if self.kind != "code" or not Path(file).expanduser().is_file():
                raise ValueError(f'{file}: only an existing file can be attached, and only to "module:factory".')
        if self.kind == "object" and arguments:
            raise ValueError("Settings apply to a policy given by name, file or module:factory, not to an object.")
        self.policy = policy if self.kind == "object" else os.fspath(policy)
        if self.kind == "onnx":
            self.policy = str(Path(policy).expanduser().absolute())
        self.task = task
        self._training_task = replace(task, split="train", simulator="network")

    def make(self, acting_in: BuildingEnv | None = None) -> Any:
        """Only a reference gets the environment that it acts in."""
        if self.kind == "built-in" and self.policy in REFERENCES:
            return load_policy(self.policy, acting_in or self._training_task, **self.arguments)
        if self.kind == "object":
            return fresh_copy(self.policy)
        if self.kind != "code":
            return load_policy(self.policy, self._training_task, **self.arguments)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of episodes that are never run
            env = BuildingEnv(self._training_task)
        return load_policy(self.policy, env, **self.arguments)

    def describe(self) -> tuple[PolicyRecord, list[Path]]:
        """The record for an entry, and the user's files that have to go with it."""
        try:
            with files_read(self.kind == "code") as used:
                policy = self.policy if self.kind == "object" else self.make()
        except ValueError:
            raise
        except (Exception, SystemExit) as error:
            raise ValueError(f"The policy {self.policy} could not be made: {type(error).__name__}: {error}") from error
        files = [Path(each).absolute() for each in getattr(policy, "files", ())] if is_built_in(policy) else []
        given = getattr(policy, "settings", None)
        settings = as_json(given) if isinstance(given, Mapping) else {}
        record = partial(PolicyRecord, arguments=as_json(self.arguments), settings=settings)
        if self.kind == "code":
            name = self.policy.partition(":")[0]
            carried = code_files(name, [*used, *files], [*self._attach, *self.arguments.values()])
            module = Path(getattr(sys.modules.get(name), "__file__", None) or "")
            sha256 = digest([module]) if module.is_file() else settings_digest(self.policy, settings)
            hashes = {name: digest([file]) for name, file in carried.items()}
            return record(kind="code", source=self.policy, sha256=sha256, files=hashes or None), list(carried.values())
        if self.kind == "built-in":
            sha256 = digest(files) if files else settings_digest(self.policy, settings)
            return record(kind="built-in", source=self.policy, sha256=sha256), []
        if files:
            return record(kind="onnx", source=files[0].name, sha256=digest(files)), files
        return record(kind="object", source=getattr(policy, "__name__", type(policy).__name__)), []
