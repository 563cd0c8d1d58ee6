"""The buildings that training runs side by side, and the truth about each, which the policy never sees."""

from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Array, Bools, Floats, Ints
from building_env.baselines.mpc.room_models import RoomModels
from building_env.baselines.training.recipe import SEEDS_PER_RUN
from building_env.baselines.training.recurrent.layers import Memory
from building_env.baselines.training.recurrent.variety import Equipment, Variety
from building_env.functional import FunctionalEnv, State
from building_env.functional.episodes import Episodes
from building_env.model.cost import JOULES_PER_KWH
from building_env.tasks.definition import Task

_DRAWN_AT_ONCE = 64  # episodes; a draw of one takes nearly as long
_USUAL_COP = 3.5
_LEAST_LOGARITHM = -5.0
_NO_CONDUCTANCE = 1e-9  # W/K, which keeps the logarithm of a node without paths finite


class Truth(NamedTuple):
    """What training knows of each episode's building."""

    factors: Array  # building by room by entry: the logarithms of the hidden factors
    cost_scale: Array  # so that no large building drowns the others' gradients
    stored_kwh: Array  # by node: the kWh in a kelvin, times that scale
    rise: Array  # building by room by entry: the factor on the rise of its water, where that is hidden; −1 if resistive
    present: Array  # by room: 1 if it exists
    cooling: Array  # this and the next are as in `Equipment`
    resistive: Array


class Running(NamedTuple):
    """Where each episode and its policy stand."""

    state: State
    memory: Memory


class Buildings:
    """Training episodes in NumPy. Each begins at a drawn step, so a batch holds old and new ones, and all times of day.

    Args:
        task: The task.
        count: How many run side by side.
        memory: The number of values that a room carries in each part of the policy's memory.
        chance: The source of the seeds.
        variety: What alters the episodes after they are drawn, if anything does.

    Attributes:
        episodes: Their signals.
        truth: Their hidden buildings.
        running: Their states.
        seeds: The seed of each.
        are_new: Which of them `renew` has just begun.
    """

    def __init__(
        self, task: Task, count: int, memory: list[int], chance: np.random.Generator, variety: Variety | None
    ) -> None:
        self._task = task
        self._env = FunctionalEnv(task, dtype="float32")
        self._room_models = RoomModels(task.model)
        self._memory = memory
        self._variety = variety
        self._chance = chance
        self.seeds, self.episodes, self.truth, self.running = self._draw(count)
        self.are_new: Bools = np.ones(count, np.bool_)
        self._spare = self._draw(_DRAWN_AT_ONCE)
        self._spares_used = 0

    def renew(self) -> None:
        """Begin a new episode in the place of each that has ended."""
        self.are_new = self.running.state.step >= self._env.steps
        for row in np.flatnonzero(self.are_new).tolist():
            if self._spares_used == _DRAWN_AT_ONCE:
                self._spare = self._draw(_DRAWN_AT_ONCE)
                self._spares_used = 0
            _copy_row((self.seeds, self.episodes, self.truth, self.running), row, self._spare, self._spares_used)
            self._spares_used += 1

    def _draw(self, count: int) -> tuple[Ints, dict[str, Array], Truth, Running]:
        seeds = SEEDS_PER_RUN + self._chance.integers(2**40, size=count)
        episodes = self._env.draw(seeds)
        equipment = self._variety.vary(episodes) if self._variety else Equipment(np.ones(count), np.zeros(count))
        state, _ = self._env.reset(episodes)
        state = state._replace(step=self._chance.integers(self._env.steps, size=count))
        rooms = self._task.network.rooms
        memory = Memory._make(np.zeros((count, rooms, size), np.float32) for size in self._memory)
        return seeds, episodes, self._truth(episodes, equipment), Running(state, memory)

    def _truth(self, episodes: Episodes, equipment: Equipment) -> Truth:
        count = len(equipment.cooling)
        network = self._task.network

        def factor(name: str, channels: int) -> Floats:
            return episodes[name][:, 0] if name in episodes else np.ones((count, channels))

        def losses(conductance: Floats) -> Floats:
            return network.outer_sums(conductance) + network.link_sums(conductance) + _NO_CONDUCTANCE

        def by_room(by_node: Floats) -> Floats:
            return np.moveaxis(self._room_models.by_room(by_node.T), -1, 0)

        capacity = factor("capacity", network.nodes)
        strength = factor("strength", network.rooms)
        conductances = network.conductance * factor("conductance", len(network.conductance))
        loss = np.array([losses(each) for each in conductances]) / losses(network.conductance)
        factors = np.concatenate([by_room(np.log(capacity)), by_room(np.log(loss)), np.log(strength)[..., None]], -1)
        size_scale = (strength * factor("heated", network.rooms)).mean(axis=1) ** -0.5
        rise = factor("rise", network.rooms) - equipment.resistive[:, None]
        truth = Truth(
            factors=factors.clip(min=_LEAST_LOGARITHM),
            cost_scale=size_scale / np.where(equipment.resistive, _USUAL_COP, 1),
            stored_kwh=network.capacity * capacity / JOULES_PER_KWH * size_scale[:, None],
            rise=rise[..., None][..., : int(self._task.generator.draws_plans)],
            present=factor("present", network.rooms),
            cooling=equipment.cooling,
            resistive=equipment.resistive,
        )
        return Truth._make(values.astype(np.float32) for values in truth)


def _copy_row(target: Any, target_row: int, source: Any, source_row: int) -> None:
    """Between two trees of arrays that have the same parts."""
    if isinstance(target, np.ndarray):
        target[target_row] = source[source_row]
        return
    for key in target if isinstance(target, dict) else range(len(target)):
        _copy_row(target[key], target_row, source[key], source_row)
