"""How well `fit` recovers the heat loss and the capacity of known buildings, from logs with sensor noise.

python benchmarks/fitting.py [--homes 60] [--split test]

The method and the allowances of its interval were chosen on other homes than these.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from building_env import make_task, read_building
from building_env.fitting import Fit, fit_building
from building_env.leaderboard import rollout
from building_env.model.building import Building
from building_env.model.network import Network
from building_env.tasks.episodes.draws import Draws, stream_key
from building_env.tasks.episodes.homes import described
from building_env.tasks.episodes.stock import survey
from building_env.weather.climates import load_climate

EXAMPLES = Path(__file__).parents[1] / "examples" / "buildings"
LOG_DAYS = 42
HOME_DAYS = 21
FIRST_SEED = 120
LATITUDE = 42  # of Chicago


def simulated_log(building: Building, days: int, climate: str = "chicago", start: str = "02-05", seed: int = 0) -> Any:
    """A building under its thermostat, as its own sensors would log it: with noise of 0.1 K, and people unrecorded."""
    options: dict[str, Any] = {"building": building, "weather": climate, "disable": ["parameters"]}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of the splits, which do not matter here
        run = rollout("thermostat", "SixRoomHouse-v0", seed, days=days, start=start, **options)
    return log_of(run, climate)


def log_of(run: Any, climate: str) -> Any:
    """What the sensors and the heat meters of a rollout would log."""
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
    for index, room in enumerate(network.building.rooms):
        log[f"temperature.{room.name}"] = sensors["temperature"][:, index]
        if room.equipment:
            log[f"heat.{room.name}"] = watts_per_kwh * steps[f"heat_kwh.{room.name}"]
    return log


def drawn_home(seed: int, split: str, policy: str) -> tuple[Building, Any, float]:
    """A home of Homes-v0, its log and its latitude. Its people come and go and open windows, all unrecorded."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        run = rollout(policy, "Homes-v0", seed, days=HOME_DAYS, split=split)
    task = run.task
    keys = np.array([stream_key(seed, split)], np.uint64)
    signals = {name: signal.values[0, 0] for name, signal in task.generator.draw(task.scenario, keys).items()}
    draws = Draws(keys)
    surveyed = survey(draws, signals["unseen"] > 0)
    homes = task.generator.homes.homes(task.scenario, draws, surveyed, np.minimum(signals["design_temperature"], -2))

    climate = task.generator.outdoors.records[int(signals["record"][0])]
    return described(task.building, homes, 0), log_of(run, climate), load_climate(climate).site.latitude


def true_daily_capacity(building: Building) -> float:
    """The J/K that a daily swing of the equipped rooms reaches, from the heat flows into every node."""
    network = Network(building)
    held = np.flatnonzero([room.equipment is not None for room in building.rooms])
    free = np.setdiff1d(np.arange(network.nodes), held)
    frequency = 2 * np.pi / 86_400
    matrix = network.loss_matrix().toarray() + 1j * frequency * np.diag(network.capacity)
    swing = np.ones(network.nodes, complex)
    swing[free] = np.linalg.solve(matrix[np.ix_(free, free)], -matrix[np.ix_(free, held)].sum(axis=1))
    return float(abs((matrix @ swing)[held].sum() - true_heat_loss(building)[0]) / frequency)


def true_heat_loss(building: Building) -> tuple[float, float]:
    """The steady W that hold the equipped rooms 1 K above all that is outside: in all, and to outdoors alone."""
    network = Network(building)
    conductance = network.loss_matrix().toarray()
    held = np.flatnonzero([room.equipment is not None for room in building.rooms])
    rise_per_watt = np.linalg.inv(conductance)[:, held]
    heat = np.linalg.solve(rise_per_watt[held], np.ones(len(held)))
    to_outdoors = network.conductance[: network.nodes] @ rise_per_watt @ heat
    return float(heat.sum()), float(to_outdoors)


def quiet_fit(log: Any, latitude: float) -> Fit:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return fit_building(log, latitude=latitude)


def recovery_cells(building: Building) -> list[str]:
    """Fit a log of the building, and set the result beside the truth."""
    fit = quiet_fit(simulated_log(building, LOG_DAYS), LATITUDE)
    true_loss, true_to_outdoors = true_heat_loss(building)
    low, high = fit.heat_loss_interval
    return [
        f"{true_loss:.1f}",
        f"{fit.heat_loss_w_k:.1f} ({low:.1f} to {high:.1f})",
        f"{fit.heat_loss_outdoors_w_k / true_to_outdoors - 1:+.0%}",
        f"{true_daily_capacity(fit.building) / true_daily_capacity(building) - 1:+.0%}",
        f"{fit.maes['network']:.2f}",
        f"{fit.maes['arx']:.2f}",
    ]


def print_buildings() -> None:
    buildings = {"The house": make_task("SixRoomHouse-v0").building, "The typical home": make_task("Homes-v0").building}
    for file in sorted(EXAMPLES.glob("*.toml")):
        buildings[f"`{file.name}`"] = read_building(file)

    print("| Building | True W/K | Fitted | Error to outdoors | Error of the capacity | Forecast error, K | ARX |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, building in buildings.items():
        print(f"| {name} | {' | '.join(recovery_cells(building))} |", flush=True)


def home_result(seed: int, split: str) -> dict[str, Any]:
    """The fit of one drawn home. The seed also decides what its log holds, and which controller runs."""
    home, log, latitude = drawn_home(seed, split, policy="pi" if seed % 4 == 3 else "thermostat")
    kind = ("A meter in each room, and the sun", "The same without the sun", "One meter, and the sun")[seed % 3]
    if seed % 3 == 1:
        log = log.drop(columns="ghi")
    if seed % 3 == 2:
        heats = log.filter(like="heat.")
        log = log.drop(columns=heats.columns).assign(heat=heats.sum(axis=1))

    start = time.process_time()
    fit = quiet_fit(log, latitude)
    loss = true_heat_loss(home)[0]
    low, high = fit.heat_loss_interval
    return {
        "log": kind,
        "holds": low <= loss <= high,
        "half width": (high - low) / 2 / loss,
        "loss": fit.heat_loss_w_k / loss - 1,
        "capacity": true_daily_capacity(fit.building) / true_daily_capacity(home) - 1,
        "seconds": time.process_time() - start,
    }


def print_homes(count: int, split: str) -> None:
    results = pd.DataFrame([home_result(seed, split) for seed in range(FIRST_SEED, FIRST_SEED + count)])
    print(results.round(3).to_string())
    print("| Log | Intervals that hold | Their half-width | Error of the heat loss | Error of the capacity | Seconds |")
    print("|---|--:|--:|--:|--:|--:|")
    for kind, rows in [*results.groupby("log", sort=False), ("All", results)]:
        sizes = [rows[name].abs() for name in ("half width", "loss", "capacity")]
        cells = " | ".join(f"{size.median():.1%} ({size.max():.0%})" for size in sizes)
        print(f"| {kind} | {rows['holds'].sum()} of {len(rows)} | {cells} | {rows['seconds'].median():.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=60)
    parser.add_argument("--split", choices=("train", "test"), default="test")
    arguments = parser.parse_args()
    print_homes(arguments.homes, arguments.split)
    if arguments.split == "test":
        print_buildings()


if __name__ == "__main__":
    main()
