"""The package's surface, its layers, and how it starts."""

import ast
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from building_env.cli import app

ROOT = Path(__file__).parent.parent
LAYERS = ["building_env", "wrappers", "baselines", "leaderboard", "cli"]

# Released names may be added to, but never removed.
PUBLIC = {
    "building_env": "TASK_IDS aec_env make_task parallel_env read_building read_weather",
    "building_env.weather": "CLIMATES Prices Weather read_prices read_weather",
    "building_env.wrappers": "Correction CustomReward DiscreteActions PhysicalActions PhysicalObservations RecordCSV "
    "SetpointActions make_sb3_multi_agent_env make_sb3_vec_env",
    "building_env.baselines": "POLICY_NAMES CentralizedMPC DistributedMPC PIController RandomPolicy Thermostat "
    "export_policy load_policy optimum record_dataset train",
    "building_env.leaderboard": "Evaluation PolicyError evaluate read_entry save_entry scores_table verify",
    "building_env.cli": "main",
}
FLAGS = {
    "compare": "--building --control --disable --energy-weight --episodes --json --plot --price --ray --reward "
    "--rooms --split --task --tracking-weight --weather --workers policies",
    "evaluate": "--building --control --disable --energy-weight --episodes --json --method --name --notes --out "
    "--price --ray --reward --rooms --setting --split --task --tracking-weight --training-seed --weather "
    "--workers policy",
    "paper": "--control --figures --json --out --policy",
    "train": "--building --control --disable --energy-weight --episodes --json --out --price --reward --rooms "
    "--seed --setting --steps --task --tracking-weight --weather --workers algorithm",
    "verify": "--allow-code --episodes --fresh --json --ray --workers entry",
    "leaderboard": "--baselines --json --out --policy --ray --rebuild --task --workers folder",
    "check": "--cold --hot --json file",
}


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, **options).stdout


@pytest.mark.parametrize("package", PUBLIC)
def test_the_public_names_are_these(package):
    module = importlib.import_module(package)
    assert sorted(module.__all__) == sorted(PUBLIC[package].split())
    assert all(getattr(module, name) is not None for name in module.__all__)


def test_the_commands_and_flags_are_these():
    commands = typer.main.get_command(app).commands
    flags = {name: [each.opts[0] for each in command.params] for name, command in commands.items()}
    assert {name: sorted(each) for name, each in flags.items()} == {name: each.split() for name, each in FLAGS.items()}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_those_above_it(layer):
    below = {f"building_env.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]}
    files = list((ROOT / layer).rglob("*.py"))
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
        f"load_policy('ppo', 'SixRoomHouse-v0'); {loaded}"
    ).splitlines()
    extras = {"torch", "stable_baselines3", "pvlib", "pandas", "ray", "minari", "onnx"}
    assert not set(first.split()) & (extras | {"numba", "scipy", "matplotlib", "pydantic", "osqp", "onnxruntime"})
    assert not set(second.split()) & extras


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
