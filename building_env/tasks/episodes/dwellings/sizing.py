"""From a survey and a floor plan to each room's losses, windows and heating. Arrays end in an axis of episodes."""

from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.model import fabric
from building_env.model.building import EMITTER_WATER
from building_env.model.model import Model
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.dwellings.plans import PAIRS, ROOMS, SIDES, Plans
from building_env.tasks.episodes.home_factors import Homes, airing, turned
from building_env.tasks.episodes.stock import AIRING, EMITTERS, Survey

AIR, RADIATOR, FLOOR = (EMITTERS.index(name) for name in ("air", "radiator", "floor"))
FAN_COIL_SECONDS = 600.0  # its time constant
HOTTEST_WATER = 60.0  # °C; a home that would need more gets larger radiators

_HEIGHT = 2.5  # m
# W/(m²·K), with the doors in the walls between rooms
_HIGHEST_U = 2.3  # of an outer face, which is that of a bare roof
_INNER_WALL_U = 2.0
_INNER_FLOOR_U = 1.2
_PARTY_WALL_U = 0.8
_PARTY_FLOOR_U = 0.5
_HOME_SPREAD = (0.6, 1.4)  # of the factors on a whole home's partitions, and on its people and appliances
_GLAZING_WEIGHTS = np.array([1, 1, 1.5, 1])[:, None]  # by side: the front has more glass
_MOST_GLASS = 0.5  # of a wall
_WINDOWS_PER_FLOOR = 0.8  # TABULA's glass is that of houses with four free sides, and for their heated floor alone

_REHEAT = 5.0  # W/m² that an installer adds for warming up after a setback, as EN 12831 allows
_COOL_BEYOND = 6.0  # K by which the installer takes an unheated room or a neighbour to be cooler
_FLOOR_POWER = 100.0  # W/m², the most that a heated floor may give (EN 1264)
_FAN_COIL_POWER = 150.0  # W/m², beyond which a home gets radiators in their place
_RADIATOR_WATER = (50.0, HOTTEST_WATER)  # °C at full power, where the walls have room for such radiators
_RADIATOR_ROOM = 4.0  # the W/K of radiators for each m² of floor, for which they have room


class Sized(NamedTuple):
    """Whole homes. A room that does not exist has the area of the typical one, and nothing that conducts or heats."""

    homes: Homes
    plans: Plans
    opaque_area: Floats  # m² that face outdoors, by room
    glass: Floats  # m², room by side
    water: Floats  # °C at full power; one for each episode
    emitter_capacity: Floats  # J/K, by room
    emitter_conductance: Floats  # W/K to the room's air


class Installer(NamedTuple):
    """How the heating is sized.

    Attributes:
        design_temperature: The outdoor °C at which the heat pump must meet the load.
        oversizing: The bounds of the margin on that load, as a factor.
        room_error: The share by which one room's fabric, and then its heater, may differ from the home's.
    """

    design_temperature: Floats | float
    oversizing: tuple[float, float]
    room_error: float


def size_homes(typical: Model, draws: Draws, surveyed: Survey, plans: Plans, installer: Installer) -> Sized:
    """Give each plan the surveyed fabric, and the heating that an installer would choose for it."""
    network = typical.network
    room_spread = (1 - installer.room_error, 1 + installer.room_error)
    typical_area = np.array([[room.area] for room in network.building.rooms])

    # The walls, the ceiling and the floor of each room, as far as they bound the home
    has_ceiling = plans.upstairs == plans.two_storeys
    caps = np.stack([plans.area * has_ceiling, plans.area * ~plans.upstairs], axis=1)
    faces = np.concatenate([_HEIGHT * plans.outline, caps], axis=1)
    outer = faces * plans.exposed
    glass = _glass(draws, outer[:, :SIDES], plans.area.sum(axis=0) * surveyed.fabric["window_area"])
    outer[:, :SIDES] -= glass
    unevenness = draws.uniform("envelope", room_spread, ROOMS)

    thickness = draws.uniform("partitions", _HOME_SPREAD)
    wall, floor = plans.partitions
    between = (_INNER_WALL_U * _HEIGHT * wall + _INNER_FLOOR_U * floor) * thickness
    between *= draws.uniform("links", room_spread, len(between))
    party_u = np.repeat([_PARTY_WALL_U, _PARTY_FLOOR_U], [SIDES, 2])[:, None]
    party = (faces * ~plans.exposed * party_u).sum(axis=1) * thickness

    # The heating was sized for the home as it was built.
    as_built = surveyed.fabric_as_built
    loss = _envelope(as_built, outer) * unevenness + glass.sum(axis=1) * as_built["window_u"]
    loss += airing(plans.area * _HEIGHT, AIRING + as_built["infiltration"])
    lowest = network.comfort_band[:, :1]
    load = loss * (lowest - installer.design_temperature) + _COOL_BEYOND * (party + _to_unheated(plans, between))
    margin = draws.uniform("oversizing", installer.oversizing) * draws.uniform("sizing", room_spread, ROOMS)
    at_design = typical.pump.capacity(np.asarray(installer.design_temperature))
    heating = (load * margin / at_design + _REHEAT * plans.area) * plans.heated

    per_m2 = heating.sum(axis=0) / (plans.area * plans.heated).sum(axis=0)
    most_per_m2 = np.choose(surveyed.emitter, [_FAN_COIL_POWER, np.inf, _FLOOR_POWER])
    emitter = np.where(per_m2 > most_per_m2, RADIATOR, surveyed.emitter)
    heating = np.where(emitter == FLOOR, np.minimum(heating, _FLOOR_POWER * plans.area), heating)
    radiator_water = np.maximum(draws.uniform("water", _RADIATOR_WATER), lowest.mean() + per_m2 / _RADIATOR_ROOM)
    water = np.choose(
        emitter, [EMITTER_WATER["air"][0], radiator_water.clip(max=HOTTEST_WATER), EMITTER_WATER["floor"][0]]
    )

    area = np.where(plans.present, plans.area, typical_area)
    heating = np.where(plans.heated, heating, typical.actuator.high[:, None])
    conductance = np.where(emitter == FLOOR, fabric.FLOOR_TO_AIR * area, heating / (water - lowest))
    seconds = np.where(emitter == AIR, FAN_COIL_SECONDS, fabric.RADIATOR_SECONDS)
    capacity = np.where(emitter == FLOOR, fabric.SCREED * area, conductance * seconds)

    household = draws.uniform("household", _HOME_SPREAD) * draws.uniform("internal", room_spread, ROOMS)
    links = np.concatenate([between, party])
    glass = turned(glass, surveyed.turns)
    homes = Homes(
        area=area,
        envelope=_envelope(surveyed.fabric, outer) * unevenness,
        windows=glass.sum(axis=1) * surveyed.fabric["window_u"],
        air_changes=(AIRING + surveyed.fabric["infiltration"]) * plans.present,
        aperture=glass * surveyed.sun_share,
        heating=heating,
        emitter=emitter,
        mass_class=surveyed.mass_class,
        links=links / network.conductance[-len(links) :, None],
        internal=household * np.sqrt(plans.area / typical_area),
    )
    return Sized(homes, plans, outer.sum(axis=1), glass, water, capacity, conductance * plans.heated)


def _glass(draws: Draws, walls: Floats, surveyed_area: Floats) -> Floats:
    """Share a home's m² of glass out among its outer walls, room by side."""
    weights = walls * draws.uniform("glass", (0.2, 1), ROOMS, SIDES) * _GLAZING_WEIGHTS
    glass = _WINDOWS_PER_FLOOR * surveyed_area * weights / weights.sum(axis=(0, 1))
    return np.asarray(np.minimum(glass, _MOST_GLASS * walls))


def _envelope(surveyed: dict[str, Floats], outer: Floats) -> Floats:
    """Each room's W/K through its opaque faces, which run room by (the four sides, the roof, the floor)."""
    u_values = np.stack([surveyed["wall_u"]] * SIDES + [surveyed["roof_u"], surveyed["floor_u"]]).clip(max=_HIGHEST_U)
    return np.asarray((outer * (u_values + surveyed["bridges_u"])).sum(axis=1))


def _to_unheated(plans: Plans, between: Floats) -> Floats:
    """Each room's W/K to the unheated ones."""
    one, other = PAIRS
    total = np.zeros_like(plans.area)
    np.add.at(total, one, between * ~plans.heated[other])
    np.add.at(total, other, between * ~plans.heated[one])
    return total
