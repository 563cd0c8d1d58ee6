"""What the rule does about prices, people and the meter."""

import gymnasium as gym
import numpy as np
import pytest
from support import random_building, rollout

from building_env import TASK_IDS, make_task
from building_env.baselines import RuleController, load_policy

PRICED = [task for task in TASK_IDS if make_task(task).generator.price_levels]
EVENING_PEAK = [0.1] * 16 + [0.5] * 4 + [0.1] * 4
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def batch(task, size, **options):
    return gym.make_vec(task, size, room_info=True, **options)


def run(envs, policy, seed=0):
    """Each entry of `info`, with the axes (step, episode, room)."""
    observation, _ = envs.reset(seed=seed)
    infos = []
    for _ in range(envs.task.clock.steps):
        observation, _, _, _, info = envs.step(policy.predict(observation)[0])
        infos.append({name: np.array(values) for name, values in info.items()})
    return {name: np.array([info[name] for info in infos]) for name in infos[0]}


def cost(record):
    return record["tracking_cost"].sum() + record["energy_cost"].sum()


def steady_house(outdoor, price):
    """Two days of constant weather, in which people keep to their schedules."""
    exact = ["occupancy", "parameters", "sensors", "forecasts"]
    return batch("SixRoomHouse-v0", 1, days=2, weather=[outdoor] * 24 * 28, price=price, disable=exact)


def hours(first, last):
    """The house's steps between these hours of the second day."""
    return slice(4 * (24 + first), 4 * (24 + last))


@pytest.mark.parametrize(("outdoor", "inward"), [(0.0, 1), (35.0, -1)])
def test_it_stores_before_a_peak_and_coasts_through_it(outdoor, inward):
    envs = steady_house(outdoor, EVENING_PEAK)
    stored = run(envs, RuleController(envs, store=5, coast=0.3, heating_gap=11))
    plain = run(envs, RuleController(envs, store=0, coast=0))
    before_peak = hours(14, 16)
    assert inward * (stored["temperature"] - plain["temperature"])[before_peak].mean() > 1
    assert stored["energy_cost"][hours(16, 20)].sum() < 0.7 * plain["energy_cost"][hours(16, 20)].sum()
    assert cost(stored) < cost(plain)


@pytest.mark.parametrize(("outdoor", "price"), [(0.0, 0.2), (15.0, EVENING_PEAK), (0.0, 0.0)])
def test_it_stores_nothing_at_a_flat_price_or_in_mild_weather(outdoor, price):
    envs = steady_house(outdoor, price)
    gaps = {"heating_gap": 11, "cooling_gap": 2}
    stored = run(envs, RuleController(envs, **gaps))
    plain = run(envs, RuleController(envs, store=0, **gaps))
    assert np.array_equal(stored["temperature"], plain["temperature"])


def test_it_does_not_cool_in_winter_to_keep_its_margin():
    envs = steady_house(0.0, EVENING_PEAK)
    observation, _ = envs.reset(seed=0)
    layout = envs.task.layout
    errors = layout.slices["error"]
    observation[:, errors] = -1.4 / layout.scale[errors]  # just below the top of the band
    assert (RuleController(envs, margin=1.25).predict(observation)[0] >= 0).all()


def test_it_gives_up_a_little_comfort_only_while_power_is_dear():
    envs = steady_house(0.0, EVENING_PEAK)
    temperature = run(envs, RuleController(envs, store=0, coast=0.5, margin=0, setback=0))["temperature"]
    assert temperature[hours(8, 15)].mean() == pytest.approx(21, abs=0.1)
    assert 19.9 < temperature[hours(18, 20)].mean() < 20.5


def test_it_lets_empty_rooms_cool_and_warms_them_before_people_come():
    envs = batch("Homes-v0", 1, days=3, price=0.2, disable=["parameters"])
    early = run(envs, RuleController(envs, ramp=1))
    late = run(envs, RuleController(envs, ramp=100))
    never_empty = run(envs, RuleController(envs, setback=0))
    assert early["tracking_cost"].sum() < 0.3 * late["tracking_cost"].sum()
    assert early["energy_cost"].sum() < never_empty["energy_cost"].sum()


def test_backing_off_asks_the_meter_for_less_and_keeps_people_warmer():
    envs = batch("SixRoomGrid-v0", 8, days=3, months=[1])
    yielding = run(envs, RuleController(envs))
    insisting = run(envs, RuleController(envs, back_off=0))
    assert yielding["requested_kw"].sum() < 0.8 * insisting["requested_kw"].sum()
    assert yielding["tracking_cost"].sum() < insisting["tracking_cost"].sum()


def test_it_stores_before_an_announced_event():
    envs = batch("SixRoomGrid-v0", 8, days=3, months=[1], price=0.2, power_limit=3.0)
    warned = run(envs, RuleController(envs, event_price=5))
    unwarned = run(envs, RuleController(envs, event_price=0))
    limit = warned["power_limit_kw"].reshape(-1, 8)
    last_step_before = limit[1:] < limit[:-1]
    assert (warned["temperature"] - unwarned["temperature"])[:-1][last_step_before].mean() > 0.3


def test_a_gain_that_would_make_the_loops_hunt_is_turned_down():
    envs = steady_house(0.0, 0.2)
    loops = {"gain": 3, "integral_hours": 1, "margin": 0}
    guarded = run(envs, RuleController(envs, **loops))["temperature"][hours(0, 24)]
    unguarded = run(envs, load_policy("pi", envs, **loops))["temperature"][hours(0, 24)]
    assert np.abs(np.diff(guarded, axis=0)).mean() < 0.5 * np.abs(np.diff(unguarded, axis=0)).mean()


@pytest.mark.parametrize("task", PRICED)
def test_it_beats_pi_and_keeps_rooms_habitable(task):
    envs = batch(task, 24)
    record = run(envs, load_policy("rule", envs))
    assert cost(record) < 0.97 * cost(run(envs, load_policy("pi", envs)))
    heated = np.broadcast_to(record.get("heated", envs.task.actuator.equipped), record["temperature"].shape)
    coldest, hottest = np.percentile(record["temperature"][heated], [0.1, 99.9])
    assert coldest > 8 and hottest < 33


@pytest.mark.parametrize("task", PRICED)
def test_a_batch_acts_as_its_rows_do_and_a_restart_forgets(task):
    envs = gym.make_vec(task, 2)
    together = RuleController(envs, gain=3)
    alone = RuleController(envs, gain=3)
    used = gym.make(task)
    rollout(used, alone, steps=60)
    observations, _ = envs.reset(seed=0)
    for step in range(40):
        actions, _ = together.predict(observations)
        assert actions in envs.action_space
        assert alone.predict(observations[1], None, step == 0)[0] == pytest.approx(actions[1], abs=1e-5)
        observations, *_ = envs.step(actions)


def test_a_room_acts_on_no_other_rooms_readings():
    env = gym.make("SixRoomGrid-v0", months=[1])
    observation, _ = env.reset(seed=0)
    changed = observation.copy()
    slices = env.task.layout.slices
    changed[slices["error"].start] += 2
    changed[slices["occupied"].start] *= -1
    before = RuleController(env).predict(observation)[0]
    after = RuleController(env).predict(changed)[0]
    assert RuleController.local and before[0] != after[0]
    assert np.array_equal(before[1:], after[1:])


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("SixRoom-v0", {"reward": "energy", "price": EVENING_PEAK}),
        ("SixRoomPaper-v0", {"price": 0.2}),
        ("SixRoomUncertain-v0", {"price": EVENING_PEAK, "control": "temperature"}),
        ("SixRoomUncertain-v0", {"price": 0.2, "building": random_building(1)}),
        ("Tower-v0", {"rooms": 9, "price": 0.2, "step_minutes": 60}),
    ],
)
def test_it_runs_on_any_task_that_is_given_a_price(task, options):
    env = gym.make(task, **options)
    assert rollout(env, load_policy("rule", env)) < 0.5 * rollout(env, load_policy("random", env))


@pytest.mark.parametrize(
    ("task", "settings", "message"),
    [
        ("SixRoom-v0", {}, "rule needs prices"),
        ("Homes-v0", {"ramp": 0}, "must be above 0"),
        ("Homes-v0", {"keep_hours": 0}, "must be above 0"),
        ("Homes-v0", {"integral_hours": 0}, "must be above 0"),
        ("Homes-v0", {"store": -1}, "store must be"),
    ],
)
def test_a_task_without_prices_or_a_bad_setting_is_named(task, settings, message):
    with pytest.raises(ValueError, match=message):
        load_policy("rule", task, **settings)
