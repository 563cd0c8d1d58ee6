"""The public linear model, against a matrix exponential and against the environments."""

import gymnasium as gym
import numpy as np
import pytest
from support import mixed_building, random_building, reference_step

import building_env
from building_env.tasks.linear import Forecast

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("seed", range(4))
def test_the_matrices_are_a_matrix_exponential_of_the_description(seed):
    building, control = random_building(seed), ("power", "temperature")[seed % 2]
    model = building_env.linear_model("SixRoom-v0", building=building, control=control, step_minutes=20)
    rng, rooms = np.random.default_rng(seed), len(building.rooms)
    x, u = rng.uniform(10, 25, len(model.states)), rng.uniform(model.low, model.high)
    d = np.r_[-3.0, np.zeros(len(model.disturbances) - 1)]
    supply = np.array([r.equipment.nominal_airflow * 1005.4 if r.equipment else 0 for r in building.rooms])
    conductance, source = (np.zeros(rooms), u) if control == "power" else (supply, supply * u)
    end, joules = reference_step(building, x, 1200, -3.0, conductance, source)
    assert model.A @ x + model.B @ u + model.E @ d == pytest.approx(end, abs=1e-8)
    assert model.heat(x, u, d) == pytest.approx(joules / 1200, abs=1e-6)
    assert (model.states[:rooms], model.disturbances[0]) == ([room.name for room in building.rooms], "outdoor")


CASES = {task: (task, {}) for task in building_env.TASK_IDS} | {
    "mixed": ("SixRoomHouse-v1", {"building": mixed_building(), "months": [1], "step_minutes": 60}),
}


def squared_outside(temperature, low, high):
    return (temperature - temperature.clip(low, high)) ** 2


@pytest.mark.parametrize(("task", "options"), CASES.values(), ids=CASES)
def test_with_nothing_hidden_the_model_and_its_forecast_give_the_next_state_and_the_cost(task, options):
    building = building_env.make_task(task).building
    if building.leaks:  # no one sees the wind
        options = {"building": building.model_copy(update={"leaks": ()})}
    env = gym.make(task, disable=["occupancy", "openings", "parameters", "sensors", "forecasts"], **options)
    model = building_env.linear_model(env)
    rng = np.random.default_rng(0)
    observation, _ = env.reset(seed=1)
    x = env.batch.memory.temperature[:, 0].copy()
    for _ in range(70):
        ahead = Forecast._make(field[0] for field in model.forecast(observation, 3))
        u = rng.uniform(model.low, model.high) / (50 if env.task.model.power_limit else 1)
        observation, *_, info = env.step(model.action(u))
        u = np.minimum(u, ahead.high)
        heat = model.heat(x, u, ahead.disturbances)
        x = model.A @ x + model.B @ u + model.E @ ahead.disturbances
        assert info["temperature"] == pytest.approx(model.C @ x, abs=1e-4)

        tracking = ahead.weight * squared_outside(info["temperature"], ahead.band_low, ahead.band_high)
        tracking += ahead.empty_weight * squared_outside(info["temperature"], ahead.empty_low, ahead.empty_high)
        assert info["tracking_cost"] == pytest.approx(tracking, rel=1e-3, abs=1e-4)

        heating = heat.clip(min=0)
        cooling = (-heat).clip(min=0)
        energy = ahead.effort * u**2
        energy += ahead.heating_price * heating + ahead.heating_square * heating**2
        energy += ahead.cooling_price * cooling + ahead.cooling_square * cooling**2
        assert info["energy_cost"] == pytest.approx(energy, rel=1e-4, abs=1e-7)
        assert info.get("price", 1) == pytest.approx(ahead.price)
        assert info.get("power_limit_kw", np.inf) == pytest.approx(ahead.limit)

        kw = ahead.heating_kw * heating + ahead.heating_square_kw * heating**2
        kw += ahead.cooling_kw * cooling + ahead.cooling_square_kw * cooling**2
        bought_kwh = info.get("electricity_kwh", np.abs(info["heat_kwh"]))
        assert bought_kwh == pytest.approx(kw * model.step_seconds / 3600, rel=1e-4, abs=1e-7)


def test_the_model_is_the_same_in_every_episode_and_kind_of_environment():
    task, env = "SixRoomHouse-v0", gym.make("SixRoomHouse-v0")
    observation, _ = env.reset(seed=4)
    models = map(building_env.linear_model, (env, gym.make_vec(task, 2), building_env.parallel_env(task)))
    nominal = building_env.linear_model(task)
    assert all(np.array_equal(each.A, nominal.A) and np.array_equal(each.B, nominal.B) for each in models)
    assert {len(each) for each in nominal.forecast(observation, 300)} == {300}


def test_bad_arguments_are_named():
    model = building_env.linear_model("SixRoom-v0")
    for call, message in [
        (lambda: model.action([1, 2]), "each of the 6 inputs"),
        (lambda: model.action([np.nan] * 6), "finite"),
        (lambda: model.forecast(np.zeros(3), 2), "shape"),
        (lambda: model.forecast(np.zeros(41), 0), "steps"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_beyond_a_day_the_forecast_is_held_unless_it_is_asked_to_repeat():
    env = gym.make("SixRoomHouse-v0", step_minutes=60)
    observation, _ = env.reset(seed=0)
    model = building_env.linear_model(env)
    held = model.forecast(observation, 49).disturbances[:, 0]
    repeated = model.forecast(observation, 49, repeat_day=True).disturbances[:, 0]
    assert np.ptp(held[1:25]) > 1
    assert (held[24:] == held[24]).all()
    assert np.array_equal(repeated[1:], np.tile(held[1:25], 2))
