"""One policy in one episode."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from building_env.baselines.adapters import Actor
from building_env.envs.single import BuildingEnv
from building_env.envs.trace import Trace, run_episode
from building_env.leaderboard.scoring.contestant import Contestant
from building_env.leaderboard.scoring.protocol import Best, is_unseen, optimal_cost
from building_env.leaderboard.scoring.results import Episode, episode_figures


class PolicyError(ValueError):
    """The policy raised an error, or its action was refused, so it gets no score.

    The message gives the episode and the step, both counted from 0.
    """


class Played(NamedTuple):
    """What one episode showed of a policy.

    Attributes:
        trace: Each entry of `info`, the actions and the observations, step by step.
        unseen: Whether the episode's climate or home is of a kind that training never draws.
        local: Whether the policy counts as local.
        failed_solves: How often an MPC fell back to its last plan.
    """

    trace: Trace
    unseen: bool
    local: bool
    failed_solves: int


def play(contestant: Contestant, seed: int) -> Played:
    """Run a fresh copy of the policy through the episode of this seed."""
    env = BuildingEnv(contestant.task)
    observation, _ = env.reset(seed=seed)
    with _seeded_generators(observation.round(1).tobytes()):
        try:
            actor = Actor(partial(contestant.make, env), contestant.task)
            failed_before = actor.failed_solves
            trace = run_episode(env, observation, actor, contestant.on_step)
        except (Exception, SystemExit) as error:
            notes = getattr(error, "__notes__", ())
            cause = " ".join([f"{type(error).__name__}: {error}", *notes])
            step = env.batch.memory.step[0]
            raise PolicyError(f"The policy failed in episode {seed}, at step {step}: {cause}") from error
    return Played(trace, is_unseen(env), actor.local, actor.failed_solves - failed_before)


def score(contestant: Contestant, seed: int, best: Best | None) -> tuple[Episode, bool]:
    """An episode's results, and whether the policy was local. The optimum is solved for unless it is known."""
    played = play(contestant, seed)
    if best is None:
        best = optimal_cost(contestant.task, seed)
    episode = Episode(
        seed=seed,
        unseen=played.unseen,
        optimum=best.optimum,
        gross_optimum=best.gross_optimum,
        failed_solves=played.failed_solves,
        **episode_figures(contestant.task, played.trace),
    )
    return episode, played.local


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
