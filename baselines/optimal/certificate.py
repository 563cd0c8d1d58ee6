"""A lower bound on an episode's cost, by Lagrangian duality.

Put any prices on the rooms' temperatures and heats. The least cost less those prices, with each quantity free of the
others, plus the least that the prices can come to under the true dynamics, is at most what any commands cost. Every
minimum here has a closed form, so the bound holds however badly a solver has chosen the prices. At the best prices it
meets the optimum.
"""

import numpy as np

from building_env.arrays import Floats
from building_env.baselines.optimal.plant import ExactEpisode

_HUGE = 1e300  # stands for infinity, which would give NaN where a slope is zero


def lower_bound(episode: ExactEpisode, on_temperature: Floats, on_heat: Floats, on_limit: Floats) -> float:
    """The dual function: a cost that no commands can go below.

    Args:
        episode: The episode whose cost is bounded.
        on_temperature: The price of a kelvin, with the axes (step, room).
        on_heat: The price of a W, with the axes (step, room).
        on_limit: The price of the whole of a power limit in each step, which must not be negative.
    """
    counted = episode.terms.weight > 0
    on_temperature = on_temperature * counted
    tracking = _least_tracking(episode, on_temperature)
    energy = _least_energy(episode, on_heat, on_limit)
    dynamics = _least_under_dynamics(episode, on_temperature, on_heat)
    return float((tracking + energy + dynamics).sum() - on_limit.sum())


def _least_tracking(episode: ExactEpisode, on_temperature: Floats) -> Floats:
    """The least tracking cost less the temperature's price, over all temperatures: (step, room)."""
    terms = episode.terms
    at_edge = -on_temperature * terms.setpoint - np.abs(on_temperature) * terms.half_band
    beyond_edge = on_temperature**2 / np.where(terms.weight > 0, 4 * terms.weight, 1)
    return np.asarray(at_edge - beyond_edge)


def _least_energy(episode: ExactEpisode, on_heat: Floats, on_limit: Floats) -> Floats:
    """The least cost of energy and of the power limit less the heat's price, over all heats: (step, room)."""
    if not episode.buys:
        return np.zeros_like(on_heat)
    terms = episode.terms
    heating_draw, cooling_draw = episode.draw or (0.0, 0.0)
    per_heating = on_limit[:, None] * heating_draw + terms.heating_price - on_heat
    per_cooling = on_limit[:, None] * cooling_draw + terms.cooling_price + on_heat

    # Energy is linear on each side of zero heat, so its least value lies at zero or at a limit.
    most_heating, most_cooling = episode.heat_limits
    at_limit = np.minimum(per_heating * most_heating, per_cooling * most_cooling)
    return np.asarray(at_limit.clip(max=0))


def _least_under_dynamics(episode: ExactEpisode, on_temperature: Floats, on_heat: Floats) -> Floats:
    """The effort plus the prices of temperature and heat, at the commands that make their sum least: (step, room)."""
    effort = episode.terms.effort
    actuator = episode.model.actuator
    slope = episode.gradient(on_temperature, on_heat)
    curved = effort > 0
    vertex = -slope / np.where(curved, 2 * effort, 1)
    downhill = -np.sign(slope) * _HUGE
    commands = np.where(curved, vertex, downhill).clip(actuator.low, actuator.high)
    air, heat = episode.outcome(commands)
    return np.asarray(effort * commands**2 + on_temperature * air + on_heat * heat)
