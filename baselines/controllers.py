"""The controllers that have a name."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from building_env.baselines.mpc.centralized import CentralizedMPC
from building_env.baselines.mpc.distributed import DistributedMPC
from building_env.baselines.policy import Policy
from building_env.baselines.simple import PIController, RandomPolicy, Thermostat
from building_env.tasks import paper_day

# Each takes an environment and any settings.
CONTROLLERS: dict[str, Callable[..., Policy]] = {
    "random": RandomPolicy,
    "thermostat": Thermostat,
    "pi": PIController,
    "cmpc": CentralizedMPC,
    "dmpc": DistributedMPC,
    "decentralized": partial(DistributedMPC, message_loss=1.0),
    "paper-cmpc": partial(CentralizedMPC, **paper_day.CENTRALIZED),
    "paper-dmpc": partial(DistributedMPC, **paper_day.DISTRIBUTED),
}

# The control mode of each that works in only one.
NEEDED_CONTROL = {"paper-cmpc": "full"}


def released_arguments(name: str, stored: Mapping[str, Any]) -> dict[str, Any]:
    """What a controller needs to run as it did when these settings were stored. In release 1.0, OSQP was the solver."""
    return {"solver": "osqp"} if name in ("cmpc", "paper-cmpc") and "solver" not in stored else {}
