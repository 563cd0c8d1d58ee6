"""The docs run, link and count as they say."""

import re
import runpy
from pathlib import Path

import pytest

from building_env import TASK_IDS, make_task
from building_env.registration import REPLACED_BY

ROOT = Path(__file__).parent.parent
MAKER = runpy.run_path(str(ROOT / "scripts" / "make_docs.py"))
every_page = pytest.mark.parametrize("page", MAKER["PAGES"], ids=lambda page: page.name)
RUNNABLE = ["tasks", "baselines", "training", "model", "calendar", "functional", "live", "tasks/Homes-v1"]


@pytest.mark.parametrize("name", ["README.md", *(f"docs/{page}.md" for page in RUNNABLE)])
def test_the_python_blocks_run_in_order(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(encoding="utf-8"), re.S), {}
    assert blocks
    for block in blocks:
        exec(block, names)


@every_page
def test_the_generated_tables_are_current(page):
    text = page.read_text(encoding="utf-8")
    assert MAKER["refreshed"](text) == text, "Run: python scripts/make_docs.py"


@every_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], link


@every_page
def test_no_page_has_gymnasium_make_a_task_that_it_calls_out_of_date(page):
    made = re.findall(r'make(?:_vec)?\("([\w-]+)"', page.read_text(encoding="utf-8"))
    assert not set(made) & (REPLACED_BY.keys() - {page.stem})


def task_page(task):
    return (ROOT / "docs" / "tasks" / f"{task}.md").read_text(encoding="utf-8")


def test_every_current_task_has_a_page_on_the_one_template():
    pages = [task_page(task) for task in TASK_IDS if task not in REPLACED_BY]
    assert len({tuple(re.findall(r"^## .*", page, re.M)) for page in pages}) == 1


@pytest.mark.parametrize(("old", "new"), REPLACED_BY.items())
def test_a_replaced_task_leads_to_its_successor_and_is_not_in_the_readme(old, new):
    assert f"({new}.md) has replaced this task" in task_page(old)
    assert old not in (ROOT / "README.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("task", REPLACED_BY.values())
def test_a_tasks_page_opens_with_the_true_sizes_of_its_spaces(task):
    described = make_task(task)
    assert f"gives {described.layout.size} observations and {described.network.rooms} actions" in task_page(task)
