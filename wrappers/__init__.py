"""What Gymnasium's own wrappers lack, and adapters for Stable-Baselines3, which load it only when they are used."""

import importlib
from typing import TYPE_CHECKING, Any

from building_env.errors import require
from building_env.wrappers.correction import Correction
from building_env.wrappers.discrete import DiscreteActions
from building_env.wrappers.physical import PhysicalActions, PhysicalObservations
from building_env.wrappers.recording import RecordCSV
from building_env.wrappers.reward import CustomReward, DiscomfortCost, VectorReward
from building_env.wrappers.setpoints import SetpointActions

if TYPE_CHECKING:
    from building_env.wrappers.sb3 import make_sb3_multi_agent_env, make_sb3_vec_env

__all__ = [
    "Correction",
    "CustomReward",
    "DiscomfortCost",
    "DiscreteActions",
    "PhysicalActions",
    "PhysicalObservations",
    "RecordCSV",
    "SetpointActions",
    "VectorReward",
    "make_sb3_multi_agent_env",
    "make_sb3_vec_env",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require("stable_baselines3", "train")
    sb3 = importlib.import_module(f"{__name__}.sb3")
    return getattr(sb3, name)
