"""The controllers that have a name."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from building_env.baselines.mpc.adaptive import AdaptiveMPC, InformedMPC
from building_env.baselines.mpc.base import MPC
from building_env.baselines.mpc.centralized import CentralizedMPC
from building_env.baselines.mpc.distributed import DistributedMPC
from building_env.baselines.policy import Policy, tuned_for
from building_env.baselines.rule import RuleController
from building_env.baselines.simple import PIController, RandomPolicy, Thermostat
from building_env.tasks import paper_day, task_of


def _tuned(name: str, kind: type[MPC], env: Any, **settings: Any) -> Policy:
    """Make an MPC with the settings that `tuned.json` holds for the task under this name, and then the caller's."""
    task = task_of(env)
    tuned = tuned_for(task, name)
    if not tuned and name.endswith("-tuned"):
        raise ValueError(f"No settings for {task.id} are better than those of {kind.family}, so it has no {name}.")
    if "horizon" in tuned:
        tuned["horizon"] = task.clock.steps_for(tuned["horizon"])
    return kind(env, **(tuned | settings))


# Each takes an environment and any settings.
CONTROLLERS: dict[str, Callable[..., Policy]] = {
    "random": RandomPolicy,
    "thermostat": Thermostat,
    "pi": PIController,
    "rule": RuleController,
    "cmpc": CentralizedMPC,
    "dmpc": DistributedMPC,
    "decentralized": partial(_tuned, "decentralized", DistributedMPC, message_loss=1.0),
    "cmpc-tuned": partial(_tuned, "cmpc-tuned", CentralizedMPC),
    "dmpc-tuned": partial(_tuned, "dmpc-tuned", DistributedMPC),
    "adaptive": AdaptiveMPC,
    "adaptive-tuned": partial(_tuned, "adaptive-tuned", AdaptiveMPC),
    "paper-cmpc": partial(CentralizedMPC, **paper_day.CENTRALIZED),
    "paper-dmpc": partial(DistributedMPC, **paper_day.DISTRIBUTED),
}

# These are told what a policy may not know, and take the environment that they act in. They are never ranked.
REFERENCES: dict[str, Callable[..., Policy]] = {
    "informed": InformedMPC,
    "informed-tuned": partial(_tuned, "informed-tuned", InformedMPC),
}

# The control mode of each that works in only one.
NEEDED_CONTROL = {"paper-cmpc": "full"}


def released_arguments(name: str, stored: Mapping[str, Any]) -> dict[str, Any]:
    """What a controller needs to run as it did when these settings were stored. In release 1.0, OSQP was the solver."""
    if name in ("cmpc", "paper-cmpc") and "solver" not in stored:
        return {"solver": "osqp"}
    return {}
