"""The faces of a model that meet the sun and the sky."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus.balance import Balance, Input
from building_env.energyplus.description import OUTDOORS, Description, Surface
from building_env.energyplus.engine import Objects
from building_env.energyplus.objects import shadow_settings
from building_env.energyplus.shading import Shades
from building_env.energyplus.year import monthly_means

_NINTHS = 9  # in which `Face.sunlit` and `Face.during` count
_FIRST_MIDNIGHT = 23  # the hour of the year whose shades hold for the diffuse light
Fields = dict[str, Any]  # of a part of the building file


class _Group(NamedTuple):
    """What the surfaces that are joined into one face have in common."""

    source: Input
    azimuth: int
    tilt: int


class _Shadows:
    """The model's shades and the building's own outer surfaces, unless the model asks for minimal shadowing.

    Shades whose transmittance follows a schedule are taken in two states: all at their clearest, and at their darkest.
    Unless the model asks for the detailed sky, the engine finds their effect on diffuse light only once, and so do we.
    """

    def __init__(self, objects: Objects, description: Description, hourly: dict[str, Floats]) -> None:
        outlines = defaultdict(list)  # by the schedule of their transmittance
        building = next(iter(objects["Building"].values()))
        if "minimal" not in building.get("solar_distribution", "").lower():
            for shade in description.shades:
                outlines[shade.schedule].append(shade.vertices)
            for surface in description.surfaces.values():
                if surface.beyond == OUTDOORS and surface.sunlit and not surface.is_opening:
                    outlines[None].append(surface.vertices)

        clearest = []
        darkest = []
        first = []
        self._changing = []  # for each schedule: its shades, and how far it is toward its darkest by month and hour
        for schedule, polygons in outlines.items():
            opacity = 1 - _by_month_and_hour(hourly[schedule]).clip(0, 1) if schedule else np.ones(1)
            clearest += [(polygon, opacity.min()) for polygon in polygons]
            darkest += [(polygon, opacity.max()) for polygon in polygons]
            first_opacity = 1 - hourly[schedule][_FIRST_MIDNIGHT].clip(0, 1) if schedule else 1.0
            first += [(polygon, first_opacity) for polygon in polygons]
            change = np.ptp(opacity)
            if change > 0.01:
                shades = Shades([(polygon, change) for polygon in polygons])
                self._changing.append((shades, (opacity - opacity.min()) / change))
        self._clearest = Shades(clearest)
        self._darkest = Shades(darkest)
        sky_model = shadow_settings(objects)["shadows"].get("sky_diffuse_modeling_algorithm", "Simple")
        self._fixed_sky = Shades(first) if self._changing and sky_model.startswith("Simple") else None

    def on(self, surface: Surface) -> Fields:
        """What is sunlit of a surface in each state, how much the shades change, and that times when they are dark."""
        clearest = self._clearest.sunlit(surface.vertices, surface.recess)
        fields = {"clearest": clearest, "darkest": clearest, "change": 0.0, "darkening": np.zeros((12, 24))}
        for shades, darkness in self._changing:
            change = 1 - shades.sunlit(surface.vertices).mean()
            fields["change"] += change
            fields["darkening"] += change * darkness
        if fields["change"]:
            fields["darkest"] = self._darkest.sunlit(surface.vertices, surface.recess)
        if self._fixed_sky:
            fields["sky"] = self._fixed_sky.sunlit(surface.vertices, surface.recess)
        return fields


def _by_month_and_hour(hourly: Floats) -> Floats:
    """The mean of a year's values at each hour of the day in each month."""
    hour_of_day = np.arange(len(hourly)) % 24
    return np.stack([24 * monthly_means(hourly * (hour_of_day == hour)) for hour in range(24)], axis=1)


def faces(
    objects: Objects, description: Description, balance: Balance, hourly: dict[str, Floats]
) -> dict[Input, list[Fields]]:
    """The fields of each source's faces. Surfaces that face the same way are joined."""
    shadows = _Shadows(objects, description, hourly)
    ground_reflectance = float(np.mean(description.numbers("Site:GroundReflectance")))

    groups: dict[_Group, list[int]] = defaultdict(list)
    source_weights: dict[Input, float] = defaultdict(float)
    for place, outside in balance.outside.items():
        surface = balance.surfaces[place]
        tilt = round(surface.tilt)
        azimuth = round(surface.azimuth) % 360 if 0 < tilt < 180 else 0  # a level surface has none
        groups[_Group(outside.source, azimuth, tilt)].append(place)
        source_weights[outside.source] += outside.weight

    by_source: dict[Input, list[Fields]] = defaultdict(list)
    for group, places in groups.items():
        weights = [balance.outside[place].weight + 1e-12 for place in places]
        members = [_surface_fields(balance, place) | shadows.on(balance.surfaces[place]) for place in places]
        face: Fields = {
            "azimuth": group.azimuth,
            "tilt": group.tilt,
            "share": sum(weights) / (source_weights[group.source] + 1e-12),
            "ground": ground_reflectance,
        }
        for key in members[0]:
            face[key] = np.average([member[key] for member in members], axis=0, weights=weights)
        by_source[group.source] += _written(face)
    return by_source


def _surface_fields(balance: Balance, place: int) -> Fields:
    """One outer surface's part in a face, as numbers and arrays that can be averaged."""
    surface = balance.surfaces[place]
    outside = balance.outside[place]
    construction = surface.construction
    radiation_is_in_film = "simple" in surface.convection.outside.lower()
    fields: Fields = {
        "film": outside.usual_film / outside.film,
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


def _written(face: Fields) -> list[Fields]:
    """A face as the building file holds it. If its shade changes, it becomes two that take turns."""
    face["film"] = face["film"].round(2).tolist()
    clearest = _sunlit(face.pop("clearest"))
    darkest = _sunlit(face.pop("darkest"))
    darkness = face.pop("darkening") / max(face.pop("change"), 1e-12)
    sky = face.pop("sky", None)
    if clearest == darkest:
        return [face | clearest]
    if sky is not None:
        face["sky"] = _digits(np.rint(_NINTHS * sky))
    dark_ninths = np.rint(_NINTHS * darkness)
    return [
        face | clearest | {"during": _digits(_NINTHS - dark_ninths)},
        face | darkest | {"during": _digits(dark_ninths)},
    ]


def _sunlit(shares: Floats) -> Fields:
    ninths = np.rint(_NINTHS * shares)
    return {} if (ninths == _NINTHS).all() else {"sunlit": _digits(ninths)}


def _digits(table: Floats) -> list[str]:
    return ["".join(str(int(digit)) for digit in row) for row in table]
