"""The one cost that the reward, the MPCs, the optimum and the leaderboard share. It runs on any array library."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from building_env.arrays import Array, Floats, Values, namespace
from building_env.model.actuator import Actuator
from building_env.model.network import Network

REWARDS = ("paper", "energy", "comfort")
PAPER_EFFORT_WEIGHT = 1 / 1600
KWH_WEIGHT = 10.0  # makes a kWh term about as large as the paper's effort term
JOULES_PER_KWH = 3.6e6
# The outdoor temperatures at which a heat pump is rated, in °C
_HEATING_RATED_AT = 7
_COOLING_RATED_AT = 35


@dataclass(frozen=True)
class Cost:
    """For each room and step: `tracking_weight · occupied · (distance outside the band)² + energy_weight · energy`.

    Attributes:
        reward: Under "paper", energy is the supply temperature squared. Under "energy" and "comfort" it is the kWh
            bought, times their price if there is one. The band has zero width except under "comfort".
        tracking_weight: The cost of a K² outside the band, for one room and one step.
        energy_weight: The cost of one unit of energy.
        reward_scale: The reward is minus the cost, times this.
    """

    reward: str = "paper"
    tracking_weight: float = 1.5
    energy_weight: float = PAPER_EFFORT_WEIGHT
    reward_scale: float = 1 / 60


class CostTerms(NamedTuple):
    """The coefficients of the cost. Each broadcasts to (…, room)."""

    setpoint: Floats  # °C, the middle of the band
    half_band: Floats  # K
    weight: Floats  # on the squared distance outside the band
    effort: Floats  # on the squared command
    heating_price: Floats  # of a W of heating for one step
    cooling_price: Floats

    def distance(self, temperature: Array) -> Array:
        """Kelvin above the band, or below it if negative."""
        error = temperature - self.setpoint
        return error - namespace(error).clip(error, -self.half_band, self.half_band)

    def tracking_cost(self, temperature: Array) -> Array:
        """Each room's cost of ending a step at this temperature in °C."""
        return self.weight * self.distance(temperature) ** 2

    def energy_cost(self, command: Array, heat: Array) -> Array:
        """Each room's cost of a command that gives this mean heat in W. At no heat the slope is that of heating."""
        price = namespace(heat).where(heat >= 0, self.heating_price, -self.cooling_price)
        return self.effort * command**2 + price * heat


class CopLines(NamedTuple):
    """A heat pump's coefficients of performance, as straight lines in the outdoor temperature."""

    heating: float  # at 0 °C
    cooling: float
    slope: float  # per K; heating gains it in warmer weather, and cooling loses it


class StageCost:
    """A task's `Cost` for one building and one length of step, as arrays.

    The weights on squares are given for the task's own step. `step_share`, this step's length over that, scales them,
    so that an hour of discomfort costs the same at any step.
    """

    def __init__(self, cost: Cost, network: Network, actuator: Actuator, seconds: float, step_share: float) -> None:
        low, high = network.comfort_band.T
        self.counts = network.comfort_counts
        self.half_band = (high - low) / 2 if cost.reward == "comfort" else np.zeros(network.rooms)
        self.tracking_weight = step_share * cost.tracking_weight

        pays_for_effort = cost.reward == "paper"
        effort_weight = cost.energy_weight if pays_for_effort else 0.0
        self.effort = step_share * effort_weight * actuator.effort_per_command**2
        self.kwh_weight = 0.0 if pays_for_effort else cost.energy_weight
        self.kwh_per_watt = seconds / JOULES_PER_KWH
        self.reward_scale = cost.reward_scale
        self._no_price = np.zeros(1)

        pump = network.building.heat_pump
        self.cop_lines = CopLines(
            heating=pump.heating_cop - _HEATING_RATED_AT * pump.cop_slope,
            cooling=pump.cooling_cop + _COOLING_RATED_AT * pump.cop_slope,
            slope=pump.cop_slope,
        )

    def coefficients_of_performance(self, outdoor: Array) -> tuple[Array, Array]:
        """For heating and for cooling, at an outdoor temperature in °C. Neither falls below a resistance heater's."""
        xp = namespace(outdoor)
        heating = self.cop_lines.heating + self.cop_lines.slope * outdoor
        cooling = self.cop_lines.cooling - self.cop_lines.slope * outdoor
        return xp.clip(heating, 1.0, None), xp.clip(cooling, 1.0, None)

    def electricity(self, heat: Array, outdoor: Array) -> Array:
        """What must be bought to give this heat, in the heat's own unit. Negative heat is cooling."""
        heating, cooling = self.coefficients_of_performance(outdoor)
        return heat / namespace(heat).where(heat >= 0, heating, -cooling)

    def terms(self, signals: Values) -> CostTerms:
        """The coefficients under these signals. Without a signal for them, every room is occupied and a kWh costs 1."""
        weight = self.tracking_weight * self.counts * signals.get("occupied", 1.0)
        heating_price = self._no_price
        cooling_price = self._no_price
        if self.kwh_weight:
            per_watt = self.kwh_weight * self.kwh_per_watt * signals.get("price", 1.0)
            heating_cop, cooling_cop = self.coefficients_of_performance(signals["outdoor"])
            heating_price = per_watt / heating_cop
            cooling_price = per_watt / cooling_cop
        return CostTerms(signals["setpoint"], self.half_band, weight, self.effort, heating_price, cooling_price)
