"""The centralized MPC: one programme for the whole building, quadratic unless it decides airflow or switches."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Protocol

from building_env.arrays import Bools, Singles
from building_env.baselines.mpc.base import MPC, MPCSettings, Problem, Solution
from building_env.validation import choice, whole_number

# The module and the class of each solver. Each is loaded only when it is used.
_SOLVERS = {
    "gradient": ("gradient", "GradientSolver"),
    "riccati": ("riccati", "RiccatiSolver"),
    "osqp": ("osqp_solver", "OsqpSolver"),
    "bilinear": ("bilinear", "BilinearSolver"),
}
MOST_DENSE_STATES = 100  # the Riccati recursion's work grows with their cube


@dataclass(frozen=True)
class CentralizedSettings(MPCSettings):
    """The settings that `CentralizedMPC` describes."""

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
    """What the centralized MPC asks of a solver, which is made from the MPC itself."""

    def allocate(self, rows: int) -> None:
        """Make room for the plans of this many rows."""

    def solve(self, problem: Problem, starting: Bools) -> Solution:
        """Plan for each row, from its last plan unless it is `starting`."""


class CentralizedMPC(MPC):
    """An MPC that makes one plan for the whole building.

    Values that were tuned for the task replace the defaults below. The other MPCs share the settings from `horizon` to
    `forecast_memory`.

    Args:
        env: An environment or a task id.
        **settings: Any of the keywords below.

    Keyword Args:
        horizon: How many steps it plans ahead, up to a week. The default lasts as long as 10 of the task's own steps.
        control_horizon: How many steps' inputs are free. The last of them is then held. By default all are free.
        move_weight: The weight on the squared change of a command, in the units of the cost's effort term. The default
            is 0.
        smoothing: The paper's α, from 0 to below 1. The reference starts at the room's temperature, and keeps this
            share of its distance from the set-point in each step. The default is 0.
        terminal_weight: Whether the last step's error is weighed by the solution of the room's Lyapunov equation, so
            that it stands for all later ones. The default is False.
        margin: How far inside the comfort band it aims, in K. The default is 0.
        preheat: A future step counts by its chance of occupancy to the power of 1 / `preheat`. The default is 1.
        observer: Whether each room has a Kalman filter. By default it has one where the sensors do not tell everything.
        drift: The filter's standard deviation for the change of the unknown heat in a step, as the K that the heat
            would add in a step. The default is 0.03.
        disturbance_hours: The time constant with which that heat is expected to fade, in hours. The default is 2.
        process_sigma: The filter's standard deviation for the other errors in a step, in K. The default is 0.05.
        forecast_memory: The share of the last step's weather forecast that it keeps in each step, from 0 to below 1.
            Each hour's forecast has new errors, which then partly cancel. The default is 0.
        solver: "gradient" or "riccati", which use the problem's structure, or "osqp", which is the reference for them.
            The default, "auto", takes the first that fits, and `settings["solver"]` then names it.
        tolerance: The solver's stopping tolerance. The default is 1e-4.
        max_iterations: The most iterations of one solve. The default is 10,000, of which "riccati" takes at most 60.
        lowest_airflow_share: Under `control="full"`, the least share of the nominal airflow. Below the default of 1 the
            airflow is decided too, and the solver of `bilinear.py` takes the place of the others.
        airflow_weight: The weight on each room's squared airflow in kg/h. The default is 0.
        switches: Under `control="full"`, whether that solver decides the switches too. By default they are held on.
    """

    family = "cmpc"

    def __init__(self, env: Any, **settings: Any) -> None:
        super().__init__(env, CentralizedSettings, settings)
        self._decides_airflow = self.settings["lowest_airflow_share"] < 1 or self.settings["switches"]
        if self._decides_airflow and self.task.model.cost.has_empty_band:
            raise ValueError("Airflows and switches are decided only on tasks that have no band for empty rooms.")
        name = "bilinear" if self._decides_airflow else self._choose_solver()
        module_name, class_name = _SOLVERS[name]
        module = import_module(f"building_env.baselines.mpc.{module_name}")
        self._solver: Solver = getattr(module, class_name)(self)

    def _choose_solver(self) -> str:
        """Settle "auto" in the settings, or check that the solver that they name fits the problem."""
        settings = self.settings
        holds_moves = settings["control_horizon"] not in (None, self.horizon)
        if settings["solver"] == "auto":
            settings["solver"] = "osqp" if holds_moves else self._first_fitting_solver()
        elif holds_moves and settings["solver"] != "osqp":
            raise ValueError('control_horizon needs solver="osqp" or "auto".')
        elif self.task.model.power_limit and settings["solver"] == "gradient":
            raise ValueError('A power limit needs solver="riccati", "osqp" or "auto".')
        elif self._is_beyond_gradient() and settings["solver"] == "gradient":
            raise ValueError('This heat pump or band for empty rooms needs solver="riccati", "osqp" or "auto".')
        return str(settings["solver"])

    def _is_beyond_gradient(self) -> bool:
        """Whether the task has terms that the gradient solver lacks."""
        model = self.task.model
        return bool(model.pump.follows_lift or model.pump.fade or model.cost.has_empty_band)

    def _first_fitting_solver(self) -> str:
        model = self.task.model
        has_emitters = self.models.input_slot.any()
        if not (model.cost.kwh_weight or model.power_limit or has_emitters or self._is_beyond_gradient()):
            return "gradient"
        if self.models.rooms * self.models.states <= MOST_DENSE_STATES:
            return "riccati"
        return "osqp"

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
