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
        return self({**completed(info), "reward": reward})


def _plain(value: Floats) -> Any:
    return value.astype(np.float32) if np.ndim(value) else float(value)


class _Applying:
    """MO-Gymnasium looks for the reward's space on the unwrapped environment, and other libraries on the outermost."""

    objective: Objective
    unwrapped: Any

    def _declare(self) -> None:
        if (space := self.objective.space) is not None and "reward_dim" not in vars(self):
            for holder in (self, self.unwrapped):
                vars(holder).update(self._reward_spaces(space), reward_dim=space.shape[0])

    def _reward_spaces(self, space: Box) -> dict[str, Any]:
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
            return BuildingAECEnv(RoomRewards(aec_to_parallel(env), objective))
        return RoomRewards(env, objective)

    def __init__(self, env: AnyEnv, *args: Any) -> None:
        self.objective = self._objective(core_of(env).task, *args)
        super().__init__(env)
        self._declare()

    @staticmethod
    def _objective(task: Task, *args: Any, **kwargs: Any) -> Objective:
        raise NotImplementedError

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, Values]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        # A copy, so that a function that works in place cannot change what is logged and scored.
        results = {name: _plain(each) for name, each in self.objective.of(deepcopy(info), reward).items()}
        self._declare()
        return observation, results.pop("reward"), terminated, truncated, info | results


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
        parts = [part for part in (info, info.get("final_info", {})) if "_tracking_cost" in part]
        found = [self._results(part, reward) for part in parts]
        self._declare()
        shape = () if self.objective.space is None else self.objective.space.shape
        results = {name: np.zeros(self.num_envs) for name in self.objective.entries}
        results["reward"] = np.zeros((self.num_envs, *shape), np.float32 if shape else np.float64)
        for part, own in zip(parts, found, strict=True):
            for name, values in own.items():
                results[name][part["_tracking_cost"]] = values
        for name in self.objective.entries:
            for part in parts:
                part |= {name: results[name] * part["_tracking_cost"], f"_{name}": part["_tracking_cost"].copy()}
            info |= {name: results[name], f"_{name}": np.ones(self.num_envs, np.bool_)}
        return observation, results["reward"], terminated, truncated, info

    def _results(self, info: Values, reward: Any) -> dict[str, Floats]:
        stepped = info["_tracking_cost"]
        shown = (name for name, each in info.items() if f"_{name}" in info and isinstance(each, np.ndarray))
        values = {name: info[name][stepped] for name in shown}
        reward = reward[stepped]
        if self.objective.batched:
            return self.objective.of(values, reward)
        rows = [self.objective.of({name: values[name][row] for name in values}, own) for row, own in enumerate(reward)]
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
        return observations, {agent: info | dict.fromkeys(self.objective.entries, 0.0) for agent, info in infos.items()}

    def step(self, actions: Values) -> tuple[Values, Values, Values, Values, Values]:
        observations, rewards, terminations, truncations, infos = self.env.step(actions)
        results = {
            agent: self.objective.of({name: np.array(each)[()] for name, each in infos[agent].items()}, reward)
            for agent, reward in rewards.items()
        }
        self._declare()
        if self.objective.additive and self.unwrapped.team_reward:
            names = ("reward", *self.objective.entries)
            team = {name: np.sum([own[name] for own in results.values()], axis=0) for name in names}
            results = dict.fromkeys(results, team)
        for agent, own in results.items():
            infos[agent] = infos[agent] | {name: _plain(own[name]) for name in self.objective.entries}
        return (
            observations,
            {agent: _plain(own["reward"]) for agent, own in results.items()},
            terminations,
            truncations,
            infos,
        )
