"""Time zones: their names, and their offsets from UTC in hours."""

import re
import zoneinfo
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from building_env.arrays import Floats
from building_env.errors import unknown_name
from building_env.weather.days import Times

_HOUR = np.timedelta64(1, "h")
_QUARTER = "datetime64[15m]"  # offsets change only on a quarter of an hour, so a long file needs few look-ups
_PAIRS = {"cet/cest": "Europe/Brussels", "eet/eest": "Europe/Helsinki", "wet/west": "Europe/Lisbon"}


def written_offset(text: str) -> float:
    """The hours in `Z`, `UTC`, `UTC+1` or `-05:00`, and NaN for anything else."""
    match = re.fullmatch(r"(z|utc|gmt)|(?:[a-z]{3,4})? ?([+-])(\d\d??):?(\d\d)?", text.strip().lower())
    if not match:
        return np.nan
    return (int(match[3] or 0) + int(match[4] or 0) / 60) * (-1 if match[2] == "-" else 1)


def fixed_zone(hours: float) -> tzinfo:
    if not abs(hours) <= 14:
        raise ValueError(f"the time zone must lie between -14 and 14 hours from UTC, not {hours:g}.")
    return timezone(timedelta(hours=hours))


def as_zone(name: object) -> tzinfo:
    """The zone with a name such as `Europe/Berlin`, `UTC` or `UTC+1`."""
    if not isinstance(name, str):
        raise ValueError(f'timezone must be a name such as "Europe/Berlin", "UTC" or "UTC+1", not {name!r}.')
    if not np.isnan(hours := written_offset(name)):
        return fixed_zone(hours)
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, OSError, ValueError):
        hint = str(unknown_name("timezone", name[:100], zoneinfo.available_timezones())).partition(" Choose")[0]
        raise ValueError(f'{hint} Give a name such as "Europe/Berlin", "UTC" or "UTC+1".') from None


def zone_in_heading(heading: str) -> tzinfo | None:
    if named := re.search(r"(?:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?", heading.lower()):
        return as_zone(named[0])
    return next((as_zone(zone) for pair, zone in _PAIRS.items() if pair in heading.lower()), None)


def standard_offset(zone: tzinfo, year: int) -> float:
    """Summer time is ahead of it, in either hemisphere."""
    return min((zone.utcoffset(datetime(year, month, 1)) or timedelta()) / timedelta(hours=1) for month in (1, 7))


def offsets_at(zone: tzinfo, utc: Times) -> Floats:
    """The zone's offset at each of these instants."""
    import pandas

    quarters, rows = np.unique(utc.astype(_QUARTER).astype("datetime64[s]"), return_inverse=True)
    local = pandas.DatetimeIndex(quarters, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
    return np.asarray(((local - quarters) / _HOUR)[rows])


def offsets_of(zone: tzinfo, clock: Times) -> Floats:
    """The offset of each time on the zone's own clocks, and NaN for one that they skip in spring."""
    import pandas

    quarters, rows = np.unique(clock.astype(_QUARTER).astype("datetime64[s]"), return_inverse=True)
    index = pandas.DatetimeIndex(quarters)
    summer, winter = (
        (quarters - index.tz_localize(zone, np.full(len(index), first), "NaT").tz_convert(None).to_numpy()) / _HOUR
        for first in (True, False)
    )
    again = pandas.Index(clock).duplicated("first" if clock[0] <= clock[-1] else "last")  # the autumn's second hour
    return np.asarray(np.where(again, np.minimum(summer, winter)[rows], np.maximum(summer, winter)[rows]))
