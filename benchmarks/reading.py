"""The CPU time that reading takes: a year of one-minute rows, and files that are refused at the limits."""

import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from building_env import read_building
from building_env.weather import read_prices, read_weather


def files() -> Iterator[tuple[str, Callable[[Path], object], str]]:
    for years in (1, 2):
        times = pd.date_range("2022-01-01", periods=525_600 * years, freq="min")
        noise = np.random.default_rng(0).random((2, len(times)))
        light = 700 * np.maximum(0, -np.cos(2 * np.pi * (times.hour + times.minute / 60) / 24)) * noise[1]
        frame = pd.DataFrame({"time": times, "temperature": (20 * noise[0]).round(2), "ghi": np.round(light, 1)})
        yield f"{len(times):,} rows of weather", read_weather, frame.to_csv(index=False)
        if years == 1:
            german = frame.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
            yield "the same, with day-first dates and decimal commas", read_weather, german
            prices = pd.DataFrame({"time": times.astype(str) + "+01:00", "price": (noise[0] - 0.1).round(5)})
            yield f"{len(times):,} prices with offsets", read_prices, prices.to_csv(index=False)
    yield "200 lines of 19,900 spaces", read_weather, f"x{' ' * 19_900}x\n" * 200
    start = "format_version = 1\n"
    yield "3 MB of inline tables", read_building, start + "rooms = [" + "{}," * 1_000_000 + "]"
    yield "a million unknown keys", read_building, start + "".join(f"k{n} = 1\n" for n in range(1_000_000))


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
