"""The leaderboard as one HTML page that needs no other file."""

import base64
import hashlib
import html
from pathlib import Path
from statistics import median

from building_env.escaping import printable
from building_env.leaderboard.report.columns import WORDS, Cell, cells, headings
from building_env.leaderboard.report.plots import trade_off_svg
from building_env.leaderboard.report.ranking import Board, Section

_MOST_POINTS = 12
_FAR_OFF = 2  # times the median cost, past which a point would squeeze the others into a corner
_INTRODUCTION = (
    "Regret is a policy's total cost over the optimum's, minus one. The optimum knows the building and the future, "
    "so no policy can reach below zero. Select a heading to sort by it. To check an entry, run "
    "<code>building-env verify entry.json</code>."
)


def _text(text: str) -> str:
    return html.escape(printable(text))


def _cell(name: str, cell: Cell) -> str:
    tag, order = "th scope=row" if name == "name" else "td", "" if cell.order is None else f' data-order="{cell.order}"'
    classes = [name, "words" if name in WORDS else "", cell.text if name == "verdict" else ""]
    return f'<{tag} class="{" ".join(filter(None, classes))}"{order}>{_text(cell.text)}</{tag[:2]}>'


def _table(section: Section) -> str:
    shown = {"rank": "Rank", **headings(section.rows, section.bounded)}
    head = "".join(
        f'<th scope=col class="{name}{" words" * (name in WORDS)}"><button>{heading}</button></th>'
        for name, heading in shown.items()
    )
    body = ""
    for rank, row in enumerate(section.rows, 1):
        own = {"rank": Cell(str(rank), rank), **cells(row)}
        body += f"<tr>{''.join(_cell(name, own.get(name, Cell(''))) for name in shown)}</tr>\n"
    return (
        f'<div class="scroll" tabindex="0"><table><thead><tr>{head}</tr></thead>\n<tbody>\n{body}</tbody></table></div>'
    )


def _figure(section: Section) -> str:
    limit = _FAR_OFF * abs(median(row.figures["cost"] for row in section.rows))
    rows = [row for row in section.rows if row.figures["cost"] <= limit][:_MOST_POINTS]
    left_out = ", ".join(row.name for row in section.rows if not any(row is each for each in rows))
    caption = "Energy against comfort: lower left is better." + (f" Not shown: {left_out}." if left_out else "")
    source = "data:image/svg+xml;base64," + base64.b64encode(trade_off_svg(rows)).decode()
    return (
        f'<figure><img src="{source}" alt="The table\'s energy and discomfort columns, as a point for each policy">'
        f"<figcaption>{_text(caption)}</figcaption></figure>"
    )


def board_page(board: Board) -> str:
    style, script = (Path(__file__).with_suffix(suffix).read_text(encoding="utf-8") for suffix in (".css", ".js"))
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    links = " ".join(f'<a href="#{each.task_id}">{each.task_id}</a>' for each in board.sections)
    sections = [
        f'<section id="{each.task_id}"><h2>{each.task_id}</h2><p>{_text(each.caption)}</p>\n'
        f"{_table(each)}\n{_figure(each)}</section>\n"
        for each in board.sections
    ]
    if board.unranked:
        items = "".join(f"<li><code>{_text(file)}</code>: {_text(why)}</li>" for file, why in board.unranked)
        sections.append(f"<section><h2>Not ranked</h2><ul>{items}</ul></section>\n")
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
