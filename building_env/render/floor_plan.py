"""Where rooms and openings lie on the page. North is up, and the floors lie side by side."""

import math

import numpy as np

from building_env.arrays import Floats
from building_env.model.building import OUTDOORS, Building, Room, Window

Wall = tuple[int, float, float, float]  # the axis that it runs along, its place on the other, its start and its end
_OUTWARDS = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])  # north, east, south, west


class FloorPlan:
    """`boxes` holds each room's left, bottom, right and top. `marks` holds the ends of lines that show `openings`."""

    def __init__(self, building: Building, aspect: float) -> None:
        self._index = {room.name: index for index, room in enumerate(building.rooms)}
        self._place_floors(building.rooms, aspect)
        on_wall: dict[Wall, list[int]] = {}
        for number, opening in enumerate(building.openings):
            rooms = [self._index[name] for name in opening.between if name != OUTDOORS]
            for wall in self._walls_for(rooms, opening.azimuth if isinstance(opening, Window) else 180.0):
                on_wall.setdefault(wall, []).append(number)
        marks = []
        for (axis, place, start, end), numbers in on_wall.items():
            share = (end - start) / len(numbers)
            half = min(0.3 * share, 0.18 * self._room_size)
            for middle in start + share * (np.arange(len(numbers)) + 0.5):
                marks.append([(along, place)[:: -1 if axis else 1] for along in (middle - half, middle + half)])
        self.marks = np.array(marks).reshape(-1, 2, 2)
        self.openings = np.array([number for numbers in on_wall.values() for number in numbers], dtype=np.int64)

    def _place_floors(self, rooms: tuple[Room, ...], aspect: float) -> None:
        levels = np.array([room.floor for room in rooms])
        floors = {level: np.flatnonzero(levels == level) for level in sorted(set(levels.tolist()))}
        sizes = [room.plan[2:] for room in rooms if room.plan] or [(6.0, 5.0)]
        usual = np.median(sizes, axis=0)
        self._room_size = float(usual.min())
        plans = [_floor_boxes([rooms[index] for index in members], usual) for members in floors.values()]
        gap = 0.5 * self._room_size
        pitch = np.max([boxes[:, 2:].max(axis=0) for boxes in plans], axis=0) + gap
        columns = min(
            range(1, len(plans) + 1), key=lambda n: max(n * pitch[0] / aspect, math.ceil(len(plans) / n) * pitch[1])
        )
        self.boxes = np.zeros((len(rooms), 4))
        self.floor_labels: dict[str, Floats] = {}
        for number, ((level, members), boxes) in enumerate(zip(floors.items(), plans, strict=True)):
            corner = pitch * (number % columns, number // columns)
            self.boxes[members] = boxes + np.tile(corner, 2)
            if len(floors) > 1:
                self.floor_labels[f"floor {level}"] = corner + np.array([0, boxes[:, 3].max()])

    def _walls_for(self, rooms: list[int], azimuth: float) -> list[Wall]:
        """An outer wall for one room. For two, the wall that they share, or else the two that face each other."""
        if len(rooms) == 1:
            angle = math.radians(azimuth)
            return [self._outer_wall(rooms[0], np.array([math.sin(angle), math.cos(angle)]))]
        one, other = self.boxes[rooms]
        start = np.maximum(one[:2], other[:2])
        end = np.minimum(one[2:], other[2:])
        axis = int(np.argmax(end - start))
        if end[axis] > start[axis] and abs(end - start)[1 - axis] < 0.1 * self._room_size:
            return [(axis, (start + end)[1 - axis] / 2, start[axis], end[axis])]
        towards = (other - one).reshape(2, 2).mean(axis=0)
        return [self._outer_wall(rooms[0], towards), self._outer_wall(rooms[1], -towards)]

    def _outer_wall(self, room: int, direction: Floats) -> Wall:
        """Of the walls with no room behind them, if there are any, the one that best faces a direction."""
        left, bottom, right, top = self.boxes[room]
        reach = np.array([right - left, top - bottom]) / 2 + 0.1 * self._room_size
        behind = (np.array([left + right, bottom + top]) / 2 + _OUTWARDS * reach)[:, None]
        hidden = np.any(np.all((self.boxes[:, :2] <= behind) & (behind <= self.boxes[:, 2:]), axis=2), axis=1)
        walls = [(0, top, left, right), (1, right, bottom, top), (0, bottom, left, right), (1, left, bottom, top)]
        return walls[int(np.lexsort((-_OUTWARDS @ direction, hidden))[0])]


def _floor_boxes(rooms: list[Room], usual: Floats) -> Floats:
    """One floor, from the origin. Rooms that have no `plan` stand apart in rows below the others."""
    plans = np.array([room.plan or (0.0, 0.0, *usual) for room in rooms])
    loose = np.array([room.plan is None for room in rooms])
    plans[~loose, :2] -= plans[~loose, :2].min(axis=0, initial=np.inf)
    row, column = np.divmod(np.arange(loose.sum()), math.ceil(math.sqrt(1.5 * len(rooms))))
    plans[loose, :2] = 1.2 * usual * np.stack([column, -1 - row], axis=1)
    corners = plans[:, :2] - plans[:, :2].min(axis=0)
    return np.hstack([corners, corners + plans[:, 2:]])
