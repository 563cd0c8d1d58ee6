"""A table whose rows have times. It finds each quantity's column and unit, and keeps a note of what it took."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any

import numpy as np

from building_env.arrays import Floats
from building_env.errors import unknown_name
from building_env.weather.days import Times, durations
from building_env.weather.readers.facts import Facts
from building_env.weather.readers.formats import format_of
from building_env.weather.readers.numbers import numbers
from building_env.weather.readers.stamps import TIME_KEYS, Stamps, read_stamps, time_headings
from building_env.weather.readers.table import head, matching, read_table, words
from building_env.weather.readers.units import Unit, Units, units_in
from building_env.weather.readers.zones import as_zone, fixed_zone, offsets_at, offsets_of, zone_in_heading


@dataclass(frozen=True)
class Quantity:
    headings: tuple[str, ...]  # patterns for a heading's `words`, from the surest to the loosest
    units: Units
    missing: tuple[float, ...] = (-999, -9999, -99999)  # codes for no value
    lowest: float = -np.inf  # as is anything down here
    converted: float = 0.0  # values that all lie below this size are no longer in their source's unit
    tolerance: float = 0.0  # within which two columns, beyond 1 %, say the same in two units


def checked_names(keyword: str, given: object, valid: Collection[str] | None = None) -> dict[str, str]:
    """The value of `columns=` or `units=`."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(each, str) for pair in given.items() for each in pair):
        example = '{"price": "DE-LU"}' if keyword == "columns" else '{"price": "EUR/MWh"}'
        raise ValueError(f"{keyword} must map names to text, as {example} does, not {given!r}.")
    for key in given:
        if valid is not None and key not in valid:
            raise unknown_name(f"key of {keyword}", key, valid)
    return dict(given)


class TimedTable:
    """The table in a file's lines. `sought` holds patterns for a heading that its header is likely to have.

    `columns` and `units` map a quantity's name to its heading and its unit, and `columns` also takes the `TIME_KEYS`.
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
        named = [rf"(.* )?{re.escape(words(heading))}( .*)?" for heading in self.columns.values()]

        def score(cells: list[str]) -> int:
            wanted = matching(cells, *named, *self.format.columns.values(), *sought)
            return 2 * bool(time_headings(cells)) + bool(wanted)

        self.table = table = read_table(lines, score, self.format.header)
        if self.format.rows and (found := matching(table.header, self.format.rows[0])):
            cells = table.cells[:, found[0]]
            counts = {cell: bool(re.fullmatch(self.format.rows[1], words(cell))) for cell in set(cells)}
            if (keep := np.array([counts[cell] for cell in cells])).sum() > 1:
                self.table = table.only(keep)
        self.facts = Facts(self.table, self.format.site)
        self.taken: dict[str, tuple[int, Unit | None]] = {}  # no unit where nothing names one

    @cached_property
    def _written(self) -> Stamps:
        return read_stamps(self.table, {key: found[0] for key in TIME_KEYS if (found := self.candidates(key, ()))})

    @property
    def names_its_offset(self) -> bool:
        """Whether the stamps, their heading or the format tie them to UTC."""
        heading = self.table.header[self._written.columns[-1]]
        return self._written.offsets is not None or bool(zone_in_heading(heading) or self.format.clock)

    @cached_property
    def stamps(self) -> Stamps:
        """With each row's offset from UTC where anything tells it. That is NaN for a time that the clocks skip."""
        stamps = self._written
        if stamps.offsets is None and (zone := self._zone(stamps)):
            stamps = replace(stamps, offsets=offsets_of(zone, stamps.times))
        return replace(stamps, ending=stamps.ending or self.format.ending)

    @property
    def local_zone(self) -> tzinfo | None:
        return self.timezone or (as_zone(self.format.local) if self.format.local else None)

    @cached_property
    def step_seconds(self) -> float:
        """The usual time from one row to the next."""
        return float(np.median(np.abs(np.diff(self.stamps.times)) / np.timedelta64(1, "s"))) or 3600.0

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
        import pandas

        times = self.stamps.times
        offsets = self.stamps.offsets
        if offsets is None or np.isnan(offsets).all():
            return times, None
        filled = np.asarray(pandas.Series(offsets).ffill().bfill())
        if self.local_zone is None:
            return times, filled
        shifts = offsets_at(self.local_zone, times - durations(filled)) - offsets
        shifts = np.asarray(pandas.Series(shifts).ffill().bfill())  # a skipped time goes with the one before it
        return times + durations(shifts), filled + shifts

    def candidates(self, name: str, headings: Sequence[str]) -> list[int]:
        """The columns that may hold a quantity: the user's, else the format's, else those with one of the headings."""
        if name in self.columns:
            return [self.table.named(self.columns[name])]
        own = [self.format.columns[name]] if name in self.format.columns else []
        return matching(self.table.header, *own, *headings)

    def values(self, name: str, quantity: Quantity, among: Sequence[int] = ()) -> Floats | None:
        """A quantity in its first unit, with NaN where it is missing. None if neither a heading nor `among` has it."""
        found = self.candidates(name, quantity.headings) or among
        if not found:
            return None
        values, unit = self._converted(name, quantity, found[0])
        for other in found[1:]:
            try:
                twin = self._converted(name, quantity, other)[0]
            except ValueError:
                twin = np.full(len(values), np.inf)
            both = ~np.isnan(values + twin)
            if 2 * both.sum() < len(both) or not np.allclose(values[both], twin[both], 0.01, quantity.tolerance):
                raise ValueError(
                    f"cannot choose between the columns {self.table.listed(found)}. Name one, as in "
                    f'columns={{"{name}": "{self.table.header[found[0]][:80]}"}}.'
                )
        self.taken[name] = found[0], unit
        return values

    def origin(self, clock: str, quantities: Mapping[str, Quantity]) -> dict[str, Any]:
        """What was taken, in values that JSON can hold. `clock` is the one to which the stamps were brought."""
        stamps = self.stamps
        header = self.table.header
        if stamps.offsets is None:
            written = "local time"
        else:
            offsets = np.unique(stamps.offsets[~np.isnan(stamps.offsets)])
            written = " and ".join(f"UTC{each:+g}" if each else "UTC" for each in offsets[:4])
        return {
            "format": self.format.name,
            "columns": {"time": ", ".join(header[each] for each in stamps.columns)}
            | {name: header[column] for name, (column, _) in self.taken.items()},
            "units": {
                name: unit.name if unit else f"{quantities[name].units[0].name}, assumed"
                for name, (_, unit) in self.taken.items()
            },
            "clock": f"stamps in {written}{', each at the end of its row' * stamps.ending}; {clock}",
        }

    def _zone(self, stamps: Stamps) -> tzinfo | None:
        """That of stamps which carry no offset themselves."""
        declared = self.facts.utc_offset_hours
        return (
            zone_in_heading(self.table.header[stamps.columns[-1]])
            or (None if declared is None else fixed_zone(declared))
            or (as_zone(self.format.clock) if self.format.clock else None)
            or (self.local_zone if stamps.dated else None)  # summer time needs the year
        )

    def _converted(self, name: str, quantity: Quantity, column: int) -> tuple[Floats, Unit | None]:
        values, in_cells = numbers(self.table, column, self.format.flags)
        values[np.isin(values, quantity.missing) | (values <= quantity.lowest)] = np.nan
        is_converted = not np.any(np.abs(values) >= quantity.converted)
        usual = None if is_converted else self.format.units.get(name)
        if (unit := self._unit(name, quantity.units, column, in_cells, usual)) is None:
            return values, None
        return (values + unit.offset) * (unit.scale / self.step_seconds if unit.per_row else unit.scale), unit

    def _unit(self, name: str, units: Units, column: int, in_cells: str, usual: str | None) -> Unit | None:
        heading = self.table.header[column]
        if name in self.units:
            if len(found := units_in(self.units[name], units)) != 1:
                raise unknown_name(f"unit of {name}", self.units[name], [unit.name for unit in units])
            return found[0]
        for text in (f"{heading} ({in_cells})", *self._remarks(name, heading), usual):
            found = units_in(text, units) if text else []
            if len(found) == 1:
                return found[0]
            if found or text == "":
                raise ValueError(
                    f"{heading!r} may be in any of the units {[unit.name for unit in found or units]}. Name one, as "
                    f'in units={{"{name}": "{(found or units)[0].name}"}}.'
                )
        return None

    def _remarks(self, name: str, heading: str) -> list[str]:
        """Text elsewhere that may give a column's unit: a line that explains it, a column of units, or a title."""
        lines = [line[:300] for line in self.table.preamble]
        explained = [line for line in lines if re.match(rf"\W*{re.escape(heading)}(\s?[:=(\[]|\s\s|\t)", line, re.I)]
        remarks = [" ".join(re.findall(r"[(\[].*?[)\]]|\bin .*", line)) for line in explained]
        if name == "price":
            remarks += [self.table.cells[0, each] for each in matching(self.table.header, "(price )?unit|einheit")]
            remarks += [
                " ".join(re.findall(r"(?i)\S+ ?(?:/|per) ?[km]wh", " ".join(each)))
                for each in ([line for line in lines if heading.lower() in line.lower()], lines)
            ]
        return [each for each in remarks if each]
