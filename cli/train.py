"""`building-env train`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from building_env.cli import common
from building_env.cli.evaluate import scope_json, scope_text
from building_env.cli.task_flags import with_task_flags

_INTERRUPTED = 130  # the exit code that shells give to Ctrl-C


@with_task_flags("split")
def train(
    algorithm: Annotated[
        str,
        typer.Argument(help="ppo, sac, ippo (one for every room), hybrid (on an MPC), recurrent or recurrent-local."),
    ],
    task: common.TaskOption = "SixRoom-v0",
    seed: Annotated[int, typer.Option(min=0, help="Of the weights, the episodes and the exploration.")] = 0,
    steps: Annotated[int | None, typer.Option(min=1, help="Of a whole building. By default as tuned.")] = None,
    setting: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Change a tuned setting.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="The run's folder.", show_default="runs/TASK/ALGORITHM-seedN")
    ] = None,
    episodes: Annotated[int | None, typer.Option(min=1, help="Score on only the first few test episodes.")] = None,
    workers: common.WorkersOption = 1,
    as_json: common.JsonOption = False,
    *,
    options: dict[str, Any],
) -> None:
    """Train a policy, export it to ONNX and write its leaderboard entry. The same command resumes a stopped run."""
    from building_env import baselines, leaderboard, make_task
    from building_env.baselines.learned.manifest import read_manifest

    task = make_task(task, **options).id
    name = f"{algorithm}-seed{seed}"
    folder = (out or Path("runs", task, name)).expanduser()
    settings = common.settings_from(setting or [])
    if steps:
        settings["steps"] = steps

    print(f"Training {algorithm} on {task}, into {folder}.", file=sys.stderr, flush=True)
    try:
        with common.running_policies() as add_bar:
            rounds_bar = add_bar("Training rounds")
            references_bar = add_bar("Reference lines")
            policy = baselines.train(algorithm, task, folder, seed, settings, rounds_bar, references_bar, **options)
            scoring_bar = add_bar("Test episodes")
            result = leaderboard.evaluate(str(policy), task, episodes, workers=workers, progress=scoring_bar, **options)
    except KeyboardInterrupt:
        print(f"Stopped. The finished rounds are in {folder}, and the same command resumes.", file=sys.stderr)
        raise typer.Exit(_INTERRUPTED) from None

    provenance = read_manifest(policy.with_suffix(".json")).provenance
    entry = folder / "entry.json"
    leaderboard.save_entry(result, entry, f"my-{name}", method=f"my-{algorithm}", training_seed=seed)
    files = {"policy": str(policy), "curve": str(folder / "curve.png"), "entry": str(entry)}

    if as_json:
        scores = {"cost": result.cost, "regret": result.regret}
        common.print_json({**scope_json(result), **scores, "files": files, "training": provenance})
        return

    print(f"Trained for {provenance['steps']:,} steps in {provenance['wall_seconds']} s.")
    print(f"Cost {result.cost:,.2f}, regret {result.regret:.2%}.\n{scope_text(result)}")
    print("Wrote", ", ".join(files.values()))
