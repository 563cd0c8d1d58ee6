"""The tasks, and the parts from which to declare another."""

from building_env.tasks.catalogue import TASKS, make_task, task_of

__all__ = ["TASKS", "make_task", "task_of"]
