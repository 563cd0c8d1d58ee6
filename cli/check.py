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

_BUILDING_LINE = re.compile(r"^[ \t]*(format_version[ \t]*=|\[\[rooms\]\])", re.IGNORECASE | re.MULTILINE)


def check(
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(help="A building (TOML), an EPW file, or a table of weather, prices or carbon.")
    ],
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
    gaps: Annotated[str | None, typer.Option(help="skip, to keep the unbroken stretches between long gaps.")] = None,
) -> None:
    """Say what was understood of a building, weather or price file."""
    from building_env.escaping import printable

    given = {
        "columns": named_values("columns", columns or []),
        "units": named_values("units", units or []),
        "timezone": timezone,
        "gaps": gaps,
    }
    keywords = {name: value for name, value in given.items() if value}
    if _is_building(file):
        if keywords and not weather:
            raise ValueError(
                f"{file} is a building. --columns, --units, --timezone and --gaps are for weather and price files."
            )
        record = _weather_record(weather, keywords) if weather else None
        # A design temperature that was not given follows from the weather.
        given_cold = cold if _was_given(context, "cold") else None
        given_hot = hot if _was_given(context, "hot") else None
        report = {"kind": "building", **building_report(file, given_cold, given_hot, record, band)}
    else:
        if weather or band:
            raise ValueError(f"{file} is not a building. --weather and --band are for building files.")
        report = _series_report(file, keywords)

    if as_json:
        print_json(report)
        return

    describers = {"building": building_lines, "weather": _weather_lines, "prices": _price_lines, "carbon": _price_lines}
    describe = describers[report["kind"]]
    output = console()
    for item in describe(report):
        output.print(printable(item) if isinstance(item, str) else item)


def _was_given(context: typer.Context, name: str) -> bool:
    """Whether the user gave an option, even if at its default value."""
    source = context.get_parameter_source(name)
    return source is None or source.name != "DEFAULT"


def _weather_record(weather: str, keywords: dict[str, Any]) -> Any:
    """The weather of a file or a climate, read as the task options of these names would read it."""
    from building_env.weather.keywords import read_files
    from building_env.weather.sources import as_weather

    return as_weather(read_files({"weather": weather, **keywords}).get("weather", weather))


def _series_report(file: Path, keywords: dict[str, Any]) -> dict[str, Any]:
    """What a file of weather, prices or carbon holds."""
    from building_env.weather import read_prices, read_weather
    from building_env.weather.readers.csv_prices import read_carbon

    readers: dict[str, Any] = {"weather": read_weather, "prices": read_prices, "carbon": read_carbon}
    kind = _series_kind(file, {*keywords.get("columns", ()), *keywords.get("units", ())})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the report lists the repairs
        report = {"kind": kind, **readers[kind](file, **keywords).describe()}
    if kind == "carbon":
        return {key: value for key, value in report.items() if not key.startswith(("price_", "negative_"))}
    return report


def _series_kind(file: Path, named: set[str]) -> str:
    """The quantities that were named, or else the file itself, say which kind it is."""
    from building_env.weather.sources import kind_of_file

    if named & {"price", "zone"}:
        return "prices"
    if "carbon" in named:
        return "prices" if kind_of_file(file) == "prices" else "carbon"
    return "weather" if "temperature" in named else kind_of_file(file)


def _is_building(file: Path) -> bool:
    """Whether it is a building file, by its suffix or else by its content."""
    from building_env.files import read_text
    from building_env.model.building_file import MAX_BYTES

    suffix = file.suffix.lower()
    if suffix in (".toml", ".epw", ".csv"):
        return suffix == ".toml"
    try:
        text = read_text(file, MAX_BYTES)
    except ValueError:  # the other readers take larger files, and word any other fault
        return False
    return _BUILDING_LINE.search(text) is not None


def _weather_lines(report: dict[str, Any]) -> list[str | Table]:
    site = "not given"
    if report["site"]:
        site = "latitude {latitude:g}, longitude {longitude:g}, UTC{utc_offset_hours:+g}".format(**report["site"])
    return [
        f"Weather: {report['name']}",
        f"Site: {site}",
        "Period: {start} to {end}; {rows:,} rows of {step_hours:.3g} h; {days:,} whole days".format(**report),
        "Temperature: {temperature_min:.1f} to {temperature_max:.1f} °C, mean {temperature_mean:.1f}".format(**report),
        f"Sun on the horizontal: {report['ghi_kwh_m2']:,.1f} kWh/m²",
        *_origin(report),
        *_repairs(report),
    ]


def _price_lines(report: dict[str, Any]) -> list[str | Table]:
    if report["first_date"]:
        period = "{first_date} to {last_date}; {days:,} whole days".format(**report)
    elif report["weekly"]:
        period = "a weekly tariff"
    else:
        period = f"{report['days']:,} days from day {report['first_day'] + 1}"

    mean_carbon = report["carbon_mean_kg_kwh"]
    carbon = "not given" if mean_carbon is None else f"mean {mean_carbon:.4g} kg/kWh"
    price_lines = ["Price: not given. Give this file as carbon=, beside price=."]
    if report["kind"] == "prices":
        price_lines = [
            "Price per kWh: {price_min:.4g} to {price_max:.4g}, mean {price_mean:.4g}".format(**report),
            f"Hours with a negative price: {report['negative_hours']:,}",
        ]
    return [
        f"{report['kind'].capitalize()}: {report['name']}",
        f"Period: {period}",
        *price_lines,
        f"Carbon: {carbon}",
        *_origin(report),
        *_repairs(report),
    ]


def _origin(report: dict[str, Any]) -> list[str]:
    """How the file was read: its format, the columns that were taken, and its clock."""
    lines = [f"Format: {report['format']}"]
    for name, heading in report["columns"].items():
        line = f"Column for {name}: {heading!r}"
        if name in report["units"]:
            line += f" ({report['units'][name]})"
        lines.append(line)
    lines.append(f"Clock: {report['clock']}")
    return lines


def _repairs(report: dict[str, Any]) -> list[str]:
    if not report["repairs"]:
        return ["No repairs were needed."]
    return [f"Repair: {repair}" for repair in report["repairs"]]
