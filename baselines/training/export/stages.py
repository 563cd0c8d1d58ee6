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
        next_state: list[Tensor] = []
        first = 0
        for stage in self.stages:
            end = first + len(stage.states)
            value, *stage_state = stage(value, *state[first:end])
            next_state += stage_state
            first = end

        action = value.flatten(1) if value.ndim > 1 else value[:, None]
        return action.float(), *next_state


def _doubles(values: ArrayLike) -> Tensor:
    return torch.tensor(np.asarray(values, np.float64))


class Affine(Stage):
    """`(value − origin) × gain + offset`.

    It works in double precision, since normalising an entry that hardly varies magnifies rounding ten thousand times.
    """

    def __init__(self, origin: ArrayLike, gain: ArrayLike, offset: ArrayLike = 0.0) -> None:
        super().__init__()
        self.origin = _doubles(origin)
        self.gain = _doubles(gain)
        self.offset = _doubles(offset)

    def forward(self, value: Tensor) -> tuple[Tensor]:
        result = (value.double() - self.origin) * self.gain + self.offset
        return (result.float(),)


class Clip(Stage):
    """Keeps each entry from `low` to `high`."""

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        super().__init__()
        self.low = _doubles(low).float()
        self.high = _doubles(high).float()

    def forward(self, value: Tensor) -> tuple[Tensor]:
        return (torch.minimum(torch.maximum(value, self.low), self.high),)


class Reshape(Stage):
    """Gives each row another shape."""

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
        frames_shape = (count, *shape)
        begun_shape = (1,) * len(frames_shape)  # a flag that is 1 once there are any frames
        self.states = [frames_shape, begun_shape]

    def forward(self, value: Tensor, frames: Tensor, begun: Tensor) -> tuple[Tensor, ...]:
        latest = value[:, None]
        padding = latest if self.padding is None else self.padding
        earlier = torch.where(begun > 0, frames, padding)
        frames = torch.cat([earlier, latest], 1)[:, 1:]
        return frames, frames, torch.ones_like(begun)


class StepCount(Stage):
    """Appends the steps since the episode's start, over `scale`."""

    states = ((1,),)

    def __init__(self, scale: float) -> None:
        super().__init__()
        self.scale = scale

    def forward(self, value: Tensor, steps: Tensor) -> tuple[Tensor, ...]:
        extended = torch.cat([value.flatten(1), steps / self.scale], 1)
        return extended, steps + 1
