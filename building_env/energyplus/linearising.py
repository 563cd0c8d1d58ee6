"""Choosing each inner face's constant of convection, from the differences of temperature that it is likely to meet."""

from typing import Any

import numpy as np

from building_env.arrays import Bools, Floats
from building_env.energyplus import films
from building_env.energyplus.balance import DAILY, STEADY, Balance, Complexes
from building_env.energyplus.usage import LONG_WAVE, SHORT_WAVE, TO_AIR

ROOM = 22.5  # °C
# A winter, a mild and a summer day of no place in particular
_SEASON_OUTDOORS = (0.0, 12.0, 24.0)  # the mean °C
_SEASON_GROUND = (0.0, 0.5, 1.0)  # the place of the ground's temperature within its range
_OUTDOOR_SWING = 4.5 * np.exp(-1j * np.pi / 4)  # the daily cycle, whose angle is zero at noon
_FLUXES = {"windows": (75.0, 100.0), "walls": (45.0, 80.0), "roof": (70.0, 180.0)}  # W/m²: the mean, and the cycle's
_GAIN_KINDS = {"long": LONG_WAVE, "short": SHORT_WAVE}
_TIMES_OF_DAY = np.exp(2j * np.pi * np.arange(8) / 8)
_ROUNDS = 3

# Each input is set for four cases: the mean of each season, and last the daily cycle. Temperatures are K above ROOM.
_MEANS = slice(-1)
_CYCLE = slice(-1, None)
_OUTDOOR_CASES = np.append(np.array(_SEASON_OUTDOORS) - ROOM, _OUTDOOR_SWING)


def settle_convection(
    balance: Balance, held: Bools, leakage: Floats, gains: Complexes, grounds: dict[str, tuple[float, float]]
) -> None:
    """Set `balance.convection`, by turns with the temperatures that follow from it.

    Args:
        balance: The heat balance, which is changed.
        held: Whether equipment holds each zone's air at ROOM. The other zones float.
        leakage: Each zone's usual infiltration, in W/K.
        gains: The mean W and their daily cycle, each by zone and kind.
        grounds: The lowest and the highest °C of each boundary that does not follow outdoors.
    """
    cases = _input_cases(balance, gains, grounds)
    mean_gains, gain_cycle = gains[:, :, TO_AIR]
    into_air = leakage[:, None] * _OUTDOOR_CASES + _in_every_season(mean_gains, gain_cycle).T
    free = np.flatnonzero(~held)

    def face_rises(frequency: int, chosen: slice) -> Complexes:
        """Each inner face's K above its air in the chosen cases, once the free zones have found their temperatures."""
        flows, rises = balance.solve(frequency)
        inputs = cases[:, chosen].copy()
        air_losses = np.diag(leakage + 1e-6) - flows[:, : len(held)]
        air_gains = flows @ inputs + into_air[:, chosen]
        inputs[free] = np.linalg.solve(air_losses[np.ix_(free, free)], air_gains[free])
        return rises @ inputs

    for _ in range(_ROUNDS):
        means = face_rises(STEADY, _MEANS)
        cycle = face_rises(DAILY, _CYCLE)
        by_season_and_time = (means[:, :, None] + cycle[:, :, None] * _TIMES_OF_DAY).real
        convection = [
            films.inner_convection(surface, warmer_by.ravel())
            for surface, warmer_by in zip(balance.surfaces, by_season_and_time, strict=True)
        ]
        balance.convection = np.array(convection)


def _in_every_season(mean: Any, cycle: Any) -> Complexes:
    """The cases of an input whose mean is the same all year."""
    return np.array([mean] * len(_SEASON_OUTDOORS) + [cycle], np.complex128)


def _input_cases(balance: Balance, gains: Complexes, grounds: dict[str, tuple[float, float]]) -> Complexes:
    """The value of each of the balance's inputs in each case. The zones' air stays at zero."""
    cases = np.zeros((len(balance.inputs), len(_OUTDOOR_CASES)), np.complex128)
    for (kind, owner), column in balance.column.items():
        if kind == "boundary" and owner in grounds:
            cases[column, _MEANS] = np.interp(_SEASON_GROUND, (0, 1), grounds[owner]) - ROOM
        elif kind == "boundary":
            cases[column] = _OUTDOOR_CASES
        elif kind in _FLUXES:
            mean, cycle = _FLUXES[kind]
            cases[column] = _in_every_season(mean, cycle)
        elif kind in _GAIN_KINDS:
            mean, cycle = gains[:, owner, _GAIN_KINDS[kind]]
            cases[column] = _in_every_season(mean, cycle)
    return cases
