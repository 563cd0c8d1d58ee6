"""From the heat balance of a model to the rooms, masses and links of a building file."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats
from building_env.energyplus.balance import FREQUENCIES, STEADY, Balance, Complexes, Input
from building_env.energyplus.description import Description
from building_env.energyplus.engine import Objects
from building_env.energyplus.names import capitals, zones_named
from building_env.energyplus.reduction import Lags, reduce_zone
from building_env.energyplus.usage import GAIN_KINDS, LONG_WAVE, SHORT_WAVE, TO_AIR, Usage
from building_env.model.building import OUTDOORS
from building_env.model.exposure import USUAL_DENSITY
from building_env.model.fields import AIR_HEAT_CAPACITY

_USUAL_SIZES = {"windows": 200.0, "walls": 200.0, "roof": 400.0}  # W/m², of a cycle in each source
_OUTDOOR_SWING = 5.0  # K; other boundaries change only by the month
_THROUGH_WALLS = ("walls", "roof")
_INPUT_OF_GAIN = {TO_AIR: "air", LONG_WAVE: "long", SHORT_WAVE: "short"}
_LEAST_SPILL_FROM_HELD = 0.01  # of an input in a held zone, that is followed into another zone
_LEAST_SPILL_FROM_FREE = 0.0005
_LEAST_LINK = 0.002  # of a zone's steady conductance
_LEAST_BOUNDARY = 1e-3  # W/K, from a zone to a boundary
_LEAST_WRITTEN = 1e-4  # of a node's conductance to a boundary, or of the heat that it gets
_STEM_LENGTH = 90  # of a name to which a word is added


class _ReducedZone(NamedTuple):
    """A zone as the nodes of the network: its air, and then a mass for each lag."""

    lags: Lags
    nodes: list[str]
    scale: Floats  # the W that each node must get, for one to reach the air through it


class ReducedNetwork:
    """The parts of the building file, with each zone's lags as masses, and the steady flows as links."""

    def __init__(
        self, objects: Objects, description: Description, balance: Balance, usage: Usage, held: Bools, masses: int
    ) -> None:
        self._objects = objects
        self._zones = description.zones
        self._usage = usage
        self._held = held
        self._column = balance.column
        spellings = {capitals(name): name for name in objects["Zone"]}
        self.names = [spellings.get(zone.name, zone.name) for zone in self._zones]

        # The W into each zone's air, by zone, input and frequency
        flows = [balance.solve(frequency).flows for frequency in range(len(FREQUENCIES))]
        self._flows: Complexes = np.stack(flows, axis=2)
        self._peak_gains = np.zeros((len(self.names), GAIN_KINDS))
        for watts in usage.gains.values():
            self._peak_gains += np.abs(watts)

        self._reduced: list[_ReducedZone] = []
        self.masses: list[dict[str, Any]] = []
        self.links: list[dict[str, Any]] = []
        self.errors: dict[str, float] = {}
        for zone, name in enumerate(self.names):
            lags, error = self._reduce(zone, masses)
            self._add_masses(zone, lags)
            self.errors[name] = error
        self._join_rooms()

    def _reduce(self, zone: int, masses: int) -> tuple[Lags, float]:
        """The lags that best answer a zone's own inputs at their usual sizes, and their error."""
        sizes: dict[Input, float] = {(kind, zone): size for kind, size in _USUAL_SIZES.items()}
        sizes["boundary", OUTDOORS] = _OUTDOOR_SWING
        sizes["long", zone] = self._peak_gains[zone, LONG_WAVE]
        sizes["short", zone] = self._peak_gains[zone, SHORT_WAVE]
        inputs = [key for key in sizes if key in self._column]
        responses = np.array([sizes[key] * self._flows[zone, self._column[key]] for key in inputs])
        signed = np.array([kind in _THROUGH_WALLS for kind, _ in inputs])

        # Walls between zones store heat as they would if both sides moved together, and pass it on at once.
        drawn = -self._flows[zone, : len(self.names)].sum(axis=0)
        return reduce_zone(drawn - drawn[STEADY], drawn[STEADY].real, responses, signed, masses)

    def _boundary_conductances(self, zone: int, lags: Lags) -> dict[str, Floats]:
        """For each boundary that a zone feels, the W/K that reach its air at once and through each lag."""
        conductances = {}
        for (kind, name), column in self._column.items():
            response = self._flows[zone, column]
            steady = response[STEADY].real
            if kind == "boundary" and steady > _LEAST_BOUNDARY:
                conductances[name] = lags.shares(response) * steady
        return conductances

    def _add_masses(self, zone: int, lags: Lags) -> None:
        """Add a mass for each of a zone's lags, and the links from its air and its masses to the boundaries.

        A mass with g to the air and h to a boundary passes `g h / (g + h)`, and draws `g² / (g + h)` on top.
        """
        room = self.names[zone]
        mass_names = [f"{room[:_STEM_LENGTH]} mass {number + 1}" for number in range(len(lags.seconds))]
        nodes = [room, *mass_names]
        passed = self._boundary_conductances(zone, lags)
        passed_in_all = sum(passed.values(), np.zeros(len(nodes)))
        to_air = lags.conductance + passed_in_all[1:]
        mass_scale = to_air / lags.conductance
        scale = np.r_[1.0, mass_scale]

        capacities = lags.seconds * to_air * mass_scale
        for name, capacity, conductance in zip(mass_names, capacities, to_air, strict=True):
            self.masses.append({"name": name, "room": room, "capacity": max(capacity, 1.0), "conductance": conductance})
        for boundary, through_nodes in passed.items():
            for node, conductance in zip(nodes, through_nodes * scale, strict=True):
                if conductance > _LEAST_WRITTEN:
                    self.links.append({"between": (node, boundary), "conductance": conductance})
        self._reduced.append(_ReducedZone(lags, nodes, scale))

    def _join_rooms(self) -> None:
        """Add the links between rooms.

        Where multipliers differ, the engine lets each side see its own. The link is then right for the free zone.
        """
        felt = self._flows[:, : len(self.names), STEADY].real  # the W/K that a row's air gets from a column's
        for first, second in combinations(range(len(self.names)), 2):
            if self._held[first] == self._held[second]:
                conductance = min(felt[first, second], felt[second, first])
            elif self._held[first]:
                conductance = felt[second, first]
            else:
                conductance = felt[first, second]
            smaller_loss = min(-felt[first, first], -felt[second, second])
            if conductance > _LEAST_LINK * smaller_loss:
                self.links.append({"between": (self.names[first], self.names[second]), "conductance": conductance})

    def heats(self, amounts: dict[Input, float]) -> list[tuple[str, float]]:
        """The W that each node must get for so much of each input."""
        totals: dict[str, float] = defaultdict(float)
        for (kind, home_zone), amount in amounts.items():
            for node, watts in self._spread(kind, home_zone, amount):
                totals[node] += watts
        return [(node, watts) for node, watts in totals.items() if abs(watts) > _LEAST_WRITTEN]

    def _spread(self, kind: str, home_zone: int, amount: float) -> Iterator[tuple[str, float]]:
        """The nodes that one input heats, each with its W. What hardly reaches another zone stays in its own."""
        if kind == "air":
            yield self.names[home_zone], amount
            return

        responses = amount * self._flows[:, self._column[kind, home_zone]]
        steady = responses[:, STEADY].real
        least_spill = _LEAST_SPILL_FROM_HELD if self._held[home_zone] else _LEAST_SPILL_FROM_FREE
        reached = np.abs(steady) > least_spill * np.abs(steady.sum()) + 1e-9
        for zone in np.flatnonzero(reached):
            at_home = zone == home_zone
            watts = steady[zone]
            if at_home:
                watts += steady[~reached].sum()
            reduced = self._reduced[zone]
            shares = reduced.lags.shares(responses[zone], signed=at_home and kind in _THROUGH_WALLS)
            yield from zip(reduced.nodes, watts * shares * reduced.scale, strict=True)

    def sources(self, faces: dict[Input, list[dict[str, Any]]]) -> list[dict[str, Any]]:
        """The fields of each zone's windows, walls and roof, given their faces."""
        sources = []
        for (kind, zone), source_faces in faces.items():
            heats = self.heats({(kind, zone): 1.0})
            if heats:
                name = f"{self.names[zone][:_STEM_LENGTH]} {kind}"
                sources.append({"name": name, "heats": heats, "faces": source_faces})
        return sources

    def gains(self) -> list[dict[str, Any]]:
        """The fields of one gain for each schedule."""
        gains = []
        for schedule, watts in self._usage.gains.items():
            amounts = {(_INPUT_OF_GAIN[kind], zone): watts[zone, kind] for zone, kind in np.argwhere(watts).tolist()}
            heats = self.heats(amounts)
            if heats:
                gains.append({"schedule": schedule, "heats": heats})
        return gains

    def leaks(self) -> list[dict[str, Any]]:
        """The fields of one leak for each room and schedule."""
        return [
            {"room": self.names[zone], "schedule": schedule, "airflow": airflow.tolist()}
            for (zone, schedule), airflow in self._usage.leaks.items()
        ]

    def rooms(self) -> list[dict[str, Any]]:
        """The fields of each room, with equipment that is yet to be sized."""
        factors = self._capacity_factors()
        floor_heights = sorted({round(zone.lowest_corner[2]) for zone in self._zones})
        rooms = []
        for index, zone in enumerate(self._zones):
            air_capacity = AIR_HEAT_CAPACITY * USUAL_DENSITY * zone.volume * zone.multiplier * factors[zone.name]
            x, y, z = zone.lowest_corner
            width, depth, _ = (zone.highest_corner - zone.lowest_corner).clip(min=0.1)
            room = {
                "name": self.names[index],
                "capacity": max(air_capacity + self._reduced[index].lags.stored, 1.0),
                "occupancy": self._usage.occupancy[index],
                "equipment": {"heating": 1.0, "cooling": 1.0} if self._held[index] else None,
                "floor": floor_heights.index(round(z)),
                "plan": [x, y, width, depth],
            }
            rooms.append(room)
        return rooms

    def _capacity_factors(self) -> dict[str, float]:
        """The model's factor on the heat capacity of each zone's air, by the zone's name."""
        factors = {zone.name: 1.0 for zone in self._zones}
        multipliers = self._objects.get("ZoneCapacitanceMultiplier:ResearchSpecial", {}).values()
        # One that names no zone is for all. It goes first, so that the others override it.
        for fields in sorted(multipliers, key=lambda fields: bool(fields.get("zone_or_zonelist_name"))):
            place = fields.get("zone_or_zonelist_name")
            zones = zones_named(self._objects, place) if place else list(factors)
            for zone in zones:
                factors[zone] = float(fields.get("temperature_capacity_multiplier", 1.0))
        return factors
