"""How a model's zones are used: their people, lights and equipment, their infiltration, and the schedules of those."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus.balance import Complexes
from building_env.energyplus.description import INFILTRATION, Description, Row
from building_env.energyplus.engine import Objects
from building_env.energyplus.names import by_capitals, capitals, zones_named
from building_env.energyplus.setups import OURS, hourly_outputs, merged
from building_env.energyplus.year import DAYS, HOURS, chicago
from building_env.model.exposure import DIFFERENCES, USUAL_DENSITY, WINDS
from building_env.model.fields import AIR_HEAT_CAPACITY

TO_AIR = 0  # the kinds of gain, as places in an array
LONG_WAVE = 1
SHORT_WAVE = 2
GAIN_KINDS = 3
ROOM_TEMPERATURE = 22.7  # °C, at which people's sensible heat is taken
PRESENT = 0.15  # of a zone's most people, from which on its comfort counts
_STEM_LENGTH = 90  # of a schedule's name, to which a number may be added
_APPLIANCES = ("Lighting", "ElectricEquipment", "GasEquipment", "HotWaterEquipment", "SteamEquipment", "OtherEquipment")
_YEARLY_SCHEDULES = ("Schedule:Compact", "Schedule:Constant", "Schedule:Year", "Schedule:File")
_ENGINE_SCHEDULES = {"CONSTANT-0.0": 0.0, "CONSTANT-1.0": 1.0}  # which stand in where a model names none
# People's sensible W as a polynomial: rows are powers of the air's °C, and columns of their activity in W
_SENSIBLE = ((6.461927, 0.946892, 2.55737e-5), (7.139322, -0.0627909, 5.89172e-5), (-0.19855, 9.40018e-4, -1.49532e-6))


class Usage:
    """The gains, the occupancy and the infiltration of a model's zones, for all copies of a zone together.

    Attributes:
        hourly: Each of the model's schedules for a year, by its name in capitals.
        schedules: The fields of the building file's schedules, by name. Elsewhere, None names one that is always 1.
        gains: For each of those schedules, the W at its peak, by zone and kind.
        occupancy: For each zone, the schedule of when its comfort counts.
        leaks: By zone and schedule, the m³/s for each of DIFFERENCES and WINDS.
    """

    def __init__(self, objects: Objects, description: Description) -> None:
        self._objects = objects
        self._description = description
        self.hourly = _expanded(objects)
        self.schedules: dict[str, dict[str, Any]] = {}
        self._name_by_values: dict[bytes, str] = {}
        zone_count = len(description.zones)
        self.gains: dict[str | None, Floats] = defaultdict(lambda: np.zeros((zone_count, GAIN_KINDS)))

        people = np.zeros((zone_count, HOURS))
        for row in description.gains["People"]:
            count = row["NumberOfPeople"] * self._values(row["schedule"])
            self._add_gain(row, count * _sensible_heat(row, self._values(row["activity"])))
            people[row["zone"]] += count
        for kind in _APPLIANCES:
            for row in description.gains[kind]:
                self._add_gain(row, row["DesignLevel"] * self._values(row["schedule"]))

        self.occupancy = [self._occupancy(count) for count in people]
        self.leaks = self._leaks()

    def daily_gains(self) -> Complexes:
        """The mean W and their daily cycle, whose angle is zero at noon, each by zone and kind."""
        hours_after_noon = np.arange(24) - 11.5  # at the middle of each hour
        phases = np.exp(-2j * np.pi * hours_after_noon / 24)
        total = np.zeros((2, len(self.occupancy), GAIN_KINDS), np.complex128)
        for schedule, watts in self.gains.items():
            day = self._mean_day(schedule)
            cycle = day @ phases / 12
            total += np.multiply.outer([day.mean(), cycle], watts)
        return total

    def _mean_day(self, name: str | None) -> Floats:
        """The mean at each hour of the day, of one of the building file's schedules."""
        if not name:
            return np.ones(24)
        schedule = self.schedules[name]
        days = np.array(schedule["days"])[schedule["calendar"]]
        return np.asarray(days.mean(axis=0))

    def mixing(self) -> Floats:
        """The mean W/K that air boundaries bring to the air of each zone (a row) from that of each other."""
        zones = self._description.zones
        conductances = np.zeros((len(zones), len(zones)))
        for pair, airflow, schedule in self._description.mixing:
            conductance = AIR_HEAT_CAPACITY * USUAL_DENSITY * airflow * self._values(schedule).mean()
            for zone, other in (pair, pair[::-1]):
                conductances[zone, other] += zones[zone].multiplier * conductance
        return conductances

    def _values(self, schedule: str | None) -> Floats:
        """A year of one of the model's schedules. With none, it is always 1."""
        return self.hourly[capitals(schedule or "Constant-1.0")]

    def _occupancy(self, people: Floats) -> str | None:
        """The schedule for a zone with so many people in each hour. With none at all, comfort always counts."""
        present = people >= PRESENT * people.max()
        return self._named("occupied", present.astype(np.float64))

    def _add_gain(self, row: Row, watts: Floats) -> None:
        """Add the hourly W of a row of the engine's tables. Heat that is given and taken gets a schedule for each."""
        zone = row["zone"]
        copies = self._description.zones[zone].multiplier
        shares = np.array([row["FractionConvected"], row["FractionRadiant"], row.get("FractionShortWave", 0)])
        for sign in (1, -1):
            part = (sign * watts).clip(min=0)
            peak = part.max()
            if peak > 0:
                schedule = self._named(row["schedule"], part / peak)
                self.gains[schedule][zone] += sign * peak * copies * shares

    def _named(self, name: str | None, shares: Floats) -> str | None:
        """The name of a schedule with these hourly values, which is added if it is new, or None if they are all 1."""
        shares = shares.round(3)
        if (shares == 1).all():
            return None

        key = shares.tobytes()
        if key not in self._name_by_values:
            stem = (name or "schedule").lower()[:_STEM_LENGTH]
            unique_name = f"{stem} {len(self.schedules)}" if stem in self.schedules else stem
            self._name_by_values[key] = unique_name
            self.schedules[unique_name] = _schedule_fields(shares)
        return self._name_by_values[key]

    def _leaks(self) -> dict[tuple[int, str | None], Floats]:
        leaks = defaultdict[tuple[int, str | None], Any](float)
        for index, fields in [*self._design_flows(), *self._other_infiltration()]:
            zone = self._description.zones[index]
            schedule = fields.get("schedule_name")
            shares = self._values(schedule).clip(min=0)
            peak = shares.max()
            airflow = zone.multiplier * peak * _airflow(fields, self._description.wind_factor(zone.height))
            if airflow.any():
                leaks[index, self._named(schedule, shares / peak)] += airflow
        return leaks

    def _design_flows(self) -> Iterator[tuple[int, Row]]:
        """The zone and the fields of each infiltration by design flow, with the engine's m³/s under "flow"."""
        flows = list(self._objects.get(INFILTRATION, {}).values())
        for row in self._description.gains["Infiltration"]:
            _, is_design_flow, place = row["ObjectName"].rpartition(OURS)
            if is_design_flow:
                yield row["zone"], flows[int(place)] | {"flow": row["DesignLevel"]}

    def _other_infiltration(self) -> Iterator[tuple[int, Row]]:
        """The zone and the fields of each infiltration by leakage area or by flow coefficient."""
        zone_index = {zone.name: index for index, zone in enumerate(self._description.zones)}
        zone_of_space = {name: space["zone_name"] for name, space in by_capitals(self._objects, "Space").items()}
        for kind in ("ZoneInfiltration:EffectiveLeakageArea", "ZoneInfiltration:FlowCoefficient"):
            for fields in self._objects.get(kind, {}).values():
                place = str(fields["zone_or_space_name"])
                place = zone_of_space.get(capitals(place), place)
                for zone in zones_named(self._objects, place):
                    yield zone_index[zone], fields


def _sensible_heat(row: Row, activity: Floats) -> Floats:
    """The sensible W of one of these people, who give off `activity` W in all."""
    given_share = row["UserSpecifeidSensibleFraction"]  # the engine's spelling
    if given_share >= 0:
        return np.asarray(given_share * activity)
    coefficients = ROOM_TEMPERATURE ** np.arange(3) @ _SENSIBLE
    return np.asarray(np.polyval(coefficients[::-1], activity).clip(0, activity))


def _schedule_fields(shares: Floats) -> dict[str, Any]:
    """A year's hourly values as their distinct days, and a calendar of a week if that repeats, or else of a year."""
    days, calendar = np.unique(shares.reshape(DAYS, 24), axis=0, return_inverse=True)
    calendar = calendar.ravel()
    first_week = calendar[:7]
    if (calendar == np.resize(first_week, DAYS)).all():
        calendar = first_week
    return {"days": days.tolist(), "calendar": calendar.tolist()}


def _airflow(fields: Row, wind_factor: float) -> Floats:
    """The m³/s for each of DIFFERENCES and WINDS, by one of the Input Output Reference's three formulas."""
    difference, wind = np.meshgrid(DIFFERENCES, WINDS, indexing="ij")
    if "flow" in fields:
        return _by_design_flow(fields, difference, wind_factor * wind)
    if "effective_air_leakage_area" in fields:  # only this formula takes the wind at the weather station
        return _by_leakage_area(fields, difference, wind)
    return _by_flow_coefficient(fields, difference, wind_factor * wind)


def _by_design_flow(fields: Row, difference: Floats, wind: Floats) -> Floats:
    share = (
        fields.get("constant_term_coefficient", 1.0)
        + fields.get("temperature_term_coefficient", 0.0) * difference
        + fields.get("velocity_term_coefficient", 0.0) * wind
        + fields.get("velocity_squared_term_coefficient", 0.0) * wind**2
    )
    return np.asarray(fields["flow"] * share).clip(min=0)


def _by_leakage_area(fields: Row, difference: Floats, wind: Floats) -> Floats:
    from_stack = fields["stack_coefficient"] * difference
    from_wind = fields["wind_coefficient"] * wind**2
    return np.asarray(fields["effective_air_leakage_area"] / 1000 * np.sqrt(from_stack + from_wind))


def _by_flow_coefficient(fields: Row, difference: Floats, wind: Floats) -> Floats:
    exponent = fields.get("pressure_exponent", 0.67)
    sheltered_wind = fields["shelter_factor"] * wind
    from_stack = fields["stack_coefficient"] * difference**exponent
    from_wind = fields["wind_coefficient"] * sheltered_wind ** (2 * exponent)
    return np.asarray(fields["flow_coefficient"] * np.hypot(from_stack, from_wind))


def _expanded(objects: Objects) -> dict[str, Floats]:
    """Each schedule's hourly means over a year from a Monday, by its name in capitals, as the engine expands them."""
    expanded = {name: np.full(HOURS, value) for name, value in _ENGINE_SCHEDULES.items()}
    if not any(kind in objects for kind in _YEARLY_SCHEDULES):
        return expanded
    model = {kind: named for kind, named in objects.items() if kind.startswith(("Schedule", "Version", "GlobalGeo"))}
    spare = {OURS: {"hourly_value": 0.0}}  # the engine garbles a table that has only one schedule
    model = merged(model, {"Building": {"none": {}}, "Schedule:Constant": spare})
    outputs = hourly_outputs(model, chicago(), ["Schedule Value"])
    return expanded | {capitals(key.rpartition(":")[0]): values for key, values in outputs.items()}


def without_files(objects: Objects, hourly: dict[str, Floats]) -> Objects:
    """The same model, with the schedules that it reads from files written out."""
    compact = dict(objects.get("Schedule:Compact", {}))
    for name in objects.get("Schedule:File", {}):
        compact[name] = _compact_schedule(hourly[capitals(name)])

    model = {kind: named for kind, named in objects.items() if kind != "Schedule:File"}
    if compact:
        model["Schedule:Compact"] = compact
    return model


def _compact_schedule(hourly: Floats) -> dict[str, Any]:
    """A year's hourly values as the fields of a `Schedule:Compact`."""
    dates = np.arange("2001", "2002", dtype="datetime64[D]").tolist()
    fields: list[Any] = []
    for date, values in zip(dates, hourly.reshape(DAYS, 24), strict=True):
        fields += [f"Through: {date.month}/{date.day}", "For: AllDays"]
        hours_before_change = np.flatnonzero(np.diff(values, append=np.inf))  # the day's last hour is always one
        for hour in hours_before_change:
            fields += [f"Until: {hour + 1}:00", float(values[hour])]
    return {"data": [{"field": field} for field in fields]}
