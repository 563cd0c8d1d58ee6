"""How well `fit` recovers the heat loss of known buildings, from logs with sensor noise.

python benchmarks/fitting.py
"""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from building_env import make_task, read_building
from building_env.fitting import fit_building
from building_env.leaderboard import rollout
from building_env.model.building import Building
from building_env.model.network import Network
from building_env.weather.climates import load_climate

EXAMPLES = Path(__file__).parents[1] / "examples" / "buildings"


def simulated_log(building: Building, days: int, climate: str = "chicago", start: str = "02-05", seed: int = 0) -> Any:
    """A building under its thermostat, as its own sensors would log it: with noise of 0.1 K, and people unrecorded."""
    options: dict[str, Any] = {"building": building, "weather": climate, "disable": ["parameters"]}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of the splits, which do not matter here
        run = rollout("thermostat", "SixRoomHouse-v0", seed, days=days, start=start, **options)
    steps = run.to_frame()
    sensors = run.task.layout.decode(run.trace["observation"][:-1])
    log = pd.DataFrame({"time": steps["time"], "outdoor": sensors["outdoor+0h"][:, 0]})
    log["ghi"] = load_climate(climate).ghi[(24 * (steps["day_of_year"] - 1) + steps["hour_of_day"]).astype(int)]
    network = run.task.network
    for boundary, monthly in zip(network.building.boundaries, network.boundary_temperature.T, strict=True):
        beyond = monthly[steps["time"].dt.month - 1]
        log[f"boundary.{boundary.name}"] = beyond + boundary.outdoor_share * (log["outdoor"] - beyond)
    for at, room in enumerate(building.rooms):
        log[f"temperature.{room.name}"] = sensors["temperature"][:, at]
        if room.equipment:
            log[f"heat.{room.name}"] = 4000 * steps[f"heat_kwh.{room.name}"]
    return log


def true_heat_loss(building: Building) -> tuple[float, float]:
    """In all, and to outdoors alone: the steady heat that holds the equipped rooms 1 K above all that is outside."""
    network = Network(building)
    conductance = network.loss_matrix().toarray()
    held = np.flatnonzero([room.equipment for room in building.rooms])
    response = np.linalg.inv(conductance)[:, held]
    heat = np.linalg.solve(response[held], np.ones(len(held)))
    return float(heat.sum()), float(network.conductance[: network.nodes] @ response @ heat)


def main() -> None:
    buildings = {"The house": make_task("SixRoomHouse-v0").building, "The typical home": make_task("Homes-v0").building}
    buildings |= {f"`{file.name}`": read_building(file) for file in sorted(EXAMPLES.glob("*.toml"))}
    print(
        "| Building | True W/K | Fitted | Error | 95 % interval | Of it to outdoors: true, fitted | Held-out K | "
        "ARX | Seconds |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    for name, building in buildings.items():
        log = simulated_log(building, 42)
        true = true_heat_loss(building)
        start = time.process_time()
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            fit = fit_building(log, latitude=42)
        low, high = fit.heat_loss_interval
        error = fit.heat_loss_w_k / true[0] - 1
        outdoors = np.round([true[1], fit.heat_loss_outdoors_w_k], 1)
        print(
            f"| {name} | {true[0]:.1f} | {fit.heat_loss_w_k:.1f} | {100 * error:+.1f} % | {low:.1f} to {high:.1f} | "
            f"{outdoors[0]}, {outdoors[1]} | {fit.maes['network']:.2f} | {fit.maes['arx']:.2f} | "
            f"{time.process_time() - start:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
