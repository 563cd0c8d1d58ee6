"""What lies beyond a model's surfaces: its boundaries, and the faces that meet the sun and the sky."""

from collections import defaultdict
from typing import Any

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus.balance import Balance, Input
from building_env.energyplus.description import FC_GROUND, GROUND, OUTDOORS, Description
from building_env.energyplus.engine import Objects
from building_env.energyplus.shading import Shades
from building_env.weather.days import months

_MONTH_OF_HOUR = months(np.arange("2001", "2002", dtype="datetime64[h]")) - 1
_GROUNDS = {
    GROUND: ("ground under the building", "BuildingSurface"),
    FC_GROUND: ("ground by F or C factor", "FCfactorMethod"),
}


def boundaries(
    objects: Objects, description: Description, hourly: dict[str, Floats], notes: list[str]
) -> tuple[dict[int, tuple[str, float]], dict[str, dict[str, Any]]]:
    """For each surface that has one, its boundary's name and the resistance on the way; and the boundaries' fields."""
    beyond: dict[int, tuple[str, float]] = {}
    found: dict[str, dict[str, Any]] = {}
    coefficients = {
        name.upper(): each for name, each in objects.get("SurfaceProperty:OtherSideCoefficients", {}).items()
    }
    for number, surface in description.surfaces.items():
        if surface.beyond in _GROUNDS:
            name, kind = _GROUNDS[surface.beyond]
            beyond[number] = name, 0.0
            if surface.beyond == FC_GROUND and f"Site:GroundTemperature:{kind}" not in objects:
                notes += ["The model has no FCfactorMethod ground temperatures, so outdoors stands in for them."] * (
                    name not in found
                )
                found[name] = {"temperature": [10.0], "outdoor_share": 1.0}
            else:
                found[name] = {"temperature": description.numbers(f"Site:GroundTemperature:{kind}")}
        elif surface.beyond < 0:
            name = f"other side {surface.beyond_name.lower()}"[:100]
            fields = coefficients[surface.beyond_name]
            film = fields.get("combined_convective_radiative_film_coefficient", 0)
            beyond[number] = name, 1 / film if film > 0 else 0.0
            found[name] = _other_side(surface.beyond_name, fields, description, hourly)
    for fields in found.values():
        fields["temperature"] = fields["temperature"][: 12 if len(set(fields["temperature"])) > 1 else 1]
    return beyond, found


def _other_side(
    name: str, fields: dict[str, Any], description: Description, hourly: dict[str, Floats]
) -> dict[str, Any]:
    share = fields.get("external_dry_bulb_temperature_coefficient", 0)
    others = ("wind_speed", "zone_air_temperature", "previous_other_side_temperature")
    if any(fields.get(f"{each}_coefficient") for each in others) or not 0 <= share <= 1:
        raise ValueError(
            f"SurfaceProperty:OtherSideCoefficients {name!r} cannot be represented: a boundary may follow a constant, "
            "a schedule, the ground and outdoors, but not the wind, the zone or its own past."
        )
    constant = np.full(12, fields.get("constant_temperature", 0) * fields.get("constant_temperature_coefficient", 1))
    if schedule := fields.get("constant_temperature_schedule_name"):
        constant = np.bincount(_MONTH_OF_HOUR, hourly[schedule.upper()]) / np.bincount(_MONTH_OF_HOUR)
        constant *= fields.get("constant_temperature_coefficient") or 1
    ground = np.array(description.numbers("Site:GroundTemperature:BuildingSurface"))
    monthly = (constant + fields.get("ground_temperature_coefficient", 0) * ground) / ((1 - share) or np.inf)
    return {"temperature": monthly.round(2).tolist(), "outdoor_share": float(share)}


def faces(objects: Objects, description: Description, balance: Balance) -> dict[Input, list[dict[str, Any]]]:
    """The fields of each source's faces. Surfaces that face the same way are joined."""
    building = next(iter(objects["Building"].values()))
    casting = [(each.vertices, 1.0) for each in balance.surfaces if each.beyond == OUTDOORS and each.sunlit]
    shaded = "minimal" not in building.get("solar_distribution", "").lower()
    shades = Shades([*description.shades, *casting] if shaded else [])
    ground = float(np.mean(description.numbers("Site:GroundReflectance")))
    groups: dict[tuple[Any, ...], list[tuple[float, dict[str, Any]]]] = defaultdict(list)
    for at, outside in balance.outside.items():
        surface = balance.surfaces[at]
        glazing = balance.surfaces[at].construction.glazing
        emits = surface.construction.emissivity[0] * ("simple" not in surface.convection[0].lower())
        fields: dict[str, Any] = {"film": outside.usual / outside.film, "sunlit": shades.sunlit(surface.vertices)}
        if glazing:
            emits *= balance.area[at] * balance.inward_share(surface, outside.usual) / outside.weight
            fields |= {"transmits": 1.0 * surface.sunlit, "glazing": glazing.exponent, "emits": emits}
        else:
            fields |= {"absorbs": surface.construction.absorptance[0] * surface.sunlit, "emits": emits}
        way = round(surface.azimuth) % 360 * (0 < round(surface.tilt) < 180), round(surface.tilt)
        groups[outside.source, *way].append((outside.weight, fields))
    totals: dict[Input, float] = defaultdict(float)
    for outside in balance.outside.values():
        totals[outside.source] += outside.weight
    found = defaultdict(list)
    for (source, azimuth, tilt), members in groups.items():
        weights = [weight + 1e-12 for weight, _ in members]
        face: dict[str, Any] = {
            key: np.average([each[key] for _, each in members], 0, weights) for key in members[0][1]
        }
        mask = ["".join(map(str, row)) for row in np.rint(9 * face.pop("sunlit")).astype(int)]
        face = {"azimuth": azimuth, "tilt": tilt, "share": sum(weights) / (totals[source] + 1e-12), **face}
        face |= {"film": face["film"].round(2).tolist(), "ground": ground}
        found[source].append(face | ({"sunlit": mask} if set("".join(mask)) != {"9"} else {}))
    return found
