"""`building-env import`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from building_env.cli import common


def import_(
    model: Annotated[Path, typer.Argument(help="An EnergyPlus model: IDF or epJSON.")],
    out: Annotated[Path | None, typer.Option(help="The building file.", show_default="MODEL.toml, here")] = None,
    masses: Annotated[int, typer.Option(help="How many masses each room is reduced to.")] = 3,
    as_json: common.JsonOption = False,
) -> None:
    """Turn an EnergyPlus model into a building file, and say what was left out."""
    from building_env.energyplus import import_model
    from building_env.escaping import printable
    from building_env.files import check_not_among, check_writable

    out = (out or Path(f"{model.stem}.toml")).expanduser()
    check_not_among(out, [model])
    check_writable(out)

    with common.running_policies() as add_bar:
        imported = import_model(model, masses, add_bar("Importing"))
    imported.save(out)

    building = imported.building
    report = {
        "file": str(out),
        "rooms": len(building.rooms),
        "equipped": len([room for room in building.rooms if room.equipment is not None]),
        "states": len(building.rooms) + len(building.masses),
        "reduction_errors": imported.reduction_errors,
        "left_out": imported.left_out,
        "notes": imported.notes,
    }
    if as_json:
        common.print_json(report)
        return

    for line in _lines(report):
        common.console().print(printable(line))


def _lines(report: dict[str, Any]) -> list[str]:
    """The report in words."""
    errors = report["reduction_errors"]
    worst = max(errors, key=lambda room: errors[room])
    mean = sum(errors.values()) / len(errors)

    left_out = "Left out: all HVAC, ventilation and controls."
    if report["left_out"]:
        by_type = ", ".join(f"{kind} ({count})" for kind, count in sorted(report["left_out"].items()))
        left_out += f" By type: {by_type}."

    notes = [f"Note: {note}" for note in report["notes"]]
    return [
        "{rooms} rooms, {equipped} of them with ideal heating and cooling, in {states} states.".format(**report),
        f"The reduction misses {mean:.1%} of a room's heat flows on average, and {errors[worst]:.1%} in {worst}.",
        *notes,
        left_out,
        f"Wrote {report['file']}",
    ]
