"""Checking the time and the rooms' temperatures that a user hands over."""

from collections.abc import Mapping, Sequence
from datetime import timedelta, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from building_env.arrays import Floats
from building_env.errors import unknown_name

_ROOM_RANGE = (-30.0, 45.0)  # °C
_FAHRENHEIT_RANGE = (45.0, 115.0)
_KELVIN_RANGE = (200.0, 340.0)


class ReadingError(ValueError):
    """A reading is missing, stale or in the wrong unit. The controller has taken no step, and may be asked again."""


def as_moment(name: str, given: Any, zone: tzinfo, after: pd.Timestamp | None = None) -> pd.Timestamp:
    """A time in the home's zone. Of an hour that the clocks show twice, it is the first from `after` on."""
    try:
        moment = pd.NaT if isinstance(given, int | float) else pd.Timestamp(given)
    except (TypeError, ValueError):
        moment = pd.NaT
    if pd.isna(moment):
        raise ReadingError(f'{name} must be a datetime, or a text such as "2026-01-15 07:30", not {given!r}.')
    if moment.tzinfo is not None:
        return moment.tz_convert(zone)
    first, second = (
        moment.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward") for summer in (True, False)
    )
    return first if after is None or first >= after else second


def wrong_unit(celsius: float) -> str:
    """What a temperature that cannot be in °C seems to be, as the end of a message."""
    if _FAHRENHEIT_RANGE[0] < celsius < _FAHRENHEIT_RANGE[1]:
        return "It looks like °F: give °C."
    if _KELVIN_RANGE[0] < celsius < _KELVIN_RANGE[1]:
        return "It looks like kelvin: give °C."
    return "Check the sensor, and give °C."


def room_temperatures(given: Any, rooms: Sequence[str], now: pd.Timestamp, stale_after: timedelta) -> Floats:
    """Each room's °C, from a mapping whose values are numbers, or pairs of a number and the time of its reading."""
    if not isinstance(given, Mapping | pd.Series):
        raise ReadingError(f'temperatures must map each room to its °C, as in {{"{rooms[0]}": 20.5}}.')
    readings = dict(given)
    for name in readings.keys() - set(rooms):
        raise ReadingError(str(unknown_name("room", name, rooms)))
    return np.array([_room_temperature(room, readings.get(room), now, stale_after) for room in rooms])


def _room_temperature(room: str, reading: Any, now: pd.Timestamp, stale_after: timedelta) -> float:
    if isinstance(reading, tuple | list) and len(reading) == 2:
        reading, taken = reading
        age = now - as_moment(f"The time of the reading of {room!r}", taken, now.tzinfo, now - stale_after)
        minutes = age.total_seconds() / 60
        if age > stale_after:
            raise ReadingError(f"The temperature of {room!r} is stale: it was read {minutes:.0f} minutes ago.")
        if -age > stale_after:
            raise ReadingError(
                f"The temperature of {room!r} is dated {-minutes:.0f} minutes ahead. Check its time zone."
            )

    try:
        celsius = np.nan if reading is None or isinstance(reading, bool) else float(reading)
    except (TypeError, ValueError):
        raise ReadingError(f"The temperature of {room!r} is {reading!r}, which is not a number.") from None
    if np.isnan(celsius):
        raise ReadingError(f"The temperature of {room!r} is missing.")
    if not _ROOM_RANGE[0] <= celsius <= _ROOM_RANGE[1]:
        raise ReadingError(f"The temperature of {room!r} is {celsius:g}. {wrong_unit(celsius)}")
    return celsius
