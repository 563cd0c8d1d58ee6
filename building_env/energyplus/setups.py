"""What a bare envelope needs to run: a period, ideal equipment and outputs."""

import csv
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus.engine import Objects, scratch, simulate
from building_env.energyplus.objects import shadow_settings

OURS = "BUILDING-ENV"  # starts the name of each object that is added
YEAR = date(2001, 1, 1), date(2001, 12, 31)  # from a Monday, with no leap day
_FILES = ("audit", "bnd", "rdd", "mdd", "mtd", "mtr", "eso", "end", "shd", "eio", "tabular", "dxf", "sqlite", "csv")


def merged(objects: Objects, *additions: Objects) -> Objects:
    whole = dict(objects)
    for addition in additions:
        whole |= {kind: whole.get(kind, {}) | named for kind, named in addition.items()}
    return whole


def runnable(objects: Objects, first: date, last: date, steps_per_hour: int, files: Sequence[str] = ()) -> Objects:
    """For these days, from a Monday, with no holidays or summer time. It writes only the kinds of file named."""
    period = {"begin_month": first.month, "begin_day_of_month": first.day, "day_of_week_for_start_day": "Monday"}
    period |= {"end_month": last.month, "end_day_of_month": last.day, "begin_year": first.year, "end_year": last.year}
    period |= dict.fromkeys(
        ("use_weather_file_holidays_and_special_days", "use_weather_file_daylight_saving_period"), "No"
    )
    return objects | {
        "RunPeriod": {OURS: period},
        "Timestep": {OURS: {"number_of_timesteps_per_hour": steps_per_hour}},
        "ConvergenceLimits": {OURS: {"minimum_system_timestep": 0}},  # no steps within a step
        "ShadowCalculation": shadow_settings(objects),
        "OutputControl:Files": {OURS: {f"output_{kind}": "Yes" if kind in files else "No" for kind in _FILES}},
    }


def ideal_equipment(bands: dict[str, tuple[float, float]], availability: str | None = None) -> Objects:
    """Unlimited heating and cooling, with no outdoor air, that keeps each zone in its band."""
    constants = {f"{OURS} DUAL": {"hourly_value": 4.0}}
    parts: list[Objects] = [{"Schedule:Constant": constants}]
    for zone, (low, high) in bands.items():
        name = f"{OURS} {zone}"
        kind = "ZoneHVAC:IdealLoadsAirSystem"
        constants |= {f"{name} LOW": {"hourly_value": low}, f"{name} HIGH": {"hourly_value": high}}
        limits = {
            "heating_setpoint_temperature_schedule_name": f"{name} LOW",
            "cooling_setpoint_temperature_schedule_name": f"{name} HIGH",
        }
        thermostat = {"zone_or_zonelist_name": zone, "control_type_schedule_name": f"{OURS} DUAL"}
        thermostat |= {"control_1_object_type": "ThermostatSetpoint:DualSetpoint", "control_1_name": name}
        system = {"zone_supply_air_node_name": f"{name} IN", "dehumidification_control_type": "None"}
        system |= {"availability_schedule_name": availability} if availability else {}
        item = {"zone_equipment_object_type": kind, "zone_equipment_name": name, "zone_equipment_cooling_sequence": 1}
        item["zone_equipment_heating_or_no_load_sequence"] = 1
        nodes = {"zone_name": zone, "zone_conditioning_equipment_list_name": name, "zone_air_node_name": f"{name} AIR"}
        nodes["zone_air_inlet_node_or_nodelist_name"] = f"{name} IN"
        nodes["zone_return_air_node_or_nodelist_name"] = f"{name} OUT"
        parts.append(
            {
                "ThermostatSetpoint:DualSetpoint": {name: limits},
                "ZoneControl:Thermostat": {name: thermostat},
                kind: {name: system},
                "ZoneHVAC:EquipmentList": {name: {"equipment": [item]}},
                "ZoneHVAC:EquipmentConnections": {name: nodes},
            }
        )
    return merged({}, *parts)


def hourly_outputs(objects: Objects, weather: Path, variables: Sequence[str], steps_per_hour: int) -> dict[str, Floats]:
    """Simulate a year. The result's keys are as in "ZONE 1:Zone Air Temperature"."""
    asked = {name: {"key_value": "*", "variable_name": name, "reporting_frequency": "Hourly"} for name in variables}
    with scratch() as folder:
        simulate(runnable(objects, *YEAR, steps_per_hour, ["csv"]) | {"Output:Variable": asked}, weather, folder)
        with (folder / "eplusout.csv").open(encoding="utf-8", errors="replace") as file:
            headings = next(csv.reader(file), [])[1:]
            values = np.loadtxt(file, delimiter=",", usecols=range(1, len(headings) + 1), ndmin=2)
    return {heading.rpartition(" [")[0]: column for heading, column in zip(headings, values.T, strict=True)}


def engine_loads(objects: Objects, zones: Sequence[str], weather: Path, band: tuple[float, float]) -> Floats:
    """A year's sensible loads under ideal equipment, multipliers included: mean W by hour, heating or cooling, zone."""
    variables = [f"Zone Ideal Loads Zone Sensible {service} Rate" for service in ("Heating", "Cooling")]
    found = hourly_outputs(merged(objects, ideal_equipment(dict.fromkeys(zones, band))), weather, variables, 4)
    return np.array([[found[f"{OURS} {zone}:{name}"] for zone in zones] for name in variables]).transpose(2, 0, 1)
