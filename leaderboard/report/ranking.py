"""From a folder of entries to a ranked section for each task."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from building_env.baselines.controllers import REFERENCES
from building_env.leaderboard.records.entry import SHIPPED, Entry, NotAnEntryError, read_entry
from building_env.leaderboard.records.inspection import inconsistencies, why_unverifiable
from building_env.leaderboard.scoring.protocol import TEST_EPISODES, make_benchmark
from building_env.leaderboard.scoring.results import summarise
from building_env.leaderboard.scoring.statistics import (
    Run,
    Verdict,
    interquartile_mean,
    paired_comparison,
    regret_interval,
)

MPC_NAMES = ("cmpc", "dmpc", "cmpc-tuned", "dmpc-tuned", "decentralized", "adaptive", "paper-cmpc", "paper-dmpc")
_SAME_RUN = 1e-4  # costs that agree this closely in every episode come from one policy


@dataclass
class Row:
    """One method. Each figure is the interquartile mean over its training seeds; failed solves are summed."""

    name: str
    runs: Sequence[Run]
    local: bool
    notes: str = ""
    code: bool = False  # whether checking it means running its author's code
    verdict: Verdict | None = None  # against the best MPC
    gap_interval: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        summaries = [summarise(run) for run in self.runs]
        shared = [name for name in summaries[0] if all(name in each for each in summaries)]
        self.figures = {
            name: float(interquartile_mean(np.array([each[name] for each in summaries]))) for name in shared
        }
        self.figures["failed_solves"] = sum(each["failed_solves"] for each in summaries)
        self.interval = regret_interval(self.runs) if "regret" in self.figures else None

    def to_json(self) -> dict[str, Any]:
        content = {"name": self.name, "local": self.local, **self.figures, "regret_interval": self.interval}
        return content | ({"against_mpc": self.verdict, "gap_interval": self.gap_interval} if self.verdict else {})


@dataclass
class Section:
    task_id: str
    bounded: bool
    rows: list[Row]  # the best first
    best_mpc: str | None
    informed: Row | None = None  # a mark, which is not ranked

    @property
    def caption(self) -> str:
        count = len(self.rows[0].runs[0])
        optimum = self.rows[0].figures["optimum"]
        text = f"Means of {count} test episodes, ranked by regret." if count > 1 else "One day, ranked by its cost."
        if self.bounded:
            text += f" The optimum costs {optimum:,.2f}."
        else:
            text += f" The optimum at fixed airflow costs {optimum:,.2f}; it is a reference, not a bound."
        if self.informed:
            figures = self.informed.figures
            text += f" informed, an MPC that is told the true building, costs {figures['cost']:,.2f}, a regret of "
            text += f"{100 * figures['regret']:.2f} %; it is a mark, and is not ranked."
        return text + (f" The best MPC is {self.best_mpc}." if self.best_mpc else "")


@dataclass
class Board:
    sections: list[Section] = field(default_factory=list)
    unranked: list[tuple[str, str]] = field(default_factory=list)  # a file, and why
    apart: dict[str, tuple[str, Row]] = field(default_factory=dict)  # the task and figures of those that are entries


def read_board(
    folder: Path = SHIPPED, task_ids: Sequence[str] = tuple(TEST_EPISODES), baselines: bool = False
) -> Board:
    """The entries in a folder and below it. The shipped MPCs are always rivals, and with `baselines` get rows too."""
    if not folder.is_dir():
        raise ValueError(f"{folder}: no such folder.")
    board = Board()
    own = _methods(folder, task_ids, board)
    used = [task_id for task_id in task_ids if any(method[0].task == task_id for method in own)]
    shipped = [] if folder.resolve() == SHIPPED.resolve() else _methods(SHIPPED, used, Board())
    for task_id in used:
        shown = [method for method in own + (shipped if baselines else []) if method[0].task == task_id]
        marks = [_row(each, None) for each in shipped + own if each[0].task == task_id and _is_reference(each[0])]
        if not (shown := [method for method in shown if not _is_reference(method[0])]):
            board.unranked.append((task_id, "informed is told the true building, so it is a mark and is not ranked."))
            continue
        mpcs = [each for method in own + shipped for each in method if each.task == task_id and _is_mpc(each)]
        rival = min(mpcs, key=lambda each: each.summary["cost"], default=None)
        rows = sorted((_row(method, rival) for method in shown), key=lambda row: (row.figures["regret"], row.name))
        board.sections.append(
            Section(
                task_id,
                make_benchmark(task_id, {}).bounded,
                rows,
                rival.name if rival else None,
                next(iter(marks), None),
            )
        )
    return board


def _is_mpc(entry: Entry) -> bool:
    return entry.policy.kind == "built-in" and entry.policy.source in MPC_NAMES


def _is_reference(entry: Entry) -> bool:
    return entry.policy.kind == "built-in" and entry.policy.source in REFERENCES


def _row(entries: list[Entry], rival: Entry | None) -> Row:
    first = entries[0]
    runs = [each.episodes for each in entries]
    notes = "; ".join(dict.fromkeys(each.notes for each in entries if each.notes))
    row = Row(first.method or first.name, runs, all(each.policy.local for each in entries), notes)
    row.code = any(each.policy.kind == "code" for each in entries)
    if rival is not None and rival is not first:
        row.verdict, row.gap_interval = paired_comparison(runs, rival.episodes)
    return row


def _methods(folder: Path, task_ids: Sequence[str], board: Board) -> list[list[Entry]]:
    """The entries that can be ranked, by row. The others go to the board's lists."""
    methods: dict[tuple[str, str | Path], list[Entry]] = {}
    entries: dict[str, Entry] = {}
    carried: set[Path] = set()
    for file in sorted(folder.rglob("*.[jJ][sS][oO][nN]"), key=lambda file: (len(file.parts), file)):
        name = file.relative_to(folder).as_posix()
        if any(part.startswith(".") for part in name.split("/")) or carried & set(file.parents):
            continue
        try:
            entries[name] = entry = read_entry(file)
            carried |= {file.parent / entry.policy.folder} - {file.parent} if entry.policy.folder else set()
        except NotAnEntryError:
            if not file.with_suffix(".onnx").exists():  # a policy's manifest belongs here
                board.unranked.append((name, "It is not an entry."))
    for name, claimed in sorted(entries.items()):
        if claimed.task in TEST_EPISODES and claimed.task not in task_ids:
            continue
        entry = _with_the_tasks_optima(claimed)
        key = (claimed.task, claimed.method or folder / name)
        if reason := why_unranked(claimed, (folder / name).parent) or _why_no_new_seed(entry, methods.get(key, [])):
            board.unranked.append((name, reason))
            board.apart[name] = entry.task, Row(entry.name, [entry.episodes], entry.policy.local)
        else:
            methods.setdefault(key, []).append(entry)
    board.unranked.sort()
    return list(methods.values())


def _with_the_tasks_optima(entry: Entry) -> Entry:
    """An entry's own optima are used only where the task was changed, and it is then not ranked."""
    if entry.task not in TEST_EPISODES or entry.options:
        return entry
    known = make_benchmark(entry.task, {}).known_optimum
    episodes = [
        each.model_copy(update=best._asdict()) if (best := known(each.seed)) else each for each in entry.episodes
    ]
    return entry.model_copy(update={"episodes": episodes})


def _why_no_new_seed(entry: Entry, others: list[Entry]) -> str | None:
    for other in others:
        if other.training_seed == entry.training_seed:
            return "Another entry has the same method and training seed."
        own, others_costs = ([each.cost for each in one.episodes] for one in (entry, other))
        if np.allclose(own, others_costs, rtol=_SAME_RUN, atol=0):
            return f"It is a copy of the run with training seed {other.training_seed}, so it counts as no further one."
    return None


def why_unranked(entry: Entry, folder: Path) -> str | None:
    if entry.task not in TEST_EPISODES:
        return f"{entry.task} is not a ranked task."
    if entry.options:
        return f"It changes {entry.task} by {', '.join(entry.options)}."
    if len(entry.episodes) != TEST_EPISODES[entry.task]:
        return f"It has {len(entry.episodes)} episodes, but {entry.task} is ranked on {TEST_EPISODES[entry.task]}."
    if "regret" not in entry.summary:
        return "It has no regret."
    reason = why_unverifiable(entry, folder) or next(inconsistencies(entry, make_benchmark(entry.task, {})), None)
    return reason and f"Cannot be verified. {reason}"
