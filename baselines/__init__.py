"""Controllers to compare with, and the optimum."""

from building_env.baselines.centralized import CentralizedMPC
from building_env.baselines.distributed import DistributedMPC
from building_env.baselines.loading import POLICY_NAMES, load_policy
from building_env.baselines.optimum import optimum
from building_env.baselines.simple import PIController, RandomPolicy, Thermostat

__all__ = [
    "POLICY_NAMES",
    "CentralizedMPC",
    "DistributedMPC",
    "PIController",
    "RandomPolicy",
    "Thermostat",
    "load_policy",
    "optimum",
]
