"""Steps a second beside Gymnasium's own environments, with resets; memory; and the time to a first step.

    python benchmarks/speed.py

Run it on a quiet machine. Each case takes turns with its reference, and the median of those pairs' ratios counts: timed
one after the other, they would vary by half.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from statistics import median

import gymnasium as gym

import building_env

PAIRS = 9
BATCH = 4096
Case = Callable[[], int]  # runs whole episodes, and returns how many steps they took

FIRST_STEP = """
import gymnasium as gym, building_env
env = gym.make("SixRoom-v0"); env.reset(seed=0); env.step(env.action_space.sample())
"""
MEMORY = """
import gymnasium as gym, building_env
envs = gym.make_vec("SixRoom-v0", num_envs=65536); envs.reset(seed=0); action = envs.action_space.sample()
for _ in range(242): envs.step(action)
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def single(task: str, steps: int = 3360, **options: int) -> Case:
    env = gym.make(task, **options)
    action = env.action_space.sample()

    def run() -> int:
        env.reset()
        for _ in range(steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return run


def parallel(task: str, episodes: int = 14) -> Case:
    env = building_env.parallel_env(task)
    actions = {agent: env.action_space(agent).sample() for agent in env.possible_agents}

    def run() -> int:
        for _ in range(episodes):
            env.reset()
            while env.agents:
                env.step(actions)
        return episodes * env.task.clock.steps

    return run


def vector(task: str, **options: int) -> Case:
    envs = gym.make_vec(task, num_envs=BATCH, **options)
    envs.reset(seed=0)
    action = envs.action_space.sample()
    steps = envs.spec.max_episode_steps if task in building_env.TASK_IDS else 240

    def run() -> int:
        for _ in range(steps + 1):  # the last one resets, and is not counted
            envs.step(action)
        return steps * BATCH

    return run


def rate(case: Case) -> float:
    start = time.perf_counter()
    return case() / (time.perf_counter() - start)


def compare(heading: str, name: str, reference: Case, cases: dict[str, Case], pairs: int = PAIRS) -> None:
    print(f"\n| {heading} | Steps a second | Times {name} |\n|---|--:|--:|")
    for label, case in cases.items():
        rates = [(rate(case), rate(reference)) for _ in range(pairs)]
        own, ratio = median(own for own, _ in rates), median(own / other for own, other in rates)
        print(f"| {label} | {float(f'{own:.3g}'):,.0f} | {ratio:.2f} |", flush=True)


def python(code: str) -> str:
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout


def main() -> None:
    house = "SixRoomHouse-v0"
    grid = "SixRoomGrid-v0"
    singles = {task: single(task) for task in ("SixRoom-v0", "SixRoomUncertain-v0", house, "Tower-v0")}
    singles["SixRoom-v0, joint steps of `parallel_env`"] = parallel("SixRoom-v0")
    compare("One environment", "Pendulum-v1", single("Pendulum-v1"), singles)
    batches = {"SixRoom-v0": vector("SixRoom-v0"), "SixRoom-v0, `threads=2`": vector("SixRoom-v0", threads=2)}
    batches |= {"SixRoomUncertain-v0": vector("SixRoomUncertain-v0"), house: vector(house)}
    compare(f"{BATCH:,} at once", "CartPole-v1", vector("CartPole-v1"), batches, 5)
    for kind, make in {"single": single, "multi-agent": lambda task: parallel(task, 2), "vector": vector}.items():
        compare(
            "Under a power limit", house, make(house), {f"{grid}, {kind}": make(grid)}, 3 if kind == "vector" else PAIRS
        )
    compare("A home for each, 4,096 at once", house, vector(house), {"Homes-v0": vector("Homes-v0")}, 3)

    print("\n| Rooms in Tower-v0 | µs a step | ns a room |\n|--:|--:|--:|")
    for rooms in (12, 120, 1200, 10_000):
        case = single("Tower-v0", 240, rooms=rooms)
        steps = median(rate(case) for _ in range(3))
        print(f"| {rooms} | {1e6 / steps:.1f} | {1e9 / steps / rooms:.0f} |")

    start_up = median(1 / rate(lambda: len(python(FIRST_STEP)) + 1) for _ in range(3))
    print(f"\nA new process reaches its first step, and exits, in {start_up:.2f} s.")
    if sys.platform == "linux":
        print(f"A process with 65,536 SixRoom-v0 environments peaks at {int(python(MEMORY)) * 1024 / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
