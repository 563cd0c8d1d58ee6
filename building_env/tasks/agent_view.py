"""The rooms as agents: what each one sees, and how their actions form the joint one."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from building_env.arrays import Floats, Ints, Singles
from building_env.compiled import Bound, compiled
from building_env.model.network import Network
from building_env.tasks.definition import Task
from building_env.tasks.observation import BOUND, Feature, Layout

_OF_NEIGHBOURS = ("temperature", "error")
_NEIGHBOURS = "Mean over the neighbours, weighted by conductance; the room's own if it has none"
_ROOM_CONSTANTS = [
    Feature("capacity", "ln(J/K)", "Logarithm of the air's nominal heat capacity", offset=11.5, scale=1),
    Feature("outdoor_rate", "1/h", "Nominal conductance to outdoors, over that capacity", offset=0.4, scale=0.2),
    Feature(
        "neighbour_rate", "1/h", "Nominal conductance to the neighbours, over that capacity", offset=0.5, scale=0.4
    ),
    Feature("equipment_rate", "K/h", "How fast full heating alone would warm the air", offset=25, scale=10),
]
_LINK = np.dtype([("room", "i8"), ("neighbour", "i8"), ("weight", "f8")])


@compiled
def _gather(observation: Singles, source: Ints, links: NDArray[Any], out: Singles) -> None:
    """Fill `out`, which has a row for each room of each episode, from the episodes' observations laid end to end."""
    rooms, own_entries = source.shape
    episodes = len(out) // rooms
    size = len(observation) // episodes
    for episode in range(episodes):
        top = episode * rooms
        for room in range(rooms):
            for entry in range(own_entries):
                out[top + room, entry] = observation[episode * size + source[room, entry]]
        for link in links:
            for entry in range(len(_OF_NEIGHBOURS)):
                out[top + link.room, own_entries + entry] += link.weight * out[top + link.neighbour, entry]


def _source_entries(layout: Layout) -> Ints:
    """Where in the whole observation each room finds each feature, room by feature."""
    source = np.empty((layout.rooms, len(layout.features)), np.int64)
    for column, feature in enumerate(layout.features):
        source[:, column] = layout.slices[feature.name].start
        if feature.per_room:
            source[:, column] += np.arange(layout.rooms)
    return source


def _neighbour_conductance(network: Network) -> Floats:
    """The W/K from each room to all of its neighbours together."""
    room, _, conductance = network.neighbours
    return np.asarray(np.bincount(room, conductance, network.rooms))


def _neighbour_links(network: Network) -> NDArray[Any]:
    """The weight of each neighbour in each room's mean. A room that has none is its own neighbour."""
    room, neighbour, conductance = network.neighbours
    total = _neighbour_conductance(network)
    alone = np.flatnonzero(total == 0)

    links = np.empty(len(room) + len(alone), _LINK)
    links["room"] = np.concatenate([room, alone])
    links["neighbour"] = np.concatenate([neighbour, alone])
    links["weight"] = np.concatenate([conductance / total[room], np.ones(len(alone))])
    return links


def _room_constants(network: Network) -> Floats:
    """The scaled values of `_ROOM_CONSTANTS`, room by feature."""
    capacity = network.capacity[: network.rooms]
    outdoor = np.bincount(network.room_of_node, network.outer_sums(network.conductance))
    heating = np.array([room.equipment.heating if room.equipment else 0.0 for room in network.building.rooms])
    values = {
        "capacity": np.log(capacity),
        "outdoor_rate": 3600 * outdoor / capacity,
        "neighbour_rate": 3600 * _neighbour_conductance(network) / capacity,
        "equipment_rate": 3600 * heating / capacity,
    }
    scaled = [(values[feature.name] - feature.offset) / feature.scale for feature in _ROOM_CONSTANTS]
    return np.stack(scaled, axis=1).clip(-BOUND, BOUND)


class LocalView:
    """An agent sees its own room, its neighbours' mean, the weather, the clock and its room's constants.

    The size does not depend on the number of rooms, so one policy can serve every room of any building.
    """

    def __init__(self, task: Task) -> None:
        layout = task.layout
        network = task.network
        self.rooms = network.rooms
        self._inputs = task.actuator.inputs_per_room
        self._size = layout.size

        of_neighbours = [
            Feature(f"neighbour_{feature.name}", feature.unit, _NEIGHBOURS, feature.offset, feature.scale)
            for feature in layout.features[: len(_OF_NEIGHBOURS)]
        ]
        self.features = [*layout.features, *of_neighbours, *_ROOM_CONSTANTS]

        self._source = _source_entries(layout)
        self._links = _neighbour_links(network)
        self._gather = Bound(_gather)
        self._present = layout.slices["present"] if task.generator.draws_plans else None
        self._neighbour_weights = np.zeros((self.rooms, self.rooms) if self._present else 0)
        if self._present:
            self._neighbour_weights[self._links["room"], self._links["neighbour"]] = self._links["weight"]
        # Each observation starts as a copy of this, in which only the constants are filled in.
        self._blank = np.zeros((self.rooms, len(self.features)), np.float32)
        self._blank[:, -len(_ROOM_CONSTANTS) :] = _room_constants(network)

    def observation_space(self) -> Box:
        # A mean of values at the bound can round to just past it.
        return Box(-BOUND - 1, BOUND + 1, (len(self.features),), np.float32)

    def action_space(self) -> Box:
        return Box(-1.0, 1.0, (self._inputs,), np.float32)

    def observe(self, observation: Singles) -> Singles:
        """Turn whole observations into the rooms' own, from (episode, entry) to (episode, room, entry)."""
        if observation.shape[1:] != (self._size,) or not len(observation):
            raise ValueError(f"Expected observations of shape (n, {self._size}), not {observation.shape}.")
        out = np.tile(self._blank, (len(observation), 1))
        flat = np.require(observation, np.float32, ["C", "W"]).ravel()
        self._gather(flat, self._source, self._links, out)
        by_room = out.reshape(len(observation), self.rooms, -1)
        if self._present:
            self._leave_out_absent(observation, by_room)
        return by_room

    def observe_one(self, observation: Singles) -> Singles:
        """The same for one observation as the batch gives it, which needs no checks."""
        out = self._blank.copy()
        self._gather.code(observation, self._source, self._links, out)
        if self._present:
            self._leave_out_absent(observation[None], out[None])
        return out

    def _leave_out_absent(self, observation: Singles, by_room: Singles) -> None:
        """Make the neighbours' means, in place, those of the rooms that exist."""
        share = (observation[:, None, self._present] * self._neighbour_weights).sum(axis=2)
        first = self._source.shape[1]
        by_room[..., first : first + len(_OF_NEIGHBOURS)] /= share[..., None]

    def join(self, actions: NDArray[Any]) -> NDArray[Any]:
        """Turn the rooms' actions into the joint one, from (episode, room, input) to (episode, entry)."""
        return actions.swapaxes(1, 2).reshape(len(actions), -1)
