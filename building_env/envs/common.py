"""What the three kinds of environment share: their options, their spec, their reset options and their seeds."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from building_env.errors import UnknownOptionError, unknown_name
from building_env.tasks.catalogue import make_task
from building_env.tasks.definition import Task
from building_env.tasks.options import OPTIONS
from building_env.validation import whole_number


class WithSpec:
    """Completes the spec that Gymnasium sets: with the episode's length, and with options that JSON can hold."""

    task: Task
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and replace(spec, max_episode_steps=self.task.clock.steps, kwargs=plain(spec.kwargs))


def task_with(task: str | Task, options: Mapping[str, Any]) -> Task:
    """`make_task` for an environment's constructor, where an unknown option is a `TypeError` too."""
    try:
        return make_task(task, **options)
    except ValueError as error:
        if unknown := [name for name in options if name not in OPTIONS]:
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


def start_option(options: Mapping[str, Any] | None, *others: str) -> Any:
    """The `start` among a reset's options. Unknown ones only warn, since libraries pass their own."""
    if options is None:
        return None
    if not isinstance(options, Mapping):
        raise ValueError(f'options must be a dict, such as {{"start": "01-15"}}, not {options!r}.')
    for name in options:
        if name not in ("start", *others):
            warnings.warn(f"{unknown_name('reset option', name, ['start', *others])} It is ignored.", stacklevel=3)
    return options.get("start")


class Seeds:
    """After a seeded reset, unseeded ones draw that seed's next episodes. Until then each takes a seed of its own,
    which `np_random_seed` shows, so that the episode can be replayed."""

    def __init__(self) -> None:
        self.given = False

    def choose(self, seed: int | None, generator: np.random.Generator) -> int | None:
        if seed is None:
            return None if self.given else int(generator.integers(2**62))
        seed, self.given = whole_number("seed", seed, 0), True
        return seed
