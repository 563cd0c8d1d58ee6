"""What must hold for every controller, and how they rank."""

import copy
import gc
import pickle
import weakref

import gymnasium as gym
import numpy as np
import pytest
from support import random_building, rollout

from building_env import TASK_IDS, parallel_env
from building_env.baselines import load_policy, optimum

GENERAL = ("random", "thermostat", "pi", "cmpc", "dmpc", "decentralized")
every_controller = pytest.mark.parametrize("name", GENERAL)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@every_controller
@pytest.mark.parametrize("task", TASK_IDS)
def test_a_batch_acts_as_its_rows_do_and_a_restart_forgets(task, name):
    envs = gym.make_vec(task, 2, **({"rooms": 9} if task == "Tower-v0" else {}))
    together, alone = load_policy(name, envs), load_policy(name, envs)
    alone.predict(envs.reset(seed=9)[0][0])
    observations, _ = envs.reset(seed=0)
    for step in range(6):
        actions, state = together.predict(observations)
        assert state is None
        assert actions in envs.action_space
        assert alone.predict(observations[1], None, step == 0)[0] == pytest.approx(actions[1], abs=1e-5)
        observations, *_ = envs.step(actions)


@every_controller
def test_a_copy_made_mid_episode_acts_alike_and_no_environment_is_kept(name):
    maker, env = gym.make("SixRoomUncertain-v0"), gym.make("SixRoomUncertain-v0")
    policy, gone = load_policy(name, maker), weakref.ref(maker.unwrapped.batch)
    del maker
    gc.collect()
    assert gone() is None
    rollout(env, policy, steps=10)
    observation = env.step(np.zeros(6))[0]
    copies = [copy.deepcopy(policy), pickle.loads(pickle.dumps(policy))]
    expected = policy.predict(observation)[0]
    assert all(each.predict(observation)[0] == pytest.approx(expected, abs=2e-3) for each in copies)


@pytest.mark.parametrize("name", ["pi", "cmpc", "dmpc"])
def test_stable_baselines_evaluate_policy_gives_the_same_return(name):
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import DummyVecEnv

    envs = DummyVecEnv([lambda: gym.make("SixRoom-v0")] * 2)
    envs.seed(4)
    returns, _ = evaluate_policy(load_policy(name, envs), envs, 2, return_episode_rewards=True, warn=False)
    env = gym.make("SixRoom-v0")
    assert returns == pytest.approx([-rollout(env, load_policy(name, env), seed) / 60 for seed in (4, 5)], rel=1e-5)


def test_both_mpcs_come_within_half_a_percent_of_the_optimum_and_the_rest_follow():
    env = gym.make("SixRoom-v0", split="test")
    costs = {name: rollout(env, load_policy(name, env)) for name in GENERAL}
    best = optimum(env).cost
    assert best < costs["cmpc"] < 1.005 * best
    assert best < costs["dmpc"] < 1.005 * best
    assert costs["dmpc"] < costs["decentralized"] < costs["pi"] < costs["thermostat"] < costs["random"]


@pytest.mark.parametrize("seed", range(8))
def test_every_controller_and_the_optimum_work_on_a_random_building(seed):
    task, control = ("SixRoom-v0", "SixRoomUncertain-v0")[seed % 2], ("temperature", "power")[seed // 2 % 2]
    env = gym.make(task, building=random_building(seed), control=control)
    costs = {name: rollout(env, load_policy(name, env)) for name in GENERAL}
    best = optimum(env)
    assert rollout(env, best.actions) == pytest.approx(best.cost, rel=1e-4)
    assert best.cost < min(costs.values())
    assert costs["dmpc"] == pytest.approx(costs["cmpc"], rel=0.03)
    assert costs["cmpc"] < min(costs["thermostat"], costs["random"])


@pytest.mark.parametrize("reward", ["paper", "energy", "comfort"])
@pytest.mark.parametrize("control", ["temperature", "power"])
def test_the_optimum_replays_and_no_small_change_improves_it(control, reward):
    env = gym.make("SixRoom-v0", control=control, reward=reward)
    env.reset(seed=0)
    best = optimum(env)
    assert rollout(env, best.actions) == pytest.approx(best.cost, rel=1e-6)
    for change in np.random.default_rng(0).normal(0, 1e-3, (3, *best.actions.shape)):
        assert min(rollout(env, best.actions + change), rollout(env, best.actions - change)) > best.cost
    assert best.cost < rollout(env, load_policy("dmpc", env)) < 1.03 * best.cost


@pytest.mark.parametrize("task", ["SixRoomUncertain-v0", "SixRoomHouse-v0", "Tower-v0"])
def test_the_optimum_replays_on_every_task(task):
    env, agents = gym.make(task), parallel_env(task)
    agents.reset(seed=0)
    best = optimum(agents)
    assert rollout(env, best.actions) == pytest.approx(best.cost, rel=1e-6)


def test_the_optimums_two_solvers_agree(monkeypatch):
    import importlib

    env = gym.make("Tower-v0", rooms=13)
    env.reset(seed=0)
    by_factorising = optimum(env).cost
    monkeypatch.setattr(importlib.import_module("building_env.baselines.optimal.solve"), "_LARGE", 0)
    monkeypatch.setattr("building_env.model.discretisation._DENSE_UP_TO", 0)
    assert optimum(env).cost == pytest.approx(by_factorising, rel=1e-6)


def test_the_optimum_refuses_what_it_cannot_bound():
    with pytest.raises(ValueError, match="not convex"):
        optimum(gym.make("SixRoomPaper-v0"))
    with pytest.raises(ValueError, match="reset"):
        optimum(gym.make("SixRoom-v0"))
    with pytest.raises(ValueError, match="not a vector one"):
        optimum(gym.make_vec("SixRoom-v0", 2))


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("dmcp", {}, "Did you mean 'dmpc'"),
        ("cmpc", {"horizn": 5}, "Did you mean 'horizon'"),
        ("cmpc", {"horizon": 0}, "horizon must be a whole number"),
        ("dmpc", {"horizon": 1681}, "from 1 to 1,680"),
        ("dmpc", {"message_loss": 2}, "message_loss at most 1"),
        ("dmpc", {"dead_rooms": ["room_9"]}, "Unknown agent"),
        ("pi", {"gain": "high"}, "gain must be a finite number"),
    ],
)
def test_a_bad_name_or_setting_is_named(name, settings, message):
    with pytest.raises(ValueError, match=message):
        load_policy(name, gym.make("SixRoom-v0"), **settings)


@every_controller
def test_a_bad_observation_is_refused_and_spoils_nothing(name):
    env = gym.make("SixRoom-v0")
    policy, (observation, _) = load_policy(name, env), env.reset(seed=0)
    with pytest.raises(ValueError, match="NaN"):
        policy.predict(observation * np.nan)
    with pytest.raises(ValueError, match=r"shape \(41,\)"):
        policy.predict(observation[1:])
    assert np.array_equal(policy.predict(observation)[0], load_policy(name, env).predict(observation)[0])
