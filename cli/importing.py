"""`building-env import`."""

from pathlib import Path
from typing import Annotated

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
    errors = imported.reduction_errors
    counts = {"rooms": len(building.rooms), "equipped": sum(room.equipment is not None for room in building.rooms)}
    counts["states"] = len(building.rooms) + len(building.masses)
    if as_json:
        said = {"reduction_errors": errors, "left_out": imported.left_out, "notes": imported.notes}
        common.print_json({"file": str(out), **counts, **said})
        return
    worst = max(errors, key=errors.__getitem__)
    mean = sum(errors.values()) / len(errors)
    left_out = ", ".join(f"{kind} ({count})" for kind, count in sorted(imported.left_out.items()))
    for line in (
        "{rooms} rooms, {equipped} of them with ideal heating and cooling, in {states} states.".format(**counts),
        f"The reduction misses {mean:.1%} of a room's heat flows on average, and {errors[worst]:.1%} in {worst}.",
        *(f"Note: {note}" for note in imported.notes),
        "Left out: all HVAC, ventilation and controls." + f" By type: {left_out}." * bool(left_out),
        f"Wrote {out}",
    ):
        common.console().print(printable(line))
