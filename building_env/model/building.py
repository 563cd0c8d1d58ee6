"""What a building is made of. Units are SI, with temperatures in °C and angles in degrees."""

from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from building_env.errors import unknown_name
from building_env.model.exposure import Heats, Leak, Source
from building_env.model.fields import (
    AIR_HEAT_CAPACITY,
    Amount,
    Azimuth,
    Celsius,
    MassClass,
    Name,
    Number,
    Part,
    PartError,
    Positive,
    Share,
    Size,
    Tilt,
    UValue,
)
from building_env.model.schedule import Schedule

OUTDOORS = "outdoors"
GROUND = "ground"
MAX_ROOMS = 10_000
MAX_PARTS = 100_000  # of each other kind
FORMAT_VERSION = 1


class Equipment(Part):
    """A room's heater and cooler: powers for `control="power"`, an air supply for the other modes."""

    heating: Amount
    cooling: Amount = 0.0
    airflow: Positive | None = None
    supply_range: tuple[Celsius, Celsius] = (0.0, 40.0)
    emitter: Literal["air", "radiator", "floor"] = "air"  # this and the next apply to the powers
    heats: Name | None = None  # one of the room's masses, in place of an emitter

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.heating == self.cooling == 0:
            raise ValueError("heating and cooling are both 0: leave the equipment out instead")
        if self.supply_range[0] >= self.supply_range[1]:
            raise ValueError("supply_range must run from low to high")
        if self.heats and self.emitter != "air":
            raise ValueError("give emitter or heats, not both")
        return self

    @property
    def nominal_airflow(self) -> float:
        """As given, or what carries the larger power at 20 K from the room's temperature."""
        return self.airflow or max(self.heating, self.cooling) / (20 * AIR_HEAT_CAPACITY)


class Room(Part):
    name: Name
    capacity: Size | None = None  # by default from the area and the height
    area: Size | None = None
    height: Annotated[float, Field(strict=True, ge=0.1, le=100)] = 2.5
    mass: MassClass | None = None  # ISO 13790's class; by default "medium", unless the capacity is given
    outdoor_conductance: Amount = 0.0
    infiltration: Amount = 0.0
    air_changes: Annotated[float, Field(strict=True, ge=0, le=100)] = 0.0  # an hour, on top of the infiltration
    gain: Amount = 0.0
    gain_schedule: Name | None = None
    occupancy: Name | None = None
    occupant_gain: Amount = 0.0
    comfort_band: tuple[Celsius, Celsius] = (21.0, 24.0)
    comfort: StrictBool | None = None  # whether it counts in the cost; by default, if the room has equipment
    equipment: Equipment | None = None
    floor: Annotated[int, Field(strict=True, ge=-MAX_ROOMS, le=MAX_ROOMS)] = 0
    plan: tuple[Number, Number, Size, Size] | None = None  # x, y, width, depth; only for drawing

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.comfort_band[0] > self.comfort_band[1]:
            raise ValueError("comfort_band must run from low to high")
        if self.area is None:
            floor_heated = self.equipment and self.equipment.emitter == "floor"
            if self.capacity is None:
                raise ValueError("the key capacity (J/K) or area (m²) is missing")
            if self.air_changes or floor_heated or self.mass not in (None, "none"):
                raise ValueError("air_changes, mass and floor heating need the room's area")
        return self


class Mass(Part):
    """A store of heat that belongs to a room and has no sensor: a wall, a slab, furniture."""

    name: Name
    room: Name
    capacity: Size
    conductance: Amount = 0.0  # to the room's air
    outdoor_conductance: Amount = 0.0
    solar_share: Share = 0.0  # of the sun through the room's windows
    gain_share: Share = 0.0  # of the room's internal gains
    gain: Number = 0.0  # its own, and constant: negative for a loss to the sky


class Link(Part):
    """A wall, floor or other fixed path for heat."""

    between: tuple[Name, Name]
    conductance: Amount


class Opening(Part):
    """Conducts when shut and exchanges air when open, never both."""

    conductance: Amount
    airflow: Amount = 0.0
    open: StrictBool = False


class Door(Opening):
    between: tuple[Name, Name]


class Plane(Part):
    area: Amount = 0.0
    azimuth: Azimuth = 180.0
    tilt: Tilt = 90.0


class Window(Opening, Plane):
    room: Name
    conductance: Amount = 0.0
    u_value: UValue | None = None  # in place of the conductance
    solar_gain: Share = 0.6  # at normal incidence

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.u_value is None and "conductance" not in self.model_fields_set:
            raise ValueError("the key conductance (W/K) or u_value is missing")
        if self.u_value is not None and (self.conductance or not self.area):
            raise ValueError("u_value needs an area, and takes the place of conductance")
        return self

    @property
    def between(self) -> tuple[str, str]:
        return self.room, OUTDOORS


class Surface(Plane):
    """An opaque outer face, which passes a share of the sun that falls on it to a room or a mass."""

    heats: Name
    area: Amount
    solar_gain: Share


class Wall(Part):
    """An opaque face of a room, without its windows. It gets sun if it faces outdoors in a known direction."""

    room: Name
    area: Amount
    u_value: UValue
    to: Name = OUTDOORS  # or a boundary, or another room
    azimuth: Azimuth | None = None
    tilt: Tilt = 90.0
    absorptance: Share = 0.6


class Roof(Wall):
    area: Amount | None = None  # type: ignore[assignment]  # by default the room's
    tilt: Tilt = 0.0


class Floor(Roof):
    to: Name = GROUND
    tilt: Tilt = 180.0


class Boundary(Part):
    """What lies beyond a wall and is not simulated: the ground, a cellar or a neighbour.

    It is `outdoor_share` of the way from `temperature`, which is one value or one for each month, to outdoors.
    """

    name: Name
    temperature: Annotated[tuple[Celsius, ...], BeforeValidator(lambda v: v if isinstance(v, list | tuple) else [v])]
    outdoor_share: Share = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.temperature) not in (1, 12):
            raise ValueError(f"temperature must be one value, or one for each month, not {len(self.temperature)}")
        return self


class HeatPump(Part):
    """Coefficients of performance at EN 14511's rating points (7 °C and 35 °C outdoors), and their slope."""

    heating_cop: Annotated[float, Field(strict=True, ge=1, le=100)]
    cooling_cop: Annotated[float, Field(strict=True, ge=1, le=100)]
    cop_slope: Amount = 0.0  # per kelvin outdoors


class Gain(Part):
    """Heat from lights, appliances or people: the W that each room or mass gets when the schedule is at 1."""

    schedule: Name | None = None
    heats: Heats


class Origin(Part):
    """The EnergyPlus model that a building was imported from, for `simulator="energyplus"`."""

    zones: tuple[tuple[Name, Positive], ...]  # for each room: its zone, and that zone's multiplier
    model: Annotated[str, Field(repr=False)]  # its envelope as epJSON, compressed by zlib and written in base64


class Building(Part):
    format_version: Literal[1]
    name: Name = "building"
    rooms: Annotated[tuple[Room, ...], Field(min_length=1, max_length=MAX_ROOMS)]
    masses: Annotated[tuple[Mass, ...], Field(max_length=MAX_PARTS)] = ()
    links: Annotated[tuple[Link, ...], Field(max_length=MAX_PARTS)] = ()
    doors: Annotated[tuple[Door, ...], Field(max_length=MAX_PARTS)] = ()
    windows: Annotated[tuple[Window, ...], Field(max_length=MAX_PARTS)] = ()
    surfaces: Annotated[tuple[Surface, ...], Field(max_length=MAX_PARTS)] = ()
    walls: Annotated[tuple[Wall, ...], Field(max_length=MAX_PARTS)] = ()
    roofs: Annotated[tuple[Roof, ...], Field(max_length=MAX_PARTS)] = ()
    floors: Annotated[tuple[Floor, ...], Field(max_length=MAX_PARTS)] = ()
    boundaries: Annotated[tuple[Boundary, ...], Field(max_length=MAX_ROOMS)] = ()
    sources: Annotated[tuple[Source, ...], Field(max_length=MAX_ROOMS)] = ()
    gains: Annotated[tuple[Gain, ...], Field(max_length=MAX_ROOMS)] = ()
    leaks: Annotated[tuple[Leak, ...], Field(max_length=MAX_ROOMS)] = ()
    schedules: dict[Name, Schedule] = Field(default_factory=dict)
    heat_pump: HeatPump = HeatPump(heating_cop=1.0, cooling_cop=1.0)
    energyplus: Origin | None = None

    @property
    def openings(self) -> tuple[Door | Window, ...]:
        return self.doors + self.windows

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        rooms = dict.fromkeys(room.name for room in self.rooms)
        nodes: dict[str, None] = {}
        for table in ("rooms", "masses", "boundaries"):
            for index, node in enumerate(getattr(self, table)):
                if node.name in nodes or node.name == OUTDOORS:
                    cause = "used twice" if node.name in nodes else "reserved"
                    raise PartError((table, index, "name"), f"the name {node.name!r} is {cause}")
                nodes[node.name] = None
        beyond = dict.fromkeys([OUTDOORS, *(each.name for each in self.boundaries), *[GROUND] * (GROUND not in nodes)])
        nodes = {name: None for name in nodes if name not in beyond}
        references: list[tuple[str, tuple[Part, ...], str, str, Collection[str]]] = [
            ("rooms", self.rooms, "gain_schedule", "schedule", self.schedules),
            ("rooms", self.rooms, "occupancy", "schedule", self.schedules),
            ("masses", self.masses, "room", "room", rooms),
            ("windows", self.windows, "room", "room", rooms),
            ("surfaces", self.surfaces, "heats", "room or mass", nodes),
            ("sources", self.sources, "heats", "room or mass", nodes),
            ("gains", self.gains, "heats", "room or mass", nodes),
            ("gains", self.gains, "schedule", "schedule", self.schedules),
            ("leaks", self.leaks, "schedule", "schedule", self.schedules),
            ("leaks", self.leaks, "room", "room", rooms),
            ("links", self.links, "between", "room or mass", nodes | beyond),
            ("doors", self.doors, "between", "room", {**rooms, OUTDOORS: None}),
        ]
        for table in ("walls", "roofs", "floors"):
            faces = getattr(self, table)
            references += [
                (table, faces, "room", "room", rooms),
                (table, faces, "to", "room or boundary", rooms | beyond),
            ]
        for table, parts, key, kind, valid in references:
            for index, part in enumerate(parts):
                value = getattr(part, key)
                named = (
                    [each[0] if isinstance(each, tuple) else each for each in value]
                    if isinstance(value, tuple)
                    else [value]
                )
                for name in named:
                    if name is not None and name not in valid:
                        raise PartError((table, index, key), str(unknown_name(kind, name, valid)))
                if len(set(named)) < len(named):
                    raise PartError(
                        (table, index, key),
                        f"joins {named[0]!r} to itself" if key == "between" else "names a room or mass twice",
                    )
        if len({each.name for each in self.sources}) < len(self.sources):
            raise PartError(("sources",), "two of them have the same name")
        return self

    @model_validator(mode="after")
    def _check_faces(self) -> Self:
        area = {room.name: room.area for room in self.rooms}
        for table in ("walls", "roofs", "floors"):
            for index, face in enumerate(getattr(self, table)):
                if face.to == face.room:
                    raise PartError((table, index, "to"), f"joins {face.room!r} to itself")
                if face.area is None and area[face.room] is None:
                    raise PartError(
                        (table, index, "area"), f"this key is missing, and {face.room!r} has no area either"
                    )
                if face.azimuth is None and face.to == OUTDOORS and table == "roofs" and face.tilt:
                    raise PartError((table, index, "azimuth"), "a sloping roof needs the direction that it faces")
        return self

    @model_validator(mode="after")
    def _check_masses(self) -> Self:
        owner = {mass.name: mass.room for mass in self.masses}
        for index, room in enumerate(self.rooms):
            if room.equipment and room.equipment.heats and owner.get(room.equipment.heats) != room.name:
                own = [mass.name for mass in self.masses if mass.room == room.name]
                cause = str(unknown_name("mass of this room", room.equipment.heats, own))
                raise PartError(("rooms", index, "equipment", "heats"), cause)
        for key in ("solar_share", "gain_share"):
            totals: dict[str, float] = {}
            for index, mass in enumerate(self.masses):
                totals[mass.room] = totals.get(mass.room, 0.0) + getattr(mass, key)
                if totals[mass.room] > 1 + 1e-9:
                    raise PartError(("masses", index, key), f"the shares in room {mass.room!r} add up to more than 1")
        return self
