"""Choosing the training episodes to tune on, so that the slow and the extreme buildings are among them."""

import gymnasium as gym
import numpy as np

from building_env.arrays import Floats, Values
from building_env.baselines.mpc.identification import Parameters
from building_env.model.model import Model
from building_env.tasks.plans import with_known_building

POOL_FACTOR = 8  # episodes that are drawn for each one that is chosen


def building_traits(model: Model, signals: Values) -> dict[str, float]:
    """What makes an episode's building easy or hard to control, from its hidden signals."""
    parameters = Parameters(model)
    factors = parameters.factors(parameters.vector(signals)[0])
    capacity = model.network.capacity * factors[parameters.slices["capacity"]]
    loss = parameters.loss(factors)
    full_power = parameters.inputs(factors) @ model.actuator.high
    first_rise = parameters.step(factors).response @ full_power
    steady_rise = np.linalg.solve(loss, full_power)
    rooms = model.network.rooms
    return {
        "time constant": 1 / np.linalg.eigvals(loss / capacity[:, None]).real.min(),
        "emitter's lag": full_power.sum() / (capacity * first_rise)[:rooms].sum(),
        "heater's size": steady_rise[:rooms].mean(),
        "mass": capacity.sum(),
    }


def pool_traits(task_id: str, size: int) -> dict[str, Floats]:
    """The traits of the training episodes with the first `size` seeds. Only the weather's if the building is fixed."""
    envs = gym.make_vec(task_id, size, split="train")
    envs.reset(seed=list(range(size)))
    rows = []
    for episode in range(size):
        signals = envs.batch.signals(episode)
        traits = {}
        if envs.task.generator.draws_plans:
            own = with_known_building(envs.task, envs.batch.true_building(episode))
            traits = building_traits(own.model, {"outdoor": np.zeros((1, 1))})
        elif "capacity" in signals:
            first_step = {name: values[:1] for name, values in signals.items()}
            traits = building_traits(envs.task.model, first_step)
        traits["outdoor"] = signals["outdoor"].mean()
        rows.append(traits)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def choose(traits: dict[str, Floats], count: int) -> list[int]:
    """The episodes that are highest and lowest in each trait, and then an even spread from cold to hot weather."""
    highest = [int(values.argmax()) for values in traits.values()]
    lowest = [int(values.argmin()) for values in traits.values()]
    extremes = list(dict.fromkeys(highest + lowest))
    if count < len(extremes):
        raise ValueError(f"It takes {len(extremes)} episodes to hold the extreme ones, not {count}.")

    others = [int(seed) for seed in np.argsort(traits["outdoor"], kind="stable") if seed not in extremes]
    places = count - len(extremes)
    spread = [others[int((place + 0.5) * len(others) / places)] for place in range(places)]
    return extremes + spread


def training_seeds(task_id: str, count: int) -> list[int]:
    """The seeds of so many training episodes to tune on."""
    return choose(pool_traits(task_id, POOL_FACTOR * count), count)
