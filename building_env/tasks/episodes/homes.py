"""The homes of Homes-v0, which all have the typical one's six rooms."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.model import fabric
from building_env.model.building import Building, Equipment, Mass, Room, Wall, Window
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.home_factors import WARMEST_DESIGN, Homes, airing, factors, turned
from building_env.tasks.episodes.signals import Scenario, Signal, Signals
from building_env.tasks.episodes.stock import AIRING, EMITTERS, Survey, survey

# The metres of each room's outer wall that face north, east, south and west, before the home is turned
_FACADES = np.array([[5, 0, 5, 6.5], [5, 3.5, 0, 0], [0, 3, 5, 0]] * 2)[..., None]
_UPSTAIRS = np.repeat([False, True], 3)[:, None]
_REHEAT = 15.0  # W/m² that an installer adds for warming up after a setback, as EN 12831 allows
_FLOOR_LOAD = 100.0  # W/m², the most that a heated floor may give (EN 1264)
_SIDES = 4
_GLAZING_WEIGHTS = np.array([1, 1, 2, 1])[:, None]  # by side: the south has more glass
_INDOOR_DESIGN = 20  # °C
_USUAL_DESIGN = -10.0  # °C outdoors, where the weather gives none
_AIR_HEATER_SECONDS = 400.0
_HOME_SPREAD = (0.6, 1.4)  # of the factors on a whole home's partitions, and on its people and appliances


class _Losses(NamedTuple):
    """How heat leaves some homes, in the units and shapes of the same fields of `Homes`."""

    envelope: Floats
    windows: Floats
    air_changes: Floats


@dataclass(frozen=True)
class HomeStock:
    """Draws each episode's home, for a scenario whose building is the typical one. Ranges are drawn uniformly.

    Attributes:
        retrofit_chance: The chance of a retrofitted home in the test split. Training never draws one.
        oversizing: The bounds of the installer's margin, as a factor on the whole home's design load.
        room_error: The share by which one room's fabric, and then its heater, may differ from the home's.
        typical: Whether every episode gets the typical home instead.
        fastest_rate: A bound in 1/s on how fast any mode of a home decays. The quickest of 6,000 drawn homes has
            a mode of 1/218.
    """

    retrofit_chance: float = 0.25
    oversizing: tuple[float, float] = (1.0, 1.8)
    room_error: float = 0.25
    typical: bool = False
    fastest_rate: float = 1 / 200

    def draw(self, scenario: Scenario, draws: Draws, signals: Signals) -> Signals:
        """Draw each episode's home, as hidden factors on the typical one.

        Args:
            scenario: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of episodes.
            signals: What has been drawn so far. The heating is sized for the weather's design temperature.

        Returns:
            Constant signals: the factors "capacity", "conductance", "strength", "aperture" and "internal", the kind
            of "emitter", the "floor_area" in m², and "unseen", which marks a retrofitted home. With `typical` there
            are none.
        """
        if self.typical:
            return {}
        retrofit_chance = self.retrofit_chance if scenario.split == "test" else 0.0
        retrofitted = draws.unit("retrofit") < retrofit_chance
        design = signals["design_temperature"].values[0, 0] if "design_temperature" in signals else _USUAL_DESIGN
        homes = self.homes(scenario, draws, survey(draws, retrofitted), np.minimum(design, WARMEST_DESIGN))

        hidden = {
            **factors(scenario, homes, *emitters(homes)),
            "emitter": homes.emitter[None],
            "floor_area": homes.area.sum(axis=0, keepdims=True),
            "unseen": retrofitted[None],
        }
        return {name: Signal.constant(values, scenario.clock) for name, values in hidden.items()}

    def homes(self, scenario: Scenario, draws: Draws, surveyed: Survey, design_temperature: Floats) -> Homes:
        """Divide surveyed homes into the typical one's rooms, and size their heating.

        Args:
            scenario: The model, whose building is the typical home.
            draws: The random numbers of a batch of episodes.
            surveyed: The size and the fabric of each episode's home.
            design_temperature: The outdoor °C for which each home's heating is sized.

        Returns:
            The areas, losses, windows and heating of the rooms, room by episode.
        """
        rooms = scenario.network.building.rooms
        room_spread = (1 - self.room_error, 1 + self.room_error)
        typical_area = sum(room.area or 0.0 for room in rooms)
        area_share = np.array([[room.area] for room in rooms]) / typical_area
        home_area = surveyed.fabric["area"]
        room_area = home_area * area_share

        glass = _FACADES * draws.uniform("glass", (0.2, 1), len(rooms), _SIDES) * _GLAZING_WEIGHTS
        glass *= home_area * surveyed.fabric["window_area"] / glass.sum(axis=(0, 1))

        unevenness = draws.uniform("envelope", room_spread, len(rooms))
        as_built = _losses(surveyed.fabric_as_built, home_area, area_share, glass, unevenness)
        today = _losses(surveyed.fabric, home_area, area_share, glass, unevenness)

        # The heating was sized for the home as it was built.
        aired = airing(room_area * rooms[0].height, as_built.air_changes)
        load = (as_built.envelope + as_built.windows + aired) * (_INDOOR_DESIGN - design_temperature)
        margin = draws.uniform("oversizing", self.oversizing) * draws.uniform("sizing", room_spread, len(rooms))
        wants_floor = surveyed.emitter == EMITTERS.index("floor")
        too_cold_for_floors = wants_floor & (load.sum(axis=0) > _FLOOR_LOAD * home_area)

        size = home_area / typical_area
        partitions = size * draws.uniform("partitions", _HOME_SPREAD)
        household = size * draws.uniform("household", _HOME_SPREAD)
        room_links = int(np.count_nonzero(scenario.network.link_ends[:, 1] < len(rooms)))
        return Homes(
            area=room_area,
            envelope=today.envelope,
            windows=today.windows,
            air_changes=today.air_changes,
            aperture=turned(glass, surveyed.turns) * surveyed.sun_share,
            heating=load * margin + _REHEAT * home_area * area_share,
            emitter=np.where(too_cold_for_floors, EMITTERS.index("radiator"), surveyed.emitter),
            mass_class=surveyed.mass_class,
            links=partitions * draws.uniform("links", room_spread, room_links),
            internal=household * draws.uniform("internal", room_spread, len(rooms)),
        )


def _losses(
    surveyed: dict[str, Floats], home_area: Floats, area_share: Floats, glass: Floats, unevenness: Floats
) -> _Losses:
    """Share a surveyed fabric out among the rooms. `glass` is in m², room by side by episode."""
    facade_share = _FACADES.sum(axis=1) / _FACADES.sum()
    through_walls = facade_share * (surveyed["wall"] + surveyed["bridges"])
    # Each of the two storeys has half of the area, and all of the roof or of the ground floor.
    through_roof_or_floor = 2 * area_share * np.where(_UPSTAIRS, surveyed["roof"], surveyed["floor"])
    return _Losses(
        envelope=home_area * (through_walls + through_roof_or_floor) * unevenness,
        windows=glass.sum(axis=1) * surveyed["window_u"],
        air_changes=AIRING + surveyed["infiltration"],
    )


def emitters(homes: Homes) -> tuple[Floats, Floats]:
    """Each emitter's capacity in J/K, and its conductance to the room's air in W/K."""
    is_floor = homes.emitter == EMITTERS.index("floor")
    is_air = homes.emitter == EMITTERS.index("air")
    conductance = np.where(is_floor, fabric.FLOOR_TO_AIR * homes.area, homes.heating / fabric.RADIATOR_KELVIN)
    seconds = np.where(is_air, _AIR_HEATER_SECONDS, fabric.RADIATOR_SECONDS)
    capacity = np.where(is_floor, fabric.SCREED * homes.area, conductance * seconds)
    return capacity, conductance


def described(typical: Building, homes: Homes, episode: int) -> Building:
    """One of the drawn homes as a building file would give it. An air heater heats the air at once there."""
    home = Homes._make(values[..., episode] for values in homes)
    rooms = []
    walls = []
    windows = []
    for index, room in enumerate(typical.rooms):
        rooms.append(_described_room(room, home, index))
        walls.append(Wall(room=room.name, area=float(home.envelope[index]), u_value=1.0))
        for side, area in enumerate(home.aperture[index].tolist()):
            windows.append(Window(room=room.name, conductance=0.0, area=area, azimuth=90.0 * side, solar_gain=1.0))

    links = []
    for link, factor in zip(typical.links, home.links.tolist(), strict=True):
        links.append(link.model_copy(update={"conductance": link.conductance * factor}))
    return typical.model_copy(
        update={"rooms": tuple(rooms), "walls": tuple(walls), "windows": tuple(windows), "links": tuple(links)}
    )


def with_air_heaters(building: Building, homes: Homes) -> Building:
    """The described home of a draw of one, with the small masses through which its air heaters act, if it has those."""
    if homes.emitter[0] != EMITTERS.index("air"):
        return building
    rooms = []
    masses = []
    for room, capacity, conductance in zip(building.rooms, *emitters(homes), strict=True):
        assert room.equipment
        name = f"{room.name} heater"
        masses.append(Mass(name=name, room=room.name, capacity=capacity.item(), conductance=conductance.item()))
        rooms.append(room.model_copy(update={"equipment": room.equipment.model_copy(update={"heats": name})}))
    return building.model_copy(update={"rooms": tuple(rooms), "masses": tuple(masses)})


def _described_room(typical: Room, home: Homes, index: int) -> Room:
    """One room of a single home, whose arrays have no axis of episodes."""
    assert typical.capacity and typical.area
    equipment = Equipment(heating=float(home.heating[index]), emitter=EMITTERS[home.emitter])  # type: ignore[arg-type]
    return typical.model_copy(
        update={
            "area": float(home.area[index]),
            "capacity": float(typical.capacity * home.area[index] / typical.area),
            "gain": float(typical.gain * home.internal[index]),
            "occupant_gain": float(typical.occupant_gain * home.internal[index]),
            "air_changes": float(home.air_changes),
            "outdoor_conductance": float(home.windows[index]),
            "mass": list(fabric.MASS_CLASSES)[home.mass_class],
            "equipment": equipment,
        }
    )
