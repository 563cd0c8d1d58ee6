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
_ROUNDING = 1e-9  # as a share of a cost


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
    settings = common.settings_from(setting or [])
    with common.running_policies() as add_bar:
        keywords: dict[str, Any] = {
            **options,
            "episodes": episodes,
            "settings": settings,
            "workers": workers,
            "ray": ray,
            "attach": attach or (),
            "progress": add_bar(printable(label.name)),
        }
        result = score(policy, task, **keywords) if out is None else evaluate_into(out, label, policy, task, **keywords)

    row = Row(label.name, [result.episodes], result.policy.local)
    if as_json:
        listed = [episode.model_dump(exclude_none=True) for episode in result.episodes]
        common.print_json({**scope_json(result), **row.to_json(), **kpis_json(result), "episodes": listed})
        return

    table = Table(show_header=False, box=None, pad_edge=False)
    row_cells = cells(row)
    for column, heading in headings([row], result.benchmark).items():
        table.add_row(heading, row_cells[column].text)
    common.console().print(table)

    print(f"\n{scope_text(result)}")
    if out:
        print(f"Wrote {out}")
        if result.policy.files:
            print(printable(f"It carries {', '.join(result.policy.files)}."))


def scope_json(result: "Evaluation") -> dict[str, Any]:
    """What the figures were measured on, and against, as plain data."""
    benchmark = result.benchmark
    return {
        "task": benchmark.task.id,
        "options": benchmark.options,
        "ranked": result.ranked,
        "optimum": result.summary["optimum"],
        "optimum_is_bound": benchmark.bounded,
    }


def kpis_json(result: "Evaluation") -> dict[str, Any]:
    """BOPTEST's KPIs under their one key, which holds None if the floor area is not known."""
    return {"boptest_kpis": result.boptest_kpis() if result.episode_kpis else None}


def scope_text(result: "Evaluation") -> str:
    """What the figures were measured on, and against, in words."""
    from building_env.leaderboard.scoring.protocol import unseen_kind

    task = result.benchmark.task
    count = len(result.episodes)
    if count > 1:
        lines = [f"Means of {count} {task.split} episodes of {task.id}."]
    else:
        lines = [f"One {task.split} episode of {task.id}."]

    unseen = [episode for episode in result.episodes if episode.unseen]
    if unseen:
        lines.append(f"In {unseen_kind(task)} that training never sees: {len(unseen)} of them.")
    lines.append(_optimum_text(result))

    reason = _why_unranked(result)
    if reason:
        lines.append(f"Not ranked: {reason}.")
    return "\n".join(lines)


def _optimum_text(result: "Evaluation") -> str:
    """What the optimum costs, and how regret follows from it."""
    optimum = result.summary["optimum"]
    if not result.benchmark.bounded:
        kind = "at fixed airflow" if result.benchmark.task.control == "full" else "of the network"
        return f"The reference, {optimum:,.2f}, is the optimum {kind}. It is not a bound."

    gross = sum(episode.scale for episode in result.episodes) / len(result.episodes)
    if gross > optimum + _ROUNDING * gross:
        return (
            f"Some prices are negative. No policy can cost under {optimum:,.2f}. Regret is the cost above that, over "
            f"the optimum's gross cost of {gross:,.2f}, which counts its earnings as payments."
        )
    return f"The optimum costs {optimum:,.2f}. Regret is cost over that, minus one."


def _why_unranked(result: "Evaluation") -> str | None:
    from building_env.leaderboard.scoring.protocol import TEST_EPISODES

    benchmark = result.benchmark
    if benchmark.options:
        return f"the task is changed by {', '.join(benchmark.options)}"
    if benchmark.task.id not in TEST_EPISODES:
        return "this is a task of your own"
    if result.policy.is_reference:
        return "this controller is told the true building, and is a mark to reach"
    if not result.ranked:
        return f"the leaderboard uses --episodes {TEST_EPISODES[benchmark.task.id]}"
    return None
