"""The centralized problem by an interior-point method whose Newton steps come from a Riccati recursion.

A room's input is its heating less its cooling, and its tracking cost the squared distance from a *target* within its
band. An empty room's band has a second target. Each of those lies in a box, as does the slack of a power limit, which
is linearised anew in each iteration if the heat pump follows the lift. Mehrotra's predictor and corrector then
need one linear-quadratic problem a step, whose work is linear in the horizon and cubic in the states. The number of
iterations hardly depends on the conditioning, so this suits priced energy, long horizons and slow emitters.

In the loops, `k` is a step and `r` a room. A *stage vector* holds all rooms' inputs and then the whole state.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numba
import numpy as np

from building_env.arrays import Bools, Floats
from building_env.baselines.mpc.base import MPC, Problem, Solution
from building_env.compiled import Bound, compiled, helper, spliced

# The kinds of variable
HEATING = 0
COOLING = 1
TARGET = 2  # less the band's centre; the kind after it is that of an empty room's band, if there is one
SPARE = -1  # only under a power limit; the first room's is the slack, the share of the limit that is left

# The quantities in Work.box, for each variable. The first three are also those of a warm start.
VALUE = 0
LOW_DUAL = 1  # the multiplier of the lower bound
HIGH_DUAL = 2
LOW = 3
HIGH = 4
PRICE = 5  # the cost's linear term
LOW_GOAL = 6  # what the lower bound's slack times its multiplier is to become
HIGH_GOAL = 7
CURVATURE = 8  # of the barrier
GRADIENT = 9  # the Newton system's linear term
STEP = 10  # of the value
LOW_STEP = 11  # of the lower bound's multiplier
HIGH_STEP = 12
OVERSHOOT = 13  # the largest share of a slack or a multiplier that the whole step would use up
_BOX_QUANTITIES = 14
_WARM_QUANTITIES = 3

# The quantities in Work.stage, for each step and room
AIR = 0
AIR_STEP = 1
INPUT_CURVATURE = 2  # of the heating's and the cooling's barriers together
DRAW = 3  # the share of the power limit that a unit of the input's step takes
FEEDFORWARD = 4
_STAGE_QUANTITIES = 5

# The rows of Work.vectors
STAGE = 0  # a stage vector, or the gradient in one
NEXT = 1  # the next state, or the gradient in it

# The columns of Work.limit
STIFFNESS = 0
EXCESS = 1

_NARROWEST = 1e-7  # box, so that each has an interior
_MOST_SPARE = 2.0  # an upper bound that the slack never meets
_COLD_DUAL = 2.0  # times a box's width; at its centre, each slack times its multiplier is then 1
_WARM_GAP = 3e-3  # of the iterate that the next solve starts from: the solution itself lies too near its bounds
_TO_BOUNDARY = 0.995  # the share of the way to the nearest bound that a step may go
_GAP_PER_TOLERANCE = 0.1
_RESIDUAL_PER_TOLERANCE = 10
_MOST_ITERATIONS = 60


class Model(NamedTuple):
    """`next = (input, state) @ forward + heat @ from_heat`. With a move penalty, the state ends in the last input."""

    forward: Floats  # stage vector, state: the transpose of [B A]
    backward: Floats  # state, stage vector: [B A]
    from_heat: Floats  # heat, state
    states: int  # of a room, whose air comes first
    effort: Floats  # room; so are the next two
    move_weight: Floats
    empty_centre: Floats
    half_band: Floats  # band, room
    tolerance: float
    max_iterations: int


class Work(NamedTuple):
    """Scratch arrays for one row of the batch, since compiled code allocates nothing."""

    box: Floats  # quantity, kind, step, room
    flat: Floats  # quantity, variable: a view of the same
    stage: Floats  # quantity, step, room
    pivots: Floats  # step, room, stage vector: each step's elimination of its inputs, which holds the feedback gain
    cost_to_go: Floats  # state, state: the Riccati matrix P
    product: Floats  # state, stage vector: P [B A]
    hessian: Floats  # stage vector, stage vector: [B A]ᵀ P [B A] plus the step's own curvature
    removed: Floats  # stage vector, stage vector: what eliminating the inputs takes from that
    vectors: Floats  # STAGE or NEXT, stage vector
    limit: Floats  # step, STIFFNESS or EXCESS: the power limit, as `_reduce_limit` gives it


@numba.njit(_nrt=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)  # type: ignore[untyped-decorator, unused-ignore]
def _multiply(left: Floats, right: Floats, out: Floats) -> None:
    np.dot(left, right, out)  # by BLAS, which Numba offers only along with its runtime


@helper
def _advance(model: Model, vectors: Floats) -> None:
    """Move the state in the STAGE vector on by a step. What NEXT holds is added to it, and then cleared."""
    size = len(model.backward)
    rooms = len(model.effort)
    for j in range(rooms + size):
        value = vectors[STAGE, j]
        for i in range(size):
            vectors[NEXT, i] += model.forward[j, i] * value
    for i in range(size):
        vectors[STAGE, rooms + i] = vectors[NEXT, i]
        vectors[NEXT, i] = 0.0


@helper
def _band(model: Model, problem: Problem, row: int, band: int, k: int, r: int) -> tuple[Any, Any]:
    """The centre of the comfort band or of an empty room's, and the curvature of the cost outside it."""
    if band:
        return model.empty_centre[r], 2 * problem.empty_weight[row, r, k]
    return problem.setpoint[row, r, k], 2 * problem.weight[row, r, k]


@helper
def _draw_slopes(problem: Problem, box: Floats, row: int, k: int, r: int) -> tuple[Any, Any]:
    """The share of the power limit that a further unit of heating takes at the iterate, and one of cooling."""
    heating = problem.heating_draw[row, r, k] + 2 * problem.heating_square_draw[row, r, k] * box[VALUE, HEATING, k, r]
    cooling = problem.cooling_draw[row, r, k] + 2 * problem.cooling_square_draw[row, r, k] * box[VALUE, COOLING, k, r]
    return heating, cooling


@spliced
def _begin(model: Model, problem: Problem, work: Work, warm: Floats, row: int, cold: bool) -> Any:
    """Set the boxes and a point inside them, and simulate it. Returns a typical price, by which gaps are measured."""
    box = work.box
    vectors = work.vectors
    _, kinds, horizon, rooms = box.shape
    states = model.states
    vectors[:] = 0.0
    mean_price = 0.0
    for k in range(horizon):
        later = min(k + 1, horizon - 1)
        for r in range(rooms):
            low = problem.low[row, r]
            high = problem.high[row, r]
            box[LOW, HEATING, k, r] = max(low, 0.0)
            box[HIGH, HEATING, k, r] = max(high, 0.0) * problem.capacity[row, k]
            box[LOW, COOLING, k, r] = max(-high, 0.0)
            box[HIGH, COOLING, k, r] = max(-low, 0.0)
            for band in range(len(model.half_band)):
                box[LOW, TARGET + band, k, r] = -model.half_band[band, r]
                box[HIGH, TARGET + band, k, r] = model.half_band[band, r]
            if problem.heating_draw.size:
                box[HIGH, SPARE, k, r] = _MOST_SPARE
            box[PRICE, HEATING, k, r] = problem.heating_price[row, r, k]
            box[PRICE, COOLING, k, r] = problem.cooling_price[row, r, k]
            mean_price += abs(problem.heating_price[row, r, k]) / (horizon * rooms)

            # Start at each box's centre, or from the saved iterate moved on by a step.
            for kind in range(kinds):
                box[HIGH, kind, k, r] += _NARROWEST
                width = box[HIGH, kind, k, r] - box[LOW, kind, k, r]
                share = 0.5 if cold else warm[VALUE, kind, later, r]
                low_dual = _COLD_DUAL if cold else warm[LOW_DUAL, kind, later, r]
                high_dual = _COLD_DUAL if cold else warm[HIGH_DUAL, kind, later, r]
                box[VALUE, kind, k, r] = box[LOW, kind, k, r] + share * width
                box[LOW_DUAL, kind, k, r] = low_dual / width
                box[HIGH_DUAL, kind, k, r] = high_dual / width

            # The dynamics hold from the start, and every Newton step keeps them.
            vectors[STAGE, r] = box[VALUE, HEATING, k, r] - box[VALUE, COOLING, k, r]
            for j in range(states):
                if k == 0:
                    vectors[STAGE, rooms + r * states + j] = problem.state[row, r, j]
                for i in range(rooms * states):
                    vectors[NEXT, i] += problem.heat[row, r, j, k] * model.from_heat[r * states + j, i]
        _advance(model, vectors)
        for r in range(rooms):
            work.stage[AIR, k, r] = vectors[STAGE, rooms + r * states]
    return max(mean_price, 1e-6) if mean_price else 1.0


@helper
def _reduce_limit(problem: Problem, work: Work, row: int, k: int) -> tuple[Any, Any]:
    """Eliminate all but the inputs from a step's power limit. Sets DRAW, and returns the stiffness and the excess.

    The limit's multiplier is then `stiffness · (excess + DRAW · the inputs' steps)`.
    """
    box = work.box
    compliance = 1 / box[CURVATURE, SPARE, k, 0]
    excess = box[VALUE, SPARE, k, 0] - 1 - box[GRADIENT, SPARE, k, 0] * compliance
    for r in range(box.shape[3]):
        heating_draw, cooling_draw = _draw_slopes(problem, box, row, k, r)
        both_draws = heating_draw + cooling_draw
        heating_curvature = box[CURVATURE, HEATING, k, r]
        cooling_curvature = box[CURVATURE, COOLING, k, r]
        curvature = heating_curvature + cooling_curvature
        work.stage[DRAW, k, r] = (heating_draw * cooling_curvature - cooling_draw * heating_curvature) / curvature
        compliance += both_draws**2 / curvature
        # A quadratic's mean slope is that of its two ends.
        mean_heating_draw = (problem.heating_draw[row, r, k] + heating_draw) / 2
        mean_cooling_draw = (problem.cooling_draw[row, r, k] + cooling_draw) / 2
        excess += mean_heating_draw * box[VALUE, HEATING, k, r] + mean_cooling_draw * box[VALUE, COOLING, k, r]
        excess -= both_draws * (box[GRADIENT, HEATING, k, r] + box[GRADIENT, COOLING, k, r]) / curvature
    return 1 / compliance, excess


@helper
def _add_square_curvatures(problem: Problem, box: Floats, row: int) -> None:
    """Those of the squared heating and cooling, in the cost and in the power limit times its multiplier."""
    for k in range(problem.heating_square.shape[2]):
        for r in range(box.shape[3]):
            heating = problem.heating_square[row, r, k]
            cooling = problem.cooling_square[row, r, k]
            if problem.heating_draw.size:
                heating += box[LOW_DUAL, SPARE, k, 0] * problem.heating_square_draw[row, r, k]
                cooling += box[LOW_DUAL, SPARE, k, 0] * problem.cooling_square_draw[row, r, k]
            box[CURVATURE, HEATING, k, r] += 2 * heating
            box[CURVATURE, COOLING, k, r] += 2 * cooling


@helper
def _factorise(model: Model, problem: Problem, work: Work, row: int) -> None:
    """Factorise the Newton system into `work.pivots`, by the Riccati recursion."""
    box = work.box
    flat = work.flat
    stage = work.stage
    hessian = work.hessian
    cost_to_go = work.cost_to_go
    _, _, horizon, rooms = box.shape
    size = len(cost_to_go)
    for i in range(flat.shape[1]):
        low_slack = flat[VALUE, i] - flat[LOW, i]
        high_slack = flat[HIGH, i] - flat[VALUE, i]
        flat[CURVATURE, i] = flat[LOW_DUAL, i] / low_slack + flat[HIGH_DUAL, i] / high_slack
    _add_square_curvatures(problem, box, row)

    cost_to_go[:] = 0.0
    for k in range(horizon - 1, -1, -1):
        # Reduce the step's boxes to curvatures in its inputs and its air.
        for r in range(rooms):
            air = r * model.states
            for band in range(len(model.half_band)):
                _, weight = _band(model, problem, row, band, k, r)
                target_curvature = box[CURVATURE, TARGET + band, k, r]
                cost_to_go[air, air] += weight * target_curvature / (weight + target_curvature)
            heating_curvature = box[CURVATURE, HEATING, k, r]
            cooling_curvature = box[CURVATURE, COOLING, k, r]
            stage[INPUT_CURVATURE, k, r] = (
                heating_curvature * cooling_curvature / (heating_curvature + cooling_curvature)
            )

        # The Hessian of the cost from this step on, in the stage vector
        _multiply(cost_to_go, model.backward, work.product)
        _multiply(model.forward, work.product, hessian)
        for r in range(rooms):
            hessian[r, r] += stage[INPUT_CURVATURE, k, r] + 2 * (model.effort[r] + model.move_weight[r])
            if model.move_weight[r]:
                last_input = size + r
                hessian[r, last_input] -= 2 * model.move_weight[r]
                hessian[last_input, last_input] += 2 * model.move_weight[r]
        if problem.heating_draw.size:
            stiffness, _ = _reduce_limit(problem, work, row, k)
            for r in range(rooms):
                for j in range(rooms):
                    hessian[r, j] += stiffness * stage[DRAW, k, r] * stage[DRAW, k, j]

        # Eliminate the inputs one by one. The diagonal of `pivots` keeps the inverse of each pivot.
        pivots = work.pivots[k]
        for r in range(rooms):
            inverse = 1 / hessian[r, r]
            for j in range(rooms + size):
                pivots[r, j] = hessian[r, j] * inverse
            for i in range(r + 1, rooms):
                factor = hessian[r, i]
                for j in range(rooms + size):
                    hessian[i, j] -= factor * pivots[r, j]
            pivots[r, r] = inverse

        # The Schur complement is the cost to go from a step earlier.
        _multiply(pivots.T, hessian[:rooms], work.removed)
        for i in range(size):
            for j in range(i + 1):
                entry = hessian[rooms + i, rooms + j] - work.removed[rooms + i, rooms + j]
                cost_to_go[i, j] = entry
                cost_to_go[j, i] = entry


@helper
def _input(problem: Problem, box: Floats, row: int, k: int, r: int) -> Any:
    """A room's input in a step of the iterate. That of step −1 is the last one applied."""
    return box[VALUE, HEATING, k, r] - box[VALUE, COOLING, k, r] if k >= 0 else problem.last_input[row, r]


@helper
def _newton_step(model: Model, problem: Problem, work: Work, row: int) -> None:
    """Solve the factorised Newton system for the present goals. Sets each variable's STEP, and the AIR_STEP."""
    box = work.box
    flat = work.flat
    stage = work.stage
    vectors = work.vectors
    states = model.states
    _, _, horizon, rooms = box.shape
    size = len(model.backward)
    for i in range(flat.shape[1]):
        low_slack = flat[VALUE, i] - flat[LOW, i]
        high_slack = flat[HIGH, i] - flat[VALUE, i]
        flat[GRADIENT, i] = flat[PRICE, i] - flat[LOW_GOAL, i] / low_slack + flat[HIGH_GOAL, i] / high_slack
    for k in range(problem.heating_square.shape[2]):
        for r in range(rooms):
            box[GRADIENT, HEATING, k, r] += 2 * problem.heating_square[row, r, k] * box[VALUE, HEATING, k, r]
            box[GRADIENT, COOLING, k, r] += 2 * problem.cooling_square[row, r, k] * box[VALUE, COOLING, k, r]

    # Backward: the gradient of the cost to go, and from it the feedforward term of each input.
    vectors[:] = 0.0
    for k in range(horizon - 1, -1, -1):
        later = min(k + 1, horizon - 1)
        for r in range(rooms):
            # The gradient in the air, with the targets eliminated
            for band in range(len(model.half_band)):
                target = TARGET + band
                centre, weight = _band(model, problem, row, band, k, r)
                tracking = weight * (stage[AIR, k, r] - centre - box[VALUE, target, k, r])
                box[GRADIENT, target, k, r] -= tracking
                via_target = weight * box[GRADIENT, target, k, r] / (weight + box[CURVATURE, target, k, r])
                vectors[NEXT, r * states] += tracking + via_target

            # The gradient in the input, with its split into heating and cooling eliminated
            heating_curvature = box[CURVATURE, HEATING, k, r]
            cooling_curvature = box[CURVATURE, COOLING, k, r]
            of_heating = box[GRADIENT, HEATING, k, r] * cooling_curvature
            of_cooling = box[GRADIENT, COOLING, k, r] * heating_curvature
            gradient = (of_heating - of_cooling) / (heating_curvature + cooling_curvature)
            u = _input(problem, box, row, k, r)
            second_difference = 2 * u - _input(problem, box, row, k - 1, r) - _input(problem, box, row, later, r)
            vectors[STAGE, r] = gradient + 2 * (model.effort[r] * u + model.move_weight[r] * second_difference)
        if problem.heating_draw.size:
            stiffness, excess = _reduce_limit(problem, work, row, k)
            work.limit[k, STIFFNESS] = stiffness
            work.limit[k, EXCESS] = excess
            for r in range(rooms):
                vectors[STAGE, r] += stiffness * excess * stage[DRAW, k, r]

        # Back through the dynamics, and through the elimination of the inputs
        for i in range(size):
            value = vectors[NEXT, i]
            for j in range(rooms + size):
                vectors[STAGE, j] += model.backward[i, j] * value
        for r in range(rooms):
            value = vectors[STAGE, r]
            stage[FEEDFORWARD, k, r] = value * work.pivots[k, r, r]
            for j in range(rooms + size):
                vectors[STAGE, j] -= work.pivots[k, r, j] * value
        for i in range(size):
            vectors[NEXT, i] = vectors[STAGE, rooms + i]
            vectors[STAGE, rooms + i] = 0.0

    # Forward: roll out the feedback law, and recover the steps of the variables that were eliminated.
    vectors[:] = 0.0
    for k in range(horizon):
        for r in range(rooms - 1, -1, -1):
            input_step = -stage[FEEDFORWARD, k, r]
            for j in range(rooms + size - 1, r, -1):
                input_step -= work.pivots[k, r, j] * vectors[STAGE, j]
            vectors[STAGE, r] = input_step
        if problem.heating_draw.size:
            multiplier = work.limit[k, EXCESS]
            for r in range(rooms):
                multiplier += stage[DRAW, k, r] * vectors[STAGE, r]
            multiplier *= work.limit[k, STIFFNESS]
            box[GRADIENT, SPARE, k, 0] += multiplier
            for r in range(rooms):
                # Only the sum of the heating's and the cooling's gradients is used below, so one takes it all.
                heating_draw, cooling_draw = _draw_slopes(problem, box, row, k, r)
                box[GRADIENT, HEATING, k, r] += multiplier * (heating_draw + cooling_draw)
                box[STEP, SPARE, k, r] = -box[GRADIENT, SPARE, k, r] / box[CURVATURE, SPARE, k, r]

        _advance(model, vectors)
        for r in range(rooms):
            input_step = vectors[STAGE, r]
            heating_curvature = box[CURVATURE, HEATING, k, r]
            cooling_curvature = box[CURVATURE, COOLING, k, r]
            curvature = heating_curvature + cooling_curvature
            gradient = box[GRADIENT, HEATING, k, r] + box[GRADIENT, COOLING, k, r]
            box[STEP, HEATING, k, r] = (cooling_curvature * input_step - gradient) / curvature
            box[STEP, COOLING, k, r] = (-heating_curvature * input_step - gradient) / curvature

            air_step = vectors[STAGE, rooms + r * states]
            for band in range(len(model.half_band)):
                _, weight = _band(model, problem, row, band, k, r)
                curvature = weight + box[CURVATURE, TARGET + band, k, r]
                box[STEP, TARGET + band, k, r] = (weight * air_step - box[GRADIENT, TARGET + band, k, r]) / curvature
            stage[AIR_STEP, k, r] = air_step


@helper
def _step_length(flat: Floats) -> tuple[Any, Any, Any]:
    """Set the multipliers' steps. Returns the longest step inside all bounds, and the mean gap before and after it.

    A bound's *gap* is its slack times its multiplier, so their mean is the usual duality measure μ.
    """
    for i in range(flat.shape[1]):
        per_low_slack = 1 / (flat[VALUE, i] - flat[LOW, i])
        per_high_slack = 1 / (flat[HIGH, i] - flat[VALUE, i])
        low_dual = flat[LOW_DUAL, i]
        high_dual = flat[HIGH_DUAL, i]
        step = flat[STEP, i]
        flat[LOW_STEP, i] = (flat[LOW_GOAL, i] - low_dual * step) * per_low_slack - low_dual
        flat[HIGH_STEP, i] = (flat[HIGH_GOAL, i] + high_dual * step) * per_high_slack - high_dual
        of_slacks = max(-step * per_low_slack, step * per_high_slack)
        of_duals = max(-flat[LOW_STEP, i] / low_dual, -flat[HIGH_STEP, i] / high_dual)
        flat[OVERSHOOT, i] = max(of_slacks, of_duals)

    # The sum of the gaps is a quadratic in the step's length.
    overshoot = 0.0
    constant = 0.0
    linear = 0.0
    square = 0.0
    for i in range(flat.shape[1]):
        low_slack = flat[VALUE, i] - flat[LOW, i]
        high_slack = flat[HIGH, i] - flat[VALUE, i]
        low_step = flat[LOW_STEP, i]
        high_step = flat[HIGH_STEP, i]
        step = flat[STEP, i]
        overshoot = max(overshoot, flat[OVERSHOOT, i])
        constant += low_slack * flat[LOW_DUAL, i] + high_slack * flat[HIGH_DUAL, i]
        linear += step * (flat[LOW_DUAL, i] - flat[HIGH_DUAL, i]) + low_slack * low_step + high_slack * high_step
        square += step * (low_step - high_step)

    length = min(1.0, _TO_BOUNDARY / overshoot)
    bounds = 2 * flat.shape[1]
    gap = constant / bounds
    next_gap = (constant + length * (linear + length * square)) / bounds
    return length, gap, next_gap


@helper
def _save_warm_start(flat: Floats, warm: Floats, typical_price: float) -> None:
    """Keep the iterate for the next solve, clear of its bounds and scaled to boxes of width 1."""
    for i in range(flat.shape[1]):
        width = flat[HIGH, i] - flat[LOW, i]
        share = min(max((flat[VALUE, i] - flat[LOW, i]) / width, _WARM_GAP), 1 - _WARM_GAP)
        warm[VALUE].flat[i] = share
        warm[LOW_DUAL].flat[i] = max(flat[LOW_DUAL, i] * width, _WARM_GAP * typical_price / share)
        warm[HIGH_DUAL].flat[i] = max(flat[HIGH_DUAL, i] * width, _WARM_GAP * typical_price / (1 - share))


@spliced
def _iterate(model: Model, problem: Problem, work: Work, warm: Floats, row: int, typical_price: float) -> bool:
    """Mehrotra's predictor and corrector, from the point that `_begin` set. Returns whether they converged."""
    flat = work.flat
    stage = work.stage
    residual = 1.0  # the share of the first residuals that is left
    saved = False
    for _ in range(model.max_iterations):
        _factorise(model, problem, work, row)

        # The predictor aims at no gap. The corrector aims at the central path, and makes up for the second-order term.
        flat[LOW_GOAL] = 0.0
        flat[HIGH_GOAL] = 0.0
        for predicting in (True, False):
            _newton_step(model, problem, work, row)
            length, gap, next_gap = _step_length(flat)
            if predicting:
                goal = gap * (next_gap / gap) ** 3
                for i in range(flat.shape[1]):
                    flat[LOW_GOAL, i] = goal - length * flat[STEP, i] * flat[LOW_STEP, i]
                    flat[HIGH_GOAL, i] = goal + length * flat[STEP, i] * flat[HIGH_STEP, i]
        if not next_gap < np.inf:  # or NaN
            break

        for i in range(flat.shape[1]):
            flat[VALUE, i] += length * flat[STEP, i]
            flat[LOW_DUAL, i] += length * flat[LOW_STEP, i]
            flat[HIGH_DUAL, i] += length * flat[HIGH_STEP, i]
        for i in range(stage[AIR].size):
            stage[AIR].flat[i] += length * stage[AIR_STEP].flat[i]
        residual *= 1 - length

        if not saved and next_gap < _WARM_GAP * typical_price:
            _save_warm_start(flat, warm, typical_price)
            saved = True
        gap_closed = next_gap < _GAP_PER_TOLERANCE * model.tolerance * typical_price
        if gap_closed and residual < _RESIDUAL_PER_TOLERANCE * model.tolerance:
            return True
    return False


@compiled
def replan(model: Model, problem: Problem, work: Work, warm: Floats, plans: Floats, cold: Bools, air: Floats) -> int:
    """Renew each row's plan. A solve that fails from its warm start is tried again from a cold one.

    Args:
        model: The building's model and costs.
        problem: This step's problems.
        work: Scratch arrays.
        warm: The iterates to start from, which are renewed in place: (row, quantity, kind, step, room).
        plans: The inputs, which are renewed in place: (row, step, room).
        cold: For each row, whether it has no such iterate. Afterwards it marks those that did not settle.
        air: Takes the temperatures that are expected after the first step: (row, room).

    Returns:
        How many plans did not settle, and so were only moved on.
    """
    failed = 0
    rows, horizon, rooms = plans.shape
    for row in range(rows):
        solved = False
        attempts = 1 if cold[row] else 2
        for attempt in range(attempts):
            last_attempt = attempt == attempts - 1
            typical_price = _begin(model, problem, work, warm[row], row, last_attempt)
            solved = _iterate(model, problem, work, warm[row], row, typical_price)
            if solved:
                break
        cold[row] = not solved
        if not solved:
            failed += 1

        for r in range(rooms):
            air[row, r] = work.stage[AIR, 0, r] if solved else problem.state[row, r, 0]
            for k in range(horizon):
                u = _input(problem, work.box, row, k, r) if solved else plans[row, min(k + 1, horizon - 1), r]
                plans[row, k, r] = min(max(u, problem.low[row, r]), problem.high[row, r])
    return failed


class RiccatiSolver:
    """Holds the planned inputs in `plans`, with the axes (row, step, room), and the iterates to start from next."""

    def __init__(self, mpc: MPC) -> None:
        from scipy.linalg import block_diag

        models = mpc.models
        cost = mpc.task.model.cost
        half_bands = [mpc.half_band, cost.empty_half_band] if cost.has_empty_band else [mpc.half_band]
        self._model = Model(
            forward=np.zeros(0),  # `plan_with` sets these three
            backward=np.zeros(0),
            from_heat=np.zeros(0),
            states=models.states,
            effort=mpc.effort,
            move_weight=mpc.move_weight,
            empty_centre=cost.empty_centre,
            half_band=np.array(half_bands),
            tolerance=float(mpc.settings["tolerance"]),
            max_iterations=min(int(mpc.settings["max_iterations"]), _MOST_ITERATIONS),
        )
        self._kinds = TARGET + len(half_bands) + bool(mpc.task.model.power_limit)
        self._horizon = mpc.horizon
        self._rooms = models.rooms
        self._replan = Bound(replan)

        joined = models.joined()
        on_end = joined.on_end.toarray()
        self.plan_with(
            per_input=np.linalg.solve(on_end, joined.per_input.toarray()),
            transition=np.linalg.solve(on_end, joined.from_start.toarray()),
            response=np.linalg.solve(on_end, block_diag(*models.response)),
        )

    def plan_with(self, per_input: Floats, transition: Floats, response: Floats) -> None:
        """Take these for the plant: the matrices from the inputs, the state and the heat to the next state."""
        rooms = self._rooms
        step = np.concatenate([per_input, transition], axis=1)
        if self._model.move_weight.any():
            # The inputs become further states, on which nothing in the next state depends.
            remember_inputs = np.eye(rooms, step.shape[1])
            step = np.pad(np.r_[step, remember_inputs], ((0, 0), (0, rooms)))
        self._model = self._model._replace(
            forward=np.ascontiguousarray(step.T),
            backward=np.ascontiguousarray(step),
            from_heat=np.ascontiguousarray(response.T),
        )

    def allocate(self, rows: int) -> None:
        """Make room for the plans of this many rows."""
        self.plans = np.zeros((rows, self._horizon, self._rooms))
        self._cold = np.ones(rows, np.bool_)
        self._warm = np.zeros((rows, _WARM_QUANTITIES, self._kinds, self._horizon, self._rooms))

    @cached_property
    def _work(self) -> Work:
        horizon = self._horizon
        rooms = self._rooms
        state_size, stage_size = self._model.backward.shape
        box = np.zeros((_BOX_QUANTITIES, self._kinds, horizon, rooms))
        return Work(
            box=box,
            flat=box.reshape(_BOX_QUANTITIES, -1),
            stage=np.zeros((_STAGE_QUANTITIES, horizon, rooms)),
            pivots=np.zeros((horizon, rooms, stage_size)),
            cost_to_go=np.zeros((state_size, state_size)),
            product=np.zeros((state_size, stage_size)),
            hessian=np.zeros((stage_size, stage_size)),
            removed=np.zeros((stage_size, stage_size)),
            vectors=np.zeros((2, stage_size)),
            limit=np.zeros((horizon, 2)),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_work"}  # a copy would part its views

    def solve(self, problem: Problem, starting: Bools) -> Solution:
        """Plan for each row, from its last solve's iterate unless it is `starting`."""
        air = np.empty_like(problem.low)
        self._cold |= starting
        self.plans[starting] = problem.last_input[starting, None]
        failed = self._replan(self._model, problem, self._work, self._warm, self.plans, self._cold, air)
        return Solution(self.plans[:, 0].copy(), air, failed)
