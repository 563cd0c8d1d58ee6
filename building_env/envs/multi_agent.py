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
from building_env.engine.kernel import REWARD
from building_env.envs.common import OneBuilding, reset_options, task_with
from building_env.errors import unknown_name
from building_env.render.renderer import RENDER_METADATA, Renderer
from building_env.tasks.agent_view import LocalView
from building_env.tasks.definition import Task

Infos = dict[str, dict[str, float]]
# The entries of a reset's `info` that show a signal, each with that signal's name
_SIGNALS = {
    "setpoint": "setpoint",
    "occupied": "occupied",
    "outdoor_temperature": "outdoor",
    "price": "price",
    "carbon_intensity": "carbon",
}


class BuildingParallelEnv(OneBuilding, ParallelEnv):  # type: ignore[misc]
    """All rooms act at once, each as one agent.

    Args:
        task: A task's id, or a `Task`.
        team_reward: Whether each agent gets the whole reward, in place of its own room's share.
        render_mode: One of `metadata["render_modes"]`, or None.
        **options: The task options, as for `make_task`.
    """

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
        self._info = dict.fromkeys((*self.batch.room_fields, *self.batch.total_fields), 0.0)  # each agent gets a copy
        # The name of each value in a flat report
        self._reported = [name for name in self.batch.room_fields for _ in self.possible_agents]
        self._no_agent = dict.fromkeys(self.possible_agents, False)
        self._reward_per_cost = -self.task.cost.reward_scale
        self._action_shape = (self.task.actuator.inputs_per_room, len(self.possible_agents))

    @property
    def np_random_seed(self) -> int | None:
        """The seed that was last given, or else the one that the last reset chose."""
        return self._np_random_seed

    def _holders(self, action: Singles) -> Any:
        """Each agent, with a view of its own entries."""
        by_room = action.reshape(self._action_shape).T
        return [(agent, entries.data) for agent, entries in zip(self.possible_agents, by_room, strict=True)]

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict[str, Singles], Infos]:
        """Start an episode.

        Args:
            seed: Chooses the episode. Later resets without a seed draw that seed's next episodes.
            options: May hold "start", the date or named period on which this episode begins, and "home", the
                number of its home.

        Returns:
            Each agent's observation, and each agent's `info`. That has every key of a step's, since TorchRL takes its
            specs from it. What only a step can give is zero.
        """
        start, home = reset_options(options)
        self.batch.reset_one(self._reseed(seed), start, home)
        self.agents = list(self.possible_agents)

        infos = {agent: dict.fromkeys(self._info, 0.0) for agent in self.agents}
        for name, values in self._start_info().items():
            by_room = cycle(values.ravel().tolist())  # a value of the whole building goes to every room
            for info in infos.values():
                info[name] = next(by_room)
        if self.render_mode == "human":
            self.render()

        observations = self.view.observe_one(self.batch.observe())
        return dict(zip(self.agents, observations, strict=True)), infos

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[dict[str, Singles], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Advance the building by one step.

        Args:
            actions: Each agent's action. Its numbers are clipped to lie between −1 and 1.

        Returns:
            The observations, rewards, terminations, truncations and infos, each by agent. An episode never terminates,
            and is truncated for all agents at its last step.

        Raises:
            ValueError: If no episode is running, or an agent is unknown, or its action is missing or faulty.
        """
        agents = self.agents
        if not agents:
            raise self.batch.not_running()
        parts = self._step_parts
        try:
            for agent, holder in parts.holders:
                holder[:] = actions[agent]
        except (BufferError, LookupError, TypeError, ValueError):
            parts.action[:] = self._joined(actions)
        if len(actions) != len(agents):
            self._name_bad_action(actions)

        finished = parts.advance(True)
        if finished < 0:
            self._name_bad_action(actions)

        totals = parts.totals
        template = self._info
        for name, row in parts.total_rows:
            template[name] = totals[row]
        # Filling copies in one pass of `map` takes two thirds of the time that building each dictionary would.
        # `setitem` returns None, so `any` runs the pass to its end.
        room_infos = list(map(dict.copy, [template] * len(agents)))
        any(map(setitem, cycle(room_infos), self._reported, parts.report.ravel().tolist()))
        if parts.has_marks:
            for name, marked in self.batch.marks().items():
                for info, is_marked in zip(room_infos, marked[0].tolist(), strict=True):
                    info[name] = is_marked
        if self.render_mode == "human":
            self.render()

        observations = {}
        rewards = {}
        infos = {}
        reward_per_cost = self._reward_per_cost
        local_views = self.view.observe_one(parts.observation)
        for agent, info, observation in zip(agents, room_infos, local_views):  # noqa: B905 (strict is slower)
            observations[agent] = observation
            infos[agent] = info
            if self.team_reward:
                rewards[agent] = totals[REWARD]
            else:
                rewards[agent] = reward_per_cost * (info["tracking_cost"] + info["energy_cost"])

        terminations = self._no_agent.copy()
        truncations = dict.fromkeys(agents, True) if finished else self._no_agent.copy()
        if finished:
            self.agents = []
            self.batch.finished = finished
        return observations, rewards, terminations, truncations, infos

    def state(self) -> Singles:
        """The single-agent observation."""
        if not self.batch.started.all():
            raise self.batch.not_running()
        return self.batch.observe()

    def render(self) -> Any:
        """Show the building as it stands, in the way that `render_mode` names."""
        return self._renderer.render(self.batch, 0)

    def close(self) -> None:
        """Close the window and stop the simulator, if there are any."""
        self._renderer.close()
        self.batch.close()

    def check_action(self, agent: str, action: ArrayLike) -> None:
        """Raise a ValueError that names the agent, unless the action is finite and of the right shape."""
        try:
            if not np.isfinite(checked_action(action, self._action_shape[:1])).all():
                raise ValueError("The action holds NaN or infinity.")
        except ValueError as error:
            raise ValueError(f"{agent}: {error}") from None

    def _start_info(self) -> dict[str, Any]:
        """What is known before the first step: for each name one value, or one for each room."""
        batch = self.batch
        info: dict[str, Any] = {}
        for name, signal in _SIGNALS.items():
            if name in self._info and signal in batch.rows:
                info[name] = batch.signal(signal, 0, slice(1))
        if self.task.model.power_limit:
            info["power_limit_kw"] = self.task.model.power_limit * batch.signals(0, slice(1))["limit"]
        return info | batch.start_info()

    def _name_bad_action(self, actions: Mapping[str, ArrayLike]) -> NoReturn:
        """Raise the error for actions that the step has refused."""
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
        """The agents' actions as one flat action, whatever their types."""
        try:
            by_room = np.array([actions[agent] for agent in self.agents])
            return checked_action(by_room.T, self._action_shape)
        except (LookupError, TypeError, ValueError):
            self._name_bad_action(actions)


class BuildingAECEnv(parallel_to_aec_wrapper):  # type: ignore[misc]
    """The rooms act in turn, and time moves on after the last. A bad action is refused when it is given."""

    def step(self, action: ArrayLike | None) -> None:
        """Take the action of the agent whose turn it is. Once the episode has ended, that must be None."""
        if not getattr(self, "agents", None):
            raise self.unwrapped.batch.not_running()
        if not self.truncations[self.agent_selection]:
            self.unwrapped.check_action(self.agent_selection, action)
            action = np.array(action)  # kept until the last room has acted, so the caller may reuse its array
        super().step(action)


def parallel_env(task: str | Task = "SixRoom-v0", **options: Any) -> BuildingParallelEnv:
    """Make a PettingZoo parallel environment, with one agent for each room.

    Args:
        task: A task's id, or a `Task`.
        **options: The task options, `render_mode` and `team_reward`. Each agent gets its own room's share of the
            reward, or with `team_reward=True` the whole of it.

    Returns:
        An environment in which all rooms act at once.

    Raises:
        ValueError: If the task or an option is unknown, or an option's value is faulty.
    """
    return BuildingParallelEnv(task, **options)


def aec_env(task: str | Task = "SixRoom-v0", **options: Any) -> BuildingAECEnv:
    """Make a PettingZoo AEC environment, with one agent for each room.

    Args:
        task: A task's id, or a `Task`.
        **options: The same as for `parallel_env`.

    Returns:
        An environment in which the rooms act in turn, and time moves on after the last.

    Raises:
        ValueError: If the task or an option is unknown, or an option's value is faulty.
    """
    return BuildingAECEnv(BuildingParallelEnv(task, **options))
