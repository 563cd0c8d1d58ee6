"""The programs of release 1.1.0's README, docs and examples, run shortened. These tests and their data never change."""

import os
import re
import runpy
import shutil
import sys
from pathlib import Path
from unittest.mock import MagicMock, patch

import gymnasium as gym
import pytest

import building_env
from building_env.leaderboard import read_entry
from building_env.tasks import TASKS

HERE = Path(__file__).parent
EARLIER = HERE.parent / "release_1_0"
write_weather_and_prices = runpy.run_path(str(EARLIER / "test_release.py"))["write_weather_and_prices"]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SHORTER = {
    r"\bepisodes=\d+": "episodes=1",
    r"\.learn\([\d_]+\)": ".learn(1)",
    r"num_envs=4096": "num_envs=4",
    r"days=21": "days=8",
    r"TASK, weeks,": "TASK, weeks, days=1,",
}
EXTRAS = ("stable_baselines3", "torch", "minari", "cvxpy", "pyenergyplus")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A folder with the files that the programs name. What they register or import is forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    monkeypatch.delitem(sys.modules, "own_controller", raising=False)
    shutil.copy(EARLIER / "stored" / "cottage.toml", tmp_path)
    shutil.copy(HERE / "stored" / "cabin.toml", tmp_path)
    shutil.copy(HERE / "stored" / "imported.toml", tmp_path / "building.toml")
    write_weather_and_prices()
    rows = [f"2024-01-{day:02} {hour:02}:00,{70 + hour},50\n" for day in range(1, 29) for hour in range(24)]
    Path("zones.csv").write_text("time,DE-LU (EUR/MWh),FR (EUR/MWh)\n" + "".join(rows))
    with patch.dict(TASKS), patch.dict(gym.registry), patch.dict(os.environ):
        yield
    sys.modules.pop("own_controller", None)


def run(program, *arguments, run_name="__main__"):
    """Run a program as a script, and return its variables."""
    code = (HERE / "programs" / f"{program}.txt").read_text(encoding="utf-8")
    for library in EXTRAS:
        if re.search(rf"(?m)^(from|import) {library}\b", code):
            pytest.importorskip(library)
    for pattern, shorter in SHORTER.items():
        code = re.sub(pattern, shorter, code)
    script = Path("own_controller.py" if program == "own_controller" else "program.py")  # that one imports itself
    script.write_text(code, encoding="utf-8")
    # Some pages take these two imports for granted.
    imported = {"gym": gym, "building_env": building_env}
    with patch.object(sys, "argv", [str(script), *arguments]):
        return runpy.run_path(str(script), imported, run_name)


def test_the_readme():
    names = run("readme")
    assert names["cost"] == pytest.approx(names["best"].cost, rel=0.02)


def test_the_baselines_page():
    names = run("baselines")
    assert names["action"] in names["env"].action_space
    assert names["best"].cost > 0


def test_the_buildings_page():
    assert run("buildings")["env"].action_space.shape == (3,)


def test_the_calendar_page():
    assert run("calendar")["info"]["day_of_year"] == 15


def test_the_energyplus_page():
    pytest.importorskip("pyenergyplus")
    with run("energyplus")["env"] as env:
        assert env.unwrapped.task.simulator == "energyplus"


def test_the_leaderboard_page():
    assert run("leaderboard")["result"].regret > 0


def test_the_model_page():
    names = run("model")
    assert names["expected"] == pytest.approx(names["info"]["temperature"], abs=1e-3)
    assert building_env.make_task("Settled-v0").generator.occupancy.memory_hours == 4


def test_the_tasks_page():
    run("tasks")
    assert Path("days.csv").is_file()
    assert Path("days.png").is_file()


@pytest.mark.long
def test_the_training_page():
    run("training")
    assert Path("mine.onnx").is_file()
    assert Path("rooms.onnx").is_file()


def test_the_weather_page():
    assert run("weather")["weather"].temperature[:3] == pytest.approx([0, 0.25, 0.5])


@pytest.mark.long
def test_the_wrappers_page():
    assert run("wrappers")["dataset"].total_episodes == 1
    assert Path("logs/run-001/episodes.csv").is_file()


@pytest.mark.long
def test_the_tutorial_on_an_agent():
    run("tutorial_agent")
    assert Path("policy.onnx").is_file()
    assert Path("day.png").is_file()


def test_the_tutorial_on_a_building():
    assert len(run("tutorial_building")["log"]) == 8 * 96
    assert Path("restaurant.idf").is_file()


@pytest.mark.long
def test_the_tutorial_on_an_mpc():
    names = run("tutorial_mpc")
    policy = run("my_mpc")["MPC"](names["env"], horizon=4)
    observation = names["observation"]
    for _ in range(2):  # the second step uses the walls' state from the first
        observation, reward, *_ = names["env"].step(policy.predict(observation))
        assert reward <= 0


@pytest.mark.long
def test_the_example_of_ppo_in_one_file():
    run("cleanrl_ppo", "--total-steps", "1", "--num-envs", "2", "--num-steps", "250", "--episodes", "1")
    assert read_entry("runs/cleanrl-ppo/entry.json").method == "cleanrl-ppo"


@pytest.mark.long
def test_the_example_of_an_mpc_in_cvxpy():
    names = run("cvxpy_mpc")
    assert names["mine"].cost == pytest.approx(names["built_in"].cost, rel=0.02)


@pytest.mark.long
def test_the_example_of_fitting_and_control():
    assert all(cost > 0 for cost in run("fit_and_control")["costs"].values())


def test_the_example_of_a_regulator():
    names = run("lqr")
    assert names["evaluate"](names["LQR"]("SixRoom-v0"), episodes=1, split="train").regret < 1


def test_the_example_of_a_controller():
    assert run("own_controller")["evaluate"]("own_controller:HeatingCurve", episodes=1, split="train").regret < 2


def test_the_example_for_rllib(monkeypatch):
    """Only `make_env` uses this package, so Ray is replaced by a stand-in and no cluster starts."""
    code = (HERE / "programs" / "rllib_multi_agent.txt").read_text(encoding="utf-8")
    ray = MagicMock(ParallelPettingZooEnv=lambda env: env)
    for module in re.findall(r"(?m)^(?:from|import) (ray\S*)", code):
        monkeypatch.setitem(sys.modules, module, ray)
    env = run("rllib_multi_agent", run_name="example")["make_env"]({"task": "SixRoom-v0"})
    assert len(env.reset(seed=0)[0]) == 6
