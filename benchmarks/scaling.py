"""What the centralized and the distributed MPC cost in time and messages, as the building grows.

    python benchmarks/scaling.py [PLOT.png]

The controllers take turns step by step, each in its own copy of the same test episode, so that all meet the same load.
"""

import sys
import time

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

from building_env.baselines import load_policy
from building_env.leaderboard import evaluate

SIZES = (6, 24, 120, 600)
CONTROLLERS = {"cmpc": ("cmpc", {}), "osqp": ("cmpc", {"solver": "osqp"}), "dmpc": ("dmpc", {})}
LOSSES = (0.0, 0.3, 0.6, 0.9, 1.0)


def measure(task: str, steps: int, seed: int = 0, **options: int) -> dict[str, float]:
    """Means over the first steps of a test episode."""
    envs = {name: gym.make(task, split="test", **options) for name in CONTROLLERS}
    policies = {name: load_policy(kind, envs[name], **settings) for name, (kind, settings) in CONTROLLERS.items()}
    seen = {name: env.reset(seed=seed)[0] for name, env in envs.items()}
    for name, policy in policies.items():
        policy.predict(seen[name])  # which compiles it
    rows = []
    for step in range(steps):
        row = {}
        for name, policy in policies.items():
            start = time.perf_counter()
            action, _ = policy.predict(seen[name], episode_start=step == 0)
            row[name] = 1e3 * (time.perf_counter() - start)
            seen[name], row[f"{name} reward"], *_ = envs[name].step(action)
        (total,), (critical,), exchange = *policy.work, policy.exchange
        rows.append(
            row | {"work": total, "critical": critical, "rounds": exchange.rounds[0], "sent": exchange.messages[0]}
        )
    means = {name: np.mean([row[name] for row in rows]) for name in rows[0]}
    return means | {"readings": policy.readings, "path": means["dmpc"] * means["critical"] / means["work"]}


def main() -> None:
    cases = {f"{rooms} rooms": measure("Tower-v0", 80, rooms=rooms) for rooms in SIZES}
    cases["The house"] = measure("SixRoomHouse-v0", 288, seed=1)
    print(
        "| | `cmpc`, ms | With OSQP, ms | `dmpc`, ms | Its critical path, ms | Rounds | Messages | Readings |", end=""
    )
    print(f" Cost of `cmpc` over OSQP's | Cost of `dmpc` over OSQP's |\n|---|{'--:|' * 9}")
    for label, each in cases.items():
        cells = [f"{each[name]:.3g}" for name in ("cmpc", "osqp", "dmpc")] + [
            f"{each['path']:.2g}",
            f"{each['rounds']:.1f}",
        ]
        cells += [f"{each[name]:,.0f}" for name in ("sent", "readings")]
        cells += [f"{100 * (each[f'{name} reward'] / each['osqp reward'] - 1):+.3f} %" for name in ("cmpc", "dmpc")]
        print(f"| {label} | {' | '.join(cells)} |".replace("-", "−"), flush=True)

    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    lines = {"osqp": "cmpc with OSQP", "dmpc": "dmpc on one core", "cmpc": "cmpc", "path": "dmpc's critical path"}
    for name, label in lines.items():
        axes.loglog(
            SIZES, [cases[f"{rooms} rooms"][name] for rooms in SIZES], "o--" if name == "path" else "o-", label=label
        )
    axes.set_xticks(SIZES, [str(rooms) for rooms in SIZES])
    axes.set(xlabel="Rooms", ylabel="Decision time (ms)")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "scaling.png", dpi=110)

    print(f"\n| Regret of `dmpc`, with messages lost | {' | '.join(f'{100 * each:.0f} %' for each in LOSSES)} |")
    print(f"|---|{'--:|' * len(LOSSES)}")
    for task, episodes in {"SixRoom-v0": 5, "SixRoomUncertain-v0": 5, "SixRoomHouse-v0": 2}.items():
        regrets = [evaluate("dmpc", task, episodes, settings={"message_loss": each}).regret for each in LOSSES]
        print(
            f"| `{task}`, {episodes} episodes | {' | '.join(f'{100 * each:.2f} %' for each in regrets)} |", flush=True
        )


if __name__ == "__main__":
    main()
