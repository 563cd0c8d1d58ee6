"""The heat transfer at a surface's two faces, as constants, from the Engineering Reference's correlations."""

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus.description import Surface
from building_env.model.exposure import FLUXES, WINDS
from building_env.weather.record import STEFAN_BOLTZMANN

INNER_RADIATION, OUTER_RADIATION = (4 * STEFAN_BOLTZMANN * kelvin**3 for kelvin in (295.0, 284.0))  # W/(m²·K)
_ROUGHNESS = (2.17, 1.67, 1.52, 1.13, 1.11, 1.0)
_SIMPLE = (
    (11.58, 5.894, 0),
    (12.49, 4.065, 0.028),
    (10.79, 4.192, 0),
    (8.23, 4, -0.057),
    (10.22, 3.1, 0),
    (8.23, 3.33, -0.036),
)
_WIND_WEIGHTS = (0.05, 0.06, 0.14, 0.2, 0.27, 0.2, 0.06, 0.02, 0.0)  # of WINDS, at a usual weather station


def natural_convection(tilt: float, warmer_by: Floats | float) -> Floats:
    """Walton's, in W/(m²·K), for a face of this tilt that is so much warmer than the air."""
    up = np.cos(np.radians(tilt))
    rises = np.where(up * np.asarray(warmer_by) > 0, 9.482 / (7.238 - abs(up)), 1.81 / (1.382 + abs(up)))
    return np.asarray(rises * np.abs(warmer_by) ** (1 / 3))


def inner_convection(surface: Surface, warmer_by: Floats) -> float:
    """The constant that passes the same heat, in the least-squares sense, as the correlation at these differences."""
    tilt = 180 - surface.tilt if len(surface.vertices) else 90.0
    glazing = surface.construction.glazing
    film = natural_convection(tilt, warmer_by)
    if "simple" in surface.convection[1].lower():
        up = np.cos(np.radians(tilt))
        rises = (4.04, 0.948) if abs(up) > 0.9239 else (3.87, 2.281) if abs(up) > 0.3827 else (3.076, 3.076)
        film = np.where(up * warmer_by > 0, *rises)
    elif glazing and 15 < tilt < 165:  # ISO 15099's laminar flow, for air at room temperature
        height = max(float(np.ptp(surface.vertices[:, 2])), 0.3)
        film = glazing.film_factor * 1.45 * (np.abs(warmer_by) / height) ** 0.25
    return max(float(np.average(film, weights=warmer_by**2 + 1e-6)), 0.1)


def outer_film(surface: Surface, wind_factor: float) -> Floats:
    """Convection and radiation together, in W/(m²·K), for each of FLUXES and WINDS. Wind comes from all sides."""
    construction = surface.construction
    algorithm = surface.convection[0].lower()
    wind = np.array(WINDS) * wind_factor * surface.windy
    rough = _ROUGHNESS[construction.roughness]
    if "simple" in algorithm:  # which includes the radiation
        return np.tile(np.polyval(_SIMPLE[construction.roughness][::-1], wind), (len(FLUXES), 1))
    windward = 1.0 if abs(np.cos(np.radians(surface.tilt))) > 0.98 else 0.5
    film = np.full((len(FLUXES), len(WINDS)), 15.0)
    for _ in range(8):
        warmer_by = np.array(FLUXES)[:, None] / film
        natural = natural_convection(surface.tilt, warmer_by)
        forced = (3.26 * wind**0.89, 3.55 * wind**0.617)
        if "tarp" in algorithm:
            sides = [natural + 2.537 * side * rough * np.sqrt(surface.perimeter_over_area * wind) for side in (1, 0.5)]
        elif "mowitt" in algorithm:
            sides = [np.hypot(0.84 * np.abs(warmer_by) ** (1 / 3), each) for each in forced]
        else:  # DOE-2
            sides = [natural + rough * (np.hypot(natural, each) - natural) for each in forced]
        radiation = construction.emissivity[0] * OUTER_RADIATION * (1 + warmer_by / 568) ** 3
        factor = construction.glazing.film_factor if construction.glazing else 1.0
        film = 1 / (windward / (factor * sides[0] + radiation) + (1 - windward) / (factor * sides[1] + radiation))
    return film


def usual_film(film: Floats) -> float:
    """The constant for conduction: the mean resistance, by night and by day, in a usual wind."""
    return float(1 / np.average(1 / film[:2].mean(axis=0), weights=_WIND_WEIGHTS))


def radiant_films(areas: Floats, emissivities: Floats) -> Floats:
    """From each of a zone's surfaces to its mean radiant temperature, in W/(m²·K), by Carroll's method."""
    seen = np.ones(len(areas))
    for _ in range(30):
        seen = 1 / (1 - np.minimum(areas * seen / (areas @ seen), 0.9))
    emissivities = emissivities.clip(1e-5)
    return np.asarray(INNER_RADIATION / (1 / seen + (1 - emissivities) / emissivities))
