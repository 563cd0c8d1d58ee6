"""Episodes as a dictionary of arrays. All that is random is drawn here, by NumPy, so that the step needs no key."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Array, Floats, Keys, namespace
from building_env.tasks.definition import Task
from building_env.tasks.episodes.draws import Draws
from building_env.weather.prices import WEEK_HOURS

# Signals by name, each episode by step by channel. One that holds all through an episode has a single step.
Episodes = Mapping[str, Array]

NOTED_SIGNALS = ("action", "granted")  # which the plant writes as it runs, so here they belong to the state
_BYTE_SUM_MEAN = 510  # of four uniform bytes
_BYTE_SUM_SPREAD = np.sqrt((256**2 - 1) / 3)


def draw_episodes(task: Task, keys: Keys) -> dict[str, NDArray[Any]]:
    """The signals of one episode for each key. They go on for a day past its end, for the forecasts."""
    signals: dict[str, NDArray[Any]] = {}
    for name, (values, knot_of_step) in task.generator.draw(task.scenario, keys).items():
        if name not in NOTED_SIGNALS:
            by_episode = np.moveaxis(values, -1, 0).astype(np.float32)  # a task is defined by these rounded values
            signals[name] = by_episode if len(values) == 1 else by_episode[:, knot_of_step]
    if "schedule" in task.model.gains and "schedule" not in signals:
        signals["schedule"] = task.model.weekly_schedule[None, task.clock.hour % WEEK_HOURS]
    if task.layout.noises:
        signals["noise"] = _noise(task, keys)
    return {name: np.broadcast_to(values, (len(keys), *values.shape[1:])) for name, values in signals.items()}


def signal_at(values: Array, steps: Array) -> Array:
    """A signal's values at each episode's own steps, (…, step) to (…, step, channel)."""
    xp = namespace(values)
    if values.shape[-2] == 1:
        return xp.broadcast_to(values, (*steps.shape, values.shape[-1]))
    return xp.take_along_axis(values, steps[..., None], axis=-2)


def _noise(task: Task, keys: Keys) -> Floats:
    """The errors of the sensors and the forecasts, episode by step by noise.

    Each is the sum of a hash's four bytes, centred and scaled, plus a share of the noise that is listed before it.
    """
    noises = task.layout.noises
    steps = np.arange(task.clock.steps + 1)
    noise_keys = Draws(keys).integers("noise", 2**32).astype(np.uint32)
    rows = [np.zeros((len(keys), len(steps)))]
    for index, noise in enumerate(noises):
        counter = steps // noise.hold_steps * len(noises) + index + 1
        bits = _hash(noise_keys[:, None] ^ _hash(counter.astype(np.uint32)))
        byte_sum = sum(bits >> shift & 255 for shift in (0, 8, 16, 24))
        standardised = (np.asarray(byte_sum, np.float64) - _BYTE_SUM_MEAN) / _BYTE_SUM_SPREAD
        rows.append(noise.carry * rows[-1] + noise.sigma * standardised)
    return np.stack(rows[1:], axis=-1)


def _hash(bits: NDArray[Any]) -> NDArray[Any]:
    """Chris Wellons's lowbias32, on an array of uint32."""
    bits = (bits ^ bits >> 16) * np.uint32(0x7FEB352D)
    bits = (bits ^ bits >> 15) * np.uint32(0x846CA68B)
    return np.asarray(bits ^ bits >> 16)
