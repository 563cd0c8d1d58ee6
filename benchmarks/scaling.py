"""What the centralized and the distributed MPC cost in time and messages, as the building grows.

    python benchmarks/scaling.py [PLOT.png]

The controllers take turns step by step, each in its own copy of the same test episode, so that all meet the same load.
"""

import sys
import time
from collections import defaultdict
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

from building_env.baselines import load_policy
from building_env.leaderboard import evaluate

SIZES = (6, 24, 120, 600)
# By the name of its figures: each controller's kind and settings
CONTROLLERS: dict[str, tuple[str, dict[str, Any]]] = {
    "cmpc": ("cmpc", {}),
    "osqp": ("cmpc", {"solver": "osqp"}),
    "dmpc": ("dmpc", {}),
}
LOSSES = (0.0, 0.3, 0.6, 0.9, 1.0)
LOSS_EPISODES = {"SixRoom-v0": 5, "SixRoomUncertain-v0": 5, "SixRoomHouse-v0": 2}
COLUMNS = (
    "`cmpc`, ms",
    "With OSQP, ms",
    "`dmpc`, ms",
    "Its critical path, ms",
    "Rounds",
    "Messages",
    "Readings",
    "Cost of `cmpc` over OSQP's",
    "Cost of `dmpc` over OSQP's",
)
LINES = {"osqp": "cmpc with OSQP", "dmpc": "dmpc on one core", "cmpc": "cmpc", "path": "dmpc's critical path"}
Figures = dict[str, float]


def measure(task: str, steps: int, seed: int = 0, **options: Any) -> Figures:
    """Means over the first steps of a test episode. Under each controller's own name is its decision time in ms."""
    envs = {}
    policies: dict[str, Any] = {}
    observations = {}
    for name, (kind, settings) in CONTROLLERS.items():
        envs[name] = gym.make(task, split="test", **options)
        policies[name] = load_policy(kind, envs[name], **settings)
        observations[name], _ = envs[name].reset(seed=seed)
        policies[name].predict(observations[name])  # which compiles it
    distributed = policies["dmpc"]

    series: dict[str, list[Any]] = defaultdict(list)
    for step in range(steps):
        for name, policy in policies.items():
            start = time.perf_counter()
            action, _ = policy.predict(observations[name], episode_start=step == 0)
            series[name].append(1e3 * (time.perf_counter() - start))
            observations[name], reward, *_ = envs[name].step(action)
            series[f"{name} reward"].append(reward)
        total_work, critical_work = distributed.work
        series["work"].append(total_work[0])
        series["critical"].append(critical_work[0])
        series["rounds"].append(distributed.exchange.rounds[0])
        series["sent"].append(distributed.exchange.messages[0])

    figures = {name: float(np.mean(values)) for name, values in series.items()}
    figures["readings"] = distributed.readings
    figures["path"] = figures["dmpc"] * figures["critical"] / figures["work"]
    return figures


def cost_over_osqp(figures: Figures, name: str) -> str:
    excess = figures[f"{name} reward"] / figures["osqp reward"] - 1
    return f"{100 * excess:+.3f} %"


def print_times(cases: dict[str, Figures]) -> None:
    print(f"| | {' | '.join(COLUMNS)} |")
    print("|---|" + "--:|" * len(COLUMNS))
    for label, figures in cases.items():
        cells = [
            f"{figures['cmpc']:.3g}",
            f"{figures['osqp']:.3g}",
            f"{figures['dmpc']:.3g}",
            f"{figures['path']:.2g}",
            f"{figures['rounds']:.1f}",
            f"{figures['sent']:,.0f}",
            f"{figures['readings']:,.0f}",
            cost_over_osqp(figures, "cmpc"),
            cost_over_osqp(figures, "dmpc"),
        ]
        print(f"| {label} | {' | '.join(cells)} |".replace("-", "−"), flush=True)


def plot_times(towers: list[Figures], path: str) -> None:
    """Save a picture of the decision times, from the figures for each of SIZES."""
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, label in LINES.items():
        milliseconds = [figures[name] for figures in towers]
        axes.loglog(SIZES, milliseconds, "o--" if name == "path" else "o-", label=label)
    axes.set_xticks(SIZES, [str(rooms) for rooms in SIZES])
    axes.set(xlabel="Rooms", ylabel="Decision time (ms)")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def print_losses() -> None:
    columns = [f"{100 * loss:.0f} %" for loss in LOSSES]
    print(f"\n| Regret of `dmpc`, with messages lost | {' | '.join(columns)} |")
    print("|---|" + "--:|" * len(columns))
    for task, episodes in LOSS_EPISODES.items():
        regrets = [evaluate("dmpc", task, episodes, settings={"message_loss": loss}).regret for loss in LOSSES]
        cells = [f"{100 * regret:.2f} %" for regret in regrets]
        print(f"| `{task}`, {episodes} episodes | {' | '.join(cells)} |", flush=True)


def main() -> None:
    towers = {f"{rooms} rooms": measure("Tower-v0", steps=80, rooms=rooms) for rooms in SIZES}
    house = measure("SixRoomHouse-v0", steps=288, seed=1)
    print_times({**towers, "The house": house})
    plot_times(list(towers.values()), sys.argv[1] if len(sys.argv) > 1 else "scaling.png")
    print_losses()


if __name__ == "__main__":
    main()
