"""Price tables, with optional carbon intensity."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from building_env.arrays import Floats
from building_env.weather.days import WholeDays, duration
from building_env.weather.prices import NOT_CONVEX, Prices, prices_from_values
from building_env.weather.readers.gaps import even_rows
from building_env.weather.readers.readings import warn_of
from building_env.weather.readers.stamps import find_timed_header, read_stamps, read_timed_table
from building_env.weather.readers.table import Table, naming, read_lines, words

_NOT_PRICE = r"(?!.*(carbon|co2|emission|area|zone|unit|currency))"
PRICE = (
    r"(electricity |energy )?price",
    _NOT_PRICE + r".*(price|preis|prix|precio|tarif|\blmp\b|\brrp\b).*",
    _NOT_PRICE + r".*(\b(cost|rate)\b|\b(eur|usd|gbp|chf|ct|cents?|p)( per)? [km]wh).*",
)
_CARBON = r"(?!.*(price|cost)).*(carbon|co2|emission).*"
_MISSING_CODES = (-999, -9999, -99999)
_KG = {"kg": 1.0, "g|grams?": 1e-3, "t|tonnes?": 1e3, "lbs?": 0.45359237}


def read_prices(path: str | os.PathLike[str]) -> Prices:
    """Read a CSV file with a time column, a price column and perhaps one of carbon intensity. Repairs are warned of."""
    lines = read_lines(path)
    with naming(path):
        found = find_timed_header(lines, *PRICE)
        if found is None:
            raise ValueError(
                "no header names a time and a price column, as 'time,price' does. "
                f"Line {lines[0][0]} is {lines[0][1][:60]!r}."
            )
        prices = _from_table(read_timed_table(lines, *found))
    warn_of(path, prices.repairs)
    return replace(prices, name=Path(path).name)


def _from_table(table: Table) -> Prices:
    stamps = read_stamps(table)
    price_column, carbon_column = table.column(*PRICE), table.column(_CARBON)
    assert price_column is not None
    price, label = _values(table, price_column)
    cents = re.search(r"\b(c|ct|cents?|p|pence|ore|øre|rp)\b", words(label)) or "¢" in label
    columns = {"price": price / (1000 if "mwh" in label else 1) / (100 if cents else 1)}
    if carbon_column is not None:
        carbon = _carbon(*_values(table, carbon_column))
        if not np.isnan(carbon).all():
            columns["carbon"] = carbon

    rows = even_rows(stamps.times, columns, table.place)
    if "wh" not in label and not cents and (usual := np.median(rows.columns["price"])) > 5:
        rows.repairs.append(
            f"prices near {usual:g} were taken as per kWh; if they are per MWh or in cents, say so in the heading"
        )
    days = WholeDays.within(rows.times - duration(rows.step_hours * stamps.ending), rows.step_hours)
    hourly = {name: days.hourly_means(values, rows.step_hours / 2) for name, values in rows.columns.items()}
    if not stamps.dated and days.count in (1, 7):
        return replace(prices_from_values(hourly), repairs=tuple(rows.repairs))
    return Prices(hourly["price"], hourly.get("carbon"), False, days.first_day, repairs=tuple(rows.repairs))


def _values(table: Table, column: int) -> tuple[Floats, str]:
    """A column and its label in lower case, with the unit from a line above the table that explains the column."""
    values, label = table.numbers(column)
    values[np.isin(values, _MISSING_CODES)] = np.nan
    if np.any(wrong := (values < 0) | np.isinf(values)):
        row = int(wrong.argmax())
        cause = NOT_CONVEX if values[row] < 0 else "it must be finite"
        raise ValueError(f"{table.place(row)}: {label} is {values[row]:g}: {cause}.")
    if "wh" not in label.lower():
        explained = (line for line in table.preamble if label.lower() in line.lower())
        label += " " + " ".join(unit for line in explained for unit in re.findall(r"(?i)\S+ ?(?:/|per) ?[km]wh", line))
    return values, label.lower()


def _carbon(values: Floats, label: str) -> Floats:
    """In kg/kWh."""
    unit = words(label.replace("co2", " co2").replace("co₂", " co2"))
    masses = [kg for names, kg in _KG.items() if re.search(rf"\b({names})\b", unit)]
    values = values * (masses[0] if masses else 1) / (1000 if "mwh" in unit else 1)
    if np.any(values > 5):
        raise ValueError(
            f"{label.strip()} reaches {np.nanmax(values):g} kg/kWh. Name its unit in the heading, such as (g/kWh)."
        )
    return values
