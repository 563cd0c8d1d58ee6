"""What all policies share: Stable-Baselines3's `predict`, on observations alone."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from building_env.arrays import Bools, Singles
from building_env.errors import unknown_name
from building_env.tasks.catalogue import task_of
from building_env.tasks.definition import Task
from building_env.validation import amount

TUNED = Path(__file__).with_name("tuned.json")


class Policy:
    """The base of a controller. A subclass defines `act`, and `allocate` if it remembers anything.

    It remembers what it needs for each row of a batch itself, so the state that `predict` returns is always None.

    Args:
        env: The environment or the task id that it is made for.

    Attributes:
        task: The nominal description of that environment, and all that the policy keeps of it.
        settings: The values of its settings, by name.
        local: Whether a room's action needs only what that room sees and its neighbours tell it.
    """

    local = False

    def __init__(self, env: Any) -> None:
        self.task = task_of(env)
        self.settings: dict[str, Any] = {}
        self._rows = 0

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Singles, None]:
        """Choose the action for an observation, or for each of a batch.

        Args:
            observation: One observation, or a batch with the axes (row, entry). A new size of batch restarts all rows.
            state: Ignored. It is there for Stable-Baselines3's interface.
            episode_start: Whether to restart the policy: one flag for all rows, or one for each.
            deterministic: Ignored, like `state`.

        Returns:
            The action, with a row for each observation if a batch was given, and None for the state.

        Raises:
            ValueError: If the observation has the wrong shape or is not finite, or the flags do not fit the batch.
        """
        given = np.asarray(observation, dtype=np.float32)
        size = self.task.layout.size
        if given.ndim not in (1, 2) or given.shape[-1] != size or not given.size:
            raise ValueError(f"Expected an observation of shape ({size},) or (n, {size}), not {given.shape}.")
        if not np.isfinite(given).all():
            raise ValueError("The observation holds NaN or infinity.")
        batch = given.reshape(-1, size)

        starting = np.zeros(len(batch), np.bool_)
        if episode_start is not None:
            flags = np.asarray(episode_start).ravel()
            if len(flags) not in (1, len(batch)):
                raise ValueError(f"episode_start has {len(flags)} entries for {len(batch)} observations.")
            starting[:] = flags
        if len(batch) != self._rows:
            self._rows = len(batch)
            starting[:] = True
            self._allocate(len(batch))

        actions = self._act(batch, starting)
        if given.ndim == 1:
            return actions[0], None
        return actions, None

    def applied(self, action: Singles) -> None:
        """Hear that another action was taken than the one just proposed.

        Args:
            action: The action that was taken, shaped like the one that `predict` returned.
        """

    def allocate(self, rows: int) -> None:
        """Make room to remember a batch of episodes. It is called first, and whenever their number changes.

        Args:
            rows: The number of episodes in the batch.
        """

    def act(self, observation: Singles, starting: Bools) -> Singles:
        """Choose the actions for a batch of observations.

        Args:
            observation: The observations, with the axes (row, entry).
            starting: For each row, whether it begins an episode.

        Returns:
            The actions, between −1 and 1, with the axes (row, entry).
        """
        raise NotImplementedError(f"{type(self).__name__} must define act(observation, starting).")

    # Subclasses written for release 1.0 override these two.
    def _allocate(self, rows: int) -> None:
        self.allocate(rows)

    def _act(self, observation: Singles, starting: Bools) -> Singles:
        return self.act(observation, starting)


@cache
def tuned_settings() -> dict[str, dict[str, dict[str, Any]]]:
    """All of `tuned.json`: the settings by task id, and then by family of controllers."""
    return dict(json.loads(TUNED.read_text(encoding="utf-8")))


def tuned_for(task: Task, family: str) -> dict[str, Any]:
    """A copy of the settings that were tuned for a family of controllers on the task. It may be empty."""
    by_family = tuned_settings().get(task.based_on or task.id, {})
    settings = by_family.get(family, {})
    if task.generator.any_home and not task.generator.homes:  # its model is right, which calls for other settings
        settings = by_family.get(f"{family}, own building", settings)
    return dict(settings)


class Settings:
    """Base of the dataclasses that hold a controller's settings."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.type is float:
                amount(field.name, getattr(self, field.name))

    @classmethod
    def merged(cls, families: Sequence[str], task: Task, given: Mapping[str, Any]) -> dict[str, Any]:
        """The defaults, overridden by the values tuned for the task, and those by the caller's."""
        names = [each.name for each in fields(cls)]
        for name in given:
            if name not in names:
                raise unknown_name("setting", name, names)

        chosen: dict[str, Any] = {}
        for family in families:
            chosen.update(tuned_for(task, family))
        chosen.update(given)
        return asdict(cls(**chosen))
