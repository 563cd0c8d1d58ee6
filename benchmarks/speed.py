"""Steps a second beside Gymnasium's own environments, with resets; memory; and the time to a first step.

    python benchmarks/speed.py

Run it on a quiet machine. The cases take turns, and each one's best turn counts.
"""

import subprocess
import sys
import time
from collections.abc import Callable

import gymnasium as gym

import building_env

TURNS = 7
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


def single(task: str, steps: int = 13_440, **options: int) -> Case:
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


def parallel(task: str) -> Case:
    env = building_env.parallel_env(task)
    actions = {agent: env.action_space(agent).sample() for agent in env.possible_agents}

    def run() -> int:
        for _ in range(20):
            env.reset()
            while env.agents:
                env.step(actions)
        return 20 * env.task.clock.steps

    return run


def vector(task: str, steps: int) -> Case:
    envs = gym.make_vec(task, num_envs=BATCH)
    envs.reset(seed=0)
    action = envs.action_space.sample()

    def run() -> int:
        for _ in range(steps + 1):  # the last one resets, and is not counted
            envs.step(action)
        return steps * BATCH

    return run


def rates(cases: dict[str, Case]) -> dict[str, float]:
    best = dict.fromkeys(cases, 0.0)
    for _ in range(TURNS):
        for name, run in cases.items():
            start = time.perf_counter()
            best[name] = max(best[name], run() / (time.perf_counter() - start))
    return best


def compare(cases: dict[str, Case]) -> None:
    measured = rates(cases)
    reference = next(iter(measured))
    print(f"\n| Environment | Steps a second | Times {reference} |\n|---|--:|--:|")
    for name, rate in measured.items():
        print(f"| {name} | {float(f'{rate:.3g}'):,.0f} | {rate / measured[reference]:.2f} |")


def python(code: str) -> str:
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout


def main() -> None:
    tasks = ("SixRoom-v0", "SixRoomUncertain-v0", "SixRoomHouse-v0")
    singles = {task: single(task) for task in ("Pendulum-v1", *tasks, "Tower-v0")}
    compare(singles | {"SixRoom-v0, joint steps of `parallel_env`": parallel("SixRoom-v0")})
    lengths = {"CartPole-v1": 240, **{task: building_env.make_task(task).clock.steps for task in tasks}}
    compare({f"{BATCH} × {task}": vector(task, steps) for task, steps in lengths.items()})

    print("\n| Rooms in Tower-v0 | µs a step | ns a room |\n|--:|--:|--:|")
    sizes = (12, 120, 1200, 10_000)
    for rooms, rate in rates({str(rooms): single("Tower-v0", 240, rooms=rooms) for rooms in sizes}).items():
        print(f"| {rooms} | {1e6 / rate:.1f} | {1e9 / rate / int(rooms):.0f} |")

    start_up = 1 / rates({"": lambda: len(python(FIRST_STEP)) + 1})[""]
    print(f"\nA new process reaches its first step, and exits, in {start_up:.2f} s.")
    if sys.platform == "linux":
        print(f"A process with 65,536 SixRoom-v0 environments peaks at {int(python(MEMORY)) * 1024 / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
