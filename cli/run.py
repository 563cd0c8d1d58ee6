"""`building-env run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.table import Table

from building_env.cli import common
from building_env.cli.task_flags import with_task_flags

if TYPE_CHECKING:
    from building_env.leaderboard import Rollout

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
    files = {}
    if csv:
        files["csv"] = csv.expanduser()
    if plot:
        files["plot"] = plot.expanduser()
        picture_kind(plot)
    for kind, path in files.items():
        other_outputs = [files[other] for other in files if other != kind]
        check_not_among(path, [policy, *options.values(), *other_outputs])
        check_writable(path)

    with common.running_policies():
        episode = rollout(policy, task, seed, settings=common.settings_from(setting or []), **options)
    if csv:
        episode.to_csv(csv)
    if plot:
        episode.plot(plot)

    written = {kind: str(path) for kind, path in files.items()}
    if as_json:
        scope = {"policy": episode.policy, "task": episode.task.id, "split": episode.task.split, "seed": seed}
        kpis = episode.boptest_kpis() if episode.floor_area else None
        common.print_json({**scope, **episode.summary, "boptest_kpis": kpis, **written})
        return

    common.console().print(_rooms(episode))
    print(f"\n{_title(episode)}.")
    print("Cost {cost:,.2f}; {energy_kwh:,.1f} kWh bought; peak {peak_kw:,.2f} kW.".format(**episode.summary))
    print("Wrote", " and ".join(written.values()))


def _title(episode: "Rollout") -> str:
    """Which episode it is, with its dates if it has any."""
    title = f"{episode.task.split.capitalize()} episode {episode.seed} of {episode.task.id}"
    if "time" in episode.surroundings:
        first = episode.surroundings["time"][0].item()
        last = episode.surroundings["time"][-1].item()
        title += f", {first.day} {first:%B} to {last.day} {last:%B}"
    return title


def _rooms(episode: "Rollout") -> Table:
    """Each room's range of temperature, its discomfort and its energy."""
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
        figures = [f"{values[room] + 0:,.1f}" for values in columns.values()]  # adding zero turns −0.0 into 0.0
        table.add_row(printable(network.node_names[room]), *figures)
    if network.rooms > _MOST_ROOMS:
        table.add_row(f"… and {network.rooms - _MOST_ROOMS:,} more")
    return table
