"""The finished episodes of a run, a line each, from which it resumes after an interruption."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from building_env.files import write_atomically
from building_env.leaderboard.scoring.boptest import Kpis
from building_env.leaderboard.scoring.results import Episode

_HEADING = b"building-env journal 1 "


class Finished(NamedTuple):
    """An episode's results, whether the policy was local in it, and any of BOPTEST's KPIs."""

    episode: Episode
    local: bool
    kpis: Kpis | None = None


_LINE = TypeAdapter(Finished)


class Journal:
    """A file with a heading that identifies a run, and then a line for each finished episode.

    Args:
        path: The file, which need not exist yet.
        run: Whatever decides the results, as JSON. The episodes of any other run are dropped.

    Attributes:
        finished: The episodes that the file held, by seed.
    """

    def __init__(self, path: Path, run: Any) -> None:
        self._path = path
        self.finished: dict[int, Finished] = {}
        run_hash = hashlib.sha256(json.dumps(run, sort_keys=True).encode()).hexdigest()
        heading = _HEADING + run_hash.encode()

        lines = path.read_bytes().splitlines() if path.is_file() else []
        if lines and not lines[0].startswith(_HEADING):
            raise ValueError(f"{path}: this file is in the way, and is not a journal of finished episodes.")
        if lines and lines[0] == heading:
            for line in lines[1:]:
                with suppress(ValidationError):  # the last line may have been cut short
                    outcome = _LINE.validate_json(line)
                    self.finished[outcome.episode.seed] = outcome

        kept_lines = [_LINE.dump_json(outcome) for outcome in self.finished.values()]
        write_atomically(path, b"\n".join([heading, *kept_lines]) + b"\n")

    def add(self, outcome: Finished) -> None:
        """Append an episode."""
        with self._path.open("ab") as stream:
            stream.write(_LINE.dump_json(outcome) + b"\n")
