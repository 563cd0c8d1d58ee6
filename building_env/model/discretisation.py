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
LEAST_STIFFNESS = 1e-3  # so that the series have an interval to lie on
_DENSE_UP_TO = 200  # nodes
_TAYLOR_BELOW = 0.1  # the size of z up to which φ₂ comes from its Taylor series
_TAYLOR_TERMS = 10


class StepMatrices(NamedTuple):
    """`end = transition @ start + response @ heat`, with the heat in W, and likewise the mean over the step."""

    transition: Any
    response: Any
    mean_transition: Any
    mean_response: Any


def discretise(capacity: Floats, loss: Floats, seconds: float) -> StepMatrices:
    """The step of `capacity · dT/dt = heat − loss @ T`, from its modes. Leading axes run over separate networks.

    Args:
        capacity: Each node's J/K.
        loss: The symmetric matrix of W/K, node by node.
        seconds: The length of the step.
    """
    root = np.sqrt(capacity)
    rates, modes = np.linalg.eigh(loss / root[..., :, None] / root[..., None, :])
    shapes = modes / root[..., :, None]

    def from_modes(factors: Floats) -> Floats:
        """The matrix, in K/J, that scales each mode by its factor."""
        return np.asarray((shapes * factors[..., None, :]) @ shapes.swapaxes(-1, -2))

    exponents = -seconds * rates
    phi_1, phi_2 = phi(exponents)
    decay = from_modes(np.exp(exponents))
    to_end = from_modes(phi_1)
    to_mean = from_modes(phi_2)
    stored = capacity[..., None, :]
    return StepMatrices(
        transition=decay * stored,
        response=seconds * to_end,
        mean_transition=to_end * stored,
        mean_response=seconds * to_mean,
    )


def discretise_by_series(capacity: Floats, loss: Any, seconds: float) -> StepMatrices:
    """The same for a sparse `loss`. The matrices reach only as many links far as the series has terms."""
    from scipy import sparse

    scale = sparse.diags_array(seconds / capacity)
    identity = sparse.eye_array(len(capacity), format="csr")
    stiffness = max(float((scale @ abs(loss)).sum(axis=1).max()), LEAST_STIFFNESS)
    if len(capacity) <= _DENSE_UP_TO:
        scale = scale.toarray()
        identity = identity.toarray()
        loss = loss.toarray()

    mapped = identity - 2 / stiffness * scale @ loss
    earlier = mapped  # T₋₁ = T₁ starts Chebyshev's recurrence
    term = identity
    phi_1 = 0 * identity
    phi_2 = 0 * identity
    for to_end, to_mean in step_series(stiffness):
        phi_1 = phi_1 + to_end * term
        phi_2 = phi_2 + to_mean * term
        following = 2 * mapped @ term - earlier
        earlier = term
        term = following

    response = phi_1 @ scale
    mean_response = phi_2 @ scale
    return StepMatrices(
        transition=identity - response @ loss,
        response=response,
        mean_transition=identity - mean_response @ loss,
        mean_response=mean_response,
    )


def phi(z: Floats) -> tuple[Floats, Floats]:
    """φ₁ and φ₂, without the cancellation near zero."""
    is_near = np.abs(z) < _TAYLOR_BELOW
    near = np.where(is_near, z, 0.0)
    far = np.where(is_near, 1.0, z)
    taylor = np.polynomial.polynomial.polyval(near, [1 / math.factorial(k + 2) for k in range(_TAYLOR_TERMS)])
    phi_1 = np.where(is_near, 1 + z * taylor, np.expm1(far) / far)
    phi_2 = np.where(is_near, taylor, (phi_1 - 1) / far)
    return phi_1, phi_2


def step_series(stiffness: float) -> Floats:
    """Chebyshev coefficients of φ₁ and φ₂ on [−stiffness, 0], degree by function."""
    points = 32 + 8 * math.ceil(math.sqrt(stiffness))
    half_angles = np.pi * np.arange(2 * points) / (2 * points)
    z = -stiffness * np.sin(half_angles) ** 2  # (cos θ − 1) / 2 in a form that keeps its digits near θ = 0
    samples = np.stack(phi(z), axis=1)
    coefficients = np.fft.rfft(samples, axis=0).real / points
    coefficients[0] /= 2

    # A stiff node's drift d is its distance from balance times the stiffness, so the series must be that much finer.
    needed = np.abs(coefficients).max(axis=1) > TOLERANCE / max(1.0, stiffness) ** 1.25
    highest_degree = np.flatnonzero(needed)[-1]
    return np.ascontiguousarray(coefficients[: highest_degree + 1])
