"""Which parts of the sky a surface sees, by casting rays at the shades and at the building itself."""

import numpy as np

from building_env.arrays import Floats
from building_env.model.exposure import ALTITUDES, AZIMUTHS

_POINTS = 48
_CLEARANCE = 0.03  # m, past the rounding of the engine's vertices
_UP, _AROUND = np.meshgrid(np.radians(ALTITUDES), np.radians(AZIMUTHS), indexing="ij")
_RAYS = np.stack([np.cos(_UP) * np.sin(_AROUND), np.cos(_UP) * np.cos(_AROUND), np.sin(_UP)], axis=-1).reshape(-1, 3)


def _normal(polygon: Floats) -> Floats:
    area = np.cross(polygon, np.roll(polygon, -1, axis=0)).sum(axis=0)
    return np.asarray(area / max(np.linalg.norm(area), 1e-12))


def _holds(polygon: Floats, normal: Floats, points: Floats) -> Floats:
    """Whether points in a polygon's plane lie within it, by the parity of the edges that a ray from each crosses."""
    x, y = np.delete(np.arange(3), np.abs(normal).argmax())
    inside = np.zeros(points.shape[:-1], np.bool_)
    for start, end in zip(polygon, np.roll(polygon, -1, axis=0), strict=True):
        if start[y] != end[y]:
            share = (points[..., y] - start[y]) / (end[y] - start[y])
            inside ^= ((points[..., y] < start[y]) != (points[..., y] < end[y])) & (
                points[..., x] < start[x] + share * (end[x] - start[x])
            )
    return inside.astype(np.float64)


def _spread_over(polygon: Floats, normal: Floats) -> Floats:
    along = np.cross(normal, [0, 0, 1.0] if abs(normal[2]) < 0.99 else [0, 1.0, 0])
    axes = np.array([along, np.cross(normal, along)]) / np.linalg.norm(along)
    flat = (polygon - polygon[0]) @ axes.T
    lattice = np.c_[np.arange(_POINTS) * 0.618034 + 0.3, (np.arange(_POINTS) + 0.5) / _POINTS] % 1
    points = polygon[0] + (flat.min(axis=0) + lattice * np.ptp(flat, axis=0)) @ axes
    within = _holds(polygon, normal, points) > 0
    return np.asarray(points[within] if within.any() else polygon.mean(axis=0, keepdims=True))


class Shades:
    """Polygons, each with the share of light that it stops."""

    def __init__(self, polygons: list[tuple[Floats, float]]) -> None:
        self._polygons = [(each, _normal(each), stopped) for each, stopped in polygons if len(each) > 2]
        self._vertices = np.concatenate([np.zeros((0, 3)), *(each for each, *_ in self._polygons)])
        self._owner = np.repeat(np.arange(len(self._polygons)), [len(each) for each, *_ in self._polygons])

    def sunlit(self, polygon: Floats) -> Floats:
        """The share of a surface that light reaches from each of ALTITUDES and AZIMUTHS."""
        normal = _normal(polygon)
        points = _spread_over(polygon, normal)
        facing = _RAYS @ normal > 0
        ahead = self._owner[(self._vertices - polygon.mean(axis=0)) @ normal > _CLEARANCE]
        above = self._owner[self._vertices[:, 2] > polygon[:, 2].min() + _CLEARANCE]
        rays = _RAYS[facing]
        stopped = np.zeros((len(points), facing.sum()))
        for index in np.intersect1d(ahead, above):
            shade, across, opacity = self._polygons[index]
            slant = rays @ across
            distance = ((shade[0] - points) @ across)[:, None] / np.where(slant == 0, 1e-12, slant)
            hit = _holds(shade, across, points[:, None] + distance[..., None] * rays) * (distance > _CLEARANCE)
            stopped = np.maximum(stopped, opacity * hit)  # the engine lists each shade twice
        share = np.ones(len(_RAYS))
        share[facing] = 1 - stopped.mean(axis=0)
        if facing.any():  # light from behind counts for nothing, but must not brighten the grazing light beside it
            share[~facing] = share[facing][(_RAYS[~facing] @ rays.T).argmax(axis=1)]
        return share.reshape(_UP.shape)
