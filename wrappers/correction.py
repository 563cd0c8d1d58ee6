"""Learning a correction on top of a controller."""

from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs

from building_env.arrays import Singles
from building_env.engine.batch import checked_action
from building_env.tasks.observation import BOUND
from building_env.validation import amount, finite_numbers
from building_env.wrappers.layers import AnyEnv, task_with_own_actions


class Correction(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """The building gets the action of `policy` plus `scale` times yours, so an action of zero is that policy itself.

    The observation gains the policy's action at its end. The wrapper runs its own copy of the policy.

    Args:
        env: One building from `gym.make`, with the task's own observations and actions.
        policy: Anything with Stable-Baselines3's `predict`, such as `load_policy("dmpc", env)`.
        scale: The largest correction, in the units of the task's actions, which run from −1 to 1. It must be above 0.

    Attributes:
        base_policy: The wrapper's copy of `policy`.
        correction_scale: The `scale` that was given.
    """

    def __init__(self, env: AnyEnv, policy: Any, scale: float = 0.5) -> None:
        task = task_with_own_actions(env)
        if env.observation_space != task.observation_space():
            raise ValueError(f"The policy needs the task's own observations, but a wrapper inside {env} changes them.")
        if not callable(getattr(policy, "predict", None)):
            raise ValueError(f'policy must have a predict method, as load_policy("dmpc", env) has, not be {policy!r}.')
        if amount("scale", scale) == 0:
            raise ValueError("scale must be above 0.")
        RecordConstructorArgs.__init__(self, policy=policy, scale=scale)
        super().__init__(env)

        self.base_policy = deepcopy(policy)
        self.correction_scale = float(scale)
        self._shape = task.action_space().shape
        self._proposed = np.zeros(self._shape, np.float32)
        self._state = None
        entries = task.layout.size + len(self._proposed)
        self.observation_space = Box(-BOUND, BOUND, (entries,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._state = None
        return self._with_proposal(observation, starting=True), info

    def step(self, action: Any) -> tuple[Singles, Any, bool, bool, dict[str, Any]]:
        numbers = finite_numbers("The action", action)
        correction = checked_action(numbers, self._shape).clip(-1, 1)
        taken = (self._proposed + np.float32(self.correction_scale) * correction).clip(-1, 1)

        observation, reward, terminated, truncated, info = self.env.step(taken)
        if hasattr(self.base_policy, "applied"):  # so that an observer does not take the correction for a disturbance
            self.base_policy.applied(taken)
        return self._with_proposal(observation, starting=False), reward, terminated, truncated, info

    def _with_proposal(self, observation: Singles, starting: bool) -> Singles:
        """Ask the policy for its next action, and add that to the observation."""
        proposed, self._state = self.base_policy.predict(
            observation, state=self._state, episode_start=np.array([starting]), deterministic=True
        )
        self._proposed = checked_action(proposed, self._shape).clip(-1, 1)
        return np.concatenate([observation, self._proposed])
