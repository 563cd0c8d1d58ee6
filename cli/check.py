"""`building-env check`: what was understood of a building, weather or price file."""

import re
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Table

from building_env.cli.check_building import building_lines, building_report
from building_env.cli.common import JsonOption, console, print_json


def check(
    file: Annotated[Path, typer.Argument(help="A building (TOML), weather (EPW, CSV) or price (CSV) file.")],
    cold: Annotated[float, typer.Option(help="The outdoor °C at which to size a building's heating.")] = -10.0,
    hot: Annotated[float, typer.Option(help="The outdoor °C at which to size its cooling.")] = 35.0,
    as_json: JsonOption = False,
) -> None:
    """Say what was understood of a building, weather or price file."""
    from building_env.escaping import printable

    report = _report(file, cold, hot)
    if as_json:
        print_json(report)
        return
    shown = console()
    for item in {"building": building_lines, "weather": _weather, "prices": _prices}[report["kind"]](report):
        shown.print(printable(item) if isinstance(item, str) else item)


def _report(file: Path, cold: float, hot: float) -> dict[str, Any]:
    from building_env.weather import read_prices, read_weather
    from building_env.weather.sources import is_price_file

    if _is_building(file):
        return {"kind": "building", **building_report(file, cold, hot)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the report lists the repairs
        if is_price_file(file):
            return {"kind": "prices", **read_prices(file).describe()}
        return {"kind": "weather", **read_weather(file).describe()}


def _is_building(file: Path) -> bool:
    from building_env.files import read_text
    from building_env.model.building_file import MAX_BYTES

    if file.suffix.lower() in (".toml", ".epw", ".csv"):
        return file.suffix.lower() == ".toml"
    try:
        return bool(re.search(r"(?im)^[ \t]*(format_version[ \t]*=|\[\[rooms\]\])", read_text(file, MAX_BYTES)))
    except ValueError:  # the other readers take larger files, and word any other fault
        return False


def _weather(report: dict[str, Any]) -> list[str | Table]:
    site = "latitude {latitude:g}, longitude {longitude:g}, UTC{utc_offset_hours:+g}"
    lines = [
        "Weather: {name}",
        f"Site: {site.format(**report['site']) if report['site'] else 'not given'}",
        "Period: {start} to {end}; {rows:,} rows of {step_hours:.3g} h; {days:,} whole days",
        "Temperature: {temperature_min:.1f} to {temperature_max:.1f} °C, mean {temperature_mean:.1f}",
        "Sun on the horizontal: {ghi_kwh_m2:,.1f} kWh/m²",
    ]
    return [*(line.format(**report) for line in lines), *_repairs(report)]


def _prices(report: dict[str, Any]) -> list[str | Table]:
    period = "a weekly tariff" if report["weekly"] else f"{report['days']:,} days from day {report['first_day'] + 1}"
    carbon = report["carbon_mean_kg_kwh"]
    return [
        f"Prices: {report['name']}",
        f"Period: {period}",
        "Price per kWh: {price_min:.4g} to {price_max:.4g}, mean {price_mean:.4g}".format(**report),
        f"Carbon: {'not given' if carbon is None else f'mean {carbon:.4g} kg/kWh'}",
        *_repairs(report),
    ]


def _repairs(report: dict[str, Any]) -> list[str]:
    return [f"Repair: {repair}" for repair in report["repairs"]] or ["No repairs were needed."]
