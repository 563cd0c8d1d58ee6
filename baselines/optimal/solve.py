"""The best possible cost of an episode, from perfect knowledge of the plant and the future."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from building_env.arrays import Floats, Singles
from building_env.baselines.optimal.certificate import lower_bound
from building_env.baselines.optimal.interior_point import LOOSEST_TOLERANCE, Squares, minimise
from building_env.baselines.optimal.plant import ExactEpisode
from building_env.baselines.optimal.programme import Programme
from building_env.engine.batch import Batch
from building_env.model.actuator import inverse

GAP_TOLERANCE = 1e-6  # of the gross cost
_NOTHING = 1e-11  # of the cost's natural size: an optimum this small counts as free
_LARGE = 30  # nodes, past which the step's reach beyond next-door rooms makes a factorisation slow


class NoCertificateError(RuntimeError, ValueError):
    """No solver proved its answer optimal."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best that can be done in an episode. No policy can cost less than `cost - gap`.

    Attributes:
        cost: The episode's lowest cost.
        actions: The actions, with the axes (step, entry). They cost `cost` unless a price is negative.
        gap: How far `cost` lies above the proven lower bound.
        gross_cost: The cost with earnings at negative prices counted as if they were payments. Regret is measured
            against it.
    """

    cost: float
    actions: Singles
    gap: float = 0.0
    gross_cost: float = 0.0


class _Solution(NamedTuple):
    """A solver's answer. The axes are (step, room), except that `on_limit` has one value for each step."""

    commands: Floats
    on_temperature: Floats  # the prices for `lower_bound`
    on_heat: Floats
    on_limit: Floats
    cooling: Floats | None = None  # W, of which any beyond the net cooling is offset by heating


# A solver takes the episode, a factor on its cost, and a tolerance.
_Solver = Callable[[ExactEpisode, float, float], _Solution]


def optimum(env: Any) -> Optimum:
    """Find the lowest possible cost of the episode that `env` was last reset to, from its start.

    It uses the true plant and the whole future, so it is a bound and no policy.

    Args:
        env: A single or a multi-agent environment that has been reset.

    Returns:
        An `Optimum` with the `cost`, and the `actions` that reach it, with a row for each step.

    Raises:
        ValueError: If `env` is a vector environment or has `control="full"`, or if that cost cannot be proved to one
            part in a million.
    """
    unwrapped = getattr(env, "unwrapped", env)
    batch = getattr(unwrapped, "batch", None)
    if not isinstance(batch, Batch) or batch.size != 1:
        raise ValueError("optimum needs a single or a multi-agent building-env environment, not a vector one.")
    if batch.task.control == "full":
        raise ValueError(
            'Under control="full" the problem is not convex, so there is no known optimum. '
            'Use control="temperature" for the optimum at fixed airflow.'
        )
    if not batch.started.all():
        raise batch.not_running()
    # BLAS's threads gain nothing here, fight those of other workers, and make sums depend on the number of cores.
    with threadpool_limits(1):
        return _certified(ExactEpisode(batch.task.model, batch.signals(0)))


def _natural_size(episode: ExactEpisode) -> float:
    """What a kelvin's error and full power would cost throughout, or 1 if that is nothing."""
    terms = episode.terms
    actuator = episode.model.actuator
    full_command = np.maximum(actuator.high, -actuator.low)
    heat = episode.source * (actuator.high - actuator.low) / 2
    costs = terms.weight + terms.effort * full_command**2 + np.abs(terms.heating_price) * heat
    return float(costs.sum()) or 1.0


def _attempts(episode: ExactEpisode) -> list[tuple[_Solver, float]]:
    """The solvers to try and their tolerances, the quickest first."""
    attempts: list[tuple[_Solver, float]] = []
    smooth = len(episode.matrices) == 1 and not episode.buys and episode.terms.effort.any()
    if smooth and len(episode.start) > _LARGE:
        attempts.append((_descend, 1e-8))
    for tolerance in (LOOSEST_TOLERANCE, 1e-11, 1e-13):
        attempts.append((_solve_programme, tolerance))
    return attempts


def _certified(episode: ExactEpisode) -> Optimum:
    """Solve ever more tightly, until the lower bound proves a solution optimal."""
    terms = episode.terms
    actuator = episode.model.actuator
    size = _natural_size(episode)
    scale = size
    bound = 0.0 if terms.heating_price.min() >= 0 else -np.inf
    for solve, tolerance in _attempts(episode):
        # The solvers see the cost in units of its own size, so that their tolerances mean the same at any weights.
        solution = solve(episode, terms.weight.size / scale, tolerance)
        cost, gross = _costs(episode, solution)
        bound = max(bound, lower_bound(episode, solution.on_temperature, solution.on_heat, solution.on_limit))
        if cost - bound <= GAP_TOLERANCE * gross + _NOTHING * size:
            return Optimum(cost, actuator.action(solution.commands), max(cost - bound, 0.0), gross)
        scale = max(gross, 1e4 * _NOTHING * size) if np.isfinite(gross) else size
    raise NoCertificateError(
        f"The optimum has no certificate: the best commands found cost {cost:.9g}, but the bound is {bound:.9g}. "
        "The weights may lie too far apart."
    )


def _costs(episode: ExactEpisode, solution: _Solution) -> tuple[float, float]:
    """What a solution costs on the true plant, and its gross cost."""
    terms = episode.terms
    air, heat = episode.outcome(solution.commands)
    tracking = terms.tracking_cost(air).sum()
    energy = terms.energy_cost(solution.commands, heat)
    if solution.cooling is not None:
        net_cooling = (-heat).clip(min=0)
        offset_by_heating = (solution.cooling - net_cooling).clip(min=0)
        energy += (terms.heating_price + terms.cooling_price).clip(max=0) * offset_by_heating
    return float(tracking + energy.sum()), float(tracking + np.abs(energy).sum())


def _command_unit(episode: ExactEpisode) -> Floats:
    """The range of each room's command, or 1 for a room without equipment."""
    actuator = episode.model.actuator
    return np.where(actuator.equipped, actuator.high - actuator.low, 1.0)


def _solve_programme(episode: ExactEpisode, factor: float, tolerance: float) -> _Solution:
    """The whole episode as one quadratic programme, by an interior-point method.

    At a negative price it pays to alternate between heating and cooling, which is not convex. There the programme lets
    a room share a step between the two, and pays it as if its heat pump ran at full load. No policy can do better than
    that, so its cost remains a lower bound.
    """
    actuator = episode.model.actuator
    terms = episode.terms
    shape = terms.weight.shape
    steps, rooms = shape
    count = steps * rooms
    priced = episode.buys

    # Commands in units of their range, and heat in units of what that range gives, keep the programme well scaled.
    unit = _command_unit(episode)
    watts = np.tile(np.where(actuator.equipped, episode.source * unit, 1.0), steps)
    stacked = episode.stacked(unit)
    heat = sparse.diags_array(1 / watts) @ stacked.heat
    known_heat = stacked.known_heat / watts
    air = (len(episode.start) * np.arange(steps)[:, None] + np.arange(rooms)).ravel()
    programme = Programme(stacked.dynamics, air, int(terms.half_band.any()), heat if priced else None)

    # The cost
    setpoint = terms.setpoint.ravel()
    weight = factor * terms.weight.ravel()
    effort = factor * terms.effort.ravel()
    heating_price = factor * terms.heating_price.ravel()
    cooling_price = factor * terms.cooling_price.ravel()
    hessian = sparse.diags_array(programme.curvature(weight, effort * np.tile(unit, steps) ** 2))
    curved = priced and episode.model.pump.follows_lift
    if curved:
        scale = factor * watts**2
        hessian += programme.energy_hessian(scale * terms.heating_square.ravel(), scale * terms.cooling_square.ravel())
    gradient = programme.gradient(weight, setpoint, heating_price * watts, cooling_price * watts)

    # The constraints
    low = np.tile(actuator.low / unit, steps)
    high = (episode.high / unit).ravel()
    lower, upper = programme.bounds(stacked.known, low, high, setpoint, terms.half_band.ravel(), known_heat)
    rows = programme.constraints.tocsr()
    heat_in_last_rows = sparse.csr_array((0, count))
    if priced:
        limits = _energy_limits(episode, watts)
        on_distances = sparse.csr_array((len(limits.caps), programme.size - heat.shape[1] - count))
        limit_rows = sparse.hstack([limits.on_heat @ heat, on_distances, limits.on_cooling])
        rows = sparse.vstack([rows, limit_rows], format="csr")
        lower = np.r_[lower, np.full(len(limits.caps), -np.inf)]
        upper = np.r_[upper, limits.caps - limits.on_heat @ known_heat]
        # The programme's own last rows hold the heat too.
        heat_in_last_rows = sparse.vstack([sparse.eye_array(count), limits.on_heat])

    squares = _limit_squares(episode, programme, watts) if curved and episode.draw else None
    values, duals = minimise(hessian, gradient, rows, lower, upper, tolerance, squares)

    # Back to the episode's units
    commands = (values[programme.inputs].reshape(shape) * unit).clip(actuator.low, episode.high)
    on_temperature = (2 * weight * programme.distance(values, setpoint) / factor).reshape(shape)
    if curved:  # the heat is the command, so its price is what a further W is worth to the rest of the cost
        slope = episode.gradient(on_temperature) + 2 * terms.effort * commands
        on_heat = -slope * inverse(episode.source)
    else:
        last_duals = duals[len(duals) - heat_in_last_rows.shape[0] :]
        on_heat = ((heating_price + last_duals @ heat_in_last_rows / watts) / factor).reshape(shape)
    on_limit = np.zeros(steps) if episode.draw is None else duals[-steps:].clip(min=0) / factor
    cooling = (values[-count:] * watts).reshape(shape) if priced else None
    return _Solution(commands, on_temperature, on_heat, on_limit, cooling)


class _EnergyLimits(NamedTuple):
    """The constraints `on_heat @ heat + on_cooling @ cooling ≤ caps`. The heating is the heat plus the cooling."""

    on_heat: Any
    on_cooling: Any
    caps: Floats


def _energy_limits(episode: ExactEpisode, watts: Floats) -> _EnergyLimits:
    """What limits heating and cooling at once where energy is free or paid for, and then any power limit.

    The heat and the cooling are counted in units of `watts`, which has an entry for each step and room.
    """
    paid = np.flatnonzero(episode.terms.heating_price.ravel() <= 0)
    pick = sparse.eye_array(len(watts), format="csr")[paid]
    heating_limit, cooling_limit = episode.heat_limits
    most_heating = (heating_limit.ravel() / watts)[paid]
    most_cooling = (cooling_limit.ravel() / watts)[paid]

    # Their shares of the step add up to at most one. The second set of rows holds where there is no heating at all.
    on_heat = sparse.vstack([sparse.diags_array(most_cooling) @ pick, 0 * pick])
    on_cooling = sparse.vstack([sparse.diags_array(most_heating + most_cooling) @ pick, pick])
    caps = np.r_[most_heating * most_cooling, most_cooling]

    if episode.draw is not None:  # the last rows, one for each step, are the power limit
        steps, rooms = episode.terms.weight.shape
        sum_over_rooms = sparse.kron(sparse.eye_array(steps), np.ones((1, rooms)))
        heating = sum_over_rooms @ sparse.diags_array(episode.draw.heating.ravel() * watts)
        cooling = sum_over_rooms @ sparse.diags_array(episode.draw.cooling.ravel() * watts)
        on_heat = sparse.vstack([on_heat, heating])
        on_cooling = sparse.vstack([on_cooling, heating + cooling])
        caps = np.r_[caps, np.ones(steps)]
    return _EnergyLimits(on_heat, on_cooling, caps)


def _limit_squares(episode: ExactEpisode, programme: Programme, watts: Floats) -> Squares:
    """What the squared heating and cooling add to each step's power limit."""
    assert episode.draw is not None
    steps, rooms = episode.terms.weight.shape
    heating = sparse.diags_array(np.sqrt(episode.draw.heating_square.ravel()) * watts) @ programme.heating
    cooling = sparse.diags_array(np.sqrt(episode.draw.cooling_square.ravel()) * watts) @ programme.cooling
    by_step = np.arange(2 * steps * rooms).reshape(2, steps, rooms).swapaxes(0, 1)
    return Squares(sparse.vstack([heating, cooling], format="csr")[by_step.ravel()], limits=steps)


def _descend(episode: ExactEpisode, factor: float, tolerance: float) -> _Solution:
    """The same problem in the commands alone, by a quasi-Newton method whose work is linear in the rooms."""
    from scipy.optimize import Bounds, minimize

    actuator = episode.model.actuator
    terms = episode.terms
    shape = terms.setpoint.shape
    steps, rooms = shape
    unit = _command_unit(episode)

    def cost_and_gradient(scaled: Floats) -> tuple[float, Floats]:
        commands = scaled.reshape(shape) * unit
        air = episode.states(commands)[:, :rooms]
        gradient = episode.gradient(2 * terms.weight * terms.distance(air)) + 2 * terms.effort * commands
        cost = terms.tracking_cost(air) + terms.energy_cost(commands, np.zeros(1))
        return factor * float(cost.sum()), factor * (gradient * unit).ravel()

    start = np.tile(actuator.centre / unit, steps)
    bounds = Bounds(np.tile(actuator.low / unit, steps), (episode.high / unit).ravel())
    options = {"ftol": tolerance / 100, "gtol": 0.0, "maxcor": 5, "maxiter": 2000}
    result = minimize(cost_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)

    commands = result.x.reshape(shape) * unit
    air, _ = episode.outcome(commands)
    on_temperature = 2 * terms.weight * terms.distance(air)
    return _Solution(commands, on_temperature, on_heat=np.zeros(shape), on_limit=np.zeros(steps))
