"""The rooms as agents: what each one sees, and how their actions form the joint one."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from building_env.arrays import Floats, Ints, Singles
from building_env.compiled import compiled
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


@compiled
def _gather(
    observation: Singles, source: Ints, room: Ints, neighbour: Ints, weight: Floats, first: int, out: Singles
) -> None:
    for episode in range(out.shape[0]):
        for own in range(out.shape[1]):
            for entry in range(first):
                out[episode, own, entry] = observation[episode, source[own, entry]]
        for link in range(len(room)):
            for entry in range(len(_OF_NEIGHBOURS)):
                out[episode, room[link], first + entry] += weight[link] * out[episode, neighbour[link], entry]


class LocalView:
    """An agent sees its own room, its neighbours' mean, the weather, the clock and its room's constants.

    The size does not depend on the number of rooms, so one policy can serve every room of any building.
    """

    def __init__(self, task: Task) -> None:
        layout, network = task.layout, task.network
        self.rooms, self._inputs, self._size = network.rooms, task.actuator.inputs_per_room, layout.size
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
        self._links = (
            np.r_[room, alone],
            np.r_[neighbour, alone],
            np.r_[conductance / linked[room], np.ones(len(alone))],
        )
        capacity = network.capacity[: self.rooms]
        outdoor = np.bincount(network.room_of_node, network.outer_sums(network.conductance))
        heating = np.array([each.equipment.heating if each.equipment else 0.0 for each in network.building.rooms])
        constants = [np.log(capacity), *(3600 * each / capacity for each in (outdoor, linked, heating))]
        self._blank = np.zeros((1, self.rooms, len(self.features)), np.float32)
        for entry, (feature, values) in enumerate(zip(_ROOM_CONSTANTS, constants, strict=True), -len(constants)):
            self._blank[0, :, entry] = ((values - feature.offset) / feature.scale).clip(-BOUND, BOUND)

    def observation_space(self) -> Box:
        # A mean of values at the bound can round to just past it.
        return Box(-BOUND - 1, BOUND + 1, (len(self.features),), np.float32)

    def action_space(self) -> Box:
        return Box(-1.0, 1.0, (self._inputs,), np.float32)

    def observe(self, observation: Singles) -> Singles:
        """From (episode, entry) to (episode, room, entry)."""
        if observation.shape[1:] != (self._size,):
            raise ValueError(f"Expected observations of shape (n, {self._size}), not {observation.shape}.")
        out = self._blank.repeat(len(observation), axis=0)
        _gather(np.ascontiguousarray(observation, np.float32), self._source, *self._links, self._source.shape[1], out)
        return out

    def join(self, actions: NDArray[Any]) -> NDArray[Any]:
        """From (episode, room, input) to (episode, entry)."""
        return actions.swapaxes(1, 2).reshape(len(actions), -1)
