"""The temperatures beyond a building's boundaries, such as the ground's."""

import numpy as np

from building_env.tasks.episodes.signals import Scenario, Signal, Signals
from building_env.weather.days import months


def boundary_signals(scenario: Scenario, date: Signal | None) -> Signals:
    """Each boundary's °C in each day's month. A task with no dates is a winter day, and takes January's."""
    monthly = scenario.network.boundary_temperature
    if not monthly.size:
        return {}
    if date is None or (monthly == monthly[0]).all():
        return {"boundary": Signal.constant(monthly[0, :, None], scenario.clock)}
    dates = date.values[:, 0].astype(np.int64).astype("datetime64[D]")
    temperature = monthly[months(dates) - 1]  # day by episode by boundary
    return {"boundary": Signal(temperature.swapaxes(1, 2), date.knot_of_step)}
