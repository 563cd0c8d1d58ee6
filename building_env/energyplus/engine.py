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
_MESSAGE_WIDTH = 300
_CONTINUED = "~~~"  # stands in place of the level, on a message's further lines
_LOG_LINE = re.compile(r"\s*\*\*\s*(?P<level>Severe|Fatal|Warning|~~~)\s*\*\*(?P<text>.*)")


class EngineError(ValueError, RuntimeError):
    """EnergyPlus stopped. The message holds the severe and fatal errors from the engine's own log."""


@cache
def api() -> Any:
    """The engine's Python interface, which is loaded on first use."""
    return require("pyenergyplus.api", "energyplus").EnergyPlusAPI()


def packaged(kind: str) -> Path:
    """The folder of the "model" or the "weather" files that come with the engine."""
    package = require("pyenergyplus", "energyplus")
    return Path(str(package.__file__)).parent / "data" / kind


@contextmanager
def scratch() -> Iterator[Path]:
    """The engine writes files whatever it is told, so each run gets a folder of its own."""
    with TemporaryDirectory(prefix="building-env-") as folder:
        yield Path(folder)


def command_line(arguments: Sequence[str | Path], folder: Path) -> list[str]:
    """The arguments as the engine takes them, with its output sent to the folder."""
    return ["-d", str(folder)] + [str(argument) for argument in arguments]


def call(arguments: Sequence[str | Path], folder: Path) -> None:
    """Run the engine once, with its output in the folder."""
    state = api().state_manager.new_state()
    try:
        api().runtime.set_console_output_status(state, False)
        failed = api().runtime.run_energyplus(state, command_line(arguments, folder))
    finally:
        api().state_manager.delete_state(state)  # it holds over 100 MB
    if failed:
        raise stopped(folder)


def prepared(model: Objects, weather: Path | None, folder: Path) -> list[str | Path]:
    """Write the model to the folder, and give the arguments that run it."""
    file = folder / "model.epJSON"
    file.write_text(json.dumps(model), encoding="utf-8")
    return ["-w", weather, file] if weather else [file]


def simulate(model: Objects, weather: Path | None, folder: Path) -> None:
    """Run the model, with its output in the folder."""
    call(prepared(model, weather, folder), folder)


def stopped(folder: Path, otherwise: str = "It gave no reason.") -> EngineError:
    """The error to raise for a failed run. It says `otherwise` if the engine's log names no cause."""
    reasons = _logged_errors(folder)[:_MESSAGE_LINES]
    message = "\n".join(reasons) or otherwise
    return EngineError(f"EnergyPlus stopped:\n{message}")


def _logged_errors(folder: Path) -> list[str]:
    """The severe and fatal errors in the engine's log, with their further lines, except those of a slow warm-up."""
    log = folder / "eplusout.err"
    if not log.exists():
        return []

    errors = []
    within_error = False
    for line in log.read_text(encoding="utf-8", errors="replace").splitlines():
        match = _LOG_LINE.match(line)
        if match is None:
            continue
        if match["level"] != _CONTINUED:
            within_error = match["level"] != "Warning" and "WarmupConvergence" not in line
        if within_error:
            text = match["text"].replace(str(folder), "").strip()
            errors.append(printable(text[:_MESSAGE_WIDTH]))
    return errors
