"""A measurement log, repaired and brought to even steps."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from building_env.arrays import Bools, Floats, Ints
from building_env.errors import unknown_name
from building_env.fitting.columns import (
    SOUGHT,
    Column,
    Series,
    check_keys,
    find_columns,
    kind_of,
    temperature_unit,
    watts,
)
from building_env.weather.days import DAY_SECONDS, SUNDAY, Times, hour_of_day, months, weekdays
from building_env.weather.readers import units as known
from building_env.weather.readers.table import naming, read_lines
from building_env.weather.readers.timed import TimedTable, checked_names

FEWEST_DAYS = 7
MOST_DAYS = 1100
MOST_ROOMS = 30
STUCK_HOURS = 12  # without any change, in a sensor that otherwise moves
_STEPS = (600, 900, 1200, 1800, 3600)  # s
_MOST_ROWS = 9000  # past which a longer step is taken
_BRIDGED_HOURS = {"outdoor": 3.0, "boundary": 24.0, "ghi": 2.0, "heat": 1.0}  # the longest gap that is filled
_PLAUSIBLE = {"temperature": (-30, 60), "outdoor": (-70, 60), "boundary": (-70, 90), "ghi": (-50, 1600)}
_SPIKE = {"temperature": 5.0, "outdoor": 10.0}  # K by which one reading may stand out from both its neighbours
_MOST_IMPOSSIBLE = 0.3  # the share of a column's readings, above which its unit must be wrong
_SLACK_DAYS = 0.05  # by which a log may fall short of the fewest
_LONGEST_NAME = 90
_MOST_CLOCK_CHANGES = 6
_PEAK_QUANTILE = 0.999


@dataclass(frozen=True)
class Log:
    """Measurements in even steps. Make one with `read_log`.

    The rooms' temperatures are those at a step's start, and every other series gives its mean over the step.

    Attributes:
        name: The file's name, or "the DataFrame".
        rooms: The names of the rooms, in the order of the arrays' columns.
        times: Each step's start, in local standard time.
        step_seconds: The length of a step.
        temperature: The air's °C, step by room. It is NaN where not measured, and never taken from a later reading.
        heat: The heat in W, step by room, which is negative for cooling.
        outdoor: The outdoor temperature in each step, in °C.
        ghi: The global horizontal irradiance in each step, in W/m², or None if the log has no sun.
        boundaries: Each boundary's temperature in each step, in °C, by its name.
        complete: Whether each step's heat and weather are known.
        peaks: The most heating and the most cooling of each room, in W. Neither is negative.
        dated: Whether the stamps have dates, and do not just count from a start.
        repairs: What was repaired, assumed or dropped.
    """

    name: str
    rooms: list[str]
    times: Times = field(repr=False)
    step_seconds: int
    temperature: Floats = field(repr=False)
    heat: Floats = field(repr=False)
    outdoor: Floats = field(repr=False)
    ghi: Floats | None = field(repr=False)
    boundaries: dict[str, Floats] = field(repr=False)
    complete: Bools = field(repr=False)
    peaks: Floats = field(repr=False)
    dated: bool
    repairs: list[str]

    @property
    def steps_per_hour(self) -> int:
        """The number of steps in an hour."""
        return 3600 // self.step_seconds


@dataclass
class _Room:
    """One room's columns of a `Log`."""

    temperature: Floats
    heat: Floats
    peaks: Floats


def read_log(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    timezone: str | None = None,
) -> Log:
    """Read measurements, repair them and bring them to even steps.

    Args:
        source: The path of a CSV file, or a pandas DataFrame. It has the columns `time`, `outdoor`, `temperature.ROOM`
            and `heat.ROOM`, and may have `ghi` and `boundary.NAME`.
        columns: A mapping from those names to other headings.
        units: A mapping from those names, or from "temperature" or "heat", to a unit such as "°F" or "kW".
        timezone: The time zone, such as "Europe/Berlin", of stamps that name none.

    Returns:
        The log. Its `repairs` say what was repaired or dropped.

    Raises:
        ValueError: If the source cannot be understood, or holds too little for a fit.
    """
    check_keys("columns", checked_names("columns", columns))
    check_keys("units", checked_names("units", units))

    if isinstance(source, str | os.PathLike):
        name = Path(source).name
        in_messages = source
        lines = read_lines(source)
    elif hasattr(source, "to_csv") and hasattr(source, "columns"):
        name = "the DataFrame"
        in_messages = name
        lines = _lines_of_frame(source)
    else:
        raise ValueError(f"A log is the path of a CSV file or a pandas DataFrame, not {type(source).__name__}.")

    with naming(in_messages):
        log = _log(name, TimedTable(lines, SOUGHT, columns, units, timezone))
        _check_enough_for_a_fit(log)
    return log


def _lines_of_frame(frame: Any) -> list[str]:
    """A DataFrame as the lines of a CSV file. Its index is a column if it has a name or holds times."""
    with_index = frame.index.name is not None or frame.index.dtype.kind == "M"
    text: str = frame.to_csv(index=with_index, index_label=frame.index.name or "time")
    return text.splitlines()


def _log(name: str, timed: TimedTable) -> Log:
    repairs: list[str] = []
    columns = find_columns(timed, repairs)
    room_names = _room_names(columns, timed)
    times, time_of_row = _in_order(timed, repairs)
    columns = {key: column._replace(values=_merged(column.values, time_of_row)) for key, column in columns.items()}

    start = times[0].astype("datetime64[h]")
    seconds = (times - start) / np.timedelta64(1, "s")
    step = _step(seconds, repairs)
    edges = step * np.arange(np.ceil(seconds[0] / step), seconds[-1] // step + 2)

    series = _series(columns, seconds, timed.step_seconds, repairs)
    inputs = {key: readings for key, readings in series.items() if kind_of(key) != "temperature"}
    means, complete = _input_means(inputs, edges, repairs)
    has_sun = "ghi" in means and means["ghi"].any()
    if not has_sun:
        repairs.append("the log has no sun (ghi), so a gain around noon stands in for it")
    if not complete.all():
        hours = (~complete).sum() * step / 3600
        repairs.append(f"{hours:.3g} hours lie in long gaps of the heat or the weather, and were left out")

    rooms = {}
    for room in room_names:
        temperature = _latest(series[f"temperature.{room}"], edges[:-1], step)
        key = f"heat.{room}"
        if key in means:
            rooms[room] = _Room(temperature, heat=means[key], peaks=_peaks(series[key].values, means[key]))
        else:
            rooms[room] = _Room(temperature, heat=np.zeros(len(complete)), peaks=np.zeros(2))
    _drop_unmeasured(rooms, repairs)

    return Log(
        name=name,
        rooms=list(rooms),
        times=start + edges[:-1].astype("timedelta64[s]"),
        step_seconds=step,
        temperature=np.stack([room.temperature for room in rooms.values()], axis=1),
        heat=np.stack([room.heat for room in rooms.values()], axis=1),
        outdoor=means["outdoor"],
        ghi=means["ghi"] if has_sun else None,
        boundaries={boundary: means[f"boundary.{boundary}"] for boundary in _names_of("boundary", means)},
        complete=complete,
        peaks=np.array([room.peaks for room in rooms.values()]),
        dated=timed.stamps.has_dates,
        repairs=repairs,
    )


def _check_enough_for_a_fit(log: Log) -> None:
    whole = log.complete & ~np.isnan(log.temperature).any(axis=1)
    days = whole.sum() * log.step_seconds / DAY_SECONDS
    if days < FEWEST_DAYS - _SLACK_DAYS:
        raise ValueError(
            f"holds {days:.1f} days with all their readings, but a fit needs at least {FEWEST_DAYS}. Three weeks "
            "or more are better."
        )
    if not log.heat.any():
        raise ValueError("no room is ever heated or cooled, so nothing gives the size of the building's losses.")


def _names_of(kind: str, keys: Iterable[str]) -> list[str]:
    """The rooms or boundaries in the keys of one kind, such as "kitchen" in "heat.kitchen"."""
    return [key.removeprefix(f"{kind}.") for key in keys if key.startswith(f"{kind}.")]


def _room_names(columns: dict[str, Column], timed: TimedTable) -> list[str]:
    """The rooms that have a temperature, once the columns are known to make up a log."""
    rooms = _names_of("temperature", columns)
    heated = _names_of("heat", columns)
    boundaries = _names_of("boundary", columns)

    is_there = {"outdoor": "outdoor" in columns, "temperature.ROOM": bool(rooms), "heat.ROOM": bool(heated)}
    for key in is_there:
        if not is_there[key]:
            raise ValueError(
                f"has no column {key}. Its columns are {timed.table.all_listed()}. "
                f'Name one with columns={{"{key}": HEADING}}.'
            )
    for room in heated:
        if room not in rooms:
            raise ValueError(f"heat.{room} has no temperature. {unknown_name('room', room, rooms)}")
    for name in rooms + boundaries:
        if len(name) > _LONGEST_NAME or name == "outdoors" or (name in rooms and name in boundaries):
            raise ValueError(f"the name {name[:100]!r} is too long, reserved, or both a room's and a boundary's.")
    if len(rooms) > MOST_ROOMS:
        raise ValueError(f"holds {len(rooms)} rooms; the limit is {MOST_ROOMS}.")
    return rooms


def _in_order(timed: TimedTable, repairs: list[str]) -> tuple[Times, Ints]:
    """The different times in order, and each row's place among them."""
    times = _standard_starts(timed, repairs)
    distinct, time_of_row = np.unique(times, return_inverse=True)
    if (np.diff(time_of_row) < 0).any():
        repairs.append("the rows were sorted by time")
    if len(distinct) < len(times):
        repairs.append(f"{len(times) - len(distinct)} rows that repeat a time were averaged with it")

    days = (distinct[-1] - distinct[0]) / np.timedelta64(1, "D")
    if not FEWEST_DAYS - _SLACK_DAYS <= days <= MOST_DAYS:
        raise ValueError(
            f"covers {days:,.1f} days, but a fit needs at least {FEWEST_DAYS} and at most {MOST_DAYS:,}. Three "
            "weeks or more are better."
        )
    return distinct, time_of_row


def _standard_starts(timed: TimedTable, repairs: list[str]) -> Times:
    """Each row's start, with summer time taken out."""
    stamps = timed.stamps
    times, standard_offset = timed.standard_times()
    times = times.astype("datetime64[s]")
    if stamps.ending:
        times -= np.timedelta64(round(timed.step_seconds), "s")

    if stamps.offsets is not None and standard_offset is not None:
        if np.nanmax(stamps.offsets) > standard_offset:
            repairs.append("summer time was taken out of the stamps")
    elif stamps.dated:
        _undo_clock_changes(times, timed, repairs)
    return times


def _undo_clock_changes(times: Times, timed: TimedTable, repairs: list[str]) -> None:
    """Take out, in place, each jump of an hour early on a Sunday in spring or in autumn."""
    jump_hours = (np.diff(times).astype(np.int64) - timed.step_seconds) / 3600
    by_an_hour = np.abs(np.abs(jump_hours) - 1) < 0.05
    after = times[1:]
    in_season = np.isin(months(after), (3, 4, 9, 10, 11))
    early_on_sunday = (weekdays(after) == SUNDAY) & (np.abs(hour_of_day(after) - 2.2) < 1.3)

    for row in np.flatnonzero(by_an_hour & in_season & early_on_sunday)[:_MOST_CLOCK_CHANGES]:
        times[row + 1 :] -= np.timedelta64(round(jump_hours[row]), "h")
        repairs.append(f"the clock changed for summer time at {timed.table.place(row + 1)}, which was undone")


def _merged(values: Floats, time_of_row: Ints) -> Floats:
    """The mean of the readings at each time, or NaN where it has none."""
    sums = np.bincount(time_of_row, np.nan_to_num(values))
    counts = np.bincount(time_of_row, ~np.isnan(values))
    with np.errstate(invalid="ignore"):
        return np.asarray(sums / counts)


def _step(seconds: Floats, repairs: list[str]) -> int:
    """The seconds of an even step: a short one that the rows can fill, and if possible a whole number of rows."""
    moves = np.diff(seconds)
    usual = float(np.median(moves))
    if usual > 3700:
        raise ValueError(f"the rows lie {usual / 3600:.1f} hours apart, but a fit needs at least one an hour.")

    possible = [step for step in _STEPS if step >= 0.95 * usual and seconds[-1] / step <= _MOST_ROWS]
    if not possible:
        possible = [_STEPS[-1]]
    multiples = [step for step in possible[:3] if step % usual == 0]
    step = multiples[0] if multiples else possible[0]

    gaps = np.count_nonzero(moves > 1.5 * max(usual, step))
    if gaps:
        longest_hours = moves.max() / 3600
        repairs.append(f"{gaps} gaps between rows, the longest of {longest_hours:.3g} hours, were bridged where short")
    rows_moved = moves / usual
    if (np.abs(rows_moved - rows_moved.round()) > 0.01).any():
        repairs.append(f"uneven stamps were resampled to {step // 60} min")
    return step


def _series(columns: dict[str, Column], seconds: Floats, row_seconds: float, repairs: list[str]) -> dict[str, Series]:
    """The checked readings of each column: first the temperatures in °C, then the sun in W/m², then the heat in W."""
    unit = temperature_unit([column for key, column in columns.items() if kind_of(key) == "temperature"], repairs)
    series = {}
    for key, column in columns.items():
        if kind_of(key) not in ("heat", "ghi"):
            series[key] = Series(seconds, _checked(key, column, column.converted(unit), seconds, repairs))

    if "ghi" in columns:
        column = columns["ghi"]
        light = column.converted(known.IRRADIANCE[0])
        if column.is_energy:
            light = light / row_seconds
        series["ghi"] = Series(seconds, _checked("ghi", column, light, seconds, repairs).clip(min=0))

    heats = {key: column for key, column in columns.items() if kind_of(key) == "heat"}
    series.update(watts(heats, seconds, repairs))
    return series


def _checked(key: str, column: Column, values: Floats, seconds: Floats, repairs: list[str]) -> Floats:
    """The values, with NaN for the readings that a working sensor cannot give."""
    kind = kind_of(key)
    empty = np.isnan(values).sum()
    if 0 < empty < len(values):
        repairs.append(f"{key} lacks {empty} values")

    low, high = _PLAUSIBLE[kind]
    impossible = (values < low) | (values > high)
    if impossible.mean() > _MOST_IMPOSSIBLE:
        raise ValueError(
            f'{column.heading!r} lies outside {low} to {high}. Name its unit, as in units={{"{key}": "°F"}}.'
        )

    faulty_rows = {"impossible readings": np.flatnonzero(impossible)}
    read = np.flatnonzero(~np.isnan(values) & ~impossible)
    if kind in ("temperature", "outdoor") and len(read) > 2:
        faulty_rows["spikes"] = read[_is_spike(values[read], _SPIKE[kind])]
        faulty_rows["readings of a stuck sensor"] = read[_is_stuck(values[read], seconds[read])]

    checked = values.copy()
    for fault, rows in faulty_rows.items():
        if len(rows):
            checked[rows] = np.nan
            repairs.append(f"{len(rows)} {fault} were dropped from {key}")
    return checked


def _is_spike(readings: Floats, kelvin: float) -> Bools:
    """Which readings lie more than so much above both their neighbours, or below both."""
    moves = np.diff(readings)
    before = moves[:-1]
    after = moves[1:]
    spikes = np.zeros(len(readings), np.bool_)
    spikes[1:-1] = (np.minimum(np.abs(before), np.abs(after)) > kelvin) & (before * after < 0)
    return spikes


def _is_stuck(readings: Floats, seconds: Floats) -> Bools:
    """Which readings belong to a run of equal ones that lasts too long."""
    firsts = np.flatnonzero(np.r_[True, np.diff(readings) != 0])
    lengths = np.diff(firsts, append=len(readings))
    hours = (seconds[firsts + lengths - 1] - seconds[firsts]) / 3600

    if len(firsts) <= 20:  # too few runs to tell what is usual
        return np.repeat(hours > 72, lengths)
    # A coarse sensor in a room that is held steady also stands still, but it does so often.
    unusual_hours = max(STUCK_HOURS, 8 * np.percentile(hours, 90))
    return np.repeat(hours >= unusual_hours, lengths)


def _without_missing(series: Series) -> Series:
    read = ~np.isnan(series.values)
    return Series(series.seconds[read], series.values[read])


def _latest(series: Series, wanted: Floats, step: int) -> Floats:
    """The last reading up to each wanted time, or NaN if that is not recent."""
    seconds, values = _without_missing(series)
    if len(seconds) < 2:
        return np.full(len(wanted), np.nan)

    last = (np.searchsorted(seconds, wanted, "right") - 1).clip(0)
    age = wanted - seconds[last]
    long_interval = np.quantile(np.diff(seconds), 0.95)
    patience = min(max(long_interval, step) - 1, 3600)
    return np.where((age >= 0) & (age <= patience), values[last], np.nan)


def _input_means(inputs: dict[str, Series], edges: Floats, repairs: list[str]) -> tuple[dict[str, Floats], Bools]:
    """Each input's mean over each step, and the steps in which all are known.

    An input that is mostly missing is dropped, unless no fit can do without it.
    """
    means = {}
    complete = np.ones(len(edges) - 1, np.bool_)
    for key, series in inputs.items():
        mean, is_known = _means(kind_of(key), series, edges)
        known_share = is_known.mean()
        if known_share >= 0.5:
            means[key] = mean
            complete &= is_known
        elif kind_of(key) in ("outdoor", "heat"):
            raise ValueError(
                f"{key} is missing or stuck for {1 - known_share:.0%} of the time. Mend or remove that part."
            )
        else:
            repairs.append(f"{key} is missing most of the time, and was dropped")
    return means, complete


def _means(kind: str, series: Series, edges: Floats) -> tuple[Floats, Bools]:
    """The mean over each step, and whether the step lies in no long gap."""
    seconds, values = _without_missing(series)
    middles = (edges[1:] + edges[:-1]) / 2
    if len(seconds) < 2:
        return np.zeros(len(middles)), np.zeros(len(middles), np.bool_)

    usual = float(np.median(np.diff(seconds)))
    bounds = np.r_[edges[0] - usual, seconds, edges[-1] + usual]
    between_readings = np.diff(bounds)[np.searchsorted(bounds, middles) - 1]
    is_known = between_readings <= usual + 3600 * _BRIDGED_HOURS[kind]
    if kind not in ("heat", "ghi"):
        return np.interp(middles, seconds, values), is_known

    # Heat and light hold until the next row, and keep their energy.
    ends = np.r_[min(seconds[0], edges[0]), seconds[1:], max(edges[-1], seconds[-1] + 1)]
    energy_at_ends = np.r_[0, np.cumsum(values * np.diff(ends))]
    energy_at_edges = np.interp(edges, ends, energy_at_ends)
    return (np.diff(energy_at_edges) / np.diff(edges)).round(6), is_known


def _peaks(readings: Floats, means: Floats) -> Floats:
    """The most heating and the most cooling. They are quantiles, as one wild reading must not size a heater."""
    read = readings[~np.isnan(readings)]
    heating = max(np.quantile(read, _PEAK_QUANTILE), np.quantile(means, _PEAK_QUANTILE), 0)
    cooling = max(np.quantile(-read, _PEAK_QUANTILE), np.quantile(-means, _PEAK_QUANTILE), 0)
    return np.array([heating, cooling])


def _drop_unmeasured(rooms: dict[str, _Room], repairs: list[str]) -> None:
    """Of several rooms, remove each whose sensor mostly fails, and share its heat among the others."""
    if len(rooms) == 1:
        return
    unmeasured = [name for name, room in rooms.items() if np.isnan(room.temperature).mean() > 0.5]
    for name in unmeasured:
        dropped = rooms.pop(name)
        repair = f"the sensor of {name} is missing or stuck most of the time, so the room was dropped"
        if dropped.heat.any():
            repair += ", and its heat was shared among the others"
        repairs.append(repair)

        for room in rooms.values():
            room.heat = room.heat + dropped.heat / len(rooms)
            room.peaks = room.peaks + dropped.peaks / len(rooms)
