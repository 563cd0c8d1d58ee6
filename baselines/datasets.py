"""Recording a policy's episodes as a Minari data set, for offline RL."""

import os
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np

from building_env import __version__
from building_env.baselines.adapters import Actor
from building_env.baselines.loading import load_policy
from building_env.baselines.optimal.solve import NoCertificateError, optimum
from building_env.envs.common import plain
from building_env.envs.single import BuildingEnv
from building_env.envs.trace import replaying, run_episode
from building_env.errors import require
from building_env.validation import whole_number

_STAND_INS = ("cmpc", "dmpc", "pi")  # the best of them takes the optimum's place where there is none


def record_dataset(
    policy: Any, task_id: str, dataset_id: str, episodes: int = 100, seed: int = 0, **task_options: Any
) -> Any:
    """Play a policy's episodes, by default of the training split, and save them as a new Minari data set.

    Each episode is saved as it ends, so an interrupted recording keeps the finished ones. The data set carries
    the reference scores that `minari.get_normalized_score` needs: the mean returns of `random` and of the optimum on
    its episodes. Where an episode has no optimum, the best return of `cmpc`, `dmpc` and `pi` takes its place.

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

    lowest_returns = []
    highest_returns = []
    for episode_seed in seeds:
        if episode_seed != first_seed:
            dataset.update_dataset_from_buffer([next(buffers)])
        lowest_returns.append(_return_of(load_policy("random", env), env, episode_seed))
        highest_returns.append(_best_return(env, episode_seed))

        # Minari's own arguments for these are dropped where it cannot make the environment again.
        references = {
            "ref_min_score": float(np.mean(lowest_returns)),
            "ref_max_score": float(np.mean(highest_returns)),
            "num_episodes_average_score": len(lowest_returns),
        }
        dataset.storage.update_metadata(references)
    return dataset


def _return_of(policy: Any, env: BuildingEnv, seed: int) -> float:
    """The sum of a policy's rewards in one episode."""
    return float(sum(_play(policy, env, seed)["rewards"]))


def _best_return(env: BuildingEnv, seed: int) -> float:
    """The optimum's return in one episode or, if it has no optimum, that of the best controller."""
    if env.task.control != "full" and env.task.simulator == "network":
        with suppress(NoCertificateError):
            return _return_of("optimum", env, seed)

    returns = []
    for name in _STAND_INS:
        try:
            controller = load_policy(name, env)
        except ValueError:  # it does not fit this building
            continue
        returns.append(_return_of(controller, env, seed))
    return max(returns)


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
