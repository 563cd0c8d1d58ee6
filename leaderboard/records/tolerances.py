"""How far rounding can move a policy's figures, and which differences go beyond that."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from building_env.baselines.controllers import CONTROLLERS, released_arguments
from building_env.leaderboard.records.inspection import NEAR_ZERO, OPTIMUM_TOLERANCE, differences
from building_env.leaderboard.scoring.contestant import PolicyRecord
from building_env.leaderboard.scoring.results import Episode
from building_env.tasks import Task


class Tolerances(NamedTuple):
    """What rounding explains, as shares of a figure. docs/leaderboard.md says how they were measured.

    Attributes:
        cost: The tolerance of an episode's cost.
        others: The tolerance of an episode's other figures.
        total: The tolerance of all episodes' cost, in which their errors partly cancel.
    """

    cost: float
    others: float
    total: float

    def over(self, episodes: int) -> "Tolerances":
        """The tolerances for so many episodes. The errors of a few cannot cancel."""
        return self._replace(total=max(self.total, self.cost / episodes))

    def at_most(self, other: "Tolerances") -> "Tolerances":
        """The narrower of the two, figure by figure."""
        return Tolerances._make(min(pair) for pair in zip(self, other, strict=True))


TOLERANCE = 2e-5
USUAL = Tolerances(cost=TOLERANCE, others=1e-3, total=TOLERANCE)
# Rounding moves the point at which these three solvers stop.
_BY_RICCATI = Tolerances(cost=1e-3, others=2e-2, total=TOLERANCE)
_BY_OSQP = Tolerances(cost=1e-2, others=0.1, total=5e-4)
_BY_POWER_PRICE = Tolerances(cost=2e-2, others=0.1, total=5e-3)
# Rounding feeds back through the estimated model.
_BY_IDENTIFICATION = Tolerances(cost=1e-3, others=2e-2, total=2e-4)

_MPC_FAMILIES = ("cmpc", "dmpc", "adaptive")


def family_of(name: str) -> str:
    """The controller of which this built-in name is a variant: "adaptive" for "adaptive-tuned"."""
    if name == "decentralized":
        return "dmpc"
    return name.removeprefix("paper-").removesuffix("-tuned")


def is_mpc(policy: PolicyRecord) -> bool:
    """Whether it is a built-in MPC that is told no more than any policy."""
    return policy.kind == "built-in" and policy.source in CONTROLLERS and family_of(policy.source) in _MPC_FAMILIES


def has_base(policy: PolicyRecord) -> bool:
    """Whether it is a network that corrects a built-in controller."""
    return policy.kind in ("onnx", "built-in") and bool(policy.settings.get("base"))


def widest_tolerances(policy: PolicyRecord, task: Task) -> Tolerances:
    """The most that `verify` ever allows this policy. A network on a base gets only as much of it as it needs."""
    if has_base(policy):
        base = policy.settings["base"]
        if not isinstance(base, dict):  # an entry may state anything
            return USUAL
        name = base.get("policy")
        stored = base.get("settings")
    elif policy.kind == "built-in":
        name = policy.source
        stored = policy.settings
    else:  # a factory could claim any settings
        return USUAL
    if not isinstance(name, str) or not isinstance(stored, dict):
        return USUAL

    settings = released_arguments(name, stored) | stored
    if settings.get("solver") == "osqp":
        return _BY_OSQP
    if family_of(name) == "adaptive":
        return _BY_IDENTIFICATION
    if settings.get("solver") == "riccati":
        return _BY_RICCATI
    if family_of(name) == "dmpc" and task.model.power_limit:
        default_loss = 1 if name == "decentralized" else 0  # a manifest need not list its base's settings
        if settings.get("message_loss", default_loss) != 1:  # the rooms agree on a price for power
            return _BY_POWER_PRICE
    return USUAL


def figure_differences(claimed: Sequence[Episode], found: Sequence[Episode], tolerances: Tolerances) -> list[str]:
    """How the episodes differ one by one or, if none does, how their total cost differs."""
    tolerance_of = {"cost": tolerances.cost, "optimum": OPTIMUM_TOLERANCE}
    listed: list[str] = []
    for claimed_episode, found_episode in zip(claimed, found, strict=True):
        where = f"episode {found_episode.seed}"
        for name, value in claimed_episode:
            tolerance = tolerance_of.get(name, tolerances.others)
            listed += differences(where, {name: value}, {name: getattr(found_episode, name)}, tolerance)
    if listed:
        return listed

    claimed_total = sum(episode.cost for episode in claimed)
    found_total = sum(episode.cost for episode in found)
    allowed = tolerances.total * gross_cost(found)
    if math.isclose(claimed_total, found_total, rel_tol=0, abs_tol=max(allowed, NEAR_ZERO)):
        return []
    return list(differences("all episodes", {"total cost": claimed_total}, {"total cost": found_total}))


def gross_cost(episodes: Sequence[Episode]) -> float:
    """The total cost, in which an episode that earns money counts as if it paid. Tolerances are shares of it."""
    return sum(abs(episode.cost) for episode in episodes)
