"""The columns of a measurement log, as numbers at times, from one file or from several."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from building_env.arrays import Floats
from building_env.fitting.changes import hold_if_only_changes
from building_env.fitting.clock import read_clock
from building_env.fitting.downloads import DOWNLOADS, Download, download_of
from building_env.fitting.fields import Field, Fields
from building_env.fitting.keys import UNITS, is_cooling, is_equipment, key_of, kind_of, place_of, unit_named
from building_env.fitting.series import Column, Series, merged
from building_env.weather.readers.numbers import numbers
from building_env.weather.readers.stamps import TIME_KEYS
from building_env.weather.readers.table import Table, matching, naming, read_lines
from building_env.weather.readers.timed import TimedTable
from building_env.weather.readers.units import Unit
from building_env.weather.readers.zones import as_zone

_SOUGHT = ("outdoor.*", "temperature .+", "heat .+", *(download.marker for download in DOWNLOADS))
_MISSING = (-999, -9999, -99999)
_MISSING_WORDS = "unavailable|unknown"
_ON = ("on", "true", "yes", "open")
_OFF = ("off", "false", "no", "closed", "idle", "fan", "drying", "preheating", "defrosting")
_ACTIONS = ("heating", "cooling")


@dataclass(frozen=True)
class Request:
    """What a user said of a log. The mappings have plain keys."""

    columns: Mapping[str, str]
    units: Mapping[str, str]
    ratings: Mapping[str, float]
    timezone: str | None

    @property
    def only_room(self) -> str:
        """The name of a room that a download leaves nameless."""
        places = [place_of(key) for key in (*self.columns, *self.ratings, *self.units) if kind_of(key) != "boundary"]
        return next(filter(None, places), "home")


@dataclass
class Sheet:
    """The columns of a log by their keys, such as "outdoor" and "heat.kitchen"."""

    columns: dict[str, Column]
    utc_offset_hours: float | None  # of the columns' times
    timezone: str | None  # as the user or the file gives it
    dated: bool
    headings: str  # all that there are, for a message
    unfound: dict[str, ValueError] = field(default_factory=dict)  # why a heading that the user named is not there

    def move_to(self, utc_offset_hours: float) -> None:
        """Put the times, whose offset must be known, on another clock."""
        assert self.utc_offset_hours is not None
        shift = 3600 * (utc_offset_hours - self.utc_offset_hours)
        for key, column in self.columns.items():
            self.columns[key] = column._replace(series=Series(column.series.seconds + shift, column.series.values))
        self.utc_offset_hours = utc_offset_hours


def lines_of(source: Any) -> list[str]:
    """The lines of a file, or of a DataFrame as a CSV file. Its index is a column if it has a name or holds times."""
    if isinstance(source, str | os.PathLike):
        return read_lines(source)
    if not (hasattr(source, "to_csv") and hasattr(source, "columns")):
        raise ValueError(f"A log is a path, a pandas DataFrame or a list of those, not {type(source).__name__}.")
    with_index = source.index.name is not None or source.index.dtype.kind == "M"
    text: str = source.to_csv(index=with_index, index_label=source.index.name or "time")
    return text.splitlines()


def read_sheet(lines: list[str], request: Request, repairs: list[str]) -> Sheet:
    """The columns in one file's lines."""
    timed = TimedTable(lines, _SOUGHT, request.columns, timezone=request.timezone)
    download = download_of(timed.table.header)
    timezone = _apply_layout(timed, download) or request.timezone
    fields = Fields(timed.table, download)

    given = {}
    unfound = {}
    named_keys = [key for key in request.columns if key not in TIME_KEYS]
    for key in named_keys:
        try:
            given[key] = fields.named(key, request.columns[key])
        except ValueError as error:  # another file may have it
            unfound[key] = error
    found = fields.by_key(given, named_keys, request.only_room)
    is_long = any(field.owner for field in fields.all)
    clock = read_clock(timed, not is_long, repairs)
    _tell_choices(fields, found, given, timed, repairs)

    columns = {}
    for key, chosen in _with_coolers(found, fields, timed.table).items():
        rows = fields.rows(chosen)
        values, in_cells = _values(timed.table.only(rows) if is_long else timed.table, chosen.column, key)
        unit = _unit(key, request, written=in_cells or fields.unit(chosen, key))
        seconds = clock.seconds[rows]
        is_history = is_long and bool(download.state)
        columns[key] = Column(chosen.name, Series(seconds, values), unit, is_history, _usual_move(seconds))
    if not is_long:
        _tell_order(clock.seconds, repairs)
        blanks = {key: timed.table.cells[:, found[key].column] == "" for key in found}
        hold_if_only_changes(columns, blanks, repairs)

    columns = {key: column._replace(series=merged(*column.series)) for key, column in columns.items()}
    return Sheet(columns, clock.utc_offset_hours, timezone, timed.stamps.has_dates, fields.listed(fields.all), unfound)


def joined(sheets: list[Sheet]) -> Sheet:
    """Several files as one, whether they hold other days or other columns."""
    offsets = {sheet.utc_offset_hours for sheet in sheets}
    if None in offsets and len(offsets) > 1:
        raise ValueError("only some of these files name their offset from UTC. Give the others' with timezone=.")
    if len(offsets) > 1:
        local = min(offset for offset in offsets if offset)  # stamps in UTC say nothing of the place
        for sheet in sheets:
            sheet.move_to(local)

    first = sheets[0]
    columns: dict[str, Column] = {}
    for sheet in sheets:
        for key, column in sheet.columns.items():
            with naming(key):
                columns[key] = _continued(columns[key], column) if key in columns else column
    return replace(
        first,
        columns=columns,
        headings="; ".join(dict.fromkeys(sheet.headings for sheet in sheets)),
        unfound={key: error for key, error in first.unfound.items() if key not in columns},
    )


def _continued(column: Column, more: Column) -> Column:
    if column.unit != more.unit:
        raise ValueError(f"{column.heading!r} and {more.heading!r} differ in their units from one file to another.")
    series = merged(*np.concatenate([column.series, more.series], axis=1))
    return column._replace(series=series, holds=column.holds or more.holds)


def _apply_layout(timed: TimedTable, download: Download) -> str | None:
    """Tell the table what its source leaves unsaid. Returns the time zone that is taken from the file, if one is."""
    table = timed.table
    for column in matching(table.header, *download.times)[:1]:
        if not timed.columns.keys() & set(TIME_KEYS) and all(table.cells[:, column]):
            timed.columns["time"] = table.header[column]

    # A thermostat that is offline leaves rows with only their times, even for the hour that the clocks skip.
    if download.columns and not download.state:
        known = [column for pattern in download.columns.values() for column in matching(table.header, pattern)]
        filled = (table.cells[:, known] != "").any(axis=1)
        if filled.sum() > 1:
            timed.table = table.only(filled)

    if download.state:
        _fill_in_off(table, download)

    if timed.timezone is None and download.zone:
        for column in matching(table.header, download.zone):
            if zone := next(filter(None, table.cells[:, column]), None):
                timed.timezone = as_zone(zone)
                return str(zone)
    return None


def _fill_in_off(table: Table, download: Download) -> None:
    """Some thermostats give no action while their state is "off"."""
    patterns = (download.state, download.columns["temperature"], download.columns["heat"])
    found = [matching(table.header, pattern) for pattern in patterns]
    if all(found):
        state, temperature, action = (table.cells[:, columns[0]] for columns in found)
        action[(state == "off") & (temperature != "") & (action == "")] = "off"


def _tell_choices(
    fields: Fields, found: Mapping[str, Field], given: Mapping[str, Field], timed: TimedTable, repairs: list[str]
) -> None:
    """Say which entities were taken without being named, and which series were not taken."""
    taken = [f"{field.name!r} as {key}" for key, field in found.items() if field.owner and key not in given]
    if taken:
        repairs.append(f"these entities were read: {', '.join(taken)}")

    owners = {field.owner for field in found.values() if field.owner}
    unused = [
        field
        for field in fields.all
        if field not in found.values() and field.owner not in owners and field.column not in timed.stamps.columns
    ]
    if unused := [field for field in unused if field.name]:
        repairs.append(f"these columns were not used: {fields.listed(unused)}")


def _tell_order(seconds: Floats, repairs: list[str]) -> None:
    if (np.diff(seconds) < 0).any():
        repairs.append("the rows were sorted by time")
    if repeats := len(seconds) - len(np.unique(seconds)):
        repairs.append(f"{repeats} rows that repeat a time were averaged with it")


def _usual_move(seconds: Floats) -> float:
    moves = np.diff(np.unique(seconds))
    return float(np.median(moves)) if len(moves) else 3600.0


def _with_coolers(found: Mapping[str, Field], fields: Fields, table: Table) -> dict[str, Field]:
    """A column that says "heating" or "cooling" stands for two keys."""
    both = dict(found)
    for key, chosen in found.items():
        if kind_of(key) == "heat":
            cells = set(table.cells[fields.rows(chosen), chosen.column])
            if any(cell.strip().lower() in _ACTIONS for cell in cells):
                both.setdefault(key_of("cooling", place_of(key)), chosen)
    return both


def _values(table: Table, column: int, key: str) -> tuple[Floats, str]:
    """A column's numbers with NaN where one is missing, and any unit that its cells show. "on" counts as 1."""
    in_words = ""
    if is_equipment(key):
        action = "cooling" if is_cooling(key) else "heating"
        digits = dict.fromkeys(_OFF + _ACTIONS, "0") | dict.fromkeys((*_ON, action), "1")
        cells = table.cells[:, column]
        plain = {cell: digits.get(cell.strip().lower(), cell.removesuffix("%")) for cell in set(cells)}
        if any(cell.endswith("%") for cell in plain):
            in_words = "%"
        elif any(cell.strip().lower() in (*_ON, *_ACTIONS) for cell in plain):
            in_words = "fraction"
        table = replace(table, header=[table.header[column]], cells=np.array([[plain[cell]] for cell in cells], object))
        column = 0

    values, in_cells = numbers(table, column, missing=_MISSING_WORDS)
    values[np.isin(values, _MISSING)] = np.nan
    return values, in_words or in_cells


def _unit(key: str, request: Request, written: str) -> Unit | None:
    """A column's unit: that which the user asked for, for it or for its kind, or else that written in the file."""
    if written == "fraction":  # words such as "on" mean the same in any unit
        return UNITS[written]
    asked = request.units
    texts = [asked.get(key), asked.get(kind_of(key)), asked.get(key_of(key, request.only_room))]
    if is_equipment(key):
        texts.append(written or asked.get("heat"))
    elif key != "ghi":
        texts.append(asked.get("temperature"))
    text = next(filter(None, [*texts, written]), None)
    return unit_named(key, text) if text else None
