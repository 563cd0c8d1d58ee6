"""BOPTEST's KPIs, against its definitions worked through on a table of the episode."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from building_env import make_task, read_building
from building_env.cli import app
from building_env.leaderboard import evaluate, rollout, save_entry

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EXAMPLES = Path(__file__).parents[2] / "examples" / "buildings"
WINTER = {"weather": "chicago", "start": "01-15", "days": 1, "split": "train"}
NAMES = ["tdis_tot", "ener_tot", "cost_tot", "emis_tot", "pele_tot"]


def by_definition(run, bands, empty_band, area):
    """From a row for each minute, as BOPTEST works from its own fine samples."""
    steps = run.to_frame()
    minutes = steps.loc[steps.index.repeat(run.task.clock.step_minutes)]
    minutes.index = pd.to_timedelta(range(len(minutes)), unit="min")

    kelvin_hours = []
    for room, (low, high) in bands.items():
        occupied = minutes[f"occupied.{room}"] == 1
        temperature = minutes[f"temperature.{room}"]
        below = np.where(occupied, low, empty_band[0]) - temperature
        above = temperature - np.where(occupied, high, empty_band[1])
        kelvin_hours.append((below.clip(lower=0) + above.clip(lower=0)).sum() / 60)

    kw = minutes["power_kw"] / area
    return {
        "tdis_tot": np.mean(kelvin_hours),
        "ener_tot": kw.sum() / 60,
        "cost_tot": (kw * minutes["price"]).sum() / 60,
        "emis_tot": (kw * minutes["carbon_intensity"]).sum() / 60 if "carbon_intensity" in minutes else None,
        "pele_tot": kw.resample("15min").mean().max(),
    }


def bands_of(building):
    return {room.name: room.comfort_band for room in building.rooms if room.equipment}


@pytest.mark.parametrize("minutes", [5, 6, 10, 15, 20, 60])
def test_the_kpis_follow_the_definitions_at_any_step(minutes):
    run = rollout("random", "SixRoomGrid-v1", days=1, step_minutes=minutes, power_limit=50, split="train")
    expected = by_definition(run, bands_of(run.task.building), (16, 27), area=150)
    assert min(expected.values()) > 0
    assert run.boptest_kpis() == pytest.approx(expected)
    assert expected["tdis_tot"] == pytest.approx(run.summary["discomfort_kh"])


def test_an_attic_counts_neither_as_a_zone_nor_as_floor():
    run = rollout("random", "Office-v1", **WINTER)
    expected = by_definition(run, bands_of(run.task.building), (16, 27), area=511.16)  # as its authors give it
    assert expected["emis_tot"] is None
    assert run.boptest_kpis() == pytest.approx(expected)


@pytest.mark.parametrize("reward", ["comfort", "energy", "paper"])
def test_without_a_band_for_empty_rooms_boptests_own_holds_whatever_the_reward(reward):
    building = read_building(EXAMPLES / "floor_heated_flat.toml")
    run = rollout(lambda _: -np.ones(2), "SixRoomHouse-v0", building=building, reward=reward, **WINTER)
    assert run.trace["temperature"][run.trace["occupied"] == 0].min() < 14
    assert run.boptest_kpis() == pytest.approx(by_definition(run, bands_of(building), (15, 30), area=56))


def test_without_prices_there_is_no_cost():
    kpis = rollout("pi", "SixRoom-v0", building=EXAMPLES / "bungalow.toml").boptest_kpis()
    assert [name for name in NAMES if kpis[name] is None] == ["cost_tot", "emis_tot"]


def test_a_drawn_home_has_its_own_floor_area(monkeypatch):
    stock = type(make_task("Homes-v0").generator.homes)
    divide = stock.homes
    surveyed_areas = []

    def noting(self, scenario, draws, surveyed, design):
        surveyed_areas.append(surveyed.fabric["area"][0])
        return divide(self, scenario, draws, surveyed, design)

    monkeypatch.setattr(stock, "homes", noting)
    for seed in (0, 1):
        run = rollout("pi", "Homes-v0", seed, days=1)
        assert run.boptest_kpis()["ener_tot"] == pytest.approx(run.summary["energy_kwh"] / surveyed_areas[-1])
    assert np.ptp(surveyed_areas) > 1


@pytest.mark.parametrize("task", ["SixRoomGrid-v1", "Homes-v0"])
def test_a_batch_and_a_resumed_run_give_the_mean_of_single_episodes(task, tmp_path):
    options = {"days": 1, "step_minutes": 60, "split": "train"}
    alone = pd.DataFrame(rollout("pi", task, seed, **options).boptest_kpis() for seed in range(4))
    expected = {name: None if alone[name].isna().all() else alone[name].mean() for name in NAMES}
    for _ in range(2):
        result = evaluate("pi", task, 4, journal=tmp_path / "journal", **options)
        assert result.boptest_kpis() == pytest.approx(expected)

    save_entry(result, tmp_path / "entry.json")
    assert "_tot" not in (tmp_path / "entry.json").read_text(), "Entries keep their format."


def test_the_rooms_without_an_area_are_named():
    result = evaluate("pi", "SixRoomHouse-v1", 1, building=EXAMPLES / "cottage.toml", **WINTER)
    with pytest.raises(ValueError, match=r"need an area in the building file: living, bedroom\.$"):
        result.boptest_kpis()
    with pytest.raises(ValueError, match="and 14 more"):
        rollout("pi", "Tower-v0", rooms=24).boptest_kpis()


@pytest.mark.parametrize("task", ["SixRoomHouse-v1", "SixRoomHouse-v0"])
def test_the_commands_give_them_in_json(task, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def printed(*arguments):
        done = CliRunner().invoke(app, [*arguments, "pi", "--task", task, "--days", "1", "--split", "train", "--json"])
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)

    has_areas = task.endswith("v1")
    expected = evaluate("pi", task, 1, days=1, split="train").boptest_kpis() if has_areas else None
    assert printed("evaluate", "--episodes", "1")["boptest_kpis"] == expected
    assert printed("compare", "--episodes", "1")["policies"]["pi"]["boptest_kpis"] == expected
    assert printed("run", "--csv", "run.csv")["boptest_kpis"] == expected


def test_the_tracking_error_is_that_of_occupied_rooms_alone():
    run = rollout(lambda _: -np.ones(6), "SixRoomHouse-v1", **WINTER)
    occupied = run.trace["occupied"] == 1
    assert run.trace["discomfort"][~occupied].max() > 1
    assert run.summary["tracking_error"] == pytest.approx(np.sqrt(np.mean(run.trace["discomfort"][occupied] ** 2)))
