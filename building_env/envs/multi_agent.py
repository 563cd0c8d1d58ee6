"""The PettingZoo environments, with one agent for each room."""

from collections.abc import Mapping
from itertools import cycle
from operator import setitem
from typing import Any, NoReturn

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from building_env.arrays import Singles
from building_env.engine.batch import checked_action, make_batch
from building_env.envs.common import OneBuilding, start_option, task_with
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


class BuildingParallelEnv(OneBuilding, ParallelEnv):  # type: ignore[misc]
    """All rooms act at once. Each gets its own share of the reward, or with `team_reward` the whole of it."""

    def __init__(
        self, task: str | Task, team_reward: bool = False, render_mode: str | None = None, **options: Any
    ) -> None:
        self.task = task_with(task, options)
        if not isinstance(team_reward, bool | np.bool_):
            raise ValueError(f"team_reward must be True or False, not {team_reward!r}.")
        self.metadata = {**RENDER_METADATA, "name": self.task.id, "is_parallelizable": True}
        self.team_reward = team_reward
        self.render_mode = render_mode
        self._renderer = Renderer(render_mode)
        self.view = LocalView(self.task)
        self.possible_agents = self.task.agents
        self.agents: list[str] = []
        self.observation_spaces = {agent: self.view.observation_space() for agent in self.possible_agents}
        self.action_spaces = {agent: self.view.action_space() for agent in self.possible_agents}
        self.state_space = self.task.observation_space()
        self.batch = make_batch(self.task, 1)
        self._info = dict.fromkeys((*self.batch.room_fields, *self.batch.total_fields), 0.0)
        self._reported = [name for name in self.batch.room_fields for _ in self.possible_agents]
        self._no_agent = dict.fromkeys(self.possible_agents, False)
        self._reward_per_cost = -self.task.cost.reward_scale
        self._action_shape = (self.task.actuator.inputs_per_room, len(self.possible_agents))

    @property
    def np_random_seed(self) -> int | None:
        return self._np_random_seed

    def _holders(self, action: Singles) -> Any:
        by_room = action.reshape(self._action_shape).T
        return [(agent, own.data) for agent, own in zip(self.possible_agents, by_room, strict=True)]

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict[str, Singles], Infos]:
        self.batch.reset_one(start=start_option(options), seed=self._reseed(seed))
        self.agents = list(self.possible_agents)
        # It has every key of a step's, since TorchRL takes its specs from it. What only a step can give is zero.
        infos = {agent: dict.fromkeys(self._info, 0.0) for agent in self.agents}
        for name, values in self._start_info().items():
            for info, value in zip(infos.values(), cycle(values.ravel().tolist())):
                info[name] = value
        if self.render_mode == "human":
            self.render()
        return dict(zip(self.agents, self.view.observe_one(self.batch.observe()), strict=True)), infos

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[dict[str, Singles], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        if not (agents := self.agents):
            raise self.batch.not_running()
        advance, held, observation, report, holders, totals, rows = self._step_parts
        try:
            for agent, holder in holders:
                holder[:] = actions[agent]
        except (BufferError, LookupError, TypeError, ValueError):
            held[:] = self._joined(actions)
        if len(actions) != len(agents) or (finished := advance(True)) < 0:
            self._name_bad_action(actions)
        template = self._info
        scale = self._reward_per_cost
        for name, row in rows:
            template[name] = totals[row]
        # Filling copies in one pass of `map` takes two thirds of the time that building each dictionary would.
        own = list(map(dict.copy, [template] * len(agents)))
        any(map(setitem, cycle(own), self._reported, report.ravel().tolist()))
        if self.render_mode == "human":
            self.render()
        observations = {}
        rewards = {}
        infos = {}
        never = self._no_agent
        for agent, info, seen in zip(agents, own, self.view.observe_one(observation)):  # noqa: B905
            observations[agent] = seen
            infos[agent] = info
            rewards[agent] = totals[0] if self.team_reward else scale * (info["tracking_cost"] + info["energy_cost"])
        if finished:
            self.agents = []
            self.batch.finished = finished
        return observations, rewards, never.copy(), dict.fromkeys(agents, True) if finished else never.copy(), infos

    def state(self) -> Singles:
        """The single-agent observation."""
        if not self.batch.started.all():
            raise self.batch.not_running()
        return self.batch.observe()

    def render(self) -> Any:
        return self._renderer.render(self.batch, 0)

    def close(self) -> None:
        self._renderer.close()
        self.batch.close()

    def check_action(self, agent: str, action: ArrayLike) -> None:
        try:
            if not np.isfinite(checked_action(action, self._action_shape[:1])).all():
                raise ValueError("The action holds NaN or infinity.")
        except ValueError as error:
            raise ValueError(f"{agent}: {error}") from None

    def _start_info(self) -> dict[str, Any]:
        batch = self.batch
        shown = {name: signal for name, signal in _SIGNALS.items() if name in self._info and signal in batch.rows}
        info: dict[str, Any] = {name: batch.signal(signal, 0, slice(1)) for name, signal in shown.items()}
        if self.task.model.power_limit:
            info["power_limit_kw"] = self.task.model.power_limit * batch.signals(0, slice(1))["limit"]
        return info | batch.start_info()

    def _name_bad_action(self, actions: Mapping[str, ArrayLike]) -> NoReturn:
        if not isinstance(actions, Mapping):
            raise ValueError(f"Expected a dict with an action for each agent, not {type(actions).__name__}.")
        for agent in actions:
            if agent not in self.action_spaces:
                raise unknown_name("agent", agent, self.agents)
        for agent in self.agents:
            if agent not in actions:
                raise ValueError(f"The action of {agent} is missing.")
            self.check_action(agent, actions[agent])
        raise ValueError("The agents' actions do not fit together.")

    def _joined(self, actions: Mapping[str, ArrayLike]) -> Singles:
        try:
            return checked_action(np.array([actions[agent] for agent in self.agents]).T, self._action_shape)
        except (LookupError, TypeError, ValueError):
            self._name_bad_action(actions)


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
    """Make a PettingZoo parallel environment for a task id, with one agent for each room.

    It takes the task options and `render_mode`. Each agent gets its own room's share of the reward, or with
    `team_reward=True` the whole of it.
    """
    return BuildingParallelEnv(task, **options)


def aec_env(task: str | Task = "SixRoom-v0", **options: Any) -> BuildingAECEnv:
    """A PettingZoo AEC environment, with the same options as `parallel_env`."""
    return BuildingAECEnv(BuildingParallelEnv(task, **options))
