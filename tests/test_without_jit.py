"""With NUMBA_DISABLE_JIT=1 all compiled code runs as plain Python, without warnings and with the same results.

Run as a script, this file saves each case's results. The tests compare those with the compiled code's.
"""

import os
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import gymnasium as gym
import numba
import numpy as np
import pytest

import building_env
from building_env.baselines import CentralizedMPC, DistributedMPC
from building_env.engine.table_builder import BLOCK
from building_env.model.demand import ideal_loads
from building_env.model.network import Network
from building_env.weather.sources import as_weather

STEPS = 3
FULL = {"control": "full"}


def action_at(step, shape):
    """Zero at first, so that a power limit is divided by no request at all, and then partly out of bounds."""
    return min(step, 1.2) * np.sin(step + np.arange(np.prod(shape))).reshape(shape)


def run(env, steps=STEPS):
    """Every number that a single or a vector environment gives in a few steps."""
    observation, info = env.reset(seed=1)
    results = [observation, *info.values()]
    for step in range(steps):
        observation, reward, _, _, info = env.step(action_at(step, env.action_space.shape))
        results += [observation, reward, *info.values()]
    return results


def single(task, **options):
    env = gym.make(task, **options)
    results = run(env)
    with pytest.raises(ValueError, match="NaN"):
        env.step(np.full(env.action_space.shape, np.nan))
    return results


def vector(task, count, threads):
    return run(gym.make_vec(task, count, threads=threads, room_info=True), steps=2)


def restarting_vector():
    env = gym.make_vec("SixRoomHouse-v0", 2, days=1, step_minutes=60)
    return run(env, steps=env.task.clock.steps + 2)


def multi_agent(task):
    env = building_env.parallel_env(task)
    results = list(env.reset(seed=1)[0].values())
    for step in range(STEPS):
        actions = action_at(step, (len(env.agents), 1))
        observations, rewards, *_ = env.step(dict(zip(env.agents, actions, strict=True)))
        results += [*observations.values(), *rewards.values()]
    return results


def controlled(controller, task, options=None, **settings):
    env = gym.make(task, **(options or {}))
    policy = controller(env, horizon=4, **settings)
    observation, _ = env.reset(seed=1)
    actions = []
    for _ in range(2):  # a cold start and a warm one
        action, _ = policy.predict(observation)
        observation, *_ = env.step(action)
        actions.append(action)
    return actions


def demand():
    network = Network(building_env.read_building(Path(__file__).parents[1] / "examples/buildings/flat.toml"))
    return [ideal_loads(network, as_weather("chicago"), network.comfort_counts)]


CASES = {
    **{task: partial(single, task) for task in building_env.TASK_IDS},
    "full control": partial(single, "SixRoom-v0", control="full"),
    "tight power limit": partial(single, "SixRoom-v0", control="power", power_limit=0.5),
    "vector with noise on two threads": partial(vector, "SixRoomUncertain-v0", BLOCK + 1, threads=2),
    "vector with a power limit": partial(vector, "SixRoomGrid-v0", 3, threads=1),
    "vector that restarts": restarting_vector,
    "multi-agent": partial(multi_agent, "SixRoomUncertain-v0"),
    "cmpc by gradient": partial(controlled, CentralizedMPC, "SixRoom-v0", solver="gradient"),
    "cmpc by gradient with prices": partial(controlled, CentralizedMPC, "SixRoomHouse-v0", solver="gradient"),
    "cmpc by riccati": partial(controlled, CentralizedMPC, "SixRoomHouse-v0", solver="riccati"),
    "cmpc with a power limit": partial(controlled, CentralizedMPC, "SixRoomGrid-v0", solver="riccati"),
    "cmpc with airflow": partial(controlled, CentralizedMPC, "SixRoom-v0", FULL, lowest_airflow_share=0.2),
    "cmpc with switches": partial(controlled, CentralizedMPC, "SixRoom-v0", FULL, switches=True),
    "dmpc": partial(controlled, DistributedMPC, "SixRoom-v0"),
    "dmpc in closed form": partial(controlled, DistributedMPC, "SixRoom-v0", solver="closed_form"),
    "dmpc with lost messages": partial(controlled, DistributedMPC, "SixRoomHouse-v0", message_loss=0.3),
    "dmpc with a dead room": partial(controlled, DistributedMPC, "SixRoom-v0", dead_rooms=["room_2"]),
    "dmpc with a power limit": partial(controlled, DistributedMPC, "SixRoomGrid-v0"),
    "annual demand": demand,
}


def results_of(case):
    return np.concatenate([np.ravel(result) for result in CASES[case]()], dtype=np.float64)


def test_interpreted_code_gives_the_compiled_results(tmp_path):
    saved = tmp_path / "results.npz"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    process = subprocess.run(
        [sys.executable, __file__, saved], env=environment, capture_output=True, text=True, timeout=600
    )
    assert process.returncode == 0, process.stderr
    assert not process.stderr

    with np.load(saved) as interpreted:
        for case in CASES:
            np.testing.assert_allclose(interpreted[case], results_of(case), rtol=1e-5, atol=1e-5, err_msg=case)


if __name__ == "__main__":
    assert numba.config.DISABLE_JIT
    warnings.simplefilter("default")
    warnings.filterwarnings("ignore", ".*is out of date")  # Gymnasium says so of every task that has a later version
    np.savez(sys.argv[1], **{case: results_of(case) for case in CASES})
