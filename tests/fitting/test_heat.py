"""The heat of a log is read rightly, or its unit or its rating is asked for."""

import numpy as np
import pytest
from one_room import COOLER, HEATER, house

from building_env.fitting import read_log

HEAT = "heat.living"
RATED = {"ratings": {HEAT: HEATER}}


def scaled(factor, heading=HEAT, frame=None):
    frame = house() if frame is None else frame
    return frame.assign(**{heading: factor * frame.pop(HEAT)})


def counter(factor, start=40_000.0):
    frame = house()
    return frame.assign(**{HEAT: start + factor * (frame[HEAT].cumsum() - frame[HEAT]) / 12})


def assert_true_heat(log, frame=None, wrong_steps=1):
    true = read_log(house() if frame is None else frame, units={"heat": "W"})
    assert np.array_equal(log.times, true.times)
    assert np.count_nonzero((np.abs(log.heat - true.heat)[:, 0] > 1) & log.complete) <= wrong_steps
    assert log.peaks == pytest.approx(true.peaks, rel=0.001)


@pytest.mark.parametrize(("full", "unit"), [(300, "s"), (5, "min"), (1 / 12, "h"), (100, "%"), (1, "fraction")])
def test_a_duty_needs_its_rating(full, unit):
    bare = scaled(full / HEATER)
    headed = scaled(full / HEATER, f"{HEAT} ({unit})")
    for frame, keywords in [(bare, {}), (bare, {"units": {"heat": unit}}), (headed, {})]:
        with pytest.raises(ValueError, match="ratings="):
            read_log(frame, **keywords)
        assert_true_heat(read_log(frame, **keywords, **RATED))


@pytest.mark.parametrize("words", [("off", "on"), ("OFF", "ON"), (False, True), ("idle", "heating"), ("0%", "100%")])
def test_a_switch_may_be_written_in_words(words):
    frame = house()
    frame[HEAT] = HEATER * (frame[HEAT] > 0)
    written = frame.assign(**{HEAT: np.where(frame[HEAT] > 0, words[1], words[0])})
    with pytest.raises(ValueError, match="rating"):
        read_log(written)
    assert_true_heat(read_log(written, **RATED), frame)


@pytest.mark.parametrize(
    ("factor", "unit", "size"),
    [(1e-3, "kW", 20), (1e-3, "kW", 70), (1 / 12, "Wh", 1), (1 / 12e3, "kWh", 1), (3000, "J", 10)],
)
def test_a_size_that_gives_no_likely_building_is_asked_about(factor, unit, size):
    frame = scaled(factor * size if unit != "J" else factor)
    with pytest.raises(ValueError, match="Name its unit"):
        read_log(frame)
    assert_true_heat(read_log(frame, units={"heat": unit}), scaled(size))


@pytest.mark.parametrize(("factor", "size"), [(1, 0.2), (1, 1), (1, 20), (1e-3, 0.2), (1e-3, 1), (1e-3, 6)])
def test_a_size_that_gives_an_ordinary_building_is_taken(factor, size):
    assert_true_heat(read_log(scaled(factor * size)), scaled(size))


@pytest.mark.parametrize("rows", [[700], [700, 701, 1900], range(700, 760), range(30), range(3400, 3456), "often"])
@pytest.mark.parametrize("units", [{}, {"heat": "kWh"}])
def test_a_counter_may_drop_out(rows, units):
    frame = counter(1e-3)
    is_often = rows == "often"
    frame.loc[range(5, 3400, 9) if is_often else rows, HEAT] = 0
    assert_true_heat(read_log(frame, units=units), wrong_steps=400 if is_often else 4)
    assert read_log(frame, units=units).heat.max() <= HEATER + 1


def test_a_counter_may_restart_or_leap():
    frame = counter(1e-3)
    frame.loc[1500:, HEAT] -= frame.loc[1500, HEAT]
    frame.loc[400, HEAT] = 999_999
    frame.loc[2500:, HEAT] += 70_000  # another meter
    assert_true_heat(read_log(frame), wrong_steps=5)


def test_hours_of_running_may_be_counted_from_each_midnight():
    frame = counter(1 / HEATER, start=0)
    frame[HEAT] -= frame.groupby(frame["time"].dt.date)[HEAT].transform("first")
    with pytest.raises(ValueError, match="ratings="):
        read_log(frame)
    assert_true_heat(read_log(frame, **RATED), wrong_steps=12)


@pytest.mark.parametrize("sign", [1, -1])
def test_heating_and_cooling_may_have_a_column_each(sign):
    frame = house(mean_outdoor=8, trend=2.5)
    watts = frame[HEAT]
    apart = frame.assign(**{HEAT: watts.clip(lower=0), "cooling.living": sign * watts.clip(upper=0)})
    assert_true_heat(read_log(apart), frame)
    duties = apart.assign(**{HEAT: apart[HEAT] / HEATER, "cooling.living": apart["cooling.living"].abs() / COOLER})
    assert_true_heat(read_log(duties, ratings={HEAT: HEATER, "cooling": sign * COOLER}), frame)


def test_a_negative_rating_cools():
    frame = house(mean_outdoor=30)
    assert_true_heat(read_log(scaled(-300 / COOLER, frame=frame.copy()), ratings={HEAT: -COOLER}), frame)


def test_a_total_beside_the_rooms_own_meters_is_not_counted_again():
    log = read_log(house().assign(heat=house()[HEAT]))
    assert_true_heat(log)
    assert "'heat' was not used" in " ".join(log.repairs)


@pytest.mark.parametrize(
    ("frame", "keywords", "cause"),
    [
        (house(), RATED, "needs no rating"),
        (house(), {"units": {"heat": "W"}, **RATED}, "is in W, so it needs no rating"),
        (scaled(60 / HEATER), RATED, "may be in s or %"),
        (scaled(300 / HEATER), {"units": {"heat": "%"}, **RATED}, "cannot be in '%'"),
        (scaled(1 / HEATER), {"ratings": {"heat.livin": 1}}, "Did you mean 'heat.living'"),
        (house(), {"ratings": {"outdoor": 1}}, "Unknown key of ratings"),
        (house(), {"ratings": {HEAT: "6 kW"}}, "must be a number of W"),
        (house(), {"ratings": {HEAT: float("nan")}}, "must be a number of W"),
        (house(), {"ratings": 6000}, "ratings must map"),
    ],
)
def test_a_rating_that_does_not_fit_is_refused(frame, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        read_log(frame, **keywords)
