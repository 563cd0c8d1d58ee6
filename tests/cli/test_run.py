"""One episode as a table and a picture."""

import csv
import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from building_env.cli import app
from building_env.leaderboard import evaluate, rollout
from building_env.model.building import Building
from building_env.wrappers import RecordCSV

HOUSE = "SixRoomHouse-v0"


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def output(command):
    return CliRunner().invoke(app, command.split(), catch_exceptions=False).stdout


def texts(figure):
    return {axes.get_title("left") for axes in figure.axes} | {t.get_text() for t in figure.axes[0].get_xticklabels()}


def test_a_rollout_is_the_episode_that_is_scored():
    run, scored = rollout("pi", HOUSE, seed=1, days=2), evaluate("pi", HOUSE, 2, days=2).episodes[1]
    frame = run.to_frame()
    assert (run.cost, frame["cost"].sum()) == pytest.approx((scored.cost, scored.cost))
    assert (frame["power_kw"].max(), frame["power_kw"] @ frame["price"] / 4) == pytest.approx(
        (scored.peak_kw, scored.money)
    )
    assert (frame["band_low.kitchen"] == 21).all() and frame["sun_window_180_90"].max() > 0
    assert (frame["time"].dt.day_of_year == frame["day_of_year"]).all()
    assert rollout("optimum", HOUSE, seed=1, days=2).cost == pytest.approx(scored.optimum, rel=1e-5)


def test_the_picture_names_each_room_and_has_dates():
    shown = texts(rollout("pi", HOUSE, start="01-22").plot())
    assert {"kitchen (°C)", "child (°C)", "Sun (W/m²)", "Price of a kWh", "22 Jan", "28 Jan"} <= shown


def test_the_command_writes_both_files_for_a_season():
    report = json.loads(output(f"run pi --task {HOUSE} --months 12,1 --months 2 --days 2 --step-minutes 30 --json"))
    frame = pd.read_csv("run.csv", parse_dates=["time"])
    assert len(frame) == 96 and set(frame["time"].dt.month) <= {12, 1, 2}
    assert frame["cost"].sum() == pytest.approx(report["cost"])
    assert imread("run.png").std() > 0
    assert "room_6" in output("run thermostat --csv day.csv")


def test_odd_room_names_stay_text():
    names = ["=1+1", "$\\frac{a$", 'a,"b"\nc', "\x1b[2J"]
    rooms = [{"name": name, "capacity": 1e5, "outdoor_conductance": 9, "equipment": {"heating": 900}} for name in names]
    run = rollout("pi", building=Building(format_version=1, rooms=rooms))
    run.to_csv("odd.csv"), run.plot("odd.svg")
    with open("odd.csv", newline="", encoding="utf-8") as file:  # noqa: PTH123
        headings = next(csv.reader(file))
    assert {f"temperature.{name}" for name in names} <= set(headings)
    assert all(heading[0].isalpha() for heading in headings)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run pi --plot day.txt", "must end in"),
        ("run pj", "Did you mean"),
        ("run pi --months Jan", "months must"),
        ("run pi --price mine.csv --csv mine.csv", "would overwrite"),
        ("run pi --task absent:Mine-v0", "Cannot import absent"),
    ],
)
def test_bad_input_stops_before_any_work(command, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        output(command)
    assert not list(tmp_path.iterdir())


def test_the_csv_log_has_the_dates_and_the_sun_of_the_rollout(tmp_path):
    env = RecordCSV(gym.make(HOUSE, split="test", days=1), tmp_path)
    env.reset(seed=0)
    for _ in range(96):
        env.step(np.zeros(6))
    log = pd.read_csv(env.run_folder / "episode-000000.csv", parse_dates=["time"]).query("room == 1")
    frame = rollout("pi", HOUSE, days=1).to_frame()
    assert log["time"].tolist() == frame["time"].tolist()
    assert log["sun_window_180_90"].tolist() == pytest.approx(frame["sun_window_180_90"].tolist())


@pytest.mark.parametrize("command", ["run pi", "evaluate pi --episodes 3", "compare pi --episodes 1"])
def test_no_command_calls_a_replaced_task_out_of_date(command, tmp_path, monkeypatch, recwarn):
    monkeypatch.chdir(tmp_path)
    options = ["--task", "SixRoomHouse-v0", "--days", "1", "--step-minutes", "60"]
    assert CliRunner().invoke(app, command.split() + options).exit_code == 0
    assert not [warning for warning in recwarn if "out of date" in str(warning.message)]
