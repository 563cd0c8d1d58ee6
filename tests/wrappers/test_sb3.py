"""The Stable-Baselines3 adapters, against that library's own DummyVecEnv and against the PettingZoo environment."""

import gymnasium as gym
import numpy as np
import pytest

import building_env
from building_env.tasks.catalogue import task_of

pytest.importorskip("stable_baselines3")
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize

from building_env.baselines import load_policy
from building_env.wrappers import make_sb3_multi_agent_env, make_sb3_vec_env

CASES = [("SixRoom-v0", {}), ("SixRoomUncertain-v0", {"split": "test"}), ("SixRoomPaper-v0", {})]


@pytest.mark.parametrize(("task", "options"), CASES)
def test_it_equals_dummy_vec_env_across_an_episode_end(task, options):
    ours, theirs = make_sb3_vec_env(task, 3, seed=5, **options), make_vec_env(task, 3, seed=5, env_kwargs=options)
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    rng, ends = np.random.default_rng(0), 0
    for _ in range(245):
        actions = rng.uniform(-1, 1, (3, *ours.action_space.shape)).astype(np.float32)
        (*got, infos), (*expected, their_infos) = ours.step(actions), theirs.step(actions)
        for one, other in zip(got, expected, strict=True):
            np.testing.assert_array_equal(one, other, strict=True)
        for row in np.flatnonzero(got[2]):
            info, their_info, ends = infos[row], their_infos[row], ends + 1
            np.testing.assert_array_equal(info["terminal_observation"], their_info["terminal_observation"])
            assert info["TimeLimit.truncated"] is True
            assert info["episode"] == pytest.approx({name: their_info["episode"][name] for name in "rl"})
    assert ends == 3


@pytest.mark.parametrize("team_reward", [False, True])
@pytest.mark.parametrize(("task", "options"), [*CASES, ("Tower-v0", {"rooms": 9})])
def test_each_row_is_a_room_of_the_parallel_environment(task, options, team_reward):
    ours = make_sb3_multi_agent_env(task, 2, seed=5, team_reward=team_reward, **options)
    second = building_env.parallel_env(task, team_reward=team_reward, **options)
    agents, rng = second.possible_agents, np.random.default_rng(0)
    rows = slice(len(agents), None)
    assert ours.num_envs == 2 * len(agents)
    np.testing.assert_array_equal(ours.reset()[rows], list(second.reset(seed=6)[0].values()))
    while second.agents:
        actions = rng.uniform(-1, 1, (ours.num_envs, *ours.action_space.shape)).astype(np.float32)
        observation, reward, done, infos = ours.step(actions)
        seen, rewards, _, truncated, _ = second.step(dict(zip(agents, actions[rows], strict=True)))
        shown = [info["terminal_observation"] for info in infos[rows]] if done.all() else observation[rows]
        np.testing.assert_array_equal(shown, list(seen.values()))
        np.testing.assert_allclose(reward[rows], list(rewards.values()), rtol=1e-6)
        assert done[rows].tolist() == list(truncated.values())
    np.testing.assert_array_equal(observation[rows], list(second.reset()[0].values()))


def test_evaluate_policy_gets_true_returns_through_a_normaliser():
    policy = load_policy("pi", "SixRoom-v0")
    ours = VecNormalize(make_sb3_vec_env("SixRoom-v0", 2, seed=1), norm_obs=False)
    assert task_of(ours).id == "SixRoom-v0"
    expected = evaluate_policy(policy, make_vec_env("SixRoom-v0", 2, seed=1), 2)
    assert evaluate_policy(policy, ours, 2) == pytest.approx(expected)


def test_it_renders_the_first_building():
    ours, single = make_sb3_vec_env("SixRoom-v0", 2, 3, render_mode="ansi"), gym.make("SixRoom-v0", render_mode="ansi")
    ours.reset(), single.reset(seed=3)
    assert ours.render() == single.render()


@pytest.mark.parametrize("make", [make_sb3_vec_env, make_sb3_multi_agent_env])
def test_bad_use_is_named(make):
    for arguments, cause in [({"num_envs": 0}, "num_envs"), ({"seed": -1}, "seed"), ({"contrl": "power"}, "control")]:
        with pytest.raises(ValueError, match=cause):
            make("SixRoom-v0", **arguments)
    env = make("SixRoom-v0", 2)
    good = np.zeros((env.num_envs, *env.action_space.shape), np.float32)
    with pytest.raises(ValueError, match="reset"):
        env.step(good)
    env.reset()
    for action, cause in [(good[1:], "shape"), (good * np.nan, "NaN")]:
        with pytest.raises(ValueError, match=cause):
            env.step(action)


def test_plain_ppo_learns_on_the_multi_agent_adapter():
    model = PPO("MlpPolicy", make_sb3_multi_agent_env("SixRoom-v0", 16), 2e-3, 16, 512, 4, gamma=0.9, seed=0)

    def cost():
        return -evaluate_policy(model, make_sb3_multi_agent_env("SixRoom-v0", 1, seed=99), 6)[0]

    before = cost()
    model.learn(30_000)
    assert cost() < before / 3
