"""The view "rooms", under which one network serves a building with any number of rooms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Singles
from building_env.tasks.definition import Task


class RoomView:
    """A row for each room. It holds the named features, and then the mean of the network's first state over the rooms.

    That mean is all that passes between rooms. A room that does not exist has no part in it.

    Args:
        task: The task.
        features: The names of the observation's features that a row holds, in their order.
        pooled: The size of the first state, or 0 if its mean is not wanted.

    Attributes:
        entries: Where in the whole observation each room finds each feature, room by feature.
    """

    def __init__(self, task: Task, features: Sequence[str], pooled: int) -> None:
        layout = task.layout
        missing = [name for name in features if name not in layout.slices]
        if missing:
            raise ValueError(
                f"This policy sees {missing[0]!r}, which the observation of {task.id} lacks. "
                'Run it on gym.make("Homes-v1"), which takes any building as building=.'
            )
        per_room = {feature.name: feature.per_room for feature in layout.features}
        rooms = np.arange(layout.rooms)
        self.entries = np.stack([layout.slices[name].start + per_room[name] * rooms for name in features], axis=1)
        self.size = len(features) + pooled
        self._pooled = pooled
        self._present = layout.slices.get("present")

    def observe(self, observation: Singles, state: Sequence[NDArray[Any]]) -> Singles:
        """The rows, episode by room by entry, from whole observations and the network's states."""
        own = observation[:, self.entries]
        if not self._pooled:
            return own
        episodes, rooms, _ = own.shape
        if not state or state[0].shape != (episodes * rooms, self._pooled):
            raise ValueError(
                f"The manifest asks for the mean of a first state of {self._pooled} values, but there is none."
            )
        present = observation[:, self._present] if self._present else np.ones((episodes, rooms), np.float32)
        cells = state[0].reshape(episodes, rooms, -1)

        # Room by room, so that an episode's sum is the same in any batch
        total = sum(present[:, room, None] * cells[:, room] for room in range(rooms))
        mean = (total / present.sum(axis=1, keepdims=True).clip(min=1)).astype(np.float32)
        return np.concatenate([own, np.broadcast_to(mean[:, None], cells.shape)], axis=2)
