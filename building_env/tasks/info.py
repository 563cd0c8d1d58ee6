"""Which entries a step's `info` has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from building_env.arrays import Bools
from building_env.tasks.definition import Task

# The entries with one value for the whole building, each with the signal that a task must have for it
SIGNAL_OF_TOTAL = {
    "outdoor_temperature": "outdoor",
    "price": "price",
    "carbon_intensity": "carbon",
    "day_of_year": "day_of_year",
    "hour_of_day": "day_of_year",
    "power_limit_kw": "limit",
}


def room_fields(task: Task) -> list[str]:
    """The entries of `info` that hold a value for each room."""
    fields = ["temperature", "setpoint", "heat_kwh", "tracking_cost", "energy_cost"]
    if task.control != "power":
        fields += ["supply_temperature", "airflow"]
    if task.cost.reward != "paper" or task.generator.occupancy or not task.network.comfort_counts.all():
        fields += ["occupied", "discomfort"]
    if not task.model.pump.is_heater or task.model.power_limit:
        fields += ["electricity_kwh"]
    if task.model.power_limit:
        fields += ["requested_kw", "granted_kw"]
    return fields


def nominal_marks(task: Task) -> dict[str, Bools]:
    """The entries that mark rooms all through an episode. A signal of the same name can take a room's mark away."""
    if not task.generator.any_home:
        return {}
    return {
        "present": np.ones(task.network.rooms, np.bool_),
        "heated": task.actuator.equipped & task.network.comfort_counts,
    }


def counted_rooms(task: Task, info: Mapping[str, Any]) -> Bools:
    """The rooms whose comfort counts in the episode of this step's `info`, or of this trace."""
    if not task.generator.draws_plans:
        return task.network.comfort_counts
    return np.asarray(np.reshape(info["heated"], (-1, task.network.rooms))[0] > 0)
