"""Weather files as sources write them and as people save them."""

import os
import random
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from building_env.files import read_text
from building_env.weather import read_weather

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252"]
SPELLINGS = [
    "%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M:%S", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p",
    "%m/%d/%y %H:%M", "%d %b %Y %H:%M", "%d-%b-%y %H:%M", "%a %d %B %Y %H:%M", "%Y%m%d%H%M", "%Y%m%dT%H%M%S",
    "%Y-%m-%d %H:%M:%S.000", "%d.%m.%Y %H.%M",
]  # fmt: skip


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("weather") / "site.csv"

    def read(lines, encoding="utf-8", end="\n", **site):
        path.write_bytes(end.join(lines).encode(encoding))
        return read_weather(path, **site)

    return read


def hours(count=48, start=datetime(2023, 3, 20), step=1.0):
    return [start + timedelta(hours=step * row) for row in range(count)]


def light(time, noon=12.0):
    return round(max(0, 700 * np.cos((time.hour + time.minute / 60 - noon) * np.pi / 12)))


def typed(times=None):
    return ["time,temperature", *(f"{time:%Y-%m-%d %H:%M},{time.hour}" for time in times or hours())]


def epw(times, per_hour=1, year=None):
    return [
        "LOCATION,Town, North,-,XX,made up,0,45.0,15.0,1.0,10",
        f"DATA PERIODS,1,{per_hour},Data,Sunday,{times[0]:%m/%d},{times[-1]:%m/%d}",
        *(
            f"{time.year if year is None else year(time)},{time.month},{time.day},{time.hour + 1},0,?,{time.hour},"
            f"0,50,100000,0,0,300,{light(time, 11.5)},0,{light(time, 11.5)},0"
            for time in times
        ),
    ]


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    start=st.dates(datetime(1995, 1, 1).date(), datetime(2040, 1, 1).date()),
    step=st.sampled_from([1 / 6, 0.25, 1.0, 3.0]),
    spelling=st.sampled_from(SPELLINGS),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(ENCODINGS),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    heading=st.sampled_from(
        ["Temp (°C)", "OUTDOOR_TEMPERATURE", "Dry bulb [°F]", "temp_f", "Außentemperatur", "T (K)"]
    ),
    seed=st.integers(0, 2**32),
)
def test_any_way_of_saving_gives_the_same_weather(read, start, step, spelling, marks, encoding, end, heading, seed):
    chance, (delimiter, decimal) = random.Random(seed), marks
    times = hours(round(72 / step), datetime(start.year, start.month, start.day), step)
    celsius = np.array([chance.uniform(-30, 45) for _ in times])
    values = celsius * 1.8 + 32 if heading[-2:] in ("F]", "_f") else celsius + 273.15 * ("K" in heading)
    rows = [
        [f"{time:{spelling}}", f"{value:.4f}".replace(".", decimal), "x"]
        for time, value in zip(times, values, strict=True)
    ]
    quote, tail = chance.choice(['"', ""]), delimiter * chance.randrange(3)
    lines = [delimiter.join(quote + cell + quote for cell in row) + tail for row in [["Time", heading, "note"], *rows]]
    lines.insert(chance.randrange(len(lines)), tail)
    lines = (
        chance.choice([[], ["Zürich: time, temperature", ""]]) + lines + chance.choice([[], ["", "Source: 2 loggers"]])
    )
    weather = read(lines, encoding, end)
    np.testing.assert_allclose(weather.temperature, celsius, atol=1e-4)
    assert (weather.step_hours, weather.days, weather.describe()["start"]) == (step, 3, f"{start}T00:00")


@pytest.mark.parametrize("seed", range(6))
def test_damaged_files_are_read_or_refused_by_name(read, seed):
    chance = random.Random(seed)
    for _ in range(60):
        text = list(
            "\n".join(chance.choice([typed(), epw(hours()), ["lat: 4", "hour;temp", *(f"{h};1,5" for h in range(30))]]))
        )
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(chance.choice([120, len(text)]))
            text[at : at + chance.choice([0, 1, 30])] = chance.choice([*'\n,;:"-.9 T', "", "1e999", "9" * 20, "nan"])
        try:
            weather = read(["".join(text)])
        except ValueError as error:
            assert "site.csv: " in str(error)
        else:
            assert np.isfinite([*weather.step_temperature(1), *weather.ghi]).all()


@pytest.mark.parametrize("missing", [None, "", "NaN", "-999", "99.9", "n/a"])
@pytest.mark.parametrize("length", [1, 6, 7])
def test_gaps_of_up_to_six_hours_are_filled_with_a_warning(read, missing, length):
    lines = typed()
    lines[5 : 5 + length] = [] if missing is None else [line[:17] + missing for line in lines[5 : 5 + length]]
    if length > 6:
        with pytest.raises(ValueError, match="gap of 7 hours between line 5 and line"):
            read(lines)
    else:
        with pytest.warns(UserWarning, match=f"{length} missing .* interpolated"):
            np.testing.assert_allclose(read(lines).temperature, np.arange(48) % 24)


@pytest.mark.parametrize(
    ("header", "row", "dated"),
    [
        ("date,time,temp", "{:%d.%m.%Y,%H:%M},{hour}", True),
        ("Year,Month,Day,Hour,Minute,Dew Point,Temperature", "{:%Y,%m,%d,%H},0,-5,{hour}", True),
        ("date,hour,temp_min,temp", "{:%Y%m%d,%H},-5,{hour}", True),
        ("date,time,temp", "{:%Y-%m-%d,%H%M},{hour}", True),
        ("date time temp", "{:%Y-%m-%d   %H:%M} {hour}", True),
        ("Date/Time,temp", '"{:%b %d, %Y %I %p}",{hour} °C', True),
        (",temp", "{:%Y-%m-%d %H:%M:%S}-05:00,{hour}", True),
        ("date,time,temp", "{:%Y-%m-%d 00:00:00,%H:%M},{hour}", True),
        ("time,temp", "{unix},{hour}", True),
        ("time,temp", "{serial},{hour}", True),
        ("time,temp\n,°F", "{:%Y-%m-%d %H:%M},{fahrenheit}", True),
        ("time,temp", "{:%H:%M},{hour}", False),
        ("hour,temp", "{hour},{hour}", False),
        ("time,temp", "{seconds},{hour}", False),
    ],
)
def test_ways_of_giving_the_time(read, header, row, dated):
    def cells(index, time):
        numbers = {"unix": 1679270400 + 3600 * index, "serial": round(45005 + index / 24, 5), "seconds": 3600 * index}
        return row.format(time, hour=time.hour, fahrenheit=32 + 1.8 * time.hour, **numbers)

    weather = read([header, *(cells(*each) for each in enumerate(hours()))])
    np.testing.assert_allclose(weather.temperature, np.arange(48) % 24, atol=1e-9)
    assert (weather.days, weather.first_day) == (2, 78 * dated)


def test_order_repeats_and_uneven_times_are_repaired(read):
    lines = typed()
    for changed, repair in [
        ([lines[0], *lines[:0:-1]], "sorted"),
        (lines[:9] + lines[8:], "repeat"),
        ([*lines[:9], "2023-03-20 07:30,7.5", *lines[9:]], "uneven"),
    ]:
        weather = read(changed)
        np.testing.assert_allclose(weather.temperature, np.arange(48) % 24)
        assert repair in weather.repairs[0]


def test_offsets_take_summer_time_out(read):
    times = hours(72, datetime(2023, 10, 28))
    summer = [time < datetime(2023, 10, 29, 2) for time in times]
    rows = [f"{t + timedelta(hours=s):%Y-%m-%dT%H:%M}+0{1 + s}:00,{t.hour}" for t, s in zip(times, summer, strict=True)]
    weather = read(["time,temp", *rows])
    assert (weather.describe()["start"], weather.temperature.tolist()) == ("2023-10-28T00:00", [*range(24)] * 3)


SOURCES = {  # at 40° N, 75° W; the row, its hours ahead of local standard time, and the light's moment after its stamp
    "tmy3": (
        '1,"A, B",PA,-5.0,40.0,-75.0,9\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),GHI source,Dry-bulb (C)',
        "{:%m/%d/%Y,%H:%M},{},1,5",
        0,
        -0.5,
    ),
    "nsrdb": (
        "Source,Latitude,Longitude,Time Zone,Local Time Zone,GHI Units\nNSRDB,40,-75,0,-5,w/m2\n"
        "Year,Month,Day,Hour,Minute,Clearsky GHI,GHI,Temperature",
        "{:%Y,%m,%d,%H},30,1,{},5",
        5,
        0.5,
    ),
    "pvgis": (
        "Latitude (decimal degrees):\t40.0\nLongitude (decimal degrees):\t-75.0\nSlope: 0 deg.\ntime,G(i),H_sun,T2m",
        "{:%Y%m%d:%H}10,{},1,5",
        5,
        1 / 6,
    ),
    "open-meteo": (
        "latitude,longitude,utc_offset_seconds,timezone\n40,-75,-14400,America/New_York\n\n"
        "time,apparent_temperature (°C),shortwave_radiation (W/m²),temperature_2m (°C)",
        "{:%Y-%m-%dT%H:%M},1,{},5",
        1,
        -0.5,
    ),
    "typed": ("# latitude: 40 N, longitude: 75 W\ntime,solar (W/m2),temp", "{:%Y-%m-%d %H:%M},{},5", 0, 0),
}


@pytest.mark.parametrize("source", SOURCES)
def test_each_source_puts_noon_at_noon(read, source):
    header, row, ahead, moment = SOURCES[source]
    times = hours(72, datetime(2023, 4, 14, int(source == "tmy3")))  # when the sun keeps clock time
    rows = [row.format(time + timedelta(hours=ahead), light(time, 12 - moment)) for time in times]
    weather = read([header, *rows])
    assert weather.describe()["site"] == {"latitude": 40, "longitude": -75, "utc_offset_hours": -5}
    assert set(weather.temperature) == {5}
    flat = weather.hourly_sun(0, 0, False)[24:48]
    assert np.average(np.arange(24) + 0.5, weights=flat) == pytest.approx(12, abs=0.05)
    assert weather.hourly_sun(90, 90, False).sum() == pytest.approx(weather.hourly_sun(270, 90, False).sum(), rel=0.15)


@pytest.mark.parametrize("code", ["-999", "9999"])
def test_a_long_gap_in_epw_sun_is_dark_if_negative_and_otherwise_refused(read, code):
    lines = epw(hours())
    lines[2:26] = [",".join([*line.split(",")[:13], code, code, code]) for line in lines[2:26]]
    if code == "9999":
        with pytest.raises(ValueError, match="ghi has a gap of 24 hours"):
            read(lines)
    else:
        with pytest.warns(UserWarning, match="24 hours with no irradiance were taken as dark"):
            assert read(lines).ghi.tolist() == [0] * 24 + [light(time, 11.5) for time in hours(24)]


def test_missing_global_irradiance_is_summed_from_its_parts(read):
    rows = [f"{time:%Y-%m-%d %H:%M},5,{light(time)},{light(time) / 10}" for time in hours()]
    weather = read(["time,temp,DNI,DHI", *rows], latitude=60, longitude=0)
    assert weather.ghi[12] == pytest.approx(700 * np.cos(np.radians(60)) + 70, rel=0.01)  # noon at the equinox


def test_a_wrong_longitude_is_warned_of(read):
    with pytest.warns(UserWarning, match="from solar noon"):
        read(epw(hours()), longitude=-15)


def test_epw_temperatures_hold_at_the_end_of_their_rows(read):
    weather = read(epw(hours()))
    assert weather.repairs == ()
    np.testing.assert_allclose(weather.step_temperature(1)[1:24], np.arange(23) + 0.5)
    np.testing.assert_allclose(weather.hourly_sun(0, 0, False), weather.ghi, rtol=0.01, atol=10)  # Perez at dawn
    assert read(epw(hours(192, step=0.25), per_hour=4)).step_hours == 0.25


@pytest.mark.parametrize("year", [None, lambda time: 0, lambda time: 1990 + time.month])
@pytest.mark.parametrize("leap_day", [False, True])
def test_calendars_go_by_the_rows(read, year, leap_day):
    times = [time for time in hours(24 * 65, datetime(2023, 12, 30)) if leap_day or f"{time:%m%d}" != "0229"]
    weather = read(epw(times, year=year))
    assert (weather.days, weather.first_day, weather.repairs) == (64 + leap_day, 363, ())
    assert weather.describe()["end"].endswith("03-04T00:00")
    assert [str(day)[5:] for day in weather.dates] == [f"{time:%m-%d}" for time in times[::24]]
    assert weather.dated == (year is None)


@pytest.mark.parametrize("name", ["Town", "Town, North"])
@pytest.mark.parametrize("more", ["", ",Cfb", ",5", ",4A,x"])
@pytest.mark.parametrize("end", ["3/21", "2023/03/21", "3/21/2023"])
def test_epw_headers_may_say_more(read, name, more, end):
    header = [f"LOCATION,{name},-,XX,made up,103840,45.0,15.0,1.0,2{more}", f"DATA PERIODS,1,1,Data,Monday,3/20,{end}"]
    weather = read(header + epw(hours())[2:])
    assert (list(weather.describe()["site"].values()), weather.repairs) == ([45, 15, 1], ())


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([""], "empty"),
        (["when,how warm", "1,2", "2,3"], "names a time and a temperature"),
        (
            ["time,temp", *(f"01/02/2024 {hour}:00,5" for hour in range(24))],
            "line 2: day and month cannot be told apart",
        ),
        ([*typed()[:5], "2023-03-20 04:00,warm", *typed()[6:]], "line 6: temperature 'warm' is not a number"),
        ([*typed()[:5], "2023-03-20 04:00,4,5", *typed()[6:]], "line 6 has 3 cells"),
        ([*typed()[:5], "2023-02-30 04:00,4", *typed()[6:]], "line 6: month 2 has no day 30"),
        ([*typed()[:5], "2023-03-20 25:00,4", *typed()[6:]], "line 6: time .* is not a time"),
        ([*typed(), "2023-03-20 04:00,9"], "line 50 repeats the time of line 6"),
        ([*typed(), "2023-03-22 00:00,75"], "line 50: temperature 75 is outside"),
        (["time,temp_1,temp_2", *(f"{row},5" for row in typed()[1:])], "cannot choose"),
        (
            ["time;temp;ghi", *(f"{hour};1;{'1.013' if hour == 12 else 900}" for hour in range(24))],
            "line 14: .* thousands",
        ),
        (typed(hours(step=24)), "24 hours apart"),
        (typed(hours(30, datetime(2023, 1, 1, 6))), "whole day"),
        (epw(hours(), per_hour=2), "2 rows an hour"),
        (["x\n" * 1_100_001], "too many lines"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, lines, message):
    with pytest.raises(ValueError, match=rf"site\.csv: .*{message}"):
        read(lines)


@pytest.mark.parametrize("encoding", [*ENCODINGS, "latin-1"])
def test_text_is_decoded(tmp_path, encoding):
    (tmp_path / "a").write_bytes("5 °C\r\nKüche\rend\n".encode(encoding))
    assert read_text(tmp_path / "a", 100) == "5 °C\nKüche\nend\n"


def test_what_is_not_a_small_text_file_is_refused(tmp_path):
    (tmp_path / "zip").write_bytes(b"PK\x03\x04\x14\x00")
    (tmp_path / "big").write_bytes(b"a" * 101)
    cases = {"zip": "not a text file", "big": "too large", "none": "no such file", "": "folder"}
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        cases["pipe"] = "not a regular file"
    for name, message in cases.items():
        with pytest.raises(ValueError, match=f"{name}: .*{message}"):
            read_text(tmp_path / name, 100)
