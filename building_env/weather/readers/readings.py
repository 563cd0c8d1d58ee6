"""From the readings of a file or of arrays to `Weather`: checked, evenly spaced, and in local standard time."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from building_env.arrays import Floats
from building_env.weather.days import Times, WholeDays, duration, hour_of_day
from building_env.weather.readers.dates import Place
from building_env.weather.readers.gaps import even_rows
from building_env.weather.record import Weather
from building_env.weather.sky import Site, sun_position

ASSUMED_LATITUDE = 45.0
MAX_NOON_ERROR_HOURS = 1.75  # above summer time and the equation of time together
_LIMITS = {"temperature": (-90, 60, "°C", "°F")} | dict.fromkeys(("ghi", "dni", "dhi"), (-50, 2000, "W/m²", "J/m²"))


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


def make_weather(name: str, readings: Readings) -> Weather:
    columns = _checked(readings)
    has_parts = all(key in columns and not np.isnan(columns[key]).any() for key in ("dni", "dhi"))
    optional = ("ghi", "dni", "dhi") if has_parts or readings.dark_gaps else ("dni", "dhi")
    rows = even_rows(readings.stamps, columns, readings.place, optional, reports=readings.reports)
    step = rows.step_hours
    repairs = rows.repairs + readings.repairs
    zone, shift_hours = _zone(readings, repairs)
    past_step = float(hour_of_day(rows.times[:1])[0]) % step  # as in stamps at half past each hour
    start_hours = -past_step if past_step > 1e-6 else readings.start_share * step
    times = rows.times + duration(start_hours + shift_hours)
    temperature_offset = readings.temperature_share * step - start_hours
    sun_offset = readings.sun_share * step + readings.sun_delay_hours - start_hours
    WholeDays.within(times, step)

    sun_times = times + duration(sun_offset)
    ghi, dni, dhi = (
        np.maximum(rows.columns.get(key, np.full(len(times), np.nan)), 0.0) for key in ("ghi", "dni", "dhi")
    )
    site = _site(readings, zone, sun_times, np.nan_to_num(ghi if "ghi" in columns else dni + dhi), repairs)
    if ghi.any() and "ghi" in columns and "dni" not in columns and "dhi" not in columns:
        repairs.append("only global irradiance is given; beam and diffuse light come from the Erbs model")
    if site and np.any(summed := np.isnan(ghi) & ~np.isnan(dni + dhi)):
        height = np.maximum(np.cos(np.radians(sun_position(site, sun_times)[0])), 0)
        ghi = np.where(summed, dhi + dni * height, ghi)
        repairs.append(f"global irradiance was summed from beam and diffuse light in {summed.sum()} rows")
    if np.isnan(ghi).all():
        repairs.append(
            "no global horizontal irradiance was found, so there is no sun; light on a tilted plane does not count, "
            'and columns={"ghi": HEADING} names a column that was missed'
        )
    elif np.isnan(ghi).any():
        repairs.append(f"{np.isnan(ghi).sum() * step:g} hours with no irradiance were taken as dark")
    ghi = np.nan_to_num(ghi)
    temperature = rows.columns["temperature"]
    is_known = readings.utc_offset_hours is not None or readings.stamps_utc_offset_hours is not None
    return Weather(
        name,
        temperature,
        ghi,
        step,
        times,
        temperature_offset,
        sun_offset,
        site,
        (dni, dhi),
        tuple(repairs),
        dated=readings.dated,
        utc_offset_hours=zone if is_known else None,
        origin=readings.origin,
        recorded_air={
            name: _filled(readings.stamps, values, rows.times)
            for name, values in readings.air.items()
            if not np.isnan(values).all()
        },
    )


def _filled(stamps: Times, values: Floats, times: Times) -> Floats:
    """Few buildings need these series, so their gaps are bridged without a word."""
    known = np.flatnonzero(~np.isnan(values))
    known = known[np.argsort(stamps[known], kind="stable")]
    return np.asarray(
        np.interp(times.astype(np.int64), stamps[known].astype(times.dtype).astype(np.int64), values[known])
    )


def warn_of(source: object, repairs: tuple[str, ...]) -> None:
    for repair in repairs:
        warnings.warn(f"{source}: {repair}.", stacklevel=3)


def _checked(readings: Readings) -> dict[str, Floats]:
    """The columns that hold something, once they are known to be within physical limits."""
    for name, values in readings.columns.items():
        low, high, unit, other = _LIMITS[name]
        if np.any(wrong := (values < low) | (values > high)):
            row = int(wrong.argmax())
            raise ValueError(
                f"{readings.place(row)}: {name} {values[row]:g} is outside {low} to {high} {unit}. "
                f'Name another unit in the heading, or pass it as in units={{"{name}": "{other}"}}.'
            )
    # Some converters write zeros for the irradiance that they lack.
    lit = {name for name, values in readings.columns.items() if name != "temperature" and np.any(values > 0)}
    unlit = {"ghi"} if lit >= {"dni", "dhi"} else set() if "dhi" in lit else {"dni", "dhi"}
    return {
        name: values
        for name, values in readings.columns.items()
        if name in lit or name == "temperature" or not (name in unlit or np.isnan(values).all())
    }


def _zone(readings: Readings, repairs: list[str]) -> tuple[float, float]:
    """The offset of local standard time from UTC, and what must be added to the stamps to give that time."""
    zone = readings.utc_offset_hours
    of_stamps = readings.stamps_utc_offset_hours
    Site(readings.latitude or 0, readings.longitude or 0, zone or of_stamps or 0)  # checks their ranges
    if zone is None:
        zone = of_stamps or float(round((readings.longitude or 0) / 15))
        if of_stamps == 0 and readings.longitude is None:
            repairs.append("the times are in UTC and no site is given, so UTC is taken as local time; pass timezone=")
    return zone, 0.0 if of_stamps is None else zone - of_stamps


def longitude_of(light: Floats, times: Times, zone: float) -> float:
    """The light's centre within the day is solar noon, which gives a longitude."""
    centre = np.sum(light * np.exp(2j * np.pi * hour_of_day(times) / 24))
    return (15 * zone - float(np.angle(centre, deg=True))) % 360 - 180


def _site(readings: Readings, zone: float, sun_times: Times, light: Floats, repairs: list[str]) -> Site | None:
    latitude = readings.latitude
    longitude = readings.longitude
    lit_longitude = longitude_of(light, sun_times, zone)
    if latitude is not None and longitude is not None:
        error_hours = ((longitude - lit_longitude + 180) % 360 - 180) / 15
        if light.any() and abs(error_hours) > MAX_NOON_ERROR_HOURS:
            repairs.append(
                f"the light peaks {error_hours:+.1f} hours from solar noon; check the longitude and time zone"
            )
        return Site(latitude, longitude, zone)
    if not light.any():
        return None
    site = Site(
        ASSUMED_LATITUDE if latitude is None else latitude,
        round(lit_longitude, 1) if longitude is None else longitude,
        zone,
    )
    repairs.append(
        f"the site is not given, so the sun is placed for latitude {site.latitude:g} and longitude {site.longitude:g}; "
        "give latitude and longitude for the right sun on walls and windows"
    )
    return site
