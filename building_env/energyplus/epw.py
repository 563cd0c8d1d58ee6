"""A record of weather as the EPW file that the engine reads."""

import numpy as np

from building_env.weather import Weather
from building_env.weather.days import months
from building_env.weather.record import STEFAN_BOLTZMANN
from building_env.weather.sky import Site

_DEW_POINT = 8.0  # °C at most. No load here is latent, and humidity moves the air's heat capacity by under 1 %.
_DATES = np.arange("2001", "2002", dtype="datetime64[D]").tolist()
_ROW = (
    "2001,{},{},{},0,-,{:.2f},{:.1f},50,{:.0f},9999,9999,{:.0f},{:.0f},{:.0f},{:.0f},0,0,0,0,{:.0f},{:.1f},5,5,"
    "9999,99999,9,999999999,999,0.999,0,99,999,0,1"
)


def epw_text(weather: Weather, first: int, first_of_year: int, days: int) -> str:
    """A year in which so many days from `first_of_year` on are the record's from `first` on. The rest is filler."""
    temperature = weather.hourly_air("temperature", at_ends=True)
    sky = weather.sky
    site = weather.site or Site(45, 0, 0)
    beam, lift = (0 * weather.ghi, 0.0) if sky is None else (sky.beam, np.cos(np.radians(sky.zenith)))
    light = weather.ghi, beam, np.maximum(weather.ghi - beam * lift, 0)
    wind, direction, pressure, loss = (
        weather.hourly_air(name, at_ends=True) for name in ("wind_speed", "wind_direction", "pressure", "sky_loss")
    )
    infrared = STEFAN_BOLTZMANN * (temperature + 273.15) ** 4 - loss
    columns = [temperature, np.minimum(temperature - 5, _DEW_POINT), pressure, infrared]
    table = np.stack([*columns, *map(weather.hourly_means, light), direction, wind], axis=1).reshape(
        weather.days, 24, -1
    )
    monthly = [table[months(weather.dates) == month, :, 0] for month in range(1, 13)]
    ground = ",".join(f"{(each if each.size else temperature).mean():.1f}" for each in monthly)
    lines = [
        f"LOCATION,site,-,-,-,0,{site.latitude},{site.longitude},{site.utc_offset_hours},0",
        *("DESIGN CONDITIONS,0", "TYPICAL/EXTREME PERIODS,0", f"GROUND TEMPERATURES,1,0.5,,,,{ground}"),
        *("HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0", "COMMENTS 1,", "COMMENTS 2,", "DATA PERIODS,1,1,Data,Monday,1/1,12/31"),
    ]
    filler = [
        _ROW.format("{0}", "{1}", hour + 1, *row) for hour, row in enumerate(table[first % weather.days].tolist())
    ]
    for of_year, date in enumerate(_DATES):
        if (later := (of_year - first_of_year) % 365) < days:
            rows = enumerate(table[(first + later) % weather.days].tolist())
            lines += [_ROW.format(date.month, date.day, hour + 1, *row) for hour, row in rows]
        else:
            lines.append("\n".join(filler).format(date.month, date.day))
    return "\n".join(lines) + "\n"
