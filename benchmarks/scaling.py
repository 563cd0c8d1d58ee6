"""Decision time and cost of the centralized and the distributed MPC as the building grows.

python benchmarks/scaling.py [PLOT.png]
"""

import sys
import time

import gymnasium as gym
from matplotlib.figure import Figure

from building_env.baselines import load_policy

SIZES = (6, 24, 60, 120, 300, 600, 1200)


def run(rooms: int, name: str) -> tuple[float, float]:
    """The mean seconds for a decision, set-up included, and the cost of one test episode."""
    env = gym.make("SixRoom-v0", split="test") if rooms == 6 else gym.make("Tower-v0", split="test", rooms=rooms)
    policy, best = load_policy(name, env), float("inf")
    for _ in range(3 if rooms <= 120 or name == "dmpc" else 1):
        (observation, _), seconds, cost = env.reset(seed=0), 0.0, 0.0
        for step in range(240):
            start = time.perf_counter()
            action, _ = policy.predict(observation, episode_start=step == 0)
            seconds += time.perf_counter() - start
            observation, *_, info = env.step(action)
            cost += info["tracking_cost"].sum() + info["energy_cost"].sum()
        best = min(best, seconds / 240)
    return best, cost


def main() -> None:
    print("| Rooms | `cmpc`, ms | `dmpc`, ms | `dmpc`, µs a room | Times faster | `dmpc`'s cost over `cmpc`'s |")
    print("|--:|--:|--:|--:|--:|--:|")
    milliseconds = []
    for rooms in SIZES:
        (central, central_cost), (distributed, cost) = run(rooms, "cmpc"), run(rooms, "dmpc")
        milliseconds.append((1e3 * central, 1e3 * distributed))
        figures = f"{1e3 * central:.3g} | {1e3 * distributed:.3g} | {1e6 * distributed / rooms:.1f}"
        print(f"| {rooms} | {figures} | {central / distributed:.1f} | {cost / central_cost - 1:+.4%} |", flush=True)
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.loglog(SIZES, milliseconds, marker="o", label=["centralized (cmpc)", "distributed (dmpc)"])
    axes.set_xticks(SIZES, [str(rooms) for rooms in SIZES])
    axes.set(xlabel="Rooms", ylabel="Decision time on one core (ms)")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "scaling.png", dpi=110)


if __name__ == "__main__":
    main()
