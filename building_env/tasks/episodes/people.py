"""People who come and go, and who open and shut doors and windows."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats, Singles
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
            to_arrive, to_stay = arrive[slot, chain], stay[slot, chain]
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
        clock, slot = setting.clock, setting.clock.steps_for(STEPS_PER_SLOT)
        _, arrive, stay = (each[: clock.steps + 1 : slot] for each in self.habits(setting))
        uniform = draws.unit("occupied", *arrive.shape)
        occupied = _chains(uniform, arrive, stay, np.ones(uniform.shape, np.float32))
        return {"occupied": Signal(occupied, np.minimum(clock.span, clock.steps) // slot)}


@lru_cache(maxsize=8)
def _habits(occupancy: Occupancy, setting: Scenario) -> Habits:
    clock, weekly = setting.clock, setting.network.weekly("occupancy")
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

    def draw(self, setting: Scenario, draws: Draws, occupied: Signal) -> Signals:
        one_side, other_side = setting.network.opening_rooms.T
        attended = np.maximum(occupied.values.take(one_side, axis=1), occupied.values.take(other_side, axis=1))
        slot_hours, shape = setting.clock.steps_for(STEPS_PER_SLOT) * setting.clock.step_hours, attended.shape[:2]
        move, stay = np.full(shape, self.moves_per_hour * slot_hours), np.full(shape, 1 - slot_hours / self.mean_hours)
        return {"moved": Signal(_chains(draws.unit("moved", *shape), move, stay, attended), occupied.knot_of_step)}
