"""Looking through the wrappers of Gymnasium, Stable-Baselines3, PettingZoo and SuperSuit, without importing them."""

import inspect
import re
from typing import Any

from gymnasium.vector import VectorEnv

from building_env.envs.single import BuildingEnv
from building_env.tasks.catalogue import task_of
from building_env.wrappers.correction import Correction

_LINKS = ("env", "venv", "envs", "vec_envs", "par_env", "aec_env")  # attributes that hold what a layer wraps
_SUPERSUIT_FUNCTIONS = ("modifier_class", "change_observation_fn", "change_action_fn")
_LIBRARIES = ("building_env", "gymnasium", "mo_gymnasium", "pettingzoo", "stable_baselines3", "supersuit")
IN_OTHER_PROCESSES = ("SubprocVecEnv", "AsyncVectorEnv")


def inner_layers(layer: Any) -> list[Any]:
    """What a layer wraps: one environment, several, or none."""
    attributes = getattr(layer, "__dict__", {})
    for link in _LINKS:
        if link in attributes:
            inner = attributes[link]
            return list(inner) if isinstance(inner, list) else [inner]
    return []


def layers_of(env: Any) -> list[Any]:
    """From the outside in, along the first of several environments. The others must be wrapped alike."""
    stacks = [layers_of(inner) for inner in inner_layers(env)]
    if not stacks:
        return [env]

    first_names = {name_of(layer) for layer in stacks[0]}
    differing: set[str] = set()
    for stack in stacks[1:]:
        names = {name_of(layer) for layer in stack}
        differing |= names ^ first_names
    differing.discard("RecordVideo")  # it is usual to film only one
    if differing:
        raise ValueError(f"Only some environments of {name_of(env)} are wrapped in {', '.join(sorted(differing))}.")
    return [env, *stacks[0]]


def name_of(layer: Any) -> str:
    """The name under which its user knows it. One from elsewhere has its module in front, so it is never mistaken."""
    kind = type(layer)
    library = kind.__module__.partition(".")[0]
    if library not in _LIBRARIES:
        return f"{kind.__module__}.{kind.__name__}"
    if library == "supersuit":
        return _supersuit_name(layer)
    return kind.__name__


def _supersuit_name(layer: Any) -> str:
    """The name of the function that made a SuperSuit wrapper, or failing that of its class."""
    maker = supersuit_maker(layer)
    if maker is None or not maker.__module__.startswith("supersuit."):
        return type(layer).__name__

    function_name: str = maker.__qualname__.partition(".")[0]
    if function_name != "basic_obs_wrapper":
        return function_name
    # That function makes several wrappers, each from a module with the wrapper's name.
    module = inspect.getclosurevars(maker).nonlocals["module"]
    module_name = module.__name__.rpartition(".")[2]
    return f"{module_name}_v0"


def supersuit_maker(layer: Any) -> Any:
    """SuperSuit's wrappers share a few classes, and differ in a function or class that they hold."""
    attributes = vars(layer)
    if "modifier" in attributes:
        return type(attributes["modifier"])
    for name in _SUPERSUIT_FUNCTIONS:
        if name in attributes:
            return attributes[name]
    return None


def space_of(layer: Any, kind: str) -> Any:
    """The "observation" or "action" space of one row: a building, or a room."""
    space = None
    if isinstance(layer, VectorEnv):
        space = getattr(layer, f"single_{kind}_space", None)
    if space is None:
        space = getattr(layer, f"{kind}_space")
    if callable(space):  # as in PettingZoo
        return space(layer.possible_agents[0])
    return space


def wrappers_in_worker(layer: Any) -> list[str]:
    """The names of the wrappers inside a `SubprocVecEnv` or `AsyncVectorEnv`."""
    task_of(layer)  # refuses workers that hold no building
    call_in_workers = layer.call if name_of(layer) == "AsyncVectorEnv" else layer.env_method
    description = call_in_workers("__str__")[0]  # such as "<Monitor<OrderEnforcing<BuildingEnv<SixRoom-v0>>>>"
    around_building = description.partition("<BuildingEnv")[0]
    return re.findall(r"<(\w+)", around_building)


def stand_in(layer: Any) -> Any:
    """An environment in this process like those of the workers, which cannot always send theirs."""
    env = BuildingEnv(task_of(layer))
    if "Correction" not in wrappers_in_worker(layer):
        return env
    policy = layer.get_attr("base_policy")[0]
    scale = layer.get_attr("correction_scale")[0]
    return Correction(env, policy, scale)
