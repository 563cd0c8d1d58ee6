"""Price tables, with optional carbon intensity."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from building_env.arrays import Floats
from building_env.weather.days import WholeDays, duration
from building_env.weather.prices import Prices, prices_from_values
from building_env.weather.readers import units as known
from building_env.weather.readers.gaps import even_rows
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
_CARBON = rf"(?!.*(price|preis|cost|\b{_MONEY}\b)).*(carbon|co2|emission).*"
QUANTITIES = {
    "price": Quantity(PRICE, known.PRICE, converted=2, tolerance=5e-5),
    "carbon": Quantity((_CARBON,), known.CARBON),
}
# A usual price above these, in no stated unit, may be in cents, and is very likely not for one kWh.
DOUBTFUL_PRICE = 1.5
UNLIKELY_PRICE = 5.0


def read_prices(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    timezone: str | None = None,
) -> Prices:
    """Read a table of prices, and perhaps of carbon intensity, into hourly values per kWh. Each repair is warned of.

    `columns` maps "price", "carbon" or "time" to a heading, and `units` maps the first two to a unit such as "EUR/MWh".
    `timezone`, such as "Europe/Berlin", is the market's: stamps are brought to its clock, or taken to be on it.
    """
    columns = checked_names("columns", columns, (*QUANTITIES, *TIME_KEYS))
    units = checked_names("units", units, QUANTITIES)
    lines = read_lines(path)
    with naming(path):
        prices = _from_table(TimedTable(lines, PRICE, columns, units, timezone))
    warn_of(path, prices.repairs)
    return replace(prices, name=Path(path).name)


def price_columns(timed: TimedTable) -> list[int]:
    """Those with a price's heading, or else with money in their unit, or else all numbers that could be prices."""
    header = timed.table.header
    first = timed.table.cells[0]
    if found := timed.candidates("price", PRICE):
        return found
    if found := [at for at, heading in enumerate(header) if re.search(r"(?i)[€$£¢] ?/ ?[km]wh", heading)]:
        return found
    titled = any(re.search(r"(?i)(/|per) ?[km]wh", line) for line in timed.table.preamble)
    if not (titled or "price" in timed.units or header[0] == "column 1"):
        return []
    others = {*time_headings(header), *matching(header, _CARBON), *matching(header, "year|month|minute|")}
    plain = [at for at, cell in enumerate(first) if is_value(cell) and not is_stamp(cell)]
    return [at for at in plain if at not in others and not re.search(r"\d[-/:]\d|\.\d+\.", first[at])]


def _from_table(timed: TimedTable) -> Prices:
    repairs: list[str] = []
    columns = {"price": _price(timed, repairs)}
    if (carbon := _carbon(timed)) is not None:
        columns["carbon"] = carbon
    stamps = timed.stamps
    times, offsets = timed.clock_times()
    is_utc = offsets is not None and not offsets.any() and timed.local_zone is None
    if is_utc:
        repairs.append("the times are in UTC and stay so; pass timezone= to put them on the market's clock")

    source, starts = held_rows(times, stamps.ending, one_day=not stamps.has_dates)
    held = {name: values[source] for name, values in columns.items()}
    rows = even_rows(starts, held, lambda row: timed.table.place(source[row]), weekly=True)
    days = WholeDays.within(rows.times, rows.step_hours)
    hourly = {name: days.hourly_means(values, rows.step_hours / 2) for name, values in rows.columns.items()}
    origin = timed.origin(f"kept on the clock of {timed.local_zone}" if timed.local_zone else "kept so", QUANTITIES)
    notes = tuple(rows.repairs + repairs)
    if not stamps.has_dates and days.count in (1, 7):
        return replace(prices_from_values(hourly), repairs=notes, origin=origin)
    prices = Prices(hourly["price"], hourly.get("carbon"), False, days.first_day, repairs=notes, origin=origin)
    if not stamps.has_dates:
        return prices
    if offsets is not None:
        known_times, firsts = np.unique(times, return_index=True)
        hours = (days.dates[:, None] + np.arange(24) * duration(1)).ravel()
        offsets = offsets[firsts][np.maximum(np.searchsorted(known_times, hours, side="right") - 1, 0)]
    return replace(prices, dates=days.dates, dated=stamps.dated, utc_offsets=offsets)


def _price(timed: TimedTable, repairs: list[str]) -> Floats:
    table = timed.table
    price = timed.values("price", QUANTITIES["price"], price_columns(timed))
    if price is None:
        raise ValueError(
            "no header names a time and a price column, as 'time,price' does. "
            f'Its columns are {table.listed(range(len(table.header)))}. Name one with columns={{"price": HEADING}}.'
        )
    column, unit = timed.taken["price"]
    if np.any(wrong := np.abs(price) > 1e9):
        raise table.fault(column, int(wrong.argmax()), "is too large for a price")
    usual = 0.0 if np.isnan(price).all() else float(np.nanmedian(np.abs(price)))
    if unit is None and usual > DOUBTFUL_PRICE:
        heading = table.header[column]
        advice = 'units={"price": "per MWh"}, "cents per kWh" or "per kWh"'
        # A plain `price` is per kWh by our own convention, and some currencies are small.
        if usual > UNLIKELY_PRICE and not re.fullmatch(r"price|.*\b(jpy|yen|krw|huf|inr|isk)\b.*", words(heading)):
            raise ValueError(f"{heading!r} names no unit, and its values lie near {usual:g}. Pass {advice}.")
        repairs.append(f"prices near {usual:g} name no unit and were taken as per kWh; to settle it, pass {advice}")
    return price


def _carbon(timed: TimedTable) -> Floats | None:
    carbon = timed.values("carbon", QUANTITIES["carbon"])
    if carbon is None or np.isnan(carbon).all():
        return None
    column = timed.taken["carbon"][0]
    timed.table.check(column, ~(carbon < 0), "a carbon intensity, which cannot be negative")
    if np.any(carbon > 5):
        raise ValueError(
            f"{timed.table.header[column]} reaches {np.nanmax(carbon):g} kg/kWh. Name its unit in the heading, "
            'or pass it as in units={"carbon": "g/kWh"}.'
        )
    return carbon
