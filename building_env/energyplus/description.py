"""A model as the engine understands it, from the reports of a one-day run.

The engine resolves coordinates, lists, spaces, simple shapes and ways to give a gain, so none of that is done again.
"""

import sqlite3
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus.engine import Objects, packaged, scratch, simulate
from building_env.energyplus.setups import OURS, YEAR, ideal_equipment, merged, runnable

OUTDOORS = 0  # the engine's codes for what lies beyond a surface
GROUND = -1
FC_GROUND = -5
Row = dict[str, Any]


class Glazing(NamedTuple):
    solar_gain: float  # at normal incidence, as is the next
    transmittance: float
    inner_reflectance: float
    exponent: float  # of `Face.glazing`
    film_factor: float  # by which the engine raises the convection of a very poor window


class Construction(NamedTuple):
    layers: tuple[tuple[float, float], ...]  # m²·K/W and J/(m²·K), from the outside in
    absorptance: tuple[float, float]  # of sunlight, outside and inside
    emissivity: tuple[float, float]
    roughness: int  # from 0 for very rough to 5 for very smooth
    glazing: Glazing | None = None


class Zone(NamedTuple):
    name: str
    multiplier: float
    volume: float
    floor_area: float
    height: float  # of its centre above the ground
    corners: Floats  # the lowest and the highest (x, y, z)


@dataclass
class Surface:
    name: str
    zone: int
    construction: Construction
    area: float  # of one copy of its zone
    azimuth: float
    tilt: float
    beyond: int  # one of the codes, or the number of the surface on its other side
    beyond_name: str
    sunlit: bool
    windy: bool
    perimeter_over_area: float
    convection: tuple[str, str]  # the algorithms, outside and inside
    vertices: Floats = field(repr=False)


@dataclass
class Description:
    zones: list[Zone]
    surfaces: dict[int, Surface]
    shades: list[tuple[Floats, float]]  # the vertices of each, and the share of light that it stops
    gains: dict[str, list[Row]]  # the engine's tables, with "zone" and "schedule" in each row
    report: dict[str, list[list[str]]]  # its lines of text, by their first cell

    def numbers(self, kind: str) -> list[float]:
        return [float(cell) for cell in self.report[kind][0]]

    def wind_factor(self, height: float) -> float:
        """The wind at this height, over that at the weather station."""
        exponent, thickness, _ = self.numbers("Environment:Site Atmospheric Variation")
        return float(self.numbers("Environment:Weather Station")[4] * (max(height, 0) / thickness) ** exponent)


def some_weather() -> Any:
    """For runs whose results do not depend on it."""
    return next(packaged("weather").glob("*Chicago*"))


def describe(objects: Objects) -> Description:
    # Left to itself, a kitchen can grow so hot within the day that the engine stops.
    held = merged(objects, ideal_equipment({zone.upper(): (0.0, 50.0) for zone in objects["Zone"]}))
    model = runnable(held, YEAR[0], YEAR[0], 4, ["sqlite", "eio"])
    quick = {"maximum_number_of_warmup_days": 1, "minimum_number_of_warmup_days": 1}
    model["Building"] = {name: fields | quick for name, fields in objects.get("Building", {}).items()}
    model["Output:SQLite"] = {OURS: {"option_type": "Simple"}}
    model["Output:Constructions"] = {OURS: {"details_type_1": "Constructions"}}
    model["Output:Surfaces:List"] = {OURS: {"report_type": "DetailsWithVertices"}}
    report = defaultdict(list)
    panes = defaultdict(list)
    with scratch() as folder:
        simulate(model, some_weather(), folder)
        for line in (folder / "eplusout.eio").read_text(encoding="utf-8", errors="replace").splitlines():
            kind, *cells = (cell.strip() for cell in line.split(","))
            report[kind].append(cells)
            if kind == "WindowMaterial:Glazing":
                panes[report["WindowConstruction"][-1][0]].append(cells)
        with closing(sqlite3.connect(folder / "eplusout.sql")) as database:
            database.row_factory = sqlite3.Row
            database.text_factory = lambda text: text.decode(errors="replace")
            names = [name for (name,) in database.execute("select name from sqlite_master where type = 'table'")]
            tables = {name: [dict(row) for row in database.execute(f"select * from {name}")] for name in names}
    schedules = {row["ScheduleIndex"]: row["ScheduleName"] for row in tables["Schedules"]}
    gains = {name.removeprefix("Nominal"): rows for name, rows in tables.items() if name.startswith("Nominal")}
    for row in (row for rows in gains.values() for row in rows):
        index = next(value for key, value in row.items() if key.endswith(("ScheduleIndex", "SchedNo")))
        row |= {"zone": row["ZoneIndex"] - 1, "schedule": schedules.get(index)}
        row["activity"] = schedules.get(row.get("ActivityScheduleIndex"))
    shades = [(_vertices(cells), 1 - _mean_transmittance(cells)) for cells in report["Shading Surface"]]
    surfaces = _surfaces(tables["Surfaces"], _constructions(tables, report, panes), report, objects)
    return Description([_zone(row) for row in tables["Zones"]], surfaces, shades, gains, report)


def _zone(row: Row) -> Zone:
    corners = np.array([[row[f"{end}{axis}"] for axis in "XYZ"] for end in ("Minimum", "Maximum")], np.float64)
    multiplier = row["Multiplier"] * row["ListMultiplier"]
    return Zone(row["ZoneName"], multiplier, row["Volume"], row["FloorArea"], row["CentroidZ"], corners)


def _vertices(cells: list[str]) -> Floats:
    return np.array([float(cell) for cell in cells[26:] if cell]).reshape(-1, 3)


def _mean_transmittance(cells: list[str]) -> float:
    return (float(cells[5] or 0) + float(cells[6] or 0)) / 2


def _constructions(
    tables: dict[str, list[Row]], report: dict[str, Any], panes: dict[str, Any]
) -> dict[int, Construction]:
    materials = {row["MaterialIndex"]: row for row in tables["Materials"]}
    layers = defaultdict(list)
    for row in sorted(tables["ConstructionLayers"], key=lambda row: row["LayerIndex"]):
        material = materials[row["MaterialIndex"]]
        stored = 0.0 if material["ROnly"] else material["Density"] * material["SpecHeat"] * material["Thickness"]
        layers[row["ConstructionIndex"]].append((material["Resistance"], stored))
    windows = {cells[0]: cells for cells in report["WindowConstruction"]}
    found = {}
    for row in tables["Constructions"]:
        solar, thermal = ((row[f"OutsideAbsorp{kind}"], row[f"InsideAbsorp{kind}"]) for kind in ("Solar", "Thermal"))
        construction = Construction(tuple(layers[row["ConstructionIndex"]]), solar, thermal, row["OutsideRoughness"])
        if cells := windows.get(row["Name"]):
            construction = _window(construction, cells, panes[row["Name"]])
        found[row["ConstructionIndex"]] = construction
    return found


def _window(construction: Construction, cells: list[str], panes: list[list[str]]) -> Construction:
    """Its rated U-value less the rating's films, by the correlations of the Engineering Reference's simple window."""
    u_value, film_factor, solar_gain, transmittance = map(float, cells[5:9])
    inner = 0.359073 * np.log(u_value) + 6.949915 if u_value < 5.85 else 1.788041 * u_value - 2.886625
    resistance = max(1 / u_value - 1 / inner - 1 / (0.025342 * u_value + 29.163853), 1e-3)
    # Each further pane reflects more at a slant. A simple window takes as many panes as its U-value suggests.
    exponent = float(np.interp(u_value, [1.4, 1.7, 3.4, 4.5], [2.1, 2.5, 2.5, 3.4]))
    exponent = exponent if len(panes) == 1 else 2.4 if len(panes) == 2 else 2.0
    reflectance = min(float(panes[-1][6]) + 0.05 * (len(panes) + 1), 0.95 - transmittance)
    glazing = Glazing(solar_gain, transmittance, reflectance, exponent, film_factor)
    return construction._replace(layers=((float(resistance), 0.0),), roughness=5, glazing=glazing)


def _surfaces(
    rows: list[Row], constructions: dict[int, Construction], report: Any, objects: Objects
) -> dict[int, Surface]:
    listed = {cells[0]: cells for cells in report["HeatTransfer Surface"]}
    surfaces = {}
    for row in rows:
        if row["HeatTransferSurf"]:
            cells = listed[row["SurfaceName"]]
            surfaces[row["SurfaceIndex"]] = Surface(
                row["SurfaceName"],
                row["ZoneIndex"] - 1,
                constructions[row["ConstructionIndex"]],
                row["Area"],
                row["Azimuth"],
                row["Tilt"],
                row["ExtBoundCond"],
                cells[16],
                bool(row["ExtSolar"]),
                bool(row["ExtWind"]),
                row["Perimeter"] / max(row["GrossArea"], 1e-6),
                convection=(cells[17], cells[18]),
                vertices=_vertices(cells),
            )
    frames = {name.upper(): fields for name, fields in objects.get("WindowProperty:FrameAndDivider", {}).items()}
    by_name = {surface.name: surface for surface in surfaces.values()}
    for name, kind, window, *cells in report["Frame/Divider Surface"]:
        part = "frame" if kind == "Frame" else "divider"
        fields = frames[name]
        if (conductance := fields.get(f"{part}_conductance")) and by_name[window].beyond == OUTDOORS:
            absorptance = fields.get(f"{part}_solar_absorptance", 0.7 * (part == "frame"))
            solid = Construction(((1 / conductance, 0.0),), (absorptance,) * 2, (0.9, 0.9), 5)
            surfaces[-len(surfaces) - 10] = replace(
                by_name[window], name=f"{window} {part}", construction=solid, area=float(cells[5])
            )
    return surfaces
