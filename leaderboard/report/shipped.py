"""The baselines that fit a task, each of which has a shipped entry."""

from pathlib import Path
from typing import NamedTuple

from building_env.baselines import POLICY_NAMES, load_policy
from building_env.baselines.controllers import NEEDED_CONTROL
from building_env.baselines.loading import shipped_seeds
from building_env.baselines.policy import tuned_for
from building_env.tasks.definition import Task

_ONLY_WHERE_TUNED = ("adaptive", "informed")


class Baseline(NamedTuple):
    """A built-in policy with one shipped entry.

    Attributes:
        name: Its built-in name.
        training_seed: Which of a learned policy's networks it is. A controller has none.
    """

    name: str
    training_seed: int | None

    @property
    def entry_name(self) -> str:
        return self.name if self.training_seed is None else f"{self.name}-seed{self.training_seed}"

    @property
    def settings(self) -> dict[str, int]:
        return {} if self.training_seed is None else {"training_seed": self.training_seed}

    def path(self, folder: Path, task_id: str) -> Path:
        return folder / task_id / f"{self.entry_name}.json"


def fitting_names(task: Task) -> list[str]:
    """The built-in policies that run on a task. `adaptive` and `informed` count only where they have been tuned."""
    return [name for name in POLICY_NAMES if _fits(name, task)]


def _fits(name: str, task: Task) -> bool:
    if name in _ONLY_WHERE_TUNED and not tuned_for(task, name):
        return False
    if name in NEEDED_CONTROL and NEEDED_CONTROL[name] != task.control:
        return False
    try:
        load_policy(name, task)
    except ValueError:
        return False
    return True


def baselines_of(task: Task) -> list[Baseline]:
    """Each controller that fits the task, and each shipped training seed of each learned policy."""
    baselines = []
    for name in fitting_names(task):
        seeds = shipped_seeds(name, task.id)
        if seeds:
            baselines += [Baseline(name, seed) for seed in seeds]
        else:
            baselines.append(Baseline(name, None))
    return baselines
