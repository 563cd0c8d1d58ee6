"""The key performance indicators (KPIs) of BOPTEST, by its definitions and under its names."""

from collections.abc import Sequence

import numpy as np

from building_env.arrays import Floats
from building_env.baselines.record import Record
from building_env.engine.batch import Batch
from building_env.envs.trace import PEAK_MINUTES, Trace, completed, measure
from building_env.escaping import printable
from building_env.model.building import Room
from building_env.tasks.clock import Clock
from building_env.tasks.definition import Task
from building_env.tasks.info import counted_rooms

# °C, for an empty room that has no band. It is that of BOPTEST's bestest_hydronic_heat_pump.
EMPTY_BAND = (15.0, 30.0)
_MOST_NAMES = 10


class Kpis(Record):
    """One episode's KPIs. All but the first are for a m² of heated or cooled floor.

    Attributes:
        tdis_tot: The K·h outside the band at all hours, as a mean over the rooms whose comfort counts.
        ener_tot: The kWh bought.
        cost_tot: The money paid, or None without prices.
        emis_tot: The kg of CO₂ emitted, or None without a carbon intensity.
        pele_tot: The highest mean kW bought in a quarter of an hour.
    """

    tdis_tot: float
    ener_tot: float
    cost_tot: float | None
    emis_tot: float | None
    pele_tot: float


def _conditioned_rooms(task: Task) -> list[Room]:
    """The rooms whose floor counts. An attic or a garage, with neither equipment nor a target, is left out."""
    is_conditioned = task.actuator.equipped | task.network.comfort_counts
    return [room for room, counts in zip(task.building.rooms, is_conditioned, strict=True) if counts]


def floor_area(batch: Batch, episode: int = 0) -> float | None:
    """The m² of heated or cooled floor in an episode, or None if that is not known."""
    drawn = batch.signal("floor_area", episode, slice(1))
    if drawn is not None:
        return float(drawn[0, 0])
    areas = [room.area or 0.0 for room in _conditioned_rooms(batch.task)]
    return sum(areas) if areas and all(areas) else None


def why_no_kpis(task: Task) -> str:
    """The message for a result that has none."""
    rooms = _conditioned_rooms(task)
    if not rooms:
        return "BOPTEST's KPIs are for a m² of heated or cooled floor, and no room has equipment."
    names = [room.name for room in rooms if not room.area]
    if not names:
        return "These episodes come from an older journal, which holds no KPIs. Score the policy again without it."

    listed = ", ".join(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        listed += f" and {len(names) - _MOST_NAMES:,} more"
    return printable(f"BOPTEST's KPIs are for a m² of floor. These rooms need an area in the building file: {listed}.")


def episode_kpis(task: Task, trace: Trace, area: float) -> Kpis:
    """The KPIs of a whole episode, from its `info` and its `floor_area`."""
    values = completed(trace)
    figures = measure(task, trace)
    return Kpis(
        tdis_tot=_kelvin_hours(task, values),
        ener_tot=figures["energy_kwh"] / area,
        cost_tot=figures["money"] / area if "money" in figures else None,
        emis_tot=figures["carbon_kg"] / area if "carbon_kg" in figures else None,
        pele_tot=_peak_kw(values["electricity_kwh"].sum(axis=1), task.clock) / area,
    )


def mean_kpis(episodes: Sequence[Kpis]) -> dict[str, float | None]:
    """The mean of each KPI, by name."""
    means: dict[str, float | None] = {}
    for name in Kpis.model_fields:
        values = [getattr(episode, name) for episode in episodes]
        means[name] = None if None in values else sum(values) / len(values)
    return means


def _kelvin_hours(task: Task, values: Trace) -> float:
    """Unlike the task's own discomfort, this has a band at all hours, and the same one under any reward."""
    cost = task.model.cost
    half_band = np.diff(task.network.comfort_band)[:, 0] / 2
    low = values["setpoint"] - half_band
    high = values["setpoint"] + half_band

    own_low, own_high = cost.empty_edges
    empty_low = np.where(cost.empty_counts, own_low, np.minimum(EMPTY_BAND[0], low))
    empty_high = np.where(cost.empty_counts, own_high, np.maximum(EMPTY_BAND[1], high))

    occupied = values["occupied"] > 0
    temperature = values["temperature"]
    within = temperature.clip(np.where(occupied, low, empty_low), np.where(occupied, high, empty_high))
    counts = counted_rooms(task, values)
    outside = np.abs(temperature - within) * counts
    return float(outside.sum() * task.clock.step_hours / max(counts.sum(), 1))


def _peak_kw(bought_kwh: Floats, clock: Clock) -> float:
    """The highest mean over the clock's quarters of an hour. A step that straddles two shares its kWh between them."""
    step_edges = clock.step_minutes * np.arange(len(bought_kwh) + 1)
    quarter_edges = np.append(np.arange(0, step_edges[-1], PEAK_MINUTES), step_edges[-1])
    meter = np.interp(quarter_edges, step_edges, np.append(0, bought_kwh.cumsum()))
    return float((60 * np.diff(meter) / np.diff(quarter_edges)).max())
