"""Each room's own model: its air and masses, with the neighbours' temperatures as inputs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats
from building_env.model.discretisation import discretise
from building_env.model.model import Model


class JoinedModel(NamedTuple):
    """All rooms in one: `on_end @ next = from_start @ state + per_input @ input + response @ heat`.

    The matrices are sparse, and the state holds the rooms' padded states one room after another.
    """

    on_end: Any
    from_start: Any
    per_input: Any


class RoomModels:
    """`next state = transition @ state + response @ heat` for each room, exact while the heat, in W, is constant.

    A room's states are its air and then its masses, padded to one length for all rooms. A neighbour passes
    `conductance · its temperature` to the air. That temperature is taken to change linearly over the step, which
    weights its end by `end_share` and its start by the rest.

    Args:
        model: The building's model.
        supply_conductance: Each room's conductance to its supply air, in W/K, if the model is to include that loss.

    Attributes:
        rooms: The number of rooms.
        states: The number of states of each room, with the padding.
        neighbours: For each link, its room, its neighbour and its conductance in W/K.
        is_real: 1 for a state and 0 for padding: (room, state).
        transition: From the states to the next ones: (room, state, state).
        response: From the W into each state to the next states, in K/W: (room, state, state).
        kelvin_per_watt: By how much a W into each room's air warms it in one step.
        input_slot: The state that each room's equipment heats.
        input_response: The response to a W from the equipment, in K/W: (room, state).
        end_share: For each room, the weight of a step's end in a temperature that changes over the step.
    """

    def __init__(self, model: Model, supply_conductance: Floats | float = 0.0) -> None:
        network = model.network
        self.neighbours = network.neighbours
        self.rooms = network.rooms

        # Each node has a room, and a slot among that room's states.
        self._room = network.room_of_node
        in_room_order = np.argsort(self._room, kind="stable")
        counts = np.bincount(self._room)
        first_of_room = np.cumsum(counts) - counts
        self._slot = np.empty_like(in_room_order)
        self._slot[in_room_order] = np.arange(network.nodes) - np.repeat(first_of_room, counts)
        self.states = int(counts.max())
        self.is_real = self.by_room(np.ones(network.nodes))

        # A room's loss matrix is its block on the diagonal of the building's.
        building_loss = network.room_by_room.loss_matrix().tocoo()
        within_room = self._room[building_loss.row] == self._room[building_loss.col]
        row = building_loss.row[within_room]
        column = building_loss.col[within_room]
        loss = np.zeros((self.rooms, self.states, self.states))
        loss[self._room[row], self._slot[row], self._slot[column]] = building_loss.data[within_room]
        loss[:, 0, 0] += supply_conductance

        capacity = np.where(self.is_real, self.by_room(network.capacity), 1.0)
        step = discretise(capacity, loss, model.step_seconds)
        both_real = self.is_real[:, :, None] * self.is_real[:, None, :]
        self.transition = step.transition * both_real
        self.response = step.response * both_real
        self.kelvin_per_watt = self.response[:, 0, 0].copy()
        self.input_slot = self._slot[model.actuator.node]
        self.input_response = self.response[np.arange(self.rooms), :, self.input_slot]
        self.end_share = step.mean_response[:, 0, 0] / self.kelvin_per_watt

    def joined(self) -> JoinedModel:
        """The rooms' models, linked through their neighbours' temperatures at the start and the end of a step."""
        from scipy import sparse

        def block_diagonal(blocks: Floats) -> Any:
            return sparse.bsr_array((blocks, np.arange(self.rooms), np.arange(self.rooms + 1)))

        room, neighbour, conductance = self.neighbours
        size = self.rooms * self.states
        per_watt = block_diagonal(self.response[:, :, :1]).tocsr()
        between = sparse.csr_array((conductance, (room, neighbour * self.states)), shape=(self.rooms, size))
        at_end = per_watt @ sparse.diags_array(self.end_share) @ between
        from_start = sparse.csr_array(block_diagonal(self.transition) + per_watt @ between - at_end)
        from_start.eliminate_zeros()
        from_equipment = block_diagonal(self.input_response[..., None]).tocsr()
        return JoinedModel(
            on_end=sparse.eye_array(size) - at_end,
            from_start=from_start,
            per_input=from_equipment @ sparse.diags_array(1 / self.kelvin_per_watt),
        )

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
        weight[:, 0, 0] = 1
        power = self.transition
        for _ in range(10):  # each pass doubles the number of terms
            weight = weight + power.swapaxes(1, 2) @ weight @ power
            power = power @ power
        return np.asarray(weight[:, 0, 0])
