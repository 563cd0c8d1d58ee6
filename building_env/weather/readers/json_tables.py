"""The table within a JSON file: records, arrays side by side or values by time, at any depth, or one to a line."""

import csv
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

_REMARK = r"(?://|#|```).*"  # a line that people add
_START = re.compile(rf"(?:\s*+{_REMARK}\n)*+" + r'\s*(\[\s*[\[{]|"?\{\s*\\?")')
_NEXT = re.compile(r"\S")
_TIME_KEY = re.compile(r"time|date|start|from|hour|period|last_|unix|millis|^(dt|ts)$", re.IGNORECASE)
_MOMENT = re.compile(r"\d{8}|\d{4}-\d\d-\d\d|\d+$")  # a key that names a row
_MOST_FACTS = 100

_Path = tuple[str, ...]  # the keys that lead to a value, without the positions in lists
_Record = dict[str, Any]


class JsonTable(NamedTuple):
    """A table as text, and the single values that stand beside it."""

    facts: dict[str, str]
    header: list[str]
    rows: list[list[str]]


def is_json(text: str) -> bool:
    """Whether a file's text starts as JSON does."""
    return _START.match(text) is not None


def json_table(text: str, max_cells: int) -> JsonTable:
    """The longest table that has times. The keys of nested values are joined by dots, as in `main.temp`."""
    tables: dict[_Path, list[_Record]] = defaultdict(list)
    try:
        document = _parse(text)
        for path, records in _tables_in(document, ()):
            tables[path] += records
        if not tables:
            raise ValueError("this JSON holds no table, which is a list of records or several arrays of one length.")
        path = max(tables, key=lambda path: (_has_times(tables[path][0]), len(tables[path])))
        records = [dict(_leaves(record)) for record in tables[path]]
        beside = dict(_leaves(document))
    except RecursionError:
        raise ValueError("this JSON is nested too deeply.") from None

    keys = list(dict.fromkeys(key for record in records for key in record))
    if len(records) < 2 or not keys:
        raise ValueError("this JSON holds fewer than two records; a whole day is needed.")
    if len(records) * len(keys) > max_cells:
        raise ValueError(f"{len(records):,} records of {len(keys):,} keys are too many; the limit is {max_cells:,}.")
    names = [key for key in beside if not key.startswith(".".join(path) + ".")]
    facts = {name.rpartition(".")[2]: beside[name] for name in names[:_MOST_FACTS]}
    header = [_with_unit(key, path, beside) for key in keys]
    return JsonTable(facts, header, [[record.get(key, "") for key in keys] for record in records])


def _parse(text: str) -> Any:
    """The file's value, or a list of them if it has several. Numbers stay as they are written."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    text = re.sub(rf"(?m)^[ \t]*+{_REMARK}", "", text)
    if text.lstrip().startswith('"'):
        text = "\n".join(map(_unquoted, text.split("\n")))

    values = []
    end = 0
    while start := _NEXT.search(text, end):
        try:
            value, end = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise ValueError(f"line {error.lineno}, column {error.colno}: this is not JSON ({error.msg}).") from None
        values.append(value)
    return values[0] if len(values) == 1 else values


def _unquoted(line: str) -> str:
    """A line of JSON that was quoted once more, as a cell of a CSV file or as a string of JSON."""
    try:
        return str(json.loads(line)) if line.startswith('"{\\') else "".join(next(csv.reader([line]), []))
    except (ValueError, csv.Error):
        return line  # the parser names the fault


def _tables_in(value: Any, path: _Path) -> Iterator[tuple[_Path, list[_Record]]]:
    """Every list of records that a value holds or can be read as. Those on one path are parts of one table."""
    if isinstance(value, dict):
        if records := _named_rows(value) or _side_by_side(value) or _by_moment(value):
            yield path, records
            return
        for key, inner in value.items():
            if isinstance(inner, dict | list):
                yield from _tables_in(inner, (*path, key))
    elif isinstance(value, list) and value:
        if all(map(_is_array, value)):
            yield path, _from_rows(value)
            return
        if records := [item for item in value if isinstance(item, dict) and item]:
            yield path, records
        for item in value:
            if isinstance(item, list):
                yield from _tables_in(item, path)
            elif isinstance(item, dict) and any(isinstance(inner, dict | list) for inner in item.values()):
                yield from _tables_in(item, (*path, ""))


def _is_array(value: Any) -> bool:
    """Whether it is a list of single values."""
    return isinstance(value, list) and bool(value) and not isinstance(value[0], dict | list)


def _from_rows(rows: list[list[Any]]) -> list[_Record]:
    """Rows of values, of which the first is a header if none of its cells starts with a digit."""
    if all(isinstance(cell, str) and not re.match(r"-?\d", cell) for cell in rows[0]) and len(rows) > 1:
        return [dict(zip(rows[0], row, strict=False)) for row in rows[1:]]
    return [{f"column {number}": cell for number, cell in enumerate(row, 1)} for row in rows]


def _named_rows(value: _Record) -> list[_Record]:
    """Rows under `data` or `values` with their headings under `columns`, and perhaps their times under `index`."""
    names = value.get("columns")
    rows = value.get("data", value.get("values"))
    if not (isinstance(names, list) and isinstance(rows, list) and _is_array(names) and all(map(_is_array, rows))):
        return []
    records = [dict(zip(map(str, names), row, strict=False)) for row in rows]
    if _is_array(value.get("index")) and records and not _has_times(records[0]):
        return [{"time": time, **record} for time, record in zip(value["index"], records, strict=False)]
    return records


def _side_by_side(value: _Record) -> list[_Record]:
    """The records in arrays of which one holds times. An array of another length than that one is refused."""
    arrays = {key: inner for key, inner in value.items() if _is_array(inner) and len(inner) > 1}
    times = next((key for key in arrays if _TIME_KEY.search(key)), None)
    if times is None or len(arrays) < 2:
        return []
    columns = {key: array for key, array in arrays.items() if len(array) == len(arrays[times])}
    if len(columns) < 2:
        lengths = ", ".join(f"{key[:80]!r} has {len(array):,}" for key, array in list(arrays.items())[:5])
        raise ValueError(f"the arrays of this JSON must have equally many values, but {lengths}.")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _by_moment(value: _Record) -> list[_Record]:
    """The records in `{time: record}`, in `{time: value}` or in `{heading: {time: value}}`."""
    if _has_moments_as_keys(value):
        by_moment = {key: inner if isinstance(inner, dict) else {"column 2": inner} for key, inner in value.items()}
    else:
        by_moment = defaultdict(dict)
        for heading, column in value.items():
            if not _has_moments_as_keys(column) or isinstance(next(iter(column.values())), dict | list):
                return []
            for moment, cell in column.items():
                by_moment[moment][heading] = cell
    # A short key only numbers its row.
    return [{"time": key, **record} if len(key) > 7 else record for key, record in by_moment.items()]


def _has_moments_as_keys(value: Any) -> bool:
    return isinstance(value, dict) and len(value) > 1 and all(map(_MOMENT.match, value))


def _has_times(record: _Record) -> bool:
    return any(_TIME_KEY.search(key) or key == "column 1" for key in record)


def _leaves(value: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    """The single values of a mapping and of the mappings within it, each as one line of text."""
    for key, inner in value.items() if isinstance(value, dict) else ():
        if isinstance(inner, dict):
            yield from _leaves(inner, f"{prefix}{key}.")
        elif key == "coordinates" and _is_array(inner):  # of GeoJSON
            yield from _leaves(dict(zip(("longitude", "latitude"), inner, strict=False)), prefix)
        elif not isinstance(inner, list):
            yield _one_line(prefix + key), "" if inner is None else _one_line(str(inner))


def _one_line(text: str) -> str:
    return text if text.isprintable() else " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _with_unit(key: str, path: _Path, beside: dict[str, str]) -> str:
    """A heading, with the unit that the file gives for it elsewhere."""
    table = ".".join(path)
    for place in (f"{table}_units.{key}", f"units.{key}", f"parameters.{key}.units"):
        if beside.get(place):
            return f"{key} ({beside[place]})"
    return key
