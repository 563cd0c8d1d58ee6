"""Weather tables, whether downloaded or typed."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from building_env.arrays import Floats
from building_env.weather.days import hour_of_day
from building_env.weather.readers import units
from building_env.weather.readers.readings import Readings
from building_env.weather.readers.table import matching
from building_env.weather.readers.timed import Quantity, TimedTable
from building_env.weather.readers.zones import RECENT_YEAR, as_zone, standard_offset

_DIMMEST = 5  # W/m², which even a dull winter's day passes
_UNIT = r"( in)?( deg(rees?)?)?( ?(c|f|k|celsius|fahrenheit|kelvin))?"
_NOT_AIR = (
    r"(?!.*(dew|wet|apparent|feel|soil|ground|surface|sky|water|indoor|inside|room|zone|supply|set ?point|module|cell"
    r"|max|min|daily|monthly|hpa|source|uncert|flag|unit))"
)
TEMPERATURE = (
    _NOT_AIR + r".*(dry ?bulb|(outdoor|outside|ambient|external|aussen).*temp|temp.* (out|ambient|ext|2 ?m\b)).*",
    rf"((air ?|luft)?temp(erature?|eratura)?( air)?|t ?(2m|air|a|out|outdoor|amb|ext|db|dry|drybul)|tmp|oat){_UNIT}",
    _NOT_AIR + r".*temp(erat.*|\b.*)",
    rf"(t|outdoor|outside){_UNIT}",
)
_NOT_SUN = (
    r"(?!.*(source|uncert|flag|unit|illum|clear|duration|hours|uv|sunrise|sunset|sunshine|sunday|solar ?energy"
    r"|pv|power|generation|long ?wave|thermal|infrared|reflect|upw|\bnet\b|\btoa\b"
    r"|zenith|azimuth|angle|elevation|altitude|height|\bh sun|\btime\b|noon"  # where the sun is
    r"|tilt|inclin|\bpoa\b|\bgti\b|plane of|in plane|vertical|facade))"  # light on another plane
)


def _light(*headings: str) -> Quantity:
    """An irradiance with any of these headings."""
    return Quantity(
        headings=tuple(_NOT_SUN + heading for heading in headings),
        units=units.IRRADIANCE,
        missing=(9999, 99999, 999999),
        lowest=-99,
        tolerance=1.0,
    )


QUANTITIES = {
    "temperature": Quantity(TEMPERATURE, units.TEMPERATURE, missing=(999, 999.9, 9999, 9999.9, 99999), tolerance=0.8),
    "ghi": _light(
        r"(ghi|g h|glo(bal)? ?hor.*|shortwave radiation|allsky sfc sw dwn|hglohor|globalstrahlung)( w.*| k.*)?",
        r"(?!.*(diffuse|direct|normal|beam|terrestrial))(.* )?(ghi|global|solar|sun|irradia|radiation|shortwave).*",
    ),
    "dni": _light(r"(dni|gb n|hdirnor|allsky sfc sw dni|(direct|beam) normal)\b.*", "beam"),
    "dhi": _light(r"(dhi|gd h|hdifhor|allsky sfc sw diff|diffuse)\b.*"),
    "bhi": _light(r"(direct radiation( instant)?|bhi)"),  # the beam on the ground
}


def read_csv_weather(timed: TimedTable) -> Readings:
    """What a table says of the weather, of its site and of its clock."""
    columns = _columns(timed)
    facts = timed.facts
    stamps = timed.stamps
    times, stamps_offset = timed.standard_times()
    readings = Readings(
        times,
        columns,
        timed.table.place,
        stamps_utc_offset_hours=stamps_offset,
        dated=stamps.dated,
        reports=timed.format.reports,
    )

    if stamps.ending or _seem_to_end_their_rows(timed):
        readings.start_share = -1.0
        readings.sun_share = -0.5
        timed.stamps = replace(stamps, ending=True)
    elif timed.format.sun_share is not None:
        readings.sun_share = timed.format.sun_share
    readings.sun_delay_hours = facts.number("irradiance time offset") or 0.0

    readings.latitude = facts.number("latitude", "latitud", "lat")
    readings.longitude = facts.number("longitude", "longitud", "lon", "long", "lng")
    readings.utc_offset_hours = _local_offset(timed)
    names_no_unit = "ghi" in timed.taken and timed.taken["ghi"].unit is None
    if names_no_unit and 0 < np.nan_to_num(columns["ghi"]).max() < _DIMMEST:
        readings.repairs.append(
            f"ghi names no unit and was taken as W/m², though it stays below {_DIMMEST}; to settle it, pass "
            'units={"ghi": "kW/m²"} or another unit'
        )
    readings.origin = timed.origin("kept in local standard time", QUANTITIES)
    return readings


def _seem_to_end_their_rows(timed: TimedTable) -> bool:
    """Stamps from one step past midnight up to a midnight end their rows, unless a move from UTC put them there."""
    first_hour, last_hour = hour_of_day(timed.stamps.times[[0, -1]])
    if first_hour * 3600 != timed.step_seconds or last_hour != 0:
        return False
    has_twin = len(matching(timed.table.header, "(local )?time")) > 1
    known_to_start_rows = timed.format.sun_share == 0.5
    return not (has_twin or timed.names_its_offset or known_to_start_rows)


def _columns(timed: TimedTable) -> dict[str, Floats]:
    """The temperature in °C, and then those of ghi, dni and dhi that the table has, in W/m²."""
    columns = {"temperature": _temperature(timed)}
    light = {name: timed.values(name, QUANTITIES[name]) for name in ("ghi", "dni", "dhi")}
    if light["ghi"] is None and light["dhi"] is not None:
        beam = timed.values("bhi", QUANTITIES["bhi"])
        if beam is not None:
            light["ghi"] = beam + light["dhi"]

    for name, values in light.items():
        if values is not None:
            columns[name] = values
    return columns


def _temperature(timed: TimedTable) -> Floats:
    """Each row's temperature in °C, with NaN where it is missing."""
    temperature = timed.values("temperature", QUANTITIES["temperature"])
    if temperature is None:
        raise ValueError(
            "neither an EPW file nor a table whose header names a time and a temperature column, as "
            f"'time,temperature' does. Its columns are {timed.table.all_listed()}. "
            'Name one with columns={"temperature": HEADING}, or with columns={"price": HEADING} in a price file.'
        )

    # Further codes for no value depend on the unit: they are real values in °F or in tenths.
    unit = timed.taken["temperature"].unit or units.TEMPERATURE[0]
    written = (temperature / unit.scale - unit.offset).round(6)
    lowest = -999 if unit.name == "0.1 °C" else -99
    temperature[written <= lowest] = np.nan
    if unit.scale == 1:
        temperature[np.isin(written, (99, 99.9))] = np.nan
    return temperature


def _local_offset(timed: TimedTable) -> float | None:
    """The hours by which the place's standard time is ahead of UTC. What the file says goes before `timezone=`."""
    stated = timed.facts.number("local time zone")
    if stated is not None:
        return stated

    year = int(str(timed.stamps.times[0])[:4]) if timed.stamps.dated else RECENT_YEAR
    zone_name = timed.facts.texts.get("timezone", "")
    if "/" in zone_name:  # Open-Meteo's one offset may be that of summer time
        with suppress(ValueError):
            return standard_offset(as_zone(zone_name), year)
    if timed.facts.utc_offset_hours:  # stamps in UTC say nothing of the place
        return timed.facts.utc_offset_hours
    return standard_offset(timed.local_zone, year) if timed.local_zone else None
