"""The record of a confirmation run, and how its episodes are drawn.

The seeds are hashes of the policies' own hashes. So a policy cannot hold a table for them: adding one changes them.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

from pydantic import Field

from building_env.baselines.record import Record
from building_env.leaderboard.scoring.contestant import PolicyRecord
from building_env.leaderboard.scoring.protocol import Benchmark
from building_env.leaderboard.scoring.results import Episode

FEWEST_EPISODES = 200  # fewer often miss the rare episodes in which a policy loses much
MOST_EPISODES = 2_000  # more would not fit into an entry
LONGEST_DRAW = 200  # characters
LOWEST_FRESH_SEED = 2**32  # far above those of the test episodes
_SEED_BITS = 62  # too many to search for a draw that hits episodes known in advance

_Episodes = Annotated[list[Episode], Field(min_length=1, max_length=MOST_EPISODES, fail_fast=True)]


class Confirmation(Record):
    """A run of a policy and of the best MPC, on episodes that were drawn after the policy was fixed.

    Attributes:
        draw: The text from which, together with `policies`, the seeds follow.
        policies: The identities of the policies that were confirmed together, one for each training seed, sorted.
        rival: The best MPC, as its shipped entry names it.
        episodes: The policy's figures in each episode.
        rival_episodes: The rival's figures in the same episodes.
    """

    draw: str = Field(min_length=1, max_length=LONGEST_DRAW)
    policies: list[Annotated[str, Field(max_length=64)]] = Field(min_length=1, max_length=1000, fail_fast=True)
    rival: PolicyRecord
    episodes: _Episodes
    rival_episodes: _Episodes

    def to_json(self) -> dict[str, Any]:
        """Its part of an entry's file."""
        return {
            "draw": self.draw,
            "policies": self.policies,
            "rival": self.rival.model_dump(exclude_none=True),
            "episodes": [episode.model_dump(exclude_defaults=True) for episode in self.episodes],
            "rival_episodes": [episode.model_dump(exclude_defaults=True) for episode in self.rival_episodes],
        }


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def identity(policy: PolicyRecord) -> str:
    """The SHA-256 of all that decides how a policy acts. An ONNX file's name decides nothing."""
    source = None if policy.kind == "onnx" else policy.source
    return _hash([policy.kind, source, policy.sha256, policy.files, policy.arguments])


def drawn_seeds(task_id: str, policies: Sequence[str], draw: str, count: int) -> list[int]:
    """The seeds of a confirmation run. Another count gives other seeds, so no run can be cut short when ahead."""
    key = _hash([task_id, list(policies), draw, count])
    return [LOWEST_FRESH_SEED + int(_hash([key, index]), 16) % 2**_SEED_BITS for index in range(count)]


def fewest_episodes(benchmark: Benchmark) -> int:
    """How many episodes a confirmation run on this task needs."""
    return max(FEWEST_EPISODES, benchmark.episodes)


def contradictions(confirmation: Confirmation, policy: PolicyRecord, task_id: str) -> Iterator[str]:
    """A sentence for each sign that the record is not of a run that `confirm` made for this policy."""
    if identity(policy) not in confirmation.policies:
        yield "It was made for a policy with another hash."

    seeds = drawn_seeds(task_id, confirmation.policies, confirmation.draw, len(confirmation.episodes))
    runs = (confirmation.episodes, confirmation.rival_episodes)
    if any([episode.seed for episode in run] != seeds for run in runs):
        yield "Its seeds are not those that follow from its draw."
