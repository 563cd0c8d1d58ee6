"""Pictures of a scene. What never changes is drawn once, and each frame adds the rest to a copy of it."""

import time
import warnings
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from numpy.typing import NDArray

from building_env.arrays import Floats
from building_env.escaping import printable
from building_env.render.floor_plan import FloorPlan
from building_env.render.scene import MAX_PLAN_ROOMS, Scene, heat_map_cells
from building_env.render.text import shortened

Frame = NDArray[np.uint8]
WIDTH = 960
HEIGHT = 640
DPI = 72  # a point is then a pixel
INK = "#22262b"
HEATING = "#a31212"
COOLING = "#0b3f9e"
OPENING_COLOURS = {"door shut": "#6b4423", "window shut": "#1f78b4", "open": "#2fc24f"}
TEMPERATURES = ListedColormap(colormaps["RdYlBu_r"](np.linspace(0.22, 0.78, 256)))  # pale enough to write on
TEMPERATURE_RANGE = (10, 30)  # °C

_HEAT_COLOURS = {"heating": HEATING, "cooling": COOLING}
_PLAN_CORNER = np.array([30, 80])  # in pixels, of the space for the floor plan
_PLAN_SIZE = np.array([WIDTH - 60, HEIGHT - 180])
_CORNERS_OF_BOX = [[0, 1], [2, 1], [2, 3], [0, 3]]  # as places in (left, bottom, right, top)
_SEAT_INSET = 13  # pixels from a room's top right corner to the dot for its people
_ILLEGIBLE_FONT = 4  # pixels
_TITLE_LETTERS = 52


class _RoomLabel(NamedTuple):
    """The lines of text in a room, from the top."""

    name: Text
    temperature: Text
    target: Text
    heat: Text


def _room_label(axes: Axes, name: str, box: Floats) -> _RoomLabel:
    """Write a room's name in its box, and make the lines for its figures.

    A narrow room's text is turned, and where none would be legible there is only colour.
    """
    left, bottom, right, top = box
    width = right - left
    height = top - bottom
    centre = np.array([left + right, bottom + top]) / 2
    is_narrow = width < min(70, height / 1.5)
    if is_narrow:
        width, height = height, width
    rotation = 90 if is_narrow else 0
    upwards = np.array([-1, 0] if is_narrow else [0, 1])
    font = min(16, width / 10, height / 7)

    def line(rise: float, size: float) -> Text:
        """An empty line, whose height above the centre and whose size are given as multiples of the font's."""
        x, y = centre + rise * font * upwards
        points = max(font * size, 1)
        visible = font > _ILLEGIBLE_FONT
        return axes.text(x, y, "", ha="center", va="center", size=points, rotation=rotation, visible=visible)

    label = _RoomLabel(
        name=line(rise=2.1, size=1.0),
        temperature=line(rise=0.5, size=1.6),
        target=line(rise=-1.0, size=0.95),
        heat=line(rise=-2.2, size=0.95),
    )
    most_letters = int(1.3 * width / max(font, 1))
    label.name.set(text=shortened(printable(name), most_letters), weight="bold")
    return label


class _Rooms:
    """A floor plan, with each room's figures written in it."""

    def __init__(self, figure: Figure, scene: Scene) -> None:
        building = scene.task.building
        plan = FloorPlan(building, aspect=_PLAN_SIZE[0] / _PLAN_SIZE[1])
        extent = plan.boxes[:, 2:].max(axis=0)
        scale = (_PLAN_SIZE / extent).min()
        origin = _PLAN_CORNER + (_PLAN_SIZE - scale * extent) / 2
        boxes = np.tile(origin, 2) + scale * plan.boxes

        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(0, HEIGHT))
        axes.set_axis_off()
        for text, corner in plan.floor_labels.items():
            x, y = origin + scale * corner
            axes.text(x, y + 7, text, size=12)
        corners = list(boxes[:, _CORNERS_OF_BOX])
        self._floors = PolyCollection(corners, cmap=TEMPERATURES, norm=Normalize(*TEMPERATURE_RANGE), ec=INK, lw=2)
        axes.add_collection(self._floors)

        self._marks = LineCollection(list(origin + scale * plan.marks), linewidths=7, capstyle="butt")
        axes.add_collection(self._marks)
        self._opening_of_mark = plan.openings
        is_door = plan.openings < len(building.doors)
        self._shut_colours = np.where(is_door, OPENING_COLOURS["door shut"], OPENING_COLOURS["window shut"])

        self._people = axes.scatter([], [], s=70, color=INK)
        centres = (boxes[:, :2] + boxes[:, 2:]) / 2
        self._seats = np.maximum(boxes[:, 2:] - _SEAT_INSET, centres)

        self._labels = [_room_label(axes, room.name, box) for room, box in zip(building.rooms, boxes, strict=True)]
        self.changing: list[Artist] = [self._floors, self._marks, self._people]
        for label in self._labels:
            self.changing.extend(label)
        self._add_key(figure, has_people=scene.occupied is not None)

    def _add_key(self, figure: Figure, has_people: bool) -> None:
        bar = figure.add_axes((0.04, 0.05, 0.3, 0.022))
        figure.colorbar(self._floors, bar, orientation="horizontal", format="%d °C", extend="both")
        key = [Line2D([], [], color=colour, lw=7, label=label) for label, colour in OPENING_COLOURS.items()]
        if has_people:
            key.append(Line2D([], [], color=INK, marker="o", ms=8, lw=0, label="occupied"))
        figure.legend(handles=key, loc="lower right", ncols=4, frameon=False, borderaxespad=1.6)

    def update(self, scene: Scene) -> None:
        self._floors.set_array(scene.temperature)
        is_open = scene.open[self._opening_of_mark]
        self._marks.set_color(np.where(is_open, OPENING_COLOURS["open"], self._shut_colours).tolist())
        if scene.occupied is not None:
            self._people.set_offsets(self._seats[scene.occupied])

        for room, label in enumerate(self._labels):
            label.temperature.set_text(f"{scene.temperature[room]:.1f} °C")
            label.target.set_text(scene.target_label(room))
            heat = scene.heat_label(room)
            first_word = heat.split()[0]
            label.heat.set(text=heat, color=_HEAT_COLOURS.get(first_word, INK))


class _HeatMaps:
    """A cell for each room, in three maps."""

    def __init__(self, figure: Figure, scene: Scene) -> None:
        self._cells = heat_map_cells(scene.task)
        equipment = [room.equipment for room in scene.task.building.rooms if room.equipment]
        most_watts = max((max(each.heating, each.cooling) for each in equipment), default=1.0)
        panels = (
            ("temperature, °C", TEMPERATURES, TEMPERATURE_RANGE),
            ("above or below target, K", colormaps["coolwarm"], (-5, 5)),
            ("heating or cooling, W", colormaps["coolwarm"], (-most_watts, most_watts)),
        )

        self._images = []
        for number, (title, colours, limits) in enumerate(panels):
            left = 0.03 + 0.325 * number
            axes = figure.add_axes((left, 0.17, 0.29, 0.63), title=title)
            axes.set_axis_off()
            image = axes.imshow(self._cells, colours, Normalize(*limits), aspect="auto", interpolation="nearest")
            bar = figure.add_axes((left, 0.12, 0.29, 0.022))
            figure.colorbar(image, bar, orientation="horizontal", extend="both")
            self._images.append(image)
        figure.text(0.03, 0.03, f"{len(scene.temperature):,} rooms. Floors run upwards, then on in the next column.")
        self.changing: list[Artist] = [*self._images]

    def update(self, scene: Scene) -> None:
        quantities = (scene.temperature, scene.off_target, scene.heat)
        for image, values in zip(self._images, quantities, strict=True):
            image.set_data(np.ma.masked_where(self._cells < 0, values[self._cells]))


class Picture:
    """Draws any scene of one task, always at the same size, and whatever the user's Matplotlib style."""

    def __init__(self, scene: Scene) -> None:
        with style.context(["default", {"font.size": 13, "text.color": INK, "text.parse_math": False}]):
            figure = Figure((WIDTH / DPI, HEIGHT / DPI), DPI)
            canvas: Any = FigureCanvasAgg(figure)
            self._body: _Rooms | _HeatMaps
            if len(scene.temperature) <= MAX_PLAN_ROOMS:
                self._body = _Rooms(figure, scene)
            else:
                self._body = _HeatMaps(figure, scene)
            self._time = figure.text(0.97, 0.94, "", size=18, ha="right")
            self._totals = figure.text(0.03, 0.9, "")
            title = figure.text(0.03, 0.94, shortened(scene.title, _TITLE_LETTERS), size=18, weight="bold")

            # Animated artists are left out of the background.
            self._changing = [*self._body.changing, self._time, self._totals, title]
            for artist in self._changing:
                artist.set_animated(True)
            canvas.draw()
        self.task = scene.task
        self._figure = figure
        self._canvas = canvas
        self._background = canvas.copy_from_bbox(figure.bbox)

    def frame(self, scene: Scene) -> Frame:
        """The scene as a new image, row by column by red, green and blue."""
        self._body.update(scene)
        self._time.set_text(scene.time_and_weather)
        self._totals.set_text(scene.totals)

        self._canvas.restore_region(self._background)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # a name's script
            for artist in self._changing:
                self._figure.draw_artist(artist)
        rgba = np.asarray(self._canvas.buffer_rgba())
        return np.array(rgba[:, :, :3])


class Screen:
    """A window that shows frames at a steady rate. It stays shut without a display, or once the user has closed it."""

    def __init__(self, frames_per_second: float) -> None:
        from matplotlib import pyplot

        self._pyplot = pyplot
        self._interval = 1 / frames_per_second
        self._due = 0.0
        self._figure = pyplot.figure(figsize=(WIDTH / 100, HEIGHT / 100), dpi=100)
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._image = axes.imshow(np.zeros((HEIGHT, WIDTH, 3), np.uint8))

        self.is_open = True
        self._figure.canvas.mpl_connect("close_event", self._on_close)
        if self._figure.canvas.required_interactive_framework:
            self._figure.show()
        else:
            self.close()

    def _on_close(self, event: object) -> None:
        self.is_open = False

    def show(self, frame: Frame) -> None:
        self._image.set_data(frame)
        self._figure.canvas.draw_idle()
        self._figure.canvas.flush_events()
        time.sleep(max(0.0, self._due - time.monotonic()))
        self._due = time.monotonic() + self._interval

    def close(self) -> None:
        self.is_open = False
        self._pyplot.close(self._figure)
