"""The hidden factors by which an episode's plant differs from its description."""

from dataclasses import dataclass

from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.signals import Scenario, Signal, Signals


@dataclass(frozen=True)
class HiddenParameters:
    """A factor within `1 ± spread` on each capacity, each path's conductance and each heater's strength.

    Attributes:
        spread: The share by which a factor may lie above or below 1.
    """

    spread: float

    def draw(self, setting: Scenario, draws: Draws) -> Signals:
        """Draw each episode's factors, uniformly and independently.

        Args:
            setting: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of episodes.

        Returns:
            The constant signals "capacity" by node, "conductance" by path and "strength" by room.
        """
        network = setting.network
        bounds = (1 - self.spread, 1 + self.spread)
        counts = {"capacity": network.nodes, "conductance": len(network.conductance), "strength": network.rooms}
        return {
            name: Signal.constant(draws.uniform(name, bounds, count), setting.clock) for name, count in counts.items()
        }
