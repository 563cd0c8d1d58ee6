"""Logs whose temperatures are means over their rows, and not readings at the rows' starts."""

from dataclasses import replace

import numpy as np

from building_env.arrays import Floats
from building_env.fitting.log import Log

_SHORTEST_STEP = 1800  # s, below which half a step does not matter
_LEAST_RATIO = 0.3  # of the next step's effect to this step's
_LEAST_SPREADS = 3  # by which that effect must differ from none
_FEWEST_STEPS = 48


def aligned(log: Log, end: int) -> Log:
    """The log, with its heat and weather half a step earlier if the steps before `end` show that they lag by that."""
    if log.step_seconds < _SHORTEST_STEP or not _warms_before_the_heat(log, end):
        return log

    def earlier(series: Floats) -> Floats:
        return np.asarray((series + np.concatenate([series[1:], series[-1:]])) / 2)

    repair = "the rooms warm before the heat comes, so their temperatures were taken as means over their rows"
    return replace(
        log,
        heat=earlier(log.heat),
        outdoor=earlier(log.outdoor),
        ghi=None if log.ghi is None else earlier(log.ghi),
        complete=log.complete & np.r_[log.complete[1:], True],
        repairs=[*log.repairs, repair],
    )


def _warms_before_the_heat(log: Log, end: int) -> bool:
    """Whether a step's rise grows with the next step's heat. A thermostat alone gives the opposite."""
    air = np.where(log.complete, log.temperature.mean(axis=1), np.nan)
    heat = log.heat.sum(axis=1)
    now = np.arange(2, end - 1)
    heats = [heat[now + 1], heat[now], heat[now - 1], heat[now - 2]]
    causes = np.stack([*heats, air[now], air[now - 1], air[now - 2], log.outdoor[now], np.ones(len(now))], axis=1)
    rise = air[now + 1] - air[now]
    known = ~np.isnan(causes.sum(axis=1) + rise)
    if known.sum() < _FEWEST_STEPS:
        return False

    inverse = np.linalg.pinv(causes[known])
    effects = inverse @ rise[known]
    spread = np.std(rise[known] - causes[known] @ effects) * np.linalg.norm(inverse[0])
    return bool(effects[0] > max(_LEAST_RATIO * abs(effects[1]), _LEAST_SPREADS * spread))
