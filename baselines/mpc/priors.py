"""What is known of a building's hidden parameters before an episode: how they vary among training episodes."""

from functools import lru_cache

import numpy as np

from building_env.arrays import Floats, Ints, Keys
from building_env.baselines.mpc.by_plan import Plan
from building_env.baselines.mpc.identification import Parameters, Prior
from building_env.tasks.catalogue import make_task
from building_env.tasks.definition import Task
from building_env.tasks.episodes import Dwellings
from building_env.tasks.episodes.draws import Draws, stream_key
from building_env.tasks.plans import task_of_plan

_SAMPLES = 3000  # training episodes that a prior is taken from
_PLAN_SAMPLES = 1500  # the same for each set of rooms
_FEWEST_SAMPLES = 10  # of a kind of home, for a hypothesis of its own
_LEAST_FACTOR = 0.15  # which stands for a path that a home lacks, since a filter could not leave the logarithm of 0


def _sample_keys(count: int) -> Keys:
    return np.uint64(stream_key(2**64, "train")) + 2 * np.arange(count, dtype=np.uint64)


@lru_cache(maxsize=8)
def training_prior(task: Task, widening: float, doubt: float) -> Prior:
    """A Gaussian for each kind of emitter in training episodes, scaled by `widening`. `doubt` adds to each spread."""
    training = make_task(task, split="train")
    signals = training.generator.draw(training.scenario, _sample_keys(_SAMPLES))
    drawn = {name: signal.values[0].T for name, signal in signals.items()}  # episode, channel
    drawn["outdoor"] = np.zeros((_SAMPLES, 1))  # from which `vector` takes the number of episodes
    emitters = drawn["emitter"][:, 0] if "emitter" in drawn else np.zeros(_SAMPLES)
    return _gaussians(Parameters.of(task).vector(drawn), emitters, widening, doubt)


@lru_cache(maxsize=256)
def plan_prior(task: Task, plan: Plan, widening: float, doubt: float, by_storeys: bool) -> Prior:
    """The same for the task of a plan, from training homes that have just those rooms.

    With `by_storeys`, homes of one storey and of two get Gaussians of their own.
    """
    dwellings = task.generator.homes
    assert isinstance(dwellings, Dwellings)
    training = make_task(task, split="train")
    design = training.generator.draw(training.scenario, _sample_keys(1))["design_temperature"].values[0, 0]
    rooms = (np.array(plan.present), np.array(plan.heated))
    _, sized = dwellings.homes(training.scenario, Draws(_sample_keys(_PLAN_SAMPLES)), design, rooms)

    drawn = {name: values.T for name, values in dwellings.hidden(training.scenario, sized).items()}
    drawn["conductance"] = drawn["conductance"].clip(min=_LEAST_FACTOR)
    drawn["outdoor"] = np.zeros((_PLAN_SAMPLES, 1))
    kinds = 2 * sized.homes.emitter + by_storeys * sized.plans.two_storeys
    return _gaussians(vector_of_plan(task, plan, drawn), kinds, widening, doubt)


def vector_of_plan(task: Task, plan: Plan, signals: dict[str, Floats]) -> Floats:
    """The hidden signals of a task that draws plans, as the vector of the task of one plan."""
    whole = Parameters.of(task)
    place = {name: index for index, name in enumerate(whole.names)}
    kept = [place[name] for name in Parameters.of(task_of_plan(task, *plan)).names]
    return whole.vector(signals)[..., kept]


def _gaussians(vectors: Floats, kinds: Floats | Ints, widening: float, doubt: float) -> Prior:
    groups = [vectors[kinds == kind] for kind in np.unique(kinds)]
    groups = [group for group in groups if len(group) >= _FEWEST_SAMPLES]
    added_covariance = (doubt**2 + 1e-12) * np.eye(vectors.shape[1])
    covariances = np.array([widening**2 * np.cov(group.T) + added_covariance for group in groups])
    return Prior(
        mean=np.array([group.mean(axis=0) for group in groups]),
        spread=np.linalg.cholesky(covariances),
        log_weight=np.log([len(group) for group in groups]),
    )
