"""The nominal building under ideal equipment, which gives just the heat that keeps each room within limits."""

from collections.abc import Iterable, Iterator

import numpy as np

from building_env.arrays import Floats
from building_env.model.model import Model


def hold_within(
    model: Model, low: Floats, high: Floats, start: Floats, gains: Iterable[Floats], seconds: float
) -> Iterator[Floats]:
    """The state after each step, by the implicit Euler method. Only the rooms whose comfort counts are held.

    Args:
        model: The building.
        low: Each room's lowest temperature, in °C.
        high: Each room's highest.
        start: The first temperatures, case by node.
        gains: Each step's W from `Model.heat_gains`, case by node.
        seconds: The length of a step.

    Yields:
        The temperatures at the end of each step, case by node.
    """
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    network = model.network
    held = np.flatnonzero(network.comfort_counts)
    is_held = np.zeros(network.nodes)
    is_held[held] = 1.0

    # One system lets every node float. In the other, a held room's row only states its temperature.
    inertia = network.capacity / seconds  # W/K
    balance = network.loss_matrix() + diags_array(inertia)
    balance_while_held = diags_array(1 - is_held) @ balance + diags_array(is_held)
    floating = splu(balance.tocsc())
    holding = splu(balance_while_held.tocsc())

    state = start.T
    for gain in gains:
        right_side = gain.T + inertia[:, None] * state
        unheated = floating.solve(right_side)
        right_side[held] = unheated[held].clip(low[held, None], high[held, None])
        state = holding.solve(right_side)
        yield state.T
