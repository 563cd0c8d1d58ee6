"""A linear-quadratic regulator from the task's own matrices: python examples/lqr.py"""

from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are

import building_env
from building_env.baselines import Policy
from building_env.leaderboard import evaluate


class LQR(Policy):
    """Steers toward the steady state that would cost least if the present set-points and weather lasted."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.model = building_env.linear_model(env)

    def act(self, observation: np.ndarray, starting: np.ndarray) -> np.ndarray:
        return np.array([self.model.action(self.inputs(row)) for row in observation])

    def inputs(self, observation: np.ndarray) -> np.ndarray:
        model = self.model
        now = self.model.forecast(observation, 1)
        A = model.A
        B = model.B
        C = model.C
        Q = np.diag(now.weight[0])
        R = np.diag(now.effort[0])
        if not hasattr(self, "K"):
            P = solve_discrete_are(A, B, C.T @ Q @ C, R)
            self.K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)

        # In a steady state, x = G @ u + free.
        G, free = (np.linalg.solve(np.eye(len(A)) - A, each) for each in (B, model.E @ now.disturbances[0]))
        steady = np.linalg.solve((C @ G).T @ Q @ C @ G + R, (C @ G).T @ Q @ (now.setpoint[0] - C @ free))
        return steady - self.K @ (model.state(observation) - (G @ steady + free))


if __name__ == "__main__":
    for policy in (LQR("SixRoom-v0"), "thermostat"):
        print(evaluate(policy, "SixRoom-v0", episodes=3, split="train"))
