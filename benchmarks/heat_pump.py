"""The v1 tasks' heat pump beside certified machines, as the table in docs/validation.md.

python benchmarks/heat_pump.py
"""

import warnings
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from building_env import make_task

TASK = "SixRoomHouse-v1"


class Point(NamedTuple):
    """A part-load point of EN 14825 in °C, and three percentiles of the COP that is certified for it."""

    outdoor: float
    water: float
    tenth: float
    median: float
    ninetieth: float


# Of 9,319 air-to-water heat pumps in Heat Pump Keymark's data, as hplib has them (Tjaden, Hoops and Rösken; CC BY 4.0)
CERTIFIED = (
    Point(-7, 34, 2.60, 2.98, 3.25),
    Point(2, 30, 4.13, 4.50, 4.94),
    Point(7, 27, 5.38, 6.16, 6.81),
    Point(12, 24, 6.87, 8.00, 8.97),
    Point(-7, 52, 1.90, 2.15, 2.34),
    Point(2, 42, 3.11, 3.33, 3.60),
    Point(7, 36, 4.07, 4.54, 4.97),
    Point(12, 30, 5.40, 6.12, 7.00),
)


def simulated_cop(outdoor: float, water: float) -> float:
    """The house's heat over its electricity, in a step at the load that takes its water to this temperature."""
    building = make_task(TASK).building
    room = building.rooms[0]  # all have the same band and the same water
    assert room.equipment
    no_load = room.comfort_band[0]
    full_load, _ = room.equipment.design_water
    load = (water - no_load) / (full_load - no_load)

    # At −7 °C the house's own pump lacks the capacity for the hottest water. That has no bearing on the COP.
    pump = building.heat_pump.model_copy(update={"cold_capacity": 1.0})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of a record that has no sun, and too few days to split
        env = gym.make(TASK, heat_pump=pump, weather=np.full(48, float(outdoor)), days=1)
        env.reset(seed=0)
    *_, info = env.step(np.full(len(building.rooms), load))
    return float(info["heat_kwh"].sum() / info["electricity_kwh"].sum())


def compared() -> list[tuple[Point, float]]:
    """Each certified point, with our COP at it."""
    return [(point, simulated_cop(point.outdoor, point.water)) for point in CERTIFIED]


if __name__ == "__main__":
    print("| Outdoors, °C | Water, °C | Ours | Median | 10th to 90th percentile | Within |")
    print("|--:|--:|--:|--:|--:|---|")
    for point, cop in compared():
        within = "yes" if point.tenth <= cop <= point.ninetieth else "no"
        certified = f"{point.median:.2f} | {point.tenth:.2f} to {point.ninetieth:.2f}"
        print(f"| {point.outdoor} | {point.water} | {cop:.2f} | {certified} | {within} |".replace("-", "−"))
