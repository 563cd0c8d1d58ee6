"""A batch of training episodes, each with the matrices of its own true plant."""

from typing import NamedTuple

import numpy as np

from building_env.arrays import Bools, Ints, Singles
from building_env.baselines.mpc.identification import Parameters
from building_env.baselines.mpc.room_models import RoomModels
from building_env.baselines.training.recipe import SEEDS_PER_RUN
from building_env.envs.vector import BuildingVectorEnv
from building_env.model.discretisation import discretise
from building_env.tasks.definition import Task

_GROUP = 16  # buildings that begin together, which keeps the compiled step vectorised


class Slopes(NamedTuple):
    """One step, linearised. Doors and windows count as in their usual positions."""

    on_air: Singles  # of its cost, building by room
    on_command: Singles
    command_per_action: Singles
    matrices: Singles  # building by next state by (state, command)
    going_on: Bools  # whether the episode has a further step


class Plants:
    """Each episode begins at a drawn step, so that a batch holds old and new ones, and all times of day."""

    def __init__(self, task: Task, buildings: int, chance: np.random.Generator) -> None:
        self.task = task
        self.env = BuildingVectorEnv(task, buildings)
        self._chance = chance
        self.batch = self.env.batch
        self.rooms = RoomModels(task.model)
        network = task.network
        self._matrices = np.zeros((buildings, network.nodes, network.nodes + network.rooms), np.float32)
        self._source, self._supply = np.zeros((2, buildings, network.rooms))
        self._nominal_loss = network.loss_matrix().diagonal() + 1e-9
        self._parameters = Parameters(task.model)
        self._scale = np.zeros((buildings, 1))  # of each one's cost, so that no building drowns the others' gradients
        self.truth = np.zeros(
            (network.rooms, buildings, 2 * self.rooms.states + 1), np.float32
        )  # logarithms of factors
        self.stored = np.zeros((buildings, network.nodes), np.float32)  # the kWh in a kelvin, times that scale
        self._begin(np.arange(buildings), (SEEDS_PER_RUN + chance.integers(2**40, size=buildings)).tolist())
        self.observation = self.batch.observe().reshape(-1, buildings)

    def _begin(self, episodes: Ints, seeds: list[int] | None = None) -> None:
        model, batch, self._matrices, self.stored = (
            self.task.model,
            self.batch,
            self._matrices.copy(),
            self.stored.copy(),
        )
        batch.reset(episodes, seeds)
        batch.memory.step[episodes] = self._chance.integers(self.task.clock.steps, size=batch.size)[episodes // _GROUP]
        factors = np.ones((len(episodes), self._parameters.size))
        slices = self._parameters.slices
        for name in slices.keys() & batch.rows.keys():
            factors[:, slices[name]] = batch.memory.tape[batch.rows[name]][:, episodes].T
        capacity = factors[:, slices["capacity"]]
        strength = factors[:, slices["strength"]]
        rooms = model.network.rooms
        self._source[episodes] = strength * model.actuator.source_per_command
        self._supply[episodes] = strength * model.actuator.conductance
        loss = self._parameters.loss(factors)
        leaks = (np.einsum("bii->bi", loss) + 1e-9) / self._nominal_loss
        np.einsum("bii->bi", loss)[:, :rooms] += self._supply[episodes]
        step = discretise(model.network.capacity * capacity, loss, model.step_seconds)
        self._matrices[episodes] = np.concatenate(
            [step.transition, step.response @ self._parameters.inputs(factors)], 2
        )
        by_room = [self.rooms.by_room(np.log(each).T).swapaxes(1, 2) for each in (capacity, leaks)]
        self.truth[:, episodes] = np.concatenate([*by_room, np.log(strength).T[..., None]], 2)
        self._scale[episodes] = strength.mean(axis=1, keepdims=True) ** -0.5
        self.stored[episodes] = model.network.capacity * capacity / 3.6e6 * self._scale[episodes]

    def step(self, action: Singles) -> Slopes:
        """Take an action, building by room. Episodes that end begin anew."""
        batch = self.batch
        actuator = self.task.actuator
        flat, report = batch.step(action.ravel(), True)
        info = dict(zip(batch.room_fields, report.reshape(len(report), -1, batch.size).swapaxes(1, 2), strict=True))
        info |= {name: batch.memory.totals[row, :, None] for name, row in batch.total_fields.items()}
        terms = self.task.model.cost.terms(info | {"outdoor": info["outdoor_temperature"]})
        price = np.where(info["heat_kwh"] >= 0, terms.heating_price, -terms.cooling_price)
        on_air = 2 * terms.weight * terms.distance(info["temperature"]) - price * self._supply
        on_command = 2 * terms.effort * info.get("supply_temperature", 0.0) + price * self._source
        slopes = Slopes(
            (self._scale * on_air).astype(np.float32),
            (self._scale * on_command).astype(np.float32),
            np.where(action > 0, actuator.high - actuator.centre, actuator.centre - actuator.low).astype(np.float32),
            self._matrices,
            batch.memory.step < self.task.clock.steps,
        )
        if batch.finished:
            self._begin(np.flatnonzero(~slopes.going_on))
            flat = batch.observe()
        self.observation = flat.reshape(-1, batch.size)
        return slopes

    def privileged(self) -> Singles:
        """What only the critic sees, room by building: the true factors, and how warm each mass is beside its air."""
        states = self.rooms.by_room(self.batch.memory.temperature).swapaxes(1, 2)
        lead = (states[..., 1:] - states[..., :1]) * self.rooms.is_real[:, None, 1:] / 5
        return np.concatenate([self.truth, np.arcsinh(lead)], 2, dtype=np.float32)
