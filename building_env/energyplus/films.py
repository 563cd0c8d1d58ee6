"""The heat transfer at a surface's two faces, as constants, from the Engineering Reference's correlations."""

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus.description import Surface
from building_env.model.exposure import FLUXES, WINDS
from building_env.weather.record import STEFAN_BOLTZMANN

_INNER_KELVIN = 295.0  # the temperatures around which radiation is made linear
_OUTER_KELVIN = 284.0
INNER_RADIATION = 4 * STEFAN_BOLTZMANN * _INNER_KELVIN**3  # W/(m²·K)
OUTER_RADIATION = 4 * STEFAN_BOLTZMANN * _OUTER_KELVIN**3
LEAST_EMISSIVITY = 1e-5
_LEAST_CONVECTION = 0.1  # W/(m²·K)
_FIRST_OUTER_FILM = 15.0  # W/(m²·K), from which the iteration starts
_OUTER_FILM_ROUNDS = 8
_VIEW_FACTOR_ROUNDS = 30
# By roughness: a factor on forced convection, and the simple algorithm's film as a polynomial in the wind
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
    """Walton's correlation, in W/(m²·K), for a face of this tilt that is so much warmer than the air."""
    upward = np.cos(np.radians(tilt))
    unstable = upward * np.asarray(warmer_by) > 0  # a warm face looks up, or a cold one down
    coefficient = np.where(unstable, 9.482 / (7.238 - abs(upward)), 1.81 / (1.382 + abs(upward)))
    return np.asarray(coefficient * np.abs(warmer_by) ** (1 / 3))


def _simple_convection(tilt: float, warmer_by: Floats) -> Floats:
    """The simple algorithm's constants for an inner face, in W/(m²·K)."""
    upward = np.cos(np.radians(tilt))
    unstable = upward * warmer_by > 0
    if abs(upward) > 0.9239:  # within 22.5° of level
        return np.where(unstable, 4.04, 0.948)
    if abs(upward) > 0.3827:  # within 67.5°
        return np.where(unstable, 3.87, 2.281)
    return np.full(unstable.shape, 3.076)


def inner_convection(surface: Surface, warmer_by: Floats) -> float:
    """The constant that passes the same heat, in the least-squares sense, as the correlation at these differences."""
    tilt = 180 - surface.tilt if len(surface.vertices) else 90.0  # of the inner face; internal mass stands upright
    glazing = surface.construction.glazing
    if "simple" in surface.convection.inside.lower():
        film = _simple_convection(tilt, warmer_by)
    elif glazing and 15 < tilt < 165:  # ISO 15099's laminar flow, for air at room temperature
        height = max(float(np.ptp(surface.vertices[:, 2])), 0.3)
        film = glazing.film_factor * 1.45 * (np.abs(warmer_by) / height) ** 0.25
    else:
        film = natural_convection(tilt, warmer_by)
    mean_film = float(np.average(film, weights=warmer_by**2 + 1e-6))
    return max(mean_film, _LEAST_CONVECTION)


def _outer_convection(surface: Surface, wind: Floats, warmer_by: Floats, windward: bool) -> Floats:
    """The W/(m²·K) of an outer face in the wind or in the lee, by TARP, MoWiTT or else DOE-2."""
    algorithm = surface.convection.outside.lower()
    roughness = _ROUGHNESS[surface.construction.roughness]
    natural = natural_convection(surface.tilt, warmer_by)
    if "tarp" in algorithm:
        exposure = 1.0 if windward else 0.5
        return natural + 2.537 * exposure * roughness * np.sqrt(surface.perimeter_over_area * wind)

    forced = 3.26 * wind**0.89 if windward else 3.55 * wind**0.617
    if "mowitt" in algorithm:
        return np.hypot(0.84 * np.abs(warmer_by) ** (1 / 3), forced)
    smooth = np.hypot(natural, forced)
    return np.asarray(natural + roughness * (smooth - natural))


def outer_film(surface: Surface, wind_factor: float) -> Floats:
    """Convection and radiation together, in W/(m²·K), for each of FLUXES and WINDS. Wind comes from all sides."""
    construction = surface.construction
    wind = np.array(WINDS) * wind_factor if surface.windy else np.zeros(len(WINDS))
    if "simple" in surface.convection.outside.lower():  # which includes the radiation
        by_wind = np.polyval(_SIMPLE[construction.roughness][::-1], wind)
        return np.tile(by_wind, (len(FLUXES), 1))

    is_level = abs(np.cos(np.radians(surface.tilt))) > 0.98
    windward_share = 1.0 if is_level else 0.5
    factor = construction.glazing.film_factor if construction.glazing else 1.0

    # The film decides how warm the face gets, and that decides the film.
    film: Floats = np.full((len(FLUXES), len(WINDS)), _FIRST_OUTER_FILM)
    for _ in range(_OUTER_FILM_ROUNDS):
        warmer_by = np.array(FLUXES)[:, None] / film
        radiation = construction.emissivity.outside * OUTER_RADIATION * (1 + warmer_by / (2 * _OUTER_KELVIN)) ** 3
        windward = factor * _outer_convection(surface, wind, warmer_by, windward=True) + radiation
        leeward = factor * _outer_convection(surface, wind, warmer_by, windward=False) + radiation
        film = 1 / (windward_share / windward + (1 - windward_share) / leeward)
    return film


def usual_film(film: Floats) -> float:
    """The constant for conduction: the mean resistance, by night and by day, in a usual wind."""
    night_and_day = film[:2].mean(axis=0)  # the first two of FLUXES
    return float(1 / np.average(1 / night_and_day, weights=_WIND_WEIGHTS))


def radiant_films(areas: Floats, emissivities: Floats) -> Floats:
    """From each of a zone's surfaces to its mean radiant temperature, in W/(m²·K), by Carroll's method."""
    view_factors: Floats = np.ones(len(areas))
    for _ in range(_VIEW_FACTOR_ROUNDS):
        shares = areas * view_factors / (areas @ view_factors)
        view_factors = 1 / (1 - np.minimum(shares, 0.9))
    emissivities = emissivities.clip(LEAST_EMISSIVITY)
    return np.asarray(INNER_RADIATION / (1 / view_factors + (1 - emissivities) / emissivities))
