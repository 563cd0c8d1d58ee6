"""The leaderboard as Markdown."""

import html
import re

from building_env.escaping import printable
from building_env.leaderboard.records.entry import SHIPPED
from building_env.leaderboard.report.columns import WORDS, Cell, cells, headings
from building_env.leaderboard.report.ranking import Board, Section, read_board
from building_env.tasks.catalogue import make_task


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]|~$#@]|:(?=\S)|(?<=www)\.", r"\\\g<0>", html.escape(printable(text), quote=False))


def _table(section: Section) -> str:
    shown = headings(section.rows, section.bounded)
    lines = [["Rank", *shown.values()], ["--:", *(":--" if name in WORDS else "--:" for name in shown)]]
    for rank, own in enumerate(map(cells, section.rows), 1):
        lines.append([str(rank), *(_escaped(own.get(name, Cell("")).text) for name in shown)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\n{_escaped(section.caption)}\n"


def scores_table(task_id: str) -> str:
    """The Markdown table of one task's shipped entries, with a line under it that says what was measured."""
    sections = read_board(SHIPPED, [make_task(task_id).id]).sections
    if not sections:
        raise ValueError(f"No shipped entry fits {task_id}. Run: building-env leaderboard --rebuild")
    return _table(sections[0])


def board_markdown(board: Board) -> str:
    parts = ["# Leaderboard\n", *(f"## {section.task_id}\n\n{_table(section)}" for section in board.sections)]
    if board.unranked:
        parts += [
            "## Not ranked\n",
            "".join(f"- File {_escaped(file)}: {_escaped(why)}\n" for file, why in board.unranked),
        ]
    return "\n".join(parts)
