"""PPO in one file, in CleanRL's manner: it trains on the native batch, exports the policy and writes its entry.

python examples/cleanrl_ppo.py --task SixRoom-v0 --seed 0
"""

import argparse
from dataclasses import dataclass, fields
from pathlib import Path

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
    layers = [nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)]
    for layer, gain in zip(layers[::2], (1.0, 1.0, last_gain), strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(*layers)


class Agent(nn.Module):
    def __init__(self, observations: int, actions: int) -> None:
        super().__init__()
        self.actor = perceptron(observations, actions, 0.01)
        self.critic = perceptron(observations, 1, 1.0)
        self.noise = 1.0

    def distribution(self, observation: torch.Tensor) -> torch.distributions.Normal:
        return torch.distributions.Normal(self.actor(observation), self.noise, validate_args=False)


def train(args: Args, envs: gym.vector.VectorEnv) -> Agent:
    agent = Agent(envs.single_observation_space.shape[0], envs.single_action_space.shape[0])
    optimizer = torch.optim.Adam(agent.parameters(), args.learning_rate, eps=1e-5, fused=True)
    observation = torch.tensor(envs.reset(seed=args.seed * args.num_envs)[0])
    ended = np.zeros(args.num_envs, bool)
    updates = max(args.total_steps // (args.num_envs * args.num_steps), 1)
    for update in range(updates):
        optimizer.param_groups[0]["lr"] = args.learning_rate * (1 - update / updates)
        agent.noise = args.first_noise * (args.last_noise / args.first_noise) ** (update / updates)

        rollout = []
        with torch.no_grad():
            for _ in range(args.num_steps):
                policy = agent.distribution(observation)
                action = policy.sample()
                following, reward, _, truncated, info = envs.step(action.numpy())
                # The step after an episode's end only restarts the building, so there is nothing to learn from it.
                real = torch.tensor(~ended)
                reward = torch.tensor(reward, dtype=torch.float32)
                rollout.append((observation, action, policy.log_prob(action).sum(1), reward, real))
                observation = torch.tensor(following)
                ended = truncated
                if "episode" in info:
                    steps = (update + 1) * args.num_envs * args.num_steps
                    print(f"{steps:>9,} steps: mean return {info['episode']['r'][truncated].mean():.1f}")
            observations, actions, log_probs, rewards, real = map(torch.stack, zip(*rollout, strict=True))

            # Episodes end only by truncation, so the value of the next observation always counts.
            values = agent.critic(torch.cat([observations, observation[None]]))[..., 0]
            advantages = rewards + args.gamma * values[1:] - values[:-1]
            later = 0.0
            for step in reversed(range(args.num_steps)):
                later = advantages[step] = real[step] * (advantages[step] + args.gamma * args.gae_lambda * later)
            data = [each[real] for each in (observations, actions, log_probs, advantages, advantages + values[:-1])]

        for _ in range(args.epochs):
            for chosen in torch.randperm(len(data[0])).split(args.minibatch_size):
                seen, action, log_prob, advantage, target = (each[chosen] for each in data)
                advantage = (advantage - advantage.mean()) / (advantage.std(correction=0) + 1e-8)
                ratio = (agent.distribution(seen).log_prob(action).sum(1) - log_prob).exp()
                gain = torch.minimum(ratio * advantage, ratio.clamp(1 - args.clip, 1 + args.clip) * advantage)
                loss = 0.5 * (agent.critic(seen)[:, 0] - target).square().mean() - gain.mean()
                optimizer.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
                optimizer.step()
    return agent


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for field in fields(Args):
        parser.add_argument(f"--{field.name.replace('_', '-')}", type=field.type, default=field.default)
    args = Args(**vars(parser.parse_args()))
    torch.manual_seed(args.seed)
    torch.set_num_threads(1)

    envs = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(args.task, args.num_envs))
    envs = gym.wrappers.vector.NormalizeObservation(envs, epsilon=1e-2)
    envs = gym.wrappers.vector.NormalizeReward(envs, gamma=args.gamma)
    agent = train(args, envs)

    # The normalisation goes into the file, so the policy runs on the plain task.
    policy = export_policy(agent.actor, Path(args.out, "policy.onnx"), env=envs)
    result = evaluate(policy, args.task, args.episodes or None)
    entry = policy.with_name("entry.json")
    save_entry(result, entry, f"cleanrl-ppo-seed{args.seed}", method="cleanrl-ppo", training_seed=args.seed)
    print(f"Regret {result.regret:.2%} on {len(result.episodes)} test episodes. Wrote {entry}")
