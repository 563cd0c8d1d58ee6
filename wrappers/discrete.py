"""A few levels for each room, with an "off" under every control mode."""

from collections.abc import Sequence

import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from building_env.arrays import Floats, Ints, Singles
from building_env.tasks.definition import Task
from building_env.validation import finite_numbers
from building_env.wrappers.layers import AnyEnv, task_with_own_actions
from building_env.wrappers.translation import TranslatedActions, Translator

MAX_COMBINATIONS = 2**16  # a Q-network has an output for each


class DiscreteActions(TranslatedActions, RecordConstructorArgs):
    """Each room takes one of `levels`: −1 is full cooling, 0 is off and 1 is full heating, so (0, 1) is on/off.

    The action is one number for the whole building, as DQN needs: its digits in base `len(levels)` belong to the
    equipped rooms, the lowest to the first. With `per_room` it is an index into `levels` for each room.

    Under `control="temperature"` the air never stops, so "off" supplies it at the room's measured temperature.

    Args:
        env: One building from `gym.make`, with the task's own actions.
        levels: Two or more different shares of the equipment's range, from −1 to 1.
        per_room: Whether the action space is a `MultiDiscrete` with an entry for each room, instead of a `Discrete`.
    """

    def __init__(self, env: AnyEnv, levels: Sequence[float] = (-1, 0, 1), per_room: bool = False) -> None:
        switches = Switches(task_with_own_actions(env), levels, per_room)
        RecordConstructorArgs.__init__(self, **switches.settings)
        super().__init__(env, switches)


class Switches(Translator):
    """A switch for each room, which sets its equipment to one of the levels."""

    def __init__(self, task: Task, levels: Sequence[float], per_room: bool) -> None:
        actuator = task.actuator
        shares = finite_numbers("levels", levels)
        if not _are_levels(shares):
            raise ValueError(f"levels must be two or more different numbers from −1 to 1, not {levels!r}.")
        if not isinstance(per_room, bool | np.bool_):
            raise ValueError(f"per_room must be True or False, not {per_room!r}.")

        self.settings = {"levels": shares.tolist(), "per_room": bool(per_room)}
        self._actuator = actuator
        self._levels = shares
        self._per_room = per_room

        equipped = int(actuator.equipped.sum())
        self._choices: int = len(levels) if per_room else len(levels) ** equipped
        if self._choices > MAX_COMBINATIONS:
            raise ValueError(
                f"{len(levels)} levels in {equipped} rooms give more than {MAX_COMBINATIONS:,} combinations. "
                "Use fewer levels, or per_room=True with a trainer that takes MultiDiscrete, such as PPO."
            )
        if per_room:
            self.space = MultiDiscrete([self._choices] * len(actuator.equipped))
        else:
            self.space = Discrete(self._choices)

    def translate(self, action: ArrayLike, temperature: Floats) -> Singles:
        actuator = self._actuator
        level = self._levels[self._indices(action)]

        # A level is a share of the way from the command that gives no heat to the strongest one.
        idle = actuator.centre if actuator.control == "power" else temperature.clip(actuator.low, actuator.high)
        full = np.where(level > 0, actuator.high, actuator.low)
        command = idle + abs(level) * (full - idle)
        airflow_share = (level != 0).astype(np.float64)
        return actuator.action(command, airflow_share)

    def _indices(self, action: ArrayLike) -> Ints:
        """Each room's index into the levels."""
        equipped = self._actuator.equipped
        shape = equipped.shape if self._per_room else ()
        chosen = finite_numbers("The action", action, shape)
        invalid = (chosen % 1 != 0) | (chosen < 0) | (chosen >= self._choices)
        if invalid.any():
            raise ValueError(f"The action must hold whole numbers from 0 to {self._choices - 1}, not {action!r}.")
        if self._per_room:
            return np.asarray(chosen, np.int64)

        base = len(self._levels)
        equipped_before = equipped.cumsum() - equipped
        place_value = base**equipped_before
        return np.asarray(chosen // place_value % base, np.int64)


def _are_levels(shares: Floats) -> bool:
    """Whether these are two or more different numbers from −1 to 1."""
    if shares.ndim != 1 or len(shares) < 2:
        return False
    all_different = len(set(shares)) == len(shares)
    return all_different and bool(abs(shares).max() <= 1)
