"""The heat balance of all surfaces, solved exactly for cycles of several lengths while each zone's air is held.

Each surface's inner face meets its zone's air by convection, and the zone's mean radiant temperature by radiation. A
wall's layers enter through their transmission matrix, so nothing is sliced.
"""

from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from building_env.arrays import Floats
from building_env.energyplus import films
from building_env.energyplus.description import OUTDOORS, Description, Surface

PERIOD_HOURS = np.array([np.inf, 2000, 700, 240, 96, 48, 24, 12, 8, 6, 4, 2, 1])
FREQUENCIES = 2j * np.pi / (3600 * PERIOD_HOURS)
DAILY = 6  # the place of the 24 hours
BEAM_SHARE = 0.55  # of the sun through windows, which lands on the floor
Complexes = NDArray[np.complex128]
Input = tuple[str, Any]  # a kind, and the zone or the boundary


class Outside(NamedTuple):
    film: Floats
    usual: float
    source: Input  # the group of faces that it belongs to
    weight: float  # its m² in that source: of sun that enters, for a window, and of flux that gets in, for a wall


@lru_cache(maxsize=1024)
def _transmission(layers: tuple[tuple[float, float], ...]) -> tuple[Complexes, Complexes]:
    """For each frequency, the W/m² that a kelvin draws into the inner face: its own, and one beyond the outer layer."""
    matrix = np.tile(np.eye(2, dtype=np.complex128), (len(FREQUENCIES), 1, 1))
    for resistance, capacity in reversed(layers):
        depth = np.sqrt(FREQUENCIES * resistance * capacity) + 1e-9
        thinned = np.minimum(1, 30 / np.abs(depth))  # nothing passes a thicker layer
        depth = depth * thinned
        part = resistance * thinned
        ratio = np.sinh(depth) / depth
        stored = depth**2 / np.maximum(part, 1e-12)
        matrix = matrix @ np.array([[np.cosh(depth), part * ratio], [stored * ratio, np.cosh(depth)]]).transpose(
            2, 0, 1
        )
    return matrix[:, 1, 1] / matrix[:, 0, 1], -1 / matrix[:, 0, 1]


class Balance:
    """`boundaries` gives, by surface, the name of what lies beyond it and the resistance on the way there.

    The inputs are ("air", zone) and ("boundary", name) in K, ("long", zone) and ("short", zone) for radiant gains in W,
    and ("windows", zone), ("walls", zone) and ("roof", zone) for the sources in W/m².
    """

    def __init__(self, description: Description, boundaries: dict[int, tuple[str, float]]) -> None:
        self.surfaces = list(description.surfaces.values())
        self._zones = description.zones
        self._place = {number: at for at, number in enumerate(description.surfaces)}
        self.zone = np.array([each.zone for each in self.surfaces])
        self.area = np.array([each.area * self._zones[each.zone].multiplier for each in self.surfaces])
        self._radiation = np.zeros(len(self.zone))
        emissivity = np.array([s.construction.emissivity[1] for s in self.surfaces])
        self.outside: dict[int, Outside] = {}
        self._beyond: dict[int, tuple[str, float]] = {self._place[number]: each for number, each in boundaries.items()}
        self._drives: dict[Input, Floats] = {}
        for zone in np.unique(self.zone).tolist():
            own = self.zone == zone
            self._radiation[own] = films.radiant_films(self.area[own], emissivity[own])
            self._drives["long", zone] = (
                own * self.area * emissivity.clip(1e-5) / (self.area * emissivity.clip(1e-5))[own].sum()
            )
        self._spread_light()
        for at, surface in enumerate(self.surfaces):
            if surface.beyond == OUTDOORS:
                film = films.outer_film(surface, description.wind_factor(surface.vertices[:, 2].mean()))
                self._beyond[at] = "outdoors", 1 / films.usual_film(film)
                self.outside[at] = self._exposed(at, surface, film)
        self.inputs: list[Input] = [("air", zone) for zone in range(len(self._zones))]
        self.inputs += [("boundary", name) for name in dict.fromkeys(name for name, _ in self._beyond.values())]
        self.inputs += [*self._drives, *dict.fromkeys(each.source for each in self.outside.values())]
        self.column = {key: at for at, key in enumerate(self.inputs)}
        self.convection = np.full(len(self.zone), 1.8)

    def _spread_light(self) -> None:
        """Diffuse light is absorbed in proportion to area and absorptance. What a window does not reflect is lost."""
        glass = [each.construction.glazing for each in self.surfaces]
        absorbs = np.array(
            [0.0 if g else s.construction.absorptance[1] for s, g in zip(self.surfaces, glass, strict=True)]
        )
        loses = np.array([1 - each.inner_reflectance if each else 0.0 for each in glass])
        kept = np.array(
            [max(1 - each.inner_reflectance - each.transmittance, 0) / 2 if each else 0.0 for each in glass]
        )
        floors = self.area * [len(each.vertices) > 0 and each.tilt > 150 for each in self.surfaces]
        self._sunlight: dict[int, Floats] = {}
        for zone in np.unique(self.zone).tolist():
            own = self.area * (self.zone == zone)
            self._drives["short", zone] = diffuse = own * (absorbs + kept) / max(own @ (absorbs + loses), 1e-9)
            floor = floors * (self.zone == zone)
            beam = BEAM_SHARE * floor * absorbs / max(floor.sum(), 1e-9)
            self._sunlight[zone] = beam + (1 - beam.sum()) * diffuse

    def _exposed(self, at: int, surface: Surface, film: Floats) -> Outside:
        usual = films.usual_film(film)
        if glazing := surface.construction.glazing:
            return Outside(film, usual, ("windows", surface.zone), self.area[at] * max(glazing.solar_gain, 1e-3))
        weight = self.area[at] * self.inward_share(surface, usual)
        return Outside(film, usual, ("roof" if surface.tilt < 60 else "walls", surface.zone), weight)

    @staticmethod
    def inward_share(surface: Surface, outer_film: float) -> float:
        """Of a flux on the outer face, roughly."""
        return 1 / (1 + outer_film * (sum(resistance for resistance, _ in surface.construction.layers) + 0.14))

    def solve(self, frequency: int) -> tuple[Complexes, Complexes]:
        """For a unit of each input: the W into each zone's air, and each inner face's rise above that air."""
        count = len(self.zone)
        zones = len(self._zones)
        convection = self.area * self.convection
        radiation = self.area * self._radiation
        faces = np.arange(count)
        entries: dict[tuple[int, int], complex] = defaultdict(complex)
        drives = np.zeros((count + zones, len(self.inputs)), np.complex128)
        drives[faces, self.zone] = convection
        for key, shares in self._drives.items():
            drives[:count, self.column[key]] = shares
        for at, surface in enumerate(self.surfaces):
            name, resistance = self._beyond.get(at, ("", 0.0))
            own, other = (
                self.area[at] * each[frequency]
                for each in _transmission(((resistance, 0.0), *surface.construction.layers))
            )
            entries[at, at] += own + convection[at] + radiation[at]
            if not name:
                entries[at, self._place.get(surface.beyond, at)] += other
                continue
            drives[at, self.column["boundary", name]] = -other
            if (outside := self.outside.get(at)) and (glazing := surface.construction.glazing):
                # What the glass absorbs and passes inward is put on its inner face, which loses a share of it again.
                secondary = (glazing.solar_gain - glazing.transmittance) * (
                    1 + own.real / (convection[at] + radiation[at])
                )
                drives[at, self.column[outside.source]] += self.area[at] * max(secondary, 0)
                drives[:count, self.column[outside.source]] += (
                    self.area[at] * glazing.transmittance * self._sunlight[surface.zone]
                )
            elif outside:
                drives[at, self.column[outside.source]] -= other / outside.usual
        to_star = sparse.coo_array((radiation, (faces, self.zone)), (count, zones))
        walls = sparse.coo_array((list(entries.values()), tuple(np.array(list(entries)).T)), (count, count))
        matrix = sparse.block_array([[walls, -to_star], [-to_star.T, sparse.diags_array(to_star.sum(axis=0) + 1e-9)]])
        warmer = splu(sparse.csc_array(matrix)).solve(drives)[:count]
        warmer[faces, self.zone] -= 1
        return sparse.csr_array((convection, (self.zone, faces)), (zones, count)) @ warmer, warmer
