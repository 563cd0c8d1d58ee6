"""Looking through the wrappers of Gymnasium, Stable-Baselines3, PettingZoo and SuperSuit, without importing them."""

import inspect
import re
from typing import Any

from gymnasium.vector import VectorEnv

from building_env.envs.single import BuildingEnv
from building_env.tasks.catalogue import task_of
from building_env.wrappers.correction import Correction

_LINKS = ("env", "venv", "envs", "vec_envs", "par_env", "aec_env")
_SUPERSUIT_FUNCTIONS = ("modifier_class", "change_observation_fn", "change_action_fn")
_LIBRARIES = ("building_env", "gymnasium", "mo_gymnasium", "pettingzoo", "stable_baselines3", "supersuit")
IN_OTHER_PROCESSES = ("SubprocVecEnv", "AsyncVectorEnv")


def inner_layers(layer: Any) -> list[Any]:
    """What a layer wraps: one environment, several, or none."""
    inner: Any = next((vars(layer)[link] for link in _LINKS if link in getattr(layer, "__dict__", ())), [])
    return list(inner) if isinstance(inner, list) else [inner]


def layers_of(env: Any) -> list[Any]:
    """From the outside in, along the first of several environments. The others must be wrapped alike."""
    stacks = [layers_of(each) for each in inner_layers(env)] or [[]]
    names = [[name_of(layer) for layer in stack] for stack in stacks]
    if differing := {name for each in names for name in set(each) ^ set(names[0])} - {"RecordVideo"}:
        raise ValueError(f"Only some environments of {name_of(env)} are wrapped in {', '.join(sorted(differing))}.")
    return [env, *stacks[0]]


def name_of(layer: Any) -> str:
    """The name under which its user knows it. One from elsewhere has its module in front, so it is never mistaken."""
    kind = type(layer)
    library = kind.__module__.partition(".")[0]
    if library not in _LIBRARIES:
        return f"{kind.__module__}.{kind.__name__}"
    maker = supersuit_maker(layer) if library == "supersuit" else None
    if maker is None or not maker.__module__.startswith("supersuit."):
        return kind.__name__
    name = str(maker.__qualname__.partition(".")[0])
    if name == "basic_obs_wrapper":
        return f"{inspect.getclosurevars(maker).nonlocals['module'].__name__.rpartition('.')[2]}_v0"
    return name


def supersuit_maker(layer: Any) -> Any:
    """SuperSuit's wrappers share a few classes, and differ in a function or class that they hold."""
    own = vars(layer)
    if "modifier" in own:
        return type(own["modifier"])
    return next((own[name] for name in _SUPERSUIT_FUNCTIONS if name in own), None)


def space_of(layer: Any, kind: str) -> Any:
    """The "observation" or "action" space of one row: a building, or a room."""
    name = f"{kind}_space"
    space = getattr(layer, f"single_{name}", None) if isinstance(layer, VectorEnv) else None
    space = getattr(layer, name) if space is None else space
    return space(layer.possible_agents[0]) if callable(space) else space


def wrappers_in_worker(layer: Any) -> list[str]:
    """The names of the wrappers inside a `SubprocVecEnv` or `AsyncVectorEnv`."""
    task_of(layer)
    text = (layer.call if name_of(layer) == "AsyncVectorEnv" else layer.env_method)("__str__")[0]
    return re.findall(r"<(\w+)", text.partition("<BuildingEnv")[0])


def stand_in(layer: Any) -> Any:
    """An environment in this process like those of the workers, which cannot always send theirs."""
    env = BuildingEnv(task_of(layer))
    if "Correction" not in wrappers_in_worker(layer):
        return env
    return Correction(env, layer.get_attr("base_policy")[0], layer.get_attr("correction_scale")[0])
