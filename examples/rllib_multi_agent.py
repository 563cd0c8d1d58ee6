"""RLlib's PPO with one policy shared by all rooms, on a local Ray: python examples/rllib_multi_agent.py"""

import argparse
import os
import site
import tempfile
from pathlib import Path
from typing import Any

# Ray reads these on import. Without the second, it swaps 127.0.0.1 for the machine's network address, on Linux too.
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"

import ray
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env

import building_env


def make_env(options: dict[str, Any]) -> ParallelPettingZooEnv:
    return ParallelPettingZooEnv(building_env.parallel_env(**options))


def shared_policy(agent: str, episode: Any, **kwargs: Any) -> str:
    """The name of the policy that an agent uses, which is the same for all."""
    return "room"


def train(task: str, iterations: int) -> None:
    register_env("building", make_env)
    config = (
        PPOConfig()
        .environment("building", env_config={"task": task})
        .multi_agent(policies={"room"}, policy_mapping_fn=shared_policy)
        .env_runners(num_env_runners=1)
        .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64]))
        .training(gamma=0.8, lambda_=0.9, lr=1e-3, train_batch_size_per_learner=960, minibatch_size=256, num_epochs=4)
        .reporting(metrics_num_episodes_for_smoothing=4)
        .debugging(seed=0)
    )
    algorithm = config.build_algo()

    for iteration in range(1, iterations + 1):
        results = algorithm.train()
        # The rooms' returns add up to the single-agent one.
        mean_return = results["env_runners"].get("episode_return_mean", float("nan"))
        print(f"iteration {iteration}: mean return {mean_return:.1f}", flush=True)
    algorithm.stop()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", default="SixRoom-v0", choices=building_env.TASK_IDS)
    parser.add_argument("--iterations", type=int, default=10)
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as home:
        # Even with its statistics off, Ray asks the clouds' metadata servers where it runs unless it finds this file.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        os.environ.update(HOME=home, USERPROFILE=home, PYTHONUSERBASE=site.getuserbase())

        ray.init(address="local", num_cpus=2, include_dashboard=False, _node_ip_address="127.0.0.1")
        try:
            train(arguments.task, arguments.iterations)
        finally:
            ray.shutdown()
