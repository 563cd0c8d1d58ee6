"""The kinds of model that can be exported. Each is a stage to trace, and can also act as its own library makes it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray
from torch import Tensor, nn

from building_env.baselines.training.export.stages import Affine, Clip, Stage
from building_env.baselines.training.export.writing import Shape
from building_env.validation import whole_number

Act = Callable[[NDArray[Any]], NDArray[Any]]  # from each step's rows of observations, in order, to their actions


class Deterministic(nn.Module):
    """What `predict(..., deterministic=True)` does for a Stable-Baselines3 policy with actions from −1 to 1.

    Args:
        policy: A model's `policy`.
    """

    def __init__(self, policy: Any) -> None:
        super().__init__()
        self.policy = policy

    def forward(self, observation: Tensor) -> Any:
        """The actions for a batch of observations."""
        return self.policy._predict(observation, deterministic=True).clamp(-1, 1)


def _checked_shape(shape: Shape) -> Shape:
    return tuple(whole_number("Each size in state_shapes", size, 1) for size in shape)


class ModuleActor(Stage):
    """A torch module: `module(observations)` gives actions, or `module(observations, *state)` also the next state."""

    def __init__(self, module: nn.Module, states: Sequence[Shape], actions: Space[Any]) -> None:
        super().__init__()
        if not all(isinstance(shape, Sequence) for shape in states):
            raise ValueError(f"state_shapes must hold a shape for each state, as [(64,), (64,)] does, not {states!r}.")
        self.module = module
        self._action_shape = actions.shape or ()
        self.states = [_checked_shape(shape) for shape in states]
        self.provenance: dict[str, Any] = {"algorithm": type(module).__name__}

    def forward(self, observation: Tensor, *state: Tensor) -> tuple[Tensor, ...]:
        answer = self.module(observation, *state)
        return tuple(answer) if isinstance(answer, tuple | list) else (answer,)

    def start(self, rows: int) -> Act:
        """A function that plays the module on this many rows, from the start of an episode."""
        state = [torch.zeros(rows, *shape) for shape in self.states]
        expected = [(rows, *shape) for shape in (self._action_shape, *self.states)]

        def act(observation: NDArray[Any]) -> NDArray[Any]:
            nonlocal state
            with torch.no_grad():
                answer = self(torch.tensor(observation, dtype=torch.float32), *state)
            shapes = [_shape_or_type(part) for part in answer]
            if shapes != expected:
                raise ValueError(
                    f"The module must return the actions, and then a tensor for each of state_shapes=. "
                    f"Their shapes should be {expected}, but are {shapes}."
                )
            action, *state = answer
            return action.numpy()  # type: ignore[no-any-return]

        return act


def _shape_or_type(value: Any) -> Shape | str:
    """A tensor's shape, or the name of the type of anything else."""
    return tuple(value.shape) if isinstance(value, Tensor) else type(value).__name__


class SB3Actor(Stage):
    """A model of Stable-Baselines3 or sb3-contrib."""

    def __init__(self, model: Any, observations: Space[Any], actions: Space[Any]) -> None:
        super().__init__()
        if model.observation_space.shape != observations.shape or model.action_space != actions:
            raise ValueError(
                f"The model takes observations of shape {model.observation_space.shape} and gives "
                f"{model.action_space}, but the environment has {observations.shape} and {actions}. "
                "Give env=, wrapped as it was in training."
            )

        self.policy = model.policy
        self._predict = model.predict
        self.provenance = {"algorithm": type(model).__name__, "seed": model.seed, "steps": int(model.num_timesteps)}
        if hasattr(self.policy, "lstm_actor"):
            layers, _, width = self.policy.lstm_hidden_state_shape
            self.states = [(layers, width)] * 2  # the hidden state and the cell

        # `predict` brings the network's output into the action space.
        self.bound: Stage | None = None
        if isinstance(actions, Box) and self.policy.squash_output:
            self.bound = Affine(origin=-1.0, gain=(actions.high - actions.low) / 2, offset=actions.low)
        elif isinstance(actions, Box):
            self.bound = Clip(actions.low, actions.high)

    def forward(self, observation: Tensor, *state: Tensor) -> tuple[Tensor, ...]:
        if state:
            layers_first = _swap_batch_and_layers(state)
            episode_starts = torch.zeros_like(state[0][:, 0, 0])
            action, state = self.policy._predict(observation, layers_first, episode_starts, deterministic=True)
        else:
            action = self.policy._predict(observation, deterministic=True)

        if self.bound is not None:
            (action,) = self.bound(action)
        return action, *_swap_batch_and_layers(state)

    def start(self, rows: int) -> Act:
        """A function that plays the model through its own `predict`, from the start of an episode."""
        state = None

        def act(observation: NDArray[Any]) -> NDArray[Any]:
            nonlocal state
            action, state = self._predict(observation, state=state, deterministic=True)
            return np.asarray(action)

        return act


def _swap_batch_and_layers(state: Sequence[Tensor]) -> tuple[Tensor, ...]:
    """A stage's states have the batch first, and those of torch's LSTM have the layers first."""
    return tuple(part.transpose(0, 1) for part in state)


@contextmanager
def borrowed(actor: nn.Module) -> Iterator[None]:
    """Put a module on the CPU and out of training mode for a while. A policy that has just learned cannot be copied."""
    modes = [(module, module.training) for module in actor.modules()]
    device = next((parameter.device for parameter in actor.parameters()), "cpu")
    try:
        actor.cpu().eval()
        yield
    finally:
        actor.to(device)
        for module, training in modes:
            module.training = training
