"""When people are in, and when lights and appliances are on."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from building_env.arrays import Floats
from building_env.model.fields import Hourly, Part
from building_env.weather.prices import WEEK_HOURS

_YEAR_DAYS = 365
_DAYS_IN_WHOLE_WEEKS = 364


class Schedule(Part):
    """A share from 0 to 1 for each hour: of a weekday and a day of the weekend, or of any number of kinds of day.

    Attributes:
        weekday: The 24 shares of a day from Monday to Friday, from midnight.
        weekend: Those of Saturday and Sunday. By default they are a weekday's.
        days: In place of those two, the 24 shares of each kind of day.
        calendar: Which of the `days` holds on each day of a week or of a year. Both start on a Monday.
    """

    weekday: Hourly | None = None
    weekend: Hourly | None = None
    days: Annotated[tuple[Hourly, ...], Field(max_length=_YEAR_DAYS)] = ()
    calendar: tuple[Annotated[int, Field(strict=True, ge=0)], ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.days or self.calendar):
            if self.weekday is None:
                raise ValueError("the key weekday is missing")
        elif self.weekday or self.weekend:
            raise ValueError("give weekday and weekend, or days and calendar")
        elif len(self.calendar) not in (7, _YEAR_DAYS) or max(self.calendar) >= len(self.days):
            raise ValueError("calendar must hold 7 or 365 places among the days, which count from 0")
        return self

    @property
    def has_seasons(self) -> bool:
        """Whether the calendar is that of a year."""
        return len(self.calendar) > 7

    @property
    def week(self) -> tuple[float, ...]:
        """The 168 hours from Monday, as a mean over the year."""
        if self.weekday:
            weekend = self.weekend or self.weekday
            return self.weekday * 5 + weekend * 2
        kinds = list(self.calendar[:_DAYS_IN_WHOLE_WEEKS])
        weeks = np.array(self.days)[kinds].reshape(-1, WEEK_HOURS)
        return tuple(weeks.mean(axis=0).tolist())

    def at(self, day_of_year: Any, hour_of_week: Any) -> Floats:
        """The shares at some times. A day takes those of the nearest one in the calendar that is of its weekday.

        Args:
            day_of_year: Whole days, from 0.
            hour_of_week: Whole hours from the start of Monday. The two arguments broadcast against each other.
        """
        if not self.has_seasons:
            hour_of_week, _ = np.broadcast_arrays(hour_of_week, day_of_year)
            return np.asarray(np.array(self.week)[hour_of_week])

        weekday = hour_of_week // 24
        shift = (weekday - day_of_year + 3) % 7 - 3  # at most three days either way
        day = day_of_year + shift
        day = np.where(day < 0, day + 7, day)
        day = np.where(day >= _YEAR_DAYS, day - 7, day)
        kind = np.array(self.calendar)[day]
        return np.asarray(np.array(self.days)[kind, hour_of_week % 24])
