"""Options and output that the commands share."""

import gc
import json
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_LOG_SECONDS = 5.0
_PIPE_WIDTH = 200  # characters
_OBJECTS_PER_COLLECTION = 1_000_000
# File descriptors
_STDOUT = 1
_STDERR = 2


def _registered(task: str) -> str:
    """As in Gymnasium, "module:id" imports the module that registers a task of one's own."""
    module, colon, task_id = task.rpartition(":")
    if colon:
        from building_env.baselines.loading import import_own

        import_own(module, f"the task {task}")
    return task_id


TaskOption = Annotated[str, typer.Option("--task", help="The task's id, or module:id.", callback=_registered)]
SettingOption = Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="A setting of the policy.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
WorkersOption = Annotated[int, typer.Option("--workers", min=1, help="Spread the episodes over this many processes.")]
RayOption = Annotated[str | None, typer.Option("--ray", metavar="ADDRESS", help="Spread them over a Ray cluster.")]


def settings_from(pairs: list[str]) -> dict[str, Any]:
    """The settings that `--setting NAME=VALUE` gave. A value is read as JSON, or else stays text."""
    settings = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise ValueError(f"--setting takes NAME=VALUE, such as horizon=20, not {pair!r}.")
        if text in ("True", "False"):  # as Python spells them
            text = text.lower()
        try:
            settings[name] = json.loads(text)
        except ValueError:
            settings[name] = text
    return settings


def console(stderr: bool = False) -> Console:
    """A console on which users' text stays text, and a table that goes to a file or a pipe is not squeezed."""
    output = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not output.is_terminal:
        output.width = _PIPE_WIDTH
    return output


def progress_bar() -> Progress:
    """Progress bars on standard error, each with its name, its count and its time."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=console(stderr=True),
        redirect_stdout=False,
    )


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Spare a short command most of Python's searches for garbage, which imports and compiling would set off."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.freeze()  # or the next search, and the last one as the process ends, would go through all that was made
        gc.set_threshold(*thresholds)


@contextmanager
def running_policies() -> Iterator[Callable[[str], Callable[[int, int], None]]]:
    """Gives a function that adds a named progress bar. Meanwhile all that a policy prints goes to standard error."""
    with _descriptor_redirected(), progress_bar() as bars, redirect_stdout(sys.stderr):
        try:
            yield partial(_add_bar, bars)
        finally:  # an error should not stand under bars that never began
            idle_bars = [bar.id for bar in bars.tasks if bar.total is None]
            for bar in idle_bars:
                bars.remove_task(bar)


@contextmanager
def _descriptor_redirected() -> Iterator[None]:
    """Send to standard error the output of compiled code and worker processes, which do not go through `sys.stdout`."""
    sys.stdout.flush()
    original = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(original, _STDOUT)
        os.close(original)


def _add_bar(bars: Progress, name: str) -> Callable[[int, int], None]:
    """Add a bar, and return the function that tells it how much is done, and of how much."""
    bar = bars.add_task(name, total=None)
    last_logged = -math.inf

    def report(done: int, total: int) -> None:
        nonlocal last_logged
        bars.update(bar, completed=done, total=total)
        # A log file shows bars only at the end, so it gets a line now and then.
        if not bars.console.is_terminal and time.monotonic() > last_logged + _LOG_SECONDS:
            last_logged = time.monotonic()
            print(f"{name}: {done}/{total}", file=sys.stderr, flush=True)

    return report


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))
