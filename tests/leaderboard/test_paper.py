"""Table III from closed-loop runs, and the command that prints it."""

import json
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from building_env.baselines import CentralizedMPC, DistributedMPC, load_policy
from building_env.cli import app
from building_env.envs.single import BuildingEnv
from building_env.leaderboard.paper.day import overshoot_percent, run_day, task_for
from building_env.tasks import paper_day

OWN_POLICIES = """
import numpy as np

class Fixed:
    def __init__(self, size):
        self.size = size

    def predict(self, observation, **_):
        return np.full(self.size, 0.5), None

def six(env):
    return Fixed(6)

def eighteen(env):
    return Fixed(18)

def five(env):
    return Fixed(5)
"""


def command(*arguments):
    return CliRunner().invoke(app, ["paper", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return json.loads(command("--json", "--policy", "pi", "--out", tmp_path_factory.mktemp("paper") / "new"))


@pytest.fixture
def own_policies(tmp_path, monkeypatch):
    (tmp_path / "paper_policies.py").write_text(OWN_POLICIES)
    monkeypatch.syspath_prepend(tmp_path)


def test_the_distributed_row_and_both_areas_are_near_the_published_ones(report):
    centralized, distributed = (row["measured"] for row in report["rows"][:2])
    assert [distributed[key] for key in ("t1_peak", "t2_peak")] == pytest.approx([20.33, 17.28], rel=0.01)
    overshoots = [distributed[f"{signal}_overshoot_percent"] for signal in ("t1", "t2", "control")]
    assert overshoots == pytest.approx([11.65, 15.70, 31.90], abs=2)
    assert [centralized["control_area"], distributed["control_area"]] == pytest.approx([7413.8, 5529.1], rel=0.01)
    assert report["area_saving_percent"]["measured"] == pytest.approx(25.42, abs=0.5)
    assert [row["failed_solves"] for row in report["rows"]] == [0] * 5


def test_the_saving_disappears_with_the_same_inputs_and_is_none_in_heat(report):
    assert abs(report["area_saving_percent"]["same_inputs"]) < 0.5
    assert -2 < report["heat_saving_percent"] < 0
    assert report["rows"][2]["cost"] == pytest.approx(report["fixed_airflow_optimum"], rel=1e-3)


def test_the_three_level_scheme_lies_between_the_clipped_law_and_the_optimum(report):
    law, scheme = report["rows"][1], report["rows"][3]
    assert scheme["name"] == "paper-dmpc, three-level"
    assert report["fixed_airflow_optimum"] < scheme["cost"] < 0.9 * law["cost"]


def test_a_row_is_what_a_plain_loop_measures(report):
    env = BuildingEnv("SixRoomPaper-v0")
    policy, (observation, _), infos, total = load_policy("paper-dmpc", env), env.reset(seed=7), [], 0.0
    for _ in range(240):
        observation, reward, *_, info = env.step(policy.predict(observation)[0])
        infos.append(info)
        total -= 60 * reward
    row, second = report["rows"][1], [info["temperature"][1] for info in infos]
    assert row["cost"] == pytest.approx(total)
    assert row["heat_kwh"] - row["cooling_kwh"] == pytest.approx(sum(info["heat_kwh"].sum() for info in infos))
    assert row["measured"]["control_area"] == pytest.approx(sum(info["supply_temperature"][4] for info in infos))
    assert row["measured"]["t2_overshoot_percent"] == pytest.approx(100 * (max(second) / second[-1] - 1))
    assert row["difference"]["t2_peak"] == pytest.approx(max(second) - 17.28)


def test_overshoot_is_undefined_unless_the_final_value_is_positive():
    assert overshoot_percent(np.array([10.0, 25, 20])) == 25
    assert overshoot_percent(np.array([10.0, 0])) is None


def test_the_figures_are_written(report):
    assert len(report["figures"]) == len(set(report["figures"])) == 7
    assert all(imread(file).std() > 0.03 for file in report["figures"])


def test_no_controller_or_metric_loads_the_published_figures():
    code = "import sys, building_env.leaderboard.paper.day; sys.exit(any('published' in name for name in sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_day_lies_within_the_papers_ranges():
    trace = run_day("thermostat").trace
    assert trace["outdoor_temperature"].min() >= -6 and trace["outdoor_temperature"].max() <= 4
    rows = np.array(paper_day.SETPOINTS.rows)
    assert rows.min() >= 5 and rows.max() <= 25
    assert (rows[:, [0, 3, 4]].min(axis=1) > rows[:, 1:3].max(axis=1)).all()


def test_the_papers_controllers_are_the_general_ones_and_refuse_what_they_do_not_fit():
    assert type(load_policy("paper-cmpc", "SixRoomPaper-v0")) is CentralizedMPC
    assert type(load_policy("paper-dmpc", "SixRoom-v0")) is DistributedMPC
    assert run_day("paper-dmpc", "SixRoom-v0").cost < run_day("thermostat", "SixRoom-v0").cost
    for name, task in (("paper-cmpc", "SixRoom-v0"), ("paper-dmpc", "SixRoomHouse-v0")):
        with pytest.raises(ValueError, match="needs"):
            load_policy(name, task)


def test_a_policy_runs_in_the_control_mode_that_it_fits(own_policies):
    assert task_for("paper_policies:eighteen").control == "full"
    assert task_for("paper_policies:six").control == "temperature"
    assert run_day("paper_policies:six", task_for("paper_policies:six")).columns.control_area == pytest.approx(30 * 240)
    with pytest.raises(ValueError, match="fits no control mode"):
        task_for("paper_policies:five")


def test_the_table_shows_published_measured_and_added_rows(own_policies, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown = command("--no-figures", "--policy", "paper_policies:six", "--control", "power")
    for text in ("7413.8", "3120", "difference", "same inputs", "paper_policies:six", "–", "not comparable"):
        assert text in shown
    assert not (tmp_path / "paper-figures").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--policy", "dmcp"), "Did you mean 'dmpc'"),
        (("--policy", "missing.onnx"), "no such file"),
        (("--policy", "pi", "--control", "ful"), "Did you mean 'full'"),
        (("--control", "full"), "--policy"),
    ],
)
def test_bad_input_names_its_cause_before_anything_is_written(arguments, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        command("--out", tmp_path / "figures", *arguments)
    assert not (tmp_path / "figures").exists()
