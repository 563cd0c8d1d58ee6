"""The centralized MPC on a plant of each episode's own: identified as it runs, or told in advance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from building_env.arrays import Bools, Floats, Values
from building_env.baselines.mpc.base import MPC, MPCSettings, Problem, Solution
from building_env.baselines.mpc.by_plan import Plan
from building_env.baselines.mpc.centralized import MOST_DENSE_STATES
from building_env.baselines.mpc.identification import Estimate, Identifier, Noises, Parameters, Prior
from building_env.baselines.mpc.priors import plan_prior, training_prior, vector_of_plan
from building_env.baselines.mpc.riccati import RiccatiSolver
from building_env.engine.batch import Batch
from building_env.tasks.definition import Task
from building_env.tasks.forecast import Reading
from building_env.validation import whole_number


@dataclass(frozen=True)
class InformedSettings(MPCSettings):
    """The settings that `InformedMPC` describes."""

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
    """The settings that `AdaptiveMPC` describes."""

    widening: float = 1.0  # of the parameters' spread among training episodes, which is the prior
    doubt: float = 0.1  # a further spread on each, for buildings that are unlike those
    caution: float = 0.3  # the error of linearising, as a share of what their uncertainty does to a step
    by_storeys: bool = False  # where plans are drawn, whether one storey and two are hypotheses of their own


class _OwnPlantMPC(MPC):
    """Each row of a batch has its own filter and its own solver, both on the exact step of the whole network."""

    _prior_of_plan: Prior | None = None  # which the MPC of one plan gets from the MPC that made it

    def __init__(self, env: Any, kind: type[InformedSettings], given: dict[str, Any]) -> None:
        super().__init__(env, kind, given)
        if self.task.control != "power":
            raise ValueError(f'{self.family} needs control="power", but the control is "{self.task.control}".')
        states = self.models.rooms * self.models.states
        if states > MOST_DENSE_STATES:
            raise ValueError(f"{self.family} takes buildings of up to {MOST_DENSE_STATES} states, not {states}.")

        settings = self.settings
        self._parameters = Parameters.of(self.task)
        self._observer = None  # each row's `Identifier` takes its place
        self._noises = Noises(
            sensor=max(self.task.sensors.noise_sigma, 1e-3),
            process=settings["process_sigma"],
            drift=settings["drift"],
            persistence=self._persistence,
            jump_sigmas=settings["jump_sigmas"],
            caution=settings.get("caution", 0.0),
        )
        # From the network's nodes to the rooms' padded states
        self._to_rooms = self.models.by_room(np.eye(self.task.network.nodes)).reshape(states, -1)

    def _prior(self, row: int) -> Prior:
        """What is known of the hidden parameters when this row begins an episode."""
        raise NotImplementedError

    def _prior_for(self, plan: Plan, row: int) -> Prior:
        """The same for the task of this row's plan."""
        raise NotImplementedError

    def _for_plan(self, task: Task, plan: Plan, row: int) -> MPC:
        mpc = type(self)(task, **self.settings)
        mpc._prior_of_plan = self._prior_for(plan, row)
        return mpc

    def allocate(self, rows: int) -> None:
        super().allocate(rows)
        self._identifiers: dict[int, Identifier] = {}
        self._strength = np.ones((rows, self.models.rooms, 1))
        self._rise = np.ones((rows, self.models.rooms, 1))
        self._solvers = [RiccatiSolver(self) for _ in range(rows)]
        for solver in self._solvers:
            solver.allocate(1)

    @property
    def factors(self) -> dict[str, Floats]:
        """The hidden factors on the building's description that it now plans with, by name: (row, channel)."""
        if not self._rows:
            raise ValueError("Nothing has been estimated yet: call predict() first.")
        if self._by_plan:
            raise ValueError("Each episode has other rooms here, so ask the MPC of its plan: of_plan(row).factors.")
        factors = np.array([self._identifiers[row].best().factors for row in range(self._rows)])
        return {name: factors[:, channels] for name, channels in self._parameters.slices.items()}

    def _estimate(self, seen: Reading, starting: Bools, signals: Values) -> tuple[Floats, Floats]:
        """Update each row's filter and give its solver the likeliest plant. Returns the problem's state and heat."""
        rows = len(self._solvers)
        disturbances = self.task.model.disturbances(signals)  # row, step, channel
        commands = seen.granted * self._last_commands()
        states = []
        heats = []
        for row in range(rows):
            measured = seen.temperature[row]
            if starting[row]:
                prior = self._prior_of_plan or self._prior(row)
                first = disturbances[row, 0]
                self._identifiers[row] = Identifier(self._parameters, prior, self._noises, measured, first)
            else:
                self._identifiers[row].update(measured, self._last_disturbances[row], commands[row])
            estimate = self._identifiers[row].best()
            self._plan_with(row, estimate)
            states.append(self._to_rooms @ estimate.temperatures)
            heats.append(self._to_rooms @ self._expected_heat(estimate, disturbances[row]))
        self._last_disturbances: Floats = disturbances[:, 0]

        rooms = self.models.rooms
        state = np.reshape(states, (rows, rooms, -1))
        heat = np.reshape(heats, (rows, rooms, -1, self.horizon))
        return state, heat

    def _plan_with(self, row: int, estimate: Estimate) -> None:
        """Make the estimated plant the row's prediction model."""
        to_rooms = self._to_rooms
        response = to_rooms @ estimate.step.response
        self._solvers[row].plan_with(
            per_input=response @ self._parameters.inputs(estimate.factors) / self.input_per_command,
            transition=to_rooms @ estimate.step.transition @ to_rooms.T,
            response=response @ to_rooms.T,
        )
        slices = self._parameters.slices
        self._strength[row, :, 0] = estimate.factors[slices["strength"]]  # type: ignore[index]
        if "rise" in slices:
            self._rise[row, :, 0] = estimate.factors[slices["rise"]]  # type: ignore[index]

    def _expected_heat(self, estimate: Estimate, disturbances: Floats) -> Floats:
        """The W from the forecast disturbances and from the fading unknown heat: (node, step)."""
        heat = self._parameters.gains(estimate.factors, disturbances).T
        heat[: self.models.rooms] += estimate.unknown_heat[:, None] * self._persistence ** np.arange(self.horizon)
        return heat

    def _solve(self, problem: Problem, starting: Bools) -> Solution:
        solutions = []
        for row, solver in enumerate(self._solvers):
            only_row = slice(row, row + 1)
            row_problem = Problem._make(field[only_row] for field in problem)
            solutions.append(solver.solve(row_problem, starting[only_row]))
        return Solution(
            inputs=np.concatenate([solution.inputs for solution in solutions]),
            air=np.concatenate([solution.air for solution in solutions]),
            failed=sum(solution.failed for solution in solutions),
        )


class AdaptiveMPC(_OwnPlantMPC):
    """Identifies the building from its own sensors and actions, and plans with the likeliest one.

    It starts from how the hidden parameters vary among the task's training episodes. `identification.py` has the
    method. It needs `control="power"`, and a building of at most 100 states.

    Values that were tuned for the task replace the defaults below. It also takes these settings of `CentralizedMPC`:
    `horizon` in steps, `margin`, `drift` and `process_sigma` in K, `disturbance_hours`, `move_weight`, `smoothing`,
    `terminal_weight`, `preheat` and `forecast_memory`.

    Args:
        env: An environment or a task id.
        **settings: Any of those, and of the keywords below.

    Keyword Args:
        widening: A factor on the parameters' spread among training episodes, which is the prior. The default is 1.
        doubt: A further standard deviation on each parameter, as a share of its described value, for buildings that
            are unlike those. The default is 0.1.
        caution: The error of linearising, as a share of what the parameters' uncertainty does to a step. The default
            is 0.3.
        by_storeys: Where plans are drawn, whether homes of one storey and of two are hypotheses of their own, as the
            kinds of emitter are. The default is False.
        jump_sigmas: A surprise of more standard deviations than this is put down to a jump in the unknown heat, as
            when a window opens. The default is 3.
        tolerance: The solver's stopping tolerance. The default is 1e-4.
        max_iterations: The most iterations of one solve. The default is 60, and the solver takes no more.
    """

    family = "adaptive"

    def __init__(self, env: Any, **settings: Any) -> None:
        super().__init__(env, AdaptiveSettings, settings)

    def _prior(self, row: int) -> Prior:
        return training_prior(self.task, self.settings["widening"], self.settings["doubt"])

    def _prior_for(self, plan: Plan, row: int) -> Prior:
        settings = self.settings
        return plan_prior(self.task, plan, settings["widening"], settings["doubt"], settings["by_storeys"])


class InformedMPC(_OwnPlantMPC):
    """Is told the true building, but not the future. It is a mark to reach, and no fair policy.

    It reads each episode's hidden parameters from the environment that it is made for, so it must act in that one.
    It needs `control="power"`, and a building of at most 100 states.

    Values that were tuned for the task replace the defaults below. It also takes these settings of `CentralizedMPC`:
    `horizon` in steps, `margin`, `drift` and `process_sigma` in K, `disturbance_hours`, `move_weight`, `smoothing`,
    `terminal_weight`, `preheat` and `forecast_memory`.

    Args:
        env: The environment that it will act in.
        **settings: Any of those, and of the keywords below.

    Keyword Args:
        jump_sigmas: A surprise of more standard deviations than this is put down to a jump in the unknown heat, as
            when a window opens. The default is 3.
        tolerance: The solver's stopping tolerance. The default is 1e-4.
        max_iterations: The most iterations of one solve. The default is 60, and the solver takes no more.
    """

    family = "informed"

    def __init__(self, env: Any, **settings: Any) -> None:
        super().__init__(env, InformedSettings, settings)
        unwrapped = getattr(env, "unwrapped", env)
        self._batch = getattr(unwrapped, "batch", None)

    def _prior(self, row: int) -> Prior:
        return Prior.certain(self._parameters.vector(self._first_signals(row))[0])

    def _prior_for(self, plan: Plan, row: int) -> Prior:
        return Prior.certain(vector_of_plan(self.task, plan, self._first_signals(row))[0])

    def _first_signals(self, row: int) -> dict[str, Floats]:
        if not isinstance(self._batch, Batch) or self._batch.size != self._rows:
            raise ValueError("informed reads the true building, so make it for the very environment that it acts in.")
        return self._batch.signals(row, slice(1))
