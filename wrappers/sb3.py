"""Stable-Baselines3's own kind of vector environment, on the native batch."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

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

_REWARD_ROW = 0  # of the batch's totals


class BuildingVecEnv(VecEnv):
    """A row for each building. The next episode starts in the step that ends the last.

    `info` is empty until then. It then has the return and length under "episode", so no `VecMonitor` is needed.

    Args:
        task: The task that all buildings play.
        buildings: How many run side by side.
        render_mode: How `render` shows the first building.
        team_reward: Whether a row gets its building's reward. Otherwise there is a reward for each room.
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

        none_starting = np.zeros(self.batch.size, np.bool_)
        last_observation = self._show(observation, none_starting)
        for row in np.flatnonzero(done):
            infos[row] = {
                "terminal_observation": last_observation[row],
                "TimeLimit.truncated": True,
                "episode": {"r": float(self._returns[row]), "l": self.task.clock.steps},
            }
        self._returns[done] = 0.0

    def _by_building(self, flat: NDArray[Any]) -> NDArray[Any]:
        """A row for each building, from the batch's flat values."""
        return flat.reshape(-1, self.batch.size).T

    def _observe(self) -> Singles:
        """The buildings' observations."""
        return self._by_building(self.batch.observe())

    def _first_observation(self) -> Singles:
        """The rows' observations, when all buildings start an episode."""
        all_starting = np.ones(self.batch.size, np.bool_)
        return self._show(self._observe(), all_starting)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        if seed is not None:
            seed = whole_number("seed", seed, 0)
        return super().seed(seed)[: self.batch.size]

    def reset(self) -> Singles:
        self.batch.reset(seeds=self._seeds[: self.batch.size])
        self._reset_seeds()
        self._returns = np.zeros(self.num_envs)
        return self._first_observation()

    def step_async(self, actions: Any) -> None:
        if not self.batch.started.all():
            raise self.batch.not_running()
        self._actions = checked_action(actions, self._action_shape).reshape(self._action_shape)

    def step_wait(self) -> tuple[Singles, Singles, Bools, list[dict[str, Any]]]:
        action = self._join(self._actions).ravel()
        needs_report = not self.team_reward
        flat_observation, report = self.batch.step(action, needs_report)
        observation = self._by_building(flat_observation)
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
        """The team's reward for each row, or else each room's own, building by building."""
        if self.team_reward:
            return np.repeat(self.batch.memory.totals[_REWARD_ROW], self._rows_per_building)

        tracking_cost = report[self.batch.room_fields.index("tracking_cost")]
        energy_cost = report[self.batch.room_fields.index("energy_cost")]
        cost = self._by_building(tracking_cost + energy_cost)
        return np.ravel(-self.task.cost.reward_scale * cost)

    def render(self, mode: str | None = None) -> Any:
        """Show the first building."""
        return self._renderer.render(self.batch, 0)

    def close(self) -> None:
        self._renderer.close()
        self.batch.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        # The base class asks for `render_mode` while it is being set up.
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
    """Make a Stable-Baselines3 vector environment with a row for each building.

    Args:
        task: A task, or its id.
        num_envs: How many buildings run side by side.
        seed: The buildings are seeded `seed`, `seed + 1` and so on. Without it, the seeds are random.
        render_mode: How `render` shows the first building.
        **options: The task options.

    Returns:
        A `VecEnv` that steps all buildings in one call, and reports each episode's return without a `VecMonitor`.
    """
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
    """Make a Stable-Baselines3 vector environment with a row for each room, so that one policy serves all rooms.

    Args:
        task: A task, or its id.
        num_envs: How many buildings run side by side.
        seed: The buildings are seeded `seed`, `seed + 1` and so on. Without it, the seeds are random.
        render_mode: How `render` shows the first building.
        team_reward: Whether each room gets its building's reward instead of its own.
        **options: The task options.

    Returns:
        A `VecEnv` in which each room of each building looks like an environment of its own.
    """
    env = RoomVecEnv(make_task(task, **options), num_envs, render_mode, team_reward)
    env.seed(seed)
    return env
