"""A lower bound on an episode's cost, by Lagrangian duality.

Put any prices on the rooms' temperatures and heats. The least cost less those prices, with each quantity free of the
others, plus the least that the prices can come to under the true dynamics, is at most what any commands cost. Every
minimum here has a closed form, so the bound holds however badly a solver has chosen the prices. At the best prices it
meets the optimum.
"""

import numpy as np

from building_env.arrays import Floats
from building_env.baselines.optimal.plant import ExactEpisode
from building_env.model.heat_pump import Consumption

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
    draw = episode.draw or Consumption(0.0, 0.0, 0.0, 0.0)
    limit_price = on_limit[:, None]
    most_heating, most_cooling = episode.heat_limits
    heating = _least_of_parabola(
        slope=limit_price * draw.heating + terms.heating_price - on_heat,
        square=limit_price * draw.heating_square + terms.heating_square,
        most=most_heating,
    )
    cooling = _least_of_parabola(
        slope=limit_price * draw.cooling + terms.cooling_price + on_heat,
        square=limit_price * draw.cooling_square + terms.cooling_square,
        most=most_cooling,
    )
    return np.asarray(np.minimum(heating, cooling))


def _least_of_parabola(slope: Floats, square: Floats, most: Floats) -> Floats:
    """The least of `slope · x + square · x²` for x from 0 to `most`, where the square is not negative."""
    best = _lowest_point(slope, square).clip(0, most)
    return np.asarray((slope + square * best) * best)


def _lowest_point(slope: Floats, square: Floats) -> Floats:
    """Where `slope · x + square · x²` is least, which is far downhill if the square is zero."""
    curved = square > 0
    return np.where(curved, -slope / np.where(curved, 2 * square, 1), -np.sign(slope) * _HUGE)


def _least_under_dynamics(episode: ExactEpisode, on_temperature: Floats, on_heat: Floats) -> Floats:
    """The effort plus the prices of temperature and heat, at the commands that make their sum least: (step, room)."""
    effort = episode.terms.effort
    actuator = episode.model.actuator
    slope = episode.gradient(on_temperature, on_heat)
    commands = _lowest_point(slope, effort).clip(actuator.low, episode.high)
    air, heat = episode.outcome(commands)
    return np.asarray(effort * commands**2 + on_temperature * air + on_heat * heat)
