"""What a wrapper may ask of the environment beneath it, whichever other wrappers lie between."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from building_env.arrays import Floats
from building_env.envs.single import BuildingEnv
from building_env.tasks.definition import Task

AnyEnv = gymnasium.Env[Any, Any]


def core_of(env: Any) -> BuildingEnv:
    core = getattr(env, "unwrapped", None)
    if not isinstance(core, BuildingEnv):
        raise ValueError(
            f"This wrapper takes one building from gym.make(), not {type(env).__name__}. For several, use "
            'gym.make_vec(task, num_envs, vectorization_mode="sync", wrappers=[...]).'
        )
    return core


def task_with_own_actions(env: Any) -> Task:
    """The task, for a wrapper that produces its actions."""
    task = core_of(env).task
    # A correction has the space of the task's actions, but another meaning.
    if env.action_space != task.action_space() or env.has_wrapper_attr("correction_scale"):
        raise ValueError(f"This wrapper needs the task's own actions, but a wrapper inside {env} has changed them.")
    return task


def step_values(info: dict[str, Any]) -> dict[str, Any]:
    """A step's `info`, with the entries that a task leaves out where they follow from the others."""
    return {
        "occupied": np.ones_like(info["temperature"]),
        "discomfort": np.abs(info["temperature"] - info["setpoint"]),
        "electricity_kwh": np.abs(info["heat_kwh"]),
        **info,
    }


def finite_numbers(name: str, given: ArrayLike, shape: tuple[int, ...] | None = None) -> Floats:
    try:
        values = np.asarray(given)
    except ValueError:  # rows of unequal length
        values = np.asarray(None)
    if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
        raise ValueError(f"{name} must hold only finite numbers, not {given!r}.")
    if shape is not None and values.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {values.shape}.")
    return values.astype(np.float64)
