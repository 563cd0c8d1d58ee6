"""People who come and go, and who open and shut doors and windows."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints, Singles
from building_env.compiled import compiled
from building_env.tasks.clock import SUNDAY
from building_env.tasks.episodes.draws import Draws
from building_env.tasks.episodes.signals import Scenario, Signal, Signals
from building_env.weather.prices import WEEK_HOURS

STEPS_PER_SLOT = 2  # of the task's own steps; people act once a slot
ROUTINE_CHANNELS = 3  # the morning's shift, the evening's shift, and whether the household is at home by day
LONGEST_WAIT = 24.0  # hours
_TINY_CHANCE = 1e-12  # in place of 0 in a divisor


class Habits(NamedTuple):
    """Each room's occupancy is a two-state Markov chain. These are its public odds, step by room."""

    present: Floats  # that a room is occupied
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
    """The states that `_run_chains` gives, in a new array."""
    state = np.empty(uniform.shape, np.float32)
    _run_chains(uniform, np.ascontiguousarray(arrive), np.ascontiguousarray(stay), allowed, state)
    return state


@dataclass(frozen=True)
class Occupancy:
    """A room is occupied with the probability that its schedule gives, interpolated between the hours' middles.

    Attributes:
        memory_hours: How many hours it takes, at a steady probability, to forget whether the room was occupied.
        random: Whether people come and go by chance. If not, they are in whenever that is more likely than not.
    """

    memory_hours: float
    random: bool = True

    def habits(self, setting: Scenario) -> Habits:
        """Tell what a policy may know of the occupancy in advance.

        Args:
            setting: The model, whose building has the schedules, and the clock.

        Returns:
            The chances, step by room, that a room is occupied, that an empty one fills and that an occupied one
            stays so.
        """
        return _habits(self, setting)

    def draw(self, setting: Scenario, draws: Draws) -> Signals:
        """Draw who is in.

        Args:
            setting: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of episodes.

        Returns:
            The signal "occupied", which is 1 for each room that someone is in and 0 for the others.
        """
        clock = setting.clock
        slot_steps = clock.steps_for(STEPS_PER_SLOT)
        slot_starts = slice(0, clock.steps + 1, slot_steps)
        habits = self.habits(setting)
        arrive = habits.arrive[slot_starts]
        stay = habits.stay[slot_starts]

        uniform = draws.unit("occupied", *arrive.shape)
        occupied = _chains(uniform, arrive, stay, allowed=np.ones(uniform.shape, np.float32))
        return {"occupied": Signal(occupied, np.minimum(clock.span, clock.steps) // slot_steps)}


@lru_cache(maxsize=8)
def _habits(occupancy: Occupancy, setting: Scenario) -> Habits:
    clock = setting.clock
    slot_steps = clock.steps_for(STEPS_PER_SLOT)
    slot_hours = slot_steps * clock.step_hours
    slot_middles = (clock.span // slot_steps + 0.5) * slot_hours
    hour_middles = np.arange(WEEK_HOURS) + 0.5
    weeks = setting.network.weekly("occupancy").T
    present = np.stack([np.interp(slot_middles, hour_middles, week, period=WEEK_HOURS) for week in weeks], axis=1)
    if not occupancy.random:
        present = (present > 0.5).astype(np.float64)
    before = np.concatenate([np.zeros_like(present[:1]), present[:-1]])

    # As many leave as arrive on top of the net change, so the chain's marginal is exactly the schedule.
    forgetting = min(slot_hours / occupancy.memory_hours, 1)
    churn = forgetting * np.minimum(before, present) * (1 - np.maximum(before, present))
    starts_slot = clock.span % slot_steps == 0
    churn *= starts_slot[:, None]
    arrive = ((present - before).clip(min=0) + churn) / np.maximum(1 - before, _TINY_CHANCE)
    leave = ((before - present).clip(min=0) + churn) / np.maximum(before, _TINY_CHANCE)
    return Habits(present, arrive, stay=1 - leave)


@dataclass(frozen=True)
class Openings:
    """Someone beside a door or window moves it from its usual position, and puts it back at the latest on leaving.

    Attributes:
        moves_per_hour: How often one that is in its usual position is moved, while someone is beside it.
        mean_hours: How many hours it stays moved on average, if that person does not leave.
        first: Only so many of the building's doors and windows ever move. With None, all of them do.
    """

    moves_per_hour: float
    mean_hours: float
    first: int | None = None

    def draw(self, setting: Scenario, draws: Draws, occupied: Signal) -> Signals:
        """Draw when doors and windows are moved.

        Args:
            setting: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of episodes.
            occupied: Who is in which room in those episodes.

        Returns:
            The signal "moved", which is 1 for each door or window that is not in its usual position.
        """
        clock = setting.clock
        slot_steps = clock.steps_for(STEPS_PER_SLOT)
        slot_hours = slot_steps * clock.step_hours
        knot_of_slot = occupied.knot_of_step[: clock.steps + 1 : slot_steps]
        present = occupied.values[knot_of_slot].astype(np.float32, copy=False)
        one_side, other_side = setting.network.opening_rooms[: self.first].T
        attended = np.maximum(present.take(one_side, axis=1), present.take(other_side, axis=1))

        shape = attended.shape[:2]  # slot by opening
        move = np.full(shape, self.moves_per_hour * slot_hours)
        stay = np.full(shape, 1 - slot_hours / self.mean_hours)
        moved = _chains(draws.unit("moved", *shape), move, stay, allowed=attended)
        return {"moved": Signal(moved, np.minimum(clock.span, clock.steps) // slot_steps)}


@dataclass(frozen=True)
class Routine:
    """People keep exactly to a programme, as a thermostat holds one. Each episode draws its household's.

    It is the rooms' schedules, with the hours before noon moved by one drawn time and the others by another. A
    household that is at home by day keeps the weekend's hours all week.

    Attributes:
        shifts: The times from which the two are drawn, in hours later than the schedules.
        at_home_chance: The chance that a household is at home by day.
        random: Whether households differ. If not, every one keeps the schedules as they are.
        waits: Whether it also tells for how long each room stays empty, and then occupied.
    """

    shifts: tuple[float, ...] = (-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5)
    at_home_chance: float = 0.3
    random: bool = True
    waits: bool = False

    def habits(self, scenario: Scenario) -> Habits:
        """Tell the habits of a household that keeps the schedules as they are.

        Args:
            scenario: The model, whose building has the schedules, and the clock.

        Returns:
            The same as `Occupancy.habits` gives, with every chance either 0 or 1.
        """
        unshifted = np.zeros((1, ROUTINE_CHANNELS))
        present = self.programme(scenario, unshifted, scenario.clock.span[None])[0]
        return Habits(present, arrive=present, stay=present)

    def programme(self, scenario: Scenario, routine: Floats, steps: Ints) -> Floats:
        """Tell who is in under given routines.

        Args:
            scenario: The model, whose building has the schedules, and the clock.
            routine: A row for each episode, with the morning's and the evening's shift in hours, and then 1 if the
                household is at home by day.
            steps: The steps that are asked about, episode by step.

        Returns:
            1 where someone is in and 0 elsewhere, episode by step by room.
        """
        morning_shift = routine[:, :1]
        evening_shift = routine[:, 1:2]
        at_home = routine[:, 2:]

        day, hour = np.divmod((steps + 0.5) * scenario.clock.step_hours, 24)
        shift = np.where(hour < 12, morning_shift, evening_shift)
        scheduled_hour = (hour - shift).clip(0, 23)
        scheduled_day = np.where(at_home, SUNDAY, day % 7)
        hour_of_week: Ints = (24 * scheduled_day + scheduled_hour).astype(np.int64)
        return _usually_in(scenario)[hour_of_week]

    def draw(self, scenario: Scenario, draws: Draws) -> Signals:
        """Draw each episode's household.

        Args:
            scenario: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of episodes.

        Returns:
            The signal "occupied" by room, and the constant signal "routine" with the values that `programme` takes.
            With `waits` there are "due" and "stay" too, as `waiting_hours` gives them.
        """
        count = len(self.shifts)
        morning = draws.integers("morning", count)
        evening = draws.integers("evening", count)
        at_home = draws.unit("at home") < self.at_home_chance

        routines, weeks = _programmes(self, scenario)
        chosen = np.ravel_multi_index((morning, evening, at_home), (count, count, 2))
        signals = {"routine": Signal.constant(routines[chosen].T, scenario.clock)}
        for name, week in weeks.items():
            signals[name] = Signal(week.take(chosen, axis=2), scenario.clock.span % len(week))
        return signals


@lru_cache(maxsize=8)
def _programmes(part: Routine, scenario: Scenario) -> tuple[Floats, dict[str, Singles]]:
    """Every routine, and its week of each signal: step by room by routine."""
    clock = scenario.clock
    routines = np.array(list(product(part.shifts, part.shifts, (0.0, 1.0))))
    if not part.random:
        routines *= 0.0
    steps = np.arange(7 * clock.steps_per_day)
    occupied = part.programme(scenario, routines, steps[None]).transpose(1, 2, 0).astype(np.float32, order="C")
    weeks = {"occupied": occupied}
    if part.waits:
        weeks["due"], weeks["stay"] = waiting_hours(occupied, clock.step_hours)
    return routines, {name: week[: len(clock.span)] for name, week in weeks.items()}


def waiting_hours(occupied: Singles, step_hours: float) -> tuple[Singles, Singles]:
    """For a programme that repeats, with its steps first: the hours until someone is in, and for how long they stay.

    Each is at most `LONGEST_WAIT`. While someone is in, the first is 0 and the second is what is left of that stay.
    """
    due = np.full_like(occupied, LONGEST_WAIT)
    stay = np.zeros_like(occupied)
    left = np.zeros_like(occupied[0])
    for step in [*reversed(range(len(occupied)))] * 2:  # the second pass carries the start round to the end
        following = (step + 1) % len(occupied)
        is_in = occupied[step] > 0
        left = np.minimum(left + step_hours, LONGEST_WAIT) * is_in
        due[step] = np.minimum(due[following] + step_hours, LONGEST_WAIT) * ~is_in
        stay[step] = np.where(is_in, left, stay[following])
    return due, stay


@lru_cache(maxsize=8)
def _usually_in(scenario: Scenario) -> Floats:
    """1 where a room is more likely occupied than not, hour of the week by room."""
    return (scenario.network.weekly("occupancy") > 0.5).astype(np.float64)
