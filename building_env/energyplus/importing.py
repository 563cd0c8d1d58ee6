"""From an EnergyPlus model to a building file."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus import outside
from building_env.energyplus.balance import FREQUENCIES, Balance, Complexes, Input
from building_env.energyplus.description import Description, describe
from building_env.energyplus.engine import Objects
from building_env.energyplus.linearising import settle_convection
from building_env.energyplus.objects import packed, read_envelope, zones_named
from building_env.energyplus.reduction import Lags, reduce_zone
from building_env.energyplus.usage import LONG_WAVE, SHORT_WAVE, TO_AIR, Usage, without_files
from building_env.model.building import OUTDOORS, Building
from building_env.model.building_writer import building_text, validated, write_building
from building_env.model.exposure import DIFFERENCES, USUAL_DENSITY, USUAL_DIFFERENCE, USUAL_WIND, WINDS
from building_env.model.fields import AIR_HEAT_CAPACITY
from building_env.model.summary import summarise
from building_env.validation import whole_number
from building_env.weather.readers.table import naming

MASSES = 3
DESIGN_TEMPERATURES = -20.0, 38.0  # °C, at which equipment is sized
MARGIN = 1.15  # a factor on the design load, and W/m² on top of it
RECOVERY = 30.0
_USUAL_SIZES = {"windows": 200.0, "walls": 200.0, "roof": 400.0}  # W/m², of a cycle in each source
_OUTDOOR_SWING = 5.0  # K; other boundaries change only by the month
_THROUGH_WALLS = ("walls", "roof")
_LEAST_SPILL = 0.01, 0.0005  # of an input, that is followed into another zone: from a held zone, and from a free one
_LEAST_LINK = 0.002  # of a zone's steady conductance


@dataclass(frozen=True)
class Imported:
    """A building, and what there is to say of its import."""

    building: Building
    source: str  # the model's file
    left_out: Counter[str]  # the number of objects, by type
    notes: list[str]
    reduction_errors: dict[str, float]  # by room; docs/energyplus.md defines them

    @property
    def text(self) -> str:
        return building_text(self.building, self._heading)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the building file."""
        write_building(self.building, path, self._heading)

    @property
    def _heading(self) -> list[str]:
        left_out = ", ".join(sorted(self.left_out)) or "nothing"
        return [
            f"Imported from the EnergyPlus model {self.source}. Nothing was fitted.",
            *self.notes,
            f"Left out: {left_out}.",
        ]


def import_model(
    path: str | os.PathLike[str], masses: int = MASSES, progress: Callable[[int, int], object] | None = None
) -> Imported:
    """Turn an IDF or epJSON file into a building with a room for each zone, and so many `masses` in each room.

    A room stands for all copies of its zone. Zones that had a thermostat get ideal heating and cooling, sized by their
    design loads. `progress` hears the stages done, and their number.
    """
    whole_number("masses", masses, 1, 8)
    report = progress or (lambda done, total: None)
    envelope = read_envelope(path)
    objects = envelope.objects
    notes = envelope.notes
    with naming(path):
        report(0, 5)
        description = describe(objects)
        report(1, 5)
        usage = Usage(objects, description)
        report(2, 5)
        beyond, boundaries = outside.boundaries(objects, description, usage.hourly, notes)
        balance = Balance(description, beyond)
        held = np.array([zone.name in envelope.conditioned for zone in description.zones])
        ranges = {
            name: (min(b["temperature"]), max(b["temperature"]))
            for name, b in boundaries.items()
            if not b.get("outdoor_share")
        }
        settle_convection(balance, held, _usual_leakage(usage, len(held)), usage.daily_gains(), ranges)
        network = _Network(objects, description, balance, usage, held, masses)
        report(3, 5)
        faces = outside.faces(objects, description, balance)
        report(4, 5)
        contents = {
            "format_version": 1,
            "name": next(iter(objects["Building"]))[:100] or "building",
            "rooms": network.rooms(),
            "masses": network.masses,
            "links": network.links,
            "boundaries": [{"name": name, **fields} for name, fields in boundaries.items()],
            "sources": [
                {"name": f"{network.names[key[1]][:90]} {key[0]}", "heats": heats, "faces": own}
                for key, own in faces.items()
                if (heats := network.heats({key: 1.0}))
            ],
            "gains": network.gains(),
            "leaks": [
                {"room": network.names[zone], "schedule": schedule, "airflow": airflow.tolist()}
                for (zone, schedule), airflow in usage.leaks.items()
            ],
            "schedules": usage.schedules,
            "energyplus": {
                "zones": [(zone.name, zone.multiplier) for zone in description.zones],
                "model": packed(without_files(objects, usage.hourly)),
            },
        }
        building = _equipped(contents, description)
        report(5, 5)
    algorithms = {
        name for each in balance.surfaces for name in each.convection if "Adaptive" in name or "Diffuser" in name
    }
    notes += [f"{name} convection is taken as TARP inside and DOE-2 outside." for name in sorted(algorithms)]
    return Imported(
        building, Path(path).name, envelope.left_out, notes, dict(zip(network.names, network.errors, strict=True))
    )


def _usual_leakage(usage: Usage, zones: int) -> Floats:
    leakage = np.zeros(zones)
    for (zone, _), airflow in usage.leaks.items():
        leakage[zone] += (
            AIR_HEAT_CAPACITY * USUAL_DENSITY * airflow[DIFFERENCES.index(USUAL_DIFFERENCE), WINDS.index(USUAL_WIND)]
        )
    return leakage


def _equipped(contents: dict[str, Any], description: Description) -> Building:
    needs = summarise(validated(contents), *DESIGN_TEMPERATURES)["rooms"]
    for room, need, zone in zip(contents["rooms"], needs, description.zones, strict=True):
        if room["equipment"]:
            extra = RECOVERY * zone.multiplier * max(zone.floor_area, 1)
            room["equipment"] = {
                each: round(MARGIN * need[f"{each}_needed"] + extra, -1) for each in ("heating", "cooling")
            }
    return validated(contents)


class _Network:
    """Each zone's lags as masses, and the steady flows as links."""

    def __init__(
        self, objects: Objects, description: Description, balance: Balance, usage: Usage, held: Any, masses: int
    ) -> None:
        self._objects = objects
        self._zones = description.zones
        self._usage = usage
        self._held = held
        spelt = {name.upper(): name for name in objects["Zone"]}
        self.names = [spelt.get(zone.name, zone.name) for zone in self._zones]
        self._column = balance.column
        count = len(self.names)
        self._flows: Complexes = np.stack([balance.solve(at)[0] for at in range(len(FREQUENCIES))], axis=2)
        self._lags: list[Lags] = []
        self._nodes: list[list[str]] = []
        self._scale: list[Floats] = []  # the W that a node must get, for one to reach the air through it
        self.masses: list[dict[str, Any]] = []
        self.links: list[dict[str, Any]] = []
        self.errors: list[float] = []
        peaks = sum((np.abs(each) for each in usage.gains.values()), np.zeros((count, 3)))
        for zone in range(count):
            sizes: dict[Input, float] = {(kind, zone): size for kind, size in _USUAL_SIZES.items()}
            sizes["boundary", OUTDOORS] = _OUTDOOR_SWING
            sizes |= {("long", zone): peaks[zone, LONG_WAVE], ("short", zone): peaks[zone, SHORT_WAVE]}
            inputs = [key for key in sizes if key in self._column]
            responses = np.array([sizes[key] * self._flows[zone, self._column[key]] for key in inputs])
            signed = np.array([kind in _THROUGH_WALLS for kind, _ in inputs])
            # Walls between zones store heat as they would if both sides moved together, and pass it on at once.
            drawn = -self._flows[zone, :count].sum(axis=0)
            lags, error = reduce_zone(drawn - drawn[0], drawn[0].real, responses, signed, masses)
            self._add_masses(zone, lags)
            self.errors.append(error)
        self._join_rooms()

    def _add_masses(self, zone: int, lags: Lags) -> None:
        """A mass with g to the air and h to a boundary passes `g h / (g + h)`, and draws `g² / (g + h)` on top."""
        name = self.names[zone]
        nodes = [name, *(f"{name[:90]} mass {number + 1}" for number in range(len(lags.seconds)))]
        passed = {
            key[1]: lags.shares(response) * response[0].real
            for key, at in self._column.items()
            if key[0] == "boundary" and (response := self._flows[zone, at])[0].real > 1e-3
        }
        inner = lags.conductance + sum(passed.values(), np.zeros(len(nodes)))[1:]
        scale = np.r_[1.0, inner / lags.conductance]
        for node, conductance, factor, seconds in zip(nodes[1:], inner, scale[1:], lags.seconds, strict=True):
            self.masses.append(
                {
                    "name": node,
                    "room": name,
                    "capacity": max(seconds * conductance * factor, 1.0),
                    "conductance": conductance,
                }
            )
        for boundary, through in passed.items():
            self.links += [
                {"between": (node, boundary), "conductance": each}
                for node, each in zip(nodes, through * scale, strict=True)
                if each > 1e-4
            ]
        self._lags.append(lags)
        self._nodes.append(nodes)
        self._scale.append(scale)

    def _join_rooms(self) -> None:
        """Where multipliers differ, the engine lets each side see its own. The link is then right for the free zone."""
        felt = self._flows[:, : len(self.names), 0].real
        for one, other in zip(*np.triu_indices(len(felt), 1), strict=True):
            pair = felt[one, other], felt[other, one]
            conductance = pair[int(self._held[one])] if self._held[one] != self._held[other] else min(pair)
            if conductance > _LEAST_LINK * min(-felt[one, one], -felt[other, other]):
                self.links.append({"between": (self.names[one], self.names[other]), "conductance": conductance})

    def heats(self, amounts: dict[Input, float]) -> list[tuple[str, float]]:
        """What each node must get for so much of each input."""
        total: dict[str, float] = defaultdict(float)
        for (kind, own), amount in amounts.items():
            if kind == "air":
                total[self.names[own]] += amount
                continue
            responses = amount * self._flows[:, self._column[kind, own]]
            steady = responses[:, 0].real
            reached = np.abs(steady) > _LEAST_SPILL[int(not self._held[own])] * np.abs(steady.sum()) + 1e-9
            for zone in np.flatnonzero(reached):
                watts = steady[zone] + (zone == own) * steady[~reached].sum()
                for node, each in zip(
                    self._nodes[zone],
                    watts
                    * self._lags[zone].shares(responses[zone], kind in _THROUGH_WALLS and zone == own)
                    * self._scale[zone],
                    strict=True,
                ):
                    total[node] += each
        return [(node, each) for node, each in total.items() if abs(each) > 1e-4]

    def gains(self) -> list[dict[str, Any]]:
        kinds = {TO_AIR: "air", LONG_WAVE: "long", SHORT_WAVE: "short"}
        gains = []
        for schedule, watts in self._usage.gains.items():
            amounts = {(kinds[kind], zone): watts[zone, kind] for zone, kind in np.argwhere(watts).tolist()}
            if heats := self.heats(amounts):
                gains.append({"schedule": schedule, "heats": heats})
        return gains

    def rooms(self) -> list[dict[str, Any]]:
        """With equipment that is yet to be sized."""
        factors = dict.fromkeys((zone.name for zone in self._zones), 1.0)
        given = self._objects.get("ZoneCapacitanceMultiplier:ResearchSpecial", {}).values()
        for fields in sorted(given, key=lambda each: bool(each.get("zone_or_zonelist_name"))):
            named = zones_named(self._objects, place) if (place := fields.get("zone_or_zonelist_name")) else factors
            factors |= dict.fromkeys(named, float(fields.get("temperature_capacity_multiplier", 1.0)))
        levels = sorted({round(zone.corners[0, 2]) for zone in self._zones})
        rooms = []
        for at, (zone, (low, high)) in enumerate((zone, zone.corners) for zone in self._zones):
            air = AIR_HEAT_CAPACITY * USUAL_DENSITY * zone.volume * zone.multiplier * factors[zone.name]
            rooms.append(
                {
                    "name": self.names[at],
                    "capacity": max(air + self._lags[at].stored, 1.0),
                    "occupancy": self._usage.occupancy[at],
                    "equipment": {"heating": 1.0, "cooling": 1.0} if self._held[at] else None,
                    "floor": levels.index(round(low[2])),
                    "plan": [*low[:2], *(high - low)[:2].clip(0.1)],
                }
            )
        return rooms
