"""Homes-v1 draws whole homes, which researchers can see and keep, and which its policies cannot."""

import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from building_env import make_task, parallel_env, read_building, true_building
from building_env.baselines import load_policy, optimum
from building_env.functional import make
from building_env.leaderboard import evaluate, rollout
from building_env.model.building_writer import write_building
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.dwellings.plans import FLAT, PAIRS
from building_env.tasks.episodes.people import waiting_hours
from building_env.weather.climates import load_climate
from building_env.wrappers import DiscomfortCost, RecordCSV

TASK = "Homes-v1"
pytestmark = pytest.mark.filterwarnings("ignore:.*(has no cooling|out of date)")
EXAMPLES = Path(__file__).parents[2] / "examples" / "buildings"


def drawn(split, count):
    task = make_task(TASK, split=split)
    keys = 2 * np.arange(count, dtype=np.uint64)
    return task, *task.generator.homes.homes(task.scenario, Draws(keys), None)


def test_plans_have_3_to_8_rooms_that_fill_their_storeys_without_overlap():
    _, _, sized = drawn("test", 2000)
    plans = sized.plans
    assert set(plans.present.sum(axis=0)) == set(range(3, 9))
    assert set(plans.kind) == {0, 1, 2} and 0.3 < plans.two_storeys.mean() < 0.8
    assert 0.3 < (plans.present & ~plans.heated).any(axis=0).mean() < 0.6

    left, bottom, right, top = plans.boxes
    assert (right - left) * (top - bottom) == pytest.approx(plans.area, abs=1e-4)
    footprint = right.max(axis=0) * top.max(axis=0)
    assert (plans.area * ~plans.upstairs).sum(axis=0) == pytest.approx(footprint)

    # Each metre around a room is either the home's outline or a partition, and each upper floor lies on a room.
    wall, floor = plans.partitions
    shared = np.zeros_like(plans.area)
    for ends in PAIRS:
        np.add.at(shared, ends, wall)
    perimeter = 2 * (right - left + top - bottom) * plans.present
    assert shared + plans.outline.sum(axis=1) == pytest.approx(perimeter, abs=1e-4)
    assert floor.sum(axis=0) == pytest.approx(footprint * plans.two_storeys, abs=1e-3)


def test_retrofits_maisonettes_and_upside_down_houses_are_kept_for_the_test_and_marked():
    def unusual(split):
        task, surveyed, sized = drawn(split, 2000)
        plans = sized.plans
        kinds = [
            surveyed.fabric["wall_u"] != surveyed.fabric_as_built["wall_u"],
            (plans.kind == FLAT) & plans.two_storeys,
            plans.upstairs[0],
        ]
        marked = task.generator.draw(task.scenario, 2 * np.arange(2000, dtype=np.uint64))["unseen"].values[0, 0]
        assert np.array_equal(marked > 0, np.any(kinds, axis=0))
        return np.mean(kinds, axis=1)

    assert not unusual("train").any()
    assert (unusual("test") > 0.03).all()


def test_no_water_is_too_hot_and_no_home_is_stiffer_than_the_step_allows_for():
    task, _, sized = drawn("test", 3000)
    assert sized.water.max() == 60
    hottest = task.network.comfort_band[:, 1:] + sized.homes.heating / sized.emitter_conductance.clip(min=1e-9)
    assert hottest[sized.plans.heated & (sized.homes.emitter != 2)].max() < 69  # at full power, at the top of its band

    hidden = task.generator.homes.hidden(task.scenario, sized)
    rates = []
    for episode in np.argsort(hidden["capacity"][:8].min(axis=0))[:300]:
        signals = {name: values[:, episode] for name, values in hidden.items()}
        plant = task.model.plant(signals | {"moved": np.ones(8)})
        rates.append(np.linalg.eigvals(task.model.loss_matrix(plant).toarray() / plant.capacity[:, None]).real.max())
    assert 0.5 < max(rates) / task.generator.homes.fastest_rate < 1


@pytest.mark.parametrize(
    ("task", "seeds"),
    [(TASK, range(12)), ("Homes-v0", range(4)), ("SixRoomHouse-v1", [0]), ("SixRoomUncertain-v0", [0])],
)
def test_the_true_building_as_a_file_behaves_as_the_episode_does(task, seeds, tmp_path):
    hidden = make(task, days=1, split="test")
    env = gym.make(hidden.task.id, days=1, split="test")
    for seed in seeds:
        env.reset(seed=seed)
        write_building(true_building(env), tmp_path / "home.toml")
        building = read_building(tmp_path / "home.toml")
        known = make("SixRoomHouse-v1", building=building, disable=["parameters"], days=1).task

        signals = {name: values[0] for name, values in env.batch.signals(0, slice(1)).items()}
        signals["moved"] = np.ones_like(signals.get("moved", np.zeros(0)))
        plant = hidden.task.model.plant(signals)
        rooms = [hidden.task.network.node_names.index(room.name) for room in building.rooms]
        moved = np.ones(len(rooms) if hidden.task.generator.homes else len(signals["moved"]))

        def response(model, plant, chosen):
            """The K in each room for a full heater in each, for a cycle of three hours and in the steady state."""
            loss = model.loss_matrix(plant).toarray()
            heat = model.input_matrix(plant).toarray() * model.actuator.high
            return [
                np.linalg.solve(loss + np.diag(rate * plant.capacity), heat)[chosen][:, chosen]
                for rate in (1e-9, 6e-4j)
            ]

        expected = np.array(response(hidden.task.model, plant, rooms)) * signals.get("heated", np.ones(8))[rooms]
        found = response(known.model, known.model.plant({"moved": moved}), np.arange(len(rooms)))
        assert np.array(found) == pytest.approx(expected, rel=1e-3, abs=1e-4)


def test_a_drawn_home_costs_the_same_as_its_file_with_its_people_sun_and_water():
    for seed in (1, 2, 4):
        options = {"days": 3, "disable": ["openings"]}
        env = gym.make(TASK, **options)
        present = env.reset(seed=seed)[1]["present"]
        own = gym.make(TASK, building=true_building(env), **options)
        own.reset(seed=seed)
        place = dict(zip(env.task.network.node_names, env.batch.memory.temperature[:, 0], strict=True))
        for node, name in enumerate(own.task.network.node_names):
            emitter = name.replace("fan coil", "radiator").replace("floor", "radiator")
            own.batch.memory.temperature[node] = place[emitter]

        for action in np.random.default_rng(0).random((144, 8), np.float32) / 2:
            _, reward, _, _, info = env.step(action)
            _, own_reward, _, _, own_info = own.step(action[present])
            assert own_reward == pytest.approx(reward, rel=1e-3)
            assert own_info["temperature"] == pytest.approx(info["temperature"][present], abs=1e-3)


def test_rooms_that_do_not_exist_are_marked_show_nothing_and_cost_nothing():
    env = gym.make(TASK)
    observation, info = env.reset(seed=1)
    present = info["present"]
    heated = info["heated"]
    assert present.dtype == bool and 3 <= present.sum() == len(true_building(env).rooms) < 8
    for _ in range(30):
        observation, _, _, _, info = env.step(np.ones(8, np.float32))
        seen = env.task.layout.decode(observation)
        assert np.array_equal(info["present"], present) and np.array_equal(seen["present"], present)
        assert np.array_equal(seen["heated"], heated)
        assert not observation[: 14 * 8].reshape(14, 8)[:, ~present].any()
        for name in ("heat_kwh", "energy_cost", "tracking_cost", "occupied"):
            assert not info[name][~heated].any()
        assert (info["heat_kwh"][heated] > 0).all()

    envs = gym.make_vec(TASK, 3)
    assert np.array_equal(envs.reset(seed=0)[1]["present"][1], present)
    assert np.array_equal(envs.step(np.zeros((3, 8)))[4]["present"][1], present)
    agents = parallel_env(TASK)
    assert [each["present"] for each in agents.reset(seed=1)[1].values()] == present.tolist()
    infos = agents.step({agent: [0.0] for agent in agents.agents})[4]
    assert [each["present"] for each in infos.values()] == present.tolist()


def test_a_kept_home_is_that_of_its_seed_with_its_household_under_ever_new_weather():
    def look(env, **arguments):
        env.reset(**arguments)
        building = true_building(env)
        return building.model_copy(update={"name": "any"}), building.name, env.batch.signal("outdoor", 0).tobytes()

    of_seed = {seed: look(gym.make(TASK), seed=seed)[0] for seed in (3, 14, 15)}
    env = gym.make(TASK, homes=[3, 14, 15])
    seen = [look(env, seed=seed) for seed in range(12)]
    assert {name.partition(":")[0] for _, name, _ in seen} == {"Home 3", "Home 14", "Home 15"}
    assert all(building == of_seed[int(name.split()[1][:-1])] for building, name, _ in seen)
    assert len({weather for *_, weather in seen}) == 12
    assert look(env, options={"home": 14})[0] == look(gym.make(TASK), seed=99, options={"home": 14})[0] == of_seed[14]

    envs = gym.make_vec(TASK, 2)
    envs.reset(seed=0, options={"home": [15, 3]})
    assert true_building(envs, 1).rooms == of_seed[3].rooms
    with pytest.raises(ValueError, match="only the homes"):
        env.reset(options={"home": 4})


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        (TASK, {"homes": []}, "at least one"),
        (TASK, {"homes": [-1]}, "A home's number"),
        (TASK, {"homes": ["flat"]}, "A home's number"),
        (TASK, {"homes": [1], "building": EXAMPLES / "flat.toml"}, "not with building"),
        (TASK, {"control": "temperature"}, 'control="power"'),
        ("Homes-v0", {"homes": [1]}, "Only Homes-v1"),
        ("Homes-v0", {"building": EXAMPLES / "flat.toml"}, "use Homes-v1"),
    ],
)
def test_bad_options_are_refused(task, options, message):
    with pytest.raises(ValueError, match=message):
        make_task(task, **options)


def peek(env):
    """A factory that tries to learn the home that it will be scored in."""
    assert env.unwrapped.task.generator.homes.numbers is None and env.unwrapped.task.split == "train"
    with pytest.raises(ValueError, match="No episode has started"):
        true_building(env)
    return lambda observation: np.zeros(8)


def test_a_scored_policy_cannot_reach_the_home_and_kept_homes_are_not_ranked():
    assert not evaluate(f"{__name__}:peek", TASK, 1, homes=[3], days=1).ranked
    told = [load_policy("adaptive", make_task(TASK, **options)) for options in ({}, {"homes": [3]})]
    observation, _ = gym.make(TASK, homes=[3]).reset(seed=0)
    assert np.array_equal(told[0].predict(observation)[0], told[1].predict(observation)[0])


def test_own_weather_keeps_to_its_heating_season_and_its_temperatures():
    envs = gym.make_vec(TASK, 40, weather="chicago")
    envs.reset(seed=0)
    year = load_climate("chicago").step_temperature(0.5)
    for episode in range(40):
        outdoor = envs.batch.signal("outdoor", episode)[:, 0]
        first = 48 * int(envs.batch.signal("day", episode)[0, 0])
        assert outdoor.mean() <= 12.5
        assert outdoor == pytest.approx(year[first : first + 672], abs=1e-4)
    with pytest.warns(UserWarning, match="Homes-v1 keeps your heating season"):
        make_task("Homes-v0", weather="chicago")


def test_the_waits_are_those_of_the_programme():
    occupied = np.array([0, 1, 1, 0, 0, 0, 1, 0], np.float32)[:, None]
    due, stay = waiting_hours(occupied, 0.5)
    assert due[:, 0].tolist() == [0.5, 0, 0, 1.5, 1, 0.5, 0, 1]
    assert stay[:, 0].tolist() == [1, 1, 0.5, 0.5, 0.5, 0.5, 0.5, 1]
    assert [each.max() for each in waiting_hours(np.ones((336, 1), np.float32), 0.5)] == [0, 24]


def test_pictures_show_each_drawn_home():
    for task in (TASK, "Homes-v0"):
        env = gym.make(task, render_mode="ansi")
        for seed in (0, 1):
            env.reset(seed=seed)
            assert true_building(env).name in env.render() and "Typical" not in env.render()
    env = gym.make(TASK, render_mode="rgb_array")
    frames = []
    for seed in (1, 2, 1):
        env.reset(seed=seed)
        frames.append(env.render())
    assert np.array_equal(frames[0], frames[2]) and (frames[0] != frames[1]).mean() > 0.1


def test_an_mpc_plans_on_the_rooms_that_exist_and_follows_a_reset_that_nobody_announced():
    env = gym.make(TASK, days=1)
    policy = load_policy("cmpc", env)
    for seed in (0, 1):
        observation, info = env.reset(seed=seed)
        action, _ = policy.predict(observation)
        assert policy.of_plan().task.network.node_names[: info["present"].sum()] == [
            room.name for room in true_building(env).rooms
        ]
        assert not action[~info["heated"]].any()


def test_informed_knows_the_home_and_nears_the_optimum_when_nothing_else_is_hidden():
    options = {"days": 2, "split": "train", "disable": ["openings", "sensors", "forecasts"]}
    for seed in (3, 5):
        best = rollout("optimum", TASK, seed, **options).cost
        informed = rollout("informed", TASK, seed, settings={"margin": 0, "forecast_memory": 0}, **options).cost
        assert best <= informed < 1.015 * best < rollout("cmpc", TASK, seed, **options).cost


@pytest.mark.parametrize("name", ["cmpc", "dmpc", "adaptive", "rule"])
def test_after_its_last_step_a_controller_goes_on_heating_cold_rooms(name):
    env = gym.make("Homes-v0", days=1, disable=["parameters"], months=[1])
    observation, _ = env.reset(seed=0)
    for _ in range(48):
        observation, *_ = env.step(np.zeros(6))
    seen = env.task.layout.decode(observation)
    cold = (seen["occupied"] > 0.5) & (seen["error"] > 3.5)
    assert cold.any() and (load_policy(name, env).predict(observation)[0][cold] > 0.1).all()


def test_the_optimum_leaves_absent_rooms_alone_and_costs_what_the_plant_says():
    env = gym.make(TASK, days=2)
    _, info = env.reset(seed=1)
    best = optimum(env)
    assert np.abs(best.actions[:, ~info["heated"]]).max() < 1e-6
    assert -sum(env.step(action)[1] for action in best.actions) / 2 == pytest.approx(best.cost, rel=1e-5)


@pytest.mark.long
def test_the_losses_and_demands_are_those_of_tabula(tabula, home_stock):
    table = home_stock["compared"](tabula, home_stock["drawn_houses"](80))
    means = np.log(table[["loss", "with_setback", "demand"]]).groupby([table.kind, table.age]).mean()
    drawn_houses, real = (np.exp(means.loc[kind].mean()) for kind in ("drawn", "TABULA"))
    assert drawn_houses["demand"] == pytest.approx(real["with_setback"], rel=0.15)
    assert 0.75 < drawn_houses["loss"] / real["loss"] < 1  # they are boxes, with less envelope than real houses


def test_wrappers_take_their_means_over_the_heated_rooms_as_scores_do(tmp_path):
    def idle(observation):
        return np.zeros(8, np.float32)

    run = rollout(idle, TASK, 0, days=1, split="train")
    assert run.trace["heated"][0].sum() < 8
    expected = run.trace["discomfort"].sum() / 2 / run.trace["heated"][0].sum()

    single = RecordCSV(DiscomfortCost(gym.make(TASK, days=1)), tmp_path)
    batch = DiscomfortCost(gym.make_vec(TASK, 2, days=1))
    agents = DiscomfortCost(parallel_env(TASK, days=1))
    for env in (single, batch, agents):
        env.reset(seed=0)
    totals = np.zeros(3)
    for _ in range(48):
        of_agents = agents.step({agent: np.zeros(1, np.float32) for agent in agents.agents})[4]
        totals[0] += single.step(np.zeros(8))[4]["cost"]
        totals[1] += batch.step(np.zeros((2, 8)))[4]["cost"][0]
        totals[2] += sum(info["cost"] for info in of_agents.values())
    single.close()
    recorded = pd.read_csv(next(tmp_path.rglob("episodes*.csv")))["discomfort_kh"][0]
    assert expected > 0 and [*totals, recorded] == pytest.approx([expected] * 4)


@pytest.mark.long
@pytest.mark.parametrize("rooms", [1, 12])
def test_the_shipped_policy_runs_a_building_of_any_size_for_less_than_the_rule(rooms):
    script = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "own_buildings.py"))
    building = script["row_of_rooms"](rooms)
    learned, rule = (rollout(name, TASK, 0, building=building, split="train") for name in ("recurrent", "rule"))
    assert learned.cost < rule.cost
