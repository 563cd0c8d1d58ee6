"""Weather from whatever a user passes."""

from typing import Any

import numpy as np

from building_env.errors import unknown_name
from building_env.weather.climates import CLIMATES, load_climate
from building_env.weather.days import NOMINAL_START, duration
from building_env.weather.record import Weather


def as_weather(value: Any) -> Weather:
    """Weather from a `Weather`, a climate's name, or hourly temperatures."""
    if isinstance(value, Weather):
        return value
    if isinstance(value, str):
        if value not in CLIMATES:
            raise unknown_name("climate", value, CLIMATES)
        return load_climate(value)
    temperature = np.array(value, dtype=np.float64)
    times, dark = NOMINAL_START + np.arange(len(temperature)) * duration(1), np.zeros(len(temperature))
    return Weather("arrays", temperature, dark, 1.0, times, 0.5, 0.5, None, (dark, dark))
