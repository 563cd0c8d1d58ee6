"""What `building-env check` says of a building."""

from pathlib import Path
from typing import Any

from rich.table import Table

MAX_ROWS = 30
COLD = -10.0  # °C, where there is no weather to tell
HOT = 35.0


def building_report(
    file: Path, cold: float | None, hot: float | None, weather: Any = None, band: tuple[float, float] | None = None
) -> dict[str, Any]:
    """A design temperature that is None follows from the weather."""
    from building_env.model.building_file import read_building
    from building_env.model.summary import summarise, with_band

    building = with_band(read_building(file), band) if band else read_building(file)
    coldest, hottest = weather.design_temperatures if weather else (COLD, HOT)
    return summarise(building, coldest if cold is None else cold, hottest if hot is None else hot, weather)


def building_lines(report: dict[str, Any]) -> list[str | Table]:
    from building_env.escaping import printable

    rooms = report["rooms"]
    design = report["design"]
    table = Table("room", box=None, pad_edge=False)
    for heading in ("fast\nhours", "slow\nhours", "heating W\nneeded / has", "cooling W\nneeded / has"):
        table.add_column(heading, justify="right", no_wrap=True)
    if len(rooms) > MAX_ROWS:
        rooms = sorted(rooms, key=lambda room: (bool(room["heating_is_enough"]), bool(room["cooling_is_enough"])))
    for room in rooms[:MAX_ROWS]:
        hours = [room[f"{speed}_time_constant_hours"] for speed in ("fast", "slow")]
        times = ["never" if each is None else f"{each:,.0f}" if each >= 100 else f"{each:.3g}" for each in hours]
        table.add_row(printable(room["name"]), *times, _supply(room, "heating"), _supply(room, "cooling"))
    bounded = report["heat_loss"] - report["heat_loss_outdoors"] > 0.05
    outdoors = f", of which {report['heat_loss_outdoors']:,.1f} to outdoors" * bounded
    lines: list[str | Table] = [
        f"Building: {report['name']}",
        ", ".join(f"{kind}: {count:,}" for kind, count in report["counts"].items()),
        f"Heat loss {report['heat_loss']:,.1f} W/K{outdoors}; heat capacity {report['capacity'] / 1e6:,.2f} MJ/K.",
        "",
        table,
        *([f"… and {len(rooms) - MAX_ROWS:,} more rooms, which --json lists."] if len(rooms) > MAX_ROWS else []),
        "",
        "Time constants: fast is the room's air alone, slow the room with all that it stores.",
        f"Heating at {design['cold']:g} °C outdoors, with no sun or gains: {_verdict(rooms, 'heating')}",
        f"Cooling at {design['hot']:g} °C, with sun and all gains: {_verdict(rooms, 'cooling')}",
    ]
    lines += [
        "Design loads: {design_heating_w:,.0f} W of heating, {design_cooling_w:,.0f} W of cooling.".format(**report)
    ]
    if "weather" in report:
        annual = report["annual_heating_kwh"] is not None
        period = "A year" if annual else f"{report['days']:,} days, which are no year,"
        lines.append(f"{period} of {report['weather']} under ideal equipment:")
        for service in ("heating", "cooling"):
            kwh = report[f"{'annual_' * annual}{service}_kwh"]
            peak = report[f"peak_{service}_w"]
            lines.append(f"  {service} {kwh:,.0f} kWh, with a peak of {peak:,.0f} W")
    lines += [f"Warning: {each}" for each in report["warnings"][:MAX_ROWS]]
    return lines + [f"Note: {note}" for note in report["notes"]]


def _supply(room: dict[str, Any], service: str) -> str:
    if not room[f"{service}_power"]:
        return "none"
    mark = " " if room[f"{service}_is_enough"] else "!"
    return f"{room[f'{service}_needed']:,.0f} / {room[f'{service}_power']:,.0f} {mark}"


def _verdict(rooms: list[dict[str, Any]], service: str) -> str:
    equipped = [room for room in rooms if room[f"{service}_power"]]
    if not equipped:
        return f"no room has {service}."
    short = sum(not room[f"{service}_is_enough"] for room in equipped)
    short_by_air = sum(room[f"{service}_by_air"] < room[f"{service}_needed"] for room in equipped)
    verdict = f"too small in {short:,} of {len(equipped):,} rooms (!)." if short else "large enough."
    if short_by_air != short:
        verdict += f' As supply air (control="temperature" or "full") it is too small in {short_by_air:,}.'
    return verdict
