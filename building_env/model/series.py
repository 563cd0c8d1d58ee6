"""Polynomials that give the exact step of a thermal network.

With constant inputs, `dT/dt = A T + b` moves T over a step h by `φ₁(hA) d`, and its mean lies `φ₂(hA) d` from the
start, where `d = h (A T + b)`, `φ₁(z) = (eᶻ − 1) / z` and `φ₂(z) = (φ₁(z) − 1) / z`. A network's eigenvalues are real
and not positive, so Chebyshev series of φ₁ and φ₂ need only sparse products, in a number that grows with the root of
the stiffness.
"""

import math

import numpy as np

from building_env.arrays import Floats

TOLERANCE = 1e-8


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
