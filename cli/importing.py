"""`building-env import`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from building_env.cli import common
from building_env.cli.check_building import engine_lines


def import_(
    model: Annotated[Path, typer.Argument(help="An EnergyPlus model: IDF or epJSON.")],
    out: Annotated[Path | None, typer.Option(help="The building file.", show_default="MODEL.toml, here")] = None,
    masses: Annotated[int, typer.Option(help="How many masses each room is reduced to.")] = 3,
    check: Annotated[bool, typer.Option(help="Compare a year's loads with those of the engine.")] = True,
    weather: Annotated[
        str | None, typer.Option(metavar="FILE", help="That year, as a file or a climate.", show_default="Chicago")
    ] = None,
    as_json: common.JsonOption = False,
) -> None:
    """Turn an EnergyPlus model into a building file, check it against the engine, and say what was left out."""
    from building_env.energyplus import import_model
    from building_env.energyplus.checking import check_report, disagreement
    from building_env.escaping import printable
    from building_env.files import check_not_among, check_writable

    out = (out or Path(f"{model.stem}.toml")).expanduser()
    check_not_among(out, [model, weather])
    check_writable(out)

    with common.running_policies() as add_bar, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not agree with EnergyPlus")  # it comes last, where it is seen
        imported = import_model(model, masses, add_bar("Importing"), check=check, weather=weather)
    imported.save(out)

    building = imported.building
    report = {
        "file": str(out),
        "rooms": len(building.rooms),
        "equipped": len([room for room in building.rooms if room.equipment is not None]),
        "states": len(building.rooms) + len(building.masses),
        "reduction_errors": imported.reduction_errors,
        "left_out": imported.left_out,
        "left_out_fields": imported.left_out_fields,
        "notes": imported.notes,
        "engine": check_report(imported.check) if imported.check else None,
    }
    if as_json:
        common.print_json(report)
    else:
        for line in _lines(report):
            common.console().print(printable(line))
    if imported.check and not imported.check.agrees:
        common.console(stderr=True).print(printable(f"Warning: {disagreement(imported.check)}"))


def _lines(report: dict[str, Any]) -> list[str]:
    """The report in words."""
    from building_env.energyplus.objects import counted

    errors = report["reduction_errors"]
    worst = max(errors, key=lambda room: errors[room])
    mean = sum(errors.values()) / len(errors)

    left_out = "Left out: all HVAC, ventilation and controls."
    if report["left_out"]:
        left_out += f" By type: {counted(report['left_out'])}."

    fields = [f"Fields left out: {counted(report['left_out_fields'])}."] if report["left_out_fields"] else []
    notes = [f"Note: {note}" for note in report["notes"]]
    return [
        "{rooms} rooms, {equipped} of them with ideal heating and cooling, in {states} states.".format(**report),
        f"The reduction misses {mean:.1%} of a room's heat flows on average, and {errors[worst]:.1%} in {worst}.",
        left_out,
        *fields,
        *notes,
        *engine_lines(report["engine"]),
        f"Wrote {report['file']}",
    ]
