import copy
import pickle
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import data_equivalence
from pettingzoo import test as suite
from support import random_building

from building_env import TASK_IDS, aec_env, parallel_env

ZEROS = {f"room_{number}": np.zeros(1, np.float32) for number in range(1, 7)}


@pytest.mark.parametrize(
    ("task", "options"),
    [(task, {"rooms": 8} if task == "Tower-v0" else {}) for task in TASK_IDS]
    + [("SixRoom-v0", {"building": random_building(5)})],
)
def test_pettingzoos_own_tests_pass_without_a_warning(task, options):
    parallel, aec = partial(parallel_env, task, **options), partial(aec_env, task, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "Unknown reset option 'options'")  # which the suite passes on purpose
        suite.api_test(aec(), num_cycles=250)
        suite.parallel_api_test(parallel(), num_cycles=250)
        suite.seed_test(aec, num_cycles=20)
        suite.parallel_seed_test(parallel, num_cycles=20)
        suite.state_test(aec(), parallel(), num_cycles=20)


@pytest.mark.parametrize("task", TASK_IDS)
def test_all_three_kinds_run_the_same_episode(task):
    single, team = gym.make(task), parallel_env(task, team_reward=True)
    parallel, aec = parallel_env(task), aec_env(task)
    for env in (single, parallel, team, aec):
        env.reset(seed=3)
    single.action_space.seed(0)
    for _ in range(5):
        action = single.action_space.sample()
        actions = dict(zip(parallel.agents, action.reshape(-1, len(parallel.agents)).T, strict=True))
        observation, reward, _, _, info = single.step(action)
        local, rewards, _, _, infos = parallel.step(actions)
        for agent in parallel.agents:
            aec.step(actions[agent])
        assert np.array_equal(parallel.state(), observation)
        assert np.array_equal(aec.state(), observation)
        assert sum(rewards.values()) == pytest.approx(reward, rel=1e-12)
        assert aec.rewards == rewards
        assert set(team.step(actions)[1].values()) == {reward}
        assert infos["room_2"] == {key: value[1] if np.ndim(value) else value for key, value in info.items()}
        assert all(local[agent] in parallel.observation_space("room_1") for agent in local)


def test_an_agent_sees_its_own_room_and_its_neighbours_only():
    env = parallel_env("SixRoom-v0")
    local, infos = env.reset(seed=0)
    names = [feature.name for feature in env.view.features]
    temperature = [infos[agent]["temperature"] for agent in env.agents]
    seen = 15 + 10 * local["room_4"][[names.index("temperature"), names.index("neighbour_temperature")]]
    assert seen == pytest.approx([temperature[3], (temperature[4] + temperature[5]) / 2], abs=1e-4)
    changed = env.state()
    changed[[name.endswith(("room_1", "room_2", "room_3")) for name in env.task.layout.names]] += 1
    assert np.array_equal(env.view.observe(changed[None])[0, 3], local["room_4"])


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="this PettingZoo has no registry")
def test_the_registry_makes_both_kinds():
    assert isinstance(pettingzoo.make("parallel", "SixRoom-v0"), pettingzoo.ParallelEnv)
    assert len(pettingzoo.make("aec", "Tower-v0", rooms=9).possible_agents) == 9


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({key: value for key, value in ZEROS.items() if key != "room_3"}, "action of room_3 is missing"),
        ({**ZEROS, "room7": [0]}, "Unknown agent 'room7'"),
        ({**ZEROS, "room_5": [np.nan]}, "room_5: .*NaN"),
        ({**ZEROS, "room_2": [0, 0]}, r"room_2: .*shape \(1,\)"),
        (dict.fromkeys(ZEROS, 0.0), r"room_1: .*shape \(1,\)"),
        (np.zeros(6), "Expected a dict"),
    ],
)
def test_a_bad_action_is_named_and_leaves_the_episode_as_it_was(actions, message):
    env = parallel_env("SixRoom-v0")
    env.reset(seed=0)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    with pytest.raises(ValueError, match=message):
        env.step(actions)
    expected = env.step(ZEROS)
    assert all(data_equivalence(each.step(ZEROS), expected, exact=True) for each in copies)


def test_an_aec_agent_may_try_again_after_a_bad_action():
    env = aec_env("SixRoom-v0")
    with pytest.raises(ValueError, match="reset"):
        env.step([0])
    env.reset(seed=0)
    env.step([0])
    with pytest.raises(ValueError, match=r"room_2: .*NaN"):
        env.step([np.nan])
    assert pickle.loads(pickle.dumps(env)).agent_selection == "room_2"


def test_an_unknown_task_is_named():
    with pytest.raises(ValueError, match="Did you mean 'SixRoom-v0'"):
        parallel_env("sixroom")
