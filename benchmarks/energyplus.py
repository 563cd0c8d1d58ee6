"""Imported buildings beside EnergyPlus itself. It needs the `energyplus` extra.

    python benchmarks/energyplus.py accuracy [--workers 2] [--keep FOLDER] [--climate Chicago]
    python benchmarks/energyplus.py speed
    python benchmarks/energyplus.py transfer [--workers 2]

`accuracy` runs the engine for 64 years of buildings, which takes over an hour of one core. With `--keep`, the
engine's loads are stored in the folder, and taken from there the next time.
"""

import argparse
import os
import time
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import gymnasium as gym
import numpy as np
import psutil

from building_env import make_task, read_weather
from building_env.arrays import Floats
from building_env.energyplus import import_model
from building_env.energyplus.checking import BAND, errors
from building_env.energyplus.engine import packaged
from building_env.energyplus.objects import read_envelope
from building_env.energyplus.setups import engine_loads
from building_env.leaderboard import evaluate, read_entry
from building_env.leaderboard.records.entry import SHIPPED
from building_env.leaderboard.report.shipped import baselines_of
from building_env.leaderboard.scoring.workers import run_jobs
from building_env.model.demand import ideal_loads
from building_env.model.network import Network

CLIMATES = ("Chicago", "Phoenix")
TASK = "Office-v1"
BATCH = 4096
TURNS = 3
RESETS = 100
RESAMPLES = 10_000
WEEKS = 10
TRANSFERRED = ("pi", "rule", "dmpc", "ppo", "recurrent")
REFERENCES = ("pi", "dmpc")
LEAST_MWH = 0.05  # a smaller load is shown as zero, without its error


def print_row(cells: list[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_heading(columns: list[str]) -> None:
    """Start a table whose columns after the first hold numbers."""
    print_row(columns)
    print("|---|" + "--:|" * (len(columns) - 1))


def packaged_file(kind: str, word: str) -> Path:
    """The engine's "model" or "weather" file that has this word in its name."""
    return next(packaged(kind).glob(f"*{word}*"))


def short_name(model: Path) -> str:
    """As in "2019 OfficeSmall"."""
    name = model.stem.removesuffix("_STD2019_Denver").removesuffix("New2004_Chicago")
    return name.replace("RefBldg", "2004 ").replace("ASHRAE901_", "2019 ")


def loads_on_engine(model: Path, climate: str, keep: Path | None) -> Floats:
    """The whole building's W by hour and by heating or cooling, from the folder `keep` if they are there."""
    stored = keep / f"{model.stem}-{climate}.npy" if keep else None
    if stored and stored.exists():
        by_zone = np.load(stored, allow_pickle=False)
    else:
        envelope = read_envelope(model)
        weather = packaged_file("weather", climate)
        by_zone = engine_loads(envelope.objects, envelope.conditioned, weather, BAND).astype(np.float32)
        if stored:
            np.save(stored, by_zone)
    return np.asarray(by_zone.sum(axis=2, dtype=np.float64))


def compare_model(climates: list[str], keep: Path | None, model: Path) -> list[str]:
    """A model's row in the table of accuracy."""
    imported = import_model(model, check=False)
    network = Network(imported.building)
    reduction_error = np.mean(list(imported.reduction_errors.values()))
    cells = [short_name(model), str(network.rooms), f"{100 * reduction_error:.0f}"]
    for climate in climates:
        weather = read_weather(packaged_file("weather", climate))
        engines = loads_on_engine(model, climate, keep)
        ours = ideal_loads(network, weather, network.comfort_counts).sum(axis=2)
        annual, variation, on_target = errors(ours, engines)
        for mwh, error in zip(engines.sum(axis=0) / 1e6, annual, strict=True):
            cells.append(f"{mwh:,.1f} ({100 * error:+.0f} %)" if mwh >= LEAST_MWH else "0.0")
        mark = "" if on_target else " **miss**"
        cells.append(f"{100 * variation:.1f}{mark}")
    return cells


def accuracy(climates: list[str], workers: int, keep: Path | None) -> None:
    """Each of the engine's models, imported, against the engine's own loads."""
    if keep:
        keep.mkdir(parents=True, exist_ok=True)
    columns = ["Model", "Zones", "Reduction, %"]
    for climate in climates:
        columns += [f"{climate}: heating", f"{climate}: cooling", f"{climate}: CV(RMSE), %"]
    print_heading(columns)

    jobs = [(model,) for model in sorted(packaged("model").glob("*.idf"))]
    for cells in run_jobs(partial(compare_model, climates, keep), jobs, workers, None):
        print_row(cells)


def episode_rates(env: Any, steps: int) -> tuple[float, float]:
    """Steps a second over one episode: with its reset, and without."""
    action = 0.1 * env.action_space.sample()
    before_reset = time.perf_counter()
    env.reset()
    after_reset = time.perf_counter()
    for _ in range(steps):
        env.step(action)
    end = time.perf_counter()
    return steps / (end - before_reset), steps / (end - after_reset)


def engine_alone_rate() -> float:
    """Steps a second of the engine by itself, over a year of the office under ideal equipment."""
    office = read_envelope(packaged_file("model", "OfficeSmall"))
    weather = packaged_file("weather", "Chicago")
    start = time.perf_counter()
    loads = engine_loads(office.objects, office.conditioned, weather, BAND)
    steps = 4 * len(loads)  # it takes four in an hour
    return steps / (time.perf_counter() - start)


def held_after_resets(env: Any, resets: int) -> tuple[float, int]:
    """The MB and the open files that this process holds after so many resets."""
    for _ in range(resets):
        env.reset()
    process = psutil.Process()
    open_files = process.num_fds() if os.name == "posix" else 0
    return process.memory_info().rss / 1e6, open_files


def speed() -> None:
    """Steps a second, resets included, taking turns; then the engine's own use of memory and files."""
    engine = gym.make(TASK, simulator="energyplus")
    batch = gym.make_vec(TASK, BATCH)
    steps = make_task(TASK).clock.steps
    whole_rates = []
    stepping_rates = []
    network_rates = []
    for _turn in range(TURNS):
        with_reset, without_reset = episode_rates(engine, steps)
        whole_rates.append(with_reset)
        stepping_rates.append(without_reset)
        batch_rate, _ = episode_rates(batch, steps)
        network_rates.append(BATCH * batch_rate)

    whole = median(whole_rates)
    stepping = median(stepping_rates)
    network = median(network_rates)
    print(f"The engine: {whole:,.0f} steps a second, or {stepping:,.0f} without its resets. A batch: {network:,.0f}.")
    print(f"That is {network / whole:,.0f} times, or {network / stepping:,.0f} times without the engine's resets.")
    alone = engine_alone_rate()
    print(f"The engine alone, for a year: {alone:,.0f} steps a second. The batch is {network / alone:,.0f} times that.")

    memory_before, files_before = held_after_resets(engine, 5)
    memory_after, files_after = held_after_resets(engine, RESETS)
    print(f"{RESETS} resets added {memory_after - memory_before:.0f} MB and {files_after - files_before} open files.")


def paired_interval(costs: Floats, reference: Floats) -> str:
    """The 95 % interval of how much more the weeks cost than under the reference, by resampling them in pairs."""
    weeks = np.random.default_rng(0).integers(len(costs), size=(RESAMPLES, len(costs)))
    excess = costs[weeks].sum(axis=1) / reference[weeks].sum(axis=1) - 1
    low, high = 100 * np.quantile(excess, [0.025, 0.975])
    return f"{low:+.1f} to {high:+.1f} %"


def transfer(workers: int) -> None:
    """Some baselines' first test weeks: on the network from its shipped entry, and on the engine."""
    network_costs = {}
    engine_costs = {}
    for baseline in baselines_of(make_task(TASK)):
        if baseline.name not in TRANSFERRED or baseline.training_seed:
            continue
        options: dict[str, Any] = {"settings": baseline.settings, "workers": workers, "simulator": "energyplus"}
        result = evaluate(baseline.name, TASK, episodes=WEEKS, **options)
        entry = read_entry(baseline.path(SHIPPED, TASK))
        network_costs[baseline.name] = np.array([episode.cost for episode in entry.episodes[:WEEKS]])
        engine_costs[baseline.name] = np.array([episode.cost for episode in result.episodes])

    columns = ["Policy", "Cost on the network", "On EnergyPlus", "A week's difference, on average"]
    print_heading(columns + [f"Against `{reference}`" for reference in REFERENCES])
    for name, costs in engine_costs.items():
        difference = np.abs(network_costs[name] / costs - 1).mean()
        cells = [f"`{name}`", f"{network_costs[name].mean():.2f}", f"{costs.mean():.2f}", f"{100 * difference:.1f} %"]
        for reference in REFERENCES:
            cells.append("" if name == reference else paired_interval(costs, engine_costs[reference]))
        print_row(cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["accuracy", "speed", "transfer"])
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--climate", action="append", help="A word in the name of one of the engine's weather files.")
    given = parser.parse_args()
    if given.what == "accuracy":
        accuracy(given.climate or list(CLIMATES), given.workers, given.keep)
    elif given.what == "speed":
        speed()
    else:
        transfer(given.workers)


if __name__ == "__main__":
    main()
