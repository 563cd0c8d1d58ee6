"""Which parts of the sky a surface sees, by casting rays at the shades and at the building itself."""

from typing import NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats, Ints
from building_env.model.exposure import ALTITUDES, AZIMUTHS

_POINTS = 48  # that are spread over the rectangle around each surface
_GOLDEN_SECTION = 0.618034
_CLEARANCE = 0.03  # m, past the rounding of the engine's vertices


def _sky_directions() -> Floats:
    """A unit vector (east, north, up) for each of ALTITUDES and AZIMUTHS, in one list."""
    altitude, azimuth = np.meshgrid(np.radians(ALTITUDES), np.radians(AZIMUTHS), indexing="ij")
    east = np.cos(altitude) * np.sin(azimuth)
    north = np.cos(altitude) * np.cos(azimuth)
    return np.stack([east, north, np.sin(altitude)], axis=-1).reshape(-1, 3)


_RAYS = _sky_directions()


def _normal(polygon: Floats) -> Floats:
    """The unit vector towards the side from which the vertices run counterclockwise."""
    area = np.cross(polygon, np.roll(polygon, -1, axis=0)).sum(axis=0)
    return np.asarray(area / max(np.linalg.norm(area), 1e-12))


def _holds(polygon: Floats, normal: Floats, points: Floats) -> Bools:
    """Whether points in a polygon's plane lie within it, by the parity of the edges that a ray from each crosses."""
    x, y = np.delete(np.arange(3), np.abs(normal).argmax())  # the two axes that lie nearest to the plane
    inside = np.zeros(points.shape[:-1], np.bool_)
    for start, end in zip(polygon, np.roll(polygon, -1, axis=0), strict=True):
        if start[y] == end[y]:
            continue
        beside_edge = (points[..., y] < start[y]) != (points[..., y] < end[y])
        along_edge = (points[..., y] - start[y]) / (end[y] - start[y])
        before_edge = points[..., x] < start[x] + along_edge * (end[x] - start[x])
        inside ^= beside_edge & before_edge
    return inside


def _spread_over(polygon: Floats, normal: Floats) -> Floats:
    """Points that cover a polygon evenly, or its centre if all of them miss it."""
    off_normal = [0, 0, 1.0] if abs(normal[2]) < 0.99 else [0, 1.0, 0]
    along = np.cross(normal, off_normal)
    axes = np.array([along, np.cross(normal, along)]) / np.linalg.norm(along)
    flat = (polygon - polygon[0]) @ axes.T

    counts = np.arange(_POINTS)
    unit_lattice = np.c_[counts * _GOLDEN_SECTION + 0.3, (counts + 0.5) / _POINTS] % 1
    lattice = flat.min(axis=0) + unit_lattice * np.ptp(flat, axis=0)
    points = polygon[0] + lattice @ axes

    within = _holds(polygon, normal, points)
    return np.asarray(points[within] if within.any() else polygon.mean(axis=0, keepdims=True))


class _Shade(NamedTuple):
    vertices: Floats
    normal: Floats
    opacity: float

    def stopped(self, points: Floats, rays: Floats) -> Floats:
        """The share of light that it stops, for each point and each ray from there."""
        slant = rays @ self.normal
        gap = (self.vertices[0] - points) @ self.normal
        distance = gap[:, None] / np.where(slant == 0, 1e-12, slant)
        crossings = points[:, None] + distance[..., None] * rays
        hit = _holds(self.vertices, self.normal, crossings) & (distance > _CLEARANCE)
        return np.where(hit, self.opacity, 0.0)


class Shades:
    """Polygons, each with the share of light that it stops."""

    def __init__(self, polygons: list[tuple[Floats, float]]) -> None:
        self._shades = [
            _Shade(vertices, _normal(vertices), opacity)
            for vertices, opacity in polygons
            if len(vertices) > 2 and opacity > 0
        ]
        outlines = [shade.vertices for shade in self._shades]
        self._vertices = np.concatenate(outlines) if outlines else np.zeros((0, 3))
        self._shade_of_vertex = np.repeat(np.arange(len(outlines)), [len(outline) for outline in outlines])

    def sunlit(self, polygon: Floats, recess: float = 0.0) -> Floats:
        """The share of a surface that light reaches from each of ALTITUDES and AZIMUTHS.

        A window may lie `recess` m behind its wall. Light then has to pass its opening there, and then its reveals.
        """
        normal = _normal(polygon)
        opening = polygon + recess * normal
        points = _spread_over(opening, normal)
        facing = _RAYS @ normal > 0
        rays = _RAYS[facing]

        passed: Floats = np.ones((len(points), len(rays)))
        if recess:
            landings = points[:, None] - rays * (recess / (rays @ normal))[:, None]
            passed *= _holds(polygon, normal, landings)
        for index in self._candidates(opening, normal):
            passed *= 1 - self._shades[index].stopped(points, rays)

        share = np.ones(len(_RAYS))
        share[facing] = passed.mean(axis=0)
        if facing.any():  # light from behind counts for nothing, but must not brighten the grazing light beside it
            nearest_ray = (_RAYS[~facing] @ rays.T).argmax(axis=1)
            share[~facing] = share[facing][nearest_ray]
        return share.reshape(len(ALTITUDES), len(AZIMUTHS))

    def _candidates(self, polygon: Floats, normal: Floats) -> Ints:
        """The shades that reach in front of a surface and above its lowest point. No other can shade it."""
        ahead = (self._vertices - polygon.mean(axis=0)) @ normal > _CLEARANCE
        above = self._vertices[:, 2] > polygon[:, 2].min() + _CLEARANCE
        return np.intersect1d(self._shade_of_vertex[ahead], self._shade_of_vertex[above])
