"""The band of an empty room, retail prices and the sized power limit, against closed forms; and their options."""

import json

import gymnasium as gym
import numpy as np
import pytest
from support import mixed_building
from typer.testing import CliRunner

from building_env import linear_model, make_task
from building_env.cli import app
from building_env.envs.trace import replaying, run_episode
from building_env.leaderboard import evaluate, rollout, save_entry, verify
from building_env.model.building import Building
from building_env.wrappers import CustomReward, DiscomfortCost, PhysicalActions, SetpointActions, VectorReward

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HOUSE = "SixRoomHouse-v1"
GRID = "SixRoomGrid-v1"
WINTER = {"weather": "chicago", "start": "01-15", "days": 2}


def swinging(env, seed=0):
    """An episode in which all rooms are heated for half a day, and then cooled, so that they leave both bands."""
    clock = env.unwrapped.task.clock
    levels = np.where(np.arange(clock.steps) % clock.steps_per_day < clock.steps_per_day // 2, 1.0, -1.0)
    actions = np.tile(levels[:, None], env.action_space.shape)
    observation, _ = env.reset(seed=seed)
    return run_episode(env.unwrapped, observation, replaying(actions))


def outside(trace, comfort, empty):
    """The K outside whichever band holds. Each band is a pair of edges."""
    occupied = trace["occupied"] == 1
    low = np.where(occupied, comfort[0], empty[0])
    high = np.where(occupied, comfort[1], empty[1])
    return np.maximum(low - trace["temperature"], 0) + np.maximum(trace["temperature"] - high, 0)


@pytest.mark.parametrize(
    ("options", "comfort", "empty"),
    [
        ({}, (21, 24), (16, 27)),
        ({"step_minutes": 60}, (21, 24), (16, 27)),
        ({"empty_band": (18, 22)}, (21, 24), (18, 24)),
        ({"empty_band": False}, (21, 24), (-np.inf, np.inf)),
        ({"reward": "energy"}, (22.5, 22.5), (16, 27)),
    ],
)
def test_a_room_pays_for_the_band_that_holds(options, comfort, empty):
    env = gym.make(HOUSE, **WINTER, **options)
    trace = swinging(env)
    in_empty_rooms = trace["temperature"][trace["occupied"] == 0]
    assert in_empty_rooms.min() < 15
    assert in_empty_rooms.max() > 28

    kelvin = outside(trace, comfort, empty)
    assert trace["discomfort"] == pytest.approx(kelvin)
    assert trace["tracking_cost"] == pytest.approx(0.03 * env.task.clock.step_minutes / 15 * kelvin**2)


@pytest.mark.parametrize(("task", "others"), [(HOUSE, (16, 27)), ("SixRoomUncertain-v0", (-np.inf, np.inf))])
def test_a_rooms_own_band_comes_first_and_a_porch_has_none(task, others):
    trace = swinging(gym.make(task, building=mixed_building(), reward="comfort", **WINTER))
    comfort = ([19, 21, 21, 10, -np.inf], [23, 24, 24, 28, np.inf])
    low, high = others
    empty = ([18, low, low, min(low, 10), -np.inf], [25, high, high, max(high, 28), np.inf])
    assert trace["discomfort"][:, 0][trace["occupied"][:, 0] == 0].max() > 1
    assert trace["discomfort"] == pytest.approx(outside(trace, comfort, empty))


def test_an_episodes_table_and_summary_follow_the_band_that_holds():
    run = rollout(lambda _: -np.ones(6), HOUSE, **WINTER)
    steps = run.to_frame()
    assert (steps["band_low.study"] == np.where(steps["occupied.study"], 21, 16)).all()
    assert (steps["band_high.study"] == np.where(steps["occupied.study"], 24, 27)).all()
    assert run.summary["discomfort_kh"] == pytest.approx(outside(run.trace, (21, 24), (16, 27)).sum() / 4 / 6)


def test_the_reward_wrappers_count_the_empty_band():
    def in_a_cold_house(env):
        env.reset(seed=0)
        for _ in range(20):
            env.step(-np.ones(6))
        _, reward, _, _, info = env.step(np.full(6, 0.25))
        return reward, info

    reward, info = in_a_cold_house(gym.make(HOUSE, **WINTER))
    kelvin = outside(info, (21, 24), (16, 27))
    assert kelvin[info["occupied"] == 0].min() > 1

    terms, _ = in_a_cold_house(VectorReward(gym.make(HOUSE, **WINTER)))
    assert terms[0] == pytest.approx(-5 * 0.03 * (kelvin**2).sum())
    assert terms.sum() == pytest.approx(reward)
    assert in_a_cold_house(DiscomfortCost(gym.make(HOUSE, **WINTER)))[1]["cost"] == pytest.approx(kelvin.mean() / 4)
    worst = CustomReward(gym.make(HOUSE, **WINTER), lambda values: values["discomfort"].max())
    assert in_a_cold_house(worst)[0] == pytest.approx(kelvin.max())


def test_physical_actions_get_their_watts_up_to_the_capacity():
    env = PhysicalActions(gym.make(HOUSE, weather=np.full(48, -7.0), days=1, disable=["parameters"]))
    env.reset(seed=0)
    info = env.step({"power": [1000, 2000, -500, 0, 1300, 9000]})[4]
    assert 4000 * info["heat_kwh"] == pytest.approx([1000, 0.66 * 2000, -500, 0, 1300, 0.66 * 2500])


def test_thermostats_recover_from_a_setback_while_the_cold_caps_the_heat():
    env = SetpointActions(gym.make(HOUSE, weather=np.full(48, -7.0), days=1, disable=["sensors", "occupancy"]))
    env.reset(seed=0)
    for _ in range(8):
        env.step(np.full(6, 12))
    temperatures = np.array([env.step(np.full(6, 22))[4]["temperature"] for _ in range(80)])
    assert temperatures.max() < 23
    assert temperatures[-1] == pytest.approx(22, abs=0.1)


@pytest.mark.parametrize("task", [HOUSE, GRID, "Office-v1"])
def test_a_kwh_costs_its_price_and_the_fees_with_tax_on_both(task):
    bare = swinging(gym.make(task, days=1, fees=0))["price"]
    assert swinging(gym.make(task, days=1))["price"] == pytest.approx(bare + 0.20)

    env = gym.make(task, days=1, fees=0.07, tax=0.19)
    trace = swinging(env)
    assert trace["price"] == pytest.approx((bare + 0.07) * 1.19)
    assert trace["energy_cost"] == pytest.approx(trace["price"][:, None] * trace["electricity_kwh"])
    forecast = linear_model(env).forecast(trace["observation"][0], 8)
    assert forecast.price == pytest.approx(trace["price"][:8], rel=1e-5)


def test_a_price_of_your_own_is_taken_as_given():
    assert swinging(gym.make(HOUSE, days=1, price=0.3))["price"] == pytest.approx(0.3)
    assert swinging(gym.make(HOUSE, days=1, price=0.3, tax=0.1))["price"] == pytest.approx(0.33)
    assert swinging(gym.make(HOUSE, days=1, carbon=0.4))["price"].min() == pytest.approx(0.22)


@pytest.mark.parametrize("options", [{}, {"building": mixed_building(), "step_minutes": 20}, {"power_limit": 1e-3}])
def test_the_limit_is_met_exactly_by_one_share_of_every_rooms_heat(options):
    limited = gym.make(GRID, days=3, **options)
    free = gym.make(GRID, days=3, **options | {"power_limit": 1e6})
    rng = np.random.default_rng(0)
    steps = limited.task.clock.steps
    actions = rng.uniform(-1, 1, (steps, *limited.action_space.shape)) * rng.choice([0, 0.05, 1], (steps, 1))
    got, asked = (run_episode(env, env.reset(seed=2)[0], replaying(actions)) for env in (limited, free))

    hours = limited.task.clock.step_hours
    bought_kw = got["electricity_kwh"].sum(axis=1) / hours
    assert (bought_kw <= got["power_limit_kw"]).all()
    assert got["requested_kw"] == pytest.approx(asked["electricity_kwh"] / hours)
    assert bought_kw == pytest.approx(np.minimum(got["requested_kw"].sum(axis=1), got["power_limit_kw"]))

    share = np.abs(got["heat_kwh"]).sum(axis=1) / np.abs(asked["heat_kwh"]).sum(axis=1).clip(min=1e-30)
    assert (share[bought_kw > 0] < 0.9).any()
    assert got["heat_kwh"] == pytest.approx(share[:, None] * asked["heat_kwh"])

    # The heat that is let through is bought at its own COP, which is better than that of the heat asked for.
    capacity = limited.task.model.pump.capacity(got["outdoor_temperature"][:, None])
    scaled = share[:, None] * np.minimum(actions, capacity)
    again = run_episode(free, free.reset(seed=2)[0], replaying(scaled))
    assert got["electricity_kwh"] == pytest.approx(again["electricity_kwh"], rel=1e-5)


@pytest.mark.parametrize(
    ("outdoor", "heat", "cop"),
    [
        (-5, 200 * 26 - 400, 4 * 33.4 / (21 + 4800 / 9000 * 24 + 5 + 5.4)),
        (38, 200 * 14 + 400, 3 * 33.4 / (38 - 24 + 3200 / 6000 * 17 + 5.4)),
        (20, 0, 1),
    ],
)
def test_the_connection_is_sized_for_the_harshest_day(outdoor, heat, cop):
    equipment = {"heating": 9000, "cooling": 6000}
    room = {"name": "room", "capacity": 1e6, "outdoor_conductance": 100, "gain": 400, "equipment": equipment}
    wall = {"name": "wall", "room": "room", "capacity": 1e6, "conductance": 200, "outdoor_conductance": 200}
    contents = {"format_version": 1, "rooms": [room], "masses": [wall], "heat_pump": mixed_building().heat_pump}
    weather = np.tile(np.repeat([20.0, outdoor, outdoor, outdoor, 20, 20, 20], 24), 3)
    env = gym.make(GRID, building=Building.model_validate(contents), weather=weather)
    trace = swinging(env)

    wanted_kw = max(1.3 * heat / cop / 1000, 0.5)
    connection = env.task.layout.decode(trace["observation"])["connection"]
    assert wanted_kw - 1e-6 <= connection.min() <= connection.max() < wanted_kw + 0.05
    assert trace["power_limit_kw"].max() == pytest.approx(connection[0].item())


def test_a_limit_of_your_own_is_not_sized():
    assert swinging(gym.make(GRID, days=2, power_limit=2.0))["power_limit_kw"].max() == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"empty_band": (27, 16)}, "from low to high"),
        ({"empty_band": (16, np.inf)}, "empty_band"),
        ({"empty_band": (289, 300)}, "empty_band"),
        ({"empty_band": (-1e308, 1e308)}, "empty_band"),
        ({"empty_band": 16}, "empty_band"),
        ({"empty_band": True}, "empty_band"),
        ({"empty_band": "16,27"}, "empty_band"),
        ({"fees": -0.1}, "fees"),
        ({"fees": np.nan}, "fees"),
        ({"fees": 1e300}, "fees"),
        ({"fees": "0.2"}, "fees"),
        ({"tax": 19}, "0.19 for 19 %"),
        ({"tax": True}, "tax"),
        ({"heat_pump": 3.5}, "must be a dict"),
        ({"heat_pump": {"heating_cop": 4}}, "cooling_cop"),
        ({"heat_pump": {"heating_cop": 0.5, "cooling_cop": 3}}, "heat_pump.heating_cop"),
        ({"heat_pump": {"heating_cop": 4, "cooling_cop": 3, "follow_lift": True}}, "follow_lift"),
        ({"heat_pump": {1: 2}}, "heat_pump"),
        ({"control": "temperature"}, 'needs control="power"'),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make(HOUSE, **options)


def test_fees_need_a_price():
    with pytest.raises(ValueError, match="Give price= too"):
        make_task("SixRoom-v0", fees=0.2)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--empty-band 18,25 --fees 0 --tax 0.19", {"empty_band": [18, 25], "fees": 0, "tax": 0.19}),
        ("--empty-band None", {"empty_band": False}),
        (
            "--heat-pump heating_cop=3,cooling_cop=2.5 --heat-pump follows_lift=true",
            {"heat_pump": {"heating_cop": 3, "cooling_cop": 2.5, "follows_lift": True}},
        ),
    ],
)
def test_the_flags_are_the_options(flags, options, tmp_path):
    arguments = ["run", "random", "--task", HOUSE, "--days", "1", "--json", "--csv", str(tmp_path / "run.csv")]
    done = CliRunner().invoke(app, arguments + flags.split())
    assert done.exit_code == 0, done.exception
    cost = json.loads(done.stdout)["cost"]
    assert cost == rollout("random", HOUSE, days=1, **options).cost
    assert cost != rollout("random", HOUSE, days=1).cost


def test_a_flag_without_a_value_shows_an_example_of_its_own():
    done = CliRunner().invoke(app, ["run", "pi", "--task", HOUSE, "--heat-pump", "4"])
    assert "as in --heat-pump heating_cop=4" in str(done.exception)


@pytest.mark.long
def test_an_entry_with_these_options_verifies(tmp_path):
    options = {"heat_pump": {"heating_cop": 3, "cooling_cop": 3}, "empty_band": False, "tax": 0.1, "days": 1}
    save_entry(evaluate("pi", HOUSE, 1, **options), tmp_path / "entry.json")
    assert not verify(tmp_path / "entry.json").differences
