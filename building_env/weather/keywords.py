"""One `columns`, `units`, `timezone` and `gaps` for all the files of a task: its weather, prices and carbon."""

import os
from collections.abc import Mapping
from typing import Any

from building_env.errors import unknown_name
from building_env.weather.readers import csv_prices, csv_weather
from building_env.weather.readers.stamps import TIME_KEYS
from building_env.weather.readers.timed import checked_names
from building_env.weather.sources import is_weather_path, read_weather

KEYWORDS = ("columns", "units", "timezone", "gaps")
_READERS: dict[str, Any] = {"weather": read_weather, "price": csv_prices.read_prices, "carbon": csv_prices.read_carbon}
_FILES = tuple(_READERS)


def read_files(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a task's options that name a file, each read with the keywords that concern it.

    A quantity concerns its own file. The time's columns and the time zone concern all, unless they are given as in
    `columns={"price.time": ...}` and `timezone={"price": ...}`.
    """
    is_file = {file: isinstance(options.get(file), str | os.PathLike) for file in _FILES}
    is_file["weather"] = is_weather_path(options.get("weather"))
    arguments: dict[str, dict[str, Any]] = {file: {"columns": {}, "units": {}} for file in _FILES if is_file[file]}

    def given_among(files: list[str], what: str) -> list[str]:
        """Those of the files that are given. `what` is the option that concerns them, and needs at least one."""
        given = [file for file in files if is_file[file]]
        if not given:
            raise ValueError(f"{what} says how to read a file, but none is given as {'= or '.join(files)}=.")
        return given

    for keyword in ("columns", "units"):
        files_of = _files_by_key(keyword, is_file["carbon"])
        for key, text in checked_names(keyword, options.get(keyword), files_of).items():
            name = key.rpartition(".")[2]
            for file in given_among(files_of[key], f"{keyword}={{{key!r}: ...}}"):
                arguments[file][keyword][name] = text

    for keyword in ("timezone", "gaps"):
        value = options.get(keyword)
        if isinstance(value, Mapping):
            for key, own_value in value.items():
                if key not in _FILES:
                    raise unknown_name(f"key of {keyword}", key, _FILES)
                for file in given_among([key], f"{keyword}="):
                    arguments[file][keyword] = own_value
        elif value is not None:
            for file in given_among(list(_FILES), f"{keyword}="):
                arguments[file][keyword] = value

    return {file: _READERS[file](options[file], **arguments[file]) for file in arguments}


def _files_by_key(keyword: str, carbon_has_a_file: bool) -> dict[str, list[str]]:
    """The keys that `columns=` or `units=` may have, and the files that each concerns."""
    files_of = {name: ["weather"] for name in csv_weather.QUANTITIES}
    files_of["price"] = ["price"]
    files_of["carbon"] = ["carbon" if carbon_has_a_file else "price"]
    if keyword == "columns":
        files_of |= {"station": ["weather"], "zone": ["price"], "carbon.zone": ["carbon"]}
        for name in TIME_KEYS:
            files_of[name] = list(_FILES)
        for file in _FILES:
            for name in TIME_KEYS:
                files_of[f"{file}.{name}"] = [file]
    return files_of
