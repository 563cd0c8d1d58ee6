"""Planning further ahead than the observation's forecasts reach."""

import gymnasium as gym
import numpy as np
import pytest
from support import rollout

from building_env.baselines import load_policy
from building_env.tasks.forecast import Forecaster

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def forecasts(task, days, steps_taken=3, **options):
    envs = gym.make_vec(task, 1, **options)
    observation, _ = envs.reset(seed=0)
    for _ in range(steps_taken):
        observation, *_ = envs.step(np.zeros(envs.action_space.shape, np.float32))
    forecaster = Forecaster(envs.task, days * envs.task.clock.steps_per_day)
    signals = forecaster.signals(forecaster.read(observation))
    return envs, {name: values[0] for name, values in signals.items()}


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("signal", ["outdoor", "sun", "price"])
def test_later_days_repeat_the_coming_one(signal, minutes):
    envs, coming = forecasts("SixRoomGrid-v0", 3, step_minutes=minutes)
    after_an_hour = envs.task.clock.steps_per_hour
    first, second, third = coming[signal].reshape(3, envs.task.clock.steps_per_day, -1)
    assert np.ptp(second[after_an_hour:], axis=0).max() > 0
    assert second[after_an_hour:] == pytest.approx(first[after_an_hour:])
    assert third == pytest.approx(second)


@pytest.mark.parametrize("task", ["SixRoomGrid-v0", "Homes-v0", "Office-v0"])
def test_the_first_day_does_not_depend_on_the_horizon(task):
    _, short = forecasts(task, 1)
    _, long = forecasts(task, 7)
    for name, values in short.items():
        assert long[name][: len(values)] == pytest.approx(values), name


def test_an_announced_event_is_not_expected_again():
    envs = gym.make_vec("SixRoomGrid-v0", 20)
    envs.reset(seed=0)
    for _ in range(96 + 40):
        observation, *_ = envs.step(np.zeros((20, 6), np.float32))
    forecaster = Forecaster(envs.task, 3 * 96)
    limit = forecaster.signals(forecaster.read(observation))["limit"]
    assert limit[:, :96].min() < 0.6
    assert (limit[:, 96:] == 1).all()


def test_the_tariff_and_the_programme_are_known_for_the_whole_week():
    envs, coming = forecasts("Homes-v0", 7)
    week = slice(3, 3 + 7 * 48)
    for name in ("price", "occupied"):
        assert coming[name] == pytest.approx(envs.batch.signal(name, 0, week), abs=1e-6)


@pytest.mark.parametrize("name", ["cmpc", "dmpc", "decentralized", "adaptive", "informed"])
def test_every_mpc_plans_two_days_ahead_at_least_about_as_well_as_one(name):
    env = gym.make("SixRoomHouse-v0", days=3, step_minutes=60, months=[1])
    one_day = rollout(env, load_policy(name, env, horizon=24))
    two_days = rollout(env, load_policy(name, env, horizon=48))
    assert two_days != one_day
    assert two_days < 1.02 * one_day
