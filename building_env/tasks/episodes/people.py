"""People who come and go, and who open and shut doors and windows."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints, Singles
from building_env.compiled import compiled
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.signals import Scenario, Signal, Signals

STEPS_PER_SLOT = 2  # of the task's own steps; people act once a slot


class Habits(NamedTuple):
    """Each room's occupancy is a two-state Markov chain. These are its public odds, step by room."""

    present: Floats
    arrive: Floats  # that a room empty in the step before is occupied in this one
    stay: Floats  # that a room occupied in the step before still is


@compiled
def _run_chains(uniform: Floats, arrive: Floats, stay: Floats, allowed: Singles, state: Singles) -> None:
    """Two-state chains from 0, each held at 0 while it is not allowed. Axes: slot, chain, episode."""
    for slot in range(uniform.shape[0]):
        for chain in range(uniform.shape[1]):
            to_arrive = arrive[slot, chain]
            to_stay = stay[slot, chain]
            for episode in range(uniform.shape[2]):
                before = state[slot - 1, chain, episode] if slot else 0.0
                odds = to_stay if before else to_arrive
                state[slot, chain, episode] = (uniform[slot, chain, episode] < odds) * allowed[slot, chain, episode]


def _chains(uniform: Floats, arrive: Floats, stay: Floats, allowed: Singles) -> Singles:
    state = np.empty(uniform.shape, np.float32)
    _run_chains(uniform, np.ascontiguousarray(arrive), np.ascontiguousarray(stay), allowed, state)
    return state


@dataclass(frozen=True)
class Occupancy:
    """A room is occupied with the probability that its schedule gives, interpolated between the hours' middles."""

    memory_hours: float  # how long it takes, at a steady probability, to forget whether the room was occupied
    random: bool = True  # if not, people are in whenever that is more likely than not

    def habits(self, setting: Scenario) -> Habits:
        return _habits(self, setting)

    def draw(self, setting: Scenario, draws: Draws) -> Signals:
        clock = setting.clock
        slot = setting.clock.steps_for(STEPS_PER_SLOT)
        _, arrive, stay = (each[: clock.steps + 1 : slot] for each in self.habits(setting))
        uniform = draws.unit("occupied", *arrive.shape)
        occupied = _chains(uniform, arrive, stay, np.ones(uniform.shape, np.float32))
        return {"occupied": Signal(occupied, np.minimum(clock.span, clock.steps) // slot)}


@lru_cache(maxsize=8)
def _habits(occupancy: Occupancy, setting: Scenario) -> Habits:
    clock = setting.clock
    weekly = setting.network.weekly("occupancy")
    slot = clock.steps_for(STEPS_PER_SLOT)
    slot_hours = slot * clock.step_hours
    middle = (clock.span // slot + 0.5) * slot_hours
    present = np.stack([np.interp(middle, np.arange(168) + 0.5, room, period=168) for room in weekly.T], axis=1)
    if not occupancy.random:
        present = 1.0 * (present > 0.5)
    before = np.concatenate([np.zeros_like(present[:1]), present[:-1]])
    # As many leave as arrive on top of the net change, so the chain's marginal is exactly the schedule.
    churn = (
        min(slot_hours / occupancy.memory_hours, 1) * np.minimum(before, present) * (1 - np.maximum(before, present))
    )
    churn *= (clock.span % slot == 0)[:, None]
    arrive = ((present - before).clip(min=0) + churn) / np.maximum(1 - before, 1e-12)
    leave = ((before - present).clip(min=0) + churn) / np.maximum(before, 1e-12)
    return Habits(present, arrive, 1 - leave)


@dataclass(frozen=True)
class Openings:
    """Someone beside a door or window moves it from its usual position, and puts it back at the latest on leaving."""

    moves_per_hour: float
    mean_hours: float
    first: int | None = None  # only so many of the building's doors and windows ever move

    def draw(self, setting: Scenario, draws: Draws, occupied: Signal) -> Signals:
        clock = setting.clock
        slot = setting.clock.steps_for(STEPS_PER_SLOT)
        present = occupied.values[occupied.knot_of_step[: clock.steps + 1 : slot]].astype(np.float32, copy=False)
        attended = np.maximum(*(present.take(side, axis=1) for side in setting.network.opening_rooms[: self.first].T))
        slot_hours = slot * clock.step_hours
        shape = attended.shape[:2]
        move = np.full(shape, self.moves_per_hour * slot_hours)
        stay = np.full(shape, 1 - slot_hours / self.mean_hours)
        moved = _chains(draws.unit("moved", *shape), move, stay, attended)
        return {"moved": Signal(moved, np.minimum(clock.span, clock.steps) // slot)}


@dataclass(frozen=True)
class Routine:
    """People keep exactly to a programme, as a thermostat holds one. Each episode draws its household's.

    It is the rooms' schedules, with the hours before noon moved by one drawn time and the others by another. A
    household that is at home by day keeps the weekend's hours all week.
    """

    shifts: tuple[float, ...] = (-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5)  # hours later
    at_home_chance: float = 0.3
    random: bool = True  # if not, every household keeps the schedules as they are

    def habits(self, scenario: Scenario) -> Habits:
        """Those of the schedules as they are."""
        present = self.programme(scenario, np.zeros((1, 3)), scenario.clock.span[None])[0]
        return Habits(present, present, present)

    def programme(self, scenario: Scenario, routine: Floats, steps: Ints) -> Floats:
        """Who is in, episode by step by room. A row of `routine` holds the two shifts, and 1 for a day at home."""
        day, hour = np.divmod((steps + 0.5) * scenario.clock.step_hours, 24)
        hour = (hour - np.where(hour < 12, routine[:, :1], routine[:, 1:2])).clip(0, 23)
        hour_of_week: Ints = (24 * np.where(routine[:, 2:], 6, day % 7) + hour).astype(np.int64)
        return _usually_in(scenario)[hour_of_week]

    def draw(self, scenario: Scenario, draws: Draws) -> Signals:
        count = len(self.shifts)
        routines, weeks = _programmes(self, scenario)
        chosen = 2 * (count * draws.integers("morning", count) + draws.integers("evening", count))
        chosen += draws.unit("at home") < self.at_home_chance
        return {
            "occupied": Signal(weeks.take(chosen, axis=2), scenario.clock.span % len(weeks)),
            "routine": Signal.constant(routines[chosen].T, scenario.clock),
        }


@lru_cache(maxsize=8)
def _programmes(part: Routine, scenario: Scenario) -> tuple[Floats, Singles]:
    """Every routine, and its week: step by room by routine."""
    routines = part.random * np.array(list(product(part.shifts, part.shifts, (0.0, 1.0))))
    weeks = part.programme(scenario, routines, scenario.clock.span[None, : 7 * scenario.clock.steps_per_day])
    return routines, weeks.transpose(1, 2, 0).astype(np.float32, order="C")


@lru_cache(maxsize=8)
def _usually_in(scenario: Scenario) -> Floats:
    return (scenario.network.weekly("occupancy") > 0.5).astype(np.float64)
