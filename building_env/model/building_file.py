"""Reading a building from a TOML file, and saying where and why one is wrong."""

import json
import os
import re
import tomllib
from collections import Counter
from collections.abc import Iterator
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
_MAX_QUOTED = 100  # characters of a line or a key that a message repeats
_MAX_VALUE_SHOWN = 60
_MAX_PATH_SHOWN = 200
_TOO_DEEP = f"lists or tables are nested too deeply; the limit is {MAX_DEPTH}"

Place = tuple[str | int, ...]  # the keys and indices that lead to a value
Fault = tuple[Place, str]  # with its cause

_ODD_SPACES = re.compile("[\u00a0\u2007\u2009\u202f\u3000]")  # as pasted from a page or a word processor
# A key with twenty dots, each after a bare or a quoted name
_ENDLESS_KEY = re.compile(r"(?m)(?:^|[{,])[ \t\[]*+(?:(?:[\w-]++|\"[^\"\n]*+\"|'[^'\n]*+')[ \t]*+\.[ \t]*+){20}")
_HEADER = re.compile(r"(?m)^[ \t]*+\[++([^\]\n]*+)")
_LIST_HEADER = re.compile(r"(?m)^[ \t]*+\[\[(\w{1,20})\]\]")
_KEY = re.compile(r"(?m)(?:^|[{,])([^=,{\n#]++)=")
_HEADER_OR_KEY = re.compile(r"\s*+(?P<brackets>\[{0,2}+)(?P<name>[^\[\]=#]++)(?P<end>[\]=])")
# Texts and comments are matched too, so that the brackets in them are passed over.
_BRACKETS = re.compile(
    r"(?P<opening>[\[{])|(?P<closing>[\]}])"
    r'|"{3}(?:[^"\\]|\\[\s\S]|"(?!""))*+"*+'  # text of several lines
    r"|'{3}(?:[^']|'(?!''))*+'*+"  # the same, without escapes
    r'|"(?:[^"\\\n]|\\.)*+"?'  # text of one line
    r"|'[^'\n]*+'?"  # the same, without escapes
    r"|#.*+"
)
# The first pattern that a faulty line matches gives the hint.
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
# Pydantic's kinds of error, in plain words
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
    """Read a TOML building file.

    Args:
        path: The file.

    Returns:
        The `Building`, which the option `building=` takes.

    Raises:
        ValueError: If the file cannot be read or is faulty. For a fault, the message has the line, the key and the
            cause.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"Expected the path of a building file, not {type(path).__name__}.")
    text = _ODD_SPACES.sub(" ", read_text(path, MAX_BYTES, exact=True))

    try:
        contents = _lower_keys(_parse(text), ())
        _check_version(contents)
        building = Building.model_validate(contents)
        Network(building)  # which refuses what it could not step
        return building
    except ValidationError as error:
        if error.error_count() <= MAX_FAULTS_SORTED:
            faults = _faults(error.errors(include_url=False))
            count = len(faults)
        else:
            faults = [_first_fault(error)]
            count = error.error_count()
        message = _listed(path, text, faults, count)
    except PartError as error:
        message = _listed(path, text, [(error.place, error.cause)], count=1)
    except ValueError as error:
        separator = ", " if str(error).startswith("line ") else ": "
        message = f"{path}{separator}{printable(str(error))}"
    raise ValueError(message) from None


def _listed(path: str | os.PathLike[str], text: str, faults: list[Fault], count: int) -> str:
    """A line for each of the first few faults, and then how many more of the `count` there are."""
    lines = []
    for place, cause in faults[:MAX_FAULTS_SHOWN]:
        lines.append(printable(f"{path}{_where(text, place)}: {cause.rstrip('.')}."))
    more = count - len(lines)
    if more:
        lines.append(f"… and {more:,} more.")
    return "\n".join(lines)


def _check_size(text: str) -> None:
    """Refuse a file by counts that are quick to take, and that bound the time and memory of parsing."""
    headers = _HEADER.findall(text)
    tables = text.count("{") + len(headers)
    if tables > MAX_TABLES:
        raise ValueError(f"holds about {tables:,} tables; the limit is {MAX_TABLES:,}.")

    values = text.count("=") + text.count(",") + text.count("[") - 2 * len(headers)
    if values > MAX_VALUES:
        raise ValueError(f"holds about {values:,} values; the limit is {MAX_VALUES:,}.")

    names = set(headers + _KEY.findall(text))
    if len(names) > MAX_KEY_NAMES:
        raise ValueError(f"holds {len(names):,} different keys; the limit is {MAX_KEY_NAMES:,}.")

    # Too many parts are refused here already, as parsing them is slow.
    for table, count in Counter(_LIST_HEADER.findall(text.lower())).items():
        limit = MAX_ROOMS if table == "rooms" else MAX_PARTS
        if count > limit:
            raise ValueError(f"{table}: must hold at most {limit:,}, but holds {count:,}.")

    endless = _ENDLESS_KEY.search(text)  # the parser's work grows with the square of a key's parts
    if endless:
        line_number = text.count("\n", 0, endless.end()) + 1
        raise ValueError(f"line {line_number}: the key is nested too deeply; the limit is {MAX_DEPTH}.")


def _parse(text: str) -> dict[str, Any]:
    """The file's contents, as TOML gives them."""
    _check_size(text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(_syntax_fault(text, error)) from None
    except RecursionError:
        if _is_nested_too_deeply(text):
            raise ValueError(f"{_TOO_DEEP}.") from None
        raise  # the caller had used up the stack, which is no fault of the file


def _is_nested_too_deeply(text: str) -> bool:
    """Whether more than `MAX_DEPTH` brackets are ever open at once. This needs no recursion."""
    depth = 0
    for match in _BRACKETS.finditer(text):
        if match.lastgroup == "opening":
            depth += 1
        elif match.lastgroup == "closing":
            depth -= 1
        if depth > MAX_DEPTH:
            return True
    return False


def _syntax_fault(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The line that the parser refused, with its cause and a hint."""
    cause, _, position = str(error).rpartition(" (at ")
    digits = re.search(r"\d+", position)  # which an error at the end of the document lacks
    last_line_number = text.rstrip().count("\n") + 1
    line_number = int(digits[0]) if digits else last_line_number
    line = text.split("\n")[line_number - 1].strip()[:_MAX_QUOTED]
    hint = _syntax_hint(cause, line)
    return f"line {line_number}: not valid TOML ({cause[:_MAX_QUOTED]}): {line!r}. {hint}".rstrip()


def _syntax_hint(cause: str, line: str) -> str:
    if cause.startswith("Cannot overwrite") and not line.startswith("["):
        return "The key is given twice: is a [[table]] line missing above it?"
    for pattern, hint in _SYNTAX_HINTS:
        if re.search(pattern, line):
            return hint
    return ""


def _lower_keys(value: Any, place: Place) -> Any:
    """Keys may be in any letter case. The names of schedules are the user's own, and stay as they are."""
    if len(place) > MAX_DEPTH:
        raise PartError(place[:1], _TOO_DEEP)
    if isinstance(value, list):
        if len(value) > MAX_PARTS:
            raise PartError(place, f"holds {len(value):,} items, but no list may hold more than {MAX_PARTS:,}")
        return [_lower_keys(item, (*place, index)) for index, item in enumerate(value)]
    if not isinstance(value, dict):
        return value

    table = {}
    for given, item in value.items():
        key = given if place == ("schedules",) else given.lower()
        if key in table:
            raise PartError((*place, key), "given twice, in different letter case")
        table[key] = _lower_keys(item, (*place, key))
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


def _faults(errors: list[ErrorDetails]) -> list[Fault]:
    """One for each mistake: a misspelt key is not also missing, and a list of faulty parts is not also too short."""
    with_misspelt_key = {error["loc"][:-1] for error in errors if error["type"] == "extra_forbidden"}
    with_fault_inside: set[Place] = set()
    for error in errors:
        with_fault_inside.update(error["loc"][:length] for length in range(len(error["loc"])))

    faults: dict[Place, str] = {}
    for error in errors:
        kind = error["type"]
        place = error["loc"]
        if kind == "missing" and place[:-1] in with_misspelt_key:
            continue
        if kind == "too_short" and place in with_fault_inside:
            continue

        raised = error.get("ctx", {}).get("error")
        if isinstance(raised, PartError):
            faults[raised.place] = raised.cause
        elif kind == "missing" and isinstance(place[-1], int):
            faults[place[:-1]] = f"holds too few values: {_short(error['input'])}"
        elif len(faults) < MAX_FAULTS_SHOWN:
            faults[place] = _cause(error)
        else:
            faults[place] = ""  # it is only counted
    return list(faults.items())


def _first_fault(error: ValidationError) -> Fault:
    """The first of very many, without making an object of each of the others, which would take gigabytes."""
    listing = error.json(include_url=False, include_input=False, include_context=False)
    first, _ = json.JSONDecoder().raw_decode(listing, len("["))
    first["loc"] = tuple(first["loc"])
    cause = _cause(first) if first["type"] in ("missing", "extra_forbidden") else first["msg"]
    return first["loc"], cause


def _cause(error: ErrorDetails) -> str:
    """One of Pydantic's errors, in the words of a building file."""
    kind = error["type"]
    place = error["loc"]
    context = error.get("ctx", {})
    if kind == "missing":
        return "this key is missing"
    if kind == "extra_forbidden":
        return str(unknown_name("key", str(place[-1])[:_MAX_QUOTED], _keys_at(place[:-1])))
    if kind == "value_error":
        return str(context["error"])
    if kind in ("too_short", "too_long"):
        limit = f"at least {context['min_length']}" if kind == "too_short" else f"at most {context['max_length']:,}"
        return f"must hold {limit}, but holds {len(error['input']):,}"
    if kind == "tuple_type" and len(place) == 1:
        return f"start each one with double brackets: [[{place[0]}]]"
    rule = _CAUSES[kind].format(**context) if kind in _CAUSES else error["msg"]
    return f"{rule}, not {_short(error['input'])}"


def _short(value: Any) -> str:
    """A value as a message shows it."""
    shown = repr(value)
    return shown if len(shown) <= _MAX_VALUE_SHOWN else shown[: _MAX_VALUE_SHOWN - 1] + "…"


def _keys_at(place: Place) -> list[str]:
    """The keys that the table at this place may have."""
    if place[:1] == ("schedules",):  # what follows is the user's own name
        place = place[:1]
    part: type[Part] = Building
    for key in place:
        if isinstance(key, str):
            part = _part_in(part.model_fields[key].annotation)
    return list(part.model_fields)


def _part_in(annotation: Any) -> type[Part]:
    """The kind of part that a field holds, whether alone, optionally, in a tuple or in a dict."""
    candidates = (*get_args(annotation), annotation)
    return next(kind for kind in candidates if isinstance(kind, type) and issubclass(kind, Part))


def _where(text: str, place: Place) -> str:
    """The key, after its line if that can be told. That is the first line which leads furthest toward the place."""
    wanted = tuple(key.lower() if isinstance(key, str) else key for key in place)
    best_length = 0
    best_line = ""
    for line_number, reached in _places_by_line(text):
        if len(reached) > best_length and reached == wanted[: len(reached)]:
            best_length = len(reached)
            best_line = f", line {line_number}"
    return f"{best_line}, {key_path(place)[:_MAX_PATH_SHOWN]}"


def _places_by_line(text: str) -> Iterator[tuple[int, Place]]:
    """The line number and the place, in lower case, of each header and key, since the parser keeps no positions."""
    table: Place = ()
    last_index: dict[str, int] = {}  # of each list of tables
    for line_number, line in enumerate(text.lower().split("\n"), 1):
        match = _HEADER_OR_KEY.match(line)
        if not match:
            continue
        keys = tuple(key.strip(" \t\"'") for key in match["name"].split("."))
        top = keys[0]
        brackets = match["brackets"]

        if brackets and match["end"] == "]":
            if brackets == "[[" and len(keys) == 1:
                last_index[top] = last_index.get(top, -1) + 1
            table = (top, last_index[top], *keys[1:]) if top in last_index else keys
            yield line_number, table
        elif not brackets and match["end"] == "=":
            yield line_number, table + keys
