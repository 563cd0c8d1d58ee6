"""A building as a thermal network. The first nodes are the rooms' air, in order; the masses follow."""

from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.model.building import OUTDOORS, Building
from building_env.model.exposure import Heats, Source
from building_env.model.fabric import in_plain_parts
from building_env.model.fields import AIR_HEAT_CAPACITY
from building_env.model.schedule import Schedule
from building_env.weather.record import Weather

SHORTEST_TIME_CONSTANT = 0.01  # s; the step's work grows with the root of its inverse
MAX_SUN_PLANES = 100
_ALWAYS = Schedule(weekday=(1.0,) * 24)


class SunPlane(NamedTuple):
    azimuth: float
    tilt: float
    glazed: bool

    @property
    def name(self) -> str:
        return f"{'window' if self.glazed else 'surface'}_{self.azimuth:g}_{self.tilt:g}"

    def hourly(self, weather: Weather) -> Floats:
        return weather.hourly_sun(*self)


class Network:
    """Arrays for a building. Path i leads from node i to outdoors. Paths that link two nodes follow, and then those
    from a node to a boundary.
    """

    def __init__(self, building: Building) -> None:
        self.building = building = in_plain_parts(building)
        rooms = building.rooms
        masses = building.masses
        self.node_names = [room.name for room in rooms] + [mass.name for mass in masses]
        self._node = {name: index for index, name in enumerate(self.node_names)}
        self.rooms = len(rooms)
        self.nodes = len(self.node_names)
        self.room_of_node = np.array([*range(self.rooms), *(self._node[mass.room] for mass in masses)])
        self.capacity = np.array([room.capacity for room in rooms] + [mass.capacity for mass in masses])
        self.comfort_band = np.array([room.comfort_band for room in rooms])
        self.comfort_counts = np.array([bool(r.equipment) if r.comfort is None else r.comfort for r in rooms])
        self.gain_share = self._shares("gain_share")
        self.mass_gain = np.array([0.0] * self.rooms + [mass.gain for mass in masses])
        self.occupant_gain = self.gain_share * np.array([room.occupant_gain for room in rooms])[self.room_of_node]
        self.room_gain = self.gain_share * np.array([room.gain for room in rooms])[self.room_of_node]
        heated = [(room.equipment and room.equipment.heats) or room.name for room in rooms]
        self.emitter_node: Ints = np.array([self._node[name] for name in heated])
        self.boundary_temperature = (
            np.array([np.resize(b.temperature, 12) for b in building.boundaries]).reshape(-1, 12).T
        )
        self._connect()
        self._place_sun()
        self._refuse_instant_nodes()

    def _shares(self, key: str) -> Floats:
        """Each node's share of something that enters its room. The air gets what the masses leave."""
        shares = np.array([0.0] * self.rooms + [getattr(mass, key) for mass in self.building.masses])
        shares[: self.rooms] = 1 - np.bincount(self.room_of_node, shares)
        return shares

    def _connect(self) -> None:
        building = self.building
        links: dict[tuple[int, ...], int] = {}
        conductance = [room.outdoor_conductance + AIR_HEAT_CAPACITY * room.infiltration for room in building.rooms]
        conductance += [mass.outdoor_conductance for mass in building.masses]
        self.leak_room: Ints = np.array([self._node[leak.room] for leak in building.leaks], dtype=np.int64)
        shares = [np.mean(self.schedule(leak.schedule).week) for leak in building.leaks]
        self.usual_leakage = np.array([leak.usual_conductance for leak in building.leaks]) * shares
        for room, usual in zip(self.leak_room, self.usual_leakage, strict=True):
            conductance[room] += usual

        def join(between: tuple[str, str], value: float) -> int:
            ends = tuple(sorted(self._node[name] for name in between if name != OUTDOORS))
            path = ends[0] if len(ends) == 1 else links.setdefault(ends, len(conductance))
            if path == len(conductance):
                conductance.append(0.0)
            conductance[path] += value
            return path

        for mass in building.masses:
            if mass.conductance:
                join((mass.name, mass.room), mass.conductance)
        boundary = {each.name: index for index, each in enumerate(building.boundaries)}
        outer: dict[tuple[int, int], float] = {}
        for link in building.links:
            near, far = sorted(link.between, key=lambda name: name not in self._node)
            if near not in self._node:
                raise ValueError(f"The link between {near!r} and {far!r} reaches no room or mass.")
            if far not in boundary:
                join(link.between, link.conductance)
                continue
            share = building.boundaries[boundary[far]].outdoor_share
            ends = (self._node[near], boundary[far])
            join((near, OUTDOORS), share * link.conductance)
            outer[ends] = outer.get(ends, 0.0) + (1 - share) * link.conductance
        paths = []
        changes = []
        sides = []
        for opening in building.openings:
            usual = opening.conductance
            other = AIR_HEAT_CAPACITY * opening.airflow
            if opening.open:
                usual, other = other, usual
            paths.append(join(opening.between, usual))
            changes.append(other - usual if opening.airflow or opening.open else 0.0)  # no airflow: a fixed pane
            inside = [self._node[name] for name in opening.between if name != OUTDOORS]
            sides.append((inside[0], inside[-1]))
        self.conductance = np.array(conductance + list(outer.values()))
        self.links = slice(self.nodes, len(conductance))
        self.boundary_paths = slice(len(conductance), None)
        self.boundary_ends: Ints = np.array(list(outer), dtype=np.int64).reshape(-1, 2)  # the node, and the boundary
        self.link_ends: Ints = np.array(list(links), dtype=np.int64).reshape(-1, 2)
        self.opening_path: Ints = np.array(paths, dtype=np.int64)
        self.opening_change = np.array(changes)  # of its path's conductance, once moved from its usual position
        self.opening_rooms: Ints = np.array(sides, dtype=np.int64).reshape(-1, 2)

    def _place_sun(self) -> None:
        windows = [window for window in self.building.windows if window.area * window.solar_gain]
        surfaces = [surface for surface in self.building.surfaces if surface.area * surface.solar_gain]
        planes = [SunPlane(each.azimuth % 360, each.tilt, True) for each in windows]
        planes += [SunPlane(each.azimuth % 360, each.tilt, False) for each in surfaces]
        self.sun_planes: tuple[SunPlane | Source, ...] = (*sorted(set(planes)), *self.building.sources)
        if len(set(planes)) > MAX_SUN_PLANES:
            raise ValueError(f"The building faces the sun in more than {MAX_SUN_PLANES} ways: round the azimuths.")
        column = [self.sun_planes.index(plane) for plane in planes]
        self.aperture = np.zeros((self.nodes, len(self.sun_planes)))  # m²
        for window, index in zip(windows, column, strict=False):
            self.aperture[self._node[window.room], index] += window.area * window.solar_gain
        self.aperture = self.aperture[self.room_of_node] * self._shares("solar_share")[:, None]
        for surface, index in zip(surfaces, column[len(windows) :], strict=True):
            self.aperture[self._node[surface.heats], index] += surface.area * surface.solar_gain
        for index, source in enumerate(self.building.sources, len(set(planes))):
            self.aperture[:, index] = self.by_node(source.heats)

    def by_node(self, heats: Heats) -> Floats:
        nodes = [self._node[name] for name, _ in heats]
        values = [value for _, value in heats]
        return np.asarray(np.bincount(nodes, values, self.nodes), np.float64)

    def schedule(self, name: str | None) -> Schedule:
        return _ALWAYS if name is None else self.building.schedules[name]

    def hourly_leakage(self, weather: Weather) -> Floats:
        """Each leak's W/K with its schedule at 1, leak by hour of the whole days."""
        leaks = zip(self.building.leaks, self.comfort_band.mean(axis=1)[self.leak_room], strict=True)
        return np.array([leak.hourly_conductance(weather, air) for leak, air in leaks]).reshape(-1, 24 * weather.days)

    @cached_property
    def weekly_leakage(self) -> Floats:
        """The W/K by which the leaks' schedules exceed their means in a usual wind, by hour from Monday and by room."""
        scheduled = [
            leak.usual_conductance * np.array(self.schedule(leak.schedule).week) for leak in self.building.leaks
        ]
        return np.asarray(
            (np.reshape(scheduled, (-1, 168)).T - self.usual_leakage)
            @ (self.leak_room[:, None] == np.arange(self.rooms))
        )

    def _refuse_instant_nodes(self) -> None:
        supply = [room.equipment.nominal_airflow if room.equipment else 0.0 for room in self.building.rooms]
        rate = self.fastest_rates(AIR_HEAT_CAPACITY * np.array(supply), openings_move=True)
        if rate.max() * SHORTEST_TIME_CONSTANT > 2:
            raise ValueError(
                f"{self.node_names[rate.argmax()]!r} follows its surroundings in under {SHORTEST_TIME_CONSTANT} s. "
                "Check its capacity (J/K) and conductances (W/K), or merge it with a neighbour."
            )

    def link_sums(self, conductance: Floats) -> Floats:
        """For each node, the sum over its links of a value given for each path."""
        sums = np.bincount(self.link_ends.ravel(), np.repeat(conductance[self.links], 2), self.nodes)
        return sums.astype(np.float64)

    def outer_sums(self, conductance: Floats) -> Floats:
        """Likewise over its paths to outdoors and to boundaries."""
        beyond = np.bincount(self.boundary_ends[:, 0], conductance[self.boundary_paths], self.nodes)
        return np.asarray(conductance[: self.nodes] + beyond)

    def fastest_rates(self, supply_conductance: Floats, openings_move: bool) -> Floats:
        """Gershgorin's bound for each node, in 1/s: no mode of the network decays faster than the largest."""
        conductance = self.conductance.copy()
        if openings_move:
            np.add.at(conductance, self.opening_path, self.opening_change.clip(min=0))
        total = self.outer_sums(conductance) + 2 * self.link_sums(conductance)
        total[: self.rooms] += supply_conductance
        np.add.at(total, self.leak_room, [leak.highest_conductance for leak in self.building.leaks])
        return np.asarray(total / self.capacity)

    def loss_matrix(self, conductance: Floats | None = None) -> Any:
        """The sparse symmetric matrix that turns node temperatures into the heat that they would lose to 0 °C."""
        from scipy import sparse

        conductance = self.conductance if conductance is None else conductance
        between = sparse.coo_array((conductance[self.links], tuple(self.link_ends.T)), shape=(self.nodes,) * 2)
        own = sparse.diags_array(self.outer_sums(conductance) + self.link_sums(conductance))
        return sparse.csc_array(own - between - between.T)

    @cached_property
    def room_by_room(self) -> "Network":
        """The network as controllers with a model for each room take it, where rooms meet only through their air.

        A link from a mass to another room becomes one between the two rooms' air, with the conductance of the whole
        way. That keeps the steady flow through a plain wall, and loses its delay.
        """
        ends = self.link_ends
        conductance = self.conductance[self.links]
        owners = self.room_of_node[ends]
        crossing = owners[:, 0] != owners[:, 1]
        if not (moved := crossing & (ends[:, 1] >= self.rooms) & (conductance > 0)).any():
            return self
        within = np.bincount(ends[~crossing].ravel(), conductance[~crossing].repeat(2), self.nodes)
        leaving = np.bincount(ends[moved].ravel(), conductance[moved].repeat(2), self.nodes)
        lag = np.where(np.arange(self.nodes) < self.rooms, 0, leaving / np.maximum(within, 1e-9))
        through = conductance / (1 + lag[ends].sum(axis=1))
        other = copy(self)
        other.link_ends, merged = np.unique(
            np.sort(np.where(moved[:, None], owners, ends)), axis=0, return_inverse=True
        )
        links = np.bincount(merged.ravel(), np.where(moved, through, conductance))
        other.conductance = np.r_[self.conductance[: self.nodes], links, self.conductance[self.boundary_paths]]
        other.links = slice(self.nodes, self.nodes + len(links))
        other.boundary_paths = slice(self.nodes + len(links), None)
        return other

    @cached_property
    def neighbours(self) -> tuple[Ints, Ints, Floats]:
        """Every link between two rooms, in both directions and sorted by room: room, neighbour, conductance."""
        ends = self.room_by_room.link_ends
        conductance = self.room_by_room.conductance[self.room_by_room.links]
        chosen = (ends[:, 1] < self.rooms) & (conductance > 0)
        room, neighbour = np.concatenate([ends[chosen], ends[chosen, ::-1]]).T
        order = np.lexsort((neighbour, room))
        return room[order], neighbour[order], np.tile(conductance[chosen], 2)[order]

    def weekly(self, key: str) -> Floats:
        """The schedule that each room names under the key, for the 168 hours from Monday; 1 where it names none."""
        weeks = {name: np.array(each.week) for name, each in self.building.schedules.items()}
        return np.stack([weeks.get(getattr(room, key), np.ones(168)) for room in self.building.rooms], axis=1)
