"""A Kalman filter for each room, which estimates its air, its masses and an unknown flow of heat."""

import numpy as np
from scipy.sparse import csr_array

from building_env.arrays import Bools, Floats
from building_env.baselines.mpc.room_models import RoomModels
from building_env.tasks.definition import Task

_SETTLING_STEPS = 200  # after which the gains are held
_START_MASS_SIGMA = 1.0  # K
_LEAST_SENSOR_SIGMA = 1e-4  # K


class Observer:
    """A room's filter uses its own sensor and inputs and its neighbours' measured temperatures, and nothing else.

    The unknown heat enters the air and fades by `persistence` each step. `drift` is the spread of its change in a step,
    as the warming it would cause in one step, and `process_sigma` that of the other errors in a step, both in K.
    """

    def __init__(self, task: Task, drift: float, persistence: float, process_sigma: float) -> None:
        models = RoomModels(task.model)
        self._models = models
        room, neighbour, conductance = task.network.neighbours
        self._between = csr_array((conductance, (room, neighbour)), shape=(models.rooms, models.rooms))

        # A filter's state is the room's states, and then the unknown heat in W.
        states = models.states
        self._transition = np.zeros((models.rooms, states + 1, states + 1))
        self._transition[:, :states, :states] = models.transition
        self._transition[:, :states, states] = models.response[:, :, 0]
        self._transition[:, states, states] = persistence

        sensor_sigma = max(task.sensors.noise_sigma, _LEAST_SENSOR_SIGMA)
        start = self._covariance(air=sensor_sigma, mass=_START_MASS_SIGMA, heat=3 * drift)
        process = self._covariance(air=process_sigma, mass=process_sigma / 2, heat=drift)
        self._gains = self._kalman_gains(start, process, sensor_sigma)

    def _covariance(self, air: float, mass: float, heat: float) -> Floats:
        """A diagonal covariance for each room, from standard deviations in K: (room, state, state)."""
        models = self._models
        of_temperatures = models.is_real * np.r_[air, [mass] * (models.states - 1)]
        sigmas = np.c_[of_temperatures, heat / models.kelvin_per_watt]
        return np.asarray(sigmas[:, :, None] ** 2 * np.eye(models.states + 1))

    def _kalman_gains(self, covariance: Floats, process: Floats, sensor_sigma: float) -> Floats:
        """The gains from an episode's start on, which no measurement changes: (step, room, state)."""
        gains = []
        for _ in range(_SETTLING_STEPS):
            covariance = self._transition @ covariance @ self._transition.swapaxes(1, 2) + process
            gain = covariance[:, :, 0] / (covariance[:, :1, 0] + sensor_sigma**2)
            covariance = covariance - gain[:, :, None] * covariance[:, :1]
            gains.append(gain)
        return np.array(gains)

    def allocate(self, rows: int) -> None:
        """Make room for the estimates of this many episodes."""
        models = self._models
        self._estimate = np.zeros((rows, models.rooms, models.states + 1))
        self._measured = np.zeros((rows, models.rooms))
        self._age = np.zeros(rows, np.int64)

    def update(
        self, measured: Floats, starting: Bools, known_heat: Floats, source: Floats, conductance: Floats
    ) -> tuple[Floats, Floats]:
        """Take in the measurements at the end of a step.

        Args:
            measured: The air's temperatures, in °C: (row, room).
            starting: For each row, whether it begins an episode, so that there was no step.
            known_heat: The step's W from all but the equipment and the neighbours: (row, room, state).
            source: The W that the equipment would have given to a room at 0 °C: (row, room).
            conductance: By how much that heat falls as the room warms, in W/K.

        Returns:
            The states in °C, as (row, room, state), and the unknown heat in W, as (row, room).
        """
        models = self._models
        before = self._measured
        end = models.end_share

        # Predict.
        to_air = -conductance * ((1 - end) * before + end * measured)
        to_air += (1 - end) * (self._between @ before.T).T + end * (self._between @ measured.T).T
        estimate = np.einsum("rij,brj->bri", self._transition, self._estimate)
        estimate[..., :-1] += np.einsum("rij,brj->bri", models.response, known_heat)
        estimate[..., :-1] += models.response[:, :, 0] * to_air[..., None] + models.input_response * source[..., None]

        # Correct.
        innovation = measured - estimate[..., 0]
        estimate += self._gains[self._age] * innovation[..., None]
        self._age = np.minimum(self._age + 1, _SETTLING_STEPS - 1)

        # A new episode starts with its masses as warm as its air, and with no unknown heat.
        self._age[starting] = 0
        estimate[starting, :, :-1] = measured[starting, :, None] * models.is_real
        estimate[starting, :, -1] = 0
        self._estimate = estimate
        self._measured = measured
        return np.ascontiguousarray(estimate[..., :-1]), estimate[..., -1]
