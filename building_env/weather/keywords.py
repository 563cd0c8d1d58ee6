"""One `columns`, `units` and `timezone` for both the weather file and the price file of a task."""

import os
from collections.abc import Mapping
from typing import Any

from building_env.errors import unknown_name
from building_env.weather.readers import csv_prices, csv_weather
from building_env.weather.readers.stamps import TIME_KEYS
from building_env.weather.readers.timed import checked_names
from building_env.weather.sources import is_weather_path, read_weather

KEYWORDS = ("columns", "units", "timezone")
_QUANTITIES = {"weather": csv_weather.QUANTITIES, "price": csv_prices.QUANTITIES}


def read_files(options: Mapping[str, Any]) -> dict[str, Any]:
    """The `weather` and `price` among a task's options that name a file, each read with the keywords that concern it.

    A quantity concerns its own file. The time's columns and the time zone concern both, unless they are given as in
    `columns={"price.time": ...}` and `timezone={"price": ...}`.
    """
    is_file = {
        "weather": is_weather_path(options.get("weather")),
        "price": isinstance(options.get("price"), str | os.PathLike),
    }
    keywords: dict[str, dict[str, Any]] = {file: {"columns": {}, "units": {}} for file in is_file if is_file[file]}

    def concerned(what: str, files: list[str]) -> list[dict[str, Any]]:
        if not (found := [keywords[file] for file in files if file in keywords]):
            raise ValueError(f"{what} says how to read a file, but none is given as {'= or '.join(files)}=.")
        return found

    for keyword in ("columns", "units"):
        files_of = {name: [file] for file, names in _QUANTITIES.items() for name in names}
        if keyword == "columns":
            files_of |= {name: list(is_file) for name in TIME_KEYS}
            files_of |= {f"{file}.{name}": [file] for file in is_file for name in TIME_KEYS}
        for key, text in checked_names(keyword, options.get(keyword), files_of).items():
            for each in concerned(f"{keyword}={{{key!r}: ...}}", files_of[key]):
                each[keyword][key.rpartition(".")[2]] = text
    if (zones := options.get("timezone")) is not None:
        for file, zone in zones.items() if isinstance(zones, Mapping) else [(None, zones)]:
            if isinstance(zones, Mapping) and file not in is_file:
                raise unknown_name("key of timezone", file, is_file)
            for each in concerned("timezone=", [file] if file else list(is_file)):
                each["timezone"] = zone
    readers: dict[str, Any] = {"weather": read_weather, "price": csv_prices.read_prices}
    return {file: readers[file](options[file], **each) for file, each in keywords.items()}
