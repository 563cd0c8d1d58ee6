"""Networks whose weights all rooms share, and a SAC policy made of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from building_env.baselines.training.recipe import Recipe
from building_env.tasks.definition import Task

_LAST_LAYER_SPREAD = 0.003  # of its first weights, so that a new network's outputs are near zero


class RoomNetwork(nn.Module):
    """One perceptron, run for each room of a row. Its outputs come as blocks with an entry for each room.

    A room gives it its own entries, a learned blend of all rooms' (at first its neighbours' mean), the entries that
    belong to no room, and a learned bias. A row of the local view is a single room, all of whose entries are its own.

    Args:
        task: The task whose observations the rows begin with.
        recipe: It gives the width, the depth and the gain on the tracking error.
        local: Whether a row is one room's view, instead of a building's.
        inputs: The number of entries in a row.
        outputs: The number of outputs for each room.
    """

    own: Tensor  # where the rooms' own entries lie in a row, room after room
    gain: Tensor  # on each of a room's own entries

    def __init__(self, task: Task, recipe: Recipe, local: bool, inputs: int, outputs: int) -> None:
        super().__init__()
        layout = task.layout
        rooms = 1 if local else task.network.rooms
        self.rooms = rooms

        room_features = [feature for feature in layout.features if feature.per_room]
        self.common = slice(0, 0) if local else slice(len(room_features) * rooms, layout.size)
        own_positions = np.delete(np.arange(inputs), self.common).reshape(-1, rooms).T
        self.register_buffer("own", torch.tensor(own_positions.ravel()))

        entries_per_room = own_positions.shape[1]
        error_position = list(layout.slices).index("error")
        gain = torch.ones(entries_per_room)
        gain[error_position] = recipe.error_gain
        self.register_buffer("gain", gain)

        self.blend = None
        if local:
            self.first = nn.Linear(entries_per_room, recipe.width)
        else:
            common_entries = layout.size - self.common.start
            self.blend = nn.Parameter(_mean_of_neighbours(task))
            self.of_common = nn.Linear(common_entries, recipe.width, bias=False)
            self.of_room = nn.Parameter(torch.zeros(rooms, recipe.width))
            self.first = nn.Linear(2 * entries_per_room, recipe.width)  # its own entries, and the blended ones
        self.rest = _later_layers(recipe, outputs)

    def forward(self, rows: Tensor) -> Tensor:
        if self.blend is None:
            return self.rest(self.first(rows * self.gain))  # type: ignore[no-any-return]

        # With the rooms as the first axis, the blend is a single product of matrices.
        entries_per_room = len(self.gain)
        own = rows.index_select(1, self.own).reshape(-1, self.rooms, entries_per_room)
        own = own.transpose(0, 1).contiguous() * self.gain
        blended = (self.blend @ own.flatten(1)).reshape(self.rooms, -1, entries_per_room)

        hidden = self.first(torch.cat([own, blended], 2))
        hidden = hidden + self.of_common(rows[:, self.common])
        hidden = hidden + self.of_room[:, None]
        outputs: Tensor = self.rest(hidden)  # room by row by output
        return outputs.permute(1, 2, 0).flatten(1)


def _mean_of_neighbours(task: Task) -> Tensor:
    """The matrix that gives each room the mean over its neighbours, weighted by their conductances."""
    rooms = task.network.rooms
    room, neighbour, conductance = task.network.neighbours
    total_conductance = np.bincount(room, conductance, rooms)
    weights = np.zeros((rooms, rooms), np.float32)
    weights[room, neighbour] = conductance / total_conductance[room]
    return torch.tensor(weights)


def _later_layers(recipe: Recipe, outputs: int) -> nn.Sequential:
    """All of the perceptron that follows its first linear layer."""
    layers: list[nn.Module] = []
    for _ in range(recipe.depth - 1):
        layers += [nn.SiLU(), nn.Linear(recipe.width, recipe.width)]

    last = nn.Linear(recipe.width, outputs)
    nn.init.normal_(last.weight, std=_LAST_LAYER_SPREAD)
    nn.init.zeros_(last.bias)
    return nn.Sequential(*layers, nn.SiLU(), last)


NetworkMaker = Callable[[int, int], RoomNetwork]  # from the size of a row and the outputs for each room


class _Sum(nn.Module):
    """The sum of each row."""

    def forward(self, values: Tensor) -> Tensor:
        return values.sum(1, keepdim=True)


class _Half(nn.Module):
    """The first (0) or the second (1) half of each row."""

    def __init__(self, which: int) -> None:
        super().__init__()
        self.which = which

    def forward(self, values: Tensor) -> Tensor:
        size = values.shape[1] // 2
        return values[:, self.which * size : (self.which + 1) * size]


class RoomSACPolicy(SACPolicy):
    """A critic takes the action as further entries of each room, and sums over the rooms."""

    def __init__(self, *args: Any, make: NetworkMaker, outputs: int, **kwargs: Any) -> None:
        self._make = make
        self._outputs = outputs
        super().__init__(*args, **kwargs)

    def make_actor(self, features_extractor: Any = None) -> Any:
        actor: Any = super().make_actor(features_extractor)
        actor.latent_pi = self._make(actor.features_dim, 2 * self._outputs)
        actor.mu = _Half(0)
        actor.log_std = _Half(1)
        return actor

    def make_critic(self, features_extractor: Any = None) -> Any:
        critic: Any = super().make_critic(features_extractor)
        for index, default_network in enumerate(critic.q_networks):
            inputs = default_network[0].in_features
            network = nn.Sequential(self._make(inputs, 1), _Sum())
            critic.q_networks[index] = network
            critic.add_module(f"qf{index}", network)
        return critic


class DeadZone(nn.Module):
    """Outputs within `half_width` of zero become zero, and the others are stretched so that they still reach ±1.

    Equipment that is nearly off still costs, and no network gives exactly zero by itself.
    """

    def __init__(self, half_width: float) -> None:
        super().__init__()
        self.half_width = half_width

    def forward(self, output: Tensor) -> Tensor:
        beyond = output - output.clamp(-self.half_width, self.half_width)
        return beyond / (1 - self.half_width)
