"""Floor plans. Each storey is a rectangle with a front and a back row of rooms.

The rooms are those of `dwelling.toml`, in its order. Every array ends in an axis of episodes.
"""

from typing import NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats, Ints
from building_env.tasks.episodes.draws import Draws

KINDS = ("flat", "terraced house", "detached house")
FLAT, TERRACED, DETACHED = range(3)
ROOMS = 8
SIDES = 4  # north, east, south and west
PAIRS = np.triu_indices(ROOMS, 1)  # the two rooms of each partition
LEFT, BOTTOM, RIGHT, TOP = range(4)


def _by_room(*values: float) -> Floats:
    return np.array(values, np.float64)[:, None]


# For the living room, kitchen, bedroom, bathroom, child's room, study, hall and utility room
_USUAL_AREA = _by_room(30, 13, 16, 8, 13, 12, 10, 10)  # m²
_NEED = _by_room(9, 0.7, 9, 9, 0.3, 0.1, 0.3, 0)  # a small home has those that come first, after a random term
_UPSTAIRS_CHANCE = _by_room(0, 0, 1, 1, 1, 0.6, 0, 0)
_UPSIDE_DOWN_CHANCE = _by_room(1, 1, 0, 0, 0, 0.6, 0, 0)
_UNHEATED_CHANCE = _by_room(0, 0, 0, 0, 0, 0.15, 0.5, 0.75)

# For a flat, a terraced and a detached house
_KIND_CHANCES = (0.3, 0.35, 0.35)
_FEWEST_ROOMS = np.array([3, 4, 4])
_MOST_ROOMS = np.array([6, 8, 8])
_TWO_STOREYS_CHANCE = np.array([0.0, 1.0, 0.5])
_SIZE = np.array([0.85, 0.95, 1.1])  # a factor on the surveyed area
_WIDTH_OVER_DEPTH = np.array([0.9, 0.65, 1.25])
# The chance that each side, the roof and the floor face outdoors and not a neighbour. The front is the south.
_EXPOSED_CHANCE = np.array([[0.65, 0, 1, 0.35, 0.25, 0.2], [1, 0, 1, 0.3, 1, 1], [1, 1, 1, 1, 1, 1]])

_SPREAD = (0.75, 1.25)  # of the factors on each room's area, and on the home's width over its depth
_TOUCHING = 1e-6  # m


class Plans(NamedTuple):
    """Drawn plans, before they are turned. A room that does not exist has no area."""

    kind: Ints
    present: Bools  # by room, as are the next three
    heated: Bools
    upstairs: Bools
    area: Floats  # m²
    boxes: Floats  # m, edge by room
    exposed: Bools  # whether each side, the roof and the floor face outdoors
    upside_down: Bools  # whether the living room lies over the bedrooms

    @property
    def two_storeys(self) -> Bools:
        return np.asarray((self.upstairs & self.present).any(axis=0))

    @property
    def outline(self) -> Floats:
        """The metres of the home's outline that belong to each room, room by side."""
        left, bottom, right, top = self.boxes
        width = right - left
        depth = top - bottom
        north = width * (top > top.max(axis=0) - _TOUCHING)
        east = depth * (right > right.max(axis=0) - _TOUCHING)
        south = width * (bottom < _TOUCHING)
        west = depth * (left < _TOUCHING)
        return np.asarray(np.stack([north, east, south, west], axis=1) * self.present[:, None])

    @property
    def partitions(self) -> tuple[Floats, Floats]:
        """For each of `PAIRS`, the metres of wall that they share, and the m² by which one lies over the other."""
        one, other = PAIRS
        starts = np.maximum(self.boxes[:RIGHT, one], self.boxes[:RIGHT, other])
        ends = np.minimum(self.boxes[RIGHT:, one], self.boxes[RIGHT:, other])
        across, along = ends - starts
        both_exist = self.present[one] & self.present[other]
        same_storey = self.upstairs[one] == self.upstairs[other]

        touch = (across > -_TOUCHING) & (along > -_TOUCHING)
        wall = np.maximum(across, along) * (touch & same_storey & both_exist)
        floor = across * along * (touch & ~same_storey & both_exist)
        return wall.clip(min=0), floor.clip(min=0)


def draw_plans(draws: Draws, whole_area: Floats, unusual: Bools, rooms: tuple[Bools, Bools] | None = None) -> Plans:
    """Draw a plan for each episode.

    Args:
        draws: The random numbers of the homes.
        whole_area: The m² that each home would have with all eight rooms.
        unusual: Which of them get a plan that training never draws: a flat on two storeys under the roof, or a house
            that is upside down.
        rooms: Which rooms exist and which are heated, if that is not to be drawn.
    """
    kind = np.cumsum(_KIND_CHANCES).searchsorted(draws.unit("kind"))
    present, heated = _rooms(draws, kind) if rooms is None else (np.tile(each[:, None], len(kind)) for each in rooms)

    upside_down = unusual & (kind != FLAT)
    two_storeys = unusual | (draws.unit("storeys") < _TWO_STOREYS_CHANCE[kind])
    upstairs_chance = np.where(upside_down, _UPSIDE_DOWN_CHANCE, _UPSTAIRS_CHANCE)
    upstairs = two_storeys & (draws.unit("upstairs", ROOMS) < upstairs_chance)

    exposed = draws.unit("exposed", SIDES + 2) < _EXPOSED_CHANCE[kind].T
    exposed[SIDES] |= two_storeys
    exposed[SIDES + 1] &= (kind != FLAT) | ~exposed[SIDES]

    # Two storeys have one outline, so each is stretched to half of the area.
    scale = _SIZE[kind] * whole_area / _USUAL_AREA.sum()
    area = present * _USUAL_AREA * scale * draws.uniform("areas", _SPREAD, ROOMS)
    footprint = area.sum(axis=0) / (1 + two_storeys)
    area *= footprint / _sum_over(area, _same(upstairs))
    width = np.sqrt(footprint * _WIDTH_OVER_DEPTH[kind] * draws.uniform("shape", _SPREAD))
    boxes = _boxes(area, upstairs, draws.unit("order of rooms", ROOMS), width, footprint)
    return Plans(kind, present, heated, upstairs, area, boxes, exposed, upside_down)


def _rooms(draws: Draws, kind: Ints) -> tuple[Bools, Bools]:
    """Which rooms exist, and which of those are heated."""
    choices = _MOST_ROOMS[kind] - _FEWEST_ROOMS[kind] + 1
    count = _FEWEST_ROOMS[kind] + (draws.unit("rooms") * choices).astype(np.int64)
    need = _NEED + draws.unit("need", ROOMS)
    more_needed = (need[None] > need[:, None]).sum(axis=1)
    present = more_needed < count
    return present, present & (draws.unit("unheated", ROOMS) >= _UNHEATED_CHANCE)


def _same(group: Bools) -> Bools:
    """Whether two rooms are in the same group, room by room."""
    return np.asarray(group[:, None] == group[None])


def _sum_over(area: Floats, chosen: Bools) -> Floats:
    """For each room, the area of the rooms that its row of `chosen` marks."""
    return np.asarray((area[None] * chosen).sum(axis=1))


def _boxes(area: Floats, upstairs: Bools, place: Floats, width: Floats, footprint: Floats) -> Floats:
    """Lay each storey's rooms out in the order of their `place`: the first half of its area in front, from the left."""
    same_storey = _same(upstairs)
    earlier = place[None] < place[:, None]
    in_front = _sum_over(area, same_storey & earlier) + area / 2 < footprint / 2 + _TOUCHING
    same_row = same_storey & _same(in_front)

    row_depth = np.maximum(_sum_over(area, same_row) / width, _TOUCHING)
    left = _sum_over(area, same_row & earlier) / row_depth
    bottom = np.where(in_front, 0.0, footprint / width - row_depth)
    return np.stack([left, bottom, left + area / row_depth, bottom + row_depth])
