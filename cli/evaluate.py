"""`building-env evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from building_env.cli import common
from building_env.cli.task_flags import with_task_flags

if TYPE_CHECKING:
    from building_env.leaderboard import Evaluation

_ENTRY = "The entry"


@with_task_flags()
def evaluate(
    policy: Annotated[str, typer.Argument(help="A built-in name, file.onnx or module:factory.")],
    task: common.TaskOption = "SixRoom-v0",
    episodes: Annotated[int | None, typer.Option(help="Only the first few test episodes.")] = None,
    setting: common.SettingOption = None,
    workers: common.WorkersOption = 1,
    ray: common.RayOption = None,
    as_json: common.JsonOption = False,
    out: Annotated[
        Path | None, typer.Option(help="Write it here. An interrupted run then resumes.", rich_help_panel=_ENTRY)
    ] = None,
    name: Annotated[str | None, typer.Option(help="Its name on the leaderboard.", rich_help_panel=_ENTRY)] = None,
    notes: Annotated[str, typer.Option(help="A line about the policy.", rich_help_panel=_ENTRY)] = "",
    method: Annotated[
        str | None, typer.Option(help="Entries of one method share a row.", rich_help_panel=_ENTRY)
    ] = None,
    training_seed: Annotated[int | None, typer.Option(help="Tells those apart.", rich_help_panel=_ENTRY)] = None,
    attach: Annotated[
        list[Path] | None, typer.Option(help="A further file that a factory needs.", rich_help_panel=_ENTRY)
    ] = None,
    *,
    options: dict[str, Any],
) -> None:
    """Score one policy on a task's test episodes, and write its leaderboard entry."""
    from building_env.escaping import printable
    from building_env.leaderboard.records.entry import evaluate_into, make_label
    from building_env.leaderboard.report.columns import cells, headings
    from building_env.leaderboard.report.ranking import Row
    from building_env.leaderboard.scoring.evaluation import evaluate as score

    label = make_label(name or Path(policy).name or policy, notes, method, training_seed)
    options |= {"episodes": episodes, "settings": common.settings_from(setting or []), "workers": workers, "ray": ray}
    with common.running_policies() as add_bar:
        options["attach"] = attach or ()
        options["progress"] = add_bar(printable(label.name))
        result = score(policy, task, **options) if out is None else evaluate_into(out, label, policy, task, **options)
    row = Row(label.name, [result.episodes], result.policy.local)
    if as_json:
        listed = [each.model_dump(exclude_none=True) for each in result.episodes]
        common.print_json({**scope_json(result), **row.to_json(), "episodes": listed})
        return
    table = Table(show_header=False, box=None, pad_edge=False)
    for column, heading in headings([row], result.benchmark).items():
        table.add_row(heading, cells(row)[column].text)
    common.console().print(table)
    print(f"\n{scope_text(result)}" + (f"\nWrote {out}" if out else ""))
    if out and result.policy.files:
        print(printable(f"It carries {', '.join(result.policy.files)}."))


def scope_json(result: "Evaluation") -> dict[str, Any]:
    benchmark = result.benchmark
    return {
        "task": benchmark.task.id,
        "options": benchmark.options,
        "ranked": result.ranked,
        "optimum": result.summary["optimum"],
        "optimum_is_bound": benchmark.bounded,
    }


def scope_text(result: "Evaluation") -> str:
    """What the figures were measured on, and against."""
    from building_env.baselines.controllers import REFERENCES
    from building_env.leaderboard.scoring.protocol import TEST_EPISODES, unseen_kind

    benchmark = result.benchmark
    count = len(result.episodes)
    optimum = result.summary["optimum"]
    task = benchmark.task
    lines = [f"{f'Means of {count}' if count > 1 else 'One'} {task.split} episode{'s' * (count > 1)} of {task.id}."]
    if unseen := sum(each.unseen for each in result.episodes):
        lines.append(f"In {unseen_kind(task)} that training never sees: {unseen} of them.")
    if benchmark.bounded and (gross := sum(each.scale for each in result.episodes) / count) > optimum + 1e-9 * gross:
        lines.append(
            f"Some prices are negative. No policy can cost under {optimum:,.2f}. Regret is the cost above that, over "
            f"the optimum's gross cost of {gross:,.2f}, which counts its earnings as payments."
        )
    elif benchmark.bounded:
        lines.append(f"The optimum costs {optimum:,.2f}. Regret is cost over that, minus one.")
    else:
        kind = "at fixed airflow" if task.control == "full" else "of the network"
        lines.append(f"The reference, {optimum:,.2f}, is the optimum {kind}. It is not a bound.")
    if benchmark.options:
        lines.append(f"Not ranked: the task is changed by {', '.join(benchmark.options)}.")
    elif task.id not in TEST_EPISODES:
        lines.append("Not ranked: this is a task of your own.")
    elif result.policy.kind == "built-in" and result.policy.source in REFERENCES:
        lines.append("Not ranked: this controller is told the true building, and is a mark to reach.")
    elif not result.ranked:
        lines.append(f"Not ranked: the leaderboard uses --episodes {TEST_EPISODES[task.id]}.")
    return "\n".join(lines)
