"""The one cost that the reward, the MPCs, the optimum and the leaderboard share. It runs on any array library."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from building_env.arrays import Array, Floats, Values, namespace
from building_env.model.actuator import Actuator
from building_env.model.heat_pump import Pump
from building_env.model.network import Network

REWARDS = ("paper", "energy", "comfort")
PAPER_EFFORT_WEIGHT = 1 / 1600
KWH_WEIGHT = 10.0  # makes a kWh term about as large as the paper's effort term
JOULES_PER_KWH = 3.6e6


@dataclass(frozen=True)
class Cost:
    """For each room and step: `tracking_weight · (distance outside the band)² + energy_weight · energy`.

    The comfort band holds while a room is occupied. An empty room has its wider band, or else none.

    Attributes:
        reward: Under "paper", energy is the supply temperature squared. Under "energy" and "comfort" it is the kWh
            bought, times their price if there is one. The band has zero width except under "comfort".
        tracking_weight: The cost of a K² outside the band, for one room and one step.
        energy_weight: The cost of one unit of energy.
        reward_scale: The reward is minus the cost, times this.
        empty_band: The lowest and the highest °C of an empty room that has no such band of its own. It is widened
            where it does not hold a room's comfort band.
    """

    reward: str = "paper"
    tracking_weight: float = 1.5
    energy_weight: float = PAPER_EFFORT_WEIGHT
    reward_scale: float = 1 / 60
    empty_band: tuple[float, float] | None = None


class Band(NamedTuple):
    """A range of temperatures, and the cost of leaving it. Each entry broadcasts to (…, room)."""

    centre: Floats  # °C
    half_width: Floats  # K
    weight: Floats  # on the squared distance outside it

    def distance(self, temperature: Array) -> Array:
        """Kelvin above the band, or below it if negative."""
        error = temperature - self.centre
        return error - namespace(error).clip(error, -self.half_width, self.half_width)

    def cost(self, temperature: Array) -> Array:
        """Each room's cost of ending a step at this temperature in °C."""
        return self.weight * self.distance(temperature) ** 2


class CostTerms(NamedTuple):
    """The coefficients of the cost. Each broadcasts to (…, room)."""

    setpoint: Floats  # °C, the middle of the comfort band
    half_band: Floats  # K
    weight: Floats  # on the squared distance outside that band
    effort: Floats  # on the squared command
    heating_price: Floats  # of a W of heating for one step
    cooling_price: Floats
    heating_square: Floats  # the price of a W² of heating for one step, as a harder working heat pump loses efficiency
    cooling_square: Floats
    empty_centre: Floats  # these three are to an empty room's band what the first three are to the comfort band
    empty_half_band: Floats
    empty_weight: Floats

    @property
    def comfort(self) -> Band:
        return Band(self.setpoint, self.half_band, self.weight)

    @property
    def empty(self) -> Band:
        return Band(self.empty_centre, self.empty_half_band, self.empty_weight)

    def distance(self, temperature: Array) -> Array:
        """Kelvin above the comfort band, or below it if negative."""
        return self.comfort.distance(temperature)

    def tracking_cost(self, temperature: Array) -> Array:
        """Each room's cost of ending a step at this temperature in °C."""
        return self.comfort.cost(temperature) + self.empty.cost(temperature)

    def energy_cost(self, command: Array, heat: Array) -> Array:
        """Each room's cost of a command that gives this mean heat in W. At no heat the slope is that of heating."""
        xp = namespace(heat)
        heats = heat >= 0
        price = xp.where(heats, self.heating_price, -self.cooling_price)
        square = xp.where(heats, self.heating_square, self.cooling_square)
        return self.effort * command**2 + (price + square * heat) * heat

    def convex(self, most_heating: Floats, most_cooling: Floats) -> "CostTerms":
        """The terms with each square that a negative price makes concave replaced by its chord, up to so many W.

        The chord lies below the curve, so no heat costs more under these terms than it truly does.
        """
        return self._replace(
            heating_price=self.heating_price + self.heating_square.clip(max=0) * most_heating,
            cooling_price=self.cooling_price + self.cooling_square.clip(max=0) * most_cooling,
            heating_square=self.heating_square.clip(min=0),
            cooling_square=self.cooling_square.clip(min=0),
        )


def _occupied_and_empty(signals: Values) -> tuple[Array, Array]:
    """How much each room's two bands count. Neither does in a room that the episode does not heat."""
    occupied = signals.get("occupied", 1.0)
    return occupied, signals.get("heated", 1.0) - occupied


class StageCost:
    """A task's `Cost` for one building and one length of step, as arrays.

    The weights on squares are given for the task's own step. `step_share`, this step's length over that, scales them,
    so that an hour of discomfort costs the same at any step.

    Attributes:
        counts: Whether each room's comfort counts.
        half_band: Half the width of each room's comfort band, in K.
        empty_counts: Whether each room has a band while it is empty.
        empty_centre: The middle of that band, in °C.
        empty_half_band: Half its width, in K.
        pump: What turns bought energy into heat.
    """

    def __init__(self, cost: Cost, network: Network, actuator: Actuator, seconds: float, step_share: float) -> None:
        low, high = network.comfort_band.T
        self.counts = network.comfort_counts
        self.half_band = (high - low) / 2 if cost.reward == "comfort" else np.zeros(network.rooms)
        self.tracking_weight = step_share * cost.tracking_weight

        bands = [room.empty_band or cost.empty_band for room in network.building.rooms]
        self.empty_counts = self.counts & np.array([band is not None for band in bands])
        self.has_empty_band = bool(self.empty_counts.any())
        given = np.array([band or own for band, own in zip(bands, network.comfort_band.tolist(), strict=True)])
        empty_low = np.minimum(given[:, 0], low)
        empty_high = np.maximum(given[:, 1], high)
        self.empty_centre = (empty_low + empty_high) / 2
        self.empty_half_band = (empty_high - empty_low) / 2

        pays_for_effort = cost.reward == "paper"
        effort_weight = cost.energy_weight if pays_for_effort else 0.0
        self.effort = step_share * effort_weight * actuator.effort_per_command**2
        self.kwh_weight = 0.0 if pays_for_effort else cost.energy_weight
        self.kwh_per_watt = seconds / JOULES_PER_KWH
        self.reward_scale = cost.reward_scale
        self.pump = Pump(network, actuator)
        self._nothing = np.zeros(1)

    @property
    def empty_edges(self) -> tuple[Floats, Floats]:
        """The lowest and the highest °C at which an empty room costs nothing. Without a band they are infinite."""
        reach = np.where(self.empty_counts, self.empty_half_band, np.inf)
        return self.empty_centre - reach, self.empty_centre + reach

    def band_edges(self, signals: Values) -> tuple[Floats, Floats]:
        """The lowest and the highest °C of each room's band: the wider one where it holds, or the comfort band."""
        is_wider = (signals.get("occupied", 1.0) == 0) & self.empty_counts
        centre = np.where(is_wider, self.empty_centre, signals["setpoint"])
        half_width = np.where(is_wider, self.empty_half_band, self.half_band)
        return centre - half_width, centre + half_width

    def discomfort(self, signals: Values, temperature: Array) -> Array:
        """The K by which each room lies outside the band that holds, if it has one."""
        xp = namespace(temperature)
        occupied, empty_share = _occupied_and_empty(signals)
        comfort = Band(signals["setpoint"], self.half_band, occupied * self.counts)
        empty = Band(self.empty_centre, self.empty_half_band, empty_share * self.empty_counts)
        return sum(band.weight * xp.abs(band.distance(temperature)) for band in (comfort, empty))

    def terms(self, signals: Values) -> CostTerms:
        """The coefficients under these signals. Without a signal for them, every room is occupied and a kWh costs 1."""
        occupied, empty = _occupied_and_empty(signals)
        nothing = self._nothing
        terms = CostTerms(
            setpoint=signals["setpoint"],
            half_band=self.half_band,
            weight=self.tracking_weight * self.counts * occupied,
            effort=self.effort,
            heating_price=nothing,
            cooling_price=nothing,
            heating_square=nothing,
            cooling_square=nothing,
            empty_centre=self.empty_centre,
            empty_half_band=self.empty_half_band,
            empty_weight=self.tracking_weight * self.empty_counts * empty if self.has_empty_band else nothing,
        )
        if not self.kwh_weight:
            return terms

        per_watt = self.kwh_weight * self.kwh_per_watt * signals.get("price", 1.0)
        heating_cop, cooling_cop = self.pump.coefficients_of_performance(signals["outdoor"])
        terms = terms._replace(heating_price=per_watt / heating_cop, cooling_price=per_watt / cooling_cop)
        if not self.pump.follows_lift:
            return terms
        per_square = per_watt / signals.get("strength", 1.0)
        return terms._replace(
            heating_square=per_square * self.pump.heating_square * signals.get("rise", 1.0),
            cooling_square=per_square * self.pump.cooling_square,
        )
