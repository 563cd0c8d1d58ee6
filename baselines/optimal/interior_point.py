"""A quadratic programme with convex quadratic limits, in the form that Clarabel takes."""

from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from building_env.arrays import Floats

LOOSEST_TOLERANCE = 1e-9


class Answer(NamedTuple):
    """The solution, and each row's multiplier, which is positive at an upper bound and negative at a lower one."""

    values: Floats
    duals: Floats


class Squares(NamedTuple):
    """Each of a programme's last `limits` rows also holds the squares of its equal share of `rows @ z`."""

    rows: Any
    limits: int


def minimise(
    hessian: Any, gradient: Floats, rows: Any, lower: Floats, upper: Floats, tolerance: float, squares: Squares | None
) -> Answer:
    """Minimise `½ zᵀ hessian z + gradientᵀ z` subject to `lower ≤ rows @ z ≤ upper`.

    A row with squares has an upper bound alone. Whatever the solver's status, its last iterate is returned.
    """
    # Clarabel takes equalities and upper bounds, so a lower bound changes its sign.
    is_linear = np.arange(len(lower)) < len(lower) - (squares.limits if squares else 0)
    equal = lower == upper
    capped = ~equal & np.isfinite(upper) & is_linear
    floored = ~equal & np.isfinite(lower)
    matrices = [rows[equal], rows[capped], -rows[floored]]
    sides = [upper[equal], upper[capped], -lower[floored]]
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(capped.sum() + floored.sum()))]
    ends = np.cumsum([len(side) for side in sides])
    if squares:
        matrix, side = _as_cones(rows[~is_linear], upper[~is_linear], squares)
        matrices.append(matrix)
        sides.append(side.ravel())
        cones += [clarabel.SecondOrderConeT(side.shape[1])] * squares.limits

    solver = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.triu(hessian)),
        gradient,
        sparse.vstack(matrices, format="csc"),
        np.concatenate(sides),
        cones,
        _settings(tolerance),
    )
    solution = solver.solve()

    of_equalities, of_caps, of_floors, of_cones = np.split(np.nan_to_num(solution.z), ends)
    duals = np.zeros(len(lower))
    duals[equal] += of_equalities
    duals[capped] += of_caps
    duals[floored] -= of_floors
    if squares:
        duals[~is_linear] = of_cones.reshape(squares.limits, -1)[:, :2].sum(axis=1)
    return Answer(np.nan_to_num(solution.x), duals)


def _as_cones(linear: Any, upper: Floats, squares: Squares) -> tuple[Any, Floats]:
    """`‖x‖² ≤ t` is the cone `‖(t − 1, 2x)‖ ≤ t + 1`. Returns the cones' rows, and their sides by cone."""
    limits = squares.limits
    stacked = sparse.vstack([linear, linear, -2 * squares.rows], format="csr")
    of_squares = 2 * limits + np.arange(squares.rows.shape[0]).reshape(limits, -1)
    order = np.c_[np.arange(limits), limits + np.arange(limits), of_squares]
    return stacked[order.ravel()], np.c_[upper + 1, upper - 1, np.zeros(of_squares.shape)]


def _settings(tolerance: float) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    # Refining each linear solve takes two fifths of the time, and only the tighter attempts need it.
    settings.iterative_refinement_enable = tolerance < LOOSEST_TOLERANCE
    settings.tol_gap_abs = tolerance
    settings.tol_gap_rel = tolerance
    settings.tol_feas = tolerance
    return settings
