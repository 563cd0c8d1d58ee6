"""The best possible cost of an episode, from perfect knowledge of the plant and the future."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from building_env.arrays import Floats, Singles
from building_env.baselines.optimal.certificate import lower_bound
from building_env.baselines.optimal.plant import ExactEpisode
from building_env.baselines.optimal.programme import Programme
from building_env.engine.batch import Batch

GAP_TOLERANCE = 1e-6  # of the gross cost
_NOTHING = 1e-11  # of the cost's natural size: an optimum this small counts as free
_LARGE = 30  # nodes, past which the step's reach beyond next-door rooms makes a factorisation slow


class NoCertificateError(RuntimeError, ValueError):
    """No solver proved its answer optimal."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """No policy can cost less than `cost - gap`. The actions, step by entry, cost `cost` unless a price is negative.

    `gross_cost` counts earnings at negative prices as if they were payments. Regret is measured against it.
    """

    cost: float
    actions: Singles
    gap: float = 0.0
    gross_cost: float = 0.0


class _Solution(NamedTuple):
    commands: Floats
    on_temperature: Floats  # the prices for `lower_bound`
    on_heat: Floats
    on_limit: Floats
    cooling: Floats | None = None  # W, of which any beyond the net cooling is offset by heating


def optimum(env: Any) -> Optimum:
    """Find the lowest possible cost of the episode that `env` was last reset to, from its start.

    The result has the `cost`, and the `actions` that reach it, with a row for each step. It uses the true plant and the
    whole future, so it is a bound and no policy. It raises unless it can prove that cost to one part in a million.
    """
    batch = getattr(getattr(env, "unwrapped", env), "batch", None)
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


def _certified(episode: ExactEpisode) -> Optimum:
    terms = episode.terms
    actuator = episode.model.actuator
    full = np.maximum(actuator.high, -actuator.low)
    heat = episode.source * (actuator.high - actuator.low) / 2
    size = float((terms.weight + terms.effort * full**2 + np.abs(terms.heating_price) * heat).sum()) or 1.0
    smooth = len(episode.matrices) == 1 and not episode.buys and terms.effort.any()
    attempts = [(_descend, 1e-8)] * bool(smooth and len(episode.start) > _LARGE)
    attempts += [(_solve_programme, tolerance) for tolerance in (1e-9, 1e-11, 1e-13)]
    scale = size
    bound = 0.0 if terms.heating_price.min() >= 0 else -np.inf
    for solve, tolerance in attempts:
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
    """The cost, and the gross cost."""
    terms = episode.terms
    air, heat = episode.outcome(solution.commands)
    tracking = terms.tracking_cost(air).sum()
    energy = terms.energy_cost(solution.commands, heat)
    if solution.cooling is not None:
        at_once = (solution.cooling - (-heat).clip(min=0)).clip(min=0)
        energy += (terms.heating_price + terms.cooling_price).clip(max=0) * at_once
    return float(tracking + energy.sum()), float(tracking + np.abs(energy).sum())


def _solve_programme(episode: ExactEpisode, factor: float, tolerance: float) -> _Solution:
    """The whole episode as one quadratic programme, by an interior-point method.

    At a negative price it pays to alternate between heating and cooling, which is not convex. There the programme lets
    a room share a step between the two. No policy can do better than that, so its cost remains a lower bound.
    """
    actuator = episode.model.actuator
    terms = episode.terms
    shape = episode.terms.weight.shape
    steps = shape[0]
    count = terms.weight.size
    priced = episode.buys
    # Commands in units of their range, and heat in units of what that range gives, keep the programme well scaled.
    unit = np.where(actuator.equipped, actuator.high - actuator.low, 1.0)
    watts = np.tile(np.where(actuator.equipped, episode.source * unit, 1.0), steps)
    dynamics, known, heat, known_heat = episode.stacked(unit)
    air = (len(episode.start) * np.arange(steps)[:, None] + np.arange(shape[1])).ravel()
    heat = sparse.diags_array(1 / watts) @ heat
    known_heat = known_heat / watts
    programme = Programme(dynamics, air, bool(terms.half_band.any()), heat if priced else None)
    setpoint = terms.setpoint.ravel()
    half_band = terms.half_band.ravel()
    weight, effort, heating, cooling = (factor * each.ravel() for each in terms[2:])
    low = np.tile(actuator.low / unit, steps)
    high = np.tile(actuator.high / unit, steps)
    lower, upper = programme.bounds(known, low, high, setpoint, half_band, known_heat)

    rows = programme.constraints.tocsr()
    on_heat = sparse.csr_array((0, count))
    if priced:
        on_heat, on_cooling, caps = _energy_limits(episode, watts)
        between = sparse.csr_array((len(caps), programme.size - heat.shape[1] - count))
        rows = sparse.vstack([rows, sparse.hstack([on_heat @ heat, between, on_cooling])], format="csr")
        lower = np.r_[lower, np.full(len(caps), -np.inf)]
        upper = np.r_[upper, caps - on_heat @ known_heat]
        on_heat = sparse.vstack([sparse.eye_array(count), on_heat])  # the programme's own last rows hold the heat too
    equal = lower == upper
    capped = ~equal & np.isfinite(upper)
    floored = ~equal & np.isfinite(lower)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    solution = clarabel.DefaultSolver(
        sparse.diags(programme.curvature(weight, effort * np.tile(unit, steps) ** 2), format="csc"),
        programme.gradient(weight, setpoint, heating * watts, cooling * watts),
        sparse.vstack([rows[equal], rows[capped], -rows[floored]], format="csc"),
        np.concatenate([upper[equal], upper[capped], -lower[floored]]),
        [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(capped.sum() + floored.sum()))],
        settings,
    ).solve()  # whatever its status, the certificate decides

    values = np.nan_to_num(solution.x)
    duals = np.zeros(len(lower))
    parts = np.split(np.nan_to_num(solution.z), np.cumsum([equal.sum(), capped.sum()]))
    for chosen, sign, part in zip((equal, capped, floored), (1, 1, -1), parts, strict=True):
        duals[chosen] += sign * part
    return _Solution(
        (values[programme.inputs].reshape(shape) * unit).clip(actuator.low, actuator.high),
        (2 * weight * programme.distance(values, setpoint) / factor).reshape(shape),
        ((heating + duals[len(duals) - on_heat.shape[0] :] @ on_heat / watts) / factor).reshape(shape),
        duals[-steps:].clip(min=0) / factor * (episode.draw is not None),
        (values[-count:] * watts).reshape(shape) if priced else None,
    )


def _energy_limits(episode: ExactEpisode, watts: Floats) -> tuple[Any, Any, Floats]:
    """`on_heat @ heat + on_cooling @ cooling ≤ caps`, in units of `watts`. The heating is the heat plus the cooling."""
    paid = np.flatnonzero(episode.terms.heating_price.ravel() <= 0)
    pick = sparse.eye_array(len(watts), format="csr")[paid]
    most_heating, most_cooling = ((each.ravel() / watts)[paid] for each in episode.heat_limits)
    # Their shares of the step add up to at most one. The second set of rows holds where there is no heating at all.
    on_heat = sparse.vstack([sparse.diags_array(most_cooling) @ pick, 0 * pick])
    on_cooling = sparse.vstack([sparse.diags_array(most_heating + most_cooling) @ pick, pick])
    caps = np.r_[most_heating * most_cooling, most_cooling]
    steps, rooms = episode.terms.weight.shape
    if episode.draw is not None:  # the last rows, one for each step, are the power limit
        total = sparse.kron(sparse.eye_array(steps), np.ones((1, rooms)))
        heating, cooling = (total @ sparse.diags_array(each.repeat(rooms) * watts) for each in episode.draw)
        on_heat = sparse.vstack([on_heat, heating])
        on_cooling = sparse.vstack([on_cooling, heating + cooling])
        caps = np.r_[caps, np.ones(steps)]
    return on_heat, on_cooling, caps


def _descend(episode: ExactEpisode, factor: float, tolerance: float) -> _Solution:
    """The same problem in the commands alone, by a quasi-Newton method whose work is linear in the rooms."""
    from scipy.optimize import Bounds, minimize

    actuator = episode.model.actuator
    terms = episode.terms
    shape = episode.terms.setpoint.shape
    unit = np.where(actuator.equipped, actuator.high - actuator.low, 1.0)

    def cost_and_gradient(scaled: Floats) -> tuple[float, Floats]:
        commands = scaled.reshape(shape) * unit
        air = episode.states(commands)[:, : shape[1]]
        gradient = episode.gradient(2 * terms.weight * terms.distance(air)) + 2 * terms.effort * commands
        cost = terms.tracking_cost(air) + terms.energy_cost(commands, np.zeros(1))
        return factor * float(cost.sum()), factor * (gradient * unit).ravel()

    low, centre, high = (np.tile(each / unit, shape[0]) for each in (actuator.low, actuator.centre, actuator.high))
    options = {"ftol": tolerance / 100, "gtol": 0.0, "maxcor": 5, "maxiter": 2000}
    result = minimize(cost_and_gradient, centre, jac=True, method="L-BFGS-B", bounds=Bounds(low, high), options=options)
    commands = result.x.reshape(shape) * unit
    return _Solution(
        commands, 2 * terms.weight * terms.distance(episode.outcome(commands)[0]), np.zeros(shape), np.zeros(shape[0])
    )
