"""One drawn home as a building file would give it."""

import numpy as np

from building_env.arrays import Floats
from building_env.model import fabric
from building_env.model.building import Building, Equipment, Link, Mass, Room, Wall, Window
from building_env.tasks.episodes.dwellings.plans import KINDS, Plans
from building_env.tasks.episodes.dwellings.sizing import AIR, Sized
from building_env.tasks.episodes.home_factors import Homes
from building_env.tasks.episodes.stock import EMITTERS, Survey, stock

_NOTHING = 1e-4  # m² or W/K


def described(typical: Building, surveyed: Survey, sized: Sized, vent_factors: Floats) -> Building:
    """The only home of a draw. `vent_factors` are those on the airflows of the rooms' open windows."""
    home = Homes._make(values[..., 0] for values in sized.homes)
    plan = Plans._make(values[..., 0] for values in sized.plans)
    boxes = _turned_boxes(plan.boxes, int(surveyed.turns[0]))
    rooms = []
    masses = []
    walls = []
    vents = []
    windows = []
    for index in np.flatnonzero(plan.present).tolist():
        name = typical.rooms[index].name
        equipment, heater = _heater(name, sized, index) if plan.heated[index] else (None, None)
        own = {"equipment": equipment, "floor": int(plan.upstairs[index]), "plan": tuple(boxes[index].tolist())}
        rooms.append(_room(typical.rooms[index], home, index).model_copy(update=own))
        if heater:
            masses.append(heater)

        opaque_area = float(sized.opaque_area[index, 0])
        if opaque_area > _NOTHING:  # with its roof and its floor, and with no direction, since it gets no sun
            walls.append(Wall(room=name, area=opaque_area, u_value=float(home.envelope[index]) / opaque_area))
        vent = typical.windows[index]
        vents.append(vent.model_copy(update={"airflow": vent.airflow * float(vent_factors[index])}))
        windows += _glazing(name, sized.glass[index, :, 0], surveyed)

    links = []
    for link, factor in zip(typical.links, home.links.tolist(), strict=True):
        if link.conductance * factor > _NOTHING:
            links.append(Link(between=link.between, conductance=link.conductance * factor))
    return typical.model_copy(
        update={
            "name": _name(surveyed, sized.plans),
            "rooms": tuple(rooms),
            "masses": tuple(masses),
            "walls": tuple(walls),
            "windows": tuple(vents + windows),
            "links": tuple(links),
        }
    )


def _name(surveyed: Survey, plans: Plans) -> str:
    kind = KINDS[plans.kind[0]]
    if plans.upside_down[0]:
        kind = f"upside-down {kind}"
    elif kind == "flat" and plans.two_storeys[0]:
        kind = "maisonette"
    if surveyed.fabric["wall_u"][0] != surveyed.fabric_as_built["wall_u"][0]:
        kind = f"retrofitted {kind}"
    built = list(stock())[surveyed.age_class[0]]
    return f"{kind.capitalize()}, {plans.area.sum():.0f} m², {built}"


def _room(typical: Room, home: Homes, index: int) -> Room:
    """Without its equipment and its place."""
    return typical.model_copy(
        update={
            "area": float(home.area[index]),
            "mass": list(fabric.MASS_CLASSES)[home.mass_class],
            "air_changes": float(home.air_changes[index]),
            "gain": float(typical.gain * home.internal[index]),
            "occupant_gain": float(typical.occupant_gain * home.internal[index]),
        }
    )


def _heater(room: str, sized: Sized, index: int) -> tuple[Equipment, Mass | None]:
    """A room's equipment, and the mass that it heats if a building file has no such emitter."""
    heating = float(sized.homes.heating[index, 0])
    water = float(sized.water[0])
    emitter = int(sized.homes.emitter[0])
    if emitter != AIR:
        return Equipment(heating=heating, emitter=EMITTERS[emitter], heating_water=water), None  # type: ignore[arg-type]
    fan_coil = Mass(
        name=f"{room} fan coil",
        room=room,
        capacity=float(sized.emitter_capacity[index, 0]),
        conductance=float(sized.emitter_conductance[index, 0]),
    )
    return Equipment(heating=heating, heats=fan_coil.name, heating_water=water), fan_coil


def _glazing(room: str, glass: Floats, surveyed: Survey) -> list[Window]:
    """A room's windows, from its m² of glass on each side."""
    u_value = float(surveyed.fabric["window_u"][0])
    solar_gain = float(surveyed.sun_share[0])
    return [
        Window(room=room, area=area, azimuth=90.0 * side, u_value=u_value, solar_gain=solar_gain)
        for side, area in enumerate(glass.tolist())
        if area > _NOTHING
    ]


def _turned_boxes(edges: Floats, turns: int) -> Floats:
    """Each room's x, y, width and depth after so many quarter turns clockwise."""
    left, bottom, right, top = edges
    for _ in range(turns):
        left, bottom, right, top = bottom, -right, top, -left
    return np.stack([left - left.min(), bottom - bottom.min(), right - left, top - bottom], axis=1).round(3)
