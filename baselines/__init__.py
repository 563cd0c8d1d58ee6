"""Controllers to compare with, and the optimum."""

import importlib
from typing import TYPE_CHECKING, Any

from building_env.baselines.datasets import record_dataset
from building_env.baselines.loading import POLICY_NAMES, load_policy
from building_env.baselines.mpc.adaptive import AdaptiveMPC, InformedMPC
from building_env.baselines.mpc.centralized import CentralizedMPC
from building_env.baselines.mpc.distributed import DistributedMPC
from building_env.baselines.optimal.solve import optimum
from building_env.baselines.policy import Policy
from building_env.baselines.rule import RuleController
from building_env.baselines.simple import PIController, RandomPolicy, Thermostat
from building_env.errors import require

if TYPE_CHECKING:
    from building_env.baselines.live import LiveController
    from building_env.baselines.training.export import export_policy
    from building_env.baselines.training.run import train

__all__ = [
    "POLICY_NAMES",
    "AdaptiveMPC",
    "CentralizedMPC",
    "DistributedMPC",
    "InformedMPC",
    "LiveController",
    "PIController",
    "Policy",
    "RandomPolicy",
    "RuleController",
    "Thermostat",
    "export_policy",
    "load_policy",
    "optimum",
    "record_dataset",
    "train",
]

# These need torch or pandas, and so are loaded when they are asked for.
_MODULE_OF = {"export_policy": "training.export", "train": "training.run", "LiveController": "live"}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "train":
        require("stable_baselines3", "train")
    module = importlib.import_module(f"{__name__}.{_MODULE_OF[name]}")
    return getattr(module, name)
