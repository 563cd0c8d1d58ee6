"""Running the EnergyPlus engine, which comes with the extra `energyplus`."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from building_env.energyplus import engine_run
from building_env.errors import require
from building_env.escaping import printable

Objects = dict[str, dict[str, dict[str, Any]]]  # a model as epJSON holds it: by type, name and field
Progress = Callable[[float], object]  # is told the share of a run that is done
ENGINE_VERSION = (25, 2)
_REMOVAL_PAUSES = (0.0, 0.1, 0.5, 2.0)  # seconds
_MESSAGE_LINES = 12
_MESSAGE_WIDTH = 300
_CONTINUED = "~~~"  # stands in place of the level, on a message's further lines
_LOG_LINE = re.compile(r"\s*\*\*\s*(?P<level>Severe|Fatal|Warning|~~~)\s*\*\*(?P<text>.*)")


class EngineError(ValueError, RuntimeError):
    """EnergyPlus stopped. The message holds the severe and fatal errors from the engine's own log."""


@contextmanager
def naming_model(path: object) -> Iterator[None]:
    """Put the name of the model's file before any complaint about it. An `EngineError` stays one."""
    try:
        yield
    except EngineError as error:
        raise EngineError(f"{path}: {error}") from None
    except ValueError as error:
        if isinstance(error, ImportError):
            raise
        raise ValueError(f"{path}: {printable(str(error))}") from None


def packaged(kind: str) -> Path:
    """The folder of the "model" or the "weather" files that come with the engine."""
    package = require("pyenergyplus", "energyplus")
    return Path(str(package.__file__)).parent / "data" / kind


@contextmanager
def scratch() -> Iterator[Path]:
    """The engine writes files whatever it is told, so each run gets a folder of its own."""
    folder = Path(tempfile.mkdtemp(prefix="building-env-"))
    try:
        yield folder
    finally:
        for pause in _REMOVAL_PAUSES:  # on Windows, an engine that was just stopped may still hold its files
            time.sleep(pause)
            shutil.rmtree(folder, ignore_errors=True)
            if not folder.exists():
                break


def command_line(arguments: Sequence[str | Path], folder: Path) -> list[str]:
    """The arguments as the engine takes them, with its output sent to the folder."""
    return ["-d", str(folder)] + [str(argument) for argument in arguments]


def call(arguments: Sequence[str | Path], folder: Path, progress: Progress | None = None) -> None:
    """Run the engine once, with its output in the folder. In a process of its own, it can crash and be interrupted."""
    packages = packaged("model").parents[2]
    command = [sys.executable, "-P", engine_run.__file__, str(packages), *command_line(arguments, folder)]
    last_line = ""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, cwd=folder) as process:
        assert process.stdout
        try:
            for line in process.stdout:
                text = line.decode(errors="replace").strip()
                if not text.isdecimal():
                    last_line = printable(text[:_MESSAGE_WIDTH]) or last_line
                elif progress:
                    progress(int(text) / 100)
        except BaseException:
            process.kill()
            raise
    if process.returncode:
        raise stopped(folder, otherwise=last_line or f"Its exit code was {process.returncode}.")


def prepared(model: Objects, weather: Path | None, folder: Path) -> list[str | Path]:
    """Write the model to the folder, and give the arguments that run it."""
    file = folder / "model.epJSON"
    file.write_text(json.dumps(model), encoding="utf-8")
    return ["-w", weather.absolute(), file] if weather else [file]


def simulate(model: Objects, weather: Path | None, folder: Path, progress: Progress | None = None) -> None:
    """Run the model, with its output in the folder."""
    call(prepared(model, weather, folder), folder, progress)


def stopped(folder: Path, otherwise: str) -> EngineError:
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
