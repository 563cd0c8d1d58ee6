"""Running a network on a batch of episodes so that each gets the very bits that it would get alone.

ONNX Runtime sums in another order for some sizes of batch, and a closed loop can magnify that last bit to 0.4 % of an
episode's cost. A network may also mix its rows. Neither may show in a score.
"""

import secrets
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from building_env.arrays import Singles
from building_env.baselines.learned.network import Network, State

Answer = tuple[Singles, State]  # the output, and the next values of the states
Run = Callable[[Singles, State], Answer]


class ExactBatches:
    """Runs a network in the fastest way that repeats its answers for single episodes, and checks that in each step.

    Args:
        network: The network, as it runs for one episode.
        episodes: How many episodes a batch holds.
        rows_per_episode: The network's rows for one episode.
        entries: The entries in a row of its input.

    Raises:
        ValueError: The network draws random numbers, which the episodes of a batch would share.
    """

    def __init__(self, network: Network, episodes: int, rows_per_episode: int, entries: int) -> None:
        if network.may_draw_numbers:
            raise ValueError("A network that draws random numbers cannot run in a batch.")
        self._network = network
        self._episodes = episodes
        self._rows_per_episode = rows_per_episode
        self._run = self._fastest_exact_run(entries)

    def _fastest_exact_run(self, entries: int) -> Run:
        """Try the whole batch on random numbers, with and without ONNX Runtime's rewriting of the graph."""
        generator = np.random.default_rng(0)
        rows = self._episodes * self._rows_per_episode
        inputs = generator.standard_normal((rows, entries), np.float32)
        state = self._network.zero_state(rows)
        for values in state:
            if values.dtype.kind == "f":
                values[:] = generator.standard_normal(values.shape)

        with suppress(ValueError):  # a network need not take numbers that no episode gives it
            expected = self._run_each_episode(inputs, state)
            for network in (self._network, self._network.as_written()):
                if _have_same_bits(network.run(inputs, state), expected):
                    return network.run
        return self._run_each_episode

    def _rows_of(self, episode: int, values: Singles, state: State) -> Answer:
        """One episode's part of an input or an output, and of the states that go with it."""
        rows = slice(episode * self._rows_per_episode, (episode + 1) * self._rows_per_episode)
        return values[rows], [each[rows] for each in state]

    def _run_each_episode(self, inputs: Singles, state: State) -> Answer:
        answers = [self._network.run(*self._rows_of(episode, inputs, state)) for episode in range(self._episodes)]
        outputs, next_states = zip(*answers, strict=True)
        return np.concatenate(outputs), [np.concatenate(parts) for parts in zip(*next_states, strict=True)]

    def run(self, inputs: Singles, state: State) -> Answer:
        """As `Network.run`. One episode runs again alone. It is drawn at random, so that no network can expect it.

        Raises:
            ValueError: That episode's answer differs.
        """
        output, next_state = self._run(inputs, state)
        episode = secrets.randbelow(self._episodes)
        alone = self._network.run(*self._rows_of(episode, inputs, state))
        if not _have_same_bits(alone, self._rows_of(episode, output, next_state)):
            raise ValueError("The network answers differently in a batch.")
        return output, next_state


def _have_same_bits(first: Answer, second: Answer) -> bool:
    pairs = zip([first[0], *first[1]], [second[0], *second[1]], strict=True)
    return all(one.tobytes() == other.tobytes() for one, other in pairs)
