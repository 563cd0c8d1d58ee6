"""Choosing each inner face's constant of convection, from the differences of temperature that it is likely to meet."""

import numpy as np

from building_env.arrays import Bools, Floats
from building_env.energyplus import films
from building_env.energyplus.balance import DAILY, Balance, Complexes

ROOM = 22.5  # °C
# A winter, a mild and a summer day of no place in particular: the mean °C outdoors and of the ground's range
_SEASONS = ((0.0, 0.0), (12.0, 0.5), (24.0, 1.0))
_OUTDOOR_SWING = 4.5 * np.exp(-1j * np.pi / 4)  # the daily cycle, whose angle is zero at noon
_FLUXES = {"windows": (75.0, 100.0), "walls": (45.0, 80.0), "roof": (70.0, 180.0)}  # W/m²: the mean, and the cycle's
_HOURS = np.exp(2j * np.pi * np.arange(8) / 8)
_ROUNDS = 3


def settle_convection(
    balance: Balance, held: Bools, leakage: Floats, gains: Complexes, grounds: dict[str, tuple[float, float]]
) -> None:
    """`gains` has each zone's mean W and its daily cycle, by zone and kind. `grounds` has each one's range in °C."""
    zones = len(held)
    column = balance.column
    cases = np.zeros((len(balance.inputs), len(_SEASONS) + 1), np.complex128)  # the last is the daily cycle
    outdoor = np.array([*(mean - ROOM for mean, _ in _SEASONS), _OUTDOOR_SWING])
    for (kind, owner), at in column.items():
        if kind == "boundary":
            cases[at] = outdoor
            if owner in grounds:
                cases[at] = [*(np.interp(share, (0, 1), grounds[owner]) - ROOM for _, share in _SEASONS), 0]
        elif kind != "air":
            mean, cycle = _FLUXES.get(kind) or gains[:, owner, 1 if kind == "long" else 2]
            cases[at] = [*[mean] * len(_SEASONS), cycle]
    into_air = leakage[:, None] * outdoor + gains[[0] * len(_SEASONS) + [1], :, 0].T
    free = np.flatnonzero(~held)
    for _ in range(_ROUNDS):
        parts = []
        for frequency, chosen in ((0, slice(-1)), (DAILY, slice(-1, None))):
            flows, warmer = balance.solve(frequency)
            inputs = cases[:, chosen].copy()
            own = np.diag(leakage + 1e-6)[np.ix_(free, free)] - flows[:, :zones][np.ix_(free, free)]
            inputs[free] = np.linalg.solve(own, (flows @ inputs + into_air[:, chosen])[free])
            parts.append(warmer @ inputs)
        met = (parts[0][:, :, None] + parts[1][:, :, None] * _HOURS).real.reshape(len(balance.surfaces), -1)
        balance.convection = np.array(
            [films.inner_convection(*each) for each in zip(balance.surfaces, met, strict=True)]
        )
