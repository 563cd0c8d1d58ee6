"""The CPU time that reading takes: a year of one-minute rows, and files that are refused at the limits."""

import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from building_env import read_building
from building_env.weather import read_prices, read_weather

YEAR_MINUTES = 365 * 24 * 60


class Case(NamedTuple):
    """A file's text, and the function that reads it."""

    name: str
    read: Callable[[Path], object]
    text: str


def minute_weather(rows: int) -> Any:
    """A data frame of random weather, with light only by day."""
    times = pd.date_range("2022-01-01", periods=rows, freq="min")
    warmth, clearness = np.random.default_rng(0).random((2, rows))
    hour = times.hour + times.minute / 60
    light = 700 * np.maximum(0, -np.cos(2 * np.pi * hour / 24)) * clearness
    return pd.DataFrame({"time": times, "temperature": (20 * warmth).round(2), "ghi": np.round(light, 1)})


def minute_prices(rows: int) -> Any:
    """A data frame of random prices, some of them negative, whose times have an offset from UTC."""
    times = pd.date_range("2022-01-01", periods=rows, freq="min")
    prices = np.random.default_rng(0).random(rows) - 0.1
    return pd.DataFrame({"time": times.astype(str) + "+01:00", "price": prices.round(5)})


def files() -> Iterator[Case]:
    """The cases, each made only when its turn comes, since they are large."""
    year = minute_weather(YEAR_MINUTES)
    yield Case(f"{len(year):,} rows of weather", read_weather, year.to_csv(index=False))
    german = year.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    yield Case("the same, with day-first dates and decimal commas", read_weather, german)
    prices = minute_prices(YEAR_MINUTES)
    yield Case(f"{len(prices):,} prices with offsets", read_prices, prices.to_csv(index=False))
    two_years = minute_weather(2 * YEAR_MINUTES)
    yield Case(f"{len(two_years):,} rows of weather", read_weather, two_years.to_csv(index=False))

    wide_line = "x" + " " * 19_900 + "x\n"
    yield Case("200 lines of 19,900 spaces", read_weather, wide_line * 200)
    version = "format_version = 1\n"
    inline_tables = "rooms = [" + "{}," * 1_000_000 + "]"
    yield Case("3 MB of inline tables", read_building, version + inline_tables)
    unknown_keys = "".join(f"k{number} = 1\n" for number in range(1_000_000))
    yield Case("a million unknown keys", read_building, version + unknown_keys)


def main() -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "file"
        for name, read, text in files():
            path.write_text(text, encoding="utf-8")
            start = time.process_time()
            outcome = "read"
            try:
                read(path)
            except ValueError:
                outcome = "refused"
            print(f"{name}: {outcome} in {time.process_time() - start:.2f} s")


if __name__ == "__main__":
    main()
