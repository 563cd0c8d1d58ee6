"""Sunlight on any plane, bare or behind glass, from the parts of the Perez sky."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats
from building_env.errors import require

GROUND_REFLECTANCE = 0.2
_SOLAR_CONSTANT = 1367.0  # W/m²
REFRACTIVE_INDEX = 1.526
PANE_TRANSMITTANCE = 0.834  # clear 3 mm glass at normal incidence
_PROBE_TILT = 45  # degrees: a plane that sees every part of the Perez sky


@dataclass(frozen=True)
class Site:
    """A place on the earth, and its clock.

    Attributes:
        latitude: Degrees north.
        longitude: Degrees east.
        utc_offset_hours: The hours by which local standard time is ahead of UTC.
    """

    latitude: float
    longitude: float
    utc_offset_hours: float

    def __post_init__(self) -> None:
        for name, limit in (("latitude", 90), ("longitude", 180), ("utc_offset_hours", 14)):
            value = getattr(self, name)
            if not abs(value) <= limit:
                raise ValueError(f"{name} must lie between -{limit} and {limit}, not {value:g}.")


@dataclass(frozen=True, eq=False)
class Sky:
    """For each row, the sun's direction in degrees and the parts of its light in W/m²."""

    zenith: Floats
    azimuth: Floats
    directed: Floats  # beam and circumsolar light, on a plane that faces the sun
    isotropic: Floats  # on a horizontal plane
    horizon: Floats  # on a vertical plane; negative under an overcast sky
    beam: Floats  # the part of `directed` that comes straight from the sun

    @staticmethod
    def cosine(zenith: Floats, sun_azimuth: Floats, azimuth: float, tilt: float) -> Floats:
        """The cosine of the angle at which light from these directions meets a plane, or 0 from behind it."""
        up = math.cos(math.radians(tilt))
        out = math.sin(math.radians(tilt))
        angle = np.radians(zenith)
        cosine = up * np.cos(angle) + out * np.sin(angle) * np.cos(np.radians(sun_azimuth - azimuth))
        return np.asarray(np.clip(cosine, 0, 1))

    def on_plane(self, ghi: Floats, azimuth: float, tilt: float, glazed: bool) -> Floats:
        """W/m² in each row; if glazed, weighted by the glazing's transmittance relative to normal incidence."""
        up = math.cos(math.radians(tilt))
        out = math.sin(math.radians(tilt))
        cosine = self.cosine(self.zenith, self.azimuth, azimuth, tilt)
        directed = self.directed * cosine
        from_sky = self.isotropic * (1 + up) / 2 + self.horizon * out
        from_ground = GROUND_REFLECTANCE * ghi * (1 - up) / 2
        diffuse = from_sky + from_ground
        if glazed:
            cosines, relative, hemispherical = _glazing_curve()
            directed = directed * np.interp(cosine, cosines, relative)
            diffuse = diffuse * hemispherical
        total: Floats = np.maximum(directed + diffuse, 0.0)
        return total


def double_glazing_transmittance(cosine: Floats) -> Floats:
    """The share of light that passes two clear panes, by Fresnel's equations and Beer's law."""
    index = REFRACTIVE_INDEX
    # A pane passes τ = (1 − r)² a / (1 − r² a²), which gives the share a that survives one straight crossing.
    normal = ((index - 1) / (index + 1)) ** 2
    through_faces = (1 - normal) ** 2
    straight = 2 * PANE_TRANSMITTANCE / (through_faces + math.hypot(through_faces, 2 * PANE_TRANSMITTANCE * normal))

    # The cosines of the ray's angle in the air and, by Snell's law, in the glass
    outside = np.maximum(cosine, 1e-9)
    inside = np.sqrt(1 - (1 - outside**2) / index**2)
    survives = straight ** (1 / inside)

    total = np.zeros_like(outside)
    for one, other in ((outside, index * inside), (inside, index * outside)):  # the two polarisations
        face = ((one - other) / (one + other)) ** 2
        passed = (1 - face) ** 2 * survives / (1 - (face * survives) ** 2)
        reflected = face * (1 + survives * passed)
        total += passed**2 / (1 - reflected**2) / 2
    return total


@cache
def _glazing_curve() -> tuple[Floats, Floats, float]:
    """Cosines of incidence, the transmittance at each relative to normal incidence, and that of diffuse light."""
    cosines = np.linspace(0.0, 1.0, 201)
    passed = double_glazing_transmittance(cosines)
    relative = passed / passed[-1]
    return cosines, relative, float(np.trapezoid(2 * cosines * relative, cosines))


def sun_position(site: Site, local_times: NDArray[np.datetime64]) -> tuple[Floats, Floats]:
    """The sun's apparent zenith and azimuth in degrees."""
    pvlib = require("pvlib", "weather")
    pandas = require("pandas", "weather")
    offset = np.timedelta64(round(3600 * site.utc_offset_hours), "s")
    utc = pandas.DatetimeIndex(local_times - offset, tz="UTC")
    position = pvlib.solarposition.get_solarposition(utc, site.latitude, site.longitude)
    return position["apparent_zenith"].to_numpy(), position["azimuth"].to_numpy()


def rough_sun(utc: NDArray[np.datetime64], latitude: float, longitude: float) -> tuple[Floats, Floats]:
    """The cosine of the sun's zenith, and its azimuth in degrees, to within a minute or so and without pvlib."""
    day = (utc - utc.astype("datetime64[Y]")) / np.timedelta64(1, "D")
    season = 2 * np.pi * (day - 80) / 365
    equation_of_time_hours = (9.87 * np.sin(2 * season) - 7.53 * np.cos(season) - 1.5 * np.sin(season)) / 60
    declination = np.radians(23.45) * np.sin(season)
    hour_angle = np.radians(15 * (24 * (day % 1) + equation_of_time_hours - 12) + longitude)

    north = np.radians(latitude)
    height = np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour_angle)
    southward = np.cos(hour_angle) * np.sin(north) - np.tan(declination) * np.cos(north)
    from_south = np.arctan2(np.sin(hour_angle), southward)
    return height, 180 + np.degrees(from_south)


def rough_sky(utc: NDArray[np.datetime64], latitude: float, longitude: float, ghi: Floats) -> Sky:
    """From global light alone and without pvlib: the split of Erbs and others (1982), and the sky of Hay and Davies."""
    height, azimuth = rough_sun(utc, latitude, longitude)
    diffuse = ghi * _erbs_diffuse_fraction(ghi, height)
    beam = np.minimum((ghi - diffuse) / height.clip(0.05), _SOLAR_CONSTANT)
    circumsolar = diffuse * beam / _SOLAR_CONSTANT
    return Sky(
        zenith=np.degrees(np.arccos(height.clip(0, 1))),
        azimuth=azimuth,
        directed=beam + circumsolar / height.clip(0.1),
        isotropic=diffuse - circumsolar,
        horizon=0 * ghi,
        beam=beam,
    )


def _erbs_diffuse_fraction(ghi: Floats, height: Floats) -> Floats:
    """The share of global light that is diffuse. `height` is the cosine of the sun's zenith."""
    clearness = (ghi / (_SOLAR_CONSTANT * height.clip(0.065))).clip(0, 1)
    overcast = 1 - 0.09 * clearness
    partly_cloudy = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)
    fraction = np.select([clearness <= 0.22, clearness <= 0.8], [overcast, partly_cloudy], default=0.165)
    return np.where(height < 0.05, 1, fraction)  # a sun on the horizon gives no beam


def perez_sky(
    site: Site, local_times: NDArray[np.datetime64], step_hours: float, ghi: Floats, dni: Floats, dhi: Floats
) -> Sky:
    """Place the sun and split its light. Where DNI or DHI is NaN it follows from the others, or from the Erbs model."""
    pvlib = require("pvlib", "weather")
    zenith, azimuth = sun_position(site, local_times)
    # A row in which the sun rises or sets has its light from just above the horizon. The sun moves 15° an hour at most.
    night = zenith > 90 + 7.5 * step_hours
    zenith = np.minimum(zenith, 89.0)
    height = np.cos(np.radians(zenith))
    day_of_year = (local_times - local_times.astype("datetime64[Y]")) / np.timedelta64(1, "D") + 1
    above_air = pvlib.irradiance.get_extra_radiation(day_of_year)

    from_diffuse = np.where(zenith < 87, np.clip((ghi - dhi) / height, 0, above_air), 0.0)
    estimate = np.where(np.isnan(dhi), pvlib.irradiance.erbs(ghi, zenith, day_of_year)["dni"], from_diffuse)
    dni = np.where(night, 0.0, np.where(np.isnan(dni), np.minimum(estimate, above_air), dni))
    dhi = np.where(np.isnan(dhi), np.maximum(ghi - dni * height, 0), dhi)

    # Each part is a constant times a factor of geometry, so one plane that sees all three gives the constants.
    tilt = math.radians(_PROBE_TILT)
    air_mass = pvlib.atmosphere.get_relative_airmass(zenith)
    with np.errstate(invalid="ignore", divide="ignore"):
        parts = pvlib.irradiance.perez(
            _PROBE_TILT, azimuth, dhi, dni, above_air, zenith, azimuth, air_mass, return_components=True
        )
    part = {name.removeprefix("poa_"): np.where(night, 0.0, np.nan_to_num(values)) for name, values in parts.items()}
    return Sky(
        zenith=zenith,
        azimuth=azimuth,
        directed=dni + part["circumsolar"] / np.cos(np.radians(zenith) - tilt),
        isotropic=np.where(night, dhi, part["isotropic"] * 2 / (1 + math.cos(tilt))),
        horizon=part["horizon"] / math.sin(tilt),
        beam=dni,
    )
