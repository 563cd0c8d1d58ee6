"""Release 1.1.0's names, flags and modules. These tests and their data never change."""

import importlib
import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RECORD = runpy.run_path(str(HERE / "record_surface.py"))
SURFACE = json.loads((HERE / "surface.json").read_text(encoding="utf-8"))
breaks = runpy.run_path(str(HERE.parent / "release_1_0" / "test_release.py"))["breaks"]


@pytest.mark.parametrize("module", SURFACE["exported"])
def test_every_package_still_exports_its_names(module):
    assert set(SURFACE["exported"][module]) <= set(importlib.import_module(module).__all__)


def test_every_public_name_keeps_its_members_and_arguments():
    now = {}
    for name in SURFACE["names"]:
        is_member = "." in name.partition(":")[2]
        if not is_member:
            now |= RECORD["described"](name)
    assert [name for name in SURFACE["names"] if name not in now] == []
    callables = {name: then for name, then in SURFACE["names"].items() if then is not None}
    assert [name for name, then in callables.items() if now[name] is None or breaks(then, now[name])] == []


@pytest.mark.parametrize("name", SURFACE["lists"])
def test_every_task_policy_and_climate_is_still_listed(name):
    assert set(SURFACE["lists"][name]) <= set(RECORD["find"](name))


def test_every_command_keeps_its_flags_and_their_defaults():
    now = RECORD["EARLIER"]["flags"]()
    assert {flag: now.get(flag) for flag in SURFACE["flags"]} == SURFACE["flags"]


def test_every_module_still_imports():
    failures = {}
    for module in SURFACE["modules"]:
        try:
            importlib.import_module(module)
        except ImportError as error:
            failures[module] = str(error)
    assert failures == {}
