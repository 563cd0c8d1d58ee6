"""The exact step of a thermal network: as dense matrices, and as polynomials for large or changing networks.

With constant inputs, `dT/dt = A T + b` moves T over a step h by `φ₁(hA) d`, and its mean lies `φ₂(hA) d` from the
start, where `d = h (A T + b)`, `φ₁(z) = (eᶻ − 1) / z` and `φ₂(z) = (φ₁(z) − 1) / z`. A network's eigenvalues are real
and not positive, so Chebyshev series of φ₁ and φ₂ need only sparse products, in a number that grows with the root of
the stiffness.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Floats

TOLERANCE = 1e-8
_DENSE_UP_TO = 200  # nodes


class StepMatrices(NamedTuple):
    """`end = transition @ start + response @ heat`, with the heat in W, and likewise the mean over the step."""

    transition: Any
    response: Any
    mean_transition: Any
    mean_response: Any


def discretise(capacity: Floats, loss: Floats, seconds: float) -> StepMatrices:
    """The step of `capacity · dT/dt = heat − loss @ T`, from its modes. Leading axes run over separate networks."""
    root = np.sqrt(capacity)
    rates, modes = np.linalg.eigh(loss / root[..., :, None] / root[..., None, :])
    shapes = modes / root[..., :, None]
    first, second = phi(-seconds * rates)
    decay, to_end, to_mean = (
        (shapes * each[..., None, :]) @ shapes.swapaxes(-1, -2) for each in (np.exp(-seconds * rates), first, second)
    )
    stored = capacity[..., None, :]
    return StepMatrices(decay * stored, seconds * to_end, to_end * stored, seconds * to_mean)


def discretise_by_series(capacity: Floats, loss: Any, seconds: float) -> StepMatrices:
    """The same for a sparse `loss`. The matrices reach only as many links far as the series has terms."""
    from scipy import sparse

    scale = sparse.diags_array(seconds / capacity)
    identity = sparse.eye_array(len(capacity), format="csr")
    stiffness = max(float((scale @ abs(loss)).sum(axis=1).max()), 1e-3)
    if len(capacity) <= _DENSE_UP_TO:
        scale = scale.toarray()
        identity = identity.toarray()
        loss = loss.toarray()
    mapped = identity - 2 / stiffness * scale @ loss
    earlier = mapped  # T₋₁ = T₁ starts Chebyshev's recurrence
    term = identity
    first = second = 0 * identity
    for to_end, to_mean in step_series(stiffness):
        first = first + to_end * term
        second = second + to_mean * term
        earlier, term = term, 2 * mapped @ term - earlier
    first = first @ scale
    second = second @ scale
    return StepMatrices(identity - first @ loss, first, identity - second @ loss, second)


def phi(z: Floats) -> tuple[Floats, Floats]:
    """φ₁ and φ₂, without the cancellation near zero."""
    near = np.abs(z) < 0.1
    safe = np.where(near, 1.0, z)
    taylor = np.polynomial.polynomial.polyval(z * near, [1 / math.factorial(k + 2) for k in range(10)])
    first = np.where(near, 1 + z * taylor, np.expm1(safe) / safe)
    return first, np.where(near, taylor, (first - 1) / safe)


def step_series(stiffness: float) -> Floats:
    """Coefficients of φ₁ and φ₂ on [−stiffness, 0], degree by function."""
    points = 32 + 8 * math.ceil(math.sqrt(stiffness))
    # (cos θ − 1) / 2 in a form that keeps its digits near θ = 0
    samples = np.stack(phi(-stiffness * np.sin(np.pi * np.arange(2 * points) / (2 * points)) ** 2), axis=1)
    coefficients = np.fft.rfft(samples, axis=0).real / points
    coefficients[0] /= 2
    # A stiff node's drift d is its distance from balance times the stiffness, so the series must be that much finer.
    needed = np.abs(coefficients).max(axis=1) > TOLERANCE / max(1.0, stiffness) ** 1.25
    return np.ascontiguousarray(coefficients[: np.flatnonzero(needed)[-1] + 1])
