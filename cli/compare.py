"""`building-env compare`."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer
from rich import box
from rich.table import Table

from building_env.cli import common
from building_env.cli.evaluate import kpis_json, scope_json, scope_text
from building_env.cli.precompiling import compiling_aside
from building_env.cli.task_flags import with_task_flags
from building_env.escaping import printable

if TYPE_CHECKING:
    from building_env.envs.trace import Trace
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


class _Comparison(NamedTuple):
    """What `compare` found.

    Attributes:
        rows: The policies' scores, the cheapest first.
        results: Each policy's results.
        settings: The settings that each policy was given.
    """

    rows: list["Row"]
    results: dict[str, "Evaluation"]
    settings: dict[str, dict[str, Any]]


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
    setting: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A setting, for every policy that has it.")
    ] = None,
    *,
    options: dict[str, Any],
) -> None:
    """Run the baselines, or any policies, on the same test episodes, and plot the first."""
    given = common.settings_from(setting or [])
    print(f"Comparing on {task}. A first run compiles the plant and the controllers.", file=sys.stderr, flush=True)
    with common.collecting_seldom():
        rows, results, settings = _compared(policies, task, options, given, episodes, plot, workers, ray)
    result = results[rows[0].name]  # any one says what all were measured on

    if as_json:
        by_policy = {
            row.name: {**row.to_json(), **kpis_json(results[row.name]), "settings": settings[row.name]} for row in rows
        }
        common.print_json(
            {
                **scope_json(result),
                "episodes": len(result.episodes),
                "policies": by_policy,
                "plot": str(plot),
            }
        )
        return

    common.console().print(_table(rows, result.benchmark))
    print(f"\n{scope_text(result)}")
    for name, value in given.items():
        takers = [row.name for row in rows if name in settings[row.name]]
        print(printable(f"{name}={json.dumps(value)} was given to {', '.join(takers)}."))
    print(f"Wrote {plot}")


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


def _compared(
    policies: list[str] | None,
    task: str,
    options: dict[str, Any],
    given: dict[str, Any],
    episodes: int | None,
    plot: Path,
    workers: int,
    ray: str | None,
) -> _Comparison:
    """Score the policies under the `given` settings, and write the plot."""
    from building_env.baselines import POLICY_NAMES

    with compiling_aside(policies or POLICY_NAMES) as compilers, common.running_policies() as add_bar:
        from building_env.files import check_writable
        from building_env.leaderboard.report.comparison import comparison_figure
        from building_env.leaderboard.report.ranking import Row
        from building_env.leaderboard.report.shipped import fitting_names
        from building_env.leaderboard.scoring.contestant import Contestant
        from building_env.leaderboard.scoring.evaluation import first_seeds, run
        from building_env.leaderboard.scoring.playing import PolicyError
        from building_env.leaderboard.scoring.protocol import make_benchmark
        from building_env.leaderboard.scoring.rollouts import rollout
        from building_env.leaderboard.scoring.settings import share_out
        from building_env.render.charts import picture_kind, save

        picture_kind(plot)
        benchmark = make_benchmark(task, options)
        if episodes is None:
            episodes = max(benchmark.episodes // 10, 1)
        seeds = first_seeds(benchmark, episodes)
        check_writable(plot)

        settings = share_out(given, policies or fitting_names(benchmark.task), benchmark.task)
        contestants = {name: Contestant(name, benchmark.task, settings[name]) for name in settings}
        for name, contestant in contestants.items():  # a mistake shows before any work is done
            try:
                contestant.describe()
            except ValueError as error:
                if not settings[name]:
                    raise
                raise ValueError(f"{name}: {error}") from error

        rows = []
        results = {}
        traces: dict[str, Trace] = {}
        in_order = sorted(contestants, key=lambda name: name in compilers)  # those still being compiled go last
        bars = {name: add_bar(printable(name)) for name in in_order}
        for name, bar in bars.items():
            bar(0, len(seeds))
            if name in compilers:
                compilers[name].wait()
            keep_trace = partial(traces.__setitem__, name)
            try:
                result = run(contestants[name], benchmark, seeds, workers, ray, progress=bar, on_first_trace=keep_trace)
            except PolicyError as error:
                raise PolicyError(f"{name}: {error}") from error
            results[name] = result
            rows.append(Row(name, [result.episodes], result.policy.local))
    rows.sort(key=lambda row: row.figures["cost"])

    control = "temperature" if benchmark.task.control == "full" else None
    best = rollout("optimum", benchmark.task, seeds[0], split=benchmark.task.split, control=control)
    save(comparison_figure(rows, traces, best), plot)
    return _Comparison(rows, results, settings)
