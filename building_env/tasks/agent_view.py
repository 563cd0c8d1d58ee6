"""The rooms as agents: what each one sees, and how their actions form the joint one."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from building_env.arrays import Ints, Singles
from building_env.compiled import Bound, compiled
from building_env.tasks.definition import Task
from building_env.tasks.observation import BOUND, Feature

_OF_NEIGHBOURS = ("temperature", "error")
_NEIGHBOURS = "Mean over the neighbours, weighted by conductance; the room's own if it has none"
_ROOM_CONSTANTS = [
    Feature("capacity", "ln(J/K)", "Logarithm of the air's nominal heat capacity", 11.5, 1),
    Feature("outdoor_rate", "1/h", "Nominal conductance to outdoors, over that capacity", 0.4, 0.2),
    Feature("neighbour_rate", "1/h", "Nominal conductance to the neighbours, over that capacity", 0.5, 0.4),
    Feature("equipment_rate", "K/h", "How fast full heating alone would warm the air", 25, 10),
]


_LINK = np.dtype([("room", "i8"), ("neighbour", "i8"), ("weight", "f8")])


@compiled
def _gather(observation: Singles, source: Ints, links: NDArray[Any], out: Singles) -> None:
    rooms, first = source.shape
    size = len(observation) // (len(out) // rooms)
    for episode in range(len(out) // rooms):
        top = episode * rooms
        for own in range(rooms):
            for entry in range(first):
                out[top + own, entry] = observation[episode * size + source[own, entry]]
        for link in links:
            for entry in range(len(_OF_NEIGHBOURS)):
                out[top + link.room, first + entry] += link.weight * out[top + link.neighbour, entry]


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
        self.features = list(layout.features)
        self.features += [
            Feature(f"neighbour_{own.name}", own.unit, _NEIGHBOURS, own.offset, own.scale)
            for own in layout.features[: len(_OF_NEIGHBOURS)]
        ]
        self.features += _ROOM_CONSTANTS
        rooms = np.arange(self.rooms)
        self._source = np.stack([layout.slices[f.name].start + rooms * f.per_room for f in layout.features], axis=1)
        room, neighbour, conductance = network.neighbours
        linked = np.bincount(room, conductance, self.rooms)
        alone = np.flatnonzero(linked == 0)
        ends = np.r_[room, alone], np.r_[neighbour, alone], np.r_[conductance / linked[room], np.ones(len(alone))]
        self._links = np.array(list(zip(*ends, strict=True)), _LINK)
        self._gather = Bound(_gather)
        capacity = network.capacity[: self.rooms]
        outdoor = np.bincount(network.room_of_node, network.outer_sums(network.conductance))
        heating = np.array([each.equipment.heating if each.equipment else 0.0 for each in network.building.rooms])
        constants = [np.log(capacity), *(3600 * each / capacity for each in (outdoor, linked, heating))]
        self._blank = np.zeros((self.rooms, len(self.features)), np.float32)
        for entry, (feature, values) in enumerate(zip(_ROOM_CONSTANTS, constants, strict=True), -len(constants)):
            self._blank[:, entry] = ((values - feature.offset) / feature.scale).clip(-BOUND, BOUND)

    def observation_space(self) -> Box:
        # A mean of values at the bound can round to just past it.
        return Box(-BOUND - 1, BOUND + 1, (len(self.features),), np.float32)

    def action_space(self) -> Box:
        return Box(-1.0, 1.0, (self._inputs,), np.float32)

    def observe(self, observation: Singles) -> Singles:
        """From (episode, entry) to (episode, room, entry)."""
        if observation.shape[1:] != (self._size,) or not len(observation):
            raise ValueError(f"Expected observations of shape (n, {self._size}), not {observation.shape}.")
        out = np.tile(self._blank, (len(observation), 1))
        self._gather(np.require(observation, np.float32, ["C", "W"]).ravel(), self._source, self._links, out)
        return out.reshape(len(observation), self.rooms, -1)

    def observe_one(self, observation: Singles) -> Singles:
        """The same for one observation as the batch gives it, which needs no checks."""
        self._gather.code(observation, self._source, self._links, out := self._blank.copy())
        return out

    def join(self, actions: NDArray[Any]) -> NDArray[Any]:
        """From (episode, room, input) to (episode, entry)."""
        return actions.swapaxes(1, 2).reshape(len(actions), -1)
