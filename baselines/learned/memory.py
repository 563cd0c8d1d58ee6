"""What a learned policy remembers of an episode, as blocks of entries with one for each room."""

from collections.abc import Sequence

import numpy as np

from building_env.arrays import Bools, Singles
from building_env.tasks.definition import Task

_RESPONSE_STEPS = 4  # the fit ignores what changes more slowly than this, such as losses and the sun
_RESPONSE_PRIOR = 2.0  # K² of evidence for the nominal response
_RESPONSE_SCALE = 0.25


class History:
    """For each time constant, the fading means of the earlier temperatures, less the present one, and actions."""

    def __init__(self, task: Task, steps: Sequence[int], episodes: int) -> None:
        self._rates = 1 / np.array(steps, np.float32)[:, None, None]
        shape = (episodes, len(steps), 1 + task.actuator.inputs_per_room, task.network.rooms)
        self._means = np.zeros(shape, np.float32)

    def update(self, last: Singles, temperature: Singles, starting: Bools) -> Singles:
        """`last` holds the temperatures before the last step, and then its action."""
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
        self._means, self._sums = np.zeros((2, 2, episodes, rooms))

    def update(self, last: Singles, temperature: Singles, starting: Bools) -> Singles:
        actuator = self._actuator
        before = last[:, 0]
        action = last[:, 1:].reshape(len(last), -1)
        heat = actuator.heat(actuator.command(action), before)
        nominal = self._kelvin_per_watt * actuator.airflow_share(action) * heat
        changes = np.stack([nominal, temperature - before - nominal]) - self._means
        self._means += changes / _RESPONSE_STEPS
        self._sums += changes[0] * changes
        self._means[:, starting] = self._sums[:, starting] = 0.0
        return np.asarray(self._sums[1] / (self._sums[0] + _RESPONSE_PRIOR) / _RESPONSE_SCALE, np.float32)[:, None]
