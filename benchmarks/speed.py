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
from typing import Any

import gymnasium as gym

import building_env
from building_env.registration import REPLACED_BY

PAIRS = 9
BATCH = 4096
REFERENCE_STEPS = 240  # in one run of a batch of Gymnasium's own
HOUSE = "SixRoomHouse-v0"
GRID = "SixRoomGrid-v0"
Case = Callable[[], int]  # runs whole episodes, and returns how many steps they took

FIRST_STEP = """
import gymnasium as gym
import building_env

env = gym.make("SixRoom-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
"""
# Prints the peak of its resident memory, in KiB
MEMORY = """
import gymnasium as gym
import building_env

envs = gym.make_vec("SixRoom-v0", num_envs=65536)
envs.reset(seed=0)
action = envs.action_space.sample()
for _ in range(242):
    envs.step(action)
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def single(task: str, steps: int = 3360, **options: Any) -> Case:
    """One environment, for so many steps."""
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
    """One multi-agent environment, for so many episodes."""
    env = building_env.parallel_env(task)
    actions = {agent: env.action_space(agent).sample() for agent in env.possible_agents}

    def run() -> int:
        for _ in range(episodes):
            env.reset()
            while env.agents:
                env.step(actions)
        return episodes * env.task.clock.steps

    return run


def vector(task: str, **options: Any) -> Case:
    """A batch of environments, for one episode of each."""
    envs: Any = gym.make_vec(task, num_envs=BATCH, **options)
    envs.reset(seed=0)
    action = envs.action_space.sample()
    steps: int = envs.spec.max_episode_steps if task in building_env.TASK_IDS else REFERENCE_STEPS

    def run() -> int:
        for _ in range(steps + 1):  # the last one resets, and is not counted
            envs.step(action)
        return steps * BATCH

    return run


def rate(case: Case) -> float:
    """Steps a second, in one run of the case."""
    start = time.perf_counter()
    return case() / (time.perf_counter() - start)


def compare(heading: str, name: str, reference: Case, cases: dict[str, Case], pairs: int = PAIRS) -> None:
    """Print a table of the cases' rates, and of their ratios to the reference that is called `name`."""
    print(f"\n| {heading} | Steps a second | Times {name} |")
    print("|---|--:|--:|")
    for label, case in cases.items():
        rates = []
        ratios = []
        for _ in range(pairs):
            case_rate = rate(case)
            rates.append(case_rate)
            ratios.append(case_rate / rate(reference))
        three_digits = float(f"{median(rates):.3g}")
        print(f"| {label} | {three_digits:,.0f} | {median(ratios):.2f} |", flush=True)


def python(code: str) -> str:
    """What this code prints, in a new process."""
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout


def seconds_to_first_step() -> float:
    start = time.perf_counter()
    python(FIRST_STEP)
    return time.perf_counter() - start


def compare_with_gymnasium() -> None:
    singles = {task: single(task) for task in ("SixRoom-v0", "SixRoomUncertain-v0", HOUSE, "Tower-v0")}
    singles["SixRoom-v0, joint steps of `parallel_env`"] = parallel("SixRoom-v0")
    compare("One environment", "Pendulum-v1", single("Pendulum-v1"), singles)

    batches = {
        "SixRoom-v0": vector("SixRoom-v0"),
        "SixRoom-v0, `threads=2`": vector("SixRoom-v0", threads=2),
        "SixRoomUncertain-v0": vector("SixRoomUncertain-v0"),
        HOUSE: vector(HOUSE),
    }
    compare(f"{BATCH:,} at once", "CartPole-v1", vector("CartPole-v1"), batches, pairs=5)


def compare_with_the_house() -> None:
    heading = "Under a power limit"
    compare(heading, HOUSE, single(HOUSE), {f"{GRID}, single": single(GRID)})
    compare(heading, HOUSE, parallel(HOUSE, episodes=2), {f"{GRID}, multi-agent": parallel(GRID, episodes=2)})
    compare(heading, HOUSE, vector(HOUSE), {f"{GRID}, vector": vector(GRID)}, pairs=3)
    compare(f"A home for each, {BATCH:,} at once", HOUSE, vector(HOUSE), {"Homes-v0": vector("Homes-v0")}, pairs=3)


def compare_with_replaced_tasks() -> None:
    for old, new in REPLACED_BY.items():
        compare("Alone", old, single(old), {new: single(new)})
        compare(f"{BATCH:,} at once", old, vector(old), {new: vector(new)}, pairs=3)


def print_time_by_rooms() -> None:
    print("\n| Rooms in Tower-v0 | µs a step | ns a room |")
    print("|--:|--:|--:|")
    for rooms in (12, 120, 1200, 10_000):
        case = single("Tower-v0", steps=240, rooms=rooms)
        steps_a_second = median(rate(case) for _ in range(3))
        print(f"| {rooms} | {1e6 / steps_a_second:.1f} | {1e9 / steps_a_second / rooms:.0f} |")


def main() -> None:
    compare_with_gymnasium()
    compare_with_the_house()
    compare_with_replaced_tasks()
    print_time_by_rooms()

    start_up = median(seconds_to_first_step() for _ in range(3))
    print(f"\nA new process reaches its first step, and exits, in {start_up:.2f} s.")
    if sys.platform == "linux":
        megabytes = int(python(MEMORY)) * 1024 / 1e6
        print(f"A process with 65,536 SixRoom-v0 environments peaks at {megabytes:.0f} MB.")


if __name__ == "__main__":
    main()
