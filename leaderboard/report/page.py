"""The leaderboard as one HTML page that needs no other file."""

import base64
import hashlib
import html
from pathlib import Path

from building_env.escaping import printable
from building_env.leaderboard.report import plots
from building_env.leaderboard.report.columns import WORDS, Cell, ranked_table, unranked_table
from building_env.leaderboard.report.ranking import Board, Section
from building_env.tasks import TASKS

_MOST_POINTS = 16
_CHARTS = (
    (plots.regret, "Regret", "with its 95 % interval. Further left is better."),
    (
        plots.trade_off,
        "Energy against discomfort",
        "beside the leader. Lower left is better, and near zero is magnified.",
    ),
    (plots.decision_time, "Decision time", "on the machine that made each entry."),
)
_INTRODUCTION = (
    "Controllers for the heating and cooling of multi-room buildings, scored on the same test episodes. "
    "<b>Regret</b> is a policy's total cost over the optimum's, minus one. The optimum knows the building and the "
    "future, so no policy can reach below zero. Every ranked entry carries its policy, and "
    "<code>building-env verify</code> runs it again. Select a table's heading to sort by it."
)
_HOW_TO_ENTER = """<details><summary>How to enter {task}</summary><ol>
<li>Train on <code>gym.make("{task}")</code>, and choose your policy on training episodes only.</li>
<li>Export it with <code>building_env.baselines.export_policy</code>, or write a <code>module:factory</code>.</li>
<li>In a clone of building-env, score it and check it:<pre>building-env evaluate policy.onnx --task {task} \\
  --name "My method" --out {entry}
building-env verify {entry} --fresh</pre></li>
<li>Open a pull request with the new folder. Give each training seed an entry, with <code>--method</code> and
<code>--training-seed</code>.</li></ol></details>"""


def _text(text: str) -> str:
    return html.escape(printable(text))


def _cell(name: str, cell: Cell) -> str:
    tag = "th scope=row" if name == "name" else "td"
    order = "" if cell.order is None else f' data-order="{cell.order}"'
    classes = [name, "words" if name in WORDS else "", cell.text if name == "verdict" else ""]
    return f'<{tag} class="{" ".join(filter(None, classes))}"{order}>{_text(cell.text)}</{tag[:2]}>'


def _table(shown: dict[str, str], rows: list[dict[str, Cell]]) -> str:
    head = "".join(
        f'<th scope=col class="{name}{" words" * (name in WORDS)}"><button>{heading}</button></th>'
        for name, heading in shown.items()
    )
    body = "".join(f"<tr>{''.join(_cell(name, row.get(name, Cell(''))) for name in shown)}</tr>\n" for row in rows)
    return (
        f'<div class="scroll" tabindex="0"><table><thead><tr>{head}</tr></thead>\n<tbody>\n{body}</tbody></table></div>'
    )


def _section(section: Section) -> str:
    rows = section.rows[:_MOST_POINTS]
    task = section.task_id
    figures = ""
    for chart, title, caption in _CHARTS:
        source = "data:image/svg+xml;base64," + base64.b64encode(plots.chart_svg(chart, rows)).decode()
        figures += (
            f"<figure><figcaption><b>{title}</b>, {caption}</figcaption>"
            f'<img src="{source}" alt="{title} of each policy, as in the table"></figure>'
        )
    more = f" The charts show the first {_MOST_POINTS}." * (len(section.rows) > _MOST_POINTS)
    steps = _HOW_TO_ENTER.format(task=task, entry=f"leaderboard/entries/{task}/my-method/entry.json")
    return (
        f'<section id="{task}"><h2>{task}</h2><p>{_text(TASKS[task].summary)} {_text(section.caption)}{more}</p>\n'
        f'<div class="charts">{figures}</div>\n{_table(*ranked_table(section))}\n{steps}</section>\n'
    )


def board_page(board: Board) -> str:
    style, script = (Path(__file__).with_suffix(suffix).read_text(encoding="utf-8") for suffix in (".css", ".js"))
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    links = " ".join(f'<a href="#{each.task_id}">{each.task_id}</a>' for each in board.sections)
    sections = list(map(_section, board.sections))
    if board.unranked:
        sections.append(
            '<section class="apart"><h2>Not ranked</h2><p>These figures are as their files claim them.</p>'
            f"{_table(*unranked_table(board))}</section>\n"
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
