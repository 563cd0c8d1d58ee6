"""The nominal building under ideal equipment, which gives just the heat that keeps each room within limits."""

from collections.abc import Iterable, Iterator

import numpy as np

from building_env.arrays import Floats
from building_env.model.model import Model


def hold_within(
    model: Model, low: Floats, high: Floats, start: Floats, gains: Iterable[Floats], seconds: float
) -> Iterator[Floats]:
    """The state after each step, by the implicit Euler method. Only the rooms whose comfort counts are held.

    `start`, each step's `gains` from `Model.heat_gains` and the results run case by node; the limits run by room.
    """
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    network = model.network
    state = start.T
    held = np.flatnonzero(network.comfort_counts)
    is_held = 1.0 * np.isin(np.arange(network.nodes), held)
    inertia = network.capacity / seconds
    balance = network.loss_matrix() + diags_array(inertia)
    floating = splu(balance.tocsc())
    holding = splu((diags_array(1 - is_held) @ balance + diags_array(is_held)).tocsc())
    for gain in gains:
        known = gain.T + inertia[:, None] * state
        known[held] = floating.solve(known)[held].clip(low[held, None], high[held, None])
        state = holding.solve(known)
        yield state.T
