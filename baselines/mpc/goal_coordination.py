"""The distributed MPC's compiled work: each room's own problem, and the rounds of messages between the rooms.

A room plans its input and, for each neighbour, a *copy* of that neighbour's temperatures. Across each link, two pairs
must come to agree: my plan with your copy of it, and yours with mine. An augmented Lagrangian
`λᵀ(z − ẑ) + ρ/2 ‖z − ẑ‖²` prices each disagreement, and equals `ρ/2 ‖z − target‖²` for `target = ẑ − λ/ρ`. A room
therefore keeps only targets. It sends `2z − target`, and moves its own targets toward what it hears, which updates ẑ
and λ at once. This is the Douglas-Rachford form of ADMM, in which a lost message only delays one side's update.

Under a power limit the rooms also tell the meter what they plan to buy, and it answers with one price for each step.

The rooms' solvers and the rounds share this file because Numba's cache would miss an edit to a callee in another.
In the loops, `k` is a step of the horizon.
"""

from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats, Ints
from building_env.baselines.mpc.base import Problem
from building_env.compiled import compiled, helper, spliced

# The two sides of a link's targets and messages
OWN = 0  # the room's own temperatures
COPY = 1  # its copy of the neighbour's

# The columns of Plans.report
ROUNDS = 0
MESSAGES = 1
RESIDUAL = 2  # K, the largest disagreement left
FAILED = 3  # solves of a room that did not converge
WORK = 4  # passes over a room's horizon
CRITICAL = 5  # those of each round's slowest room
REPORT_COLUMNS = 6

# The rows of Plans.work, each over the steps. First comes the problem of the room that is planning.
KNOWN = 0  # the part of the recurrence that no unknown sets
NEIGHBOURS = 1  # the input from the copies while they rest at their targets
PULL = 2  # the linear term of the pull on the air
INPUT_PULL = 3  # the linear term of the pull on the input
HEATING_COMPLIANCE = 4  # the inverse of a positive input's curvature
COOLING_COMPLIANCE = 5
HEATING_PRICE = 6
COOLING_PRICE = 7
LOW = 8
HIGH = 9
# Its unknowns
AIR = 10
INPUT = 11
EXTRA = 12  # the input that the copies add by departing from their targets
# The solvers' own
AIR_SENSITIVITY = 13
INPUT_SENSITIVITY = 14
MISMATCH = 15  # of the dynamics, which is the dual function's gradient
STEP = 16  # Newton's, in the costates
TRIAL = 17  # the costates of the line search
GAP = 18  # what the closed-form law's gain acts on
FREE_RESPONSE = 19
STATE = 20  # this row and the next run over the room's states
NEXT_STATE = 21
WORK_ROWS = 22

PATIENCE = 2  # steps of silence after which a room takes its neighbour's measured temperature as fixed
_NEWTON_STEPS = 60
_NEWTON_TOLERANCE = 1e-6
_BISECTIONS = 40
_PULL_PER_PRICE = 0.1  # a high price of power moves in larger steps, and the inputs are held the more firmly


class Rooms(NamedTuple):
    """What each room knows in advance. The first axis runs over the rooms, or over the links where it says so.

    A room's links are those from `first_link[room]` up to the next room's.

    Its air answers to input as `air_filter ∗ air = input_filter ∗ input`, a short recurrence. `heat_filter` does
    the same for heat that enters the air, and `extra_filter` for what the copies add by departing from their targets.
    """

    transition: Floats  # room, state, state
    response: Floats  # room, state, state
    end_share: Floats
    air_filter: Floats  # room, lag; so are the next three
    input_filter: Floats
    heat_filter: Floats
    extra_filter: Floats
    effort: Floats
    move_weight: Floats
    half_band: Floats
    empty_centre: Floats
    empty_half_band: Floats
    stiffness: Floats  # of the pull on the air: the sum of the links' ρ, and a little toward the last plan
    damping: Floats  # of the pull of the input toward the last plan
    slack: Floats  # how much extra input the copies give for a unit of price
    closed_form: Floats  # the gain of the closed-form law; empty if the rooms use the Hamiltonian scheme
    first_link: Ints
    neighbour: Ints  # link
    reverse: Ints  # link: the same link the other way round
    coupling: Floats  # link: input for each kelvin of the neighbour's temperature
    rho: Floats  # link
    tolerance: float
    max_rounds: int
    relaxation: float
    interaction_weight: float
    message_loss: float
    price_step: float


class Plans(NamedTuple):
    """What the rooms remember for each row of the batch, and then scratch arrays that the rows share.

    Attributes:
        air: The planned temperatures, in °C: (row, room, step).
        inputs: The planned inputs: (row, room, step).
        costate: The multipliers of each room's recurrence: (row, room, step).
        target: The targets of the link's room, in °C: (row, link, side, step).
        silence: The steps since the neighbour was last heard: (row, link).
        price: The price of the whole power limit as each room last heard it, and then the meter's own:
            (row, room + 1, step). With no limit, this and the next two have no steps.
        draw: Each room's planned share of the limit as the meter last heard it, and then their last sum:
            (row, room + 1, step).
        share: The most of the limit that each room may plan on: (row, room, step).
        report: The counts of the last step: (row, column).
        outbox: The message that each link's room last wrote: (link, side, step).
        inbox: The message that it last got, with the sides as it sees them: (link, side, step).
        heard: For each link, whether a message has come in this step.
        active: For each room, whether it must plan again.
        free: The part of the recurrence that the present state and the disturbances set: (room, step).
        work: The problem of the room that is planning: (quantity, step).
        band: The LDLᵀ factors of its Newton matrix: (step, distance from the diagonal). D lies at distance 0.
    """

    air: Floats
    inputs: Floats
    costate: Floats
    target: Floats
    silence: Ints
    price: Floats
    draw: Floats
    share: Floats
    report: Floats
    outbox: Floats
    inbox: Floats
    heard: Bools
    active: Bools
    free: Floats
    work: Floats
    band: Floats


@helper
def _minimise_stages(rooms: Rooms, problem: Problem, plans: Plans, row: int, room: int, costate: Floats) -> None:
    """The lower levels of the paper's three-level scheme: given the costates, minimise each stage's Hamiltonian alone.

    Each minimum has a closed form. The *sensitivities* are its slopes in the price. The mismatch is by how much the
    stages together miss the room's dynamics.
    """
    work = plans.work
    horizon = len(costate)
    taps = rooms.extra_filter.shape[1]
    stiffness = rooms.stiffness[room]
    half_band = rooms.half_band[room]
    plans.report[row, WORK] += 1
    for k in range(horizon):
        # The prices that the costates put on this stage's unknowns
        on_air = 0.0
        on_input = 0.0
        on_extra = 0.0
        for lag in range(min(taps, horizon - k)):
            on_air += rooms.air_filter[room, lag] * costate[k + lag]
            on_input += rooms.input_filter[room, lag] * costate[k + lag]
            on_extra += rooms.extra_filter[room, lag] * costate[k + lag]

        # The air follows the pull alone inside the band. Outside it, the tracking cost draws it back.
        air = (work[PULL, k] + on_air) / stiffness
        air_sensitivity = 1 / stiffness
        setpoint = problem.setpoint[row, room, k]
        if abs(air - setpoint) >= half_band:
            edge = setpoint + half_band if air > setpoint else setpoint - half_band
            air_sensitivity = 1 / (stiffness + 2 * problem.weight[row, room, k])
            air = edge + (air - edge) * stiffness * air_sensitivity
        empty_centre = rooms.empty_centre[room]
        empty_half_band = rooms.empty_half_band[room]
        if problem.empty_weight.size and abs(air - empty_centre) >= empty_half_band:  # which lies further out
            edge = empty_centre + empty_half_band if air > empty_centre else empty_centre - empty_half_band
            share_left = 1 / (1 + 2 * problem.empty_weight[row, room, k] * air_sensitivity)
            air_sensitivity *= share_left
            air = edge + (air - edge) * share_left
        work[AIR, k] = air
        work[AIR_SENSITIVITY, k] = air_sensitivity

        # The input leaves zero once the push on it exceeds the price of energy, and stops at its limits.
        push = work[INPUT_PULL, k] - on_input
        heating = push - work[HEATING_PRICE, k]
        cooling = push + work[COOLING_PRICE, k]
        compliance = work[HEATING_COMPLIANCE, k] if heating >= 0 else work[COOLING_COMPLIANCE, k]
        low = work[LOW, k]
        high = work[HIGH, k]
        u = compliance * (max(heating, 0.0) + min(cooling, 0.0))
        work[INPUT, k] = min(max(u, low), high)
        responds = low < u < high and (heating >= 0 or cooling <= 0)
        work[INPUT_SENSITIVITY, k] = compliance if responds else 0.0

        work[EXTRA, k] = -rooms.slack[room] * on_extra
        work[MISMATCH, k] = _mismatch(rooms, work, room, k)


@helper
def _mismatch(rooms: Rooms, work: Floats, room: int, k: int) -> Any:
    """By how much the air in a step falls short of what the room's recurrence gives, in K."""
    total = work[KNOWN, k]
    for lag in range(min(rooms.extra_filter.shape[1], k + 1)):
        total += rooms.input_filter[room, lag] * work[INPUT, k - lag] - rooms.air_filter[room, lag] * work[AIR, k - lag]
        total += rooms.extra_filter[room, lag] * work[EXTRA, k - lag]
    return total


@helper
def _newton_step(rooms: Rooms, plans: Plans, room: int, horizon: int) -> None:
    """Solve for the change of costates that would remove the mismatch. The matrix is banded: factorise it as LDLᵀ."""
    work = plans.work
    band = plans.band
    taps = rooms.extra_filter.shape[1]

    # Build and factorise the matrix row by row, and substitute forward along with that.
    for k in range(horizon):
        width = min(taps, k + 1)
        remainder = work[MISMATCH, k]
        for back in range(width - 1, -1, -1):
            entry = 0.0
            for lag in range(back, width):
                air_taps = rooms.air_filter[room, lag] * rooms.air_filter[room, lag - back]
                input_taps = rooms.input_filter[room, lag] * rooms.input_filter[room, lag - back]
                extra_taps = rooms.extra_filter[room, lag] * rooms.extra_filter[room, lag - back]
                entry += air_taps * work[AIR_SENSITIVITY, k - lag]
                entry += input_taps * work[INPUT_SENSITIVITY, k - lag]
                entry += extra_taps * rooms.slack[room]
                if lag > back:
                    entry -= band[k, lag] * band[k - back, lag - back] * band[k - lag, 0]
            if back:
                band[k, back] = entry / band[k - back, 0]
                remainder -= band[k, back] * work[STEP, k - back]
            else:
                band[k, 0] = entry
        work[STEP, k] = remainder

    # Substitute backward.
    for k in range(horizon - 1, -1, -1):
        step = work[STEP, k] / band[k, 0]
        for ahead in range(1, min(taps, horizon - k)):
            step -= band[k + ahead, ahead] * work[STEP, k + ahead]
        work[STEP, k] = step


@helper
def _dual_slope(work: Floats, horizon: int) -> Any:
    """The dual function's derivative along the Newton step."""
    slope = 0.0
    for k in range(horizon):
        slope += work[MISMATCH, k] * work[STEP, k]
    return slope


@helper
def _hamiltonian_scheme(rooms: Rooms, problem: Problem, plans: Plans, row: int, room: int) -> bool:
    """The upper level: raise the dual function in the costates, by Newton's method. Returns whether it converged."""
    work = plans.work
    costate = plans.costate[row, room]
    horizon = len(costate)
    trial = work[TRIAL, :horizon]
    _minimise_stages(rooms, problem, plans, row, room, costate)
    for _ in range(_NEWTON_STEPS):
        dynamics_hold = True
        for k in range(horizon):
            dynamics_hold &= abs(work[MISMATCH, k]) < _NEWTON_TOLERANCE
        if dynamics_hold:
            return True
        _newton_step(rooms, plans, room, horizon)

        # The dual is concave and piecewise quadratic. If the step passes its top, bisect toward the top.
        first_slope = _dual_slope(work, horizon)
        length = 1.0
        too_short = 0.0
        too_long = 1.0
        for _ in range(_BISECTIONS):
            for k in range(horizon):
                trial[k] = costate[k] + length * work[STEP, k]
            _minimise_stages(rooms, problem, plans, row, room, trial)
            slope = _dual_slope(work, horizon)
            before_top = slope >= -1e-6 * first_slope
            if before_top and (length == 1 or slope <= 0.5 * first_slope):
                break
            if slope > 0:
                too_short = length
            else:
                too_long = length
            length = (too_short + too_long) / 2
        for k in range(horizon):
            costate[k] = trial[k]
    return False


@helper
def _simulate(rooms: Rooms, work: Floats, room: int, horizon: int) -> None:
    """Set the AIR that follows from the INPUT and the EXTRA. With a step's air at zero, its mismatch is that air."""
    for k in range(horizon):
        work[AIR, k] = 0.0
        work[AIR, k] = _mismatch(rooms, work, room, k)


@helper
def _closed_form_law(rooms: Rooms, problem: Problem, plans: Plans, row: int, room: int) -> bool:
    """The paper's control law: one gain on the gap between the desired and the free response, then the limits."""
    work = plans.work
    gain = rooms.closed_form[room]
    horizon = plans.air.shape[2]
    for k in range(horizon):
        work[INPUT, k] = 0.0
        work[EXTRA, k] = 0.0
    _simulate(rooms, work, room, horizon)

    for k in range(horizon):
        weight = 2 * problem.weight[row, room, k]
        desired = (weight * problem.setpoint[row, room, k] + work[PULL, k]) / (weight + rooms.stiffness[room])
        work[GAP, k] = desired - work[AIR, k]
    work[GAP, horizon] = problem.last_input[row, room]

    for k in range(horizon):
        for j in range(horizon + 1):
            work[INPUT, k] += gain[k, j] * work[GAP, j]
            work[EXTRA, k] += gain[horizon + k, j] * work[GAP, j]
        work[INPUT, k] = min(max(work[INPUT, k], problem.low[row, room]), problem.high[row, room])
    _simulate(rooms, work, room, horizon)
    return True


@helper
def _begin_step(rooms: Rooms, problem: Problem, plans: Plans, row: int, room: int, starting: bool) -> None:
    """Move the room's plan on by a step, and work out what its air would do with no input from anywhere."""
    work = plans.work
    horizon = plans.air.shape[2]
    states = problem.state.shape[2]
    taps = rooms.air_filter.shape[1]
    air = problem.state[row, room, 0]

    # An episode starts from a plan in which nothing changes, and with no word from the neighbours.
    from_neighbours = 0.0
    for link in range(rooms.first_link[room], rooms.first_link[room + 1]):
        measured = problem.state[row, rooms.neighbour[link], 0]
        from_neighbours += rooms.coupling[link] * measured
        plans.heard[link] = False
        silence = PATIENCE if starting else plans.silence[row, link]
        plans.silence[row, link] = silence + 1
        for k in range(horizon):
            later = min(k + 1, horizon - 1)
            plans.target[row, link, OWN, k] = air if starting else plans.target[row, link, OWN, later]
            plans.target[row, link, COPY, k] = measured if starting else plans.target[row, link, COPY, later]
    for k in range(horizon):
        later = min(k + 1, horizon - 1)
        plans.air[row, room, k] = air if starting else plans.air[row, room, later]
        plans.inputs[row, room, k] = problem.last_input[row, room] if starting else plans.inputs[row, room, later]
        plans.costate[row, room, k] = 0.0 if starting else plans.costate[row, room, later]

    for i in range(states):
        work[STATE, i] = problem.state[row, room, i]
    for k in range(horizon):
        # The free response, from the room's full model
        for i in range(states):
            total = 0.0
            for j in range(states):
                total += rooms.transition[room, i, j] * work[STATE, j]
                total += rooms.response[room, i, j] * problem.heat[row, room, j, k]
            work[NEXT_STATE, i] = total
        for i in range(states):
            work[STATE, i] = work[NEXT_STATE, i]
        work[FREE_RESPONSE, k] = work[STATE, 0]

        # Its part in the recurrence, with that of the neighbours' temperatures at the first step's start
        total = 0.0
        for lag in range(min(taps, k + 1)):
            total += rooms.air_filter[room, lag] * work[FREE_RESPONSE, k - lag]
        if k < taps:
            total += rooms.heat_filter[room, k] * (1 - rooms.end_share[room]) * from_neighbours
        plans.free[room, k] = total


@helper
def _draw_slope(linear: float, square: float, draw: float) -> Any:
    """The share of the power limit that a further unit of input takes, where the input already takes `draw`."""
    return (linear * linear + 4 * square * draw) ** 0.5 if square else linear


@helper
def _input_within(linear: float, square: float, share: float) -> Any:
    """The size of the input that takes this share of the power limit."""
    return 2 * share / (linear + _draw_slope(linear, square, share))


@helper
def _pose_problem(rooms: Rooms, problem: Problem, plans: Plans, row: int, room: int) -> None:
    """Write the room's problem into `plans.work`, for its present targets and prices of power.

    Each copy's resting place waits in the outbox until the room writes its messages.
    """
    work = plans.work
    target = plans.target[row]
    inputs = plans.inputs[row, room]
    horizon = len(inputs)
    interaction = 2 * rooms.interaction_weight
    move_weight = rooms.move_weight[room]
    plans.report[row, WORK] += 1

    # The links pull the air toward their targets. Any stiffness that is left pulls it toward the last plan.
    toward_last_plan = rooms.stiffness[room]
    for k in range(horizon):
        work[PULL, k] = 0.0
        work[NEIGHBOURS, k] = 0.0
    for link in range(rooms.first_link[room], rooms.first_link[room + 1]):
        rho = rooms.rho[link]
        other = rooms.neighbour[link]
        toward_last_plan -= rho
        for k in range(horizon):
            # The interaction weight draws a copy toward the set-point that its owner has announced.
            rest = (rho * target[link, COPY, k] + interaction * problem.setpoint[row, other, k]) / (rho + interaction)
            plans.outbox[link, COPY, k] = rest
            work[NEIGHBOURS, k] += rooms.coupling[link] * rest
            work[PULL, k] += rho * target[link, OWN, k]

    for k in range(horizon):
        work[PULL, k] += toward_last_plan * plans.air[row, room, k]
        work[KNOWN, k] = plans.free[room, k]
        for lag in range(min(rooms.extra_filter.shape[1], k + 1)):
            work[KNOWN, k] += rooms.extra_filter[room, lag] * work[NEIGHBOURS, k - lag]

        damping = rooms.damping[room]
        work[HEATING_PRICE, k] = problem.heating_price[row, room, k]
        work[COOLING_PRICE, k] = problem.cooling_price[row, room, k]
        work[LOW, k] = problem.low[row, room]
        work[HIGH, k] = problem.high[row, room] * problem.capacity[row, k]
        heating_square = problem.heating_square[row, room, k] if problem.heating_square.size else 0.0
        cooling_square = problem.cooling_square[row, room, k] if problem.cooling_square.size else 0.0
        if k < plans.price.shape[2]:  # under a power limit
            heating_draw = problem.heating_draw[row, room, k]
            cooling_draw = problem.cooling_draw[row, room, k]
            price = plans.price[row, room, k]
            share = plans.share[row, room, k]
            work[HEATING_PRICE, k] += heating_draw * price
            work[COOLING_PRICE, k] += cooling_draw * price
            heating_square_draw = problem.heating_square_draw[row, room, k]
            cooling_square_draw = problem.cooling_square_draw[row, room, k]
            heating_square += heating_square_draw * price
            cooling_square += cooling_square_draw * price
            if share < np.inf:
                work[LOW, k] = max(work[LOW, k], -_input_within(cooling_draw, cooling_square_draw, share))
                work[HIGH, k] = min(work[HIGH, k], _input_within(heating_draw, heating_square_draw, share))
            damping += _PULL_PER_PRICE * price * max(heating_draw, cooling_draw)

        # The move penalty ties stages together, so each round takes its slope at the last plan.
        # Its curvature is at most 8 times its weight.
        earlier = inputs[k - 1] if k else problem.last_input[row, room]
        second_difference = 2 * inputs[k] - earlier - inputs[min(k + 1, horizon - 1)]
        work[INPUT_PULL, k] = (damping + 8 * move_weight) * inputs[k] - 2 * move_weight * second_difference
        curvature = 2 * rooms.effort[room] + damping + 8 * move_weight
        work[HEATING_COMPLIANCE, k] = 1 / (curvature + 2 * heating_square)
        work[COOLING_COMPLIANCE, k] = 1 / (curvature + 2 * cooling_square)


@spliced
def _plan(rooms: Rooms, problem: Problem, plans: Plans, row: int, room: int) -> Any:
    """Solve the room's problem for its present targets and write its messages. Returns how far its plan moved, in K."""
    work = plans.work
    horizon = plans.air.shape[2]
    _pose_problem(rooms, problem, plans, row, room)
    if rooms.closed_form.size:
        solved = _closed_form_law(rooms, problem, plans, row, room)
    else:
        solved = _hamiltonian_scheme(rooms, problem, plans, row, room)

    moved = 0.0
    if solved:
        for k in range(horizon):
            moved = max(moved, abs(work[AIR, k] - plans.air[row, room, k]))
            plans.air[row, room, k] = work[AIR, k]
            plans.inputs[row, room, k] = work[INPUT, k]
    else:  # the last plan stands
        plans.report[row, FAILED] += 1
        for k in range(horizon):
            plans.costate[row, room, k] = 0.0
            work[EXTRA, k] = 0.0

    # Each copy moves from its resting place by its part of the extra input. A message is `2z − target`.
    for link in range(rooms.first_link[room], rooms.first_link[room + 1]):
        per_extra = rooms.coupling[link] / (rooms.rho[link] + 2 * rooms.interaction_weight) / rooms.slack[room]
        for k in range(horizon):
            copy = plans.outbox[link, COPY, k] + per_extra * work[EXTRA, k]
            plans.outbox[link, COPY, k] = 2 * copy - plans.target[row, link, COPY, k]
            plans.outbox[link, OWN, k] = 2 * plans.air[row, room, k] - plans.target[row, link, OWN, k]
    return moved


@helper
def _listen(rooms: Rooms, problem: Problem, plans: Plans, row: int, room: int) -> Any:
    """The multiplier update: move the targets toward the latest messages. Returns the largest disagreement, in K."""
    target = plans.target[row]
    inbox = plans.inbox
    horizon = plans.air.shape[2]
    residual = 0.0
    for link in range(rooms.first_link[room], rooms.first_link[room + 1]):
        if plans.silence[row, link] > PATIENCE:
            # Answer for the neighbour: it accepts any plan of mine, and stays at its measured temperature.
            measured = problem.state[row, rooms.neighbour[link], 0]
            for k in range(horizon):
                inbox[link, OWN, k] = plans.air[row, room, k]
                inbox[link, COPY, k] = measured + (target[link, COPY, k] - plans.outbox[link, COPY, k]) / 2
        elif not plans.heard[link]:
            continue

        disagreement = 0.0
        for side in range(2):
            for k in range(horizon):
                disagreement = max(disagreement, abs(inbox[link, side, k] - target[link, side, k]) / 2)
        if disagreement > rooms.tolerance:
            plans.active[room] = True
            for side in range(2):
                for k in range(horizon):
                    target[link, side, k] += rooms.relaxation * (inbox[link, side, k] - target[link, side, k])
        residual = max(residual, disagreement)
    return residual


@helper
def _arrives(rooms: Rooms, plans: Plans, loss_draws: Floats, row: int, turn: int, channel: int) -> bool:
    """Count a message that is sent in this round, and say whether it gets through.

    The channels are the links, then each room's to the meter, and then the meter's to each room.
    """
    plans.report[row, MESSAGES] += 1
    return bool(rooms.message_loss == 0 or loss_draws[row, turn, channel] >= rooms.message_loss)


@spliced
def _send(rooms: Rooms, problem: Problem, plans: Plans, loss_draws: Floats, row: int, turn: int, room: int) -> None:
    """Send the room's messages to its neighbours, and under a power limit tell the meter what it plans to buy."""
    horizon = plans.air.shape[2]
    for link in range(rooms.first_link[room], rooms.first_link[room + 1]):
        if _arrives(rooms, plans, loss_draws, row, turn, link):
            back = rooms.reverse[link]
            plans.heard[back] = True
            plans.silence[row, back] = 0
            for k in range(horizon):
                plans.inbox[back, OWN, k] = plans.outbox[link, COPY, k]
                plans.inbox[back, COPY, k] = plans.outbox[link, OWN, k]

    limited_steps = plans.draw.shape[2]
    to_meter = len(rooms.rho) + room
    if limited_steps and _arrives(rooms, plans, loss_draws, row, turn, to_meter):
        for k in range(limited_steps):
            u = plans.inputs[row, room, k]
            if u > 0:
                per_input = problem.heating_draw[row, room, k] + u * problem.heating_square_draw[row, room, k]
            else:
                per_input = u * problem.cooling_square_draw[row, room, k] - problem.cooling_draw[row, room, k]
            plans.draw[row, room, k] = u * per_input


@helper
def _begin_metering(price: Floats, draw: Floats, alive: Bools, starting: bool) -> None:
    """Move one row's prices and draws on by a step. A new episode starts at zero, and a dead room draws nothing."""
    meter = len(alive)
    horizon = price.shape[1]
    for party in range(meter + 1):
        keeps_draw = not starting and (party == meter or alive[party])
        for k in range(horizon):
            later = min(k + 1, horizon - 1)
            price[party, k] = 0.0 if starting else price[party, later]
            draw[party, k] = draw[party, later] if keeps_draw else 0.0


@helper
def _meter(rooms: Rooms, problem: Problem, plans: Plans, loss_draws: Floats, row: int, turn: int) -> bool:
    """Raise the price of each step in which the plans break the limit, and lower it where they leave some unused.

    The step looks one round ahead, as in Chambolle and Pock's method. Returns whether the price is still moving.
    """
    price = plans.price[row]
    draw = plans.draw[row]
    count = len(plans.active)
    meter = count  # its entries follow the rooms'
    unsettled = False
    for k in range(price.shape[1]):
        total_draw = 0.0
        sensitivity = 0.0  # of that total to the price, at most
        for room in range(count):
            total_draw += draw[room, k]
            linear = max(problem.heating_draw[row, room, k], problem.cooling_draw[row, room, k])
            square = max(problem.heating_square_draw[row, room, k], problem.cooling_square_draw[row, room, k])
            per_input = _draw_slope(linear, square, draw[room, k])
            sensitivity += per_input**2 / (rooms.price_step + _PULL_PER_PRICE * price[meter, k] * per_input)
        step = (1 - rooms.message_loss) ** 2 / sensitivity  # or it would run ahead of the answers that get through
        expected_excess = 2 * total_draw - draw[meter, k] - 1
        new_price = max(price[meter, k] + step * expected_excess, 0.0)
        unsettled |= abs(new_price - price[meter, k]) > step * rooms.tolerance
        price[meter, k] = new_price
        draw[meter, k] = total_draw

    if unsettled:
        for room in range(count):
            from_meter = len(rooms.rho) + count + room
            if _arrives(rooms, plans, loss_draws, row, turn, from_meter):
                plans.active[room] = True
                for k in range(price.shape[1]):
                    price[room, k] = price[meter, k]
    return unsettled


@compiled
def coordinate(
    rooms: Rooms, problem: Problem, plans: Plans, starting: Bools, alive: Bools, loss_draws: Floats, residuals: Floats
) -> None:
    """Run one step's rounds for each row. A room plans again only while its plan or a link of its own is unsettled.

    Args:
        rooms: What the rooms know in advance.
        problem: This step's problems.
        plans: What they remember, which is renewed in place.
        starting: For each row, whether it begins an episode.
        alive: For each room, whether its controller works.
        loss_draws: Uniform numbers, if some messages are lost and some are not: (row, round, channel).
        residuals: Takes the largest disagreement after each round, in K: (row, round).
    """
    count = len(alive)
    messages_pass = rooms.message_loss < 1
    metered = messages_pass and plans.price.shape[2] > 0
    for row in range(len(starting)):
        report = plans.report[row]
        for column in range(REPORT_COLUMNS):
            report[column] = 0
        for room in range(count):
            _begin_step(rooms, problem, plans, row, room, starting[row])
            plans.active[room] = alive[room]
        if metered:
            _begin_metering(plans.price[row], plans.draw[row], alive, starting[row])

        for turn in range(rooms.max_rounds):
            # The unsettled rooms plan and send.
            most_work = 0.0
            for room in range(count):
                if plans.active[room] and alive[room]:
                    work_before = report[WORK]
                    moved = _plan(rooms, problem, plans, row, room)
                    plans.active[room] = moved > rooms.tolerance
                    most_work = max(most_work, report[WORK] - work_before)
                    if messages_pass:
                        _send(rooms, problem, plans, loss_draws, row, turn, room)
            report[CRITICAL] += most_work

            # The meter and the rooms update their prices.
            unsettled = False
            if metered:
                unsettled = _meter(rooms, problem, plans, loss_draws, row, turn)
            residual = 0.0
            for room in range(count):
                if alive[room]:
                    residual = max(residual, _listen(rooms, problem, plans, row, room))
                    unsettled |= plans.active[room]

            report[ROUNDS] = turn + 1
            report[RESIDUAL] = residual
            residuals[row, turn] = residual
            if not unsettled:
                break
