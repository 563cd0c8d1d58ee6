"""`building-env run`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.table import Table

from building_env.cli import common
from building_env.cli.task_flags import with_task_flags

_MOST_ROOMS = 30


@with_task_flags()
def run(
    policy: Annotated[str, typer.Argument(help="A built-in name, file.onnx, module:factory or optimum.")],
    task: common.TaskOption = "SixRoom-v0",
    seed: Annotated[int, typer.Option(min=0, help="Which test episode.")] = 0,
    setting: common.SettingOption = None,
    csv: Annotated[Path | None, typer.Option(help="Write a row for each step here.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the episode here: .png, .svg or .pdf.")] = None,
    as_json: common.JsonOption = False,
    *,
    options: dict[str, Any],
) -> None:
    """Run one episode, and write it as a table and a picture: by default run.csv and run.png."""
    from building_env.files import check_not_among, check_writable
    from building_env.leaderboard import rollout
    from building_env.render.charts import picture_kind

    if csv is None and plot is None:
        csv = Path("run.csv")
        plot = Path("run.png")
    files = {kind: path.expanduser() for kind, path in {"csv": csv, "plot": plot}.items() if path}
    if plot:
        picture_kind(plot)
    for kind, path in files.items():
        check_not_among(path, [policy, *options.values(), *(each for other, each in files.items() if other != kind)])
        check_writable(path)
    with common.running_policies():
        episode = rollout(policy, task, seed, settings=common.settings_from(setting or []), **options)
    if csv:
        episode.to_csv(csv)
    if plot:
        episode.plot(plot)
    if as_json:
        scope = {"policy": episode.policy, "task": episode.task.id, "split": episode.task.split, "seed": seed}
        common.print_json({**scope, **episode.summary, **{kind: str(path) for kind, path in files.items()}})
        return
    times = episode.surroundings.get("time")
    period = "" if times is None else ", {0.day} {0:%B} to {1.day} {1:%B}".format(*times[[0, -1]].tolist())
    totals = "Cost {cost:,.2f}; {energy_kwh:,.1f} kWh bought; peak {peak_kw:,.2f} kW.".format(**episode.summary)
    common.console().print(_rooms(episode))
    print(f"\n{episode.task.split.capitalize()} episode {seed} of {episode.task.id}{period}.\n{totals}")
    print("Wrote", " and ".join(map(str, files.values())))


def _rooms(episode: Any) -> Table:
    from building_env.envs.trace import completed
    from building_env.escaping import printable

    trace = completed(episode.trace)
    network = episode.task.network
    columns = {
        "Lowest °C": trace["temperature"].min(axis=0),
        "Highest °C": trace["temperature"].max(axis=0),
        "Discomfort K·h": trace["discomfort"].sum(axis=0) * episode.task.clock.step_hours,
        "Heating kWh": trace["heat_kwh"].clip(min=0).sum(axis=0),
        "Cooling kWh": (-trace["heat_kwh"]).clip(min=0).sum(axis=0),
    }
    table = Table("Room", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in columns:
        table.add_column(heading, justify="right")
    for room in range(min(network.rooms, _MOST_ROOMS)):
        table.add_row(printable(network.node_names[room]), *(f"{each[room] + 0:,.1f}" for each in columns.values()))
    if network.rooms > _MOST_ROOMS:
        table.add_row(f"… and {network.rooms - _MOST_ROOMS:,} more")
    return table
