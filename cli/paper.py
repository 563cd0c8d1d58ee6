"""`building-env paper`."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer
from rich import box
from rich.table import Table

from building_env.cli.common import JsonOption, console, print_json, progress_bar


class _Column(NamedTuple):
    heading: str
    decimals: int


_REPEATS = 3
_LONG_RUN_SECONDS = 10  # from here on, a run time is shown in whole seconds
_COLUMNS = {
    "t1_overshoot_percent": _Column("T1\nover-\nshoot\n%", 2),
    "t1_peak": _Column("T1\npeak\n°C", 2),
    "t2_overshoot_percent": _Column("T2\nover-\nshoot\n%", 2),
    "t2_peak": _Column("T2\npeak\n°C", 2),
    "control_overshoot_percent": _Column("Control\nover-\nshoot\n%", 2),
    "control_area": _Column("Control\narea", 1),
    "run_seconds": _Column("Run\ntime\ns", 3),
    "heat_kwh": _Column("Heat\nkWh", 1),
    "cost": _Column("Day's\ncost", 1),
}


def paper(
    policy: Annotated[
        list[str] | None, typer.Option(help="Add a row for a name, file.onnx or module:factory. May be repeated.")
    ] = None,
    control: Annotated[
        str | None,
        typer.Option(
            help="The added policies' control mode. By default the first that fits: full, temperature, power."
        ),
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder for the figures.")] = Path("paper-figures"),
    figures: Annotated[bool, typer.Option(help="Draw the paper's figures.")] = True,
    as_json: JsonOption = False,
) -> None:
    """Run the paper's two controllers on its day, and print its Table III beside what was measured."""
    from building_env.leaderboard.paper.day import PAPER_TASK, ROWS, fixed_airflow_optimum, run_day, task_for
    from building_env.leaderboard.paper.plots import draw_figures
    from building_env.leaderboard.paper.published import beside_published

    if control is not None and not policy:
        raise ValueError("--control applies to the policies added with --policy, and none is.")
    added = {name: task_for(name, control) for name in policy or ()}
    if figures:
        out.mkdir(parents=True, exist_ok=True)

    days = {}
    with progress_bar() as progress:
        bar = progress.add_task("The paper's day", total=len(ROWS) + len(added))
        for name, (source, settings) in ROWS.items():
            days[name] = run_day(source, PAPER_TASK, _REPEATS, **settings)
            progress.advance(bar)
        for name, task in added.items():
            row_name = f"{name} (added)" if name in ROWS else name
            days[row_name] = run_day(name, task, _REPEATS)
            progress.advance(bar)

    report = {"task": PAPER_TASK, **beside_published(days)}
    report["fixed_airflow_optimum"] = fixed_airflow_optimum()
    report["figures"] = [str(file) for file in draw_figures(days, out)] if figures else []
    if as_json:
        print_json(report)
        return

    notes = _notes(report)
    if figures:
        notes.append(f"Figures: {out}")
    console().print(_table(report), *notes, sep="\n")


def _cell(values: dict[str, Any], key: str, sign: str) -> str:
    """A figure as text. It is blank if the row has no such column, and a dash if the run does not define it."""
    if key not in values:
        return ""
    value = values[key]
    if value is None:
        return "–"

    is_long_run = key == "run_seconds" and abs(value) >= _LONG_RUN_SECONDS
    decimals = 0 if is_long_run else _COLUMNS[key].decimals
    return f"{value:{sign}.{decimals}f}"


def _cells(values: dict[str, Any], sign: str = "") -> list[str]:
    return [_cell(values, key, sign) for key in _COLUMNS]


def _table(report: dict[str, Any]) -> Table:
    """Table III. A row that the paper has is shown as published, as measured, and as their difference."""
    table = Table(box=box.HORIZONTALS, padding=0, show_edge=False)
    table.add_column(overflow="fold")
    for column in _COLUMNS.values():
        table.add_column(column.heading, justify="right", no_wrap=True)

    for row in report["rows"]:
        measured = _cells({**row, **row["measured"]})
        if row["published"]:
            table.add_row(row["name"], style="bold")
            table.add_row(" published", *_cells(row["published"]))
            table.add_row(" measured", *measured)
            table.add_row(" difference", *_cells(row["difference"], sign="+"), end_section=True)
        else:
            table.add_row(row["name"], *measured, end_section=True)
    return table


def _notes(report: dict[str, Any]) -> list[str]:
    """The lines under the table."""
    saving = report["area_saving_percent"]
    ratio = report["run_time_ratio"]
    notes = [
        "",
        f"Area saving: published {saving['published']:.2f} %, measured {saving['measured']:.2f} %.",
        "  It rests on our reading that only paper-cmpc pays for airflow.",
        f"  With the same inputs and cost it is {saving['same_inputs']:.2f} %.",
        f"  It is no saving in heat: paper-dmpc delivers {-report['heat_saving_percent']:+.1f} % against paper-cmpc.",
        f"Run-time ratio: published {ratio['published']:.0f}, measured {ratio['measured']:.1f}.",
        f"The day's cost is the figure to beat. The optimum at fixed airflow is {report['fixed_airflow_optimum']:.1f}.",
        f"Published: {report['published_source']}.",
        "What the paper leaves unstated was calibrated against that table.",
    ]
    for row in report["rows"]:
        if row["control"] != "full":
            notes.append(f'{row["name"]} ran under control="{row["control"]}".')
        if row["control"] == "power":
            notes.append("  There effort is counted on power, so its cost is not comparable.")
        if row["failed_solves"]:
            notes.append(f"{row['name']}: {row['failed_solves']} solves failed, and the last plan went on.")
    return notes
