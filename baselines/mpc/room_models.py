"""Each room's own model: its air and masses, with the neighbours' temperatures as inputs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats
from building_env.model.discretisation import discretise
from building_env.model.model import Model


class RoomModels:
    """`next state = transition @ state + response @ heat` for each room, exact while the heat, in W, is constant.

    A room's states are its air and then its masses, padded to one length for all rooms. A neighbour passes
    `conductance · its temperature` to the air. That temperature is taken to change linearly over the step, which
    weights its end by `end_share` and its start by the rest.
    """

    def __init__(self, model: Model, supply_conductance: Floats | float = 0.0) -> None:
        network = model.network
        order = np.argsort(network.room_of_node, kind="stable")
        counts = np.bincount(network.room_of_node)
        self._room = network.room_of_node
        self.neighbours = network.neighbours
        self._slot = np.empty_like(order)
        self._slot[order] = np.arange(network.nodes) - np.repeat(np.cumsum(counts) - counts, counts)
        self.rooms = network.rooms
        self.states = int(counts.max())
        self.is_real = self.by_room(np.ones(network.nodes))

        loss = np.zeros((self.rooms, self.states, self.states))
        whole = network.room_by_room.loss_matrix().tocoo()
        own = self._room[whole.row] == self._room[whole.col]
        loss[self._room[whole.row[own]], self._slot[whole.row[own]], self._slot[whole.col[own]]] = whole.data[own]
        loss[:, 0, 0] += supply_conductance
        capacity = np.where(self.is_real, self.by_room(network.capacity), 1.0)
        real = self.is_real[:, :, None] * self.is_real[:, None, :]
        self.transition, self.response, _, mean = (
            each * real for each in discretise(capacity, loss, model.step_seconds)
        )
        self.kelvin_per_watt = self.response[:, 0, 0].copy()
        self.input_slot = self._slot[model.actuator.node]  # the state that each room's equipment heats
        self.input_response = self.response[np.arange(self.rooms), :, self.input_slot]
        self.end_share = mean[:, 0, 0] / self.kelvin_per_watt

    def joined(self) -> tuple[Any, Any, Any]:
        """Sparse, for all rooms: `on_end @ next = from_start @ state + per_input @ input + response @ heat`."""
        from scipy import sparse

        room, neighbour, conductance = self.neighbours
        size = self.rooms * self.states
        by_room = (np.arange(self.rooms), np.arange(self.rooms + 1))
        per_watt = sparse.bsr_array((self.response[:, :, :1], *by_room)).tocsr()
        between = sparse.csr_array((conductance, (room, neighbour * self.states)), shape=(self.rooms, size))
        at_end = per_watt @ sparse.diags_array(self.end_share) @ between
        from_start = sparse.csr_array(sparse.bsr_array((self.transition, *by_room)) + per_watt @ between - at_end)
        from_start.eliminate_zeros()
        per_input = sparse.bsr_array((self.input_response[..., None], *by_room)).tocsr()
        return sparse.eye_array(size) - at_end, from_start, per_input @ sparse.diags_array(1 / self.kelvin_per_watt)

    def by_room(self, by_node: NDArray[Any]) -> Floats:
        """From (node, …) to (room, state, …)."""
        out = np.zeros((self.rooms, self.states, *by_node.shape[1:]))
        out[self._room, self._slot] = by_node
        return out

    def impulse_response(self, steps: int, of_equipment: bool = False) -> Floats:
        """The air's temperature, room by step, after a pulse of heat into the air or from the equipment.

        The pulse would raise the air by 1 K over the first step, if it went straight there.
        """
        first = self.input_response if of_equipment else self.response[:, :, 0]
        state = (first / self.kelvin_per_watt[:, None])[..., None]
        air = []
        for _ in range(steps):
            air.append(state[:, 0, 0])
            state = self.transition @ state
        return np.stack(air, axis=1)

    def lyapunov_weight(self) -> Floats:
        """For each room, the air's entry of the P that solves `AᵀPA − P = −F`, where F weighs the air alone by 1."""
        # A room with no path for heat never forgets, and its series has no sum: count 2¹⁰ steps of it.
        weight = np.zeros_like(self.transition)
        power = self.transition
        weight[:, 0, 0] = 1
        for _ in range(10):
            weight = weight + power.swapaxes(1, 2) @ weight @ power
            power = power @ power
        return np.asarray(weight[:, 0, 0])
