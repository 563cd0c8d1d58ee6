"""The tasks, and the parts from which to declare another."""

from building_env.model.cost import Cost
from building_env.tasks.catalogue import TASKS, make_task, register_task, task_of
from building_env.tasks.clock import Clock
from building_env.tasks.definition import Task
from building_env.tasks.observation import ForecastError, Sensors

__all__ = ["TASKS", "Clock", "Cost", "ForecastError", "Sensors", "Task", "make_task", "register_task", "task_of"]
