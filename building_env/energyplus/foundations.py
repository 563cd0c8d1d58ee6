"""Kiva foundations, as floors and walls with some soil behind them, and beyond that a temperature.

Each foundation's cross-section is solved in two dimensions. Its steady loss is kept, and so is the way in which the
seasons reach the room through the ground.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus import films, soil
from building_env.energyplus.balance import Complexes
from building_env.energyplus.description import KIVA, Description, Layer, Surface
from building_env.energyplus.engine import Objects
from building_env.energyplus.names import by_capitals, capitals
from building_env.energyplus.setups import OURS
from building_env.energyplus.soil import FLOOR, WALL, Block, Section
from building_env.energyplus.versions import field_rules
from building_env.model.exposure import Face
from building_env.weather import Weather

_SETTINGS = "Foundation:Kiva:Settings"
_SURFACE_KINDS = ("BuildingSurface:Detailed", "Floor:Detailed")
# What the engine assumes
_DEFAULT_WALL = {
    "thickness": 0.3,
    "conductivity": 1.95,
    "density": 2400,
    "specific_heat": 900,
    "solar_absorptance": 0.9,
}
_WATER_TABLE_PER_ELEVATION = 0.1022
_DEEPEST = 40.0  # m
_BELOW_FOUNDATION = 1.0  # m of soil, at least

_WIDEST = 200.0  # m, the half width of a floor with no exposed edge
_SOIL_THAT_STORES = 0.5  # m behind a surface, as ISO 13370 advises
_WEATHER_CYCLES = 90  # in a year. What gets through at this pace is taken to follow outdoors at once.
Fields = dict[str, Any]


class Ground(NamedTuple):
    """What stands in for a foundation, behind some surfaces."""

    name: str
    layers: dict[int, tuple[Layer, ...]]  # by each surface's number: its own and the soil's, from the outside in
    temperature: Floats  # °C beyond them, for each hour of the year
    outdoor_share: float  # of a quick change outdoors, which that temperature follows


class _Instance(NamedTuple):
    """A stretch of a floor's edge that has one kind of wall, as the engine reports it."""

    perimeter: float  # m, of all of the floor's exposed edge
    share: float  # of the floor
    wall_height: float
    wall_construction: str
    floor: str
    walls: list[str]


def _with_defaults(kind: str, fields: Fields) -> Fields:
    return {name: rule["default"] for name, rule in field_rules(kind).items() if "default" in rule} | fields


def _settings(objects: Objects) -> Fields:
    return _with_defaults(_SETTINGS, next(iter(objects.get(_SETTINGS, {}).values()), {}))


def _instances(description: Description) -> Iterator[_Instance]:
    """The report has a line for each. It starts with the foundation's name, and then three counts of cells."""
    floors = {surface.name for surface in description.surfaces.values() if surface.beyond == KIVA}
    for lines in description.report.values():
        for cells in lines:
            if len(cells) >= 8 and cells[7] in floors and all(cell.isdecimal() for cell in cells[:3]):
                perimeter, share, wall_height = (float(cell) for cell in cells[3:6])
                yield _Instance(perimeter, share, wall_height, cells[6], cells[7], cells[8:])


def with_fixed_groundwater(objects: Objects, description: Description) -> Objects:
    """The model, with the deep ground that the engine chose for this site, so that it stays so in other weather."""
    instances = list(_instances(description))
    if not instances:
        return objects

    settings = _settings(objects)
    if settings["deep_ground_boundary_condition"] == "Autoselect":
        elevation = float(description.report["Site:Location"][0][-3])
        water_table = _WATER_TABLE_PER_ELEVATION * elevation
        lowest = max(block.bottom for instance in instances for block in _Drawing(objects, instance).blocks())
        settings["deep_ground_boundary_condition"] = "GroundWater" if water_table <= _DEEPEST else "ZeroFlux"
        settings["deep_ground_depth"] = max(min(water_table, _DEEPEST), lowest + _BELOW_FOUNDATION)
    return objects | {_SETTINGS: {OURS: settings}}


def _block(material: Fields, left: float, top: float, width: float, depth: float) -> Block:
    capacity = material["density"] * material["specific_heat"]
    return Block(left, left + width, top, top + depth, material["conductivity"], capacity)


class _Drawing:
    """The cross-section of one instance, from the fields of its `Foundation:Kiva`."""

    def __init__(self, objects: Objects, instance: _Instance) -> None:
        self._objects = objects
        self._materials = by_capitals(objects, "Material")
        self._wall_height = instance.wall_height
        floors = {name: fields for kind in _SURFACE_KINDS for name, fields in by_capitals(objects, kind).items()}
        floor = floors[instance.floor]
        foundation_name = capitals(floor.get("outside_boundary_condition_object", ""))
        given = by_capitals(objects, "Foundation:Kiva").get(foundation_name, {})
        self._fields = _with_defaults("Foundation:Kiva", given)
        self._slab = self._from_inside(floor["construction_name"])
        self._wall = self._from_inside(instance.wall_construction) or [_DEFAULT_WALL]
        self._wall_thickness = sum(material["thickness"] for material in self._wall)
        self._below_slab = instance.wall_height + sum(material["thickness"] for material in self._slab)
        self._below_wall = self._below_slab + self._fields["wall_depth_below_slab"]

    def _from_inside(self, construction: str) -> list[Fields]:
        """A construction's materials, or none if the model has no such construction."""
        layers = by_capitals(self._objects, "Construction").get(capitals(construction), {})
        keys = ["outside_layer", *(f"layer_{number}" for number in range(2, 11))]
        return [self._materials[capitals(layers[key])] for key in reversed(keys) if key in layers]

    @property
    def wall_absorptances(self) -> tuple[float, float]:
        """Those of the wall's outer face, for sunlight and for heat."""
        outer = _with_defaults("Material", self._wall[-1])
        return outer["solar_absorptance"], outer["thermal_absorptance"]

    def section(self, half_width: float, outer_film: float) -> Section:
        """The section through a floor that reaches so many m inward."""
        settings = _settings(self._objects)
        grade = self._fields["wall_height_above_grade"]
        ground = Block(
            left=-half_width,
            right=self._wall_thickness + settings["far_field_width"],
            top=grade,
            bottom=grade + settings["deep_ground_depth"],
            conductivity=settings["soil_conductivity"],
            capacity=settings["soil_density"] * settings["soil_specific_heat"],
        )
        has_groundwater = settings["deep_ground_boundary_condition"] == "GroundWater"
        blocks = tuple(self.blocks())
        return Section(ground, blocks, self._wall_height, self._wall_thickness, outer_film, has_groundwater)

    def blocks(self) -> Iterator[Block]:
        """The slab, the wall, and then all that is added to them."""
        top = self._wall_height
        for material in self._slab:
            yield _block(material, -_WIDEST, top, _WIDEST, material["thickness"])
            top += material["thickness"]
        left = 0.0
        for material in self._wall:
            yield _block(material, left, 0.0, material["thickness"], self._below_wall)
            left += material["thickness"]

        for custom in self._fields.get("blocks", []):
            if material := self._material(custom, "custom_block"):
                left = custom.get("custom_block_x_position", 0.0)
                top = custom.get("custom_block_z_position", 0.0)
                depth = custom.get("custom_block_depth") or self._wall_height
                yield _block(material, left, top, material["thickness"], depth)
        yield from self._insulation()
        if material := self._material(self._fields, "footing"):
            left = (self._wall_thickness - material["thickness"]) / 2
            yield _block(material, left, self._below_wall, material["thickness"], self._fields["footing_depth"])

    def _material(self, fields: Fields, part: str) -> Fields:
        return self._materials.get(capitals(fields.get(f"{part}_material_name", "")), {})

    def _insulation(self) -> Iterator[Block]:
        for side in ("interior", "exterior"):
            is_inside = side == "interior"
            part = f"{side}_horizontal_insulation"
            if material := self._material(self._fields, part):
                width = self._fields.get(f"{part}_width", 0.0)
                left = -width if is_inside else self._wall_thickness
                level = self._below_slab if is_inside else self._fields["wall_height_above_grade"]
                top = level + self._fields.get(f"{part}_depth", 0.0)
                yield _block(material, left, top, width, material["thickness"])

            part = f"{side}_vertical_insulation"
            if material := self._material(self._fields, part):
                left = -material["thickness"] if is_inside else self._wall_thickness
                depth = self._fields.get(f"{part}_depth") or self._wall_height
                yield _block(material, left, 0.0, material["thickness"], depth)


def grounds(objects: Objects, description: Description, weather: Weather) -> Iterator[Ground]:
    """What stands in for the foundations of a model that has been through `with_fixed_groundwater`."""
    by_floor = defaultdict(list)
    for instance in _instances(description):
        by_floor[instance.floor].append(instance)
    for instances in by_floor.values():
        yield from _grounds_of_floor(objects, description, weather, instances)


def _grounds_of_floor(
    objects: Objects, description: Description, weather: Weather, instances: list[_Instance]
) -> Iterator[Ground]:
    """The ground under one floor, and that behind each kind of its walls."""
    settings = _settings(objects)
    numbers = {surface.name: number for number, surface in description.surfaces.items()}
    floor = description.surfaces[numbers[instances[0].floor]]
    half_width = min(floor.area / max(instances[0].perimeter, 1e-9), _WIDEST)

    # The ground outside is as rough as the floor's underside, and has the wind at the height of its own roughness.
    grade = replace(floor, tilt=0.0, windy=True, convection=floor.convection._replace(outside="DOE-2"))
    film = films.outer_film(grade, description.wind_factor(settings["ground_surface_roughness"]))
    air = weather.step_temperature(1.0)
    ground_absorbs = (settings["ground_solar_absorptivity"], settings["ground_thermal_absorptivity"])
    ground_rise = _sol_air_rise(weather, film, *ground_absorbs, tilt=0)
    drawings = [_Drawing(objects, instance) for instance in instances]
    wall_rise = _sol_air_rise(weather, film, *drawings[0].wall_absorptances, tilt=90)

    def ground(names: list[str], flows: soil.Flows, face: int, length: float) -> Ground:
        """For the surfaces that make up this face of a section, which is so many m long."""
        conductance = flows.from_outdoors[0, face].real.sum() + flows.from_groundwater[face]
        surfaces = {numbers[name]: description.surfaces[numbers[name]] for name in names}
        layers = {number: _layers(surface, conductance / length, settings) for number, surface in surfaces.items()}
        response = flows.from_outdoors[:, face] / conductance
        quick_share = np.interp(_WEATHER_CYCLES, soil.CYCLES, np.abs(response.sum(axis=1)))
        # The groundwater is at the air's annual mean, and has the share that the outer faces leave.
        temperature = np.full(len(air), air.mean())
        for outer_face, rise in ((FLOOR, ground_rise), (WALL, wall_rise)):
            temperature += _felt(air + rise - air.mean(), response[:, outer_face])
        return Ground(f"ground at {names[0].lower()}", layers, temperature, float(quick_share))

    solved = [soil.flows(drawing.section(half_width, films.usual_film(film))) for drawing in drawings]
    shares = [instance.share + 1e-9 for instance in instances]
    mean_flows = soil.Flows(*(np.average(part, axis=0, weights=shares) for part in zip(*solved, strict=True)))
    yield ground([floor.name], mean_flows, FLOOR, half_width)
    for instance, flows in zip(instances, solved, strict=True):
        if instance.walls:
            yield ground(instance.walls, flows, WALL, max(instance.wall_height, 0.01))


def _layers(surface: Surface, conductance: float, settings: Fields) -> tuple[Layer, ...]:
    """A surface's layers, behind as much soil and resistance as give it these steady W/(m²·K) in all."""
    own = surface.construction.layers
    own_resistance = sum(layer.resistance for layer in own)
    resistance = max(1 / conductance - 1 / soil.INNER_FILM, 1e-3)
    if resistance <= own_resistance:  # heat gets around the layers, through the edge
        return tuple(Layer(layer.resistance * resistance / own_resistance, layer.capacity) for layer in own)

    conductivity = settings["soil_conductivity"]
    thickness = min(_SOIL_THAT_STORES, (resistance - own_resistance) * conductivity)
    stored = Layer(thickness / conductivity, thickness * settings["soil_density"] * settings["soil_specific_heat"])
    return (Layer(max(resistance - own_resistance - stored.resistance, 0.0), 0.0), stored, *own)


def _sol_air_rise(weather: Weather, film: Floats, absorbs: float, emits: float, tilt: float) -> Floats:
    """The hourly K by which the sun and the sky in effect warm the air at an outer face, which looks all ways."""
    usual_film = films.usual_film(film)
    factors = (usual_film / film).tolist()
    faces = [
        Face(azimuth=azimuth, tilt=tilt, share=1, absorbs=absorbs, emits=emits, film=factors)
        for azimuth in (0, 90, 180, 270)
    ]
    return weather.hourly_means(np.mean([face.flux(weather) for face in faces], axis=0)) / usual_film


def _felt(hourly: Floats, response: Complexes) -> Floats:
    """What gets through of a year's temperatures, given the share of each of `soil.CYCLES` that does."""
    spectrum = np.fft.rfft(hourly)
    return np.fft.irfft(spectrum * np.interp(np.arange(len(spectrum)), soil.CYCLES, response), len(hourly))
