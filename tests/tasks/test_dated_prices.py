"""Prices and weather meet by date, and whole weeks start on true Mondays."""

import json
import warnings
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

from building_env import make_task
from building_env.tasks.episodes.calendar import CalendarWarning

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HOUSE = "SixRoomHouse-v0"
SAMPLES = Path(__file__).parents[1] / "weather" / "samples"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text(encoding="utf-8"))


def drawn(task=HOUSE, **options):
    """Each signal of 400 episodes by knot and episode, and what the user was told about the calendar."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        task = make_task(task, step_minutes=60, **options)
        signals = task.generator.draw(task.scenario, 2 * np.arange(400, dtype=np.uint64))
    told = " ".join(str(each.message) for each in caught if each.category is CalendarWarning)
    return {name: signal.values[:, 0] for name, signal in signals.items() if signal.values.size}, told


@pytest.fixture
def write(tmp_path):
    def write(column, first, days, value=None, offset="", leap_day=True):
        """By default, a price is its date in days from 1970."""
        dates = [date.fromisoformat(first) + timedelta(day) for day in range(days)]
        value = value or (lambda day, hour: (day - date(1970, 1, 1)).days if "price" in column else 5)
        kept = [day for day in dates if leap_day or f"{day:%m%d}" != "0229"]
        rows = [f"{day} {hour:02}:00{offset},{value(day, hour)}" for day in kept for hour in range(24)]
        (path := tmp_path / f"{column[:5]}.csv").write_text("\n".join([f"time,{column}", *rows]))
        return path

    return write


def price_dates(signals, days=7):
    return signals["price"][: 24 * days : 24].round().astype(np.int64).astype("datetime64[D]")


@pytest.mark.parametrize(
    ("name", "message"),
    [("pair_weekday", ""), ("pair_other_year", "by month and day"), ("pair_no_overlap", "not cover")],
)
def test_sample_pairs(name, message):
    case = EXPECTED[name]
    signals, told = drawn(weather=SAMPLES / case["weather"], price=SAMPLES / case["price"])
    assert message in told and bool(told) == bool(message)
    from_monday = [0.16, 0.17, 0.18, 0.19, 0.2, 0.21, 0.22]
    assert signals["price"][:168:24, 0] == pytest.approx(case.get("episode_daily_price", from_monday))


@pytest.mark.parametrize("weather", ["typical", "same year", "no leap day", "other year"])
@pytest.mark.parametrize("first", ["2024-01-01", "2023-12-21"])
def test_weeks_start_on_mondays_on_their_own_dates_and_the_splits_stay_apart(write, weather, first):
    price = write("price (EUR/kWh)", first, 120)
    year = "2022" if weather == "other year" else "2024"
    source = "tampa" if weather == "typical" else write("temp", f"{year}-01-04", 90, leap_day=weather != "no leap day")
    met = []
    for split in ("train", "test"):
        signals, told = drawn(weather=source, price=price, split=split)
        of_price, of_weather = price_dates(signals), signals["date"][:7].astype("datetime64[D]")
        assert {day.weekday() for day in of_price[0].tolist()} == {0}
        assert (np.diff(of_price, axis=0).astype(int) == 1).all()
        assert [str(day)[5:] for day in of_price.ravel()] == [str(day)[5:] for day in of_weather.ravel()]
        assert ("different years" in told, "only on the days" in told) == (year == "2022", weather == "typical")
        met.append(set(of_price.ravel().tolist()))
    assert not met[0] & met[1]


def test_dated_weather_alone_starts_on_mondays_or_says_that_it_cannot(write):
    signals, told = drawn(weather=write("temp", "2023-03-01", 40))
    assert ({day.weekday() for day in signals["date"][0].astype("datetime64[D]").tolist()}, told) == ({0}, "")
    assert "true Mondays" in drawn(weather=write("temp", "2023-03-01", 8))[1]
    assert "true Mondays" in drawn(weather=write("temp", "2023-03-01", 40), start="03-02")[1]


@pytest.mark.parametrize(("offset", "zone", "hour"), [("+02:00", None, 19), ("", "Europe/Berlin", 19), ("Z", None, 21)])
def test_a_summer_price_meets_the_weather_of_its_instant(write, offset, zone, hour):
    price = write("price", "2023-07-02", 9, lambda day, hour: int(hour == 20), offset)
    options = {"price": price, "timezone": zone and {"price": zone}}
    assert (
        drawn(weather=write("temp", "2023-07-03", 7, offset="+01:00"), **options)[0]["price"][:24, 0].argmax() == hour
    )
    assert drawn(weather="tampa", **options)[0]["price"][:24, 0].argmax() == 20  # another place, so by the clock


@pytest.mark.parametrize("days", [1, 7])
def test_without_recorded_weather_the_prices_own_days_are_split(write, days):
    price = write("price (EUR/kWh)", "2023-05-03", 40)
    train, test = (
        price_dates(drawn("SixRoomUncertain-v0", price=price, days=days, split=split)[0], days)
        for split in ("train", "test")
    )
    assert len(np.unique(train)) >= 3 * len(np.unique(test)) and not np.isin(test, train).any()
    assert len({day.weekday() for day in train[0].tolist()}) == (1 if days == 7 else 7)


def test_the_keywords_go_to_the_file_that_they_concern(write):
    files = {
        "weather": write("a,b", "2023-01-02", 7, lambda *_: "1,50"),
        "price": write("c", "2023-01-02", 7, lambda *_: -80),
    }
    columns = {"temperature": "b", "price": "c", "time": "time", "price.time": "time"}
    signals, _ = drawn(**files, columns=columns, units={"temperature": "°F", "price": "EUR/MWh"}, timezone="UTC+1")
    assert (signals["outdoor"][0, 0], signals["price"][0, 0]) == pytest.approx((10, -0.08))
    for options in ({"timezone": "UTC"}, {"weather": "tampa", "price": files["price"], "units": {"temperature": "K"}}):
        with pytest.raises(ValueError, match="none is given as weather="):
            make_task(HOUSE, **options)
