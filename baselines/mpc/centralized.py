"""The centralized MPC: one programme for the whole building, quadratic unless it decides airflow or switches."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import osqp
from scipy import sparse

from building_env.arrays import Bools, Floats, Ints, Singles
from building_env.baselines.mpc.base import MPC, MPCSettings, Problem
from building_env.baselines.mpc.bilinear import INPUT, SHARE, SWITCH, BilinearSolver
from building_env.baselines.optimal.programme import Programme
from building_env.validation import whole_number


@dataclass(frozen=True)
class CentralizedSettings(MPCSettings):
    solver: str = "osqp"
    tolerance: float = 1e-4  # the solver's, absolute and relative
    max_iterations: int = 10_000
    # Under control="full":
    lowest_airflow_share: float = 1.0  # of the nominal airflow; below 1, the airflow is decided too
    airflow_weight: float = 0.0  # on each room's squared airflow in kg/h; the reward knows nothing of it
    switches: bool = False  # decide them too, and do not hold them on

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("max_iterations", self.max_iterations, 1, 2**31 - 1)
        if not self.tolerance:
            raise ValueError("tolerance must be above 0.")
        if not 0 < self.lowest_airflow_share <= 1:  # at 0, "no air, cold air" is a local minimum that traps the solver
            raise ValueError("lowest_airflow_share must be above 0 and at most 1. For no airflow, use switches=True.")
        if not isinstance(self.switches, bool):
            raise ValueError(f"switches must be True or False, not {self.switches!r}.")


class CentralizedMPC(MPC):
    """OSQP, set up once an episode and started from the last plan, moved on by a step.

    `bilinear.py` takes its place when the airflow or the switches are decided too.
    """

    def __init__(self, env: Any, **settings: Any) -> None:
        super().__init__(env, CentralizedSettings, settings)
        decides_airflow = self.settings["lowest_airflow_share"] < 1 or self.settings["switches"]
        self._bilinear = BilinearSolver(self, self.settings) if decides_airflow else None
        if self._bilinear is None:
            self._build_programme()

    def _build_programme(self) -> None:
        horizon, rooms, states = self.horizon, self.models.rooms, self.models.states
        dynamics = self._dynamics()
        heat = sparse.eye_array(horizon * rooms, dynamics.shape[1], k=dynamics.shape[0])
        air = np.arange(0, horizon * rooms * states, states)
        self._programme = Programme(
            dynamics, air, self.half_band.any(), heat if self.task.model.cost.kwh_weight else None
        )
        self._effort, self._half_band = np.tile(self.effort, horizon), np.tile(self.half_band, horizon)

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

    def _dynamics(self) -> Any:
        """The rooms' own models, joined through each other's temperatures at both ends of each step."""
        models, (room, neighbour, conductance) = self.models, self.task.network.neighbours
        rooms, size = models.rooms, models.rooms * models.states
        by_room = (np.arange(rooms), np.arange(rooms + 1))
        per_watt = sparse.bsr_array((models.response[:, :, :1], *by_room)).tocsr()
        between = sparse.csr_array((conductance, (room, neighbour * models.states)), shape=(rooms, size))
        at_end = per_watt @ sparse.diags_array(models.end_share) @ between
        self._from_start = sparse.csr_array(
            sparse.bsr_array((models.transition, *by_room)) + per_watt @ between - at_end
        )
        self._from_start.eliminate_zeros()
        now, before = sparse.eye_array(self.horizon), sparse.eye_array(self.horizon, k=-1)
        on_states = sparse.kron(now, sparse.eye_array(size) - at_end, "csr") - sparse.kron(
            before, self._from_start, "csr"
        )
        per_input = sparse.bsr_array((models.input_response[..., None], *by_room)).tocsr()
        return sparse.hstack(
            [on_states, -sparse.kron(now, per_input @ sparse.diags_array(1 / models.kelvin_per_watt), "csr")]
        )

    def _shift(self, size: int) -> Ints:
        """The indices that move a vector of the programme on by a step, repeating the last one."""
        first, per_block = self._programme.states, self.horizon * self.models.rooms
        later = np.minimum(np.arange(self.horizon) + 1, self.horizon - 1)
        blocks = np.split(np.arange(size), range(first, size, per_block))
        return np.concatenate([block.reshape(self.horizon, -1)[later].ravel() for block in blocks])

    def allocate(self, rows: int) -> None:
        super().allocate(rows)
        self._solvers: list[Any] = [None] * rows
        if self._bilinear:
            self._bilinear.allocate(rows)
            return
        self._primal = np.zeros((rows, self._programme.size))
        self._dual = np.zeros((rows, self._constraints.shape[0]))

    def __getstate__(self) -> dict[str, Any]:
        # OSQP cannot be copied. The copy sets it up again, and starts it from the same plan.
        return {**vars(self), "_solvers": [None] * self._rows}

    def act(self, observation: Singles, starting: Bools) -> Singles:
        action = super().act(observation, starting)
        if self._bilinear:
            first_move, rooms = 2 * self._bilinear.plans[:, :, 0] - 1, self.models.rooms
            action[:, rooms : 2 * rooms], action[:, 2 * rooms :] = first_move[..., SHARE], first_move[..., SWITCH]
            self.applied(action)
        return action

    def _solve(self, problem: Problem, starting: Bools) -> tuple[Floats, Floats]:
        if self._bilinear:
            if failed := self._bilinear.solve(problem, starting):
                self.failed_solves += failed
                warnings.warn("The bilinear problem did not converge; the last plan goes on.", RuntimeWarning, 2)
            # The expected temperatures serve only plans made in heat, and this one never is.
            return self._bilinear.plans[:, :, 0, INPUT].copy(), problem.state[..., 0]
        for row in range(len(starting)):
            self._solve_one(row, Problem(*(each[row] for each in problem)), bool(starting[row]))
        first, rooms, states = self._programme.states, self.models.rooms, self.models.states
        return self._primal[:, first : first + rooms].copy(), self._primal[:, : rooms * states : states]

    def _solve_one(self, row: int, problem: Problem, starting: bool) -> None:
        programme, horizon = self._programme, self.horizon
        weight, setpoint = problem.weight.T.ravel(), problem.setpoint.T.ravel()
        known = (self.models.response @ problem.heat).reshape(-1, horizon).T.ravel()
        known[: problem.state.size] += self._from_start @ problem.state.ravel()
        low, high = problem.low[None].repeat(horizon, 0).ravel(), problem.high[None].repeat(horizon, 0).ravel()
        bounds = programme.bounds(known, low, high, setpoint, self._half_band, np.zeros(len(low)))
        lower, upper = (np.concatenate([each, self._held]) for each in bounds)
        gradient = programme.gradient(
            weight, setpoint, problem.heating_price.T.ravel(), problem.cooling_price.T.ravel()
        )
        gradient[programme.inputs][: self.models.rooms] -= 2 * self.move_weight * problem.last_input

        if starting:  # a new solver, since its step size would carry over and tie a score to the episodes' order
            self._solvers[row], self._primal[row], self._dual[row] = None, 0.0, 0.0
            self._primal[row, : programme.states] = np.tile(problem.state.ravel(), horizon)
            self._primal[row, programme.inputs] = np.tile(problem.last_input, horizon)
        solver = self._solvers[row]
        if solver is None:
            solver = self._solvers[row] = self._set_up(self._hessian_data(weight), gradient, lower, upper)
        elif self.task.generator.occupancy:
            solver.update(Px=self._hessian_data(weight), q=gradient, l=lower, u=upper)
        else:
            solver.update(q=gradient, l=lower, u=upper)
        self._primal[row], self._dual[row] = self._primal[row, self._shift_primal], self._dual[row, self._shift_dual]
        solver.warm_start(x=self._primal[row], y=self._dual[row])
        result = solver.solve(raise_error=False)
        if result.info.status == "interrupted":  # OSQP catches Ctrl-C itself
            raise KeyboardInterrupt
        if result.info.status == "solved":
            self._primal[row], self._dual[row] = result.x, result.y
        else:
            self.failed_solves += 1
            warnings.warn(f"OSQP stopped with {result.info.status!r}; the last plan goes on.", RuntimeWarning, 2)

    def _hessian_data(self, weight: Floats) -> Floats:
        data: Floats = self._hessian.data.copy()
        data[self._diagonal] += self._programme.curvature(weight, self._effort)
        return data

    def _set_up(self, hessian_data: Floats, gradient: Floats, lower: Floats, upper: Floats) -> Any:
        hessian, solver, tolerance = self._hessian.copy(), osqp.OSQP(), self.settings["tolerance"]
        hessian.data = hessian_data
        solver.setup(
            *(hessian, gradient, self._constraints.copy(), lower, upper),
            verbose=False,
            eps_abs=tolerance,
            eps_rel=tolerance,
            max_iter=self.settings["max_iterations"],
            check_termination=5,
            adaptive_rho_interval=25,  # by count, not by time, so that runs repeat
            check_dualgap=False,
        )
        return solver
