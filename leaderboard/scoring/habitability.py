"""Whether people could live in the rooms that a policy keeps. A cost that allows otherwise rewards the absurd."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.leaderboard.scoring.rollouts import Rollout
from building_env.tasks.info import counted_rooms

# °C
COLDEST = 13.0
WARMEST_HEATED = 28.0
COLDEST_COOLED = 17.0
_IDLE_WATTS = 1.0  # what an interior-point solver leaves in place of zero is far less


class Habitability(NamedTuple):
    """The extremes in °C of the rooms whose comfort counts, and the share of room-hours within all three limits."""

    coldest: float
    warmest: float
    warmest_heated: float
    coldest_cooled: float
    share: float


def habitability(runs: Sequence[Rollout]) -> Habitability:
    """Of some episodes of one task."""
    task = runs[0].task

    def of_counted_rooms(name: str) -> Floats:
        return np.concatenate([run.trace[name][:, counted_rooms(task, run.trace)].ravel() for run in runs])

    temperature = of_counted_rooms("temperature")
    watts = of_counted_rooms("heat_kwh") / task.model.cost.kwh_per_watt
    while_heated = np.where(watts > _IDLE_WATTS, temperature, -np.inf)
    while_cooled = np.where(watts < -_IDLE_WATTS, temperature, np.inf)
    within = (temperature >= COLDEST) & (while_heated <= WARMEST_HEATED) & (while_cooled >= COLDEST_COOLED)
    return Habitability(
        coldest=float(temperature.min()),
        warmest=float(temperature.max()),
        warmest_heated=float(while_heated.max()),
        coldest_cooled=float(while_cooled.min()),
        share=float(within.mean()),
    )
