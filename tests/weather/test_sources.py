"""Invented values in the layouts of real downloads, and the keywords that settle what a file leaves open."""

import json
import os
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from building_env.weather import read_prices, read_weather
from building_env.weather.readers import units
from building_env.weather.readers.table import read_lines
from building_env.weather.readers.timed import Quantity, TimedTable
from building_env.weather.sources import is_price_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SAMPLES = Path(__file__).parent / "samples"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text(encoding="utf-8"))
DATA = Path(os.environ.get("BUILDING_ENV_TEST_DATA", "no test data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="BUILDING_ENV_TEST_DATA is not set")
BERLIN = ZoneInfo("Europe/Berlin")


@pytest.fixture
def save(tmp_path):
    def save(*lines):
        (tmp_path / "file.csv").write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / "file.csv"

    return save


def instants(first, days, zone=BERLIN, minutes=60):
    """Each step of some days on a zone's clocks."""
    start, end = (datetime.fromisoformat(first).replace(tzinfo=zone) + timedelta(each) for each in (0, days))
    steps = round((end.timestamp() - start.timestamp()) / 60 / minutes)
    return [(start.astimezone(UTC) + timedelta(minutes=minutes * step)).astimezone(zone) for step in range(steps)]


@pytest.mark.parametrize("name", [name for name, each in EXPECTED.items() if each["kind"] == "price"])
def test_price_samples(name):
    expected, prices = EXPECTED[name], read_prices(SAMPLES / name)
    days = prices.hourly_price.reshape(-1, 24)
    assert is_price_file(SAMPLES / name)
    assert days.mean() == pytest.approx(expected["mean"], abs=1e-6)
    assert set(days.argmax(axis=1)) == {expected["peak_hour"]}
    assert prices.first_day == expected.get("first_day", prices.first_day)
    assert days[0, 0] == pytest.approx(expected.get("first_hour", days[0, 0]))
    assert days[0, 17:20] == pytest.approx(expected.get("first_day_hours_17_18_19", days[0, 17:20]))
    assert expected["min"] - 1e-9 <= days.min() and (days.min() < 0) == (expected["min"] < 0)


@pytest.mark.parametrize("name", [name for name, each in EXPECTED.items() if each["kind"] == "weather"])
def test_weather_samples(name):
    expected, weather = EXPECTED[name], read_weather(SAMPLES / name)
    found = weather.describe()
    assert not is_price_file(SAMPLES / name)
    assert (found["rows"], found["days"], weather.first_day) == (expected["rows"], 8, 0 if "mos" in name else 94)
    for figure in ("min", "mean", "max"):
        assert found[f"temperature_{figure}"] == pytest.approx(expected[figure], abs=1e-5)
    assert found["ghi_kwh_m2"] == pytest.approx(expected.get("ghi_kwh_m2", found["ghi_kwh_m2"]), abs=1e-3)
    peak = weather.times[weather.temperature[:24].argmax()].item() + timedelta(hours=weather.temperature_offset_hours)
    assert peak.hour == expected["peak_hour"]
    if "site" in expected:
        assert list(found["site"].values()) == expected["site"] and weather.ghi.any()


# A header, a row and the keywords that it needs, for a place at UTC+1. `c` is in °C, `t` local time and `u` UTC.
STATIONS = {
    "UTC and local": ("time_utc,time_local,temp", "{u:%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M},{c}", {}),
    "OpenWeather": ("dt,timezone,lat,lon,temp", "{unix},3600,48,15,{c}", {}),
    "explained": ("# Temp: of the air, in tenths of a degree\ntime,Temp", "{t:%Y-%m-%d %H:%M},{tenths}", {}),
    "no header": ("", "{t:%Y-%m-%d %H:%M},80,{c}", {"columns": {"temperature": "column 3"}}),
    "notes": ('time,note,"temp\n(°F)"', '{t:%Y-%m-%d %H:%M},"one\n\n# two, three",{f}', {}),
}  # fmt: skip


@pytest.mark.parametrize("station", STATIONS)
def test_a_station_comes_out_in_celsius_and_local_time(save, station):
    header, row, keywords = STATIONS[station]
    lines = []
    for t in instants("2023-01-16", 2):
        c = t.hour - 12
        more = {"tenths": 10 * c, "f": round(32 + 1.8 * c, 1), "k": c + 273.15, "unix": round(t.timestamp())}
        lines.append(row.format(t=t, u=t.astimezone(UTC), c=c, **more))
    weather = read_weather(save(header, *lines), **keywords)
    assert (str(weather.times[0]), weather.dated) == ("2023-01-16T00:00:00", True)
    np.testing.assert_allclose(weather.temperature, np.arange(48) % 24 - 12, atol=1e-9)


@pytest.mark.parametrize("first", ["2023-03-25", "2023-07-01", "2023-10-28"])
@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z"])
def test_a_time_zone_takes_summer_time_out_of_weather(save, first, spelling):
    rows = [f"{t:{spelling}},{(t.astimezone(UTC).hour + 1) % 24}" for t in instants(first, 3)]
    weather = read_weather(save("time,temp", *rows), timezone="Europe/Berlin")
    assert (weather.utc_offset_hours, len(weather.repairs)) == (1, 1)  # that there is no sun
    assert weather.temperature.tolist() == [time.hour for time in weather.times.tolist()]


@pytest.mark.parametrize(("first", "days"), [("2023-07-01", 3), ("2023-03-20", 110)])
def test_a_price_peak_keeps_its_hour_however_long_the_file_is(save, first, days):
    prices = read_prices(save("time,price", *(f"{t.isoformat()},{t.hour == 20:d}" for t in instants(first, days))))
    assert prices.hourly_price.reshape(days, 24).argmax(axis=1).tolist() == [20] * days


@pytest.mark.parametrize("steps", [(60, 15), (15, 60), (30, 5, 30)])
@pytest.mark.parametrize("heading", ["time", "interval end"])
def test_a_price_holds_for_its_period(save, steps, heading):
    rows = [
        f"{t + timedelta(minutes=minutes * ('end' in heading)):%Y-%m-%d %H:%M},{t.hour % 2}"
        for day, minutes in enumerate(steps)
        for t in instants(f"2023-01-1{day}", 1, minutes=minutes)
    ]
    prices = read_prices(save(f"{heading},price", *rows))
    assert (prices.hourly_price.tolist(), prices.repairs) == ([0, 1] * 12 * len(steps), ())


@pytest.mark.parametrize("written", [50, 0.05])
def test_a_market_price_that_is_already_per_kwh_is_not_converted_again(save, written):
    assert read_prices(save("hour,LMP", *(f"{hour},{written}" for hour in range(24)))).hourly_price[0] == 0.05


def test_twin_columns_may_differ_in_their_gaps(save):
    rows = [f"{hour},{'' if hour == 3 else 10},50" for hour in range(24)]
    assert read_weather(save("hour,tempC,tempF", *rows)).temperature.tolist() == [10] * 24


@pytest.mark.parametrize("written", ["-0.5", "−0.5", "-$0.50", "(0.5)", "($0.50)"])
def test_ways_of_writing_a_negative_price(save, written):
    assert read_prices(save("hour,price", *(f"{hour},{written}" for hour in range(24)))).hourly_price[0] == -0.5


def test_a_tariff_may_list_only_its_changes(save):
    prices = read_prices(save("from,price", "00:00,0.1", "07:00,0.3", "21:30,0.2"))
    assert prices.hourly_price[:24] == pytest.approx([0.1] * 7 + [0.3] * 14 + [0.25, 0.2, 0.2])


@pytest.mark.parametrize("lost", [2, 20])
def test_a_lost_day_of_prices_takes_those_of_its_weekday(save, lost):
    times = instants("2023-01-01", 28)
    path = save("time,price", *(f"{t:%Y-%m-%d %H:%M},0.{t.weekday()}{t:%H}" for t in times if t.day != lost))
    with pytest.warns(UserWarning, match="24 hours with no price"):
        assert read_prices(path).hourly_price == pytest.approx([t.weekday() / 10 + t.hour / 1000 for t in times])


@pytest.mark.parametrize(
    ("header", "cells", "keywords", "message"),
    [
        ("time,Price (DE),Price (FR)", "0.1,0.2", {}, r"'Price \(DE\)', 'Price \(FR\)'.*columns=\{\"price\""),
        ("Prices in EUR/MWh\ntime,SE1,SE2", "10,20", {}, "'SE1', 'SE2'.*columns="),
        ("time,spot price", "80", {}, "names no unit.*units="),
        ("time,price (EUR/MWh or ct/kWh)", "8", {}, "any of the units.*units="),
        ("time,price", "1", {"columns": {"price": "DE"}}, "fits none of the headings 'time', 'price'"),
        ("time,price", "1", {"columns": {"prize": "price"}}, "Did you mean 'price'"),
        ("time,price", "1", {"columns": "price"}, "must map names"),
        ("time,price", "1", {"units": {"price": "EUR"}}, "Unknown unit of price.*per MWh"),
        ("time,price", "1", {"timezone": "Europe/Berln"}, "Did you mean 'Europe/Berlin'"),
        ("time,price", "1", {"timezone": "../../etc"}, "Unknown timezone"),
        ("time,price,carbon", "1,-1", {}, "line 2: carbon '-1'"),
        ("time,price,note", '1,"a\nb",\n2023-01-15 00:00,x', {}, "line 4: price 'x' is not a number"),
    ],
)
def test_what_a_price_file_leaves_open_is_asked_for(save, header, cells, keywords, message):
    with pytest.raises(ValueError, match=message):
        read_prices(save(header, *(f"{t:%Y-%m-%d %H:%M},{cells}" for t in instants("2023-01-16", 1))), **keywords)


def test_a_clock_without_summer_time_is_not_forced_into_a_zone(save):
    rows = [f"2023-03-26 {hour:02}:00,5" for hour in range(24)]
    with pytest.raises(ValueError, match=r'line 4: .* skip.*timezone="UTC\+1"'):
        read_weather(save("time,temp", *rows), timezone="Europe/Berlin")


@pytest.mark.parametrize("heading", ["H_sun", "poa_global", "sun height", "global_tilted_irradiance", "net radiation"])
def test_other_light_is_not_taken_as_horizontal(save, heading):
    path = save(f"hour,temp,{heading}", *(f"{hour},5,40" for hour in range(24)))
    with pytest.warns(UserWarning, match="no sun"):
        assert not read_weather(path).ghi.any()
    assert read_weather(path, columns={"ghi": heading}).ghi.all()


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["x" + " " * 19_900 + "x"] * 200, "found no table"),
        (["time,temp", "0,1", "1," + "1" * 20_000], "line 3 is longer"),
        (["time,temp", *["0,1"] * 2000, "1" + "," * 19_000], "cells are too many"),
        (["time,temp", "0,1", "1,1", '2,"1', "3,1"], "line 4 .* not closed"),
    ],
    ids=["spaces", "length", "cells", "quote"],
)
def test_limits(save, lines, message):
    with pytest.raises(ValueError, match=message):
        read_weather(save(*lines))


def test_a_table_of_other_quantities(save):
    rows = [f"{t:%d.%m.%Y %H:%M};68;0,25" for t in instants("2023-10-29", 1, minutes=15)]
    lines = read_lines(save("Zeit;temperature.Küche (°F);Zähler [kWh]", *rows))
    timed = TimedTable(lines, ["temperature .*"], {"heat.Küche": "Zähler"}, timezone="Europe/Berlin")
    assert timed.values("temperature.Küche", Quantity(("temperature kuche",), units.TEMPERATURE)) == pytest.approx(20)
    assert timed.values("heat.Küche", Quantity((), units.POWER)) == pytest.approx(1000)
    assert set(np.diff(timed.standard_times()[0]).tolist()) == {timedelta(minutes=15)}


@needs_data
@pytest.mark.parametrize(("year", "days", "negative"), [(2023, 365, 301), (2024, 366, 457)])
def test_real_day_ahead_prices(year, days, negative):
    path = DATA / f"stock/day_ahead_germany_{year}.csv"
    prices, text = read_prices(path, timezone="Europe/Berlin"), path.read_text()
    assert (len(prices.dates), str(prices.dates[-1])) == (days, f"{year}-12-31")
    given = [f"{day} 00:00" in text for day in prices.dates]  # 2024 lacks a day
    assert np.sum(prices.hourly_price.reshape(-1, 24)[given] < 0) == negative


@needs_data
def test_a_pvgis_file_without_its_offset_finds_it_from_its_light(save):
    path = DATA / "weather/pvgis_45n_8e.epw"
    older = read_weather(save(path.read_text().replace("Irradiance Time Offset (h):-0.8239", "")))
    assert older.hourly_sun(90, 90, False).sum() == pytest.approx(
        read_weather(path).hourly_sun(90, 90, False).sum(), rel=0.005
    )


def test_last_rows_with_words_for_values_are_no_footer(save):
    rows = [f"a,{'off' if t.hour > 20 else 1},{t.isoformat()}" for t in instants("2023-01-16", 1)]
    assert len(TimedTable(read_lines(save("id,state,time", *rows, "Total,21,")), ["state"]).table.cells) == 24


def test_light_that_is_too_dim_for_its_assumed_unit_is_warned_of(save):
    with pytest.warns(UserWarning, match="ghi names no unit.*kW"):
        read_weather(save("hour,temp,solar", *(f"{hour},5,{0.4 * (8 < hour < 16)}" for hour in range(24))))


def test_a_note_that_mentions_a_time_is_not_the_time(save):
    rows = [f"{t:%Y-%m-%d;%H:%M};5;{'since 2020-01-01 06:00' * (t.hour == 1)}" for t in instants("2023-01-16", 1)]
    assert read_weather(save("date;time;temp;note", *rows)).describe()["start"] == "2023-01-16T00:00"


def test_zones_one_below_the_other_need_a_name(save):
    rows = [f"{t:%Y-%m-%d %H:%M},DK{zone},0.{zone}" for t in instants("2023-01-16", 1) for zone in (1, 2)]
    path = save("time,area,price", *rows)
    assert read_prices(path, columns={"zone": "dk2"}).hourly_price.tolist() == [0.2] * 24
    with pytest.raises(ValueError, match=r'repeats the time.*"zone"'):
        read_prices(path)
    with pytest.raises(ValueError, match="the place 'DK3'"):
        read_prices(path, columns={"zone": "DK3"})
