"""The leaderboard as one HTML page that needs no other file."""

import base64
import hashlib
import html
from pathlib import Path
from typing import NamedTuple

from building_env.escaping import printable
from building_env.leaderboard.report import plots
from building_env.leaderboard.report.columns import EMPTY, WORDS, Cell, Table, ranked_table, unranked_table
from building_env.leaderboard.report.ranking import Board, Row, Section
from building_env.tasks import TASKS


class _Figure(NamedTuple):
    chart: plots.Chart
    title: str
    caption: str  # goes on from the title


_MOST_POINTS = 16
_FIGURES = (
    _Figure(plots.regret, "Regret", "with its 95 % interval. Further left is better."),
    _Figure(
        plots.trade_off,
        "Energy against discomfort",
        "beside the leader. Lower left is better, and near zero is magnified.",
    ),
    _Figure(plots.decision_time, "Decision time", "as a multiple of a reference workload timed in the same run."),
)
_INTRODUCTION = (
    "Controllers for the heating and cooling of multi-room buildings, scored on the same test episodes. "
    "<b>Regret</b> is a policy's total cost over the optimum's, minus one. The optimum knows the building and the "
    "future, so no policy can reach below zero. Every ranked entry carries its policy, and "
    "<code>building-env verify</code> runs it again. A policy is called <b>better</b> than the best MPC only after a "
    "confirmation run, on episodes drawn once it was fixed. Until then its lead is <b>unconfirmed</b>. "
    "Select a table's heading to sort by it."
)
_HOW_TO_ENTER = """<details><summary>How to enter {task}</summary><ol>
<li>Train on <code>gym.make("{task}")</code>, and choose your policy on training episodes only.</li>
<li>Export it with <code>building_env.baselines.export_policy</code>, or write a <code>module:factory</code>.</li>
<li>In a clone of building-env, score it and check it:<pre>building-env evaluate policy.onnx --task {task} \\
  --name "My method" --out {entry}
building-env verify {entry} --fresh</pre></li>
<li>Open a pull request with the new folder. Give each training seed an entry, with <code>--method</code> and
<code>--training-seed</code>. If it leads the best MPC, a maintainer then runs
<code>building-env confirm</code>.</li></ol></details>"""


def _text(text: str) -> str:
    return html.escape(printable(text))


def _classes(column: str) -> str:
    """The CSS classes of a column's heading and cells."""
    return f"{column} words" if column in WORDS else column


def _cell(column: str, cell: Cell) -> str:
    classes = _classes(column)
    if column == "verdict" and cell.text:
        classes += f" {cell.text}"
    attributes = f'class="{classes}"'
    if cell.order is not None:
        attributes += f' data-order="{cell.order}"'

    if column == "name":
        return f"<th scope=row {attributes}>{_text(cell.text)}</th>"
    return f"<td {attributes}>{_text(cell.text)}</td>"


def _table(table: Table) -> str:
    head = ""
    for column, heading in table.headings.items():
        head += f'<th scope=col class="{_classes(column)}"><button>{heading}</button></th>'

    body = ""
    for row in table.rows:
        cells = "".join(_cell(column, row.get(column, EMPTY)) for column in table.headings)
        body += f"<tr>{cells}</tr>\n"

    content = f"<thead><tr>{head}</tr></thead>\n<tbody>\n{body}</tbody>"
    return f'<div class="scroll" tabindex="0"><table>{content}</table></div>'


def _figure(figure: _Figure, rows: list[Row]) -> str:
    svg = plots.chart_svg(figure.chart, rows)
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    return (
        f"<figure><figcaption><b>{figure.title}</b>, {figure.caption}</figcaption>"
        f'<img src="{source}" alt="{figure.title} of each policy, as in the table"></figure>'
    )


def _section(section: Section) -> str:
    task = section.task_id
    description = f"{_text(TASKS[task].summary)} {_text(section.caption)}"
    if len(section.rows) > _MOST_POINTS:
        description += f" The charts show the first {_MOST_POINTS}."

    figures = "".join(_figure(figure, section.rows[:_MOST_POINTS]) for figure in _FIGURES)
    table = _table(ranked_table(section))
    steps = _HOW_TO_ENTER.format(task=task, entry=f"leaderboard/entries/{task}/my-method/entry.json")
    return (
        f'<section id="{task}"><h2>{task}</h2><p>{description}</p>\n'
        f'<div class="charts">{figures}</div>\n{table}\n{steps}</section>\n'
    )


def board_page(board: Board) -> str:
    """The whole page, with its style, its script and its charts inside it."""
    style = Path(__file__).with_suffix(".css").read_text(encoding="utf-8")
    script = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()

    links = " ".join(f'<a href="#{section.task_id}">{section.task_id}</a>' for section in board.sections)
    sections = [_section(section) for section in board.sections]
    if board.unranked:
        sections.append(
            '<section class="apart"><h2>Not ranked</h2><p>These figures are as their files claim them.</p>'
            f"{_table(unranked_table(board))}</section>\n"
        )
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{script_hash}'">
<title>building-env leaderboard</title>
<style>{style}</style>
</head>
<body>
<h1>building-env leaderboard</h1>
<p>{_INTRODUCTION}</p>
<nav>{links}</nav>
{"".join(sections)}<script>{script}</script>
</body>
</html>
"""
