"""What a learned policy remembers of an episode, as blocks of entries with one for each room."""

from collections.abc import Sequence

import numpy as np

from building_env.arrays import Bools, Singles
from building_env.tasks.definition import Task

_RESPONSE_STEPS = 4  # the fit ignores what changes more slowly than this, such as losses and the sun
_RESPONSE_PRIOR = 2.0  # K² of evidence for the nominal response
_RESPONSE_SCALE = 0.25  # the excess over the nominal response that the network sees as 1


class History:
    """Fading means of the earlier temperatures and actions, one set for each time constant in `steps`.

    The network sees each mean temperature less the present one.
    """

    def __init__(self, task: Task, steps: Sequence[int], episodes: int) -> None:
        self._rates = 1 / np.array(steps, np.float32)[:, None, None]
        shape = (episodes, len(steps), 1 + task.actuator.inputs_per_room, task.network.rooms)
        self._means = np.zeros(shape, np.float32)

    def update(self, last: Singles, temperature: Singles, starting: Bools) -> Singles:
        """Take in a step.

        Args:
            last: The temperatures before the last step and then its action, with the axes (episode, block, room).
            temperature: The present temperatures, with the axes (episode, room).
            starting: For each episode, whether it begins now.

        Returns:
            For each time constant, a block of temperatures and those of the action: (episode, block, room).
        """
        self._means += self._rates * (last[:, None] - self._means)
        self._means[starting, :, 0] = temperature[starting, None]
        self._means[starting, :, 1:] = 0.0
        blocks = self._means.copy()
        blocks[:, :, 0] -= temperature[:, None]
        return blocks.reshape(len(last), -1, last.shape[2])


class Response:
    """How much more strongly than its description says a room has answered its equipment, by least squares."""

    def __init__(self, task: Task, episodes: int) -> None:
        self._actuator = task.actuator
        rooms = task.network.rooms
        self._kelvin_per_watt = task.clock.step_seconds / task.network.capacity[:rooms]
        # The fit explains the excess warming by the nominal one. The first axis of both arrays runs over those two.
        self._means = np.zeros((2, episodes, rooms))  # fading means, in K
        self._sums = np.zeros((2, episodes, rooms))  # of each times the nominal warming, less their means, in K²

    def update(self, last: Singles, temperature: Singles, starting: Bools) -> Singles:
        """Take in a step, as `History.update` does, and return one block: (episode, 1, room)."""
        actuator = self._actuator
        before = last[:, 0]
        action = last[:, 1:].reshape(len(last), -1)
        heat = actuator.heat(actuator.command(action), before)
        nominal = self._kelvin_per_watt * actuator.airflow_share(action) * heat
        excess = temperature - before - nominal

        changes = np.stack([nominal, excess]) - self._means
        self._means += changes / _RESPONSE_STEPS
        self._sums += changes[0] * changes
        self._means[:, starting] = 0.0
        self._sums[:, starting] = 0.0

        slope = self._sums[1] / (self._sums[0] + _RESPONSE_PRIOR)
        return np.asarray(slope / _RESPONSE_SCALE, np.float32)[:, None]
