"""Weather tables: TMY3, PVGIS, NSRDB, Open-Meteo, and those that people type."""

import re
import zoneinfo
from datetime import datetime
from itertools import pairwise

import numpy as np

from building_env.arrays import Floats
from building_env.weather.days import hour_of_day
from building_env.weather.readers.readings import Readings
from building_env.weather.readers.stamps import read_stamps, read_timed_table
from building_env.weather.readers.table import Lines, Table, split, words

_UNIT = r"( in)?( deg(rees?)?)?( ?(c|f|k|celsius|fahrenheit|kelvin))?"
_NOT_AIR = (
    r"(?!.*(dew|wet|apparent|feel|soil|ground|surface|sky|water|indoor|inside|room|zone|supply|set ?point|module|cell"
    r"|max|min|hpa|source|uncert|flag|unit))"
)
# Headings, from the surest to the loosest
TEMPERATURE = (
    _NOT_AIR + r".*(dry ?bulb|(outdoor|outside|ambient|external|aussen).*temp|temp.* (out|ambient|ext|2 ?m\b)).*",
    rf"((air ?|luft)?temp(erature?|eratura)?( air)?|t ?(2m|air|a|out|outdoor|amb|ext|db|dry|drybul)|tmp|oat){_UNIT}",
    _NOT_AIR + r".*temp(erat.*|\b.*)",
    rf"(t|outdoor|outside){_UNIT}",
)
_NOT_SUN = r"(?!.*(source|uncert|flag|unit|illum|clear|tilted|duration|hours|zenith|azimuth|angle|elevation|uv))"
_NOT_SUN += r"(?!.*(sunrise|sunset|sunshine|solar ?energy|pv|power|generation))"
_IRRADIANCE = {
    "ghi": (
        _NOT_SUN
        + r"(ghi|g h|glo(bal)? ?hor.*|shortwave radiation|allsky sfc sw dwn|hglohor|globalstrahlung)( w.*| k.*)?",
        _NOT_SUN + r"(?!.*(diffuse|direct|normal|beam|terrestrial))"
        r"(.* )?(ghi|global|solar|sun|irradia|radiation|shortwave).*",
    ),
    "dni": (_NOT_SUN + r"(dni|gb n|hdirnor|allsky sfc sw dni|(direct|beam) normal)\b.*",),
    "dhi": (_NOT_SUN + r"(dhi|gd h|hdifhor|allsky sfc sw diff|diffuse)\b.*",),
}
_BEAM_ON_GROUND = r"direct radiation( instant)?|bhi"
_TEMPERATURE_CODES = (999, 999.9, 9999, 9999.9, 99999)
_JOULES = {"j cm2": 1e4, "mj m2": 1e6, "kj m2": 1e3, "j m2": 1.0, "kwh m2": 3.6e6, "wh m2": 3600.0}


def read_csv_weather(lines: Lines, position: int, delimiter: str) -> Readings:
    table = read_timed_table(lines, position, delimiter)
    stamps, facts = read_stamps(table), _facts(table)
    step_seconds = float(np.median(np.abs(np.diff(stamps.times)) / np.timedelta64(1, "s"))) or 3600.0
    columns = {"temperature": _temperature(table), **_sun(table, facts, step_seconds)}
    readings = Readings(stamps.times, columns, table.place)

    first_hour, last_hour = hour_of_day(stamps.times[[0, -1]])
    if stamps.ending or (first_hour * 3600 == step_seconds and last_hour == 0 and stamps.utc_offset_hours is None):
        readings.start_share, readings.sun_share = -1.0, -0.5
    if any(re.search(r"(shortwave|direct|diffuse)_radiation(?!_instant)", heading.lower()) for heading in table.header):
        readings.sun_share = -0.5  # Open-Meteo gives the mean of the step before the stamp
    readings.sun_delay_hours = _number(facts, "irradiance time offset") or 0.0

    readings.latitude, readings.longitude = (
        _number(facts, "latitude", "lat"),
        _number(facts, "longitude", "lon", "long"),
    )
    seconds = _number(facts, "utc offset seconds")
    declared = _number(facts, "time zone", "timezone", "utc offset", "tz") if seconds is None else seconds / 3600
    readings.stamps_utc_offset_hours = declared if stamps.utc_offset_hours is None else stamps.utc_offset_hours
    local = _number(facts, "local time zone")
    readings.utc_offset_hours = (
        _standard_offset(facts.get("timezone", ""), declared or None) if local is None else local
    )
    return readings


def _temperature(table: Table) -> Floats:
    column = table.column(*TEMPERATURE)
    assert column is not None
    values, label = table.numbers(column)
    values[np.isin(values, _TEMPERATURE_CODES) | (values <= -99)] = np.nan
    if re.search(r"\b(deg|temp|tmp)?f\b|fahrenheit", words(label)):
        return (values - 32) / 1.8
    values[np.isin(values, (99, 99.9))] = np.nan  # real values in °F
    return values - 273.15 if re.search(r"\b(deg)?k\b|kelvin", words(label)) else values


def _sun(table: Table, facts: dict[str, str], step_seconds: float) -> dict[str, Floats]:
    def read(*patterns: str) -> Floats | None:
        column = table.column(*patterns)
        if column is None:
            return None
        values, label = table.numbers(column)
        unit = re.sub(r"m 2\b", "m2", words(label))
        scale = next((joules / step_seconds for name, joules in _JOULES.items() if re.search(rf"\b{name}", unit)), 1.0)
        missing = np.isin(values, (9999, 99999, 999999)) | (values <= -99)
        return np.where(missing, np.nan, values) * (1000 if "kw m2" in unit else scale)

    found = {name: read(*patterns) for name, patterns in _IRRADIANCE.items()}
    beam = read(_BEAM_ON_GROUND)
    if _number(facts, "slope") == 0:  # the plane of a PVGIS series is then the ground
        found, beam = {"ghi": read("g i"), "dhi": read("gd i")}, read("gb i")
    if found["ghi"] is None and beam is not None and found["dhi"] is not None:
        found["ghi"] = beam + found["dhi"]
    return {name: values for name, values in found.items() if values is not None}


def _facts(table: Table) -> dict[str, str]:
    """What stands above the table, as `name: value` or as a row of names over a row of values, and in its first row."""
    rows = [split(line.lstrip("# "), table.delimiter) for line in table.preamble]
    pairs = list(zip(table.header, table.rows[0], strict=False))
    for names, values in pairwise(cells for cells in rows if any(map(words, cells))):
        if len(names) > 1 and not any(re.search(r"[:=]|^-?\d", name) for name in names):
            pairs += zip(names, values, strict=False)
    for line in table.preamble:
        pairs += re.findall(
            r"\b(lat(?:itude)?|lon(?:g|gitude)?|slope|time ?zone|utc offset|irradiance time offset)\b(?: ?\([^)]*\))?"
            rf"[\s:=,;\"]*(?:utc|gmt)?([-+]?\d+(?:[.{'' if table.delimiter == ',' else ','}]\d+)?(?: ?°? ?[nsew]\b)?)",
            line.lower().replace("−", "-"),
        )
    for cells in rows:  # TMY3: station, name, state, time zone, latitude, longitude, elevation
        if len(cells) >= 7 and cells[0].isdecimal() and cells[-5].isalpha():
            pairs += zip(("time zone", "latitude", "longitude"), cells[-4:-1], strict=True)
    return {words(re.sub(r"[(\[].*", "", name)): value for name, value in pairs}


def _number(facts: dict[str, str], *names: str) -> float | None:
    for name in names:
        text = facts.get(name, "").lower().replace(",", ".").replace("−", "-")
        if match := re.fullmatch(r"([-+]?\d+(?:\.\d*)?) ?°? ?([nsew]?)", text):
            return -abs(float(match[1])) if match[2] in ("s", "w") else float(match[1])
    return None


def _standard_offset(zone_name: str, otherwise: float | None) -> float | None:
    """Open-Meteo keeps one offset for a whole file, which may be that of summer time."""
    if not re.fullmatch(r"[A-Za-z_]+(/[-\w]+)+", zone_name):
        return otherwise
    try:
        zone = zoneinfo.ZoneInfo(zone_name)
    except (zoneinfo.ZoneInfoNotFoundError, OSError, ValueError):
        return otherwise
    offsets = [datetime(2024, month, 1, tzinfo=zone).utcoffset() for month in (1, 7)]
    return min(offset.total_seconds() for offset in offsets if offset is not None) / 3600
