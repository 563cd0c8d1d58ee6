"""The series that a table holds, and which of them each of a log's keys stands for."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from building_env.arrays import Bools
from building_env.fitting.downloads import Download
from building_env.fitting.keys import DUTY, is_equipment, key_of, kind_of, place_of, places_of, plain_key
from building_env.weather.readers import units as known
from building_env.weather.readers.csv_weather import QUANTITIES
from building_env.weather.readers.table import Table, matching

_BRACKETS = re.compile(r"(?s)(?P<name>.*?)\s*[(\[](?P<unit>[^()\[\]]*)[)\]]\s*")
_SUFFIX = re.compile(r"(?is)(?P<name>.*\S)[ _](?P<unit>°?[CF]|deg_?[CF]|k?Wh?)")
_HEAT_SUFFIX = re.compile(r"(?is)(?P<name>.*\S)[ _](?P<unit>k?Wh?|secs?|seconds|minutes|hours|percent)")
_DOMAIN = re.compile(r"^(sensor|climate)\.")
_SURE_ALONE = ("outdoor", "ghi", "heat", "cooling")  # a column that is just called `aux` may be anything
_SURE_HEADINGS = {"outdoor": QUANTITIES["temperature"].headings[0], "ghi": QUANTITIES["ghi"].headings[0]}
_LONE_ENTITIES = {"temperature": r"sensor .+ temperature", "heat": r"sensor (heat(ing)? output|thermal (output|power))"}


class Field(NamedTuple):
    """A column of a table, or the part of one that belongs to one entity."""

    name: str  # by which a user means it
    column: int
    owner: str = ""  # the entity
    kind: str = ""  # as the source's layout gives it


class Fields:
    """A table's series. A long table has one for each entity, and one for each attribute that the source knows."""

    def __init__(self, table: Table, download: Download) -> None:
        self._table = table
        self._download = download
        self._owners = _owners(table, download)
        kinds = {
            column: kind for kind, pattern in download.columns.items() for column in matching(table.header, pattern)[:1]
        }

        if self._owners is None:
            self.all = [Field(name, column, kind=kinds.get(column, "")) for column, name in enumerate(table.header)]
        else:
            self.all = self._of_entities(kinds)
        self._headings = dict(zip(self.all, _split_headings([field.name for field in self.all]), strict=True))

    def rows(self, field: Field) -> Bools:
        """The rows that a series has."""
        if self._owners is None:
            return np.ones(len(self._table.cells), np.bool_)
        return np.asarray(self._owners == field.owner)

    def unit(self, field: Field, key: str) -> str:
        """The unit that the file gives for the series of a key, or ""."""
        written = self._headings[field].unit
        is_of_heat = bool(known.units_in(written, DUTY) or _HEAT_SUFFIX.fullmatch(field.name))
        if written and (is_equipment(key) or not is_of_heat):
            return written
        if is_equipment(field.kind):
            return self._download.run_time
        if field.owner and not field.kind:
            for column in matching(self._table.header, "(attributes )?unit of measurement"):
                return str(self._table.cells[self.rows(field), column][0].strip())
        return ""

    def listed(self, fields: list[Field]) -> str:
        """The names of some series, for a message."""
        return replace(self._table, header=[field.name for field in fields]).all_listed()

    def named(self, key: str, name: str) -> Field:
        """The series that a user means. Of a thermostat, that is the attribute which fits the key."""
        kind = "heat" if is_equipment(key) else kind_of(key)
        for field in self.all:
            if field.owner == name and field.kind == kind:
                return field
        return self.all[replace(self._table, header=[field.name for field in self.all]).named(name)]

    def by_key(self, given: Mapping[str, Field], named_keys: list[str], only_room: str) -> dict[str, Field]:
        """Each key's series: the user's, else that which bears the key as its name, else that which the source has.

        `named_keys` are those that the user named in any file, and `only_room` is the name of a nameless room.
        """
        found = dict(given)
        for field, heading in self._headings.items():
            key = plain_key(_DOMAIN.sub("", heading.name))
            is_sure = place_of(key) or key in _SURE_ALONE
            if not is_sure or field in given.values() or key in named_keys:
                continue
            if key in found:
                raise ValueError(f"the column {key!r} is there twice.")
            found[key] = field

        taken = [*found, *named_keys]
        free = [field for field in self.all if field not in found.values()]
        for key, pattern in _SURE_HEADINGS.items():
            likely = [field for field in free if field.kind == key] or _with_names(free, pattern)
            if likely and key not in taken:
                found[key] = likely[0]
            free = [field for field in free if field not in likely]

        if not places_of("temperature", taken):
            for field in self._of_kind("temperature", free):
                found[key_of("temperature", _room_of(field) or only_room)] = field
        self._add_equipment(found, free, named=[key for key in taken if is_equipment(key)])
        return found

    def _add_equipment(self, found: dict[str, Field], free: list[Field], named: list[str]) -> None:
        """Add the heaters and coolers that the source has, beside the `named` ones."""
        room_of_owner = {field.owner: place_of(key) for key, field in found.items() if kind_of(key) == "temperature"}
        if self._owners is None:
            # One thermostat's stages serve the same rooms, so any that the user placed tells where the others are.
            place = place_of(named[0]) if named else ""
            if all(key in found and found[key].kind for key in named):
                for field in free:
                    if is_equipment(field.kind):
                        found.setdefault(key_of(field.kind, place), field)
        elif not named:
            further = [field for field in free if is_equipment(field.kind) and field.kind != "heat"]
            for field in self._of_kind("heat", free) + further:
                if len(room_of_owner) == 1 or field.owner in room_of_owner:
                    found.setdefault(key_of(field.kind or "heat", room_of_owner.get(field.owner, "")), field)

    def _of_kind(self, kind: str, free: list[Field]) -> list[Field]:
        """The series of a kind that the source knows, or else the one entity whose name leaves no doubt."""
        if of_source := [field for field in free if field.kind == kind]:
            return of_source
        likely = _with_names([field for field in free if field.owner], _LONE_ENTITIES[kind])
        return likely if len(likely) == 1 else []

    def _of_entities(self, kinds: Mapping[int, str]) -> list[Field]:
        assert self._owners is not None
        table = self._table
        owners = list(dict.fromkeys(self._owners))
        states = matching(table.header, self._download.state) if self._download.state else []
        fields = [Field(owner, column, owner) for column in states[:1] for owner in owners]
        for column, kind in kinds.items():
            with_values = set(self._owners[table.cells[:, column] != ""])
            attribute = table.header[column]
            fields += [Field(f"{owner} {attribute}", column, owner, kind) for owner in owners if owner in with_values]
        return fields


def _owners(table: Table, download: Download) -> np.ndarray | None:
    """The entity of each row, or None if all rows belong to one device."""
    import pandas

    columns = matching(table.header, download.owner) if download.owner else []
    if not columns:
        return None
    names = pandas.Series(table.cells[:, columns[0]]).str.strip()
    owners = names.where(names != "").ffill().fillna("").to_numpy(object)  # a short form names each only once
    has_states = bool(download.state and matching(table.header, download.state))
    return owners if has_states or len(set(owners)) > 1 else None


def _with_names(fields: list[Field], pattern: str) -> list[Field]:
    return [fields[index] for index in matching([_without_domain(field) for field in fields], pattern)]


def _without_domain(field: Field) -> str:
    """A name as the patterns for a weather file's headings expect it."""
    bare = _DOMAIN.sub("", field.name)
    return bare if matching([bare], _SURE_HEADINGS["ghi"]) else field.name


def _room_of(field: Field) -> str:
    """The room that an entity is named for, such as "hall" for `climate.hall`."""
    return _DOMAIN.sub("", field.owner).removesuffix("_temperature")


class _Heading(NamedTuple):
    name: str
    unit: str  # "" if it has none


def _split_headings(header: list[str]) -> list[_Heading]:
    """A unit stands in brackets, or ends every heading of its kind. Any other word in brackets is part of a name."""
    rooms = places_of("temperature", map(plain_key, header))
    headings = []
    for heading in header:
        match = _BRACKETS.fullmatch(heading)
        if match and _is_unit(match["unit"], of_room=place_of(plain_key(heading)) in rooms):
            headings.append(_name_and_unit(match))
        else:
            headings.append(_with_heat_suffix(heading, rooms))

    for kind in ("temperature.", "heat.", "cooling."):
        of_kind = [index for index, heading in enumerate(header) if heading.lower().startswith(kind)]
        matches = [_SUFFIX.fullmatch(header[index]) for index in of_kind]
        with_suffix = [match for match in matches if match]
        suffixes = {match["unit"].lower() for match in with_suffix}
        if len(with_suffix) == len(of_kind) and len(suffixes) == 1:
            for index, match in zip(of_kind, with_suffix, strict=True):
                headings[index] = _name_and_unit(match)
    return headings


def _with_heat_suffix(heading: str, rooms: list[str]) -> _Heading:
    """A heading such as `heat_kW` or `boiler_seconds`, taken apart unless its end belongs to a room's name."""
    match = _HEAT_SUFFIX.fullmatch(heading)
    key = plain_key(heading)
    names_a_place = place_of(key) in rooms or kind_of(key) == "boundary"
    return _name_and_unit(match) if match and not names_a_place else _Heading(heading, unit="")


def _name_and_unit(match: re.Match[str]) -> _Heading:
    return _Heading(match["name"], match["unit"].replace("_", ""))


def _is_unit(text: str, of_room: bool) -> bool:
    """Whether some text is a unit that we know, or looks like one that must be refused. "Hall (S)" may be a room."""
    units = known.TEMPERATURE + known.POWER + known.IRRADIANCE + (() if of_room else DUTY)
    return bool(known.units_in(text, units) or re.search(r"(?i)btu|therm\b|%|/", text))
