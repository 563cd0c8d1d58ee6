"""The package's surface, its layers, and how it starts."""

import ast
import importlib
import importlib.util
import itertools
import os
import pkgutil
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import gymnasium as gym
import pytest
import typer

import building_env
from building_env.cli import app
from building_env.tasks.options import OPTIONS

ROOT = Path(__file__).parent.parent
CORE = ["weather", "model", "tasks", "functional", "engine", "render", "envs"]
LAYERS = [*CORE, "energyplus", "fitting", "wrappers", "baselines", "leaderboard", "cli"]


def folder_of(layer):
    return ROOT / layer if (ROOT / layer).is_dir() else ROOT / "building_env" / layer


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, **options).stdout


@pytest.mark.parametrize("layer", ["", *LAYERS])
def test_every_public_name_exists(layer):
    module = importlib.import_module(f"building_env.{layer}".rstrip("."))
    assert all(getattr(module, name) is not None for name in getattr(module, "__all__", ["__doc__"]))


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    found = {".".join(file.parent.relative_to(ROOT).parts) for each in LAYERS for file in folder_of(each).rglob("*.py")}
    assert {name.removeprefix("building_env.") for name in found} | {"building_env"} == {
        name.removeprefix("building_env.") for name in listed
    }


def test_every_task_option_is_a_flag():
    for name in ("compare", "run", "evaluate"):
        assert set(OPTIONS) <= {each.name for each in typer.main.get_command(app).commands[name].params}


def test_old_paths_lead_to_the_same_objects():
    from building_env.baselines.mpc import MPC
    from building_env.env import BuildingEnv
    from building_env.episodes.signals import Clock, Setting

    assert isinstance(gym.make("SixRoom-v0"), BuildingEnv) and issubclass(building_env.baselines.CentralizedMPC, MPC)
    assert (Clock, Setting.__name__) == (building_env.tasks.Clock, "Scenario")


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_those_above_it(layer):
    below = {f"building_env.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]}
    files = list(folder_of(layer).rglob("*.py"))
    assert files
    for file in files:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{file} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported = {".".join((prefix + alias.name).split(".")[:2]) for alias in node.names}
                assert not imported & below, f"{file}:{node.lineno}"


def test_importing_only_registers_and_running_needs_no_extra():
    loaded = "print(*sorted({name.partition('.')[0] for name in sys.modules}))"
    first, second = python(
        f"import sys, building_env; {loaded}\n"
        "from building_env.baselines import load_policy; import building_env.wrappers, building_env.leaderboard\n"
        "import building_env.functional; building_env.functional.make('Homes-v0').draw([0])\n"
        f"load_policy('ppo', 'SixRoomHouse-v0'); {loaded}"
    ).splitlines()
    extras = {"jax", "torch", "stable_baselines3", "pvlib", "pandas", "ray", "minari", "onnx"}
    assert not set(first.split()) & (extras | {"numba", "scipy", "matplotlib", "pydantic", "osqp", "onnxruntime"})
    assert not set(second.split()) & extras


@pytest.mark.long
def test_it_runs_where_no_compile_cache_can_be_written(tmp_path):
    shutil.copytree(ROOT / "building_env", tmp_path / "building_env", ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the way stops even root from making the folder.
    for folder in [each for each in tmp_path.rglob("*") if each.is_dir()]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    code = (
        "import building_env, gymnasium; env = gymnasium.make('SixRoom-v0'); env.reset(); print(building_env.__file__)"
    )
    assert python(code, cwd=tmp_path, env=os.environ | blocked).startswith(str(tmp_path))
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_walk_through_the_package_finds_its_folders_and_nothing_else():
    walk = pkgutil.walk_packages(building_env.__path__, "building_env.")
    walked = {module.name for module in itertools.islice(walk, 1000)}
    folders = {layer: folder_of(layer) for layer in LAYERS}
    files = {file.stem for file in (ROOT / "building_env").glob("*.py")} - {"__init__"}
    assert {name.split(".")[1] for name in walked} == folders.keys() | files
    assert "building_env.baselines.mpc.base" in walked
    for neighbour in ("building_env", "tests", "scripts", "examples"):
        assert importlib.util.find_spec(f"building_env.{neighbour}") is None
