"""From the readings of a file or of arrays to `Weather`: checked, evenly spaced, and in local standard time."""

import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.weather.days import Times, WholeDays, duration, hour_of_day
from building_env.weather.readers.dates import Place
from building_env.weather.readers.gaps import EvenRows, even_rows, gap_dates
from building_env.weather.record import Weather
from building_env.weather.sky import Site, sun_position

ASSUMED_LATITUDE = 45.0
MAX_NOON_ERROR_HOURS = 1.75  # above summer time and the equation of time together


class _Limits(NamedTuple):
    """The range in which a quantity can lie."""

    low: int
    high: int
    unit: str
    likely_unit: str  # of values that lie outside it


_LIGHT_LIMITS = _Limits(-50, 2000, "W/m²", "J/m²")
_LIMITS = {
    "temperature": _Limits(-90, 60, "°C", "°F"),
    "ghi": _LIGHT_LIMITS,
    "dni": _LIGHT_LIMITS,
    "dhi": _LIGHT_LIMITS,
}


@dataclass
class Readings:
    """What a source says. The shares place a moment after a stamp, in steps."""

    stamps: Times
    columns: dict[str, Floats]  # temperature in °C, then any of ghi, dni and dhi in W/m²; NaN where missing
    place: Place
    start_share: float = 0.0  # the row's start
    temperature_share: float = 0.0
    sun_share: float = 0.0  # the middle of the time that the irradiance stands for
    sun_delay_hours: float = 0.0  # added to that
    stamps_utc_offset_hours: float | None = None  # None for local standard time
    latitude: float | None = None
    longitude: float | None = None
    utc_offset_hours: float | None = None  # of local standard time
    dark_gaps: bool = False  # whether a long gap in the irradiance is darkness rather than an error
    repairs: list[str] = field(default_factory=list)
    dated: bool = False  # whether the years are the true ones
    reports: bool = False  # whether several rows may share a time
    origin: dict[str, Any] = field(default_factory=dict)
    air: dict[str, Floats] = field(default_factory=dict)  # any of `USUAL_AIR`, with NaN where missing


def make_weather(name: str, readings: Readings, skip_gaps: bool = False) -> Weather:
    """Check and repair the readings, and bring them to even steps of local standard time."""
    _check_limits(readings)
    columns = _filled_columns(readings)
    has_parts = all(key in columns and not np.isnan(columns[key]).any() for key in ("dni", "dhi"))
    optional = ("ghi", "dni", "dhi") if has_parts or readings.dark_gaps else ("dni", "dhi")
    rows = even_rows(readings.stamps, columns, readings.place, optional, reports=readings.reports, skip=skip_gaps)
    step = rows.step_hours
    repairs = rows.repairs + readings.repairs

    zone, shift_hours = _zone(readings, repairs)
    past_step = float(hour_of_day(rows.times[:1])[0]) % step  # as in stamps at half past each hour
    start_hours = -past_step if past_step > 1e-6 else readings.start_share * step
    times = rows.times + duration(start_hours + shift_hours)
    temperature_offset = readings.temperature_share * step - start_hours
    sun_offset = readings.sun_share * step + readings.sun_delay_hours - start_hours
    sun_times = times + duration(sun_offset)
    WholeDays.within(times, step)  # refuses less than a day

    ghi = _irradiance(rows, "ghi")
    dni = _irradiance(rows, "dni")
    dhi = _irradiance(rows, "dhi")
    light = ghi if "ghi" in columns else dni + dhi
    site = _site(readings, zone, sun_times, np.nan_to_num(light), repairs)
    if ghi.any() and "ghi" in columns and "dni" not in columns and "dhi" not in columns:
        repairs.append("only global irradiance is given; beam and diffuse light come from the Erbs model")
    if site:
        ghi = _summed_where_missing(ghi, dni, dhi, site, sun_times, repairs)
    ghi = _dark_where_missing(ghi, step, repairs)

    skipped = gap_dates(times[rows.in_gap], step, repairs)
    zone_is_known = readings.utc_offset_hours is not None or readings.stamps_utc_offset_hours is not None
    return Weather(
        name=name,
        temperature=rows.columns["temperature"],
        ghi=ghi,
        step_hours=step,
        times=times,
        temperature_offset_hours=temperature_offset,
        sun_offset_hours=sun_offset,
        site=site,
        light=(dni, dhi),
        repairs=tuple(repairs),
        dated=readings.dated,
        utc_offset_hours=zone if zone_is_known else None,
        origin=readings.origin,
        recorded_air=_recorded_air(readings, rows.times),
        gap_dates=skipped,
    )


def _irradiance(rows: EvenRows, name: str) -> Floats:
    """A column of light with nothing below 0, or NaN throughout if there is no such column."""
    if name not in rows.columns:
        return np.full(len(rows.times), np.nan)
    return np.maximum(rows.columns[name], 0.0)


def _summed_where_missing(
    ghi: Floats, dni: Floats, dhi: Floats, site: Site, sun_times: Times, repairs: list[str]
) -> Floats:
    """The global light, made up from beam and diffuse light in the rows that have only those."""
    summed = np.isnan(ghi) & ~np.isnan(dni + dhi)
    if not summed.any():
        return ghi
    zenith, _ = sun_position(site, sun_times)
    height = np.maximum(np.cos(np.radians(zenith)), 0)
    repairs.append(f"global irradiance was summed from beam and diffuse light in {summed.sum()} rows")
    return np.where(summed, dhi + dni * height, ghi)


def _dark_where_missing(ghi: Floats, step_hours: float, repairs: list[str]) -> Floats:
    missing = np.isnan(ghi)
    if missing.all():
        repairs.append(
            "no global horizontal irradiance was found, so there is no sun; light on a tilted plane does not count, "
            'and columns={"ghi": HEADING} names a column that was missed'
        )
    elif missing.any():
        repairs.append(f"{missing.sum() * step_hours:g} hours with no irradiance were taken as dark")
    return np.nan_to_num(ghi)


def _recorded_air(readings: Readings, times: Times) -> dict[str, Floats]:
    """The series of the air at these times. Few buildings need them, so their gaps are bridged without a word."""
    air = {}
    for name, values in readings.air.items():
        known = np.flatnonzero(~np.isnan(values))
        if len(known) == 0:
            continue
        known = known[np.argsort(readings.stamps[known], kind="stable")]
        known_times = readings.stamps[known].astype(times.dtype)
        air[name] = np.interp(times.astype(np.int64), known_times.astype(np.int64), values[known])
    return air


def warn_of(source: object, repairs: tuple[str, ...]) -> None:
    """Give one warning for each repair, at the line that called the reader."""
    for repair in repairs:
        warnings.warn(f"{source}: {repair}.", stacklevel=3)


def _check_limits(readings: Readings) -> None:
    """Refuse a value that is physically impossible."""
    for name, values in readings.columns.items():
        limits = _LIMITS[name]
        wrong = (values < limits.low) | (values > limits.high)
        if wrong.any():
            row = int(wrong.argmax())
            raise ValueError(
                f"{readings.place(row)}: {name} {values[row]:g} is outside {limits.low} to {limits.high} "
                f"{limits.unit}. Name another unit in the heading, or pass it as in "
                f'units={{"{name}": "{limits.likely_unit}"}}.'
            )


def _filled_columns(readings: Readings) -> dict[str, Floats]:
    """The columns that hold something. Some converters write zeros for the irradiance that they lack."""
    lit = {name for name, values in readings.columns.items() if name != "temperature" and np.any(values > 0)}
    if "dhi" not in lit:
        lacking_if_dark = {"dni", "dhi"}
    elif "dni" in lit:
        lacking_if_dark = {"ghi"}
    else:
        lacking_if_dark = set()

    columns = {}
    for name, values in readings.columns.items():
        is_lacking = name not in lit and (name in lacking_if_dark or np.isnan(values).all())
        if name == "temperature" or not is_lacking:
            columns[name] = values
    return columns


def _zone(readings: Readings, repairs: list[str]) -> tuple[float, float]:
    """The offset of local standard time from UTC, and what must be added to the stamps to give that time."""
    zone = readings.utc_offset_hours
    of_stamps = readings.stamps_utc_offset_hours
    Site(readings.latitude or 0, readings.longitude or 0, zone or of_stamps or 0)  # checks their ranges

    if zone is None:
        by_longitude = float(round((readings.longitude or 0) / 15))
        zone = of_stamps if of_stamps else by_longitude  # stamps in UTC say nothing of the place
        if of_stamps == 0 and readings.longitude is None:
            repairs.append("the times are in UTC and no site is given, so UTC is taken as local time; pass timezone=")
    shift_hours = 0.0 if of_stamps is None else zone - of_stamps
    return zone, shift_hours


def longitude_of(light: Floats, times: Times, zone: float) -> float:
    """The light's centre within the day is solar noon, which gives a longitude."""
    centre = np.sum(light * np.exp(2j * np.pi * hour_of_day(times) / 24))
    noon_degrees = float(np.angle(centre, deg=True))  # 15 to the hour, from midnight
    return (15 * zone - noon_degrees) % 360 - 180


def _site(readings: Readings, zone: float, sun_times: Times, light: Floats, repairs: list[str]) -> Site | None:
    """The site as given, and checked against the light. What is not given is assumed, if there is any light."""
    latitude = readings.latitude
    longitude = readings.longitude
    lit_longitude = longitude_of(light, sun_times, zone)
    if latitude is not None and longitude is not None:
        error_degrees = (longitude - lit_longitude + 180) % 360 - 180
        error_hours = error_degrees / 15
        if light.any() and abs(error_hours) > MAX_NOON_ERROR_HOURS:
            repairs.append(
                f"the light peaks {error_hours:+.1f} hours from solar noon; check the longitude and time zone"
            )
        return Site(latitude, longitude, zone)
    if not light.any():
        return None

    if latitude is None:
        latitude = ASSUMED_LATITUDE
    if longitude is None:
        longitude = round(lit_longitude, 1)
    repairs.append(
        f"the site is not given, so the sun is placed for latitude {latitude:g} and longitude {longitude:g}; "
        "give latitude and longitude for the right sun on walls and windows"
    )
    return Site(latitude, longitude, zone)
