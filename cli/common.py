"""Options and output that the commands share."""

import json
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

TaskOption = Annotated[str, typer.Option("--task", help="The task's id.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]


def console(stderr: bool = False) -> Console:
    """Users' text stays text, and a table that goes to a file or a pipe is not squeezed."""
    shown = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not shown.is_terminal:
        shown.width = 200
    return shown


def progress_bar() -> Progress:
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    return Progress(*columns, console=console(stderr=True), redirect_stdout=False)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))
