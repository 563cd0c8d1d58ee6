"""Heat and air that reach a building as the sun, the sky and the wind decide. Imported buildings are made of these."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from building_env.arrays import Floats
from building_env.model.fields import AIR_HEAT_CAPACITY, Amount, Azimuth, Name, Number, Part, Positive, Share, Tilt
from building_env.weather.days import months
from building_env.weather.record import Weather
from building_env.weather.sky import GROUND_REFLECTANCE, Sky

# The axes of the tables below
WINDS = (0.0, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 20.0)  # m/s at the weather station
FLUXES = (-50.0, 150.0, 600.0)  # W/m² that a face absorbs
DIFFERENCES = (0.0, 3.0, 10.0, 25.0, 50.0)  # K between a room and outdoors
ALTITUDES = np.arange(5.0, 90, 10)  # degrees above the horizon
AZIMUTHS = np.arange(0.0, 360, 15)  # degrees clockwise from north

USUAL_WIND = 4.0  # m/s
USUAL_DIFFERENCE = 10.0  # K
USUAL_DENSITY = 1.2  # kg/m³
HIGHEST_DENSITY = 1.6  # kg/m³
_GAS_CONSTANT = 287.0  # J/(kg·K), of air
_ZERO_CELSIUS = 273.15  # K

_Ninths = Annotated[str, Field(pattern=r"^[0-9]{24}$")]
Heats = Annotated[tuple[tuple[Name, Number], ...], Field(min_length=1, max_length=10_000)]


def _rows(item: Any, count: int) -> Any:
    """The type of a tuple of exactly so many items."""
    return Annotated[tuple[item, ...], Field(min_length=count, max_length=count)]


def _between(table: Any, rows: Any, columns: Any, row: Any, column: Any) -> Floats:
    """A table's values at `row` and `column` on its two axes, by bilinear interpolation. The edges' values hold on."""
    from scipy.ndimage import map_coordinates

    row_index = np.interp(row, rows, range(len(rows)))
    column_index = np.interp(column, columns, range(len(columns)))
    indices = np.broadcast_arrays(row_index, column_index)
    return np.asarray(map_coordinates(np.array(table, np.float64), indices, order=1, mode="nearest"))


def _shares(rows: Sequence[str]) -> Floats:
    """The table whose ninths these digits give."""
    return np.array([[int(digit) / 9 for digit in row] for row in rows])


class _Light(NamedTuple):
    """What falls on a face, for each of the weather's rows."""

    direct: Floats  # W/m²
    diffuse: Floats  # W/m², from the sky and the ground
    cosine: Floats  # of the direct light's angle of incidence


class Face(Part):
    """Gives `transmits · light through its glass + film · (absorbs · light − emits · loss to the sky)`, in W/m².

    `film` is a factor for each of FLUXES and WINDS, since wind carries away more of what a face absorbs. `sunlit` has a
    row for each of ALTITUDES and a digit for each of AZIMUTHS: the ninths of the face that see the sky there.
    `sky`, if given, takes its place for the sky's diffuse light and for the loss to the sky.
    `during` has a row for each month and a digit for each hour of the day: the ninths of its share that count then.
    """

    azimuth: Azimuth
    tilt: Tilt
    share: Amount  # of its source
    transmits: Amount = 0.0
    glazing: Positive = 2.4  # the glass passes `1 − (1 − cos(incidence)) ** glazing` of what it does head-on
    absorbs: Share = 0.0
    emits: Amount = 0.0
    ground: Share = GROUND_REFLECTANCE
    film: _rows(_rows(Amount, len(WINDS)), len(FLUXES)) | None = None  # type: ignore[valid-type]
    sunlit: _rows(_Ninths, len(ALTITUDES)) | None = None  # type: ignore[valid-type]
    sky: _rows(_Ninths, len(ALTITUDES)) | None = None  # type: ignore[valid-type]
    during: _rows(_Ninths, 12) | None = None  # type: ignore[valid-type]

    def flux(self, weather: Weather) -> Floats:
        """The face's W/m², for each of the weather's rows."""
        light = self._light(weather)
        return np.asarray(self._absorbed(light, weather) + self.transmits * self._through_glass(light))

    def hourly_presence(self, weather: Weather) -> Floats:
        """The shares in `during`, for each hour of the weather."""
        assert self.during
        return np.asarray(_shares(self.during)[months(weather.dates) - 1].ravel())

    def _sky_seen(self) -> tuple[float, float]:
        """The shares that shade leaves of the face's view of the whole sky, and of the sky near the horizon."""
        rows = self.sky or self.sunlit
        if not rows:
            return 1.0, 1.0
        unshaded = _shares(rows)
        # The small addition leaves some weight where the face looks away from all of the sky.
        facing = Sky.cosine(90 - ALTITUDES[:, None], AZIMUTHS, self.azimuth, self.tilt) + 1e-9
        patch_size = np.cos(np.radians(ALTITUDES))[:, None]
        whole_sky = np.average(unshaded, weights=facing * patch_size)
        horizon = np.average(unshaded[0], weights=facing[0])
        return float(whole_sky), float(horizon)

    def _light(self, weather: Weather) -> _Light:
        sky = weather.sky
        if sky is None:
            return _Light(direct=np.zeros(1), diffuse=np.zeros(1), cosine=np.zeros(1))

        cosine = Sky.cosine(sky.zenith, sky.azimuth, self.azimuth, self.tilt)
        direct = sky.directed * cosine
        if self.sunlit:
            closed_rows = [row + row[0] for row in self.sunlit]  # 360° is 0° again
            direct = direct * _between(_shares(closed_rows), ALTITUDES, [*AZIMUTHS, 360], 90 - sky.zenith, sky.azimuth)

        tilt = np.radians(self.tilt)
        sky_seen, horizon_seen = self._sky_seen()
        from_sky = sky_seen * sky.isotropic * (1 + np.cos(tilt)) / 2
        from_horizon = horizon_seen * sky.horizon * np.sin(tilt)
        from_ground = self.ground * weather.ghi * (1 - np.cos(tilt)) / 2
        return _Light(direct, np.maximum(from_sky + from_horizon + from_ground, 0), cosine)

    def _absorbed(self, light: _Light, weather: Weather) -> Floats:
        """The W/m² that the face absorbs, less its loss to the sky, times the factor of its film."""
        sky_seen, _ = self._sky_seen()
        # EnergyPlus counts the sky near the horizon as air, which gives the power of 1.5.
        sky_view = ((1 + np.cos(np.radians(self.tilt))) / 2) ** 1.5
        to_sky = self.emits * sky_seen * sky_view * weather.air("sky_loss")
        absorbed: Floats = self.absorbs * (light.direct + light.diffuse) - to_sky
        if self.film:
            absorbed *= _between(self.film, FLUXES, WINDS, absorbed, weather.air("wind_speed"))
        return absorbed

    def _through_glass(self, light: _Light) -> Floats:
        """The W/m² that would pass a glass which passes all light that meets it head-on."""
        direct_share = 1 - (1 - light.cosine) ** self.glazing
        diffuse_share = 1 - 2 / (self.glazing + 1) / (self.glazing + 2)  # that share's mean over a hemisphere
        return light.direct * direct_share + light.diffuse * diffuse_share


class Source(Part):
    """The sun and the sky on some faces, as one signal in W/m². `heats` gives each node's m²."""

    name: Name
    heats: Heats
    faces: Annotated[tuple[Face, ...], Field(min_length=1, max_length=1000)]

    def hourly(self, weather: Weather) -> Floats:
        """The mean W/m² in each hour of the weather."""
        fluxes = [face.share * face.flux(weather) for face in self.faces if not face.during]
        means = [weather.hourly_means(np.sum(fluxes, axis=0))] if fluxes else []
        for face in self.faces:
            if face.during:
                means.append(face.hourly_presence(weather) * weather.hourly_means(face.share * face.flux(weather)))
        return np.asarray(np.sum(means, axis=0))


class Leak(Part):
    """Outdoor air that enters a room: m³/s for each of DIFFERENCES and WINDS, times a schedule."""

    room: Name
    airflow: _rows(_rows(Amount, len(WINDS)), len(DIFFERENCES))  # type: ignore[valid-type]
    schedule: Name | None = None

    @property
    def usual_conductance(self) -> float:
        """The W/K in a usual wind and at a usual difference of temperature, with the schedule at 1."""
        airflow = self.airflow[DIFFERENCES.index(USUAL_DIFFERENCE)][WINDS.index(USUAL_WIND)]
        return float(AIR_HEAT_CAPACITY * USUAL_DENSITY * airflow)

    @property
    def highest_conductance(self) -> float:
        """The most W/K in any weather."""
        return float(AIR_HEAT_CAPACITY * HIGHEST_DENSITY * np.max(self.airflow))

    def hourly_conductance(self, weather: Weather, indoors: float) -> Floats:
        """The W/K in each hour of the weather, with the schedule at 1.

        The stack effect is that of a room at `indoors` °C, which keeps the network linear.
        """
        outdoor = weather.step_temperature(1.0)
        wind = weather.hourly_air("wind_speed")
        pressure = weather.hourly_air("pressure")
        density = np.minimum(pressure / _GAS_CONSTANT / (outdoor + _ZERO_CELSIUS), HIGHEST_DENSITY)
        airflow = _between(self.airflow, DIFFERENCES, WINDS, np.abs(outdoor - indoors), wind)
        return AIR_HEAT_CAPACITY * density * airflow
