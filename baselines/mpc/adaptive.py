"""The centralized MPC on a plant of each episode's own: identified as it runs, or told in advance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from building_env.arrays import Bools, Floats, Values
from building_env.baselines.mpc.base import MPC, MPCSettings, Problem, Solution
from building_env.baselines.mpc.centralized import MOST_DENSE_STATES
from building_env.baselines.mpc.identification import Identifier, Noises, Parameters, Prior, training_prior
from building_env.baselines.mpc.riccati import RiccatiSolver
from building_env.engine.batch import Batch
from building_env.tasks.forecast import Reading
from building_env.validation import whole_number


@dataclass(frozen=True)
class InformedSettings(MPCSettings):
    tolerance: float = 1e-4  # the solver's
    max_iterations: int = 60
    jump_sigmas: float = 3.0  # a larger surprise is put down to a jump in the unknown heat, as when a window opens

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("max_iterations", self.max_iterations, 1, 2**31 - 1)
        if not self.tolerance:
            raise ValueError("tolerance must be above 0.")
        if self.control_horizon not in (None, self.horizon) or self.observer is False:
            raise ValueError("This MPC has no control_horizon, and always needs its observer.")


@dataclass(frozen=True)
class AdaptiveSettings(InformedSettings):
    widening: float = 1.0  # of the parameters' spread among training episodes, which is the prior
    doubt: float = 0.1  # a further spread on each, for buildings that are unlike those
    caution: float = 0.3  # the error of linearising, as a share of what their uncertainty does to a step


class _OwnPlantMPC(MPC):
    """Each row of a batch has its own filter and its own solver, both on the exact step of the whole network."""

    def __init__(self, env: Any, kind: type[InformedSettings], given: dict[str, Any]) -> None:
        super().__init__(env, kind, given)
        if self.task.control != "power":
            raise ValueError(f'{self.family} needs control="power", but the control is "{self.task.control}".')
        if (states := self.models.rooms * self.models.states) > MOST_DENSE_STATES:
            raise ValueError(f"{self.family} takes buildings of up to {MOST_DENSE_STATES} states, not {states}.")
        settings = self.settings
        self._parameters = Parameters(self.task.model)
        self._observer = None
        spreads = max(self.task.sensors.noise_sigma, 1e-3), settings["process_sigma"], settings["drift"]
        self._noises = Noises(*spreads, self._persistence, settings["jump_sigmas"], settings.get("caution", 0.0))
        self._to_rooms = self.models.by_room(np.eye(self.task.network.nodes)).reshape(states, -1)

    def _prior(self, row: int) -> Prior:
        raise NotImplementedError

    def allocate(self, rows: int) -> None:
        super().allocate(rows)
        self._identifiers: dict[int, Identifier] = {}
        self._strength = np.ones((rows, self.models.rooms, 1))
        self._solvers = [RiccatiSolver(self) for _ in range(rows)]
        for solver in self._solvers:
            solver.allocate(1)

    @property
    def factors(self) -> dict[str, Floats]:
        """The hidden factors that it now plans with, by name: row by channel."""
        if not self._rows:
            raise ValueError("Nothing has been estimated yet: call predict() first.")
        factors = np.array([self._identifiers[row].best()[0] for row in range(self._rows)])
        return {name: factors[:, channels] for name, channels in self._parameters.slices.items()}

    def _estimate(self, seen: Reading, starting: Bools, signals: Values) -> tuple[Floats, Floats]:
        parameters = self._parameters
        to_rooms = self._to_rooms
        rooms = self.models.rooms
        disturbances = self.task.model.disturbances(signals)
        commands = seen.granted * self.task.actuator.command(self._last_action)
        states = []
        heats = []
        for row, solver in enumerate(self._solvers):
            if starting[row]:
                first = seen.temperature[row], disturbances[row, 0]
                self._identifiers[row] = Identifier(parameters, self._prior(row), self._noises, *first)
            else:
                self._identifiers[row].update(seen.temperature[row], self._last_disturbances[row], commands[row])
            factors, step, state, unknown = self._identifiers[row].best()
            heat = parameters.gains(factors, disturbances[row]).T
            heat[:rooms] += unknown[:, None] * self._persistence ** np.arange(self.horizon)
            response = to_rooms @ step.response
            per_input = response @ parameters.inputs(factors) / self.input_per_command
            solver.plan_with(per_input, to_rooms @ step.transition @ to_rooms.T, response @ to_rooms.T)
            self._strength[row, :, 0] = factors[parameters.slices["strength"]]  # type: ignore[index]
            states.append(to_rooms @ state)
            heats.append(to_rooms @ heat)
        self._last_disturbances: Floats = disturbances[:, 0]
        return np.reshape(states, (len(states), rooms, -1)), np.reshape(heats, (len(heats), rooms, -1, self.horizon))

    def _solve(self, problem: Problem, starting: Bools) -> Solution:
        solved = [
            solver.solve(Problem._make(each[row : row + 1] for each in problem), starting[row : row + 1])
            for row, solver in enumerate(self._solvers)
        ]
        inputs, air, failed = zip(*solved, strict=True)
        return Solution(np.concatenate(inputs), np.concatenate(air), sum(failed))


class AdaptiveMPC(_OwnPlantMPC):
    """Identifies the building from its own sensors and actions, and plans with the likeliest one.

    It starts from how the hidden parameters vary among the task's training episodes.
    `identification.py` has the method.
    """

    family = "adaptive"

    def __init__(self, env: Any, **settings: Any) -> None:
        super().__init__(env, AdaptiveSettings, settings)
        self._learned = training_prior(self.task, self.settings["widening"], self.settings["doubt"])

    def _prior(self, row: int) -> Prior:
        return self._learned


class InformedMPC(_OwnPlantMPC):
    """Is told the true building, but not the future. It is a mark to reach, and no fair policy.

    It reads each episode's hidden parameters from the environment that it is made for, so it must act in that one.
    """

    family = "informed"

    def __init__(self, env: Any, **settings: Any) -> None:
        super().__init__(env, InformedSettings, settings)
        self._batch = getattr(getattr(env, "unwrapped", env), "batch", None)

    def _prior(self, row: int) -> Prior:
        if not isinstance(self._batch, Batch) or self._batch.size != self._rows:
            raise ValueError("informed reads the true building, so make it for the very environment that it acts in.")
        return Prior.certain(self._parameters.vector(self._batch.signals(row, slice(1)))[0])
