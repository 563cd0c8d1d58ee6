"""A policy as it was given: how to make it afresh, and how an entry names it."""

import hashlib
import json
import os
import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from building_env.baselines import load_policy
from building_env.baselines.adapters import fresh_copy, is_built_in
from building_env.baselines.record import Record
from building_env.envs.single import BuildingEnv
from building_env.leaderboard.scoring.protocol import as_json
from building_env.tasks.definition import Task

Kind = Literal["built-in", "onnx", "code", "object"]


class PolicyRecord(Record):
    kind: Kind
    source: str = Field(max_length=1000)  # the name, the file, "module:factory", or an object's type
    arguments: dict[str, Any]  # the settings that were given
    settings: dict[str, Any]  # all that held
    sha256: str | None = None  # of its files, or else of its name and settings; an object has none
    local: bool = False


def kind_of(policy: Any) -> Kind:
    if not isinstance(policy, str | os.PathLike):
        return "object"
    source = os.fspath(policy)
    return "onnx" if source.lower().endswith(".onnx") else "code" if ":" in source else "built-in"


class Contestant:
    """A name, an ONNX file, "module:factory" or a Python object, for one task."""

    def __init__(self, policy: Any, task: Task, arguments: Mapping[str, Any]) -> None:
        self.kind, self.arguments = kind_of(policy), dict(arguments)
        if self.kind == "object" and arguments:
            raise ValueError("Settings apply to a policy given by name, file or module:factory, not to an object.")
        self.policy = policy if self.kind == "object" else os.fspath(policy)
        if self.kind == "onnx":
            self.policy = str(Path(policy).expanduser().absolute())
        self.task, self._training_task = task, replace(task, split="train")

    def make(self) -> Any:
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
            policy = self.policy if self.kind == "object" else self.make()
        except ValueError:
            raise
        except (Exception, SystemExit) as error:
            raise ValueError(f"The policy {self.policy} could not be made: {type(error).__name__}: {error}") from error
        built_in, kind = is_built_in(policy), self.kind
        files = [Path(each).absolute() for each in getattr(policy, "files", ())] if built_in else []
        given = getattr(policy, "settings", None)
        settings = as_json(given) if isinstance(given, Mapping) else {}
        source = self.policy
        if kind == "onnx" or (kind == "object" and files):
            kind, source = "onnx", files[0].name
        elif kind == "object":
            source = getattr(policy, "__name__", type(policy).__name__)
        elif kind == "code":
            module = getattr(sys.modules.get(source.partition(":")[0]), "__file__", None)
            files = [Path(module)] if module and Path(module).is_file() else []
        digest = hashlib.sha256(b"" if files else json.dumps([source, settings], sort_keys=True).encode())
        for file in files:
            content = file.read_bytes()
            digest.update(content if file.suffix.lower() == ".onnx" else content.replace(b"\r\n", b"\n"))
        sha256 = None if kind == "object" else digest.hexdigest()
        record = PolicyRecord(
            kind=kind, source=source, arguments=as_json(self.arguments), settings=settings, sha256=sha256
        )
        return record, files if kind == "onnx" else []
