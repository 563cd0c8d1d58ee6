"""The temperatures at which an episode starts."""

from dataclasses import dataclass

import numpy as np

from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.signals import Scenario, Signal, Signals


@dataclass(frozen=True)
class DrawnStart:
    """A temperature for each room, which its masses share."""

    bounds: tuple[float, float]

    def draw(self, setting: Scenario, draws: Draws) -> Signals:
        rooms = draws.uniform("start", self.bounds, setting.network.rooms)
        return {"start": Signal.constant(rooms[setting.network.room_of_node], setting.clock)}


@dataclass(frozen=True)
class SettledStart:
    """Each room starts this many K from its set-point, and its masses as if its equipment had long held it there."""

    offset: tuple[float, float]

    def draw(self, scenario: Scenario, draws: Draws, signals: Signals) -> Signals:
        network = scenario.network
        rooms = scenario.network.rooms
        air = signals["setpoint"].values[0] + draws.uniform("start", self.offset, rooms)
        outdoor = signals["outdoor"].values[: scenario.clock.steps_per_day, 0].cumsum(axis=0, dtype=np.float64)[-1]
        excess = air[network.room_of_node] - outdoor / scenario.clock.steps_per_day
        paths = network.conductance[:, None] * (signals["conductance"].values[0] if "conductance" in signals else 1.0)
        outer = paths[: network.nodes]
        inner = np.zeros((network.nodes, paths.shape[1]))
        lost = np.zeros_like(air)
        np.add.at(inner, network.link_ends[:, 1], paths[network.links])
        drop = excess * outer / np.maximum(outer + inner, 1e-9) * (np.arange(network.nodes) >= rooms)[:, None]
        np.add.at(lost, network.room_of_node, outer * (excess - drop))
        emitter = scenario.model.actuator.node
        drop[emitter] -= (emitter >= rooms)[:, None] * lost.clip(min=0) / np.maximum(inner[emitter], 1e-9)
        return {"start": Signal.constant(air[network.room_of_node] - drop, scenario.clock)}
