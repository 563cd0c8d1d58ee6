"""Actions of another kind, turned into the task's own with the help of the rooms' sensors."""

from copy import deepcopy
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from building_env.arrays import Floats, Singles
from building_env.tasks.observation import Layout
from building_env.wrappers.layers import AnyEnv, core_of


class Translator:
    """Turns an action from `space` into the task's own."""

    space: gymnasium.Space[Any]
    settings: dict[str, Any]  # the wrapper's arguments, as plain values

    def restart(self) -> None:
        """Forget the last episode."""

    def translate(self, action: ArrayLike, temperature: Floats) -> Singles:
        """The task's action, given each room's measured temperature in °C."""
        raise NotImplementedError


class TranslatedPolicy:
    """A model that was trained on translated actions, as a policy for the plain task. It plays one building."""

    def __init__(self, model: Any, translator: Translator, layout: Layout) -> None:
        if not callable(getattr(model, "predict", None)):
            raise ValueError(f"Expected a model with a predict method, not {type(model).__name__}.")
        self._model = model
        self._translator = deepcopy(translator)
        self._layout = layout
        self._translator.restart()

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Singles, Any]:
        """The task's action for one of its observations, and the model's next state, as in Stable-Baselines3."""
        if np.ndim(observation) != 1:
            raise ValueError(f"This policy takes one observation at a time, not shape {np.shape(observation)}.")
        temperature = _temperature(self._layout, observation)

        if np.any(episode_start):
            self._translator.restart()
        action, state = self._model.predict(observation, state, episode_start, deterministic=deterministic)
        return self._translator.translate(action, temperature), state


class TranslatedActions(gymnasium.Wrapper[Any, ArrayLike, Any, Any]):
    """A wrapper whose actions pass through a translator."""

    def __init__(self, env: AnyEnv, translator: Translator) -> None:
        super().__init__(env)
        self.translator = translator
        self.action_space = translator.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self.translator.restart()
        return observation, info

    def step(self, action: ArrayLike) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        # Asking the core gives the same readings, noise included, whatever other wrappers do to the observation.
        core = core_of(self.env)
        temperature = _temperature(core.task.layout, core.batch.observe())
        return self.env.step(self.translator.translate(action, temperature))

    def task_policy(self, model: Any) -> TranslatedPolicy:
        """Build this wrapper's translation into a model, so that `evaluate` can score it.

        Args:
            model: Anything with Stable-Baselines3's `predict` that gives this wrapper's actions. It gets the task's
                own observations.

        Returns:
            A policy for one building of the plain task.
        """
        return TranslatedPolicy(model, self.translator, core_of(self.env).task.layout)


def _temperature(layout: Layout, observation: ArrayLike) -> Floats:
    """Each room's measured temperature in °C."""
    return layout.physical(observation)[layout.slices["temperature"]]
