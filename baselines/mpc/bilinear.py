"""The centralized MPC's solver when it decides airflow too, so that heat is the product of two inputs.

It is a projected Newton method on the inputs alone. The cost and its gradient are those of the whole building, from one
pass forward and one back. The Hessian leaves out the weak links between rooms, which costs a few more iterations but
keeps each linear in the rooms. The problem is not convex, so the answer is a local minimum.

A plan has the axes (room, move, input). A *move* is a step within the control horizon, and the last is held after it.
"""

from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats, Ints
from building_env.baselines.mpc.base import MPC, Problem, Solution
from building_env.compiled import Bound, compiled, helper

# A move's inputs. Newton's method decides the first two, and a search the third.
INPUT = 0  # the input at nominal airflow
SHARE = 1  # the share of that airflow
SWITCH = 2  # 0 or 1
_INPUTS = 3

# The rows of Work.implicit
EXPLICIT = 0  # the part of a room's unknown that does not depend on the others'
GAIN = 1  # the factor by which the unknown's effect on itself enlarges it

_SWEEPS = 200  # of the iteration that makes a step's end temperatures agree across links
_SWEEP_TOLERANCE = 1e-11
_LONGEST_RUN = 3  # one flip at a time cannot turn on, off, on into off, on, off
_RIDGE = 1e-9  # keeps the Hessian definite in inputs that do nothing
_MOST_HALVINGS = 30  # of a step in the line search
_ARMIJO_SHARE = 0.1  # of the decrease that the gradient promises, which a step must achieve
_SECONDS_PER_HOUR = 3600


class Rooms(NamedTuple):
    """The rooms' models and costs. The first axis runs over the rooms, or over the links where it says so.

    A room's links are those from `first_link[room]` up to the next room's.
    """

    transition: Floats  # room, state, state: at nominal airflow
    response: Floats  # room, state, state
    per_input: Floats  # room, state
    end_share: Floats
    supply: Floats  # input lost to nominal airflow, for each kelvin of the room's temperature
    effort: Floats
    airflow_effort: Floats  # the weight on the squared share of the airflow
    move_weight: Floats
    first_link: Ints
    neighbour: Ints  # link
    coupling: Floats  # link: input for each kelvin of the neighbour's temperature
    reverse: Ints  # link: the same link the other way round
    lowest_share: float
    tolerance: float
    max_iterations: int
    switches: bool


class Work(NamedTuple):
    """Scratch arrays for one row of the batch, since compiled code allocates nothing."""

    state: Floats  # step, room, state: from the present state on
    price: Floats  # step, room: what a unit of input adds to the cost
    costate: Floats  # two steps, room, state
    implicit: Floats  # EXPLICIT or GAIN, room: the equations that link the rooms within a step
    gradient: Floats  # shaped like a plan, as are the next four
    target: Floats  # where the Newton step leads
    trial: Floats  # of the line search
    best: Floats
    flipped: Floats  # the best plan with some switches changed
    pulse: Floats  # two steps, state: a room's response to one free input
    sensitivity: Floats  # free input, step: how it moves the air
    hessian: Floats  # free input, free input
    factor: Floats  # the Hessian's LDLᵀ, with L below the diagonal and D · Lᵀ on and above it
    vectors: Floats  # the gradient and the Newton step, free input
    free: Ints  # a room's inputs that no limit holds, each as 2 · move + input


@helper
def _share(plan: Floats, room: int, step: int) -> Any:
    """The share of the nominal airflow that a room gets in a step, which is none while it is switched off."""
    move = min(step, plan.shape[1] - 1)
    return plan[room, move, SHARE] * plan[room, move, SWITCH]


@helper
def _cost(model: Rooms, problem: Problem, work: Work, row: int, plan: Floats) -> Any:
    """Simulate a plan into `work.state`, and add up its cost."""
    implicit = work.implicit
    rooms, states = model.per_input.shape
    cost = 0.0
    for step in range(len(work.price)):
        state = work.state[step]
        next_state = work.state[step + 1]
        move = min(step, plan.shape[1] - 1)

        # Step each room with what is known at the start. The airflow that it does not get takes no heat away.
        for room in range(rooms):
            share = _share(plan, room, step)
            u = plan[room, move, INPUT]
            at_start = (1 - share) * model.supply[room] * state[room, 0]
            for link in range(model.first_link[room], model.first_link[room + 1]):
                at_start += model.coupling[link] * state[model.neighbour[link], 0]
            known = share * u + (1 - model.end_share[room]) * at_start
            for i in range(states):
                total = model.per_input[room, i] * known
                for j in range(states):
                    total += model.transition[room, i, j] * state[room, j]
                    total += model.response[room, i, j] * problem.heat[row, room, j, step]
                next_state[room, i] = total
            implicit[EXPLICIT, room] = next_state[room, 0]
            implicit[GAIN, room] = 1 / (1 - model.end_share[room] * (1 - share) * model.supply[room])

            previous = plan[room, min(step - 1, move), INPUT] if step else problem.last_input[row, room]
            cost += model.move_weight[room] * (u - previous) ** 2 + model.airflow_effort[room] * share**2
            cost += model.effort[room] * u**2 * plan[room, move, SWITCH]

        # Solve for the air at the end, by Gauss-Seidel sweeps.
        for _ in range(_SWEEPS):
            moved = 0.0
            for room in range(rooms):
                at_end = 0.0
                for link in range(model.first_link[room], model.first_link[room + 1]):
                    at_end += model.coupling[link] * next_state[model.neighbour[link], 0]
                air = (implicit[EXPLICIT, room] + model.end_share[room] * at_end) * implicit[GAIN, room]
                moved = max(moved, abs(air - next_state[room, 0]))
                next_state[room, 0] = air
            if moved < _SWEEP_TOLERANCE:
                break

        # The masses get their part of the input that this added.
        for room in range(rooms):
            air = next_state[room, 0]
            for i in range(1, states):
                next_state[room, i] += model.per_input[room, i] * (air - implicit[EXPLICIT, room])
            cost += problem.weight[row, room, step] * (air - problem.setpoint[row, room, step]) ** 2
    return cost


@helper
def _per_share(model: Rooms, work: Work, plan: Floats, room: int, step: int) -> Any:
    """The input that the whole of the nominal airflow would bring, net."""
    before = work.state[step, room, 0]
    move = min(step, plan.shape[1] - 1)
    mean_air = before + model.end_share[room] * (work.state[step + 1, room, 0] - before)
    return plan[room, move, SWITCH] * (plan[room, move, INPUT] - model.supply[room] * mean_air)


@helper
def _differentiate(model: Rooms, problem: Problem, work: Work, row: int, plan: Floats) -> None:
    """Set `work.gradient` for the plan last simulated, by the adjoint method: `_cost` run backward."""
    implicit = work.implicit
    gradient = work.gradient
    rooms, states = model.per_input.shape
    gradient[:] = 0.0
    work.costate[:] = 0.0
    for step in range(len(work.price) - 1, -1, -1):
        price = work.price[step]
        move = min(step, plan.shape[1] - 1)
        costate = work.costate[step % 2]  # at the step's end
        earlier_costate = work.costate[1 - step % 2]

        # The price of an input through the room's own states
        for room in range(rooms):
            error = work.state[step + 1, room, 0] - problem.setpoint[row, room, step]
            costate[room, 0] += 2 * problem.weight[row, room, step] * error
            total = 0.0
            for i in range(states):
                total += model.per_input[room, i] * costate[room, i]
            price[room] = total
            implicit[EXPLICIT, room] = total
            implicit[GAIN, room] = 1 / (1 - model.end_share[room] * (1 - _share(plan, room, step)) * model.supply[room])

        # Add its price through the neighbours, by Gauss-Seidel sweeps.
        for _ in range(_SWEEPS):
            moved = 0.0
            for room in range(rooms):
                total = implicit[EXPLICIT, room]
                for link in range(model.first_link[room], model.first_link[room + 1]):
                    other = model.neighbour[link]
                    total += model.coupling[model.reverse[link]] * model.end_share[other] * price[other]
                new_price = total * implicit[GAIN, room]
                moved = max(moved, abs(new_price - price[room]))
                price[room] = new_price
            if moved < _SWEEP_TOLERANCE:
                break

        for room in range(rooms):
            # The costate at the step's start
            share = _share(plan, room, step)
            at_end = price[room] - implicit[EXPLICIT, room]
            costate[room, 0] += at_end
            for j in range(states):
                earlier_costate[room, j] = 0.0
                for i in range(states):
                    earlier_costate[room, j] += model.transition[room, i, j] * costate[room, i]
            earlier_costate[room, 0] += (1 - share) * model.supply[room] * price[room] - at_end
            for link in range(model.first_link[room], model.first_link[room + 1]):
                earlier_costate[room, 0] += model.coupling[model.reverse[link]] * price[model.neighbour[link]]

            # The step's part of the gradient
            u = plan[room, move, INPUT]
            gradient[room, move, INPUT] += share * price[room] + 2 * model.effort[room] * u * plan[room, move, SWITCH]
            gradient[room, move, SHARE] += _per_share(model, work, plan, room, step) * price[room]
            gradient[room, move, SHARE] += 2 * model.airflow_effort[room] * share
            if step == move:
                previous = plan[room, move - 1, INPUT] if move else problem.last_input[row, room]
                of_move = 2 * model.move_weight[room] * (u - previous)
                gradient[room, move, INPUT] += of_move
                if move:
                    gradient[room, move - 1, INPUT] -= of_move


@helper
def _set_hessian(model: Rooms, problem: Problem, work: Work, row: int, plan: Floats, room: int, count: int) -> None:
    """Set the Gauss-Newton Hessian in the room's `count` free inputs, over which `a` and `b` run."""
    horizon = len(work.price)
    last_move = plan.shape[1] - 1
    states = model.per_input.shape[1]
    sensitivity = work.sensitivity
    for a in range(count):
        move = work.free[a] // 2
        which = work.free[a] % 2
        last_step = horizon - 1 if move == last_move else move  # in which this input acts

        # Simulate the linearised room's response to a unit of this input.
        work.pulse[:] = 0.0
        for step in range(move, horizon):
            state = work.pulse[step % 2]
            next_state = work.pulse[1 - step % 2]
            share = _share(plan, room, step)
            kept = (1 - share) * model.supply[room]
            u = kept * (1 - model.end_share[room]) * state[0]
            if step <= last_step:
                u += share if which == INPUT else _per_share(model, work, plan, room, step)
            for i in range(states):
                next_state[i] = model.per_input[room, i] * u
                for j in range(states):
                    next_state[i] += model.transition[room, i, j] * state[j]
            at_end = next_state[0] * kept * model.end_share[room] / (1 - kept * model.end_share[room])
            for i in range(states):
                next_state[i] += model.per_input[room, i] * at_end
            sensitivity[a, step] = next_state[0]

        # The tracking cost, and the move penalty's tie to the input of the move before
        for b in range(a + 1):
            total = 0.0
            for step in range(move, horizon):
                total += problem.weight[row, room, step] * sensitivity[a, step] * sensitivity[b, step]
            if which == INPUT and work.free[b] == work.free[a] - 2:
                total -= model.move_weight[room]
            work.hessian[a, b] = 2 * total
            work.hessian[b, a] = 2 * total

        # The costs on this input alone
        if which == INPUT:
            effort = model.effort[room]
            changes = 1 if move == last_move else 2
        else:
            effort = model.airflow_effort[room]
            changes = 0
        of_effort = effort * plan[room, move, SWITCH] * (last_step - move + 1)
        work.hessian[a, a] += 2 * (of_effort + model.move_weight[room] * changes) + _RIDGE


@helper
def _limits(model: Rooms, problem: Problem, row: int, room: int, which: int) -> tuple[Any, Any]:
    """The lowest and the highest value of a room's INPUT or SHARE."""
    if which == INPUT:
        return problem.low[row, room], problem.high[row, room]
    return model.lowest_share, 1.0


@helper
def _solve_newton(hessian: Floats, gradient: Floats, factor: Floats, step: Floats, count: int) -> None:
    """Solve `hessian @ step = −gradient` in the first `count` entries, by an LDLᵀ factorisation into `factor`."""
    for a in range(count):
        step[a] = -gradient[a]
        for b in range(a + 1):
            total = hessian[a, b]
            for c in range(b):
                total -= factor[c, a] * factor[b, c]
            if b < a:
                factor[a, b] = total / factor[b, b]
                step[a] -= factor[a, b] * step[b]
            factor[b, a] = total
    for a in range(count - 1, -1, -1):
        for b in range(a + 1, count):
            step[a] -= factor[a, b] * step[b]
        step[a] /= factor[a, a]


@helper
def _aim(model: Rooms, problem: Problem, work: Work, row: int, plan: Floats, room: int) -> None:
    """Set the room's target: go down its quadratic model, and hold each input at the first limit that it meets."""
    target = work.target[room]
    free = work.free
    gradient = work.vectors[0]
    step = work.vectors[1]

    # An input is free unless the gradient presses it against a limit.
    count = 0
    for index in range(2 * plan.shape[1]):
        move = index // 2
        which = index % 2
        value = plan[room, move, which]
        slope = work.gradient[room, move, which]
        low, high = _limits(model, problem, row, room, which)
        can_descend = value > low if slope > 0 else value < high
        if can_descend:
            free[count] = index
            gradient[count] = slope
            count += 1
    _set_hessian(model, problem, work, row, plan, room, count)

    while count:
        _solve_newton(work.hessian, gradient, work.factor, step, count)

        # Take the step as far as the first limit.
        length = 1.0
        blocked = -1
        blocking_limit = 0.0
        for a in range(count - 1, -1, -1):
            low, high = _limits(model, problem, row, room, free[a] % 2)
            limit = high if step[a] > 0 else low
            space = limit - target[free[a] // 2, free[a] % 2]
            if abs(space) < length * abs(step[a]):
                length = abs(space / step[a])
                blocked = a
                blocking_limit = limit
        for a in range(count):
            target[free[a] // 2, free[a] % 2] += length * step[a]
            gradient[a] *= 1 - length
        if blocked < 0:
            break

        # Hold that input there. The last free one takes its place.
        target[free[blocked] // 2, free[blocked] % 2] = blocking_limit
        count -= 1
        free[blocked] = free[count]
        gradient[blocked] = gradient[count]
        for a in range(count + 1):
            work.hessian[blocked, a] = work.hessian[count, a]
        for a in range(count):
            work.hessian[a, blocked] = work.hessian[a, count]


@helper
def _copy(source: Floats, out: Floats) -> None:
    """`out[:] = source`, which Numba would compile into code that allocates."""
    for index in range(out.size):
        out.flat[index] = source.flat[index]


@helper
def _descend(model: Rooms, problem: Problem, work: Work, row: int, plan: Floats, to_beat: float) -> Any:
    """Improve a plan in place, with its switches as they are. Returns its cost, or infinity if it does not settle.

    It stops early once twice the gain that the slope promises would not bring the cost down to `to_beat`.
    """
    target = work.target
    trial = work.trial
    cost = _cost(model, problem, work, row, plan)
    for _ in range(model.max_iterations):
        _differentiate(model, problem, work, row, plan)
        _copy(plan, target)
        for room in range(len(plan)):
            _aim(model, problem, work, row, plan, room)

        promised = 0.0
        for index in range(plan.size):
            promised += work.gradient.flat[index] * (plan.flat[index] - target.flat[index])
        if promised <= model.tolerance**2 * (1 + cost) or cost - 2 * promised > to_beat:
            return cost

        # A backtracking line search, from the target toward the plan
        length = 1.0
        for _ in range(_MOST_HALVINGS):
            for index in range(plan.size):
                trial.flat[index] = target.flat[index] + (1 - length) * (plan.flat[index] - target.flat[index])
            trial_cost = _cost(model, problem, work, row, trial)
            if trial_cost <= cost - _ARMIJO_SHARE * length * promised:
                break
            length /= 2
        else:  # no step lowers the cost
            break
        cost = trial_cost
        _copy(trial, plan)
    return np.inf


@helper
def _search_switches(model: Rooms, problem: Problem, work: Work, row: int, cost: float) -> None:
    """Flip a short run of one room's switches in `work.best` and solve again, until no such flip lowers the cost."""
    best = work.best
    flipped = work.flipped
    rooms, moves, _ = best.shape
    flips = rooms * moves * _LONGEST_RUN
    flip = -1
    untried = flips
    while untried:
        # Go round all rooms, then all first moves, then all lengths of run.
        flip = (flip + 1) % flips
        untried -= 1
        room = flip % rooms
        first_move = flip // rooms % moves
        run = 1 + flip // (rooms * moves)
        if first_move + run > moves:
            continue

        _copy(best, flipped)
        for move in range(first_move, first_move + run):
            flipped[room, move, SWITCH] = 1 - best[room, move, SWITCH]
        flipped_cost = _descend(model, problem, work, row, flipped, cost)
        if flipped_cost < cost - model.tolerance * (1 + cost):
            cost = flipped_cost
            untried = flips - 1
            _copy(flipped, best)


@compiled
def replan(model: Rooms, problem: Problem, work: Work, plans: Floats, starting: Bools) -> int:
    """Move each row's plan on by a step and improve it.

    Args:
        model: The rooms' models and costs.
        problem: This step's problems.
        work: Scratch arrays.
        plans: The plans, which are renewed in place: (row, room, move, input).
        starting: For each row, whether it begins an episode. It then starts idle, switched on and at nominal airflow.

    Returns:
        How many plans did not settle, and so were only moved on.
    """
    failed = 0
    rows, rooms, moves, _ = plans.shape
    for row in range(rows):
        plan = plans[row]
        for room in range(rooms):
            for i in range(model.per_input.shape[1]):
                work.state[0, room, i] = problem.state[row, room, i]
            idle = min(max(problem.last_input[row, room], problem.low[row, room]), problem.high[row, room])
            for move in range(moves):
                later = min(move + 1, moves - 1)
                for which in range(_INPUTS):
                    fresh = idle if which == INPUT else 1.0
                    plan[room, move, which] = fresh if starting[row] else plan[room, later, which]

        _copy(plan, work.best)
        cost = _descend(model, problem, work, row, work.best, np.inf)
        if cost < np.inf:
            if model.switches:
                _search_switches(model, problem, work, row, cost)
            _copy(work.best, plan)
        else:
            failed += 1
    return failed


class BilinearSolver:
    """Holds a plan for each row of a batch in `plans`, with the axes (row, room, move, input)."""

    def __init__(self, mpc: MPC) -> None:
        task = mpc.task
        models = mpc.models
        settings = mpc.settings
        if task.control != "full" or task.cost.reward != "paper":
            raise ValueError(
                'Deciding airflow or switches needs control="full" and reward="paper", '
                f'not control="{task.control}" and reward="{task.cost.reward}".'
            )

        room, neighbour, conductance = task.network.neighbours
        nominal_airflow = _SECONDS_PER_HOUR * task.actuator.airflow  # kg/h
        self._model = Rooms(
            transition=np.ascontiguousarray(models.transition),
            response=np.ascontiguousarray(models.response),
            per_input=models.response[:, :, 0] / models.kelvin_per_watt[:, None],
            end_share=models.end_share,
            supply=task.actuator.conductance * models.kelvin_per_watt,
            effort=mpc.effort,
            airflow_effort=settings["airflow_weight"] / mpc.cost_unit * nominal_airflow**2,
            move_weight=mpc.move_weight,
            first_link=np.searchsorted(room, np.arange(models.rooms + 1)),
            neighbour=neighbour,
            coupling=conductance * models.kelvin_per_watt[room],
            reverse=np.lexsort((room, neighbour)),
            lowest_share=float(settings["lowest_airflow_share"]),
            tolerance=float(settings["tolerance"]),
            max_iterations=int(settings["max_iterations"]),
            switches=bool(settings["switches"]),
        )
        self._horizon = mpc.horizon
        self._moves = settings["control_horizon"] or mpc.horizon
        self._replan = Bound(replan)

    def allocate(self, rows: int) -> None:
        """Make room for the plans of this many rows."""
        rooms, states = self._model.per_input.shape
        horizon = self._horizon
        plan_shape = (rooms, self._moves, _INPUTS)
        most_free = 2 * self._moves
        self.plans = np.zeros((rows, *plan_shape))
        self._work = Work(
            state=np.zeros((horizon + 1, rooms, states)),
            price=np.zeros((horizon, rooms)),
            costate=np.zeros((2, rooms, states)),
            implicit=np.zeros((2, rooms)),
            gradient=np.zeros(plan_shape),
            target=np.zeros(plan_shape),
            trial=np.zeros(plan_shape),
            best=np.zeros(plan_shape),
            flipped=np.zeros(plan_shape),
            pulse=np.zeros((2, states)),
            sensitivity=np.zeros((most_free, horizon)),
            hessian=np.zeros((most_free, most_free)),
            factor=np.zeros((most_free, most_free)),
            vectors=np.zeros((2, most_free)),
            free=np.zeros(most_free, np.int64),
        )

    def solve(self, problem: Problem, starting: Bools) -> Solution:
        """Plan for each row, from its last plan unless it is `starting`."""
        failed = self._replan(self._model, problem, self._work, self.plans, starting)
        # The expected temperatures serve only plans made in heat, and this one never is.
        return Solution(self.plans[:, :, 0, INPUT].copy(), problem.state[..., 0], failed)

    def airflow_actions(self) -> Floats:
        """The part of the action that follows the supply temperatures: the airflows, and then the switches."""
        airflows = 2 * self.plans[:, :, 0, SHARE] - 1
        switches = 2 * self.plans[:, :, 0, SWITCH] - 1
        return np.hstack([airflows, switches])
