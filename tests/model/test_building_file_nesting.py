"""Only a file that is nested too deeply is told so, however little of the stack its reader is left."""

import inspect
import sys
from pathlib import Path

import pytest

from building_env import read_building
from building_env.model.building_file import MAX_DEPTH

COTTAGE = Path(__file__).parents[2] / "examples" / "buildings" / "cottage.toml"
ROOM = "rooms = [{ name = 'a', area = 20, equipment = { heating = 900, supply_range = [0, 40] } }]\n"
OPENING = "[{" * MAX_DEPTH
# Valid lines that hold many brackets, none of which nests anything
DECOYS = {
    "comment": f"# {OPENING}",
    "text": f'name = "{OPENING}"',
    "escaped quote": f'name = "\\" {OPENING}"',
    "literal text": f"name = '{OPENING}'",
    "long text": f'name = """\n"" \\""" \\\n{OPENING}""""',
    "long literal text": f"name = '''\n''\n{OPENING}''''",
    "siblings": "links = [" + "{ between = ['a', 'outdoors'], conductance = 1 }," * 2 * MAX_DEPTH + "]",
}
NESTS = {
    "lists": ("[", "]"),
    "tables": ("{ a = ", "}"),
    "both": ("[{ a = ", "}]"),
    "lists with closing brackets in texts and comments": ("[']', \"]\", # ]\n", "]"),
}


@pytest.fixture
def write(tmp_path):
    def write_file(text):
        path = tmp_path / "mine.toml"
        path.write_text(f"format_version = 1\n{text}", encoding="utf-8")
        return path

    return write_file


def outcomes_on_a_short_stack(path):
    """The kinds of result and of error that reading gives, with ever more frames to spare."""
    usual_limit = sys.getrecursionlimit()
    depth = len(inspect.stack(context=0))
    outcomes = set()
    for spare in range(100):
        try:
            sys.setrecursionlimit(depth + spare)
            outcome = read_building(path)
        except (RecursionError, ValueError) as error:
            outcome = error
        finally:
            sys.setrecursionlimit(usual_limit)
        outcomes.add(type(outcome).__name__)
    return outcomes


def test_a_short_stack_is_not_blamed_on_the_file():
    assert outcomes_on_a_short_stack(COTTAGE) == {"RecursionError", "Building"}


@pytest.mark.parametrize("decoy", DECOYS)
def test_nor_on_brackets_that_nest_nothing(write, decoy):
    path = write(f"{DECOYS[decoy]}\n{ROOM}")
    assert outcomes_on_a_short_stack(path) == {"RecursionError", "Building"}


@pytest.mark.parametrize("stage", ["tomllib.loads", "_lower_keys", "Building.model_validate", "Network"])
def test_a_recursion_error_of_any_stage_reaches_the_caller(monkeypatch, stage):
    def overflow(*arguments):
        raise RecursionError("not the file's fault")

    monkeypatch.setattr(f"building_env.model.building_file.{stage}", overflow)
    with pytest.raises(RecursionError, match="not the file's fault"):
        read_building(COTTAGE)


@pytest.mark.parametrize("depth", [MAX_DEPTH + 1, 5000])
@pytest.mark.parametrize("nest", NESTS)
def test_a_deep_file_is_told_so_whatever_comes_before(write, nest, depth):
    opening, closing = NESTS[nest]
    for decoy in DECOYS.values():
        path = write(f"{decoy}\ndeep = {opening * depth}1{closing * depth}")
        with pytest.raises(ValueError, match=f"mine.toml.*nested too deeply; the limit is {MAX_DEPTH}"):
            read_building(path)
