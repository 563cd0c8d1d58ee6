"""Recording a policy's episodes as a Minari data set, for offline RL."""

import os
import warnings
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np

from building_env import __version__
from building_env.baselines.loading import load_policy
from building_env.baselines.optimal.solve import optimum
from building_env.envs.single import BuildingEnv
from building_env.errors import require
from building_env.validation import whole_number


def record_dataset(
    policy: Any, task_id: str, dataset_id: str, episodes: int = 100, seed: int = 0, **task_options: Any
) -> Any:
    """Play the episodes from `seed` on, by default of the training split, and return them as a new `MinariDataset`.

    The policy is whatever `load_policy` takes, an object with `predict`, or "optimum". Each episode is saved as it
    ends, so an interrupted recording keeps the finished ones.
    """
    minari = require("minari", "datasets")
    require("h5py", "datasets")
    seeds = range(whole_number("seed", seed, 0, 2**62), seed + whole_number("episodes", episodes, 1))
    try:
        minari.dataset.minari_dataset.parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise ValueError(f'dataset_id must look like "sixroom/cmpc-v0", not {dataset_id!r}.') from None
    env = BuildingEnv(task_id, **task_options)
    name = type(policy).__name__ if hasattr(policy, "predict") else str(policy)
    if policy != "optimum" and not hasattr(policy, "predict"):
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
    plain = {name: os.fspath(value) if isinstance(value, os.PathLike) else value for name, value in options.items()}
    spec = replace(gymnasium.spec(env.task.id), kwargs={"task": env.task.id, **plain})
    try:
        spec.to_json()
    except (TypeError, ValueError):
        return None
    return spec


def _play(policy: Any, env: BuildingEnv, seed: int) -> dict[str, Any]:
    observation, start = env.reset(seed=seed)
    plan = optimum(env).actions if policy == "optimum" else None
    observations, steps, state = [observation], [], None
    for step in range(env.task.clock.steps):
        if plan is None:
            action, state = policy.predict(observation, state, np.array([step == 0]), deterministic=True)
        else:
            action = plan[step]
        observation, *outcome = env.step(action)
        observations.append(observation)
        steps.append((np.clip(action, -1, 1).astype(np.float32), *outcome))
    actions, rewards, terminations, truncations, infos = zip(*steps, strict=True)
    # Minari keeps an info for the reset too, which here has only the temperatures.
    infos = ({name: start.get(name, np.nan * value) for name, value in infos[0].items()}, *infos)
    return {
        "observations": np.array(observations),
        "actions": np.array(actions),
        "rewards": list(rewards),
        "terminations": list(terminations),
        "truncations": list(truncations),
        "infos": {name: np.array([info[name] for info in infos]) for name in infos[0]},
    }
