import json
from pathlib import Path

import numpy as np
import pytest
from support import mixed_building
from typer.testing import CliRunner

from building_env import read_building
from building_env.cli import app
from building_env.model.building import Building
from building_env.model.building_writer import write_building
from building_env.model.fields import AIR_HEAT_CAPACITY
from building_env.model.network import Network
from building_env.model.summary import summarise
from building_env.tasks.buildings import tower

COTTAGE = Path(__file__).parents[2] / "examples" / "buildings" / "cottage.toml"


def check(*arguments):
    result = CliRunner().invoke(app, ["check", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


def test_the_heat_pump_and_the_empty_band_are_shown_and_the_cold_shrinks_the_heating(tmp_path):
    file = tmp_path / "building.toml"
    write_building(mixed_building(), file)
    report = json.loads(check(file, "--cold", -7, "--json"))
    radiator = report["rooms"][0]
    assert radiator["heating_power"] == pytest.approx(0.6 * 1800)
    assert radiator["heating_cop"] == pytest.approx(4 * 33.4 / (19 + 0.6 * (50 - 19) + 7 + 5.4))
    assert [room["cooling_water"] for room in report["rooms"]] == [None, 16, 7, 7, None]

    text = check(file, "--cold", -21)
    assert "The heating of radiator is too small: it has 771 W" in text
    assert "water at 35 to 50 °C" in text
    assert "18 to 25" in text
    assert "supply air" not in text

    write_building(mixed_building(follows_lift=False), file)
    assert "lacks follows_lift: floor, fan coil." in check(file)
    assert "heat pump" not in check(COTTAGE)


def test_one_room_matches_the_closed_form():
    equipment = {"heating": 309, "cooling": 900, "airflow": 0.01}
    room = {"name": "a", "capacity": 72_000, "outdoor_conductance": 6, "gain": 50, "equipment": equipment}
    windows = [{"room": "a", "conductance": 4, "area": 2, "solar_gain": 0.5}]
    summary = summarise(Building(format_version=1, rooms=[room], windows=windows), -10, 35)
    assert summary["heat_loss"] == pytest.approx(10)
    assert (summary["heating_is_enough"], summary["cooling_is_enough"]) == (False, True)
    expected = {
        "fast_time_constant_hours": 2,
        "slow_time_constant_hours": 2,
        "heating_needed": 310,
        "cooling_needed": 110 + 50 + 500,
        "heating_by_air": 0.01 * AIR_HEAT_CAPACITY * (40 - 21),
        "cooling_by_air": 0.01 * AIR_HEAT_CAPACITY * 24,
    }
    assert {key: summary["rooms"][0][key] for key in expected} == pytest.approx(expected)


def test_masses_and_unheated_rooms_conduct_in_series():
    summary = summarise(read_building(COTTAGE), -10, 35)
    living = 6.4 + 0.011 * AIR_HEAT_CAPACITY + 1 / (1 / 250 + 1 / 20)
    assert summary["heat_loss"] == pytest.approx(living + 14 + 0.007 * AIR_HEAT_CAPACITY + 17)
    assert summary["rooms"][0]["heating_needed"] == pytest.approx(30 * (living + 1 / (1 / 4 + 1 / 17)) + 18 * (20 - 17))
    assert summary["rooms"][2]["heating_needed"] is None


def test_the_slow_time_constant_is_the_area_under_the_cooling_curve():
    network = Network(building := read_building(COTTAGE))
    rates, modes = np.linalg.eig(network.loss_matrix().toarray() / network.capacity[:, None])
    hours = modes @ (np.linalg.solve(modes, np.ones(network.nodes)) / rates) / 3600
    assert [room["slow_time_constant_hours"] for room in summarise(building, 0, 30)["rooms"]] == pytest.approx(
        hours[:3]
    )


@pytest.mark.filterwarnings("error")
def test_extreme_conductances_give_finite_figures():
    rng = np.random.default_rng(0)
    for values in rng.choice([0, 1e-320, 1e-200, 1e-9, 1, 1e12], (60, 5)).tolist():
        rooms = [{"name": str(n), "capacity": 1e15, "outdoor_conductance": values[n]} for n in range(3)]
        rooms[0]["equipment"] = {"heating": 1}
        links = [{"between": (str(n), str(n + 1)), "conductance": values[3 + n]} for n in range(2)]
        summary = summarise(Building(format_version=1, rooms=rooms, links=links), -10, 35)
        assert json.loads(json.dumps(summary, allow_nan=False))["heat_loss"] == pytest.approx(sum(values[:3]))


def test_the_largest_tower():
    summary = summarise(building := tower(10_000), -10, 35)
    assert summary["heat_loss"] == pytest.approx(Network(building).conductance[:10_000].sum())
    assert sum(room["heating_needed"] for room in summary["rooms"]) == pytest.approx(31 * summary["heat_loss"])


def test_a_building_as_text_and_json():
    assert "no sun or gains: large enough" in check(COTTAGE)
    assert "too small in 1 of 2 rooms" in check(COTTAGE, "--cold", -42.5)  # 2505 of 2500 W, and 1198 of 1200
    assert json.loads(check(COTTAGE, "--json")) == {"kind": "building", **summarise(read_building(COTTAGE), -10, 35)}
    with pytest.raises(ValueError, match="design temperature"):
        check(COTTAGE, "--hot", "nan")


def test_sealed_rooms_with_odd_names_in_a_file_of_any_name(tmp_path):
    path = tmp_path / "house.txt"
    rooms = "".join(f'[[rooms]]\nname = "[bold]\\u001b{n}"\ncapacity = 5\n' for n in range(40))
    path.write_text(f'format_version = 1\nname = "\\u001b[2J"\n{rooms}', encoding="utf-16")
    text = check(path)
    assert "\x1b" not in text
    for expected in ("[bold]\\x1b0", "10 more rooms", "No path for heat to outdoors", "is it in J/K?"):
        assert expected in text
    assert json.loads(check(path, "--json"))["rooms"][0]["slow_time_constant_hours"] is None


@pytest.mark.parametrize(("column", "kind"), [("temperature", "weather"), ("price", "prices")])
def test_weather_and_prices_with_a_repair(tmp_path, column, kind):
    path = tmp_path / "{series}.csv"
    rows = [f"2021-03-01 {hour:02}:00,{hour}" for hour in range(24) if hour != 5]
    path.write_text("\n".join([f"time,{column}", *rows]))
    report = json.loads(check(path, "--json"))
    assert (report["kind"], report["days"], report[f"{column}_max"]) == (kind, 1, 23)
    assert f"Repair: {report['repairs'][0]}"[:100] in check(path)


def test_it_says_which_columns_units_and_clock_it_took(tmp_path):
    path = tmp_path / "zones.csv"
    rows = [f"2021-07-01T{hour:02}:00Z,{hour - 3},7" for hour in range(24)]
    path.write_text("\n".join(["start,price DE,price FR", *rows]))
    with pytest.raises(ValueError, match="'price DE', 'price FR'"):
        check(path)
    flags = "--columns", "price=DE,time=start", "--units", "price=EUR/MWh", "--timezone", "Europe/London"
    text = check(path, *flags)
    for expected in ("'price DE' (per MWh)", "time: 'start'", "stamps in UTC; kept on the clock of Europe/London"):
        assert expected in text
    assert json.loads(check(path, *flags, "--json"))["price_min"] == -0.003
    with pytest.raises(ValueError, match="NAME=VALUE"):
        check(path, "--columns", "DE")
