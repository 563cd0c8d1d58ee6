"""The best possible cost of an episode, from perfect knowledge of the plant and the future."""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

from building_env.arrays import Floats, Singles
from building_env.baselines.optimal.plant import ExactEpisode
from building_env.baselines.optimal.programme import Programme
from building_env.engine.batch import Batch

_LARGE = 30  # nodes, past which the step's reach beyond next-door rooms makes a factorisation slow


@dataclass(frozen=True, eq=False)
class Optimum:
    cost: float
    actions: Singles  # step by entry


def optimum(env: Any) -> Optimum:
    """Solve the episode that the environment was last reset to, from its start. This is a bound, not a policy."""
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
    episode = ExactEpisode(batch.task.model, batch.signals(0))
    smooth_and_large = len(episode.matrices) == 1 and not episode.model.cost.kwh_weight and len(episode.start) > _LARGE
    commands = (_descend if smooth_and_large else _solve_programme)(episode)
    return Optimum(episode.cost(commands), batch.task.actuator.action(commands))


def _solve_programme(episode: ExactEpisode) -> Floats:
    """The whole episode as one quadratic programme, by an interior-point method."""
    actuator, terms, (steps, rooms) = episode.model.actuator, episode.terms, episode.terms.setpoint.shape
    # Commands in units of their range, and heat in units of what that range gives, keep the programme well scaled.
    unit = np.where(actuator.equipped, actuator.high - actuator.low, 1.0)
    watts = np.tile(np.where(actuator.equipped, episode.source * unit, 1.0), steps)
    dynamics, known, heat, known_heat = episode.stacked(unit)
    air = (len(episode.start) * np.arange(steps)[:, None] + np.arange(rooms)).ravel()
    priced = sparse.diags_array(1 / watts) @ heat if episode.model.cost.kwh_weight else None
    programme = Programme(dynamics, air, bool(terms.half_band.any()), priced)
    setpoint, half_band, weight, effort, heating, cooling = (each.ravel() for each in terms)
    low, high = np.tile(actuator.low / unit, steps), np.tile(actuator.high / unit, steps)
    lower, upper = programme.bounds(known, low, high, setpoint, half_band, known_heat / watts)

    rows = programme.constraints.tocsr()
    equal = lower == upper
    capped = ~equal & np.isfinite(upper)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    solution = clarabel.DefaultSolver(
        sparse.diags(programme.curvature(weight, effort * np.tile(unit, steps) ** 2), format="csc"),
        programme.gradient(weight, setpoint, heating * watts, cooling * watts),
        sparse.vstack([rows[equal], rows[capped], -rows[~equal]], format="csc"),
        np.concatenate([upper[equal], upper[capped], -lower[~equal]]),
        [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(capped.sum() + (~equal).sum()))],
        settings,
    ).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise RuntimeError(f"The optimum's solver stopped with {solution.status}.")
    commands: Floats = np.array(solution.x)[programme.inputs].reshape(steps, rooms) * unit
    return commands.clip(actuator.low, actuator.high)


def _descend(episode: ExactEpisode) -> Floats:
    """The same problem in the commands alone, by a quasi-Newton method whose work is linear in the rooms."""
    actuator, terms, shape = episode.model.actuator, episode.terms, episode.terms.setpoint.shape
    unit = np.where(actuator.equipped, actuator.high - actuator.low, 1.0)

    def cost_and_gradient(scaled: Floats) -> tuple[float, Floats]:
        commands = scaled.reshape(shape) * unit
        air = episode.states(commands)[:, : shape[1]]
        gradient = episode.gradient(2 * terms.weight * terms.distance(air)) + 2 * terms.effort * commands
        cost = terms.tracking_cost(air) + terms.energy_cost(commands, np.zeros(1))
        return float(cost.sum()), (gradient * unit).ravel()

    low, centre, high = (np.tile(each / unit, shape[0]) for each in (actuator.low, actuator.centre, actuator.high))
    bounds, options = Bounds(low, high), {"ftol": 1e-9, "gtol": 0.0, "maxcor": 5}
    # BLAS's threads gain nothing here, fight those of other workers, and make sums depend on the number of cores.
    with threadpool_limits(1):
        result = minimize(cost_and_gradient, centre, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    if result.status == 1:
        raise RuntimeError(f"The optimum's solver stopped with {result.message}.")
    return np.asarray(result.x.reshape(shape) * unit)
