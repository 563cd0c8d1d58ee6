"""PPO on twins: pairs of buildings that meet the same episode and explore in opposite directions.

A room's advantage is measured against its twin's. Luck with the weather and with people cancels, and so does the cost
of exploring, which is even in the noise. Rewards, values and probabilities are kept room by room.
"""

import math
from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from scipy.sparse.csgraph import shortest_path
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import RolloutBufferSamples
from torch import Tensor

from building_env.baselines.training.networks import NetworkMaker
from building_env.model.network import Network


class TwinPolicy(ActorCriticPolicy):
    """The second half of a batch holds the twins of the first. The spread of exploration is set from outside."""

    def __init__(self, *args: Any, make: NetworkMaker, outputs: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._outputs = outputs
        self.action_net, self.value_net = make(self.features_dim, outputs), make(self.features_dim, 1)  # type: ignore[assignment]
        self.log_std.requires_grad_(False)
        self.optimizer = torch.optim.Adam(self.parameters(), **self.optimizer_kwargs)

    def _log_density(self, noise: Tensor) -> Tensor:
        """Of each room's noise, up to a constant."""
        return -0.5 * (noise / self.log_std.exp()).square().reshape(len(noise), self._outputs, -1).sum(1).flatten()

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        mean = self.action_net(obs)
        half = torch.randn(len(mean) // 2, mean.shape[1]) * self.log_std.exp()
        noise = torch.cat([half, -half])
        return mean + noise, self.value_net(obs), self._log_density(noise)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        """The critic learns only by how much twins differ, which is all that their advantages need."""
        values = self.value_net(obs)
        return values - values.roll(len(values) // 2, 0), self._log_density(actions - self.action_net(obs)), None


class TwinBuffer(RolloutBuffer):
    """A room is credited with its own advantage, and with another's times `cooperation` for each link between them.

    Below 1, that ignores some of the good that a room does to others, and with it the noise of their exploring.
    """

    def __init__(self, *args: Any, network: Network, rooms_per_row: int, cooperation: float, **kwargs: Any) -> None:
        self._rooms_per_row = rooms_per_row
        self._credit = None
        if cooperation:
            links = shortest_path(network.loss_matrix() != 0, unweighted=True)[: network.rooms, : network.rooms]
            self._credit = np.where(np.isfinite(links), cooperation**links, 0).astype(np.float32)
        super().__init__(*args, **kwargs)

    def reset(self) -> None:
        super().reset()
        for name in ("rewards", "returns", "episode_starts", "values", "log_probs", "advantages"):
            setattr(self, name, getattr(self, name).repeat(self._rooms_per_row, axis=1))

    def add(self, obs: Any, action: Any, reward: Any, episode_start: Any, value: Tensor, log_prob: Tensor) -> None:
        super().add(obs, action, reward, episode_start.repeat(self._rooms_per_row), value, log_prob)

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Any) -> None:
        super().compute_returns_and_advantage(last_values, dones.repeat(self._rooms_per_row))
        for values in (self.advantages, self.returns):
            values -= np.roll(values, values.shape[1] // 2, axis=1)
        if self._credit is not None:
            by_building = self.advantages.reshape(-1, len(self._credit))
            self.advantages = (by_building @ self._credit).reshape(self.advantages.shape)

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        """Minibatches whose second half holds the twins of the first."""
        pairs = self.n_envs // 2
        step, row = np.divmod(np.random.permutation(self.buffer_size * pairs), pairs)  # noqa: NPY002 (the model seeds it)
        by_room = (self.values, self.log_probs, self.advantages, self.returns)
        for some in np.array_split(np.arange(len(step)), math.ceil(2 * len(step) / (batch_size or 2 * len(step)))):
            chosen = np.tile(step[some], 2), np.r_[row[some], row[some] + pairs]
            flat = [each.reshape(self.buffer_size, self.n_envs, -1)[chosen].ravel() for each in by_room]
            yield RolloutBufferSamples(*map(torch.from_numpy, (self.observations[chosen], self.actions[chosen], *flat)))
