"""The shipped entries are complete and true."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from building_env import TASK_IDS, make_task
from building_env.baselines import POLICY_NAMES
from building_env.baselines.loading import shipped_seeds
from building_env.leaderboard import read_entry, verify
from building_env.leaderboard.records.entry import SHIPPED
from building_env.leaderboard.records.verification import run_again
from building_env.leaderboard.report.ranking import read_board
from building_env.leaderboard.report.shipped import baselines_of
from building_env.leaderboard.scoring.protocol import TEST_EPISODES, make_benchmark, optimal_cost, shipped_optima
from building_env.leaderboard.scoring.results import summarise
from building_env.leaderboard.scoring.statistics import paired_comparison

REBUILD = "Run: building-env leaderboard --rebuild"
ENTRIES = sorted(file for file in SHIPPED.rglob("*.json") if not file.with_suffix(".onnx").exists())


def test_every_task_is_ranked():
    assert set(TEST_EPISODES) == set(TASK_IDS)


@pytest.mark.parametrize("task_id", TASK_IDS)
def test_every_baseline_that_fits_has_an_entry(task_id):
    baselines = baselines_of(make_task(task_id))
    learned = {name for name in POLICY_NAMES if shipped_seeds(name, task_id)}
    controllers = {"thermostat", "pi", "cmpc", "dmpc", "decentralized"}
    assert {each.name for each in baselines} >= {"random", *controllers, *learned}
    for each in baselines:
        assert each.path(SHIPPED, task_id).exists(), f"{each.entry_name} has no entry. {REBUILD}"
        policy = read_entry(each.path(SHIPPED, task_id)).policy
        assert (policy.source, policy.arguments) == (each.name, each.settings)


def test_every_entry_is_ranked():
    assert read_board().unranked == [], REBUILD


@pytest.mark.parametrize("file", ENTRIES, ids=lambda file: f"{file.parent.name}/{file.stem}")
@pytest.mark.long
def test_entry_holds_on_its_first_episodes(file):
    entry = read_entry(file)
    assert entry.task == file.relative_to(SHIPPED).parts[0]
    assert run_again(entry, file.parent, 1 if make_task(entry.task).clock.days > 1 else 2).differences == [], REBUILD


@pytest.mark.long
@pytest.mark.exhaustive
@pytest.mark.parametrize("file", ENTRIES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_entry_verifies_in_full(file):
    assert verify(file).differences == [], REBUILD


@pytest.mark.parametrize("task_id", TASK_IDS)
@pytest.mark.long
def test_the_shipped_optima_are_those_of_the_task(task_id):
    benchmark = make_benchmark(task_id, {})
    last = len(shipped_optima()[task_id]["optima"]) - 1
    assert last + 1 >= TEST_EPISODES[task_id], "Run: python scripts/solve_optima.py"
    assert benchmark.matches(shipped_optima()[task_id]["fingerprint"])
    assert benchmark.known_optimum(last).optimum == pytest.approx(optimal_cost(benchmark.task, last).optimum, rel=2e-6)


def shipped(task_id):
    return {row.name: row for row in read_board(task_ids=[task_id]).sections[0].rows}


def test_on_the_papers_plant_the_mpcs_and_the_learned_policies_near_the_optimum():
    rows = shipped("SixRoom-v0")
    assert all(0 < rows[name].figures["regret"] < 0.005 for name in ("cmpc", "dmpc"))
    learned = [summarise(run)["regret"] for name in ("ppo", "sac", "ippo") for run in rows[name].runs]
    assert len(learned) == 5 and min(learned) < 0.03 and max(learned) < 0.1
    day = {name: row.figures["cost"] for name, row in shipped("SixRoomPaper-v0").items()}
    assert max(day["ppo"], day["sac"], day["ippo"]) < min(day["paper-cmpc"], day["paper-dmpc"])


def test_under_uncertainty_a_learned_policy_beats_the_mpcs_that_learn_nothing():
    rows = shipped("SixRoomUncertain-v0")
    assert all(paired_comparison(rows["hybrid"].runs, rows[name].runs[0])[0] == "better" for name in ("cmpc", "dmpc"))


def test_knowing_the_home_is_worth_much_and_adaptive_wins_most_of_it_back():
    section = read_board(task_ids=["Homes-v0"]).sections[0]
    regret = {row.name: row.figures["regret"] for row in section.rows}
    assert "informed" not in regret and "informed" in section.caption
    gap = regret["cmpc"] - section.informed.figures["regret"]
    assert gap > 0.15 and regret["cmpc"] - regret["adaptive"] > gap / 2
    assert all(len(row.runs) == 3 for row in section.rows if row.name in ("ppo", "recurrent"))


def test_under_a_power_limit_messages_pay_and_reach_the_centralized_cost():
    cost = {name: row.figures["cost"] for name, row in shipped("SixRoomGrid-v0").items()}
    assert cost["dmpc"] == pytest.approx(cost["cmpc"], rel=0.01)
    assert 1.15 * cost["dmpc"] < cost["decentralized"] < cost["pi"]


@pytest.mark.parametrize("task_id", ["SixRoomUncertain-v0", "SixRoomHouse-v0"])
def test_under_uncertainty_the_mpcs_beat_the_thermostat_and_leave_room(task_id):
    rows = shipped(task_id)
    cmpc, dmpc, thermostat = (rows[name].figures["cost"] for name in ("cmpc", "dmpc", "thermostat"))
    assert 1.05 * rows["cmpc"].figures["optimum"] < cmpc < 0.9 * thermostat
    assert dmpc == pytest.approx(cmpc, rel=0.02)
    assert all(each.cost > each.optimum for row in rows.values() for run in row.runs for each in run)
    envs = gym.make_vec(task_id, TEST_EPISODES[task_id], split="test")
    envs.reset(seed=0)
    off = np.zeros(envs.action_space.shape, np.float32)
    reward = sum(envs.step(off)[1].mean() for _ in range(envs.task.clock.steps))
    assert -reward / envs.task.cost.reward_scale > 2 * thermostat


@pytest.mark.long
@pytest.mark.skipif(platform.machine() != "x86_64", reason="It names an older x86 processor.")
@pytest.mark.parametrize("name", ["cmpc", "dmpc", "adaptive"])
def test_an_entry_verifies_with_another_processors_linear_algebra(name):
    file = Path(__file__).parents[2] / "leaderboard" / "entries" / "SixRoomUncertain-v0" / f"{name}.json"
    code = "import sys; from building_env.leaderboard import verify; print(verify(sys.argv[1], 12).differences)"
    older = os.environ | {"OPENBLAS_CORETYPE": "Sandybridge"}
    assert subprocess.check_output([sys.executable, "-c", code, file], env=older, text=True).strip() == "[]"
