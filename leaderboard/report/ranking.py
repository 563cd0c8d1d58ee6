"""From a folder of entries to a ranked section for each task."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from building_env.leaderboard.records.entry import SHIPPED, Entry, NotAnEntryError, read_entry
from building_env.leaderboard.records.verification import inconsistencies
from building_env.leaderboard.scoring.protocol import TEST_EPISODES, make_benchmark
from building_env.leaderboard.scoring.results import summarise
from building_env.leaderboard.scoring.statistics import (
    Run,
    Verdict,
    interquartile_mean,
    paired_comparison,
    regret_interval,
)

MPC_NAMES = ("cmpc", "dmpc", "decentralized", "paper-cmpc", "paper-dmpc")


@dataclass
class Row:
    """One method. Each figure is the interquartile mean over its training seeds; failed solves are summed."""

    name: str
    runs: Sequence[Run]
    local: bool
    notes: str = ""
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

    @property
    def caption(self) -> str:
        count, optimum = len(self.rows[0].runs[0]), self.rows[0].figures["optimum"]
        text = f"Means of {count} test episodes, ranked by regret." if count > 1 else "One day, ranked by its cost."
        if self.bounded:
            text += f" The optimum costs {optimum:,.2f}."
        else:
            text += f" The optimum at fixed airflow costs {optimum:,.2f}; it is a reference, not a bound."
        return text + (f" The best MPC is {self.best_mpc}." if self.best_mpc else "")


@dataclass
class Board:
    sections: list[Section] = field(default_factory=list)
    unranked: list[tuple[str, str]] = field(default_factory=list)  # a file, and why


def read_board(
    folder: Path = SHIPPED, task_ids: Sequence[str] = tuple(TEST_EPISODES), baselines: bool = False
) -> Board:
    """The entries in a folder and below it. The shipped MPCs are always rivals, and with `baselines` get rows too."""
    if not folder.is_dir():
        raise ValueError(f"{folder}: no such folder.")
    board = Board()
    own = _methods(folder, task_ids, board.unranked)
    used = [task_id for task_id in task_ids if any(method[0].task == task_id for method in own)]
    shipped = [] if folder.resolve() == SHIPPED.resolve() else _methods(SHIPPED, used, [])
    for task_id in used:
        shown = [method for method in own + (shipped if baselines else []) if method[0].task == task_id]
        mpcs = [each for method in own + shipped for each in method if each.task == task_id and _is_mpc(each)]
        rival = min(mpcs, key=lambda each: each.summary["cost"], default=None)
        rows = sorted((_row(method, rival) for method in shown), key=lambda row: (row.figures["regret"], row.name))
        board.sections.append(
            Section(task_id, make_benchmark(task_id, {}).bounded, rows, rival.name if rival else None)
        )
    return board


def _is_mpc(entry: Entry) -> bool:
    return entry.policy.kind == "built-in" and entry.policy.source in MPC_NAMES


def _row(entries: list[Entry], rival: Entry | None) -> Row:
    first, runs = entries[0], [each.episodes for each in entries]
    notes = "; ".join(dict.fromkeys(each.notes for each in entries if each.notes))
    row = Row(first.method or first.name, runs, all(each.policy.local for each in entries), notes)
    if rival is not None and rival is not first:
        row.verdict, row.gap_interval = paired_comparison(runs, rival.episodes)
    return row


def _methods(folder: Path, task_ids: Sequence[str], unranked: list[tuple[str, str]]) -> list[list[Entry]]:
    methods: dict[tuple[str, str | Path], list[Entry]] = {}
    for file in sorted(folder.rglob("*.[jJ][sS][oO][nN]")):
        name = file.relative_to(folder).as_posix()
        if any(part.startswith(".") for part in name.split("/")):
            continue
        try:
            entry = read_entry(file)
        except NotAnEntryError:
            if not file.with_suffix(".onnx").exists():  # a policy's manifest belongs here
                unranked.append((name, "It is not an entry."))
            continue
        if entry.task in TEST_EPISODES and entry.task not in task_ids:
            continue
        key = (entry.task, entry.method or file)
        if any(each.training_seed == entry.training_seed for each in methods.get(key, [])):
            unranked.append((name, "Another entry has the same method and training seed."))
        elif reason := why_unranked(entry):
            unranked.append((name, reason))
        else:
            methods.setdefault(key, []).append(entry)
    return list(methods.values())


def why_unranked(entry: Entry) -> str | None:
    if entry.task not in TEST_EPISODES:
        return f"{entry.task} is not a ranked task."
    if entry.options:
        return f"It changes {entry.task} by {', '.join(entry.options)}."
    if len(entry.episodes) != TEST_EPISODES[entry.task]:
        return f"It has {len(entry.episodes)} episodes, but {entry.task} is ranked on {TEST_EPISODES[entry.task]}."
    if "regret" not in entry.summary:
        return "It has no regret."
    return next(inconsistencies(entry, make_benchmark(entry.task, {})), None)
