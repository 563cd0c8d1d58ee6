"""Price tables, with optional carbon intensity."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from building_env.arrays import Floats
from building_env.weather.days import Times, WholeDays, duration
from building_env.weather.prices import Prices, prices_from_values
from building_env.weather.readers import units as known
from building_env.weather.readers.gaps import even_rows, gap_dates, skips_gaps
from building_env.weather.readers.periods import held_rows
from building_env.weather.readers.readings import warn_of
from building_env.weather.readers.spellings import is_stamp
from building_env.weather.readers.stamps import TIME_KEYS, time_headings
from building_env.weather.readers.table import is_value, matching, naming, read_lines, words
from building_env.weather.readers.timed import Quantity, TimedTable, checked_names

_NOT_PRICE = r"(?!.*(carbon|(?<!t)co2|emission|area|zone|\bunit\b(?! (price|rate))|currency|export|sell|feed ?in))"
_MONEY = r"(eur|usd|gbp|chf|dkk|nok|sek|pln|czk|aud|cad|ct|cents?|p)"
PRICE = (
    r"(electricity |energy )?price",
    _NOT_PRICE + r".*(price|preis|prix|precio|prezzo|prijs|\bpris|tarif|\blmp\b|\brrp\b).*",
    _NOT_PRICE + rf".*(\b(cost|rate)\b|\b{_MONEY}( per)? [km]wh).*",
    r".*(export|sell|feed ?in).*price.*",
)
CARBON = rf"(?!.*(price|preis|cost|\b{_MONEY}\b|(low|zero) carbon|carbon free)).*(carbon|co2|emission).*"
QUANTITIES = {
    "price": Quantity(PRICE, known.PRICE, converted=2, tolerance=5e-5),
    "carbon": Quantity((CARBON,), known.CARBON),
}
# A usual price above these, in no stated unit, may be in cents, and is very likely not for one kWh.
DOUBTFUL_PRICE = 1.5
UNLIKELY_PRICE = 5.0
_LARGEST_PRICE = 1e9
_MOST_CARBON = 5  # kg/kWh

_SeriesOf = Callable[[TimedTable, list[str]], dict[str, Floats]]  # reads the columns, and adds to the repairs


def read_prices(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    timezone: str | None = None,
    gaps: str = "refuse",
) -> Prices:
    """Read a table of prices, and perhaps of carbon intensity, into hourly values per kWh. Each repair is warned of.

    Args:
        path: The file.
        columns: A mapping from "price", "carbon" or "time" to a heading, and from "zone" to the name of one among
            several that lie one below the other.
        units: A mapping from "price" or "carbon" to a unit such as "EUR/MWh".
        timezone: The market's time zone, such as "Europe/Berlin". Stamps are brought to its clock, or taken to be on
            it if they name no zone.
        gaps: "skip" keeps a file with gaps that are too long to fill. Episodes then lie on its unbroken stretches.

    Returns:
        The prices. One day or one week of rows without dates gives a weekly tariff.

    Raises:
        ValueError: If the file cannot be understood, or has a fault that cannot be repaired.
    """
    prices = _read(path, _price_and_carbon, columns, units, timezone, gaps)
    warn_of(path, prices.repairs)
    return prices


def read_carbon(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    timezone: str | None = None,
    gaps: str = "refuse",
) -> Prices:
    """As `read_prices`, for a table's carbon intensity alone. Every price is 0, until `with_carbon` joins some."""
    carbon = _read(path, _carbon_alone, columns, units, timezone, gaps)
    warn_of(path, carbon.repairs)
    return carbon


def _read(
    path: str | os.PathLike[str], series_of: _SeriesOf, columns: object, units: object, timezone: str | None, gaps: str
) -> Prices:
    headings = checked_names("columns", columns, (*QUANTITIES, *TIME_KEYS, "zone"))
    named_units = checked_names("units", units, QUANTITIES)
    skip_gaps = skips_gaps(gaps)
    lines = read_lines(path)
    with naming(path):
        timed = TimedTable(lines, (*PRICE, CARBON), headings, named_units, timezone)
        prices = _from_table(timed, series_of, skip_gaps)
    return replace(prices, name=Path(path).name)


def price_columns(timed: TimedTable) -> list[int]:
    """The columns with a price's heading, or else with money in their unit, or else all that could be prices."""
    header = timed.table.header
    by_heading = timed.candidates("price", PRICE)
    if by_heading:
        return by_heading
    by_unit = [column for column, heading in enumerate(header) if re.search(r"(?i)[€$£¢] ?/ ?[km]wh", heading)]
    if by_unit:
        return by_unit

    unit_in_title = any(re.search(r"(?i)(/|per) ?[km]wh", line) for line in timed.table.preamble)
    has_no_header = header[0] == "column 1"
    if not (unit_in_title or "price" in timed.units or has_no_header):
        return []
    others = {*time_headings(header), *matching(header, CARBON), *matching(header, "year|month|minute|")}
    first_row = timed.table.cells[0]
    return [column for column, cell in enumerate(first_row) if column not in others and _is_plain_number(cell)]


def _is_plain_number(cell: str) -> bool:
    """Whether a cell holds a value that is neither a date nor a time."""
    return is_value(cell) and not is_stamp(cell) and not re.search(r"\d[-/:]\d|\.\d+\.", cell)


def _price_and_carbon(timed: TimedTable, repairs: list[str]) -> dict[str, Floats]:
    price = _price(timed, repairs)
    carbon = _carbon(timed)
    return {"price": price} if carbon is None else {"price": price, "carbon": carbon}


def _carbon_alone(timed: TimedTable, repairs: list[str]) -> dict[str, Floats]:
    carbon = _carbon(timed)
    if carbon is None:
        raise ValueError(
            f"none of the columns {timed.table.all_listed()} is known to hold a carbon intensity. "
            'Name one with columns={"carbon": HEADING}.'
        )
    return {"carbon": carbon, "price": np.zeros(len(carbon))}


def _from_table(timed: TimedTable, series_of: _SeriesOf, skip_gaps: bool) -> Prices:
    repairs: list[str] = []
    columns = series_of(timed, repairs)
    stamps = timed.stamps
    times, offsets = timed.clock_times()
    is_utc = offsets is not None and not offsets.any() and timed.local_zone is None
    if is_utc:
        repairs.append("the times are in UTC and stay so; pass timezone= to put them on the market's clock")

    source_rows, starts = held_rows(times, stamps.ending, one_day=not stamps.has_dates)
    held = {name: values[source_rows] for name, values in columns.items()}
    skip = skip_gaps and stamps.has_dates
    rows = even_rows(starts, held, lambda row: timed.table.place(source_rows[row]), weekly=True, skip=skip)
    skipped = gap_dates(rows.times[rows.in_gap], rows.step_hours, repairs)
    days = WholeDays.within(rows.times, rows.step_hours)
    hourly = {name: days.hourly_means(values, rows.step_hours / 2) for name, values in rows.columns.items()}

    clock = f"kept on the clock of {timed.local_zone}" if timed.local_zone else "kept so"
    origin = timed.origin(clock, QUANTITIES)
    notes = tuple(rows.repairs + repairs)
    if not stamps.has_dates and days.count in (1, 7):
        return replace(prices_from_values(hourly), repairs=notes, origin=origin)

    prices = Prices(
        hourly_price=hourly["price"],
        hourly_carbon=hourly.get("carbon"),
        weekly=False,
        first_day=days.first_day,
        repairs=notes,
        origin=origin,
    )
    if not stamps.has_dates:
        return prices
    utc_offsets = None if offsets is None else _hourly_offsets(times, offsets, days.dates)
    return replace(prices, dates=days.dates, dated=stamps.dated, utc_offsets=utc_offsets, gap_dates=skipped)


def _hourly_offsets(times: Times, offsets: Floats, dates: Times) -> Floats:
    """The offset from UTC in each hour of these dates, which is that of the latest row up to it."""
    known_times, first_rows = np.unique(times, return_index=True)
    hours = (dates[:, None] + np.arange(24) * duration(1)).ravel()
    latest = np.searchsorted(known_times, hours, side="right") - 1
    return offsets[first_rows][np.maximum(latest, 0)]


def _price(timed: TimedTable, repairs: list[str]) -> Floats:
    """Each row's price per kWh. Large values in no stated unit are warned of or refused."""
    table = timed.table
    price = timed.values("price", QUANTITIES["price"], price_columns(timed))
    if price is None and timed.candidates("carbon", [CARBON]):
        raise ValueError(
            f"the columns {table.all_listed()} hold a carbon intensity but no price. Give this file to a task as "
            'carbon=, beside price=, or name a price with columns={"price": HEADING}.'
        )
    if price is None:
        raise ValueError(
            "no header names a time and a price column, as 'time,price' does. "
            f'Its columns are {table.all_listed()}. Name one with columns={{"price": HEADING}}.'
        )
    column, unit = timed.taken["price"]
    too_large = np.abs(price) > _LARGEST_PRICE
    if too_large.any():
        raise table.fault(column, int(too_large.argmax()), "is too large for a price")

    usual = 0.0 if np.isnan(price).all() else float(np.nanmedian(np.abs(price)))
    if unit is None and usual > DOUBTFUL_PRICE:
        heading = table.header[column]
        advice = 'units={"price": "per MWh"}, "cents per kWh" or "per kWh"'
        # A plain `price` is per kWh by our own convention, and some currencies are small.
        may_be_per_kwh = re.fullmatch(r"price|.*\b(jpy|yen|krw|huf|inr|isk)\b.*", words(heading))
        if usual > UNLIKELY_PRICE and not may_be_per_kwh:
            raise ValueError(f"{heading!r} names no unit, and its values lie near {usual:g}. Pass {advice}.")
        repairs.append(f"prices near {usual:g} name no unit and were taken as per kWh; to settle it, pass {advice}")
    return price


def _carbon(timed: TimedTable) -> Floats | None:
    """Each row's carbon intensity in kg/kWh, or None if the table has none."""
    carbon = timed.values("carbon", QUANTITIES["carbon"])
    if carbon is None or np.isnan(carbon).all():
        return None

    column = timed.taken["carbon"].column
    timed.table.check(column, ~(carbon < 0), "a carbon intensity, which cannot be negative")
    if np.any(carbon > _MOST_CARBON):
        raise ValueError(
            f"{timed.table.header[column]} reaches {np.nanmax(carbon):g} kg/kWh. Name its unit in the heading, "
            'or pass it as in units={"carbon": "g/kWh"}.'
        )
    return carbon
