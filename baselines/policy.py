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

    `self.task` is the nominal description of the environment or task id that it is made for, and all that it keeps of
    it. It remembers what it needs for each row of a batch itself, so the state that `predict` returns is always None.
    """

    local = False  # whether a room's action needs only what that room sees and its neighbours tell it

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
        """The action for an observation, or for a batch. `episode_start` restarts the policy, or some of its rows."""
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
        action = self._act(batch, starting)
        return (action if given.ndim == 2 else action[0]), None

    def applied(self, action: Singles) -> None:
        """Hear that another action was taken than the one just proposed."""

    def allocate(self, rows: int) -> None:
        """Make room to remember this many episodes. It is called first, and whenever their number changes."""

    def act(self, observation: Singles, starting: Bools) -> Singles:
        """The actions, row by entry, for a batch of observations. `starting` marks the rows that begin an episode."""
        raise NotImplementedError(f"{type(self).__name__} must define act(observation, starting).")

    # Subclasses written for release 1.0 override these two.
    def _allocate(self, rows: int) -> None:
        self.allocate(rows)

    def _act(self, observation: Singles, starting: Bools) -> Singles:
        return self.act(observation, starting)


@cache
def tuned_settings() -> dict[str, dict[str, dict[str, Any]]]:
    return dict(json.loads(TUNED.read_text(encoding="utf-8")))


def tuned_for(task: Task, family: str) -> dict[str, Any]:
    return dict(tuned_settings().get(task.based_on or task.id, {}).get(family, {}))


class Settings:
    """Base of the dataclasses that hold a controller's settings."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __post_init__(self) -> None:
        for each in fields(self):
            if each.type is float:
                amount(each.name, getattr(self, each.name))

    @classmethod
    def merged(cls, families: Sequence[str], task: Task, given: Mapping[str, Any]) -> dict[str, Any]:
        """The defaults, overridden by the values tuned for the task, and those by the caller's."""
        names = [each.name for each in fields(cls)]
        for name in given:
            if name not in names:
                raise unknown_name("setting", name, names)
        tuned = {name: value for family in families for name, value in tuned_for(task, family).items()}
        return asdict(cls(**{**tuned, **given}))
