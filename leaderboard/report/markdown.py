"""The leaderboard as Markdown."""

import html
import re

from building_env.escaping import printable
from building_env.leaderboard.records.entry import SHIPPED
from building_env.leaderboard.report.columns import WORDS, Cell, ranked_table, unranked_table
from building_env.leaderboard.report.ranking import Board, Section, read_board
from building_env.tasks.catalogue import make_task


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]|~$#@]|:(?=\S)|(?<=www)\.", r"\\\g<0>", html.escape(printable(text), quote=False))


def _table(shown: dict[str, str], rows: list[dict[str, Cell]]) -> str:
    lines = [list(shown.values()), [":--" if name in WORDS else "--:" for name in shown]]
    lines += [[_escaped(row.get(name, Cell("")).text) for name in shown] for row in rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _scores(section: Section) -> str:
    return f"{_table(*ranked_table(section))}\n{_escaped(section.caption)}\n"


def scores_table(task_id: str) -> str:
    """The Markdown table of one task's shipped entries, with a line under it that says what was measured."""
    sections = read_board(SHIPPED, [make_task(task_id).id]).sections
    if not sections:
        raise ValueError(f"No shipped entry fits {task_id}. Run: building-env leaderboard --rebuild")
    return _scores(sections[0])


def board_markdown(board: Board) -> str:
    parts = ["# Leaderboard\n", *(f"## {section.task_id}\n\n{_scores(section)}" for section in board.sections)]
    if board.unranked:
        parts += ["## Not ranked\n", _table(*unranked_table(board))]
    return "\n".join(parts)
