"""Stable-Baselines3's own kind of vector environment, on the native batch."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box

from building_env.arrays import Bools, Floats, Singles
from building_env.engine.batch import checked_action, make_batch
from building_env.errors import require
from building_env.render.renderer import RENDER_METADATA, Renderer
from building_env.tasks.agent_view import LocalView
from building_env.tasks.catalogue import make_task
from building_env.tasks.definition import Task
from building_env.validation import whole_number

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv
else:
    VecEnv = require("stable_baselines3.common.vec_env", "train").VecEnv


class BuildingVecEnv(VecEnv):
    """A row for each building. The next episode starts in the step that ends the last.

    `info` is empty until then. It then has the return and length under "episode", so no `VecMonitor` is needed.
    """

    def __init__(self, task: Task, buildings: int, render_mode: str | None = None, team_reward: bool = True) -> None:
        self.task = task
        self.render_mode = render_mode
        self.team_reward = team_reward
        self.batch = make_batch(task, whole_number("num_envs", buildings, 1))
        self._renderer = Renderer(render_mode)
        self._rows_per_building, observation_space, action_space = self._spaces()
        super().__init__(buildings * self._rows_per_building, observation_space, action_space)
        self.metadata = dict(RENDER_METADATA)
        self._action_shape = (self.num_envs, *action_space.shape)

    def _spaces(self) -> tuple[int, Box, Box]:
        """How many rows a building has, and one row's observations and actions."""
        return 1, self.task.observation_space(), self.task.action_space()

    def _show(self, observation: Singles, starting: Bools) -> Singles:
        """The rows' observations, from the buildings'."""
        return np.ascontiguousarray(observation)

    def _join(self, actions: Singles) -> Singles:
        """The buildings' actions, from the rows'."""
        return actions

    def _account(self, reward: Floats, observation: Singles, done: Bools, infos: list[dict[str, Any]]) -> None:
        """Add up the returns, and describe the episodes that end."""
        self._returns += reward
        if not self.batch.finished:
            return
        last = self._show(observation, np.zeros(self.batch.size, np.bool_))
        for row in np.flatnonzero(done):
            episode = {"r": float(self._returns[row]), "l": self.task.clock.steps}
            infos[row] = {"terminal_observation": last[row], "TimeLimit.truncated": True, "episode": episode}
        self._returns[done] = 0.0

    def _observe(self) -> Singles:
        return self.batch.observe().reshape(-1, self.batch.size).T

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        return super().seed(None if seed is None else whole_number("seed", seed, 0))[: self.batch.size]

    def reset(self) -> Singles:
        self.batch.reset(seeds=self._seeds[: self.batch.size])
        self._reset_seeds()
        self._returns = np.zeros(self.num_envs)
        return self._show(self._observe(), np.ones(self.batch.size, np.bool_))

    def step_async(self, actions: Any) -> None:
        if not self.batch.started.all():
            raise self.batch.not_running()
        self._actions = checked_action(actions, self._action_shape).reshape(self._action_shape)

    def step_wait(self) -> tuple[Singles, Singles, Bools, list[dict[str, Any]]]:
        flat, report = self.batch.step(self._join(self._actions).ravel(), not self.team_reward)
        observation = flat.reshape(-1, self.batch.size).T
        reward = self._reward(report)
        if self.render_mode == "human":
            self.render()
        ended = self.batch.memory.step == self.task.clock.steps
        done = ended.repeat(self._rows_per_building)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        self._account(reward, observation, done, infos)
        if self.batch.finished:
            self.batch.reset(np.flatnonzero(ended))
            observation = self._observe()
        return self._show(observation, ended), reward.astype(np.float32), done, infos

    def _reward(self, report: Floats) -> Floats:
        if self.team_reward:
            return np.repeat(self.batch.memory.totals[0], self._rows_per_building)
        tracking, energy = (report[self.batch.room_fields.index(name)] for name in ("tracking_cost", "energy_cost"))
        return np.ravel(-self.task.cost.reward_scale * (tracking + energy).reshape(-1, self.batch.size).T)

    def render(self, mode: str | None = None) -> Any:
        """The first building."""
        return self._renderer.render(self.batch, 0)

    def close(self) -> None:
        self._renderer.close()
        self.batch.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        count = len(self._get_indices(indices)) if hasattr(self, "num_envs") else 1  # type: ignore[arg-type]
        return [getattr(self, attr_name)] * count

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise ValueError(f"The rows are one batch, with no environment of their own on which to set {attr_name}.")

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        raise ValueError(f"The rows are one batch, with no environment of their own on which to call {method_name}.")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        # `evaluate_policy` trusts the "episode" entry only from a Monitor.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


class RoomVecEnv(BuildingVecEnv):
    """A row for each room of each building, with the multi-agent environment's observations, actions and rewards."""

    def _spaces(self) -> tuple[int, Box, Box]:
        self.view = LocalView(self.task)
        return self.view.rooms, self.view.observation_space(), self.view.action_space()

    def _show(self, observation: Singles, starting: Bools) -> Singles:
        return self.view.observe(observation).reshape(self.num_envs, -1)

    def _join(self, actions: Singles) -> Singles:
        return self.view.join(actions.reshape(self.batch.size, self.view.rooms, -1))


def make_sb3_vec_env(
    task: str | Task, num_envs: int = 1, seed: int | None = None, render_mode: str | None = None, **options: Any
) -> BuildingVecEnv:
    """`num_envs` buildings, seeded `seed`, `seed + 1` and so on. It takes the task options."""
    env = BuildingVecEnv(make_task(task, **options), num_envs, render_mode)
    env.seed(seed)
    return env


def make_sb3_multi_agent_env(
    task: str | Task,
    num_envs: int = 1,
    seed: int | None = None,
    render_mode: str | None = None,
    team_reward: bool = False,
    **options: Any,
) -> RoomVecEnv:
    """`num_envs` buildings, each room of which looks like an environment of its own, so that one policy serves all."""
    env = RoomVecEnv(make_task(task, **options), num_envs, render_mode, team_reward)
    env.seed(seed)
    return env
