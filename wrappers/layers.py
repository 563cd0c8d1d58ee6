"""What a wrapper may ask of the environment beneath it, whichever other wrappers lie between."""

from typing import Any

import gymnasium

from building_env.envs.single import BuildingEnv
from building_env.tasks.definition import Task

AnyEnv = gymnasium.Env[Any, Any]


def core_of(env: Any) -> BuildingEnv:
    """The building beneath all wrappers. Any other kind of environment is refused."""
    core = getattr(env, "unwrapped", None)
    if not isinstance(core, BuildingEnv):
        raise ValueError(
            f"This wrapper takes one building from gym.make(), not {type(env).__name__}. For several, use "
            'gym.make_vec(task, num_envs, vectorization_mode="sync", wrappers=[...]).'
        )
    return core


def task_with_own_actions(env: Any) -> Task:
    """The task, for a wrapper that produces its actions. No wrapper beneath may have changed what they mean."""
    task = core_of(env).task
    # A correction has the space of the task's actions, but another meaning.
    if env.action_space != task.action_space() or env.has_wrapper_attr("correction_scale"):
        raise ValueError(f"This wrapper needs the task's own actions, but a wrapper inside {env} has changed them.")
    return task
