"""The heat balance of all surfaces, solved exactly for cycles of several lengths while each zone's air is held.

Each surface's inner face meets its zone's air by convection, and the mean radiant temperature by radiation. That
is the zone's own, unless air boundaries join it to others. A wall's layers enter through their transmission matrix, so
nothing is sliced.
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
from building_env.energyplus.description import OUTDOORS, Description, Glazing, Layer, Surface

PERIOD_HOURS = np.array([np.inf, 2000, 700, 240, 96, 48, 24, 12, 8, 6, 4, 2, 1])
FREQUENCIES = 2j * np.pi / (3600 * PERIOD_HOURS)
STEADY = 0  # the place of the infinite period
DAILY = 6  # the place of the 24 hours
BEAM_SHARE = 0.55  # of the sun through windows, which lands on the floor
Complexes = NDArray[np.complex128]
Input = tuple[str, Any]  # a kind, and the zone or the boundary

_DEEPEST = 30  # penetration depths; nothing passes a thicker layer
_FIRST_CONVECTION = 1.8  # W/(m²·K), at each inner face until a better constant is chosen
_INNER_FILM_RESISTANCE = 0.14  # m²·K/W, roughly
_ROOF_TILT = 60  # degrees; a flatter surface is a roof
_FLOOR_TILT = 150  # and one that is turned further is a floor


class Beyond(NamedTuple):
    """The boundary behind a surface."""

    name: str
    layers: tuple[Layer, ...]  # all that lie between it and the inner face


class Outside(NamedTuple):
    """The outer face of a surface that meets outdoors."""

    film: Floats  # W/(m²·K), for each of FLUXES and WINDS
    usual_film: float
    source: Input  # the group of faces that it belongs to
    weight: float  # its m² in that source: of sun that enters, for a window, and of flux that gets in, for a wall


class Response(NamedTuple):
    """What a unit of each input brings about, at one frequency."""

    flows: Complexes  # the W into each zone's air, by zone and input
    rises: Complexes  # the K of each inner face above that air, by surface and input


def _layer_matrix(resistance: float, capacity: float) -> Complexes:
    """For each frequency, the 2 × 2 matrix that links the temperature and the flux on a layer's two sides."""
    depth = np.sqrt(FREQUENCIES * resistance * capacity) + 1e-9
    kept_share = np.minimum(1, _DEEPEST / np.abs(depth))
    depth = depth * kept_share
    kept_resistance = resistance * kept_share

    ratio = np.sinh(depth) / depth
    storage = depth**2 / np.maximum(kept_resistance, 1e-12)
    matrix = np.array([[np.cosh(depth), kept_resistance * ratio], [storage * ratio, np.cosh(depth)]])
    return matrix.transpose(2, 0, 1)


@lru_cache(maxsize=1024)
def _transmission(layers: tuple[Layer, ...]) -> tuple[Complexes, Complexes]:
    """For each frequency, the W/m² drawn into the inner face: by a kelvin there, and by one beyond the outer layer."""
    matrix = np.tile(np.eye(2, dtype=np.complex128), (len(FREQUENCIES), 1, 1))
    for resistance, capacity in reversed(layers):
        matrix = matrix @ _layer_matrix(resistance, capacity)
    return matrix[:, 1, 1] / matrix[:, 0, 1], -1 / matrix[:, 0, 1]


def _light_shares(surface: Surface) -> tuple[float, float, float]:
    """Of light from within the zone: what a wall absorbs, what a window does not reflect, and what its glass keeps."""
    glazing = surface.construction.glazing
    if glazing is None:
        return surface.construction.absorptance.inside, 0.0, 0.0
    unreflected = 1 - glazing.inner_reflectance
    kept = max(unreflected - glazing.transmittance, 0) / 2  # the other half of what it absorbs goes outward
    return 0.0, unreflected, kept


def _is_floor(surface: Surface) -> bool:
    return len(surface.vertices) > 0 and surface.tilt > _FLOOR_TILT


class Balance:
    """The heat balance of a model's surfaces. `boundaries` says what lies beyond them, by each surface's number.

    `mixing` has the W/K that each zone's air (a row) gets straight from each other's.

    The inputs are ("air", zone) and ("boundary", name) in K, ("long", zone) and ("short", zone) for radiant gains in W,
    and ("windows", zone), ("walls", zone) and ("roof", zone) for the sources in W/m².

    Arrays run over `surfaces`, and a surface's `place` is its position in that list.
    """

    def __init__(self, description: Description, boundaries: dict[int, Beyond], mixing: Floats) -> None:
        self.surfaces = list(description.surfaces.values())
        self._zones = description.zones
        self._place = {number: place for place, number in enumerate(description.surfaces)}
        self.zone = np.array([surface.zone for surface in self.surfaces])
        self._enclosure_of_zone = np.array(description.enclosures)
        self._enclosure = self._enclosure_of_zone[self.zone]
        self._mixing = mixing - np.diag(mixing.sum(axis=1))
        self.area = np.array([surface.area * self._zones[surface.zone].multiplier for surface in self.surfaces])
        self.convection = np.full(len(self.surfaces), _FIRST_CONVECTION)

        self._radiation = np.zeros(len(self.surfaces))  # W/(m²·K), to the mean radiant temperature
        self._gain_shares: dict[Input, Floats] = {}  # of a radiant gain, on each inner face
        self._sunlight: dict[int, Floats] = {}  # the same for the sun that enters each zone
        self._spread_long_wave()
        self._spread_light()

        self._beyond = {self._place[number]: beyond for number, beyond in boundaries.items()}
        self.outside: dict[int, Outside] = {}
        for place, surface in enumerate(self.surfaces):
            if surface.beyond == OUTDOORS:
                height = surface.vertices[:, 2].mean()
                outside = self._exposed(place, films.outer_film(surface, description.wind_factor(height)))
                self.outside[place] = outside
                film = Layer(1 / outside.usual_film, 0.0)
                self._beyond[place] = Beyond("outdoors", (film, *surface.construction.layers))

        self.inputs = self._list_inputs()
        self.column = {key: column for column, key in enumerate(self.inputs)}

    def _list_inputs(self) -> list[Input]:
        """Each input once. The air comes first, so a zone's number is also the column of its air."""
        inputs: list[Input] = [("air", zone) for zone in range(len(self._zones))]
        inputs += [("boundary", beyond.name) for beyond in self._beyond.values()]
        inputs += list(self._gain_shares)
        inputs += [outside.source for outside in self.outside.values()]
        return list(dict.fromkeys(inputs))

    def _spread_long_wave(self) -> None:
        """Set the radiant films. Long-wave gains are absorbed in proportion to area and emissivity."""
        emissivity = np.array([surface.construction.emissivity.inside for surface in self.surfaces])
        emitting_area = self.area * emissivity.clip(films.LEAST_EMISSIVITY)
        for zone, enclosure in enumerate(self._enclosure_of_zone):
            seen = self._enclosure == enclosure
            self._radiation[seen] = films.radiant_films(self.area[seen], emissivity[seen])
            self._gain_shares["long", zone] = np.where(seen, emitting_area, 0.0) / emitting_area[seen].sum()

    def _spread_light(self) -> None:
        """Diffuse light is absorbed in proportion to area and absorptance. What a window does not reflect is lost."""
        absorbed, unreflected, kept = np.array([_light_shares(surface) for surface in self.surfaces]).T
        is_floor = np.array([_is_floor(surface) for surface in self.surfaces])
        for zone, enclosure in enumerate(self._enclosure_of_zone):
            area = np.where(self._enclosure == enclosure, self.area, 0.0)
            diffuse = area * (absorbed + kept) / max(area @ (absorbed + unreflected), 1e-9)
            floor_area = np.where(is_floor, area, 0.0)
            beam = BEAM_SHARE * floor_area * absorbed / max(floor_area.sum(), 1e-9)
            self._gain_shares["short", zone] = diffuse
            self._sunlight[zone] = beam + (1 - beam.sum()) * diffuse

    def _exposed(self, place: int, film: Floats) -> Outside:
        """The outer face of the surface at this place, in its zone's windows, roof or walls."""
        surface = self.surfaces[place]
        glazing = surface.construction.glazing
        usual_film = films.usual_film(film)
        if glazing:
            kind = "windows"
            share = max(glazing.solar_gain, 1e-3)
        else:
            kind = "roof" if surface.tilt < _ROOF_TILT else "walls"
            share = self.inward_share(surface, usual_film)
        return Outside(film, usual_film, source=(kind, surface.zone), weight=self.area[place] * share)

    @staticmethod
    def inward_share(surface: Surface, outer_film: float) -> float:
        """Roughly the share of a flux on the outer face that reaches the zone."""
        resistance = sum(layer.resistance for layer in surface.construction.layers)
        return 1 / (1 + outer_film * (resistance + _INNER_FILM_RESISTANCE))

    def solve(self, frequency: int) -> Response:
        """The response to each input, at this place of FREQUENCIES."""
        face_count = len(self.surfaces)
        zone_count = len(self._zones)
        faces = np.arange(face_count)
        convection = self.area * self.convection
        radiation = self.area * self._radiation

        # The unknowns are the temperatures of the inner faces, and then each enclosure's mean radiant temperature.
        walls, drives = self._face_equations(frequency, convection, radiation)
        to_radiant = sparse.coo_array((radiation, (faces, self._enclosure)), (face_count, zone_count))
        radiant = sparse.diags_array(to_radiant.sum(axis=0) + 1e-9)
        matrix = sparse.block_array([[walls, -to_radiant], [-to_radiant.T, radiant]])
        drives = np.pad(drives, ((0, zone_count), (0, 0)))

        rises = splu(sparse.csc_array(matrix)).solve(drives)[:face_count]
        rises[faces, self.zone] -= 1  # where the input is the face's own air, that is a kelvin warmer too
        to_air = sparse.csr_array((convection, (self.zone, faces)), (zone_count, face_count))
        flows = to_air @ rises
        flows[:, :zone_count] += self._mixing
        return Response(flows, rises)

    def _face_equations(self, frequency: int, convection: Floats, radiation: Floats) -> tuple[Any, Complexes]:
        """The sparse matrix of W/K among the inner faces, and the W that a unit of each input brings to each face."""
        face_count = len(self.surfaces)
        entries: dict[tuple[int, int], complex] = defaultdict(complex)
        drives = np.zeros((face_count, len(self.inputs)), np.complex128)
        drives[np.arange(face_count), self.zone] = convection
        for key, shares in self._gain_shares.items():
            drives[:, self.column[key]] = shares

        for place, surface in enumerate(self.surfaces):
            inner, across = self._conduction(place, frequency)
            entries[place, place] += inner + convection[place] + radiation[place]
            if place not in self._beyond:  # it backs on to another surface, or on to itself
                entries[place, self._place.get(surface.beyond, place)] += across
                continue
            drives[place, self.column["boundary", self._beyond[place].name]] = -across

            outside = self.outside.get(place)
            if outside is None:
                continue
            source = self.column[outside.source]
            glazing = surface.construction.glazing
            if glazing:
                outward_ratio = inner.real / (convection[place] + radiation[place])
                self._add_window_sun(drives[:, source], place, glazing, outward_ratio)
            else:
                drives[place, source] -= across / outside.usual_film

        rows, columns = np.array(list(entries)).T
        return sparse.coo_array((list(entries.values()), (rows, columns)), (face_count, face_count)), drives

    def _conduction(self, place: int, frequency: int) -> tuple[complex, complex]:
        """The W drawn into a surface's inner face: by a kelvin there, and by one beyond the surface."""
        layers = self._beyond[place].layers if place in self._beyond else self.surfaces[place].construction.layers
        inner, across = _transmission(layers)
        return self.area[place] * inner[frequency], self.area[place] * across[frequency]

    def _add_window_sun(self, watts: Complexes, place: int, glazing: Glazing, outward_ratio: float) -> None:
        """Add to each inner face's `watts` what 1 W/m² on this window brings it.

        What the glass absorbs and passes inward is put on its inner face. That face loses `outward_ratio` to outdoors
        for each W that it gives to the zone, so it gets that much more.
        """
        secondary = (glazing.solar_gain - glazing.transmittance) * (1 + outward_ratio)
        watts[place] += self.area[place] * max(secondary, 0)
        watts += self.area[place] * glazing.transmittance * self._sunlight[self.surfaces[place].zone]
