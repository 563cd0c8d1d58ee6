"""The source keeps one idea to a line, and its public names explain their arguments."""

import ast
import importlib
import inspect
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = ["building_env", "wrappers", "baselines", "leaderboard", "cli", "examples", "scripts", "benchmarks"]
PACKAGES = re.findall(r"automodule:: (\S+)", (ROOT / "docs" / "api.rst").read_text(encoding="utf-8"))


def is_packed(statement):
    if not isinstance(statement, ast.Assign):
        return False
    is_chained = len(statement.targets) > 1
    return is_chained or (isinstance(statement.targets[0], ast.Tuple) and isinstance(statement.value, ast.Tuple))


def statements_in(texts):
    return [node for text in texts for node in ast.walk(ast.parse(text)) if isinstance(node, ast.stmt)]


def test_packed_assignments_are_told_from_plain_ones():
    statements = statements_in(["a, b = 1, 2", "a = b = 1", "a, b = divmod(7, 2)", "a = 1, 2"])
    assert [is_packed(statement) for statement in statements] == [True, True, False, False]


@pytest.mark.parametrize("folder", FOLDERS)
def test_few_assignments_are_packed(folder):
    """A true swap is one idea, so a few remain."""
    statements = statements_in(file.read_text(encoding="utf-8") for file in (ROOT / folder).rglob("*.py"))
    packed = [ast.unparse(statement) for statement in statements if is_packed(statement)]
    assert len(packed) <= 0.005 * len(statements), packed


def test_no_program_of_the_docs_packs_assignments():
    pages = [page.read_text(encoding="utf-8") for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md"))]
    statements = statements_in(code for page in pages for code in re.findall(r"```python\n(.*?)```", page, re.S))
    assert statements
    assert [ast.unparse(statement) for statement in statements if is_packed(statement)] == []


@pytest.mark.parametrize("package", PACKAGES)
def test_the_docstring_of_each_public_name_gives_its_arguments(package):
    module = importlib.import_module(package)
    unexplained = []
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.isfunction(value) or (inspect.isclass(value) and not issubclass(value, Exception)):
            owners = value.__mro__ if inspect.isclass(value) else [value]
            text = "".join(owner.__doc__ or "" for owner in owners)
            arguments = inspect.signature(value).parameters
            unexplained += [f"{name}({each})" for each in arguments if not re.search(rf"\b{each}:", text)]
    assert unexplained == []
