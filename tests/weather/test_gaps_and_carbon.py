"""What reaches an episode from files with long gaps, from a file of carbon alone, and from a year without dates."""

from datetime import datetime, timedelta
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import building_env  # noqa: F401 (registers the tasks)
from building_env.weather import read_prices, read_weather

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SAMPLES = Path(__file__).parent / "samples"
CARBON = SAMPLES / "prices_carbon_only.csv"
LCA = {"carbon": "LCA"}


def save(path, heading, first, days, value, without=()):
    """An hourly file, without some days of the month."""
    times = (datetime.fromisoformat(first) + timedelta(hours=hour) for hour in range(24 * days))
    path.write_text("\n".join([f"time,{heading}", *(f"{t},{value(t)}" for t in times if t.day not in without)]))
    return path


def first_infos(**options):
    """The first `info` of many episodes of both splits."""
    for split in ("train", "test"):
        env = gym.make("SixRoom-v0", split=split, **options)
        for seed in range(60):
            yield env.reset(seed=seed)[1] | env.step(env.action_space.sample())[4]


def hourly(name, **options):
    """A value of `info` in each hour of a day."""
    env = gym.make("SixRoom-v0", days=1, step_minutes=60, **options)
    env.reset(seed=0)
    return [env.step(env.action_space.sample())[4][name] for _ in range(24)]


def test_a_long_gap_is_refused_with_the_way_to_keep_the_rest():
    path = SAMPLES / "weather_nasa_missing_day.csv"
    with pytest.raises(ValueError, match=r'gap of 24 hours.*gaps="skip"'):
        read_weather(path)
    with pytest.warns(UserWarning, match="skip the days.*2021-04-10"):
        weather = read_weather(path, gaps="skip")
    assert (weather.days, weather.gap_dates.astype(str).tolist()) == (8, ["2021-04-10"])
    assert np.isfinite(weather.hourly_sun(180, 90, True)).all()
    assert weather.temperature.reshape(8, 24)[5] == pytest.approx(weather.temperature[:24] + 1, abs=0.06)


def test_episodes_lie_on_every_unbroken_stretch_of_weather(tmp_path):
    path = save(tmp_path / "w.csv", "temp", "2024-01-01", 12, lambda t: t.day, without=(5, 6, 11))
    options = {"weather": path, "gaps": "skip"}
    assert {info["day_of_year"] for info in first_infos(days=2, **options)} == {1, 3, 7, 9}
    with pytest.raises(ValueError, match="no 5 days in a row between its gaps"):
        gym.make("SixRoom-v0", days=5, **options).reset()
    with pytest.raises(ValueError, match="run into a gap"):
        gym.make("SixRoom-v0", days=2, start="01-04", **options).reset()


@pytest.mark.parametrize("weather", [None, "chicago"])
@pytest.mark.parametrize(("days", "lost"), [(9, {4}), (28, {9, 10, 11, 12, 13})])
@pytest.mark.parametrize("broken", ["price", "carbon"])
def test_episodes_skip_long_gaps_in_prices_and_carbon(tmp_path, weather, days, lost, broken):
    files = {
        name: save(tmp_path / name, name, "2024-01-01", days, lambda t: t.day / 100, lost if name == broken else ())
        for name in ("price", "carbon")
    }
    infos = first_infos(days=1, weather=weather, gaps="skip", **files)
    met = {round(100 * float(info["price"])) for info in infos}
    assert not met & lost
    assert min(met) < min(lost) < max(met)


def test_carbon_meets_prices_at_the_same_instant():
    options = {"price": SAMPLES / "prices_awattar.json", "carbon": CARBON, "columns": LCA}
    for timezone in ("Europe/Berlin", {"price": "Europe/Berlin"}):
        assert np.argmax(hourly("price", timezone=timezone, **options)) == 14
        carbon = hourly("carbon_intensity", timezone=timezone, **options)
        assert (np.argmax(carbon), max(carbon)) == (15, pytest.approx(0.35))  # 14:00 in UTC


def test_a_tariff_goes_with_dated_carbon_and_a_number_with_dated_prices(tmp_path):
    carbon = save(tmp_path / "c.csv", "carbon (g/kWh)", "2024-01-04", 4, lambda t: 100 * t.weekday())
    infos = first_infos(days=1, price={"weekday": 0.3, "weekend": 0.1}, carbon=carbon)
    pairs = {(round(float(info["carbon_intensity"]), 3), round(float(info["price"]), 3)) for info in infos}
    assert pairs == {(0.3, 0.3), (0.4, 0.3), (0.5, 0.1), (0.6, 0.1)}
    for price in (SAMPLES / "prices_awattar.json", 0.2, [0.1] * 24 + [0.2] * 24):
        assert hourly("carbon_intensity", price=price, carbon=0.25) == [0.25] * 24


def test_carbon_and_prices_of_other_days(tmp_path):
    price = save(tmp_path / "p.csv", "price", "2024-01-16", 5, lambda t: t.day / 100)
    with pytest.warns(UserWarning, match="Only the 2 days"):
        infos = list(first_infos(days=1, price=price, carbon=CARBON, columns=LCA))
    assert {round(100 * float(info["price"])) for info in infos} == {16, 17}
    with pytest.raises(ValueError, match=r"No whole day.*2023-01-16.*2024-01-15"):
        gym.make("SixRoom-v0", price=save(price, "price", "2023-01-16", 5, lambda t: 1), carbon=CARBON, columns=LCA)


def test_carbon_without_prices_says_what_it_needs():
    with pytest.raises(ValueError, match="Add price="):
        gym.make("SixRoomGrid-v0", carbon=0.3)
    with pytest.raises(ValueError, match=r"no price.*carbon="):
        read_prices(CARBON, columns=LCA)


@pytest.mark.parametrize(("first", "days"), [("2024-12-25", 365), ("2023-12-25", 365), ("2023-12-25", 366)])
def test_a_year_of_prices_without_dates_starts_anew_with_each_year(tmp_path, first, days):
    weather = save(tmp_path / "w.csv", "temp", first, 14, lambda t: 0)
    price = np.arange(1, days + 1).repeat(24) / 1000
    assert hourly("price", weather=weather, price=price, start="01-03") == pytest.approx([0.003] * 24)
