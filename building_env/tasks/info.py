"""Which entries a step's `info` has."""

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
