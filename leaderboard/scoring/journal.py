"""The finished episodes of a run, a line each, from which it resumes after an interruption."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from building_env.files import write_atomically
from building_env.leaderboard.scoring.results import Episode

_HEADING = b"building-env journal 1 "
_LINE = TypeAdapter(tuple[Episode, bool])


class Journal:
    """`run` is whatever decides the results. The episodes of any other run are dropped."""

    def __init__(self, path: Path, run: Any) -> None:
        self._path = path
        self.finished: dict[int, tuple[Episode, bool]] = {}
        heading = _HEADING + hashlib.sha256(json.dumps(run, sort_keys=True).encode()).hexdigest().encode()
        lines = path.read_bytes().splitlines() if path.is_file() else []
        if lines and not lines[0].startswith(_HEADING):
            raise ValueError(f"{path}: this file is in the way, and is not a journal of finished episodes.")
        for line in lines[1:] if lines[:1] == [heading] else []:
            with suppress(ValidationError):  # the last line may have been cut short
                episode, local = _LINE.validate_json(line)
                self.finished[episode.seed] = episode, local
        write_atomically(path, b"\n".join([heading, *map(_LINE.dump_json, self.finished.values()), b""]))

    def add(self, outcome: tuple[Episode, bool]) -> None:
        with self._path.open("ab") as stream:
            stream.write(_LINE.dump_json(outcome) + b"\n")
