"""`building-env compare`."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.table import Table

from building_env.cli import common
from building_env.cli.evaluate import scope_json, scope_text
from building_env.cli.precompiling import COMPILED_ASIDE, compiling_aside
from building_env.cli.task_flags import with_task_flags

if TYPE_CHECKING:
    from building_env.leaderboard import Evaluation
    from building_env.leaderboard.report.ranking import Row
    from building_env.leaderboard.scoring.protocol import Benchmark

_COLUMNS = (
    "name",
    "cost",
    "regret",
    "excess",
    "regret_seen",
    "regret_unseen",
    "energy_kwh",
    "tracking_error",
    "decision_ms",
    "failed_solves",
)


@with_task_flags()
def compare(
    policies: Annotated[
        list[str] | None, typer.Argument(help="Names, ONNX files or module:factory. By default, the baselines.")
    ] = None,
    task: common.TaskOption = "SixRoom-v0",
    episodes: Annotated[int | None, typer.Option(help="By default, a tenth of the task's test episodes.")] = None,
    plot: Annotated[Path, typer.Option(help="Where to save the plot of the first episode.")] = Path("compare.png"),
    workers: common.WorkersOption = 1,
    ray: common.RayOption = None,
    as_json: common.JsonOption = False,
    *,
    options: dict[str, Any],
) -> None:
    """Run the baselines, or any policies, on the same test episodes, and plot the first."""
    print(f"Comparing on {task}. A first run compiles the plant and the controllers.", file=sys.stderr, flush=True)
    with compiling_aside(policies or COMPILED_ASIDE) as wait:
        rows, result = _scored(policies, task, options, episodes, plot, workers, ray, wait)

    if as_json:
        common.print_json(
            {
                **scope_json(result),
                "episodes": len(result.episodes),
                "policies": {row.name: row.to_json() for row in rows},
                "plot": str(plot),
            }
        )
        return

    common.console().print(_table(rows, result.benchmark))
    print(f"\n{scope_text(result)}\nWrote {plot}")


def _table(rows: list["Row"], benchmark: "Benchmark") -> Table:
    from building_env.leaderboard.report.columns import EMPTY, cells, headings

    heading_of = headings(rows, benchmark)
    columns = [column for column in _COLUMNS if column in heading_of]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for column in columns:
        table.add_column(heading_of[column], justify="left" if column == "name" else "right", overflow="fold")

    for row in rows:
        row_cells = cells(row)
        texts = [row_cells.get(column, EMPTY).text for column in columns]
        table.add_row(*texts)
    return table


def _scored(
    policies: list[str] | None,
    task: str,
    options: dict[str, Any],
    episodes: int | None,
    plot: Path,
    workers: int,
    ray: str | None,
    wait: Callable[[], object],
) -> tuple[list["Row"], "Evaluation"]:
    """Score the policies and write the plot. `wait` returns once the MPCs have been compiled.

    Returns:
        The rows, cheapest first, and one of the results, which says what all were measured on.
    """
    from building_env.escaping import printable
    from building_env.files import check_writable
    from building_env.leaderboard.report.comparison import comparison_figure
    from building_env.leaderboard.report.ranking import Row
    from building_env.leaderboard.report.shipped import fitting_names
    from building_env.leaderboard.scoring.contestant import Contestant
    from building_env.leaderboard.scoring.evaluation import first_seeds, run
    from building_env.leaderboard.scoring.playing import PolicyError, play
    from building_env.leaderboard.scoring.protocol import make_benchmark
    from building_env.leaderboard.scoring.rollouts import rollout
    from building_env.render.charts import picture_kind, save

    picture_kind(plot)
    benchmark = make_benchmark(task, options)
    if episodes is None:
        episodes = max(benchmark.episodes // 10, 1)
    seeds = first_seeds(benchmark, episodes)
    check_writable(plot)

    rows = []
    traces = {}
    with common.running_policies() as add_bar:
        names = dict.fromkeys(policies or fitting_names(benchmark.task))
        contestants = {name: Contestant(name, benchmark.task, {}) for name in names}
        for contestant in contestants.values():
            contestant.describe()  # a mistyped name shows before any work is done

        in_order = sorted(names, key=lambda name: name in COMPILED_ASIDE)  # those still being compiled go last
        bars = {name: add_bar(printable(name)) for name in in_order}
        for name, bar in bars.items():
            contestant = contestants[name]
            bar(0, len(seeds))
            if name in COMPILED_ASIDE:
                wait()
            try:
                result = run(contestant, benchmark, seeds, workers, ray, progress=bar)
            except PolicyError as error:
                raise PolicyError(f"{name}: {error}") from error
            rows.append(Row(name, [result.episodes], result.policy.local))
            traces[name] = play(contestant, seeds[0]).trace
    rows.sort(key=lambda row: row.figures["cost"])

    control = "temperature" if benchmark.task.control == "full" else None
    best = rollout("optimum", benchmark.task, seeds[0], split=benchmark.task.split, control=control)
    save(comparison_figure(rows, traces, best), plot)
    return rows, result
