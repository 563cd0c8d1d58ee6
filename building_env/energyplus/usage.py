"""How a model's zones are used: their people, lights and equipment, their infiltration, and the schedules of those."""

from collections import defaultdict
from typing import Any

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus.description import Description, Row, some_weather
from building_env.energyplus.engine import Objects
from building_env.energyplus.objects import zones_named
from building_env.energyplus.setups import hourly_outputs
from building_env.model.exposure import DIFFERENCES, WINDS

TO_AIR, LONG_WAVE, SHORT_WAVE = range(3)
ROOM_TEMPERATURE = 22.7  # °C, at which people's sensible heat is taken
PRESENT = 0.15  # of a zone's most people, from which on its comfort counts
_EQUIPMENT = tuple(f"{kind}Equipment" for kind in ("Electric", "Gas", "HotWater", "Steam", "Other"))
# People's sensible W as a polynomial: rows are powers of the air's °C, and columns of their activity in W
_SENSIBLE = ((6.461927, 0.946892, 2.55737e-5), (7.139322, -0.0627909, 5.89172e-5), (-0.19855, 9.40018e-4, -1.49532e-6))
_LEAKS = ("DesignFlowRate", "EffectiveLeakageArea", "FlowCoefficient")


class Usage:
    """`schedules` holds those of the building file, by name. The rest is for all copies of a zone together."""

    def __init__(self, objects: Objects, description: Description) -> None:
        self._objects = objects
        self._description = description
        self.hourly = _expanded(objects)
        self.schedules: dict[str, dict[str, Any]] = {}
        self._names: dict[bytes, str] = {}
        zones = description.zones
        gains = description.gains
        # By schedule: zone by (to the air, long-wave, short-wave), in W
        self.gains: dict[str | None, Floats] = defaultdict(lambda: np.zeros((len(zones), 3)))
        people = np.zeros((len(zones), 8760))
        for row in gains["People"]:
            count = row["NumberOfPeople"] * self._values(row["schedule"])
            activity = self._values(row["activity"])
            sensible = np.polyval((ROOM_TEMPERATURE ** np.arange(3) @ _SENSIBLE)[::-1], activity).clip(0, activity)
            given = row["UserSpecifeidSensibleFraction"]  # the engine's spelling
            heat = count * (sensible if given < 0 else given * activity)
            self._add(row, heat, row["FractionConvected"], row["FractionRadiant"], 0)
            people[row["zone"]] += count
        for row in (row for kind in ("Lighting", *_EQUIPMENT) for row in gains[kind]):
            shares = row["FractionConvected"], row["FractionRadiant"], row.get("FractionShortWave", 0)
            self._add(row, row["DesignLevel"] * self._values(row["schedule"]), *shares)
        # Where the model has no people, comfort counts at all times.
        self.occupancy = [self._named("occupied", 1.0 * (own >= PRESENT * own.max())) for own in people]
        self.leaks = self._leaks()

    def daily_gains(self) -> Any:
        """The mean W and their daily cycle, whose angle is zero at noon, by zone and kind."""
        found = np.zeros((2, len(self.occupancy), 3), np.complex128)
        for name, watts in self.gains.items():
            day = (
                np.array(self.schedules[name]["days"])[self.schedules[name]["calendar"]].mean(axis=0)
                if name
                else np.ones(24)
            )
            found += np.multiply.outer(
                [day.mean(), day @ np.exp(-2j * np.pi * (np.arange(24) - 11.5) / 24) / 12], watts
            )
        return found

    def _values(self, schedule: str | None) -> Floats:
        return self.hourly.get((schedule or "").upper(), np.full(8760, float(schedule != "Constant-0.0")))

    def _add(self, row: Row, watts: Floats, *shares: float) -> None:
        for sign in (1, -1):
            if (peak := (sign * watts).max()) > 0:
                copies = self._description.zones[row["zone"]].multiplier
                name = self._named(row["schedule"], (sign * watts).clip(min=0) / peak)
                self.gains[name][row["zone"]] += sign * peak * copies * np.array(shares)

    def _named(self, name: str | None, shares: Floats) -> str | None:
        """The name of a schedule with these hourly values, or None for one that is always 1."""
        if ((shares := shares.round(3)) == 1).all():
            return None
        if shares.tobytes() not in self._names:
            base = (name or "schedule").lower()[:90]
            unique = base if base not in self.schedules else f"{base} {len(self.schedules)}"
            days, calendar = np.unique(shares.reshape(365, 24), axis=0, return_inverse=True)
            weekly = (calendar.ravel() == np.resize(calendar.ravel()[:7], 365)).all()
            self._names[shares.tobytes()] = unique
            self.schedules[unique] = {
                "days": days.tolist(),
                "calendar": calendar.ravel()[: 7 if weekly else 365].tolist(),
            }
        return self._names[shares.tobytes()]

    def _leaks(self) -> dict[tuple[int, str | None], Floats]:
        """By zone and schedule: m³/s for each of DIFFERENCES and WINDS."""
        description = self._description
        leaks = defaultdict[tuple[int, str | None], Any](float)
        index = {zone.name: at for at, zone in enumerate(description.zones)}
        spaces = {name.upper(): each["zone_name"] for name, each in self._objects.get("Space", {}).items()}
        flows = {name.upper(): each for name, each in self._objects.get(f"ZoneInfiltration:{_LEAKS[0]}", {}).items()}
        found = []
        for row in description.gains["Infiltration"]:  # one on a list of zones has the zone's name before its own
            if names := [name for name in flows if f" {row['ObjectName']}".endswith(f" {name}")]:
                found.append((row["zone"], flows[max(names, key=len)] | {"flow": row["DesignLevel"]}))
        for kind in _LEAKS[1:]:
            for fields in self._objects.get(f"ZoneInfiltration:{kind}", {}).values():
                place = str(fields["zone_or_space_name"])
                found += [
                    (index[zone], fields) for zone in zones_named(self._objects, spaces.get(place.upper(), place))
                ]
        for at, fields in found:
            zone = description.zones[at]
            shares = self._values(fields.get("schedule_name")).clip(min=0)
            airflow = zone.multiplier * shares.max() * _airflow(fields, description.wind_factor(zone.height))
            if airflow.any():
                leaks[at, self._named(fields.get("schedule_name"), shares / shares.max())] += airflow
        return leaks


def _airflow(fields: Row, wind_factor: float) -> Floats:
    """The Input Output Reference's three formulas for infiltration. Only the first takes the wind at the zone."""
    difference, wind = np.meshgrid(DIFFERENCES, WINDS, indexing="ij")
    if "flow" in fields:
        wind = wind_factor * wind
        terms = {"constant": 1.0, "temperature": difference, "velocity": wind, "velocity_squared": wind**2}
        share = sum(fields.get(f"{name}_term_coefficient", name == "constant") * each for name, each in terms.items())
        return np.asarray(fields["flow"] * share).clip(min=0)
    stack = fields["stack_coefficient"]
    windy = fields["wind_coefficient"]
    if "effective_air_leakage_area" in fields:
        return np.asarray(fields["effective_air_leakage_area"] / 1000 * np.sqrt(stack * difference + windy * wind**2))
    power = fields.get("pressure_exponent", 0.67)
    sheltered = fields["shelter_factor"] * wind
    return np.asarray(
        fields["flow_coefficient"] * np.hypot(stack * difference**power, windy * sheltered ** (2 * power))
    )


def _expanded(objects: Objects) -> dict[str, Floats]:
    """Each schedule's hourly means over a year from a Monday, by its name in capitals, as the engine expands them."""
    kept = {kind: named for kind, named in objects.items() if kind.startswith(("Schedule", "Version", "GlobalGeo"))}
    if not kept.keys() & {"Schedule:Compact", "Schedule:Constant", "Schedule:Year", "Schedule:File"}:
        return {}
    found = hourly_outputs(kept | {"Building": {"none": {}}}, some_weather(), ["Schedule Value"], 4)
    return {name.rpartition(":")[0].upper(): values for name, values in found.items()}


def without_files(objects: Objects, hourly: dict[str, Floats]) -> Objects:
    """The same model, with the schedules that it reads from files written out."""
    compact = dict(objects.get("Schedule:Compact", {}))
    for name in objects.get("Schedule:File", {}):
        fields: list[Any] = []
        for day, values in zip(
            np.arange("2001", "2002", dtype="datetime64[D]").tolist(),
            hourly[name.upper()].reshape(365, 24),
            strict=True,
        ):
            fields += [f"Through: {day.month}/{day.day}", "For: AllDays"]
            for hour in np.flatnonzero(np.diff(values, append=np.inf)):
                fields += [f"Until: {hour + 1}:00", float(values[hour])]
        compact[name] = {"data": [{"field": each} for each in fields]}
    kept = {kind: named for kind, named in objects.items() if kind != "Schedule:File"}
    return kept | ({"Schedule:Compact": compact} if compact else {})
