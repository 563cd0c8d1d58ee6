"""Every source that the docs name, in the full layout of its download and with invented values.

A layout has the `head` and `foot` of its file, a template for each `row`, and the `keywords` that it needs.
"""

import json
import math
import re
import tomllib
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from building_env.weather import read_prices, read_weather
from building_env.weather.readers.csv_prices import read_carbon
from building_env.weather.sources import kind_of_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SAMPLES = Path(__file__).parent / "samples"
WEATHER = tomllib.loads((SAMPLES / "weather_layouts.toml").read_text(encoding="utf-8"))
MARKETS = tomllib.loads((SAMPLES / "price_layouts.toml").read_text(encoding="utf-8"))
HOUR = timedelta(hours=1)
DAY_OF_PRICES = np.arange(24) / 100 - 0.05  # per kWh


def download(folder, layout, rows):
    between = ",\n" if layout["row"].startswith("{{") else "\n"
    body = between.join(layout["row"].format(**fields) for fields in rows)
    (folder / "download").write_text("\n".join([layout["head"], body, layout.get("foot", "")]), encoding="utf-8")
    return folder / "download"


def light(time):
    """W/m², which peak at noon."""
    return 25 * round(max(0, 28 * math.cos((time.hour + time.minute / 60 - 12) * math.pi / 12)))


def weather_fields(t):
    """What a row may say of the local standard time `t`."""
    u = t.astimezone(UTC)
    celsius = t.hour - 12
    return {
        "t": t,
        "u": u,
        "summer": t + HOUR,
        "day": t - HOUR,  # for hours that end, and run from 1 to 24
        "he": (t - HOUR).hour + 1,
        "utc_day": u - HOUR,
        "utc_he": (u - HOUR).hour + 1,
        "seconds": (t - t.replace(month=1, day=1, hour=0)).total_seconds(),
        "c": celsius,
        "f": round(32 + 1.8 * celsius, 1),
        "k": celsius + 273.15,
        "tenths": 10 * celsius,
        "at": light(t),
        "before": light(t - HOUR / 2),
        "after": light(t + HOUR / 2),
        "joules": round(0.36 * light(t - HOUR / 2)),  # on a square centimetre
        "era": 3600 * light(t - HOUR / 2),
    }


@pytest.mark.parametrize("source", WEATHER)
def test_weather_keeps_its_temperature_and_light_at_their_times(tmp_path, source):
    layout = WEATHER[source]
    first = datetime(2023, 4, 5, 1, tzinfo=timezone(HOUR))
    first += HOUR * ("utc_he" in layout["row"])  # such a file starts with hour 1
    path = download(tmp_path, layout, [weather_fields(first + row * HOUR) for row in range(72)])
    weather = read_weather(path, **layout.get("keywords", {}))
    assert kind_of_file(path) == "weather"

    starts = weather.times.tolist()
    assert (len(starts), f"{starts[0]:%m-%d}") == (72, "04-05")
    measured = weather.temperature_offset_hours + layout.get("temperature_lag_hours", 0)
    assert weather.temperature == pytest.approx([(start + measured * HOUR).hour - 12 for start in starts])
    has_sun = bool(re.search(r"\{(at|before|after|joules|era)\b", layout["row"]))
    assert weather.ghi == pytest.approx([has_sun * light(start + weather.sun_offset_hours * HOUR) for start in starts])
    if "48.0" in layout["head"] + layout["row"]:
        assert (weather.site.latitude, weather.site.longitude) == (48, 15)


def price_rows(layout, first, days):
    """What a row may say of each step of some days: `p` is the price per MWh, and `n` the step's number in its day."""
    zone = ZoneInfo(layout["zone"])
    step = timedelta(minutes=layout.get("minutes", 60))
    start = datetime.fromisoformat(first).replace(tzinfo=zone)
    u = start.astimezone(UTC)
    number = 0
    while (t := u.astimezone(zone)) < start + timedelta(days):
        number = 1 if t.hour == t.minute == 0 else number + 1
        yield {
            "t": t,
            "e": t + step,
            "u": u,
            "ms": round(1000 * u.timestamp()),
            "end_ms": round(1000 * (u + step).timestamp()),
            "n": number,
            "he": t.hour + 1,
            "again": "X" * t.fold,
            "star": "*" * t.fold,
            "quarter": t.minute // 15 + 1,
            "p": 10 * t.hour - 50,
            "cents": t.hour - 5,
        }
        u += step


@pytest.mark.parametrize("season", ["spring", "autumn"])
@pytest.mark.parametrize("market", MARKETS)
def test_a_market_keeps_its_clock_across_summer_time(tmp_path, market, season):
    layout = MARKETS[market]
    in_europe = {"spring": "2023-03-25", "autumn": "2023-10-28"}
    elsewhere = {"spring": "2023-03-11", "autumn": "2023-11-04"}
    first = (in_europe if "Europe" in layout["zone"] else elsewhere)[season]
    prices = read_prices(download(tmp_path, layout, price_rows(layout, first, 3)), **layout.get("keywords", {}))
    assert (str(prices.dates[0]), prices.dated, prices.hourly_carbon) == (first, True, None)
    days = prices.hourly_price.reshape(3, 24)
    np.testing.assert_allclose(days[:, 3:], np.tile(DAY_OF_PRICES[3:], (3, 1)), atol=1e-9)
    np.testing.assert_allclose(days[:, 0], -0.05)


@pytest.mark.parametrize("market", [market for market in MARKETS if market != "unknown headings"])
def test_one_day_of_a_market_is_not_taken_for_another(tmp_path, market):
    layout = MARKETS[market]
    path = download(tmp_path, layout, price_rows(layout, "2023-02-01", 1))
    prices = read_prices(path, **layout.get("keywords", {}))
    assert kind_of_file(path) == ("weather" if "Dry_Bulb" in layout["head"] else "prices")
    assert prices.dates.astype(str).tolist() == ["2023-02-01"]
    assert prices.hourly_price == pytest.approx(DAY_OF_PRICES)


def test_the_docs_name_no_source_without_a_layout():
    page = (Path(__file__).parents[2] / "docs/weather.md").read_text(encoding="utf-8")
    table = page.partition("| Source | Stamps |")[2].partition("| Typed")[0]
    markets = re.search(r"The layouts of (.*?) are understood", page, re.DOTALL)[1]
    named = re.split(r",\s|\sand\s", ", ".join([*re.findall(r"(?m)^\| (.*?) \|", table), markets]))
    assert len(named) > 30
    assert {re.split("[ ']", name)[0] for name in named} <= {name.split()[0].rstrip(",") for name in WEATHER | MARKETS}


def test_nasa_power_as_json(tmp_path):
    times = [datetime(2023, 4, 5) + row * HOUR for row in range(48)]
    series = {
        "T2M": {f"{t - HOUR:%Y%m%d%H}": t.hour for t in times},
        "ALLSKY_SFC_SW_DWN": {f"{t - HOUR:%Y%m%d%H}": light(t + HOUR / 2) for t in times},
    }
    content = {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": ["1.5e1", 48.0, 200.0]},
        "properties": {"parameter": series},
        "header": {"title": "Invented", "fill_value": -999.0, "time_standard": "UTC"},
        "parameters": {"T2M": {"units": "C"}, "ALLSKY_SFC_SW_DWN": {"units": "Wh/m^2"}},
    }
    (tmp_path / "file").write_text(json.dumps(content))
    weather = read_weather(tmp_path / "file")
    assert (weather.times.tolist(), weather.temperature.tolist()) == (times, [t.hour for t in times])
    assert (weather.site.latitude, weather.sun_offset_hours, weather.ghi.max()) == (48, 0.5, 700)


def test_energy_charts_as_json(tmp_path):
    seconds = [row["ms"] // 1000 for row in price_rows({"zone": "Europe/Berlin"}, "2023-02-01", 1)]
    content = {"license_info": "Invented", "unix_seconds": seconds, "price": list(1000 * DAY_OF_PRICES)}
    (tmp_path / "file").write_text(json.dumps(content | {"unit": "EUR / MWh", "deprecated": False}))
    assert read_prices(tmp_path / "file", timezone="Europe/Berlin").hourly_price == pytest.approx(DAY_OF_PRICES)


@pytest.mark.parametrize(
    ("head", "row", "columns"),
    [
        (
            "Datetime (UTC),Country,Zone name,Zone id,Carbon intensity gCO₂eq/kWh (direct),Carbon intensity "
            "gCO₂eq/kWh (Life cycle),Carbon-free energy percentage (CFE%),Renewable energy percentage (RE%),"
            "Data source,Data estimated,Data estimation method",
            "{u:%Y-%m-%d %H:%M:%S},Nowhere,Nowhere,XX,1,{n},60,50,example.org,false,",
            {"carbon": "Life cycle"},
        ),
        ("DATETIME,GAS,LOW_CARBON,ZERO_CARBON,CARBON_INTENSITY (g/kWh),LOW_CARBON_perc", "{u},9,8,7,{n},60", {}),
    ],
    ids=["Electricity Maps", "a mix of fuels"],
)
def test_carbon_alone(tmp_path, head, row, columns):
    path = download(tmp_path, {"head": head, "row": row}, price_rows({"zone": "UTC"}, "2023-02-01", 1))
    assert kind_of_file(path) == "carbon"
    assert read_carbon(path, columns=columns).hourly_carbon == pytest.approx(np.arange(1, 25) / 1000)


@pytest.mark.parametrize(
    "labels",
    [
        [str(hour + 1) for hour in range(24)],
        [f"{hour:02}:00" for hour in range(24)],
        [f"Hour {hour}" for hour in range(24)],
        [f"HE{hour + 1:02}" for hour in range(24)],
        [f"H{hour + 1}Q{quarter + 1}" for hour in range(24) for quarter in range(4)],
        [f"{hour:02}:{minute:02}-{hour:02}:{minute + 29}" for hour in range(24) for minute in (0, 30)],
    ],
    ids=lambda labels: labels[1],
)
def test_hours_may_run_across_with_a_row_for_each_day(tmp_path, labels):
    cells = ",".join(f"{1000 * price:.0f}" for price in DAY_OF_PRICES.repeat(len(labels) // 24))
    rows = [f"2023-02-0{day},A,{cells},65" for day in (1, 2)]
    (tmp_path / "file").write_text("\n".join(["Prices in EUR/MWh", ",".join(["Day", "Zone", *labels, "Mean"]), *rows]))
    prices = read_prices(tmp_path / "file")
    assert prices.dates.astype(str).tolist() == ["2023-02-01", "2023-02-02"]
    assert prices.hourly_price == pytest.approx(np.tile(DAY_OF_PRICES, 2))


@pytest.mark.parametrize(("date", "day"), [("15/01/2024", "2024-01-15"), ("02/01/2024", "2024-01-02")])
@pytest.mark.parametrize(("country", "mean"), [("español", 0.1), ("portugués", 0.095)])
def test_hours_may_run_across_with_a_row_for_each_series(tmp_path, date, day, country, mean):
    text = (SAMPLES / "prices_hours_across.txt").read_text(encoding="utf-8")
    (tmp_path / "file").write_text(text.replace("15/01/2024", date), encoding="latin-1")
    prices = read_prices(tmp_path / "file", columns={"price": country})
    assert prices.dates.astype(str).tolist() == [day]
    assert (prices.hourly_price.mean(), prices.hourly_price.argmax()) == (pytest.approx(mean), 14)


@pytest.mark.parametrize(
    ("name", "hours", "mean"),
    [
        ("lcd_with_daily_rows.csv", 72, 5.0),
        ("smhi.csv", 72, 5.0),
        ("open_meteo.json", 72, 5.0),
        ("dwd_with_legend.dat", 192, 3.71),
        ("solaranywhere_with_flags.csv", 192, 3.71),
    ],
)
def test_weather_with_legends_notes_and_flags(name, hours, mean):
    weather = read_weather(SAMPLES / f"weather_{name}", units={"temperature": "°F" if "lcd" in name else "°C"})
    assert (len(weather.temperature), weather.temperature.mean()) == (hours, pytest.approx(mean, abs=0.005))
