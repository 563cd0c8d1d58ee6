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
    """

    def __init__(self, env: AnyEnv, levels: Sequence[float] = (-1, 0, 1), per_room: bool = False) -> None:
        switches = Switches(task_with_own_actions(env), levels, per_room)
        RecordConstructorArgs.__init__(self, **switches.settings)
        super().__init__(env, switches)


class Switches(Translator):
    def __init__(self, task: Task, levels: Sequence[float], per_room: bool) -> None:
        actuator = task.actuator
        shares = finite_numbers("levels", levels)
        if shares.ndim != 1 or not 2 <= len(set(shares)) == len(shares) or abs(shares).max() > 1:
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
        self.space = MultiDiscrete([self._choices] * len(actuator.equipped)) if per_room else Discrete(self._choices)

    def translate(self, action: ArrayLike, temperature: Floats) -> Singles:
        actuator = self._actuator
        level = self._levels[self._indices(action)]
        idle = actuator.centre if actuator.control == "power" else temperature.clip(actuator.low, actuator.high)
        full = np.where(level > 0, actuator.high, actuator.low)
        return actuator.action(idle + abs(level) * (full - idle), 1.0 * (level != 0))

    def _indices(self, action: ArrayLike) -> Ints:
        equipped = self._actuator.equipped
        base = len(self._levels)
        chosen = finite_numbers("The action", action, equipped.shape if self._per_room else ())
        if ((chosen % 1 != 0) | (chosen < 0) | (chosen >= self._choices)).any():
            raise ValueError(f"The action must hold whole numbers from 0 to {self._choices - 1}, not {action!r}.")
        digits = 1 if self._per_room else base ** (equipped.cumsum() - equipped)
        return np.asarray(chosen // digits % base, np.int64)
