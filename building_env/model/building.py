"""What a building is made of. Units are SI, with temperatures in °C and angles in degrees."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, NamedTuple, Self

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
_NOMINAL_SUPPLY_KELVIN = 20  # between the supply air and the room, at full power
# The usual °C of water at full heating and at full cooling. Those for air are a fan coil's rating points in EN 1397.
EMITTER_WATER = {"air": (45.0, 7.0), "radiator": (50.0, 18.0), "floor": (35.0, 18.0)}
_FACE_TABLES = ("walls", "roofs", "floors")


class Equipment(Part):
    """A room's heater and cooler: powers for `control="power"`, an air supply for the other modes.

    Attributes:
        heating: The most W of heating.
        cooling: The most W of cooling.
        airflow: The kg/s of supply air. By default it carries the larger power at 20 K from the room's temperature.
        supply_range: The lowest and the highest °C of that air.
        emitter: What the powers go into.
        heats: One of the room's masses, which takes the powers in place of an emitter.
        heating_water: The °C of the water at full heating. By default it is the emitter's usual one.
        cooling_water: The same at full cooling.
    """

    heating: Amount
    cooling: Amount = 0.0
    airflow: Positive | None = None
    supply_range: tuple[Celsius, Celsius] = (0.0, 40.0)
    emitter: Literal["air", "radiator", "floor"] = "air"
    heats: Name | None = None
    heating_water: Celsius | None = None
    cooling_water: Celsius | None = None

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
    def design_water(self) -> tuple[float, float]:
        """The °C of the water at full heating and at full cooling, as given or else as usual for the emitter."""
        usual_heating, usual_cooling = EMITTER_WATER[self.emitter]
        heating = usual_heating if self.heating_water is None else self.heating_water
        cooling = usual_cooling if self.cooling_water is None else self.cooling_water
        return heating, cooling

    @property
    def nominal_airflow(self) -> float:
        """The kg/s as given, or else those that carry the larger power at 20 K from the room's temperature."""
        if self.airflow is not None:
            return self.airflow
        return max(self.heating, self.cooling) / (_NOMINAL_SUPPLY_KELVIN * AIR_HEAT_CAPACITY)


class Room(Part):
    """A room's air, with all that follows its temperature closely.

    Attributes:
        name: Its name, which no other room, mass or boundary has.
        capacity: Its J/K. By default they follow from the area and the height.
        area: Its m² of floor.
        height: Its height in m.
        mass: ISO 13790's class of its structure. By default that is "medium", unless the capacity is given.
        outdoor_conductance: Its W/K to outdoors, besides those of other parts.
        infiltration: The kg/s of outdoor air that enter it.
        air_changes: The changes of air in an hour, on top of the infiltration.
        gain: The W from appliances and lights.
        gain_schedule: The schedule that scales the gain.
        occupancy: The schedule that gives the chance of someone being in.
        occupant_gain: The W from people, while it is occupied.
        comfort_band: The lowest and the highest °C that are comfortable.
        comfort: Whether its temperature counts in the cost. By default it does if the room has equipment.
        equipment: Its heater and cooler.
        floor: Its storey, only for drawing.
        plan: Its x, y, width and depth, only for drawing.
        empty_band: The lowest and the highest °C that it may have while nobody is in. By default the task says.
    """

    name: Name
    capacity: Size | None = None
    area: Size | None = None
    height: Annotated[float, Field(strict=True, ge=0.1, le=100)] = 2.5
    mass: MassClass | None = None
    outdoor_conductance: Amount = 0.0
    infiltration: Amount = 0.0
    air_changes: Annotated[float, Field(strict=True, ge=0, le=100)] = 0.0
    gain: Amount = 0.0
    gain_schedule: Name | None = None
    occupancy: Name | None = None
    occupant_gain: Amount = 0.0
    comfort_band: tuple[Celsius, Celsius] = (21.0, 24.0)
    comfort: StrictBool | None = None
    equipment: Equipment | None = None
    floor: Annotated[int, Field(strict=True, ge=-MAX_ROOMS, le=MAX_ROOMS)] = 0
    plan: tuple[Number, Number, Size, Size] | None = None
    empty_band: tuple[Celsius, Celsius] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.comfort_band[0] > self.comfort_band[1]:
            raise ValueError("comfort_band must run from low to high")
        self._check_empty_band()
        self._check_water()
        if self.area is None:
            floor_heated = self.equipment and self.equipment.emitter == "floor"
            if self.capacity is None:
                raise ValueError("the key capacity (J/K) or area (m²) is missing")
            if self.air_changes or floor_heated or self.mass not in (None, "none"):
                raise ValueError("air_changes, mass and floor heating need the room's area")
        return self

    def _check_empty_band(self) -> None:
        low, high = self.comfort_band
        if self.empty_band and not (self.empty_band[0] <= low and high <= self.empty_band[1]):
            raise ValueError(f"empty_band must hold all of comfort_band, which runs from {low:g} to {high:g} °C")

    def _check_water(self) -> None:
        if self.equipment is None:
            return
        low, high = self.comfort_band
        if self.equipment.heating_water is not None and self.equipment.heating_water <= low:
            raise ValueError(f"heating_water must be warmer than the room's {low:g} °C")
        if self.equipment.cooling_water is not None and self.equipment.cooling_water >= high:
            raise ValueError(f"cooling_water must be colder than the room's {high:g} °C")


class Mass(Part):
    """A store of heat that belongs to a room and has no sensor: a wall, a slab, furniture.

    Attributes:
        name: Its name, which no other room, mass or boundary has.
        room: The room that it belongs to.
        capacity: Its J/K.
        conductance: Its W/K to the room's air.
        outdoor_conductance: Its W/K to outdoors.
        solar_share: Its share of the sun through the room's windows.
        gain_share: Its share of the room's internal gains.
        gain: Constant W of its own, which are negative for a loss to the sky.
    """

    name: Name
    room: Name
    capacity: Size
    conductance: Amount = 0.0
    outdoor_conductance: Amount = 0.0
    solar_share: Share = 0.0
    gain_share: Share = 0.0
    gain: Number = 0.0


class Link(Part):
    """A wall, floor or other fixed path for heat.

    Attributes:
        between: Its two ends, each a room, a mass, a boundary or "outdoors".
        conductance: Its W/K.
    """

    between: tuple[Name, Name]
    conductance: Amount


class Opening(Part):
    """A door or window. It conducts when shut and exchanges air when open, never both.

    Attributes:
        conductance: Its W/K when shut.
        airflow: The kg/s that it exchanges when open.
        open: Whether it is usually open.
    """

    conductance: Amount
    airflow: Amount = 0.0
    open: StrictBool = False


class Door(Opening):
    """An opening between two rooms, or between a room and "outdoors"."""

    between: tuple[Name, Name]


class Plane(Part):
    """Something flat that the sun can fall on.

    Attributes:
        area: Its m².
        azimuth: The direction that it faces, in degrees clockwise from north.
        tilt: Its slope in degrees, where 0 faces up and 90 is upright.
    """

    area: Amount = 0.0
    azimuth: Azimuth = 180.0
    tilt: Tilt = 90.0


class Window(Opening, Plane):
    """An opening to outdoors that lets the sun in.

    Attributes:
        room: Its room.
        u_value: Its W/(m²·K), in place of the conductance.
        solar_gain: The share of the sun that it passes at normal incidence.
    """

    room: Name
    conductance: Amount = 0.0
    u_value: UValue | None = None
    solar_gain: Share = 0.6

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
    """An opaque face of a room, without its windows. It gets sun if it faces outdoors in a known direction.

    Attributes:
        room: Its room.
        area: Its m².
        u_value: Its W/(m²·K), from air to air.
        to: What lies beyond it: "outdoors", a boundary or another room.
        azimuth: The direction that it faces, in degrees clockwise from north.
        tilt: Its slope in degrees, where 0 faces up and 90 is upright.
        absorptance: The share of the sun that its outside absorbs.
    """

    room: Name
    area: Amount
    u_value: UValue
    to: Name = OUTDOORS
    azimuth: Azimuth | None = None
    tilt: Tilt = 90.0
    absorptance: Share = 0.6


class Roof(Wall):
    """A face that by default is flat, and has its room's area."""

    area: Amount | None = None  # type: ignore[assignment]
    tilt: Tilt = 0.0


class Floor(Roof):
    """A face that by default lies on the ground, and has its room's area."""

    to: Name = GROUND
    tilt: Tilt = 180.0


def _as_sequence(value: Any) -> Any:
    """A single value stands for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


class Boundary(Part):
    """What lies beyond a wall and is not simulated: the ground, a cellar or a neighbour.

    It is `outdoor_share` of the way from `temperature`, which is one value or one for each month, to outdoors.
    """

    name: Name
    temperature: Annotated[tuple[Celsius, ...], BeforeValidator(_as_sequence)]
    outdoor_share: Share = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.temperature) not in (1, 12):
            raise ValueError(f"temperature must be one value, or one for each month, not {len(self.temperature)}")
        return self


class HeatPump(Part):
    """What turns bought energy into the rooms' heating and cooling. Its rating points are those of EN 14511.

    Attributes:
        heating_cop: The coefficient of performance for heating, at 7 °C outdoors.
        cooling_cop: That for cooling, at 35 °C outdoors.
        cop_slope: What each loses for each kelvin that the weather is harsher.
        follows_lift: Whether each follows the lift to the emitter's water instead. The two are then those for water
            at 35 °C and at 7 °C.
        cold_capacity: The share of the rooms' heating powers that it can give at −7 °C. At 7 °C it gives all.
    """

    heating_cop: Annotated[float, Field(strict=True, ge=1, le=100)]
    cooling_cop: Annotated[float, Field(strict=True, ge=1, le=100)]
    cop_slope: Amount = 0.0
    follows_lift: StrictBool = False
    cold_capacity: Annotated[float, Field(strict=True, ge=0.1, le=1)] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.follows_lift and self.cop_slope:
            raise ValueError("give cop_slope or follows_lift, not both")
        return self


class Gain(Part):
    """Heat from lights, appliances or people: the W that each room or mass gets when the schedule is at 1."""

    schedule: Name | None = None
    heats: Heats


class EngineCheck(Part):
    """A year's loads of an imported building beside those of EnergyPlus, as they were when it was imported.

    Attributes:
        weather: The name of that year's weather.
        heating_kwh: The heating of the network, and that of the engine.
        cooling_kwh: The same for cooling.
        hourly_error: The CV(RMSE) of the whole building's hourly net load.
        agrees: Whether all of these are within the import's bounds.
        worst_rooms: If they are not, the rooms whose loads differ most.
    """

    weather: Name
    heating_kwh: tuple[Amount, Amount]
    cooling_kwh: tuple[Amount, Amount]
    hourly_error: Amount
    agrees: StrictBool
    worst_rooms: tuple[Name, ...] = ()


class Origin(Part):
    """The EnergyPlus model that a building was imported from, for `simulator="energyplus"`."""

    zones: tuple[tuple[Name, Positive], ...]  # for each room: its zone, and that zone's multiplier
    model: Annotated[str, Field(repr=False)]  # its envelope as epJSON, compressed by zlib and written in base64
    check: EngineCheck | None = None


class _Reference(NamedTuple):
    """A key whose value names other parts."""

    table: str
    key: str
    kind: str  # of what it names, as a message calls it
    valid: Collection[str]


def _names_in(value: Any) -> list[Any]:
    """The names in a key's value, which is one name, a pair of them, or pairs of a name and a number."""
    if not isinstance(value, tuple):
        return [value]
    return [item[0] if isinstance(item, tuple) else item for item in value]


class Building(Part):
    """A whole building. Its fields are the keys and tables of a building file, which `docs/buildings.md` lists.

    Making one checks that its parts fit together. `energyplus` is set only in a building that was imported.
    """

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
        """The doors, and then the windows."""
        return self.doors + self.windows

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        self._check_names_are_distinct()
        for reference in self._references():
            self._check_reference(reference)
        if len({source.name for source in self.sources}) < len(self.sources):
            raise PartError(("sources",), "two of them have the same name")
        return self

    def _check_names_are_distinct(self) -> None:
        taken = set()
        for table in ("rooms", "masses", "boundaries"):
            for index, part in enumerate(getattr(self, table)):
                if part.name in taken or part.name == OUTDOORS:
                    cause = "used twice" if part.name in taken else "reserved"
                    raise PartError((table, index, "name"), f"the name {part.name!r} is {cause}")
                taken.add(part.name)

    def _references(self) -> list[_Reference]:
        """All keys that name other parts. The valid names are the keys of dicts, so that messages keep their order."""
        rooms = dict.fromkeys(room.name for room in self.rooms)
        nodes = rooms | dict.fromkeys(mass.name for mass in self.masses)
        outdoors = dict.fromkeys([OUTDOORS])
        beyond = outdoors | dict.fromkeys(boundary.name for boundary in self.boundaries)
        if GROUND not in nodes:  # it need not be listed
            beyond[GROUND] = None

        references = [
            _Reference("rooms", "gain_schedule", "schedule", self.schedules),
            _Reference("rooms", "occupancy", "schedule", self.schedules),
            _Reference("masses", "room", "room", rooms),
            _Reference("windows", "room", "room", rooms),
            _Reference("surfaces", "heats", "room or mass", nodes),
            _Reference("sources", "heats", "room or mass", nodes),
            _Reference("gains", "heats", "room or mass", nodes),
            _Reference("gains", "schedule", "schedule", self.schedules),
            _Reference("leaks", "schedule", "schedule", self.schedules),
            _Reference("leaks", "room", "room", rooms),
            _Reference("links", "between", "room or mass", nodes | beyond),
            _Reference("doors", "between", "room", rooms | outdoors),
        ]
        for table in _FACE_TABLES:
            references.append(_Reference(table, "room", "room", rooms))
            references.append(_Reference(table, "to", "room or boundary", rooms | beyond))
        return references

    def _check_reference(self, reference: _Reference) -> None:
        for index, part in enumerate(getattr(self, reference.table)):
            place = (reference.table, index, reference.key)
            names = _names_in(getattr(part, reference.key))
            for name in names:
                if name is not None and name not in reference.valid:
                    raise PartError(place, str(unknown_name(reference.kind, name, reference.valid)))
            if len(set(names)) < len(names):
                cause = f"joins {names[0]!r} to itself" if reference.key == "between" else "names a room or mass twice"
                raise PartError(place, cause)

    @model_validator(mode="after")
    def _check_faces(self) -> Self:
        room_area = {room.name: room.area for room in self.rooms}
        for table in _FACE_TABLES:
            for index, face in enumerate(getattr(self, table)):
                if face.to == face.room:
                    raise PartError((table, index, "to"), f"joins {face.room!r} to itself")
                if face.area is None and room_area[face.room] is None:
                    cause = f"this key is missing, and {face.room!r} has no area either"
                    raise PartError((table, index, "area"), cause)
                is_sloping_roof = table == "roofs" and face.to == OUTDOORS and face.tilt > 0
                if is_sloping_roof and face.azimuth is None:
                    raise PartError((table, index, "azimuth"), "a sloping roof needs the direction that it faces")
        return self

    @model_validator(mode="after")
    def _check_heated_masses(self) -> Self:
        room_of_mass = {mass.name: mass.room for mass in self.masses}
        for index, room in enumerate(self.rooms):
            heated = room.equipment.heats if room.equipment else None
            if heated and room_of_mass.get(heated) != room.name:
                its_masses = [mass.name for mass in self.masses if mass.room == room.name]
                cause = str(unknown_name("mass of this room", heated, its_masses))
                raise PartError(("rooms", index, "equipment", "heats"), cause)
        return self

    @model_validator(mode="after")
    def _check_shares(self) -> Self:
        for key in ("solar_share", "gain_share"):
            totals: dict[str, float] = {}
            for index, mass in enumerate(self.masses):
                totals[mass.room] = totals.get(mass.room, 0.0) + getattr(mass, key)
                if totals[mass.room] > 1 + 1e-9:
                    raise PartError(("masses", index, key), f"the shares in room {mass.room!r} add up to more than 1")
        return self
