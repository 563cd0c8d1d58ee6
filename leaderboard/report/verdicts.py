"""How a method compares with the best MPC, on the public test episodes and in a confirmation run."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

from building_env.leaderboard.records.confirmation import contradictions, fewest_episodes, identity
from building_env.leaderboard.records.entry import Entry
from building_env.leaderboard.records.tolerances import gross_cost, widest_tolerances
from building_env.leaderboard.scoring.contestant import PolicyRecord
from building_env.leaderboard.scoring.protocol import make_benchmark
from building_env.leaderboard.scoring.statistics import Reading, Run, paired_comparison, paired_gap

Verdict = Literal["better", "unconfirmed", "level", "worse"]
CONFIDENCE = 99  # per cent. Above the usual 95, since many entries are tried against the same rival.


@dataclass(frozen=True)
class Confirmed:
    """What a confirmation run shows. Differences of regret are shares, so that −0.01 is one point less.

    Attributes:
        name: The name of the method, or of its only entry.
        rival: The name of the best MPC.
        verdict: "better", "level" or "worse".
        gap: The method's regret minus the rival's. Over several training seeds, it is their interquartile mean.
        gap_interval: The 99 % interval of that difference.
        margin: How far that interval must be from zero for a verdict other than "level". It is what the tolerances
            of `verify` could explain.
        episodes: How many episodes were drawn.
        draw: The text from which their seeds follow.
    """

    name: str
    rival: str
    verdict: Reading
    gap: float
    gap_interval: tuple[float, float]
    margin: float
    episodes: int
    draw: str

    @property
    def sentence(self) -> str:
        """The result in words."""
        low, high = self.gap_interval
        relation = "level with" if self.verdict == "level" else f"{self.verdict} than"
        return (
            f"On {self.episodes} newly drawn episodes, {self.name} is {relation} {self.rival}: its regret differs by "
            f"{100 * self.gap:+.2f} points ({CONFIDENCE} % interval {100 * low:+.2f} to {100 * high:+.2f})."
        )

    def to_json(self) -> dict[str, Any]:
        """The attributes by name, as the commands' `--json` gives them."""
        return asdict(self)


def public_verdict(entries: Sequence[Entry], rival: Entry) -> tuple[Verdict, tuple[float, float]]:
    """The verdict on the test episodes, and the 95 % interval of the gap. A policy may know these by heart."""
    runs = [entry.episodes for entry in entries]
    margin = _margin(entries, runs, rival.policy, rival.episodes)
    reading, interval = paired_comparison(runs, rival.episodes, margin)
    if reading == "better":
        return "unconfirmed", interval
    return reading, interval


def why_void(entries: Sequence[Entry], rival: Entry) -> str | None:
    """Why a method's entries do not hold one confirmation run that stands against this rival, or None if they do."""
    benchmark = make_benchmark(rival.task, {})
    if benchmark.episodes == 1:
        return "The task has one episode, so no other can be drawn."

    identities = sorted(identity(entry.policy) for entry in entries)
    first = entries[0].confirmation
    for entry in entries:
        confirmation = entry.confirmation
        if confirmation is None or first is None:
            return "It leaves out a training seed."
        contradiction = next(contradictions(confirmation, entry.policy, entry.task), None)
        if contradiction:
            return contradiction
        if confirmation.policies != identities:
            return "It was made for another set of training seeds."
        if confirmation.rival != rival.policy:
            return f"Its rival is not {rival.policy.source} at its shipped settings, which is the best MPC now."
        if confirmation.rival_episodes != first.rival_episodes:
            return "Its training seeds were not confirmed together."
        if len(confirmation.episodes) < fewest_episodes(benchmark):
            return f"It has {len(confirmation.episodes)} episodes, but needs {fewest_episodes(benchmark)}."
    return None


def confirmed(entries: Sequence[Entry]) -> Confirmed:
    """What the confirmation run in a method's entries shows. It must not be void."""
    confirmations = [entry.confirmation for entry in entries if entry.confirmation]
    shared = confirmations[0]
    runs = [confirmation.episodes for confirmation in confirmations]

    margin = _margin(entries, runs, shared.rival, shared.rival_episodes)
    verdict, interval = paired_comparison(runs, shared.rival_episodes, margin, CONFIDENCE)
    return Confirmed(
        name=entries[0].method or entries[0].name,
        rival=shared.rival.source,
        verdict=verdict,
        gap=paired_gap(runs, shared.rival_episodes),
        gap_interval=interval,
        margin=margin,
        episodes=len(shared.episodes),
        draw=shared.draw,
    )


def _margin(entries: Sequence[Entry], runs: Sequence[Run], rival: PolicyRecord, rival_run: Run) -> float:
    """The difference of regrets that edits to both sides could make without `verify` noticing.

    It takes an episode's tolerance and not the total's, since edits that cancel can still narrow an interval.
    """
    task = make_benchmark(entries[0].task, {}).task
    slacks = [
        widest_tolerances(entry.policy, task).cost * gross_cost(run) for entry, run in zip(entries, runs, strict=True)
    ]
    rival_slack = widest_tolerances(rival, task).cost * gross_cost(rival_run)
    scale = sum(episode.scale for episode in rival_run)
    return (max(slacks) + rival_slack) / scale if scale > 0 else 0.0
