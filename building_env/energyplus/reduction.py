"""From a zone's exact frequency responses to a few masses on its air.

With the air held, each input's heat arrives as a mixture of first-order lags, and the air draws heat through the same
lags when it moves. Only the lags' time constants and shares are chosen, by least squares on those responses. Every
steady flow stays exact and every capacity and conductance positive, so the result is an ordinary thermal network.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, nnls

from building_env.arrays import Bools, Floats
from building_env.energyplus.balance import DAILY, FREQUENCIES, PERIOD_HOURS, Complexes

_WEIGHTS = np.array([0, 0.3, 0.4, 0.5, 0.7, 0.8, 1, 0.7, 0.5, 0.4, 0.3, 0.2, 0.12])  # of PERIOD_HOURS
_LEAST_LAG = 0.03  # of the daily admittance, so that no mass is so loosely tied that its temperature runs away
_RESTRAINT = 0.03  # on the size of signed shares
_LIMITS = np.log(3600 * np.array([0.15, 500]))
_STATED = PERIOD_HOURS >= 4


class Lags(NamedTuple):
    """The air draws `stored · s + Σ conductance · sτ / (1 + sτ)` beyond its steady losses, for the `seconds` τ."""

    seconds: Floats
    conductance: Floats
    stored: float  # J/K that follow the air at once

    def shares(self, response: Complexes, signed: bool = False) -> Floats:
        """Of an input's steady heat: what arrives at once, and what arrives through each lag.

        Only `signed` shares can give the long delay of a heavy wall.
        """
        return _shares(self.seconds, response / response[0].real, signed)[0]


def _least_squares(columns: Complexes, target: Complexes) -> tuple[Floats, Complexes]:
    weighted = _WEIGHTS[:, None] * np.c_[columns, target]
    stacked = np.concatenate([weighted.real, weighted.imag])
    solution = nnls(stacked[:, :-1], stacked[:, -1], maxiter=200)[0]
    return solution, columns @ solution - target


def _shares(seconds: Floats, response: Complexes, signed: bool) -> tuple[Floats, Complexes]:
    # With shares that add up to 1 the error is linear in them, so their sum is free to be scaled afterwards.
    misses = 1 / (1 + np.outer(FREQUENCIES, np.r_[0, seconds])) - response[:, None]
    weighted = _WEIGHTS[:, None] * misses
    stacked = np.concatenate([weighted.real, weighted.imag, np.ones((1, misses.shape[1]))])
    if signed:
        shares = np.linalg.solve(stacked.T @ stacked + _RESTRAINT**2 * np.eye(misses.shape[1]), stacked[-1])
    else:
        shares = nnls(stacked, np.eye(len(stacked))[-1], maxiter=200)[0]
    return shares / shares.sum(), misses @ shares / shares.sum()


def _lags(seconds: Floats, admittance: Complexes) -> tuple[Lags, Complexes]:
    scaled = np.outer(FREQUENCIES, np.r_[600.0, seconds])
    least = _LEAST_LAG * abs(admittance[DAILY]) + 1e-6
    columns = np.c_[scaled[:, 0], scaled[:, 1:] / (1 + scaled[:, 1:])]
    solution, miss = _least_squares(columns, admittance - least * columns[:, 1:].sum(axis=1))
    return Lags(seconds, solution[1:] + least, 600 * solution[0]), miss


def reduce_zone(
    admittance: Complexes, steady: float, responses: Complexes, signed: Bools, masses: int
) -> tuple[Lags, float]:
    """The lags, and their error.

    `admittance` is the W that the air draws for each K beyond its `steady` W/K. `responses` runs input by frequency,
    in the W that each brings at its usual size, and `signed` says which may have negative shares. The error is the
    largest miss over cycles of four hours and longer, as a share of all those W, with the air's own at a swing of 1 K.
    """
    present = np.abs(responses[:, 0]) > 1e-9
    responses = responses[present]
    signed = signed[present]
    sizes = np.r_[1.0, np.abs(responses[:, 0])]

    def misses(logarithms: Floats) -> Complexes:
        seconds = np.exp(logarithms.clip(*_LIMITS))
        rows = [
            _lags(seconds, admittance)[1],
            *(_shares(seconds, each / each[0].real, sign)[1] for each, sign in zip(responses, signed, strict=True)),
        ]
        return np.asarray(sizes[:, None] * np.array(rows))

    first = np.log(3600 * np.geomspace(0.7, 20, masses)) if masses > 1 else np.log([3600 * 5.0])
    options = {"initial_simplex": first + np.eye(masses + 1, masses), "xatol": 0.1, "fatol": np.inf}
    best = minimize(lambda x: np.sum(np.abs(misses(x) * _WEIGHTS) ** 2), first, method="Nelder-Mead", options=options).x
    error = np.abs(misses(best)).sum(axis=0) / (sizes[1:].sum() + np.abs(admittance + steady) + 1e-9)
    return _lags(np.sort(np.exp(best.clip(*_LIMITS))), admittance)[0], float(error[_STATED].max())
