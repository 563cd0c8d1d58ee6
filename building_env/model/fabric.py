"""From areas, U-values, mass classes and emitters to the capacities and conductances that they stand for."""

from collections import defaultdict
from typing import Any

import numpy as np

from building_env.model.building import (
    GROUND,
    OUTDOORS,
    Boundary,
    Building,
    Equipment,
    Link,
    Mass,
    Room,
    Surface,
    Wall,
    Window,
)
from building_env.model.fields import AIR_HEAT_CAPACITY

AIR_DENSITY = 1.2  # kg/m³
FURNITURE = 7000.0  # J/K for each m² of floor; with 2.5 m of air, the 10 kJ/K of ISO 52016-1
GROUND_TEMPERATURE = 10.0  # °C, unless the file has a boundary of that name
OUTER_SURFACE_RESISTANCE = 0.04  # m²·K/W (ISO 6946)
# ISO 13790's classes: J/K, and m² of active mass, for each m² of floor
MASS_CLASSES = {
    "very light": (80e3, 2.5),
    "light": (110e3, 2.5),
    "medium": (165e3, 2.5),
    "heavy": (260e3, 3.0),
    "very heavy": (370e3, 3.5),
}
AIR_TO_SURFACES = 3.45 * 4.5  # W/K for each m² of floor (ISO 13790)
SURFACE_TO_MASS = 9.1  # W/K for each m² of active mass (ISO 13790)
SOLAR_SHARE = 0.7  # of the sun in a room, that reaches its structure
GAIN_SHARE = 0.4  # likewise of its internal gains
RADIATOR_KELVIN = 50.0  # above the room at rated power (EN 442)
_LEAST_RADIATOR_KELVIN = 1.0
RADIATOR_SECONDS = 1800.0  # its time constant
SCREED = 120e3  # J/K for each m² of screed that is 6 cm thick
FLOOR_TO_AIR = 10.8  # W/K for each m² (EN 1264)


def inner_conductance(floor: Any, active: Any) -> Any:
    """The W/K from a room's air to its structure, for its m² of floor and the m² of active mass for each of those."""
    return floor / (1 / AIR_TO_SURFACES + 1 / (SURFACE_TO_MASS * active))


def envelope_routes(loss: Any, inner: Any) -> tuple[Any, Any]:
    """Factors on the envelope's conductance, for the structure and for the air.

    Heat leaves through the structure, whose outer conductance is such that the U-values hold from air to air.
    `loss` is the envelope's W/K, and `inner` the W/K from the air to the structure.
    """
    through = np.minimum(1.0, inner / 2 / np.maximum(loss, 1e-30))
    return through / (1 - through * loss / inner), 1 - through


def in_plain_parts(building: Building) -> Building:
    """The same building with only rooms, masses, links, openings, surfaces and boundaries, all in J/K and W/K."""
    return _PlainParts(building).building()


class _PlainParts:
    """Collects the masses, links and surfaces that a building's faces, mass classes and emitters stand for."""

    def __init__(self, building: Building) -> None:
        self._given = building
        self._follows_lift = building.heat_pump.follows_lift
        self._masses = list(building.masses)
        self._links = list(building.links)
        self._surfaces = list(building.surfaces)
        self._names = {part.name for part in building.rooms + building.masses + building.boundaries}

        # By room
        self._floor_area = {room.name: room.area or 0.0 for room in building.rooms}
        self._envelope: dict[str, list[tuple[str, float]]] = defaultdict(list)  # what lies beyond a face, and its W/K
        self._sunlit: dict[str, list[Surface]] = defaultdict(list)
        self._sun_left = dict.fromkeys(self._floor_area, 1.0)  # the share that the room's own masses do not take
        self._gain_left = dict.fromkeys(self._floor_area, 1.0)

        for mass in building.masses:
            self._sun_left[mass.room] -= mass.solar_share
            self._gain_left[mass.room] -= mass.gain_share
        for face in building.walls + building.roofs + building.floors:
            self._add_face(face)
        self._rooms = [self._plain_room(room) for room in building.rooms]

    def building(self) -> Building:
        """The building of these parts."""
        boundaries = self._given.boundaries
        if GROUND not in self._names and any(GROUND in link.between for link in self._links):
            boundaries += (Boundary(name=GROUND, temperature=(GROUND_TEMPERATURE,)),)
        parts = {
            "rooms": tuple(self._rooms),
            "masses": tuple(self._masses),
            "links": tuple(self._links),
            "surfaces": tuple(self._surfaces),
            "windows": tuple(_plain_window(window) for window in self._given.windows),
            "boundaries": boundaries,
            "walls": (),
            "roofs": (),
            "floors": (),
        }
        return self._given.model_copy(update=parts)

    def _add_face(self, face: Wall) -> None:
        """A face between two rooms becomes a link. Any other joins its room's envelope."""
        area = self._floor_area[face.room] if face.area is None else face.area
        conductance = area * face.u_value
        leads_to_a_room = face.to in self._floor_area
        if leads_to_a_room:
            self._links.append(Link.model_construct(between=(face.room, face.to), conductance=conductance))
        else:
            self._envelope[face.room].append((face.to, conductance))

        has_direction = face.azimuth is not None or face.tilt == 0
        if face.to == OUTDOORS and has_direction:
            surface = Surface.model_construct(
                heats=face.room,
                area=area,
                azimuth=face.azimuth or 0.0,
                tilt=face.tilt,
                solar_gain=face.absorptance * OUTER_SURFACE_RESISTANCE * face.u_value,
            )
            self._sunlit[face.room].append(surface)

    def _plain_room(self, room: Room) -> Room:
        """The room's air alone. Its structure, envelope and emitter are added to the other parts."""
        mass_class = room.mass
        if mass_class is None:
            mass_class = "none" if room.capacity else "medium"
        if mass_class == "none":
            self._join_envelope(room, room.name, 1.0)
        else:
            self._add_structure(room, mass_class)

        equipment = room.equipment
        if equipment and equipment.emitter != "air":
            emitter = self._add_emitter(room, equipment)
            heating_water, cooling_water = equipment.design_water
            water = {"heating_water": heating_water, "cooling_water": cooling_water} if self._follows_lift else {}
            equipment = equipment.model_copy(update={"emitter": "air", "heats": emitter, **water})

        floor_area = self._floor_area[room.name]
        air_kg = AIR_DENSITY * floor_area * room.height
        capacity = room.capacity
        if capacity is None:
            capacity = AIR_HEAT_CAPACITY * air_kg + FURNITURE * floor_area
        plain = {
            "capacity": capacity,
            "infiltration": room.infiltration + room.air_changes * air_kg / 3600,
            "air_changes": 0.0,
            "mass": "none",
            "equipment": equipment,
        }
        return room.model_copy(update=plain)

    def _add_structure(self, room: Room, mass_class: str) -> None:
        """Add the mass that a room's class stands for, and lead the envelope through it."""
        floor_area = self._floor_area[room.name]
        capacity_per_area, active_area = MASS_CLASSES[mass_class]
        inner = inner_conductance(floor_area, active_area)
        structure = self._add_mass(
            room,
            "structure",
            capacity=capacity_per_area * floor_area,
            conductance=inner,
            solar_share=SOLAR_SHARE * self._sun_left[room.name],
            gain_share=GAIN_SHARE * self._gain_left[room.name],
        )

        loss = sum(conductance for _, conductance in self._envelope[room.name])
        by_structure, by_air = envelope_routes(loss, inner)
        self._join_envelope(room, structure, float(by_structure))
        self._join_envelope(room, room.name, float(by_air))

    def _join_envelope(self, room: Room, node: str, factor: float) -> None:
        """Give a node the room's envelope, with a factor on its conductances and on its sunlit areas."""
        if factor:
            for beyond, conductance in self._envelope[room.name]:
                self._links.append(Link.model_construct(between=(node, beyond), conductance=factor * conductance))
        for surface in self._sunlit[room.name]:
            self._surfaces.append(surface.model_copy(update={"heats": node, "area": factor * surface.area}))

    def _add_emitter(self, room: Room, equipment: Equipment) -> str:
        """Add the mass of a radiator or of a heated floor. Returns its name."""
        if equipment.emitter == "radiator":
            conductance = max(equipment.heating, equipment.cooling) / self._radiator_kelvin(room, equipment)
            capacity = conductance * RADIATOR_SECONDS
        else:
            conductance = FLOOR_TO_AIR * self._floor_area[room.name]
            capacity = SCREED * self._floor_area[room.name]
        return self._add_mass(room, equipment.emitter, capacity=capacity, conductance=conductance)

    def _radiator_kelvin(self, room: Room, equipment: Equipment) -> float:
        """How far a radiator lies above its room at full power. Cooler water needs a larger one."""
        if equipment.heating_water is None and not self._follows_lift:
            return RADIATOR_KELVIN
        heating_water, _ = equipment.design_water
        return max(heating_water - room.comfort_band[0], _LEAST_RADIATOR_KELVIN)

    def _add_mass(self, room: Room, kind: str, **fields: Any) -> str:
        """Add a mass to a room. Returns its name, which no other part has."""
        name = f"{room.name} {kind}"
        while name in self._names:
            name += "'"
        self._names.add(name)
        self._masses.append(Mass.model_construct(name=name, room=room.name, **fields))
        return name


def _plain_window(window: Window) -> Window:
    """The window with a conductance in place of its U-value."""
    if window.u_value is None:
        return window
    return window.model_copy(update={"conductance": window.area * window.u_value, "u_value": None})
