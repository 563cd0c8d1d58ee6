"""From areas, U-values, mass classes and emitters to the capacities and conductances that they stand for."""

from collections import defaultdict
from typing import Any

import numpy as np

from building_env.model.building import GROUND, OUTDOORS, Boundary, Building, Link, Mass, Room, Surface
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
AIR_TO_SURFACES = 3.45 * 4.5  # W/K for each m² of floor, and of active mass (ISO 13790)
SURFACE_TO_MASS = 9.1
SOLAR_SHARE = 0.7  # that reach the structure
GAIN_SHARE = 0.4
RADIATOR_KELVIN = 50.0  # above the room at rated power (EN 442); its time constant
RADIATOR_SECONDS = 1800.0
SCREED = 120e3  # J/K of 6 cm of screed, and W/K (EN 1264), for each m²
FLOOR_TO_AIR = 10.8


def inner_conductance(floor: Any, active: Any) -> Any:
    """From a room's air to its structure, for its floor area and the m² of active mass for each m² of that."""
    return floor / (1 / AIR_TO_SURFACES + 1 / (SURFACE_TO_MASS * active))


def envelope_routes(loss: Any, inner: Any) -> tuple[Any, Any]:
    """Factors on the envelope's conductance, for the structure and for the air.

    Heat leaves through the structure, whose outer conductance is such that the U-values hold from air to air.
    """
    through = np.minimum(1.0, inner / 2 / np.maximum(loss, 1e-30))
    return through / (1 - through * loss / inner), 1 - through


def in_plain_parts(building: Building) -> Building:
    """The same building with only rooms, masses, links, openings, surfaces and boundaries, all in J/K and W/K."""
    taken = {each.name for table in ("rooms", "masses", "boundaries") for each in getattr(building, table)}
    area = {room.name: room.area or 0.0 for room in building.rooms}
    masses = list(building.masses)
    links = list(building.links)
    surfaces = list(building.surfaces)
    envelope: dict[str, list[tuple[str, float]]] = defaultdict(list)
    sunlit: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for face in (*building.walls, *building.roofs, *building.floors):
        size = area[face.room] if face.area is None else face.area
        if face.to in area:
            links.append(Link.model_construct(between=(face.room, face.to), conductance=size * face.u_value))
        else:
            envelope[face.room].append((face.to, size * face.u_value))
        if face.to == OUTDOORS and (face.azimuth is not None or face.tilt == 0):
            share = face.absorptance * OUTER_SURFACE_RESISTANCE * face.u_value
            sunlit[face.room].append(
                {"area": size, "azimuth": face.azimuth or 0.0, "tilt": face.tilt, "solar_gain": share}
            )
    left = {room.name: [1.0, 1.0] for room in building.rooms}
    for mass in building.masses:
        left[mass.room] = [left[mass.room][0] - mass.solar_share, left[mass.room][1] - mass.gain_share]

    def add_mass(room: Room, kind: str, capacity: float, conductance: float, **shares: Any) -> str:
        name = f"{room.name} {kind}"
        while name in taken:
            name += "'"
        taken.add(name)
        masses.append(
            Mass.model_construct(name=name, room=room.name, capacity=capacity, conductance=conductance, **shares)
        )
        return name

    rooms = []
    for room in building.rooms:
        floor = area[room.name]
        equipment = room.equipment
        loss = sum(value for _, value in envelope[room.name])
        routes = [(room.name, 1.0)]  # the nodes that the envelope joins, each with a factor on its conductance
        if (mass_class := room.mass or ("none" if room.capacity else "medium")) != "none":
            capacity, active = MASS_CLASSES[mass_class]
            inner = inner_conductance(floor, active)
            sun, gain = left[room.name]
            name = add_mass(
                room, "structure", capacity * floor, inner, solar_share=SOLAR_SHARE * sun, gain_share=GAIN_SHARE * gain
            )
            routes = list(zip((name, room.name), map(float, envelope_routes(loss, inner)), strict=True))
        for node, factor in routes:
            links += [
                Link.model_construct(between=(node, to), conductance=factor * value)
                for to, value in envelope[room.name]
                if factor
            ]
            surfaces += [
                Surface.model_construct(heats=node, **each | {"area": factor * each["area"]})
                for each in sunlit[room.name]
            ]
        if equipment and equipment.emitter != "air":
            rated = max(equipment.heating, equipment.cooling) / RADIATOR_KELVIN
            sizes = {"radiator": (rated * RADIATOR_SECONDS, rated), "floor": (SCREED * floor, FLOOR_TO_AIR * floor)}
            heats = add_mass(room, equipment.emitter, *sizes[equipment.emitter])
            equipment = equipment.model_copy(update={"emitter": "air", "heats": heats})
        air = AIR_DENSITY * floor * room.height  # kg
        plain = {
            "capacity": room.capacity or AIR_HEAT_CAPACITY * air + FURNITURE * floor,
            "infiltration": room.infiltration + room.air_changes * air / 3600,
            **{"air_changes": 0.0, "mass": "none", "equipment": equipment},
        }
        rooms.append(room.model_copy(update=plain))
    windows = [
        each
        if each.u_value is None
        else each.model_copy(update={"conductance": each.area * each.u_value, "u_value": None})
        for each in building.windows
    ]
    boundaries = list(building.boundaries)
    if GROUND not in taken and any(GROUND in link.between for link in links):
        boundaries.append(Boundary(name=GROUND, temperature=(GROUND_TEMPERATURE,)))
    parts = {"rooms": rooms, "masses": masses, "links": links, "surfaces": surfaces, "windows": windows}
    parts |= {"boundaries": boundaries, "walls": [], "roofs": [], "floors": []}
    return building.model_copy(update={key: tuple(each) for key, each in parts.items()})  # type: ignore[arg-type]
