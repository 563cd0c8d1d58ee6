"""A search of one setting at a time, by paired trials, which does not stop at a plateau or at the edge of a list."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Floats

Settings = dict[str, Any]
Costs = Callable[[Settings, int], Floats]  # of each episode in one part

PARTS = 4  # of the episodes; a trial may end after any of them
WORTHWHILE = 0.0005  # the least change of the mean cost that counts, as a share of it
MOST_EXTENSIONS = 4  # of one list


class Ladder(NamedTuple):
    """The values to try for a setting.

    Attributes:
        values: The values, in rising order. Each end is a true limit of the setting, unless it is marked as open.
        open_below: Whether lower values exist. The list is then extended by halving, so it must start above 0.
        open_above: Whether higher values exist. The list is then extended by doubling.
    """

    values: Sequence[float]
    open_below: bool = False
    open_above: bool = False


class NotTunedError(Exception):
    """A setting was still gaining at an open end of its list, after the list had been extended."""


class Outcome(Enum):
    """How a trial compares with the cheapest settings so far."""

    CHEAPER = auto()  # on all episodes together
    LEVEL = auto()
    WORSE = auto()


def compare(costs: Costs, new: Settings, old: Settings) -> Outcome:
    """Run both on the same episodes, part by part, until a worthwhile gain lies more than a standard error away."""
    new_costs = np.empty(0)
    old_costs = np.empty(0)
    for part in range(PARTS):
        new_costs = np.append(new_costs, costs(new, part))
        old_costs = np.append(old_costs, costs(old, part))
        if not np.isfinite(new_costs).all():
            return Outcome.WORSE
        if not np.isfinite(old_costs).all():
            return Outcome.CHEAPER if np.isfinite(mean_cost(costs, new)) else Outcome.WORSE

        gaps = new_costs - old_costs
        worthwhile = WORTHWHILE * abs(old_costs.mean())
        if part == PARTS - 1 and gaps.mean() < 0:
            return Outcome.CHEAPER
        standard_error = gaps.std(ddof=1) / np.sqrt(len(gaps)) if len(gaps) > 1 else np.inf
        if gaps.mean() - standard_error > -worthwhile:
            break
    return Outcome.WORSE if gaps.mean() > worthwhile else Outcome.LEVEL


def mean_cost(costs: Costs, settings: Settings) -> float:
    """The mean over all episodes."""
    return float(np.concatenate([costs(settings, part) for part in range(PARTS)]).mean())


def tune_setting(costs: Costs, start: Settings, name: str, ladder: Ladder) -> Settings:
    """Move one setting to its best value, extending its list for as long as that lies at an open end.

    Raises:
        NotTunedError: If it still lies there after `MOST_EXTENSIONS`.
    """
    values = sorted({*ladder.values, start[name]})
    for _ in range(MOST_EXTENSIONS + 1):
        best = _first_good_enough(costs, _descent(costs, start, name, values))
        if ladder.open_above and best[name] == values[-1]:
            values.append(2 * values[-1])
        elif ladder.open_below and best[name] == values[0]:
            values.insert(0, values[0] / 2)
        else:
            return best
    raise NotTunedError(f"{name} is not tuned: it still gains at {best[name]}, the edge of its list. Widen that list.")


def _descent(costs: Costs, start: Settings, name: str, values: list[float]) -> list[Settings]:
    """Ever cheaper settings from the start, up to those that neither a neighbour nor an end of the list beats.

    A walk along the list goes on over values that make no difference, and ends at one that is worse.
    """
    path = [start]
    while True:
        length = len(path)
        place = values.index(path[-1][name])
        upward = values[place + 1 :]
        downward = values[:place][::-1]
        for walk in (upward, downward, values[-1:], values[:1]):
            for value in walk:
                trial = start | {name: value}
                outcome = compare(costs, trial, path[-1])
                if outcome is Outcome.CHEAPER:
                    path.append(trial)
                elif outcome is Outcome.WORSE:
                    break
        if len(path) == length:
            return path


def _first_good_enough(costs: Costs, path: list[Settings]) -> Settings:
    """The first settings after which the rest of a descent gains nothing worthwhile."""
    least = mean_cost(costs, path[-1])
    return next(settings for settings in path if mean_cost(costs, settings) <= least + WORTHWHILE * abs(least))


def search(costs: Costs, start: Settings, ladders: dict[str, Ladder], passes: int) -> Settings:
    """Tune each setting in turn, and repeat that until none moves or the passes are used up."""
    best = start
    for _ in range(passes):
        before = best
        for name, ladder in ladders.items():
            best = tune_setting(costs, best, name, ladder)
            print(f"  {name}={best[name]}: {mean_cost(costs, best):.4f}", flush=True)
        if best == before:
            break
    return best
