"""The centralized problem as one sparse quadratic programme for OSQP: the reference for the other solvers."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import osqp
from scipy import sparse

from building_env.arrays import Bools, Floats, Ints
from building_env.baselines.mpc.base import MPC, Problem, Solution
from building_env.baselines.mpc.room_models import JoinedModel
from building_env.baselines.optimal.programme import Programme


@cache
def _ctrl_c_flag(library: str) -> Callable[[], int]:
    """OSQP drops a Ctrl-C that comes after its last iteration, but its flag stays set."""
    return getattr(ctypes.CDLL(library), "osqp_is_interrupted", int)


def _by_step(values: Floats) -> Floats:
    """From an array with the steps last to the programme's order, in which one step follows another."""
    return values.T.ravel()


class OsqpSolver:
    """Holds an OSQP for each row of a batch, set up once an episode and started from the last plan moved on by a step.

    The variables are those of `Programme`. In each of its blocks the steps come one after another, each with all rooms.
    """

    def __init__(self, mpc: MPC) -> None:
        self.task = mpc.task
        self.models = mpc.models
        self.settings = mpc.settings
        self.horizon = mpc.horizon
        self.effort = mpc.effort
        self.half_band = mpc.half_band
        self.move_weight = mpc.move_weight
        horizon = self.horizon
        rooms = self.models.rooms

        joined = self.models.joined()
        self._from_start = joined.from_start
        programme = self._make_programme(joined)
        self._programme = programme
        self._effort = np.tile(self.effort, horizon)
        self._half_band = np.tile(self.half_band, horizon)

        # Each input less the one a step before it, for the move penalty and the control horizon
        inputs = sparse.eye_array(horizon * rooms, programme.size, k=programme.states, format="csr")
        moves = sparse.csr_array(inputs - sparse.eye_array(horizon * rooms, k=-rooms) @ inputs)
        control_horizon = self.settings["control_horizon"] or horizon
        held_moves = moves[control_horizon * rooms :]
        self._constraints = sparse.csc_matrix(sparse.vstack([programme.constraints, held_moves]))
        self._held = np.zeros(held_moves.shape[0])  # both bounds of those moves

        penalty = 2 * moves.T @ sparse.diags_array(np.tile(self.move_weight, horizon)) @ moves
        # The identity makes room in the pattern for a curvature that changes from step to step.
        self._hessian = sparse.csc_matrix(sparse.triu(penalty) + sparse.eye_array(programme.size))
        self._diagonal = self._hessian.indptr[1:] - 1  # the last entry in each column of an upper triangle
        self._hessian.data[self._diagonal] = penalty.diagonal()

        constraints = programme.constraints.shape[0]
        self._shift_primal = self._shift(programme.size)
        self._shift_dual = np.r_[self._shift(constraints), constraints + np.arange(len(self._held))]

    def _make_programme(self, joined: JoinedModel) -> Programme:
        """Stack the rooms' dynamics over the horizon."""
        horizon = self.horizon
        rooms = self.models.rooms
        states = self.models.states
        now = sparse.eye_array(horizon)
        before = sparse.eye_array(horizon, k=-1)
        on_states = sparse.kron(now, joined.on_end, "csr") - sparse.kron(before, joined.from_start, "csr")
        on_inputs = -sparse.kron(now, joined.per_input, "csr")
        dynamics = sparse.hstack([on_states, on_inputs])

        heat = None
        if self.task.model.cost.kwh_weight or self.task.model.power_limit:  # then the inputs are the heat
            heat = sparse.eye_array(horizon * rooms, dynamics.shape[1], k=dynamics.shape[0])
        air = np.arange(0, horizon * rooms * states, states)
        return Programme(dynamics, air, self.half_band.any(), heat)

    def _shift(self, size: int) -> Ints:
        """The indices that move a vector of the programme on by a step, repeating the last one."""
        first = self._programme.states
        per_block = self.horizon * self.models.rooms
        later = np.minimum(np.arange(self.horizon) + 1, self.horizon - 1)
        blocks = np.split(np.arange(size), range(first, size, per_block))
        return np.concatenate([block.reshape(self.horizon, -1)[later].ravel() for block in blocks])

    def allocate(self, rows: int) -> None:
        """Make room for the solvers and the primal and dual solutions of this many rows."""
        self._solvers: list[Any] = [None] * rows
        self._primal = np.zeros((rows, self._programme.size))
        self._dual = np.zeros((rows, self._constraints.shape[0]))

    def __getstate__(self) -> dict[str, Any]:
        # OSQP cannot be copied. The copy sets it up again, and starts it from the same plan.
        rows = len(getattr(self, "_solvers", ()))
        return {**vars(self), "_solvers": [None] * rows}

    def solve(self, problem: Problem, starting: Bools) -> Solution:
        """Plan for each row, from its last plan unless it is `starting`."""
        failed = 0
        for row in range(len(starting)):
            row_problem = Problem._make(field[row] for field in problem)
            if starting[row]:
                self._restart(row, row_problem)
            if not self._solve_one(row, row_problem):
                failed += 1

        first_input = self._programme.inputs.start
        rooms = self.models.rooms
        states = self.models.states
        inputs = self._primal[:, first_input : first_input + rooms].copy()
        air = self._primal[:, : rooms * states : states]
        return Solution(inputs, air, failed)

    def _restart(self, row: int, problem: Problem) -> None:
        """Begin an episode from a plan in which nothing changes."""
        # It gets a new solver, since the step size would carry over and tie a score to the episodes' order.
        self._solvers[row] = None
        self._primal[row] = 0.0
        self._dual[row] = 0.0
        self._primal[row, : self._programme.states] = np.tile(problem.state.ravel(), self.horizon)
        self._primal[row, self._programme.inputs] = np.tile(problem.last_input, self.horizon)

    def _solve_one(self, row: int, problem: Problem) -> bool:
        """Solve one row's problem, whose arrays have no axis for the row. Returns whether OSQP converged."""
        solver = self._loaded_solver(row, problem)

        self._primal[row] = self._primal[row, self._shift_primal]
        self._dual[row] = self._dual[row, self._shift_dual]
        limits = problem.heating_draw.shape[1]
        dual = np.pad(self._dual[row], (0, limits)) if limits else self._dual[row]
        solver.warm_start(x=self._primal[row], y=dual)

        result = solver.solve(raise_error=False)
        if result.info.status == "interrupted" or _ctrl_c_flag(solver.ext.__file__)():  # OSQP catches Ctrl-C itself
            raise KeyboardInterrupt
        if result.info.status != "solved":
            return False
        self._primal[row] = result.x
        self._dual[row] = result.y[: self._dual.shape[1]]
        return True

    def _loaded_solver(self, row: int, problem: Problem) -> Any:
        """The row's OSQP with this step's problem in it."""
        weight = _by_step(problem.weight)
        setpoint = _by_step(problem.setpoint)
        gradient = self._gradient(problem, weight, setpoint)
        lower, upper = self._bounds(problem, setpoint)

        solver = self._solvers[row]
        constraints = self._constraints
        limits = problem.heating_draw.shape[1]
        if limits:  # their rows change from step to step, so the solver is set up anew
            solver = None
            constraints = sparse.vstack([constraints, self._limit_rows(problem)], "csc")
            lower = np.r_[lower, np.full(limits, -np.inf)]
            upper = np.r_[upper, np.ones(limits)]

        if solver is None:
            solver = self._set_up(self._hessian_data(weight), gradient, constraints, lower, upper)
            self._solvers[row] = solver
        elif self.task.generator.occupancy:  # only then do the weights change
            solver.update(Px=self._hessian_data(weight), q=gradient, l=lower, u=upper)
        else:
            solver.update(q=gradient, l=lower, u=upper)
        return solver

    def _gradient(self, problem: Problem, weight: Floats, setpoint: Floats) -> Floats:
        """The cost's linear term, with the first move counted from the last input."""
        programme = self._programme
        heating_price = _by_step(problem.heating_price)
        cooling_price = _by_step(problem.cooling_price)
        gradient = programme.gradient(weight, setpoint, heating_price, cooling_price)
        gradient[programme.inputs][: self.models.rooms] -= 2 * self.move_weight * problem.last_input
        return gradient

    def _bounds(self, problem: Problem, setpoint: Floats) -> tuple[Floats, Floats]:
        """The lower and the upper bounds of all constraints but a power limit."""
        horizon = self.horizon
        known = _by_step((self.models.response @ problem.heat).reshape(-1, horizon))
        known[: problem.state.size] += self._from_start @ problem.state.ravel()
        low = problem.low[None].repeat(horizon, 0).ravel()
        high = problem.high[None].repeat(horizon, 0).ravel()
        lower, upper = self._programme.bounds(known, low, high, setpoint, self._half_band, np.zeros(len(low)))
        return np.concatenate([lower, self._held]), np.concatenate([upper, self._held])

    def _limit_rows(self, problem: Problem) -> Any:
        """A row for each step that adds up the rooms' shares of the power limit.

        The heating is the input plus the cooling, which ends the programme's variables.
        """
        programme = self._programme
        heating = _by_step(problem.heating_draw)
        cooling = _by_step(problem.cooling_draw)
        count = len(heating)
        step = np.arange(self.horizon).repeat(self.models.rooms)
        input_columns = programme.inputs.start + np.arange(count)
        cooling_columns = programme.size - count + np.arange(count)

        values = np.r_[heating, heating + cooling]
        rows = np.r_[step, step]
        columns = np.r_[input_columns, cooling_columns]
        return sparse.csc_matrix((values, (rows, columns)), shape=(self.horizon, programme.size))

    def _hessian_data(self, weight: Floats) -> Floats:
        """The stored entries of the Hessian's upper triangle, for these tracking weights."""
        data: Floats = self._hessian.data.copy()
        data[self._diagonal] += self._programme.curvature(weight, self._effort)
        return data

    def _set_up(self, hessian_data: Floats, gradient: Floats, constraints: Any, lower: Floats, upper: Floats) -> Any:
        hessian = self._hessian.copy()
        hessian.data = hessian_data
        tolerance = self.settings["tolerance"]
        solver = osqp.OSQP()
        solver.setup(
            hessian,
            gradient,
            sparse.csc_matrix(constraints, copy=True),
            lower,
            upper,
            verbose=False,
            eps_abs=tolerance,
            eps_rel=tolerance,
            max_iter=self.settings["max_iterations"],
            check_termination=5,
            adaptive_rho_interval=25,  # by count, not by time, so that runs repeat
            check_dualgap=False,
        )
        return solver
