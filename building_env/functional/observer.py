"""The observation, on any array library. `tasks/observation.py` says what each entry is made of."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from building_env.arrays import Array, Floats, Ints, namespace
from building_env.functional.episodes import signal_at
from building_env.tasks.observation import BOUND, Layout, Read

TEMPERATURE = "temperature"  # the rooms' true ones, which features read as if they were a signal


@dataclass
class _Reads:
    """All that the entries read of one signal."""

    leads: Ints  # steps ahead
    weights: Floats  # (lead and channel) by entry


class Observer:
    """A `Layout` as constant arrays, with which all entries are worked out at once.

    Args:
        layout: The task's layout.
        channels: The number of channels of each signal.
        steps: The length of an episode.
    """

    def __init__(self, layout: Layout, channels: Mapping[str, int], steps: int) -> None:
        self.offset = layout.offset.astype(np.float64)
        self.scale = layout.scale.astype(np.float64)
        self.lowest = np.zeros(layout.size)
        self.known = np.zeros((steps + 1, layout.size))
        self.noise_to_entry = np.zeros((len(layout.noises), layout.size))
        self.added_noise = np.zeros(layout.size)
        self.relative_noise = np.zeros(layout.size)
        weights: dict[str, dict[int, Floats]] = {}  # by signal and lead, each channel by entry
        self.masks: dict[str, Floats] = {}  # by signal, its channel by entry

        for feature in layout.features:
            entries = np.arange(layout.size)[layout.slices[feature.name]]
            rooms = np.arange(len(entries))  # just 0 for a feature that belongs to no room
            self.lowest[entries] = feature.lowest
            if feature.mask:
                self.masks.setdefault(feature.mask, np.zeros((layout.rooms, layout.size)))[rooms, entries] = 1
            if feature.known is not None:
                self.known[:, entries] = feature.known[: steps + 1]
            if feature.noise is not None:
                self.noise_to_entry[feature.noise + rooms, entries] = 1
                if feature.noise_is_relative:
                    self.relative_noise[entries] = 1
                else:
                    self.added_noise[entries] = feature.noise_weight
            for read in (*feature.reads, Read(TEMPERATURE, weight=feature.temperature_weight)):
                by_lead = weights.setdefault(read.signal, {})
                matrix = by_lead.setdefault(read.lead, np.zeros((channels[read.signal], layout.size)))
                if read.weight:
                    matrix[read.channel + rooms, entries] += read.weight

        self.reads = {
            signal: _Reads(np.array(list(by_lead)), np.concatenate(list(by_lead.values())))
            for signal, by_lead in weights.items()
        }

    def observe(self, signals: Mapping[str, Array], step: Array) -> Array:
        """What is seen before each episode's step, from its signals, (…, step, channel)."""
        xp = namespace(signals[TEMPERATURE])
        value: Array = 0.0
        for signal, reads in self.reads.items():
            ahead = signal_at(signals[signal], step[..., None] + reads.leads)
            value = value + xp.reshape(ahead, (*step.shape, -1)) @ reads.weights

        if "noise" in signals:
            noise = signal_at(signals["noise"], step[..., None])[..., 0, :] @ self.noise_to_entry
            value = value + noise * (self.added_noise + self.relative_noise * value)
        known = xp.take(self.known, xp.reshape(step, (-1,)), axis=0)
        value = value + xp.reshape(known, value.shape)

        scaled = (xp.maximum(value, self.lowest) - self.offset) / self.scale
        for signal, to_entry in self.masks.items():
            scaled = scaled * (1 - (1 - signals[signal][..., 0, :]) @ to_entry)
        return xp.clip(scaled, -BOUND, BOUND)
