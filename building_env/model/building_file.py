"""Reading a building from a TOML file, and saying where and why one is wrong."""

import json
import os
import re
import tomllib
from collections import Counter
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from building_env.errors import unknown_name
from building_env.escaping import printable
from building_env.files import read_text
from building_env.model.building import FORMAT_VERSION, MAX_PARTS, MAX_ROOMS, Building
from building_env.model.fields import Part, PartError, key_path
from building_env.model.network import Network

MAX_BYTES = 16_000_000
MAX_TABLES = 500_000
MAX_VALUES = 2_000_000
MAX_KEY_NAMES = 100_000  # different ones
MAX_DEPTH = 20
MAX_FAULTS_SHOWN = 5
MAX_FAULTS_SORTED = 10_000  # of more, only the first is described
Place = tuple[str | int, ...]

_ODD_SPACES = re.compile("[\u00a0\u2007\u2009\u202f\u3000]")  # as pasted from a page or a word processor
_ENDLESS_KEY = re.compile(r"(?m)(?:^|[{,])[ \t\[]*+(?:(?:[\w-]++|\"[^\"\n]*+\"|'[^'\n]*+')[ \t]*+\.[ \t]*+){20}")
_SYNTAX_HINTS = (
    (r"[“”„‘’]", 'Use straight quotes: "'),
    (r"[−–]\s*\d", "Use a plain hyphen as the minus sign."),
    (r"=\s*-?\d+[, ']\d", "Write numbers with a decimal point and no thousands separator, as in 1234.5."),
    (r"[=,\[]\s*-?\.\d|\d\.(?!\d)", "A decimal point needs a digit on each side, as in 0.5."),
    (r"(?i)=\s*(true|false|yes|no)\b", "Write true or false, in lower case."),
    (r"=\s*-?[\d.]+\s*[^\d\s.,eE}#]", "Write the number alone, in SI units."),
    (r"=\s*\[?\s*[^\W\d]", 'Put text in quotes, as in "kitchen".'),
    (r"^\[\w+\]", "Start each room, door and so on with double brackets, as in [[rooms]]."),
    (r"^[^=\[]*$", "A line holds key = value or [[table]]; a comment starts with #."),
)
_CAUSES = {
    "greater_than": "must be greater than {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than_equal": "must be at most {le:g}",
    "finite_number": "must be a finite number",
    "float_type": "must be a number, with no quotes or unit",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "string_too_short": "must hold some text",
    "string_too_long": "must hold at most {max_length} characters",
    "tuple_type": "must be a list in square brackets",
    "model_type": "must be a table of keys and values",
    "dict_type": "must be a table of keys and values",
}


def read_building(path: str | os.PathLike[str]) -> Building:
    """Read a TOML building file into a `Building`, which the option `building=` takes.

    A faulty file raises ValueError with the line, the key and the cause.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"Expected the path of a building file, not {type(path).__name__}.")
    text = _ODD_SPACES.sub(" ", read_text(path, MAX_BYTES, exact=True))
    faults: list[tuple[Place, str]]
    unseen = 0
    try:
        contents = _lower_keys(_parse(text), ())
        _check_version(contents)
        building = Building.model_validate(contents)
        Network(building)  # which refuses what it could not step
        return building
    except ValidationError as error:
        if error.error_count() <= MAX_FAULTS_SORTED:
            faults = _faults(error.errors(include_url=False))
        else:
            faults = [_first_fault(error)]
            unseen = error.error_count() - 1
    except PartError as error:
        faults = [(error.place, error.cause)]
    except RecursionError:
        raise ValueError(f"{path}: lists or tables are nested too deeply; the limit is {MAX_DEPTH}.") from None
    except ValueError as error:
        raise ValueError(f"{path}{', ' if str(error).startswith('line ') else ': '}{printable(str(error))}") from None
    messages = [
        printable(f"{path}{_where(text, place)}: {cause.rstrip('.')}.") for place, cause in faults[:MAX_FAULTS_SHOWN]
    ]
    if more := unseen + len(faults) - len(messages):
        messages.append(f"… and {more:,} more.")
    raise ValueError("\n".join(messages))


def _check_size(text: str) -> None:
    """Counts that are quick to take, and that bound the time and memory of parsing."""
    headers = re.findall(r"(?m)^[ \t]*+\[++([^\]\n]*+)", text)
    for what, count, limit in (
        ("tables", text.count("{") + len(headers), MAX_TABLES),
        ("values", text.count("=") + text.count(",") + text.count("[") - 2 * len(headers), MAX_VALUES),
    ):
        if count > limit:
            raise ValueError(f"holds about {count:,} {what}; the limit is {limit:,}.")
    if len(names := {*headers, *re.findall(r"(?m)(?:^|[{,])([^=,{\n#]++)=", text)}) > MAX_KEY_NAMES:
        raise ValueError(f"holds {len(names):,} different keys; the limit is {MAX_KEY_NAMES:,}.")
    for table, count in Counter(re.findall(r"(?m)^[ \t]*+\[\[(\w{1,20})\]\]", text.lower())).items():
        if count > (limit := MAX_ROOMS if table == "rooms" else MAX_PARTS):  # said now, as parsing them is slow
            raise ValueError(f"{table}: must hold at most {limit:,}, but holds {count:,}.")
    if endless := _ENDLESS_KEY.search(text):  # the parser's work grows with the square of a key's parts
        line_number = text.count("\n", 0, endless.end()) + 1
        raise ValueError(f"line {line_number}: the key is nested too deeply; the limit is {MAX_DEPTH}.")


def _parse(text: str) -> dict[str, Any]:
    _check_size(text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, _, position = str(error).rpartition(" (at ")
        lines = text.split("\n")
        number = int(found[0]) if (found := re.search(r"\d+", position)) else text.rstrip().count("\n") + 1
        line = lines[number - 1].strip()[:100]
        hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "")
        if cause.startswith("Cannot overwrite") and not line.startswith("["):
            hint = "The key is given twice: is a [[table]] line missing above it?"
        raise ValueError(f"line {number}: not valid TOML ({cause[:100]}): {line!r}. {hint}".rstrip()) from None


def _lower_keys(value: Any, place: Place) -> Any:
    """Keys may be in any letter case. The names of schedules are the user's own, and stay as they are."""
    if len(place) > MAX_DEPTH:
        raise PartError(place[:1], f"lists or tables are nested too deeply; the limit is {MAX_DEPTH}")
    if isinstance(value, list):
        if len(value) > MAX_PARTS:
            raise PartError(place, f"holds {len(value):,} items, but no list may hold more than {MAX_PARTS:,}")
        return [_lower_keys(each, (*place, index)) for index, each in enumerate(value)]
    if not isinstance(value, dict):
        return value
    table = {}
    for given, each in value.items():
        key = given if place == ("schedules",) else given.lower()
        if key in table:
            raise PartError((*place, key), "given twice, in different letter case")
        table[key] = _lower_keys(each, (*place, key))
    return table


def _check_version(contents: dict[str, Any]) -> None:
    version = contents.get("format_version")
    if version is None:
        raise ValueError(f"format_version is missing. A building file starts with: format_version = {FORMAT_VERSION}")
    if type(version) is not int or version < 1:
        raise PartError(("format_version",), f"must be the whole number {FORMAT_VERSION}, not {_short(version)}")
    if version > FORMAT_VERSION:
        cause = f"version {version} is newer than this building-env reads ({FORMAT_VERSION}). Upgrade building-env"
        raise PartError(("format_version",), cause)


def _faults(errors: list[ErrorDetails]) -> list[tuple[Place, str]]:
    """One for each mistake: a misspelt key is not also missing, and a list of faulty parts is not also too short."""
    misspelt = {error["loc"][:-1] for error in errors if error["type"] == "extra_forbidden"}
    parents = {error["loc"][:length] for error in errors for length in range(len(error["loc"]))}
    faults: dict[Place, str] = {}
    for error in errors:
        kind = error["type"]
        place = error["loc"]
        context = error.get("ctx", {})
        if (kind == "missing" and place[:-1] in misspelt) or (kind == "too_short" and place in parents):
            continue
        if isinstance(context.get("error"), PartError):
            faults[context["error"].place] = context["error"].cause
        elif kind == "missing" and isinstance(place[-1], int):
            faults[place[:-1]] = f"holds too few values: {_short(error['input'])}"
        else:
            faults[place] = _cause(error) if len(faults) < MAX_FAULTS_SHOWN else ""
    return list(faults.items())


def _first_fault(error: ValidationError) -> tuple[Place, str]:
    """Without making an object of each of the others, which would take gigabytes."""
    first = json.JSONDecoder().raw_decode(error.json(include_url=False, include_input=False, include_context=False), 1)[
        0
    ]
    first["loc"] = tuple(first["loc"])
    return first["loc"], _cause(first) if first["type"] in ("missing", "extra_forbidden") else first["msg"]


def _cause(error: ErrorDetails) -> str:
    kind = error["type"]
    place = error["loc"]
    context = error.get("ctx", {})
    if kind == "missing":
        return "this key is missing"
    if kind == "extra_forbidden":
        return str(unknown_name("key", str(place[-1])[:100], _keys_at(place[:-1])))
    if kind == "value_error":
        return str(context["error"])
    if kind in ("too_short", "too_long"):
        limit = f"at least {context['min_length']}" if kind == "too_short" else f"at most {context['max_length']:,}"
        return f"must hold {limit}, but holds {len(error['input']):,}"
    if kind == "tuple_type" and len(place) == 1:
        return f"start each one with double brackets: [[{place[0]}]]"
    return f"{_CAUSES[kind].format(**context) if kind in _CAUSES else error['msg']}, not {_short(error['input'])}"


def _short(value: Any) -> str:
    return repr(value) if len(repr(value)) <= 60 else repr(value)[:59] + "…"


def _keys_at(place: Place) -> list[str]:
    part: type[Part] = Building
    for key in place[:1] if place[:1] == ("schedules",) else place:
        if isinstance(key, str):
            kind: Any = part.model_fields[key].annotation
            part = next(each for each in (*get_args(kind), kind) if isinstance(each, type) and issubclass(each, Part))
    return list(part.model_fields)


def _where(text: str, place: Place) -> str:
    """The key, after its line if that can be told. The parser keeps no positions, so follow the table headers."""
    table: Place = ()
    counts: dict[str, int] = {}
    wanted = tuple(each.lower() if isinstance(each, str) else each for each in place)
    best_length = 0
    best_line = ""
    for number, line in enumerate(text.lower().split("\n"), 1):
        found = re.match(r"\s*+(\[{0,2}+)([^\[\]=#]++)([\]=])", line)
        if not found or bool(found[1]) != (found[3] == "]"):
            continue
        first, *rest = (key.strip(" \t\"'") for key in found[2].split("."))
        if found[1] == "[[" and not rest:
            counts[first] = counts.get(first, -1) + 1
        if found[1]:
            table = (first, counts[first], *rest) if first in counts else (first, *rest)
        here = table if found[1] else (*table, first, *rest)
        if len(here) > best_length and here == wanted[: len(here)]:
            best_length = len(here)
            best_line = f", line {number}"
    return f"{best_line}, {key_path(place)[:200]}"
