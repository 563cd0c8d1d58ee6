"""A model predictive controller in cvxpy, beside the built-in one: pip install cvxpy; python examples/cvxpy_mpc.py

It has every term of the cost, so from this folder it also runs on the other tasks:

    building-env run cvxpy_mpc:MPC --setting horizon=32 --task SixRoomGrid-v1 --days 2
"""

from typing import Any

import cvxpy as cp
import numpy as np

import building_env
from building_env.leaderboard import evaluate

WATTS_PER_KW = 1000
WEIGHTS = ("weight", "empty_weight", "effort", "heating_price", "cooling_price", "heating_square", "cooling_square")
DRAWS = ("heating_kw", "cooling_kw", "heating_square_kw", "cooling_square_kw")
BOUNDS = ("band_low", "band_high", "empty_low", "empty_high", "high")


class MPC:
    """Minimises the task's cost over the horizon. The problem is built once, and each step sets its parameters."""

    def __init__(self, env: Any, horizon: int = 10) -> None:
        self.model = building_env.linear_model(env)
        self.horizon = horizon
        self.shape = (horizon, len(self.model.inputs))
        self.problem: cp.Problem | None = None
        self.expected_state: np.ndarray | None = None

        self.start = cp.Parameter(len(self.model.states))
        self.d = cp.Parameter((horizon, len(self.model.disturbances)))
        self.limit = cp.Parameter(horizon)
        self.weights = {name: cp.Parameter(self.shape, nonneg=True) for name in WEIGHTS + DRAWS}
        self.bounds = {name: cp.Parameter(self.shape) for name in BOUNDS}

    def build(self, has_limit: bool) -> cp.Problem:
        model = self.model
        bounds = self.bounds

        # The solver works best with heat in kW.
        input_scale = WATTS_PER_KW if model.input_unit == "W" else 1
        scaled_input = cp.Variable(self.shape)
        self.u = input_scale * scaled_input
        x = cp.Variable((self.horizon + 1, len(model.states)))
        heating = cp.Variable(self.shape, nonneg=True)
        cooling = cp.Variable(self.shape, nonneg=True)
        outside_band = cp.Variable(self.shape, nonneg=True)  # K
        outside_empty_band = cp.Variable(self.shape, nonneg=True)
        air = x[1:] @ model.C.T

        constraints = [
            x[0] == self.start,
            x[1:] == x[:-1] @ model.A.T + self.u @ model.B.T + self.d @ model.E.T,
            WATTS_PER_KW * (heating - cooling) == model.heat(x[:-1].T, self.u.T, self.d.T).T,
            self.u >= np.tile(model.low, (self.horizon, 1)),
            self.u <= bounds["high"],
            air >= bounds["band_low"] - outside_band,
            air <= bounds["band_high"] + outside_band,
            air >= bounds["empty_low"] - outside_empty_band,
            air <= bounds["empty_high"] + outside_empty_band,
        ]

        def weighted(**terms: Any) -> Any:
            """Each step's sum over the rooms of these terms, each times the forecast's field of its name."""
            return sum(cp.sum(cp.multiply(self.weights[name], term), axis=1) for name, term in terms.items())

        if has_limit:
            linear_kw = weighted(heating_kw=heating, cooling_kw=cooling)
            square_kw = weighted(heating_square_kw=heating**2, cooling_square_kw=cooling**2)
            constraints.append(WATTS_PER_KW * linear_kw + WATTS_PER_KW**2 * square_kw <= self.limit)

        tracking = weighted(weight=outside_band**2, empty_weight=outside_empty_band**2)
        effort = input_scale**2 * weighted(effort=scaled_input**2)
        linear_energy = WATTS_PER_KW * weighted(heating_price=heating, cooling_price=cooling)
        square_energy = WATTS_PER_KW**2 * weighted(heating_square=heating**2, cooling_square=cooling**2)
        return cp.Problem(cp.Minimize(cp.sum(tracking + effort + linear_energy + square_energy)), constraints)

    def predict(self, observation: np.ndarray) -> np.ndarray:
        model = self.model
        forecast = model.forecast(observation, self.horizon)
        has_limit = bool(np.isfinite(forecast.limit).all())
        if self.problem is None:
            self.problem = self.build(has_limit)

        state = model.state(observation)
        if self.expected_state is not None:  # masses have no sensor, so they follow the model
            rooms = len(model.inputs)
            state[rooms:] = self.expected_state[rooms:]
        self.start.value = state
        self.d.value = forecast.disturbances
        if has_limit:
            self.limit.value = forecast.limit
        for name, parameter in self.bounds.items():
            parameter.value = getattr(forecast, name)
        for name, parameter in self.weights.items():
            by_step = getattr(forecast, name).reshape(self.horizon, -1)
            parameter.value = np.broadcast_to(by_step, self.shape).clip(min=0)  # a negative price is not convex
        self.problem.solve(solver=cp.CLARABEL)

        u = self.u.value[0]
        self.expected_state = model.A @ state + model.B @ u + model.E @ forecast.disturbances[0]
        return model.action(u)


if __name__ == "__main__":
    mine = evaluate(MPC("SixRoom-v0"), "SixRoom-v0", episodes=2, split="train")
    built_in = evaluate("cmpc", "SixRoom-v0", episodes=2, split="train")
    print(mine)
    print(built_in)
    print(f"The cost differs by {mine.cost / built_in.cost - 1:+.3%}.")
