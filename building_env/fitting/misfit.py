"""How badly a network fits a log, as errors that count like independent ones of unit size.

Two kinds of error are added. Forecasts of up to a day tell the slow masses and the steady gains. But a thermostat
answers whatever disturbs the house, and over a day that looks as if heat did little. So the errors of each single hour
count too, less what the hours before and the other rooms foretold of them: the prediction-error method, which is not
misled by feedback (Forssell and Ljung, "Closed-loop identification revisited", Automatica 35, 1999).
"""

from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.fitting.forecasting import Forecasts, System

_LEAD_HOURS = np.array([2, 4, 7, 11, 17, 24])
_MOST_ORIGINS = 330  # of the longer forecasts
_MOST_WEEKS = 8
_WEEK_HOURS = 168
_EVIDENCE = 4  # independent errors for each room and day, among the longer forecasts, which overlap
_MEMORY_HOURS = 4  # of earlier errors that may foretell an hour's
_BLOCK_HOURS = 48  # beyond which errors are taken to be unrelated
_DIFFERENCE_WEIGHT = 0.3  # on the rooms' differences from their mean, where they share a meter
_LEAST_ERROR = 0.01  # K


class Errors(NamedTuple):
    """A network's errors in K, which are 0 where nothing was measured."""

    hourly: Floats  # hour by room
    longer: Floats  # origin by lead by room


class Noise(NamedTuple):
    """What is usual in the errors, which makes them comparable."""

    memory: Floats  # the share of each earlier hour's error that is left, lag by room
    unmixing: Floats  # makes what remains of the rooms' errors independent, and of unit size
    longer_unmixing: Floats  # the same for the longer forecasts


class Misfit:
    """The errors on a log's steps before `end`. Of a long log, only some evenly spread weeks count.

    Attributes:
        steps: The steps that count.
        worth: For each error that `scaled` gives, the share of an independent one that it is worth.
        blocks: For each, the number of its stretch of two days.
    """

    def __init__(self, forecasts: Forecasts, end: int) -> None:
        self._forecasts = forecasts
        self._end = end
        hour = forecasts.log.steps_per_hour
        origins = forecasts.origins(0, end)
        weeks = np.arange(len(origins)) // _WEEK_HOURS
        self._origins = origins[np.isin(weeks, np.linspace(0, weeks[-1], _MOST_WEEKS).round())]

        self.steps: Ints = (self._origins[:, None] + np.arange(hour)).ravel()

        self._hour = np.array([hour])
        self._hourly_measured, self._hourly_counts = forecasts.targets(self._origins, self._hour, end)
        self._longer_origins = self._origins[:: max(2, -(-len(self._origins) // _MOST_ORIGINS))]
        self._leads = np.unique(np.r_[1, hour * _LEAD_HOURS])
        self._measured, self._counts = forecasts.targets(self._longer_origins, self._leads, end)

        hours = self._origins // hour
        earlier_hours = hours - np.arange(1, _MEMORY_HOURS + 1)[:, None]
        self._earlier = np.searchsorted(hours, earlier_hours)  # lag by hour
        self._has_earlier = (hours[self._earlier] == earlier_hours)[..., None]

        longer_worth = _EVIDENCE * forecasts.rooms * len(hours) / 24 / self._counts.size
        self.worth: Floats = np.r_[self._hourly_counts.ravel(), longer_worth * self._counts.ravel()]
        origin_of_error = np.r_[
            self._origins.repeat(forecasts.rooms), self._longer_origins.repeat(self._counts[0].size)
        ]
        self.blocks: Ints = origin_of_error // (hour * _BLOCK_HOURS)

    def errors(self, system: System) -> Errors:
        """A network's errors."""
        run = self._forecasts.run(system, self._end)
        hourly = (run.ahead(self._origins, self._hour) - self._hourly_measured) * self._hourly_counts
        longer = (run.ahead(self._longer_origins, self._leads) - self._measured) * self._counts
        return Errors(hourly[:, 0], longer)

    def noise(self, errors: Errors, with_memory: bool) -> Noise:
        """The noise that explains these errors best. Far from the best network, a memory would hide its faults."""
        rooms = self._forecasts.rooms
        earlier = self._earlier_errors(errors)
        memory = np.zeros((_MEMORY_HOURS, rooms))
        if with_memory:
            for room in range(rooms):
                memory[:, room] = np.linalg.lstsq(earlier[..., room].T, errors.hourly[:, room])[0]

        news = self._news(errors, memory)
        if self._forecasts.log.shared:
            return Noise(memory, _mean_first(news), _mean_first(errors.longer.reshape(-1, rooms)))
        unmixing = _unmixing(news)
        longer_size = np.abs(errors.longer).sum() / max(self._counts.sum(), 1)
        return Noise(memory, unmixing, np.eye(rooms) / max(longer_size, _LEAST_ERROR))

    def scaled(self, errors: Errors, noise: Noise) -> Floats:
        """All errors in one row, each in units of its usual size."""
        hourly = self._news(errors, noise.memory) @ noise.unmixing
        return np.concatenate([hourly.ravel(), (errors.longer @ noise.longer_unmixing).ravel()])

    def _earlier_errors(self, errors: Errors) -> Floats:
        return np.asarray(errors.hourly[self._earlier] * self._has_earlier)

    def _news(self, errors: Errors, memory: Floats) -> Floats:
        foretold = np.einsum("lhr,lr->hr", self._earlier_errors(errors), memory)
        return np.asarray((errors.hourly - foretold) * self._hourly_counts[:, 0])


def _unmixing(errors: Floats) -> Floats:
    """The matrix that makes the columns of these errors independent, and of unit size."""
    count, rooms = errors.shape
    covariance = errors.T @ errors / count
    covariance += np.diag(covariance.diagonal() * rooms / count + _LEAST_ERROR**2)  # few errors overstate a likeness
    return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)).T)


def _mean_first(errors: Floats) -> Floats:
    """An unmixing for rooms that share a meter. Nobody logged which got the heat when, so mostly their mean counts."""
    rooms = errors.shape[1]
    mean_and_differences = np.c_[np.full(rooms, 1 / rooms), (np.eye(rooms) - 1 / rooms)[:, 1:]]
    weights = np.r_[1, np.full(rooms - 1, _DIFFERENCE_WEIGHT)]
    return np.asarray(mean_and_differences @ _unmixing(errors @ mean_and_differences) * weights)
