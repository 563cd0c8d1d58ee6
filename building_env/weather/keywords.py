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
_FILES = ("weather", "price")


def read_files(options: Mapping[str, Any]) -> dict[str, Any]:
    """The `weather` and `price` among a task's options that name a file, each read with the keywords that concern it.

    A quantity concerns its own file. The time's columns and the time zone concern both, unless they are given as in
    `columns={"price.time": ...}` and `timezone={"price": ...}`.
    """
    is_file = {
        "weather": is_weather_path(options.get("weather")),
        "price": isinstance(options.get("price"), str | os.PathLike),
    }
    arguments: dict[str, dict[str, Any]] = {file: {"columns": {}, "units": {}} for file in _FILES if is_file[file]}

    def given_among(files: list[str], what: str) -> list[str]:
        """Those of the files that are given. `what` is the option that concerns them, and needs at least one."""
        given = [file for file in files if is_file[file]]
        if not given:
            raise ValueError(f"{what} says how to read a file, but none is given as {'= or '.join(files)}=.")
        return given

    for keyword in ("columns", "units"):
        files_of = _files_by_key(keyword)
        for key, text in checked_names(keyword, options.get(keyword), files_of).items():
            name = key.rpartition(".")[2]
            for file in given_among(files_of[key], f"{keyword}={{{key!r}: ...}}"):
                arguments[file][keyword][name] = text

    timezone = options.get("timezone")
    if isinstance(timezone, Mapping):
        for key, zone in timezone.items():
            if key not in _FILES:
                raise unknown_name("key of timezone", key, _FILES)
            for file in given_among([key], "timezone="):
                arguments[file]["timezone"] = zone
    elif timezone is not None:
        for file in given_among(list(_FILES), "timezone="):
            arguments[file]["timezone"] = timezone

    readers: dict[str, Any] = {"weather": read_weather, "price": csv_prices.read_prices}
    return {file: readers[file](options[file], **arguments[file]) for file in arguments}


def _files_by_key(keyword: str) -> dict[str, list[str]]:
    """The keys that `columns=` or `units=` may have, and the files that each concerns."""
    files_of = {name: [file] for file, names in _QUANTITIES.items() for name in names}
    if keyword == "columns":
        for name in TIME_KEYS:
            files_of[name] = list(_FILES)
        for file in _FILES:
            for name in TIME_KEYS:
                files_of[f"{file}.{name}"] = [file]
    return files_of
