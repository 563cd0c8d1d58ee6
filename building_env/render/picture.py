"""Pictures of a scene. What never changes is drawn once, and each frame adds the rest to a copy of it."""

import time
import warnings
from typing import Any

import numpy as np
from matplotlib import colormaps, style
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from building_env.escaping import printable
from building_env.render.floor_plan import FloorPlan
from building_env.render.scene import MAX_PLAN_ROOMS, Scene, heat_map_cells

Frame = NDArray[np.uint8]
WIDTH = 960
HEIGHT = 640
DPI = 72  # a point is then a pixel
INK, HEATING, COOLING = "#22262b", "#a31212", "#0b3f9e"
OPENING_COLOURS = {"door shut": "#6b4423", "window shut": "#1f78b4", "open": "#2fc24f"}
TEMPERATURES = ListedColormap(colormaps["RdYlBu_r"](np.linspace(0.22, 0.78, 256)))  # pale enough to write on
TEMPERATURE_RANGE = (10, 30)


class _Rooms:
    """A floor plan, with each room's figures written in it."""

    def __init__(self, figure: Figure, scene: Scene) -> None:
        building = scene.task.building
        size = np.array([WIDTH - 60, HEIGHT - 180])
        self._plan = plan = FloorPlan(building, aspect=size[0] / size[1])
        extent = plan.boxes[:, 2:].max(axis=0)
        scale = (size / extent).min()
        origin = np.array([30, 80]) + (size - scale * extent) / 2
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(0, HEIGHT))
        axes.set_axis_off()
        for label, corner in plan.floor_labels.items():
            x, y = origin + scale * corner
            axes.text(x, y + 7, label, size=12)
        boxes = np.tile(origin, 2) + scale * plan.boxes
        corners = list(boxes[:, [[0, 1], [2, 1], [2, 3], [0, 3]]])
        self._floors = PolyCollection(corners, cmap=TEMPERATURES, norm=Normalize(*TEMPERATURE_RANGE), ec=INK, lw=2)
        self._marks = LineCollection(list(origin + scale * plan.marks), linewidths=7, capstyle="butt")
        axes.add_collection(self._floors)
        axes.add_collection(self._marks)
        self._shut = np.where(plan.openings < len(building.doors), *list(OPENING_COLOURS.values())[:2])
        self._people = axes.scatter([], [], s=70, color=INK)
        self._seats = np.maximum(boxes[:, 2:] - 13, (boxes[:, :2] + boxes[:, 2:]) / 2)
        self._labels = []
        for room, (left, bottom, right, top) in zip(building.rooms, boxes, strict=True):
            # A narrow room's text is turned, and where none would be legible there is only colour.
            turned = right - left < min(70, (top - bottom) / 1.5)
            across, down = (top - bottom, right - left) if turned else (right - left, top - bottom)
            font = min(16, across / 10, down / 7)
            name = printable(room.name)
            letters = int(1.3 * across / max(font, 1))
            lines = []
            for rise, factor in ((2.1, 1.0), (0.5, 1.6), (-1.0, 0.95), (-2.2, 0.95)):
                at = np.array([left + right, bottom + top]) / 2 + rise * font * np.array([-1, 0] if turned else [0, 1])
                look: dict[str, Any] = {"size": max(font * factor, 1), "rotation": 90 * turned, "visible": font > 4}
                lines.append(axes.text(at[0], at[1], "", ha="center", va="center", **look))
            lines[0].set(text=name if len(name) <= letters else name[: letters - 1] + "…", weight="bold")
            self._labels.append(lines)
        self.changing: list[Artist] = [self._floors, self._marks, self._people]
        self.changing += [line for lines in self._labels for line in lines]

        bar = figure.add_axes((0.04, 0.05, 0.3, 0.022))
        figure.colorbar(self._floors, bar, orientation="horizontal", format="%d °C", extend="both")
        key = [Line2D([], [], color=colour, lw=7, label=label) for label, colour in OPENING_COLOURS.items()]
        if scene.occupied is not None:
            key.append(Line2D([], [], color=INK, marker="o", ms=8, lw=0, label="occupied"))
        figure.legend(handles=key, loc="lower right", ncols=4, frameon=False, borderaxespad=1.6)

    def update(self, scene: Scene) -> None:
        self._floors.set_array(scene.temperature)
        self._marks.set_color(np.where(scene.open[self._plan.openings], OPENING_COLOURS["open"], self._shut).tolist())
        if scene.occupied is not None:
            self._people.set_offsets(self._seats[scene.occupied])
        for room, (_, temperature, target, heat) in enumerate(self._labels):
            temperature.set_text(f"{scene.temperature[room]:.1f} °C")
            target.set_text(scene.target_label(room))
            label = scene.heat_label(room)
            heat.set(text=label, color={"heating": HEATING, "cooling": COOLING}.get(label.split()[0], INK))


class _HeatMaps:
    """A cell for each room, in three maps."""

    def __init__(self, figure: Figure, scene: Scene) -> None:
        self._cells = heat_map_cells(scene.task)
        equipment = [room.equipment for room in scene.task.building.rooms if room.equipment]
        most = max((max(each.heating, each.cooling) for each in equipment), default=1.0)
        panels = (
            ("temperature, °C", TEMPERATURES, TEMPERATURE_RANGE),
            ("above or below target, K", colormaps["coolwarm"], (-5, 5)),
            ("heating or cooling, W", colormaps["coolwarm"], (-most, most)),
        )
        self._images = []
        for number, (title, colours, limits) in enumerate(panels):
            left = 0.03 + 0.325 * number
            axes = figure.add_axes((left, 0.17, 0.29, 0.63), title=title)
            axes.set_axis_off()
            image = axes.imshow(self._cells, colours, Normalize(*limits), aspect="auto", interpolation="nearest")
            figure.colorbar(image, figure.add_axes((left, 0.12, 0.29, 0.022)), orientation="horizontal", extend="both")
            self._images.append(image)
        figure.text(0.03, 0.03, f"{len(scene.temperature):,} rooms. Floors run upwards, then on in the next column.")
        self.changing: list[Artist] = [*self._images]

    def update(self, scene: Scene) -> None:
        for image, values in zip(self._images, (scene.temperature, scene.off_target, scene.heat), strict=True):
            image.set_data(np.ma.masked_where(self._cells < 0, values[self._cells]))


class Picture:
    """Draws any scene of one task, always at the same size, and whatever the user's Matplotlib style."""

    def __init__(self, scene: Scene) -> None:
        with style.context(["default", {"font.size": 13, "text.color": INK, "text.parse_math": False}]):
            self._figure = figure = Figure((WIDTH / DPI, HEIGHT / DPI), DPI)
            canvas: Any = FigureCanvasAgg(figure)
            self._body = (_Rooms if len(scene.temperature) <= MAX_PLAN_ROOMS else _HeatMaps)(figure, scene)
            title = scene.title if len(scene.title) <= 44 else scene.title[:43] + "…"
            self._time = figure.text(0.97, 0.94, "", size=18, ha="right")
            self._totals = figure.text(0.03, 0.9, "")
            self._changing = [*self._body.changing, self._time, self._totals]
            self._changing.append(figure.text(0.03, 0.94, title, size=18, weight="bold"))
            for artist in self._changing:
                artist.set_animated(True)
            canvas.draw()
        self._canvas = canvas
        self._background = canvas.copy_from_bbox(figure.bbox)

    def frame(self, scene: Scene) -> Frame:
        self._body.update(scene)
        self._time.set_text(scene.time_and_weather)
        self._totals.set_text(scene.totals)
        self._canvas.restore_region(self._background)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # a name's script
            for artist in self._changing:
                self._figure.draw_artist(artist)
        return np.array(np.asarray(self._canvas.buffer_rgba())[:, :, :3])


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
        self._figure.canvas.mpl_connect("close_event", lambda _: setattr(self, "is_open", False))
        if self._figure.canvas.required_interactive_framework:
            self._figure.show()
        else:
            self.close()

    def show(self, frame: Frame) -> None:
        self._image.set_data(frame)
        self._figure.canvas.draw_idle()
        self._figure.canvas.flush_events()
        time.sleep(max(0.0, self._due - time.monotonic()))
        self._due = time.monotonic() + self._interval

    def close(self) -> None:
        self.is_open = False
        self._pyplot.close(self._figure)
