"""The heat pump that follows the lift, in the compiled step, against closed forms and certified machines."""

import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import mixed_building

from building_env import make_task, read_building
from building_env.model.building import Building
from building_env.model.building_writer import write_building

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROOT = Path(__file__).parents[2]
KNOWN = ["occupancy", "parameters", "sensors", "forecasts"]

# Of `mixed_building`, by room
HEATING = np.array([1800, 1500, 1600, 0, 0])
COOLING = np.array([0, 700, 1200, 900, 0])
LOW = np.array([19, 21, 21, 10, 21])
HIGH = np.array([23, 24, 24, 28, 24])
HOT_WATER = np.array([50, 35, 40, 45, 45])
COLD_WATER = np.array([18, 16, 7, 7, 7])


def steady_env(outdoor, building=None, **options):
    options = {"weather": np.full(48, float(outdoor)), "days": 1, "disable": KNOWN, **options}
    env = gym.make("SixRoomHouse-v1", building=building or mixed_building(), **options)
    env.reset(seed=0)
    return env


def step_watts(env, level):
    """Each room's heat and electricity in a step at this level of action."""
    info = env.step(np.full(env.action_space.shape, level))[4]
    return 4000 * info["heat_kwh"], 4000 * info["electricity_kwh"]


@pytest.mark.parametrize("level", [0.125, 0.5])
@pytest.mark.parametrize("outdoor", [-10, 2, 7])
def test_the_cop_of_heating_is_inverse_to_the_lift(outdoor, level):
    heat, bought = step_watts(steady_env(outdoor), level)
    water = LOW + level * (HOT_WATER - LOW)
    cop = 4 * (35 - 7 + 5.4) / (water - outdoor + 5.4)
    assert heat == pytest.approx(level * HEATING)
    assert bought == pytest.approx(heat / cop)


@pytest.mark.parametrize("level", [0.25, 1])
@pytest.mark.parametrize("outdoor", [35, 42])
def test_cooling_mirrors_it(outdoor, level):
    heat, bought = step_watts(steady_env(outdoor), -level)
    water = HIGH - level * (HIGH - COLD_WATER)
    cop = 3 * (35 - 7 + 5.4) / (outdoor - water + 5.4)
    assert heat == pytest.approx(-level * COOLING)
    assert bought == pytest.approx(-heat / cop)


def test_at_the_rating_points_the_cops_are_those_of_the_file():
    heat, bought = step_watts(steady_env(7), 1)
    assert heat[1] / bought[1] == pytest.approx(4)
    heat, bought = step_watts(steady_env(35), -1)
    assert heat[2] / bought[2] == pytest.approx(-3)


@pytest.mark.parametrize(("outdoor", "sign"), [(20, 1), (40, 1), (15, -1), (-20, -1)])
def test_with_no_lift_the_cop_starts_at_nine_and_falls_with_the_load(outdoor, sign):
    env = steady_env(outdoor)
    cops = []
    for level in (1e-5, 0.2, 1):
        heat, bought = step_watts(env, sign * level)
        cops.append(abs(heat[2]) / bought[2])
    assert cops[0] == pytest.approx(9, rel=1e-4)
    assert cops[0] > cops[1] > cops[2] > 1


@pytest.mark.parametrize("follows_lift", [True, False])
@pytest.mark.parametrize(("outdoor", "share"), [(15, 1), (7, 1), (0, 0.75), (-7, 0.6), (-21, 3 / 7)])
def test_the_capacity_caps_the_heating_and_leaves_the_rest(outdoor, share, follows_lift):
    env = steady_env(outdoor, mixed_building(follows_lift=follows_lift))
    assert step_watts(env, 1)[0] == pytest.approx(share * HEATING)
    assert step_watts(env, 0.25)[0] == pytest.approx(0.25 * HEATING)
    assert step_watts(env, -1)[0] == pytest.approx(-COOLING)


def test_a_hidden_strength_changes_the_heat_and_not_the_cop():
    nominal_heat, nominal_bought = step_watts(steady_env(2), 0.5)
    heat, bought = step_watts(steady_env(2, disable=[]), 0.5)
    assert np.abs(heat - nominal_heat).max() > 30
    assert heat[:3] / bought[:3] == pytest.approx(nominal_heat[:3] / nominal_bought[:3])


@pytest.mark.parametrize("water", [None, 40, 65])
def test_a_radiator_at_full_power_settles_at_its_waters_temperature(water):
    """In a room whose losses hold it at the bottom of its band."""
    equipment = {"heating": 1400, "emitter": "radiator", "heating_water": water}
    room = {"name": "room", "capacity": 2e4, "outdoor_conductance": 100, "equipment": equipment}
    contents = {"format_version": 1, "rooms": [room], "heat_pump": mixed_building().heat_pump}
    env = steady_env(7, Building.model_validate(contents))
    for _ in range(90):
        step_watts(env, 1)
    assert env.batch.memory.temperature[:, 0] == pytest.approx([21, water or 50], abs=1e-3)


def test_the_cop_lies_among_those_of_certified_machines():
    rows = runpy.run_path(str(ROOT / "benchmarks" / "heat_pump.py"))["compared"]()
    assert len(rows) == 8
    for point, cop in rows:
        assert point.tenth <= cop <= point.ninetieth, point
        assert f"| {cop:.2f} |" in (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("source", ["mixed", "SixRoomHouse-v1", "Office-v1"])
def test_a_written_building_is_read_back_the_same(source, tmp_path):
    building = mixed_building() if source == "mixed" else make_task(source).building
    write_building(building, tmp_path / "building.toml")
    assert read_building(tmp_path / "building.toml") == building


@pytest.mark.parametrize(
    ("line", "keys", "message"),
    [
        ("heat_pump = { heating_cop = 4, cooling_cop = 3, follows_lift = true, cop_slope = 0.1 }", "", "not both"),
        ("heat_pump = { heating_cop = 4, cooling_cop = 3, cold_capacity = 66 }", "", "cold_capacity"),
        ("heat_pump = { heating_cop = 4, cooling_cop = 3, follows_lift = 1 }", "", "follows_lift"),
        ("", ", equipment = { heating = 900, heating_water = 20 }", "heating_water must be warmer"),
        ("", ", equipment = { heating = 900, cooling_water = 25 }", "cooling_water must be colder"),
        ("", ", empty_band = [22, 27]", "empty_band must hold all of comfort_band"),
        ("", ", empty_band = [27, 16]", "empty_band must hold all of comfort_band"),
    ],
)
def test_a_faulty_key_is_named(line, keys, message, tmp_path):
    file = tmp_path / "building.toml"
    file.write_text(f'format_version = 1\n{line}\nrooms = [{{ name = "a", area = 9{keys} }}]\n')
    with pytest.raises(ValueError, match=message):
        read_building(file)
