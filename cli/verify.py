"""`building-env verify`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from building_env.cli import common

if TYPE_CHECKING:
    from building_env.leaderboard.records.verification import Verification

_MOST_SHOWN = 20
_CAPS = "Caps on time and memory"

AllowCodeOption = Annotated[bool, typer.Option("--allow-code", help="Import the module that the entry names.")]
MaxSecondsOption = Annotated[float, typer.Option(help="How far the run may fall behind.", rich_help_panel=_CAPS)]
PaceOption = Annotated[float, typer.Option(help="The pace that it must keep.", rich_help_panel=_CAPS)]
MaxGbOption = Annotated[float, typer.Option(help="The memory of each process.", rich_help_panel=_CAPS)]


def verify(
    entry: Annotated[Path, typer.Argument(help="The entry's file.")],
    episodes: Annotated[int | None, typer.Option(help="Run only the first few episodes again.")] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Also compare with newly drawn episodes.")] = False,
    allow_code: AllowCodeOption = False,
    workers: common.WorkersOption = 1,
    ray: common.RayOption = None,
    as_json: common.JsonOption = False,
    max_seconds: MaxSecondsOption = 90,
    seconds_per_step: PaceOption = 0.25,
    max_gb: MaxGbOption = 1.5,
) -> None:
    """Run an entry's policy again. Exit with 0 if the results agree, 1 if they differ, 2 if it cannot be run."""
    from building_env.escaping import printable
    from building_env.leaderboard import Caps
    from building_env.leaderboard import verify as run_again

    with common.running_policies() as add_bar:
        progress = add_bar(printable(entry.name))
        outcome = run_again(
            entry,
            episodes,
            fresh=fresh,
            allow_code=allow_code,
            workers=workers,
            ray=ray,
            progress=progress,
            caps=Caps(seconds=max_seconds, seconds_per_step=seconds_per_step, memory_gb=max_gb),
        )

    if as_json:
        common.print_json(_outcome_json(outcome))
    elif outcome.agrees:
        _print_agreement(outcome)
    else:
        _print_differences(outcome)

    if not outcome.agrees:
        raise typer.Exit(1)


def _outcome_json(outcome: "Verification") -> dict[str, Any]:
    return {
        "agrees": outcome.agrees,
        "differences": outcome.differences,
        "tolerance": outcome.tolerance,
        "episodes_run": outcome.episodes_run,
        "confirmation_episodes_run": outcome.confirmation_episodes_run,
        "ranked": outcome.ranked and outcome.agrees,
        "fresh": outcome.fresh.summary if outcome.fresh else None,
    }


def _print_agreement(outcome: "Verification") -> None:
    from building_env.escaping import printable

    entry = outcome.entry
    scope = f"{outcome.episodes_run} of its {len(entry.episodes)} episodes"
    print(printable(f"{entry.name} on {entry.task} agrees within {100 * outcome.tolerance:.2g} % on {scope}."))
    if entry.confirmation:
        scope = f"{outcome.confirmation_episodes_run} of its {len(entry.confirmation.episodes)} episodes"
        print(f"Its confirmation run against {entry.confirmation.rival.source} agrees on {scope}.")
    if outcome.fresh:
        count = len(outcome.fresh.episodes)
        print(f"On {count} fresh episodes its regret is {outcome.fresh.regret:.2%}, which is not clearly worse.")
    if not outcome.ranked:
        print("It is not ranked: that takes all the test episodes of an unchanged task, and the policy's files.")


def _print_differences(outcome: "Verification") -> None:
    from building_env.escaping import printable

    print(printable(f"{outcome.entry.name} on {outcome.entry.task} differs from its entry:"))
    for difference in outcome.differences[:_MOST_SHOWN]:
        print(f"  {printable(difference)}")
    not_shown = len(outcome.differences) - _MOST_SHOWN
    if not_shown > 0:
        print(f"  There are {not_shown} more differences; --json lists them all.")
