"""The centralized MPC's solver when it decides airflow too, so that heat is the product of two inputs.

It is a projected Newton method on the inputs alone. The cost and its gradient are those of the whole building, from one
pass forward and one back. The Hessian leaves out the weak links between rooms, which costs a few more iterations but
keeps each linear in the rooms. The problem is not convex, so the answer is a local minimum.
"""

from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats, Ints
from building_env.baselines.mpc.base import MPC, Problem, Solution
from building_env.compiled import Bound, compiled, helper

INPUT, SHARE, SWITCH = range(3)  # a move's inputs: the input at nominal airflow, the share of that airflow, and 0 or 1
_SWEEPS = 200  # of the iteration that makes a step's end temperatures agree across links
_SWEEP_TOLERANCE = 1e-11
_LONGEST_RUN = 3  # one flip at a time cannot turn on, off, on into off, on, off
_RIDGE = 1e-9  # keeps the Hessian definite in inputs that do nothing


class Rooms(NamedTuple):
    """The rooms, each in its row. Its links are `first_link[room]` up to the next room's."""

    transition: Floats
    response: Floats
    per_input: Floats  # the change of each state
    end_share: Floats
    supply: Floats  # input lost to nominal airflow, for each kelvin of the room's temperature
    effort: Floats
    airflow_effort: Floats
    move_weight: Floats
    first_link: Ints
    neighbour: Ints
    coupling: Floats  # input for each kelvin of the neighbour's temperature
    reverse: Ints
    lowest_share: float
    tolerance: float
    max_iterations: int
    switches: bool


class Work(NamedTuple):
    state: Floats  # step, room, state
    price: Floats  # step, room: what a unit of input adds to the cost
    costate: Floats  # two steps, room, state
    flow: Floats  # two rows, room
    gradient: Floats  # room, move, input; so are the next four
    target: Floats
    trial: Floats
    best: Floats
    flipped: Floats
    pulse: Floats  # two steps, state
    reach: Floats  # a room's input, step: how it moves the air
    hessian: Floats
    factor: Floats
    vectors: Floats
    free: Ints


@helper
def _share(plan: Floats, room: int, step: int) -> Any:
    move = min(step, plan.shape[1] - 1)
    return plan[room, move, SHARE] * plan[room, move, SWITCH]


@helper
def _cost(model: Rooms, problem: Problem, work: Work, row: int, plan: Floats) -> Any:
    """Simulate a plan into `work.state`, and add up its cost."""
    state = work.state
    flow = work.flow
    rooms, states = model.per_input.shape
    cost = 0.0
    for step in range(len(work.price)):
        now = state[step]
        then = state[step + 1]
        move = min(step, plan.shape[1] - 1)
        for room in range(rooms):
            share = _share(plan, room, step)
            u = plan[room, move, INPUT]
            at_start = (1 - share) * model.supply[room] * now[room, 0]
            for link in range(model.first_link[room], model.first_link[room + 1]):
                at_start += model.coupling[link] * now[model.neighbour[link], 0]
            known = share * u + (1 - model.end_share[room]) * at_start
            for i in range(states):
                total = model.per_input[room, i] * known
                for j in range(states):
                    total += model.transition[room, i, j] * now[room, j]
                    total += model.response[room, i, j] * problem.heat[row, room, j, step]
                then[room, i] = total
            flow[0, room] = then[room, 0]
            flow[1, room] = 1 / (1 - model.end_share[room] * (1 - share) * model.supply[room])
            change = u - (plan[room, min(step - 1, move), INPUT] if step else problem.last_input[row, room])
            cost += model.move_weight[room] * change**2 + model.airflow_effort[room] * share**2
            cost += model.effort[room] * u**2 * plan[room, move, SWITCH]
        for _ in range(_SWEEPS):
            moved = 0.0
            for room in range(rooms):
                at_end = 0.0
                for link in range(model.first_link[room], model.first_link[room + 1]):
                    at_end += model.coupling[link] * then[model.neighbour[link], 0]
                air = (flow[0, room] + model.end_share[room] * at_end) * flow[1, room]
                moved = max(moved, abs(air - then[room, 0]))
                then[room, 0] = air
            if moved < _SWEEP_TOLERANCE:
                break
        for room in range(rooms):
            for i in range(1, states):
                then[room, i] += model.per_input[room, i] * (then[room, 0] - flow[0, room])
            cost += problem.weight[row, room, step] * (then[room, 0] - problem.setpoint[row, room, step]) ** 2
    return cost


@helper
def _per_share(model: Rooms, work: Work, plan: Floats, room: int, step: int) -> Any:
    """The input that the whole of the nominal airflow would bring, net."""
    before = work.state[step, room, 0]
    move = min(step, plan.shape[1] - 1)
    air = before + model.end_share[room] * (work.state[step + 1, room, 0] - before)
    return plan[room, move, SWITCH] * (plan[room, move, INPUT] - model.supply[room] * air)


@helper
def _differentiate(model: Rooms, problem: Problem, work: Work, row: int, plan: Floats) -> None:
    """The gradient for the plan last simulated: `_cost` run backward."""
    costate = work.costate
    flow = work.flow
    gradient = work.gradient
    rooms, states = model.per_input.shape
    gradient[:] = 0.0
    costate[:] = 0.0
    for step in range(len(work.price) - 1, -1, -1):
        price = work.price[step]
        move = min(step, plan.shape[1] - 1)
        later = costate[step % 2]
        earlier = costate[~step % 2]
        for room in range(rooms):
            error = work.state[step + 1, room, 0] - problem.setpoint[row, room, step]
            later[room, 0] += 2 * problem.weight[row, room, step] * error
            total = 0.0
            for i in range(states):
                total += model.per_input[room, i] * later[room, i]
            flow[0, room] = price[room] = total
            flow[1, room] = 1 / (1 - model.end_share[room] * (1 - _share(plan, room, step)) * model.supply[room])
        for _ in range(_SWEEPS):
            moved = 0.0
            for room in range(rooms):
                total = flow[0, room]
                for link in range(model.first_link[room], model.first_link[room + 1]):
                    other = model.neighbour[link]
                    total += model.coupling[model.reverse[link]] * model.end_share[other] * price[other]
                moved = max(moved, abs(total * flow[1, room] - price[room]))
                price[room] = total * flow[1, room]
            if moved < _SWEEP_TOLERANCE:
                break
        for room in range(rooms):
            share = _share(plan, room, step)
            u = plan[room, move, INPUT]
            at_end = price[room] - flow[0, room]
            later[room, 0] += at_end
            for j in range(states):
                earlier[room, j] = 0.0
                for i in range(states):
                    earlier[room, j] += model.transition[room, i, j] * later[room, i]
            earlier[room, 0] += (1 - share) * model.supply[room] * price[room] - at_end
            for link in range(model.first_link[room], model.first_link[room + 1]):
                earlier[room, 0] += model.coupling[model.reverse[link]] * price[model.neighbour[link]]
            gradient[room, move, INPUT] += share * price[room] + 2 * model.effort[room] * u * plan[room, move, SWITCH]
            gradient[room, move, SHARE] += _per_share(model, work, plan, room, step) * price[room]
            gradient[room, move, SHARE] += 2 * model.airflow_effort[room] * share
            if step == move:
                change = u - (plan[room, move - 1, INPUT] if move else problem.last_input[row, room])
                gradient[room, move, INPUT] += 2 * model.move_weight[room] * change
                if move:
                    gradient[room, move - 1, INPUT] -= 2 * model.move_weight[room] * change


@helper
def _curvature(model: Rooms, problem: Problem, work: Work, row: int, plan: Floats, room: int, count: int) -> None:
    """Gauss and Newton's Hessian in the room's free inputs, which `work.free` lists as 2 · move + input."""
    horizon = len(work.price)
    moves = plan.shape[1]
    states = model.per_input.shape[1]
    pulse = work.pulse
    for a in range(count):
        move = work.free[a] // 2
        which = work.free[a] % 2
        last = horizon - 1 if move == moves - 1 else move
        pulse[:] = 0.0
        for step in range(move, horizon):
            now = pulse[step % 2]
            then = pulse[~step % 2]
            share = _share(plan, room, step)
            kept = (1 - share) * model.supply[room]
            u = kept * (1 - model.end_share[room]) * now[0]
            if step <= last:
                u += share if which == INPUT else _per_share(model, work, plan, room, step)
            for i in range(states):
                then[i] = model.per_input[room, i] * u
                for j in range(states):
                    then[i] += model.transition[room, i, j] * now[j]
            at_end = then[0] * kept * model.end_share[room] / (1 - kept * model.end_share[room])
            for i in range(states):
                then[i] += model.per_input[room, i] * at_end
            work.reach[a, step] = then[0]
        for b in range(a + 1):
            total = 0.0
            for step in range(move, horizon):
                total += problem.weight[row, room, step] * work.reach[a, step] * work.reach[b, step]
            if which == INPUT and work.free[b] == work.free[a] - 2:
                total -= model.move_weight[room]
            work.hessian[a, b] = work.hessian[b, a] = 2 * total
        own = (model.effort if which == INPUT else model.airflow_effort)[room] * plan[room, move, SWITCH]
        changes = model.move_weight[room] * (which == INPUT) * (1 + (move < moves - 1))
        work.hessian[a, a] += 2 * (own * (last - move + 1) + changes) + _RIDGE


@helper
def _limits(model: Rooms, problem: Problem, row: int, room: int, which: int) -> tuple[Any, Any]:
    return (problem.low[row, room], problem.high[row, room]) if which == INPUT else (model.lowest_share, 1.0)


@helper
def _aim(model: Rooms, problem: Problem, work: Work, row: int, plan: Floats, room: int) -> None:
    """Set the room's target: go down its quadratic model, and hold each input at the first limit that it meets."""
    target = work.target[room]
    free = work.free
    factor = work.factor
    slope = work.vectors[0]
    step = work.vectors[1]
    count = 0
    for index in range(2 * plan.shape[1]):
        value = plan[room, index // 2, index % 2]
        gradient = work.gradient[room, index // 2, index % 2]
        low, high = _limits(model, problem, row, room, index % 2)
        if value > low if gradient > 0 else value < high:
            free[count] = index
            slope[count] = gradient
            count = count + 1
    _curvature(model, problem, work, row, plan, room, count)
    while count:
        for a in range(count):  # LDLᵀ, with L below the diagonal and D · Lᵀ above it
            step[a] = -slope[a]
            for b in range(a + 1):
                total = work.hessian[a, b]
                for c in range(b):
                    total -= factor[c, a] * factor[b, c]
                if b < a:
                    factor[a, b] = total / factor[b, b]
                    step[a] -= factor[a, b] * step[b]
                factor[b, a] = total
        length = 1.0
        blocked = -1
        for a in range(count - 1, -1, -1):
            for b in range(a + 1, count):
                step[a] -= factor[a, b] * step[b]
            step[a] /= factor[a, a]
            low, high = _limits(model, problem, row, room, free[a] % 2)
            space = (high if step[a] > 0 else low) - target[free[a] // 2, free[a] % 2]
            if abs(space) < length * abs(step[a]):
                length = abs(space / step[a])
                blocked = a
        for a in range(count):
            target[free[a] // 2, free[a] % 2] += length * step[a]
            slope[a] *= 1 - length
        if blocked < 0:
            break
        low, high = _limits(model, problem, row, room, free[blocked] % 2)
        target[free[blocked] // 2, free[blocked] % 2] = high if step[blocked] > 0 else low
        count -= 1
        free[blocked] = free[count]
        slope[blocked] = slope[count]
        for a in range(count + 1):
            work.hessian[blocked, a] = work.hessian[count, a]
        for a in range(count):
            work.hessian[a, blocked] = work.hessian[a, count]


@helper
def _blend(out: Floats, one: Floats, other: Floats, share_of_one: float) -> None:
    for index in range(out.size):
        out.flat[index] = other.flat[index] + share_of_one * (one.flat[index] - other.flat[index])


@helper
def _descend(model: Rooms, problem: Problem, work: Work, row: int, plan: Floats, to_beat: float) -> Any:
    """Improve a plan in place, with its switches as they are. Returns its cost, or infinity if it does not settle.

    It stops early once twice the gain that the slope promises would not bring the cost down to `to_beat`.
    """
    cost = _cost(model, problem, work, row, plan)
    for _ in range(model.max_iterations):
        _differentiate(model, problem, work, row, plan)
        _blend(work.target, plan, plan, 0.0)
        for room in range(len(plan)):
            _aim(model, problem, work, row, plan, room)
        promised = 0.0
        for index in range(plan.size):
            promised += work.gradient.flat[index] * (plan.flat[index] - work.target.flat[index])
        if promised <= model.tolerance**2 * (1 + cost) or cost - 2 * promised > to_beat:
            return cost
        for halvings in range(30):
            _blend(work.trial, plan, work.target, 1 - 0.5**halvings)
            lower = _cost(model, problem, work, row, work.trial)
            if lower <= cost - 0.1 * 0.5**halvings * promised:
                break
        else:
            break
        cost = lower
        _blend(plan, work.trial, work.trial, 0.0)
    return np.inf


@helper
def _search_switches(model: Rooms, problem: Problem, work: Work, row: int, cost: float) -> None:
    """Flip a short run of one room's switches in `work.best` and solve again, until no such flip lowers the cost."""
    best = work.best
    flipped = work.flipped
    rooms, moves, _ = work.best.shape
    flips = rooms * moves * _LONGEST_RUN
    index = -1
    untried = flips
    while untried:
        index = (index + 1) % flips
        untried = untried - 1
        room = index % rooms
        first = index // rooms % moves
        run = 1 + index // (rooms * moves)
        if first + run > moves:
            continue
        _blend(flipped, best, best, 0.0)
        for move in range(first, first + run):
            flipped[room, move, SWITCH] = 1 - best[room, move, SWITCH]
        lower = _descend(model, problem, work, row, flipped, cost)
        if lower < cost - model.tolerance * (1 + cost):
            cost = lower
            untried = flips - 1
            _blend(best, flipped, flipped, 0.0)


@compiled
def replan(model: Rooms, problem: Problem, work: Work, plans: Floats, starting: Bools) -> int:
    """Move each row's plan on by a step and improve it. Returns how many did not settle, and so were only moved on."""
    failed = 0
    rows, rooms, moves, _ = plans.shape
    for row in range(rows):
        plan = plans[row]
        for room in range(rooms):
            for i in range(model.per_input.shape[1]):
                work.state[0, room, i] = problem.state[row, room, i]
            idle = min(max(problem.last_input[row, room], problem.low[row, room]), problem.high[row, room])
            for move in range(moves):
                for which in range(3):
                    fresh = idle if which == INPUT else 1.0
                    plan[room, move, which] = fresh if starting[row] else plan[room, min(move + 1, moves - 1), which]
        _blend(work.best, plan, plan, 0.0)
        cost = _descend(model, problem, work, row, work.best, np.inf)
        if cost < np.inf:
            if model.switches:
                _search_switches(model, problem, work, row, cost)
            _blend(plan, work.best, work.best, 0.0)
        else:
            failed += 1
    return failed


class BilinearSolver:
    """Holds a plan for each row of a batch: row, room, move, input."""

    def __init__(self, mpc: MPC) -> None:
        task = mpc.task
        models = mpc.models
        settings = mpc.settings
        self._replan = Bound(replan)
        if task.control != "full" or task.cost.reward != "paper":
            raise ValueError(
                'Deciding airflow or switches needs control="full" and reward="paper", '
                f'not control="{task.control}" and reward="{task.cost.reward}".'
            )
        room, neighbour, conductance = task.network.neighbours
        self._model = Rooms(
            transition=np.ascontiguousarray(models.transition),
            response=np.ascontiguousarray(models.response),
            per_input=models.response[:, :, 0] / models.kelvin_per_watt[:, None],
            end_share=models.end_share,
            supply=task.actuator.conductance * models.kelvin_per_watt,
            effort=mpc.effort,
            airflow_effort=settings["airflow_weight"] / mpc.cost_unit * (3600 * task.actuator.airflow) ** 2,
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

    def allocate(self, rows: int) -> None:
        rooms, states = self._model.per_input.shape
        horizon = self._horizon
        inputs = 2 * self._moves
        self.plans = np.zeros((rows, rooms, self._moves, 3))
        shapes = [(horizon + 1, rooms, states), (horizon, rooms), (2, rooms, states), (2, rooms)]
        shapes += [self.plans.shape[1:]] * 5 + [(2, states), (inputs, horizon), *[(inputs, inputs)] * 2, (2, inputs)]
        self._work = Work._make([*map(np.zeros, shapes), np.zeros(inputs, np.int64)])

    def solve(self, problem: Problem, starting: Bools) -> Solution:
        failed = self._replan(self._model, problem, self._work, self.plans, starting)
        # The expected temperatures serve only plans made in heat, and this one never is.
        return Solution(self.plans[:, :, 0, INPUT].copy(), problem.state[..., 0], failed)

    def airflow_actions(self) -> Floats:
        """The part of the action that follows the supply temperatures."""
        return np.hstack([2 * self.plans[:, :, 0, which] - 1 for which in (SHARE, SWITCH)])
