"""A model predictive controller in cvxpy, beside the built-in one: pip install cvxpy; python examples/cvxpy_mpc.py"""

from typing import Any

import cvxpy as cp
import numpy as np

import building_env
from building_env.leaderboard import evaluate

HORIZON = 10  # steps


class MPC:
    """Minimises the paper's cost over the horizon. The problem is built once, and each step sets its parameters."""

    def __init__(self, env: Any) -> None:
        self.model = building_env.linear_model(env)
        self.problem: cp.Problem | None = None

    def build(self, forecast: Any) -> cp.Problem:
        model = self.model
        self.start = cp.Parameter(len(model.states))
        self.d = cp.Parameter(forecast.disturbances.shape)
        self.setpoint = cp.Parameter(forecast.setpoint.shape)

        x = cp.Variable((HORIZON + 1, len(model.states)))
        self.u = cp.Variable((HORIZON, len(model.inputs)))

        dynamics = [
            x[0] == self.start,
            x[1:] == x[:-1] @ model.A.T + self.u @ model.B.T + self.d @ model.E.T,
        ]
        limits = [
            self.u >= np.tile(model.low, (HORIZON, 1)),
            self.u <= np.tile(model.high, (HORIZON, 1)),
        ]

        error = x[1:] @ model.C.T - self.setpoint
        tracking = cp.multiply(forecast.weight, cp.square(error))
        effort = cp.multiply(forecast.effort, cp.square(self.u))
        cost = cp.sum(tracking) + cp.sum(effort)
        return cp.Problem(cp.Minimize(cost), dynamics + limits)

    def predict(self, observation: np.ndarray) -> np.ndarray:
        forecast = self.model.forecast(observation, HORIZON)
        if self.problem is None:
            self.problem = self.build(forecast)

        self.start.value = self.model.state(observation)
        self.d.value = forecast.disturbances
        self.setpoint.value = forecast.setpoint
        self.problem.solve(solver=cp.CLARABEL)

        first_inputs = self.u.value[0]
        return self.model.action(first_inputs)


if __name__ == "__main__":
    mine = evaluate(MPC("SixRoom-v0"), "SixRoom-v0", episodes=2, split="train")
    built_in = evaluate("cmpc", "SixRoom-v0", episodes=2, split="train")
    print(mine)
    print(built_in)
    print(f"The cost differs by {mine.cost / built_in.cost - 1:+.3%}.")
