"""The learning curve: the mean cost of the first training episodes, on which nothing is trained."""

import csv
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure

from building_env.arrays import Bools, Singles
from building_env.baselines.controllers import CONTROLLERS
from building_env.baselines.learned.manifest import Wiring
from building_env.baselines.optimal.solve import optimum
from building_env.envs.single import BuildingEnv
from building_env.envs.vector import BuildingVectorEnv
from building_env.tasks.definition import Task


class Point(NamedTuple):
    """The totals at the end of a round, and its validation cost."""

    steps: int
    cpu_seconds: float
    wall_seconds: float
    cost: float


def _mean_cost(task: Task, episodes: int, act: Callable[[Singles, Bools], Singles]) -> float:
    env = BuildingVectorEnv(task, episodes)
    total = 0.0
    observation, _ = env.reset(seed=0)
    for step in range(task.clock.steps):
        observation, reward, *_ = env.step(act(observation, np.full(episodes, step == 0)))
        total -= float(reward.mean())
    return total / task.cost.reward_scale


def validation_cost(task: Task, episodes: int, learner: Any) -> float:
    """The mean cost of the learner's policy, without exploration."""
    wiring = Wiring(task, learner.manifest)
    wiring.allocate(episodes)
    memory = [torch.zeros(episodes * wiring.rows_per_episode, *shape) for shape in learner.states]

    def act(observation: Singles, starting: Bools) -> Singles:
        inputs = wiring.inputs(observation, starting, [state.numpy() for state in memory])
        output = learner.actor(torch.tensor(inputs), *memory)
        if memory:
            output, *memory[:] = output
        return wiring.action(output.numpy())

    with torch.no_grad():
        return _mean_cost(task, episodes, act)


def reference_costs(task: Task, episodes: int, progress: Callable[[int, int], None] | None = None) -> dict[str, float]:
    """The MPC's cost on the same episodes, and the optimum's where it is known. `progress` hears the episodes done."""
    report = progress or (lambda done, total: None)
    has_optimum = task.control != "full"
    total = 2 * episodes if has_optimum else episodes

    rival = "adaptive" if task.generator.homes else "dmpc"
    mpc = CONTROLLERS[rival](task)
    steps = itertools.count()

    def act(observation: Singles, starting: Bools) -> Singles:
        report(next(steps) * episodes // task.clock.steps, total)
        return mpc.predict(observation)[0]

    costs = {rival: _mean_cost(task, episodes, act)}
    if has_optimum:
        env = BuildingEnv(task)
        costs["optimum"] = 0.0
        for seed in range(episodes):
            report(episodes + seed, total)
            env.reset(seed=seed)
            costs["optimum"] += optimum(env).cost / episodes
    report(total, total)
    return costs


def write_curve(folder: Path, title: str, curve: list[Point], references: dict[str, float]) -> None:
    """Write `curve.csv` and `curve.png`."""
    with (folder / "curve.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*Point._fields, *(f"{name}_cost" for name in references)])
        writer.writerows([*point, *references.values()] for point in curve)
    _figure(title, curve, references).savefig(folder / "curve.png", dpi=120)


def _figure(title: str, curve: list[Point], references: dict[str, float]) -> Figure:
    steps = np.array([point.steps for point in curve]) / 1e6
    costs = np.array([point.cost for point in curve])
    best = costs.min()
    figure = Figure((9, 3.6), layout="constrained")
    figure.suptitle(title, parse_math=False)
    whole, close = figure.subplots(1, 2)
    for axes in (whole, close):
        axes.plot(steps, costs, ".-", label="policy, without exploration")
        axes.plot(steps[costs.argmin()], best, "o", ms=10, mfc="none", color="C0", label=f"kept: {best:.5g}")
        for (name, cost), style in zip(references.items(), ("C1--", "k:"), strict=False):
            axes.plot([0, steps[-1]], [cost, cost], style, label=f"{name}: {cost:.5g}")
        axes.set_xlabel("Million steps")
        axes.spines[["top", "right"]].set_visible(False)

    rival_cost = next(iter(references.values()), best)
    in_view = [best, np.median(costs), rival_cost]
    span = max(np.ptp(in_view), 1e-9)
    close.set(title="Close up", ylim=(min(in_view) - 0.1 * span, max(in_view) + 0.6 * span))
    whole.set(title="Whole run", ylabel="Mean validation cost")
    figure.legend(handles=whole.lines, loc="outside lower center", ncols=4, frameon=False)
    return figure
