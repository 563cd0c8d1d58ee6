"""Running the EnergyPlus engine, which comes with the extra `energyplus`."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from building_env.errors import require
from building_env.escaping import printable

Objects = dict[str, dict[str, dict[str, Any]]]  # a model as epJSON holds it: by type, name and field
ENGINE_VERSION = (25, 2)
_MESSAGE_LINES = 12


class EngineError(ValueError, RuntimeError):
    """EnergyPlus stopped. The message is its own."""


@cache
def api() -> Any:
    return require("pyenergyplus.api", "energyplus").EnergyPlusAPI()


def packaged(kind: str) -> Path:
    """The folder of the "model" or the "weather" files that come with the engine."""
    return Path(str(require("pyenergyplus", "energyplus").__file__)).parent / "data" / kind


@contextmanager
def scratch() -> Iterator[Path]:
    """The engine writes files whatever it is told, so each run gets a folder of its own."""
    with TemporaryDirectory(prefix="building-env-") as folder:
        yield Path(folder)


def call(arguments: Sequence[str | Path], folder: Path) -> None:
    """One run, with its output in the folder."""
    state = api().state_manager.new_state()
    try:
        api().runtime.set_console_output_status(state, False)
        failed = api().runtime.run_energyplus(state, ["-d", str(folder), *map(str, arguments)])
    finally:
        api().state_manager.delete_state(state)  # it holds over 100 MB
    if failed:
        raise stopped(folder)


def prepared(model: Objects, weather: Path | None, folder: Path) -> list[str | Path]:
    """Write the model to the folder, and give the arguments that run it."""
    (file := folder / "model.epJSON").write_text(json.dumps(model), encoding="utf-8")
    return ["-w", weather, file] if weather else [file]


def simulate(model: Objects, weather: Path | None, folder: Path) -> None:
    call(prepared(model, weather, folder), folder)


def stopped(folder: Path, otherwise: str = "It gave no reason.") -> EngineError:
    """The severe and fatal errors in the engine's log, with their further lines, except those of a slow warm-up."""
    log = folder / "eplusout.err"
    kept = []
    keeping = False
    for line in log.read_text(encoding="utf-8", errors="replace").splitlines() if log.exists() else []:
        if found := re.match(r"\s*\*\*\s*(Severe|Fatal|Warning|~~~)\s*\*\*(.*)", line):
            keeping = keeping if found[1] == "~~~" else found[1] != "Warning" and "WarmupConvergence" not in line
            kept += [printable(found[2].replace(str(folder), "").strip()[:300])] * keeping
    return EngineError("EnergyPlus stopped:\n" + ("\n".join(kept[:_MESSAGE_LINES]) or otherwise))
