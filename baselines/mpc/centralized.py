"""The centralized MPC: one programme for the whole building, quadratic unless it decides airflow or switches."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Protocol

from building_env.arrays import Bools, Singles
from building_env.baselines.mpc.base import MPC, MPCSettings, Problem, Solution
from building_env.validation import choice, whole_number

# Each is loaded only when it is used.
_SOLVERS = {
    "gradient": ("gradient", "GradientSolver"),
    "riccati": ("riccati", "RiccatiSolver"),
    "osqp": ("osqp_solver", "OsqpSolver"),
    "bilinear": ("bilinear", "BilinearSolver"),
}
MOST_DENSE_STATES = 100  # the Riccati recursion's work grows with their cube


@dataclass(frozen=True)
class CentralizedSettings(MPCSettings):
    solver: str = "auto"
    tolerance: float = 1e-4  # the solver's
    max_iterations: int = 10_000
    # Under control="full":
    lowest_airflow_share: float = 1.0  # of the nominal airflow; below 1, the airflow is decided too
    airflow_weight: float = 0.0  # on each room's squared airflow in kg/h; the reward knows nothing of it
    switches: bool = False  # decide them too, and do not hold them on

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("solver", self.solver, ("auto", "gradient", "riccati", "osqp"))
        whole_number("max_iterations", self.max_iterations, 1, 2**31 - 1)
        if not self.tolerance:
            raise ValueError("tolerance must be above 0.")
        if not 0 < self.lowest_airflow_share <= 1:  # at 0, "no air, cold air" is a local minimum that traps the solver
            raise ValueError("lowest_airflow_share must be above 0 and at most 1. For no airflow, use switches=True.")
        if not isinstance(self.switches, bool):
            raise ValueError(f"switches must be True or False, not {self.switches!r}.")


class Solver(Protocol):
    def allocate(self, rows: int) -> None: ...

    def solve(self, problem: Problem, starting: Bools) -> Solution: ...


class CentralizedMPC(MPC):
    """An MPC that makes one plan for the whole building.

    `env` is an environment or a task id, and the baselines' page lists the settings. `settings["solver"]` names the
    solver that it took: "gradient" and "riccati" use the problem's structure, and "osqp" is the reference for them.
    `bilinear.py` takes their place when the airflow or the switches are decided too.
    """

    family = "cmpc"

    def __init__(self, env: Any, **settings: Any) -> None:
        super().__init__(env, CentralizedSettings, settings)
        self._decides_airflow = self.settings["lowest_airflow_share"] < 1 or self.settings["switches"]
        module, kind = _SOLVERS["bilinear" if self._decides_airflow else self._choose_solver()]
        self._solver: Solver = getattr(import_module(f"building_env.baselines.mpc.{module}"), kind)(self)

    def _choose_solver(self) -> str:
        settings = self.settings
        models = self.models
        cost = self.task.model.cost
        limited = self.task.model.power_limit
        holds_moves = settings["control_horizon"] not in (None, self.horizon)
        if settings["solver"] == "auto":
            smooth = not (cost.kwh_weight or limited or models.input_slot.any())
            small = models.rooms * models.states <= MOST_DENSE_STATES
            settings["solver"] = "osqp" if holds_moves else "gradient" if smooth else "riccati" if small else "osqp"
        elif holds_moves and settings["solver"] != "osqp":
            raise ValueError('control_horizon needs solver="osqp" or "auto".')
        elif limited and settings["solver"] == "gradient":
            raise ValueError('A power limit needs solver="riccati", "osqp" or "auto".')
        return str(settings["solver"])

    def allocate(self, rows: int) -> None:
        super().allocate(rows)
        self._solver.allocate(rows)

    def act(self, observation: Singles, starting: Bools) -> Singles:
        action = super().act(observation, starting)
        if self._decides_airflow:
            action[:, self.models.rooms :] = self._solver.airflow_actions()  # type: ignore[attr-defined]
            self.applied(action)
        return action

    def _solve(self, problem: Problem, starting: Bools) -> Solution:
        return self._solver.solve(problem, starting)
