"""A home of its own for each episode, as hidden factors on the network of the typical one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.model import fabric
from building_env.model.building import Building, Equipment, Wall, Window
from building_env.model.fields import AIR_HEAT_CAPACITY
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.signals import Scenario, Signal, Signals
from building_env.tasks.episodes.stock import AIRING, EMITTERS, Survey, survey

# The metres of each room's outer wall that face north, east, south and west, before the home is turned
_FACADES = np.array([[5, 0, 5, 6.5], [5, 3.5, 0, 0], [0, 3, 5, 0]] * 2)[..., None]
_UPSTAIRS = np.repeat([False, True], 3)[:, None]
_REHEAT = 15.0  # W/m² that an installer adds for warming up after a setback, as EN 12831 allows
_FLOOR_LOAD = 100.0  # W/m², the most that a heated floor may give (EN 1264)
_WARMEST_DESIGN = -2.0  # °C
_AIR_HEATER_SECONDS = 400.0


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
    links: Floats  # a factor on each link between two rooms
    internal: Floats  # and on each room's people and appliances


@dataclass(frozen=True)
class HomeStock:
    """Draws each episode's home, for a scenario whose building is the typical one. Ranges are drawn uniformly."""

    retrofit_chance: float = 0.25  # in the test split; training never draws a retrofitted home
    oversizing: tuple[float, float] = (1.0, 1.8)  # the installer's margin on the whole home's design load
    room_error: float = 0.25  # by which one room's fabric, and then its heater, differ from the home's
    typical: bool = False  # whether every episode gets the typical home instead
    fastest_rate: float = 1 / 200  # 1/s; the quickest of 6,000 drawn homes has a mode of 1/218

    def draw(self, scenario: Scenario, draws: Draws, signals: Signals) -> Signals:
        if self.typical:
            return {}
        retrofitted = draws.unit("retrofit") < self.retrofit_chance * (scenario.split == "test")
        design = signals["design_temperature"].values[0, 0] if "design_temperature" in signals else -10.0
        homes = self.homes(scenario, draws, survey(draws, retrofitted), np.minimum(design, _WARMEST_DESIGN))
        hidden = {**_factors(scenario, homes), "emitter": homes.emitter[None], "unseen": retrofitted[None]}
        return {name: Signal.constant(values, scenario.clock) for name, values in hidden.items()}

    def homes(self, scenario: Scenario, draws: Draws, surveyed: Survey, design_temperature: Floats) -> Homes:
        rooms = scenario.network.building.rooms
        error = (1 - self.room_error, 1 + self.room_error)
        share = np.array([[room.area] for room in rooms]) / sum(room.area or 0.0 for room in rooms)
        total = surveyed.fabric["area"]
        perimeter = _FACADES.sum(axis=1) / _FACADES.sum()
        glass = _FACADES * draws.uniform("glass", (0.2, 1), len(rooms), 4) * np.array([1, 1, 2, 1])[:, None]
        glass *= total * surveyed.fabric["window_area"] / glass.sum(axis=(0, 1))
        unevenness = draws.uniform("envelope", error, len(rooms))
        volume = total * share * rooms[0].height

        def losses(of: dict[str, Floats]) -> tuple[Floats, Floats, Floats]:
            opaque = perimeter * (of["wall"] + of["bridges"]) + 2 * share * np.where(_UPSTAIRS, of["roof"], of["floor"])
            return total * opaque * unevenness, glass.sum(axis=1) * of["window_u"], AIRING + of["infiltration"]

        envelope, windows, air_changes = losses(surveyed.fabric_as_built)
        load = (envelope + windows + _airing(volume, air_changes)) * (20 - design_temperature)
        margin = draws.uniform("oversizing", self.oversizing) * draws.uniform("sizing", error, len(rooms))
        too_cold_for_floors = (surveyed.emitter == EMITTERS.index("floor")) & (load.sum(axis=0) > _FLOOR_LOAD * total)
        links = int(np.count_nonzero(scenario.network.link_ends[:, 1] < len(rooms)))
        size = total / sum(room.area or 0.0 for room in rooms)
        turned = (np.arange(4)[:, None] - surveyed.turns) % 4
        return Homes(
            total * share,
            *losses(surveyed.fabric),
            aperture=np.take_along_axis(glass, turned[None], axis=1) * surveyed.sun_share,
            heating=load * margin + _REHEAT * total * share,
            emitter=np.where(too_cold_for_floors, EMITTERS.index("radiator"), surveyed.emitter),
            mass_class=surveyed.mass_class,
            links=size * draws.uniform("partitions", (0.6, 1.4)) * draws.uniform("links", error, links),
            internal=size * draws.uniform("household", (0.6, 1.4)) * draws.uniform("internal", error, len(rooms)),
        )


def _airing(volume: Floats, air_changes: Floats) -> Floats:
    return AIR_HEAT_CAPACITY * fabric.AIR_DENSITY * volume * air_changes / 3600


def _factors(scenario: Scenario, homes: Homes) -> dict[str, Floats]:
    """What `model/fabric.py` would make of these homes, over what it made of the typical one."""
    network = scenario.network
    height = scenario.network.building.rooms[0].height
    stored, active = np.array(list(fabric.MASS_CLASSES.values()))[homes.mass_class].T
    inner = fabric.inner_conductance(homes.area, active)
    is_floor = homes.emitter == EMITTERS.index("floor")
    emitter = np.where(is_floor, fabric.FLOOR_TO_AIR * homes.area, homes.heating / fabric.RADIATOR_KELVIN)
    seconds = np.where(homes.emitter == EMITTERS.index("air"), _AIR_HEATER_SECONDS, fabric.RADIATOR_SECONDS)
    through_structure, through_air = (homes.envelope * each for each in fabric.envelope_routes(homes.envelope, inner))

    def by_node(air: Floats, structure: Floats, emitter: Floats) -> Floats:
        return np.concatenate([air, np.stack([structure, emitter], axis=1).reshape(-1, air.shape[1])])

    capacity = by_node(
        homes.area * [[network.capacity[at] / (room.area or 1)] for at, room in enumerate(network.building.rooms)],
        homes.area * stored,
        np.where(is_floor, fabric.SCREED * homes.area, emitter * seconds),
    )
    leaks = homes.windows + through_air + _airing(homes.area * height, homes.air_changes)
    paths = np.concatenate([by_node(leaks, through_structure, 0 * leaks), by_node(leaks[:0], inner, emitter)])
    typical = network.conductance[: len(paths), None]
    node, side, weight = scenario.model.gains.get("sun", (np.zeros(0, np.int64),) * 3)
    room = network.room_of_node[node]
    return {
        "capacity": capacity / network.capacity[:, None],
        "conductance": np.concatenate([np.where(typical > 0, paths / typical.clip(1e-9), 1.0), homes.links]),
        "strength": homes.heating / scenario.model.actuator.high[:, None],
        "aperture": homes.aperture[room, side] / np.bincount(4 * room + side, weight)[4 * room + side, None],
        "internal": homes.internal[network.room_of_node],
    }


def described(typical: Building, homes: Homes, episode: int) -> Building:
    """One of the drawn homes as a building file would give it. An air heater heats the air at once there."""
    own = Homes._make(each[..., episode] for each in homes)
    rooms = []
    walls = []
    windows = []
    for at, room in enumerate(typical.rooms):
        assert room.capacity and room.area
        changes = {"area": own.area[at], "capacity": room.capacity * own.area[at] / room.area}
        changes |= {key: getattr(room, key) * own.internal[at] for key in ("gain", "occupant_gain")}
        changes |= {"air_changes": own.air_changes, "outdoor_conductance": own.windows[at]}
        equipment = Equipment(heating=float(own.heating[at]), emitter=EMITTERS[own.emitter])  # type: ignore[arg-type]
        others = {"mass": list(fabric.MASS_CLASSES)[own.mass_class], "equipment": equipment}
        rooms.append(room.model_copy(update={key: float(value) for key, value in changes.items()} | others))
        walls.append(Wall(room=room.name, area=float(own.envelope[at]), u_value=1.0))
        windows += [
            Window(room=room.name, conductance=0.0, area=area, azimuth=90.0 * side, solar_gain=1.0)
            for side, area in enumerate(own.aperture[at].tolist())
        ]
    factors = zip(typical.links, own.links.tolist(), strict=True)
    links = [link.model_copy(update={"conductance": link.conductance * factor}) for link, factor in factors]
    parts = {"rooms": rooms, "walls": walls, "windows": windows, "links": links}
    return typical.model_copy(update={key: tuple(each) for key, each in parts.items()})  # type: ignore[arg-type]
