"""The black-box rival: a linear regression of each room's next temperature on all recent temperatures and inputs."""

from itertools import product
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.fitting.forecasting import Forecasts, step_after

_RIDGES = (1e-6, 1e-4, 1e-2)
_LIMIT = 100  # °C either way, at which an unstable model's forecasts stop


class _Regression(NamedTuple):
    """A linear model of each room's change of temperature over one step."""

    mean_regressors: Floats
    weights: Floats  # regressor by room
    mean_change: Floats

    def change(self, regressors: Floats) -> Floats:
        return (regressors - self.mean_regressors) @ self.weights + self.mean_change


def arx_forecasts(forecasts: Forecasts, end: int, origins: Ints, leads: Ints) -> Floats:
    """The forecasts, origin by lead by room, of a model that is fitted to the steps before `end`.

    Its lags and its ridge are those that forecast the last quarter of those steps best.
    """
    trial_start = step_after(forecasts.log, 3 / 4, end)
    trial_origins = forecasts.origins(trial_start, end)[::3]
    measured, counts = forecasts.targets(trial_origins, leads, end)

    candidates = list(product(_lag_sets(forecasts.log.steps_per_hour), _RIDGES))
    errors = []
    for lags, ridge in candidates:
        predicted = _fit_and_forecast(forecasts, trial_start, lags, ridge, trial_origins, leads)
        errors.append(np.abs(predicted - measured)[counts].sum())

    lags, ridge = candidates[int(np.argmin(errors))]
    return _fit_and_forecast(forecasts, end, lags, ridge, origins, leads)


def _lag_sets(hour: int) -> list[Ints]:
    """The choices of how many steps to look back, each in rising order. `hour` is the number of steps in one."""
    return [
        np.unique([0, 1]),
        np.unique([0, 1, hour, 2 * hour]),
        np.unique([0, 1, 2, hour, 3 * hour, 6 * hour]),
    ]


def _fit_and_forecast(forecasts: Forecasts, end: int, lags: Ints, ridge: float, origins: Ints, leads: Ints) -> Floats:
    """Fit one model to the steps before `end`, and run it on from each origin."""
    air = forecasts.air
    log = forecasts.log
    inputs = np.stack(list(forecasts.inputs.values()), axis=1)
    longest_lag = lags[-1]
    width = len(lags) * (forecasts.rooms + inputs.shape[1])

    def regressors(lagged_air: Floats, steps: Ints) -> Floats:
        """One row for each step, with the temperatures and the inputs at every lag."""
        lagged_inputs = inputs.take(steps[:, None] - lags, axis=0, mode="clip")
        return np.concatenate([lagged_air, lagged_inputs], axis=2).reshape(len(steps), width)

    whole = log.whole
    steps = np.arange(longest_lag, end - 1)
    steps = steps[whole[steps] & whole[steps + 1]]
    rows = regressors(air[steps[:, None] - lags], steps)
    model = _ridge_regression(rows, air[steps + 1] - air[steps], ridge)

    # Each path starts with the measurements up to its origin.
    path = np.zeros((len(origins), longest_lag + 1 + leads[-1], forecasts.rooms))
    path[:, : longest_lag + 1] = air[origins[:, None] + np.arange(-longest_lag, 1)]
    for ahead in range(leads[-1]):
        now = longest_lag + ahead
        change = model.change(regressors(path[:, now - lags], origins + ahead))
        path[:, now + 1] = (path[:, now] + change).clip(-_LIMIT, _LIMIT)
    return path[:, longest_lag + leads]


def _ridge_regression(rows: Floats, change: Floats, ridge: float) -> _Regression:
    """The penalty applies to the weights of regressors that are scaled to unit spread."""
    mean = rows.mean(axis=0)
    spread = rows.std(axis=0) + 1e-6
    scaled = (rows - mean) / spread
    penalty = ridge * len(rows) * np.eye(len(mean))
    scaled_weights = np.linalg.solve(scaled.T @ scaled + penalty, scaled.T @ change)
    return _Regression(mean, scaled_weights / spread[:, None], change.mean(axis=0))
