"""Homes-v0 draws real homes, and tells a policy nothing of them."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from building_env import linear_model, make_task, parallel_env
from building_env.baselines.mpc.identification import Parameters
from building_env.model.model import Model
from building_env.model.network import Network
from building_env.tasks.episodes import HomeStock
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.homes import described
from building_env.tasks.episodes.stock import EMITTERS, stock, survey

TASK = "Homes-v0"


def hidden(split, count):
    task = make_task(TASK, split=split, days=1)
    signals = task.generator.draw(task.scenario, 2 * np.arange(count, dtype=np.uint64))
    return task, {name: each.values[0].T for name, each in signals.items()}


def test_the_hidden_factors_give_the_network_of_the_home_as_a_building_file():
    task, signals = hidden("train", 30)
    draws = Draws(2 * np.arange(30, dtype=np.uint64))
    design = np.minimum(signals["design_temperature"][:, 0], -2)
    homes = task.generator.homes.homes(task.scenario, draws, survey(draws, np.zeros(30, bool)), design)
    assert set(homes.emitter) == {0, 1, 2}
    for episode in np.flatnonzero(homes.emitter != EMITTERS.index("air")):
        own = Model(Network(described(task.building, homes, episode)))
        drawn, plain = (
            task.model.plant(
                {name: each[episode] for name, each in signals.items() if name in Parameters(task.model).slices}
            ),
            own.plant({}),
        )
        assert drawn.capacity == pytest.approx(plain.capacity)
        assert drawn.source * task.actuator.high == pytest.approx(own.actuator.high)
        assert task.model.loss_matrix(drawn).toarray() == pytest.approx(own.loss_matrix(plain).toarray())
        names = [name for each in own.channels.values() for name in each]
        columns = [linear_model(task).disturbances.index(name) for name in names]
        assert task.model.gain_matrix(drawn).toarray()[:, columns] == pytest.approx(own.gain_matrix(plain).toarray())


def test_no_home_is_stiffer_than_the_step_allows_for():
    task, signals = hidden("test", 6000)
    parameters = Parameters(task.model)
    factors = parameters.factors(parameters.vector(signals))
    root = np.sqrt(task.network.capacity * signals["capacity"])
    rates = np.linalg.eigvalsh(parameters.loss(factors) / root[:, None] / root[..., None])
    assert 0.5 < rates.max() / task.generator.homes.fastest_rate < 1


def test_the_typical_home_is_the_median_one_and_only_tests_draw_retrofits():
    _, signals = hidden("train", 4000)
    for name in ("strength", "internal"):
        assert np.median(signals[name], axis=0) == pytest.approx(1, abs=0.1)
    assert np.median(signals["conductance"][:, :18], axis=0) == pytest.approx(1, abs=0.25)
    assert not signals["unseen"].any()
    _, test = hidden("test", 4000)
    unseen = test["unseen"][:, 0] > 0
    assert unseen.mean() == pytest.approx(0.25, abs=0.03)
    oversized = [
        np.median(each["strength"].mean(axis=1)[rows] / each["conductance"][rows, 6:18:2].mean(axis=1))
        for each, rows in ((test, unseen), (signals, slice(None)))
    ]
    assert oversized[0] > 3 * oversized[1]


def test_no_two_test_episodes_share_their_home_or_their_weather():
    envs = gym.make_vec(TASK, 40, split="test")
    envs.reset(seed=0)
    for name in ("capacity", "outdoor"):
        assert len({envs.batch.signal(name, each).tobytes() for each in range(40)}) == 40


def test_only_the_sensors_and_the_outcomes_depend_on_the_home():
    """The same seed in two different stocks gives the same people and weather in another home."""
    base = make_task(TASK, days=2)
    other = replace(base, generator=replace(base.generator, homes=HomeStock(oversizing=(2, 2.2), room_error=0.1)))
    typical = make_task(base, disable=["parameters"])
    runs = []
    for task in (base, other, typical):
        env = gym.make(TASK, task=task)
        first, actions = env.reset(seed=5), np.random.default_rng(0).random((96, 6), np.float32) / 3
        model, local = linear_model(env), parallel_env(task).reset(seed=5)
        known = [
            first,
            local,
            model.A,
            model.B,
            model.E,
            model.high,
            model.forecast(first[0], 24),
            task.layout.offset,
            task.layout.scale,
        ]
        runs.append((known, [env.step(action) for action in actions]))
    outcomes = {"temperature", "heat_kwh", "electricity_kwh", "tracking_cost", "energy_cost", "discomfort"}
    for known, steps in runs[1:]:
        np.testing.assert_equal(known, runs[0][0])
        for (observation, *_, info), (seen, *_, told) in zip(steps, runs[0][1], strict=True):
            assert np.array_equal(observation[12:], seen[12:])
            np.testing.assert_equal(
                {key: info[key] for key in info.keys() - outcomes}, {key: told[key] for key in told.keys() - outcomes}
            )
        assert np.abs(steps[-1][0][:6] - runs[0][1][-1][0][:6]).max() > 0.02


def test_the_programme_and_the_last_action_can_be_read_from_the_observation():
    env, model, routines = gym.make(TASK), linear_model(TASK), set()
    for seed in range(12):
        env.reset(seed=seed)
        for _ in range(220 + seed):  # so that the forecast reaches into the weekend
            observation = env.step(action := env.action_space.sample())[0]
        assert np.array_equal(env.task.layout.decode(observation)["last_action"], action)
        occupied = env.batch.signal("occupied", 0)[220 + seed :][:48]
        assert np.array_equal(model.forecast(observation, 48).weight > 0, occupied > 0)
        routines.add(env.batch.signal("routine", 0)[0].tobytes())
    assert len(routines) > 8


def test_a_building_of_ones_own_is_refused():
    with pytest.raises(ValueError, match="draws its own homes"):
        make_task(TASK, building=make_task("SixRoomHouse-v0").building)


def homes_with_ages(count):
    task = make_task(TASK)
    draws = Draws(2 * np.arange(count, dtype=np.uint64))
    surveyed = survey(draws, np.zeros(count, np.bool_))
    homes = task.generator.homes.homes(task.scenario, draws, surveyed, np.full(count, -12.0))
    ages = list(stock())
    return [(ages[age], described(task.building, homes, index)) for index, age in enumerate(surveyed.age_class)]


@pytest.mark.long
def test_the_losses_and_demands_are_those_of_tabula(tabula, home_stock):
    table = home_stock["compared"](tabula, homes_with_ages(50))
    medians = np.log(table[["loss", "demand"]]).groupby([table.kind, table.age]).mean().groupby("kind").mean()
    assert np.exp(medians.loc["drawn"] - medians.loc["TABULA"]).tolist() == pytest.approx([1, 1], abs=0.15)


@pytest.mark.parametrize("option", [{"control": "temperature"}, {"control": "full"}, {"building": "flat.toml"}])
def test_an_option_that_drawn_homes_cannot_follow_is_refused(option):
    with pytest.raises(ValueError, match="Homes-v0"):
        gym.make("Homes-v0", **option)
