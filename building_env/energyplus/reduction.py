"""From a zone's exact frequency responses to a few masses on its air.

With the air held, each input's heat arrives as a mixture of first-order lags, and the air draws heat through the same
lags when it moves. Only the lags' time constants and shares are chosen, by least squares on those responses. Every
steady flow stays exact and every capacity and conductance positive, so the result is an ordinary thermal network.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, nnls

from building_env.arrays import Bools, Floats
from building_env.energyplus.balance import DAILY, FREQUENCIES, PERIOD_HOURS, STEADY, Complexes

_WEIGHTS = np.array([0, 0.3, 0.4, 0.5, 0.7, 0.8, 1, 0.7, 0.5, 0.4, 0.3, 0.2, 0.12])  # of PERIOD_HOURS
_LEAST_LAG = 0.03  # of the daily admittance, so that no mass is so loosely tied that its temperature runs away
_RESTRAINT = 0.03  # on the size of signed shares
_LIMITS = np.log(3600 * np.array([0.15, 500]))  # on the logarithm of a lag's seconds
_STATED = PERIOD_HOURS >= 4  # the periods over which the error is stated
_STORAGE_SECONDS = 600.0  # which gives the column of instant storage a size like that of the lags' columns
_MOST_ITERATIONS = 200


class Lags(NamedTuple):
    """The air draws `stored · s + Σ conductance · sτ / (1 + sτ)` beyond its steady losses, for the `seconds` τ."""

    seconds: Floats
    conductance: Floats
    stored: float  # J/K that follow the air at once

    def shares(self, response: Complexes, signed: bool = False) -> Floats:
        """The shares of an input's steady heat that arrive at once, and through each lag.

        Only `signed` shares can give the long delay of a heavy wall.
        """
        shares, _ = _fit_shares(self.seconds, response, signed)
        return shares


def _weighted_rows(columns: Complexes) -> Floats:
    """A real least-squares problem's rows: the weighted real part at each frequency, and then the imaginary part."""
    weighted = _WEIGHTS[:, None] * columns
    return np.concatenate([weighted.real, weighted.imag])


def _fit_shares(seconds: Floats, response: Complexes, signed: bool) -> tuple[Floats, Complexes]:
    """The shares that best give this response, and their miss at each frequency, both relative to its steady value."""
    relative = response / response[STEADY].real
    lag_responses = 1 / (1 + np.outer(FREQUENCIES, np.r_[0, seconds]))
    misses = lag_responses - relative[:, None]

    # With shares that add up to 1 the error is linear in them, so their sum is free to be scaled afterwards.
    count = misses.shape[1]
    sum_row = np.ones(count)
    rows = np.vstack([_weighted_rows(misses), sum_row])
    if signed:
        shares = np.linalg.solve(rows.T @ rows + _RESTRAINT**2 * np.eye(count), sum_row)
    else:
        target = np.zeros(len(rows))
        target[-1] = 1  # no miss, and a sum of 1
        shares, _ = nnls(rows, target, maxiter=_MOST_ITERATIONS)
    return shares / shares.sum(), misses @ shares / shares.sum()


def _fit_lags(seconds: Floats, admittance: Complexes) -> tuple[Lags, Complexes]:
    """The lags of these time constants that best give the admittance, and their miss at each frequency."""
    storage_column = FREQUENCIES * _STORAGE_SECONDS
    scaled = np.outer(FREQUENCIES, seconds)
    columns = np.c_[storage_column, scaled / (1 + scaled)]

    # Each lag has the least conductance to begin with, and the fit may only add to that.
    least = _LEAST_LAG * abs(admittance[DAILY]) + 1e-6
    target = admittance - least * columns[:, 1:].sum(axis=1)
    rows = _weighted_rows(np.c_[columns, target])
    solution, _ = nnls(rows[:, :-1], rows[:, -1], maxiter=_MOST_ITERATIONS)

    lags = Lags(seconds, conductance=solution[1:] + least, stored=_STORAGE_SECONDS * solution[0])
    return lags, columns @ solution - target


def _first_guess(masses: int) -> Floats:
    """The logarithms of the seconds from which the search starts."""
    hours = np.geomspace(0.7, 20, masses) if masses > 1 else np.array([5.0])
    return np.log(3600 * hours)


def _seconds(logarithms: Floats) -> Floats:
    shortest, longest = _LIMITS
    return np.asarray(np.exp(logarithms.clip(shortest, longest)))


def reduce_zone(
    admittance: Complexes, steady: float, responses: Complexes, signed: Bools, masses: int
) -> tuple[Lags, float]:
    """Choose the lags of one zone.

    Args:
        admittance: The W that the air draws for each K beyond its steady losses, by frequency.
        steady: Those losses, in W/K.
        responses: The W that each input brings at its usual size, by input and frequency.
        signed: Whether each input may have negative shares.
        masses: The number of lags.

    Returns:
        The lags, and their error. That is the largest miss over cycles of four hours and longer, as a share of all
        those W, with the air's own at a swing of 1 K.
    """
    present = np.abs(responses[:, STEADY]) > 1e-9
    responses = responses[present]
    signed = signed[present]
    sizes = np.abs(responses[:, STEADY])

    def misses(logarithms: Floats) -> Complexes:
        """The W that are missed at each frequency: of the admittance, and then of each input."""
        seconds = _seconds(logarithms)
        _, admittance_miss = _fit_lags(seconds, admittance)
        rows = [admittance_miss]
        for response, size, is_signed in zip(responses, sizes, signed, strict=True):
            _, relative_miss = _fit_shares(seconds, response, is_signed)
            rows.append(size * relative_miss)
        return np.array(rows)

    def squared_error(logarithms: Floats) -> float:
        return float(np.sum(np.abs(misses(logarithms) * _WEIGHTS) ** 2))

    first = _first_guess(masses)
    options = {"initial_simplex": first + np.eye(masses + 1, masses), "xatol": 0.1, "fatol": np.inf}
    best = minimize(squared_error, first, method="Nelder-Mead", options=options).x

    lags, _ = _fit_lags(np.sort(_seconds(best)), admittance)
    usual_watts = sizes.sum() + np.abs(admittance + steady) + 1e-9
    error = np.abs(misses(best)).sum(axis=0) / usual_watts
    return lags, float(error[_STATED].max())
