"""A built-in or ONNX policy in many episodes at once.

A batch only saves time: each episode must come out as it does alone. Where that is in doubt, the batch is given up.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from building_env.arrays import Singles
from building_env.baselines.learned.onnx_policy import OnnxPolicy
from building_env.engine.batch import Batch
from building_env.envs.trace import Trace, run_batch
from building_env.envs.vector import BuildingVectorEnv
from building_env.leaderboard.scoring.contestant import Contestant
from building_env.leaderboard.scoring.playing import Played, PolicyError, play
from building_env.leaderboard.scoring.protocol import is_unseen
from building_env.leaderboard.scoring.timing import Timing
from building_env.tasks.definition import Task

_MOST_EPISODES = 256  # a larger batch is no faster
_MOST_BYTES = 150e6  # of a batch's signals and traces
# The decisions of one step of a batch, if they were made one by one. This keeps progress and the journal moving, and
# bounds the memory that a policy can fill in a step.
_MOST_STEP_MS = 30.0
_FEWEST_VECTORISED = 32  # episodes; fewer do not repay the compiling of a second kernel
_EPISODES_PER_TRIAL_RUN = 10
_MOST_TRIAL_RUNS = 4
_TRIAL_STEPS = 96  # a day, on the tasks that last a week
_ROUNDING = 2e-6  # of a trial run's cost: a tenth of what `verify` allows


class BatchError(Exception):
    """These episodes have to run one by one. That also shows in which of them, and at which step, a policy fails."""


class Trial(NamedTuple):
    """What a policy showed in one building, before its batches.

    Attributes:
        timing: How long a decision took.
        costs: The cost of the steps that it ran, by the episode's seed. A batch must repeat these.
    """

    timing: Timing
    costs: dict[int, float]


def can_run_in_batches(contestant: Contestant) -> bool:
    """Whether the policy is known to keep the rows of a batch apart, and the simulator has batches."""
    return contestant.kind in ("built-in", "onnx") and contestant.task.simulator == "network"


def try_alone(contestant: Contestant, seeds: Sequence[int]) -> Trial:
    """Run a policy in one building, through the first steps of a few of these episodes.

    It runs in closed loop, so a solver is timed with the warm starts that it would have in a whole episode.

    Raises:
        BatchError: The policy failed. It may do so in an earlier episode too, after those steps.
    """
    task = contestant.task
    count = min(math.ceil(len(seeds) / _EPISODES_PER_TRIAL_RUN), _MOST_TRIAL_RUNS)
    try:
        runs = {seed: play(contestant, seed, _trial_length(task)) for seed in seeds[:count]}
    except PolicyError as error:
        raise BatchError from error

    mean_timing = np.mean([played.timing for played in runs.values()], axis=0)
    costs = {seed: _trial_cost(task, played.trace) for seed, played in runs.items()}
    return Trial(Timing._make(mean_timing.tolist()), costs)


def _trial_length(task: Task) -> int:
    """How many of an episode's steps a trial runs."""
    return min(_TRIAL_STEPS, task.clock.steps)


def _trial_cost(task: Task, trace: Trace) -> float:
    """The cost of those steps."""
    step_costs = trace["tracking_cost"] + trace["energy_cost"]
    return float(step_costs[: _trial_length(task)].sum())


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


def play_together(contestant: Contestant, seeds: Sequence[int], trial: Trial) -> Iterator[Played]:
    """Run one copy of the policy through the episodes of these seeds, in one batch.

    Args:
        contestant: A policy that `can_run_in_batches`.
        seeds: The episodes' seeds.
        trial: What `try_alone` gave. Its timing stands for each episode's.

    Yields:
        What each episode showed, in the order of the seeds.

    Raises:
        BatchError: The policy raised an error, a solve failed, or the batch changed what the policy does.
    """
    env = BuildingVectorEnv(contestant.task, len(seeds))
    env.batch.vectorised = len(seeds) >= _FEWEST_VECTORISED
    env.reset(seed=seeds)
    policy = contestant.make(env)
    if isinstance(policy, OnnxPolicy):
        policy.checks_batches = True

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
        cost_alone = trial.costs.get(seeds[episode])
        if cost_alone is not None:
            cost = _trial_cost(contestant.task, trace)
            if not math.isclose(cost, cost_alone, rel_tol=_ROUNDING):
                raise BatchError("The policy magnifies the rounding by which a batch differs.")
        yield Played(trace, is_unseen(env.batch, episode), policy.local, failed_solves=0, timing=trial.timing)
