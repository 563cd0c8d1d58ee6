"""What a bare envelope needs to run: a period, ideal equipment and outputs."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus.engine import Objects, Progress, scratch, simulate
from building_env.energyplus.objects import shadow_settings

OURS = "BUILDING-ENV"  # starts the name of each object that is added
YEAR = date(2001, 1, 1), date(2001, 12, 31)  # from a Monday, with no leap day
_FILES = ("audit", "bnd", "rdd", "mdd", "mtd", "mtr", "eso", "end", "shd", "eio", "tabular", "dxf", "sqlite", "csv")
_IDEAL_LOADS = "ZoneHVAC:IdealLoadsAirSystem"
_CONTROL_TYPE = f"{OURS} DUAL"  # the schedule that chooses each thermostat's kind of control
_DUAL_SETPOINT = 4.0  # the engine's code for that kind


def merged(objects: Objects, *additions: Objects) -> Objects:
    """A new model with the objects of all. Of two with the same type and name, the later one counts."""
    whole = dict(objects)
    for addition in additions:
        for kind, named in addition.items():
            whole[kind] = whole.get(kind, {}) | named
    return whole


def runnable(objects: Objects, first: date, last: date, steps_per_hour: int, files: Sequence[str] = ()) -> Objects:
    """The model, set to run for these days, from a Monday, with no holidays or summer time.

    It writes only the kinds of file that are named in `files`.
    """
    period = {
        "begin_month": first.month,
        "begin_day_of_month": first.day,
        "day_of_week_for_start_day": "Monday",
        "end_month": last.month,
        "end_day_of_month": last.day,
        "begin_year": first.year,
        "end_year": last.year,
        "use_weather_file_holidays_and_special_days": "No",
        "use_weather_file_daylight_saving_period": "No",
    }
    outputs = {f"output_{kind}": "Yes" if kind in files else "No" for kind in _FILES}
    return objects | {
        "RunPeriod": {OURS: period},
        "Timestep": {OURS: {"number_of_timesteps_per_hour": steps_per_hour}},
        "ConvergenceLimits": {OURS: {"minimum_system_timestep": 0}},  # no steps within a step
        "ShadowCalculation": shadow_settings(objects),
        "OutputControl:Files": {OURS: outputs},
    }


def ideal_equipment(bands: dict[str, tuple[float, float]], availability: str | None = None) -> Objects:
    """Unlimited heating and cooling, with no outdoor air, that keeps each zone in its band of °C.

    It always runs, unless `availability` names a schedule that switches it.
    """
    equipment: Objects = {"Schedule:Constant": {_CONTROL_TYPE: {"hourly_value": _DUAL_SETPOINT}}}
    for zone, (low, high) in bands.items():
        equipment = merged(equipment, _thermostat(zone, low, high), _ideal_system(zone, availability))
    return equipment


def _thermostat(zone: str, low: float, high: float) -> Objects:
    name = f"{OURS} {zone}"
    schedules = {f"{name} LOW": {"hourly_value": low}, f"{name} HIGH": {"hourly_value": high}}
    setpoints = {
        "heating_setpoint_temperature_schedule_name": f"{name} LOW",
        "cooling_setpoint_temperature_schedule_name": f"{name} HIGH",
    }
    control = {
        "zone_or_zonelist_name": zone,
        "control_type_schedule_name": _CONTROL_TYPE,
        "control_1_object_type": "ThermostatSetpoint:DualSetpoint",
        "control_1_name": name,
    }
    return {
        "Schedule:Constant": schedules,
        "ThermostatSetpoint:DualSetpoint": {name: setpoints},
        "ZoneControl:Thermostat": {name: control},
    }


def _ideal_system(zone: str, availability: str | None) -> Objects:
    name = f"{OURS} {zone}"
    system = {"zone_supply_air_node_name": f"{name} IN", "dehumidification_control_type": "None"}
    if availability:
        system["availability_schedule_name"] = availability
    list_entry = {
        "zone_equipment_object_type": _IDEAL_LOADS,
        "zone_equipment_name": name,
        "zone_equipment_cooling_sequence": 1,
        "zone_equipment_heating_or_no_load_sequence": 1,
    }
    connections = {
        "zone_name": zone,
        "zone_conditioning_equipment_list_name": name,
        "zone_air_node_name": f"{name} AIR",
        "zone_air_inlet_node_or_nodelist_name": f"{name} IN",
        "zone_return_air_node_or_nodelist_name": f"{name} OUT",
    }
    return {
        _IDEAL_LOADS: {name: system},
        "ZoneHVAC:EquipmentList": {name: {"equipment": [list_entry]}},
        "ZoneHVAC:EquipmentConnections": {name: connections},
    }


def hourly_outputs(
    objects: Objects, weather: Path, variables: Sequence[str], progress: Progress | None = None
) -> dict[str, Floats]:
    """Simulate a year, at four steps an hour. The result's keys are as in "ZONE 1:Zone Air Temperature"."""
    first, last = YEAR
    model = runnable(objects, first, last, steps_per_hour=4, files=["csv"])
    model["Output:Variable"] = {
        name: {"key_value": "*", "variable_name": name, "reporting_frequency": "Hourly"} for name in variables
    }
    with scratch() as folder:
        simulate(model, weather, folder, progress)
        with (folder / "eplusout.csv").open(encoding="utf-8", errors="replace") as file:
            headings = file.readline().split(",")[1:]  # the first column holds the time
            values = np.loadtxt(file, delimiter=",", usecols=range(1, len(headings) + 1), ndmin=2)

    names = [heading.rpartition(" [")[0] for heading in headings]  # without their units
    return dict(zip(names, values.T, strict=True))


def engine_loads(
    objects: Objects, zones: Sequence[str], weather: Path, band: tuple[float, float], progress: Progress | None = None
) -> Floats:
    """A year's sensible loads under ideal equipment, multipliers included: mean W by hour, heating or cooling, zone."""
    variables = [f"Zone Ideal Loads Zone Sensible {service} Rate" for service in ("Heating", "Cooling")]
    model = merged(objects, ideal_equipment(dict.fromkeys(zones, band)))
    outputs = hourly_outputs(model, weather, variables, progress)
    loads = [[outputs[f"{OURS} {zone}:{variable}"] for zone in zones] for variable in variables]
    return np.array(loads).transpose(2, 0, 1)
