"""A building as a thermal network. The first nodes are the rooms' air, in order; the masses follow."""

from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.model.building import OUTDOORS, Building, Opening, Room
from building_env.model.exposure import Heats, Source
from building_env.model.fabric import in_plain_parts
from building_env.model.fields import AIR_HEAT_CAPACITY
from building_env.model.schedule import Schedule
from building_env.weather.prices import WEEK_HOURS
from building_env.weather.record import Weather

SHORTEST_TIME_CONSTANT = 0.01  # s; the step's work grows with the root of its inverse
MAX_SUN_PLANES = 100
_ALWAYS = Schedule(weekday=(1.0,) * 24)


class SunPlane(NamedTuple):
    """A direction, in degrees, in which some windows or some opaque surfaces face."""

    azimuth: float
    tilt: float
    glazed: bool

    @property
    def name(self) -> str:
        kind = "window" if self.glazed else "surface"
        return f"{kind}_{self.azimuth:g}_{self.tilt:g}"

    def hourly(self, weather: Weather) -> Floats:
        """The mean W/m² of sun in each hour of the weather."""
        return weather.hourly_sun(self.azimuth, self.tilt, self.glazed)


FACADES = tuple(SunPlane(azimuth, 90.0, glazed=True) for azimuth in (0.0, 90.0, 180.0, 270.0))


class _Paths:
    """A network's paths while they are laid. All that join the same two ends add up to one path."""

    def __init__(self, node_index: dict[str, int], to_outdoors: list[float]) -> None:
        self._node_index = node_index
        self.conductance = to_outdoors  # W/K by path; the links are appended
        self.links: dict[tuple[int, ...], int] = {}  # from a link's two nodes to its path
        self.to_boundaries: dict[tuple[int, int], float] = {}  # from a node and a boundary to their W/K

    def join(self, between: tuple[str, str], conductance: float) -> int:
        """Add W/K between two nodes, or between a node and outdoors. Returns the path."""
        ends = tuple(sorted(self._node_index[name] for name in between if name != OUTDOORS))
        if len(ends) == 1:
            path = ends[0]
        elif ends in self.links:
            path = self.links[ends]
        else:
            path = len(self.conductance)
            self.links[ends] = path
            self.conductance.append(0.0)
        self.conductance[path] += conductance
        return path

    def join_boundary(self, node: str, boundary: int, conductance: float) -> None:
        """Add W/K between a node and a boundary."""
        ends = (self._node_index[node], boundary)
        self.to_boundaries[ends] = self.to_boundaries.get(ends, 0.0) + conductance


class Network:
    """A building as arrays.

    Path i leads from node i to outdoors. The paths that link two nodes follow, and then those from a node to a
    boundary. Doors and windows are in their usual positions.

    Args:
        building: The building.
        planes: Planes whose sun is to be a channel of the signal, even if none of it enters the building.

    Attributes:
        building: The building, in plain parts.
        rooms: The number of rooms.
        nodes: The number of rooms and masses.
        node_names: Their names.
        room_of_node: The room that each node belongs to.
        capacity: Each node's J/K.
        comfort_band: Each room's lowest and highest °C.
        comfort_counts: Whether each room's comfort counts in the cost.
        gain_share: Each node's share of its room's internal gains.
        mass_gain: Each node's own constant W.
        occupant_gain: Each node's W while its room is occupied.
        room_gain: Each node's W while its room's gain schedule is at 1.
        emitter_node: The node that each room's equipment heats under `control="power"`.
        boundary_temperature: The boundaries' °C, month by boundary.
        conductance: Each path's W/K.
        links: The slice of the paths that link two nodes.
        link_ends: Each link's two nodes, with the lower first.
        boundary_paths: The slice of the paths that lead to a boundary.
        boundary_ends: The node and the boundary of each of those.
        leak_room: Each leak's room.
        usual_leakage: Each leak's W/K at the mean of its schedule, which `conductance` includes.
        opening_path: The path of each door and window.
        usual_opening: The W/K that it adds to that path in its usual position.
        opening_change: The W/K that this path gains when the opening is moved from its usual position.
        opening_rooms: The rooms on each opening's two sides. One that leads outdoors has its room twice.
        sun_planes: The channels of the sun's signal: the planes, and then the building's sources.
        aperture: The m² by which each of those heats each node, node by channel.
    """

    def __init__(self, building: Building, planes: tuple[SunPlane, ...] = ()) -> None:
        self.building = in_plain_parts(building)
        rooms = self.building.rooms
        masses = self.building.masses
        self.node_names = [room.name for room in rooms] + [mass.name for mass in masses]
        self._node = {name: index for index, name in enumerate(self.node_names)}
        self.rooms = len(rooms)
        self.nodes = len(self.node_names)
        self.room_of_node = np.array(list(range(self.rooms)) + [self._node[mass.room] for mass in masses])
        self.capacity = np.array([room.capacity for room in rooms] + [mass.capacity for mass in masses])
        self.comfort_band = np.array([room.comfort_band for room in rooms])
        self.comfort_counts = np.array([_comfort_counts(room) for room in rooms])

        self.gain_share = self._shares("gain_share")
        self.mass_gain = np.array([0.0] * self.rooms + [mass.gain for mass in masses])
        self.occupant_gain = self.gain_share * np.array([room.occupant_gain for room in rooms])[self.room_of_node]
        self.room_gain = self.gain_share * np.array([room.gain for room in rooms])[self.room_of_node]
        self.emitter_node: Ints = np.array([self._node[_heated_node(room)] for room in rooms])

        by_month = [np.resize(boundary.temperature, 12) for boundary in self.building.boundaries]
        self.boundary_temperature = np.array(by_month).reshape(-1, 12).T

        leaks = self.building.leaks
        mean_shares = [np.mean(self.schedule(leak.schedule).week) for leak in leaks]
        self.leak_room: Ints = np.array([self._node[leak.room] for leak in leaks], dtype=np.int64)
        self.usual_leakage = np.array([leak.usual_conductance for leak in leaks]) * mean_shares

        self._connect()
        self._place_sun(planes)
        self._refuse_instant_nodes()

    def _shares(self, key: str) -> Floats:
        """Each node's share of something that enters its room. The air gets what the masses leave."""
        shares = np.array([0.0] * self.rooms + [getattr(mass, key) for mass in self.building.masses])
        shares[: self.rooms] = 1 - np.bincount(self.room_of_node, shares)
        return shares

    def _connect(self) -> None:
        """Lay the paths."""
        paths = _Paths(self._node, self._own_conductances())
        for mass in self.building.masses:
            if mass.conductance:
                paths.join((mass.name, mass.room), mass.conductance)
        self._lay_links(paths)
        self._lay_openings(paths)

        self.conductance = np.array(paths.conductance + list(paths.to_boundaries.values()))
        self.links = slice(self.nodes, len(paths.conductance))
        self.link_ends: Ints = np.array(list(paths.links), dtype=np.int64).reshape(-1, 2)
        self.boundary_paths = slice(len(paths.conductance), None)
        self.boundary_ends: Ints = np.array(list(paths.to_boundaries), dtype=np.int64).reshape(-1, 2)

    def _own_conductances(self) -> list[float]:
        """Each node's W/K to outdoors, before its links and openings."""
        building = self.building
        conductance = [room.outdoor_conductance + AIR_HEAT_CAPACITY * room.infiltration for room in building.rooms]
        conductance += [mass.outdoor_conductance for mass in building.masses]
        for room, leakage in zip(self.leak_room, self.usual_leakage, strict=True):
            conductance[room] += leakage
        return conductance

    def _lay_links(self, paths: _Paths) -> None:
        """Of a link to a boundary that follows the weather, that share leads outdoors."""
        boundaries = self.building.boundaries
        boundary_index = {boundary.name: index for index, boundary in enumerate(boundaries)}
        for link in self.building.links:
            near, far = link.between
            if near not in self._node and far in self._node:
                near, far = far, near
            if near not in self._node:
                raise ValueError(f"The link between {near!r} and {far!r} reaches no room or mass.")

            if far in boundary_index:
                outdoor_share = boundaries[boundary_index[far]].outdoor_share
                paths.join((near, OUTDOORS), outdoor_share * link.conductance)
                paths.join_boundary(near, boundary_index[far], (1 - outdoor_share) * link.conductance)
            else:
                paths.join(link.between, link.conductance)

    def _lay_openings(self, paths: _Paths) -> None:
        """Add the doors and windows in their usual positions, and note what moving each would change."""
        opening_paths = []
        usuals = []
        changes = []
        sides = []
        for opening in self.building.openings:
            usual, moved = _usual_and_moved(opening)
            opening_paths.append(paths.join(opening.between, usual))
            usuals.append(usual)
            changes.append(moved - usual)
            inside = [self._node[name] for name in opening.between if name != OUTDOORS]
            sides.append((inside[0], inside[-1]))
        self.opening_path: Ints = np.array(opening_paths, dtype=np.int64)
        self.usual_opening = np.array(usuals)
        self.opening_change = np.array(changes)
        self.opening_rooms: Ints = np.array(sides, dtype=np.int64).reshape(-1, 2)

    def _place_sun(self, further: tuple[SunPlane, ...]) -> None:
        """Find the planes on which the sun falls, and each node's aperture to them."""
        building = self.building
        windows = [window for window in building.windows if window.area * window.solar_gain]
        surfaces = [surface for surface in building.surfaces if surface.area * surface.solar_gain]
        window_planes = [SunPlane(window.azimuth % 360, window.tilt, glazed=True) for window in windows]
        surface_planes = [SunPlane(surface.azimuth % 360, surface.tilt, glazed=False) for surface in surfaces]
        planes = sorted({*window_planes, *surface_planes, *further})
        if len(planes) > MAX_SUN_PLANES:
            raise ValueError(f"The building faces the sun in more than {MAX_SUN_PLANES} ways: round the azimuths.")
        self.sun_planes: tuple[SunPlane | Source, ...] = (*planes, *building.sources)

        # The sun through a room's windows is shared among its nodes.
        into_room = np.zeros((self.rooms, len(self.sun_planes)))
        for window, plane in zip(windows, window_planes, strict=True):
            into_room[self._node[window.room], planes.index(plane)] += window.area * window.solar_gain
        self.aperture = into_room[self.room_of_node] * self._shares("solar_share")[:, None]

        for surface, plane in zip(surfaces, surface_planes, strict=True):
            self.aperture[self._node[surface.heats], planes.index(plane)] += surface.area * surface.solar_gain
        for channel, source in enumerate(building.sources, len(planes)):
            self.aperture[:, channel] = self.by_node(source.heats)

    @cached_property
    def path_names(self) -> list[tuple[str, str]]:
        """The names of each path's two ends."""
        nodes = self.node_names
        boundaries = self.building.boundaries
        names = [(node, OUTDOORS) for node in nodes]
        names += [(nodes[near], nodes[far]) for near, far in self.link_ends]
        names += [(nodes[node], boundaries[boundary].name) for node, boundary in self.boundary_ends]
        return names

    def by_node(self, heats: Heats) -> Floats:
        """Pairs of a node's name and a value, as one value for each node."""
        nodes = [self._node[name] for name, _ in heats]
        values = [value for _, value in heats]
        return np.asarray(np.bincount(nodes, values, self.nodes), np.float64)

    def schedule(self, name: str | None) -> Schedule:
        """The building's schedule of this name. For None, it is one that is always at 1."""
        return _ALWAYS if name is None else self.building.schedules[name]

    def hourly_leakage(self, weather: Weather) -> Floats:
        """Each leak's W/K with its schedule at 1, leak by hour of the whole days."""
        indoors = self.comfort_band.mean(axis=1)[self.leak_room]
        hourly = [leak.hourly_conductance(weather, air) for leak, air in zip(self.building.leaks, indoors, strict=True)]
        return np.array(hourly).reshape(-1, 24 * weather.days)

    @cached_property
    def weekly_leakage(self) -> Floats:
        """The W/K by which the leaks' schedules exceed their means in a usual wind, by hour from Monday and by room."""
        leaks = self.building.leaks
        scheduled = [leak.usual_conductance * np.array(self.schedule(leak.schedule).week) for leak in leaks]
        excess = np.reshape(scheduled, (-1, WEEK_HOURS)).T - self.usual_leakage
        is_in_room = self.leak_room[:, None] == np.arange(self.rooms)
        return np.asarray(excess @ is_in_room)

    def _refuse_instant_nodes(self) -> None:
        """Raise a ValueError if a node is too quick to step."""
        airflow = [room.equipment.nominal_airflow if room.equipment else 0.0 for room in self.building.rooms]
        rate = self.fastest_rates(AIR_HEAT_CAPACITY * np.array(airflow), openings_move=True)
        # The bound is up to twice the node's own rate.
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
        """For each node, the sum of such a value over its paths to outdoors and to boundaries."""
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

        if conductance is None:
            conductance = self.conductance
        near, far = self.link_ends.T
        between = sparse.coo_array((conductance[self.links], (near, far)), shape=(self.nodes, self.nodes))
        diagonal = sparse.diags_array(self.outer_sums(conductance) + self.link_sums(conductance))
        return sparse.csc_array(diagonal - between - between.T)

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
        reaches_a_mass = ends[:, 1] >= self.rooms
        moved = crossing & reaches_a_mass & (conductance > 0)
        if not moved.any():
            return self

        # The way from a mass to its own room's air lies in series with the links that leave the room from that mass.
        within = np.bincount(ends[~crossing].ravel(), conductance[~crossing].repeat(2), self.nodes)
        leaving = np.bincount(ends[moved].ravel(), conductance[moved].repeat(2), self.nodes)
        is_room = np.arange(self.nodes) < self.rooms
        relative_resistance = np.where(is_room, 0, leaving / np.maximum(within, 1e-9))
        whole_way = conductance / (1 + relative_resistance[ends].sum(axis=1))

        # Links that now have the same ends become one.
        new_ends = np.sort(np.where(moved[:, None], owners, ends))
        link_ends, new_link = np.unique(new_ends, axis=0, return_inverse=True)
        link_conductance = np.bincount(new_link.ravel(), np.where(moved, whole_way, conductance))

        network = copy(self)
        to_outdoors = self.conductance[: self.nodes]
        network.conductance = np.concatenate([to_outdoors, link_conductance, self.conductance[self.boundary_paths]])
        network.link_ends = link_ends
        network.links = slice(self.nodes, self.nodes + len(link_ends))
        network.boundary_paths = slice(network.links.stop, None)
        return network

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
        weeks = {name: np.array(schedule.week) for name, schedule in self.building.schedules.items()}
        always = np.ones(WEEK_HOURS)
        return np.stack([weeks.get(getattr(room, key), always) for room in self.building.rooms], axis=1)


def _comfort_counts(room: Room) -> bool:
    """As the room says, or else whether it has equipment."""
    return room.equipment is not None if room.comfort is None else room.comfort


def _heated_node(room: Room) -> str:
    """The name of the mass that the room's equipment heats, or else the room's own."""
    if room.equipment and room.equipment.heats:
        return room.equipment.heats
    return room.name


def _usual_and_moved(opening: Opening) -> tuple[float, float]:
    """An opening's W/K in its usual position, and in the other."""
    when_shut = opening.conductance
    when_open = AIR_HEAT_CAPACITY * opening.airflow
    if opening.open:
        return when_open, when_shut
    if not opening.airflow:  # a fixed pane
        return when_shut, when_shut
    return when_shut, when_open
