"""The observation in plain NumPy. It is the specification: tests hold the compiled one equal to it on every task."""

import numpy as np

from building_env.arrays import Floats, Singles, Values
from building_env.tasks.observation import BOUND, Layout


def observe(layout: Layout, signals: Values, step: int, temperature: Floats, noise_key: int) -> Singles:
    """What is seen before a step, from the rooms' true temperatures and the episode's signals, step by channel."""
    noise = _noise(layout, step, noise_key)
    entries = []
    for feature in layout.features:
        own = np.arange(layout.rooms if feature.per_room else 1)
        value = feature.temperature_weight * temperature[own]
        for read in feature.reads:
            value += read.weight * signals[read.signal][step + read.lead, read.channel + own]
        if feature.noise is not None:
            value += noise[feature.noise + own] * (value if feature.noise_is_relative else feature.noise_weight)
        if feature.known is not None:
            value += feature.known[step]
        entries.append((np.maximum(value, feature.lowest) - feature.offset) / feature.scale)
    return np.concatenate(entries).clip(-BOUND, BOUND).astype(np.float32)


def _noise(layout: Layout, step: int, key: int) -> Floats:
    """Each is the sum of a hash's four bytes, centred and scaled, plus a share of the one before it."""
    values = [0.0]
    for index, noise in enumerate(layout.noises):
        bits = _hash(key ^ _hash(step // noise.hold_steps * len(layout.noises) + index + 1))
        unit = (sum(bits.to_bytes(4, "little")) - 510) / np.sqrt((256**2 - 1) / 3)
        values.append(noise.carry * values[-1] + noise.sigma * unit)
    return np.array(values[1:])


def _hash(bits: int) -> int:
    """Chris Wellons's lowbias32."""
    for shift, factor in ((16, 0x7FEB352D), (15, 0x846CA68B)):
        bits = (bits ^ bits >> shift) * factor % 2**32
    return bits ^ bits >> 16
