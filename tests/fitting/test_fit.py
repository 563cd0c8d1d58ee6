"""Fitted buildings, against known ones and against a measured house."""

import json
import os
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from building_env import parallel_env, read_building
from building_env.cli import app
from building_env.fitting import fit_building, read_log
from building_env.fitting.forecasting import Forecasts
from building_env.fitting.parameters import Parameters, system_of
from building_env.leaderboard import evaluate
from building_env.model.discretisation import discretise

ROOT = Path(__file__).parents[2]
BENCHMARK = runpy.run_path(str(ROOT / "benchmarks" / "fitting.py"))
simulated_log = BENCHMARK["simulated_log"]
true_heat_loss = BENCHMARK["true_heat_loss"]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def example(name):
    return read_building(ROOT / "examples" / "buildings" / f"{name}.toml")


@pytest.fixture(scope="module")
def log():
    return simulated_log(example("cottage"), 21)


def test_the_command_recovers_the_heat_loss_and_writes_a_building_that_everything_runs_on(log, tmp_path):
    log.to_csv(file := tmp_path / "log.csv", index=False)
    arguments = ["fit", str(file), "--out", str(out := tmp_path / "mine.toml"), "--json"]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    said, true = json.loads(result.stdout), true_heat_loss(example("cottage"))[0]
    assert "Fitting" in result.stderr and (tmp_path / "mine.png").read_bytes().startswith(b"\x89PNG")
    assert said["heat_loss_w_k"] == pytest.approx(true, rel=0.05)
    assert said["held_out_mae_k"] < said["persistence_mae_k"] / 2
    building = read_building(out)
    assert true_heat_loss(building)[0] == pytest.approx(said["heat_loss_w_k"], rel=0.005)
    for room in building.rooms:
        peak = log.get(f"heat.{room.name}", pd.Series([0])).max()
        assert (room.equipment.heating if room.equipment else 0) == pytest.approx(peak, abs=10)
    for policy in ("cmpc", "dmpc"):
        assert 0 < evaluate(policy, "SixRoomHouse-v0", 1, building=out, days=1, start="03-05").regret < 1
    assert gym.make_vec("SixRoom-v0", 2, building=out).reset(seed=0)[0].shape[0] == 2
    assert len(parallel_env("SixRoomHouse-v0", building=out).reset(seed=0)[0]) == len(building.rooms)


def test_a_heated_floor_is_found():
    building = example("floor_heated_flat")
    fit = fit_building(simulated_log(building, 21), latitude=42)
    assert "Nothing but the weather changes in cellar, neighbour" in fit.warnings[0]
    lags = [mass.capacity / mass.conductance / 3600 for mass in fit.building.masses if "emitter" in mass.name]
    assert lags and min(lags) > 1


def test_the_fast_forecasts_are_those_of_stepping_the_written_building(log):
    forecasts = Forecasts(read_log(log), 42)
    parameters, origin, leads = Parameters(forecasts, np.arange(500)), np.array([400]), np.arange(1, 30)
    vector = np.random.default_rng(0).normal(size=parameters.size) / 3
    vector[-3 * forecasts.rooms :] = 0.5  # so that no emitter is quick enough to be folded into its room
    system = system_of(parameters.building(vector, "any"), forecasts)
    fast = forecasts.of(system, origin, leads)[0]
    assert fast == pytest.approx(forecasts.of(parameters.system(vector), origin, leads)[0], abs=0.05)
    # The masses follow the measured air in steps of 30 s, and then all runs free.
    rooms, heat = forecasts.rooms, np.stack(list(forecasts.inputs.values()), axis=1) @ system.feed.T
    slow = discretise(system.capacity[rooms:], system.loss[rooms:, rooms:], 30.0)
    masses = np.linalg.solve(
        system.loss[rooms:, rooms:], (heat[:96, rooms:] - forecasts.air[:96] @ system.loss[:rooms, rooms:]).mean(0)
    )
    for step in range(400):
        for share in (np.arange(30) + 0.5) / 30:
            air = (1 - share) * forecasts.air[step] + share * forecasts.air[step + 1]
            masses = slow.transition @ masses + slow.response @ (heat[step, rooms:] - system.loss[rooms:, :rooms] @ air)
    whole, state = discretise(system.capacity, system.loss, 900.0), np.r_[forecasts.air[400], masses]
    for lead, expected in enumerate(fast):
        state = whole.transition @ state + whole.response @ heat[400 + lead]
        assert state[:rooms] == pytest.approx(expected, abs=1e-3)


def test_neither_the_fit_nor_a_forecast_sees_a_later_temperature(log):
    short, later = log[: 12 * 96].copy(), 10 * 96
    altered = short.copy()
    altered.loc[later:, altered.columns.str.startswith("temperature")] += 2
    one, other = fit_building(short), fit_building(altered)
    assert one.building == other.building and other.maes["network"] > one.maes["network"]
    before = one.origins < later
    assert before.any() and one.forecasts[before] == pytest.approx(other.forecasts[before], abs=1e-9)


def test_it_warns_of_what_a_log_cannot_tell():
    chance, time = np.random.default_rng(0), pd.date_range("2024-01-01", periods=24 * 12, freq="h")
    drift = 20 + np.cumsum(chance.normal(0, 0.15, len(time)))
    log = pd.DataFrame({"outdoor": chance.normal(5, 1, len(time)), "temperature.a": drift, "heat.a": 500.0}, time)
    log["temperature.b"] = drift + 1
    with pytest.warns(UserWarning) as warned:
        fit = fit_building(log)
    said = " ".join(str(each.message) for each in warned)
    for words in ("heater never changes in a", "a and b", "no better than persistence", "no sun"):
        assert words in said
    assert len(fit.warnings) >= 3 and fit.heat_loss_interval[1] > 1.1 * fit.heat_loss_w_k


@pytest.mark.long
def test_the_measured_house():
    file = Path(os.environ.get("BUILDING_ENV_TEST_DATA", "absent")) / "measured" / "twin_house_n2.csv"
    if not file.is_file():
        pytest.skip("needs the measured house")
    fit = fit_building(file)
    assert fit.maes["network"] < min(0.2, fit.maes["arx"]) and fit.maes["persistence"] == pytest.approx(0.51, abs=0.02)


@pytest.mark.long
def test_the_example_keeps_most_of_the_exact_models_saving(monkeypatch):
    monkeypatch.setattr("sys.argv", ["example"])
    names = runpy.run_path(str(ROOT / "examples" / "fit_and_control.py"))
    assert names["plain"] > 1.1 * names["exact"]
    assert (names["plain"] - names["from_log"]) / (names["plain"] - names["exact"]) > 0.8


def test_one_meter_is_shared_among_the_rooms(log):
    heats = log.filter(like="heat.")
    heated = log.drop(columns=heats.columns).assign(heat=heats.sum(axis=1))
    fit = fit_building(heated, latitude=42)
    assert sum(fit.summary()["heat_shares"].values()) == pytest.approx(1)
    assert fit.log.heat.sum(axis=1) == pytest.approx(read_log(log).heat.sum(axis=1), abs=0.01)
    assert true_heat_loss(fit.building)[0] == pytest.approx(fit.heat_loss_w_k, rel=0.005)
    assert sum(room.equipment.heating for room in fit.building.rooms) == pytest.approx(heated["heat"].max(), rel=0.02)
    assert fit.maes["network"] < fit.maes["persistence"]


@pytest.mark.long
def test_drawn_homes_are_recovered():
    results = pd.DataFrame([BENCHMARK["home_result"](seed, "test") for seed in range(12)])
    assert results["holds"].sum() >= 10 and results["capacity"].abs().median() < 0.15
