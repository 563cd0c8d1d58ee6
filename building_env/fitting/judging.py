"""Whether a fit can be right, and what its log cannot tell."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.fitting.forecasting import System
from building_env.fitting.log import Log
from building_env.weather.days import DAY_SECONDS

MOST_HOURS = 400  # of a time constant, past which the capacity is more likely to be the thermostat's doing
UNTOLD_CAPACITY = (
    "The log cannot tell the heat capacity, so that of an ordinary house was assumed. Lower the thermostat by a few "
    "degrees on some nights, and log again."
)
_STEADY_HEAT = 0.05  # of its mean: a heater whose spread is less never changes
_TOGETHER = 0.15  # K: the spread of two rooms' hourly difference, below which they move as one
_VAGUE = 0.2  # of the heat loss
_NEAR_PERSISTENCE = 0.9  # of its error: a fit that misses by more is hardly better
_FAR_FROM_PERSISTENCE = 1.5  # of its error, plus the next
_FORGIVEN_KELVIN = 1.0  # since under a steady thermostat nothing beats persistence
_MOST_PAIRS = 5  # of rooms that a warning names
_LEAST_FITTED_HEAT = 0.02  # the share of the log's heat that must lie in its fitted part
_MILD_KELVIN = 5.0  # by which a room may be warmer than outdoors, and be cooled
_MOST_MILD_HEAT = 0.15  # the share of the heat in such weather, above which its sign is checked


class Sizes(NamedTuple):
    """The figures by which a network is compared with buildings."""

    loss: float  # W/K
    daily_capacity: float  # J/K
    hours: float  # the whole capacity over the loss
    reach: float  # K from outdoors, at which the equipment can hold the rooms


_SIZE_IN_WORDS = {
    "loss": "a heat loss of {:,.1f} W/K",
    "daily_capacity": "a daily heat capacity of {:,.0f} J/K",
    "hours": "a time constant of {:,.1f} hours",
    "reach": "equipment that could hold it {:,.1f} K from the outdoor temperature",
}
# From a small room to a tower, and from a shed to a passive house of stone
_USUAL = (
    Sizes(loss=8, daily_capacity=1e5, hours=3, reach=4),
    Sizes(loss=1e5, daily_capacity=2e10, hours=MOST_HOURS, reach=300),
)
_POSSIBLE = (Sizes(loss=1, daily_capacity=1e4, hours=0.5, reach=0.5), Sizes(1e7, 1e12, hours=2000, reach=2000))


def daily_capacity(system: System, heated: np.ndarray) -> float:
    """The J/K that the heated rooms' air reaches when it swings once a day.

    That is the amplitude of the heat which a swing of 1 K takes beyond its steady loss, over the angular frequency.
    """
    frequency = 2 * np.pi / DAY_SECONDS

    def admittance(matrix: np.ndarray) -> complex:
        rise_per_watt = np.linalg.inv(matrix)[np.ix_(heated, heated)]
        return complex(np.linalg.inv(rise_per_watt).sum())

    swinging = admittance(system.loss + 1j * frequency * np.diag(system.capacity))
    return abs(swinging - admittance(system.loss)) / frequency


def sizes_of(system: System, log: Log, loss: float) -> Sizes:
    """The sizes of a network that was fitted to the log, and has this heat loss in W/K."""
    return Sizes(
        loss=loss,
        daily_capacity=daily_capacity(system, np.flatnonzero(log.peaks.any(axis=1))),
        hours=float(system.capacity.sum() / loss / 3600),
        reach=float(log.peaks.sum(axis=0).max() / loss),
    )


def faults_of_log(log: Log, end: int) -> list[str]:
    """Why a fit to the log's steps before `end` cannot be right, in sentences."""
    faults = []
    heat = np.abs(log.heat).sum(axis=1) * log.complete
    if heat[:end].sum() < _LEAST_FITTED_HEAT * heat.sum():
        faults.append(
            "The equipment hardly runs in the log's first two thirds, which are fitted, so nothing gives the size of "
            "the losses. Cut off the days before it starts, or log for longer."
        )
    if _heats_when_it_should_cool(log):
        faults.append(
            "The heat is positive when it is hottest outdoors, so it seems to be cooling with the wrong sign. Make it "
            "negative, give it a negative rating, or name it as cooling.ROOM or cooling."
        )
    return faults


def faults_of_fit(sizes: Sizes, maes: dict[str, float]) -> list[str]:
    """Why a fit cannot be right, in sentences."""
    faults = _unusual(sizes, _POSSIBLE, "No building can have")
    if not maes["network"] <= _FAR_FROM_PERSISTENCE * maes["persistence"] + _FORGIVEN_KELVIN:
        faults.append(
            f"The fit misses the held-out third by {maes['network']:,.1f} K, which is far worse than the "
            f"{maes['persistence']:.1f} K of persistence. Check that the heat is complete, and has one unit and the "
            "right sign throughout."
        )
    return faults


def _unusual(sizes: Sizes, bounds: tuple[Sizes, Sizes], start: str) -> list[str]:
    """A sentence on the sizes that lie outside the bounds, if any does."""
    outside = [
        _SIZE_IN_WORDS[name].format(size)
        for name, size, low, high in zip(Sizes._fields, sizes, *bounds, strict=True)
        if not low <= size <= high
    ]
    return [f"{start} {' and '.join(outside)}. Check the heat's unit and its rating."] if outside else []


def _heats_when_it_should_cool(log: Log) -> bool:
    """Whether much heat is given in mild weather, and more of it on the warmer days or at the warmer hours."""
    outdoor = log.outdoor[log.whole]
    heating = log.heat[log.whole].clip(min=0).sum(axis=1)
    above_rooms = outdoor - log.temperature[log.whole].mean(axis=1)
    mild = above_rooms > -_MILD_KELVIN
    if heating[mild].sum() <= _MOST_MILD_HEAT * heating.sum():
        return False
    warmer_while_heating = np.average(outdoor[mild], weights=heating[mild]) - outdoor[mild].mean()
    return bool(warmer_while_heating > 0.1 * outdoor[mild].std() > 0)


def _steadily_heated_rooms(log: Log, end: int) -> list[str]:
    """The rooms with a heater that hardly changes in the steps before `end`."""
    rooms = []
    for index, room in enumerate(log.rooms):
        heat = log.heat[:end, index]
        if log.peaks[index].any() and heat.std() <= _STEADY_HEAT * abs(heat.mean()):
            rooms.append(room)
    return rooms


def _pairs_that_move_together(log: Log, air: Floats) -> list[str]:
    """The pairs of rooms, as "a and b", whose hourly temperatures keep the same difference."""
    hours = len(air) // log.steps_per_hour
    by_hour = air[: hours * log.steps_per_hour].reshape(hours, log.steps_per_hour, len(log.rooms))
    hourly = by_hour.mean(axis=1)
    return [
        f"{log.rooms[first]} and {log.rooms[second]}"
        for first, second in combinations(range(len(log.rooms)), 2)
        if np.std(hourly[:, first] - hourly[:, second]) < _TOGETHER
    ]


def _boundaries_that_follow_the_weather(log: Log, end: int) -> list[str]:
    """The boundaries whose temperature, in the steps before `end`, is a straight line in the outdoor one."""
    weather = np.c_[np.ones(end), log.outdoor[:end]]
    names = []
    for name, temperature in log.boundaries.items():
        line = np.linalg.lstsq(weather, temperature[:end])[0]
        if np.std(temperature[:end] - weather @ line) < _TOGETHER:
            names.append(name)
    return names


def doubts(log: Log, air: Floats, sizes: Sizes, maes: dict[str, float], vagueness: float) -> list[str]:
    """What the log cannot tell, in sentences.

    `air` has the temperatures of the steps that were fitted. `vagueness` is the share by which the heat loss's interval
    reaches above it.
    """
    found = _unusual(sizes, _USUAL, "Few buildings have")
    if steady := _steadily_heated_rooms(log, len(air)):
        found.append(
            f"The heater never changes in {', '.join(steady)}, so the log cannot tell its effect from other gains, "
            "nor how fast it acts."
        )
    if pairs := _pairs_that_move_together(log, air):
        listed = "; ".join(pairs[:_MOST_PAIRS])
        if len(pairs) > _MOST_PAIRS:
            listed += f"; and {len(pairs) - _MOST_PAIRS} more pairs"
        found.append(f"These rooms always move together, so the log cannot tell the links between them: {listed}.")
    if still := _boundaries_that_follow_the_weather(log, len(air)):
        found.append(
            f"Nothing but the weather changes in {', '.join(still)}, so the log cannot tell the loss to there from "
            "a steady gain. Trust only the part of the heat loss that goes to outdoors."
        )
    if maes["network"] > _NEAR_PERSISTENCE * maes["persistence"]:
        found.append(
            "The fit forecasts hardly or no better than persistence, so do not trust its forecasts. Check the log for "
            "heat that it leaves out" + ("." if log.ghi is not None else ", and give the sun with weather=.")
        )
    if vagueness > _VAGUE:
        found.append(
            f"The heat loss is known only to within {vagueness:.0%}. A longer log, or one in colder weather, would "
            "narrow that."
        )
    return found
