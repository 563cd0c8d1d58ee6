"""The power limit, its events, the drawn prices, and the controllers under them."""

import os
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import random_building, rollout

import building_env
from building_env.baselines import CentralizedMPC, DistributedMPC, load_policy, optimum

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRID = "SixRoomGrid-v0"


@pytest.mark.parametrize(
    ("task", "options"),
    [
        (GRID, {}),
        ("SixRoomHouse-v0", {"power_limit": 2.7}),
        ("SixRoomUncertain-v0", {"power_limit": 0.3, "building": random_building(4)}),
        ("Tower-v0", {"power_limit": 11.3, "control": "power", "rooms": 30}),
    ],
)
def test_asking_for_more_never_breaks_the_limit_and_all_are_cut_alike(task, options):
    envs, rng = gym.make_vec(task, 16, room_info=True, **options), np.random.default_rng(0)
    envs.reset(seed=0)
    for step in range(200):
        info = envs.step(rng.uniform(-1, 1, envs.action_space.shape) * (1e9, 1, 0.02)[step % 3])[-1]
        asked, got, limit = info["requested_kw"], info["granted_kw"], info["power_limit_kw"]
        assert (info["electricity_kwh"].sum(axis=1) <= limit * envs.task.clock.step_hours).all()
        assert (limit <= options.get("power_limit", 1.5)).all()
        assert got == pytest.approx(asked * np.minimum(limit / asked.sum(axis=1), 1)[:, None])
        assert got == pytest.approx(info["electricity_kwh"] / envs.task.clock.step_hours)


def test_a_limit_that_never_binds_changes_nothing():
    free, limited = gym.make("SixRoomHouse-v0", days=1), gym.make("SixRoomHouse-v0", days=1, power_limit=100)
    assert rollout(free, load_policy("pi", free)) == rollout(limited, load_policy("pi", limited))
    assert optimum(limited).cost == pytest.approx(optimum(free).cost, rel=1e-6)


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        *((GRID, {"power_limit": value}, "power_limit must") for value in (0, -1, float("nan"), "3")),
        ("SixRoom-v0", {"power_limit": 3}, 'needs control="power"'),
        (GRID, {"control": "temperature"}, 'needs control="power"'),
    ],
)
def test_a_bad_limit_is_refused(task, options, message):
    with pytest.raises(ValueError, match=message):
        gym.make(task, **options)


def test_each_agent_is_told_of_events_and_prices_ahead():
    env = building_env.parallel_env(GRID)
    features, seen, infos = env.view.features, [env.reset(seed=0)[0]["room_3"]], []
    while env.agents:
        observations, *_, info = env.step({agent: [0.3] for agent in env.agents})
        seen.append(observations["room_3"]), infos.append(info["room_3"])
    values = {each.name: np.array(seen)[:, at] * each.scale + each.offset for at, each in enumerate(features)}
    limit, price = (np.array([each[name] for each in infos]) for name in ("power_limit_kw", "price"))
    assert limit.min() < 0.76 and limit.max() == 1.5
    for hours in (0, 1, 12):
        assert values[f"power_limit+{hours}h"][:500] == pytest.approx(limit[4 * hours :][:500], abs=1e-5)
    assert values["price+23h"][:500] == pytest.approx(price[92:592], abs=1e-6)
    assert values["granted"][1:] == pytest.approx(
        [each["granted_kw"] / each["requested_kw"] for each in infos], abs=1e-6
    )
    assert "power_limit+13h" not in values and np.ptp([each["carbon_intensity"] for each in infos]) > 0.1


def test_events_come_as_often_as_the_task_says():
    envs = gym.make_vec(GRID, 400)
    envs.reset(seed=0)
    days = np.array([envs.batch.signal("limit", each)[::4, 0] for each in range(400)]).reshape(-1, 24)
    hours = (days < 1).sum(axis=1)
    assert np.mean(hours > 0) == pytest.approx(0.5, abs=0.03) and set(hours) == {0, 2, 3, 4}
    assert days.min() >= 0.25 and days[days < 1].max() <= 0.5


@pytest.mark.skipif("BUILDING_ENV_TEST_DATA" not in os.environ, reason="needs real prices")
def test_the_drawn_prices_resemble_real_ones():
    script = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "price_statistics.py"))
    files = sorted(Path(os.environ["BUILDING_ENV_TEST_DATA"], "stock").glob("day_ahead_*.csv"))
    columns = list(script["by_season"](files).values())
    for real, drawn in zip(columns[::2], columns[1::2], strict=True):
        for name in ("Mean", "Standard deviation", "99th percentile", "Dearest hour of a weekday"):
            assert drawn[name] == pytest.approx(real[name], rel=0.15), name
        assert drawn["Negative hours, %"] == pytest.approx(real["Negative hours, %"], rel=0.25)


def test_the_price_on_power_leads_the_rooms_to_the_centralized_plan():
    env = gym.make("SixRoomUncertain-v0", power_limit=0.6)
    central, distributed = CentralizedMPC(env, tolerance=1e-7), DistributedMPC(env, tolerance=1e-6, max_rounds=50_000)
    observation, priced = env.reset(seed=0)[0], 0
    for _ in range(8):
        action, _ = central.predict(observation)
        assert distributed.predict(observation)[0] == pytest.approx(action, abs=3e-3)
        distributed.applied(action)
        observation, priced = env.step(action)[0], priced + (distributed.power_price[0, 0] > 0)
    assert priced


def test_the_optimum_replays_under_the_limit_and_no_controller_beats_it():
    env = gym.make("SixRoomUncertain-v0", power_limit=0.8)
    costs = {name: rollout(env, load_policy(name, env)) for name in ("cmpc", "dmpc", "decentralized", "pi")}
    best = optimum(env)
    assert rollout(env, best.actions) == pytest.approx(best.cost, rel=1e-5)
    assert best.cost < costs["cmpc"] < min(costs["decentralized"], costs["pi"])
    assert costs["dmpc"] == pytest.approx(costs["cmpc"], rel=0.01)


@pytest.mark.parametrize("loss", [0.6, 0.9, 0.99])
def test_lost_messages_do_not_make_the_price_run_away(loss):
    env = gym.make("SixRoomUncertain-v0", power_limit=1.5)
    assert rollout(env, load_policy("dmpc", env, message_loss=loss)) < 2 * rollout(env, load_policy("cmpc", env))


def test_rooms_without_messages_keep_to_their_shares():
    env = gym.make(GRID, weather="chicago", start="01-15", disable="parameters")
    policy, (observation, _) = load_policy("decentralized", env, overbooking=1.0), env.reset(seed=0)
    for _ in range(30):
        observation, *_, info = env.step(policy.predict(observation)[0])
        assert info["requested_kw"].sum() < 1.02 * info["power_limit_kw"] and not policy.exchange.messages[0]


def test_pi_does_not_wind_up_while_the_limit_holds_it_back():
    env = gym.make("SixRoomUncertain-v0", power_limit=0.05, disable=["occupancy", "sensors"])
    policy, (observation, _) = load_policy("pi", env, gain=0.05), env.reset(seed=0)
    integrals = []
    for _ in range(40):
        observation, *_, info = env.step(policy.predict(observation)[0])
        integrals += [policy._loops.integral.sum()] * int(info["requested_kw"].sum() > 0.05)
    assert len(integrals) > 20 and max(integrals[1:]) <= integrals[0]
