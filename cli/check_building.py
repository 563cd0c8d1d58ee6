"""What `building-env check` says of a building."""

from pathlib import Path
from typing import Any

from rich.table import Table

MAX_ROWS = 30
COLD = -10.0  # °C, where there is no weather to tell
HOT = 35.0
_VISIBLE_LOSS = 0.05  # W/K; less would not show at one decimal


def building_report(
    file: Path, cold: float | None, hot: float | None, weather: Any = None, band: tuple[float, float] | None = None
) -> dict[str, Any]:
    """What was understood of a building file, as plain data.

    Args:
        file: The building file.
        cold: The outdoor °C at which its heating is sized. If None, it follows from the weather.
        hot: The outdoor °C at which its cooling is sized. If None, it follows from the weather.
        weather: A weather record, for the building's loads and its demand.
        band: The lowest and the highest °C to hold, in place of the file's bands.
    """
    from building_env.model.building_file import read_building
    from building_env.model.summary import summarise, with_band

    building = read_building(file)
    if band:
        building = with_band(building, band)

    coldest, hottest = weather.design_temperatures if weather else (COLD, HOT)
    if cold is None:
        cold = coldest
    if hot is None:
        hot = hottest
    report = summarise(building, cold, hot, weather)

    if building.energyplus:
        from building_env.energyplus.checking import check_report, disagreement

        check = building.energyplus.check
        report["engine"] = check_report(check) if check else None
        if check and not check.agrees:
            report["warnings"].insert(0, disagreement(check))
    return report


def engine_lines(check: dict[str, Any] | None) -> list[str]:
    """The loads of an imported building beside those of EnergyPlus."""
    if check is None:
        return ["There is no record of a check against EnergyPlus."]
    lines = [f"A year of {check['weather']} under ideal equipment, as imported:"]
    for service in ("heating", "cooling"):
        loads = "{network:,.0f} kWh on the network and {engine:,.0f} on EnergyPlus".format(**check[f"{service}_kwh"])
        lines.append(f"  {service} {loads} ({check[f'{service}_error']:+.1%})")
    verdict = "The two agree." if check["agrees"] else "The two do not agree."
    return [*lines, f"  The hourly load differs by {check['hourly_error']:.1%}. {verdict}"]


def building_lines(report: dict[str, Any]) -> list[str | Table]:
    """The report as lines of text, with a table of the rooms among them."""
    rooms = report["rooms"]
    design = report["design"]

    heat_loss = f"{report['heat_loss']:,.1f} W/K"
    if report["heat_loss"] - report["heat_loss_outdoors"] > _VISIBLE_LOSS:
        heat_loss += f", of which {report['heat_loss_outdoors']:,.1f} to outdoors"
    lines: list[str | Table] = [
        f"Building: {report['name']}",
        ", ".join(f"{kind}: {count:,}" for kind, count in report["counts"].items()),
        f"Heat loss {heat_loss}; heat capacity {report['capacity'] / 1e6:,.2f} MJ/K.",
        "",
        _room_table(rooms),
    ]
    if len(rooms) > MAX_ROWS:
        lines.append(f"… and {len(rooms) - MAX_ROWS:,} more rooms, which --json lists.")

    lines += [
        "",
        "Time constants: fast is the room's air alone, slow the room with all that it stores.",
        f"Heating at {design['cold']:g} °C outdoors, with no sun or gains: {_verdict(report, 'heating')}",
        f"Cooling at {design['hot']:g} °C, with sun and all gains: {_verdict(report, 'cooling')}",
        "Design loads: {design_heating_w:,.0f} W of heating, {design_cooling_w:,.0f} W of cooling.".format(**report),
    ]
    lines += _heat_pump_lines(report)
    if "weather" in report:
        lines += _demand_lines(report)
    if "engine" in report:
        lines += engine_lines(report["engine"])
    lines += [f"Warning: {warning}" for warning in report["warnings"][:MAX_ROWS]]
    lines += [f"Note: {note}" for note in report["notes"]]
    return lines


def _room_table(rooms: list[dict[str, Any]]) -> Table:
    """Each room's time constants and equipment. If not all fit, those whose equipment is too small come first."""
    from building_env.escaping import printable

    table = Table("room", box=None, pad_edge=False)
    for heading in ("fast\nhours", "slow\nhours", "heating W\nneeded / has", "cooling W\nneeded / has"):
        table.add_column(heading, justify="right", no_wrap=True)
    if any(room["empty_band"] for room in rooms):
        table.add_column("°C while\nempty", justify="right", no_wrap=True)

    if len(rooms) > MAX_ROWS:
        rooms = sorted(rooms, key=lambda room: (bool(room["heating_is_enough"]), bool(room["cooling_is_enough"])))
    for room in rooms[:MAX_ROWS]:
        cells = [
            printable(room["name"]),
            _time_constant(room["fast_time_constant_hours"]),
            _time_constant(room["slow_time_constant_hours"]),
            _supply(room, "heating"),
            _supply(room, "cooling"),
        ]
        if room["empty_band"]:
            cells.append("{:g} to {:g}".format(*room["empty_band"]))
        table.add_row(*cells)
    return table


def _time_constant(hours: float | None) -> str:
    if hours is None:
        return "never"
    return f"{hours:,.0f}" if hours >= 100 else f"{hours:.3g}"


def _heat_pump_lines(report: dict[str, Any]) -> list[str]:
    """What the heat pump does at full power on the design days. A plain heater gets no lines."""
    pump = report["heat_pump"]
    lines = []
    for service, outdoor in (("heating", report["design"]["cold"]), ("cooling", report["design"]["hot"])):
        rooms = [room for room in report["rooms"] if room[f"{service}_cop"]]
        if not rooms or (pump[f"{service}_cop"] == 1 and not pump["follows_lift"]):
            continue
        cops = _span([f"{cop:.1f}" for cop in sorted(room[f"{service}_cop"] for room in rooms)])
        line = f"The heat pump's COP for full {service} at {outdoor:g} °C is {cops}"
        if pump["follows_lift"]:
            waters = _span([f"{water:g}" for water in sorted(room[f"{service}_water"] for room in rooms)])
            line += f", with emitters for water at {waters} °C"
        lines.append(f"{line}.")
    if pump["capacity_at_design"] < 1:
        share = f"{100 * pump['capacity_at_design']:.0f} %"
        lines.append(f"In that cold it gives {share} of the rooms' heating powers, which is what the table shows.")
    return lines


def _span(in_order: list[str]) -> str:
    """The first and the last of these figures, or one if they are the same."""
    return in_order[0] if in_order[0] == in_order[-1] else f"{in_order[0]} to {in_order[-1]}"


def _demand_lines(report: dict[str, Any]) -> list[str]:
    """The energy and the peak power that the building needs in the given weather."""
    if report["annual_heating_kwh"] is not None:
        period = "A year"
        prefix = "annual_"
    else:
        period = f"{report['days']:,} days, which are no year,"
        prefix = ""

    lines = [f"{period} of {report['weather']} under ideal equipment:"]
    for service in ("heating", "cooling"):
        kwh = report[f"{prefix}{service}_kwh"]
        peak = report[f"peak_{service}_w"]
        lines.append(f"  {service} {kwh:,.0f} kWh, with a peak of {peak:,.0f} W")
    return lines


def _supply(room: dict[str, Any], service: str) -> str:
    """The W of heating or cooling that a room needs and has, marked if it has too little."""
    if not room[f"{service}_power"]:
        return "none"
    mark = " " if room[f"{service}_is_enough"] else "!"
    return f"{room[f'{service}_needed']:,.0f} / {room[f'{service}_power']:,.0f} {mark}"


def _verdict(report: dict[str, Any], service: str) -> str:
    """Whether the rooms' heating or cooling is large enough, as the end of a sentence."""
    equipped = [room for room in report["rooms"] if room[f"{service}_power"]]
    if not equipped:
        return f"no room has {service}."

    short = len([room for room in equipped if not room[f"{service}_is_enough"]])
    short_by_air = len([room for room in equipped if room[f"{service}_by_air"] < room[f"{service}_needed"]])
    verdict = f"too small in {short:,} of {len(equipped):,} rooms (!)." if short else "large enough."
    pump = report["heat_pump"]
    can_supply_air = not pump["follows_lift"] and pump["cold_capacity"] == 1
    if can_supply_air and short_by_air != short:
        verdict += f' As supply air (control="temperature" or "full") it is too small in {short_by_air:,}.'
    return verdict
