"""The one loop that runs an episode, and the figures that follow from what it records."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats, Singles
from building_env.engine.batch import Batch
from building_env.envs.single import BuildingEnv
from building_env.tasks.definition import Task

Trace = dict[str, Floats]  # step first
PEAK_MINUTES = 15


def run_episode(
    env: BuildingEnv, observation: Singles, act: Callable[[Singles], Any], on_step: Callable[[], None] | None = None
) -> Trace:
    """From the observation that `reset` gave to the episode's end.

    The trace holds each entry of `info`, "action", "reward", "decision_seconds", and "observation", which starts with
    the given one and so has one row more.
    """
    observations = [observation.copy()]
    steps = []
    for _ in range(env.task.clock.steps):
        start = time.perf_counter()
        action = act(observation)
        seconds = time.perf_counter() - start
        observation, reward, _, _, info = env.step(action)
        observations.append(observation.copy())  # a policy may write in the one that it is given
        steps.append({**info, "action": np.array(action, np.float64), "reward": reward, "decision_seconds": seconds})
        if on_step:
            on_step()
    return {**stacked(steps), "observation": np.array(observations)}


def replaying(actions: NDArray[Any]) -> Callable[[Singles], Any]:
    """An `act` that gives these rows in turn."""
    rows = iter(actions)
    return lambda observation: next(rows)


def stacked(steps: Sequence[Mapping[str, Any]]) -> Trace:
    return {name: np.array([step[name] for step in steps]) for name in steps[0]}


def completed(info: Mapping[str, Any]) -> dict[str, Any]:
    """A step's `info`, or a trace, with the entries that a task leaves out where they follow from the others."""
    return {
        "occupied": np.ones_like(info["temperature"]),
        "discomfort": np.abs(info["temperature"] - info["setpoint"]),
        "electricity_kwh": np.abs(info["heat_kwh"]),
        **info,
    }


def dates_and_sun(batch: Batch, episode: int = 0) -> dict[str, NDArray[Any]]:
    """Where the weather is recorded: each step's start in local standard time, and the W/m² of sun on each plane."""
    signals = batch.signals(episode)
    clock = batch.task.clock
    if "date" not in signals:
        return {}
    minutes = 24 * 60 * signals["date"][:, 0] + np.arange(clock.steps) % clock.steps_per_day * clock.step_minutes
    planes = zip(batch.task.network.sun_planes, signals["sun"].T, strict=True)
    return {"time": minutes.astype(np.int64).astype("datetime64[m]"), **{f"sun_{p.name}": sun for p, sun in planes}}


def measure(task: Task, trace: Trace) -> dict[str, float]:
    """The figures of an episode, or of its first steps, from its `info` alone."""
    values = completed(trace)
    clock = task.clock
    counts = task.network.comfort_counts
    bought = values["electricity_kwh"].sum(axis=1)
    heat = values["heat_kwh"]
    discomfort = values["discomfort"]
    window = PEAK_MINUTES // clock.step_minutes if PEAK_MINUTES % clock.step_minutes == 0 else 1
    per_kwh = {"money": "price", "carbon_kg": "carbon_intensity"}
    figures = {
        "cost": values["tracking_cost"].sum() + values["energy_cost"].sum(),
        "tracking_cost": values["tracking_cost"].sum(),
        "energy_cost": values["energy_cost"].sum(),
        "discomfort_kh": discomfort.sum() * clock.step_hours / max(counts.sum(), 1),
        "heating_kwh": heat.clip(min=0).sum(),
        "cooling_kwh": (-heat).clip(min=0).sum(),
        "energy_kwh": bought.sum(),
        **{name: bought @ values[factor] for name, factor in per_kwh.items() if factor in values},
        "peak_kw": np.add.reduceat(bought, np.arange(0, len(bought), window)).max() / (window * clock.step_hours),
        "tracking_error": np.sqrt((discomfort**2).sum() / max((values["occupied"] * counts).sum(), 1)),
    }
    return {name: float(value) for name, value in figures.items()}
