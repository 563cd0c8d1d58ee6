"""What wrappers do to observations and actions, as torch modules that can be chained and traced."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from building_env.baselines.training.export.writing import Shape


class Stage(nn.Module):
    """`forward(value, *state)` gives `(value, *next_state)`. All have the batch first, and states start at zero."""

    states: Sequence[Shape] = ()


class Chain(Stage):
    """Stages in turn, from a flat observation to a flat action."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        super().__init__()
        self.stages: Any = nn.ModuleList(stages)
        self.states = [shape for stage in stages for shape in stage.states]

    def forward(self, value: Tensor, *state: Tensor) -> tuple[Tensor, ...]:
        following: list[Tensor] = []
        for stage in self.stages:
            value, *own = stage(value, *state[len(following) :][: len(stage.states)])
            following += own
        return (value.flatten(1) if value.ndim > 1 else value[:, None]).float(), *following


def _doubles(values: ArrayLike) -> Tensor:
    return torch.tensor(np.asarray(values, np.float64))


class Affine(Stage):
    """In double precision, since normalising an entry that hardly varies magnifies rounding ten thousand times."""

    def __init__(self, origin: ArrayLike, gain: ArrayLike, offset: ArrayLike = 0.0) -> None:
        super().__init__()
        self.origin = _doubles(origin)
        self.gain = _doubles(gain)
        self.offset = _doubles(offset)

    def forward(self, value: Tensor) -> tuple[Tensor]:
        return (((value.double() - self.origin) * self.gain + self.offset).float(),)


class Clip(Stage):
    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        super().__init__()
        self.low = _doubles(low).float()
        self.high = _doubles(high).float()

    def forward(self, value: Tensor) -> tuple[Tensor]:
        return (torch.minimum(torch.maximum(value, self.low), self.high),)


class Reshape(Stage):
    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape = shape

    def forward(self, value: Tensor) -> tuple[Tensor]:
        return (value.reshape(-1, *self.shape),)


class Frames(Stage):
    """The latest observations along a new axis, oldest first. `padding` precedes the first, or else it is repeated."""

    def __init__(self, count: int, shape: Shape, padding: ArrayLike | None) -> None:
        super().__init__()
        self.padding = None if padding is None else _doubles(padding).float()
        self.states = [(count, *shape), (1,) * (1 + len(shape))]  # the frames, and 1 once there are any

    def forward(self, value: Tensor, frames: Tensor, begun: Tensor) -> tuple[Tensor, ...]:
        latest = value[:, None]
        earlier = torch.where(begun > 0, frames, latest if self.padding is None else self.padding)
        frames = torch.cat([earlier, latest], 1)[:, 1:]
        return frames, frames, torch.ones_like(begun)


class StepCount(Stage):
    """Appends the steps since the episode's start, over `scale`."""

    states = ((1,),)

    def __init__(self, scale: float) -> None:
        super().__init__()
        self.scale = scale

    def forward(self, value: Tensor, steps: Tensor) -> tuple[Tensor, ...]:
        return torch.cat([value.flatten(1), steps / self.scale], 1), steps + 1
