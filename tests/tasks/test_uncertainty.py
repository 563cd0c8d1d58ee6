"""The people, noise, forecasts and weather of the two tasks with uncertainty."""

import gymnasium as gym
import numpy as np
import pytest

from building_env import make_task
from building_env.tasks.options import UNCERTAINTIES
from building_env.weather.sources import as_weather

both_tasks = pytest.mark.parametrize("task", ["SixRoomUncertain-v0", "SixRoomHouse-v0"])


def draw(task, count=2000, **options):
    description = make_task(task, **options)
    return description, description.generator.draw(description.scenario, np.arange(count, dtype=np.uint64))


def first_observations(task, count=6000, steps=0, **options):
    envs = gym.make_vec(task, count, **options)
    observation, _ = envs.reset(seed=0)
    for _ in range(steps):
        observation, *_ = envs.step(np.zeros((count, 6), np.float32))
    return envs.task.layout.decode(observation)


def test_sensor_noise_and_forecast_errors_have_the_stated_sizes():
    noisy = first_observations("SixRoomUncertain-v0")
    exact = first_observations("SixRoomUncertain-v0", disable=["sensors", "forecasts"])
    error = {name: noisy[name] - exact[name] for name in noisy}
    assert error["temperature"].std(axis=0) == pytest.approx(0.2, rel=0.03)
    assert np.corrcoef(error["temperature"].T) == pytest.approx(np.eye(6), abs=0.05)
    assert error["error"] == pytest.approx(-error["temperature"], abs=1e-4), "no second, cleaner reading"
    first, second, third = (error[f"outdoor+{hours}h"].ravel() for hours in (1, 2, 3))
    assert (first.mean(), first.std()) == pytest.approx((0, 1.2), abs=0.04)
    for earlier, later in ((first, second), (second, third)):
        assert np.polyfit(earlier, later, 1)[0] == pytest.approx(0.93, abs=0.02)
        assert (later - 0.93 * earlier).std() == pytest.approx(0.6, rel=0.03)


def test_the_houses_forecast_errors_grow_as_the_hourly_process_does():
    noisy = first_observations("SixRoomHouse-v0", 4000, steps=40)
    exact = first_observations("SixRoomHouse-v0", 4000, steps=40, disable="forecasts")
    for hours in (1, 4, 12, 24):
        decay = 0.93 ** (2 * (hours - 1))
        expected = np.sqrt(1.2**2 * decay + 0.6**2 * (1 - decay) / (1 - 0.93**2))
        assert (noisy[f"outdoor+{hours}h"] - exact[f"outdoor+{hours}h"]).std() == pytest.approx(expected, rel=0.05)
    assert (noisy["sun_window_180_90+1h"] / exact["sun_window_180_90+1h"]).std() == pytest.approx(0.2, rel=0.05)


@both_tasks
def test_no_observation_depends_on_hidden_values_or_on_what_people_will_do(task):
    env = gym.make(task)
    env.reset(seed=0)
    for _ in range(70):
        observation, *_ = env.step(np.zeros(6))
    batch = env.unwrapped.batch
    tape, rows = batch.memory.tape, batch.rows
    for name in rows.keys() & {"capacity", "conductance", "strength", "moved", "start"}:
        tape[rows[name]] = 0.123
    occupied = tape[rows["occupied"]].reshape(-1, 6)
    occupied[36:] = 1 - occupied[36:]
    batch.memory.temperature[6:] = 99
    assert np.array_equal(batch.observe(), observation)
    occupied[35] = 1 - occupied[35]
    assert not np.array_equal(batch.observe(), observation), "the present does show"


@both_tasks
def test_people_keep_their_habits_on_average_but_not_exactly(task):
    description, signals = draw(task)
    occupied, knot_of_step = signals["occupied"]
    steps = description.clock.steps
    present = description.generator.occupancy.habits(description.scenario).present[:steps]
    assert np.abs(occupied.mean(axis=2)[knot_of_step[:steps]] - present).max() < 0.05
    schedule = description.network.weekly("occupancy")[description.clock.hour[:steps]]
    assert np.abs(present - schedule).mean() < 0.05
    assert len(np.unique(occupied.reshape(-1, 2000), axis=1).T) == 2000


def test_only_someone_beside_an_opening_moves_it():
    description, signals = draw("SixRoomUncertain-v0", 200)
    moved, occupied = signals["moved"].values, signals["occupied"].values
    attended = occupied[:, description.network.opening_rooms].max(axis=2)
    assert (moved <= attended).all()
    assert moved.any(axis=(0, 2)).all()


def test_each_source_of_uncertainty_turns_off_alone():
    def run(disable):
        env = gym.make("SixRoomUncertain-v0", disable=disable)
        env.reset(seed=1)
        return np.array([env.step(np.zeros(6))[0] for _ in range(240)]).tobytes()

    assert len({run(each) for each in [(), *UNCERTAINTIES]}) == 6
    _, everything = draw("SixRoomUncertain-v0", 5)
    _, fewer = draw("SixRoomUncertain-v0", 5, disable=["parameters"])
    assert all(np.array_equal(everything[name].values, signal.values) for name, signal in fewer.items())
    _, certain = draw("SixRoomUncertain-v0", 5, disable=["occupancy"])
    assert not certain["occupied"].values.std(axis=2).any()


def test_training_never_meets_a_test_week_or_the_two_held_out_climates():
    def weeks(split):
        _, signals = draw("SixRoomHouse-v0", split=split)
        return set(zip(*(signals[name].values.ravel().tolist() for name in ("record", "day")), strict=True))

    train, test = weeks("train"), weeks("test")
    assert (len(train), len(test)) == (4 * 39, 6 * 13)
    assert {record for record, _ in train} == {0, 1, 2, 3}
    assert not any(record == other and abs(day - when) < 7 for record, day in train for other, when in test)


def test_the_house_meets_its_weather_tariff_and_heat_pump():
    env = gym.make("SixRoomHouse-v0", weather="tucson")
    env.reset(seed=0)
    day = int(env.unwrapped.batch.signal("day", 0)[0, 0])
    expected = as_weather("tucson").step_temperature(0.25)[96 * day :]
    for step in range(672):
        *_, info = env.step(np.array([0.1, -0.1] * 3))
        outdoor, hour, weekday = info["outdoor_temperature"], step // 4 % 24, step < 5 * 96
        assert outdoor == pytest.approx(expected[step], abs=1e-4)
        price = 0.1 if hour < 7 or hour == 23 else 0.45 if weekday and 16 <= hour < 21 else 0.18
        cop = np.array([3.6 + 0.07 * (outdoor - 7), 3.4 - 0.07 * (outdoor - 35)] * 3)
        assert info["energy_cost"] == pytest.approx(price * np.abs(info["heat_kwh"]) / cop)


def test_the_house_starts_warmed_up():
    """In constant weather, the start is the balance at which the rooms sit at the band's lower edge."""
    env = gym.make("SixRoomHouse-v0", weather=[-10.0] * 24 * 7)
    assert env.reset(seed=0)[1]["temperature"] == pytest.approx(21)
    network = env.unwrapped.task.network
    inner, outer = (
        np.array([getattr(m, key) for m in network.building.masses]) for key in ("conductance", "outdoor_conductance")
    )
    masses = env.unwrapped.batch.memory.temperature[6:, 0]
    schedules = network.building.schedules
    gain = [
        room.gain * np.mean(schedules["appliances"].week) + room.occupant_gain * np.mean(schedules[room.occupancy].week)
        for room in network.building.rooms
    ]
    assert masses == pytest.approx((21 * inner - 10 * outer + 0.4 * np.array(gain)) / (inner + outer), abs=2e-3)


def test_forecasts_and_prices_run_past_the_end_of_a_users_record():
    week = np.arange(168.0)
    env = gym.make("SixRoomHouse-v0", weather=week / 10, price=np.r_[week, week] / 100, disable="forecasts")
    env.reset(seed=0)
    for _ in range(672):
        observation, *_ = env.step(np.zeros(6))
    seen = env.unwrapped.task.layout.decode(observation)
    assert seen["outdoor+12h"] == pytest.approx(1.2, abs=0.11)
    assert seen["price+12h"] == pytest.approx(0.12, abs=1e-5)
