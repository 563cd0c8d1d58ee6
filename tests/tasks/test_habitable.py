"""On the current tasks with prices, the best policies keep rooms that people could live in, and scores can rank."""

import gymnasium as gym
import numpy as np
import pytest

from building_env import make_task
from building_env.leaderboard import rollout
from building_env.leaderboard.report.ranking import read_board
from building_env.leaderboard.scoring.habitability import habitability

BEST_MPC = {"SixRoomHouse-v1": "dmpc", "SixRoomGrid-v1": "dmpc", "Office-v1": "dmpc", "Homes-v1": "adaptive"}
TASKS = list(BEST_MPC)
LEADERS = ["optimum", "mpc", "recurrent"]


def harshest_seeds(task_id):
    """The ranked episodes with the coldest day, the hottest day, and the widest range of prices."""
    task = make_task(task_id)
    count = task.test_episodes
    envs = gym.make_vec(task_id, count, split="test")
    envs.reset(seed=0)
    outdoor = np.array([envs.batch.signal("outdoor", each) for each in range(count)])
    days = outdoor.reshape(count, task.clock.days, -1).mean(axis=2)
    spread = [np.ptp(envs.batch.signal("price", each)) for each in range(count)]
    return sorted({int(days.min(axis=1).argmin()), int(days.max(axis=1).argmax()), int(np.argmax(spread))})


def mean_costs(runs):
    """Each episode's cost, averaged over the training seeds."""
    return np.mean([[episode.cost for episode in run] for run in runs], axis=0)


@pytest.mark.long
@pytest.mark.parametrize("policy", LEADERS)
@pytest.mark.parametrize("task_id", TASKS)
def test_the_best_policies_keep_rooms_habitable_in_the_harshest_episodes(task_id, policy):
    name = BEST_MPC[task_id] if policy == "mpc" else policy
    runs = [rollout(name, task_id, seed) for seed in harshest_seeds(task_id)]
    assert habitability(runs).share >= 0.998


def test_it_is_the_band_for_empty_rooms_and_the_heat_pump_that_keep_the_optimum_from_extremes():
    hot_days = {"weather": "tucson", "start": "07-10", "days": 3, "price": [0.05] * 8 + [0.5] * 16}
    before = {"empty_band": False, "heat_pump": {"heating_cop": 3.6, "cooling_cop": 3.4, "cop_slope": 0.07}}
    now = habitability([rollout("optimum", "Office-v1", **hot_days)])
    without = habitability([rollout("optimum", "Office-v1", **hot_days, **before)])
    assert without.coldest < 13 and without.share < 0.95
    assert now.coldest > 15


@pytest.mark.parametrize("task_id", TASKS)
def test_the_test_episodes_can_rank_the_best_mpc_against_the_best_learned_policy(task_id):
    section = read_board(task_ids=[task_id]).sections[0]
    rows = {row.name: row for row in section.rows}
    optimum = np.array([episode.optimum for episode in rows[section.best_mpc].runs[0]])
    cost = {name: mean_costs(row.runs) for name, row in rows.items()}

    excess = cost[section.best_mpc] - optimum
    assert excess.min() > 0 and excess.max() < 0.1 * excess.sum()
    if "dmpc" in cost:
        assert cost["dmpc"].sum() == pytest.approx(cost["cmpc"].sum(), rel=0.01)

    # The standard error of a ratio of sums, by the delta method
    gap = cost["recurrent"] - cost[section.best_mpc]
    residual = gap - gap.sum() / optimum.sum() * optimum
    assert 1.96 * residual.std(ddof=1) / np.sqrt(len(gap)) / optimum.mean() < 0.01
