"""The objects in an IDF or epJSON file: first a plain list of them all, and then the fields of the chosen ones."""

import json
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any, NamedTuple

from building_env.energyplus.engine import ENGINE_VERSION, Objects, scratch
from building_env.energyplus.versions import OLDEST_VERSION, Version, schema, version_text
from building_env.errors import require

MAX_OBJECTS = 200_000
_MAX_DEPTH = 20  # of brackets; epJSON needs five
_JSON_TEXT = re.compile(r'"(?:[^"\\]|\\.)*+"?')
_LEADING_FIELDS = ("version_identifier", "zone_or_zonelist_name", "zone_name", "airflownetwork_control")


class Listed(NamedTuple):
    """One object of a file, of any type, read only as far as is needed to sort it."""

    kind: str
    words: list[str]  # its name, if its type has one, and then its values
    fields: dict[str, Any] | None = None  # by name, if it comes from epJSON

    @property
    def name(self) -> str:
        return self.words[0] if self.words else ""


def listed_objects(text: str) -> list[Listed]:
    """All objects in a file's text."""
    return _listed_in_json(text) if text.lstrip().startswith("{") else _listed_in_idf(text)


def leading_value(item: Listed) -> str:
    """The first value after any name, of a version, a thermostat or the control of an airflow network."""
    if item.fields is not None:
        return next((str(item.fields[field]) for field in _LEADING_FIELDS if field in item.fields), "")
    has_no_name = item.kind.lower().startswith(("version", "hvactemplate"))
    values = item.words if has_no_name else item.words[1:]
    return values[0] if values else ""


def _check_count(count: int) -> None:
    if count > MAX_OBJECTS:
        raise ValueError(f"it holds {count:,} objects; the limit is {MAX_OBJECTS:,}.")


def _listed_in_idf(text: str) -> list[Listed]:
    uncommented = re.sub(r"!.*", "", text)
    if re.search(r"(?m)^##", uncommented):
        raise ValueError("it holds macros (##). Expand them with EP-Macro first.")
    _check_count(uncommented.count(";"))
    *object_texts, rest = uncommented.split(";")
    if rest.strip() and object_texts:
        unfinished_kind = rest.split(",")[0].strip()
        raise ValueError(f"it ends within an object, at {unfinished_kind[:60]!r}.")

    listed = []
    for object_text in object_texts:
        kind, *words = [word.strip() for word in object_text.split(",")]
        while words and not words[-1]:
            words.pop()
        if "\n" in kind:  # the engine, too, would take the stray line for a part of the type
            raise ValueError(f"it has text that is neither an object nor a comment, at {kind[:60]!r}.")
        if kind or words:
            listed.append(Listed(kind, words))
    return listed


def parsed_json(text: str | bytes) -> Objects:
    """The objects in epJSON's text."""
    try:
        objects = json.loads(text)
    except ValueError as error:
        raise ValueError(f"it is not valid JSON: {error}.") from None
    except RecursionError:
        if _depth(text) > _MAX_DEPTH:
            raise ValueError("its lists or tables are nested too deeply.") from None
        raise  # the caller had used up the stack, which is no fault of the file
    if not (isinstance(objects, dict) and all(_is_dict_of_dicts(named) for named in objects.values())):
        raise ValueError("it is not epJSON, which holds objects by type, name and field.")
    return objects


def _depth(text: str | bytes) -> int:
    """The most brackets that are ever open at once. This needs no recursion."""
    decoded = text if isinstance(text, str) else text.decode(errors="replace")
    brackets = re.findall(r"[\[\]{}]", _JSON_TEXT.sub("", decoded))
    return max(accumulate(1 if bracket in "[{" else -1 for bracket in brackets), default=0)


def _is_dict_of_dicts(value: Any) -> bool:
    return isinstance(value, dict) and all(isinstance(inner, dict) for inner in value.values())


def _listed_in_json(text: str) -> list[Listed]:
    objects = parsed_json(text)
    _check_count(sum(len(named) for named in objects.values()))
    listed = []
    for kind, named in objects.items():
        for name, given in named.items():
            fields = {field: _plain(value) if field != "file_name" else value for field, value in given.items()}
            listed.append(Listed(kind, [_plain(name), *_texts(fields)], fields))
    return listed


def _plain(value: Any, depth: int = 0) -> Any:
    """A value whose texts an IDF could hold, since the engine's reports cannot tell a name's commas from their own."""
    if isinstance(value, str):
        return re.sub(r"[,\r\n]", " ", value).strip()
    if isinstance(value, list) and depth == 0:
        return [_plain(group, depth=1) for group in value]
    if isinstance(value, dict) and depth == 1:
        return {field: _plain(inner, depth=2) for field, inner in value.items()}
    return value


def _texts(fields: dict[str, Any]) -> Iterator[str]:
    """The texts among an object's values, with those in its lists."""
    for value in fields.values():
        groups = value if isinstance(value, list) else [{"": value}]
        for group in groups:
            if isinstance(group, dict):
                yield from (inner for inner in group.values() if isinstance(inner, str))


def with_fields(chosen: list[Listed], version: Version) -> Objects:
    """These objects by type, name and field, where the fields have the names that this version gives them."""
    objects: Objects = {}
    by_layout: dict[Version, list[Listed]] = {}
    for item in chosen:
        if item.fields is not None:
            objects.setdefault(item.kind, {})[item.name] = item.fields
            continue
        # The oldest schema ends a year at 26 weeks, though its engine did not. Their order has never changed.
        is_cut_short = version == OLDEST_VERSION and item.kind == "Schedule:Year"
        is_unknown = schema(version).resolve_type_name(item.kind) is None  # as where only the version's line was edited
        by_layout.setdefault(ENGINE_VERSION if is_cut_short or is_unknown else version, []).append(item)
    for layout, items in by_layout.items():
        objects |= _parsed_idf(items, layout)
    return objects


def _parsed_idf(items: list[Listed], version: Version) -> Objects:
    idfkit = require("idfkit", "energyplus")
    layout = schema(version)
    with scratch() as folder:
        file = folder / "model.idf"
        file.write_text("".join(f"{item.kind},{','.join(item.words)};\n" for item in items), encoding="utf-8")
        try:
            document = idfkit.parse_idf(file, schema=layout, version=layout.version, encoding="utf-8")
        except idfkit.IDFParseError as error:
            fault = error.diagnostics[0]
            where = f"{fault.obj_type} {(fault.obj_name or '')[:100]!r}"
            raise ValueError(f"{where} does not fit version {version_text(version)}: {fault.message[:200]}") from None
    return dict(require("idfkit.writers", "energyplus").EpJSONWriter(document).to_dict())
