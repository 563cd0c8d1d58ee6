"""The shipped climates, arrays, and sunlight on planes."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from building_env.weather import CLIMATES, read_prices, read_weather
from building_env.weather.climates import FOLDER
from building_env.weather.sky import double_glazing_transmittance
from building_env.weather.sources import as_weather, is_price_file

DATA = Path(os.environ.get("BUILDING_ENV_TEST_DATA", "no test data"))
EXPECTED = json.loads((DATA / "weather/expected.json").read_text()) if DATA.is_dir() else {}
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="BUILDING_ENV_TEST_DATA is not set")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("name", CLIMATES)
def test_a_climate_is_a_whole_year_whose_sun_adds_up(name):
    weather = pickle.loads(pickle.dumps(as_weather(name)))
    assert (weather.days, weather.first_day, weather.step_temperature(0.25).shape) == (365, 0, (35040,))
    assert weather.step_temperature(0.25).mean() == pytest.approx(weather.temperature.mean())
    assert weather.hourly_sun(0, 0, False).sum() == pytest.approx(weather.ghi.sum(), rel=0.01)
    north, east, south, west = (
        weather.hourly_sun(azimuth, 90, False).reshape(365, 24) for azimuth in range(0, 360, 90)
    )
    assert south.sum() > 2 * north.sum()
    assert east.sum(axis=0).argmax() < 11 < 13 < west.sum(axis=0).argmax()
    assert json.loads(json.dumps(weather.describe()))["rows"] == 8760


def test_the_climates_are_small():
    assert sum(path.stat().st_size for path in FOLDER.iterdir()) < 1_000_000


def test_climates_need_neither_pvlib_nor_pandas_and_reading_needs_no_pvlib(tmp_path):
    path = tmp_path / "day.csv"
    path.write_text("time,temp,ghi\n" + "".join(f"{hour}:00,5,{100 * (8 < hour < 16)}\n" for hour in range(24)))
    code = (
        "import sys; sys.modules.update(pvlib=None, pandas=None)\n"
        "from building_env.weather.sources import as_weather\n"
        "assert as_weather('tampa').hourly_sun(135, 30, True).any()\n"
        "del sys.modules['pandas']\n"
        "weather = as_weather(sys.argv[1]); print(weather.ghi.sum()); weather.hourly_sun(0, 0, False)"
    )
    result = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert result.stdout == "700.0\n"
    assert ".[weather]" in result.stderr


def test_glazing_matches_two_measured_panes_and_fades_at_grazing_light():
    passed = double_glazing_transmittance(np.linspace(0, 1, 50))
    assert passed[-1] == pytest.approx(0.834**2 / (1 - 0.075**2), abs=0.001)
    assert passed[0] == pytest.approx(0, abs=1e-6)
    assert (np.diff(passed) > 0).all()


@pytest.mark.parametrize(("latitude", "longitude", "zone"), [(48, 2, 1), (-34, 151, 10), (19, 73, 5.5)])
def test_sun_on_a_plane_matches_pvlib_used_directly(latitude, longitude, zone):
    times = pd.date_range("2001-04-11 00:30", periods=72, freq="h", tz="UTC") - pd.Timedelta(hours=zone)
    place = pvlib.location.Location(latitude, longitude)
    sun, light = place.get_solarposition(times), place.get_clearsky(times, model="simplified_solis")
    site = {"latitude": latitude, "longitude": longitude, "utc_offset_hours": zone, "first_day": 100}
    weather = as_weather({"temperature": np.zeros(72), **site, **light})
    assert weather.repairs == ()
    high = sun["apparent_zenith"] < 85
    for azimuth, tilt in [(0, 90), (100, 90), (200, 35), (290, 120)]:
        expected = pvlib.irradiance.get_total_irradiance(
            tilt, azimuth, sun["apparent_zenith"], sun["azimuth"], **light, albedo=0.2, model="perez",
            dni_extra=pvlib.irradiance.get_extra_radiation(times),
        )  # fmt: skip
        np.testing.assert_allclose(weather.hourly_sun(azimuth, tilt, False)[high], expected["poa_global"][high], atol=1)


def test_arrays_hold_at_the_middle_of_their_steps():
    weather = as_weather(list(range(50)))
    assert (weather.days, weather.repairs, weather.hourly_sun(180, 90, True).tolist()) == (2, (), [0] * 48)
    np.testing.assert_allclose(weather.step_temperature(1), range(48))
    np.testing.assert_allclose(weather.step_temperature(0.5)[1:4], [0.25, 0.75, 1.25])
    assert as_weather({"temperature": np.zeros(144), "step_hours": 1 / 6}).days == 1


def test_sun_without_a_site_is_warned_of_and_keeps_its_noon():
    ghi = np.tile(np.maximum(0, 600 * np.cos((np.arange(24) - 14) * np.pi / 12)), 3)
    with pytest.warns(UserWarning, match="site is not given"):
        weather = as_weather({"temperature": np.zeros(72), "ghi": ghi, "first_day": 80})
    assert weather.hourly_sun(180, 90, False)[:24].argmax() == 14
    assert weather.hourly_sun(0, 0, False).sum() == pytest.approx(ghi.sum(), rel=0.02)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("chicgo", "Did you mean 'chicago'"),
        ("missing.epw", "missing.epw: no such file"),
        ([1.0] * 23, "whole day"),
        ([290.0] * 24, "index 0: temperature 290"),
        ([[1.0] * 24] * 2, "flat sequence"),
        (None, "temperature is missing"),
        (["warm"] * 24, "sequence of numbers"),
        ([1.0] * 9 + [np.nan] * 7 + [1.0] * 9, "gap of 7 hours"),
        ({"temprature": [1] * 24}, "Did you mean 'temperature'"),
        ({"temperature": [1] * 24, "ghi": [1] * 23}, "ghi has 23"),
        ({"temperature": [1] * 24, "step_hours": 0}, "step_hours"),
        ({"temperature": [1] * 24, "latitude": 95}, "latitude must lie"),
        ({"temperature": [1] * 24, "longitude": np.nan}, "longitude must lie"),
    ],
)
def test_bad_values_name_their_cause(value, message):
    with pytest.raises(ValueError, match=message):
        as_weather(value)


@needs_data
@pytest.mark.parametrize("name", EXPECTED)
def test_real_files_give_their_published_figures(name):
    expected, path = EXPECTED[name], DATA / "weather" / name
    if expected["rows"] < 24:
        with pytest.raises(ValueError, match="whole day"):
            read_weather(path)
        return
    found = read_weather(path).describe()
    assert (found["rows"], found["step_hours"]) == (expected["rows"], 1 / expected["records_per_hour"])
    for figure in ("min", "mean", "max"):
        assert found[f"temperature_{figure}"] == pytest.approx(expected[f"drybulb_{figure}"], abs=1e-4)
    # The listed total is the column's plain sum, which counts a missing-value code of -999 as light.
    coded_kwh_m2 = 0.999 * path.read_bytes().count(b",-999,-999,-999,-999,")
    assert found["ghi_kwh_m2"] == pytest.approx((expected["ghi_total_kwh_m2"] or 0) + coded_kwh_m2, abs=1e-3)
    assert not is_price_file(path)


@needs_data
def test_both_pvgis_exports_put_the_sun_in_the_same_place():
    epw, csv = (read_weather(DATA / "weather" / name) for name in ("pvgis_45n_8e.epw", "pvgis_tmy.csv"))
    np.testing.assert_allclose(epw.hourly_sun(90, 90, True), csv.hourly_sun(90, 90, True), atol=0.5)
    np.testing.assert_allclose(epw.step_temperature(1), csv.step_temperature(1))


@needs_data
def test_sunlight_against_the_reference_programs_of_ashrae_140():
    denver = read_weather(DATA / "bestest/725650TYCST.epw")
    for azimuth, low, high in [(0, 399, 477), (90, 1017, 1068), (180, 1291, 1387), (270, 903, 997)]:
        assert low < denver.hourly_sun(azimuth, 90, False).sum() / 1000 < high
    assert denver.hourly_sun(180, 90, True).sum() / 1000 * 0.703 == pytest.approx(821, abs=0.5)  # within 804 to 826
    assert denver.hourly_sun(0, 0, False).sum() / 1000 == pytest.approx(1670, abs=3)  # the range ends at 1670


@needs_data
def test_a_real_price_file():
    found = read_prices(DATA / "weather/price_boptest_chicago_2019.csv").describe()
    assert (found["days"], found["weekly"]) == (365, False)
    assert [found[f"price_{each}"] for each in ("min", "mean", "max")] == pytest.approx(
        [0.0347, 0.0638, 0.1853], abs=5e-5
    )
