"""Another reward in any kind of environment: one rule on a step's values, and a wrapper for each kind to apply it."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorWrapper
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils import BaseParallelWrapper
from pettingzoo.utils.conversions import aec_to_parallel

from building_env.arrays import Floats
from building_env.envs.multi_agent import BuildingAECEnv
from building_env.envs.trace import completed
from building_env.envs.vector import BuildingVectorEnv
from building_env.tasks.catalogue import task_of
from building_env.tasks.definition import Task
from building_env.wrappers.layers import AnyEnv, core_of

Values = dict[str, Any]

_STEPPED = "_tracking_cost"  # in a vector environment's `info`, the mask of the buildings that took a step


class Objective:
    """From a step's values to a reward, and to further entries of `info`. An entry's last axis runs over the rooms."""

    space: Box | None = None  # of a reward that is a vector
    entries: tuple[str, ...] = ()  # that it adds to `info`
    batched = True  # whether it takes the values of many buildings at once, with the buildings first
    additive = True  # whether a building's results are the sum of its rooms'

    def __call__(self, values: Values) -> dict[str, Floats]:
        """The "reward", and each of `entries`."""
        raise NotImplementedError

    def of(self, info: Mapping[str, Any], reward: Any) -> dict[str, Floats]:
        """The results for a step's `info` and the reward that is being replaced."""
        return self({**completed(info), "reward": reward})

    def of_rooms(self, infos: Mapping[str, Values], rewards: Values) -> dict[str, dict[str, Floats]]:
        """The results of each agent, from its own `info` and reward."""
        return {agent: self.of(_as_numpy(infos[agent]), reward) for agent, reward in rewards.items()}


def _plain(value: Floats) -> Any:
    """A result as environments give it: a vector in single precision, or a float."""
    return value.astype(np.float32) if np.ndim(value) else float(value)


class _Applying:
    """What all wrappers that apply an objective share."""

    objective: Objective
    unwrapped: Any

    def _declare(self) -> None:
        """Show the space of a vector reward, as soon as it is known.

        MO-Gymnasium looks for it on the unwrapped environment, and other libraries on the outermost.
        """
        space = self.objective.space
        if space is None or "reward_dim" in vars(self):
            return
        for holder in (self, self.unwrapped):
            vars(holder).update(self._reward_spaces(space), reward_dim=space.shape[0])

    def _reward_spaces(self, space: Box) -> dict[str, Any]:
        """The attributes under which this kind of environment shows the space."""
        return {"reward_space": space}


class BuildingRewards(gymnasium.Wrapper[Any, Any, Any, Any], _Applying):
    """For one building. Called on a vector or PettingZoo environment, a subclass gives the wrapper for that kind."""

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        if not isinstance(env, VectorEnv | ParallelEnv | AECEnv):
            return super().__new__(cls)

        objective = cls._objective(task_of(env), *args, **kwargs)
        if isinstance(env, VectorEnv):
            return BatchRewards(env, objective)
        if isinstance(env, AECEnv):
            parallel = RoomRewards(aec_to_parallel(env), objective)
            return BuildingAECEnv(parallel)
        return RoomRewards(env, objective)

    def __init__(self, env: AnyEnv, *args: Any) -> None:
        self.objective = self._objective(core_of(env).task, *args)
        super().__init__(env)
        self._declare()

    @staticmethod
    def _objective(task: Task, *args: Any, **kwargs: Any) -> Objective:
        """Make the objective from the task and the wrapper's further arguments."""
        raise NotImplementedError

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, Values]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        # A copy, so that a function that works in place cannot change what is logged and scored.
        results = self.objective.of(deepcopy(info), reward)
        self._declare()

        entries = {name: _plain(value) for name, value in results.items()}
        new_reward = entries.pop("reward")
        return observation, new_reward, terminated, truncated, info | entries


class BatchRewards(VectorWrapper, _Applying):
    """For a Gymnasium vector environment. A building that only restarts in a step gets zeros."""

    def __init__(self, env: VectorEnv[Any, Any, Any], objective: Objective) -> None:
        super().__init__(env)
        self.objective = objective
        if isinstance(env.unwrapped, BuildingVectorEnv):
            env.unwrapped.room_info = True
        self._declare()

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Values]:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        # Under same-step resets, the values of the episodes that have ended stand apart.
        parts = [part for part in (info, info.get("final_info", {})) if _STEPPED in part]
        results = self._gathered(parts, reward)

        for name in self.objective.entries:
            for part in parts:
                part[name] = results[name] * part[_STEPPED]
                part[f"_{name}"] = part[_STEPPED].copy()
            info[name] = results[name]
            info[f"_{name}"] = np.ones(self.num_envs, np.bool_)
        return observation, results["reward"], terminated, truncated, info

    def _gathered(self, parts: list[Values], reward: Any) -> dict[str, Any]:
        """The results of all buildings, from the parts of `info` that hold a step's values."""
        results_by_part = [self._results(part, reward) for part in parts]
        self._declare()  # a function's first results show whether its reward is a vector

        gathered: dict[str, Any] = {name: np.zeros(self.num_envs) for name in self.objective.entries}
        if self.objective.space is None:
            gathered["reward"] = np.zeros(self.num_envs)
        else:
            gathered["reward"] = np.zeros((self.num_envs, *self.objective.space.shape), np.float32)

        for part, results in zip(parts, results_by_part, strict=True):
            for name, values in results.items():
                gathered[name][part[_STEPPED]] = values
        return gathered

    def _results(self, info: Values, reward: Any) -> dict[str, Floats]:
        """The results of those buildings whose step is in `info`."""
        stepped = info[_STEPPED]
        reward = reward[stepped]
        values = {}
        for name, entry in info.items():
            has_mask = f"_{name}" in info
            if has_mask and isinstance(entry, np.ndarray):
                values[name] = entry[stepped]
        if self.objective.batched:
            return self.objective.of(values, reward)

        rows = []
        for building, building_reward in enumerate(reward):
            building_values = {name: entry[building] for name, entry in values.items()}
            rows.append(self.objective.of(building_values, building_reward))
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}


class RoomRewards(BaseParallelWrapper, _Applying):  # type: ignore[misc]
    """For a PettingZoo parallel environment. An agent's values are those of its room."""

    def __init__(self, env: Any, objective: Objective) -> None:
        super().__init__(env)
        self.objective = objective
        self._declare()

    def _reward_spaces(self, space: Box) -> dict[str, Any]:
        spaces = dict.fromkeys(self.possible_agents, space)
        return {"reward_spaces": spaces, "reward_space": spaces.__getitem__}

    def reset(self, seed: int | None = None, options: Values | None = None) -> tuple[Values, Values]:
        observations, infos = self.env.reset(seed=seed, options=options)
        zeros = dict.fromkeys(self.objective.entries, 0.0)
        return observations, {agent: info | zeros for agent, info in infos.items()}

    def step(self, actions: Values) -> tuple[Values, Values, Values, Values, Values]:
        observations, rewards, terminations, truncations, infos = self.env.step(actions)
        results = self.objective.of_rooms(infos, rewards)
        self._declare()
        if self.objective.additive and self.unwrapped.team_reward:
            results = dict.fromkeys(results, self._team_results(results))

        new_rewards = {}
        for agent, room_results in results.items():
            new_rewards[agent] = _plain(room_results["reward"])
            entries = {name: _plain(room_results[name]) for name in self.objective.entries}
            infos[agent] = infos[agent] | entries
        return observations, new_rewards, terminations, truncations, infos

    def _team_results(self, results: Mapping[str, dict[str, Floats]]) -> dict[str, Floats]:
        """The sum of all agents' results."""
        team = {}
        for name in ("reward", *self.objective.entries):
            team[name] = np.sum([room_results[name] for room_results in results.values()], axis=0)
        return team


def _as_numpy(info: Values) -> Values:
    """A copy of an agent's values in which numbers are NumPy's scalars, so that they have the methods of arrays."""
    return {name: np.array(value)[()] for name, value in info.items()}
