"""`building-env check`: what was understood of a building, weather or price file."""

import re
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Table

from building_env.cli.check_building import building_lines, building_report
from building_env.cli.common import JsonOption, console, print_json
from building_env.cli.task_flags import named_values


def check(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A building (TOML), weather (EPW, CSV) or price (CSV) file.")],
    cold: Annotated[float, typer.Option(help="The outdoor °C at which to size a building's heating.")] = -10.0,
    hot: Annotated[float, typer.Option(help="The outdoor °C at which to size its cooling.")] = 35.0,
    weather: Annotated[
        str | None, typer.Option(metavar="FILE", help="A file or a climate, for a building's loads and annual demand.")
    ] = None,
    band: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="The °C to hold, in place of the file's bands."),
    ] = None,
    columns: Annotated[
        list[str] | None, typer.Option(metavar="NAME=HEADING", help="A table's column, as in price=DE-LU.")
    ] = None,
    units: Annotated[
        list[str] | None, typer.Option(metavar="NAME=UNIT", help="A column's unit, as in price=EUR/MWh.")
    ] = None,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="A table's time zone, as Europe/Berlin.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Say what was understood of a building, weather or price file."""
    from building_env.escaping import printable

    keywords = {"columns": named_values("columns", columns or []), "units": named_values("units", units or [])}
    if not _is_building(file):
        if weather or band:
            raise ValueError(f"{file} is not a building. --weather and --band are for building files.")
        report = _series_report(file, keywords["columns"], keywords["units"], timezone)
    elif (columns or units or timezone) and not weather:
        raise ValueError(f"{file} is a building. --columns, --units and --timezone are for weather and price files.")
    else:
        from building_env.weather.keywords import read_files
        from building_env.weather.sources import as_weather

        options = {"weather": weather, **{name: each for name, each in keywords.items() if each}, "timezone": timezone}
        record = as_weather((options | read_files(options))["weather"]) if weather else None
        # A design temperature that was not given follows from the weather.
        given = {
            name for name in ("cold", "hot") if getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"
        }
        design = (cold if "cold" in given else None, hot if "hot" in given else None)
        report = {"kind": "building", **building_report(file, *design, record, band)}
    if as_json:
        print_json(report)
        return
    shown = console()
    for item in {"building": building_lines, "weather": _weather, "prices": _prices}[report["kind"]](report):
        shown.print(printable(item) if isinstance(item, str) else item)


def _series_report(file: Path, columns: dict[str, str], units: dict[str, str], timezone: str | None) -> dict[str, Any]:
    from building_env.weather import read_prices, read_weather
    from building_env.weather.sources import is_price_file

    named = columns.keys() | units.keys()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the report lists the repairs
        if named & {"price", "carbon"} or ("temperature" not in named and is_price_file(file)):
            return {"kind": "prices", **read_prices(file, columns=columns, units=units, timezone=timezone).describe()}
        return {"kind": "weather", **read_weather(file, columns=columns, units=units, timezone=timezone).describe()}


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
    return [*(line.format(**report) for line in lines), *_origin(report), *_repairs(report)]


def _prices(report: dict[str, Any]) -> list[str | Table]:
    period = "a weekly tariff" if report["weekly"] else f"{report['days']:,} days from day {report['first_day'] + 1}"
    if report["first_date"]:
        period = "{first_date} to {last_date}; {days:,} whole days".format(**report)
    carbon = report["carbon_mean_kg_kwh"]
    return [
        f"Prices: {report['name']}",
        f"Period: {period}",
        "Price per kWh: {price_min:.4g} to {price_max:.4g}, mean {price_mean:.4g}".format(**report),
        "Hours with a negative price: {negative_hours:,}".format(**report),
        f"Carbon: {'not given' if carbon is None else f'mean {carbon:.4g} kg/kWh'}",
        *_origin(report),
        *_repairs(report),
    ]


def _origin(report: dict[str, Any]) -> list[str]:
    units = {name: f" ({unit})" for name, unit in report["units"].items()}
    columns = [f"Column for {name}: {heading!r}{units.get(name, '')}" for name, heading in report["columns"].items()]
    return [f"Format: {report['format']}", *columns, f"Clock: {report['clock']}"]


def _repairs(report: dict[str, Any]) -> list[str]:
    return [f"Repair: {repair}" for repair in report["repairs"]] or ["No repairs were needed."]
