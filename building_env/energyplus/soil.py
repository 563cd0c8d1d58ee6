"""The heat that flows through a cross-section of a foundation and its soil, by finite volumes.

`x` runs outward from the inner face of the foundation's wall, and `z` downward from its top. Both are in m.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from building_env.arrays import Floats
from building_env.energyplus.balance import Complexes

CYCLES = np.array([0, 1, 2, 3, 6, 12, 30, 90, 365])  # in a year, for which a section is solved
FLOOR, WALL = range(2)  # the level and the upright faces, both toward the room and toward outdoors
INNER_FILM = 6.5  # W/(m²·K), of convection and radiation together
_YEAR_SECONDS = 365 * 86_400
_FINEST = 0.02  # m, the size of the cells at the edges of each block
_GROWTH = 1.6  # from one cell to the next
_SOLID, _INDOORS, _OUTDOORS, _DEEP, _NOTHING = range(5)  # what fills a cell


class Block(NamedTuple):
    """A rectangle of one material."""

    left: float
    right: float
    top: float
    bottom: float
    conductivity: float  # W/(m·K)
    capacity: float  # J/(m³·K)


class Section(NamedTuple):
    """Half of a building's foundation, from the middle of its floor to far outside."""

    soil: Block  # from side to side, and from the level of the ground outside to the bottom
    blocks: tuple[Block, ...]  # where they overlap, the later one counts
    floor_level: float
    wall_thickness: float
    outer_film: float  # W/(m²·K)
    has_groundwater: bool  # which holds the bottom's temperature; otherwise no heat passes there


class Flows(NamedTuple):
    """The W that enter the room for each m of perimeter, through the FLOOR and through the WALL."""

    from_outdoors: Complexes  # for a kelvin on an outer face, by CYCLES, inner face and outer face
    from_groundwater: Floats  # for a steady kelvin there, by face


def _grid_lines(edges: list[float], low: float, high: float) -> Floats:
    """Lines on all edges, and between them at distances that grow toward the middle of each gap."""
    marks = np.unique(np.clip([low, high, *edges], low, high).round(4))
    lines = list(marks)
    for start, end in pairwise(marks):
        offset = _FINEST
        size = _FINEST
        while offset < (end - start - size) / 2:
            lines += [start + offset, end - offset]
            size *= _GROWTH
            offset += size
    return np.sort(lines)


class _Grid:
    """A section's cells. Arrays run over rows and columns, with a row of air on top and one of deep ground below."""

    def __init__(self, section: Section) -> None:
        soil = section.soil
        self._outer_film = section.outer_film
        x_edges = [edge for block in section.blocks for edge in (block.left, block.right)]
        z_edges = [edge for block in section.blocks for edge in (block.top, block.bottom)]
        x_lines = _grid_lines([0.0, *x_edges], soil.left, soil.right)
        z_lines = _grid_lines([soil.top, section.floor_level, *z_edges], 0.0, soil.bottom)
        z_lines = np.r_[-1.0, z_lines, soil.bottom + 1]
        self.width, self.height = np.meshgrid(np.diff(x_lines), np.diff(z_lines))
        x, z = np.meshgrid((x_lines[1:] + x_lines[:-1]) / 2, (z_lines[1:] + z_lines[:-1]) / 2)

        self.filling = np.full(x.shape, _SOLID)
        self.filling[z < 0] = _NOTHING
        self.filling[(x < 0) & (z < section.floor_level)] = _INDOORS
        self.filling[(x > section.wall_thickness) & (z < soil.top)] = _OUTDOORS
        self.conductivity = np.full(x.shape, soil.conductivity)
        self.capacity = np.full(x.shape, soil.capacity)
        for block in section.blocks:
            within = (block.left < x) & (x < block.right) & (max(block.top, 0) < z) & (z < block.bottom)
            self.filling[within] = _SOLID
            self.conductivity[within] = block.conductivity
            self.capacity[within] = block.capacity
        self.filling[-1] = _DEEP if section.has_groundwater else _NOTHING

    def conductances(self, face: int) -> sparse.csr_array:
        """The W/(m·K) between each cell and its neighbours: above and below it for FLOOR, or beside it for WALL."""
        length, breadth = (self.height, self.width) if face == FLOOR else (self.width, self.height)
        resistance = np.choose(
            self.filling, [length / 2 / self.conductivity, 1 / INNER_FILM, 1 / self._outer_film, 1e-9, np.inf]
        ).ravel()
        cells = np.arange(self.filling.size).reshape(self.filling.shape)
        in_lines = cells if face == FLOOR else cells.T
        first = in_lines[:-1].ravel()
        second = in_lines[1:].ravel()
        conductance = breadth.ravel()[first] / (resistance[first] + resistance[second])
        one_way = sparse.csr_array((conductance, (first, second)), shape=(cells.size, cells.size))
        return one_way + one_way.T


@lru_cache(maxsize=64)
def flows(section: Section) -> Flows:
    """Solve a section for its steady state, and for cycles of the outdoor temperature."""
    grid = _Grid(section)
    filling = grid.filling.ravel()
    solid = np.flatnonzero(filling == _SOLID)
    by_face = [grid.conductances(face)[solid] for face in (FLOOR, WALL)]
    links = by_face[FLOOR] + by_face[WALL]
    losses = sparse.diags_array(links.sum(axis=1)) - links[:, solid]
    storage = sparse.diags_array((grid.capacity * grid.width * grid.height).ravel()[solid])
    to_outdoors = [face_links @ (filling == _OUTDOORS) for face_links in by_face]
    drives = np.array([*to_outdoors, links @ (filling == _DEEP)], np.complex128).T
    into_room = np.array([face_links @ (filling == _INDOORS) for face_links in by_face])

    by_cycle = []
    for cycles in CYCLES:
        matrix = losses + 2j * np.pi * cycles / _YEAR_SECONDS * storage
        by_cycle.append(into_room @ splu(sparse.csc_array(matrix)).solve(drives))
    by_drive = np.array(by_cycle)
    return Flows(from_outdoors=by_drive[:, :, :-1], from_groundwater=by_drive[0, :, -1].real)
