"""What a picture of an episode shows, whether it is drawn or printed."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats
from building_env.engine.batch import Batch
from building_env.escaping import printable
from building_env.tasks.definition import Task

MAX_PLAN_ROOMS = 24  # a larger building is shown as a heat map
DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


@dataclass(frozen=True)
class Scene:
    """The true temperatures now, with what held during the step that led to them."""

    task: Task
    step: int
    outdoor: float
    temperature: Floats
    low: Floats  # of each room's target, which is a set-point or a band
    high: Floats
    heat: Floats  # W; negative for cooling
    occupied: NDArray[np.bool_] | None
    open: NDArray[np.bool_]  # in the order of `Building.openings`

    @classmethod
    def of(cls, batch: Batch, episode: int) -> "Scene":
        task = batch.task
        step = int(batch.memory.step[episode])
        held = {name: each[0] for name, each in batch.signals(episode, slice(max(step - 1, 0), max(step, 1))).items()}
        half_band = task.model.cost.half_band
        usually_open = np.array([opening.open for opening in task.building.openings], dtype=np.bool_)
        drawn = held.get("moved", np.zeros(0))
        moved = np.pad(drawn, (0, len(usually_open) - len(drawn))) * task.network.opening_change != 0  # or a fixed pane
        return cls(
            task,
            step,
            outdoor=float(held["outdoor"][0]),
            temperature=batch.memory.temperature[: task.network.rooms, episode].copy(),
            low=held["setpoint"] - half_band,
            high=held["setpoint"] + half_band,
            heat=batch.memory.heat[:, episode] / task.model.cost.kwh_per_watt,
            occupied=held["occupied"] > 0 if "occupied" in held else None,
            open=usually_open ^ moved,
        )

    @property
    def off_target(self) -> Floats:
        """Kelvin above the target, or below it if negative; 0 for a room whose comfort does not count."""
        return np.where(
            self.task.network.comfort_counts, self.temperature - self.temperature.clip(self.low, self.high), 0
        )

    @property
    def title(self) -> str:
        return printable(f"{self.task.building.name} ({self.task.id})")

    @property
    def time_and_weather(self) -> str:
        day, minutes = divmod(self.step * self.task.clock.step_minutes, 24 * 60)
        return f"{DAYS[day % 7]} {minutes // 60:02}:{minutes % 60:02}   outdoors {self.outdoor:.1f} °C"

    @property
    def totals(self) -> str:
        parts = [f"heating {_power(self.heat.clip(min=0).sum())}", f"cooling {_power(self.heat.clip(max=0).sum())}"]
        if self.occupied is not None:
            parts.append(f"{self.occupied.sum():,} of {len(self.occupied):,} rooms occupied")
        return ", ".join([*parts, f"{self.open.sum():,} of {len(self.open):,} doors and windows open"])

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
        return "off" if abs(heat) < 0.5 else f"{'heating' if heat > 0 else 'cooling'} {_power(heat)}"


def _power(watts: float) -> str:
    return f"{abs(watts):.0f} W" if abs(watts) < 1000 else f"{abs(watts) / 1000:,.1f} kW"


def heat_map_cells(task: Task) -> NDArray[np.int64]:
    """A roughly square grid of room numbers, −1 where empty: floors are rows, stacked upwards in several columns."""
    floors: dict[int, list[int]] = {}
    for index, room in enumerate(task.building.rooms):
        floors.setdefault(room.floor, []).append(index)
    count = task.network.rooms
    largest = max(map(len, floors.values()))
    width = min(largest, 2 * math.ceil(count / len(floors)), math.ceil(math.sqrt(2 * count)))
    rows = [rooms[at : at + width] for _, rooms in sorted(floors.items()) for at in range(0, len(rooms), width)]
    height = math.ceil(len(rows) / max(1, round(math.sqrt(len(rows) / (width + 1)))))
    cells = np.full((height, math.ceil(len(rows) / height) * (width + 1) - 1), -1)
    for number, row in enumerate(rows):
        left = number // height * (width + 1)
        cells[-1 - number % height, left : left + len(row)] = row
    return cells
