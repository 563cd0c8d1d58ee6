"""Recording a policy's episodes as a Minari data set, for offline RL."""

import os
import warnings
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np

from building_env import __version__
from building_env.baselines.adapters import Actor
from building_env.baselines.loading import load_policy
from building_env.baselines.optimal.solve import optimum
from building_env.envs.common import plain
from building_env.envs.single import BuildingEnv
from building_env.envs.trace import replaying, run_episode
from building_env.errors import require
from building_env.validation import whole_number


def record_dataset(
    policy: Any, task_id: str, dataset_id: str, episodes: int = 100, seed: int = 0, **task_options: Any
) -> Any:
    """Play a policy's episodes, by default of the training split, and save them as a new Minari data set.

    Each episode is saved as it ends, so an interrupted recording keeps the finished ones.

    Args:
        policy: Whatever `evaluate` takes, or "optimum".
        task_id: The task to play, such as "SixRoom-v0".
        dataset_id: The data set's id in Minari, such as "sixroom/cmpc-v0".
        episodes: How many episodes to play.
        seed: The seed of the first episode. The others count up from it.
        **task_options: The task's options, as for `gymnasium.make`.

    Returns:
        The new `MinariDataset`.
    """
    minari = require("minari", "datasets")
    require("h5py", "datasets")
    first_seed = whole_number("seed", seed, 0, 2**62)
    count = whole_number("episodes", episodes, 1)
    seeds = range(first_seed, seed + count)
    try:
        minari.dataset.minari_dataset.parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise ValueError(f'dataset_id must look like "sixroom/cmpc-v0", not {dataset_id!r}.') from None

    env = BuildingEnv(task_id, **task_options)
    named = isinstance(policy, str | os.PathLike)
    name = str(policy) if named else getattr(policy, "__name__", type(policy).__name__)
    if named and policy != "optimum":
        policy = load_policy(policy, env)

    buffers = (minari.data_collector.EpisodeBuffer(seed=each, **_play(policy, env, each)) for each in seeds)
    first = next(buffers)  # before the id is claimed, so that a policy that cannot run leaves nothing behind
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"`(author|author_email|code_permalink|eval_env)` is set to|env_spec is None")
        dataset = minari.create_dataset_from_buffers(
            dataset_id,
            [first],
            env=_spec(env, task_options),
            eval_env=_spec(env, {**task_options, "split": "test"}),
            observation_space=env.observation_space,
            action_space=env.action_space,
            algorithm_name=name,
            description=f"{name} on the {env.task.split} split of {env.task.id}, building-env {__version__}",
        )
    for buffer in buffers:
        dataset.update_dataset_from_buffer([buffer])
    return dataset


def _spec(env: BuildingEnv, options: dict[str, Any]) -> Any:
    """How Minari can make the environment again, or None if an option is an object that JSON cannot hold."""
    spec = replace(gymnasium.spec(env.task.id), kwargs={"task": env.task.id, **plain(options)})
    try:
        spec.to_json()
    except (TypeError, ValueError):
        return None
    return spec


def _play(policy: Any, env: BuildingEnv, seed: int) -> dict[str, Any]:
    """Play one episode, and return the fields of its `EpisodeBuffer`."""
    observation, reset_info = env.reset(seed=seed)
    act = replaying(optimum(env).actions) if policy == "optimum" else Actor(lambda: policy, env.task)
    trace = run_episode(env, observation, act)

    del trace["decision_seconds"]
    observations = trace.pop("observation")
    actions = trace.pop("action").clip(-1, 1).astype(np.float32)
    rewards = trace.pop("reward").tolist()

    # Minari keeps an info for the reset too. What the reset does not report is NaN there.
    infos = {}
    for name, values in trace.items():
        at_reset = reset_info.get(name, np.nan * values[0])
        infos[name] = np.r_[[at_reset], values]

    steps = env.task.clock.steps
    return {
        "observations": observations,
        "actions": actions,
        "rewards": rewards,
        "terminations": [False] * steps,
        "truncations": [False] * (steps - 1) + [True],
        "infos": infos,
    }
