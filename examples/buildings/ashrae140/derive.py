"""Write the building files of ASHRAE 140's cases 600, 900, 600FF and 900FF from their construction.

The inputs are those of the standard's 2020 edition; docs/validation.md gives the sources. None is fitted to a result.
"""

import json
import math
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

CASES = ("600", "900", "600FF", "900FF")
STEFAN_BOLTZMANN = 5.670374e-8
VOLUME = 129.6
AIR_CHANGES_PER_HOUR = 0.5
AIR_HEAT_CAPACITY = 1005.4
AIR_DENSITY = 1.2 * 0.414 / 0.5  # at 1650 m
RADIANT_GAIN_SHARE = 0.6
SOLAR_ABSORPTANCE = 0.6
GLAZING_TRANSMITTANCE = 0.703
PANE_ABSORPTANCE = (0.073, 0.110)  # inner and outer, over the hemisphere
INDOORS_KELVIN = 273.15 + 23.5  # the middle of the band; the weather's mean
OUTDOORS_KELVIN = 273.15 + 10.9
SKY_DEFICIT = 62.3  # W/m²: the weather file's mean of σT⁴ less the infrared from the sky
SLICES_PER_DEPTH = 4  # in the depth to which a daily cycle reaches
UNLIMITED = 10_000  # W; the script checks that the equipment never reaches it


class Layer(NamedTuple):
    thickness: float
    conductivity: float
    density: float
    specific_heat: float


class Element(NamedTuple):
    faces: tuple[tuple[float, float, float], ...]  # area, azimuth, tilt
    inner_convection: float  # W/(m²·K): the standard's constants for programs that do not compute them
    outer_convection: float
    emittance: float
    solar_share: float  # the standard's split of the transmitted sun; 3.5 % leaves again
    sky_view: float

    @property
    def area(self) -> float:
        return sum(face[0] for face in self.faces)


ELEMENTS = {
    "walls": Element(((21.6, 0, 90), (16.2, 90, 90), (9.6, 180, 90), (16.2, 270, 90)), 2.2, 11.9, 0.9, 0.156, 0.5),
    "roof": Element(((48, 180, 0),), 1.8, 14.4, 0.9, 0.167, 1.0),
    "floor": Element(((48, 180, 180),), 2.2, 0.8, 0.9, 0.642, 0.0),
    "glazing": Element(((12, 180, 90),), 2.4, 8.0, 0.84, 0.0, 0.5),
}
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
    for thickness, conductivity, density, specific_heat in layers:
        storage = density * specific_heat
        depths = thickness * math.sqrt(math.pi * storage / (86400 * conductivity))
        slices = max(1, math.ceil(SLICES_PER_DEPTH * depths))
        for _ in range(slices):
            capacities[-1] += storage * thickness / slices / 2
            capacities.append(storage * thickness / slices / 2)
            resistances.append(thickness / slices / conductivity)
    return capacities, resistances


def building(case: str) -> dict[str, Any]:
    air = VOLUME * AIR_DENSITY
    room: dict[str, Any] = {"name": "zone", "capacity": air * AIR_HEAT_CAPACITY, "gain": 200, "plan": [0, 0, 8, 6]}
    room |= {"infiltration": air * AIR_CHANGES_PER_HOUR / 3600, "comfort_band": [20, 27]}
    if not case.endswith("FF"):
        room |= {"equipment.heating": UNLIMITED, "equipment.cooling": UNLIMITED}
    # Every inner face sees the others in proportion to their areas, as in a sphere.
    emitting = {name: element.emittance * element.area for name, element in ELEMENTS.items()}
    total = sum(emitting.values())
    masses: list[dict[str, Any]] = []
    surfaces: list[dict[str, Any]] = []
    links = [
        link(f"{one} 1", f"{other} 1", radiation(INDOORS_KELVIN) * emitting[one] * emitting[other] / total)
        for one, other in combinations(ELEMENTS, 2)
    ]
    for name, element in ELEMENTS.items():
        area = element.area
        capacities, resistances = chain(LAYERS[case[:3]][name])
        outwards = 1 / (element.outer_convection + element.emittance * radiation(OUTDOORS_KELVIN))
        if not capacities[-1]:  # the floor's insulation stores nothing, so it joins the outer film
            capacities.pop()
            outwards += resistances.pop()
        nodes: list[dict[str, Any]] = [
            {"name": f"{name} {number}", "room": "zone", "capacity": area * capacity}
            for number, capacity in enumerate(capacities, 1)
        ]
        inner = nodes[0]
        outer = nodes[-1]
        inner |= {"conductance": area * element.inner_convection, "solar_share": element.solar_share / SUN_KEPT}
        inner |= {"gain_share": RADIANT_GAIN_SHARE * emitting[name] / total}
        outer |= {"outdoor_conductance": area / outwards, "gain": -SKY_DEFICIT * element.sky_view * emitting[name]}
        masses += nodes
        links += [link(nodes[at]["name"], nodes[at + 1]["name"], area / each) for at, each in enumerate(resistances)]
        absorbers = {"glazing": zip((inner, outer), PANE_ABSORPTANCE, strict=True), "floor": ()}
        for node, share in absorbers.get(name, [(outer, SOLAR_ABSORPTANCE)]):
            surfaces += [
                {"heats": node["name"], "area": size, "azimuth": azimuth, "tilt": tilt, "solar_gain": share}
                for size, azimuth, tilt in element.faces
            ]
    # The panes are masses, so the window itself only lets the sun in.
    window = {
        "room": "zone",
        "conductance": 0,
        "area": 12,
        "azimuth": 180,
        "solar_gain": GLAZING_TRANSMITTANCE * SUN_KEPT,
    }
    return {"rooms": [room], "windows": [window], "masses": masses, "links": links, "surfaces": surfaces}


def link(one: str, other: str, conductance: float) -> dict[str, Any]:
    return {"between": [one, other], "conductance": conductance}


def file_text(case: str) -> str:
    lines = [
        "# Written by derive.py. Each element is a chain of masses, numbered from its inner face outwards.",
        "format_version = 1",
        f'name = "ASHRAE 140 case {case}"',
    ]
    for table, parts in building(case).items():
        for part in parts:
            lines += ["", f"[[{table}]]"]
            for key, value in part.items():
                lines.append(f"{key} = {value + 0:.6g}" if isinstance(value, float) else f"{key} = {json.dumps(value)}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    for each in CASES:
        Path(__file__).with_name(f"case{each}.toml").write_text(file_text(each), encoding="utf-8")
