"""The centralized problem by an accelerated proximal gradient method (FISTA), whose work is linear in the rooms.

It works on the inputs alone. A gradient takes one pass forward through the rooms' models and one back. It suits a cost
that is smooth and strongly convex, as the paper's is, at any size of building.

In the loops, `k` is a step, `r` a room, and `i` and `j` are a room's states.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Bools, Floats
from building_env.baselines.mpc.base import MPC, Problem, Solution
from building_env.compiled import Bound, compiled, helper

# The quantities in Work.plan
INPUT = 0  # the iterate
AHEAD = 1  # the point that momentum carries it to, at which the gradient is taken
AIR = 2  # the temperatures that those inputs lead to
GRADIENT = 3  # of the tracking cost
PROXIMAL = 4  # the next iterate
STEP_SIZE = 5
WEIGHT = 6
SETPOINT = 7
HEATING_PRICE = 8
COOLING_PRICE = 9
FORWARD_GUESS = 10  # by how much the input from the neighbours changes over the step
BACKWARD_GUESS = 11  # by how much the price of heat exceeds that of a step later
_QUANTITIES = 12

# The rows of Rooms.coupling
INWARD = 0  # the input that a room gets for each kelvin of its neighbour
OUTWARD = 1  # the input that the neighbour gets for each kelvin of the room

_STEP_PER_TOLERANCE = 2.0  # K of change in an input, below which the iteration stops
_CURVATURE_MARGIN = 1.1  # on the bound that gives the step sizes
_WEAK_COUPLING = 0.15  # below which one sweep across the links is enough
_SWEEP_ERROR = 0.02  # the share of a guess's error that the sweeps may leave otherwise


class Rooms(NamedTuple):
    """The rooms' models and costs. The last axis runs over the rooms, so that the compiler can vectorise it.

    A room's links are those from `first_link[room]` up to the next room's.
    """

    transition: Floats  # state, state, room
    response: Floats  # state, state, room
    per_input: Floats  # state, room
    per_heat: Floats  # state, room: for heat into the air, in the inputs' unit
    end_share: Floats
    effort: Floats
    move_weight: Floats
    half_band: Floats
    first_link: NDArray[np.uint32]
    neighbour: NDArray[np.uint32]  # link
    coupling: Floats  # INWARD or OUTWARD, link
    sweeps: int
    tolerance: float
    max_iterations: int


class Work(NamedTuple):
    """Scratch arrays for one row of the batch, since compiled code allocates nothing."""

    plan: Floats  # quantity, step, room
    known: Floats  # step, state, room: what the disturbances add
    state: Floats  # two steps, state, room: the states, and in the pass back the costates
    flow: Floats  # three vectors, room: what passes across the links


@helper
def _from_neighbours(rooms: Rooms, direction: int, values: Floats, out: Floats) -> None:
    """For each room, add up its neighbours' values, each times its link's coupling in this direction."""
    for room in range(len(out)):
        total = 0.0
        for link in range(rooms.first_link[room], rooms.first_link[room + 1]):
            total += rooms.coupling[direction, link] * values[rooms.neighbour[link]]
        out[room] = total


@helper
def _tracking_gradient(rooms: Rooms, work: Work, affine: float) -> None:
    """Set the GRADIENT at the inputs AHEAD. With `affine` 0 in place of 1, it is the Hessian's product with them.

    A step depends on the neighbours' temperatures at its own end. Their change over the step is guessed from the last
    call and improved in `sweeps`, so that it settles along with the inputs.
    """
    plan = work.plan
    horizon = plan.shape[1]
    states, count = rooms.per_input.shape

    # Forward: simulate the rooms from the state in `work.state[0]`.
    state = work.state[0]
    next_state = work.state[1]
    at_start = work.flow[0]  # the input from the neighbours
    at_end = work.flow[1]
    _from_neighbours(rooms, INWARD, state[0], at_start)
    for k in range(horizon):
        for _ in range(rooms.sweeps):
            for i in range(states):
                for r in range(count):
                    heat = at_start[r] + rooms.end_share[r] * plan[FORWARD_GUESS, k, r]
                    next_state[i, r] = (
                        affine * work.known[k, i, r]
                        + rooms.per_input[i, r] * plan[AHEAD, k, r]
                        + rooms.per_heat[i, r] * heat
                    )
                for j in range(states):
                    for r in range(count):
                        next_state[i, r] += rooms.transition[i, j, r] * state[j, r]
            _from_neighbours(rooms, INWARD, next_state[0], at_end)
            for r in range(count):
                plan[FORWARD_GUESS, k, r] = at_end[r] - at_start[r]
                plan[AIR, k, r] = next_state[0, r]
        state, next_state = next_state, state
        at_start, at_end = at_end, at_start

    # Backward: the adjoint equations, in the same scratch arrays. A *price* is what a unit of heat adds to the cost.
    later_costate = state
    costate = next_state
    later_price = at_start
    via_neighbours = at_end  # what a kelvin of a room's air costs in the rooms next door
    mean_price = work.flow[2]
    later_costate[:] = 0.0
    later_price[:] = 0.0
    for k in range(horizon - 1, -1, -1):
        for i in range(states):
            costate[i] = 0.0
            for j in range(states):
                for r in range(count):
                    costate[i, r] += rooms.transition[j, i, r] * later_costate[j, r]
        for r in range(count):
            error = plan[AIR, k, r] - affine * plan[SETPOINT, k, r]
            edge = affine * rooms.half_band[r]
            costate[0, r] += 2 * plan[WEIGHT, k, r] * (error - min(max(error, -edge), edge))
        for _ in range(rooms.sweeps):
            for r in range(count):
                mean_price[r] = later_price[r] + rooms.end_share[r] * plan[BACKWARD_GUESS, k, r]
            _from_neighbours(rooms, OUTWARD, mean_price, via_neighbours)
            for r in range(count):
                plan[BACKWARD_GUESS, k, r] = via_neighbours[r] - later_price[r]
                plan[GRADIENT, k, r] = rooms.per_input[0, r] * via_neighbours[r]
            for i in range(states):
                for r in range(count):
                    plan[BACKWARD_GUESS, k, r] += rooms.per_heat[i, r] * costate[i, r]
                    plan[GRADIENT, k, r] += rooms.per_input[i, r] * costate[i, r]
        for r in range(count):
            costate[0, r] += via_neighbours[r]
            later_price[r] += plan[BACKWARD_GUESS, k, r]
        later_costate, costate = costate, later_costate


@helper
def _load(rooms: Rooms, problem: Problem, work: Work, last_plan: Floats, row: int, starting: bool) -> None:
    """Copy a row's problem into `work`, and start from its last plan, which is moved on by a step in place."""
    plan = work.plan
    states, count = rooms.per_input.shape
    horizon = len(last_plan)
    for k in range(horizon):
        for r in range(count):
            last_plan[k, r] = problem.last_input[row, r] if starting else last_plan[min(k + 1, horizon - 1), r]
            plan[INPUT, k, r] = last_plan[k, r]
            plan[AHEAD, k, r] = 1.0  # the first pass multiplies the Hessian by ones
            plan[WEIGHT, k, r] = problem.weight[row, r, k]
            plan[SETPOINT, k, r] = problem.setpoint[row, r, k]
            plan[HEATING_PRICE, k, r] = problem.heating_price[row, r, k]
            plan[COOLING_PRICE, k, r] = problem.cooling_price[row, r, k]
            plan[FORWARD_GUESS, k, r] = 0.0
            plan[BACKWARD_GUESS, k, r] = 0.0
            for i in range(states):
                work.known[k, i, r] = 0.0
                for j in range(states):
                    work.known[k, i, r] += rooms.response[i, j, r] * problem.heat[row, r, j, k]


@helper
def _set_step_sizes(plan: Floats, effort: Floats, move_weight: Floats) -> None:
    """Give each input a step size, from the sums of the Hessian's rows in GRADIENT, and go back to the iterate.

    No entry of that Hessian is negative, so those sums bound it.
    """
    for k in range(plan.shape[1]):
        for r in range(plan.shape[2]):
            lipschitz = _CURVATURE_MARGIN * plan[GRADIENT, k, r] + 2 * effort[r] + 8 * move_weight[r]
            plan[STEP_SIZE, k, r] = 1 / (lipschitz + 1e-6)
            plan[AHEAD, k, r] = plan[INPUT, k, r]
            plan[FORWARD_GUESS, k, r] = 0.0
            plan[BACKWARD_GUESS, k, r] = 0.0


@helper
def _proximal_step(rooms: Rooms, problem: Problem, plan: Floats, row: int, momentum: float) -> tuple[Any, Any]:
    """One step from AHEAD. Returns how many inputs still move, and whether the step turned against the momentum."""
    horizon = plan.shape[1]
    count = plan.shape[2]

    # Go down the gradient, shrink toward zero by the prices of energy, and clip to the limits.
    for k in range(horizon):
        earlier = plan[AHEAD, k - 1] if k else problem.last_input[row]
        later = plan[AHEAD, min(k + 1, horizon - 1)]
        for r in range(count):
            u = plan[AHEAD, k, r]
            size = plan[STEP_SIZE, k, r]
            second_difference = 2 * u - earlier[r] - later[r]
            gradient = plan[GRADIENT, k, r] + 2 * (rooms.effort[r] * u + rooms.move_weight[r] * second_difference)
            heating = max(u - size * (gradient + plan[HEATING_PRICE, k, r]), 0.0)
            cooling = min(u - size * (gradient - plan[COOLING_PRICE, k, r]), 0.0)
            plan[PROXIMAL, k, r] = min(max(heating + cooling, problem.low[row, r]), problem.high[row, r])

    # Take that as the iterate, and extrapolate from it.
    against_momentum = 0.0
    moving = 0
    for k in range(horizon):
        for r in range(count):
            new = plan[PROXIMAL, k, r]
            change = new - plan[INPUT, k, r]
            residual = plan[AHEAD, k, r] - new
            against_momentum += residual * change
            if not abs(residual) <= _STEP_PER_TOLERANCE * rooms.tolerance:  # NaN never settles
                moving += 1
            plan[INPUT, k, r] = new
            plan[AHEAD, k, r] = new + momentum * change
    return moving, against_momentum > 0


@compiled
def replan(rooms: Rooms, problem: Problem, work: Work, plans: Floats, starting: Bools, air: Floats) -> int:
    """Move each row's plan on by a step and improve it.

    Args:
        rooms: The rooms' models and costs.
        problem: This step's problems.
        work: Scratch arrays.
        plans: The inputs, which are renewed in place: (row, step, room).
        starting: For each row, whether it begins an episode.
        air: Takes the temperatures that are expected after the first step: (row, room).

    Returns:
        How many plans did not settle, and so were only moved on.
    """
    plan = work.plan
    states, count = rooms.per_input.shape
    horizon = plans.shape[1]
    settled = 0
    for row in range(len(plans)):
        _load(rooms, problem, work, plans[row], row, starting[row])
        since_restart = 0
        # Iteration −1 finds the step sizes. It shares the loop so that the gradient's code is compiled only once.
        for iteration in range(-1, rooms.max_iterations):
            affine = 0.0 if iteration < 0 else 1.0
            for i in range(states):
                for r in range(count):
                    work.state[0, i, r] = affine * problem.state[row, r, i]
            _tracking_gradient(rooms, work, affine)
            if iteration < 0:
                _set_step_sizes(plan, rooms.effort, rooms.move_weight)
                continue

            momentum = since_restart / (since_restart + 3)
            moving, turned = _proximal_step(rooms, problem, plan, row, momentum)
            since_restart = 0 if turned else since_restart + 1
            if iteration > 0 and moving == 0:
                settled += 1
                for k in range(horizon):
                    for r in range(count):
                        plans[row, k, r] = plan[INPUT, k, r]
                break
        for r in range(count):
            air[row, r] = plan[AIR, 0, r]
    return len(plans) - settled


def _rooms_last(values: Floats) -> Floats:
    """Move the axis of the rooms from the front to the end."""
    return np.ascontiguousarray(np.moveaxis(values, 0, -1))


class GradientSolver:
    """Holds the planned inputs in `plans`, with the axes (row, step, room)."""

    def __init__(self, mpc: MPC) -> None:
        models = mpc.models
        room, neighbour, conductance = models.neighbours
        coupling = conductance * models.kelvin_per_watt[room]
        reverse = np.lexsort((room, neighbour))

        # Each sweep across the links leaves at most this share of a guess's error.
        contraction = min((models.end_share * np.bincount(room, coupling, models.rooms)).max(), 0.99)
        sweeps = 1 if contraction < _WEAK_COUPLING else math.ceil(math.log(_SWEEP_ERROR, contraction))

        self._rooms = Rooms(
            transition=_rooms_last(models.transition),
            response=_rooms_last(models.response),
            per_input=_rooms_last(models.input_response) / models.kelvin_per_watt,
            per_heat=_rooms_last(models.response[:, :, 0]) / models.kelvin_per_watt,
            end_share=models.end_share,
            effort=mpc.effort,
            move_weight=mpc.move_weight,
            half_band=mpc.half_band,
            first_link=np.searchsorted(room, np.arange(models.rooms + 1)).astype(np.uint32),
            neighbour=neighbour.astype(np.uint32),
            coupling=np.stack([coupling, coupling[reverse]]),
            sweeps=sweeps,
            tolerance=float(mpc.settings["tolerance"]),
            max_iterations=int(mpc.settings["max_iterations"]),
        )
        self._horizon = mpc.horizon
        self._replan = Bound(replan)

    def allocate(self, rows: int) -> None:
        """Make room for the plans of this many rows."""
        states, rooms = self._rooms.per_input.shape
        horizon = self._horizon
        self.plans = np.zeros((rows, horizon, rooms))
        self._work = Work(
            plan=np.zeros((_QUANTITIES, horizon, rooms)),
            known=np.zeros((horizon, states, rooms)),
            state=np.zeros((2, states, rooms)),
            flow=np.zeros((3, rooms)),
        )

    def solve(self, problem: Problem, starting: Bools) -> Solution:
        """Plan for each row, from its last plan unless it is `starting`."""
        air = np.empty_like(problem.low)
        failed = self._replan(self._rooms, problem, self._work, self.plans, starting, air)
        return Solution(self.plans[:, 0].copy(), air, failed)
