"""Rewrite the generated tables in the README and the docs, from the code and the shipped entries.

    python scripts/make_docs.py

A table lies between `<!-- KIND ARGUMENT -->` and `<!-- end -->`. A test fails while any is out of date.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

from building_env import TASK_IDS, make_task
from building_env.baselines.learned.manifest import read_manifest
from building_env.baselines.loading import SHIPPED as POLICIES
from building_env.baselines.policy import tuned_settings
from building_env.leaderboard import read_entry, scores_table
from building_env.leaderboard.paper.day import ROWS, run_day
from building_env.leaderboard.paper.published import beside_published
from building_env.leaderboard.records.entry import SHIPPED
from building_env.leaderboard.report.ranking import read_board
from building_env.registration import REPLACED_BY
from building_env.tasks.agent_view import LocalView
from building_env.tasks.observation import Feature

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
CORE_PACKAGES = ("model", "tasks", "functional", "engine", "envs")
SOURCE_FOLDERS = ("building_env", "wrappers", "baselines", "leaderboard", "cli")
PAPER_HEADING = [
    "",
    "T1 overshoot, %",
    "T1 peak, °C",
    "T2 overshoot, %",
    "T2 peak, °C",
    "Control overshoot, %",
    "Area",
    "Heat, kWh",
    "Day's cost",
]
PAPER_PEAKS = ("t1_overshoot_percent", "t1_peak", "t2_overshoot_percent", "t2_peak", "control_overshoot_percent")


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table in Markdown."""
    rule = ["---"] * len(heading)
    return "".join(f"| {' | '.join(row)} |\n" for row in [heading, rule, *rows])


def name_without_lead(feature: Feature) -> str:
    """For "outdoor+3h", this is "outdoor"."""
    return feature.name.partition("+")[0]


def described(features: Sequence[Feature]) -> list[str]:
    """One row for features that differ only in their lead."""
    first = features[0]
    name = first.name
    if len(features) > 1:
        leads = ", ".join(feature.name.partition("+")[2] for feature in features)
        name = f"{name_without_lead(first)}+{{{leads}}}"
    return [f"`{name}`", first.unit, f"{first.offset:.4g}", f"{first.scale:.4g}", first.meaning]


def observation(task_id: str) -> str:
    """The entries of a task's observation."""
    layout = make_task(task_id).layout
    rows = []
    for _, group in groupby(layout.features, name_without_lead):
        features = list(group)
        first = layout.slices[features[0].name].start
        last = layout.slices[features[-1].name].stop - 1
        entries = f"{first}–{last}" if last > first else str(first)
        rows.append([entries, *described(features)])
    return table(["Entries", "Name", "Unit", "Offset", "Scale", "Meaning"], rows)


def local_observation(task_id: str) -> str:
    """The features that an agent's own view adds to those of the task."""
    task = make_task(task_id)
    added = LocalView(task).features[len(task.layout.features) :]
    return table(["Name", "Unit", "Offset", "Scale", "Meaning"], [described([feature]) for feature in added])


def tuning(_: str) -> str:
    """The tuned settings of each controller on each task."""
    rows = []
    for task_id in TASK_IDS:
        for family, settings in tuned_settings().get(task_id, {}).items():
            listed = ", ".join(f"`{name}={value}`" for name, value in settings.items())
            rows.append([f"`{task_id}`", family, listed])
    return table(["Task", "Controller", "Settings"], rows)


def percent(share: float | None) -> str:
    if share is None:
        return ""
    digits = 3 if share < 0.001 else 1
    return f"{100 * share:.{digits}f} %"


def headline(names: str) -> str:
    """The regret of these policies, whose names are parted by spaces, on each current task that has an optimum."""
    current = [task_id for task_id in TASK_IDS if task_id not in REPLACED_BY]
    sections = [section for section in read_board(SHIPPED, current).sections if section.bounded]
    heading = ["Regret"]
    regrets_by_task = []
    for section in sections:
        heading.append(f"`{section.task_id}`")
        regrets_by_task.append({row.name: row.figures["regret"] for row in section.rows})

    rows = []
    for name in names.split():
        cells = [percent(regrets.get(name)) for regrets in regrets_by_task]
        rows.append([f"`{name}`", *cells])
    return table(heading, rows)


def shipped(_: str) -> str:
    """How long each shipped policy was trained, and its regret."""
    rows = []
    for file in sorted(POLICIES.glob("*/*.json")):
        task_id = file.parent.name
        name = file.stem.partition("-seed")[0]
        provenance: dict[str, Any] = read_manifest(file).provenance
        million_steps = f"{provenance['steps'] / 1e6:.2f}"
        minutes = f"{provenance['wall_seconds'] / 60:.1f}"
        regret = percent(read_entry(SHIPPED / task_id / file.name).summary["regret"])
        rows.append([f"`{task_id}`", f"`{name}`", str(provenance["seed"]), million_steps, minutes, regret])
    return table(["Task", "Name", "Seed", "Million steps", "Minutes", "Regret"], rows)


def paper_row(row: dict[str, Any], kind: str) -> list[str]:
    """A controller's "published" or "measured" figures. The paper gives no heat or cost."""
    columns = row[kind]
    peaks = [f"{columns[name]:.2f}" for name in PAPER_PEAKS]
    area = f"{columns['control_area']:.0f}"
    totals = [f"{row['heat_kwh']:.1f}", f"{row['cost']:.0f}"] if kind == "measured" else ["", ""]
    return [f"{row['name']}, {kind}", *peaks, area, *totals]


@cache  # two pages show it
def paper(_: str) -> str:
    """Table III without its run times, which depend on the machine."""
    days = {name: run_day(policy, **settings) for name, (policy, settings) in ROWS.items()}
    report = beside_published(days)
    rows = []
    for row in report["rows"]:
        rows += [paper_row(row, kind) for kind in ("published", "measured") if row[kind]]

    saving = report["area_saving_percent"]
    return (
        f"{table(PAPER_HEADING, rows)}\n"
        f"Area saving: {saving['published']} % published, {saving['measured']:.2f} % measured, "
        f"{saving['same_inputs']:.2f} % on the same inputs.\n"
    )


def rounded_lines(folders: Sequence[str]) -> str:
    """The lines of Python in these folders, rounded so that the page does not change with every edit."""
    lines = 0
    for folder in folders:
        lines += sum(file.read_bytes().count(b"\n") for file in (ROOT / folder).rglob("*.py"))
    return f"{round(lines, -2):,}"


def size(_: str) -> str:
    """The lines in each package of the core, in the core, and in all."""
    core = [f"building_env/{name}" for name in CORE_PACKAGES]
    heading = [f"`{name}`" for name in CORE_PACKAGES] + ["The core", "The package"]
    counts = [rounded_lines([folder]) for folder in core] + [rounded_lines(core), rounded_lines(SOURCE_FOLDERS)]
    return table(heading, [counts])


KINDS: dict[str, Callable[[str], str]] = {
    "size": size,
    "paper": paper,
    "shipped": shipped,
    "observation": observation,
    "local": local_observation,
    "scores": scores_table,
    "tuning": tuning,
    "headline": headline,
}


def refreshed(text: str) -> str:
    """A page's text, with each of its generated tables made anew."""

    def rewrite(match: re.Match[str]) -> str:
        make_table = KINDS[match["kind"]]
        return f"{match['opening']}\n{make_table(match['argument'].strip())}\n<!-- end -->"

    opening = rf"<!-- (?P<kind>{'|'.join(KINDS)})(?P<argument>.*?) -->\n"
    return re.sub(rf"(?P<opening>{opening})(?s:.*?)<!-- end -->", rewrite, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(refreshed(page.read_text(encoding="utf-8")), encoding="utf-8")
