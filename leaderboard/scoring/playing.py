"""One policy in one episode."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from building_env.baselines.adapters import Actor
from building_env.envs.single import BuildingEnv
from building_env.envs.trace import Trace, run_episode
from building_env.leaderboard.scoring.boptest import Kpis, episode_kpis, floor_area
from building_env.leaderboard.scoring.contestant import Contestant
from building_env.leaderboard.scoring.protocol import is_unseen
from building_env.leaderboard.scoring.results import episode_figures
from building_env.leaderboard.scoring.timing import ReferenceClock, Timing
from building_env.tasks.definition import Task


class PolicyError(ValueError):
    """The policy raised an error, or its action was refused, so it gets no score.

    The message gives the episode and the step, both counted from 0.
    """


class Played(NamedTuple):
    """What one episode showed of a policy.

    Attributes:
        trace: Each entry of `info` and the actions, step by step. An episode that ran alone has its observations too.
        unseen: Whether the episode's climate or home is of a kind that training never draws.
        local: Whether the policy counts as local.
        failed_solves: How often an MPC fell back to its last plan.
        timing: How long a decision took.
        floor_area: The m² of heated or cooled floor, if that is known.
    """

    trace: Trace
    unseen: bool
    local: bool
    failed_solves: int
    timing: Timing
    floor_area: float | None


class Measured(NamedTuple):
    """An episode's results, before its optimum is known.

    Attributes:
        fields: The other fields of its `Episode`.
        local: Whether the policy counts as local.
        trace: Its actions and each entry of `info`, step by step, if they were asked for.
        kpis: BOPTEST's KPIs, if the floor area is known.
    """

    fields: dict[str, Any]
    local: bool
    trace: Trace | None
    kpis: Kpis | None


def play(contestant: Contestant, seed: int) -> Played:
    """Run a fresh copy of the policy through the episode of this seed."""
    env = BuildingEnv(contestant.task)
    observation, _ = env.reset(seed=seed)
    clock = ReferenceClock()

    def after_step() -> None:
        clock.tick()
        if contestant.on_step:
            contestant.on_step()

    with _seeded_generators(observation.round(1).tobytes()):
        try:
            actor = Actor(partial(contestant.make, env), contestant.task)
            failed_before = actor.failed_solves
            trace = run_episode(env, observation, actor, after_step)
        except (Exception, SystemExit) as error:
            notes = getattr(error, "__notes__", ())
            cause = " ".join([f"{type(error).__name__}: {error}", *notes])
            step = env.batch.memory.step[0]
            raise PolicyError(f"The policy failed in episode {seed}, at step {step}: {cause}") from error

    failed_solves = actor.failed_solves - failed_before
    timing = clock.timing(trace["decision_seconds"])
    return Played(trace, is_unseen(env.batch), actor.local, failed_solves, timing, floor_area(env.batch))


def measured(task: Task, seed: int, played: Played, keep_trace: bool) -> Measured:
    """Reduce an episode to its figures, which are small enough to be sent between processes."""
    fields = {
        "seed": seed,
        "unseen": played.unseen,
        "failed_solves": played.failed_solves,
        **played.timing._asdict(),
        **episode_figures(task, played.trace),
    }
    kpis = episode_kpis(task, played.trace, played.floor_area) if played.floor_area else None
    return Measured(fields, played.local, played.trace if keep_trace else None, kpis)


@contextmanager
def _seeded_generators(seed: bytes) -> Iterator[None]:
    """A policy that uses Python's or NumPy's global generator draws the same numbers wherever the episode runs."""
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(random.getrandbits(32))  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
