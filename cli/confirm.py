"""`building-env confirm`."""

from pathlib import Path
from typing import Annotated

import typer

from building_env.cli import common
from building_env.cli.verify import AllowCodeOption, MaxGbOption, MaxSecondsOption, PaceOption


def confirm(
    entries: Annotated[list[Path], typer.Argument(help="An entry's file, or one for each training seed of a method.")],
    episodes: Annotated[int | None, typer.Option(help="How many to draw. By default, the fewest that count.")] = None,
    draw: Annotated[str | None, typer.Option(help="A text that the seeds follow from. By default, random.")] = None,
    again: Annotated[bool, typer.Option("--again", help="Replace a confirmation run that still stands.")] = False,
    allow_code: AllowCodeOption = False,
    workers: common.WorkersOption = 1,
    ray: common.RayOption = None,
    as_json: common.JsonOption = False,
    max_seconds: MaxSecondsOption = 90,
    seconds_per_step: PaceOption = 0.25,
    max_gb: MaxGbOption = 1.5,
) -> None:
    """Run a method and the best MPC on newly drawn episodes, and record the verdict's figures in its entries."""
    from building_env.escaping import printable
    from building_env.leaderboard import Caps
    from building_env.leaderboard import confirm as run_both

    with common.running_policies() as add_bar:
        outcome = run_both(
            entries,
            episodes,
            draw=draw,
            again=again,
            allow_code=allow_code,
            workers=workers,
            ray=ray,
            progress=add_bar("The best MPC, then each entry"),
            caps=Caps(seconds=max_seconds, seconds_per_step=seconds_per_step, memory_gb=max_gb),
        )

    if as_json:
        common.print_json(outcome.to_json())
        return

    print(printable(outcome.sentence))
    for file in entries:
        print(printable(f"Wrote {file}"))
