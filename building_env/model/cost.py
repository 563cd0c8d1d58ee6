"""The one cost that the reward, the MPCs, the optimum and the leaderboard share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats, Values
from building_env.model.actuator import Actuator
from building_env.model.network import Network

REWARDS = ("paper", "energy", "comfort")
PAPER_EFFORT_WEIGHT = 1 / 1600
KWH_WEIGHT = 10.0  # makes a kWh term about as large as the paper's effort term
JOULES_PER_KWH = 3.6e6
_FREE = np.zeros(1)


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


class CostTerms(NamedTuple):
    """The coefficients of the cost. Each broadcasts to (…, room)."""

    setpoint: Floats
    half_band: Floats
    weight: Floats  # on the squared distance outside the band
    effort: Floats  # on the squared command
    heating_price: Floats  # of a W of heating for one step
    cooling_price: Floats

    def distance(self, temperature: Floats) -> Floats:
        """Kelvin above the band, or below it if negative."""
        error = temperature - self.setpoint
        return np.asarray(error - error.clip(-self.half_band, self.half_band))

    def tracking_cost(self, temperature: Floats) -> Floats:
        return self.weight * self.distance(temperature) ** 2

    def energy_cost(self, command: Floats, heat: Floats) -> Floats:
        """`heat` is the step's mean, in W."""
        price = np.where(heat > 0, self.heating_price, self.cooling_price)
        return np.asarray(self.effort * command**2 + price * np.abs(heat))


class StageCost:
    """A task's `Cost` for one building and one length of step, as arrays.

    The weights on squares are given for the task's own step. `step_share`, this step's length over that, scales them,
    so that an hour of discomfort costs the same at any step.
    """

    def __init__(self, cost: Cost, network: Network, actuator: Actuator, seconds: float, step_share: float) -> None:
        low, high = network.comfort_band.T
        paper = cost.reward == "paper"
        pump = network.building.heat_pump
        self.counts = network.comfort_counts
        self.half_band = (high - low) / 2 if cost.reward == "comfort" else np.zeros(network.rooms)
        self.tracking_weight = step_share * cost.tracking_weight
        self.effort = step_share * cost.energy_weight * paper * actuator.effort_per_command**2
        self.kwh_weight = 0.0 if paper else cost.energy_weight
        self.kwh_per_watt = seconds / JOULES_PER_KWH
        self.reward_scale = cost.reward_scale
        # The coefficients of performance at 0 °C outdoors, and their slope
        self.cop_lines = (pump.heating_cop - 7 * pump.cop_slope, pump.cooling_cop + 35 * pump.cop_slope, pump.cop_slope)

    def coefficients_of_performance(self, outdoor: Floats) -> tuple[Floats, Floats]:
        """For heating and for cooling. Neither falls below a resistance heater's."""
        heating, cooling, slope = self.cop_lines
        return np.maximum(heating + slope * outdoor, 1.0), np.maximum(cooling - slope * outdoor, 1.0)

    def terms(self, signals: Values) -> CostTerms:
        """Without a signal for them, every room is occupied and a kWh costs 1."""
        weight = self.tracking_weight * self.counts * signals.get("occupied", 1.0)
        heating = cooling = _FREE
        if self.kwh_weight:
            per_watt = self.kwh_weight * self.kwh_per_watt * signals.get("price", 1.0)
            heating, cooling = (per_watt / cop for cop in self.coefficients_of_performance(signals["outdoor"]))
        return CostTerms(signals["setpoint"], self.half_band, weight, self.effort, heating, cooling)
