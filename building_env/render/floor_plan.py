"""Where rooms and openings lie on the page. North is up, and the floors lie side by side."""

import math
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats
from building_env.model.building import OUTDOORS, Building, Room, Window

_X = 0
_Y = 1
_OUTWARDS = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])  # north, east, south, west
_USUAL_SIZE = (6.0, 5.0)  # the width and depth of a room, if none has a `plan`
_DOOR_AZIMUTH = 180.0  # an outer door is drawn to the south, if it can be
_TOUCHING = 0.1  # of a usual room's shorter side: rooms that are closer than this share a wall


class Wall(NamedTuple):
    """A stretch of wall on the page."""

    axis: int  # that it runs along
    place: float  # on the other axis
    start: float
    end: float

    def point(self, along: float) -> tuple[float, float]:
        """The x and y at this place along the wall's axis."""
        return (along, self.place) if self.axis == _X else (self.place, along)


class FloorPlan:
    """A building laid out for a page whose width is `aspect` times its height.

    Attributes:
        boxes: Each room's left, bottom, right and top.
        floor_labels: The top left corner of each floor by its label, if there are several floors.
        marks: The two ends of each line that shows a door or window, line by end by axis.
        openings: For each of those lines, its place in `Building.openings`.
    """

    def __init__(self, building: Building, aspect: float) -> None:
        self._place_floors(building.rooms, aspect)
        self._place_openings(building)

    def _place_floors(self, rooms: tuple[Room, ...], aspect: float) -> None:
        sizes = [room.plan[2:] for room in rooms if room.plan]
        usual_size = np.median(sizes or [_USUAL_SIZE], axis=0)
        self._room_size = float(usual_size.min())

        levels = np.array([room.floor for room in rooms])
        floors = {level: np.flatnonzero(levels == level) for level in sorted(set(levels.tolist()))}
        floor_boxes = {}
        for level, members in floors.items():
            floor_boxes[level] = _floor_boxes([rooms[index] for index in members], usual_size)

        gap = 0.5 * self._room_size
        pitch = np.max([boxes[:, 2:].max(axis=0) for boxes in floor_boxes.values()], axis=0) + gap
        columns = _best_columns(len(floors), pitch, aspect)
        self.boxes = np.zeros((len(rooms), 4))
        self.floor_labels: dict[str, Floats] = {}
        for number, (level, boxes) in enumerate(floor_boxes.items()):
            row, column = divmod(number, columns)
            corner = pitch * (column, row)
            self.boxes[floors[level]] = boxes + np.tile(corner, 2)
            if len(floors) > 1:
                self.floor_labels[f"floor {level}"] = corner + np.array([0, boxes[:, 3].max()])

    def _place_openings(self, building: Building) -> None:
        index_of_room = {room.name: index for index, room in enumerate(building.rooms)}
        on_wall: dict[Wall, list[int]] = {}
        for number, opening in enumerate(building.openings):
            rooms = [index_of_room[name] for name in opening.between if name != OUTDOORS]
            azimuth = opening.azimuth if isinstance(opening, Window) else _DOOR_AZIMUTH
            for wall in self._walls_for(rooms, azimuth):
                on_wall.setdefault(wall, []).append(number)

        # The openings in a wall each get an equal share of its length.
        marks = []
        openings = []
        for wall, numbers in on_wall.items():
            share = (wall.end - wall.start) / len(numbers)
            half_width = min(0.3 * share, 0.18 * self._room_size)
            for middle in wall.start + share * (np.arange(len(numbers)) + 0.5):
                marks.append([wall.point(middle - half_width), wall.point(middle + half_width)])
            openings += numbers
        self.marks = np.array(marks).reshape(-1, 2, 2)
        self.openings = np.array(openings, dtype=np.int64)

    def _walls_for(self, rooms: list[int], azimuth: float) -> list[Wall]:
        """An outer wall for one room. For two, the wall that they share, or else the two that face each other."""
        if len(rooms) == 1:
            angle = math.radians(azimuth)
            return [self._outer_wall(rooms[0], np.array([math.sin(angle), math.cos(angle)]))]

        box, other_box = self.boxes[rooms]
        start = np.maximum(box[:2], other_box[:2])
        end = np.minimum(box[2:], other_box[2:])
        overlap = end - start
        along = int(np.argmax(overlap))
        across = 1 - along
        if overlap[along] > 0 and abs(overlap[across]) < _TOUCHING * self._room_size:
            return [Wall(along, (start[across] + end[across]) / 2, start[along], end[along])]

        towards_other = (other_box - box).reshape(2, 2).mean(axis=0)
        return [self._outer_wall(rooms[0], towards_other), self._outer_wall(rooms[1], -towards_other)]

    def _outer_wall(self, room: int, direction: Floats) -> Wall:
        """Of the walls with no room behind them, if there are any, the one that best faces a direction."""
        left, bottom, right, top = self.boxes[room]
        walls = [  # in the order of `_OUTWARDS`
            Wall(_X, top, left, right),
            Wall(_Y, right, bottom, top),
            Wall(_X, bottom, left, right),
            Wall(_Y, left, bottom, top),
        ]

        centre = np.array([left + right, bottom + top]) / 2
        reach = np.array([right - left, top - bottom]) / 2 + _TOUCHING * self._room_size
        behind = (centre + _OUTWARDS * reach)[:, None]  # a point just beyond each wall
        in_room = np.all((self.boxes[:, :2] <= behind) & (behind <= self.boxes[:, 2:]), axis=2)  # wall by room
        hidden = in_room.any(axis=1)

        facing_away = -_OUTWARDS @ direction
        best_first = np.lexsort((facing_away, hidden))
        return walls[int(best_first[0])]


def _best_columns(floors: int, pitch: Floats, aspect: float) -> int:
    """The number of floors side by side at which they can be drawn largest. Each takes `pitch` in x and y."""

    def page_height(columns: int) -> float:
        rows = math.ceil(floors / columns)
        return float(max(columns * pitch[_X] / aspect, rows * pitch[_Y]))

    return min(range(1, floors + 1), key=page_height)


def _floor_boxes(rooms: list[Room], usual_size: Floats) -> Floats:
    """One floor, from the origin. Rooms that have no `plan` stand apart in rows below the others."""
    plans = np.array([room.plan or (0.0, 0.0, *usual_size) for room in rooms])
    corners = plans[:, :2]
    sizes = plans[:, 2:]
    loose = np.array([room.plan is None for room in rooms])
    corners[~loose] -= corners[~loose].min(axis=0, initial=np.inf)

    per_row = math.ceil(math.sqrt(1.5 * len(rooms)))
    row, column = np.divmod(np.arange(loose.sum()), per_row)
    corners[loose] = 1.2 * usual_size * np.stack([column, -1 - row], axis=1)

    corners -= corners.min(axis=0)
    return np.hstack([corners, corners + sizes])
