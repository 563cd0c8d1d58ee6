"""Tariffs and price files."""

import json
import pickle
from datetime import datetime, timedelta

import numpy as np
import pytest

from building_env.weather.sources import as_prices, is_price_file

DAY = np.arange(1, 25) / 100


@pytest.fixture
def save(tmp_path):
    def save(*lines):
        (tmp_path / "prices.csv").write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / "prices.csv"

    return save


def test_tariffs_fill_a_week_from_monday():
    assert as_prices(0.2).hourly_price.tolist() == [0.2] * 168
    assert as_prices(DAY).hourly_carbon is None
    prices = pickle.loads(pickle.dumps(as_prices({"weekday": DAY, "weekend": 0.5, "carbon": 0.3})))
    assert prices.weekly
    assert prices.hourly_price.tolist() == [*DAY] * 5 + [0.5] * 48
    assert prices.hourly_carbon.tolist() == [0.3] * 168
    assert json.loads(json.dumps(prices.describe()))["price_max"] == 0.5


def test_prices_may_be_negative():
    assert as_prices({"weekday": -DAY, "weekend": -1}).hourly_price.tolist() == [*-DAY] * 5 + [-1] * 48
    assert as_prices(np.tile(DAY - 0.1, 2)).describe()["negative_hours"] == 18


def test_a_longer_array_is_a_series():
    prices = as_prices({"price": np.tile(DAY, 30), "carbon": DAY})
    assert (prices.weekly, prices.first_day, len(prices.hourly_carbon)) == (False, 0, 720)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"price": 1, "carbon": -1}, "cannot be negative"),
        (np.nan, "finite"),
        ([1] * 25, "whole days"),
        ([], "whole days"),
        (object(), "must be a number"),
        ({"weekdays": 1}, "Did you mean 'weekday'"),
        ({"weekday": 1}, "both"),
        ({"price": [1] * 48, "carbon": [1] * 72}, "equally many"),
    ],
)
def test_bad_tariffs_name_their_cause(value, message):
    with pytest.raises(ValueError, match=message):
        as_prices(value)


@pytest.mark.parametrize("seed", range(20))
def test_any_unit_and_step_gives_hourly_means_per_kwh(save, seed):
    chance = np.random.default_rng(seed)
    units = [
        ("price", 1),
        ("Day-ahead Price [EUR/MWh]", 1000),
        ("Preis (ct/kWh)", 100),
        ("rate (¢/kWh)", 100),
        ("price_usd_per_mwh", 1000),
    ]
    carbon_units = [
        ("carbon", 1),
        ("Carbon intensity (gCO2eq/kWh)", 1000),
        ("CO₂ (kg/MWh)", 1000),
        ("co2_g_per_kwh", 1000),
    ]
    (heading, scale), (carbon_heading, carbon_scale) = units[seed % 5], carbon_units[seed % 4]
    per_hour, first_day = int(chance.choice([1, 2, 4])), int(chance.integers(365))
    price, carbon = chance.uniform(0, 1, (2, 72 * per_hour))
    times = [datetime(2023, 1, 1) + timedelta(first_day, hours=row / per_hour) for row in range(len(price) + 1)]
    path = save(
        f"MTU (CET/CEST);{heading};{carbon_heading}",
        *(
            f"{times[row]:%d.%m.%Y %H:%M} - {times[row + 1]:%d.%m.%Y %H:%M};"
            + f"{scale * price[row]:.8f};{carbon_scale * carbon[row]:.8f}".replace(".", ",")
            for row in range(len(price))
        ),
    )
    prices = as_prices(path)
    assert is_price_file(path)
    assert (prices.weekly, prices.first_day) == (False, first_day)
    np.testing.assert_allclose(prices.hourly_price, price.reshape(72, -1).mean(axis=1), atol=1e-7)
    np.testing.assert_allclose(prices.hourly_carbon, carbon.reshape(72, -1).mean(axis=1), atol=1e-7)


@pytest.mark.parametrize("hour", ["{0}", "{1}", "{0:02}:00", "{1}:00", "{0:02}:00-{1:02}:00"])
def test_a_day_without_dates_is_a_tariff(save, hour):
    prices = as_prices(save("hour,price", *(f"{hour.format(row, row + 1)},${DAY[row]}" for row in range(24))))
    assert prices.weekly
    assert prices.hourly_price.tolist() == [*DAY] * 7


@pytest.mark.parametrize(
    ("header", "last", "message"),
    [
        ("hour,price", "23,1e999", "line 25: price '1e999' is not a finite"),
        ("hour,price", "40,1", "gap of 17 hours"),
        ("hour,price,carbon", "23,1,400", "Name its unit"),
        ("hour,value", "23,1", "names a time and a price"),
    ],
)
def test_bad_files_name_their_cause(save, header, last, message):
    path = save(header, *(f"{hour},1" + ",1" * ("carbon" in header) for hour in range(23)), last)
    with pytest.raises(ValueError, match=rf"prices\.csv: .*{message}"):
        as_prices(path)


def test_large_prices_with_no_unit_are_warned_of(save):
    with pytest.warns(UserWarning, match="per MWh"):
        as_prices(save("hour,price", *(f"{hour},80" for hour in range(24))))
