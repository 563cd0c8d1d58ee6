"""What the three kinds of environment share: their options, their spec, their reset options and their seeds."""

import os
import secrets
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.seeding import np_random

from building_env.arrays import Floats, Singles
from building_env.engine.batch import Batch
from building_env.errors import UnknownOptionError, unknown_name
from building_env.tasks.catalogue import make_task
from building_env.tasks.definition import Task
from building_env.tasks.options import OPTIONS
from building_env.validation import whole_number

_SEED_BITS = 62  # of a seed that an environment picks for itself


class WithSpec:
    """Completes the spec that Gymnasium sets: with the episode's length, and with options that JSON can hold."""

    task: Task
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            spec = replace(spec, max_episode_steps=self.task.clock.steps, kwargs=plain(spec.kwargs))
        self._spec = spec


def task_with(task: str | Task, options: Mapping[str, Any]) -> Task:
    """`make_task` for an environment's constructor, where an unknown option is a `TypeError` too."""
    try:
        return make_task(task, **options)
    except ValueError as error:
        unknown = [name for name in options if name not in OPTIONS]
        if unknown:
            raise UnknownOptionError(f"{error} (unexpected keyword argument {unknown[0]!r})") from None
        raise


def plain(value: Any) -> Any:
    """An option's value with its paths, dates and arrays as text and lists, which mean the same."""
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        return {key: plain(each) for key, each in dict(value).items()}
    if isinstance(value, list | tuple | range | set):
        return [plain(each) for each in value]
    if isinstance(value, date):
        return value.strftime("%Y-%m-%d")
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def reset_options(options: Mapping[str, Any] | None, *others: str) -> tuple[Any, Any]:
    """The `start` and the `home` among a reset's options. Unknown ones only warn, since libraries pass their own."""
    if options is None:
        return None, None
    if not isinstance(options, Mapping):
        raise ValueError(f'options must be a dict, such as {{"start": "01-15"}}, not {options!r}.')
    known = ("start", "home", *others)
    for name in options:
        if name not in known:
            warnings.warn(f"{unknown_name('reset option', name, known)} It is ignored.", stacklevel=3)
    return options.get("start"), options.get("home")


class Seeded:
    """How an environment's resets choose their episodes.

    After a seeded reset, unseeded ones draw that seed's next episodes. Until then each takes a seed of its own, which
    `np_random_seed` shows, so that the episode can be replayed.
    """

    _np_random: np.random.Generator | None = None
    _np_random_seed: int | None = None
    _seed_given = False
    _seeds_per_reset = 1

    @property
    def np_random(self) -> np.random.Generator:
        """Made on first use: that takes a fifth of a reset, and copies of a new environment then differ."""
        if self._np_random is None:
            self._np_random, self._np_random_seed = np_random(self._np_random_seed)
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = generator
        self._np_random_seed = -1  # Gymnasium's mark of an unknown seed

    def _reseed(self, seed: int | None) -> int | None:
        """The seed for the batch's reset, or None for the next episode of its stream."""
        if seed is not None:
            seed = whole_number("seed", seed, 0)
            self._seed_given = True
            self._np_random, self._np_random_seed = np_random(seed)
            return seed
        if self._seed_given:
            return None

        if self._np_random is not None:  # so that a generator which the user has set decides the episodes
            seed = int(self._np_random.integers(2**_SEED_BITS))
            self._np_random, self._np_random_seed = np_random(seed)
        elif self._np_random_seed is None:
            self._np_random_seed = secrets.randbits(_SEED_BITS)
        else:
            self._np_random_seed += self._seeds_per_reset
        return self._np_random_seed


@dataclass(frozen=True, slots=True)
class StepParts:
    """All that the step of a batch of one needs, looked up once.

    Attributes:
        advance: The compiled step. It returns 1 at the episode's end, 0 before it, and less for a bad action.
        action: The array from which it reads the action.
        observation: The array to which it writes the observation.
        report: The array to which it writes the rooms' values, field by room.
        holders: Memory views of `action`, through which the environment writes it.
        totals: The episode's totals, which read as Python's floats.
        total_rows: The name and the row of each total that `info` shows.
        has_marks: Whether `info` marks rooms too.
    """

    advance: Callable[[bool], int]
    action: Singles
    observation: Singles
    report: Floats
    holders: Any
    totals: Any
    total_rows: tuple[tuple[str, int], ...]
    has_marks: bool


class OneBuilding(Seeded):
    """An environment whose batch holds one episode. Its step is so short that each look-up in it counts."""

    batch: Batch

    @cached_property
    def _step_parts(self) -> StepParts:
        advance, ports = self.batch.one
        return StepParts(
            advance=advance,
            action=ports.action,
            observation=ports.observation,
            report=ports.report,
            holders=self._holders(ports.action),
            totals=self.batch.memory.totals[:, 0].data,
            total_rows=tuple(self.batch.total_fields.items()),
            has_marks=self.batch.task.generator.any_home,
        )

    def _holders(self, action: Singles) -> Any:
        """Memory views of the action. Assigning to one is fast, and fails for all but float32 of the right shape."""
        return action.data

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_step_parts"}
