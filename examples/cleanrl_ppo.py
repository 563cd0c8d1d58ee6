"""PPO in one file, in CleanRL's manner: it trains on the native batch, exports the policy and writes its entry.

python examples/cleanrl_ppo.py --task SixRoom-v0 --seed 0
"""

import argparse
from dataclasses import dataclass, fields
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from building_env.baselines import export_policy
from building_env.leaderboard import evaluate, save_entry


@dataclass
class Args:
    task: str = "SixRoom-v0"
    seed: int = 0
    out: str = "runs/cleanrl-ppo"
    total_steps: int = 2_000_000
    num_envs: int = 64
    num_steps: int = 128  # of each building, between updates
    minibatch_size: int = 512
    epochs: int = 2
    learning_rate: float = 1e-3
    gamma: float = 0.8  # a room answers within a few steps
    gae_lambda: float = 0.8
    first_noise: float = 0.3  # the spread of exploration, which falls geometrically
    last_noise: float = 0.03
    clip: float = 0.2
    episodes: int = 0  # to score on; 0 takes all that the leaderboard uses


def perceptron(inputs: int, outputs: int, last_gain: float) -> nn.Sequential:
    first = nn.Linear(inputs, 64)
    second = nn.Linear(64, 64)
    last = nn.Linear(64, outputs)
    initialise(first, gain=1.0)
    initialise(second, gain=1.0)
    initialise(last, gain=last_gain)
    return nn.Sequential(first, nn.Tanh(), second, nn.Tanh(), last)


def initialise(layer: nn.Linear, gain: float) -> None:
    nn.init.orthogonal_(layer.weight, gain)
    nn.init.zeros_(layer.bias)


class Agent(nn.Module):
    def __init__(self, observations: int, actions: int) -> None:
        super().__init__()
        self.actor = perceptron(observations, actions, last_gain=0.01)
        self.critic = perceptron(observations, 1, last_gain=1.0)
        self.noise = 1.0

    def distribution(self, observation: torch.Tensor) -> torch.distributions.Normal:
        return torch.distributions.Normal(self.actor(observation), self.noise, validate_args=False)


class Rollout:
    """The steps between two updates. Each tensor runs over the steps, and then over the buildings."""

    def __init__(self, args: Args, observations: int, actions: int) -> None:
        shape = (args.num_steps, args.num_envs)
        self.observations = torch.zeros(args.num_steps + 1, args.num_envs, observations)  # also the one after the last
        self.actions = torch.zeros(*shape, actions)
        self.log_probs = torch.zeros(shape)
        self.rewards = torch.zeros(shape)
        # The step after an episode's end only restarts the building, so there is nothing to learn from it.
        self.real = torch.zeros(shape, dtype=torch.bool)


class Samples(NamedTuple):
    """What PPO learns from, with a row for each real step."""

    observations: torch.Tensor
    actions: torch.Tensor
    log_probs: torch.Tensor
    advantages: torch.Tensor
    returns: torch.Tensor


@torch.no_grad()
def estimate_advantages(args: Args, agent: Agent, rollout: Rollout) -> Samples:
    """Generalised advantage estimation."""
    all_values = agent.critic(rollout.observations).squeeze(-1)
    values = all_values[:-1]
    next_values = all_values[1:]
    # Episodes end only by truncation, so the value of the next observation always counts.
    td_errors = rollout.rewards + args.gamma * next_values - values

    real = rollout.real
    advantages = torch.zeros_like(td_errors)
    next_advantage = 0.0
    for step in reversed(range(args.num_steps)):
        advantages[step] = real[step] * (td_errors[step] + args.gamma * args.gae_lambda * next_advantage)
        next_advantage = advantages[step]
    returns = advantages + values

    return Samples(
        observations=rollout.observations[:-1][real],
        actions=rollout.actions[real],
        log_probs=rollout.log_probs[real],
        advantages=advantages[real],
        returns=returns[real],
    )


def ppo_loss(args: Args, agent: Agent, samples: Samples, minibatch: torch.Tensor) -> torch.Tensor:
    """The critic's squared error less the clipped objective, on the rows that `minibatch` lists."""
    observations = samples.observations[minibatch]
    advantages = samples.advantages[minibatch]
    advantages = (advantages - advantages.mean()) / (advantages.std(correction=0) + 1e-8)

    log_probs = agent.distribution(observations).log_prob(samples.actions[minibatch]).sum(1)
    ratio = torch.exp(log_probs - samples.log_probs[minibatch])
    clipped_ratio = ratio.clamp(1 - args.clip, 1 + args.clip)
    objective = torch.minimum(ratio * advantages, clipped_ratio * advantages)

    values = agent.critic(observations).squeeze(-1)
    value_loss = 0.5 * (values - samples.returns[minibatch]).square().mean()
    return value_loss - objective.mean()


def improve(args: Args, agent: Agent, optimizer: torch.optim.Optimizer, samples: Samples) -> None:
    for _ in range(args.epochs):
        order = torch.randperm(len(samples.actions))
        for minibatch in order.split(args.minibatch_size):
            loss = ppo_loss(args, agent, samples, minibatch)
            optimizer.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(agent.parameters(), max_norm=0.5)
            optimizer.step()


def train(args: Args, envs: gym.vector.VectorEnv) -> Agent:
    observation_size = envs.single_observation_space.shape[0]
    action_size = envs.single_action_space.shape[0]
    agent = Agent(observation_size, action_size)
    optimizer = torch.optim.Adam(agent.parameters(), args.learning_rate, eps=1e-5, fused=True)
    rollout = Rollout(args, observation_size, action_size)

    steps_per_update = args.num_envs * args.num_steps
    updates = max(args.total_steps // steps_per_update, 1)
    observation, info = envs.reset(seed=args.seed * args.num_envs)
    truncated = np.zeros(args.num_envs, bool)

    for update in range(updates):
        progress = update / updates
        optimizer.param_groups[0]["lr"] = args.learning_rate * (1 - progress)
        agent.noise = args.first_noise * (args.last_noise / args.first_noise) ** progress

        for step in range(args.num_steps):
            seen = torch.tensor(observation)
            with torch.no_grad():
                policy = agent.distribution(seen)
            action = policy.sample()
            rollout.observations[step] = seen
            rollout.actions[step] = action
            rollout.log_probs[step] = policy.log_prob(action).sum(1)
            rollout.real[step] = torch.tensor(~truncated)

            observation, reward, _, truncated, info = envs.step(action.numpy())
            rollout.rewards[step] = torch.tensor(reward)
            if "episode" in info:
                mean_return = info["episode"]["r"][truncated].mean()
                print(f"{(update + 1) * steps_per_update:>9,} steps: mean return {mean_return:.1f}")
        rollout.observations[-1] = torch.tensor(observation)

        samples = estimate_advantages(args, agent, rollout)
        improve(args, agent, optimizer, samples)
    return agent


def parse_args() -> Args:
    """Each field of `Args` is a flag, such as --total-steps."""
    parser = argparse.ArgumentParser(description=__doc__)
    for field in fields(Args):
        flag = "--" + field.name.replace("_", "-")
        parser.add_argument(flag, type=field.type, default=field.default)
    return Args(**vars(parser.parse_args()))


if __name__ == "__main__":
    args = parse_args()
    torch.manual_seed(args.seed)
    torch.set_num_threads(1)

    envs = gym.make_vec(args.task, args.num_envs)
    envs = gym.wrappers.vector.RecordEpisodeStatistics(envs)
    envs = gym.wrappers.vector.NormalizeObservation(envs, epsilon=1e-2)
    envs = gym.wrappers.vector.NormalizeReward(envs, gamma=args.gamma)
    agent = train(args, envs)

    # The normalisation goes into the file, so the policy runs on the plain task.
    policy = export_policy(agent.actor, Path(args.out, "policy.onnx"), env=envs)
    episodes = None if args.episodes == 0 else args.episodes
    result = evaluate(policy, args.task, episodes)

    entry = policy.with_name("entry.json")
    save_entry(result, entry, f"cleanrl-ppo-seed{args.seed}", method="cleanrl-ppo", training_seed=args.seed)
    print(f"Regret {result.regret:.2%} on {len(result.episodes)} test episodes. Wrote {entry}")
