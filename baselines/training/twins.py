"""PPO on twins: pairs of buildings that meet the same episode and explore in opposite directions.

A room's advantage is measured against its twin's. Luck with the weather and with people cancels, and so does the cost
of exploring, which is even in the noise. Rewards, values and probabilities are kept room by room.
"""

import math
from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import RolloutBufferSamples
from torch import Tensor

from building_env.arrays import Ints, Singles
from building_env.baselines.training.networks import NetworkMaker
from building_env.model.network import Network


class TwinPolicy(ActorCriticPolicy):
    """The second half of a batch holds the twins of the first. The spread of exploration is set from outside.

    `make` builds the actor's network and the critic's, and `outputs` is the number of actions that each room has.
    """

    def __init__(self, *args: Any, make: NetworkMaker, outputs: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._outputs = outputs
        self.action_net = make(self.features_dim, outputs)
        self.value_net = make(self.features_dim, 1)  # type: ignore[assignment]
        self.log_std.requires_grad_(False)
        self.optimizer = torch.optim.Adam(self.parameters(), **self.optimizer_kwargs)

    def _log_density(self, noise: Tensor) -> Tensor:
        """The log density of each room's noise, up to a constant."""
        squares = (noise / self.log_std.exp()).square()
        by_output_and_room = squares.reshape(len(noise), self._outputs, -1)
        return -0.5 * by_output_and_room.sum(1).flatten()

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        mean = self.action_net(obs)
        pairs = len(mean) // 2
        first_noise = torch.randn(pairs, mean.shape[1]) * self.log_std.exp()
        noise = torch.cat([first_noise, -first_noise])
        return mean + noise, self.value_net(obs), self._log_density(noise)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        """The critic learns only by how much twins differ, which is all that their advantages need."""
        values = self.value_net(obs)
        twin_values = values.roll(len(values) // 2, 0)
        differences = values - twin_values
        noise = actions - self.action_net(obs)
        return differences, self._log_density(noise), None


class TwinBuffer(RolloutBuffer):
    """A room is credited with its own advantage, and with another's times `cooperation` for each link between them.

    Below 1, that ignores some of the good that a room does to others, and with it the noise of their exploring.
    """

    def __init__(self, *args: Any, network: Network, rooms_per_row: int, cooperation: float, **kwargs: Any) -> None:
        self._rooms_per_row = rooms_per_row
        self._credit = _credit_between_rooms(network, cooperation) if cooperation else None
        super().__init__(*args, **kwargs)

    def reset(self) -> None:
        """Empty the buffer, and make room for an entry for each room where Stable-Baselines3 has one for each row."""
        super().reset()
        for name in ("rewards", "returns", "episode_starts", "values", "log_probs", "advantages"):
            by_row = getattr(self, name)
            setattr(self, name, by_row.repeat(self._rooms_per_row, axis=1))

    def add(self, obs: Any, action: Any, reward: Any, episode_start: Any, value: Tensor, log_prob: Tensor) -> None:
        super().add(obs, action, reward, episode_start.repeat(self._rooms_per_row), value, log_prob)

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Any) -> None:
        super().compute_returns_and_advantage(last_values, dones.repeat(self._rooms_per_row))
        for values in (self.advantages, self.returns):
            twin_values = np.roll(values, values.shape[1] // 2, axis=1)
            values -= twin_values

        if self._credit is not None:
            by_building = self.advantages.reshape(-1, len(self._credit))
            self.advantages = (by_building @ self._credit).reshape(self.advantages.shape)

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        """Minibatches whose second half holds the twins of the first."""
        pairs = self.n_envs // 2
        pair_steps = self.buffer_size * pairs
        order = np.random.permutation(pair_steps)  # noqa: NPY002 (the model seeds it)
        minibatches = math.ceil(2 * pair_steps / batch_size) if batch_size else 1

        for chosen in np.array_split(order, minibatches):
            steps, rows = np.divmod(chosen, pairs)
            twin_rows = rows + pairs
            yield self._samples(np.tile(steps, 2), np.concatenate([rows, twin_rows]))

    def _samples(self, steps: Ints, rows: Ints) -> RolloutBufferSamples:
        """What the buffer holds for these rows, each at its step."""

        def room_by_room(values: NDArray[Any]) -> Tensor:
            by_row = values.reshape(self.buffer_size, self.n_envs, -1)
            return torch.from_numpy(by_row[steps, rows].ravel())

        return RolloutBufferSamples(
            observations=torch.from_numpy(self.observations[steps, rows]),
            actions=torch.from_numpy(self.actions[steps, rows]),
            old_values=room_by_room(self.values),
            old_log_prob=room_by_room(self.log_probs),
            advantages=room_by_room(self.advantages),
            returns=room_by_room(self.returns),
        )


def _credit_between_rooms(network: Network, cooperation: float) -> Singles:
    """For each two rooms, `cooperation` to the power of the links between them, or 0 if no path joins them."""
    linked = network.loss_matrix() != 0
    links = shortest_path(linked, unweighted=True)[: network.rooms, : network.rooms]
    return np.where(np.isfinite(links), cooperation**links, 0).astype(np.float32)
