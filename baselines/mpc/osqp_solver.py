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

_MOST_TANGENTS = 10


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
        self._buys = bool(self.task.model.cost.kwh_weight or self.task.model.power_limit)
        self._curved = self._buys and self.task.model.pump.follows_lift
        horizon = self.horizon
        rooms = self.models.rooms

        joined = self.models.joined()
        self._from_start = joined.from_start
        programme = self._make_programme(joined)
        self._programme = programme
        self._effort = np.tile(self.effort, horizon)
        cost = self.task.model.cost
        half_bands = [self.half_band, cost.empty_half_band] if cost.has_empty_band else [self.half_band]
        self._half_band = np.tile(half_bands, horizon).ravel()
        self._empty_centre = np.tile(cost.empty_centre, horizon * cost.has_empty_band)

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
        if self._buys:  # then the inputs are the heat
            heat = sparse.eye_array(horizon * rooms, dynamics.shape[1], k=dynamics.shape[0])
        air = np.arange(0, horizon * rooms * states, states)
        bands = 2 if self.task.model.cost.has_empty_band else int(self.half_band.any())
        return Programme(dynamics, air, bands, heat)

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
        """Solve one row's problem, whose arrays have no axis for the row. Returns whether OSQP converged.

        OSQP takes only linear constraints. So a power limit with squares is replaced by its tangent at the last plan,
        again and again until the new plan keeps to it, which is sequential quadratic programming.
        """
        self._primal[row] = self._primal[row, self._shift_primal]
        self._dual[row] = self._dual[row, self._shift_dual]
        limit_price = np.zeros(problem.heating_draw.shape[1])
        for _ in range(_MOST_TANGENTS):
            last_plan = self._primal[row].copy()
            solver = self._loaded_solver(row, problem, limit_price)
            solver.warm_start(x=last_plan, y=np.r_[self._dual[row], limit_price])
            result = solver.solve(raise_error=False)
            if result.info.status == "interrupted" or _ctrl_c_flag(solver.ext.__file__)():  # it catches Ctrl-C itself
                raise KeyboardInterrupt
            if result.info.status != "solved":
                return False
            self._primal[row] = result.x
            self._dual[row], limit_price = np.split(result.y, [self._dual.shape[1]])
            has_tangents = self._curved and len(limit_price)
            if not has_tangents or self._squared_draw(problem, result.x - last_plan).max() < self.settings["tolerance"]:
                break
        return True

    def _loaded_solver(self, row: int, problem: Problem, limit_price: Floats) -> Any:
        """The row's OSQP with this step's problem in it. `limit_price` has the last multipliers of a power limit."""
        weight = np.r_[_by_step(problem.weight), _by_step(problem.empty_weight)]
        setpoint = np.r_[_by_step(problem.setpoint), self._empty_centre]
        gradient = self._gradient(problem, weight, setpoint)
        lower, upper = self._bounds(problem, setpoint)

        # With a limit or with squares, the matrices change from step to step, so the solver is set up anew.
        solver = self._solvers[row]
        if solver is not None and not (len(limit_price) or self._curved):
            if self.task.generator.occupancy:  # only then do the weights change
                solver.update(Px=self._hessian_data(weight), q=gradient, l=lower, u=upper)
            else:
                solver.update(q=gradient, l=lower, u=upper)
            return solver

        programme = self._programme
        last_plan = self._primal[row]
        hessian = self._hessian.copy()
        hessian.data = self._hessian_data(weight)
        constraints = self._constraints
        if self._curved:
            squares = programme.energy_hessian(_by_step(problem.heating_square), _by_step(problem.cooling_square))
            hessian = hessian + sparse.triu(squares)
        if len(limit_price):
            constraints = sparse.vstack([constraints, self._limit_rows(problem, last_plan)], "csc")
            lower = np.r_[lower, np.full(len(limit_price), -np.inf)]
            upper = np.r_[upper, 1 + self._squared_draw(problem, last_plan)]
        if limit_price.any():  # the curvature that the tangent leaves out
            heating = _by_step(limit_price.clip(min=0) * problem.heating_square_draw)
            cooling = _by_step(limit_price.clip(min=0) * problem.cooling_square_draw)
            of_limit = programme.energy_hessian(heating, cooling)
            hessian = hessian + sparse.triu(of_limit)
            gradient = gradient - of_limit @ last_plan
        self._solvers[row] = self._set_up(sparse.csc_matrix(hessian), gradient, constraints, lower, upper)
        return self._solvers[row]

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
        high = np.outer(problem.capacity, problem.high).ravel()
        lower, upper = self._programme.bounds(known, low, high, setpoint, self._half_band, np.zeros(len(low)))
        return np.concatenate([lower, self._held]), np.concatenate([upper, self._held])

    def _limit_rows(self, problem: Problem, plan: Floats) -> Any:
        """A row for each step, with the slopes at this plan of the rooms' total share of the power limit."""
        programme = self._programme
        heating = _by_step(problem.heating_draw) + 2 * _by_step(problem.heating_square_draw) * (
            programme.heating @ plan
        )
        cooling = _by_step(problem.cooling_draw) + 2 * _by_step(problem.cooling_square_draw) * (
            programme.cooling @ plan
        )
        by_room = sparse.diags_array(heating) @ programme.heating + sparse.diags_array(cooling) @ programme.cooling
        sum_over_rooms = sparse.kron(sparse.eye_array(self.horizon), np.ones((1, self.models.rooms)), "csr")
        return sparse.csc_matrix(sum_over_rooms @ by_room)

    def _squared_draw(self, problem: Problem, plan: Floats) -> Floats:
        """The share of each step's power limit that a plan's squared heating and cooling take."""
        heating = _by_step(problem.heating_square_draw) * (self._programme.heating @ plan) ** 2
        cooling = _by_step(problem.cooling_square_draw) * (self._programme.cooling @ plan) ** 2
        return np.asarray((heating + cooling).reshape(self.horizon, -1).sum(axis=1))

    def _hessian_data(self, weight: Floats) -> Floats:
        """The stored entries of the Hessian's upper triangle, for these tracking weights."""
        data: Floats = self._hessian.data.copy()
        data[self._diagonal] += self._programme.curvature(weight, self._effort)
        return data

    def _set_up(self, hessian: Any, gradient: Floats, constraints: Any, lower: Floats, upper: Floats) -> Any:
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
