"""The commands `compare` and `evaluate`."""

import importlib
import json
import os
import subprocess
import sys

import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from building_env.cli import app
from building_env.compiled import awaits_caching
from building_env.leaderboard import evaluate, read_entry


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def output(command):
    return CliRunner().invoke(app, command.split(), catch_exceptions=False).stdout


def test_compare_runs_the_baselines_and_plots_the_day():
    report = json.loads(output("compare --episodes 1 --json"))
    regret = {name: row["regret"] for name, row in report["policies"].items()}
    assert -1e-6 < regret["cmpc"] < regret["pi"] < regret["thermostat"] < regret["random"]
    assert regret["pi"] == evaluate("pi", episodes=1).regret
    assert not report["ranked"]
    assert imread("compare.png").std() > 0


def test_compare_says_how_few_episodes_it_used():
    text = output("compare pi --task Tower-v0 --rooms 2 --plot day.svg")
    for expected in ("Cost", "Regret", "kWh", "Tracking error", "Decision", "3 test episodes", "changed by rooms"):
        assert expected in text


def test_a_setting_goes_to_every_policy_that_has_it(tmp_path):
    (tmp_path / "levelled.py").write_text("def make(env, level=0.0):\n    return lambda seen: [level] * 6\n")
    flags = "--episodes 3 --setting level=0.5 --setting gain=0.2 --setting training_seed=1"
    report = json.loads(output(f"compare thermostat pi ppo random levelled:make {flags} --json"))
    expected = {
        "thermostat": {"level": 0.5},
        "pi": {"gain": 0.2},
        "ppo": {"training_seed": 1},
        "random": {},
        "levelled:make": {"level": 0.5},
    }
    for name, settings in expected.items():
        assert report["policies"][name]["settings"] == settings
        assert report["policies"][name]["cost"] == evaluate(name, episodes=3, settings=settings).cost
    assert "gain=0.2 was given to pi." in output("compare pi random --episodes 1 --setting gain=0.2")


def test_a_solver_is_compiled_aside_only_while_the_cache_lacks_it(tmp_path, monkeypatch):
    source = tmp_path / "small_kernel.py"
    source.write_text("from building_env.compiled import compiled\n@compiled\ndef twice(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    twice = importlib.import_module("small_kernel").twice
    assert awaits_caching(twice)
    twice(1)
    assert not awaits_caching(twice)
    tomorrow = source.stat().st_mtime + 86_400
    os.utime(source, (tomorrow, tomorrow))
    assert awaits_caching(twice)


def test_evaluate_takes_settings_and_task_options(tmp_path):
    text = output(
        "evaluate pi --task SixRoomUncertain-v0 --episodes 1 --setting gain=0.3 --price 0.2 --disable sensors "
        "--name [red]mine --method own --training-seed 4 --out entry.json"
    )
    entry = read_entry("entry.json")
    assert "[red]mine" in text
    assert (entry.method, entry.training_seed, entry.policy.settings["gain"]) == ("own", 4, 0.3)
    assert entry.options == {"price": 0.2, "disable": ["sensors"]}
    assert [file.name for file in tmp_path.iterdir()] == ["entry.json"]


def test_json_stays_pure_when_a_policy_prints(tmp_path):
    (tmp_path / "loud.py").write_text(
        "import os\nfrom building_env.baselines import PIController\nprint('on import')\n"
        "def make(env):\n    os.write(1, b'from below')\n    return PIController(env)\n"
    )
    command = [sys.executable, "-c", "from building_env.cli import main; main()", "evaluate", "loud:make"]
    done = subprocess.run([*command, "--episodes", "1", "--json"], capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["cost"] == evaluate("pi", episodes=1).cost
    assert "on import" in done.stderr
    assert "from below" in done.stderr


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("compare pi cmcp", "Did you mean 'cmpc'"),
        ("compare pi cmpc --setting horizn=5", "None of the policies takes 'horizn'.*Did you mean 'horizon'"),
        ("compare pi ppo --setting horizon=5", "None of the policies takes 'horizon'"),
        ("compare pi cmpc --setting horizon=0", "cmpc: horizon"),
        ("compare --plot day.txt", "must end in"),
        ("evaluate pi --out .", "a folder"),
        ("evaluate pi --setting gain", "NAME=VALUE"),
        ("evaluate policy.onnx --out policy.json", "manifest"),
        ("leaderboard absent", "no such folder"),
        ("leaderboard .", "holds no entry"),
    ],
)
def test_bad_input_stops_before_any_work(command, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        output(command)
    assert not list(tmp_path.iterdir())
