"""How long an episode and its steps are, and when in the year it may lie."""

import math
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
# Weekdays count from 0.
MONDAY = 0
SATURDAY = 5
SUNDAY = 6

_BOPTEST_NAMES = {
    "peak_heat_day": "peak_heating",
    "typical_heat_day": "typical_heating",
    "peak_cool_day": "peak_cooling",
    "typical_cool_day": "typical_cooling",
}
_LEAP_YEAR = 2000  # for a date without a year, so that 29 February is one


@dataclass(frozen=True)
class Clock:
    """An episode starts at midnight, and its first day follows the schedules of a Monday.

    Attributes:
        step_minutes: The length of a step in minutes, which must divide an hour.
        steps: The number of steps in an episode.
        months: The months within which every episode lies, from 1 for January. None allows all.
        start: The first day as "MM-DD" or "YYYY-MM-DD", or a named period. With None, the day is drawn.
        changed_from: The task's own clock, if an option has changed it.

    Raises:
        ValueError: If the step does not divide an hour, or `steps` is not a whole number above 0.
    """

    step_minutes: int
    steps: int
    months: tuple[int, ...] | None = None
    start: str | None = None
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
        """Return a copy with other values, which remembers the task's own clock.

        Args:
            **changes: New values, by the names of the fields.
        """
        return replace(self, changed_from=self.own, **changes)

    @property
    def step_hours(self) -> float:
        """The length of a step in hours."""
        return self.step_minutes / 60

    @property
    def step_seconds(self) -> float:
        """The length of a step in seconds."""
        return 60.0 * self.step_minutes

    @property
    def steps_per_hour(self) -> int:
        """The number of steps in an hour."""
        return 60 // self.step_minutes

    @property
    def steps_per_day(self) -> int:
        """The number of steps in a day."""
        return 24 * self.steps_per_hour

    @property
    def days(self) -> int:
        """The length of an episode in days, rounded up."""
        return math.ceil(self.steps / self.steps_per_day)

    def steps_for(self, own_steps: int) -> int:
        """Convert a duration from the task's own steps to those of this clock.

        Args:
            own_steps: The duration in steps of `own`.

        Returns:
            The number of steps, at least one, that lasts about as long.
        """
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
        name = re.sub(r"[- ]", "_", text.strip().lower())
        name = _BOPTEST_NAMES.get(name, name)
        if name in PERIODS:
            return name

        match = re.fullmatch(r"(?:(\d{4})-)?(\d\d?)-(\d\d?)", text.strip())
        if match:
            year, month, day = match.groups()
            try:
                first_day = date(int(year or _LEAP_YEAR), int(month), int(day))
            except ValueError as error:
                raise ValueError(f"start={value!r} is not a date: {error}. The month comes first.") from None
            return first_day.isoformat() if year else first_day.strftime("%m-%d")
    raise ValueError(
        f'start must be a month and a day such as "01-15", a whole date, or one of {", ".join(PERIODS)}; not {value!r}.'
    )
