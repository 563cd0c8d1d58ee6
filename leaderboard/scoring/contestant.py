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
from building_env.envs.vector import BuildingVectorEnv
from building_env.leaderboard.scoring.code_files import code_files, files_read
from building_env.leaderboard.scoring.protocol import as_json
from building_env.tasks.definition import Task
from building_env.tasks.options import with_all_homes

Kind = Literal["built-in", "onnx", "code", "object"]
_TEXT_SUFFIXES = (".py", ".json", ".toml", ".yaml", ".yml", ".txt", ".csv")


class PolicyRecord(Record):
    """How an entry names its policy.

    Attributes:
        kind: The form in which the policy was given.
        source: The name, the file, "module:factory", or an object's type.
        arguments: The settings that were given.
        settings: All the settings that held.
        sha256: The hash of its files, or else of its name and settings. An object has none.
        local: Whether a room's action needs only that room's observation and its neighbours' messages.
        folder: The folder beside the entry in which a factory's files lie.
        files: The hash of each of those files, by name.
    """

    kind: Kind
    source: str = Field(max_length=1000)
    arguments: dict[str, Any]
    settings: dict[str, Any]
    sha256: str | None = None
    local: bool = False
    folder: str | None = Field(default=None, max_length=1000)
    files: dict[str, str] | None = Field(default=None, max_length=1000)

    @property
    def is_reference(self) -> bool:
        """Whether it is a built-in controller that is told the true building, and so is not ranked."""
        return self.kind == "built-in" and self.source in REFERENCES

    @property
    def is_own_factory(self) -> bool:
        """Whether it is a factory in building-env itself, whose module changes from release to release."""
        module = self.source.partition(":")[0]
        return self.kind == "code" and module.partition(".")[0] == "building_env"


def digest(files: Sequence[Path]) -> str:
    """The SHA-256 of files in their order. Line ends in text do not count, since version control may change them."""
    total = hashlib.sha256()
    for file in files:
        content = file.read_bytes()
        if file.suffix.lower() in _TEXT_SUFFIXES:
            content = content.replace(b"\r\n", b"\n")
        total.update(content)
    return total.hexdigest()


def settings_digest(name: str, settings: Mapping[str, Any]) -> str:
    """The SHA-256 that stands for a policy with no files."""
    text = json.dumps([name, settings], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def kind_of(policy: Any) -> Kind:
    """The form in which a policy is given, judged without loading it."""
    if not isinstance(policy, str | os.PathLike):
        return "object"
    source = os.fspath(policy)
    if source.lower().endswith(".onnx"):
        return "onnx"
    return "code" if ":" in source else "built-in"


class Contestant:
    """A name, an ONNX file, "module:factory" or a Python object, for one task."""

    def __init__(self, policy: Any, task: Task, arguments: Mapping[str, Any], attach: Sequence[Any] = ()) -> None:
        self.kind = kind_of(policy)
        self.arguments = dict(arguments)
        self._attach = attach
        self.on_step: Callable[[], None] | None = None  # a sign of life, at each step of each episode

        for file in attach:
            if self.kind != "code" or not Path(file).expanduser().is_file():
                raise ValueError(f'{file}: only an existing file can be attached, and only to "module:factory".')
        if self.kind == "object" and arguments:
            raise ValueError("Settings apply to a policy given by name, file or module:factory, not to an object.")

        self.policy = policy
        if self.kind == "onnx":
            self.policy = str(Path(policy).expanduser().absolute())
        elif self.kind != "object":
            self.policy = os.fspath(policy)
        self.task = task
        self._training_task = replace(with_all_homes(task), split="train", simulator="network")

    def make(self, acting_in: BuildingEnv | BuildingVectorEnv | None = None) -> Any:
        """A fresh copy of the policy. Only a reference gets the environment that it acts in."""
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

        files = []
        if is_built_in(policy):
            files = [Path(file).absolute() for file in getattr(policy, "files", ())]
        declared = getattr(policy, "settings", None)
        settings = as_json(declared) if isinstance(declared, Mapping) else {}
        record = partial(PolicyRecord, arguments=as_json(self.arguments), settings=settings)

        if self.kind == "code":
            module_name = self.policy.partition(":")[0]
            carried = code_files(module_name, used=[*used, *files], named=[*self._attach, *self.arguments.values()])
            module_file = Path(getattr(sys.modules.get(module_name), "__file__", None) or "")
            sha256 = digest([module_file]) if module_file.is_file() else settings_digest(self.policy, settings)
            hashes = {name: digest([file]) for name, file in carried.items()}
            return record(kind="code", source=self.policy, sha256=sha256, files=hashes or None), list(carried.values())

        if self.kind == "built-in":
            sha256 = digest(files) if files else settings_digest(self.policy, settings)
            return record(kind="built-in", source=self.policy, sha256=sha256), []

        if files:  # an ONNX file, or a policy that was loaded from one
            return record(kind="onnx", source=files[0].name, sha256=digest(files)), files

        object_name = getattr(policy, "__name__", type(policy).__name__)
        return record(kind="object", source=object_name), []
