"""A Kalman filter for each room, which estimates its air, its masses and an unknown flow of heat."""

import numpy as np
from scipy.sparse import csr_array

from building_env.arrays import Bools, Floats
from building_env.baselines.mpc.room_models import RoomModels
from building_env.tasks.definition import Task

_SETTLING_STEPS = 200  # after which the gains are held
_START_MASS_SIGMA = 1.0  # K


class Observer:
    """A room's filter uses its own sensor and inputs and its neighbours' measured temperatures, and nothing else.

    The unknown heat enters the air and fades by `persistence` each step. `drift` is the spread of its change in a step,
    as the warming it would cause in one step, and `process_sigma` that of the other errors in a step, both in K.
    """

    def __init__(self, task: Task, drift: float, persistence: float, process_sigma: float) -> None:
        self._models = models = RoomModels(task.model)
        room, neighbour, conductance = task.network.neighbours
        self._between = csr_array((conductance, (room, neighbour)), shape=(models.rooms,) * 2)
        states = models.states
        self._transition = np.zeros((models.rooms, states + 1, states + 1))
        self._transition[:, :states, :states] = models.transition
        self._transition[:, :states, states] = models.response[:, :, 0]
        self._transition[:, states, states] = persistence

        def variances(air: float, mass: float, heat: float) -> Floats:
            spreads = np.c_[models.is_real * np.r_[air, [mass] * (states - 1)], heat / models.kelvin_per_watt]
            return np.asarray(spreads[:, :, None] ** 2 * np.eye(states + 1))

        sensor = max(task.sensors.noise_sigma, 1e-4)
        covariance = variances(sensor, _START_MASS_SIGMA, 3 * drift)
        process = variances(process_sigma, process_sigma / 2, drift)
        gains = []
        for _ in range(_SETTLING_STEPS):
            covariance = self._transition @ covariance @ self._transition.swapaxes(1, 2) + process
            gains.append(covariance[:, :, 0] / (covariance[:, :1, 0] + sensor**2))
            covariance = covariance - gains[-1][:, :, None] * covariance[:, :1]
        self._gains = np.array(gains)

    def allocate(self, rows: int) -> None:
        models = self._models
        self._estimate = np.zeros((rows, models.rooms, models.states + 1))
        self._measured = np.zeros((rows, models.rooms))
        self._age = np.zeros(rows, np.int64)

    def update(
        self, measured: Floats, starting: Bools, known_heat: Floats, source: Floats, conductance: Floats
    ) -> tuple[Floats, Floats]:
        """The states and the unknown heat, after a step with this heat and this work of the equipment."""
        models = self._models
        before = self._measured
        end = models.end_share
        to_air = -conductance * ((1 - end) * before + end * measured)
        to_air += (1 - end) * (self._between @ before.T).T + end * (self._between @ measured.T).T
        estimate = np.einsum("rij,brj->bri", self._transition, self._estimate)
        estimate[..., :-1] += np.einsum("rij,brj->bri", models.response, known_heat)
        estimate[..., :-1] += models.response[:, :, 0] * to_air[..., None] + models.input_response * source[..., None]
        estimate += self._gains[self._age] * (measured - estimate[..., 0])[..., None]
        self._age = np.minimum(self._age + 1, _SETTLING_STEPS - 1) * ~starting
        estimate[starting, :, :-1] = measured[starting, :, None] * models.is_real
        estimate[starting, :, -1] = 0
        self._estimate = estimate
        self._measured = measured
        return np.ascontiguousarray(estimate[..., :-1]), estimate[..., -1]
