"""Drawn homes as hidden factors on the network of the typical one."""

from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.model import fabric
from building_env.model.fields import AIR_HEAT_CAPACITY
from building_env.tasks.episodes.signals import Scenario

WARMEST_DESIGN = -2.0  # °C outdoors, for which any heating is sized
_SIDES = 4
_TINY_CONDUCTANCE = 1e-9  # W/K, in place of 0 in a divisor


class Homes(NamedTuple):
    """Drawn homes, room by episode."""

    area: Floats  # m²
    envelope: Floats  # W/K through all that is opaque
    windows: Floats  # W/K
    air_changes: Floats  # an hour; one for each episode
    aperture: Floats  # m² that let the sun in, room by side (north first) by episode
    heating: Floats  # W
    emitter: Ints  # one for each episode
    mass_class: Ints  # likewise
    links: Floats  # a factor on each link between two rooms, and then on each one to a boundary
    internal: Floats  # and on each room's people and appliances


def airing(volume: Floats, air_changes: Floats) -> Floats:
    """The W/K that so many air changes an hour take from so many m³."""
    return AIR_HEAT_CAPACITY * fabric.AIR_DENSITY * volume * air_changes / 3600


def turned(by_side: Floats, turns: Ints) -> Floats:
    """Values that run room by side by episode, after each home has made so many quarter turns clockwise."""
    side_before_turning = (np.arange(_SIDES)[:, None] - turns) % _SIDES
    return np.take_along_axis(by_side, side_before_turning[None], axis=1)


def factors(scenario: Scenario, homes: Homes, emitter_capacity: Floats, emitter_to_air: Floats) -> dict[str, Floats]:
    """What `model/fabric.py` would make of these homes, over what it made of the typical one.

    Each room's emitter has so many J/K, and so many W/K to the air.
    """
    network = scenario.network
    rooms = network.building.rooms
    capacity_per_m2, active_mass_per_m2 = np.array(list(fabric.MASS_CLASSES.values()))[homes.mass_class].T

    air_capacity_per_m2 = [[network.capacity[index] / (room.area or 1)] for index, room in enumerate(rooms)]
    air_capacity = homes.area * air_capacity_per_m2
    capacity = np.concatenate([air_capacity, _by_mass(homes.area * capacity_per_m2, emitter_capacity)])

    # The paths lead from each node to outdoors, and then from each mass to its room's air.
    structure_to_air = fabric.inner_conductance(homes.area, active_mass_per_m2)
    structure_factor, air_factor = fabric.envelope_routes(homes.envelope, structure_to_air)
    aired = airing(homes.area * rooms[0].height, homes.air_changes)
    air_to_outdoors = homes.windows + homes.envelope * air_factor + aired
    masses_to_outdoors = _by_mass(homes.envelope * structure_factor, np.zeros_like(air_to_outdoors))
    masses_to_air = _by_mass(structure_to_air, emitter_to_air)
    paths = np.concatenate([air_to_outdoors, masses_to_outdoors, masses_to_air])
    typical_paths = network.conductance[: len(paths), None]
    path_factors = np.where(typical_paths > 0, paths / typical_paths.clip(_TINY_CONDUCTANCE), 1.0)

    return {
        "capacity": capacity / network.capacity[:, None],
        "conductance": np.concatenate([path_factors, homes.links]),
        "strength": homes.heating / scenario.model.actuator.high[:, None],
        "aperture": _aperture_factors(scenario, homes),
        "internal": homes.internal[network.room_of_node],
    }


def _by_mass(structure: Floats, emitter: Floats) -> Floats:
    """Values in the order of the network's masses, where each room's structure is followed by its emitter."""
    return np.stack([structure, emitter], axis=1).reshape(-1, structure.shape[1])


def _aperture_factors(scenario: Scenario, homes: Homes) -> Floats:
    """The factor on each row of the model's gains from the sun, row by episode."""
    sun = scenario.model.gains.get("sun")
    if sun is None:
        return np.zeros((0, homes.area.shape[1]))
    room = scenario.network.room_of_node[sun.node]
    side = sun.channel
    window = _SIDES * room + side
    typical_aperture = np.bincount(window, sun.weight)[window, None]
    return np.asarray(homes.aperture[room, side] / typical_aperture)
