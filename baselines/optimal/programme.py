"""The task's cost over a stretch of steps as a sparse quadratic programme, for the centralized MPC and the optimum."""

from typing import Any

import numpy as np
from scipy import sparse

from building_env.arrays import Floats, Ints


class Programme:
    """Minimise `½ zᵀ H z + gradientᵀ z` subject to `lower ≤ constraints @ z ≤ upper`.

    H is `diag(curvature)`, plus `energy_hessian` where the heat has a squared price. z holds the states at the steps'
    ends and the inputs; for each band, the distances outside it; and with a price, the cooling. Every block and every
    argument runs step by step.

    Args:
        dynamics: The rows of the dynamics, which act on the states and inputs.
        air: The indices of the states that are the rooms' temperatures.
        banded: How many bands there are. With none, the cost is on the distance from the set-point.
        heat: The rows that give the rooms' heats from the states and inputs, or None if heat has no price.

    Attributes:
        states: How many entries of z are states.
        inputs: Where the inputs lie in z.
        constraints: The sparse matrix of the constraints.
        size: The length of z.
        heating: With a price, the rows that give the heating from z. That is the heat plus the cooling.
        cooling: With a price, the rows that give the cooling.
    """

    def __init__(self, dynamics: Any, air: Ints, banded: int, heat: Any | None) -> None:
        self.states = dynamics.shape[0]
        count = len(air)
        self.inputs = slice(self.states, self.states + count)
        self._air = air
        self._banded = banded
        self._heat = None if heat is None else sparse.csr_array(heat)

        # The columns of blocks are the states and inputs, the distances, and the cooling.
        pick = sparse.eye_array(self.inputs.stop, format="csr")
        rows = [[dynamics, None, None], [pick[self.inputs], None, None]]
        columns = [0]
        if banded:  # a temperature less its distance lies within the band
            rows.append([pick[np.tile(air, banded)], -sparse.eye_array(banded * count), None])
            columns.append(1)
        if heat is not None:  # the cooling is at least zero and at least minus the heat
            identity = sparse.eye_array(count)
            rows.append([None, None, identity])
            rows.append([heat, None, identity])
            columns.append(2)
        blocks = [[row[column] for column in columns] for row in rows]
        self.constraints = sparse.csc_matrix(sparse.block_array(blocks))
        self.size: int = self.constraints.shape[1]
        self._tracked = self.inputs.stop + np.arange(banded * count) if banded else air
        if heat is not None:
            last_rows = sparse.csr_array(self.constraints)[-2 * count :]
            self.cooling = last_rows[:count]
            self.heating = last_rows[count:]

    def curvature(self, weight: Floats, effort: Floats) -> Floats:
        """The Hessian's diagonal, for these weights on the squared distances, band after band, and on the inputs."""
        curvature = np.zeros(self.size)
        curvature[self._tracked] = 2 * weight
        curvature[self.inputs] = 2 * effort
        return curvature

    def energy_hessian(self, heating_square: Floats, cooling_square: Floats) -> Any:
        """The sparse Hessian of these prices on the squared heating and on the squared cooling."""
        of_heating = self.heating.T @ sparse.diags_array(2 * heating_square) @ self.heating
        of_cooling = self.cooling.T @ sparse.diags_array(2 * cooling_square) @ self.cooling
        return of_heating + of_cooling

    def gradient(self, weight: Floats, setpoint: Floats, heating_price: Floats, cooling_price: Floats) -> Floats:
        """The cost's linear term. The heating is the heat plus the cooling, so the cooling bears both prices."""
        gradient = np.zeros(self.size)
        if self._heat is not None:
            gradient[: self.inputs.stop] = heating_price @ self._heat
            gradient[-len(self._air) :] = heating_price + cooling_price
        if not self._banded:
            gradient[self._air] -= 2 * weight * setpoint
        return gradient

    def distance(self, values: Floats, setpoint: Floats) -> Floats:
        """How far a solution has the rooms outside their bands."""
        return values[self._tracked] if self._banded else values[self._air] - setpoint

    def bounds(
        self, known: Floats, low: Floats, high: Floats, setpoint: Floats, half_band: Floats, known_heat: Floats
    ) -> tuple[Floats, Floats]:
        """The lower and the upper bounds of the constraints.

        `known` is what the dynamics must equal, `low` and `high` limit the inputs, and `known_heat` is the part of the
        heat that no variable sets. `setpoint` and `half_band` run band after band.
        """
        lower = [known, low]
        upper = [known, high]
        if self._banded:
            lower.append(setpoint - half_band)
            upper.append(setpoint + half_band)
        if self._heat is not None:
            lower.append(np.zeros(len(low)))
            lower.append(-known_heat)
            upper.append(np.full(2 * len(low), np.inf))
        return np.concatenate(lower), np.concatenate(upper)
