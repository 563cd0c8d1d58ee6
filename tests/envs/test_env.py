"""What must hold for every task."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from support import POWER_ONLY

from building_env import TASK_IDS, make_task

every_task = pytest.mark.parametrize("task", TASK_IDS)


def play(env, seed, steps=10, level=0.3):
    results = [env.reset(seed=seed)]
    return results + [env.step(np.full(env.action_space.shape, level, np.float32)) for _ in range(steps)]


@every_task
def test_the_libraries_checkers_pass_without_a_warning(task):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(gym.spec(task)).unwrapped)  # by its id, a replaced task is called out of date
        check_for_sb3(gym.make(gym.spec(task)))


@pytest.mark.parametrize(
    ("task", "control"),
    [
        (task, control)
        for task in TASK_IDS
        for control in ("temperature", "full", "power")
        if control == "power" or task not in POWER_ONLY
    ],
)
def test_a_whole_episode_keeps_the_contract(task, control):
    env = gym.make(task, control=control)
    env.action_space.seed(0)
    description = env.unwrapped.task
    observation, info = env.reset(seed=0)
    date = ["day_of_year", "hour_of_day"] if description.clock.days > 1 else []
    marks = ["present", "heated"] if task == "Homes-v1" else []
    assert list(info) == ["temperature", *date, *marks]
    for step in range(1, description.clock.steps + 1):
        assert observation in env.observation_space
        observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        assert (terminated, truncated) == (False, step == description.clock.steps)
        cost = info["tracking_cost"].sum() + info["energy_cost"].sum()
        assert reward == pytest.approx(-cost * description.cost.reward_scale, rel=1e-12)
    assert all(np.asarray(value).dtype == (bool if name in marks else np.float64) for name, value in info.items())
    assert ("airflow" in info) == ("supply_temperature" in info) == (control != "power")
    with pytest.raises(ValueError, match="episode has ended"):
        env.step(env.action_space.sample())


@pytest.mark.parametrize("task", [each for each in TASK_IDS if each != "SixRoomPaper-v0"])
def test_a_seed_and_a_split_fix_the_episode_and_each_gives_its_own(task):
    env = gym.make(task)
    assert data_equivalence(play(env, 0), play(gym.make(task), 0), exact=True)
    seeds = [0, 1, 2**32, 2**64, 2**64 + 1, 2**200]
    episodes = [play(each, seed) for each in (env, gym.make(task, split="test")) for seed in seeds]
    episodes += [play(env, None), play(env, None), play(gym.make(task), None), play(gym.make(task), None)]
    assert len({episode[-1][0].tobytes() for episode in episodes}) == len(episodes)


@every_task
def test_the_world_does_not_depend_on_the_actions(task):
    cold, hot = play(gym.make(task), 4, 100, -1), play(gym.make(task), 4, 100, 1)
    for (*_, one), (*_, other) in zip(cold[1:], hot[1:], strict=True):
        for key in one.keys() & {"setpoint", "outdoor_temperature", "occupied", "price"}:
            assert np.array_equal(one[key], other[key])
    heated = hot[1][4].get("heated", make_task(task).actuator.equipped)
    warmer = (hot[1][4]["temperature"] - cold[1][4]["temperature"])[heated]
    assert (warmer > (0.3 if "Homes" in task else 1)).all(), "an action shows in its own step, even through a floor"


@every_task
def test_observations_decode_to_what_the_plant_then_meets(task):
    env = gym.make(task, disable=["sensors", "forecasts"])
    layout, clock = env.unwrapped.task.layout, env.unwrapped.task.clock
    assert len(set(layout.names)) == len(layout.units) == env.observation_space.shape[0]
    results = play(env, 5, clock.steps, 0.05)
    infos = [result[-1] for result in results]
    for step in range(clock.steps):
        seen = layout.decode(results[step][0])
        expected = {"temperature": infos[step]["temperature"], "elapsed": step * clock.step_hours}
        expected["error"] = infos[step + 1]["setpoint"] - infos[step]["temperature"]
        expected["occupied"] = infos[step + 1].get("occupied")
        for lead, later in enumerate(infos[step + 1 : step + 98]):
            expected[f"setpoint_change+{lead}"] = later["setpoint"] - infos[step + 1]["setpoint"]
            hours = f"{lead / clock.steps_per_hour:g}"
            expected |= {f"outdoor+{hours}h": later["outdoor_temperature"], f"price+{hours}h": later.get("price")}
        for name in seen.keys() & expected.keys():
            shown = infos[step].get("present" if name == "temperature" else "heated", np.True_)
            assert np.abs((seen[name] - expected[name]) * shown).max() < 1e-4, name


@every_task
def test_a_copy_made_mid_episode_runs_on_alone(task):
    env = gym.make(task)
    play(env, 6)
    action = np.full(env.action_space.shape, -0.2, np.float32)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = [env.step(action), env.reset()]
    for each in copies:
        assert data_equivalence([each.step(action), each.reset()], expected, exact=True)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0, 0, np.nan, 0, 0, 0], "NaN or infinity, at entry 2"),
        (np.full(6, np.inf, np.float32), "NaN or infinity"),
        (np.zeros(5, np.float32), r"shape \(6,\), not \(5,\)"),
        (np.zeros((6, 1), np.float32), r"not \(6, 1\)"),
        (np.zeros(0, np.float32), r"not \(0,\)"),
        (0.5, r"not \(\)"),
        (None, "array of numbers"),
        (["0"] * 6, "array of numbers"),
        ([[0], [0, 0]], "array of numbers"),
    ],
)
def test_a_bad_action_is_named_and_leaves_the_episode_as_it_was(action, message):
    env, untouched = gym.make("SixRoom-v0"), gym.make("SixRoom-v0")
    play(env, 0), play(untouched, 0)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert data_equivalence(env.step([0] * 6), untouched.step([0] * 6), exact=True)


def test_any_array_of_the_same_numbers_is_the_same_action():
    values = np.array([1, -1, 0, 1, 0, -1])
    single = values.astype(np.float32)
    forms = [values, values * 1e300, single.astype(">f4"), single.repeat(2)[::2], single[::-1].copy()[::-1]]
    env = gym.make("SixRoom-v0")
    rewards = {(env.reset(seed=0), env.step(form)[1])[1] for form in [single, *forms, tuple(values.tolist())]}
    assert len(rewards) == 1


def test_a_step_before_reset_is_refused():
    with pytest.raises(ValueError, match=r"call reset\(\) first") as caught:
        gym.make("SixRoom-v0").step(np.zeros(6))
    assert isinstance(caught.value, gym.error.ResetNeeded)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contrl": "full"}, "Did you mean 'control'"),
        ({"control": "ful"}, "Did you mean 'full'"),
        ({"reward": "Energy"}, "Did you mean 'energy'"),
        ({"split": "testing"}, "Did you mean 'test'"),
        ({"disable": ["sensor"]}, "Did you mean 'sensors'"),
        ({"tracking_weight": -1}, "tracking_weight must be a finite number"),
        ({"energy_weight": float("nan")}, "energy_weight must be a finite number"),
        ({"rooms": 12}, "fixed number of rooms"),
        ({"building": 3}, "path of a building file"),
        ({"weather": [5.0] * 10}, "day"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make("SixRoom-v0", **options)


def test_rewards_are_the_documented_sums():
    def last_info(**options):
        return play(gym.make("SixRoom-v0", **options), 0, 1, level=0.5)[-1][-1]

    paper, energy, comfort = last_info(), last_info(reward="energy"), last_info(reward="comfort")
    error = paper["temperature"] - paper["setpoint"]
    assert paper["tracking_cost"] == pytest.approx(1.5 * error**2)
    assert paper["energy_cost"] == pytest.approx(30**2 / 1600)
    assert energy["tracking_cost"] == pytest.approx(1.5 * error**2)
    assert energy["energy_cost"] == pytest.approx(10 * np.abs(energy["heat_kwh"]))
    assert comfort["tracking_cost"] == pytest.approx(1.5 * (np.abs(error) - 1.5).clip(0) ** 2)
    for weight, changed, kept in (("tracking", "tracking", "energy"), ("energy", "energy", "tracking")):
        for reward, usual in (("paper", paper), ("energy", energy)):
            info = last_info(reward=reward, **{f"{weight}_weight": 0})
            assert not info[f"{changed}_cost"].any()
            assert np.array_equal(info[f"{kept}_cost"], usual[f"{kept}_cost"])


def test_a_heater_that_is_off_gives_and_costs_nothing():
    env = gym.make("SixRoom-v0", control="full")
    env.reset(seed=0)
    *_, info = env.step(np.r_[np.ones(12), 0, -1, 0, -1, 0, -1])
    assert (info["supply_temperature"] == 40).all()
    assert not np.any([info["airflow"], info["heat_kwh"], info["energy_cost"]])


def test_drawn_days_lie_within_the_papers_ranges():
    envs = gym.make_vec("SixRoom-v0", num_envs=200)
    envs.reset(seed=0)
    setpoints, outdoor = (np.array([envs.batch.signal(n, e) for e in range(200)]) for n in ("setpoint", "outdoor"))
    assert 5 <= setpoints.min() < setpoints.max() <= 25
    assert -6 <= outdoor.min() < outdoor.max() <= 4
    assert np.flatnonzero(np.diff(setpoints, axis=1).any(axis=(0, 2))).tolist() == [59, 119, 179, 209]


@pytest.mark.parametrize("task", ["SixRoom-v0", "SixRoomUncertain-v0", "SixRoomGrid-v0"])
def test_episodes_that_are_drawn_ahead_equal_those_drawn_alone(task):
    env, plain = gym.make(task), gym.make_vec(task, 1)
    for seed in [*range(40), *[None] * 40, 3, 4, None, None, 2]:
        action = env.action_space.sample()
        assert np.array_equal(env.reset(seed=seed)[0], plain.reset(seed=seed)[0][0])
        assert np.array_equal(env.step(action)[0], plain.step(action[None])[0][0])
