import copy
import multiprocessing
import pickle
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers

from building_env import TASK_IDS


def assert_same(native, synchronous):
    if isinstance(native, dict):
        assert native.keys() == synchronous.keys()
        native, synchronous = ([each[key] for key in native] for each in (native, synchronous))
    if isinstance(native, list | tuple) or getattr(native, "dtype", None) == np.dtype(object):
        for one, other in zip(native, synchronous, strict=True):
            assert_same(one, other)
    elif native is None:
        assert synchronous is None
    else:
        assert native.dtype == synchronous.dtype
        assert np.array_equal(native, synchronous)


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("task", TASK_IDS)
def test_it_equals_sync_vector_env_bit_for_bit_across_resets(task, mode):
    options = {"rooms": 8} if task == "Tower-v0" else {}
    native = gym.make_vec(task, 3, autoreset_mode=mode, room_info=True, **options)
    plain = gym.make_vec(task, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **options)
    assert native.metadata["autoreset_mode"] is mode
    native.action_space.seed(0)
    assert_same(native.reset(seed=7), plain.reset(seed=7))
    ends = 0
    for step in range(native.task.clock.steps + 12):
        action = native.action_space.sample()
        result = native.step(action)
        assert_same(result, plain.step(action))
        ends += result[3].sum()
        # One environment falls out of step, so that the others end while it runs on.
        mask = np.array([False, True, False]) if step == 5 else result[3] & (mode is AutoresetMode.DISABLED)
        if mask.any():
            assert_same(native.reset(options={"reset_mask": mask}), plain.reset(options={"reset_mask": mask}))
    assert ends == 3


@pytest.mark.parametrize("task", ["SixRoom-v0", "SixRoomPaper-v0", "SixRoomUncertain-v0", "SixRoomHouse-v0"])
def test_the_vectorised_loops_give_the_bits_of_a_single_episode(task):
    envs, env = gym.make_vec(task, 300), gym.make(task)
    actions = np.random.default_rng(0).uniform(-1.1, 1.1, (20, *envs.action_space.shape)).astype(np.float32)
    envs.reset(seed=0)
    results = [envs.step(action) for action in actions]
    for index in (0, 17, 127, 128, 299):
        env.reset(seed=index)
        for action, (observations, rewards, *_) in zip(actions, results, strict=True):
            observation, reward, *_ = env.step(action[index])
            assert np.array_equal(observation, observations[index])
            assert reward == rewards[index]


def test_gymnasiums_vector_wrappers_work():
    envs = gym.make_vec("SixRoom-v0", 4)
    envs = wrappers.RecordEpisodeStatistics(wrappers.RescaleAction(envs, np.float32(0), np.float32(1)))
    envs = wrappers.DictInfoToList(wrappers.NormalizeReward(wrappers.NormalizeObservation(envs)))
    envs.reset(seed=0)
    for _ in range(240):
        *_, infos = envs.step(np.full((4, 6), 0.5, np.float32))
    env = gym.make("SixRoom-v0")
    env.reset(seed=3)
    assert infos[3]["episode"]["r"] == pytest.approx(sum(env.step(np.zeros(6))[1] for _ in range(240)))


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_worker_processes_give_the_same_episodes(context):
    native = gym.make_vec("SixRoom-v0", 2)
    native.reset(seed=0)
    expected = native.step(np.zeros((2, 6)))[0]
    workers = gym.make_vec("building_env:SixRoom-v0", 2, "async", vector_kwargs={"context": context})
    workers.reset(seed=0)
    assert np.array_equal(workers.step(np.zeros((2, 6)))[0], expected)
    workers.close()


def test_bad_input_changes_no_environment():
    envs = gym.make_vec("SixRoom-v0", 3, autoreset_mode="Disabled")
    with pytest.raises(ValueError, match="reset"):
        envs.step(np.zeros((3, 6)))
    envs.reset(seed=[1, 2, 3])
    copies, action = [copy.deepcopy(envs), pickle.loads(pickle.dumps(envs))], np.zeros((3, 6))
    with pytest.raises(ValueError, match="entry 4 of environment 2"):
        envs.step(np.where(np.arange(18).reshape(3, 6) == 16, np.nan, 0))
    with pytest.raises(ValueError, match=r"shape \(3, 6\)"):
        envs.step(action.T)
    for seed in ([1, 2], [1, 2, -3], 0.5):
        with pytest.raises(ValueError, match="seed"):
            envs.reset(seed=seed)
    expected = envs.step(action)
    assert all(data_equivalence(each.step(action), expected, exact=True) for each in copies)
    for _ in range(239):
        envs.step(action)
    with pytest.raises(ValueError, match="episode has ended"):
        envs.step(action)


def stepped(task, threads, count=700):
    envs, rng = (
        gym.make_vec(task, count, threads=threads, room_info=True, days=1, step_minutes=60),
        np.random.default_rng(0),
    )
    results = [envs.reset(seed=0)]
    for step in range(30):
        if step == 3:  # so that blocks hold episodes at different steps
            results.append(envs.reset(options={"reset_mask": np.arange(count) % 97 < 40}))
        results.append(envs.step(rng.uniform(-1, 1, envs.action_space.shape)))
    return envs, results


@pytest.mark.parametrize("task", ["SixRoom-v0", "SixRoomGrid-v0"])
@pytest.mark.parametrize("threads", [2, 3])
def test_threads_change_no_bit(task, threads):
    assert data_equivalence(stepped(task, threads)[1], stepped(task, 1)[1], exact=True)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_are_off_by_default_and_survive_a_fork_and_a_copy():
    assert gym.make_vec("SixRoom-v0", 700).batch.threads == 1
    envs, _ = stepped("SixRoom-v0", 2)
    action, context = envs.action_space.sample(), multiprocessing.get_context("fork")
    twin, (mine, theirs) = pickle.loads(pickle.dumps(envs)), context.Pipe()
    child = context.Process(target=lambda: theirs.send((envs.step(action), threading.active_count())))
    child.start()
    assert mine.poll(60)
    in_child, threads = mine.recv()
    child.join()
    assert threads == 2
    with pytest.raises(ValueError, match="NaN"):
        envs.step(action * np.nan)
    assert data_equivalence([in_child, twin.step(action)], [envs.step(action)] * 2, exact=True)
