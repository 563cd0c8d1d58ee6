"""The task's cost over a stretch of steps as a sparse quadratic programme, for the centralized MPC and the optimum."""

from typing import Any

import numpy as np
from scipy import sparse

from building_env.arrays import Floats, Ints


class Programme:
    """Minimise `½ zᵀ diag(curvature) z + gradientᵀ z` subject to `lower ≤ constraints @ z ≤ upper`.

    z holds the states at the steps' ends and the inputs; with a band, the distances outside it; and with a price, the
    cooling. Every block and every argument runs step by step.
    """

    def __init__(self, dynamics: Any, air: Ints, banded: bool, heat: Any | None) -> None:
        """`dynamics` and `heat` act on the states and inputs; `air` says which states are the rooms' temperatures."""
        self.states = dynamics.shape[0]
        count = len(air)
        self.inputs = slice(self.states, self.states + count)
        self._air = air
        self._banded = banded
        self._heat = None if heat is None else sparse.csr_array(heat)
        both = sparse.eye_array(self.inputs.stop, format="csr")
        identity = sparse.eye_array(count)
        rows = [[dynamics, None, None], [both[self.inputs], None, None]]
        if banded:
            rows += [[both[air], -identity, None]]
        if heat is not None:  # the cooling is at least zero and at least minus the heat
            rows += [[None, None, identity], [heat, None, identity]]
        present = [True, banded, heat is not None]
        blocks = [[block for block, keep in zip(row, present, strict=True) if keep] for row in rows]
        self.constraints = sparse.csc_matrix(sparse.block_array(blocks))
        self.size: int = self.constraints.shape[1]
        self._tracked = self.inputs.stop + np.arange(count) if banded else air

    def curvature(self, weight: Floats, effort: Floats) -> Floats:
        curvature = np.zeros(self.size)
        curvature[self._tracked] = 2 * weight
        curvature[self.inputs] = 2 * effort
        return curvature

    def gradient(self, weight: Floats, setpoint: Floats, heating_price: Floats, cooling_price: Floats) -> Floats:
        gradient = np.zeros(self.size)
        if self._heat is not None:
            gradient[: self.inputs.stop] = heating_price @ self._heat
            gradient[-len(weight) :] = heating_price + cooling_price
        if not self._banded:
            gradient[self._air] -= 2 * weight * setpoint
        return gradient

    def distance(self, values: Floats, setpoint: Floats) -> Floats:
        """How far a solution has the rooms outside their bands."""
        return values[self._tracked] if self._banded else values[self._air] - setpoint

    def bounds(
        self, known: Floats, low: Floats, high: Floats, setpoint: Floats, half_band: Floats, known_heat: Floats
    ) -> tuple[Floats, Floats]:
        """`known` is what the dynamics must equal, and `known_heat` the part of the heat that no variable sets."""
        lower = [known, low]
        upper = [known, high]
        if self._banded:
            lower = [*lower, setpoint - half_band]
            upper = [*upper, setpoint + half_band]
        if self._heat is not None:
            lower = [*lower, np.zeros(len(low)), -known_heat]
            upper = [*upper, np.full(2 * len(low), np.inf)]
        return np.concatenate(lower), np.concatenate(upper)
