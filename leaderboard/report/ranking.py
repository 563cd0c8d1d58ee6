"""From a folder of entries to a ranked section for each task."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from building_env.leaderboard.records.entry import SHIPPED, Entry, NotAnEntryError, read_entry
from building_env.leaderboard.records.inspection import inconsistencies, why_unverifiable
from building_env.leaderboard.records.tolerances import is_mpc
from building_env.leaderboard.report.verdicts import Confirmed, Verdict, confirmed, public_verdict, why_void
from building_env.leaderboard.scoring.protocol import TEST_EPISODES, make_benchmark
from building_env.leaderboard.scoring.results import summarise
from building_env.leaderboard.scoring.statistics import Run, interquartile_mean, regret_interval
from building_env.registration import REPLACED_BY

_SAME_RUN = 1e-4  # costs that agree this closely in every episode come from one policy

Method = list[Entry]  # the entries that make one row, one for each training seed


@dataclass
class Row:
    """One method's line in a table.

    Attributes:
        name: The name of the method, or of its only entry.
        runs: The episodes of each training seed.
        local: Whether the policy of every run is local.
        notes: What its author says of it.
        code: Whether checking it means running its author's code.
        verdict: How it compares with the best MPC: in its confirmation run, or else on the test episodes.
        gap_interval: The 95 % interval of its regret minus that MPC's, on the test episodes.
        confirmation: What its confirmation run shows, if it has one that stands.
        void: Why its confirmation run does not stand, if it has such a one.
        figures: Each figure's interquartile mean over the training seeds. Failed solves are summed.
        interval: The 95 % interval of its regret, if it has one.
    """

    name: str
    runs: Sequence[Run]
    local: bool
    notes: str = ""
    code: bool = False
    verdict: Verdict | None = None
    gap_interval: tuple[float, float] | None = None
    confirmation: Confirmed | None = None
    void: str | None = None

    def __post_init__(self) -> None:
        summaries = [summarise(run) for run in self.runs]
        self.figures: dict[str, float] = {}
        for name in summaries[0]:
            if all(name in summary for summary in summaries):
                values = np.array([summary[name] for summary in summaries])
                self.figures[name] = float(interquartile_mean(values))
        self.figures["failed_solves"] = sum(summary["failed_solves"] for summary in summaries)
        self.interval = regret_interval(self.runs) if "regret" in self.figures else None

    def to_json(self) -> dict[str, Any]:
        """The row as the commands' `--json` gives it."""
        content: dict[str, Any] = {"name": self.name, "local": self.local, **self.figures}
        content["regret_interval"] = self.interval
        if self.verdict:
            content["against_mpc"] = self.verdict
            content["gap_interval"] = self.gap_interval
        if self.confirmation:
            content["confirmation"] = self.confirmation.to_json()
        if self.void:
            content["confirmation_void"] = self.void
        return content


@dataclass
class Section:
    """One task's ranking.

    Attributes:
        task_id: The task's id.
        bounded: Whether its optimum is a bound, and not only a reference.
        rows: The ranked methods, the best first.
        best_mpc: The name of the shipped MPC that costs least, which the rows are compared with.
        informed: The score of the MPC that is told the true building. It is a mark, and is not ranked.
    """

    task_id: str
    bounded: bool
    rows: list[Row]
    best_mpc: str | None
    informed: Row | None = None

    @property
    def caption(self) -> str:
        """The line under the table, which says what was measured."""
        count = len(self.rows[0].runs[0])
        text = f"Means of {count} test episodes, ranked by regret." if count > 1 else "One day, ranked by its cost."

        optimum = self.rows[0].figures["optimum"]
        if self.bounded:
            text += f" The optimum costs {optimum:,.2f}."
        else:
            text += f" The optimum at fixed airflow costs {optimum:,.2f}; it is a reference, not a bound."

        if self.informed:
            figures = self.informed.figures
            text += (
                f" {self.informed.name}, an MPC that is told the true building, costs {figures['cost']:,.2f}, a regret "
                f"of {100 * figures['regret']:.2f} %; it is a mark, and is not ranked."
            )
        if self.best_mpc:
            text += f" The best MPC is {self.best_mpc}."
        if self.task_id in REPLACED_BY:
            text += f" {REPLACED_BY[self.task_id]} has replaced this task."
        return " ".join([text, *self._on_confirmations()])

    def _on_confirmations(self) -> Iterator[str]:
        """The sentences that explain the verdicts and the ranks which the table's own figures do not."""
        regrets = [row.figures["regret"] for row in self.rows]
        if regrets != sorted(regrets) or any(row.verdict == "unconfirmed" for row in self.rows):
            if len(self.rows[0].runs[0]) > 1:
                yield "Only a confirmation run, on newly drawn episodes, makes a policy better or ranks it above that."
            else:
                yield "No other day can be drawn, so a lead cannot be confirmed."
        for row in self.rows:
            if row.confirmation:
                yield row.confirmation.sentence
            elif row.void:
                yield f"The confirmation run of {row.name} is void. {row.void}"


@dataclass
class Board:
    """All that a folder of entries shows.

    Attributes:
        sections: The ranking of each task that has entries.
        unranked: Each file that is not ranked, and why.
        apart: For those of them that are entries, the task's id and the figures that they claim, by file.
    """

    sections: list[Section] = field(default_factory=list)
    unranked: list[tuple[str, str]] = field(default_factory=list)
    apart: dict[str, tuple[str, Row]] = field(default_factory=dict)


def read_board(
    folder: Path = SHIPPED, task_ids: Sequence[str] = tuple(TEST_EPISODES), baselines: bool = False
) -> Board:
    """Rank the entries in a folder and below it.

    Args:
        folder: Where the entries lie.
        task_ids: The tasks to rank.
        baselines: Whether the shipped entries get rows too. The best shipped MPC is the rival in any case.
    """
    if not folder.is_dir():
        raise ValueError(f"{folder}: no such folder.")

    board = Board()
    submitted = _methods(folder, task_ids, board)
    entered_tasks = [task_id for task_id in task_ids if _on_task(submitted, task_id)]
    is_shipped_folder = folder.resolve() == SHIPPED.resolve()
    shipped = submitted if is_shipped_folder else _methods(SHIPPED, entered_tasks, Board())
    shown = submitted + shipped if baselines and not is_shipped_folder else submitted

    for task_id in entered_tasks:
        section = _section(task_id, _on_task(shown, task_id), _on_task(shipped, task_id))
        if section is None:
            board.unranked.append((task_id, "informed is told the true building, so it is a mark and is not ranked."))
        else:
            board.sections.append(section)
    return board


def _on_task(methods: list[Method], task_id: str) -> list[Method]:
    return [method for method in methods if method[0].task == task_id]


def _section(task_id: str, shown: list[Method], shipped: list[Method]) -> Section | None:
    """Rank one task's methods. There is no section if all that would be shown are references."""
    ranked = [method for method in shown if not method[0].policy.is_reference]
    if not ranked:
        return None

    rival = _best_mpc(shipped)
    rows = [_row(method, rival) for method in ranked]
    rows.sort(key=lambda row: _place(row, rival))

    mark = _mark(shipped + shown)
    return Section(
        task_id,
        bounded=make_benchmark(task_id, {}).bounded,
        rows=rows,
        best_mpc=rival.name if rival else None,
        informed=_row(mark, None) if mark else None,
    )


def _place(row: Row, rival: Entry | None) -> tuple[float, bool, float, str]:
    """What the rows are sorted by. It is their regret, as far as that can be trusted."""
    regret = row.figures["regret"]
    is_rival = row.verdict is None
    if rival is None:
        return regret, False, regret, row.name

    rival_regret = summarise(rival.episodes)["regret"]
    if is_rival:
        trusted = rival_regret
    elif row.confirmation:
        trusted = rival_regret + row.confirmation.gap
    else:
        trusted = regret

    leads_on_the_only_day = row.verdict == "unconfirmed" and len(rival.episodes) == 1
    if row.verdict != "better" and not leads_on_the_only_day:
        trusted = max(trusted, rival_regret)
    is_unproved = not is_rival
    return trusted, is_unproved, regret, row.name


def best_mpc(task_id: str) -> Entry | None:
    """The shipped entry of the MPC that costs least on a task, which is every policy's rival."""
    return _best_mpc(_on_task(_methods(SHIPPED, [task_id], Board()), task_id))


def _best_mpc(shipped: list[Method]) -> Entry | None:
    mpcs = [entry for entry in chain.from_iterable(shipped) if _is_baseline_mpc(entry)]
    return min(mpcs, key=lambda entry: entry.summary["cost"], default=None)


def _is_baseline_mpc(entry: Entry) -> bool:
    """Whether the entry is of a built-in MPC, under its own name and at its own settings."""
    policy = entry.policy
    return is_mpc(policy) and entry.name == policy.source and not policy.arguments


def _mark(methods: list[Method]) -> Method | None:
    """The reference that a table shows. One at its own settings comes first, and then a tuned one."""

    def preference(method: Method) -> tuple[bool, bool]:
        policy = method[0].policy
        return bool(policy.arguments), not policy.source.endswith("-tuned")

    references = [method for method in methods if method[0].policy.is_reference]
    return min(references, key=preference, default=None)


def _row(entries: Method, rival: Entry | None) -> Row:
    """A method's row, with its verdict against the rival unless it is the rival."""
    first = entries[0]
    distinct_notes = dict.fromkeys(entry.notes for entry in entries if entry.notes)
    row = Row(
        name=first.method or first.name,
        runs=[entry.episodes for entry in entries],
        local=all(entry.policy.local for entry in entries),
        notes="; ".join(distinct_notes),
        code=any(entry.policy.kind == "code" for entry in entries),
    )
    if rival is None or rival is first:
        return row

    row.verdict, row.gap_interval = public_verdict(entries, rival)
    if any(entry.confirmation for entry in entries):
        row.void = why_void(entries, rival)
        if not row.void:
            row.confirmation = confirmed(entries)
            row.verdict = row.confirmation.verdict
    return row


def _methods(folder: Path, task_ids: Sequence[str], board: Board) -> list[Method]:
    """The entries that can be ranked, by row. The others go to the board's lists."""
    methods: dict[tuple[str, str | Path], Method] = {}
    for name, claimed in sorted(_read_entries(folder, board).items()):
        if claimed.task in TEST_EPISODES and claimed.task not in task_ids:
            continue
        file = folder / name
        entry = _with_the_tasks_optima(claimed)
        key = (claimed.task, claimed.method or file)  # an entry of no method has a row to itself

        reason = why_unranked(claimed, file.parent) or why_no_new_seed(entry, methods.get(key, []))
        if reason:
            board.unranked.append((name, reason))
            board.apart[name] = (entry.task, Row(entry.name, [entry.episodes], entry.policy.local))
        else:
            methods.setdefault(key, []).append(entry)
    board.unranked.sort()
    return list(methods.values())


def _read_entries(folder: Path, board: Board) -> dict[str, Entry]:
    """The entries in a folder and below it, by their paths within it. Stray JSON files are listed on the board."""
    entries = {}
    code_folders: set[Path] = set()
    # The shallowest come first, so that an entry is read before the files of its factory are met.
    for file in sorted(folder.rglob("*.[jJ][sS][oO][nN]"), key=lambda file: (len(file.parts), file)):
        name = file.relative_to(folder).as_posix()
        is_hidden = any(part.startswith(".") for part in name.split("/"))
        if is_hidden or not code_folders.isdisjoint(file.parents):
            continue

        try:
            entry = read_entry(file)
        except NotAnEntryError:
            if not file.with_suffix(".onnx").exists():  # a policy's manifest belongs here
                board.unranked.append((name, "It is not an entry."))
            continue

        entries[name] = entry
        if entry.policy.folder:
            code_folder = file.parent / entry.policy.folder
            if code_folder != file.parent:
                code_folders.add(code_folder)
    return entries


def _with_the_tasks_optima(entry: Entry) -> Entry:
    """The entry, with the task's optimal costs in place of those that it states.

    An entry's own optima are used only where the task was changed, and it is then not ranked.
    """
    if entry.task not in TEST_EPISODES or entry.options:
        return entry

    benchmark = make_benchmark(entry.task, {})
    episodes = []
    for episode in entry.episodes:
        best = benchmark.known_optimum(episode.seed)
        episodes.append(episode if best is None else episode.model_copy(update=best._asdict()))
    return entry.model_copy(update={"episodes": episodes})


def why_no_new_seed(entry: Entry, others: Method) -> str | None:
    """Why an entry adds no training seed to the other entries of its method, or None if it does."""
    costs = [episode.cost for episode in entry.episodes]
    for other in others:
        if other.training_seed == entry.training_seed:
            return "Another entry has the same method and training seed."
        other_costs = [episode.cost for episode in other.episodes]
        if np.allclose(costs, other_costs, rtol=_SAME_RUN, atol=0):
            return f"It is a copy of the run with training seed {other.training_seed}, so it counts as no further one."
    return None


def why_unranked(entry: Entry, folder: Path) -> str | None:
    """Why an entry that lies in this folder cannot be ranked, or None if it can."""
    if entry.task not in TEST_EPISODES:
        return f"{entry.task} is not a ranked task."
    if entry.options:
        return f"It changes {entry.task} by {', '.join(entry.options)}."
    if len(entry.episodes) != TEST_EPISODES[entry.task]:
        return f"It has {len(entry.episodes)} episodes, but {entry.task} is ranked on {TEST_EPISODES[entry.task]}."
    if "regret" not in entry.summary:
        return "It has no regret."

    reason = why_unverifiable(entry, folder)
    if not reason:
        benchmark = make_benchmark(entry.task, {})
        reason = next(inconsistencies(entry, benchmark), None)
    return f"Cannot be verified. {reason}" if reason else None
