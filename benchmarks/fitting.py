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
LOG_DAYS = 42
LATITUDE = 42  # of Chicago


def simulated_log(building: Building, days: int, climate: str = "chicago", start: str = "02-05", seed: int = 0) -> Any:
    """A building under its thermostat, as its own sensors would log it: with noise of 0.1 K, and people unrecorded."""
    options: dict[str, Any] = {"building": building, "weather": climate, "disable": ["parameters"]}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of the splits, which do not matter here
        run = rollout("thermostat", "SixRoomHouse-v0", seed, days=days, start=start, **options)
    steps = run.to_frame()
    sensors = run.task.layout.decode(run.trace["observation"][:-1])

    log = pd.DataFrame({"time": steps["time"], "outdoor": sensors["outdoor+0h"][:, 0]})
    hour_of_year = (24 * (steps["day_of_year"] - 1) + steps["hour_of_day"]).astype(int)
    log["ghi"] = load_climate(climate).ghi[hour_of_year]

    network = run.task.network
    for boundary, monthly in zip(network.building.boundaries, network.boundary_temperature.T, strict=True):
        beyond = monthly[steps["time"].dt.month - 1]
        log[f"boundary.{boundary.name}"] = beyond + boundary.outdoor_share * (log["outdoor"] - beyond)

    watts_per_kwh = 1000 * run.task.clock.steps_per_hour
    for index, room in enumerate(building.rooms):
        log[f"temperature.{room.name}"] = sensors["temperature"][:, index]
        if room.equipment:
            log[f"heat.{room.name}"] = watts_per_kwh * steps[f"heat_kwh.{room.name}"]
    return log


def true_heat_loss(building: Building) -> tuple[float, float]:
    """The steady W that hold the equipped rooms 1 K above all that is outside: in all, and to outdoors alone."""
    network = Network(building)
    conductance = network.loss_matrix().toarray()
    held = np.flatnonzero([room.equipment is not None for room in building.rooms])
    rise_per_watt = np.linalg.inv(conductance)[:, held]
    heat = np.linalg.solve(rise_per_watt[held], np.ones(len(held)))
    to_outdoors = network.conductance[: network.nodes] @ rise_per_watt @ heat
    return float(heat.sum()), float(to_outdoors)


def recovery_cells(building: Building) -> list[str]:
    """Fit a log of the building, and set the result beside the truth."""
    log = simulated_log(building, LOG_DAYS)
    true_loss, true_to_outdoors = true_heat_loss(building)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fit = fit_building(log, latitude=LATITUDE)
    seconds = time.process_time() - start

    low, high = fit.heat_loss_interval
    error = fit.heat_loss_w_k / true_loss - 1
    return [
        f"{true_loss:.1f}",
        f"{fit.heat_loss_w_k:.1f}",
        f"{100 * error:+.1f} %",
        f"{low:.1f} to {high:.1f}",
        f"{np.round(true_to_outdoors, 1)}, {np.round(fit.heat_loss_outdoors_w_k, 1)}",
        f"{fit.maes['network']:.2f}",
        f"{fit.maes['arx']:.2f}",
        f"{seconds:.0f}",
    ]


def main() -> None:
    buildings = {"The house": make_task("SixRoomHouse-v0").building, "The typical home": make_task("Homes-v0").building}
    for file in sorted(EXAMPLES.glob("*.toml")):
        buildings[f"`{file.name}`"] = read_building(file)

    print(
        "| Building | True W/K | Fitted | Error | 95 % interval | Of it to outdoors: true, fitted | Held-out K | "
        "ARX | Seconds |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    for name, building in buildings.items():
        print(f"| {name} | {' | '.join(recovery_cells(building))} |", flush=True)


if __name__ == "__main__":
    main()
