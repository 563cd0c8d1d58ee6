"""Invented values in the layouts of real downloads, and the other shapes that logs come in."""

import csv
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from one_room import COOLER, HEATER, LOSS, house
from typer.testing import CliRunner

from building_env.cli import app
from building_env.fitting import fit_building, read_log
from building_env.weather import read_weather
from building_env.weather.climates import load_climate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROOM = "temperature.living"
HEAT = "heat.living"


def assert_same(log, frame, kelvin=0.01):
    true = read_log(frame)
    _, ours, theirs = np.intersect1d(log.times, true.times, return_indices=True)
    assert len(ours) >= len(true.times) - 3
    ours = ours[:-1]
    theirs = theirs[:-1]
    assert np.array_equal(log.whole[ours], true.whole[theirs])
    ours = ours[log.whole[ours]]
    theirs = theirs[true.whole[theirs]]
    assert log.temperature[ours] == pytest.approx(true.temperature[theirs], abs=kelvin)
    assert log.outdoor[ours] == pytest.approx(true.outdoor[theirs], abs=0.1 + kelvin)
    assert log.heat[ours] == pytest.approx(true.heat[theirs], abs=1)


def in_utc(times, hours_ahead):
    return (times - pd.Timedelta(hours=hours_ahead)).dt.strftime("%Y-%m-%dT%H:%M:%S.000Z")


def changes(frame, name):
    return frame[frame[name] != frame[name].shift()]


def entity(name, frame, column, hours_ahead=1):
    rows = changes(frame, column)
    return pd.DataFrame({"entity_id": name, "state": rows[column], "last_changed": in_utc(rows["time"], hours_ahead)})


def write_home_assistant(file, frame):
    """The history panel's download. Only a thermostat's rows have the later cells."""
    action = np.select([frame[HEAT] > HEATER / 2, frame[HEAT] < -COOLER / 2], ["heating", "cooling"], "idle")
    states = frame.assign(action=action, both=frame[ROOM].astype(str) + action)
    rows = changes(states, "both")
    lines = [
        "entity_id,state,last_changed,current_temperature,hvac_action,target_temp_high,target_temp_low,temperature"
    ]
    for time, air, doing in zip(in_utc(rows["time"], 1), rows[ROOM], rows["action"], strict=True):
        lines.append(f"climate.living,heat,{time},{air},{doing},,,21")
    lines += entity("sensor.garden", frame, "outdoor").to_csv(index=False, header=False).splitlines()
    lines += [f"binary_sensor.door,{state},2024-01-09T0{hour}:00:00.000Z" for hour, state in enumerate(["on", "off"])]
    file.write_text("\n".join(lines) + "\n")


def write_ecobee(file, frame, aux=0.0):
    lines = [
        "#,Thermostat,identifier,000000000000",
        "#,Thermostat,name,Hall",
        "#,Start,date,2024-01-08",
        "#,End,date,2024-01-19",
        "",
        "Date,Time,System Setting,System Mode,Calendar Event,Program Mode,Cool Set Temp (F),Heat Set Temp (F),"
        "Current Temp (F),Current Humidity (%RH),Outdoor Temp (F),Wind Speed (km/h),Cool Stage 1 (sec),"
        "Heat Stage 1 (sec),Aux Heat 1 (sec),Fan (sec),DM Offset,Thermostat Temperature (F),"
        "Thermostat Humidity (%RH),Thermostat Motion,Bedroom (F),Bedroom2",
    ]
    for time, outdoor, air, watts in frame.itertuples(index=False):
        stamp = f"{time:%Y-%m-%d,%H:%M:%S}"
        heating = round(300 * max(watts, 0) / HEATER)
        cooling = round(300 * max(-watts, 0) / COOLER)
        inside = f"{1.8 * air + 32:.1f}"
        lines.append(
            f"{stamp},auto,heatOff,,Home,77,70,{inside},40,{1.8 * outdoor + 32:.1f},0,{cooling},{heating},"
            f"{round(aux * heating)},{heating + cooling},,{inside},40,0,{1.8 * air + 30:.1f},0,"
        )
    lines += [f"{time + pd.Timedelta(minutes=5 * row):%Y-%m-%d,%H:%M:%S}" + "," * 21 for row in range(1, 9)]
    file.write_text("\ufeff" + "\n".join(lines) + "\n", encoding="utf-8")


def in_quarters(frame):
    return frame.resample("15min", on="time").agg({"outdoor": "first", ROOM: "first", HEAT: "mean"}).reset_index()


def write_nest(file, frame, devices=("A1",)):
    """Google Takeout's HvacRuntime.jsonl, in which each line of JSON is quoted as a cell of a CSV file."""
    with file.open("w", newline="") as stream:
        for device in devices:
            for time, outdoor, air, watts in in_quarters(frame).itertuples(index=False):
                seconds = round(900 * max(watts, 0) / HEATER)
                record = {
                    "device_id": device,
                    "interval_start": f"{time + pd.Timedelta(hours=5):%Y-%m-%dT%H:%M:%SZ}",
                    "interval_end": f"{time + pd.Timedelta(hours=5.25):%Y-%m-%dT%H:%M:%SZ}",
                    "heating_time": seconds,
                    "cooling_time": round(900 * max(-watts, 0) / COOLER),
                    "heat_mode_time": 900,
                    "aux_heat_time": 0,
                    "heating_target": 21.0,
                    "indoor_temp": air,
                    "indoor_humidity": 45.5,
                    "outdoor_temp": outdoor,
                    "has_ob_wire": False,
                    "postal_code": "00000",
                    "away_heating_temp": 13.5,
                    "time_zone": "America/New_York",
                    "start_time_local": None,
                    "heat_stage1_time": seconds,
                    "heat_stage2_time": 0,
                    "firmware_version": "1.3-10",
                    "weather_temp": outdoor + 0.3,
                }
                csv.writer(stream).writerow([json.dumps(record, separators=(",", ":"))])


@pytest.mark.parametrize(
    ("name", "write"),
    [("history.csv", write_home_assistant), ("report.csv", write_ecobee), ("HvacRuntime.jsonl", write_nest)],
)
def test_the_commands_in_the_docs_lead_from_each_download_to_the_house(name, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / name, house())
    page = (Path(__file__).parents[2] / "docs" / "fitting.md").read_text(encoding="utf-8")
    command = shlex.split(re.search(rf"building-env (fit {name} .*)", page)[1])
    said = json.loads(CliRunner().invoke(app, [*command, "--json"], catch_exceptions=False).stdout)
    assert said["heat_loss_w_k"] == pytest.approx(LOSS, rel=0.05)
    assert said["warnings"] == []
    with pytest.raises(ValueError, match="ratings="):
        read_log(name, columns={"outdoor": "sensor.garden"} if name == "history.csv" else {})


def test_a_thermostat_that_heats_and_cools(tmp_path):
    frame = house(mean_outdoor=8, trend=2.5)
    ratings = {"heat": HEATER, "cooling": -COOLER}
    write_ecobee(tmp_path / "ecobee.csv", frame)
    assert_same(read_log(tmp_path / "ecobee.csv", ratings=ratings), frame, kelvin=0.03)
    write_nest(tmp_path / "nest.jsonl", frame)
    assert_same(read_log(tmp_path / "nest.jsonl", ratings=ratings), in_quarters(frame))

    write_home_assistant(tmp_path / "history.csv", frame)
    frame[HEAT] = HEATER * (frame[HEAT] > HEATER / 2) - COOLER * (frame[HEAT] < -COOLER / 2)
    for named in ({}, {ROOM: "climate.living"}, {ROOM: "climate.living", HEAT: "climate.living"}):
        columns = {"outdoor": "sensor.garden", **named}
        assert_same(read_log(tmp_path / "history.csv", columns=columns, ratings=ratings, timezone="UTC+1"), frame)


def test_a_thermostat_that_is_off_need_not_say_what_it_does(tmp_path):
    write_home_assistant(file := tmp_path / "history.csv", house())
    keywords = {"columns": {"outdoor": "sensor.garden"}, "ratings": {"heat": HEATER}}
    true = read_log(file, **keywords)
    file.write_text(re.sub(r",heat,(.*),idle,", r",off,\1,,", file.read_text()))
    log = read_log(file, **keywords)
    assert log.complete.all() and np.array_equal(log.heat, true.heat)


def test_each_stage_that_runs_needs_a_rating_and_remote_sensors_become_rooms(tmp_path):
    write_ecobee(file := tmp_path / "ecobee.csv", house(), aux=1.0)
    with pytest.raises(ValueError, match=r"'Aux Heat 1 \(sec\)'.*aux"):
        read_log(file, ratings={"heat": 4000})
    ratings = {"heat": 4000, "aux": 2000}
    assert_same(read_log(file, ratings=ratings), house(), kelvin=0.03)

    columns = {"temperature.hall": "Thermostat Temperature", "temperature.bedroom": "Bedroom (F)"}
    log = read_log(file, columns=columns, ratings=ratings)
    assert log.shared and log.rooms == ["hall", "bedroom"] and log.peaks.sum() == pytest.approx(HEATER)


def test_each_of_several_nest_thermostats_is_a_room(tmp_path):
    write_nest(file := tmp_path / "nest.jsonl", house(), devices=("A1", "B2"))
    log = read_log(file, ratings={"heat.A1": 6000, "heat.B2": 3000})
    assert log.rooms == ["A1", "B2"] and log.heat[:, 0] == pytest.approx(2 * log.heat[:, 1])
    assert log.times[0] == np.datetime64("2024-01-08T00:00")


def long_log(frame):
    return pd.concat([entity(name, frame, name, hours_ahead=0) for name in ("outdoor", ROOM, HEAT)])


def test_entities_that_bear_our_names_need_no_mapping_in_any_order():
    assert_same(read_log(long_log(house()).sample(frac=1, random_state=0)), house())


def test_a_state_holds_until_it_is_unavailable_or_the_whole_log_falls_silent():
    frame = house().astype({HEAT: object})
    frame.loc[600:700, HEAT] = "unavailable"
    log = read_log(long_log(frame.drop(index=range(2000, 2400))))
    assert not log.complete[301:349].any() and not log.complete[1001:1199].any()
    assert log.complete[:299].all() and log.complete[352:990].all() and log.complete[1210:-1].all()


def test_a_counter_that_writes_only_its_changes_rests_between_them():
    frame = house()
    counted = frame.assign(**{HEAT: (500 + (frame[HEAT].cumsum() - frame[HEAT]) / 12_000).round(3)})
    log = read_log(long_log(counted))
    true = read_log(frame)
    assert log.complete.all() and np.abs(log.heat - true.heat).mean() < 0.02 * true.heat.mean()


def test_the_history_of_home_assistants_web_interface(tmp_path):
    frame = house()
    units = {"outdoor": "°C", ROOM: "°C", HEAT: "kW"}
    frame[HEAT] *= 0.02  # 120 kW
    history = [
        [
            {"entity_id": name, "state": str(state), "attributes": {"unit_of_measurement": unit}, "last_changed": time}
            for _, state, time in entity(name, frame, name, 0).itertuples(index=False)
        ]
        for name, unit in units.items()
    ]
    (file := tmp_path / "history.json").write_text(json.dumps(history))
    assert_same(read_log(file), frame.assign(**{HEAT: 1000 * frame[HEAT]}))


@pytest.mark.parametrize("form", ["cells", "rows"])
def test_a_wide_log_may_write_only_its_changes(form):
    frame = house().round({"outdoor": 0, ROOM: 0})
    values = frame.set_index("time")
    changed = values != values.shift()
    written = (values.where(changed) if form == "cells" else values)[changed.any(axis=1)]
    assert_same(read_log(pd.concat([written, values[-1:]])), frame)


def test_the_empty_cells_of_a_failing_meter_do_not_hold():
    frame = house()
    frame.loc[np.random.default_rng(0).random(len(frame)) < 0.1, HEAT] = np.nan
    frame.loc[1000:1200, HEAT] = np.nan
    assert not read_log(frame).complete[502:599].any()


@pytest.mark.parametrize("start", ["2024-01-08", "2024-07-08", "2024-03-05", "2024-10-28"])
@pytest.mark.parametrize("form", ["UTC", "offsets", "bare"])
def test_any_stamps_come_to_the_standard_time_of_the_zone(start, form):
    frame = house().assign(time=pd.date_range(start, periods=len(house()), freq="5min"))
    clock = frame["time"].dt.tz_localize("Etc/GMT+8").dt.tz_convert("UTC" if form == "UTC" else "America/Los_Angeles")
    written = frame.assign(time=clock.dt.tz_localize(None) if form == "bare" else clock)
    assert_same(read_log(written, timezone="America/Los_Angeles"), frame)


def test_periods_and_columns_may_lie_in_several_files(tmp_path):
    periods = [house(), house("2025-01-06", mean_outdoor=-3.0)]
    both = pd.concat(periods)
    assert_same(read_log(periods), both)
    assert_same(
        read_log([both.drop(columns=HEAT), both[["time", HEAT]].rename(columns={HEAT: "P"})], columns={HEAT: "P"}), both
    )
    fit = fit_building(both)
    assert fit.log.step_seconds == 600 and fit.summary()["days"] < 26
    assert fit.heat_loss_w_k == pytest.approx(LOSS, rel=0.03) and fit.maes["network"] < 0.1


def test_a_spreadsheet(tmp_path):
    pytest.importorskip("openpyxl")
    house(days=8).to_excel(file := tmp_path / "log.xlsx", index=False)
    assert_same(read_log(file), house(days=8))


def write_weather(file, frame, heading="temperature", hours_ahead=None):
    hourly = frame[::12]
    times = hourly["time"] if hours_ahead is None else in_utc(hourly["time"], hours_ahead)
    sun = (-500 * np.cos(np.pi * (hourly["time"].dt.hour + 0.5) / 12)).clip(lower=0)
    pd.DataFrame({"time": times, heading: hourly["outdoor"], "ghi": sun}).to_csv(file, index=False)
    return file


def test_the_weather_may_come_in_a_second_file_on_any_clock(tmp_path):
    frame = house("2024-07-08")[:-11]  # up to the weather's last hour
    indoors = frame.drop(columns="outdoor")
    file = write_weather(tmp_path / "local.csv", frame)
    assert_same(read_log(indoors, weather=file), frame, kelvin=0.1)
    assert_same(read_log(indoors, weather=read_weather(file)), frame, kelvin=0.1)
    named = write_weather(tmp_path / "named.csv", frame, "probe 4")
    assert_same(read_log(indoors, weather=named, columns={"outdoor": "probe 4"}), frame, kelvin=0.1)

    utc = write_weather(tmp_path / "utc.csv", frame, hours_ahead=-6)
    on_the_clock = indoors.assign(time=indoors["time"] + pd.Timedelta(hours=1))
    log = read_log(on_the_clock, weather=utc, timezone="America/Chicago")
    assert_same(log, frame, kelvin=0.1)
    assert np.average(pd.DatetimeIndex(log.times).hour, weights=log.ghi) == pytest.approx(11.5, abs=0.6)
    with pytest.raises(ValueError, match="timezone="):
        read_log(on_the_clock, weather=utc)


def test_the_weather_adds_only_what_is_lacking_and_only_on_its_own_days(tmp_path):
    frame = house()
    file = write_weather(tmp_path / "warmer.csv", frame.assign(outdoor=frame["outdoor"] + 5))
    log = read_log(frame, weather=file)
    assert_same(log, frame)
    assert log.ghi.max() > 400

    broken = write_weather(tmp_path / "broken.csv", frame.drop(index=range(5 * 288, 7 * 288)))
    assert not read_log(frame.drop(columns="outdoor"), weather=broken).complete[5 * 144 : 7 * 144 - 1].any()
    with pytest.raises(ValueError, match=r"runs from 2001-01-01.*log from 2024-01-08"):
        read_log(frame.drop(columns="outdoor"), weather="chicago")


def test_calm_weather_is_not_a_stuck_sensor_and_a_quick_heater_makes_no_spikes():
    weather = load_climate("international_falls")
    swing = 4.0 * (-1) ** np.arange(len(weather.times))
    frame = pd.DataFrame(
        {"time": weather.times, "outdoor": weather.temperature, ROOM: 20 + swing, HEAT: 3e3 - 700 * swing}
    )
    assert not re.search("stuck|spikes were dropped from temp", " ".join(read_log(frame).repairs))


@pytest.mark.parametrize("reading", [np.nan, 20.0])
def test_a_log_in_which_no_sensor_works_is_refused(reading):
    with pytest.raises(ValueError, match="living, hall is missing or stuck"):
        read_log(house().assign(**{ROOM: reading, "temperature.hall": reading}))
