"""Heat and air that reach a building as the sun, the sky and the wind decide. Imported buildings are made of these."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from building_env.arrays import Floats
from building_env.model.fields import AIR_HEAT_CAPACITY, Amount, Azimuth, Name, Number, Part, Positive, Share, Tilt
from building_env.weather.record import Weather
from building_env.weather.sky import GROUND_REFLECTANCE, Sky

# The axes of the tables below
WINDS = (0.0, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 20.0)  # m/s at the weather station
FLUXES = (-50.0, 150.0, 600.0)  # W/m² that a face absorbs
DIFFERENCES = (0.0, 3.0, 10.0, 25.0, 50.0)  # K between a room and outdoors
ALTITUDES = np.arange(5.0, 90, 10)
AZIMUTHS = np.arange(0.0, 360, 15)
USUAL_WIND = 4.0  # the last two in kg/m³
USUAL_DIFFERENCE = 10.0
USUAL_DENSITY = 1.2
HIGHEST_DENSITY = 1.6
_GAS_CONSTANT = 287.0  # J/(kg·K), of air

Heats = Annotated[tuple[tuple[Name, Number], ...], Field(min_length=1, max_length=10_000)]


def _rows(item: Any, count: int) -> Any:
    return Annotated[tuple[item, ...], Field(min_length=count, max_length=count)]


def _between(table: Any, rows: Any, columns: Any, row: Any, column: Any) -> Floats:
    """Bilinear interpolation, which holds the values at the edges."""
    from scipy.ndimage import map_coordinates

    places = [np.interp(value, axis, range(len(axis))) for axis, value in ((rows, row), (columns, column))]
    return np.asarray(
        map_coordinates(np.array(table, np.float64), np.broadcast_arrays(*places), order=1, mode="nearest")
    )


class Face(Part):
    """Gives `transmits · light through its glass + film · (absorbs · light − emits · loss to the sky)`, in W/m².

    `film` is a factor for each of FLUXES and WINDS, since wind carries away more of what a face absorbs. `sunlit` has a
    row for each of ALTITUDES and a digit for each of AZIMUTHS: the ninths of the face that see the sky there.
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
    sunlit: _rows(Annotated[str, Field(pattern=r"^[0-9]{24}$")], len(ALTITUDES)) | None = None  # type: ignore[valid-type]

    def flux(self, weather: Weather) -> Floats:
        """For each of the weather's rows."""
        up = np.cos(np.radians(self.tilt))
        sky = weather.sky
        seen = 1.0
        low_seen = 1.0
        direct = np.zeros(1)
        diffuse = np.zeros(1)
        cosine = np.zeros(1)
        if self.sunlit:
            mask = np.array([[int(digit) / 9 for digit in row + row[0]] for row in self.sunlit])
            facing = Sky.cosine(90 - ALTITUDES[:, None], AZIMUTHS, self.azimuth, self.tilt) + 1e-9
            seen = float(np.average(mask[:, :-1], weights=facing * np.cos(np.radians(ALTITUDES))[:, None]))
            low_seen = float(np.average(mask[0, :-1], weights=facing[0]))
        if sky is not None:
            direct = sky.directed * (cosine := Sky.cosine(sky.zenith, sky.azimuth, self.azimuth, self.tilt))
            if self.sunlit:
                direct = direct * _between(mask, ALTITUDES, [*AZIMUTHS, 360], 90 - sky.zenith, sky.azimuth)
            diffuse = seen * sky.isotropic * (1 + up) / 2 + low_seen * sky.horizon * np.sin(np.radians(self.tilt))
            diffuse = np.maximum(diffuse + self.ground * weather.ghi * (1 - up) / 2, 0)
        # EnergyPlus counts the sky near the horizon as air, which gives the power of 1.5.
        absorbed = self.absorbs * (direct + diffuse) - self.emits * seen * ((1 + up) / 2) ** 1.5 * weather.air(
            "sky_loss"
        )
        if self.film:
            absorbed *= _between(self.film, FLUXES, WINDS, absorbed, weather.air("wind_speed"))
        passed = direct * (1 - (1 - cosine) ** self.glazing) + diffuse * (
            1 - 2 / (self.glazing + 1) / (self.glazing + 2)
        )
        return np.asarray(absorbed + self.transmits * passed)


class Source(Part):
    """The sun and the sky on some faces, as one signal in W/m². `heats` gives each node's m²."""

    name: Name
    heats: Heats
    faces: Annotated[tuple[Face, ...], Field(min_length=1, max_length=1000)]

    def hourly(self, weather: Weather) -> Floats:
        return weather.hourly_means(np.sum([face.share * face.flux(weather) for face in self.faces], axis=0))


class Leak(Part):
    """Outdoor air that enters a room: m³/s for each of DIFFERENCES and WINDS, times a schedule."""

    room: Name
    airflow: _rows(_rows(Amount, len(WINDS)), len(DIFFERENCES))  # type: ignore[valid-type]
    schedule: Name | None = None

    @property
    def usual_conductance(self) -> float:
        """In W/K, with the schedule at 1."""
        airflow = self.airflow[DIFFERENCES.index(USUAL_DIFFERENCE)][WINDS.index(USUAL_WIND)]
        return float(AIR_HEAT_CAPACITY * USUAL_DENSITY * airflow)

    @property
    def highest_conductance(self) -> float:
        return float(AIR_HEAT_CAPACITY * HIGHEST_DENSITY * np.max(self.airflow))

    def hourly_conductance(self, weather: Weather, indoors: float) -> Floats:
        """The stack effect is that of a room at the given temperature, which keeps the network linear."""
        outdoor, wind, pressure = weather.step_temperature(1.0), *map(weather.hourly_air, ("wind_speed", "pressure"))
        density = np.minimum(pressure / _GAS_CONSTANT / (outdoor + 273.15), HIGHEST_DENSITY)
        return AIR_HEAT_CAPACITY * density * _between(self.airflow, DIFFERENCES, WINDS, np.abs(outdoor - indoors), wind)
