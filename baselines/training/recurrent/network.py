"""A recurrent network whose weights all rooms share: in torch, and unrolled in NumPy for training."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from building_env.arrays import Singles
from building_env.tasks.definition import Task

_LONGEST_MEMORY = 100.0  # steps, at first
_GAINS = {"error": 4.0, "last_action": 3.0}  # on entries that would otherwise be small


class MemoryNetwork(nn.Module):
    """A gated unit for each room. It sees the room's own entries, those of no room, and the mean of all memories.

    The second state holds the last temperatures, since their changes are too small to be seen beside their levels.
    """

    gain: Tensor
    reach: Tensor

    def __init__(self, task: Task, width: int) -> None:
        super().__init__()
        layout = task.layout
        actuator = task.actuator
        self.rooms = task.network.rooms
        self.own = [each for each in layout.features if each.per_room]
        self.first_common = len(self.own) * self.rooms
        self.states = [(self.rooms, width), (self.rooms, 1)]
        sizes = {"own": (len(self.own) + 1, width), "common": (layout.size - self.first_common + width, width)}
        sizes |= dict.fromkeys(("gate", "candidate", "hidden"), (2 * width, width)) | {"output": (width, 2)}
        weights = {name: torch.randn(size) / math.sqrt(2 * size[0]) for name, size in sizes.items()}
        weights |= {"room_bias": torch.zeros(self.rooms, 1, width), "output_bias": torch.tensor([-1.5, -3.0])}
        weights |= {name: torch.zeros(width) for name in ("candidate_bias", "hidden_bias")}
        weights["gate_bias"] = -torch.linspace(-1, math.log(_LONGEST_MEMORY), width) / 2
        self.weights = nn.ParameterDict(weights)
        self.register_buffer("gain", torch.tensor([_GAINS.get(each.name, 1.0) for each in self.own]))
        reach = [(actuator.high > actuator.centre).tolist(), (actuator.low < actuator.centre).tolist()]
        self.register_buffer("reach", (torch.tensor(reach).T * torch.tensor([1.0, -1.0]))[:, None])

    def forward(self, observation: Tensor, memory: Tensor, before: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        w = self.weights
        memory = memory.transpose(0, 1)
        before = before.transpose(0, 1)
        own = observation[:, : self.first_common].reshape(-1, len(self.own), self.rooms).permute(2, 0, 1)
        now = self.own[0].scale * own[..., :1] + 100  # in K, and never zero, which marks an episode's start
        own = torch.cat([own * self.gain, (now - before) * (before > 0)], 2)
        common = torch.cat([observation[:, self.first_common :], memory.mean(0)], 1)
        seen = (own @ w["own"] + common @ w["common"] + w["room_bias"]).relu()
        both = torch.cat([seen, memory], 2)
        gate = (1 + (both @ w["gate"] + w["gate_bias"]).tanh()) / 2
        memory = memory + gate * ((both @ w["candidate"] + w["candidate_bias"]).tanh() - memory)
        hidden = (torch.cat([seen, memory], 2) @ w["hidden"] + w["hidden_bias"]).relu()
        # Heating less cooling. Each nears zero by itself, and the logarithm of a building's size adds to its argument.
        levels = (hidden @ w["output"] + w["output_bias"]).sigmoid()
        return (levels * self.reach).sum(2).T, memory.transpose(0, 1), now.transpose(0, 1)


class Unrolled:
    """The same network over a window of steps, with its derivatives written out.

    At this size torch spends four fifths of its time on bookkeeping. Arrays run room by building by entry.
    """

    def __init__(self, network: MemoryNetwork, buildings: int, steps: int) -> None:
        self._network = network
        self._width = network.states[0][1]
        self._w = {name: each.detach().numpy() for name, each in network.weights.items()}  # which share their memory
        self._gain = network.gain.numpy()
        self._reach = network.reach.numpy()
        self.memory, self.before = (np.zeros((network.rooms, buildings, n), np.float32) for _, n in network.states)
        # For each step: what enters each matrix, and the cost's gradient in what leaves it
        self._entering: dict[str, Singles] = {}
        self._leaving: dict[str, Singles] = {}
        for name in ("own", "common", "gate", "candidate", "hidden", "output"):
            rows = (steps, buildings) if name == "common" else (steps, network.rooms, buildings)
            self._entering[name], self._leaving[name] = (np.zeros((*rows, n), np.float32) for n in self._w[name].shape)
        self._entering["candidate"] = self._entering["gate"]
        self._kept: list[Any] = [None] * steps

    def _through(self, name: str, step: int) -> Singles:
        entering = self._entering[name][step]
        return np.asarray(entering.reshape(-1, entering.shape[-1]) @ self._w[name]).reshape(*entering.shape[:-1], -1)

    def _back(self, name: str, step: int) -> Singles:
        leaving = self._leaving[name][step]
        return np.asarray(leaving.reshape(-1, leaving.shape[-1]) @ self._w[name].T).reshape(*leaving.shape[:-1], -1)

    def forward(self, step: int, observation: Singles) -> Singles:
        """The actions, room by building, for observations that run entry by building."""
        w = self._w
        entering = self._entering
        network = self._network
        width = self._width
        own = observation[: network.first_common].reshape(-1, network.rooms, observation.shape[1]).transpose(1, 2, 0)
        now = network.own[0].scale * own[..., :1] + 100
        known = self.before > 0
        entering["own"][step, ..., :-1] = own * self._gain
        entering["own"][step, ..., -1:] = (now - self.before) * known
        entering["common"][step, :, :-width] = observation[network.first_common :].T
        entering["common"][step, :, -width:] = self.memory.sum(0) / network.rooms
        seen = np.maximum(self._through("own", step) + self._through("common", step) + w["room_bias"], 0)
        np.concatenate([seen, self.memory], 2, out=entering["gate"][step])
        gate = (1 + np.tanh(self._through("gate", step) + w["gate_bias"])) / 2
        candidate = np.tanh(self._through("candidate", step) + w["candidate_bias"])
        change = gate * (candidate - self.memory)
        self.memory = self.memory + change
        self.before = now
        np.concatenate([seen, self.memory], 2, out=entering["hidden"][step])
        np.maximum(self._through("hidden", step) + w["hidden_bias"], 0, out=entering["output"][step])
        levels = (1 + np.tanh((self._through("output", step) + w["output_bias"]) / 2)) / 2
        self._kept[step] = known, seen, gate, candidate, change, levels
        return np.asarray((levels * self._reach).sum(2))

    def backward(self, step: int, on_action: Singles, on_memory: Singles) -> tuple[Singles, Singles, Singles]:
        """From the gradients in a step's action and next memory, to those in its own entries, warming and memory."""
        leaving = self._leaving
        width = self._width
        known, seen, gate, candidate, change, levels = self._kept[step]
        leaving["output"][step] = on_action[..., None] * self._reach * levels * (1 - levels)
        np.multiply(self._back("output", step), self._entering["output"][step] > 0, out=leaving["hidden"][step])
        on_both = self._back("hidden", step)
        on_memory = on_memory + on_both[..., width:]
        shut = 1 - gate
        np.multiply(2 * on_memory * change, shut, out=leaving["gate"][step])
        np.multiply(on_memory * gate, 1 - candidate * candidate, out=leaving["candidate"][step])
        on_earlier = self._back("gate", step) + self._back("candidate", step)
        np.multiply(on_both[..., :width] + on_earlier[..., :width], seen > 0, out=leaving["own"][step])
        leaving["common"][step] = leaving["own"][step].sum(0)
        on_mean = self._back("common", step)[:, -width:] / self._network.rooms
        on_own = self._back("own", step)
        on_memory = on_memory * shut + on_earlier[..., width:] + on_mean
        return on_own[..., :-1] * self._gain, on_own[..., -1] * known[..., 0], on_memory

    def set_gradients(self) -> None:
        """Hand the window's sums to torch's weights."""
        weights = self._network.weights
        for name, leaving in self._leaving.items():
            flat = leaving.reshape(-1, leaving.shape[-1])
            weights[name].grad = torch.from_numpy(self._entering[name].reshape(len(flat), -1).T @ flat)
            if f"{name}_bias" in weights:
                weights[f"{name}_bias"].grad = torch.from_numpy(np.ones(len(flat), np.float32) @ flat)
        weights["room_bias"].grad = torch.from_numpy(self._leaving["own"].sum(0).sum(1, keepdims=True))
