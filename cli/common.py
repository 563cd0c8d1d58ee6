"""Options and output that the commands share."""

import json
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_LOG_SECONDS = 5.0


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
    settings = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise ValueError(f"--setting takes NAME=VALUE, such as horizon=20, not {pair!r}.")
        try:
            settings[name] = json.loads(text.lower() if text in ("True", "False") else text)
        except ValueError:
            settings[name] = text
    return settings


def console(stderr: bool = False) -> Console:
    """Users' text stays text, and a table that goes to a file or a pipe is not squeezed."""
    shown = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not shown.is_terminal:
        shown.width = 200
    return shown


def progress_bar() -> Progress:
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    return Progress(*columns, console=console(stderr=True), redirect_stdout=False)


@contextmanager
def running_policies() -> Iterator[Callable[[str], Callable[[int, int], None]]]:
    """Gives a function that adds a named progress bar. Meanwhile all that a policy prints goes to standard error."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)  # for compiled code and worker processes, which do not go through sys.stdout
    try:
        with progress_bar() as bars, redirect_stdout(sys.stderr):

            def add_bar(name: str) -> Callable[[int, int], None]:
                bar = bars.add_task(name, total=None)
                shown = [-math.inf]

                def report(done: int, total: int) -> None:
                    bars.update(bar, completed=done, total=total)
                    # A log file shows bars only at the end, so it gets a line now and then.
                    if not bars.console.is_terminal and time.monotonic() > shown[0] + _LOG_SECONDS:
                        shown[0] = time.monotonic()
                        print(f"{name}: {done}/{total}", file=sys.stderr, flush=True)

                return report

            try:
                yield add_bar
            finally:  # an error should not stand under bars that never began
                for idle in [each.id for each in bars.tasks if each.total is None]:
                    bars.remove_task(idle)
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))
