"""What must hold for any input. The examples are drawn from fixed seeds, so every run meets the same ones."""

import random
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import random_building

from building_env import linear_model, read_building
from building_env.fitting import read_log
from building_env.model.building import Building
from building_env.model.building_writer import write_building
from building_env.weather import read_prices

ROOT = Path(__file__).parents[1]
seeds = st.integers(0, 2**32)
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
marks = st.sampled_from([(",", "."), (";", ","), ("\t", ".")])
stamps = st.sampled_from(["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p"])


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "input"


def sealed(building):
    """With no path to outdoors, and no gains."""
    parts = building.model_dump(exclude={"windows"})
    for node in (*parts["rooms"], *parts["masses"]):
        node |= {"outdoor_conductance": 0.0, "gain": 0.0} | ({} if "room" in node else {"infiltration": 0.0})
    return Building.model_validate(parts)


@seeded(25)
@given(seed=seeds, control=st.sampled_from(["temperature", "full", "power"]), minutes=st.sampled_from([1, 6, 60]))
def test_a_sealed_building_stores_exactly_the_heat_that_it_is_given(seed, control, minutes):
    building, chance = sealed(random_building(seed)), np.random.default_rng(seed)
    env = gym.make("SixRoom-v0", building=building, control=control, step_minutes=minutes)
    env.reset(seed=seed)
    capacity = np.array([each.capacity for each in (*building.rooms, *building.masses)])
    before = capacity @ env.batch.memory.temperature[:, 0]
    joules = 3.6e6 * np.array(
        [env.step(chance.uniform(-1, 1, env.action_space.shape))[4]["heat_kwh"] for _ in range(20)]
    )
    stored = capacity @ env.batch.memory.temperature[:, 0] - before
    assert stored == pytest.approx(joules.sum(), abs=1e-6 * np.abs(joules).sum() + 1e-6)


@seeded(25)
@given(seed=seeds, watts=st.floats(0, 1000))
def test_in_a_steady_state_the_heat_given_leaves_through_the_envelope(seed, watts):
    building = random_building(seed)
    model = linear_model("SixRoom-v0", building=building, control="power", step_minutes=60)
    heat = watts * (model.high > 0)
    excess = dict(zip(model.states, np.linalg.solve(np.eye(len(model.A)) - model.A, model.B @ heat), strict=True))
    lost = sum(each.outdoor_conductance * excess[each.name] for each in (*building.rooms, *building.masses))
    lost += sum(1005.4 * each.infiltration * excess[each.name] for each in building.rooms)
    lost += sum((1005.4 * w.airflow if w.open else w.conductance) * excess[w.room] for w in building.windows)
    assert lost == pytest.approx(heat.sum(), rel=1e-7, abs=1e-7)
    assert min(excess.values()) > -1e-9, "heating cools nothing"


@seeded(40)
@given(seed=seeds, name=st.text(st.characters(exclude_categories=["Cs"]), min_size=1, max_size=30))
def test_any_building_under_any_name_comes_back_from_its_file(file, seed, name):
    building = Building.model_validate(random_building(seed).model_dump(exclude_unset=True) | {"name": name})
    write_building(building, file, [name])
    assert read_building(file) == building


@seeded(40)
@given(seed=seeds, stamp=stamps, marks=marks, encoding=encodings, unit=st.sampled_from(["€/kWh", "EUR/MWh", "ct/kWh"]))
def test_any_way_of_saving_gives_the_same_prices(file, seed, stamp, marks, encoding, unit):
    chance = np.random.default_rng(seed)
    time = pd.date_range("2023-01-01", periods=72, freq="h") + pd.Timedelta(days=int(chance.integers(700)))
    price = chance.uniform(-0.1, 0.6, len(time))
    table = pd.DataFrame({"time": time, f"price ({unit})": price * {"€": 1, "E": 1000, "c": 100}[unit[0]]})
    table.to_csv(file, sep=marks[0], decimal=marks[1], date_format=stamp, encoding=encoding, index=False)
    found = read_prices(file)
    assert found.hourly_price == pytest.approx(price, abs=1e-8) and found.dates[0] == time[0]


@seeded(25)
@given(seed=seeds, stamp=stamps, marks=marks, encoding=encodings, minutes=st.sampled_from([2, 5, 15, 60]))
def test_any_way_of_saving_a_log_keeps_its_energy_and_its_temperatures(file, seed, stamp, marks, encoding, minutes):
    chance, time = np.random.default_rng(seed), pd.date_range("2024-01-08", "2024-01-16", freq=f"{minutes}min")[:-1]
    outdoor, room, heat = chance.uniform([0, 19, 0], [4, 22, 2000], (len(time), 3)).T
    table = pd.DataFrame({"time": time, "outdoor": outdoor, "temperature.Küche": room, "heat.Küche": heat})
    table.to_csv(file, sep=marks[0], decimal=marks[1], date_format=stamp, encoding=encoding, index=False)
    log = read_log(file)
    assert log.rooms == ["Küche"] and log.heat.sum() * log.step_seconds == pytest.approx(heat.sum() * 60 * minutes)
    assert log.temperature[:, 0] == pytest.approx(room[:: log.step_seconds // 60 // minutes])


def read_model(path):
    pytest.importorskip("pyenergyplus")
    from building_env.energyplus.objects import read_envelope

    return read_envelope(path)


def a_table(headings, days):
    rows = [
        f"{at:%Y-%m-%d %H:%M},0.{at.hour},{20 + at.hour % 3},{at.hour}00"
        for at in pd.date_range("2024-01-08", periods=24 * days, freq="h")
    ]
    return "\n".join([f"time,{headings}", *rows])


@pytest.mark.parametrize(
    ("reader", "text", "trials"),
    [
        (read_building, (ROOT / "examples/buildings/floor_heated_flat.toml").read_text(encoding="utf-8"), 200),
        (read_prices, a_table("price,a,b", 2), 100),
        (read_log, a_table("outdoor,temperature.a,heat.a", 8), 100),
        (read_model, (ROOT / "tests/energyplus/studio.idf").read_text(encoding="utf-8"), 60),
    ],
    ids=["building", "prices", "log", "model"],
)
def test_a_damaged_file_is_read_or_refused_by_name(file, reader, text, trials):
    chance, refused = random.Random(0), 0
    for _ in range(trials):
        letters = list(text)
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(chance.choice([300, len(letters)]))
            letters[at : at + chance.randrange(4)] = chance.choice([*'\n,;"=[]{}.-: 09x', "", "1e999", "nan"])
        file.write_text("".join(letters), encoding="utf-8")
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                reader(file)
        except ValueError as error:
            assert file.name in str(error)
            refused += 1
    assert refused
