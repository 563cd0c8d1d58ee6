"""The black-box rival: a linear regression of each room's next temperature on all recent temperatures and inputs."""

from itertools import product

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.fitting.forecasting import Forecasts

_RIDGES = (1e-6, 1e-4, 1e-2)


def arx_forecasts(forecasts: Forecasts, end: int, origins: Ints, leads: Ints) -> Floats:
    """From the steps before `end`. Its order and its ridge are those that forecast the last quarter of them best."""
    hour = forecasts.log.steps_per_hour
    earlier = 3 * end // 4
    lag_sets = dict.fromkeys(
        tuple(sorted(set(each))) for each in ([0, 1], [0, 1, hour, 2 * hour], [0, 1, 2, hour, 3 * hour, 6 * hour])
    )
    candidates = list(product(lag_sets, _RIDGES))
    trial = forecasts.origins(earlier, end)[::3]
    measured, counts = forecasts.targets(trial, leads, end)
    errors = [
        np.abs(_run(forecasts, earlier, lags, ridge, trial, leads) - measured)[counts].sum()
        for lags, ridge in candidates
    ]
    lags, ridge = candidates[int(np.argmin(errors))]
    return _run(forecasts, end, lags, ridge, origins, leads)


def _run(forecasts: Forecasts, end: int, lags: tuple[int, ...], ridge: float, origins: Ints, leads: Ints) -> Floats:
    air = forecasts.air
    log = forecasts.log
    back = np.array(lags)
    inputs = np.stack(list(forecasts.inputs.values()), axis=1)

    def regressors(recent: Floats, steps: Ints) -> Floats:
        given = inputs.take(steps[:, None] - back, axis=0, mode="clip")
        return np.concatenate([recent, given], axis=2).reshape(len(steps), len(back) * (air.shape[1] + inputs.shape[1]))

    whole = log.complete & ~np.isnan(log.temperature).any(axis=1)
    steps = np.arange(back[-1], end - 1)
    steps = steps[whole[steps] & whole[steps + 1]]
    rows = regressors(air[steps[:, None] - back], steps)
    middle = rows.mean(axis=0)
    spread = rows.std(axis=0) + 1e-6
    scaled = (rows - middle) / spread
    change = air[steps + 1] - air[steps]
    weights = (
        np.linalg.solve(scaled.T @ scaled + ridge * len(rows) * np.eye(len(middle)), scaled.T @ change)
        / spread[:, None]
    )
    path = np.zeros((len(origins), back[-1] + 1 + leads[-1], air.shape[1]))
    path[:, : back[-1] + 1] = air[origins[:, None] + np.arange(-back[-1], 1)]
    for ahead, now in enumerate(range(back[-1], path.shape[1] - 1)):
        moved = (regressors(path[:, now - back], origins + ahead) - middle) @ weights + change.mean(axis=0)
        path[:, now + 1] = (path[:, now] + moved).clip(-100, 100)
    return path[:, back[-1] + leads]
