import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from building_env.baselines import load_policy
from building_env.wrappers import DiscreteActions, PhysicalObservations
from building_env.wrappers.correction import Correction


@pytest.mark.parametrize("correction", [0.0, -0.3, 7.0])
@pytest.mark.parametrize(
    ("task", "base"), [("SixRoomUncertain-v0", "dmpc"), ("SixRoomPaper-v0", "pi"), ("SixRoomGrid-v1", "dmpc")]
)
def test_it_equals_the_loop_written_by_hand(task, base, correction):
    plain = gym.make(task)
    wrapped = Correction(gym.make(task), load_policy(base, task), scale=0.25)
    for seed in (1, 2):  # the second episode must not remember the first
        policy = load_policy(base, task)
        observation, shown = plain.reset(seed=seed)[0], wrapped.reset(seed=seed)[0]
        for _ in range(20):
            proposed = policy.predict(observation)[0]
            np.testing.assert_array_equal(shown, np.r_[observation, proposed])
            policy.applied(taken := (proposed + 0.25 * min(correction, 1)).clip(-1, 1))
            observation, reward, *_ = plain.step(taken)
            shown, wrapped_reward, *_ = wrapped.step(np.full(proposed.shape, correction))
            assert wrapped_reward == reward


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_passes_gymnasiums_checks():
    check_env(Correction(gym.make("SixRoom-v0"), load_policy("pi", "SixRoom-v0")), skip_render_check=True)


def test_wrappers_can_be_given_one_policy():
    policy = load_policy("pi", "SixRoom-v0")
    one, other, alone = (Correction(gym.make("SixRoom-v0"), policy) for _ in range(3))
    alone.reset(seed=1)
    expected = [alone.step(np.zeros(6))[1] for _ in range(20)]
    one.reset(seed=1), other.reset(seed=2)
    assert [(one.step(np.zeros(6)), other.step(np.ones(6)))[0][1] for _ in range(20)] == expected


def test_bad_use_is_named():
    env, policy = gym.make("SixRoom-v0"), load_policy("pi", "SixRoom-v0")
    for arguments, cause in [
        ((env, "pi"), "predict"),
        ((env, policy, 0), "scale"),
        ((env, policy, np.nan), "scale"),
        ((DiscreteActions(env), policy), "own actions"),
        ((PhysicalObservations(env), policy), "own observations"),
    ]:
        with pytest.raises(ValueError, match=cause):
            Correction(*arguments)
    wrapped = Correction(env, policy)
    wrapped.reset(seed=0)
    for action, cause in [(0.0, "shape"), (np.full(6, np.inf), "finite")]:
        with pytest.raises(ValueError, match=cause):
            wrapped.step(action)
