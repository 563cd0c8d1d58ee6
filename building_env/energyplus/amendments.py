"""Small changes to the model that a building file keeps, so that the engine runs it soundly in any weather."""

from building_env.energyplus.coverage import MONTHS
from building_env.energyplus.description import FC_GROUND, Description
from building_env.energyplus.engine import Objects
from building_env.energyplus.foundations import with_fixed_groundwater
from building_env.energyplus.names import by_capitals, capitals
from building_env.energyplus.objects import first_few
from building_env.energyplus.setups import OURS, merged
from building_env.energyplus.year import Year

_LEAST_RESISTANCE = 0.001  # m²·K/W


def amended(objects: Objects, description: Description, year: Year, notes: list[str]) -> Objects:
    """The model with all of these changes, of which it may add notes. Its description still holds."""
    objects = with_fixed_groundwater(objects, description)
    objects = _with_fixed_ground(objects, description, year, notes)
    return _with_slower_sheets(objects, description, notes)


def _with_fixed_ground(objects: Objects, description: Description, year: Year, notes: list[str]) -> Objects:
    """The model, with any ground temperatures that the engine took from the weather, so that they stay the same."""
    kind = "Site:GroundTemperature:FCfactorMethod"
    if kind in objects or all(surface.beyond != FC_GROUND for surface in description.surfaces.values()):
        return objects
    if not description.report[kind]:
        raise ValueError(f"its floors or walls by F or C factor need {kind}, since the weather has no such values.")
    notes.append(
        f"The model has no FCfactorMethod ground temperatures, so they are those of the weather of {year.name}. For "
        "another climate, import again with its weather."
    )
    names = [f"{month}_ground_temperature" for month in MONTHS.split()]
    return objects | {kind: {OURS: dict(zip(names, description.numbers(kind), strict=False))}}


def _with_slower_sheets(objects: Objects, description: Description, notes: list[str]) -> Objects:
    """The model, with some resistance in inner surfaces that have next to none, such as a sheet of metal.

    The engine solves each face with the other's temperature from before. If the two are tied very closely, they hold
    each other back, and the sheet acts as if it had a vast mass. The resistance is under 1 % of that of its films.
    """
    constructions = by_capitals(objects, "Construction")
    sheets = set()
    for surface in description.surfaces.values():
        resistance = sum(layer.resistance for layer in surface.construction.layers)
        if surface.beyond > 0 and resistance < _LEAST_RESISTANCE / 2:
            sheets.add(capitals(constructions[surface.construction.name]["outside_layer"]))

    slower = {
        name: fields | {"conductivity": fields["thickness"] / _LEAST_RESISTANCE}
        for name, fields in objects.get("Material", {}).items()
        if capitals(name) in sheets
    }
    if not slower:
        return objects
    notes.append(
        f"The engine takes a partition of {first_few(slower)} for a vast mass, since it conducts so well. It is given "
        f"{_LEAST_RESISTANCE} m²·K/W, which is too little to matter otherwise."
    )
    return merged(objects, {"Material": slower})
