"""`building-env verify`."""

from pathlib import Path
from typing import Annotated

import typer

from building_env.cli import common

_MOST_SHOWN = 20


def verify(
    entry: Annotated[Path, typer.Argument(help="The entry's file.")],
    episodes: Annotated[int | None, typer.Option(help="Run only the first few episodes again.")] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Also compare with newly drawn episodes.")] = False,
    allow_code: Annotated[bool, typer.Option("--allow-code", help="Import the module that the entry names.")] = False,
    workers: common.WorkersOption = 1,
    ray: common.RayOption = None,
    as_json: common.JsonOption = False,
) -> None:
    """Run an entry's policy again. Exit with 0 if the results agree, 1 if they differ, 2 if it cannot be run."""
    from building_env.escaping import printable
    from building_env.leaderboard.records import verification

    with common.running_policies() as add_bar:
        progress = add_bar(printable(entry.name))
        outcome = verification.verify(
            entry, episodes, fresh=fresh, allow_code=allow_code, workers=workers, ray=ray, progress=progress
        )
    claimed, differences = outcome.entry, outcome.differences
    if as_json:
        common.print_json(
            {
                "agrees": outcome.agrees,
                "differences": differences,
                "tolerance": verification.TOLERANCE,
                "episodes_run": outcome.episodes_run,
                "ranked": outcome.ranked and outcome.agrees,
                "fresh": outcome.fresh.summary if outcome.fresh else None,
            }
        )
    elif differences:
        print(printable(f"{claimed.name} on {claimed.task} differs from its entry:"))
        print("\n".join(f"  {printable(each)}" for each in differences[:_MOST_SHOWN]))
        if len(differences) > _MOST_SHOWN:
            print(f"  There are {len(differences) - _MOST_SHOWN} more differences; --json lists them all.")
    else:
        scope = f"{outcome.episodes_run} of its {len(claimed.episodes)} episodes"
        print(printable(f"{claimed.name} on {claimed.task} agrees within {verification.TOLERANCE:.1%} on {scope}."))
        if outcome.fresh:
            count, regret = len(outcome.fresh.episodes), outcome.fresh.regret
            print(f"On {count} fresh episodes its regret is {regret:.2%}, which is not clearly worse.")
        if not outcome.ranked:
            print("It is not ranked: that takes all the test episodes of an unchanged task.")
    if differences:
        raise typer.Exit(1)
