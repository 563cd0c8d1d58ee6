"""Running a controller outside the simulator, from plain readings."""

from building_env.baselines.live.controller import Heat, LiveController
from building_env.baselines.live.readings import ReadingError

__all__ = ["Heat", "LiveController", "ReadingError"]
