"""TorchRL and SuperSuit on the environments."""

import gymnasium as gym
import numpy as np
import pytest

from building_env import TASK_IDS, aec_env, parallel_env
from building_env.wrappers import DiscomfortCost, VectorReward

pytestmark = pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL")


@pytest.mark.parametrize("make", [gym.make, gym.make_vec, parallel_env, aec_env])
def test_an_unknown_option_is_both_kinds_of_error(make):
    with pytest.raises(ValueError, match=r"Did you mean 'days'.*unexpected keyword argument 'dais'") as caught:
        make("SixRoom-v0", dais=1)
    assert isinstance(caught.value, TypeError)


@pytest.mark.parametrize("task", TASK_IDS)
def test_an_agents_info_has_the_same_keys_after_a_reset_and_a_step(task):
    env = parallel_env(task)
    start = env.reset(seed=0)[1]["room_2"]
    step = env.step({agent: env.action_space(agent).sample() for agent in env.agents})[4]["room_2"]
    assert start.keys() == step.keys() and start["heat_kwh"] == 0
    for name in start.keys() & {"setpoint", "outdoor_temperature", "price", "carbon_intensity", "occupied"}:
        assert start[name] == pytest.approx(step[name]), name


@pytest.mark.parametrize("task", ["SixRoom-v0", "SixRoomPaper-v0", "SixRoomHouse-v0"])
def test_torchrl_accepts_both_kinds(task):
    torchrl = pytest.importorskip("torchrl.envs")
    short = {"days": 1, "step_minutes": 60}
    single, rooms = torchrl.GymEnv(task, **short), torchrl.PettingZooWrapper(parallel_env(task, **short))
    for env in (single, rooms):
        torchrl.check_env_specs(env)
        run = env.rollout(30)
        assert len(run) == 24 and run["next", "truncated"][-1] and not run["next", "terminated"].any()


def test_torchrl_accepts_turns_costs_and_vector_rewards():
    torchrl = pytest.importorskip("torchrl.envs")
    torchrl.check_env_specs(torchrl.PettingZooWrapper(aec_env(), use_mask=True))
    torchrl.check_env_specs(torchrl.PettingZooWrapper(DiscomfortCost(parallel_env()), return_state=True))
    assert torchrl.GymWrapper(VectorReward(gym.make("SixRoom-v0"))).rollout(3)["next", "reward"].shape == (3, 2)


SUPERSUIT = {
    **dict.fromkeys(("agent_indicator_v0", "clip_actions_v0", "clip_reward_v0"), ()),
    **dict.fromkeys(("flatten_v0", "normalize_obs_v0", "pad_action_space_v0", "pad_observations_v0"), ()),
    **dict.fromkeys(("delay_observations_v0", "frame_skip_v0", "frame_stack_v1", "max_observation_v0"), (2,)),
    **{"dtype_v0": (np.float64,), "sticky_actions_v0": (0.5,), "scale_actions_v0": (0.5,)},
}


@pytest.mark.parametrize("name", SUPERSUIT)
def test_supersuits_wrappers_play_an_episode(name):
    wrap = getattr(pytest.importorskip("supersuit"), name)
    env, steps = wrap(parallel_env(days=1, step_minutes=60), *SUPERSUIT[name]), 0
    env.reset()
    while env.agents:
        seen, steps = env.step({agent: env.action_space(agent).sample() for agent in env.agents})[0], steps + 1
        assert seen["room_1"].shape == env.observation_space("room_1").shape
    assert steps == (12 if name == "frame_skip_v0" else 24)


def test_supersuits_copies_meet_different_episodes():
    supersuit = pytest.importorskip("supersuit")
    seen = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(parallel_env()), 2).reset()[0]
    assert (seen[:6] != seen[6:]).any()
