"""How long an episode and its steps are, and when in the year it may lie."""

import re
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from building_env.arrays import Ints
from building_env.validation import whole_number

STEP_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)
PERIODS = ("peak_heating", "typical_heating", "peak_cooling", "typical_cooling")
_BOPTEST_NAMES = {name.replace("ing", "_day"): name for name in PERIODS}


@dataclass(frozen=True)
class Clock:
    """An episode starts at midnight, and its first day follows the schedules of a Monday."""

    step_minutes: int
    steps: int
    months: tuple[int, ...] | None = None  # within which every episode lies
    start: str | None = None  # "MM-DD", "YYYY-MM-DD" or a named period
    changed_from: "Clock | None" = None

    def __post_init__(self) -> None:
        if whole_number("step_minutes", self.step_minutes, 1) not in STEP_MINUTES:
            valid = ", ".join(map(str, STEP_MINUTES))
            raise ValueError(f"step_minutes must divide an hour, unlike {self.step_minutes}. Choose from: {valid}.")
        whole_number("steps", self.steps, 1)

    @property
    def own(self) -> "Clock":
        """The task's clock before any option changed it. Weights, habits and tuned horizons are given for its step."""
        return self.changed_from or self

    def changed(self, **changes: Any) -> "Clock":
        return replace(self, changed_from=self.own, **changes)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def step_seconds(self) -> float:
        return 60.0 * self.step_minutes

    @property
    def steps_per_hour(self) -> int:
        return 60 // self.step_minutes

    @property
    def steps_per_day(self) -> int:
        return 24 * self.steps_per_hour

    @property
    def days(self) -> int:
        return -(-self.steps // self.steps_per_day)

    def steps_for(self, own_steps: int) -> int:
        """The number of steps, at least one, that lasts about as long as so many of the task's own."""
        return max(round(own_steps * self.own.step_minutes / self.step_minutes), 1)

    @cached_property
    def span(self) -> Ints:
        """The steps for which signals exist: the episode, and the day after it for forecasts."""
        return np.arange(self.steps + self.steps_per_day + 1)

    @cached_property
    def hour(self) -> Ints:
        """The whole hours since the start, for each step of the span."""
        return self.span // self.steps_per_hour


def checked_start(value: Any) -> str:
    """A date or a period's name, in the one spelling that `Clock.start` takes."""
    text = value.strftime("%Y-%m-%d") if isinstance(value, date) else value
    if isinstance(text, str):
        if (name := re.sub(r"[- ]", "_", text.strip().lower())) in (*PERIODS, *_BOPTEST_NAMES):
            return _BOPTEST_NAMES.get(name, name)
        if found := re.fullmatch(r"(?:(\d{4})-)?(\d\d?)-(\d\d?)", text.strip()):
            try:
                day = date(int(found[1] or 2000), int(found[2]), int(found[3]))
            except ValueError as error:
                raise ValueError(f"start={value!r} is not a date: {error}. The month comes first.") from None
            return day.isoformat()[0 if found[1] else 5 :]
    raise ValueError(
        f'start must be a month and a day such as "01-15", a whole date, or one of {", ".join(PERIODS)}; not {value!r}.'
    )
