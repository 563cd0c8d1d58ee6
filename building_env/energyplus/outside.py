"""What lies beyond a model's surfaces: its boundaries, and the faces that meet the sun and the sky."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus.balance import Balance, Beyond, Input
from building_env.energyplus.description import FC_GROUND, GROUND, OUTDOORS, Description
from building_env.energyplus.engine import Objects
from building_env.energyplus.objects import by_capitals
from building_env.energyplus.shading import Shades
from building_env.weather.days import months

_MONTH_OF_HOUR = months(np.arange("2001", "2002", dtype="datetime64[h]")) - 1
# By the engine's code: the boundary's name, and the type of object that gives its temperatures
_GROUNDS = {
    GROUND: ("ground under the building", "Site:GroundTemperature:BuildingSurface"),
    FC_GROUND: ("ground by F or C factor", "Site:GroundTemperature:FCfactorMethod"),
}
_UNFOLLOWED_COEFFICIENTS = (
    "wind_speed_coefficient",
    "zone_air_temperature_coefficient",
    "previous_other_side_temperature_coefficient",
)
_NAME_LENGTH = 100
_NINTHS = 9  # in which `Face.sunlit` counts
Fields = dict[str, Any]  # of a part of the building file, or of an object of the model


def boundaries(
    objects: Objects, description: Description, hourly: dict[str, Floats], notes: list[str]
) -> tuple[dict[int, Beyond], dict[str, Fields]]:
    """Find the boundaries other than outdoors.

    Args:
        objects: The model.
        description: The model as the engine understands it.
        hourly: Each schedule's values for a year, by its name in capitals.
        notes: The import's notes, to which this may add.

    Returns:
        What lies beyond each surface that has a boundary, by the surface's number, and each boundary's fields by name.
    """
    beyond: dict[int, Beyond] = {}
    by_name: dict[str, Fields] = {}
    other_sides = by_capitals(objects, "SurfaceProperty:OtherSideCoefficients")
    for number, surface in description.surfaces.items():
        if surface.beyond in _GROUNDS:
            name, kind = _GROUNDS[surface.beyond]
            beyond[number] = Beyond(name, 0.0)
            if name in by_name:
                continue
            if surface.beyond == FC_GROUND and kind not in objects:
                notes.append("The model has no FCfactorMethod ground temperatures, so outdoors stands in for them.")
                by_name[name] = {"temperature": [10.0], "outdoor_share": 1.0}
            else:
                by_name[name] = {"temperature": description.numbers(kind)}
        elif surface.beyond < 0:  # the other codes that get this far stand for other-side coefficients
            name = f"other side {surface.beyond_name.lower()}"[:_NAME_LENGTH]
            coefficients = other_sides[surface.beyond_name]
            film = coefficients.get("combined_convective_radiative_film_coefficient", 0)
            beyond[number] = Beyond(name, 1 / film if film > 0 else 0.0)
            by_name[name] = _other_side(surface.beyond_name, coefficients, description, hourly)

    for fields in by_name.values():
        monthly = fields["temperature"]
        is_constant = len(set(monthly)) <= 1
        fields["temperature"] = monthly[:1] if is_constant else monthly[:12]
    return beyond, by_name


def _other_side(name: str, coefficients: Fields, description: Description, hourly: dict[str, Floats]) -> Fields:
    """The fields of the boundary that a `SurfaceProperty:OtherSideCoefficients` stands for."""
    outdoor_share = coefficients.get("external_dry_bulb_temperature_coefficient", 0)
    if any(coefficients.get(key) for key in _UNFOLLOWED_COEFFICIENTS) or not 0 <= outdoor_share <= 1:
        raise ValueError(
            f"SurfaceProperty:OtherSideCoefficients {name!r} cannot be represented: a boundary may follow a constant, "
            "a schedule, the ground and outdoors, but not the wind, the zone or its own past."
        )

    ground = np.array(description.numbers("Site:GroundTemperature:BuildingSurface"))
    terms = _constant_term(coefficients, hourly) + coefficients.get("ground_temperature_coefficient", 0) * ground
    # A boundary's own temperature counts only for the share that outdoors leaves. With none left, it is zero.
    remaining_share = 1 - outdoor_share if outdoor_share < 1 else np.inf
    monthly = terms / remaining_share
    return {"temperature": monthly.round(2).tolist(), "outdoor_share": float(outdoor_share)}


def _constant_term(coefficients: Fields, hourly: dict[str, Floats]) -> Floats:
    """For each month, the other side's constant or scheduled °C, times its coefficient."""
    coefficient = coefficients.get("constant_temperature_coefficient", 1)
    schedule = coefficients.get("constant_temperature_schedule_name")
    if not schedule:
        return np.full(12, coefficients.get("constant_temperature", 0) * coefficient)
    monthly_means = np.bincount(_MONTH_OF_HOUR, hourly[schedule.upper()]) / np.bincount(_MONTH_OF_HOUR)
    return np.asarray(monthly_means * (coefficient or 1))  # with a schedule, a coefficient of zero counts as 1


class _Group(NamedTuple):
    """What the surfaces that are joined into one face have in common."""

    source: Input
    azimuth: int
    tilt: int


def faces(objects: Objects, description: Description, balance: Balance) -> dict[Input, list[Fields]]:
    """The fields of each source's faces. Surfaces that face the same way are joined."""
    shades = _shades(objects, description)
    ground_reflectance = float(np.mean(description.numbers("Site:GroundReflectance")))

    groups: dict[_Group, list[int]] = defaultdict(list)
    source_weights: dict[Input, float] = defaultdict(float)
    for place, outside in balance.outside.items():
        surface = balance.surfaces[place]
        tilt = round(surface.tilt)
        azimuth = round(surface.azimuth) % 360 if 0 < tilt < 180 else 0  # a level surface has none
        groups[_Group(outside.source, azimuth, tilt)].append(place)
        source_weights[outside.source] += outside.weight

    by_source = defaultdict(list)
    for group, places in groups.items():
        weights = [balance.outside[place].weight + 1e-12 for place in places]
        members = [_surface_fields(balance, place, shades) for place in places]
        face = {
            "azimuth": group.azimuth,
            "tilt": group.tilt,
            "share": sum(weights) / (source_weights[group.source] + 1e-12),
            "ground": ground_reflectance,
            **_joined(members, weights),
        }
        by_source[group.source].append(face)
    return by_source


def _shades(objects: Objects, description: Description) -> Shades:
    """The model's shades and the building's own outer surfaces, unless the model asks for minimal shadowing."""
    building = next(iter(objects["Building"].values()))
    if "minimal" in building.get("solar_distribution", "").lower():
        return Shades([])
    polygons = list(description.shades)
    for surface in description.surfaces.values():
        if surface.beyond == OUTDOORS and surface.sunlit:
            polygons.append((surface.vertices, 1.0))
    return Shades(polygons)


def _surface_fields(balance: Balance, place: int, shades: Shades) -> Fields:
    """One outer surface's part in a face, as numbers and arrays that can be averaged."""
    surface = balance.surfaces[place]
    outside = balance.outside[place]
    construction = surface.construction
    radiation_is_in_film = "simple" in surface.convection.outside.lower()
    fields: Fields = {
        "film": outside.usual_film / outside.film,
        "sunlit": shades.sunlit(surface.vertices),
        "emits": 0.0 if radiation_is_in_film else construction.emissivity.outside,
    }
    if construction.glazing:
        fields["transmits"] = 1.0 if surface.sunlit else 0.0
        fields["glazing"] = construction.glazing.exponent
        # A window's weight is in m² of sun that enters, so its loss to the sky is brought to the same measure.
        fields["emits"] *= balance.area[place] * balance.inward_share(surface, outside.usual_film) / outside.weight
    else:
        fields["absorbs"] = construction.absorptance.outside if surface.sunlit else 0.0
    return fields


def _joined(members: list[Fields], weights: list[float]) -> Fields:
    """The weighted mean of several surfaces' fields, as the building file holds it."""
    face: Fields = {}
    for key in members[0]:
        face[key] = np.average([member[key] for member in members], axis=0, weights=weights)
    face["film"] = face["film"].round(2).tolist()

    ninths = np.rint(_NINTHS * face.pop("sunlit")).astype(int)
    if (ninths != _NINTHS).any():
        face["sunlit"] = ["".join(str(digit) for digit in row) for row in ninths]
    return face
