"""Imported buildings beside EnergyPlus itself. It needs the `energyplus` and `weather` extras.

    python benchmarks/energyplus.py accuracy [--workers 2] [--keep FOLDER]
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

import gymnasium as gym
import numpy as np
import psutil

from building_env import make_task, read_weather
from building_env.arrays import Floats
from building_env.energyplus import import_model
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
BAND = (21.0, 24.0)
TASK = "Office-v0"


def errors(ours: Floats, engines: Floats) -> tuple[list[float], float, bool]:
    """From hourly heating and cooling: each one's annual error, the hourly CV(RMSE), and whether all are on target."""
    missed = (ours - engines).sum(axis=0)
    totals = engines.sum(axis=0)
    variation = float(np.sqrt(np.mean(((ours - engines) @ [1, -1]) ** 2)) / engines.sum(axis=1).mean())
    within = (np.abs(missed) <= np.maximum(0.1 * totals, 0.02 * totals.sum())).all() and variation <= 0.15
    return (missed / totals.clip(1)).tolist(), variation, bool(within)


def compare_model(keep: Path | None, model: Path) -> str:
    imported = import_model(model)
    envelope = read_envelope(model)
    network = Network(imported.building)
    name = model.stem.replace("_STD2019_Denver", "").replace("New2004_Chicago", "").replace("RefBldg", "2004 ")
    cells = [
        name.replace("ASHRAE901_", "2019 "),
        str(network.rooms),
        f"{100 * np.mean([*imported.reduction_errors.values()]):.0f}",
    ]
    for climate in CLIMATES:
        weather = next(packaged("weather").glob(f"*{climate}*"))
        stored = keep and keep / f"{model.stem}-{climate}.npy"
        if stored and stored.exists():
            engines = np.load(stored, allow_pickle=False)
        else:
            engines = engine_loads(envelope.objects, envelope.conditioned, weather, BAND).astype(np.float32)
            if stored:
                np.save(stored, engines)
        engines = engines.sum(axis=2, dtype=np.float64)
        annual, variation, within = errors(
            ideal_loads(network, read_weather(weather), network.comfort_counts).sum(axis=2), engines
        )
        for mwh, error in zip(engines.sum(axis=0) / 1e6, annual, strict=True):
            cells.append(f"{mwh:,.1f} ({100 * error:+.0f} %)" if mwh >= 0.05 else "0.0")
        cells.append(f"{100 * variation:.1f}" + " **miss**" * (not within))
    return f"| {' | '.join(cells)} |"


def accuracy(workers: int, keep: Path | None) -> None:
    if keep:
        keep.mkdir(parents=True, exist_ok=True)
    columns = [f"{climate}: {what}" for climate in CLIMATES for what in ("heating", "cooling", "CV(RMSE), %")]
    print(f"| Model | Zones | Reduction, % | {' | '.join(columns)} |\n|---{'|--:' * 8}|")
    models = [(model,) for model in sorted(packaged("model").glob("*.idf"))]
    for row in run_jobs(partial(compare_model, keep), models, workers, None):
        print(row, flush=True)


def speed() -> None:
    """Steps a second, resets included, taking turns; then the engine's own use of memory and files."""
    engine = gym.make(TASK, simulator="energyplus")
    batch = gym.make_vec(TASK, 4096)
    steps = make_task(TASK).clock.steps
    rates = []
    for _ in range(3):
        seconds = []
        for env in (engine, batch):
            action = 0.1 * env.action_space.sample()
            start = time.perf_counter()
            env.reset()
            begun = time.perf_counter()
            for _ in range(steps):
                env.step(action)
            seconds.append([time.perf_counter() - start, time.perf_counter() - begun])
        rates.append([steps / seconds[0][0], steps / seconds[0][1], 4096 * steps / seconds[1][0]])
    whole, stepping, network = (median(each) for each in zip(*rates, strict=True))
    print(f"The engine: {whole:,.0f} steps a second, or {stepping:,.0f} without its resets. A batch: {network:,.0f}.")
    print(f"That is {network / whole:,.0f} times, or {network / stepping:,.0f} times without the engine's resets.")
    office = read_envelope(next(packaged("model").glob("*OfficeSmall*")))
    start = time.perf_counter()
    engine_loads(office.objects, office.conditioned, next(packaged("weather").glob("*Chicago*")), BAND)
    alone = 4 * 8760 / (time.perf_counter() - start)
    print(f"The engine alone, for a year: {alone:,.0f} steps a second. The batch is {network / alone:,.0f} times that.")
    process = psutil.Process()
    used = []
    for count in (5, 100):
        for _ in range(count):
            engine.reset()
        used.append((process.memory_info().rss / 1e6, process.num_fds() if os.name == "posix" else 0))
    print(f"100 resets added {used[1][0] - used[0][0]:.0f} MB and {used[1][1] - used[0][1]} open files.")


def paired_interval(costs: Floats, reference: Floats) -> str:
    weeks = np.random.default_rng(0).integers(len(costs), size=(10_000, len(costs)))
    low, high = 100 * np.quantile(costs[weeks].sum(axis=1) / reference[weeks].sum(axis=1) - 1, [0.025, 0.975])
    return f"{low:+.1f} to {high:+.1f} %"


def transfer(workers: int) -> None:
    """Each baseline's test weeks: on the network from its shipped entry, and on the engine."""
    network = {}
    engine = {}
    references = ("pi", "cmpc")
    for each in baselines_of(make_task(TASK)):
        if each.name != "random":
            result = evaluate(each.name, TASK, settings=each.settings, workers=workers, simulator="energyplus")
            network[each.name] = np.array([episode.cost for episode in read_entry(each.path(SHIPPED, TASK)).episodes])
            engine[each.name] = np.array([episode.cost for episode in result.episodes])
    columns = ["Policy", "Cost on the network", "On EnergyPlus", "A week's difference, on average"]
    print(f"| {' | '.join(columns + [f'Against `{name}`' for name in references])} |\n|---{'|--:' * 5}|")
    for name, costs in engine.items():
        cells = [f"`{name}`", f"{network[name].mean():.2f}", f"{costs.mean():.2f}"]
        cells.append(f"{100 * np.abs(network[name] / costs - 1).mean():.1f} %")
        cells += [paired_interval(costs, engine[other]) * (name != other) for other in references]
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["accuracy", "speed", "transfer"])
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--keep", type=Path)
    given = parser.parse_args()
    {
        "accuracy": partial(accuracy, given.workers, given.keep),
        "speed": speed,
        "transfer": partial(transfer, given.workers),
    }[given.what]()
