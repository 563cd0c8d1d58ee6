"""The loops that run an episode or a batch of them, and the figures that follow from what they record."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats, Singles
from building_env.engine.batch import Batch, checked_action
from building_env.envs.single import BuildingEnv
from building_env.tasks.clock import Clock
from building_env.tasks.definition import Task
from building_env.tasks.info import counted_rooms

Trace = dict[str, Floats]  # step first
PEAK_MINUTES = 15  # over which the peak power is a mean


def run_episode(
    env: BuildingEnv, observation: Singles, act: Callable[[Singles], Any], on_step: Callable[[], None] | None = None
) -> Trace:
    """Run an episode from its reset to its end.

    Args:
        env: An environment that has just been reset.
        observation: What that reset gave.
        act: Gives the action for an observation.
        on_step: Called after each step.

    Returns:
        Each entry of `info`, "action", "reward", "decision_seconds" and "observation", with the steps first. The
        observations start with the given one, and so have one row more.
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


def run_batch(
    batch: Batch, act: Callable[[Singles], Any], on_step: Callable[[], None] | None = None
) -> Iterator[Trace]:
    """Run all episodes of a batch from their reset to their end.

    Args:
        batch: A batch whose episodes have all just been reset.
        act: Gives the actions for the observations. Both have the axes (episode, entry).
        on_step: Called after each step of the batch.

    Yields:
        Once all have ended, each episode's "action" and the entries of its `info`, as `run_episode` records them.
    """
    task = batch.task
    steps = task.clock.steps
    action_shape = (batch.size, *task.action_space().shape)
    actions = np.empty((steps, *action_shape), np.float32)
    reports = np.empty((steps, len(batch.room_fields), task.network.rooms, batch.size))
    totals = np.empty((steps, *batch.memory.totals.shape))

    marks = batch.marks()
    observation = batch.observe()
    for step in range(steps):
        # In this order an episode's entries lie together, so that NumPy sums them as it would for that episode alone.
        by_episode = np.ascontiguousarray(observation.reshape(-1, batch.size).T)
        action = checked_action(act(by_episode), action_shape)
        observation, report = batch.step(action, report=True)
        actions[step] = action.reshape(action_shape)
        reports[step] = report.reshape(reports.shape[1:])
        totals[step] = batch.memory.totals
        if on_step:
            on_step()

    for episode in range(batch.size):
        trace = {"action": actions[:, episode].astype(np.float64)}
        for field, name in enumerate(batch.room_fields):
            trace[name] = reports[:, field, :, episode].copy()
        for name, row in batch.total_fields.items():
            trace[name] = totals[:, row, episode].copy()
        for name, marked in marks.items():
            trace[name] = np.tile(marked[episode], (steps, 1))
        yield trace


def replaying(actions: NDArray[Any]) -> Callable[[Singles], Any]:
    """An `act` that gives these rows in turn."""
    rows = iter(actions)
    return lambda observation: next(rows)


def stacked(steps: Sequence[Mapping[str, Any]]) -> Trace:
    """The steps' values as one array for each name."""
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
    step_of_day = np.arange(clock.steps) % clock.steps_per_day
    minutes = 24 * 60 * signals["date"][:, 0] + step_of_day * clock.step_minutes
    columns = {"time": minutes.astype(np.int64).astype("datetime64[m]")}
    for plane, sun in zip(batch.task.network.sun_planes, signals["sun"].T, strict=True):
        columns[f"sun_{plane.name}"] = sun
    return columns


def measure(task: Task, trace: Trace) -> dict[str, float]:
    """The figures of an episode, or of its first steps, from its `info` alone."""
    values = completed(trace)
    counts = counted_rooms(task, trace)
    tracking_cost = values["tracking_cost"].sum()
    energy_cost = values["energy_cost"].sum()
    discomfort = values["discomfort"]
    heat = values["heat_kwh"]
    bought = values["electricity_kwh"].sum(axis=1)

    figures = {
        "cost": tracking_cost + energy_cost,
        "tracking_cost": tracking_cost,
        "energy_cost": energy_cost,
        "discomfort_kh": discomfort.sum() * task.clock.step_hours / max(counts.sum(), 1),
        "heating_kwh": heat.clip(min=0).sum(),
        "cooling_kwh": (-heat).clip(min=0).sum(),
        "energy_kwh": bought.sum(),
    }
    if "price" in values:
        figures["money"] = bought @ values["price"]
    if "carbon_intensity" in values:
        figures["carbon_kg"] = bought @ values["carbon_intensity"]
    figures["peak_kw"] = _peak_kw(bought, task.clock)
    occupied = values["occupied"] * counts
    figures["tracking_error"] = np.sqrt((occupied * discomfort**2).sum() / max(occupied.sum(), 1))
    return {name: float(value) for name, value in figures.items()}


def _peak_kw(bought_kwh: Floats, clock: Clock) -> float:
    """The highest mean power over `PEAK_MINUTES`, or over one step where steps do not divide that time."""
    window = PEAK_MINUTES // clock.step_minutes if PEAK_MINUTES % clock.step_minutes == 0 else 1
    kwh_by_window = np.add.reduceat(bought_kwh, np.arange(0, len(bought_kwh), window))
    return float(kwh_by_window.max() / (window * clock.step_hours))
