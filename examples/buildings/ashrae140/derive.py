"""Write the building files of ASHRAE 140's cases 600, 900, 600FF and 900FF from their construction.

The inputs are those of the standard's 2020 edition; docs/validation.md gives the sources. None is fitted to a result.
"""

import json
import math
from itertools import combinations, pairwise
from pathlib import Path
from typing import Any, NamedTuple

CASES = ("600", "900", "600FF", "900FF")
STEFAN_BOLTZMANN = 5.670374e-8  # W/(m²·K⁴)
SECONDS_PER_HOUR = 3600
SECONDS_PER_DAY = 86400
VOLUME = 129.6  # m³
AIR_CHANGES_PER_HOUR = 0.5
AIR_HEAT_CAPACITY = 1005.4  # J/(kg·K)
AIR_DENSITY = 1.2 * 0.414 / 0.5  # kg/m³, at 1650 m
RADIANT_GAIN_SHARE = 0.6
SOLAR_ABSORPTANCE = 0.6
GLAZING_TRANSMITTANCE = 0.703
INNER_PANE_ABSORPTANCE = 0.073  # over the hemisphere
OUTER_PANE_ABSORPTANCE = 0.110
INDOORS_KELVIN = 273.15 + 23.5  # the middle of the band
OUTDOORS_KELVIN = 273.15 + 10.9  # the weather's mean
SKY_DEFICIT = 62.3  # W/m²: the weather file's mean of σT⁴ less the infrared from the sky
SLICES_PER_DEPTH = 4  # in the depth to which a daily cycle reaches
UNLIMITED = 10_000  # W; the script checks that the equipment never reaches it


Table = dict[str, Any]  # one table of a building file


class Layer(NamedTuple):
    thickness: float  # m
    conductivity: float  # W/(m·K)
    density: float  # kg/m³
    specific_heat: float  # J/(kg·K)


class Face(NamedTuple):
    area: float  # m²
    azimuth: float  # degrees
    tilt: float  # degrees


class Element(NamedTuple):
    faces: tuple[Face, ...]
    inner_convection: float  # W/(m²·K): the standard's constants for programs that do not compute them
    outer_convection: float
    emittance: float
    solar_share: float  # the standard's split of the transmitted sun; 3.5 % leaves again
    sky_view: float

    @property
    def area(self) -> float:
        return sum(face.area for face in self.faces)

    @property
    def emitting_area(self) -> float:
        """The area of a black surface that would radiate as much, in m²."""
        return self.emittance * self.area


ELEMENTS = {
    "walls": Element(
        faces=(
            Face(area=21.6, azimuth=0, tilt=90),
            Face(area=16.2, azimuth=90, tilt=90),
            Face(area=9.6, azimuth=180, tilt=90),
            Face(area=16.2, azimuth=270, tilt=90),
        ),
        inner_convection=2.2,
        outer_convection=11.9,
        emittance=0.9,
        solar_share=0.156,
        sky_view=0.5,
    ),
    "roof": Element(
        faces=(Face(area=48, azimuth=180, tilt=0),),
        inner_convection=1.8,
        outer_convection=14.4,
        emittance=0.9,
        solar_share=0.167,
        sky_view=1.0,
    ),
    "floor": Element(
        faces=(Face(area=48, azimuth=180, tilt=180),),
        inner_convection=2.2,
        outer_convection=0.8,
        emittance=0.9,
        solar_share=0.642,
        sky_view=0.0,
    ),
    "glazing": Element(
        faces=(Face(area=12, azimuth=180, tilt=90),),
        inner_convection=2.4,
        outer_convection=8.0,
        emittance=0.84,
        solar_share=0.0,
        sky_view=0.5,
    ),
}
EMITTING_AREA = sum(element.emitting_area for element in ELEMENTS.values())
SUN_KEPT = sum(element.solar_share for element in ELEMENTS.values())
SIDING = Layer(0.009, 0.14, 530, 900)
PANE = Layer(0.003048, 1.0, 2470, 750)
COMMON = {
    "roof": (Layer(0.010, 0.16, 950, 840), Layer(0.1118, 0.04, 12, 840), Layer(0.019, 0.14, 530, 900)),
    "glazing": (PANE, Layer(0.012, 0.012 * 5.208, 0, 0), PANE),  # the gap passes 5.208 W/(m²·K)
}
LAYERS = {  # from the inside outwards
    "600": {
        "walls": (Layer(0.012, 0.16, 950, 840), Layer(0.066, 0.04, 12, 840), SIDING),
        "floor": (Layer(0.025, 0.14, 650, 1200), Layer(1.003, 0.04, 0, 0)),
        **COMMON,
    },
    "900": {
        "walls": (Layer(0.100, 0.51, 1400, 1000), Layer(0.0615, 0.04, 10, 1400), SIDING),
        "floor": (Layer(0.080, 1.13, 1400, 1000), Layer(1.007, 0.04, 0, 0)),
        **COMMON,
    },
}


def radiation(kelvin: float) -> float:
    """W/(m²·K) between black surfaces near a temperature."""
    return 4 * STEFAN_BOLTZMANN * kelvin**3


def chain(layers: tuple[Layer, ...]) -> tuple[list[float], list[float]]:
    """For 1 m²: the capacity of a node at each face of each slice, and the resistances between them."""
    capacities = [0.0]
    resistances = []
    for layer in layers:
        storage = layer.density * layer.specific_heat  # J/(m³·K)
        depths = layer.thickness * math.sqrt(math.pi * storage / (SECONDS_PER_DAY * layer.conductivity))
        slices = max(1, math.ceil(SLICES_PER_DEPTH * depths))
        half_capacity = storage * layer.thickness / slices / 2
        for _ in range(slices):
            capacities[-1] += half_capacity
            capacities.append(half_capacity)
            resistances.append(layer.thickness / slices / layer.conductivity)
    return capacities, resistances


def link(one: str, other: str, conductance: float) -> Table:
    return {"between": [one, other], "conductance": conductance}


def room(case: str) -> Table:
    air = VOLUME * AIR_DENSITY  # kg
    table: Table = {
        "name": "zone",
        "capacity": air * AIR_HEAT_CAPACITY,
        "gain": 200,
        "plan": [0, 0, 8, 6],
        "infiltration": air * AIR_CHANGES_PER_HOUR / SECONDS_PER_HOUR,
        "comfort_band": [20, 27],
    }
    if not case.endswith("FF"):  # those float freely
        table["equipment.heating"] = UNLIMITED
        table["equipment.cooling"] = UNLIMITED
    return table


def window() -> Table:
    """The panes are masses, so the window itself only lets the sun in."""
    return {
        "room": "zone",
        "conductance": 0,
        "area": 12,
        "azimuth": 180,
        "solar_gain": GLAZING_TRANSMITTANCE * SUN_KEPT,
    }


def radiant_links() -> list[Table]:
    """Every inner face sees the others in proportion to their areas, as in a sphere."""
    links = []
    for one, other in combinations(ELEMENTS, 2):
        emitted = radiation(INDOORS_KELVIN) * ELEMENTS[one].emitting_area
        conductance = emitted * ELEMENTS[other].emitting_area / EMITTING_AREA
        links.append(link(f"{one} 1", f"{other} 1", conductance))
    return links


def masses_and_links(name: str, layers: tuple[Layer, ...]) -> tuple[list[Table], list[Table]]:
    """An element as a chain of masses from its inner face outwards, and the links along it."""
    element = ELEMENTS[name]
    area = element.area
    capacities, resistances = chain(layers)
    outer_resistance = 1 / (element.outer_convection + element.emittance * radiation(OUTDOORS_KELVIN))
    if capacities[-1] == 0:  # the floor's insulation stores nothing, so it joins the outer film
        capacities.pop()
        outer_resistance += resistances.pop()

    masses: list[Table] = []
    for number, capacity in enumerate(capacities, 1):
        masses.append({"name": f"{name} {number}", "room": "zone", "capacity": area * capacity})

    inner = masses[0]
    inner["conductance"] = area * element.inner_convection
    inner["solar_share"] = element.solar_share / SUN_KEPT
    inner["gain_share"] = RADIANT_GAIN_SHARE * element.emitting_area / EMITTING_AREA

    outer = masses[-1]
    outer["outdoor_conductance"] = area / outer_resistance
    outer["gain"] = -SKY_DEFICIT * element.sky_view * element.emitting_area

    links = []
    for (inside, outside), resistance in zip(pairwise(masses), resistances, strict=True):
        links.append(link(inside["name"], outside["name"], area / resistance))
    return masses, links


def sunlit_surfaces(name: str, masses: list[Table]) -> list[Table]:
    """Where an element absorbs the sun: in both panes of the glazing, and otherwise at its outer face."""
    if name == "floor":
        return []
    if name == "glazing":
        absorbers = [(masses[0], INNER_PANE_ABSORPTANCE), (masses[-1], OUTER_PANE_ABSORPTANCE)]
    else:
        absorbers = [(masses[-1], SOLAR_ABSORPTANCE)]

    surfaces = []
    for mass, absorptance in absorbers:
        for face in ELEMENTS[name].faces:
            surface = {
                "heats": mass["name"],
                "area": face.area,
                "azimuth": face.azimuth,
                "tilt": face.tilt,
                "solar_gain": absorptance,
            }
            surfaces.append(surface)
    return surfaces


def building(case: str) -> dict[str, list[Table]]:
    construction = LAYERS[case.removesuffix("FF")]
    masses = []
    links = radiant_links()
    surfaces = []
    for name in ELEMENTS:
        element_masses, element_links = masses_and_links(name, construction[name])
        masses += element_masses
        links += element_links
        surfaces += sunlit_surfaces(name, element_masses)
    return {"rooms": [room(case)], "windows": [window()], "masses": masses, "links": links, "surfaces": surfaces}


def toml_value(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:z.6g}"  # z drops the sign of a zero
    return json.dumps(value)


def file_text(case: str) -> str:
    lines = [
        "# Written by derive.py. Each element is a chain of masses, numbered from its inner face outwards.",
        "format_version = 1",
        f'name = "ASHRAE 140 case {case}"',
    ]
    for heading, tables in building(case).items():
        for table in tables:
            lines += ["", f"[[{heading}]]"]
            for key, value in table.items():
                lines.append(f"{key} = {toml_value(value)}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    for case in CASES:
        path = Path(__file__).with_name(f"case{case}.toml")
        path.write_text(file_text(case), encoding="utf-8")
