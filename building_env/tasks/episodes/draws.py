"""Random numbers that are pure functions of a key, so that no library's generator can change an episode."""

import hashlib
import math
import zlib

import numpy as np

from building_env.arrays import Floats, Ints, Keys
from building_env.compiled import compiled, helper

SPLITS = ("train", "test")
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def stream_key(seed: int, split: str) -> int:
    """The key of the first episode after seeding. Its lowest bit is the split, which keeps the two disjoint."""
    digest = hashlib.blake2b(f"{split} {seed:x}".encode(), digest_size=8).digest()
    even_key = int.from_bytes(digest, "little") & ~1
    return even_key | SPLITS.index(split)


def next_keys(keys: Keys) -> Keys:
    """The keys of the episodes that follow these, in the same split."""
    return keys + np.uint64(2)


@helper
def _mix(bits: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def _fill_uniform(keys: Keys, stream: int, out: Floats) -> None:
    """Fill `out`, draw by episode, with numbers in [0, 1). Each takes the 53 highest bits of one output."""
    for episode in range(len(keys)):
        state = _mix(_mix(keys[episode]) + np.uint64(stream) * _GOLDEN)
        for index in range(out.shape[0]):
            state += _GOLDEN
            out[index, episode] = np.int64(_mix(state) >> np.uint64(11)) * 2.0**-53


class Draws:
    """Draws for a batch of episodes, which form the last axis. Each name is an independent stream."""

    def __init__(self, keys: Keys) -> None:
        self.keys = keys

    def unit(self, name: str, *shape: int) -> Floats:
        """Uniform numbers in [0, 1), of this shape for each episode."""
        out = np.empty((math.prod(shape), len(self.keys)))
        _fill_uniform(self.keys, zlib.crc32(name.encode()), out)
        return out.reshape(*shape, len(self.keys))

    def uniform(self, name: str, bounds: tuple[float, float], *shape: int) -> Floats:
        """Uniform numbers between the bounds, of this shape for each episode."""
        low, high = bounds
        return low + (high - low) * self.unit(name, *shape)

    def integers(self, name: str, count: int) -> Ints:
        """A whole number from 0 to `count − 1` for each episode."""
        return (self.unit(name) * count).astype(np.int64)
