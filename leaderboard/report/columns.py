"""How a row reads, the same in a terminal, in Markdown and on the page."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from building_env.escaping import printable
from building_env.leaderboard.report.ranking import Board, Row, Section
from building_env.leaderboard.scoring.protocol import Benchmark, make_benchmark, unseen_kind

HEADINGS = {
    "name": "Policy",
    "regret": "Regret",
    "interval": "95 % interval",
    "verdict": "Against best MPC",
    "regret_seen": "Regret, training climates",
    "regret_unseen": "Regret, unseen climates",
    "excess": "Above optimum",
    "cost": "Cost",
    "local": "Observations",
    "seeds": "Training seeds",
    "code": "Checked by",
    "energy_kwh": "Energy (kWh)",
    "money": "Money",
    "carbon_kg": "Carbon (kg)",
    "discomfort_kh": "Discomfort (K·h a room)",
    "peak_kw": "Peak (kW)",
    "tracking_error": "Tracking error (K)",
    "actuator_travel": "Actuator travel",
    "decision_ms": "Decision (ms)",
    "decision_ratio": "Decision (× reference)",
    "failed_solves": "Failed solves",
    "notes": "Notes",
}
WORDS = ("name", "verdict", "local", "code", "notes", "file", "task", "why")  # the columns that are not numbers
_CLAIMED_COLUMNS = ("name", "regret", "cost", "energy_kwh", "discomfort_kh")  # of an entry that is not ranked


class Cell(NamedTuple):
    """One place in a table.

    Attributes:
        text: What it shows.
        order: What it sorts by, if not its text.
    """

    text: str
    order: float | None = None


class Table(NamedTuple):
    """A table, before it is written as Markdown or HTML.

    Attributes:
        headings: Each column's heading, by the column's name.
        rows: Each row's cells, by the column's name. A row may lack some.
    """

    headings: dict[str, str]
    rows: list[dict[str, Cell]]


EMPTY = Cell("")


def _percent(share: float) -> str:
    """A share in per cent, with two decimals below 100 and none from there on."""
    percent = round(100 * share, 2) + 0.0  # adding zero turns −0.0 into 0.0
    decimals = 2 if abs(share) < 1 else 0
    return f"{percent:,.{decimals}f}"


def _number(value: float) -> str:
    """Four significant digits, but all the whole ones and at most three decimals."""
    exponent = math.floor(math.log10(abs(value))) if value else 0
    decimals = min(max(3 - exponent, 0), 3)
    return f"{value:,.{decimals}f}"


def _two_digits(value: float) -> str:
    """A positive number to two significant digits, which is all that a timing is good for."""
    rounded = float(f"{value:.2g}")
    decimals = min(max(1 - math.floor(math.log10(rounded)), 0), 3)
    return f"{rounded:,.{decimals}f}"


def cells(row: Row) -> dict[str, Cell]:
    """A row's cells by column. There is none for a figure that the task lacks, for one seed or for no failed solve."""
    by_column = {
        "name": Cell(printable(row.name)),
        "local": Cell("local" if row.local else "centralized"),
    }
    for name, value in row.figures.items():
        if name.startswith("regret"):
            by_column[name] = Cell(f"{_percent(value)} %", value)
        elif name == "decision_ratio":
            by_column[name] = Cell(_two_digits(value), value)
        elif name != "failed_solves":
            by_column[name] = Cell(_number(value), value)
        elif value:
            by_column[name] = Cell(f"{value:,.0f}", value)

    if "regret" not in row.figures:  # the optimum is free, so there is no share of it
        excess = row.figures["cost"] - row.figures["optimum"]
        by_column["excess"] = Cell(_number(excess), excess)
    if row.interval:
        low, high = row.interval
        by_column["interval"] = Cell(f"{_percent(low)} to {_percent(high)}", low)
    if row.verdict:
        by_column["verdict"] = Cell(row.verdict)
    if len(row.runs) > 1:
        by_column["seeds"] = Cell(str(len(row.runs)), len(row.runs))
    if row.code:
        by_column["code"] = Cell("running its code")
    if row.notes:
        by_column["notes"] = Cell(printable(row.notes))
    return by_column


def headings(rows: Sequence[Row], benchmark: Benchmark) -> dict[str, str]:
    """The headings of the columns in which some row has a cell."""
    filled: set[str] = set()
    for row in rows:
        filled.update(cells(row))

    wording = dict(HEADINGS)
    if not benchmark.bounded:
        wording["regret"] = "Above reference"
    kind = unseen_kind(benchmark.task)
    return {column: heading.replace("climates", kind) for column, heading in wording.items() if column in filled}


def unranked_table(board: Board) -> Table:
    """The files that stand apart, with the figures that they claim."""
    rows = []
    for file, why in board.unranked:
        row = {"file": Cell(printable(file)), "why": Cell(printable(why))}
        if file in board.apart:
            task_id, claimed = board.apart[file]
            row["task"] = Cell(printable(task_id))
            row.update(cells(claimed))
        rows.append(row)

    figures = {column: HEADINGS[column] for column in _CLAIMED_COLUMNS}
    return Table({"file": "File", "task": "Task", **figures, "why": "Why it is not ranked"}, rows)


def ranked_table(section: Section) -> Table:
    """A task's rows, each with its rank. They may come from many machines, so times show only as ratios."""
    rows = [{"rank": Cell(str(rank), rank), **cells(row)} for rank, row in enumerate(section.rows, start=1)]
    benchmark = make_benchmark(section.task_id, {})
    heading_of = {"rank": "Rank", **headings(section.rows, benchmark)}
    del heading_of["decision_ms"]
    return Table(heading_of, rows)
