"""The electricity that the described building needs on an episode's harshest day, by which a connection is sized."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.model.model import Model
from building_env.tasks.episodes.signals import Scenario, Signals

_WEATHER = ("outdoor", "boundary", "sun")


class _Balance(NamedTuple):
    """The steady W that hold the comfortable rooms at an edge of their bands, as a linear function of the weather."""

    at_low_edge: float  # with all of the weather's signals at zero
    at_high_edge: float
    relief: dict[str, Floats]  # by signal: the W less for a unit of each channel


def harshest_day_kw(scenario: Scenario, signals: Signals) -> Floats:
    """For each episode, the highest daily mean of the kW that would keep the rooms just within their comfort bands.

    Each day is taken as steady, with people and appliances at their weekly means and all emitters at the same load.
    """
    model = scenario.model
    balance = _balance(model)
    daily = {name: _daily_means(scenario, signals, name) for name in balance.relief}
    by_signal = [(daily[name] * watts).sum(axis=-1, keepdims=True) for name, watts in balance.relief.items()]
    relief = np.sum(np.broadcast_arrays(*by_signal), axis=0)

    actuator = model.actuator
    heating = (balance.at_low_edge - relief).clip(min=0) * _shares(actuator.high)
    cooling = (relief - balance.at_high_edge).clip(min=0) * _shares(-actuator.low)
    linear, quadratic = model.pump.electricity(heating - cooling, {"outdoor": daily["outdoor"]})
    return np.asarray((linear + quadratic).sum(axis=-1).max(axis=0) / 1000)


def _daily_means(scenario: Scenario, signals: Signals, name: str) -> Floats:
    """A signal's means, day by episode by channel."""
    clock = scenario.clock
    values, knot_of_step = signals[name]
    hourly = values[knot_of_step[: clock.days * clock.steps_per_day : clock.steps_per_hour]]
    by_day = hourly.reshape(clock.days, 24, *values.shape[1:])
    return np.asarray(by_day.mean(axis=1, dtype=np.float64).swapaxes(1, 2))


def _shares(full_power: Floats) -> Floats:
    return full_power / (full_power.sum() or 1.0)


@lru_cache(maxsize=16)
def _balance(model: Model) -> _Balance:
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    network = model.network
    is_held = np.pad(network.comfort_counts * 1.0, (0, network.nodes - network.rooms))
    loss = network.loss_matrix()

    # The share of a W into each node that ends up in the held rooms. The small leak serves nodes with no path at all.
    system = diags_array(1 - is_held) @ loss + diags_array(is_held + 1e-9)
    reaches_rooms = splu(system.tocsc()).solve(is_held)

    per_disturbance = reaches_rooms @ model.gain_matrix(model.plant({}))
    ends = np.cumsum([len(names) for names in model.channels.values()])
    relief = dict(zip(model.channels, np.split(per_disturbance, ends[:-1]), strict=True))
    usual = {"occupied": network.weekly("occupancy").mean(axis=0), "schedule": model.weekly_schedule.mean(axis=0)}
    internal = sum(relief[name] @ mean for name, mean in usual.items() if name in relief)

    at_low_edge, at_high_edge = reaches_rooms @ loss @ network.comfort_band[network.room_of_node] - internal
    return _Balance(at_low_edge, at_high_edge, {name: relief[name] for name in _WEATHER if name in relief})
