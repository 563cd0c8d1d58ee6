"""A table whose rows have times. It finds each quantity's column and unit, and keeps a note of what it took."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.errors import unknown_name
from building_env.weather.days import Times, durations
from building_env.weather.readers.across import read_across
from building_env.weather.readers.facts import Facts
from building_env.weather.readers.formats import TYPED, format_of
from building_env.weather.readers.numbers import numbers
from building_env.weather.readers.stamps import TIME_KEYS, Stamps, read_stamps, time_headings
from building_env.weather.readers.table import Table, head, matching, read_table, saved_as, words
from building_env.weather.readers.units import Unit, Units, units_in
from building_env.weather.readers.zones import as_zone, fixed_zone, offsets_at, offsets_of, zone_in_heading


@dataclass(frozen=True)
class Quantity:
    """How to find and read one quantity's column."""

    headings: tuple[str, ...]  # patterns for a heading's `words`, from the surest to the loosest
    units: Units
    missing: tuple[float, ...] = (-999, -9999, -99999)  # codes for no value
    lowest: float = -np.inf  # as is anything down here
    converted: float = 0.0  # values that all lie below this size are no longer in their source's unit
    tolerance: float = 0.0  # within which two columns, beyond 1 %, say the same in two units


class Taken(NamedTuple):
    """The column from which a quantity was read, and its unit."""

    column: int
    unit: Unit | None  # None where nothing names one


def checked_names(keyword: str, given: object, valid: Collection[str] | None = None) -> dict[str, str]:
    """The value of `columns=` or `units=`, which must map text to text, and may have only the `valid` keys."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(text, str) for text in [*given, *given.values()]):
        example = '{"price": "DE-LU"}' if keyword == "columns" else '{"price": "EUR/MWh"}'
        raise ValueError(f"{keyword} must map names to text, as {example} does, not {given!r}.")
    for key in given:
        if valid is not None and key not in valid:
            raise unknown_name(f"key of {keyword}", key, valid)
    return dict(given)


def _rows_that_count(table: Table, heading: str, cell_pattern: str) -> Table:
    """The rows whose cell under a heading matches a pattern. All count if there is no such heading, or few match."""
    columns = matching(table.header, heading)
    if not columns:
        return table
    cells = table.cells[:, columns[0]]
    matches = {cell: bool(re.fullmatch(cell_pattern, words(cell))) for cell in set(cells)}
    keep = np.array([matches[cell] for cell in cells])
    return table.only(keep) if keep.sum() > 1 else table


class TimedTable:
    """The table in a file's lines. `sought` holds patterns for a heading that its header is likely to have.

    `columns` and `units` map a quantity's name to its heading and its unit, and `columns` also takes the `TIME_KEYS`.
    Its `zone` or `station` keeps only the rows that hold that name.
    `timezone` is the place's, and that of stamps which name none.
    """

    def __init__(
        self,
        lines: list[str],
        sought: Sequence[str],
        columns: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        timezone: str | None = None,
    ) -> None:
        self.columns = checked_names("columns", columns)
        self.units = checked_names("units", units)
        self.timezone = None if timezone is None else as_zone(timezone)
        self.format = format_of(head(lines))
        self._format_name = saved_as(lines) if self.format is TYPED else self.format.name
        named = [rf"(.* )?{re.escape(words(heading))}( .*)?" for heading in self.columns.values()]

        def score(cells: list[str]) -> int:
            """How much a line looks like the header. A time's heading counts for more than a quantity's."""
            points = 0
            if time_headings(cells):
                points += 2
            if matching(cells, *named, *self.format.columns.values(), *sought):
                points += 1
            return points

        table = read_across(lines) or read_table(lines, score, self.format.header)
        self.table = replace(table, day_first=self.format.day_first)
        if self.format.rows:
            heading, cell_pattern = self.format.rows
            self.table = _rows_that_count(self.table, heading, cell_pattern)
        place = self.columns.get("zone") or self.columns.get("station")
        if place:
            self.table = self.table.rows_of(place)
        self.facts = Facts(self.table, self.format.site.replace("{station}", re.escape(place or "") or r"\d{3}"))
        self.taken: dict[str, Taken] = {}

    @cached_property
    def _written(self) -> Stamps:
        """The stamps as their own columns give them."""
        chosen = {}
        for key in TIME_KEYS:
            if columns := self.candidates(key, ()):
                chosen[key] = columns[0]
        return read_stamps(self.table, chosen)

    @property
    def names_its_offset(self) -> bool:
        """Whether the stamps, their heading or the format tie them to UTC."""
        heading = self.table.header[self._written.columns[-1]]
        return self._written.offsets is not None or bool(zone_in_heading(heading) or self.format.clock)

    @cached_property
    def stamps(self) -> Stamps:
        """The stamps, with each row's offset from UTC where anything tells it. It is NaN for a skipped time."""
        stamps = self._written
        if stamps.offsets is None:
            zone = self._zone(stamps)
            if zone is not None:
                stamps = replace(stamps, offsets=offsets_of(zone, stamps.times))
        return replace(stamps, ending=stamps.ending or self.format.ending)

    @property
    def local_zone(self) -> tzinfo | None:
        """The place's time zone: the user's, or else the format's."""
        if self.timezone is not None:
            return self.timezone
        return as_zone(self.format.local) if self.format.local else None

    @cached_property
    def step_seconds(self) -> float:
        """The usual time from one row to the next, or an hour if most rows repeat a time."""
        moves = np.abs(np.diff(self.stamps.times)) / np.timedelta64(1, "s")
        usual = float(np.median(moves))
        return 3600.0 if usual == 0 else usual

    def standard_times(self) -> tuple[Times, float | None]:
        """The stamps with summer time taken out, and their one offset from UTC if that is known."""
        times = self.stamps.times
        offsets = self.stamps.offsets
        if offsets is None:
            return times, None

        standard = float(np.nanmin(offsets))  # summer time is ahead
        if np.isnan(offsets).any() and not self.stamps.ending:
            cause = (
                f"is a time that the clocks of {self._zone(self.stamps)} skip. If the file's clock has no summer "
                f'time, pass timezone="UTC{standard:+g}"'
            )
            raise self.table.fault(self.stamps.columns[-1], int(np.isnan(offsets).argmax()), cause)
        return times - durations(np.nan_to_num(offsets - standard)), standard

    def clock_times(self) -> tuple[Times, Floats | None]:
        """The stamps as the place's clocks show them, and each one's offset from UTC if that is known."""
        times = self.stamps.times
        offsets = self.stamps.offsets
        if offsets is None or np.isnan(offsets).all():
            return times, None
        filled = _filled(offsets)
        if self.local_zone is None:
            return times, filled

        utc = times - durations(filled)
        shifts = _filled(offsets_at(self.local_zone, utc) - offsets)  # a skipped time goes with the one before it
        return times + durations(shifts), filled + shifts

    def candidates(self, name: str, headings: Sequence[str]) -> list[int]:
        """The columns that may hold a quantity: the user's, else the format's, else those with one of the headings."""
        if name in self.columns:
            return [self.table.named(self.columns[name])]
        if name in self.format.columns:
            headings = [self.format.columns[name], *headings]
        return matching(self.table.header, *headings)

    def values(self, name: str, quantity: Quantity, among: Sequence[int] = ()) -> Floats | None:
        """A quantity in its first unit, with NaN where it is missing. None if neither a heading nor `among` has it."""
        columns = self.candidates(name, quantity.headings) or among
        if not columns:
            return None

        # Beside a column of numbers, one of flags or of nothing is no rival.
        with_values = [column for column in columns if len(columns) == 1 or self.table.has_values(column)]
        columns = with_values or columns
        first, *others = columns
        values, unit = self._converted(name, quantity, first)
        if not all(self._says_the_same(name, quantity, other, values) for other in others):
            raise ValueError(
                f"cannot choose between the columns {self.table.listed(columns)}. Name one, as in "
                f'columns={{"{name}": "{self.table.header[first][:80]}"}}.'
            )
        self.taken[name] = Taken(first, unit)
        return values

    def origin(self, clock: str, quantities: Mapping[str, Quantity]) -> dict[str, Any]:
        """What was taken, in values that JSON can hold. `clock` is the one to which the stamps were brought."""
        header = self.table.header
        columns = {"time": ", ".join(header[column] for column in self.stamps.columns)}
        units = {}
        for name, taken in self.taken.items():
            columns[name] = header[taken.column]
            units[name] = taken.unit.name if taken.unit else f"{quantities[name].units[0].name}, assumed"
        return {
            "format": self._format_name,
            "columns": columns,
            "units": units,
            "clock": f"{_clock_in_words(self.stamps)}; {clock}",
        }

    def _zone(self, stamps: Stamps) -> tzinfo | None:
        """The time zone of stamps that carry no offset themselves."""
        if in_heading := zone_in_heading(self.table.header[stamps.columns[-1]]):
            return in_heading
        if self.facts.utc_offset_hours is not None:
            return fixed_zone(self.facts.utc_offset_hours)
        if self.format.clock:
            return as_zone(self.format.clock)
        return self.local_zone if stamps.dated else None  # summer time needs the year

    def _says_the_same(self, name: str, quantity: Quantity, column: int, values: Floats) -> bool:
        """Whether another column has these values too, in at least half of the rows and wherever both have one."""
        try:
            twin = self._converted(name, quantity, column)[0]
        except ValueError:
            return False
        both = ~np.isnan(values + twin)
        if 2 * both.sum() < len(both):
            return False
        return np.allclose(values[both], twin[both], rtol=0.01, atol=quantity.tolerance)

    def _converted(self, name: str, quantity: Quantity, column: int) -> tuple[Floats, Unit | None]:
        """A column's values in the quantity's first unit, and the unit in which they were written if that is known."""
        values, in_cells = numbers(self.table, column, self.format.flags)
        values[np.isin(values, quantity.missing) | (values <= quantity.lowest)] = np.nan

        is_converted = not np.any(np.abs(values) >= quantity.converted)
        usual = None if is_converted else self.format.units.get(name)
        unit = self._unit(name, quantity.units, column, in_cells, usual)
        if unit is None:
            return values, None
        scale = unit.scale / self.step_seconds if unit.per_row else unit.scale
        return (values + unit.offset) * scale, unit

    def _unit(self, name: str, units: Units, column: int, in_cells: str, usual: str | None) -> Unit | None:
        """A column's unit: the user's, else that in its heading or cells, else in a remark, else the `usual` one."""
        if name in self.units:
            named = units_in(self.units[name], units)
            if len(named) != 1:
                raise unknown_name(f"unit of {name}", self.units[name], [unit.name for unit in units])
            return named[0]

        heading = self.table.header[column]
        texts = [f"{heading} ({in_cells})", *self._remarks(name, heading)]
        if usual:
            texts.append(usual)
        for text in texts:
            named = units_in(text, units)
            if len(named) == 1:
                return named[0]
            if named:
                raise _unclear_unit(name, heading, named)
        if usual == "":  # the source has several
            raise _unclear_unit(name, heading, units)
        return None

    def _remarks(self, name: str, heading: str) -> list[str]:
        """Text elsewhere that may give a column's unit: a line that explains it, a column of units, or a title."""
        lines = [line[:300] for line in self.table.preamble]
        remarks = []
        for line in lines:
            if re.match(rf"\W*{re.escape(heading)}(\s?[:=(\[]|\s\s|\t)", line, re.IGNORECASE):
                remarks.append(" ".join(re.findall(r"[(\[].*?[)\]]|\bin .*", line)))

        if name == "price":
            for column in matching(self.table.header, "(price )?unit|einheit"):
                remarks.append(self.table.cells[0, column])
            with_heading = [line for line in lines if heading.lower() in line.lower()]
            remarks.append(_price_units_in(with_heading))
            remarks.append(_price_units_in(lines))
        return [remark for remark in remarks if remark]


def _filled(values: Floats) -> Floats:
    """The values with each NaN replaced by the one before it, or at the start by the one after it."""
    import pandas

    return np.asarray(pandas.Series(values).ffill().bfill())


def _clock_in_words(stamps: Stamps) -> str:
    if stamps.offsets is None:
        zones = "local time"
    else:
        offsets = np.unique(stamps.offsets[~np.isnan(stamps.offsets)])
        zones = " and ".join(f"UTC{offset:+g}" if offset else "UTC" for offset in offsets[:4])
    ending = ", each at the end of its row" if stamps.ending else ""
    return f"stamps in {zones}{ending}"


def _price_units_in(lines: list[str]) -> str:
    """The phrases such as `EUR/MWh` in these lines."""
    return " ".join(re.findall(r"(?i)\S+ ?(?:/|per) ?[km]wh", " ".join(lines)))


def _unclear_unit(name: str, heading: str, units: Sequence[Unit]) -> ValueError:
    return ValueError(
        f"{heading!r} may be in any of the units {[unit.name for unit in units]}. Name one, as "
        f'in units={{"{name}": "{units[0].name}"}}.'
    )
