"""What a picture of an episode shows, whether it is drawn or printed."""

import math
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats
from building_env.engine.batch import Batch
from building_env.escaping import printable
from building_env.tasks.definition import Task
from building_env.tasks.plans import with_known_building

MAX_PLAN_ROOMS = 24  # a larger building is shown as a heat map
DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_LEAST_HEAT = 0.5  # W; less than this is shown as "off"
_LAST_HOME: WeakKeyDictionary[Batch, tuple[Any, Task]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Scene:
    """The true temperatures now, with what held during the step that led to them."""

    task: Task
    step: int
    outdoor: float
    temperature: Floats
    low: Floats  # of each room's target, which is a set-point or the band that holds
    high: Floats
    heat: Floats  # W; negative for cooling
    occupied: NDArray[np.bool_] | None
    open: NDArray[np.bool_]  # in the order of `Building.openings`

    @classmethod
    def of(cls, batch: Batch, episode: int) -> "Scene":
        """The scene of one episode of a batch. Before the first step, it shows what will hold during that."""
        task = batch.task
        step = int(batch.memory.step[episode])
        last_step = max(step - 1, 0)
        signals = batch.signals(episode, slice(last_step, last_step + 1))
        held = {name: values[0] for name, values in signals.items()}
        low, high = task.model.cost.band_edges(held)
        rooms = np.flatnonzero(held.get("present", np.ones(task.network.rooms)))
        moved = held.get("moved", np.zeros(0))

        shown = task
        if task.generator.homes:  # each of whose rooms has one window that opens
            shown = _task_of_home(batch, episode)
            moved = moved[rooms] if len(moved) else moved
        return cls(
            shown,
            step,
            outdoor=float(held["outdoor"][0]),
            temperature=batch.memory.temperature[rooms, episode],
            low=low[rooms],
            high=high[rooms],
            heat=batch.memory.heat[rooms, episode] / task.model.cost.kwh_per_watt,
            occupied=held["occupied"][rooms] > 0 if "occupied" in held else None,
            open=_open_now(shown, moved),
        )

    @property
    def off_target(self) -> Floats:
        """Kelvin above the target, or below it if negative; 0 for a room whose comfort does not count."""
        excess = self.temperature - self.temperature.clip(self.low, self.high)
        return np.where(self.task.network.comfort_counts, excess, 0)

    @property
    def title(self) -> str:
        return printable(f"{self.task.building.name} ({self.task.id})")

    @property
    def time_and_weather(self) -> str:
        day, minutes = divmod(self.step * self.task.clock.step_minutes, 24 * 60)
        hour, minute = divmod(minutes, 60)
        return f"{DAYS[day % 7]} {hour:02}:{minute:02}   outdoors {self.outdoor:.1f} °C"

    @property
    def totals(self) -> str:
        heating = self.heat.clip(min=0).sum()
        cooling = self.heat.clip(max=0).sum()
        parts = [f"heating {_power(heating)}", f"cooling {_power(cooling)}"]
        if self.occupied is not None:
            parts.append(f"{self.occupied.sum():,} of {len(self.occupied):,} rooms occupied")
        parts.append(f"{self.open.sum():,} of {len(self.open):,} doors and windows open")
        return ", ".join(parts)

    def target_label(self, room: int) -> str:
        if not self.task.network.comfort_counts[room]:
            return "no target"
        low = self.low[room]
        high = self.high[room]
        return f"set-point {low:.1f}" if low == high else f"band {low:.3g} to {high:.3g}"

    def heat_label(self, room: int) -> str:
        if not self.task.actuator.equipped[room]:
            return "no equipment"
        heat = self.heat[room]
        if abs(heat) < _LEAST_HEAT:
            return "off"
        service = "heating" if heat > 0 else "cooling"
        return f"{service} {_power(heat)}"


def _task_of_home(batch: Batch, episode: int) -> Task:
    """The task on an episode's drawn home. It is the same object from frame to frame, and so keeps its picture."""
    home = batch.signal("home", episode, slice(1))
    identity = (episode, int(batch.keys[episode]), None if home is None else home.item())
    if _LAST_HOME.get(batch, (None,))[0] != identity:
        _LAST_HOME[batch] = (identity, with_known_building(batch.task, batch.true_building(episode)))
    return _LAST_HOME[batch][1]


def _open_now(task: Task, moved: Floats) -> NDArray[np.bool_]:
    """Which doors and windows are open, from the signal "moved", which may cover only the first of them."""
    usually_open = np.array([opening.open for opening in task.building.openings], dtype=np.bool_)
    is_moved = np.pad(moved, (0, len(usually_open) - len(moved))) != 0
    can_move = task.network.opening_change != 0  # unlike a fixed pane
    return np.asarray(usually_open ^ (is_moved & can_move))


def _power(watts: float) -> str:
    """The size of a power, in W or in kW."""
    size = abs(watts)
    return f"{size:.0f} W" if size < 1000 else f"{size / 1000:,.1f} kW"


def heat_map_cells(task: Task) -> NDArray[np.int64]:
    """A roughly square grid of room numbers, −1 where empty: floors are rows, stacked upwards in several columns."""
    floors: dict[int, list[int]] = {}
    for index, room in enumerate(task.building.rooms):
        floors.setdefault(room.floor, []).append(index)

    # A floor that is much larger than the others, or than a square's side, takes several rows.
    count = task.network.rooms
    largest_floor = max(len(rooms) for rooms in floors.values())
    mean_floor = math.ceil(count / len(floors))
    width = min(largest_floor, 2 * mean_floor, math.ceil(math.sqrt(2 * count)))
    rows = []
    for _, rooms in sorted(floors.items()):
        rows += [rooms[first : first + width] for first in range(0, len(rooms), width)]

    pitch = width + 1  # an empty cell parts the columns
    columns_for_square = max(1, round(math.sqrt(len(rows) / pitch)))
    height = math.ceil(len(rows) / columns_for_square)
    columns = math.ceil(len(rows) / height)
    cells = np.full((height, columns * pitch - 1), -1)
    for number, row in enumerate(rows):
        column, from_bottom = divmod(number, height)
        left = column * pitch
        cells[-1 - from_bottom, left : left + len(row)] = row
    return cells
