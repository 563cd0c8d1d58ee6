"""Rewrite the generated tables in the README and the docs, from the code and the shipped entries.

    python scripts/make_docs.py

A table lies between `<!-- KIND ARGUMENT -->` and `<!-- end -->`. A test fails while any is out of date.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import groupby
from pathlib import Path

from building_env import TASK_IDS, make_task
from building_env.baselines.learned.manifest import read_manifest
from building_env.baselines.loading import SHIPPED as POLICIES
from building_env.baselines.policy import tuned_settings
from building_env.leaderboard import read_entry, scores_table
from building_env.leaderboard.paper.day import ROWS, run_day
from building_env.leaderboard.paper.published import beside_published
from building_env.leaderboard.records.entry import SHIPPED
from building_env.leaderboard.report.ranking import read_board
from building_env.tasks.agent_view import LocalView
from building_env.tasks.observation import Feature

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [heading, ["---"] * len(heading), *rows])


def described(features: Sequence[Feature]) -> list[str]:
    """One row for features that differ only in their lead."""
    first = features[0]
    leads = [each.name.partition("+")[2] for each in features]
    name = first.name if len(features) == 1 else f"{first.name.partition('+')[0]}+{{{', '.join(leads)}}}"
    return [f"`{name}`", first.unit, f"{first.offset:.4g}", f"{first.scale:.4g}", first.meaning]


def observation(task_id: str) -> str:
    layout = make_task(task_id).layout
    rows = []
    for _, group in groupby(layout.features, lambda feature: feature.name.partition("+")[0]):
        features = list(group)
        first = layout.slices[features[0].name].start
        last = layout.slices[features[-1].name].stop - 1
        rows.append([f"{first}–{last}" if last > first else str(first), *described(features)])
    return table(["Entries", "Name", "Unit", "Offset", "Scale", "Meaning"], rows)


def local_observation(task_id: str) -> str:
    task = make_task(task_id)
    added = LocalView(task).features[len(task.layout.features) :]
    return table(["Name", "Unit", "Offset", "Scale", "Meaning"], [described([each]) for each in added])


def tuning(_: str) -> str:
    rows = [
        [f"`{task_id}`", family, ", ".join(f"`{name}={value}`" for name, value in settings.items())]
        for task_id in TASK_IDS
        for family, settings in tuned_settings().get(task_id, {}).items()
    ]
    return table(["Task", "Controller", "Settings"], rows)


def percent(share: float | None) -> str:
    return "" if share is None else f"{100 * share:.{3 if share < 0.001 else 1}f} %"


def headline(names: str) -> str:
    sections = [section for section in read_board(SHIPPED).sections if section.bounded]
    regrets = [{row.name: row.figures["regret"] for row in section.rows} for section in sections]
    rows = [[f"`{name}`", *(percent(regret.get(name)) for regret in regrets)] for name in names.split()]
    return table(["Regret", *(f"`{section.task_id}`" for section in sections)], rows)


def shipped(_: str) -> str:
    rows = []
    for file in sorted(POLICIES.glob("*/*.json")):
        made = read_manifest(file).provenance
        task_id = file.parent.name
        regret = percent(read_entry(SHIPPED / task_id / file.name).summary["regret"])
        name = file.stem.partition("-seed")[0]
        minutes = f"{made['wall_seconds'] / 60:.1f}"
        rows.append([f"`{task_id}`", f"`{name}`", str(made["seed"]), f"{made['steps'] / 1e6:.2f}", minutes, regret])
    return table(["Task", "Name", "Seed", "Million steps", "Minutes", "Regret"], rows)


@cache  # two pages show it
def paper(_: str) -> str:
    """Table III without its run times, which depend on the machine."""
    days = {name: run_day(policy, **settings) for name, (policy, settings) in ROWS.items()}
    report = beside_published(days)
    rows = []
    for row in report["rows"]:
        for kind in ("published", "measured"):
            if row[kind]:
                *peaks, area, _seconds = row[kind].values()
                totals = [f"{row['heat_kwh']:.1f}", f"{row['cost']:.0f}"] if kind == "measured" else ["", ""]
                rows.append([f"{row['name']}, {kind}", *(f"{each:.2f}" for each in peaks), f"{area:.0f}", *totals])
    heading = "|T1 overshoot, %|T1 peak, °C|T2 overshoot, %|T2 peak, °C|Control overshoot, %|Area|Heat, kWh|Day's cost"
    saving = "Area saving: {published} % published, {measured:.2f} % measured, {same_inputs:.2f} % on the same inputs."
    return f"{table(heading.split('|'), rows)}\n{saving.format(**report['area_saving_percent'])}\n"


def size(_: str) -> str:
    """Rounded, so that the page does not change with every edit."""

    def lines(*folders: str) -> str:
        files = [file for folder in folders for file in (ROOT / folder).rglob("*.py")]
        return f"{round(sum(file.read_bytes().count(10) for file in files), -2):,}"

    core = [f"building_env/{name}" for name in ("model", "tasks", "engine", "envs")]
    everything = lines("building_env", "wrappers", "baselines", "leaderboard", "cli")
    return table(
        ["`model`", "`tasks`", "`engine`", "`envs`", "The core", "The package"],
        [[*map(lines, core), lines(*core), everything]],
    )


KINDS = {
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
    def rewrite(match: re.Match[str]) -> str:
        return f"{match[1]}\n{KINDS[match[2]](match[3].strip())}\n<!-- end -->"

    return re.sub(rf"(<!-- ({'|'.join(KINDS)})(.*?) -->\n)(?s:.*?)<!-- end -->", rewrite, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(refreshed(page.read_text(encoding="utf-8")), encoding="utf-8")
