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
from building_env.baselines.optimal.programme import Programme


@cache
def _ctrl_c_flag(library: str) -> Callable[[], int]:
    """OSQP drops a Ctrl-C that comes after its last iteration, but its flag stays set."""
    return getattr(ctypes.CDLL(library), "osqp_is_interrupted", int)


class OsqpSolver:
    """Set up once an episode, and started from the last plan moved on by a step."""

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
        states = self.models.states
        on_end, self._from_start, per_input = self.models.joined()
        now = sparse.eye_array(horizon)
        before = sparse.eye_array(horizon, k=-1)
        on_states = sparse.kron(now, on_end, "csr") - sparse.kron(before, self._from_start, "csr")
        dynamics = sparse.hstack([on_states, -sparse.kron(now, per_input, "csr")])
        heat = sparse.eye_array(horizon * rooms, dynamics.shape[1], k=dynamics.shape[0])
        air = np.arange(0, horizon * rooms * states, states)
        self._programme = Programme(
            dynamics,
            air,
            self.half_band.any(),
            heat if self.task.model.cost.kwh_weight or self.task.model.power_limit else None,
        )
        self._effort = np.tile(self.effort, horizon)
        self._half_band = np.tile(self.half_band, horizon)

        # Each input less the one a step before it, for the move penalty and the control horizon
        inputs = sparse.eye_array(horizon * rooms, self._programme.size, k=dynamics.shape[0], format="csr")
        moves = sparse.csr_array(inputs - sparse.eye_array(horizon * rooms, k=-rooms) @ inputs)
        held = moves[(self.settings["control_horizon"] or horizon) * rooms :]
        self._constraints = sparse.csc_matrix(sparse.vstack([self._programme.constraints, held]))
        self._held = np.zeros(held.shape[0])
        penalty = 2 * moves.T @ sparse.diags_array(np.tile(self.move_weight, horizon)) @ moves
        # The identity makes room in the pattern for a curvature that changes from step to step.
        self._hessian = sparse.csc_matrix(sparse.triu(penalty) + sparse.eye_array(self._programme.size))
        self._diagonal = self._hessian.indptr[1:] - 1
        self._hessian.data[self._diagonal] = penalty.diagonal()
        self._shift_primal, self._shift_dual = (self._shift(size) for size in self._programme.constraints.shape[::-1])
        self._shift_dual = np.r_[self._shift_dual, len(self._shift_dual) + np.arange(len(self._held))]

    def _shift(self, size: int) -> Ints:
        """The indices that move a vector of the programme on by a step, repeating the last one."""
        first = self._programme.states
        per_block = self.horizon * self.models.rooms
        later = np.minimum(np.arange(self.horizon) + 1, self.horizon - 1)
        blocks = np.split(np.arange(size), range(first, size, per_block))
        return np.concatenate([block.reshape(self.horizon, -1)[later].ravel() for block in blocks])

    def allocate(self, rows: int) -> None:
        self._solvers: list[Any] = [None] * rows
        self._primal = np.zeros((rows, self._programme.size))
        self._dual = np.zeros((rows, self._constraints.shape[0]))

    def __getstate__(self) -> dict[str, Any]:
        # OSQP cannot be copied. The copy sets it up again, and starts it from the same plan.
        return {**vars(self), "_solvers": [None] * len(getattr(self, "_solvers", ()))}

    def solve(self, problem: Problem, starting: Bools) -> Solution:
        rows = enumerate(starting.tolist())
        solved = [self._solve_one(row, Problem(*(each[row] for each in problem)), start) for row, start in rows]
        first = self._programme.states
        rooms = self.models.rooms
        states = self.models.states
        inputs = self._primal[:, first : first + rooms].copy()
        air = self._primal[:, : rooms * states : states]
        return Solution(inputs, air, solved.count(False))

    def _solve_one(self, row: int, problem: Problem, starting: bool) -> bool:
        programme = self._programme
        horizon = self.horizon
        weight = problem.weight.T.ravel()
        setpoint = problem.setpoint.T.ravel()
        known = (self.models.response @ problem.heat).reshape(-1, horizon).T.ravel()
        known[: problem.state.size] += self._from_start @ problem.state.ravel()
        low = problem.low[None].repeat(horizon, 0).ravel()
        high = problem.high[None].repeat(horizon, 0).ravel()
        bounds = programme.bounds(known, low, high, setpoint, self._half_band, np.zeros(len(low)))
        lower, upper = (np.concatenate([each, self._held]) for each in bounds)
        gradient = programme.gradient(
            weight, setpoint, problem.heating_price.T.ravel(), problem.cooling_price.T.ravel()
        )
        gradient[programme.inputs][: self.models.rooms] -= 2 * self.move_weight * problem.last_input

        if starting:  # a new solver, since its step size would carry over and tie a score to the episodes' order
            self._solvers[row] = None
            self._primal[row] = 0.0
            self._dual[row] = 0.0
            self._primal[row, : programme.states] = np.tile(problem.state.ravel(), horizon)
            self._primal[row, programme.inputs] = np.tile(problem.last_input, horizon)
        solver = self._solvers[row]
        constraints = self._constraints
        limits = problem.heating_draw.shape[1]
        if limits:  # their rows change from step to step, so the solver is set up anew
            constraints = sparse.vstack([constraints, self._limit_rows(problem)], "csc")
            solver = None
            lower = np.r_[lower, np.full(limits, -np.inf)]
            upper = np.r_[upper, np.ones(limits)]
        if solver is None:
            solver = self._solvers[row] = self._set_up(self._hessian_data(weight), gradient, constraints, lower, upper)
        elif self.task.generator.occupancy:
            solver.update(Px=self._hessian_data(weight), q=gradient, l=lower, u=upper)
        else:
            solver.update(q=gradient, l=lower, u=upper)
        self._primal[row], self._dual[row] = self._primal[row, self._shift_primal], self._dual[row, self._shift_dual]
        solver.warm_start(x=self._primal[row], y=np.pad(self._dual[row], (0, limits)) if limits else self._dual[row])
        result = solver.solve(raise_error=False)
        if result.info.status == "interrupted" or _ctrl_c_flag(solver.ext.__file__)():  # OSQP catches Ctrl-C itself
            raise KeyboardInterrupt
        if solved := result.info.status == "solved":
            self._primal[row], self._dual[row] = result.x, result.y[: self._dual.shape[1]]
        return bool(solved)

    def _limit_rows(self, problem: Problem) -> Any:
        """The heating is the input plus the cooling, which ends the programme's variables."""
        heating = problem.heating_draw.T.ravel()
        cooling = problem.cooling_draw.T.ravel()
        programme = self._programme
        step = np.arange(self.horizon).repeat(self.models.rooms)
        index = np.arange(len(heating))
        places = np.r_[step, step], np.r_[programme.inputs.start + index, programme.size - len(index) + index]
        return sparse.csc_matrix((np.r_[heating, heating + cooling], places), (self.horizon, programme.size))

    def _hessian_data(self, weight: Floats) -> Floats:
        data: Floats = self._hessian.data.copy()
        data[self._diagonal] += self._programme.curvature(weight, self._effort)
        return data

    def _set_up(self, hessian_data: Floats, gradient: Floats, constraints: Any, lower: Floats, upper: Floats) -> Any:
        hessian = self._hessian.copy()
        solver = osqp.OSQP()
        tolerance = self.settings["tolerance"]
        hessian.data = hessian_data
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
