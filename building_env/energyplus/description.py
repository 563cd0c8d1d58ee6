"""A model as the engine understands it, from the reports of a one-day run.

The engine resolves coordinates, lists, spaces, simple shapes and ways to give a gain, so none of that is done again.
"""

import sqlite3
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from building_env.arrays import Floats
from building_env.energyplus.engine import Objects, scratch, simulate
from building_env.energyplus.names import by_capitals, capitals
from building_env.energyplus.setups import OURS, YEAR, ideal_equipment, merged, runnable

OUTDOORS = 0  # the engine's codes for what lies beyond a surface
GROUND = -1
OTHER_SIDES = (-2, -3)
FC_GROUND = -5
KIVA = -6
INFILTRATION = "ZoneInfiltration:DesignFlowRate"
VERY_SMOOTH = 5  # the last of the engine's grades of roughness
Row = dict[str, Any]
Tables = dict[str, list[Row]]  # the engine's database, by the name of each table
Report = dict[str, list[list[str]]]  # the cells of each line of the engine's text report, by the line's first cell
Value = TypeVar("Value")

# Places among the cells of the report's lines, after the first cell
_STATION_WIND_MODIFIER = 4
_SHADE_SCHEDULE = 4
_SURFACE_ALGORITHM = 3
_SURFACE_BEYOND = 16
_SURFACE_OUTER_CONVECTION = 17
_SURFACE_INNER_CONVECTION = 18
_FIRST_VERTEX = 26
_FRAME_AREA = 8
_WINDOW_U_VALUE = 5
_WINDOW_FILM_FACTOR = 6
_WINDOW_SOLAR_GAIN = 7
_WINDOW_TRANSMITTANCE = 8
_PANE_INNER_REFLECTANCE = 6
_MIXING_SCHEDULE = 2
_MIXING_ZONE = 3
_MIXING_AIRFLOW = 6
_MIXING_OTHER_ZONE = 10

_LEAST_RECESS = 0.015  # m; less is the rounding of a model's vertices
_WIDE_BAND = (0.0, 50.0)  # °C
_FRAME_ABSORPTANCES = {"frame": 0.7, "divider": 0.0}  # where the model gives none
_FRAME_EMISSIVITY = 0.9
_FRAMES_BELOW = -10  # frames get numbers below this, clear of the surfaces and of the codes above


class Sides(NamedTuple, Generic[Value]):
    """A property of each of a surface's two faces."""

    outside: Value
    inside: Value


class Layer(NamedTuple):
    """One material of a construction."""

    resistance: float  # m²·K/W
    capacity: float  # J/(m²·K)


class Glazing(NamedTuple):
    """What a window does to sunlight."""

    solar_gain: float  # at normal incidence, as is the next
    transmittance: float
    inner_reflectance: float
    exponent: float  # of `Face.glazing`
    film_factor: float  # by which the engine raises the convection of a very poor window


class Construction(NamedTuple):
    """What a surface is made of. Only a window has `glazing`."""

    layers: tuple[Layer, ...]  # from the outside in
    absorptance: Sides[float]  # of sunlight
    emissivity: Sides[float]
    roughness: int  # from 0 for very rough to 5 for very smooth
    glazing: Glazing | None = None
    name: str = ""


class Zone(NamedTuple):
    """One copy of a zone, of which the building has `multiplier`."""

    name: str
    multiplier: float
    volume: float
    floor_area: float
    height: float  # of its centre above the ground
    lowest_corner: Floats  # (x, y, z), of the box around it
    highest_corner: Floats


class Shade(NamedTuple):
    """A polygon that only casts shadows."""

    vertices: Floats
    schedule: str | None  # of its transmittance; without one it is opaque


class Mixing(NamedTuple):
    """Air that two zones exchange through an air boundary."""

    zones: tuple[int, int]
    airflow: float  # m³/s in each direction, for one copy
    schedule: str


@dataclass
class Surface:
    """A wall, floor, roof, window, frame or internal mass, as its zone sees it."""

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
    convection: Sides[str]  # the names of the algorithms
    is_opening: bool  # a window or a door in another surface
    recess: float  # the m by which it lies behind that one
    vertices: Floats = field(repr=False)


@dataclass
class Description:
    """All that the importer takes from the engine's reports."""

    zones: list[Zone]
    surfaces: dict[int, Surface]  # by the engine's number
    shades: list[Shade]
    enclosures: list[int]  # a number for each zone. Zones that air boundaries join have the same, and share radiation.
    mixing: list[Mixing]
    gains: Tables  # with "zone", "schedule" and "activity" in each row
    report: Report

    def numbers(self, kind: str) -> list[float]:
        """The cells of the report's first line of this kind."""
        return [float(cell) for cell in self.report[kind][0]]

    def wind_factor(self, height: float) -> float:
        """The wind at this height, over that at the weather station."""
        exponent, layer_thickness, _ = self.numbers("Environment:Site Atmospheric Variation")
        station_modifier = self.numbers("Environment:Weather Station")[_STATION_WIND_MODIFIER]
        return float(station_modifier * (max(height, 0) / layer_thickness) ** exponent)


def describe(objects: Objects, weather: Path) -> Description:
    """Run the model for a day, and read what the engine made of it."""
    model = _reporting_model(objects)
    with scratch() as folder:
        simulate(model, weather, folder)
        report, panes = _read_report(folder / "eplusout.eio")
        tables = _read_tables(folder / "eplusout.sql")

    zones = [_zone(row) for row in tables["Zones"]]
    surfaces = _surfaces(tables["Surfaces"], _constructions(tables, report, panes), report)
    if not surfaces:
        raise ValueError("it holds no walls, floors or roofs.")
    _add_frames(surfaces, report, objects)
    shades = [
        Shade(_vertices(cells), cells[_SHADE_SCHEDULE] or None)
        for cells in report["Shading Surface"]
        if not cells[0].startswith("Mir-")  # the engine adds the back of each
    ]
    enclosures = _enclosures(tables["Surfaces"], report, len(zones))
    return Description(zones, surfaces, shades, enclosures, _mixing(report, zones), _gains(tables), report)


def _reporting_model(objects: Objects) -> Objects:
    """The model, set to run for one day and to report on its surfaces and constructions."""
    # Left to itself, a kitchen can grow so hot within the day that the engine stops.
    equipment = ideal_equipment({capitals(zone): _WIDE_BAND for zone in objects["Zone"]})
    first_day, _ = YEAR
    model = runnable(merged(objects, equipment), first_day, first_day, steps_per_hour=4, files=["sqlite", "eio"])

    short_warm_up = {"maximum_number_of_warmup_days": 1, "minimum_number_of_warmup_days": 1}
    model["Building"] = {name: fields | short_warm_up for name, fields in objects.get("Building", {}).items()}
    # The engine puts other names before that of an object on a list, so its place is the only safe way back to it.
    flows = objects.get(INFILTRATION, {}).values()
    model[INFILTRATION] = {f"{OURS} {place}": fields for place, fields in enumerate(flows)}
    model["Output:SQLite"] = {OURS: {"option_type": "Simple"}}
    model["Output:Constructions"] = {OURS: {"details_type_1": "Constructions"}}
    model["Output:Surfaces:List"] = {OURS: {"report_type": "DetailsWithVertices"}}
    return model


def _read_report(file: Path) -> tuple[Report, Report]:
    """The lines by their kind, and the lines of each window's panes by the name of its construction."""
    report: Report = defaultdict(list)
    panes: Report = defaultdict(list)
    for line in file.read_text(encoding="utf-8", errors="replace").split("\n"):
        kind, *cells = [cell.strip(" \t") for cell in line.split(",")]
        report[kind].append(cells)
        if kind == "WindowMaterial:Glazing":  # panes follow the line of their window
            window_cells = report["WindowConstruction"][-1]
            panes[window_cells[0]].append(cells)
    return report, panes


def _read_tables(file: Path) -> Tables:
    with closing(sqlite3.connect(file)) as database:
        database.row_factory = sqlite3.Row
        database.text_factory = lambda text: text.decode(errors="replace")
        names = [row["name"] for row in database.execute("select name from sqlite_master where type = 'table'")]
        return {name: [dict(row) for row in database.execute(f"select * from {name}")] for name in names}


def _gains(tables: Tables) -> Tables:
    """The tables of people, lights, equipment and airflows, with each row's zone and schedules looked up."""
    schedules = {row["ScheduleIndex"]: row["ScheduleName"] for row in tables["Schedules"]}
    gains = {name.removeprefix("Nominal"): rows for name, rows in tables.items() if name.startswith("Nominal")}
    for rows in gains.values():
        for row in rows:
            schedule_column = next(column for column in row if column.endswith(("ScheduleIndex", "SchedNo")))
            row["zone"] = row["ZoneIndex"] - 1
            row["schedule"] = schedules.get(row[schedule_column])
            row["activity"] = schedules.get(row.get("ActivityScheduleIndex"))
    return gains


def _zone(row: Row) -> Zone:
    return Zone(
        name=row["ZoneName"],
        multiplier=row["Multiplier"] * row["ListMultiplier"],
        volume=row["Volume"],
        floor_area=row["FloorArea"],
        height=row["CentroidZ"],
        lowest_corner=np.array([row["MinimumX"], row["MinimumY"], row["MinimumZ"]], np.float64),
        highest_corner=np.array([row["MaximumX"], row["MaximumY"], row["MaximumZ"]], np.float64),
    )


def _vertices(cells: list[str]) -> Floats:
    return np.array([float(cell) for cell in cells[_FIRST_VERTEX:] if cell]).reshape(-1, 3)


def _enclosures(rows: list[Row], report: Report, zone_count: int) -> list[int]:
    listed = report["HeatTransfer Surface"]
    air_boundaries = {cells[0] for cells in listed if cells[_SURFACE_ALGORITHM].startswith("Air Boundary")}
    zone_of_surface = {row["SurfaceIndex"]: row["ZoneIndex"] for row in rows}
    joined = sparse.lil_array((zone_count, zone_count))
    for row in rows:
        if row["SurfaceName"] in air_boundaries:
            joined[row["ZoneIndex"] - 1, zone_of_surface[row["ExtBoundCond"]] - 1] = 1
    _, enclosures = connected_components(joined, directed=False)
    return list(enclosures.tolist())


def _mixing(report: Report, zones: list[Zone]) -> list[Mixing]:
    """The engine adds an object of cross mixing for each air boundary that asks for it. The model has no others."""
    numbers = {zone.name: number for number, zone in enumerate(zones)}
    return [
        Mixing(
            zones=(numbers[cells[_MIXING_ZONE]], numbers[cells[_MIXING_OTHER_ZONE]]),
            airflow=float(cells[_MIXING_AIRFLOW]),
            schedule=cells[_MIXING_SCHEDULE],
        )
        for cells in report["CrossMixing Airflow Stats Nominal"]
    ]


def _layer(material: Row) -> Layer:
    if material["ROnly"]:
        return Layer(material["Resistance"], 0.0)
    return Layer(material["Resistance"], material["Density"] * material["SpecHeat"] * material["Thickness"])


def _constructions(tables: Tables, report: Report, panes: Report) -> dict[int, Construction]:
    """Each construction, by the engine's number."""
    materials = {row["MaterialIndex"]: row for row in tables["Materials"]}
    layers = defaultdict(list)
    for row in sorted(tables["ConstructionLayers"], key=lambda row: row["LayerIndex"]):
        layers[row["ConstructionIndex"]].append(_layer(materials[row["MaterialIndex"]]))

    windows = {cells[0]: cells for cells in report["WindowConstruction"]}
    constructions = {}
    for row in tables["Constructions"]:
        name = row["Name"]
        number = row["ConstructionIndex"]
        construction = Construction(
            layers=tuple(layers[number]),
            absorptance=Sides(row["OutsideAbsorpSolar"], row["InsideAbsorpSolar"]),
            emissivity=Sides(row["OutsideAbsorpThermal"], row["InsideAbsorpThermal"]),
            roughness=row["OutsideRoughness"],
            name=name,
        )
        if name in windows:
            construction = _window(construction, windows[name], panes[name])
        constructions[number] = construction
    return constructions


def _window(construction: Construction, cells: list[str], panes: list[list[str]]) -> Construction:
    """A window's construction, as one layer that stores no heat, and its glazing."""
    u_value = float(cells[_WINDOW_U_VALUE])
    transmittance = float(cells[_WINDOW_TRANSMITTANCE])
    inner_pane_reflectance = float(panes[-1][_PANE_INNER_REFLECTANCE])
    glazing = Glazing(
        solar_gain=float(cells[_WINDOW_SOLAR_GAIN]),
        transmittance=transmittance,
        inner_reflectance=min(inner_pane_reflectance + 0.05 * (len(panes) + 1), 0.95 - transmittance),
        exponent=_incidence_exponent(u_value, len(panes)),
        film_factor=float(cells[_WINDOW_FILM_FACTOR]),
    )
    layer = Layer(_glass_resistance(u_value), 0.0)
    return construction._replace(layers=(layer,), roughness=VERY_SMOOTH, glazing=glazing)


def _glass_resistance(u_value: float) -> float:
    """A window's m²·K/W without the films of its rating, as for the Engineering Reference's simple window."""
    inner_film = 0.359073 * np.log(u_value) + 6.949915 if u_value < 5.85 else 1.788041 * u_value - 2.886625
    outer_film = 0.025342 * u_value + 29.163853
    return float(max(1 / u_value - 1 / inner_film - 1 / outer_film, 1e-3))


def _incidence_exponent(u_value: float, panes: int) -> float:
    """The exponent of `Face.glazing`. Each further pane reflects more at a slant."""
    if panes == 1:  # a simple window is listed as one, and takes as many panes as its U-value suggests
        return float(np.interp(u_value, [1.4, 1.7, 3.4, 4.5], [2.1, 2.5, 2.5, 3.4]))
    return 2.4 if panes == 2 else 2.0


def _surfaces(rows: list[Row], constructions: dict[int, Construction], report: Report) -> dict[int, Surface]:
    """The surfaces that pass heat, by the engine's number."""
    listed = {cells[0]: cells for cells in report["HeatTransfer Surface"]}
    surfaces = {}
    for row in rows:
        if not row["HeatTransferSurf"]:
            continue
        cells = listed[row["SurfaceName"]]
        surfaces[row["SurfaceIndex"]] = Surface(
            name=row["SurfaceName"],
            zone=row["ZoneIndex"] - 1,
            construction=constructions[row["ConstructionIndex"]],
            area=row["Area"],
            azimuth=row["Azimuth"],
            tilt=row["Tilt"],
            beyond=row["ExtBoundCond"],
            beyond_name=cells[_SURFACE_BEYOND],
            sunlit=bool(row["ExtSolar"]),
            windy=bool(row["ExtWind"]),
            perimeter_over_area=row["Perimeter"] / max(row["GrossArea"], 1e-6),
            convection=Sides(cells[_SURFACE_OUTER_CONVECTION], cells[_SURFACE_INNER_CONVECTION]),
            is_opening=row["BaseSurfaceIndex"] != row["SurfaceIndex"],
            recess=row["Reveal"] if row["Reveal"] > _LEAST_RECESS else 0.0,
            vertices=_vertices(cells),
        )
    return surfaces


def _add_frames(surfaces: dict[int, Surface], report: Report, objects: Objects) -> None:
    """Add each outer window's frame and divider as an opaque surface that lies where the window does."""
    frames = by_capitals(objects, "WindowProperty:FrameAndDivider")
    by_name = {surface.name: surface for surface in surfaces.values()}
    for cells in report["Frame/Divider Surface"]:
        name, kind, window = cells[:3]
        part = "frame" if kind == "Frame" else "divider"
        fields = frames[name]
        conductance = fields.get(f"{part}_conductance")
        if not conductance or by_name[window].beyond != OUTDOORS:
            continue

        absorptance = fields.get(f"{part}_solar_absorptance", _FRAME_ABSORPTANCES[part])
        construction = Construction(
            layers=(Layer(1 / conductance, 0.0),),
            absorptance=Sides(absorptance, absorptance),
            emissivity=Sides(_FRAME_EMISSIVITY, _FRAME_EMISSIVITY),
            roughness=VERY_SMOOTH,
        )
        surfaces[_FRAMES_BELOW - len(surfaces)] = replace(
            by_name[window], name=f"{window} {part}", construction=construction, area=float(cells[_FRAME_AREA])
        )
