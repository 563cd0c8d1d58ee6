"""The `building-env` command. Each sub-command imports what it needs when it runs, so that help is quick."""

import io
import sys
import warnings
from functools import cache
from typing import Annotated, Any

import typer

from building_env import __version__
from building_env.cli.check import check
from building_env.cli.compare import compare
from building_env.cli.confirm import confirm
from building_env.cli.evaluate import evaluate
from building_env.cli.fit import fit
from building_env.cli.importing import import_
from building_env.cli.leaderboard import leaderboard
from building_env.cli.paper import paper
from building_env.cli.run import run
from building_env.cli.train import train
from building_env.cli.verify import verify

__all__ = ["main"]

app = typer.Typer(
    help="Heat and cool multi-room buildings: compare, train, score and check.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
for command in (compare, run, evaluate, paper, train, verify, confirm, leaderboard, check, fit):
    app.command()(command)
app.command("import")(import_)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"building-env {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


@cache
def _warn_once(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _show_warning(message: Warning | str, *location: Any, **destination: Any) -> None:
    """Python's own way of showing a warning would add a line of our source."""
    _warn_once(str(message))


def main() -> None:
    """Run the command that `sys.argv` gives. Bad input ends in a message on standard error, and the exit code 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal that lacks ° or × should still get its answer
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = _show_warning

    try:
        app()
    except (ValueError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
