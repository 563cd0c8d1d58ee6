"""One episode of the true plant, as a linear system in the commands."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from building_env.arrays import Floats, Values
from building_env.model.cost import CostTerms
from building_env.model.discretisation import discretise_by_series
from building_env.model.heat_pump import Consumption
from building_env.model.model import Model


class Stacked(NamedTuple):
    """A whole episode's equations in z, which holds the states of all steps and then the commands of all steps.

    The dynamics are `dynamics @ z = known`, and the rooms' mean heats in W are `heat @ z + known_heat`.
    """

    dynamics: Any
    known: Floats
    heat: Any
    known_heat: Floats


def _with_one_band(terms: CostTerms) -> CostTerms:
    """In a true episode a room is either occupied or empty, so the band that holds can stand for both."""
    is_empty = terms.empty_weight > 0
    return terms._replace(
        setpoint=np.where(is_empty, terms.empty_centre, terms.setpoint),
        half_band=np.where(is_empty, terms.empty_half_band, terms.half_band),
        weight=terms.weight + terms.empty_weight,
        empty_weight=np.zeros(1),
    )


class ExactEpisode:
    """An episode with all its signals known. Each state of the openings and leaks has its own matrices.

    Attributes:
        start: Each node's temperature at the start, in °C.
        high: The highest command that the equipment follows, with the axes (step, room).
        terms: The cost's coefficients, with the same axes. Their comfort band is whichever band holds, and they are
            convex on each side of zero heat.
        draw: The share of the power limit that heating and cooling take, with the same axes, or None.
        buys: Whether it matters what is bought, as it does with a price on kWh or a power limit.
        matrices: The step's matrices for each state of the openings and leaks.
        pattern: For each step, the index of its matrices.
        gains: The W that the disturbances bring to each node at 0 °C, with the axes (step, node).
        source: Each room's W for a unit of command.
        supply: The W that each room loses to its supply air for each kelvin of its temperature.
    """

    def __init__(self, model: Model, signals: Values) -> None:
        self.model = model
        self.start = signals["start"][0]
        steps = len(signals["start"])
        self.high = model.highest_command(signals)
        strength = signals.get("strength", 1.0)
        terms = _with_one_band(model.cost.terms(signals)).convex(strength * self.high, -strength * model.actuator.low)
        self.terms = CostTerms(*np.broadcast_arrays(*terms))
        self.draw = Consumption(*np.broadcast_arrays(*model.draw(signals))) if model.power_limit else None
        self.buys = bool(model.cost.kwh_weight or model.power_limit)

        openings_and_leaks = np.hstack([signals.get(name, np.zeros((steps, 1))) for name in ("moved", "leakage")])
        _, first_steps, pattern = np.unique(openings_and_leaks, axis=0, return_index=True, return_inverse=True)
        self.pattern = pattern.ravel()  # NumPy 2.0.0 gives a column
        self.matrices = []
        self.gains = np.empty((steps, len(self.start)))
        for index, first_step in enumerate(first_steps):
            plant = model.plant({name: signal[first_step] for name, signal in signals.items()})
            self.matrices.append(discretise_by_series(plant.capacity, model.loss_matrix(plant), model.step_seconds))
            alike = self.pattern == index
            disturbances = {name: signals[name][alike] for name in model.channels}
            self.gains[alike] = model.heat_gains(disturbances, plant)

        # The equipment is the same in every step.
        self.source = plant.source
        self.supply = plant.supply
        self._inputs = model.input_matrix(plant)

    def _each_step(self, field: str, vectors: Floats, backward: bool = False) -> Floats:
        """Multiply each step's vector by that step's matrix of this name, or by its transpose if `backward`."""
        out = np.empty_like(vectors)
        for index, matrices in enumerate(self.matrices):
            steps = self.pattern == index
            matrix = getattr(matrices, field)
            if backward:
                matrix = matrix.T
            out[steps] = (matrix @ vectors[steps].T).T
        return out

    def _flows(self, commands: Floats) -> Floats:
        """The W that the disturbances and the equipment bring to each node at 0 °C: (step, node)."""
        return np.asarray(self.gains + (self._inputs @ commands.T).T)

    def states(self, commands: Floats) -> Floats:
        """The temperatures at each step's end, as (step, node), for commands with the axes (step, room)."""
        states = self._each_step("response", self._flows(commands))
        state = self.start
        for step, index in enumerate(self.pattern):
            state = states[step] + self.matrices[index].transition @ state
            states[step] = state
        return states

    def outcome(self, commands: Floats) -> tuple[Floats, Floats]:
        """The rooms' temperatures at each step's end, and their mean heat in W. All have the axes (step, room)."""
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
        high = self.high
        shape = self.terms.weight.shape
        _, heat_at_low = self.outcome(np.broadcast_to(low, shape))
        _, heat_at_high = self.outcome(np.broadcast_to(high, shape))
        swing = self.source * (high - low)
        most_heating = (heat_at_low + swing).clip(min=0)
        most_cooling = (swing - heat_at_high).clip(min=0)
        return most_heating, most_cooling

    def gradient(self, by_temperature: Floats, by_heat: Floats | None = None) -> Floats:
        """From a cost's gradient in the rooms' temperatures and heats to that in the commands, by the adjoint method.

        All three have the axes (step, room).
        """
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

        by_flow = direct + self._each_step("response", costates, backward=True)
        gradient = by_flow @ self._inputs
        if by_heat is not None:
            gradient = gradient + self.source * by_heat
        return np.asarray(gradient)

    def stacked(self, command_unit: Floats) -> Stacked:
        """The equations of all steps as sparse matrices, with each room's command counted in its `command_unit`."""
        steps, nodes = self.gains.shape
        rooms = len(self.source)

        def diagonal(field: str) -> Any:
            blocks = [sparse.coo_array(getattr(each, field)) for each in self.matrices]
            return sparse.block_diag([blocks[index] for index in self.pattern], format="csr")

        def every_step(block: Any) -> Any:
            return sparse.kron(sparse.eye_array(steps), block, format="csr")

        transition = diagonal("transition")
        response = diagonal("response")
        before = sparse.eye_array(steps * nodes, k=-nodes)  # picks the states of a step earlier
        start = np.pad(self.start, (0, (steps - 1) * nodes))
        inject = every_step(self._inputs @ sparse.diags_array(command_unit))
        dynamics = sparse.hstack([sparse.eye_array(steps * nodes) - transition @ before, -response @ inject])
        known = transition @ start + response @ self.gains.ravel()

        # The heat is what the source gives, less what the supply air takes away at the step's mean temperature.
        mean_transition = diagonal("mean_transition")
        mean_response = diagonal("mean_response")
        lose = every_step(sparse.diags_array(self.supply, shape=(rooms, nodes)))
        direct = every_step(sparse.diags_array(self.source * command_unit)) - lose @ mean_response @ inject
        heat = sparse.hstack([-lose @ mean_transition @ before, direct])
        known_mean = mean_transition @ start + mean_response @ self.gains.ravel()
        return Stacked(dynamics, known, heat, known_heat=-(lose @ known_mean))
