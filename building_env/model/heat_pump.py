"""What the heat pump buys to give each room its heat, and how much it can give. It runs on any array library.

The simpler pump's coefficients of performance (COP) are straight lines in the outdoor temperature. One that follows
the lift has, for heating,

    COP = constant / (water − outdoors + APPROACH)

and cooling mirrors that. Each room has its own water. Its temperature runs from the edge of the room's comfort band at
no load to the emitter's design temperature at full load, so the electricity is a convex quadratic in the heat.
"""

from typing import NamedTuple

import numpy as np

from building_env.arrays import Array, Floats, Values, namespace
from building_env.model.actuator import Actuator, inverse
from building_env.model.building import EMITTER_WATER
from building_env.model.network import Network

# The rating points of EN 14511, in °C
HEATING_RATED_AT = 7.0
HEATING_RATED_WATER = 35.0
COOLING_RATED_AT = 35.0
COOLING_RATED_WATER = 7.0
COLD_RATED_AT = -7.0

# K that the heat exchangers add to the lift. With it, one constant meets the median COP of the machines that Heat Pump
# Keymark has certified within 7 %, at all eight points of EN 14825.
APPROACH = 5.4
HIGHEST_COP = 9.0  # which 90 % of those machines stay below at the mildest point


class CopLines(NamedTuple):
    """The coefficients of performance as straight lines in the outdoor temperature."""

    heating: float  # at 0 °C
    cooling: float
    slope: float  # per K; heating gains it in warmer weather, and cooling loses it


class Consumption(NamedTuple):
    """Heating by q W buys `heating · q + heating_square · q²` W, and cooling likewise. Each broadcasts to (…, room)."""

    heating: Array
    cooling: Array
    heating_square: Array
    cooling_square: Array


class Pump:
    """A building's `HeatPump` and its rooms' emitters, as arrays.

    Attributes:
        follows_lift: Whether the COP follows the water's temperature. If not, `lines` gives it.
        lines: The simpler pump's COP.
        heating_constant: The COP of heating times its lift and the approach, in K.
        cooling_constant: The same for cooling.
        heating_base: Each room's water at no load, plus the approach, in °C.
        cooling_base: Each room's water at no load, less the approach, in °C.
        heating_square: The W bought for each W² of a room's heating.
        cooling_square: The same for its cooling.
        fade: What the inverse of the heating capacity's share gains for each K below the rating point.
    """

    def __init__(self, network: Network, actuator: Actuator) -> None:
        described = network.building.heat_pump
        self.follows_lift = described.follows_lift
        self.lines = CopLines(
            heating=described.heating_cop - HEATING_RATED_AT * described.cop_slope,
            cooling=described.cooling_cop + COOLING_RATED_AT * described.cop_slope,
            slope=described.cop_slope,
        )
        self.fade = (1 / described.cold_capacity - 1) / (HEATING_RATED_AT - COLD_RATED_AT)
        if (self.follows_lift or self.fade) and actuator.control != "power":
            raise ValueError(
                f'A heat pump with follows_lift or cold_capacity needs control="power", not "{actuator.control}". '
                "SixRoomHouse-v1 has that control, and takes a building of yours. For supply air, the option "
                'heat_pump={"heating_cop": 3.6, "cooling_cop": 3.4} puts a simpler pump in its place.'
            )

        self.heating_constant = described.heating_cop * (HEATING_RATED_WATER - HEATING_RATED_AT + APPROACH)
        self.cooling_constant = described.cooling_cop * (COOLING_RATED_AT - COOLING_RATED_WATER + APPROACH)
        low, high = network.comfort_band.T
        self.heating_base = low + APPROACH
        self.cooling_base = high - APPROACH

        heating_water, cooling_water = _design_water(network).T
        heating_rise = (heating_water - low).clip(min=0) * self.follows_lift
        cooling_drop = (high - cooling_water).clip(min=0) * self.follows_lift
        self.heating_square = heating_rise / self.heating_constant * inverse(actuator.high)
        self.cooling_square = cooling_drop / self.cooling_constant * inverse(-actuator.low)

    @property
    def is_heater(self) -> bool:
        """Whether it buys just what it gives, as a resistance heater does."""
        return not self.follows_lift and self.lines == (1, 1, 0)

    def coefficients_of_performance(self, outdoor: Array) -> tuple[Array, Array]:
        """For heating and for cooling at no load, at an outdoor temperature in °C."""
        xp = namespace(outdoor)
        if self.follows_lift:
            heating_lift = xp.clip(self.heating_base - outdoor, self.heating_constant / HIGHEST_COP, None)
            cooling_lift = xp.clip(outdoor - self.cooling_base, self.cooling_constant / HIGHEST_COP, None)
            return self.heating_constant / heating_lift, self.cooling_constant / cooling_lift
        heating = self.lines.heating + self.lines.slope * outdoor
        cooling = self.lines.cooling - self.lines.slope * outdoor
        return xp.clip(heating, 1.0, None), xp.clip(cooling, 1.0, None)  # no worse than a resistance heater

    def consumption(self, signals: Values) -> Consumption:
        """Under a step's outdoor temperature, and the hidden factors on each room's full load and water's rise."""
        heating_cop, cooling_cop = self.coefficients_of_performance(signals["outdoor"])
        strength = signals.get("strength", 1.0)
        return Consumption(
            heating=1 / heating_cop,
            cooling=1 / cooling_cop,
            heating_square=self.heating_square * signals.get("rise", 1.0) / strength,
            cooling_square=self.cooling_square / strength,
        )

    def electricity(self, heat: Array, signals: Values) -> tuple[Array, Array]:
        """The W bought for so many W of heat, or of cooling if negative: the linear part, and the quadratic one."""
        xp = namespace(heat)
        bought = self.consumption(signals)
        heats = heat >= 0
        linear = heat * xp.where(heats, bought.heating, -bought.cooling)
        return linear, heat**2 * xp.where(heats, bought.heating_square, bought.cooling_square)

    def capacity(self, outdoor: Array) -> Array:
        """The share of each room's full heating that the pump can give, at an outdoor temperature in °C."""
        return 1 / (1 + self.fade * namespace(outdoor).clip(HEATING_RATED_AT - outdoor, 0.0, None))


def _design_water(network: Network) -> Floats:
    """The °C of each room's water at full heating and at full cooling."""
    equipment = [room.equipment for room in network.building.rooms]
    return np.array([each.design_water if each else EMITTER_WATER["air"] for each in equipment])
