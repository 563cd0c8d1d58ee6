"""The recurrent policy for any home. No weight belongs to a particular room, so it serves any number of them."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from building_env.arrays import Array, namespace
from building_env.baselines.learned.manifest import Manifest
from building_env.baselines.learned.room_view import RoomView
from building_env.baselines.training.recurrent.layers import (
    FIRST_LEVELS,
    Memory,
    Weights,
    first_gate_bias,
    first_weights,
    gated_update,
    layer,
    relu,
    sigmoid,
    weight,
)
from building_env.model.network import FACADES
from building_env.tasks.definition import Task

_OF_ROOM = ("temperature", "error", "last_action", "half_band", "heated", "due", "stay", "occupied")
_OF_CLOCK = ("day_cos", "day_sin", "weekend", "remaining")
_PRICE_GAIN = 3.0  # since prices vary little beside their level
_AVERAGING_STEPS = (12.0, 240.0)  # of the running means that tell how the room answers to heat
_AVERAGED = 7  # quantities
_LATEST = 4  # notes: the last temperature, its change, the action before the last, and that action's change
_SENSES = 14  # that `_senses` works out of one reading, besides those of the programme
_TRAITS = 6  # that `_traits` works out of each set of running means
_TINY = 1e-6


class AnyHomeNetwork(nn.Module):
    """A gated unit for each room. It sees its room, the forecasts, and the mean of all rooms' cells.

    `act` runs the rooms of whole buildings for training. `forward`, which is exported, takes one room in a row.

    Attributes:
        manifest: How it is wired to a task.
        inputs: The number of entries in a row.
        states: The shapes of a row's states.
    """

    gain: Tensor
    forgetting: Tensor

    def __init__(self, task: Task, width: int) -> None:
        super().__init__()
        features = {feature.name: feature for feature in task.layout.features}
        habits = [name for name in features if name.startswith("habit+")]
        forecasts = ("outdoor+", *(f"sun_{plane.name}+" for plane in FACADES), "price+")
        of_room = [*_OF_ROOM, *habits]
        of_building = [*(name for name in features if name.startswith(forecasts)), *_OF_CLOCK]
        self._units = [(features[name].offset, features[name].scale) for name in (*_OF_ROOM, "outdoor+0h")]

        names = of_room + of_building
        self.manifest = Manifest(
            format_version=1,
            view="rooms",
            control="power",
            features=names,
            pooled=width,
            step_minutes=task.clock.step_minutes,
        )
        self.rooms = task.network.rooms
        self.room_entries = len(of_room)
        self.common_entries = len(of_building)
        self.inputs = len(names) + width
        self.states = [(width,), (_LATEST + len(_AVERAGING_STEPS) * _AVERAGED,)]

        entries = RoomView(task, names, width).entries
        self._own_entries = entries[:, : len(of_room)].ravel().tolist()
        self._common_entries = entries[0, len(of_room) :].tolist()
        self._present = task.layout.slices["present"]

        sensed = _SENSES + len(habits) + 5 + len(_AVERAGING_STEPS) * _TRAITS
        shapes = {
            "forecasts": (self.common_entries + width, 2 * width),
            "common": (2 * width, width),
            "own": (sensed, width),
            "gate": (2 * width, width),
            "candidate": (2 * width, width),
            "hidden": (2 * width, width),
            "deeper": (width, width),
            "output": (width, 2),
        }
        matrices = {name: first_weights(*shape) for name, shape in shapes.items()}
        biases = {f"{name}_bias": torch.zeros(shapes[name][1]) for name in shapes if name != "common"}
        biases["gate_bias"] = first_gate_bias(width)
        biases["output_bias"] = torch.tensor(FIRST_LEVELS)
        self.weights = nn.ParameterDict(matrices | biases)
        self.register_buffer("gain", torch.ones(self.room_entries))  # by which the critic sees the room's entries
        self.gain[_OF_ROOM.index("error")] = 4.0
        price_gain = [_PRICE_GAIN if name.startswith("price") else 1.0 for name in of_building]
        self.register_buffer("common_gain", torch.tensor(price_gain))
        self.register_buffer(
            "forgetting", 1 / torch.tensor(np.repeat(_AVERAGING_STEPS, _AVERAGED), dtype=torch.float32)
        )

    def forward(self, row: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        weights = self.state_dict(prefix="actor.", keep_vars=True)
        first_pooled = self.room_entries + self.common_entries
        own = row[:, None, : self.room_entries]
        common = row[:, self.room_entries : first_pooled]
        action, memory = self._step(weights, own, common, row[:, first_pooled:], Memory(cells[:, None], notes[:, None]))
        return action, memory.cells[:, 0], memory.notes[:, 0]

    def split(self, observation: Array) -> tuple[Array, Array]:
        """Each room's own entries, building by room by entry, and the entries of no room."""
        xp = namespace(observation)
        own = xp.take(observation, xp.asarray(self._own_entries), axis=1)
        common = xp.take(observation, xp.asarray(self._common_entries), axis=1)
        return xp.reshape(own, (-1, self.rooms, self.room_entries)), common

    def act(self, weights: Weights, observation: Array, memory: Memory) -> tuple[Array, Memory]:
        """The actions, building by room, and the next memory."""
        xp = namespace(observation)
        present = observation[:, self._present, None]
        pooled = xp.sum(present * memory.cells, axis=1) / xp.sum(present, axis=1)
        return self._step(weights, *self.split(observation), pooled, memory)

    def _step(self, weights: Weights, own: Array, common: Array, pooled: Array, memory: Memory) -> tuple[Array, Memory]:
        """Nothing here passes between rooms."""
        forecasts = layer(weights, "forecasts", common * weights["actor.common_gain"], pooled)
        context = layer(weights, "common", relu(forecasts + weight(weights, "forecasts_bias")))
        senses, notes = self._senses(weights, own, common[:, None, :1], memory.notes)
        seen = relu(layer(weights, "own", *senses) + weight(weights, "own_bias") + context[:, None])

        cells = gated_update(weights, seen, memory.cells)
        hidden = relu(layer(weights, "hidden", seen, cells) + weight(weights, "hidden_bias"))
        hidden = hidden + relu(layer(weights, "deeper", hidden) + weight(weights, "deeper_bias"))
        # Heating less cooling. Each nears zero by itself, and the logarithm of a heater's size adds to its argument.
        levels = sigmoid(layer(weights, "output", hidden) + weight(weights, "output_bias"))
        heated = own[..., _OF_ROOM.index("heated")]
        return (levels[..., 0] - levels[..., 1]) * heated, Memory(cells, notes)

    def _senses(self, weights: Weights, own: Array, outdoor: Array, notes: Array) -> tuple[list[Array], Array]:
        """What a room's entries and notes come to, on scales that suit the network, and its next notes."""
        xp = namespace(own)
        scaled = [*(own[..., index : index + 1] for index in range(len(_OF_ROOM))), outdoor]
        physical = [offset + scale * value for value, (offset, scale) in zip(scaled, self._units, strict=True)]
        air, error, action, half_band, heated, due, stay, _, outside = physical
        last_air, last_warming, action_before, last_move = (notes[..., index : index + 1] for index in range(_LATEST))
        sums = notes[..., _LATEST:]

        has_begun = xp.astype(sums[..., :1] > 0, own.dtype)
        warming = (air - last_air) * has_begun
        move = action - action_before
        turn = xp.tanh(warming - last_warming)
        too_cold = (error - half_band) * heated
        too_warm = (-error - half_band) * heated
        lift = (air - outside) / 15

        averaged = [xp.ones_like(air), action, lift, xp.tanh(too_cold / 4), move**2, turn * move, turn * last_move]
        sums = sums + weights["actor.forgetting"] * (xp.concat(averaged * len(_AVERAGING_STEPS), axis=-1) - sums)
        senses = [
            *(_squashed(kelvin) for kelvin in (too_cold, too_warm, air - 16, warming)),
            *(xp.tanh(3 * kelvin) for kelvin in (too_cold, warming)),
            (air - 20) / 3,
            too_cold / 3,
            lift,
            3 * action,
            xp.log(xp.abs(action) + 0.02) / 2,
            3 * move,
            turn,
            heated,
            heated * xp.concat([own[..., len(_OF_ROOM) - 1 :], xp.exp(-due), xp.exp(-due / 6)], axis=-1),
            heated * xp.concat([xp.exp(-stay), xp.exp(-stay / 6)], axis=-1),
        ]
        for first in range(0, sums.shape[-1], _AVERAGED):
            senses += _traits(sums[..., first : first + _AVERAGED])
        return senses, xp.concat([air, warming, action, move, sums], axis=-1)


def _squashed(kelvin: Array) -> Array:
    """Near zero it is the value itself, and it never passes ±3."""
    return kelvin / (1 + namespace(kelvin).abs(kelvin) / 3)


def _traits(sums: Array) -> list[Any]:
    """From running means: the heat that a room needs, and how it answers a move at once and a step later."""
    xp = namespace(sums)
    age, action, lift, too_cold, moves, at_once, later = (sums[..., index : index + 1] for index in range(_AVERAGED))
    known = age + _TINY
    variance = moves + 0.002 * known
    return [
        age,
        xp.log(xp.abs(action) / known + 0.02) / 2,
        lift / known,
        3 * too_cold / known,
        xp.tanh(at_once / variance / 4) * 2,
        xp.tanh(later / variance / 4) * 2,
    ]
