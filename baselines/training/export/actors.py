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
    """What `predict(..., deterministic=True)` does for a Stable-Baselines3 policy with actions from −1 to 1."""

    def __init__(self, policy: Any) -> None:
        super().__init__()
        self.policy = policy

    def forward(self, observation: Tensor) -> Any:
        return self.policy._predict(observation, deterministic=True).clamp(-1, 1)


class ModuleActor(Stage):
    """A torch module: `module(observations)` gives actions, or `module(observations, *state)` also the next state."""

    def __init__(self, module: nn.Module, states: Sequence[Shape], actions: Space[Any]) -> None:
        super().__init__()
        if not all(isinstance(shape, Sequence) for shape in states):
            raise ValueError(f"state_shapes must hold a shape for each state, as [(64,), (64,)] does, not {states!r}.")
        self.module = module
        self._action_shape = actions.shape or ()
        self.states = [tuple(whole_number("Each size in state_shapes", n, 1) for n in shape) for shape in states]
        self.provenance: dict[str, Any] = {"algorithm": type(module).__name__}

    def forward(self, observation: Tensor, *state: Tensor) -> tuple[Tensor, ...]:
        answer = self.module(observation, *state)
        return tuple(answer) if isinstance(answer, tuple | list) else (answer,)

    def start(self, rows: int) -> Act:
        state = [torch.zeros(rows, *shape) for shape in self.states]
        expected = [(rows, *shape) for shape in (self._action_shape, *self.states)]

        def act(observation: NDArray[Any]) -> NDArray[Any]:
            with torch.no_grad():
                answer = self(torch.tensor(observation, dtype=torch.float32), *state)
            found = [tuple(each.shape) if isinstance(each, Tensor) else type(each).__name__ for each in answer]
            if found != expected:
                raise ValueError(
                    f"The module must return the actions, and then a tensor for each of state_shapes=. "
                    f"Their shapes should be {expected}, but are {found}."
                )
            state[:] = answer[1:]
            return answer[0].numpy()  # type: ignore[no-any-return]

        return act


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
            self.states = [(layers, width)] * 2
        self.bound: Stage | None = None
        if isinstance(actions, Box):
            low = actions.low
            high = actions.high
            self.bound = Affine(-1.0, (high - low) / 2, low) if self.policy.squash_output else Clip(low, high)

    def forward(self, observation: Tensor, *state: Tensor) -> tuple[Tensor, ...]:
        if state:  # torch's LSTM has the layers first
            layered = tuple(each.transpose(0, 1) for each in state)
            starts = torch.zeros_like(state[0][:, 0, 0])
            action, state = self.policy._predict(observation, layered, starts, deterministic=True)
        else:
            action = self.policy._predict(observation, deterministic=True)
        return (self.bound(action)[0] if self.bound else action), *(each.transpose(0, 1) for each in state)

    def start(self, rows: int) -> Act:
        state = None

        def act(observation: NDArray[Any]) -> NDArray[Any]:
            nonlocal state
            action, state = self._predict(observation, state=state, deterministic=True)
            return np.asarray(action)

        return act


@contextmanager
def borrowed(actor: nn.Module) -> Iterator[None]:
    """On the CPU and out of training mode, for a while. A policy that has just learned cannot be copied."""
    modes = [(each, each.training) for each in actor.modules()]
    device = next((each.device for each in actor.parameters()), "cpu")
    try:
        actor.cpu().eval()
        yield
    finally:
        actor.to(device)
        for module, training in modes:
            module.training = training
