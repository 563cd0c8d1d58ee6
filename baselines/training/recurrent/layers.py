"""The parts of the recurrent networks, for any array library."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from building_env.arrays import Array, namespace

Weights = Mapping[str, Array]  # by their names in `Networks.state_dict`

FIRST_LEVELS = (-1.5, -3.0)  # of heating and cooling, before the sigmoid
_LONGEST_MEMORY = 100.0  # steps, at first


class Memory(NamedTuple):
    """What the policy carries from step to step, building by room by entry. It starts at zero."""

    cells: Array
    notes: Array  # such as the last temperature, whose changes are too small to be seen beside its level


def first_weights(inputs: int, outputs: int) -> Tensor:
    return torch.randn(inputs, outputs) / math.sqrt(2 * inputs)


def first_gate_bias(width: int) -> Tensor:
    """Which gives the cells memories of many lengths."""
    return -torch.linspace(-1, math.log(_LONGEST_MEMORY), width) / 2


def weight(weights: Weights, name: str) -> Array:
    return weights[f"actor.weights.{name}"]


def layer(weights: Weights, name: str, *inputs: Array) -> Array:
    """One of the policy's matrices, applied to the inputs side by side."""
    return namespace(inputs[0]).concat(inputs, axis=-1) @ weight(weights, name)


def gated_update(weights: Weights, seen: Array, cells: Array) -> Array:
    """The next values of a gated unit's cells."""
    xp = namespace(seen)
    gate = (1 + xp.tanh(layer(weights, "gate", seen, cells) + weight(weights, "gate_bias"))) / 2
    candidate = xp.tanh(layer(weights, "candidate", seen, cells) + weight(weights, "candidate_bias"))
    return cells + gate * (candidate - cells)


def relu(values: Array) -> Array:
    return namespace(values).where(values > 0, values, 0.0)


def sigmoid(values: Array) -> Array:
    return (1 + namespace(values).tanh(values / 2)) / 2


def silu(values: Array) -> Array:
    return values * sigmoid(values)
