import re
import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest

from building_env.baselines import optimum
from building_env.envs.trace import measure, run_episode
from building_env.leaderboard import evaluate

ROOT = Path(__file__).parents[1]


def test_the_hand_written_controller_costs_less_than_twice_the_optimum(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    assert 0 < evaluate("own_controller:HeatingCurve", episodes=3, split="train").regret < 1


def test_the_code_on_the_wrappers_page_runs(tmp_path, monkeypatch):
    pytest.importorskip("minari")
    pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    page = (ROOT / "docs/wrappers.md").read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    exec(re.sub(r"episodes=\d+", "episodes=1", re.sub(r"\.learn\([\d_]+\)", ".learn(1)", code)), {})
    assert (tmp_path / "logs/run-001/episodes.csv").is_file()
    assert (tmp_path / "minari/sixroom/cmpc-v0").is_dir()


def test_the_regulator_on_the_public_model_beats_the_thermostat(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    assert (
        0
        < evaluate("lqr:LQR", episodes=2, split="train").regret
        < evaluate("thermostat", episodes=2, split="train").regret
    )


@pytest.mark.long
def test_the_mpc_in_cvxpy_comes_within_one_percent_of_the_built_in_one():
    pytest.importorskip("cvxpy")
    names = runpy.run_path(str(ROOT / "examples" / "cvxpy_mpc.py"), run_name="__main__")
    assert names["mine"].cost == pytest.approx(names["built_in"].cost, rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize("task", ["SixRoomHouse-v1", "SixRoomGrid-v1"])
def test_the_mpc_in_cvxpy_nears_the_optimum_when_nothing_is_hidden(task):
    pytest.importorskip("cvxpy")
    known = ["occupancy", "parameters", "sensors", "forecasts"]
    env = gym.make(task, disable=known, days=1, step_minutes=60, months=[1])
    observation, _ = env.reset(seed=0)
    policy = runpy.run_path(str(ROOT / "examples" / "cvxpy_mpc.py"))["MPC"](env, horizon=24)
    policy.expected_state = env.batch.memory.temperature[:, 0].copy()  # the walls too
    best = optimum(env)
    cost = measure(env.task, run_episode(env, observation, policy.predict))["cost"]
    assert best.cost <= cost < 1.05 * best.cost  # a forecast has only some leads, and events a short notice


def run_example(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def last_percentage(text):
    return float(re.findall(r"(-?[\d.]+)%", text)[-1]) / 100


@pytest.mark.long
def test_the_policy_that_jax_trains_beats_the_pi_controller():
    pytest.importorskip("jax")
    printed = run_example("jax_policy_gradient.py", "--task", "SixRoom-v0", "--updates", "300", "--episodes", "3")
    assert 0 < last_percentage(printed) < evaluate("pi", "SixRoom-v0", 3).regret


@pytest.mark.long
def test_the_plan_that_torch_optimises_nears_the_optimum():
    pytest.importorskip("torch")
    assert 0 < last_percentage(run_example("torch_plan.py", "--iterations", "60")) < 0.05
