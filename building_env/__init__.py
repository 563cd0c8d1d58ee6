"""Heating and cooling of multi-room buildings. Importing this package registers its tasks and loads nothing heavy."""

import importlib
from typing import TYPE_CHECKING, Any

from building_env.clone import folders_beside_package
from building_env.moved import keep_old_paths
from building_env.registration import TASK_IDS, register_tasks

if TYPE_CHECKING:
    from building_env.envs.multi_agent import aec_env, parallel_env
    from building_env.envs.truth import true_building
    from building_env.model.building_file import read_building
    from building_env.tasks.catalogue import make_task, register_task
    from building_env.tasks.linear import linear_model
    from building_env.weather import read_weather

__all__ = [
    "TASK_IDS",
    "aec_env",
    "linear_model",
    "make_task",
    "parallel_env",
    "read_building",
    "read_weather",
    "register_task",
    "true_building",
]
__version__ = "1.1.0"

_MODULE_OF = {
    "aec_env": "envs.multi_agent",
    "parallel_env": "envs.multi_agent",
    "true_building": "envs.truth",
    "make_task": "tasks",
    "register_task": "tasks",
    "linear_model": "tasks.linear",
    "read_building": "model.building_file",
    "read_weather": "weather",
}

__path__ += folders_beside_package()
keep_old_paths()
register_tasks()


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
