"""A log's heaters and coolers in W, from powers, energies, counters, run times and valve positions."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from building_env.arrays import Floats
from building_env.errors import unknown_name
from building_env.fitting.counters import counted_per_hour, is_counter
from building_env.fitting.keys import DUTY, UNITS, is_cooling, key_of, kind_of, place_of
from building_env.fitting.series import Column, Series
from building_env.weather.readers.units import Unit

_KILOWATTS_BELOW = 40.0  # the whole building's most heat
# A wrong unit is likelier than a building below both of the first two, or than a room above the third.
_LEAST_PEAK_WATTS = 1000.0
_LEAST_LOSS = 20.0  # W/K
_MOST_ROOM_LOSS = 10_000.0  # W/K
_FULL = 0.02  # the share by which a duty may miss its full scale, or pass it
_MOST_DUTY = 1.5  # of the full scale, since a logger's rows are not exactly even


@dataclass
class _Meter:
    """A column of heat. A counter is held as what it gains in an hour."""

    key: str
    column: Column
    counts: bool
    rating: float | None  # W

    @property
    def most(self) -> float:
        """The size of the largest reading, as it is written."""
        return float(np.nanmax(np.abs(self.column.series.values), initial=0))

    @property
    def duty_units(self) -> list[Unit]:
        """The units of duty that it could have."""
        return [unit for unit in DUTY if unit.per_row or not self.counts]

    def full_scale(self, unit: Unit) -> float:
        """The reading of equipment that runs all the time."""
        return (self.column.row_seconds if unit.per_row else 1) / unit.scale

    def series(self, otherwise: Unit) -> Series:
        """The W, or the duty from 0 to 1."""
        if not self.counts:
            return self.column.converted(otherwise)
        seconds, per_hour = self.column.series
        return Series(seconds, per_hour * (self.column.unit or otherwise).scale / 3600)


def read_heat(
    columns: Mapping[str, Column], ratings: Mapping[str, float], kelvin: float, rooms: int, repairs: list[str]
) -> dict[str, Series]:
    """For each heater and cooler that ever runs, the W from each reading to the next, which are negative for cooling.

    `kelvin` is the usual difference between the rooms and outdoors, by which a unit is judged where none is named.
    """
    for key in ratings:
        if key not in columns and key not in map(kind_of, columns):
            raise unknown_name("key of ratings", key, columns)
    running = [key for key, column in columns.items() if np.nan_to_num(column.series.values).any()]
    meters = [_meter(key, columns[key], _rating(key, ratings, running), repairs) for key in running]

    for meter in meters:
        if meter.column.unit is None and meter.rating is not None:
            meter.column = meter.column._replace(unit=_duty_unit(meter, repairs))
    _check_ratings(meters, ratings)
    unknown = [meter for meter in meters if meter.column.unit is None]
    assumed = _power_units(unknown, repairs)

    watts = {meter.key: _watts(meter, assumed[meter.counts]) for meter in meters}
    if unknown:
        _check_assumed_unit(unknown, assumed[unknown[0].counts], watts, kelvin, rooms)
    for meter in meters:
        if meter.counts:
            repairs.append(f"{meter.key} was read as a counter of {(meter.column.unit or assumed[True]).name}")
    return watts


def _rating(key: str, ratings: Mapping[str, float], running: list[str]) -> float | None:
    """The rating of a column or of its kind. Where only the cooler runs, a heater's negative rating is the cooler's."""
    rating = ratings.get(key, ratings.get(kind_of(key)))
    heater = key_of("heat", place_of(key))
    if rating is None and kind_of(key) == "cooling" and heater not in running:
        of_heater = _rating(heater, ratings, running)
        return of_heater if of_heater is not None and of_heater < 0 else None
    return rating


def _meter(key: str, column: Column, rating: float | None, repairs: list[str]) -> _Meter:
    counts = is_counter(column)
    if counts:
        column = column._replace(series=counted_per_hour(key, column, repairs), row_seconds=3600)
    return _Meter(key, column, counts, rating)


def _duty_unit(meter: _Meter, repairs: list[str]) -> Unit:
    """The one unit of duty whose full scale the readings reach, or else the only one within which they stay."""
    scales = {meter.full_scale(unit): unit for unit in meter.duty_units}  # of equal scales, the last is kept
    possible = [scale for scale in scales if meter.most <= scale * (1 + _FULL)]
    reached = [scale for scale in possible if meter.most >= scale * (1 - _FULL)]
    if meter.most <= 1 and not meter.counts and not reached:
        reached = [1.0]
    if not possible:
        raise ValueError(
            f"{meter.key} has a rating, but it reaches {meter.most:,g}, which is no run time and no valve position. "
            "A power needs no rating, and belongs under cooling.ROOM if it cools."
        )
    if len(reached or possible) > 1:
        names = " or ".join(scales[scale].name for scale in possible)
        raise ValueError(f'{meter.key} may be in {names}. Name its unit, as in units={{"{meter.key}": "%"}}.')

    unit = scales[(reached or possible)[0]]
    repairs.append(f"{meter.key} reaches {meter.most:g}, so its unit was taken to be {unit.name!r}")
    return unit


def _check_ratings(meters: list[_Meter], ratings: Mapping[str, float]) -> None:
    """A duty needs a rating, and a power has no use for one."""
    unrated = [meter for meter in meters if meter.column.unit in DUTY and meter.rating is None]
    if unrated:
        headings = ", ".join(dict.fromkeys(repr(meter.column.heading) for meter in unrated))
        example = ", ".join(f'"{meter.key}": {-5000 if is_cooling(meter.key) else 6000}' for meter in unrated)
        raise ValueError(
            f"{headings} tells how long or how hard the equipment runs, but not its power. Give its rating, which is "
            f"the W of heat while it runs, as in ratings={{{example}}}."
        )
    for meter in meters:
        unit = meter.column.unit
        if meter.key in ratings and unit is not None and unit not in DUTY:
            raise ValueError(f"{meter.key} is in {unit.name}, so it needs no rating.")


def _power_units(meters: list[_Meter], repairs: list[str]) -> dict[bool, Unit]:
    """The likeliest unit of the heats that name none, by whether they are counters."""
    powers = [meter.most for meter in meters if not meter.counts]
    in_kilowatts = 0 < sum(powers) < _KILOWATTS_BELOW
    if in_kilowatts:
        repairs.append(f"no heat is above {max(powers):g}, so heat with no unit was taken as kW")
    counts_kilowatt_hours = all(meter.most < _KILOWATTS_BELOW for meter in meters if meter.counts)
    return {False: UNITS["kW" if in_kilowatts else "W"], True: UNITS["kWh" if counts_kilowatt_hours else "Wh"]}


def _watts(meter: _Meter, otherwise: Unit) -> Series:
    seconds, values = meter.series(otherwise)
    unit = meter.column.unit
    if unit is not None and unit in DUTY:
        assert meter.rating is not None
        if np.mean(np.abs(values) > _MOST_DUTY) > 0.01:
            raise ValueError(
                f"{meter.column.heading!r} cannot be in {unit.name!r}, since it reaches {meter.most:,g}, and "
                f'{meter.full_scale(unit):g} would be full power. Name its unit, as in units={{"{meter.key}": "s"}}.'
            )
        values = values * meter.rating
    return Series(seconds, -np.abs(values) if is_cooling(meter.key) else values)


def _check_assumed_unit(
    meters: list[_Meter], unit: Unit, watts: Mapping[str, Series], kelvin: float, rooms: int
) -> None:
    """Ask for the unit if the readings could as well be a duty, or if they give no likely building."""
    first = meters[0]
    advice = (
        f'Name its unit, as in units={{"{kind_of(first.key)}": "kW"}}: W, kW, Wh or kWh. For a run time, a '
        f'switch or a valve, give the rating in W while it runs, as in ratings={{"{first.key}": 6000}}.'
    )
    for duty in first.duty_units:
        if _could_be(duty, meters):
            raise ValueError(
                f"{first.column.heading!r} reaches {first.most:g}, so it may be in {unit.name} or in {duty.name!r}. "
                + advice
            )

    sizes = [_mean_and_peak(series) for series in watts.values()]
    mean, peak = np.sum(sizes, axis=0)
    loss = mean / kelvin
    if (loss < _LEAST_LOSS and peak < _LEAST_PEAK_WATTS) or loss > _MOST_ROOM_LOSS * rooms:
        raise ValueError(
            f"{first.column.heading!r} names no unit. In {unit.name} it gives a building with {peak:,.0f} W of "
            f"equipment that loses about {loss:,.1f} W/K, which is unlikely. " + advice
        )


def _could_be(duty: Unit, meters: list[_Meter]) -> bool:
    """Whether no column passes a duty's full scale, and at least half of them reach it."""
    shares = np.array([meter.most / meter.full_scale(duty) for meter in meters])
    return bool(shares.max() <= 1 + 1e-3 and np.mean(shares >= 1 - 1e-3) >= 0.5)


def _mean_and_peak(series: Series) -> Floats:
    """The size of a heat over time, and at its most."""
    seconds, values = series.without_missing()
    if len(values) < 2:
        return np.zeros(2)
    spans = np.diff(seconds).clip(max=6 * 3600)
    return np.array([np.average(np.abs(values[:-1]), weights=spans), np.abs(values).max()])
