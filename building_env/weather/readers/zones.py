"""Time zones: their names, and their offsets from UTC in hours."""

import re
import zoneinfo
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from building_env.arrays import Floats
from building_env.errors import unknown_name
from building_env.weather.days import Times

MAX_OFFSET_HOURS = 14  # no clock is further from UTC
RECENT_YEAR = 2024  # in which a zone's standard time is looked up, for rows that have no true year
_HOUR = np.timedelta64(1, "h")
_OFFSET = re.compile(r"z|utc|gmt|(?:[a-z]{3,4})? ?(?P<sign>[+-])(?P<hours>\d\d??):?(?P<minutes>\d\d)?")
_QUARTER = "datetime64[15m]"  # offsets change only on a quarter of an hour, so a long file needs few look-ups
_PAIRS = {"cet/cest": "Europe/Brussels", "eet/eest": "Europe/Helsinki", "wet/west": "Europe/Lisbon"}


def written_offset(text: str) -> float:
    """The hours in `Z`, `UTC`, `UTC+1` or `-05:00`, and NaN for anything else."""
    match = _OFFSET.fullmatch(text.strip().lower())
    if not match:
        return np.nan
    hours = int(match["hours"] or 0) + int(match["minutes"] or 0) / 60
    return -hours if match["sign"] == "-" else hours


def fixed_zone(hours: float) -> tzinfo:
    """The zone that is always so many hours ahead of UTC."""
    if not abs(hours) <= MAX_OFFSET_HOURS:
        raise ValueError(f"the time zone must lie between -14 and 14 hours from UTC, not {hours:g}.")
    return timezone(timedelta(hours=hours))


def as_zone(name: object) -> tzinfo:
    """The zone with a name such as `Europe/Berlin`, `UTC` or `UTC+1`."""
    if not isinstance(name, str):
        raise ValueError(f'timezone must be a name such as "Europe/Berlin", "UTC" or "UTC+1", not {name!r}.')
    hours = written_offset(name)
    if not np.isnan(hours):
        return fixed_zone(hours)
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, OSError, ValueError):
        message = str(unknown_name("timezone", name[:100], zoneinfo.available_timezones()))
        hint = message.partition(" Choose")[0]  # the zones are too many to list
        raise ValueError(f'{hint} Give a name such as "Europe/Berlin", "UTC" or "UTC+1".') from None


def zone_in_heading(heading: str) -> tzinfo | None:
    """The zone that a heading names, as `Time (UTC+1)` and `MTU (CET/CEST)` do."""
    if named := re.search(r"(?:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?", heading.lower()):
        return as_zone(named[0])
    for pair, zone in _PAIRS.items():
        if pair in heading.lower():
            return as_zone(zone)
    return None


def standard_offset(zone: tzinfo, year: int) -> float:
    """The offset of a zone's standard time. Summer time is ahead of it, in either hemisphere."""
    january = zone.utcoffset(datetime(year, 1, 1)) or timedelta()
    july = zone.utcoffset(datetime(year, 7, 1)) or timedelta()
    return min(january, july) / timedelta(hours=1)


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

    def offsets(is_summer: bool) -> Floats:
        """The offset of each quarter, with the hour that the clocks repeat taken as summer or as winter time."""
        local = index.tz_localize(zone, ambiguous=np.full(len(index), is_summer), nonexistent="NaT")
        return np.asarray((quarters - local.tz_convert(None).to_numpy()) / _HOUR)

    summer = offsets(is_summer=True)
    winter = offsets(is_summer=False)
    runs_forward = clock[0] <= clock[-1]
    again = pandas.Index(clock).duplicated("first" if runs_forward else "last")  # the autumn's second hour
    return np.asarray(np.where(again, np.minimum(summer, winter)[rows], np.maximum(summer, winter)[rows]))
