"""The centralized problem by an interior-point method whose Newton steps come from a Riccati recursion.

A room's input is its heating less its cooling, and its tracking cost the squared distance from a *target* within its
band. Each of those three lies in a box, as does the slack of a power limit. Mehrotra's predictor and corrector then
need one linear-quadratic problem a step, whose work is linear in the horizon and cubic in the states. The number of
iterations hardly depends on the conditioning, so this suits priced energy, long horizons and slow emitters.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numba
import numpy as np

from building_env.arrays import Bools, Floats
from building_env.baselines.mpc.base import MPC, Problem, Solution
from building_env.compiled import Bound, compiled, helper, spliced

HEATING, COOLING, TARGET, SPARE = range(4)  # the kinds of variable; the first room's SPARE is what a power limit leaves
# Rows of Work.box. A goal is what a slack times its multiplier is to become.
VALUE, LOW_DUAL, HIGH_DUAL, LOW, HIGH, PRICE, LOW_GOAL, HIGH_GOAL, CURVATURE, SLOPE, STEP, LOW_STEP, HIGH_STEP = range(
    13
)
# Rows of Work.stage
AIR, AIR_STEP, INPUT_CURVATURE, DRAW, FEEDFORWARD = range(5)
_NARROWEST = 1e-7  # box, so that each has an interior
_WARM_GAP = 3e-3  # of the iterate that the next solve starts from: the solution itself lies too near its bounds
_GAP_PER_TOLERANCE = 0.1


class Model(NamedTuple):
    """`next = (input, state) @ forward + heat @ from_heat`. With a move penalty, the state ends in the last input."""

    forward: Floats
    backward: Floats  # its transpose
    from_heat: Floats
    states: int  # of a room, whose air comes first
    effort: Floats
    move_weight: Floats
    half_band: Floats
    tolerance: float
    max_iterations: int


class Work(NamedTuple):
    box: Floats  # row, kind, step, room
    flat: Floats  # the same, with one axis for all variables
    stage: Floats  # row, step, room
    pivots: Floats  # step, room, (input, state): each step's elimination of its inputs
    cost_to_go: Floats
    half: Floats
    whole: Floats
    removed: Floats
    vectors: Floats
    limit: Floats  # step: its stiffness and excess


@numba.njit(_nrt=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)  # type: ignore[untyped-decorator, unused-ignore]
def _multiply(left: Floats, right: Floats, out: Floats) -> None:
    np.dot(left, right, out)  # by BLAS, which Numba offers only along with its runtime


@helper
def _advance(model: Model, vectors: Floats) -> None:
    """The state part of row 0 becomes the next state, plus row 1."""
    size = len(model.backward)
    rooms = len(model.effort)
    for j in range(rooms + size):
        value = vectors[0, j]
        for i in range(size):
            vectors[1, i] += model.forward[j, i] * value
    for i in range(size):
        vectors[0, rooms + i] = vectors[1, i]
        vectors[1, i] = 0.0


@spliced
def _begin(model: Model, problem: Problem, work: Work, warm: Floats, row: int, cold: bool) -> Any:
    """Set the boxes and a point inside them, and simulate it. Returns a typical price, by which gaps are measured."""
    box = work.box
    vectors = work.vectors
    horizon, rooms = work.box.shape[2:]
    states = model.states
    vectors[:] = 0.0
    typical = 0.0
    for k in range(horizon):
        for r in range(rooms):
            low = problem.low[row, r]
            high = problem.high[row, r]
            box[LOW, HEATING, k, r] = max(low, 0.0)
            box[HIGH, HEATING, k, r] = max(high, 0.0)
            box[LOW, COOLING, k, r] = max(-high, 0.0)
            box[HIGH, COOLING, k, r] = max(-low, 0.0)
            box[LOW, TARGET, k, r] = -model.half_band[r]
            box[HIGH, TARGET, k, r] = model.half_band[r]
            box[PRICE, HEATING, k, r] = problem.heating_price[row, r, k]
            box[PRICE, COOLING, k, r] = problem.cooling_price[row, r, k]
            typical += abs(problem.heating_price[row, r, k]) / (horizon * rooms)
            for kind in range(box.shape[1]):
                if kind == SPARE:
                    box[HIGH, kind, k, r] = 2.0
                box[HIGH, kind, k, r] += _NARROWEST
                width = box[HIGH, kind, k, r] - box[LOW, kind, k, r]
                later = min(k + 1, horizon - 1)
                share = 0.5 if cold else warm[VALUE, kind, later, r]
                box[VALUE, kind, k, r] = box[LOW, kind, k, r] + share * width
                box[LOW_DUAL, kind, k, r] = (2.0 if cold else warm[LOW_DUAL, kind, later, r]) / width
                box[HIGH_DUAL, kind, k, r] = (2.0 if cold else warm[HIGH_DUAL, kind, later, r]) / width
            vectors[0, r] = box[VALUE, HEATING, k, r] - box[VALUE, COOLING, k, r]
            for j in range(states):
                if not k:
                    vectors[0, rooms + r * states + j] = problem.state[row, r, j]
                for i in range(rooms * states):
                    vectors[1, i] += problem.heat[row, r, j, k] * model.from_heat[r * states + j, i]
        _advance(model, vectors)
        for r in range(rooms):
            work.stage[AIR, k, r] = vectors[0, rooms + r * states]
    return max(typical, 1e-6) if typical else 1.0


@helper
def _reduce_limit(problem: Problem, work: Work, row: int, k: int) -> tuple[Any, Any]:
    """The limit's price is `stiffness · (excess + DRAW · the inputs' steps)`, with the other variables eliminated."""
    box = work.box
    softness = 1 / work.box[CURVATURE, SPARE, k, 0]
    excess = box[VALUE, SPARE, k, 0] - 1 - box[SLOPE, SPARE, k, 0] * softness
    for r in range(box.shape[3]):
        up = problem.heating_draw[row, r, k]
        down = problem.cooling_draw[row, r, k]
        heating = box[CURVATURE, HEATING, k, r]
        cooling = box[CURVATURE, COOLING, k, r]
        work.stage[DRAW, k, r] = (up * cooling - down * heating) / (heating + cooling)
        softness += (up + down) ** 2 / (heating + cooling)
        excess += up * box[VALUE, HEATING, k, r] + down * box[VALUE, COOLING, k, r]
        excess -= (up + down) * (box[SLOPE, HEATING, k, r] + box[SLOPE, COOLING, k, r]) / (heating + cooling)
    return 1 / softness, excess


@helper
def _factorise(model: Model, problem: Problem, work: Work, row: int) -> None:
    """Reduce each step's boxes to curvatures in its inputs and its air, and run the Riccati recursion."""
    box = work.box
    flat = work.flat
    stage = work.stage
    whole = work.whole
    cost_to_go = work.cost_to_go
    horizon, rooms = box.shape[2:]
    size = len(cost_to_go)
    for i in range(flat.shape[1]):
        above = flat[VALUE, i] - flat[LOW, i]
        below = flat[HIGH, i] - flat[VALUE, i]
        flat[CURVATURE, i] = flat[LOW_DUAL, i] / above + flat[HIGH_DUAL, i] / below
    cost_to_go[:] = 0.0
    for k in range(horizon - 1, -1, -1):
        for r in range(rooms):
            weight = 2 * problem.weight[row, r, k]
            target = box[CURVATURE, TARGET, k, r]
            heating = box[CURVATURE, HEATING, k, r]
            cooling = box[CURVATURE, COOLING, k, r]
            stage[INPUT_CURVATURE, k, r] = heating * cooling / (heating + cooling)
            cost_to_go[r * model.states, r * model.states] += weight * target / (weight + target)
        _multiply(cost_to_go, model.backward, work.half)
        _multiply(model.forward, work.half, whole)
        for r in range(rooms):
            whole[r, r] += stage[INPUT_CURVATURE, k, r] + 2 * (model.effort[r] + model.move_weight[r])
            if model.move_weight[r]:
                whole[r, size + r] -= 2 * model.move_weight[r]
                whole[size + r, size + r] += 2 * model.move_weight[r]
        if box.shape[1] > SPARE:
            stiffness, _ = _reduce_limit(problem, work, row, k)
            for r in range(rooms):
                for j in range(rooms):
                    whole[r, j] += stiffness * stage[DRAW, k, r] * stage[DRAW, k, j]
        pivots = work.pivots[k]
        for r in range(rooms):
            inverse = 1 / whole[r, r]
            for j in range(rooms + size):
                pivots[r, j] = whole[r, j] * inverse
            for i in range(r + 1, rooms):
                factor = whole[r, i]
                for j in range(rooms + size):
                    whole[i, j] -= factor * pivots[r, j]
            pivots[r, r] = inverse
        _multiply(pivots.T, whole[:rooms], work.removed)
        for i in range(size):
            for j in range(i + 1):
                left = whole[rooms + i, rooms + j] - work.removed[rooms + i, rooms + j]
                cost_to_go[i, j] = cost_to_go[j, i] = left


@helper
def _input(problem: Problem, box: Floats, row: int, k: int, r: int) -> Any:
    return box[VALUE, HEATING, k, r] - box[VALUE, COOLING, k, r] if k >= 0 else problem.last_input[row, r]


@helper
def _newton_step(model: Model, problem: Problem, work: Work, row: int) -> None:
    """Toward the goals: a pass backward for the slopes, and one forward for the steps."""
    box = work.box
    flat = work.flat
    stage = work.stage
    vectors = work.vectors
    states = model.states
    horizon, rooms = box.shape[2:]
    size = len(model.backward)
    for i in range(flat.shape[1]):
        above = flat[VALUE, i] - flat[LOW, i]
        below = flat[HIGH, i] - flat[VALUE, i]
        flat[SLOPE, i] = flat[PRICE, i] - flat[LOW_GOAL, i] / above + flat[HIGH_GOAL, i] / below
    vectors[:] = 0.0
    for k in range(horizon - 1, -1, -1):
        for r in range(rooms):
            weight = 2 * problem.weight[row, r, k]
            u = _input(problem, box, row, k, r)
            pull = weight * (stage[AIR, k, r] - problem.setpoint[row, r, k] - box[VALUE, TARGET, k, r])
            box[SLOPE, TARGET, k, r] -= pull
            vectors[1, r * states] += pull + weight * box[SLOPE, TARGET, k, r] / (weight + box[CURVATURE, TARGET, k, r])
            heating = box[CURVATURE, HEATING, k, r]
            cooling = box[CURVATURE, COOLING, k, r]
            slope = (box[SLOPE, HEATING, k, r] * cooling - box[SLOPE, COOLING, k, r] * heating) / (heating + cooling)
            bend = 2 * u - _input(problem, box, row, k - 1, r) - _input(problem, box, row, min(k + 1, horizon - 1), r)
            vectors[0, r] = slope + 2 * (model.effort[r] * u + model.move_weight[r] * bend)
        if box.shape[1] > SPARE:
            stiffness, excess = _reduce_limit(problem, work, row, k)
            work.limit[k, 0] = stiffness
            work.limit[k, 1] = excess
            for r in range(rooms):
                vectors[0, r] += stiffness * excess * stage[DRAW, k, r]
        for i in range(size):
            value = vectors[1, i]
            for j in range(rooms + size):
                vectors[0, j] += model.backward[i, j] * value
        for r in range(rooms):
            value = vectors[0, r]
            stage[FEEDFORWARD, k, r] = value * work.pivots[k, r, r]
            for j in range(rooms + size):
                vectors[0, j] -= work.pivots[k, r, j] * value
        for i in range(size):
            vectors[1, i] = vectors[0, rooms + i]
            vectors[0, rooms + i] = 0.0
    vectors[:] = 0.0
    for k in range(horizon):
        for r in range(rooms - 1, -1, -1):
            step = -stage[FEEDFORWARD, k, r]
            for j in range(rooms + size - 1, r, -1):
                step -= work.pivots[k, r, j] * vectors[0, j]
            vectors[0, r] = step
        if box.shape[1] > SPARE:
            price = work.limit[k, 1]
            for r in range(rooms):
                price += stage[DRAW, k, r] * vectors[0, r]
            price *= work.limit[k, 0]
            for r in range(rooms):
                box[SLOPE, HEATING, k, r] += price * (problem.heating_draw[row, r, k] + problem.cooling_draw[row, r, k])
                box[STEP, SPARE, k, r] = -(box[SLOPE, SPARE, k, r] + price * (r == 0)) / box[CURVATURE, SPARE, k, r]
        _advance(model, vectors)
        for r in range(rooms):
            weight = 2 * problem.weight[row, r, k]
            step = vectors[0, r]
            air = vectors[0, rooms + r * states]
            heating = box[CURVATURE, HEATING, k, r]
            cooling = box[CURVATURE, COOLING, k, r]
            both = box[SLOPE, HEATING, k, r] + box[SLOPE, COOLING, k, r]
            box[STEP, HEATING, k, r] = (cooling * step - both) / (heating + cooling)
            box[STEP, COOLING, k, r] = (-heating * step - both) / (heating + cooling)
            box[STEP, TARGET, k, r] = (weight * air - box[SLOPE, TARGET, k, r]) / (
                weight + box[CURVATURE, TARGET, k, r]
            )
            stage[AIR_STEP, k, r] = air


@helper
def _step_length(flat: Floats) -> tuple[Any, Any, Any]:
    """Set the multipliers' steps. Returns the longest step inside all bounds, and the mean gap before and after it."""
    for i in range(flat.shape[1]):
        above = 1 / (flat[VALUE, i] - flat[LOW, i])
        below = 1 / (flat[HIGH, i] - flat[VALUE, i])
        low = flat[LOW_DUAL, i]
        high = flat[HIGH_DUAL, i]
        step = flat[STEP, i]
        flat[LOW_STEP, i] = (flat[LOW_GOAL, i] - low * step) * above - low
        flat[HIGH_STEP, i] = (flat[HIGH_GOAL, i] + high * step) * below - high
        flat[SLOPE, i] = max(
            max(-step * above, step * below), max(-flat[LOW_STEP, i] / low, -flat[HIGH_STEP, i] / high)
        )
    nearest = constant = linear = square = 0.0
    for i in range(flat.shape[1]):
        above = flat[VALUE, i] - flat[LOW, i]
        below = flat[HIGH, i] - flat[VALUE, i]
        step = flat[STEP, i]
        nearest = max(nearest, flat[SLOPE, i])
        constant += above * flat[LOW_DUAL, i] + below * flat[HIGH_DUAL, i]
        linear += (
            step * (flat[LOW_DUAL, i] - flat[HIGH_DUAL, i]) + above * flat[LOW_STEP, i] + below * flat[HIGH_STEP, i]
        )
        square += step * (flat[LOW_STEP, i] - flat[HIGH_STEP, i])
    length = min(1.0, 0.995 / nearest)
    count = 2 * flat.shape[1]
    return length, constant / count, (constant + length * (linear + length * square)) / count


@spliced
def _iterate(model: Model, problem: Problem, work: Work, warm: Floats, row: int, typical: float) -> bool:
    flat = work.flat
    stage = work.stage
    unmet = 1.0
    saved = False
    for _ in range(model.max_iterations):
        _factorise(model, problem, work, row)
        flat[LOW_GOAL] = 0.0
        flat[HIGH_GOAL] = 0.0
        for predicting in (True, False):
            _newton_step(model, problem, work, row)
            length, gap, next_gap = _step_length(flat)
            goal = gap * (next_gap / gap) ** 3
            for i in range(flat.shape[1] if predicting else 0):
                flat[LOW_GOAL, i] = goal - length * flat[STEP, i] * flat[LOW_STEP, i]
                flat[HIGH_GOAL, i] = goal + length * flat[STEP, i] * flat[HIGH_STEP, i]
        if not next_gap < np.inf:
            break
        for i in range(flat.shape[1]):
            flat[VALUE, i] += length * flat[STEP, i]
            flat[LOW_DUAL, i] += length * flat[LOW_STEP, i]
            flat[HIGH_DUAL, i] += length * flat[HIGH_STEP, i]
        for i in range(stage[AIR].size):
            stage[AIR].flat[i] += length * stage[AIR_STEP].flat[i]
        unmet *= 1 - length  # the share of the first residuals that is left
        if not saved and next_gap < _WARM_GAP * typical:
            saved = True
            for i in range(flat.shape[1]):
                width = flat[HIGH, i] - flat[LOW, i]
                share = min(max((flat[VALUE, i] - flat[LOW, i]) / width, _WARM_GAP), 1 - _WARM_GAP)
                warm[VALUE].flat[i] = share
                warm[LOW_DUAL].flat[i] = max(flat[LOW_DUAL, i] * width, _WARM_GAP * typical / share)
                warm[HIGH_DUAL].flat[i] = max(flat[HIGH_DUAL, i] * width, _WARM_GAP * typical / (1 - share))
        if next_gap < _GAP_PER_TOLERANCE * model.tolerance * typical and unmet < 10 * model.tolerance:
            return True
    return False


@compiled
def replan(model: Model, problem: Problem, work: Work, warm: Floats, plans: Floats, cold: Bools, air: Floats) -> int:
    """Renew each row's plan. Returns how many did not settle, and so were only moved on; those start `cold` next."""
    failed = 0
    rows, horizon, rooms = plans.shape
    for row in range(rows):
        solved = False
        for attempt in range(1 if cold[row] else 2):
            if not solved:
                typical = _begin(model, problem, work, warm[row], row, cold[row] or attempt > 0)
                solved = _iterate(model, problem, work, warm[row], row, typical)
        failed = failed + (not solved)
        cold[row] = not solved
        for r in range(rooms):
            air[row, r] = work.stage[AIR, 0, r] if solved else problem.state[row, r, 0]
            for k in range(horizon):
                u = _input(problem, work.box, row, k, r) if solved else plans[row, min(k + 1, horizon - 1), r]
                plans[row, k, r] = min(max(u, problem.low[row, r]), problem.high[row, r])
    return failed


class RiccatiSolver:
    """Holds a plan for each row of a batch, row by step by room, and the iterate that its next solve starts from."""

    def __init__(self, mpc: MPC) -> None:
        from scipy.linalg import block_diag

        models = mpc.models
        rooms = mpc.models.rooms
        on_end, from_start, per_input = (each.toarray() for each in models.joined())
        self._model = Model(
            forward=np.zeros(0),
            backward=np.zeros(0),
            from_heat=np.zeros(0),
            states=models.states,
            effort=mpc.effort,
            move_weight=mpc.move_weight,
            half_band=mpc.half_band,
            tolerance=float(mpc.settings["tolerance"]),
            max_iterations=min(int(mpc.settings["max_iterations"]), 60),
        )
        self._kinds = SPARE + bool(mpc.task.model.power_limit)
        self._shape = (mpc.horizon, rooms)
        self._replan = Bound(replan)
        self.plan_with(
            *(np.linalg.solve(on_end, each) for each in (per_input, from_start, block_diag(*models.response)))
        )

    def plan_with(self, per_input: Floats, transition: Floats, response: Floats) -> None:
        """Take these for the plant: the matrices from the inputs, the state and the heat to the next state."""
        step = np.concatenate([per_input, transition], axis=1)
        rooms = self._shape[1]
        if self._model.move_weight.any():
            step = np.pad(np.r_[step, np.eye(rooms, step.shape[1])], ((0, 0), (0, rooms)))
        forward, backward, from_heat = map(np.ascontiguousarray, (step.T, step, response.T))
        self._model = self._model._replace(forward=forward, backward=backward, from_heat=from_heat)

    def allocate(self, rows: int) -> None:
        self.plans = np.zeros((rows, *self._shape))
        self._cold = np.ones(rows, np.bool_)
        self._warm = np.zeros((rows, 3, self._kinds, *self._shape))

    @cached_property
    def _work(self) -> Work:
        size, both = self._model.backward.shape
        box = np.zeros((HIGH_STEP + 1, self._kinds, *self._shape))
        shapes = [(FEEDFORWARD + 1, *self._shape), (*self._shape, both), (size, size), (size, both)]
        return Work._make(
            [
                box,
                box.reshape(len(box), -1),
                *map(np.zeros, [*shapes, *[(both, both)] * 2, (2, both), (self._shape[0], 2)]),
            ]
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_work"}  # a copy would part its views

    def solve(self, problem: Problem, starting: Bools) -> Solution:
        air = np.empty_like(problem.low)
        self._cold |= starting
        self.plans[starting] = problem.last_input[starting, None]
        failed = self._replan(self._model, problem, self._work, self._warm, self.plans, self._cold, air)
        return Solution(self.plans[:, 0].copy(), air, failed)
