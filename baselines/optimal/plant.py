"""One episode of the true plant, as a linear system in the commands."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from building_env.arrays import Floats, Values
from building_env.model.cost import CostTerms
from building_env.model.discretisation import StepMatrices, discretise_by_series
from building_env.model.model import Model


class ExactEpisode:
    """Arrays run step by node, or step by room. Each state of the openings and leaks has its own matrices."""

    def __init__(self, model: Model, signals: Values) -> None:
        self.model = model
        self.start = signals["start"][0]
        steps = len(signals["start"])
        self.terms = CostTerms(*np.broadcast_arrays(*model.cost.terms(signals)))
        self.draw = model.draw(signals) if model.power_limit else None
        self.buys = bool(model.cost.kwh_weight or model.power_limit)  # whether it matters what is bought
        moved = np.hstack([signals.get(name, np.zeros((steps, 1))) for name in ("moved", "leakage")])
        _, firsts, pattern = np.unique(moved, axis=0, return_index=True, return_inverse=True)
        self.pattern = pattern.ravel()  # NumPy 2.0.0 gives a column
        self.matrices = []
        self.gains = np.empty((steps, len(self.start)))
        for index, first in enumerate(firsts):
            plant = model.plant({name: each[first] for name, each in signals.items()})
            chosen = self.pattern == index
            self.matrices.append(discretise_by_series(plant.capacity, model.loss_matrix(plant), model.step_seconds))
            self.gains[chosen] = model.heat_gains({name: signals[name][chosen] for name in model.channels}, plant)
        self.source = plant.source
        self.supply = plant.supply
        self._inputs = model.input_matrix(plant)

    def _each_step(self, field: str, vectors: Floats, backward: bool = False) -> Floats:
        """That step's matrix, or its transpose, times each step's vector."""
        out = np.empty_like(vectors)
        for index, matrices in enumerate(self.matrices):
            steps = self.pattern == index
            out[steps] = ((getattr(matrices, field).T if backward else getattr(matrices, field)) @ vectors[steps].T).T
        return out

    def _flows(self, commands: Floats) -> Floats:
        return np.asarray(self.gains + (self._inputs @ commands.T).T)

    def states(self, commands: Floats) -> Floats:
        """At each step's end."""
        states = self._each_step("response", self._flows(commands))
        state = self.start
        for step, index in enumerate(self.pattern):
            state = states[step] = states[step] + self.matrices[index].transition @ state
        return states

    def outcome(self, commands: Floats) -> tuple[Floats, Floats]:
        """The rooms' temperatures at each step's end, and their mean heat in W."""
        states = self.states(commands)
        rooms = commands.shape[1]
        if not self.supply.any():
            return states[:, :rooms], self.source * commands
        mean = self._each_step("mean_transition", np.vstack([self.start, states[:-1]]))
        mean += self._each_step("mean_response", self._flows(commands))
        return states[:, :rooms], self.source * commands - self.supply * mean[:, :rooms]

    @cached_property
    def heat_limits(self) -> tuple[Floats, Floats]:
        """Bounds on each step's heating and cooling, in W. Supply air gives most to rooms that were kept coldest."""
        low = self.model.actuator.low
        high = self.model.actuator.high
        coldest, warmest = (self.outcome(np.broadcast_to(each, self.terms.weight.shape))[1] for each in (low, high))
        return (coldest + self.source * (high - low)).clip(min=0), (self.source * (high - low) - warmest).clip(min=0)

    def gradient(self, by_temperature: Floats, by_heat: Floats | None = None) -> Floats:
        """From a cost's gradient in the rooms' temperatures and heats to that in the commands."""
        padding = ((0, 0), (0, len(self.start) - len(self.source)))
        costates = np.pad(by_temperature, padding)
        direct = np.zeros_like(self.gains)
        if by_heat is not None and self.supply.any():
            by_mean = np.pad(-self.supply * by_heat, padding)
            costates[:-1] += self._each_step("mean_transition", by_mean, backward=True)[1:]
            direct = self._each_step("mean_response", by_mean, backward=True)
        backward = [each.transition.T for each in self.matrices]
        for step in reversed(range(len(costates) - 1)):
            costates[step] += backward[self.pattern[step + 1]] @ costates[step + 1]
        gradient = (direct + self._each_step("response", costates, backward=True)) @ self._inputs
        return np.asarray(gradient if by_heat is None else gradient + self.source * by_heat)

    def stacked(self, command_unit: Floats) -> tuple[Any, Floats, Any, Floats]:
        """For z = (all states, all commands in this unit): `dynamics @ z = known` and `heat @ z + known heat`."""
        steps, nodes = self.gains.shape
        rooms = len(self.source)

        def diagonal(field: str) -> Any:
            blocks = [sparse.coo_array(getattr(each, field)) for each in self.matrices]
            return sparse.block_diag([blocks[index] for index in self.pattern], format="csr")

        def every_step(block: Any) -> Any:
            return sparse.kron(sparse.eye_array(steps), block, format="csr")

        transition, response, mean_transition, mean_response = map(diagonal, StepMatrices._fields)
        before = sparse.eye_array(steps * nodes, k=-nodes)
        start = np.pad(self.start, (0, (steps - 1) * nodes))
        inject = every_step(self._inputs @ sparse.diags_array(command_unit))
        lose = every_step(sparse.diags_array(self.supply, shape=(rooms, nodes)))
        dynamics = sparse.hstack([sparse.eye_array(steps * nodes) - transition @ before, -response @ inject])
        direct = every_step(sparse.diags_array(self.source * command_unit)) - lose @ mean_response @ inject
        heat = sparse.hstack([-lose @ mean_transition @ before, direct])
        known_mean = mean_transition @ start + mean_response @ self.gains.ravel()
        return dynamics, transition @ start + response @ self.gains.ravel(), heat, -(lose @ known_mean)
