"""Custom rewards, vector rewards and costs, in every kind of environment."""

import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode

from building_env import TASK_IDS, aec_env, parallel_env
from building_env.envs.trace import measure, stacked
from building_env.wrappers import CustomReward, DiscomfortCost, VectorReward

TASK, SHORT = "SixRoomUncertain-v0", {"days": 1, "step_minutes": 60}


def two_figures(values):
    return [-values["discomfort"].sum(), -values["electricity_kwh"].sum()]


def bought(values):
    return -values["electricity_kwh"].sum(axis=-1)


WRAPPERS = {
    "vector": VectorReward,
    "cost": DiscomfortCost,
    "own vector": partial(CustomReward, function=two_figures),
    "own number": partial(CustomReward, function=bought),
    "batched": partial(CustomReward, function=bought, batched=True),
}
every_wrapper = pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)


def episode(env, seed=0):
    env.reset(seed=seed)
    return [env.step(np.full(env.action_space.shape, 0.3)) for _ in range(env.unwrapped.task.clock.steps)]


@pytest.mark.parametrize("task", TASK_IDS)
def test_the_parts_add_up_to_the_tasks_own_figures(task):
    plain, parts, limited = (
        episode(wrap(gym.make(task, **SHORT))) for wrap in (gym.Wrapper, VectorReward, DiscomfortCost)
    )
    assert [step[1].sum() for step in parts] == pytest.approx([step[1] for step in plain], rel=1e-5)
    assert [step[1][1] for step in parts] == pytest.approx([step[1] for step in limited], rel=1e-5)
    figures = measure(gym.make(task, **SHORT).unwrapped.task, stacked([step[4] for step in plain]))
    assert sum(step[4]["cost"] for step in limited) == pytest.approx(figures["discomfort_kh"])
    assert figures["discomfort_kh"] > 0


@every_wrapper
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_batch_gives_what_each_building_gives_across_an_episodes_end(wrap, mode):
    envs = pickle.loads(pickle.dumps(wrap(gym.make_vec(TASK, 2, autoreset_mode=mode, **SHORT))))
    steps, alone = episode(envs), episode(wrap(gym.make(TASK, **SHORT)), seed=1)
    np.testing.assert_allclose([step[1][1] for step in steps], [step[1] for step in alone], rtol=1e-6)
    after = envs.step(np.ones((2, 6)))
    assert after[1].shape == steps[0][1].shape and after[1].any() == (mode is AutoresetMode.SAME_STEP)
    if wrap is DiscomfortCost:
        assert [step[4]["cost"][1] for step in steps] == pytest.approx([step[4]["cost"] for step in alone])
        assert after[4]["cost"].shape == (2,)


@every_wrapper
def test_the_rooms_shares_add_up_to_the_buildings(wrap):
    rooms, turns, alone = wrap(parallel_env(TASK, **SHORT)), wrap(aec_env(TASK, **SHORT)), wrap(gym.make(TASK, **SHORT))
    start, _ = rooms.reset(seed=0)[1], turns.reset(seed=0)
    for _, reward, _, _, info in episode(alone):
        _, shares, _, _, infos = rooms.step(dict.fromkeys(rooms.agents, (0.3,)))
        for _ in range(6):
            turns.step([0.3])
        np.testing.assert_equal(dict(turns.rewards), shares)
        np.testing.assert_allclose(np.sum(list(shares.values()), 0), reward, rtol=1e-5)
        assert sum(each.get("cost", 0) for each in infos.values()) == pytest.approx(info.get("cost", 0))
    assert start["room_1"].keys() == infos["room_1"].keys()


def test_a_team_shares_its_whole_vector():
    rooms = VectorReward(parallel_env(TASK, team_reward=True))
    rooms.reset(seed=0)
    reward = rooms.step(dict.fromkeys(rooms.agents, (0.3,)))[1]["room_2"]
    np.testing.assert_allclose(reward, episode(VectorReward(gym.make(TASK)))[0][1], rtol=1e-5)
    assert rooms.reward_space("room_2").contains(reward) and rooms.reward_dim == 2


def test_a_reward_keeps_to_its_shape():
    answers = iter([[1, 2], [1, 2, 3]])
    changing = CustomReward(gym.make(TASK), lambda values: next(answers))
    for env in (changing, CustomReward(gym.make(TASK), bought, Box(-1, 0, (2,)))):
        with pytest.raises(ValueError, match=r"must have shape \(2,\)"):
            episode(env)
        assert env.unwrapped.reward_dim == 2


def test_mo_gymnasiums_wrappers_work():
    mo = pytest.importorskip("mo_gymnasium")
    from mo_gymnasium.wrappers import LinearReward, MORecordEpisodeStatistics, vector

    def make():
        return VectorReward(mo.make(TASK, **SHORT))

    total = sum(step[1] for step in episode(gym.make(TASK, **SHORT)))
    last = episode(LinearReward(MORecordEpisodeStatistics(make()), np.ones(2)))[-1]
    assert last[4]["episode"]["r"].sum() == pytest.approx(total, rel=1e-5)
    for envs in (VectorReward(gym.make_vec(TASK, 2, **SHORT)), vector.MOSyncVectorEnv([make] * 2)):
        envs = vector.MORecordEpisodeStatistics(envs)
        envs.reset(seed=0)
        info = [envs.step(np.full((2, 6), 0.3)) for _ in range(24)][-1][4]
        np.testing.assert_allclose(info["episode"]["r"][0], last[4]["episode"]["r"], rtol=1e-5)
