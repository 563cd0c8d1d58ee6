"""The commands `compare` and `evaluate`."""

import json
import subprocess
import sys

import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from building_env.cli import app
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
