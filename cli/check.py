"""`building-env check`: what was understood of a building, weather or price file."""

import re
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Table

from building_env.cli.common import JsonOption, console, print_json

MAX_ROWS = 30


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
    for item in {"building": _building, "weather": _weather, "prices": _prices}[report["kind"]](report):
        shown.print(printable(item) if isinstance(item, str) else item)


def _report(file: Path, cold: float, hot: float) -> dict[str, Any]:
    from building_env.model.building_file import read_building
    from building_env.model.summary import summarise
    from building_env.weather import read_prices, read_weather
    from building_env.weather.sources import is_price_file

    if _is_building(file):
        return {"kind": "building", **summarise(read_building(file), cold, hot)}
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


def _building(report: dict[str, Any]) -> list[str | Table]:
    from building_env.escaping import printable

    rooms, design = report["rooms"], report["design"]
    table = Table("room", box=None, pad_edge=False)
    for heading in ("fast\nhours", "slow\nhours", "heating W\nneeded / has", "cooling W\nneeded / has"):
        table.add_column(heading, justify="right", no_wrap=True)
    if len(rooms) > MAX_ROWS:
        rooms = sorted(rooms, key=lambda room: (bool(room["heating_is_enough"]), bool(room["cooling_is_enough"])))
    for room in rooms[:MAX_ROWS]:
        hours = [room[f"{speed}_time_constant_hours"] for speed in ("fast", "slow")]
        times = ["never" if each is None else f"{each:,.0f}" if each >= 100 else f"{each:.3g}" for each in hours]
        table.add_row(printable(room["name"]), *times, _supply(room, "heating"), _supply(room, "cooling"))
    lines: list[str | Table] = [
        f"Building: {report['name']}",
        ", ".join(f"{kind}: {count:,}" for kind, count in report["counts"].items()),
        f"Heat loss {report['heat_loss']:,.1f} W/K; heat capacity {report['capacity'] / 1e6:,.2f} MJ/K.",
        "",
        table,
        *([f"… and {len(rooms) - MAX_ROWS:,} more rooms, which --json lists."] if len(rooms) > MAX_ROWS else []),
        "",
        "Time constants: fast is the room's air alone, slow the room with all that it stores.",
        f"Heating at {design['cold']:g} °C outdoors, with no sun or gains: {_verdict(rooms, 'heating')}",
        f"Cooling at {design['hot']:g} °C, with sun and all gains: {_verdict(rooms, 'cooling')}",
    ]
    return lines + [f"Note: {note}" for note in report["notes"]]


def _supply(room: dict[str, Any], service: str) -> str:
    if room[f"{service}_power"] is None:
        return "none"
    mark = " " if room[f"{service}_is_enough"] else "!"
    return f"{room[f'{service}_needed']:,.0f} / {room[f'{service}_power']:,.0f} {mark}"


def _verdict(rooms: list[dict[str, Any]], service: str) -> str:
    equipped = [room for room in rooms if room[f"{service}_power"] is not None]
    if not equipped:
        return "no room has equipment."
    short = sum(not room[f"{service}_is_enough"] for room in equipped)
    short_by_air = sum(room[f"{service}_by_air"] < room[f"{service}_needed"] for room in equipped)
    verdict = f"too small in {short:,} of {len(equipped):,} rooms (!)." if short else "large enough."
    if short_by_air != short:
        verdict += f' As supply air (control="temperature" or "full") it is too small in {short_by_air:,}.'
    return verdict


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
