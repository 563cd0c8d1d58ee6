"""The distributed MPC's compiled work: each room's own problem, and the rounds of messages between the rooms.

A room plans its input and, for each neighbour, a *copy* of that neighbour's temperatures. Across each link, two pairs
must come to agree: my plan with your copy of it, and yours with mine. An augmented Lagrangian
`λᵀ(z − ẑ) + ρ/2 ‖z − ẑ‖²` prices each disagreement, and equals `ρ/2 ‖z − target‖²` for `target = ẑ − λ/ρ`. A room
therefore keeps only targets. It sends `2z − target`, and moves its own targets toward what it hears, which updates ẑ
and λ at once. This is the Douglas-Rachford form of ADMM, in which a lost message only delays one side's update.

Under a power limit the rooms also tell the meter what they plan to buy, and it answers with one price for each step.

The rooms' solvers and the rounds share this file because Numba's cache would miss an edit to a callee in another.
"""

from typing import Any, NamedTuple

from building_env.arrays import Bools, Floats, Ints
from building_env.baselines.mpc.base import Problem
from building_env.compiled import compiled, helper

OWN = 0  # the two sides of a link's targets and messages
COPY = 1
PATIENCE = 2  # steps of silence after which a room takes its neighbour's measured temperature as fixed
ROUNDS, MESSAGES, RESIDUAL, FAILED, WORK, CRITICAL = range(6)  # columns of Plans.report
# Rows of Plans.work
FREE, KNOWN, PULL, AIR, INPUT, EXTRA, AIR_SENSITIVITY, INPUT_SENSITIVITY = range(8)
MISMATCH, STEP, TRIAL, STATE, NEXT_STATE, INPUT_PULL, HEATING, COOLING, LOW, HIGH, INPUT_GIVE = range(8, 19)
WORK_ROWS = 19
_NEWTON_STEPS = 60
_NEWTON_TOLERANCE = 1e-6
_PULL_PER_PRICE = 0.1  # a high price of power moves in larger steps, and the inputs are held the more firmly


class Rooms(NamedTuple):
    """What each room knows in advance, in its row of each array. Its links start at `first_link[room]`.

    Its air answers to input as `air_filter ∗ air = input_filter ∗ input`, a short recurrence. `heat_filter` does
    the same for heat that enters the air, and `extra_filter` for what the copies add by departing from their targets.
    """

    transition: Floats
    response: Floats
    end_share: Floats
    air_filter: Floats
    input_filter: Floats
    heat_filter: Floats
    extra_filter: Floats
    effort: Floats
    move_weight: Floats
    half_band: Floats
    stiffness: Floats  # of the pull on the air: the sum of the links' ρ, and a little toward the last plan
    damping: Floats  # of the pull of the input toward the last plan
    slack: Floats  # how much extra input the copies give for a unit of price
    closed_form: Floats  # the gain of the closed-form law; empty if the rooms use the Hamiltonian scheme
    first_link: Ints
    neighbour: Ints
    reverse: Ints
    coupling: Floats  # input for each kelvin of the neighbour's temperature
    rho: Floats
    tolerance: float
    max_rounds: int
    relaxation: float
    interaction_weight: float
    message_loss: float
    price_step: float


class Plans(NamedTuple):
    """What the rooms remember. The first axis of the first nine is the batch."""

    air: Floats
    inputs: Floats
    costate: Floats
    target: Floats  # link, side, step
    silence: Ints  # link
    price: Floats  # of the whole power limit: as each room last heard it, and then the meter's own
    draw: Floats  # each room's planned share of the limit as the meter last heard it, and then their last sum
    share: Floats  # the most that each room may plan on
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
    order = rooms.extra_filter.shape[1]
    plans.report[row, WORK] += 1
    stiffness = rooms.stiffness[room]
    half_band = rooms.half_band[room]
    for k in range(horizon):
        on_air = on_input = on_extra = 0.0
        for lag in range(min(order, horizon - k)):
            on_air += rooms.air_filter[room, lag] * costate[k + lag]
            on_input += rooms.input_filter[room, lag] * costate[k + lag]
            on_extra += rooms.extra_filter[room, lag] * costate[k + lag]
        air = (work[PULL, k] + on_air) / stiffness
        sensitivity = 1 / stiffness
        setpoint = problem.setpoint[row, room, k]
        if abs(air - setpoint) >= half_band:
            edge = setpoint + half_band if air > setpoint else setpoint - half_band
            sensitivity = 1 / (stiffness + 2 * problem.weight[row, room, k])
            air = edge + (air - edge) * stiffness * sensitivity
        work[AIR, k] = air
        work[AIR_SENSITIVITY, k] = sensitivity

        push = work[INPUT_PULL, k] - on_input
        input_sensitivity = work[INPUT_GIVE, k]
        heating = push - work[HEATING, k]
        cooling = push + work[COOLING, k]
        low = work[LOW, k]
        high = work[HIGH, k]
        u = input_sensitivity * (max(heating, 0.0) + min(cooling, 0.0))
        work[INPUT, k] = min(max(u, low), high)
        work[INPUT_SENSITIVITY, k] = input_sensitivity if low < u < high and (heating >= 0 or cooling <= 0) else 0.0
        work[EXTRA, k] = -rooms.slack[room] * on_extra
        work[MISMATCH, k] = _mismatch(rooms, work, room, k)


@helper
def _mismatch(rooms: Rooms, work: Floats, room: int, k: int) -> Any:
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
    order = rooms.extra_filter.shape[1]
    for k in range(horizon):
        reach = min(order, k + 1)
        remainder = work[MISMATCH, k]
        for back in range(reach - 1, -1, -1):
            entry = 0.0
            for lag in range(back, reach):
                entry += (
                    rooms.air_filter[room, lag] * rooms.air_filter[room, lag - back] * work[AIR_SENSITIVITY, k - lag]
                )
                entry += (
                    rooms.input_filter[room, lag]
                    * rooms.input_filter[room, lag - back]
                    * work[INPUT_SENSITIVITY, k - lag]
                )
                entry += rooms.extra_filter[room, lag] * rooms.extra_filter[room, lag - back] * rooms.slack[room]
                if lag > back:
                    entry -= band[k, lag] * band[k - back, lag - back] * band[k - lag, 0]
            band[k, back] = entry / band[k - back, 0] if back else entry
            if back:
                remainder -= band[k, back] * work[STEP, k - back]
        work[STEP, k] = remainder
    for k in range(horizon - 1, -1, -1):
        step = work[STEP, k] / band[k, 0]
        for ahead in range(1, min(order, horizon - k)):
            step -= band[k + ahead, ahead] * work[STEP, k + ahead]
        work[STEP, k] = step


@helper
def _slope(work: Floats, horizon: int) -> Any:
    slope = 0.0
    for k in range(horizon):
        slope += work[MISMATCH, k] * work[STEP, k]
    return slope


@helper
def _hamiltonian_scheme(rooms: Rooms, problem: Problem, plans: Plans, row: int, room: int) -> bool:
    """The upper level: raise the dual function in the costates, by Newton's method, until the dynamics hold."""
    work = plans.work
    costate = plans.costate[row, room]
    horizon = len(costate)
    trial = work[TRIAL, :horizon]
    _minimise_stages(rooms, problem, plans, row, room, costate)
    for _ in range(_NEWTON_STEPS):
        settled = True
        for k in range(horizon):
            settled &= abs(work[MISMATCH, k]) < _NEWTON_TOLERANCE
        if settled:
            return True
        _newton_step(rooms, plans, room, horizon)
        first = _slope(work, horizon)
        # The dual is concave and piecewise quadratic. If the step passes its top, bisect toward the top.
        length = 1.0
        short = 0.0
        long = 1.0
        for _ in range(40):
            for k in range(horizon):
                trial[k] = costate[k] + length * work[STEP, k]
            _minimise_stages(rooms, problem, plans, row, room, trial)
            slope = _slope(work, horizon)
            if slope >= -1e-6 * first and (length == 1 or slope <= 0.5 * first):
                break
            short, long = (length, long) if slope > 0 else (short, length)
            length = (short + long) / 2
        for k in range(horizon):
            costate[k] = trial[k]
    return False


@helper
def _simulate(rooms: Rooms, work: Floats, room: int, horizon: int) -> None:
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
        work[INPUT, k] = work[EXTRA, k] = 0.0
    _simulate(rooms, work, room, horizon)
    for k in range(horizon):
        weight = 2 * problem.weight[row, room, k]
        desired = (weight * problem.setpoint[row, room, k] + work[PULL, k]) / (weight + rooms.stiffness[room])
        work[STEP, k] = desired - work[AIR, k]
    work[STEP, horizon] = problem.last_input[row, room]
    for k in range(horizon):
        for j in range(horizon + 1):
            work[INPUT, k] += gain[k, j] * work[STEP, j]
            work[EXTRA, k] += gain[horizon + k, j] * work[STEP, j]
        work[INPUT, k] = min(max(work[INPUT, k], problem.low[row, room]), problem.high[row, room])
    _simulate(rooms, work, room, horizon)
    return True


@helper
def _begin_step(rooms: Rooms, problem: Problem, plans: Plans, row: int, room: int, starting: bool) -> None:
    """Move the room's plan on by a step, and work out what its air would do with no input from anywhere."""
    work = plans.work
    horizon = plans.air.shape[2]
    states = problem.state.shape[2]
    from_neighbours = 0.0
    for link in range(rooms.first_link[room], rooms.first_link[room + 1]):
        measured = problem.state[row, rooms.neighbour[link], 0]
        from_neighbours += rooms.coupling[link] * measured
        plans.heard[link] = False
        plans.silence[row, link] = (PATIENCE if starting else plans.silence[row, link]) + 1
        for k in range(horizon):
            later = min(k + 1, horizon - 1)
            plans.target[row, link, OWN, k] = (
                problem.state[row, room, 0] if starting else plans.target[row, link, OWN, later]
            )
            plans.target[row, link, COPY, k] = measured if starting else plans.target[row, link, COPY, later]
    for k in range(horizon):
        later = min(k + 1, horizon - 1)
        plans.air[row, room, k] = problem.state[row, room, 0] if starting else plans.air[row, room, later]
        plans.inputs[row, room, k] = problem.last_input[row, room] if starting else plans.inputs[row, room, later]
        plans.costate[row, room, k] = 0.0 if starting else plans.costate[row, room, later]

    for i in range(states):
        work[STATE, i] = problem.state[row, room, i]
    for k in range(horizon):
        for i in range(states):
            total = 0.0
            for j in range(states):
                total += rooms.transition[room, i, j] * work[STATE, j]
                total += rooms.response[room, i, j] * problem.heat[row, room, j, k]
            work[NEXT_STATE, i] = total
        for i in range(states):
            work[STATE, i] = work[NEXT_STATE, i]
        work[FREE, k] = work[STATE, 0]
        total = 0.0
        for lag in range(min(rooms.air_filter.shape[1], k + 1)):
            total += rooms.air_filter[room, lag] * work[FREE, k - lag]
        if k < rooms.input_filter.shape[1]:
            total += rooms.heat_filter[room, k] * (1 - rooms.end_share[room]) * from_neighbours
        plans.free[room, k] = total


@helper
def _plan(rooms: Rooms, problem: Problem, plans: Plans, row: int, room: int) -> Any:
    """Solve the room's problem for its present targets and write its messages. Returns how far its plan moved."""
    work = plans.work
    target = plans.target[row]
    horizon = plans.air.shape[2]
    first = rooms.first_link[room]
    last = rooms.first_link[room + 1]
    interaction = 2 * rooms.interaction_weight
    own_pull = rooms.stiffness[room]
    plan = plans.inputs[row, room]
    moves = rooms.move_weight[room]
    plans.report[row, WORK] += 1
    for k in range(horizon):
        work[PULL, k] = work[FREE, k] = 0.0
    for link in range(first, last):
        rho = rooms.rho[link]
        other = rooms.neighbour[link]
        own_pull -= rho
        for k in range(horizon):
            # The interaction weight draws a copy toward the set-point that its owner has announced.
            rest = (rho * target[link, COPY, k] + interaction * problem.setpoint[row, other, k]) / (rho + interaction)
            plans.outbox[link, COPY, k] = rest
            work[FREE, k] += rooms.coupling[link] * rest
            work[PULL, k] += rho * target[link, OWN, k]
    for k in range(horizon):
        work[PULL, k] += own_pull * plans.air[row, room, k]
        # The move penalty ties stages together, so each round takes its slope at the last plan.
        bend = 2 * plan[k] - (plan[k - 1] if k else problem.last_input[row, room]) - plan[min(k + 1, horizon - 1)]
        damping = rooms.damping[room]
        work[HEATING, k] = problem.heating_price[row, room, k]
        work[COOLING, k] = problem.cooling_price[row, room, k]
        work[LOW, k] = problem.low[row, room]
        work[HIGH, k] = problem.high[row, room]
        if k < plans.price.shape[2]:  # under a power limit
            up = problem.heating_draw[row, room, k]
            down = problem.cooling_draw[row, room, k]
            share = plans.share[row, room, k]
            work[HEATING, k] += up * plans.price[row, room, k]
            work[COOLING, k] += down * plans.price[row, room, k]
            work[LOW, k], work[HIGH, k] = max(work[LOW, k], -share / down), min(work[HIGH, k], share / up)
            damping += _PULL_PER_PRICE * plans.price[row, room, k] * max(up, down)
        work[INPUT_PULL, k] = (damping + 8 * moves) * plan[k] - 2 * moves * bend
        work[INPUT_GIVE, k] = 1 / (2 * rooms.effort[room] + damping + 8 * moves)
        work[KNOWN, k] = plans.free[room, k]
        for lag in range(min(rooms.extra_filter.shape[1], k + 1)):
            work[KNOWN, k] += rooms.extra_filter[room, lag] * work[FREE, k - lag]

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
            plans.costate[row, room, k] = work[EXTRA, k] = 0.0
    for link in range(first, last):
        share = rooms.coupling[link] / (rooms.rho[link] + interaction) / rooms.slack[room]
        for k in range(horizon):
            copy = plans.outbox[link, COPY, k] + share * work[EXTRA, k]
            plans.outbox[link, COPY, k] = 2 * copy - target[link, COPY, k]
            plans.outbox[link, OWN, k] = 2 * plans.air[row, room, k] - target[link, OWN, k]
    return moved


@helper
def _listen(rooms: Rooms, problem: Problem, plans: Plans, row: int, room: int) -> Any:
    """The multiplier update: move the targets toward the latest messages. Returns the largest disagreement, in K."""
    target = plans.target[row]
    inbox = plans.inbox
    horizon = plans.air.shape[2]
    residual = 0.0
    tolerance = rooms.tolerance
    relaxation = rooms.relaxation
    for link in range(rooms.first_link[room], rooms.first_link[room + 1]):
        if plans.silence[row, link] > PATIENCE:
            # Answer for the neighbour: it accepts any plan of mine, and stays at its measured temperature.
            measured = problem.state[row, rooms.neighbour[link], 0]
            for k in range(horizon):
                inbox[link, OWN, k] = plans.air[row, room, k]
                inbox[link, COPY, k] = measured + (target[link, COPY, k] - plans.outbox[link, COPY, k]) / 2
        elif not plans.heard[link]:
            continue
        gap = 0.0
        for side in range(2):
            for k in range(horizon):
                gap = max(gap, abs(inbox[link, side, k] - target[link, side, k]) / 2)
        if gap > tolerance:
            plans.active[room] = True
            for side in range(2):
                for k in range(horizon):
                    target[link, side, k] += relaxation * (inbox[link, side, k] - target[link, side, k])
        residual = max(residual, gap)
    return residual


@helper
def _arrives(rooms: Rooms, plans: Plans, loss_draws: Floats, row: int, turn: int, channel: int) -> bool:
    plans.report[row, MESSAGES] += 1
    return bool(rooms.message_loss == 0 or loss_draws[row, turn, channel] >= rooms.message_loss)


@helper
def _meter(rooms: Rooms, problem: Problem, plans: Plans, loss_draws: Floats, row: int, turn: int) -> bool:
    """Raise the price of each step in which the plans break the limit, and lower it where they leave some unused.

    The step looks one round ahead, as in Chambolle and Pock's method. Returns whether the price is still moving.
    """
    price = plans.price[row]
    draw = plans.draw[row]
    count = len(plans.active)
    unsettled = False
    for k in range(price.shape[1]):
        total = sensitivity = 0.0
        for room in range(count):
            total += draw[room, k]
            most = max(problem.heating_draw[row, room, k], problem.cooling_draw[row, room, k])
            sensitivity += most**2 / (rooms.price_step + _PULL_PER_PRICE * price[count, k] * most)
        step = (1 - rooms.message_loss) ** 2 / sensitivity  # or it would run ahead of the answers that get through
        new = max(price[count, k] + step * (2 * total - draw[count, k] - 1), 0.0)
        unsettled |= abs(new - price[count, k]) > step * rooms.tolerance
        price[count, k] = new
        draw[count, k] = total
    for room in range(count if unsettled else 0):
        if _arrives(rooms, plans, loss_draws, row, turn, len(rooms.rho) + count + room):
            plans.active[room] = True
            for k in range(price.shape[1]):
                price[room, k] = price[count, k]
    return unsettled


@compiled
def coordinate(
    rooms: Rooms, problem: Problem, plans: Plans, starting: Bools, alive: Bools, loss_draws: Floats, residuals: Floats
) -> None:
    """One step's rounds for each row. A room plans again only while its plan or a link of its own is unsettled.

    `loss_draws` is uniform, by row, round and channel, if messages can be lost. `residuals` takes each round's.
    """
    count = len(alive)
    horizon = plans.air.shape[2]
    tolerance = rooms.tolerance
    loss = rooms.message_loss
    limits = plans.price.shape[2] if loss < 1 else 0
    for row in range(len(starting)):
        report = plans.report[row]
        report[ROUNDS] = report[MESSAGES] = report[FAILED] = report[WORK] = report[CRITICAL] = 0
        for room in range(count):
            _begin_step(rooms, problem, plans, row, room, starting[row])
            plans.active[room] = alive[room]
        for room in range(count + 1):
            for k in range(limits):
                later = min(k + 1, limits - 1)
                kept = not starting[row]
                plans.price[row, room, k] = kept * plans.price[row, room, later]
                plans.draw[row, room, k] = (kept and (room == count or alive[room])) * plans.draw[row, room, later]
        for turn in range(rooms.max_rounds):
            slowest = 0.0
            for room in range(count):
                if not (plans.active[room] and alive[room]):
                    continue
                before = report[WORK]
                plans.active[room] = _plan(rooms, problem, plans, row, room) > tolerance
                slowest = max(slowest, report[WORK] - before)
                for link in range(rooms.first_link[room], rooms.first_link[room + 1] if loss < 1 else 0):
                    if _arrives(rooms, plans, loss_draws, row, turn, link):
                        back = rooms.reverse[link]
                        plans.heard[back] = True
                        plans.silence[row, back] = 0
                        for k in range(horizon):
                            plans.inbox[back, OWN, k] = plans.outbox[link, COPY, k]
                            plans.inbox[back, COPY, k] = plans.outbox[link, OWN, k]
                if limits and _arrives(rooms, plans, loss_draws, row, turn, len(rooms.rho) + room):
                    for k in range(limits):
                        u = plans.inputs[row, room, k]
                        plans.draw[row, room, k] = max(
                            u * problem.heating_draw[row, room, k], -u * problem.cooling_draw[row, room, k]
                        )
            unsettled = limits > 0 and _meter(rooms, problem, plans, loss_draws, row, turn)
            residual = 0.0
            report[CRITICAL] = report[CRITICAL] + slowest
            for room in range(count):
                if alive[room]:
                    residual = max(residual, _listen(rooms, problem, plans, row, room))
                    unsettled |= plans.active[room]
            report[ROUNDS] = turn + 1
            report[RESIDUAL] = residual
            residuals[row, turn] = residual
            if not unsettled:
                break
