"""A fit's sizes are right, or else it is doubted or refused."""

import numpy as np
import pytest
from one_room import DAILY_CAPACITY, LOSS, house
from typer.testing import CliRunner

from building_env.cli import app
from building_env.fitting import fit_building, read_log

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROOM = "temperature.living"
HEAT = "heat.living"


@pytest.mark.parametrize("sun", [0, 3000])
def test_a_sun_that_is_not_logged_does_not_pass_for_capacity(sun):
    fit = fit_building(house(days=21, sun=sun))
    low, high = fit.heat_loss_interval
    assert low < LOSS < high < 1.3 * low
    assert fit.daily_capacity_j_k == pytest.approx(DAILY_CAPACITY, rel=0.15)
    assert fit.time_constant_hours == pytest.approx(22e6 / LOSS / 3600, rel=0.3)


@pytest.mark.parametrize("form", ["readings", "means", "history"])
def test_hourly_temperatures_may_be_readings_or_means(form):
    hours = house(days=21).resample("h", on="time", label="right" if form == "history" else "left")
    frame = hours.agg({"outdoor": "mean", ROOM: "first" if form == "readings" else "mean", HEAT: "mean"})
    if form == "history":  # Home Assistant keeps only hourly means of its older days, and stamps them at their ends
        frame = frame.rename_axis("last_changed").reset_index().melt("last_changed", None, "entity_id", "state")
    fit = fit_building(frame)
    assert ("as means" in " ".join(fit.log.repairs)) == (form != "readings")
    assert fit.heat_loss_w_k == pytest.approx(LOSS, rel=0.05)
    assert fit.daily_capacity_j_k == pytest.approx(DAILY_CAPACITY, rel=0.15)


def test_a_room_that_never_changes_gets_an_ordinary_capacity():
    frame = house(days=21)
    steady = 21 + np.random.default_rng(0).normal(0, 0.02, len(frame))
    sun = 1500 * np.sin(np.arange(len(frame)) / 37) ** 2
    fit = fit_building(frame.assign(**{ROOM: steady, HEAT: LOSS * (21 - frame["outdoor"]) - sun}))
    assert "cannot tell the heat capacity" in fit.warnings[-1] and 20 < fit.time_constant_hours < 80
    assert fit.heat_loss_w_k == pytest.approx(LOSS, rel=0.1)


def test_cooling_with_the_wrong_sign_is_refused_and_heating_in_mild_weather_is_not():
    for frame in (house(mean_outdoor=30), house(mean_outdoor=8, trend=2.5)):
        assert fit_building(frame).heat_loss_w_k == pytest.approx(LOSS, rel=0.05)
        with pytest.raises(ValueError, match="wrong sign"):
            fit_building(frame.assign(**{HEAT: frame[HEAT].abs()}))
    assert fit_building(house(mean_outdoor=15)).heat_loss_w_k == pytest.approx(LOSS, rel=0.05)


@pytest.mark.parametrize(
    ("factor", "cause"),
    [
        (np.repeat([1, 1, 12], 1152), "far worse than .* persistence"),
        (np.repeat([0, 0, 1], 1152), "hardly runs in the log's first two thirds"),
        (1e-3, "No building can have a heat loss of 0.2 W/K"),
    ],
)
def test_a_fit_that_cannot_be_right_writes_nothing_unless_forced(factor, cause, tmp_path):
    frame = house()
    frame[HEAT] *= factor
    frame.to_csv(file := tmp_path / "log.csv", index=False)
    arguments = ["fit", str(file), "--out", str(out := tmp_path / "house.toml"), "--units", "heat=W"]
    with pytest.raises(ValueError, match=cause):
        CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert list(tmp_path.iterdir()) == [file]

    assert CliRunner().invoke(app, [*arguments, "--force"]).exit_code == 0
    assert cause[:14] in out.read_text(encoding="utf-8")


def test_an_unusual_building_gets_a_warning():
    frame = house()
    fit = fit_building(frame.assign(**{HEAT: frame[HEAT] / 50}), units={"heat": "W"})
    assert fit.warnings == ["Few buildings have a heat loss of 4.0 W/K. Check the heat's unit and its rating."]


def test_a_log_that_has_been_read_does_not_swallow_the_readers_keywords():
    log = read_log(house())
    with pytest.warns(UserWarning, match="units= cannot change a Log"):
        fit_building(log, units={"heat": "kW"})
    with pytest.raises(ValueError, match="ratings= cannot change a Log"):
        fit_building(log, ratings={"heat": 6000})
