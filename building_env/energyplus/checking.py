"""An imported building beside the engine: a year's loads on both, and whether they agree."""

from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus.engine import Objects, Progress
from building_env.energyplus.setups import engine_loads
from building_env.energyplus.year import Year
from building_env.model.building import Building, EngineCheck
from building_env.model.demand import ideal_loads
from building_env.model.network import Network

BAND = (21.0, 24.0)  # °C, which is that of every imported room
# The bounds: an annual error within a share of that load, or of heating plus cooling, and the hourly CV(RMSE)
SHARE_OF_LOAD = 0.1
SHARE_OF_BOTH = 0.02
MOST_HOURLY_ERROR = 0.15
_LEAST_KWH = 1.0  # a smaller load counts as this much, where it is divided by
_MOST_ROOMS_NAMED = 3
_LEAST_MISS_NAMED = 0.25  # of the worst room's


class Errors(NamedTuple):
    """How our loads differ from the engine's."""

    annual: list[float]  # of heating and of cooling, each as a share of the engine's
    hourly: float  # the CV(RMSE) of the net load
    within_bounds: bool


def errors(ours: Floats, engines: Floats) -> Errors:
    """Compare two years of loads, each in W by hour and by heating or cooling."""
    our_kwh = ours.sum(axis=0) / 1000
    engine_kwh = engines.sum(axis=0) / 1000
    both_kwh = max(engine_kwh.sum(), _LEAST_KWH)
    mean_watts = 1000 * both_kwh / len(engines)
    hourly = float(_net_miss(ours, engines) / mean_watts)

    allowed = np.maximum(SHARE_OF_LOAD * engine_kwh, SHARE_OF_BOTH * both_kwh)
    within_bounds = (np.abs(our_kwh - engine_kwh) <= allowed).all() and hourly <= MOST_HOURLY_ERROR
    annual = [_annual_error(*pair) for pair in zip(our_kwh, engine_kwh, strict=True)]
    return Errors(annual, hourly, bool(within_bounds))


def _annual_error(our_kwh: float, engine_kwh: float) -> float:
    return float((our_kwh - engine_kwh) / max(engine_kwh, _LEAST_KWH))


def _net_miss(ours: Floats, engines: Floats) -> Floats:
    """The root mean square W by which heating less cooling differs."""
    difference = ours - engines
    return np.asarray(np.sqrt(np.mean((difference[:, 0] - difference[:, 1]) ** 2, axis=0)))


def compare(building: Building, objects: Objects, year: Year, progress: Progress | None = None) -> EngineCheck:
    """Hold the equipped rooms in their band for a year, on the network and on the engine, and compare the loads."""
    assert building.energyplus
    network = Network(building)
    held = np.flatnonzero(network.comfort_counts)
    zones = [building.energyplus.zones[room][0] for room in held]
    engines = engine_loads(objects, zones, year.file, BAND, progress)
    ours = ideal_loads(network, year.weather, network.comfort_counts)[:, :, held]

    found = errors(ours.sum(axis=2), engines.sum(axis=2))
    misses = _net_miss(ours, engines)
    worst = [room for room in np.argsort(-misses) if misses[room] >= _LEAST_MISS_NAMED * misses.max()]
    worst_names = [building.rooms[held[room]].name for room in worst[:_MOST_ROOMS_NAMED]]
    heating, cooling = np.stack([ours, engines]).sum(axis=(1, 3)).T / 1000
    return EngineCheck(
        weather=year.name,
        heating_kwh=heating.round(1).tolist(),
        cooling_kwh=cooling.round(1).tolist(),
        hourly_error=round(found.hourly, 4),
        agrees=found.within_bounds,
        worst_rooms=() if found.within_bounds else tuple(worst_names),
    )


def check_report(check: EngineCheck) -> dict[str, Any]:
    """A check as plain data. Its errors are shares of the engine's loads, and positive where the network needs more."""
    report: dict[str, Any] = {"weather": check.weather, "agrees": check.agrees}
    for service, (ours, engines) in (("heating", check.heating_kwh), ("cooling", check.cooling_kwh)):
        report[f"{service}_error"] = round(_annual_error(ours, engines), 4)
        report[f"{service}_kwh"] = {"network": ours, "engine": engines}
    return report | {"hourly_error": check.hourly_error, "worst_rooms": list(check.worst_rooms)}


def disagreement(check: EngineCheck) -> str:
    """The warning for a check that is beyond the bounds."""
    report = check_report(check)
    return (
        "The network does not agree with EnergyPlus: heating differs by {heating_error:+.0%}, cooling by "
        "{cooling_error:+.0%} and the hourly load by {hourly_error:.0%}".format(**report)
        + f", where the bounds are {SHARE_OF_LOAD:.0%} and {MOST_HOURLY_ERROR:.0%}. "
        + f"The zones that differ most: {', '.join(check.worst_rooms)}."
    )
