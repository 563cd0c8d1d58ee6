"""Writing a building as a TOML file that a person can read."""

import json
import math
import os
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from building_env.escaping import printable
from building_env.files import write_atomically
from building_env.model.building import Building
from building_env.model.fields import key_path
from building_env.model.network import Network

DIGITS = 5  # significant ones
_WIDTH = 120
_INDENT = "    "


def validated(contents: dict[str, Any]) -> Building:
    """The building that a program has described. Its numbers are rounded first, so that its file holds it exactly."""
    rounded = _rounded(contents)
    _keep_shares_within_one(rounded.get("masses", []))
    try:
        building = Building.model_validate(rounded)
    except ValidationError as error:
        first = error.errors()[0]
        message = f"this gives no valid building: {key_path(first['loc'])}: {first['msg']}."
        raise ValueError(printable(message)) from None
    Network(building)  # which refuses what it could not step
    return building


def building_text(building: Building, heading: Iterable[str] = ()) -> str:
    """The text of a building's file. `heading` holds paragraphs for a comment at the top."""
    lines = []
    for paragraph in heading:
        lines += [f"# {line}" for line in textwrap.wrap(printable(paragraph), _WIDTH - len("# "))]
    contents = building.model_dump(exclude_unset=True, exclude_none=True)
    lines += _lines(contents, prefix="")
    return "\n".join(lines) + "\n"


def write_building(building: Building, path: str | os.PathLike[str], heading: Iterable[str] = ()) -> None:
    """Write a building as a TOML file that `read_building` opens.

    Args:
        building: The building.
        path: The file. Its folder is made if need be.
        heading: Paragraphs for a comment at the top.

    Raises:
        ValueError: If the path names something other than a file, or its folder cannot be made.
    """
    write_atomically(Path(path).expanduser(), building_text(building, heading).encode())


def _rounded(value: Any) -> Any:
    """The value with each of its floats rounded to `DIGITS`."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(f"{value:.{DIGITS}g}")
    return value


def _keep_shares_within_one(masses: list[dict[str, Any]]) -> None:
    """Where rounding has lifted the shares of a room's masses above 1, take the excess from the largest."""
    by_room = defaultdict(list)
    for mass in masses:
        by_room[mass.get("room")].append(mass)

    last_digit = 10.0**-DIGITS
    for siblings, key in product(by_room.values(), ("solar_share", "gain_share")):
        shares = [mass.get(key, 0.0) for mass in siblings]
        excess = sum(shares) - 1
        if 1e-12 < excess <= len(shares) * last_digit:
            largest = siblings[np.argmax(shares)]
            largest[key] = _rounded(largest[key] - math.ceil(excess / last_digit - 1e-6) * last_digit)


def _lines(table: dict[str, Any], prefix: str) -> Iterator[str]:
    """A table's own keys, and then the tables in it. `prefix` leads from the top of the file to this table."""
    later = []
    for name, value in table.items():
        key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)
        is_list_of_tables = isinstance(value, tuple) and value and isinstance(value[0], dict)
        if is_list_of_tables:
            later += [(f"[[{prefix}{key}]]", key, item) for item in value]
        elif isinstance(value, dict) and name != "equipment":  # which is short enough for one line
            later.append((f"[{prefix}{key}]", key, value))
        elif name == "model":  # EnergyPlus's, in many lines of base64
            yield f"{key} = '''\n{value}'''"
        elif value != ():
            yield from _assignment(key, value)

    for header, key, inner_table in later:
        yield ""
        yield header
        yield from _lines(inner_table, f"{prefix}{key}.")


def _assignment(key: str, value: Any) -> list[str]:
    """One line, or several for a list that is too long for one."""
    line = f"{key} = {_value(value)}"
    if len(line) <= _WIDTH or not isinstance(value, tuple):
        return [line]
    items = [f"{_value(item)}," for item in value]
    return [f"{key} = [", *_filled(items), "]"]


def _filled(items: list[str]) -> list[str]:
    """Indented lines, each with as many of the items as fit, and with at least one."""
    lines: list[str] = []
    for item in items:
        if lines and len(lines[-1]) + len(" ") + len(item) <= _WIDTH:
            lines[-1] += f" {item}"
        else:
            lines.append(_INDENT + item)
    return lines


def _value(value: Any) -> str:
    """A value as TOML, on one line."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{key} = {_value(item)}" for key, item in value.items())
        return "{ " + pairs + " }"
    if isinstance(value, tuple):
        items = ", ".join(_value(item) for item in value)
        return f"[{items}]"
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps(value)


def _quoted(text: str) -> str:
    """JSON's escapes are TOML's too. An odd space gets one as well, since the reader would take it for a plain one."""
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(character if character.isprintable() else f"\\U{ord(character):08x}" for character in quoted)
