"""A measurement log, repaired and brought to even steps."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from building_env.arrays import Bools, Floats, Ints
from building_env.errors import unknown_name
from building_env.fitting.columns import SOUGHT, Column, check_keys, find_columns, temperature_unit, watts
from building_env.weather.days import Times, hour_of_day, months, weekdays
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
_SPIKE = 5.0  # K from the readings before it, for one reading


@dataclass(frozen=True)
class Log:
    """Arrays run step by column. Temperatures are those at a step's start, and all else is its mean over the step."""

    name: str
    rooms: list[str]
    times: Times = field(repr=False)  # in local standard time
    step_seconds: int
    temperature: Floats = field(repr=False)  # °C; NaN where not measured, and never taken from a later reading
    heat: Floats = field(repr=False)  # W
    outdoor: Floats = field(repr=False)
    ghi: Floats | None = field(repr=False)
    boundaries: dict[str, Floats] = field(repr=False)
    complete: Bools = field(repr=False)  # the steps whose heat and weather are known
    peaks: Floats = field(repr=False)  # the most heating and the most cooling of each room, in W
    dated: bool
    repairs: list[str]

    @property
    def steps_per_hour(self) -> int:
        return 3600 // self.step_seconds


def read_log(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    timezone: str | None = None,
) -> Log:
    """Read a CSV file or a pandas DataFrame. `Log.repairs` says what was repaired or dropped.

    It has the columns `time`, `outdoor`, `temperature.ROOM` and `heat.ROOM`, and may have `ghi` and `boundary.NAME`.
    `columns` maps those names to other headings. `units` maps them, or "temperature" or "heat", to a unit such as "°F"
    or "kW". `timezone`, such as "Europe/Berlin", is that of stamps which name none.
    """
    for keyword, given in (("columns", columns), ("units", units)):
        check_keys(keyword, checked_names(keyword, given))
    if isinstance(source, str | os.PathLike):
        name = Path(source).name
        lines = read_lines(source)
    elif hasattr(source, "to_csv") and hasattr(source, "columns"):
        timed_index = source.index.name is not None or source.index.dtype.kind == "M"
        name = "the DataFrame"
        text = source.to_csv(index=timed_index, index_label=source.index.name or "time")
        source = name
        lines = text.splitlines()
    else:
        raise ValueError(f"A log is the path of a CSV file or a pandas DataFrame, not {type(source).__name__}.")
    with naming(source):
        return _log(name, TimedTable(lines, SOUGHT, columns, units, timezone))


def _log(name: str, timed: TimedTable) -> Log:
    repairs: list[str] = []
    found = find_columns(timed, repairs)
    rooms = _rooms(found, timed)
    times, rows = _in_order(timed, repairs)
    found = {key: column._replace(values=_merged(column.values, rows)) for key, column in found.items()}
    seconds = (times - times[0].astype("datetime64[h]")) / np.timedelta64(1, "s")
    step = _step(seconds, repairs)
    edges = step * np.arange(np.ceil(seconds[0] / step), seconds[-1] // step + 2)

    unit = temperature_unit([found[f"temperature.{room}"] for room in rooms], repairs)
    plain = {
        key: _checked(key, each, each.converted(unit), seconds, repairs)
        for key, each in found.items()
        if key.partition(".")[0] not in ("heat", "ghi")
    }
    temperature = {room: _latest(seconds, plain.pop(f"temperature.{room}"), edges[:-1], step) for room in rooms}
    if "ghi" in found:
        per_row = found["ghi"].unit is not None and found["ghi"].unit.per_row
        light = found["ghi"].converted(known.IRRADIANCE[0]) / (timed.step_seconds if per_row else 1)
        plain["ghi"] = _checked("ghi", found["ghi"], light, seconds, repairs).clip(min=0)
    heats = watts({key: each for key, each in found.items() if key.startswith("heat.")}, seconds, repairs)
    means = {}
    complete = np.ones(len(edges) - 1, np.bool_)
    for key, (at, values) in ({key: (seconds, each) for key, each in plain.items()} | heats).items():
        mean, is_known = _means(key, at, values, edges)
        if key != "outdoor" and key not in heats and is_known.mean() < 0.5:
            repairs.append(f"{key} is missing most of the time, and was dropped")
        elif is_known.mean() < 0.5:
            raise ValueError(
                f"{key} is missing or stuck for {1 - is_known.mean():.0%} of the time. Mend or remove that part."
            )
        else:
            means[key] = mean
            complete = complete & is_known
    if not np.any(means.get("ghi", 0)):
        repairs.append("the log has no sun (ghi), so a gain around noon stands in for it")
    if not complete.all():
        repairs.append(
            f"{(~complete).sum() * step / 3600:.3g} hours lie in long gaps of the heat or the weather, and were "
            "left out"
        )
    heat = {room: means.get(f"heat.{room}", np.zeros(len(complete))) for room in rooms}
    peaks = {
        room: _peaks(heats[f"heat.{room}"][1], heat[room]) if f"heat.{room}" in heats else np.zeros(2) for room in rooms
    }
    for room in [room for room in rooms if np.isnan(temperature[room]).mean() > 0.5 and len(rooms) > 1]:
        rooms.remove(room)
        shared = ", and its heat was shared among the others" * bool(heat[room].any())
        repairs.append(f"the sensor of {room} is missing or stuck most of the time, so the room was dropped{shared}")
        heat |= {other: heat[other] + heat[room] / len(rooms) for other in rooms}
        peaks |= {other: peaks[other] + peaks[room] / len(rooms) for other in rooms}
    log = Log(
        name=name,
        rooms=rooms,
        times=times[0].astype("datetime64[h]") + edges[:-1].astype("timedelta64[s]"),
        step_seconds=step,
        temperature=np.stack([temperature[room] for room in rooms], axis=1),
        heat=np.stack([heat[room] for room in rooms], axis=1),
        outdoor=means["outdoor"],
        ghi=means["ghi"] if np.any(means.get("ghi", 0)) else None,
        boundaries={key.partition(".")[2]: each for key, each in means.items() if key.startswith("boundary.")},
        complete=complete,
        peaks=np.array([peaks[room] for room in rooms]),
        dated=timed.stamps.has_dates,
        repairs=repairs,
    )
    if (days := (complete & ~np.isnan(log.temperature).any(axis=1)).sum() * step / 86400) < FEWEST_DAYS - 0.05:
        raise ValueError(
            f"holds {days:.1f} days with all their readings, but a fit needs at least {FEWEST_DAYS}. Three weeks "
            "or more are better."
        )
    if not log.heat.any():
        raise ValueError("no room is ever heated or cooled, so nothing gives the size of the building's losses.")
    return log


def _rooms(found: dict[str, Column], timed: TimedTable) -> list[str]:
    named = {
        kind: [key.partition(".")[2] for key in found if key.startswith(f"{kind}.")]
        for kind in ("temperature", "heat", "boundary")
    }
    for missing, is_there in (
        ("outdoor", "outdoor" in found),
        ("temperature.ROOM", named["temperature"]),
        ("heat.ROOM", named["heat"]),
    ):
        if not is_there:
            listed = timed.table.listed(range(len(timed.table.header)))
            raise ValueError(
                f'has no column {missing}. Its columns are {listed}. Name one with columns={{"{missing}": HEADING}}.'
            )
    for room in named["heat"]:
        if room not in named["temperature"]:
            raise ValueError(f"heat.{room} has no temperature. {unknown_name('room', room, named['temperature'])}")
    for name in (*named["temperature"], *named["boundary"]):
        if len(name) > 90 or name == "outdoors" or (name in named["temperature"] and name in named["boundary"]):
            raise ValueError(f"the name {name[:100]!r} is too long, reserved, or both a room's and a boundary's.")
    if len(named["temperature"]) > MOST_ROOMS:
        raise ValueError(f"holds {len(named['temperature'])} rooms; the limit is {MOST_ROOMS}.")
    return named["temperature"]


def _in_order(timed: TimedTable, repairs: list[str]) -> tuple[Times, Ints]:
    """The different times in order, and each row's place among them."""
    times, offset = timed.standard_times()
    times = times.astype("datetime64[s]") - np.timedelta64(round(timed.step_seconds) * timed.stamps.ending, "s")
    if offset is not None and np.nanmax(timed.stamps.offsets) > offset:  # type: ignore[arg-type]
        repairs.append("summer time was taken out of the stamps")
    elif offset is None and timed.stamps.dated:  # clocks change early on a Sunday, in spring and in autumn
        jumps = (np.diff(times).astype(np.int64) - timed.step_seconds) / 3600
        when = (
            (weekdays(times[1:]) == 6)
            & np.isin(months(times[1:]), (3, 4, 9, 10, 11))
            & (np.abs(hour_of_day(times[1:]) - 2.2) < 1.3)
        )
        for row in np.flatnonzero(when & (np.abs(np.abs(jumps) - 1) < 0.05))[:6]:
            times[row + 1 :] -= np.timedelta64(round(jumps[row]), "h")
            repairs.append(f"the clock changed for summer time at {timed.table.place(row + 1)}, which was undone")
    distinct, rows = np.unique(times, return_inverse=True)
    repairs += ["the rows were sorted by time"] * bool((np.diff(rows) < 0).any())
    repairs += [f"{len(times) - len(distinct)} rows that repeat a time were averaged with it"] * (
        len(distinct) < len(times)
    )
    if not FEWEST_DAYS - 0.05 <= (days := (distinct[-1] - distinct[0]) / np.timedelta64(1, "D")) <= MOST_DAYS:
        raise ValueError(
            f"covers {days:,.1f} days, but a fit needs at least {FEWEST_DAYS} and at most {MOST_DAYS:,}. Three "
            "weeks or more are better."
        )
    return distinct, rows


def _merged(values: Floats, rows: Ints) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.bincount(rows, np.nan_to_num(values)) / np.bincount(rows, ~np.isnan(values)))


def _step(seconds: Floats, repairs: list[str]) -> int:
    moves = np.diff(seconds)
    if (usual := float(np.median(moves))) > 3700:
        raise ValueError(f"the rows lie {usual / 3600:.1f} hours apart, but a fit needs at least one an hour.")
    fitting = [each for each in _STEPS if each >= 0.95 * usual and seconds[-1] / each <= _MOST_ROWS] or [_STEPS[-1]]
    step = next((each for each in fitting[:3] if each % usual == 0), fitting[0])
    if gaps := np.count_nonzero(moves > 1.5 * max(usual, step)):
        repairs.append(
            f"{gaps} gaps between rows, the longest of {moves.max() / 3600:.3g} hours, were bridged where short"
        )
    if (np.abs(moves / usual - (moves / usual).round()) > 0.01).any():
        repairs.append(f"uneven stamps were resampled to {step // 60} min")
    return step


def _checked(key: str, column: Column, values: Floats, seconds: Floats, repairs: list[str]) -> Floats:
    """Without the readings that a working sensor cannot give."""
    low, high = _PLAUSIBLE[kind := key.partition(".")[0]]
    if (empty := np.isnan(values).sum()) and empty < len(values):
        repairs.append(f"{key} lacks {empty} values")
    faults = {"impossible readings": (values < low) | (values > high)}
    if faults["impossible readings"].mean() > 0.3:
        raise ValueError(
            f'{column.heading!r} lies outside {low} to {high}. Name its unit, as in units={{"{key}": "°F"}}.'
        )
    read = np.flatnonzero(~np.isnan(values) & ~faults["impossible readings"])
    if kind in ("temperature", "outdoor") and len(read) > 2:
        moves, faults["spikes"], faults["readings of a stuck sensor"] = (
            np.diff(values[read]),
            *np.zeros((2, len(values)), np.bool_),
        )
        faults["spikes"][read[1:-1]] = (
            np.minimum(np.abs(moves[1:]), np.abs(moves[:-1])) > _SPIKE * (1 + (kind == "outdoor"))
        ) & (moves[1:] * moves[:-1] < 0)
        firsts = np.flatnonzero(np.r_[True, moves != 0])
        lengths = np.diff(firsts, append=len(read))
        hours = (seconds[read[firsts + lengths - 1]] - seconds[read[firsts]]) / 3600
        # A coarse sensor in a room that is held steady also stands still, but it does so often.
        stuck = hours >= max(STUCK_HOURS, 8 * np.percentile(hours, 90)) if len(firsts) > 20 else hours > 72
        faults["readings of a stuck sensor"][read] = stuck.repeat(lengths)
    repairs += [f"{each.sum()} {what} were dropped from {key}" for what, each in faults.items() if each.any()]
    return np.where(np.any(list(faults.values()), axis=0), np.nan, values)


def _latest(seconds: Floats, values: Floats, wanted: Floats, step: int) -> Floats:
    """The last reading up to each time, if it is recent."""
    seconds = seconds[~np.isnan(values)]
    values = values[~np.isnan(values)]
    if len(seconds) < 2:
        return np.full(len(wanted), np.nan)
    last = (np.searchsorted(seconds, wanted, "right") - 1).clip(0)
    patience = min(max(np.quantile(np.diff(seconds), 0.95), step) - 1, 3600)
    return np.where((seconds[last] <= wanted) & (wanted - seconds[last] <= patience), values[last], np.nan)


def _means(key: str, seconds: Floats, values: Floats, edges: Floats) -> tuple[Floats, Bools]:
    """Over each step, and whether it lies in no long gap. Heat and light hold until the next row."""
    kind = key.partition(".")[0]
    read = ~np.isnan(values)
    middles = (edges[1:] + edges[:-1]) / 2
    if read.sum() < 2:
        return 0 * middles, np.zeros(len(middles), np.bool_)
    at = seconds[read]
    values = values[read]
    usual = float(np.median(np.diff(seconds[read])))
    bounds = np.r_[edges[0] - usual, at, edges[-1] + usual]
    is_known = np.diff(bounds)[np.searchsorted(bounds, middles) - 1] <= usual + 3600 * _BRIDGED_HOURS[kind]
    if kind not in ("heat", "ghi"):
        return np.interp(middles, at, values), is_known
    ends = np.r_[min(at[0], edges[0]), at[1:], max(edges[-1], at[-1] + 1)]
    energy = np.interp(edges, ends, np.r_[0, np.cumsum(values * np.diff(ends))])
    return (np.diff(energy) / np.diff(edges)).round(6), is_known


def _peaks(readings: Floats, means: Floats) -> Floats:
    """One wild reading must not size a heater."""
    read = readings[~np.isnan(readings)]
    return np.array([max(np.quantile(sign * read, 0.999), np.quantile(sign * means, 0.999), 0) for sign in (1, -1)])
