"""A log's temperatures and sunlight in our units, without the readings that a working sensor cannot give."""

from collections.abc import Mapping

import numpy as np

from building_env.arrays import Bools, Floats
from building_env.fitting.keys import UNITS, is_equipment, kind_of
from building_env.fitting.series import Column, Series
from building_env.weather.readers.units import IRRADIANCE, Unit

_PLAUSIBLE = {"temperature": (-30, 60), "outdoor": (-70, 60), "boundary": (-70, 90), "ghi": (-50, 1600)}
_SPIKE = {"temperature": 5.0, "outdoor": 10.0}  # K by which one reading may stand out from both its neighbours
_STUCK_HOURS = {"temperature": 12, "outdoor": 22}  # the shipped climates stand still for up to 19
_MOST_IMPOSSIBLE = 0.3  # the share of a column's readings, above which its unit must be wrong
_FAHRENHEIT_FROM = 45.0  # a room's usual temperature
_KELVIN_FROM = 200.0


def read_sensors(columns: Mapping[str, Column], moments: Floats, repairs: list[str]) -> dict[str, Series]:
    """The temperatures in °C and the sun in W/m². A value that holds is read again at the `moments`."""
    unit = _temperature_unit([column for key, column in columns.items() if kind_of(key) == "temperature"], repairs)
    sensors = {}
    for key, column in columns.items():
        if is_equipment(key):
            continue
        series = _possible(key, column, column.converted(IRRADIANCE[0] if key == "ghi" else unit), repairs)
        if column.holds:
            series = series.held(moments)
        if kind_of(key) in _STUCK_HOURS and not np.isnan(series.values).all():
            seconds, values = series.without_missing()
            stuck = seconds[_is_stuck(values, seconds, _STUCK_HOURS[kind_of(key)])]
            series = _without(series, np.isin(series.seconds, stuck), "readings of a stuck sensor", key, repairs)
        sensors[key] = series._replace(values=series.values.clip(min=0)) if key == "ghi" else series
    return sensors


def _temperature_unit(rooms: list[Column], repairs: list[str]) -> Unit:
    """The unit of the temperatures that name none. Rooms are never as warm in °C as they are cold in °F."""
    without_unit = [room.series.values for room in rooms if room.unit is None]
    if all(np.isnan(values).all() for values in without_unit):
        return UNITS["°C"]

    usual = np.nanmedian(np.concatenate(without_unit))
    if usual <= _FAHRENHEIT_FROM:
        return UNITS["°C"]
    unit = UNITS["K" if usual > _KELVIN_FROM else "°F"]
    repairs.append(f"the rooms are at about {usual:.0f}, so temperatures with no unit were taken as {unit.name}")
    return unit


def _possible(key: str, column: Column, series: Series, repairs: list[str]) -> Series:
    """The series without its impossible readings and its spikes."""
    kind = kind_of(key)
    empty = np.isnan(series.values).sum()
    if 0 < empty < len(series.values):
        repairs.append(f"{key} lacks {empty} values")

    low, high = _PLAUSIBLE[kind]
    impossible = (series.values < low) | (series.values > high)
    if impossible.mean() > _MOST_IMPOSSIBLE:
        raise ValueError(
            f'{column.heading!r} lies outside {low} to {high}. Name its unit, as in units={{"{key}": "°F"}}.'
        )
    series = _without(series, impossible, "impossible readings", key, repairs)

    if kind in _SPIKE:
        seconds, values = series.without_missing()
        spikes = seconds[_is_spike(values, _SPIKE[kind])]
        series = _without(series, np.isin(series.seconds, spikes), "spikes", key, repairs)
    return series


def _without(series: Series, faulty: Bools, fault: str, key: str, repairs: list[str]) -> Series:
    if faulty.any():
        repairs.append(f"{faulty.sum()} {fault} were dropped from {key}")
    return Series(series.seconds, np.where(faulty, np.nan, series.values))


def _is_spike(readings: Floats, kelvin: float) -> Bools:
    """Which readings lie more than so much above both their neighbours, or below both."""
    moves = np.diff(readings)
    if len(moves) > 100:  # a strong heater in a light room makes such leaps all the time
        kelvin = max(kelvin, 2 * float(np.quantile(np.abs(moves), 0.9)))
    before = moves[:-1]
    after = moves[1:]
    spikes = np.zeros(len(readings), np.bool_)
    spikes[1:-1] = (np.minimum(np.abs(before), np.abs(after)) > kelvin) & (before * after < 0)
    return spikes


def _is_stuck(readings: Floats, seconds: Floats, least_hours: float) -> Bools:
    """Which readings belong to a run of equal ones that lasts too long."""
    firsts = np.flatnonzero(np.r_[True, np.diff(readings) != 0])
    lengths = np.diff(firsts, append=len(readings))
    hours = (seconds[firsts + lengths - 1] - seconds[firsts]) / 3600

    if len(firsts) <= 20:  # too few runs to tell what is usual
        return np.repeat(hours > 72, lengths)
    # A coarse sensor in a room that is held steady also stands still, but it does so often.
    unusual_hours = max(least_hours, 8 * np.percentile(hours, 90))
    return np.repeat(hours >= unusual_hours, lengths)
