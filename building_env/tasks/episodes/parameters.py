"""The hidden factors by which an episode's plant differs from its description."""

from dataclasses import dataclass

from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.signals import Scenario, Signal, Signals


@dataclass(frozen=True)
class HiddenParameters:
    """A factor within `1 ± spread` on each capacity, each path's conductance and each heater's strength."""

    spread: float

    def draw(self, setting: Scenario, draws: Draws) -> Signals:
        network = setting.network
        bounds = (1 - self.spread, 1 + self.spread)
        counts = {"capacity": network.nodes, "conductance": len(network.conductance), "strength": network.rooms}
        return {name: Signal.constant(draws.uniform(name, bounds, n), setting.clock) for name, n in counts.items()}
