"""Running a controller on whole training episodes, and keeping the costs so that a search can resume."""

import json
import warnings
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from building_env import true_building
from building_env.arrays import Floats
from building_env.baselines import load_policy
from tuning.search import PARTS, Settings


class Trials:
    """The costs of one controller's settings on fixed training episodes, which are dealt into parts.

    Args:
        task_id: The task.
        name: The controller.
        seeds: The training episodes. Their number must be a multiple of `PARTS`.
        folder: Where finished trials are kept. Empty it after changing the task or the controller's code.
        own: Whether each episode's drawn home is given to the controller, as a user's own building is.
    """

    def __init__(self, task_id: str, name: str, seeds: list[int], folder: Path, own: bool = False) -> None:
        if not seeds or len(seeds) % PARTS:
            raise ValueError(f"The number of episodes must be a multiple of {PARTS}, not {len(seeds)}.")
        self._name = name
        self._seeds = seeds
        self._envs = gym.make_vec(task_id, len(seeds) // PARTS, split="train")
        self._own_envs = {seed: with_own_building(task_id, seed) for seed in seeds} if own else {}

        folder.mkdir(parents=True, exist_ok=True)
        self._file = folder / f"{task_id}-{name}{'-own' * own}.jsonl"
        self._finished = _read(self._file)

    def costs(self, settings: Settings, part: int) -> Floats:
        """The cost of each episode of a part. It is infinite where the controller breaks down."""
        seeds = self._seeds[part::PARTS]
        key = _key(settings, seeds)
        if key not in self._finished:
            costs = self._run(settings, seeds).tolist()
            self._finished[key] = costs
            with self._file.open("a", encoding="utf-8") as file:
                # The line break comes first, so that a line which was cut off does not spoil this one.
                file.write("\n" + json.dumps({"settings": settings, "seeds": seeds, "costs": costs}))
        return np.array(self._finished[key])

    def _run(self, settings: Settings, seeds: list[int]) -> Floats:
        if self._own_envs:
            return np.concatenate([self._run_in(self._own_envs[seed], settings, [seed]) for seed in seeds])
        return self._run_in(self._envs, settings, seeds)

    def _run_in(self, envs: Any, settings: Settings, seeds: list[int]) -> Floats:
        policy = load_policy(self._name, envs, **settings)
        observation, _ = envs.reset(seed=seeds)
        total = np.zeros(len(seeds))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # a failed solve shows in the cost
            for _ in range(envs.task.clock.steps):
                try:
                    action, _ = policy.predict(observation)
                except np.linalg.LinAlgError:
                    return np.full(len(seeds), np.inf)
                if not np.isfinite(action).all():
                    return np.full(len(seeds), np.inf)
                observation, reward, *_ = envs.step(action)
                total -= reward / envs.task.cost.reward_scale
        return total


def with_own_building(task_id: str, seed: int) -> Any:
    """A vector environment of one episode, whose building is the home that this seed draws."""
    drawing = gym.make(task_id)
    drawing.reset(seed=seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # that some rooms have no cooling
        return gym.make_vec(task_id, 1, building=true_building(drawing))


def _key(settings: Settings, seeds: list[int]) -> tuple[Any, ...]:
    return tuple(sorted(settings.items())), tuple(seeds)


def _read(file: Path) -> dict[tuple[Any, ...], list[float]]:
    """The costs of the trials that a file holds."""
    lines = file.read_text(encoding="utf-8").splitlines() if file.exists() else []
    finished = {}
    for line in lines:
        try:
            trial = json.loads(line)
        except json.JSONDecodeError:  # cut off when a search was stopped
            continue
        finished[_key(trial["settings"], trial["seeds"])] = trial["costs"]
    return finished
