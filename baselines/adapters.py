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
    library = type(getattr(value, "__self__", value)).__module__.partition(".")[0]
    if isinstance(value, ModuleType) or library in _MODEL_LIBRARIES:
        return value  # such a model keeps no state between calls, and a copy would take its replay buffer along
    if not isinstance(value, FunctionType) or id(value) in memo:
        return copy.deepcopy(value, memo)
    originals = value.__closure__ or ()
    cells = tuple(memo.setdefault(id(cell), CellType()) for cell in originals)
    function = memo[id(value)] = FunctionType(value.__code__, value.__globals__, value.__name__, None, cells)
    for cell, original in zip(cells, originals, strict=True):
        cell.cell_contents = _copy(original.cell_contents, memo)
    function.__defaults__ = tuple(_copy(each, memo) for each in value.__defaults__ or ())
    function.__kwdefaults__ = {name: _copy(each, memo) for name, each in (value.__kwdefaults__ or {}).items()}
    vars(function).update(vars(value))
    return function


def _parameters(function: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


def _caller(policy: Any) -> Callable[[Any], Any]:
    """Calls `predict`, or the policy itself, with as many of Stable-Baselines3's keywords as it takes."""
    function = getattr(policy, "predict", policy)
    if not callable(function):
        raise ValueError(f"Expected a callable or an object with predict, not {type(policy).__name__}.")
    reset = getattr(policy, "reset", None)
    if callable(reset) and all(each.default is not each.empty for each in _parameters(reset).values()):
        reset()
    parameters = _parameters(function)
    takes_all = any(each.kind is each.VAR_KEYWORD for each in parameters.values()) and function is not policy
    keywords: dict[str, Any] = {"state": None, "episode_start": np.ones(1, np.bool_), "deterministic": True}

    def call(observation: Any) -> Any:
        answer = function(observation, **{name: keywords[name] for name in keywords if takes_all or name in parameters})
        keywords["episode_start"] = np.zeros(1, np.bool_)
        if isinstance(answer, tuple) and len(answer) == 2 and not np.isscalar(answer[0]):
            answer, keywords["state"] = answer
        return answer

    return call


class Actor:
    """A policy for one episode. One that fails on the flat observation, or answers with a dict, is given dicts."""

    def __init__(self, make: Callable[[], Any], task: Task) -> None:
        self._make = make
        self._task = task
        self.policy = make()
        self._view: LocalView | None = None
        self._starting = True
        if isinstance(self.policy, Mapping):
            callers = {agent: _caller(each) for agent, each in self._for_all_agents(self.policy, "policy").items()}
            self._call: Callable[[Any], Any] = lambda seen: {
                agent: call(seen[agent]) for agent, call in callers.items()
            }
            self._view = LocalView(task)
        else:
            self._call = _caller(self.policy)

    @property
    def local(self) -> bool:
        return self._view is not None or (is_built_in(self.policy) and bool(getattr(self.policy, "local", False)))

    @property
    def failed_solves(self) -> int:
        return int(getattr(self.policy, "failed_solves", 0))

    def __call__(self, observation: Singles) -> Any:
        starting = self._starting
        self._starting = False
        if self._view is not None:
            return self._join(self._view, self._call(self._split(self._view, observation)))
        if not starting or is_built_in(self.policy):
            return self._call(observation)
        failure = None
        try:
            if not isinstance(action := self._call(observation.copy()), Mapping):
                return action
        except Exception as error:
            failure = error
        self.policy, view = self._make(), LocalView(self._task)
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
        return {
            agent: own.copy() for agent, own in zip(self._task.agents, view.observe(observation[None])[0], strict=True)
        }

    def _join(self, view: LocalView, actions: Any) -> Any:
        shape = (self._task.actuator.inputs_per_room,)
        rows = [checked_action(np.atleast_1d(each), shape) for each in self._for_all_agents(actions, "action").values()]
        return view.join(np.array([rows]))[0]

    def _for_all_agents(self, given: Any, kind: str) -> dict[str, Any]:
        agents = self._task.agents
        if not isinstance(given, Mapping):
            raise ValueError(f"Expected a dict with each agent's {kind}, not {type(given).__name__}.")
        for agent in given.keys() - set(agents):
            raise unknown_name("agent", agent, agents)
        for agent in agents:
            if agent not in given:
                raise ValueError(f"The {kind} of {agent} is missing.")
        return {agent: given[agent] for agent in agents}
