"""The shipped typical years, stored with the sun already placed so that they need no pvlib."""

from dataclasses import astuple
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from building_env.weather.days import NOMINAL_START, duration
from building_env.weather.record import USUAL_AIR, Weather
from building_env.weather.sky import Site, Sky

CLIMATES = ("chicago", "sterling", "san_francisco", "tampa", "international_falls", "tucson")
FOLDER = Path(__file__).parent / "data"
VERSION = 1
# Each series is stored as 16-bit integers, with this many to the unit.
_SCALES: dict[str, float] = {
    "temperature": 10,
    "ghi": 1,
    "zenith": 10,
    "azimuth": 10,
    "directed": 1,
    "isotropic": 1,
    "horizon": 1,
    "beam": 1,
    "wind_speed": 10,
    "wind_direction": 0.1,
    "pressure": 0.002,
    "sky_loss": 0.5,
}


@cache
def load_climate(name: str) -> Weather:
    """Load a shipped typical year.

    Args:
        name: One of `CLIMATES`.

    Returns:
        Its hourly weather, which all callers share.
    """
    with np.load(FOLDER / f"{name}.npz", allow_pickle=False) as stored:
        if stored["version"] != VERSION:
            raise ValueError(f"The climate {name!r} has format version {stored['version']}, not {VERSION}.")
        series = {key: stored[key] / scale for key, scale in _SCALES.items()}
        site = Site(*stored["site"].tolist())

    temperature = series.pop("temperature")
    ghi = series.pop("ghi")
    air = {key: series.pop(key) for key in USUAL_AIR}
    times = NOMINAL_START + np.arange(len(ghi)) * duration(1)
    return Weather(
        name=name,
        temperature=temperature,
        ghi=ghi,
        step_hours=1.0,
        times=times,
        temperature_offset_hours=1.0,
        sun_offset_hours=0.5,
        site=site,
        light=Sky(**series),
        utc_offset_hours=site.utc_offset_hours,
        recorded_air=air,
    )


def save_climate(name: str, weather: Weather) -> None:
    """Store an hourly EPW year that starts on 1 January."""
    assert weather.site is not None
    series = {"temperature": weather.temperature, "ghi": weather.ghi, **vars(weather.sky), **weather.recorded_air}
    is_lit = series["directed"] >= 0.5
    for angle in ("zenith", "azimuth"):
        series[angle] = np.where(is_lit, series[angle], 0.0)  # unused in the dark, and zeros compress

    stored: dict[str, Any] = {key: np.round(series[key] * scale).astype(np.int16) for key, scale in _SCALES.items()}
    np.savez_compressed(FOLDER / f"{name}.npz", version=VERSION, site=astuple(weather.site), **stored)
