"""The leaderboard as Markdown."""

import html
import re

from building_env.escaping import printable
from building_env.leaderboard.records.entry import SHIPPED
from building_env.leaderboard.report.columns import EMPTY, WORDS, Table, ranked_table, unranked_table
from building_env.leaderboard.report.ranking import Board, Section, read_board
from building_env.tasks.catalogue import make_task

# The characters that Markdown gives a meaning, and the colon or dot that would turn an address into a link
_MARKUP = re.compile(r"[\\`*_\[\]|~$#@]|:(?=\S)|(?<=www)\.")


def _escaped(text: str) -> str:
    without_html = html.escape(printable(text), quote=False)
    return _MARKUP.sub(r"\\\g<0>", without_html)


def _table(table: Table) -> str:
    alignments = [":--" if column in WORDS else "--:" for column in table.headings]
    lines = [list(table.headings.values()), alignments]
    for row in table.rows:
        lines.append([_escaped(row.get(column, EMPTY).text) for column in table.headings])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _scores(section: Section) -> str:
    return f"{_table(ranked_table(section))}\n{_escaped(section.caption)}\n"


def scores_table(task_id: str) -> str:
    """The ranking of one task's shipped entries.

    Args:
        task_id: The id of a ranked task.

    Returns:
        A Markdown table, with a line under it that says what was measured.

    Raises:
        ValueError: The task is unknown, or no shipped entry fits it.
    """
    sections = read_board(SHIPPED, [make_task(task_id).id]).sections
    if not sections:
        raise ValueError(f"No shipped entry fits {task_id}. Run: building-env leaderboard --rebuild")
    return _scores(sections[0])


def board_markdown(board: Board) -> str:
    """A table for each task, and one of the files that are not ranked."""
    parts = ["# Leaderboard\n"]
    for section in board.sections:
        parts.append(f"## {section.task_id}\n\n{_scores(section)}")
    if board.unranked:
        parts += ["## Not ranked\n", _table(unranked_table(board))]
    return "\n".join(parts)
