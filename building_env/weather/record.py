"""A record of outdoor temperature and sunlight."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from building_env.arrays import Floats
from building_env.weather.days import NO_DATES, Times, WholeDays, duration
from building_env.weather.sky import Site, Sky, perez_sky

# In m/s, degrees from north, Pa, and W/m² by which the sky radiates less than a black body as warm as the air
USUAL_AIR = {"wind_speed": 4.0, "wind_direction": 270.0, "pressure": 101_325.0, "sky_loss": 65.0}
STEFAN_BOLTZMANN = 5.670374e-8


@dataclass(frozen=True, eq=False)
class Weather:
    """Evenly spaced rows of weather. Make one with `read_weather` or `as_weather`.

    Attributes:
        name: The name of the climate or of the file, or "arrays".
        temperature: The outdoor temperature of each row, in °C.
        ghi: The global horizontal irradiance of each row, in W/m².
        step_hours: The hours from one row to the next.
        times: Each row's start, in local standard time.
        temperature_offset_hours: The hours from a row's start to the moment of its temperature.
        sun_offset_hours: The hours from a row's start to the middle of the time that its irradiance stands for.
        site: The latitude, longitude and time zone for which the sun is placed. It is None for weather that has
            neither a site nor any light.
        light: The sky, or else the direct normal and the diffuse horizontal irradiance that give it. Those are in
            W/m², with NaN where they are unknown.
        repairs: What was repaired or assumed in reading the weather.
        dated: Whether the years, and so the weekdays, are true ones, unlike those of a typical year.
        utc_offset_hours: The hours by which `times` are ahead of UTC, where that is known and not just assumed.
        origin: The format, columns, units and clock of the file that was read.
        recorded_air: Those of the series that `air` gives which the source recorded, by name.
        gap_dates: The days that lie in long gaps, under `gaps="skip"`. Their values are filled in, and no episode
            lies on them.
    """

    name: str
    temperature: Floats = field(repr=False)
    ghi: Floats = field(repr=False)
    step_hours: float
    times: Times = field(repr=False)
    temperature_offset_hours: float
    sun_offset_hours: float
    site: Site | None
    light: Sky | tuple[Floats, Floats] = field(repr=False)
    repairs: tuple[str, ...] = ()
    dated: bool = False
    utc_offset_hours: float | None = None
    origin: dict[str, Any] = field(default_factory=dict, repr=False)
    recorded_air: dict[str, Floats] = field(default_factory=dict, repr=False)
    gap_dates: Times = field(default_factory=NO_DATES.copy, repr=False)

    def __post_init__(self) -> None:
        for values in (self.temperature, self.ghi, self.times):
            values.setflags(write=False)  # environments share one record

    @property
    def days(self) -> int:
        """The number of whole days, from local standard midnight."""
        return self._whole_days.count

    @property
    def first_day(self) -> int:
        """The day of the year, from 0, on which the whole days start."""
        return self._whole_days.first_day

    @property
    def dates(self) -> Times:
        """The date of each whole day. A typical year has those of 2001."""
        return self._whole_days.dates.copy()

    @property
    def cyclic(self) -> bool:
        """Whether this is one whole year, whose end joins its start."""
        return self._whole_days.cyclic

    @cached_property
    def design_temperatures(self) -> tuple[float, float]:
        """The cold and the hot temperature, in °C, that 0.4 % of the hours pass, as ASHRAE takes them."""
        cold, hot = np.percentile(self.step_temperature(1.0), [0.4, 99.6]).round(1).tolist()
        return cold, hot

    def step_temperature(self, step_hours: float) -> Floats:
        """Sample the outdoor temperature at the middle of each step of the whole days.

        Args:
            step_hours: The length of a step, in hours.

        Returns:
            One temperature for each step, in °C.
        """
        return self._whole_days.sample(self.temperature, self.temperature_offset_hours, step_hours)

    def hourly_sun(self, azimuth: float, tilt: float, glazed: bool) -> Floats:
        """Compute the sunlight on a plane.

        Args:
            azimuth: The direction that the plane faces, in degrees clockwise from north.
            tilt: Its tilt in degrees, which is 0 facing up and 90 for a wall.
            glazed: Whether to weight the light by the transmittance of clear double glazing, relative to that at
                normal incidence.

        Returns:
            The mean irradiance in each hour of the whole days, in W/m².
        """
        if self.sky is None:
            return np.zeros(24 * self.days)
        light = self.sky.on_plane(self.ghi, azimuth, tilt, glazed)
        return np.maximum(self.hourly_means(light), 0.0)

    def hourly_means(self, flux: Floats) -> Floats:
        """Average a series over each hour of the whole days.

        Args:
            flux: A value for each row, which is timed like the irradiance.

        Returns:
            The mean in each hour, in the unit of `flux`.
        """
        return self._whole_days.hourly_means(flux, self.sun_offset_hours)

    def air(self, name: str) -> Floats:
        """Give a property of the outdoor air, as recorded or else at its usual value.

        Args:
            name: "wind_speed" in m/s, "wind_direction" in degrees from north, "pressure" in Pa, or "sky_loss", which
                is the W/m² by which the sky radiates less than a black body as warm as the air.

        Returns:
            One value for each row.
        """
        return self.recorded_air.get(name, np.full(len(self.temperature), USUAL_AIR[name]))

    def hourly_air(self, name: str, at_ends: bool = False) -> Floats:
        """Sample a property of the outdoor air in each hour of the whole days.

        Args:
            name: "temperature", or any name that `air` takes.
            at_ends: Whether to sample at the end of each hour, and not at its middle.

        Returns:
            One value for each hour, in °C or in the unit that `air` gives.
        """
        values = self.temperature if name == "temperature" else self.air(name)
        past_middle_hours = 0.5 if at_ends else 0.0
        return self._whole_days.sample(values, self.temperature_offset_hours - past_middle_hours, 1.0)

    def describe(self) -> dict[str, Any]:
        """Say what was understood of the source.

        Returns:
            The name, origin, site, period and repairs, the least, mean and greatest temperature in °C, and the total
            global light in kWh/m². All are values that JSON can hold.
        """
        return {
            "name": self.name,
            **self.origin,
            "site": asdict(self.site) if self.site else None,
            "start": str(self.times[0].astype("datetime64[m]")),
            "end": str((self.times[-1] + duration(self.step_hours)).astype("datetime64[m]")),
            "rows": len(self.temperature),
            "step_hours": self.step_hours,
            "days": self.days,
            "dated": self.dated,
            "temperature_min": float(self.temperature.min()),
            "temperature_mean": float(self.temperature.mean()),
            "temperature_max": float(self.temperature.max()),
            "ghi_kwh_m2": float(self.ghi.sum() * self.step_hours / 1000),
            "repairs": list(self.repairs),
        }

    @cached_property
    def _whole_days(self) -> WholeDays:
        return WholeDays.within(self.times, self.step_hours)

    @cached_property
    def sky(self) -> Sky | None:
        """The sun's direction and the parts of its light in each row, or None if there is no sun."""
        if isinstance(self.light, Sky):
            return self.light
        if self.site is None or not self.ghi.any():
            return None
        dni, dhi = self.light
        sun_times = self.times + duration(self.sun_offset_hours)
        return perez_sky(self.site, sun_times, self.step_hours, self.ghi, dni, dhi)
