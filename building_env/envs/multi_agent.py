"""The PettingZoo environments, with one agent for each room."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils.seeding import np_random
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from building_env.arrays import Singles
from building_env.engine.batch import Batch, checked_action
from building_env.engine.kernel import ENERGY, TRACKING
from building_env.envs.common import Seeds, start_option, task_with
from building_env.errors import unknown_name
from building_env.render.renderer import RENDER_METADATA, Renderer
from building_env.tasks.agent_view import LocalView
from building_env.tasks.definition import Task

Infos = dict[str, dict[str, float]]
_SIGNALS = {
    "setpoint": "setpoint",
    "occupied": "occupied",
    "outdoor_temperature": "outdoor",
    "price": "price",
    "carbon_intensity": "carbon",
}


class BuildingParallelEnv(ParallelEnv):  # type: ignore[misc]
    """All rooms act at once. Each gets its own share of the reward, or with `team_reward` the whole of it."""

    def __init__(
        self, task: str | Task, team_reward: bool = False, render_mode: str | None = None, **options: Any
    ) -> None:
        self.task = task_with(task, options)
        if not isinstance(team_reward, bool | np.bool_):
            raise ValueError(f"team_reward must be True or False, not {team_reward!r}.")
        self.metadata = {**RENDER_METADATA, "name": self.task.id, "is_parallelizable": True}
        self.team_reward, self.render_mode = team_reward, render_mode
        self._renderer = Renderer(render_mode)
        self.view = LocalView(self.task)
        self.possible_agents = self.task.agents
        self.agents: list[str] = []
        self.observation_spaces = {agent: self.view.observation_space() for agent in self.possible_agents}
        self.action_spaces = {agent: self.view.action_space() for agent in self.possible_agents}
        self.state_space = self.task.observation_space()
        self.batch, self._seeds = Batch(self.task, 1), Seeds()
        self.np_random_seed: int | None = None
        self._fields = (*self.batch.room_fields, *self.batch.total_fields)
        self._action_shape = (self.task.actuator.inputs_per_room, len(self.possible_agents))

    @cached_property
    def np_random(self) -> np.random.Generator:
        """Made on first use, so that the copies that SuperSuit takes of a new environment meet different episodes."""
        return np_random()[0]

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict[str, Singles], Infos]:
        seed = self._seeds.choose(seed, self.np_random)
        self.batch.reset(seeds=[seed], start=start_option(options))
        if seed is not None:
            self.np_random, self.np_random_seed = np_random(seed)
        self.agents = list(self.possible_agents)
        start = {name: np.resize(each, len(self.agents)).tolist() for name, each in self._start_info().items()}
        infos = {agent: {name: each[room] for name, each in start.items()} for room, agent in enumerate(self.agents)}
        return self._show(self.batch.observe()), infos

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[dict[str, Singles], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        batch, agents = self.batch, self.agents
        if not agents:
            raise batch.not_running()
        try:
            rows = np.array(list(map(actions.__getitem__, agents)) if len(actions) == len(agents) else [])
            observation, report = batch.step(checked_action(rows.T, self._action_shape), True)
        except (IndexError, KeyError, TypeError, ValueError):
            self._name_bad_action(actions)
            raise
        totals, scale = batch.memory.totals.ravel().tolist(), -self.task.cost.reward_scale
        shared, fields, infos, rewards = [totals[row] for row in batch.total_fields.values()], self._fields, {}, {}
        # Zips that need not check their lengths save a third of this method's time.
        for agent, values in zip(agents, report.T.tolist()):  # noqa: B905
            rewards[agent] = totals[0] if self.team_reward else scale * (values[TRACKING] + values[ENERGY])
            infos[agent] = dict(zip(fields, values + shared))  # noqa: B905
        observations, over = self._show(observation), bool(batch.finished)
        if over:
            self.agents = []
        return observations, rewards, dict.fromkeys(agents, False), dict.fromkeys(agents, over), infos

    def state(self) -> Singles:
        """The single-agent observation."""
        if not self.batch.started.all():
            raise self.batch.not_running()
        return self.batch.observe()

    def render(self) -> Any:
        return self._renderer.render(self.batch, 0)

    def close(self) -> None:
        self._renderer.close()

    def check_action(self, agent: str, action: ArrayLike) -> None:
        try:
            if not np.isfinite(checked_action(action, self._action_shape[:1])).all():
                raise ValueError("The action holds NaN or infinity.")
        except ValueError as error:
            raise ValueError(f"{agent}: {error}") from None

    def _start_info(self) -> dict[str, Any]:
        """It has every key of a step's, since TorchRL takes its specs from it. What only a step can give is zero."""
        batch = self.batch
        info: dict[str, Any] = dict.fromkeys(self._fields, 0.0)
        for name, signal in _SIGNALS.items():
            if name in info and (values := batch.signal(signal, 0, slice(1))) is not None:
                info[name] = values
        if self.task.model.power_limit:
            info["power_limit_kw"] = self.task.model.power_limit * batch.signals(0, slice(1))["limit"]
        return info | batch.start_info()

    def _name_bad_action(self, actions: Mapping[str, ArrayLike]) -> None:
        if not isinstance(actions, Mapping):
            raise ValueError(f"Expected a dict with an action for each agent, not {type(actions).__name__}.")
        for agent in actions:
            if agent not in self.action_spaces:
                raise unknown_name("agent", agent, self.agents)
        for agent in self.agents:
            if agent not in actions:
                raise ValueError(f"The action of {agent} is missing.")
            self.check_action(agent, actions[agent])

    def _show(self, observation: Singles) -> dict[str, Singles]:
        if self.render_mode == "human":
            self.render()
        return dict(zip(self.agents, self.view.observe_one(observation)))  # noqa: B905


class BuildingAECEnv(parallel_to_aec_wrapper):  # type: ignore[misc]
    """The rooms act in turn, and time moves on after the last. A bad action is refused when it is given."""

    def step(self, action: ArrayLike | None) -> None:
        if not getattr(self, "agents", None):
            raise self.unwrapped.batch.not_running()
        if not self.truncations[self.agent_selection]:
            self.unwrapped.check_action(self.agent_selection, action)
            action = np.array(action)  # kept until the last room has acted, so the caller may reuse its array
        super().step(action)


def parallel_env(task: str | Task = "SixRoom-v0", **options: Any) -> BuildingParallelEnv:
    """A PettingZoo parallel environment. It takes the task options, `team_reward` and `render_mode`."""
    return BuildingParallelEnv(task, **options)


def aec_env(task: str | Task = "SixRoom-v0", **options: Any) -> BuildingAECEnv:
    """A PettingZoo AEC environment, with the same options as `parallel_env`."""
    return BuildingAECEnv(BuildingParallelEnv(task, **options))
