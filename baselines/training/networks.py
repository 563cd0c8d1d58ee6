"""Networks whose weights all rooms share, and a SAC policy made of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from building_env.baselines.training.recipe import Recipe
from building_env.tasks.definition import Task


class RoomNetwork(nn.Module):
    """One perceptron, run for each room of a row. Its outputs come as blocks with an entry for each room.

    A room gives it its own entries, a learned blend of all rooms' (at first its neighbours' mean), the entries that
    belong to no room, and a learned bias. A row of the local view is a single room, all of whose entries are its own.
    """

    own: Tensor
    gain: Tensor

    def __init__(self, task: Task, recipe: Recipe, local: bool, inputs: int, outputs: int) -> None:
        super().__init__()
        layout = task.layout
        rooms = 1 if local else task.network.rooms
        per_room = sum(each.per_room for each in layout.features)
        self.common = slice(0, 0) if local else slice(per_room * rooms, layout.size)
        own = np.delete(np.arange(inputs), self.common).reshape(-1, rooms).T
        gain = torch.ones(own.shape[1])
        gain[list(layout.slices).index("error")] = recipe.error_gain
        self.register_buffer("own", torch.tensor(own.ravel()))
        self.register_buffer("gain", gain)
        self.rooms = rooms
        self.blend = None
        if not local:
            room, neighbour, conductance = task.network.neighbours
            blend = np.zeros((rooms, rooms), np.float32)
            blend[room, neighbour] = conductance / np.bincount(room, conductance, rooms)[room]
            self.blend = nn.Parameter(torch.tensor(blend))
            self.of_common = nn.Linear(layout.size - self.common.start, recipe.width, bias=False)
            self.of_room = nn.Parameter(torch.zeros(rooms, recipe.width))
        self.first = nn.Linear(own.shape[1] * (1 if local else 2), recipe.width)
        layers: list[nn.Module] = []
        for size in [recipe.width] * (recipe.depth - 1) + [outputs]:
            layers += [nn.SiLU(), last := nn.Linear(recipe.width, size)]
        nn.init.normal_(last.weight, std=0.003)
        nn.init.zeros_(last.bias)
        self.rest = nn.Sequential(*layers)

    def forward(self, rows: Tensor) -> Tensor:
        if self.blend is None:
            return self.rest(self.first(rows * self.gain))  # type: ignore[no-any-return]
        # With the rooms as the first axis, the blend is a single product of matrices.
        own = rows.index_select(1, self.own).reshape(-1, self.rooms, len(self.gain)).transpose(0, 1).contiguous()
        own = own * self.gain
        blended = (self.blend @ own.flatten(1)).reshape(self.rooms, -1, len(self.gain))
        hidden = self.first(torch.cat([own, blended], 2)) + self.of_common(rows[:, self.common]) + self.of_room[:, None]
        return self.rest(hidden).permute(1, 2, 0).flatten(1)  # type: ignore[no-any-return]


NetworkMaker = Callable[[int, int], RoomNetwork]  # from the size of a row and the outputs for each room


class _Sum(nn.Module):
    def forward(self, values: Tensor) -> Tensor:
        return values.sum(1, keepdim=True)


class _Half(nn.Module):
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
        for index, plain in enumerate(critic.q_networks):
            critic.q_networks[index] = nn.Sequential(self._make(plain[0].in_features, 1), _Sum())
            critic.add_module(f"qf{index}", critic.q_networks[index])
        return critic


class DeadZone(nn.Module):
    """Equipment that is nearly off still costs, and no network gives exactly zero by itself."""

    def __init__(self, half_width: float) -> None:
        super().__init__()
        self.half_width = half_width

    def forward(self, output: Tensor) -> Tensor:
        return (output - output.clamp(-self.half_width, self.half_width)) / (1 - self.half_width)
