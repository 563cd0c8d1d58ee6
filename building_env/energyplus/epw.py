"""A record of weather as the EPW file that the engine reads."""

import numpy as np

from building_env.arrays import Floats
from building_env.weather import Weather
from building_env.weather.days import months
from building_env.weather.record import STEFAN_BOLTZMANN
from building_env.weather.sky import Site

_DEW_POINT = 8.0  # °C at most. No load here is latent, and humidity moves the air's heat capacity by under 1 %.
_DEW_POINT_DEPRESSION = 5  # K below the air, at least
_ZERO_CELSIUS = 273.15
_DEFAULT_SITE = Site(45, 0, 0)
_DATES = np.arange("2001", "2002", dtype="datetime64[D]").tolist()
# What follows a row's date: the hour, and the columns of `_hourly_table` among fields that are constant or missing
_AFTER_DATE = (
    "{},0,-,{:.2f},{:.1f},50,{:.0f},9999,9999,{:.0f},{:.0f},{:.0f},{:.0f},0,0,0,0,{:.0f},{:.1f},5,5,"
    "9999,99999,9,999999999,999,0.999,0,99,999,0,1"
)


def epw_text(weather: Weather, first: int, first_of_year: int, days: int, elevation: float = 0) -> str:
    """A year in which so many days from `first_of_year` on are the record's from `first` on. The rest is filler."""
    table = _hourly_table(weather)
    lines = _header(weather, temperature=table[:, :, 0], elevation=elevation)
    filler = _day_rows(table[first % weather.days])
    for day_of_year, date in enumerate(_DATES):
        days_in = (day_of_year - first_of_year) % len(_DATES)
        rows = _day_rows(table[(first + days_in) % weather.days]) if days_in < days else filler
        start = f"{date.year},{date.month},{date.day},"
        lines += [start + row for row in rows]
    return "\n".join(lines) + "\n"


def _hourly_table(weather: Weather) -> Floats:
    """The values that the file gives, by day, hour and column. The first column is the air's temperature."""
    temperature = weather.hourly_air("temperature", at_ends=True)
    dew_point = np.minimum(temperature - _DEW_POINT_DEPRESSION, _DEW_POINT)
    sky_loss = weather.hourly_air("sky_loss", at_ends=True)
    infrared = STEFAN_BOLTZMANN * (temperature + _ZERO_CELSIUS) ** 4 - sky_loss
    beam, diffuse = _beam_and_diffuse(weather)
    columns = [
        temperature,
        dew_point,
        weather.hourly_air("pressure", at_ends=True),
        infrared,
        weather.hourly_means(weather.ghi),
        weather.hourly_means(beam),
        weather.hourly_means(diffuse),
        weather.hourly_air("wind_direction", at_ends=True),
        weather.hourly_air("wind_speed", at_ends=True),
    ]
    return np.stack(columns, axis=1).reshape(weather.days, 24, len(columns))


def _beam_and_diffuse(weather: Weather) -> tuple[Floats, Floats]:
    """The direct normal and the diffuse horizontal W/m². Where the sun's path is unknown, all light is diffuse."""
    sky = weather.sky
    if sky is None:
        return np.zeros_like(weather.ghi), np.maximum(weather.ghi, 0)
    horizontal_beam = sky.beam * np.cos(np.radians(sky.zenith))
    return sky.beam, np.maximum(weather.ghi - horizontal_beam, 0)


def _header(weather: Weather, temperature: Floats, elevation: float) -> list[str]:
    """The lines before the rows. The ground has each month's mean of the air's `temperature`, by day and hour."""
    site = weather.site or _DEFAULT_SITE
    month_of_day = months(weather.dates)
    ground = []
    for month in range(1, 13):
        in_month = temperature[month_of_day == month]
        mean = in_month.mean() if in_month.size else temperature.flatten().mean()
        ground.append(f"{mean:.1f}")
    return [
        f"LOCATION,site,-,-,-,0,{site.latitude},{site.longitude},{site.utc_offset_hours},{elevation:g}",
        "DESIGN CONDITIONS,0",
        "TYPICAL/EXTREME PERIODS,0",
        f"GROUND TEMPERATURES,1,0.5,,,,{','.join(ground)}",
        "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0",
        "COMMENTS 1,",
        "COMMENTS 2,",
        "DATA PERIODS,1,1,Data,Monday,1/1,12/31",
    ]


def _day_rows(day: Floats) -> list[str]:
    """A day's 24 rows, without their date."""
    return [_AFTER_DATE.format(hour, *values) for hour, values in enumerate(day.tolist(), start=1)]
