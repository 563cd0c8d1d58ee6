"""Policies by name, from an ONNX file or from a user's module."""

import importlib
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from building_env.baselines.controllers import CONTROLLERS, REFERENCES
from building_env.baselines.learned.onnx_policy import OnnxPolicy
from building_env.errors import unknown_name
from building_env.tasks.catalogue import TASKS, task_of
from building_env.validation import whole_number

SHIPPED = Path(__file__).parent / "learned" / "shipped"
LEARNED_NAMES = ("ppo", "sac", "ippo", "hybrid", "recurrent", "recurrent-local")
POLICY_NAMES = (*CONTROLLERS, *LEARNED_NAMES, *REFERENCES)
_TRAINED_ON = {"SixRoomPaper-v0": "SixRoom-v0"}  # one day of the same plant


def load_policy(policy: str | os.PathLike[str], env: Any, **settings: Any) -> Any:
    """Make a policy from its name, from an ONNX file or from a user's module.

    Args:
        policy: One of `POLICY_NAMES`, the path of an ONNX file, or "module:factory".
        env: Any kind of environment, or a task id.
        **settings: Settings of the controller or the factory. A shipped learned policy has one, `training_seed`.

    Returns:
        The policy. Except for a factory's own, it has `predict(observation)`, which returns the action and None.

    Raises:
        ValueError: If the policy or a setting is unknown, or does not fit the task.
    """
    if not isinstance(policy, str | os.PathLike):
        raise ValueError(f'A policy is a name, "file.onnx" or "module:factory", not {type(policy).__name__}.')
    name = os.fspath(policy)
    if make := (CONTROLLERS | REFERENCES).get(name):
        return make(env, **settings)
    if name in LEARNED_NAMES:
        return _shipped(name, env, settings)
    if name.lower().endswith(".onnx"):
        if settings:
            raise ValueError(f"An ONNX file takes no settings, but got: {', '.join(settings)}.")
        return OnnxPolicy(env, name)
    if name.lower().endswith((".zip", ".pkl", ".pt", ".pth")):
        raise ValueError(
            f"Loading {name} could run code. Load it yourself, and convert it with baselines.export_policy."
        )
    if ":" in name:
        return _from_module(name, env, settings)
    raise unknown_name("policy", name, POLICY_NAMES)


def shipped_seeds(name: str, task_id: str) -> tuple[int, ...]:
    """The training seeds from which a learned policy is shipped for a task. Other policies have none."""
    if name not in LEARNED_NAMES:
        return ()
    files = _folder(task_id).glob(f"{name}-seed*.onnx")
    return tuple(sorted(int(file.stem.removeprefix(f"{name}-seed")) for file in files))


def _folder(task_id: str) -> Path:
    """Where the learned policies for a task are shipped."""
    return SHIPPED / _TRAINED_ON.get(task_id, task_id)


def _shipped(name: str, env: Any, settings: dict[str, Any]) -> OnnxPolicy:
    """Load a shipped learned policy, by default the one from the lowest training seed."""
    task_id = task_of(env).id
    for setting in settings:
        if setting != "training_seed":
            raise unknown_name("setting", setting, ["training_seed"])
    seeds = shipped_seeds(name, task_id)
    if not seeds:
        others = ", ".join(each for each in TASKS if shipped_seeds(name, each)) or "no task"
        message = f"No {name} policy is shipped for {task_id}; there is one for {others}."
        if name == "recurrent":
            message += ' That of Homes-v1 runs on any building, as gym.make("Homes-v1", building=...).'
        raise ValueError(message)
    seed = whole_number("training_seed", settings.get("training_seed", seeds[0]), 0)
    if seed not in seeds:
        raise ValueError(f"{name} is shipped for {task_id} from the training seeds {list(seeds)}, not {seed}.")
    return OnnxPolicy(env, _folder(task_id) / f"{name}-seed{seed}.onnx")


def import_own(module_name: str, purpose: str) -> ModuleType:
    """A user's module, which may lie in the current folder."""
    # A command, unlike `python`, does not look in the current folder. It stays listed for the module's later imports.
    current_folder = str(Path.cwd())
    if current_folder not in sys.path:
        sys.path.append(current_folder)
    importlib.invalidate_caches()
    try:
        return importlib.import_module(module_name)
    except ImportError as error:
        raise ValueError(f"Cannot import {module_name} for {purpose}: {error}.") from error


def _from_module(name: str, env: Any, settings: dict[str, Any]) -> Any:
    """Import the factory that "module:factory" names, and return the policy that it makes."""
    module_name, _, attribute = name.partition(":")
    parts = [*module_name.split("."), attribute]
    if not all(part.isidentifier() for part in parts):
        raise ValueError(f'Expected "module:factory", such as "my_controller:make" for my_controller.py, not {name!r}.')

    module = import_own(module_name, f"the policy {name}")
    factory = getattr(module, attribute, None)
    if not callable(factory):
        offered = [each for each, value in vars(module).items() if callable(value) and not each.startswith("_")]
        raise unknown_name(f"function or class of {module_name}", attribute, offered)

    policy = factory(env, **settings)
    predict = getattr(policy, "predict", policy)
    if not (callable(predict) or isinstance(policy, Mapping)):
        raise ValueError(
            f"{name} must return an object with predict, a callable, or a dict of them by agent, "
            f"not {type(policy).__name__}."
        )
    return policy
