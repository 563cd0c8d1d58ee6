"""The functional environment, which ties episodes, physics and observation together and checks their arguments."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Array
from building_env.functional.backends import BACKENDS
from building_env.functional.episodes import Episodes, draw_episodes, signal_at
from building_env.functional.observer import TEMPERATURE, Observer
from building_env.functional.physics import Physics, Signals
from building_env.model.actuator import clipped
from building_env.tasks.catalogue import make_task
from building_env.tasks.definition import Task
from building_env.tasks.episodes.draws import stream_key
from building_env.tasks.info import SIGNAL_OF_TOTAL, nominal_marks, room_fields
from building_env.validation import choice, whole_number

MOST_NODES = 500
"""The most rooms and masses that a building may have here, since the work grows with their square."""

_PRECISIONS = ("float32", "float64")


class State(NamedTuple):
    """All that changes while episodes run. The first axis of each array runs over the episodes.

    Attributes:
        temperature: The °C of each node. The rooms' air comes first, and then the masses.
        step: How many steps each episode has taken.
        action: Each room's last action, held within [−1, 1].
        granted: The share of the last step's requests that the power limit let through, in an axis of length 1.
    """

    temperature: Array
    step: Array
    action: Array
    granted: Array


@dataclass
class _Constants:
    physics: Physics
    observer: Observer
    marks: dict[str, Array]


class FunctionalEnv:
    """A task as pure functions. It holds constants only, so one object serves any number of episodes.

    `make` builds one. `reset`, `step` and `observe` compute in the precision of the episodes, and on their device.

    Args:
        task: The task's nominal description, which is kept as an attribute.
        backend: As for `make`.
        dtype: As for `make`.
        device: As for `make`.

    Attributes:
        steps: The number of steps in an episode.
        observation_space: The space of one episode's observation.
        action_space: The space of one episode's action.
    """

    def __init__(self, task: Task, backend: str = "numpy", dtype: str | None = None, device: Any = None) -> None:
        _check_task(task)
        self.task = task
        self.steps = task.clock.steps
        self.observation_space = task.observation_space()
        self.action_space = task.action_space()

        self._backend = BACKENDS[choice("backend", backend, BACKENDS)]()
        precision = self._backend.default_precision() if dtype is None else choice("dtype", dtype, _PRECISIONS)
        self._backend.check_precision(precision)
        self._dtype = getattr(self._backend.xp, precision)
        self._device = device

        example = draw_episodes(task, np.zeros(1, np.uint64))
        self._shapes = {name: values.shape[1:] for name, values in example.items()}
        channels = {name: shape[-1] for name, shape in self._shapes.items()}
        channels.update({TEMPERATURE: task.network.rooms, "action": task.network.rooms, "granted": 1})
        physics = Physics(task.model, task.stiffness)
        marks = {name: nominal * 1.0 for name, nominal in nominal_marks(task).items()}
        self._in_numpy = _Constants(physics, Observer(task.layout, channels, self.steps), marks)
        self._converted: dict[tuple[Any, Any], _Constants] = {}
        self._room_fields = room_fields(task)

    def draw(self, seeds: Iterable[int]) -> dict[str, Array]:
        """Draw the episodes that Gymnasium's `reset(seed=…)` gives. NumPy does this, so call it outside `jit`.

        Args:
            seeds: A whole number for each episode.

        Returns:
            Signals by name, each episode by step by channel. One that holds all through an episode has a single step.
        """
        keys = [stream_key(seed, self.task.split) for seed in _checked_seeds(seeds)]
        episodes = draw_episodes(self.task, np.array(keys, np.uint64))
        return {
            name: self._backend.array(np.array(values, order="C"), self._dtype, self._device)
            for name, values in episodes.items()
        }

    def reset(self, episodes: Episodes) -> tuple[State, Array]:
        """Begin some episodes.

        Args:
            episodes: What `draw` returned.

        Returns:
            The first state, and the first observation, episode by entry.
        """
        self._check_episodes(episodes)
        xp = self._backend.xp
        temperature = episodes["start"][..., 0, :]
        index_type = xp.__array_namespace_info__().default_dtypes()["indexing"]
        state = State(
            temperature=temperature,
            step=xp.zeros_like(temperature[..., 0], dtype=index_type),
            action=xp.zeros_like(temperature[..., : self.task.network.rooms]),
            granted=xp.ones_like(temperature[..., :1]),
        )
        return state, self.observe(episodes, state)

    def observe(self, episodes: Episodes, state: State) -> Array:
        """What a policy sees in a state. `reset` and `step` return this, so it is needed only for a state of your own.

        Args:
            episodes: What `draw` returned.
            state: A state of those episodes.

        Returns:
            The observation, episode by entry.
        """
        self._check_episodes(episodes, state)
        present = {
            TEMPERATURE: state.temperature[..., None, : self.task.network.rooms],
            "action": state.action[..., None, :],
            "granted": state.granted[..., None, :],
        }
        with self._backend.exact_products():
            return self._constants(episodes).observer.observe({**episodes, **present}, state.step)

    def step(self, episodes: Episodes, state: State, action: Array) -> tuple[State, Array, Array, dict[str, Array]]:
        """Take one step in each episode.

        An episode ends after `steps` steps. From then on its state stays as it is, and its reward and `info` are zero.

        Args:
            episodes: What `draw` returned.
            state: What `reset` or the last step returned.
            action: Episode by entry. Values beyond [−1, 1] are clipped.

        Returns:
            The next state, its observation, each episode's reward, and `info` with the entries and units of the
            Gymnasium environment's.
        """
        self._check_episodes(episodes, state)
        xp = self._backend.xp
        action = self._checked_action(action, state)
        signals = {name: signal_at(values, state.step[..., None])[..., 0, :] for name, values in episodes.items()}
        with self._backend.exact_products():
            outcome = self._constants(episodes).physics.step(signals, state.temperature, action)

        running = state.step < self.steps

        def while_running(value: Array, afterwards: Array = 0.0) -> Array:
            return xp.where(running if value.ndim == running.ndim else running[..., None], value, afterwards)

        following = State(
            temperature=while_running(outcome.temperature, state.temperature),
            step=while_running(state.step + 1, state.step),
            action=while_running(clipped(action[..., : self.task.network.rooms]), state.action),
            granted=while_running(outcome.granted, state.granted),
        )
        info = {name: outcome.rooms[name] for name in self._room_fields}
        info.update(self._conditions(signals, state.step))
        info = {name: while_running(value) for name, value in info.items()}
        for name, nominal in self._constants(episodes).marks.items():
            info[name] = signals.get(name, xp.ones_like(state.action)) * nominal > 0
        return following, self.observe(episodes, following), while_running(outcome.reward), info

    def _conditions(self, signals: Signals, step: Array) -> dict[str, Array]:
        """The entries of `info` that have one value for the whole building."""
        shown = {name: signals[signal][..., 0] for name, signal in SIGNAL_OF_TOTAL.items() if signal in signals}
        if "hour_of_day" in shown:
            steps_per_day = self.task.clock.steps_per_day
            step_of_day = self._backend.xp.astype(step % steps_per_day, signals["outdoor"].dtype)
            shown["hour_of_day"] = 24 * step_of_day / steps_per_day
        if "power_limit_kw" in shown:
            shown["power_limit_kw"] = self.task.model.power_limit * signals["limit"][..., 0]
        return shown

    def _constants(self, episodes: Episodes) -> _Constants:
        """In the precision of these episodes, and on their device."""
        like = episodes["start"]
        placement = (like.dtype, self._backend.device_of(like))
        if placement not in self._converted:
            with self._backend.making_constants():
                self._converted[placement] = self._backend.converted(self._in_numpy, *placement)
        return self._converted[placement]

    def _check_episodes(self, episodes: Episodes, state: State | None = None) -> None:
        if not isinstance(episodes, Mapping):
            raise ValueError(f"episodes must be what draw() returns, not {type(episodes).__name__}.")
        for name in self._shapes.keys() ^ episodes.keys():
            cause = "have" if name in episodes else "lack"
            raise ValueError(f"These episodes are not of this task: they {cause} the signal {name!r}.")
        batch = tuple(episodes["start"].shape[:-2])
        for name, shape in self._shapes.items():
            given = tuple(episodes[name].shape)
            if given != (*batch, *shape):
                raise ValueError(f"The episodes' signal {name!r} must have shape {(*batch, *shape)}, not {given}.")
        if state is None:
            return
        if not isinstance(state, State):
            raise ValueError(f"state must be what reset() or step() returns first, not {type(state).__name__}.")
        expected = (*batch, self.task.network.nodes)
        given = tuple(state.temperature.shape)
        if given != expected:
            raise ValueError(f"The state is not of these episodes: its temperature has shape {given}, not {expected}.")

    def _checked_action(self, action: Any, state: State) -> Array:
        like = state.temperature
        shape = (*like.shape[:-1], *self.action_space.shape)
        try:
            action = self._backend.array(action, like.dtype, self._backend.device_of(like))
        except (TypeError, ValueError) as error:
            raise ValueError(f"The action must be an array of numbers of shape {shape}: {error}") from None
        if tuple(action.shape) != shape:
            raise ValueError(f"The action must have shape {shape}, not {tuple(action.shape)}.")
        # The values of other libraries may be traced or on a device, so there a NaN goes on into the reward.
        if isinstance(action, np.ndarray) and not np.isfinite(action).all():
            raise ValueError("The action holds NaN or infinity.")
        return action


def make(
    task: str | Task, backend: str = "numpy", *, dtype: str | None = None, device: Any = None, **options: Any
) -> FunctionalEnv:
    """Make a task's pure functions.

    Args:
        task: A task id or a `Task`.
        backend: "numpy", "jax" or "torch".
        dtype: "float32" or "float64", for the episodes that it draws. The default is the library's own.
        device: Where those episodes are put, as the library names it. The default is the library's own.
        **options: The task options that `gym.make` takes.

    Returns:
        An environment with `draw`, `reset` and `step`.

    Raises:
        ValueError: An argument is bad, the library is not installed, or the building has over `MOST_NODES` nodes.
    """
    return FunctionalEnv(make_task(task, **options), backend, dtype, device)


def _check_task(task: Task) -> None:
    if task.simulator != "network":
        raise ValueError(f'A pure step cannot run on simulator="{task.simulator}". Use gym.make for that.')
    if task.network.nodes > MOST_NODES:
        raise ValueError(
            f"building_env.functional takes buildings of up to {MOST_NODES} rooms and masses, but {task.id} has "
            f"{task.network.nodes:,} here. Use gym.make_vec for larger ones."
        )


def _checked_seeds(seeds: Any) -> list[int]:
    listed = seeds.tolist() if hasattr(seeds, "tolist") else seeds
    if not isinstance(listed, Iterable):
        raise ValueError(f"seeds must hold a seed for each episode, such as [0, 1, 2], not {seeds!r}.")
    checked = [whole_number("A seed", seed, 0) for seed in listed]
    if not checked:
        raise ValueError("seeds must hold at least one seed.")
    return checked
