"""One way to call any policy: a function from an episode's observations, in order, to actions."""

import copy
import inspect
import warnings
from collections.abc import Callable, Mapping
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from building_env.arrays import Singles
from building_env.engine.batch import checked_action
from building_env.errors import unknown_name
from building_env.tasks.agent_view import LocalView
from building_env.tasks.definition import Task

_MODEL_LIBRARIES = ("stable_baselines3", "sb3_contrib")


def is_built_in(policy: Any) -> bool:
    """Whether the policy's class comes with this package."""
    return type(policy).__module__.startswith("building_env.")


def fresh_copy(policy: Any) -> Any:
    """A copy for one episode, so that no episode inherits another's state."""
    if isinstance(policy, Mapping):
        return {agent: fresh_copy(each) for agent, each in policy.items()}
    try:
        return policy if is_built_in(policy) else _copy(policy, {})
    except Exception as error:
        message = f"The policy cannot be copied ({error}), so it must restart itself on episode_start or in reset()."
        warnings.warn(message, stacklevel=1)
        return policy


def _copy(value: Any, memo: dict[int, Any]) -> Any:
    """Like `deepcopy`, but a function gets its own closure too."""
    owner = getattr(value, "__self__", value)  # of a bound method
    library = type(owner).__module__.partition(".")[0]
    if isinstance(value, ModuleType) or library in _MODEL_LIBRARIES:
        return value  # such a model keeps no state between calls, and a copy would take its replay buffer along
    if not isinstance(value, FunctionType) or id(value) in memo:
        return copy.deepcopy(value, memo)
    return _copy_function(value, memo)


def _copy_function(original: FunctionType, memo: dict[int, Any]) -> FunctionType:
    """The same code, with copies of its closure and its defaults."""
    original_cells = original.__closure__ or ()
    cells = tuple(memo.setdefault(id(cell), CellType()) for cell in original_cells)
    function = FunctionType(original.__code__, original.__globals__, original.__name__, None, cells)
    memo[id(original)] = function  # before the cells are filled, since one may hold the function itself
    for cell, original_cell in zip(cells, original_cells, strict=True):
        cell.cell_contents = _copy(original_cell.cell_contents, memo)

    defaults = original.__defaults__ or ()
    keyword_defaults = original.__kwdefaults__ or {}
    function.__defaults__ = tuple(_copy(default, memo) for default in defaults)
    function.__kwdefaults__ = {name: _copy(default, memo) for name, default in keyword_defaults.items()}
    vars(function).update(vars(original))
    return function


def _parameters(function: Any) -> Mapping[str, inspect.Parameter]:
    """A function's parameters by name, or none if it has no signature to read."""
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


def _reset(policy: Any) -> None:
    """Call the policy's `reset`, if it has one that needs no arguments."""
    reset = getattr(policy, "reset", None)
    if callable(reset) and all(each.default is not each.empty for each in _parameters(reset).values()):
        reset()


def _caller(policy: Any) -> Callable[[Any], Any]:
    """Reset a policy, and return a function from an observation to its action.

    That calls `predict`, or the policy itself, with as many of Stable-Baselines3's keywords as it takes.
    """
    function = getattr(policy, "predict", policy)
    if not callable(function):
        raise ValueError(f"Expected a callable or an object with predict, not {type(policy).__name__}.")
    _reset(policy)

    parameters = _parameters(function)
    is_predict = function is not policy
    takes_all = is_predict and any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    keywords: dict[str, Any] = {"state": None, "episode_start": np.ones(1, np.bool_), "deterministic": True}
    accepted = [name for name in keywords if takes_all or name in parameters]

    def call(observation: Any) -> Any:
        answer = function(observation, **{name: keywords[name] for name in accepted})
        keywords["episode_start"] = np.zeros(1, np.bool_)
        has_state = isinstance(answer, tuple) and len(answer) == 2 and not np.isscalar(answer[0])
        if not has_state:
            return answer
        action, state = answer
        keywords["state"] = state
        return action

    return call


def _caller_by_agent(policies: Mapping[str, Any]) -> Callable[[Any], Any]:
    """A function from a dict of observations to a dict of actions, in which each agent has its own policy."""
    callers = {agent: _caller(policy) for agent, policy in policies.items()}

    def call(observations: Any) -> Any:
        return {agent: caller(observations[agent]) for agent, caller in callers.items()}

    return call


class Actor:
    """A policy for one episode. One that fails on the flat observation, or answers with a dict, is given dicts.

    Args:
        make: Returns the policy, or a dict with a policy for each agent. It is called a second time if the policy
            turns out to need dicts.
        task: The task that the episode belongs to.
    """

    def __init__(self, make: Callable[[], Any], task: Task) -> None:
        self._make = make
        self._task = task
        self.policy = make()
        self._view: LocalView | None = None
        self._starting = True
        if isinstance(self.policy, Mapping):
            self._call = _caller_by_agent(self._for_all_agents(self.policy, "policy"))
            self._view = LocalView(task)
        else:
            self._call = _caller(self.policy)

    @property
    def local(self) -> bool:
        """Whether the policy acts on the rooms' own observations, or is a built-in one that says it is local."""
        if self._view is not None:
            return True
        return is_built_in(self.policy) and bool(getattr(self.policy, "local", False))

    @property
    def failed_solves(self) -> int:
        """The policy's count of solves that did not converge, or 0 if it keeps none."""
        return int(getattr(self.policy, "failed_solves", 0))

    def __call__(self, observation: Singles) -> Any:
        starting = self._starting
        self._starting = False
        if self._view is not None:
            return self._join(self._view, self._call(self._split(self._view, observation)))
        if not starting or is_built_in(self.policy):
            return self._call(observation)

        # A user's policy shows by its first answer which kind of observation it takes.
        failure = None
        try:
            action = self._call(observation.copy())
            if not isinstance(action, Mapping):
                return action
        except Exception as error:
            failure = error
        return self._start_again_with_dicts(observation, failure)

    def _start_again_with_dicts(self, observation: Singles, failure: Exception | None) -> Any:
        """The first action of a new policy that is given dicts. `failure` is what the flat observation raised."""
        self.policy = self._make()
        view = LocalView(self._task)
        self._call = _caller(self.policy)
        try:
            actions = self._call(self._split(view, observation))
        except Exception as error:
            if failure is None or repr(error) == repr(failure):
                raise
            failure.add_note(f"Given a dict of the rooms' observations instead, it raised {error!r}.")
            raise failure from None
        if failure is not None and not isinstance(actions, Mapping):
            raise failure
        self._view = view
        return self._join(view, actions)

    def _split(self, view: LocalView, observation: Singles) -> dict[str, Singles]:
        """Each agent's part of a flat observation."""
        by_room = view.observe(observation[None])[0]
        return {agent: seen.copy() for agent, seen in zip(self._task.agents, by_room, strict=True)}

    def _join(self, view: LocalView, actions: Any) -> Any:
        """The flat action for a dict of the agents' actions."""
        shape = (self._task.actuator.inputs_per_room,)
        by_agent = self._for_all_agents(actions, "action")
        rows = [checked_action(np.atleast_1d(action), shape) for action in by_agent.values()]
        return view.join(np.array([rows]))[0]

    def _for_all_agents(self, given: Any, kind: str) -> dict[str, Any]:
        """Check that a dict has an entry for each agent and no other, and return it in the agents' order."""
        agents = self._task.agents
        if not isinstance(given, Mapping):
            raise ValueError(f"Expected a dict with each agent's {kind}, not {type(given).__name__}.")
        for agent in given.keys() - set(agents):
            raise unknown_name("agent", agent, agents)
        for agent in agents:
            if agent not in given:
                raise ValueError(f"The {kind} of {agent} is missing.")
        return {agent: given[agent] for agent in agents}
