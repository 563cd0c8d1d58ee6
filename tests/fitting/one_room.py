"""A house of one room and 200 W/K under an on-off thermostat, simulated without the package."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.linalg import expm

LOSS = 200.0
HEATER = 6000.0
COOLER = 4000.0
CAPACITY = np.array([2e6, 20e6])  # of the air and of the mass
INNER = 1500.0
CONDUCTANCE = np.array([[LOSS + INNER, -INNER], [-INNER, INNER]])
FREQUENCY = 2 * np.pi / 86_400
DAILY_CAPACITY = abs(CAPACITY[0] + CAPACITY[1] / (1 + 1j * FREQUENCY * CAPACITY[1] / INNER))


def house(start="2024-01-08", days=12, mean_outdoor=2.0, sun=0.0, trend=0.0):
    """Five-minute rows in standard time. `sun` is the W at noon on the mean day, which the log does not hold."""
    return _house(start, days, mean_outdoor, sun, trend).copy()


@cache
def _house(start, days, mean_outdoor, sun, trend):
    chance = np.random.default_rng(0)
    time = pd.date_range(start, periods=1440 * days, freq="min")
    day = np.arange(len(time)) / 1440
    outdoor = mean_outdoor + 4 * np.sin(2 * np.pi * (day - 0.4)) + 3 * np.sin(1.3 * day) + trend * day
    noon = np.cos(2 * np.pi * (day - 0.52)).clip(0)
    gain = 200 + sun * noon * chance.uniform(0, 2, days)[day.astype(int)]
    target = np.where((time.hour >= 6) & (time.hour < 22), 21.0, 18.0)

    transition = expm(-60 * CONDUCTANCE / CAPACITY[:, None])
    response = (np.eye(2) - transition) @ np.linalg.inv(CONDUCTANCE)[:, 0]
    state = np.full(2, 20.0 if mean_outdoor < 20 else 24.5)
    air = np.zeros(len(time))
    heat = np.zeros(len(time))
    watts = 0.0
    for minute in range(len(time)):
        air[minute] = state[0]
        if state[0] < target[minute] - 0.4:
            watts = HEATER
        elif state[0] > 25:
            watts = -COOLER
        elif (watts > 0 and state[0] > target[minute] + 0.4) or (watts < 0 and state[0] < 24):
            watts = 0.0
        heat[minute] = watts
        state = transition @ state + response * (watts + gain[minute] + LOSS * outdoor[minute])

    return pd.DataFrame(
        {
            "time": time[::5],
            "outdoor": outdoor[::5].round(1),
            "temperature.living": air[::5].round(1),
            "heat.living": heat.reshape(-1, 5).mean(axis=1),
        }
    )
