"""A built-in or ONNX policy in many episodes at once.

A batch only saves time: each episode must come out as it does alone. Where that is in doubt, the batch is given up.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from building_env.arrays import Singles
from building_env.baselines.learned.onnx_policy import OnnxPolicy
from building_env.engine.batch import Batch
from building_env.envs.trace import run_batch
from building_env.envs.vector import BuildingVectorEnv
from building_env.leaderboard.scoring.boptest import floor_area
from building_env.leaderboard.scoring.contestant import Contestant
from building_env.leaderboard.scoring.playing import Played
from building_env.leaderboard.scoring.protocol import is_unseen
from building_env.leaderboard.scoring.timing import Timing

_MOST_EPISODES = 256  # a larger batch is no faster
_MOST_BYTES = 150e6  # of a batch's signals and traces
# The decisions of one step of a batch, if they were made one by one. This keeps progress and the journal moving, and
# bounds the memory that a policy can fill in a step.
_MOST_STEP_MS = 30.0
_FEWEST_VECTORISED = 32  # episodes; fewer do not repay the compiling of a second kernel
_EPISODES_PER_TIMED = 10
_MOST_TIMED = 4


class BatchError(Exception):
    """These episodes have to run one by one. That also shows in which of them, and at which step, a policy fails."""


def can_run_in_batches(contestant: Contestant) -> bool:
    """Whether the policy is known to keep the rows of a batch apart, and the simulator has batches."""
    return contestant.kind in ("built-in", "onnx") and contestant.task.simulator == "network"


def timed_seeds(seeds: Sequence[int]) -> Sequence[int]:
    """The first few of these episodes, which run alone so that a decision is timed for one building.

    They run whole, since a solver's time depends on its warm start, on the hour and on the day of the week.
    """
    count = min(math.ceil(len(seeds) / _EPISODES_PER_TIMED), _MOST_TIMED)
    return seeds[:count]


def split_into_batches(contestant: Contestant, seeds: Sequence[int], timing: Timing, processes: int) -> list[list[int]]:
    """The seeds in their order, in batches of about one size, with as many batches for each process."""
    by_memory = _MOST_BYTES / _bytes_per_episode(Batch(contestant.task, 1))
    by_time = _MOST_STEP_MS / timing.decision_ms
    largest = max(int(min(_MOST_EPISODES, by_memory, by_time)), 1)

    batches = processes * math.ceil(len(seeds) / (largest * processes))
    size = math.ceil(len(seeds) / batches)
    return [list(seeds[first : first + size]) for first in range(0, len(seeds), size)]


def _bytes_per_episode(batch: Batch) -> int:
    """The memory that an episode takes in a batch like this one, with what `run_batch` records of it."""
    task = batch.task
    reported = len(batch.room_fields) * task.network.rooms + len(batch.memory.totals)
    per_step = reported * np.float64().nbytes + task.action_space().shape[0] * np.float32().nbytes
    return task.clock.steps * per_step + sum(array.nbytes for array in batch.memory)


def play_together(contestant: Contestant, seeds: Sequence[int], timing: Timing) -> Iterator[Played]:
    """Run one copy of the policy through the episodes of these seeds, in one batch.

    Args:
        contestant: A policy that `can_run_in_batches`.
        seeds: The episodes' seeds.
        timing: The policy's timing in one building, which stands for each episode's.

    Yields:
        What each episode showed, in the order of the seeds.

    Raises:
        BatchError: The policy raised an error, a solve failed, or a network's answer depends on the batch.
    """
    env = BuildingVectorEnv(contestant.task, len(seeds))
    env.batch.vectorised = len(seeds) >= _FEWEST_VECTORISED
    env.reset(seed=seeds)
    policy = contestant.make(env)
    if isinstance(policy, OnnxPolicy):
        policy.exact_batches = True

    def act(observations: Singles) -> Singles:
        try:
            actions, _ = policy.predict(observations)
        except Exception as error:
            raise BatchError from error
        if not np.isfinite(actions).all():
            raise BatchError("An action is not finite.")
        if getattr(policy, "failed_solves", 0):
            raise BatchError("A solve failed, and the policy's count does not say in which episode.")
        return np.asarray(actions)

    def after_step() -> None:
        if contestant.on_step:
            for _ in seeds:
                contestant.on_step()

    for episode, trace in enumerate(run_batch(env.batch, act, after_step)):
        unseen = is_unseen(env.batch, episode)
        area = floor_area(env.batch, episode)
        yield Played(trace, unseen, policy.local, failed_solves=0, timing=timing, floor_area=area)
