"""What a household pays on top of the price of the energy itself."""

from dataclasses import dataclass

from building_env.arrays import Array
from building_env.tasks.episodes.market import PriceLevels


@dataclass(frozen=True)
class Retail:
    """A kWh costs `(price + fees) · (1 + tax)`.

    Attributes:
        fees: The money for each kWh that goes to the network and to levies.
        tax: The tax on the whole, as a share: 0.19 is 19 %.
    """

    fees: float = 0.0
    tax: float = 0.0

    def price(self, energy_price: Array) -> Array:
        """The money that a kWh costs the household, from the money that the energy alone costs."""
        return (energy_price + self.fees) * (1 + self.tax)

    def levels(self, of_energy: PriceLevels) -> PriceLevels:
        """What is known in advance of the retail prices, from what is known of the energy's."""
        return PriceLevels._make(map(self.price, of_energy))
