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
        self.K: np.ndarray | None = None  # the feedback gain, which is computed at the first step

    def act(self, observation: np.ndarray, starting: np.ndarray) -> np.ndarray:
        actions = [self.model.action(self.inputs(row)) for row in observation]
        return np.array(actions)

    def inputs(self, observation: np.ndarray) -> np.ndarray:
        """The model's inputs u for one building."""
        model = self.model
        now = model.forecast(observation, steps=1)
        A = model.A
        B = model.B
        C = model.C
        Q = np.diag(now.weight[0])
        R = np.diag(now.effort[0])

        if self.K is None:
            P = solve_discrete_are(A, B, C.T @ Q @ C, R)
            self.K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)

        # In a steady state, x = G @ u + x_free.
        identity = np.eye(len(A))
        G = np.linalg.solve(identity - A, B)
        x_free = np.linalg.solve(identity - A, model.E @ now.disturbances[0])

        # The cheapest one solves a least-squares problem.
        CG = C @ G
        error_free = now.setpoint[0] - C @ x_free
        u_steady = np.linalg.solve(CG.T @ Q @ C @ G + R, CG.T @ Q @ error_free)
        x_steady = G @ u_steady + x_free

        x = model.state(observation)
        return u_steady - self.K @ (x - x_steady)


if __name__ == "__main__":
    for policy in (LQR("SixRoom-v0"), "thermostat"):
        result = evaluate(policy, "SixRoom-v0", episodes=3, split="train")
        print(result)
