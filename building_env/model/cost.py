"""The one cost that the reward, the MPCs, the optimum and the leaderboard share."""

from dataclasses import dataclass

import numpy as np

from building_env.arrays import Floats
from building_env.model.building import HeatPump
from building_env.model.network import Network

REWARDS = ("paper", "energy", "comfort")
PAPER_EFFORT_WEIGHT = 1 / 1600
KWH_WEIGHT = 10.0  # makes a kWh term about as large as the paper's effort term
JOULES_PER_KWH = 3.6e6


@dataclass(frozen=True)
class Cost:
    """For each room and step: `tracking_weight · occupied · (distance outside the band)² + energy_weight · energy`.

    Under "paper" energy is the supply temperature squared, and otherwise the kWh bought, times their price if there is
    one. The band has zero width except under "comfort".
    """

    reward: str = "paper"
    tracking_weight: float = 1.5
    energy_weight: float = PAPER_EFFORT_WEIGHT
    reward_scale: float = 1 / 60

    @property
    def effort_weight(self) -> float:
        return self.energy_weight if self.reward == "paper" else 0.0

    @property
    def kwh_weight(self) -> float:
        return 0.0 if self.reward == "paper" else self.energy_weight

    def half_band(self, network: Network) -> Floats:
        """How far each room may stray from its set-point at no cost."""
        low, high = network.comfort_band.T
        return (high - low) / 2 if self.reward == "comfort" else np.zeros(network.rooms)


def cop_lines(pump: HeatPump) -> tuple[float, float, float]:
    """The heating and cooling coefficients of performance at 0 °C outdoors, and their slope."""
    return pump.heating_cop - 7 * pump.cop_slope, pump.cooling_cop + 35 * pump.cop_slope, pump.cop_slope


def coefficients_of_performance(pump: HeatPump, outdoor: Floats) -> tuple[Floats, Floats]:
    """For heating and for cooling. Neither falls below a resistance heater's."""
    heating, cooling, slope = cop_lines(pump)
    return np.maximum(heating + slope * outdoor, 1.0), np.maximum(cooling - slope * outdoor, 1.0)
