"""The temperatures at which an episode starts."""

from dataclasses import dataclass

import numpy as np

from building_env.arrays import Bools, Floats
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.signals import Scenario, Signal, Signals

_TINY_CONDUCTANCE = 1e-9  # W/K, in place of 0 in a divisor
_SWEEPS = 3


@dataclass(frozen=True)
class DrawnStart:
    """A temperature for each room, which its masses share.

    Attributes:
        bounds: The lowest and the highest temperature in °C, between which each room's is drawn uniformly.
    """

    bounds: tuple[float, float]

    def draw(self, setting: Scenario, draws: Draws) -> Signals:
        """Draw the temperatures at the start.

        Args:
            setting: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of episodes.

        Returns:
            The signal "start", with the °C of each node.
        """
        rooms = draws.uniform("start", self.bounds, setting.network.rooms)
        return {"start": Signal.constant(rooms[setting.network.room_of_node], setting.clock)}


@dataclass(frozen=True)
class SettledStart:
    """Each room starts near its set-point, and its masses as if its equipment had long held it there.

    Attributes:
        offset: The lowest and the highest K above the set-point, between which each room's is drawn uniformly.
    """

    offset: tuple[float, float]

    def draw(self, scenario: Scenario, draws: Draws, signals: Signals) -> Signals:
        """Draw the temperatures at the start.

        Args:
            scenario: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of episodes.
            signals: What has been drawn so far: the weather, the set-points and any hidden factors.

        Returns:
            The signal "start", with the °C of each node.
        """
        network = scenario.network
        steps_per_day = scenario.clock.steps_per_day
        air = signals["setpoint"].values[0] + draws.uniform("start", self.offset, network.rooms)

        # A running sum adds in the same order whatever the size of the batch.
        first_day = signals["outdoor"].values[:steps_per_day, 0]
        mean_outdoor = first_day.cumsum(axis=0, dtype=np.float64)[-1] / steps_per_day
        factors = signals["conductance"].values[0] if "conductance" in signals else 1.0
        conductance = network.conductance[:, None] * factors
        if "heated" not in signals:
            return {"start": Signal.constant(_settled(scenario, air, mean_outdoor, conductance), scenario.clock)}

        heated = signals["heated"].values[0] > 0
        present = signals["present"].values[0] > 0
        air = _with_floating_rooms(scenario, air, heated, mean_outdoor, conductance)
        air = np.where(present, air, signals["setpoint"].values[0])
        start = _settled(scenario, air, mean_outdoor, conductance)
        emitter = scenario.model.actuator.node
        start[emitter] = np.where(heated, start[emitter], air)
        return {"start": Signal.constant(start, scenario.clock)}


def _with_floating_rooms(
    scenario: Scenario, air: Floats, heated: Bools, outdoor: Floats, conductance: Floats
) -> Floats:
    """Let the unheated rooms settle between outdoors and what lies beside them, by Jacobi's method."""
    network = scenario.network
    between_rooms = network.link_ends[:, 1] < network.rooms
    ends = network.link_ends[between_rooms]
    room, neighbour = np.concatenate([ends, ends[:, ::-1]]).T
    to_neighbour = np.tile(conductance[network.links][between_rooms], (2, 1))
    bounded, boundary = network.boundary_ends.T
    to_boundary = conductance[network.boundary_paths]

    total = np.zeros_like(air)
    np.add.at(total, network.room_of_node, conductance[: network.nodes])
    from_outside = total * outdoor
    np.add.at(from_outside, bounded, to_boundary * network.boundary_temperature[0, boundary, None])
    np.add.at(total, bounded, to_boundary)
    np.add.at(total, room, to_neighbour)
    for _ in range(_SWEEPS):
        flow = from_outside.copy()
        np.add.at(flow, room, to_neighbour * air[neighbour])
        air = np.where(heated, air, flow / np.maximum(total, _TINY_CONDUCTANCE))
    return air


def _settled(scenario: Scenario, air: Floats, outdoor: Floats, conductance: Floats) -> Floats:
    """The steady °C of each node while the equipment holds each room's air. All arrays end in the episodes' axis."""
    network = scenario.network
    is_mass = np.arange(network.nodes) >= network.rooms
    outer = conductance[: network.nodes]
    inner = np.zeros((network.nodes, conductance.shape[1]))
    np.add.at(inner, network.link_ends[:, 1], conductance[network.links])

    # A mass lies between its room and outdoors, by the ratio of its conductances to them.
    above_outdoor = air[network.room_of_node] - outdoor
    below_air = above_outdoor * outer / np.maximum(outer + inner, _TINY_CONDUCTANCE) * is_mass[:, None]

    # An emitter is as much warmer than its room as it takes to make up for the room's loss.
    loss = np.zeros_like(air)
    np.add.at(loss, network.room_of_node, outer * (above_outdoor - below_air))
    emitter = scenario.model.actuator.node
    below_air[emitter] -= is_mass[emitter, None] * loss.clip(min=0) / np.maximum(inner[emitter], _TINY_CONDUCTANCE)
    return np.asarray(air[network.room_of_node] - below_air)
