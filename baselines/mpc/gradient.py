"""The centralized problem by an accelerated proximal gradient method (FISTA), whose work is linear in the rooms.

It works on the inputs alone. A gradient takes one pass forward through the rooms' models and one back. It suits a cost
that is smooth and strongly convex, as the paper's is, at any size of building.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Bools, Floats
from building_env.baselines.mpc.base import MPC, Problem, Solution
from building_env.compiled import Bound, compiled, helper

# Rows of Work.plan
INPUT, AHEAD, AIR, SLOPE, STEP_SIZE, WEIGHT, SETPOINT, HEATING, COOLING, FORWARD_GUESS, BACKWARD_GUESS = range(11)
_STEP_PER_TOLERANCE = 2.0  # K of change in an input, below which the iteration stops


class Rooms(NamedTuple):
    """The last axis runs over the rooms, so that the compiler can vectorise it."""

    transition: Floats
    response: Floats
    per_input: Floats
    per_heat: Floats  # for heat into the air, in the inputs' unit
    end_share: Floats
    effort: Floats
    move_weight: Floats
    half_band: Floats
    first_link: NDArray[np.uint32]
    neighbour: NDArray[np.uint32]
    coupling: Floats  # by link: for each kelvin of the neighbour, and then the same link's the other way round
    sweeps: int
    tolerance: float
    max_iterations: int


class Work(NamedTuple):
    plan: Floats  # row, step, room
    known: Floats  # step, state, room: what the disturbances add
    state: Floats  # two steps, state, room
    flow: Floats  # three rows, room


@helper
def _from_neighbours(rooms: Rooms, direction: int, values: Floats, out: Floats) -> None:
    for room in range(len(out)):
        total = 0.0
        for link in range(rooms.first_link[room], rooms.first_link[room + 1]):
            total += rooms.coupling[direction, link] * values[rooms.neighbour[link]]
        out[room] = total


@helper
def _slope(rooms: Rooms, work: Work, affine: float) -> None:
    """The tracking cost's gradient at the inputs AHEAD. With `affine` 0 it is the Hessian's product with them.

    A step depends on the neighbours' temperatures at its own end. Their change over the step is guessed from the last
    call and improved in `sweeps`, so that it settles along with the inputs.
    """
    plan = work.plan
    states, count = rooms.per_input.shape
    now = work.state[0]
    then = work.state[1]
    before = work.flow[0]
    after = work.flow[1]
    mixed = work.flow[2]
    _from_neighbours(rooms, 0, now[0], before)
    for k in range(plan.shape[1]):
        for _ in range(rooms.sweeps):
            for i in range(states):
                for r in range(count):
                    heat = before[r] + rooms.end_share[r] * plan[FORWARD_GUESS, k, r]
                    then[i, r] = (
                        affine * work.known[k, i, r]
                        + rooms.per_input[i, r] * plan[AHEAD, k, r]
                        + rooms.per_heat[i, r] * heat
                    )
                for j in range(states):
                    for r in range(count):
                        then[i, r] += rooms.transition[i, j, r] * now[j, r]
            _from_neighbours(rooms, 0, then[0], after)
            for r in range(count):
                plan[FORWARD_GUESS, k, r] = after[r] - before[r]
                plan[AIR, k, r] = then[0, r]
        now, then, before, after = then, now, after, before
    now[:] = 0.0  # from here on the costates, and the price of heat a step later
    before[:] = 0.0
    for k in range(plan.shape[1] - 1, -1, -1):
        for i in range(states):
            then[i] = 0.0
            for j in range(states):
                for r in range(count):
                    then[i, r] += rooms.transition[j, i, r] * now[j, r]
        for r in range(count):
            error = plan[AIR, k, r] - affine * plan[SETPOINT, k, r]
            edge = affine * rooms.half_band[r]
            then[0, r] += 2 * plan[WEIGHT, k, r] * (error - min(max(error, -edge), edge))
        for _ in range(rooms.sweeps):
            for r in range(count):
                mixed[r] = before[r] + rooms.end_share[r] * plan[BACKWARD_GUESS, k, r]
            _from_neighbours(rooms, 1, mixed, after)
            for r in range(count):
                plan[BACKWARD_GUESS, k, r] = after[r] - before[r]
                plan[SLOPE, k, r] = rooms.per_input[0, r] * after[r]
            for i in range(states):
                for r in range(count):
                    plan[BACKWARD_GUESS, k, r] += rooms.per_heat[i, r] * then[i, r]
                    plan[SLOPE, k, r] += rooms.per_input[i, r] * then[i, r]
        for r in range(count):
            then[0, r] += after[r]
            before[r] += plan[BACKWARD_GUESS, k, r]
        now, then = then, now


@helper
def _load(rooms: Rooms, problem: Problem, work: Work, last_plan: Floats, row: int, starting: bool) -> None:
    plan = work.plan
    states, count = rooms.per_input.shape
    horizon = len(last_plan)
    for k in range(horizon):
        for r in range(count):
            last_plan[k, r] = problem.last_input[row, r] if starting else last_plan[min(k + 1, horizon - 1), r]
            plan[INPUT, k, r] = last_plan[k, r]
            plan[AHEAD, k, r] = 1.0
            plan[WEIGHT, k, r] = problem.weight[row, r, k]
            plan[SETPOINT, k, r] = problem.setpoint[row, r, k]
            plan[HEATING, k, r] = problem.heating_price[row, r, k]
            plan[COOLING, k, r] = problem.cooling_price[row, r, k]
            plan[FORWARD_GUESS, k, r] = plan[BACKWARD_GUESS, k, r] = 0.0
            for i in range(states):
                work.known[k, i, r] = 0.0
                for j in range(states):
                    work.known[k, i, r] += rooms.response[i, j, r] * problem.heat[row, r, j, k]


@helper
def _descend(rooms: Rooms, problem: Problem, plan: Floats, row: int, momentum: float) -> tuple[Any, Any]:
    """One proximal step from AHEAD. Returns how many inputs still move, and whether it turned against the last one."""
    horizon = plan.shape[1]
    count = plan.shape[2]
    turn = 0.0
    moving = 0
    for k in range(horizon):
        earlier = plan[AHEAD, k - 1] if k else problem.last_input[row]
        later = plan[AHEAD, min(k + 1, horizon - 1)]
        for r in range(count):
            u = plan[AHEAD, k, r]
            size = plan[STEP_SIZE, k, r]
            slope = plan[SLOPE, k, r] + 2 * (
                rooms.effort[r] * u + rooms.move_weight[r] * (2 * u - earlier[r] - later[r])
            )
            u = max(u - size * (slope + plan[HEATING, k, r]), 0.0) + min(u - size * (slope - plan[COOLING, k, r]), 0.0)
            plan[SLOPE, k, r] = min(max(u, problem.low[row, r]), problem.high[row, r])
    for k in range(horizon):
        for r in range(count):
            new = plan[SLOPE, k, r]
            change = plan[SLOPE, k, r] - plan[INPUT, k, r]
            turn += (plan[AHEAD, k, r] - new) * change
            moving += not abs(plan[AHEAD, k, r] - new) <= _STEP_PER_TOLERANCE * rooms.tolerance
            plan[INPUT, k, r] = new
            plan[AHEAD, k, r] = new + momentum * change
    return moving, turn > 0


@compiled
def replan(rooms: Rooms, problem: Problem, work: Work, plans: Floats, starting: Bools, air: Floats) -> int:
    """Move each row's plan on by a step and improve it. Returns how many did not settle, and so were only moved on."""
    failed = 0
    plan = work.plan
    states, count = rooms.per_input.shape
    horizon = plans.shape[1]
    for row in range(len(plans)):
        _load(rooms, problem, work, plans[row], row, starting[row])
        failed = failed + 1
        since_restart = 0
        for iteration in range(-1, rooms.max_iterations):
            affine = 1.0 * (iteration >= 0)
            for i in range(states):
                for r in range(count):
                    work.state[0, i, r] = affine * problem.state[row, r, i]
            _slope(rooms, work, affine)
            if (
                iteration < 0
            ):  # No entry of the Hessian is negative, so its rows' sums bound it, and give the step sizes.
                for k in range(horizon):
                    for r in range(count):
                        bound = 1.1 * plan[SLOPE, k, r] + 2 * rooms.effort[r] + 8 * rooms.move_weight[r]
                        plan[STEP_SIZE, k, r], plan[AHEAD, k, r] = 1 / (bound + 1e-6), plan[INPUT, k, r]
                        plan[FORWARD_GUESS, k, r] = plan[BACKWARD_GUESS, k, r] = 0.0
                continue
            moving, turned = _descend(rooms, problem, plan, row, since_restart / (since_restart + 3))
            since_restart = 0 if turned else since_restart + 1
            if iteration and not moving:
                failed -= 1
                for k in range(horizon):
                    for r in range(count):
                        plans[row, k, r] = plan[INPUT, k, r]
                break
        for r in range(count):
            air[row, r] = plan[AIR, 0, r]
    return failed


class GradientSolver:
    """Holds a plan for each row of a batch: row, step, room."""

    def __init__(self, mpc: MPC) -> None:
        models = mpc.models
        room, neighbour, conductance = mpc.models.neighbours
        coupling = conductance * models.kelvin_per_watt[room]
        strongest = min((models.end_share * np.bincount(room, coupling, models.rooms)).max(), 0.99)

        def rooms_last(values: Floats) -> Floats:
            return np.ascontiguousarray(np.moveaxis(values, 0, -1))

        self._rooms = Rooms(
            transition=rooms_last(models.transition),
            response=rooms_last(models.response),
            per_input=rooms_last(models.input_response) / models.kelvin_per_watt,
            per_heat=rooms_last(models.response[:, :, 0]) / models.kelvin_per_watt,
            end_share=models.end_share,
            effort=mpc.effort,
            move_weight=mpc.move_weight,
            half_band=mpc.half_band,
            first_link=np.searchsorted(room, np.arange(models.rooms + 1)).astype(np.uint32),
            neighbour=neighbour.astype(np.uint32),
            coupling=np.stack([coupling, coupling[np.lexsort((room, neighbour))]]),
            sweeps=1 if strongest < 0.15 else math.ceil(math.log(0.02, strongest)),
            tolerance=float(mpc.settings["tolerance"]),
            max_iterations=int(mpc.settings["max_iterations"]),
        )
        self._horizon = mpc.horizon
        self._replan = Bound(replan)

    def allocate(self, rows: int) -> None:
        states, rooms = self._rooms.per_input.shape
        horizon = self._horizon
        self.plans = np.zeros((rows, horizon, rooms))
        shapes = [(BACKWARD_GUESS + 1, horizon, rooms), (horizon, states, rooms), (2, states, rooms), (3, rooms)]
        self._work = Work._make(map(np.zeros, shapes))

    def solve(self, problem: Problem, starting: Bools) -> Solution:
        air = np.empty_like(problem.low)
        failed = self._replan(self._rooms, problem, self._work, self.plans, starting, air)
        return Solution(self.plans[:, 0].copy(), air, failed)
