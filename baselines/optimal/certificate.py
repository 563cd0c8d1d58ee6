"""A lower bound on an episode's cost, by Lagrangian duality.

Put any prices on the rooms' temperatures and heats. The least cost less those prices, with each quantity free of the
others, plus the least that the prices can come to under the true dynamics, is at most what any commands cost. Every
minimum here has a closed form, so the bound holds however badly a solver has chosen the prices. At the best prices it
meets the optimum.
"""

import numpy as np

from building_env.arrays import Floats
from building_env.baselines.optimal.plant import ExactEpisode


def lower_bound(episode: ExactEpisode, on_temperature: Floats, on_heat: Floats, on_limit: Floats) -> float:
    """The prices run step by room, for a kelvin and for a W, and by step for the whole of a power limit."""
    terms = episode.terms
    actuator = episode.model.actuator
    counted = terms.weight > 0
    on_temperature = on_temperature * counted
    tracking = -on_temperature * terms.setpoint - np.abs(on_temperature) * terms.half_band
    tracking -= on_temperature**2 / np.where(counted, 4 * terms.weight, 1)

    # Energy is linear on each side of zero heat, so its least value lies at zero or at a limit.
    energy = np.zeros_like(on_heat)
    if episode.buys:
        heating, cooling = (on_limit[:, None] * each for each in episode.draw or (0.0, 0.0))
        heating = heating + terms.heating_price - on_heat
        cooling = cooling + terms.cooling_price + on_heat
        energy = np.minimum(heating * episode.heat_limits[0], cooling * episode.heat_limits[1])

    slope = episode.gradient(on_temperature, on_heat)
    unlimited = np.where(
        terms.effort > 0, -slope / np.where(terms.effort > 0, 2 * terms.effort, 1), -np.sign(slope) * 1e300
    )
    commands = unlimited.clip(actuator.low, actuator.high)
    air, heat = episode.outcome(commands)
    dynamics = terms.effort * commands**2 + on_temperature * air + on_heat * heat
    return float((tracking + energy.clip(max=0) + dynamics).sum() - on_limit.sum())
