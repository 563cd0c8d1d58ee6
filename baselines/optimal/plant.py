"""One episode of the true plant as a linear system, from the series that the compiled step uses."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from building_env.arrays import Floats
from building_env.engine.batch import Batch

_DENSE_UP_TO = 200  # nodes


class StepModel(NamedTuple):
    """`end = transition @ start + response @ heat`, and likewise the mean over the step."""

    transition: Any
    response: Any
    mean_transition: Any
    mean_response: Any


class ExactEpisode:
    """Arrays run step by node, or step by room. There is a model for each way in which the openings ever stand."""

    def __init__(self, batch: Batch) -> None:
        self.task, self._batch = batch.task, batch
        network, actuator, clock = self.task.network, self.task.actuator, self.task.clock
        self.start, strength = self.signal("start")[0], self.signal("strength")[0]
        self.source, self.conductance = strength * actuator.source_per_command, strength * actuator.conductance
        patterns, pattern_of_step = np.unique(self.signal("moved", absent=0.0), axis=0, return_inverse=True)
        self.model_of_step = pattern_of_step.ravel()  # NumPy 2.0.0 gives a column
        conductances = np.tile(network.conductance, (len(patterns), 1))
        for conductance, moved in zip(conductances, patterns, strict=True):
            np.add.at(conductance, network.opening_path, moved * network.opening_change)
        conductances *= self.signal("conductance")[0]
        self.models = [self._model(conductance) for conductance in conductances]

        self.heat = conductances[self.model_of_step, : network.nodes] * self.signal("outdoor")
        self.heat += network.scheduled_gain()[clock.hour[: clock.steps] % 168]
        if (occupied := batch.signal("occupied", 0)) is not None:
            self.heat += occupied[:, network.room_of_node] * network.occupant_gain
        if (sun := batch.signal("sun", 0)) is not None:
            self.heat += sun @ network.aperture.T

    def signal(self, name: str, absent: float = 1.0) -> Floats:
        values = self._batch.signal(name, 0)
        return np.full((self.task.clock.steps, 1), absent) if values is None else values

    def _model(self, conductance: Floats) -> StepModel:
        network, tables = self.task.network, self._batch.tables
        pace = sparse.diags_array(self.task.clock.step_seconds / (network.capacity * self.signal("capacity")[0]))
        supply = sparse.diags_array(np.pad(self.conductance, (0, network.nodes - network.rooms)))
        identity, loss = sparse.eye_array(network.nodes, format="csr"), network.loss_matrix(conductance) + supply
        if network.nodes <= _DENSE_UP_TO:
            pace, identity, loss = pace.toarray(), identity.toarray(), loss.toarray()
        mapped = identity - tables.settings["stretch"][0] * pace @ loss
        earlier, term = mapped, identity  # T₋₁ = T₁ starts Chebyshev's recurrence
        first = second = 0 * identity
        for to_end, to_mean in tables.series:
            first, second = first + to_end * term, second + to_mean * term
            earlier, term = term, 2 * mapped @ term - earlier
        first, second = first @ pace, second @ pace
        return StepModel(identity - first @ loss, first, identity - second @ loss, second)

    def _each_step(self, field: str, vectors: Floats) -> Floats:
        """Each step's vector times that step's matrix."""
        out = np.empty_like(vectors)
        for index, model in enumerate(self.models):
            steps = self.model_of_step == index
            out[steps] = (getattr(model, field) @ vectors[steps].T).T
        return out

    def _all_heat(self, commands: Floats) -> Floats:
        heat = self.heat.copy()
        heat[:, : commands.shape[1]] += self.source * commands
        return heat

    def states(self, commands: Floats) -> Floats:
        """At each step's end."""
        states, state = self._each_step("response", self._all_heat(commands)), self.start
        for step, index in enumerate(self.model_of_step):
            state = states[step] = states[step] + self.models[index].transition @ state
        return states

    def delivered_heat(self, commands: Floats, states: Floats) -> Floats:
        """Each step's mean, in W."""
        mean = self._each_step("mean_transition", np.vstack([self.start, states[:-1]]))
        mean += self._each_step("mean_response", self._all_heat(commands))
        return np.asarray(self.source * commands - self.conductance * mean[:, : commands.shape[1]])

    def gradient(self, by_temperature: Floats) -> Floats:
        """From a cost's gradient in the rooms' temperatures to that in the commands. The openings must stand still."""
        (model,), rooms = self.models, by_temperature.shape[1]
        costates, backward = np.pad(by_temperature, ((0, 0), (0, len(self.start) - rooms))), model.transition.T
        for step in reversed(range(len(costates) - 1)):
            costates[step] += backward @ costates[step + 1]
        return np.asarray(self.source * (costates @ model.response)[:, :rooms])

    def stacked(self, command_unit: Floats) -> tuple[Any, Floats, Any, Floats]:
        """For z = (all states, all commands in this unit): `dynamics @ z = known` and `heat @ z + known heat`."""
        (steps, nodes), rooms = self.heat.shape, len(self.source)

        def diagonal(field: str) -> Any:
            blocks = [sparse.coo_array(getattr(model, field)) for model in self.models]
            return sparse.block_diag([blocks[index] for index in self.model_of_step], format="csr")

        def every_step(values: Floats, shape: tuple[int, int]) -> Any:
            return sparse.kron(sparse.eye_array(steps), sparse.diags_array(values, shape=shape), format="csr")

        transition, response, mean_transition, mean_response = map(diagonal, StepModel._fields)
        before, start = sparse.eye_array(steps * nodes, k=-nodes), np.pad(self.start, (0, (steps - 1) * nodes))
        inject, lose = (
            every_step(self.source * command_unit, (nodes, rooms)),
            every_step(self.conductance, (rooms, nodes)),
        )
        dynamics = sparse.hstack([sparse.eye_array(steps * nodes) - transition @ before, -response @ inject])
        direct = every_step(self.source * command_unit, (rooms, rooms)) - lose @ mean_response @ inject
        heat = sparse.hstack([-lose @ mean_transition @ before, direct])
        known_mean = mean_transition @ start + mean_response @ self.heat.ravel()
        return dynamics, transition @ start + response @ self.heat.ravel(), heat, -(lose @ known_mean)
