"""`building-env leaderboard`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from building_env.cli import common

if TYPE_CHECKING:
    from building_env.leaderboard.report.ranking import Board

_REBUILD = "Rebuilding the baselines' entries"


def leaderboard(
    folder: Annotated[Path | None, typer.Argument(help="A folder of entries. By default, the shipped ones.")] = None,
    out: Annotated[Path, typer.Option(help="Where to write the page.")] = Path("leaderboard.html"),
    task: Annotated[list[str] | None, typer.Option(help="Only this task. Repeat it for more.")] = None,
    baselines: Annotated[bool, typer.Option("--baselines", help="Add the shipped entries to the folder's.")] = False,
    as_json: common.JsonOption = False,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="First score the baselines into the folder.", rich_help_panel=_REBUILD)
    ] = False,
    policy: Annotated[
        list[str] | None, typer.Option(help="Only this baseline. Repeat it for more.", rich_help_panel=_REBUILD)
    ] = None,
    workers: common.WorkersOption = 1,
    ray: common.RayOption = None,
) -> None:
    """Print the leaderboard as Markdown, and write it as one HTML page."""
    from building_env.files import check_writable, write_atomically
    from building_env.leaderboard.records.entry import SHIPPED
    from building_env.leaderboard.report.markdown import board_markdown
    from building_env.leaderboard.report.page import board_page
    from building_env.leaderboard.report.ranking import read_board
    from building_env.leaderboard.scoring.protocol import TEST_EPISODES
    from building_env.tasks.catalogue import make_task

    folder = folder or SHIPPED
    asked_ids = [make_task(name).id for name in task or TEST_EPISODES]
    task_ids = list(dict.fromkeys(asked_ids))
    check_writable(out)
    if out.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{out}: the page's name must end in .html. The Markdown goes to standard output.")

    if rebuild:
        _rebuild(folder, task_ids, policy or [], workers, ray)
    elif policy:
        raise ValueError("--policy chooses what to rebuild, so it needs --rebuild.")

    board = read_board(folder, task_ids, baselines)
    if not board.sections and not board.unranked:
        wanted = "entry for that task" if task else "entry"
        raise ValueError(f"{folder} holds no {wanted}. Make one with evaluate --out.")
    write_atomically(out, board_page(board).encode())

    if as_json:
        common.print_json(_board_json(board, out))
    else:
        print(board_markdown(board), end="")
        common.console(stderr=True).print(f"Wrote {out}")


def _board_json(board: "Board", page: Path) -> dict[str, Any]:
    tasks = {}
    for section in board.sections:
        tasks[section.task_id] = [row.to_json() for row in section.rows]
    claimed = {file: {"task": task_id, **row.to_json()} for file, (task_id, row) in board.apart.items()}
    return {"tasks": tasks, "not_ranked": dict(board.unranked), "claimed": claimed, "page": str(page)}


def _rebuild(folder: Path, task_ids: list[str], names: list[str], workers: int, ray: str | None) -> None:
    """Score the named baselines, or else all of them, on each task that they fit, and write their entries."""
    from building_env.baselines import POLICY_NAMES
    from building_env.leaderboard.records.entry import evaluate_into, make_label
    from building_env.leaderboard.report.shipped import baselines_of
    from building_env.tasks.catalogue import make_task
    from building_env.validation import choice

    chosen = [choice("policy", name, POLICY_NAMES) for name in names or POLICY_NAMES]
    for task_id in task_ids:
        with common.running_policies() as add_bar:
            for baseline in baselines_of(make_task(task_id)):
                if baseline.name not in chosen:
                    continue
                method = None if baseline.training_seed is None else baseline.name
                label = make_label(baseline.entry_name, notes="", method=method, training_seed=baseline.training_seed)
                evaluate_into(
                    baseline.path(folder, task_id),
                    label,
                    baseline.name,
                    task_id,
                    settings=baseline.settings,
                    workers=workers,
                    ray=ray,
                    progress=add_bar(f"{task_id} {baseline.entry_name}"),
                )
