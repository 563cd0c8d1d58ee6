"""A batch of running episodes. Every kind of environment is a thin view of one."""

import math
import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from importlib import import_module
from typing import Any, cast

import numba
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, DTypeLike, NDArray

from building_env.arrays import Bools, Floats, Ints, Keys, Singles
from building_env.compiled import specialised
from building_env.engine import kernel
from building_env.engine.native import new_buffer
from building_env.engine.table_builder import BLOCK, ONE, TableBuilder
from building_env.engine.tables import Memory, Ports, Tables
from building_env.engine.threads import hand_over
from building_env.model.building import Building
from building_env.tasks.clock import checked_start
from building_env.tasks.definition import SIMULATORS, Task
from building_env.tasks.episodes import Generator
from building_env.tasks.episodes.draws import Draws, next_keys, stream_key
from building_env.tasks.episodes.signals import Signals
from building_env.tasks.info import SIGNAL_OF_TOTAL, nominal_marks, room_fields
from building_env.tasks.options import with_homes
from building_env.tasks.truth import building_of_episode
from building_env.validation import whole_number
from building_env.weather.prices import WEEK_HOURS

_FLOAT32 = np.dtype(np.float32)
_NO_ACTION = np.zeros(0, np.float32)
_NO_REPORT = np.zeros((0, 0))
_NO_PORTS = Ports(_NO_ACTION, _NO_ACTION, _NO_REPORT)
_AHEAD = 32  # episodes that a batch of one draws at once
_VALUES_PER_DRAW = 200_000  # episodes are drawn a few at a time, so that the temporary arrays stay in cache
_FEWEST_PER_DRAW = 64  # episodes
_MAX_THREADS = 256
_CACHE_LINE = 64  # bytes
_PADDING = 8  # columns of the work space, so that its rows do not collide in the cache


class NotRunningError(ValueError, ResetNeeded):
    """A step before `reset`, or after the episode's end."""


class Batch:
    """Episodes of one task. Observations come flat, entry by episode; reports come field by (room by episode).

    Attributes:
        keys: Each episode's key, from which all its random numbers follow.
        started: Whether each episode has ever been reset.
        finished: How many episodes have reached their end.
        vectorised: Whether the kernel steps many episodes at once, or one after another. Both give the same bits.
        tables: The task, as the kernel reads it.
        memory: The episodes' state and signals, as the kernel reads and writes them.
        rows: Each signal's rows of the tape.
        room_fields: The names of a report's fields, which hold a value for each room.
        total_fields: The other entries of `info`, each with its row of `memory.totals`.
    """

    simulator = "network"
    _marks: dict[str, Bools] | None = None

    def __init__(self, task: Task, size: int, threads: int = 1) -> None:
        assert task.simulator == self.simulator, "make_batch chooses the kind of batch"
        self.task = task
        self.size = size
        self.threads = whole_number("threads", threads, 1, _MAX_THREADS)
        self.keys = np.zeros(size, np.uint64)
        self.started = np.zeros(size, np.bool_)
        self.finished = 0
        self.vectorised = size > 1
        self._last_seed: int | None = None
        self._ahead: dict[int, tuple[Singles, np.uint32]] = {}  # by key: a column of the tape, and its noise key

        example = task.generator.draw(task.scenario, self.keys[:1])
        builder = TableBuilder(task, example)
        self.tables = builder.tables()
        self.rows = builder.rows
        self._knots = {name: (signal.values.shape[1], signal.knot_of_step) for name, signal in example.items()}
        self.room_fields = room_fields(task)
        self.total_fields = {
            name: kernel.TOTAL_FIELDS.index(name) for name, signal in SIGNAL_OF_TOTAL.items() if signal in example
        }

        self.memory = _new_memory(task, size, builder.tape_rows)
        rooms = task.network.rooms
        self._action_size = size * rooms * task.actuator.inputs_per_room
        self._observation_size = size * task.layout.size
        self._report_shape = (len(self.room_fields), rooms * size)

    def _packed(self, memory: Memory, ports: Ports = _NO_PORTS) -> Ints:
        """The kernel's arguments in one buffer. It holds only the arrays' addresses, so the caller keeps them alive."""
        assert numba.typeof((self.tables, memory, ports)) == kernel.ARGUMENTS
        packed = new_buffer()
        kernel.pack(packed, self.tables, memory, ports)
        return packed

    @cached_property
    def one(self) -> tuple[Callable[[bool], int], Ports]:
        """For a batch that is not `vectorised`: `kernel.advance_each`, and the arrays that it works on."""
        ports = Ports(
            action=np.zeros(self._action_size, _FLOAT32),
            observation=np.zeros(self._observation_size, _FLOAT32),
            report=np.zeros(self._report_shape),
        )
        packed = self._packed(self.memory, ports)
        advance_each = specialised(kernel.advance_each, packed, True)
        return partial(advance_each, packed), ports

    def _advance(self, action: Singles, observation: Singles, report: Floats) -> int:
        """`kernel.advance`, for a batch of any size."""
        if self.vectorised:
            return self._advance_all(action, observation, report)
        advance, ports = self.one
        ports.action[: len(action)] = action
        finished = advance(len(action) > 0)
        observation[:] = ports.observation
        if len(report):
            report[:] = ports.report
        return finished

    @cached_property
    def _advance_all(self) -> Callable[[Singles, Singles, Floats], int]:
        """`kernel.advance` on this thread and its helpers, after a check of the action."""
        packed = self._packed(self.memory)
        any_counters = np.zeros(0, np.int64)
        advance = specialised(kernel.advance, packed, _NO_ACTION, _NO_ACTION, _NO_REPORT, any_counters, 0)
        all_finite = specialised(kernel.all_finite, _NO_ACTION)
        blocks = math.ceil(self.size / BLOCK)
        threads = min(self.threads, blocks)

        # Each helper starts at the last block of its share of the batch.
        memories = []
        helpers = []
        for thread in range(1, threads):
            memory = _with_own_work_space(self.memory)
            last_block = (thread + 1) * blocks // threads - 1
            memories.append(memory)
            helpers.append((self._packed(memory), last_block))
        arrays = (self.tables, self.memory, memories)  # which a late helper may still read

        def on_all_threads(action: Singles, observation: Singles, report: Floats) -> int:
            if not all_finite(action):
                return kernel.BAD_ACTION
            counters = np.zeros(kernel.FIRST_CLAIM + blocks, np.int64)
            for helper, (its_packed, start) in enumerate(helpers):
                hand_over(helper, advance, (its_packed, action, observation, report, counters, start), arrays)
            return advance(packed, action, observation, report, counters, 0)

        return on_all_threads

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_advance_all", "one")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Some transports hand over arrays that lie in shared, read-only memory.
        self.vectorised = state["size"] > 1  # which the copies of earlier releases lack
        vars(self).update(state)
        self.keys = state["keys"].copy()
        self.started = state["started"].copy()
        self.tables = Tables._make(np.array(table) for table in state["tables"])
        self.memory = Memory._make(_aligned(array.shape, array.dtype) for array in state["memory"])
        for array, given in zip(self.memory, state["memory"], strict=True):
            np.copyto(cast(Floats, array), given)

    def reset(
        self,
        episodes: Ints | None = None,
        seeds: Sequence[int | None] | None = None,
        start: Any = None,
        home: Any = None,
    ) -> None:
        """Restart some episodes (by default all): each from its seed, or else as the next of its stream.

        With `start` they begin on that date or named period, whatever the task's calendar says. With `home` they are
        all in the home of that number.
        """
        scenario = self.task.scenario
        if start is not None:
            scenario = replace(scenario, clock=scenario.clock.changed(start=checked_start(start), months=None))
        generator = self.task.generator if home is None else self._generator_of(home)
        if episodes is None:
            episodes = np.arange(self.size)
        keys = self._coming_keys(episodes, seeds)

        memory = self.memory
        at_once = max(_FEWEST_PER_DRAW, _VALUES_PER_DRAW // len(memory.tape))
        for first in range(0, len(episodes), at_once):
            part = slice(first, first + at_once)
            columns = _as_slice_if_adjacent(episodes[part])
            self._write(generator.draw(scenario, keys[part]), keys[part], memory.tape, memory.noise_key, columns)
            memory.temperature[:, columns] = memory.tape[self.rows["start"], columns]
            memory.heat[:, columns] = 0

        self.keys[episodes] = keys
        self.started[episodes] = True
        memory.step[episodes] = 0
        self.finished = int(np.count_nonzero(memory.step == self.task.clock.steps))
        self._marks = None

    def _generator_of(self, home: Any) -> Generator:
        """The generator of one home, which must be among the task's own."""
        generator = with_homes(self.task.generator, [home])
        numbers = getattr(self.task.generator.homes, "numbers", None)
        if numbers is not None and home not in numbers:
            raise ValueError(f"This environment has only the homes {list(numbers)}, and not {home}.")
        return generator

    def _coming_keys(self, episodes: Ints, seeds: Sequence[int | None] | None) -> Keys:
        """The keys that these episodes restart with. One that has neither a seed nor a stream yet gets a random one."""
        keys = next_keys(self.keys[episodes])
        if seeds is None:
            if self.started.all():
                return keys
            seeds = [None] * len(keys)
        for index, seed in enumerate(seeds):
            if seed is not None:
                keys[index] = stream_key(whole_number("seed", seed, 0), self.task.split)
            elif not self.started[episodes[index]]:
                keys[index] = stream_key(secrets.randbits(128), self.task.split)
        return keys

    def reset_one(self, seed: int | None, start: Any, home: Any = None) -> None:
        """`reset` for a batch of one.

        Drawing many short episodes takes little longer than drawing one. So when resets go on along a stream or along
        the seeds, the coming episodes are drawn with this one.
        """
        memory = self.memory
        previous_seed = None if seed is None else seed - 1
        going_on = self.started[0] and self._last_seed == previous_seed
        self._last_seed = seed
        count = min(_VALUES_PER_DRAW // len(memory.tape), _AHEAD)
        if start is not None or home is not None or not going_on or count < 2:
            self.reset(seeds=[seed], start=start, home=home)
            return

        key = self._key_ahead(seed, 0)
        if key not in self._ahead:
            self._draw_ahead([self._key_ahead(seed, later) for later in range(count)])
        tape, noise_key = self._ahead[key]

        memory.tape[:, 0] = tape
        memory.noise_key[0] = noise_key
        memory.temperature[:] = memory.tape[self.rows["start"]]
        memory.heat[:] = 0
        memory.step[0] = 0
        self.keys[0] = key
        self._marks = None
        self.finished = 0

    def _key_ahead(self, seed: int | None, later: int) -> int:
        """The key of the episode that comes so many resets after this one, along the seeds or else along the stream."""
        if seed is None:  # as `next_keys` would count, without the cost of an array
            return (int(self.keys[0]) + 2 * (later + 1)) % 2**64
        return stream_key(seed + later, self.task.split)

    def _draw_ahead(self, keys: list[int]) -> None:
        """Draw these episodes, and keep them for the resets to come."""
        tape = np.tile(self.memory.tape, len(keys))
        noise_keys = np.zeros(len(keys), np.uint32)
        wanted = np.array(keys, np.uint64)
        self._write(self.task.generator.draw(self.task.scenario, wanted), wanted, tape, noise_keys, slice(None))
        drawn = zip(tape.T.copy(), noise_keys, strict=True)
        self._ahead = dict(zip(keys, drawn, strict=True))

    def _write(self, signals: Signals, keys: Keys, tape: Singles, noise_keys: NDArray[Any], columns: Any) -> None:
        """Put the episodes with these signals and keys into some columns of a tape."""
        for name, signal in signals.items():
            tape[self.rows[name], columns] = signal.values.reshape(-1, signal.values.shape[2])
        if len(self.tables.noises):
            noise_keys[columns] = Draws(keys).integers("noise", 2**32)

    def observe(self) -> Singles:
        """The flat observation of all episodes as they stand."""
        observation = np.empty(self._observation_size, np.float32)
        self._advance(_NO_ACTION, observation, _NO_REPORT)
        return observation

    def step(self, action: ArrayLike, report: bool) -> tuple[Singles, Floats]:
        """Step the unfinished episodes. The rewards are in `memory.totals`.

        Args:
            action: A flat action, episode by entry.
            report: Whether to report the `room_fields`.

        Returns:
            The flat observation, and the report, which is empty unless it was asked for.
        """
        action = checked_action(action, (self._action_size,))
        observation = np.empty(self._observation_size, _FLOAT32)
        values = np.empty(self._report_shape) if report else _NO_REPORT
        finished = self._advance(action, observation, values)
        if finished < 0:
            raise self.not_finite(action)
        self.finished = finished
        return observation, values

    def start_info(self) -> dict[str, Any]:
        """What `info` says of episodes that have just been reset. The first axis runs over the episodes."""
        info = {"temperature": self.memory.temperature[: self.task.network.rooms].T.copy()}
        if "day_of_year" in self.rows:
            info["day_of_year"] = self.memory.tape[self.rows["day_of_year"].start].astype(np.float64)
            info["hour_of_day"] = np.zeros(self.size)
        return info | self.marks()

    def marks(self) -> dict[str, Bools]:
        """Which rooms exist and which are heated, episode by room, if the task's `info` says that. They are copies."""
        if self._marks is None:
            self._marks = {}
            for name, nominal in nominal_marks(self.task).items():
                drawn = self.memory.tape[self.rows[name]].T if name in self.rows else np.ones((self.size, 1))
                self._marks[name] = nominal & (drawn > 0)
        return {name: marked.copy("K") for name, marked in self._marks.items()}

    def true_building(self, episode: int) -> Building:
        """The building that an episode really has. Not for policies."""
        first_step = {name: values[0] for name, values in self.signals(episode, slice(1)).items()}
        return building_of_episode(self.task, int(self.keys[episode]), first_step)

    def signal(self, name: str, episode: int, steps: slice | None = None) -> Floats | None:
        """One episode's true values, step by channel, if the task has that signal. Not for policies."""
        if name not in self.rows:
            return None
        channels, knot_of_step = self._knots[name]
        knot_count = -1 if channels else knot_of_step.max() + 1  # NumPy cannot infer it for an empty signal
        knots = self.memory.tape[self.rows[name], episode].reshape(knot_count, channels)
        if steps is None:
            steps = slice(self.task.clock.steps)
        return knots[knot_of_step[steps]].astype(np.float64)

    def signals(self, episode: int, steps: slice | None = None) -> dict[str, Floats]:
        """All of them, by default for the episode's own steps. They exist for a day longer."""
        clock = self.task.clock
        if steps is None:
            steps = slice(clock.steps)
        # Where schedules have seasons, the episode's own signal replaces this one.
        signals = {"schedule": self.task.model.weekly_schedule[clock.hour[steps] % WEEK_HOURS]}
        for name in self.rows:
            values = self.signal(name, episode, steps)
            if values is not None:
                signals[name] = values
        return signals

    def close(self) -> None:
        """Free what another simulator holds."""

    def not_finite(self, action: Any) -> ValueError:
        """The error for a flat action that holds NaN or infinity."""
        first_bad = int(np.argmin(np.isfinite(action)))
        episode, entry = divmod(first_bad, self._action_size // self.size)
        where = f"entry {entry} of environment {episode}" if self.size > 1 else f"entry {entry}"
        return ValueError(f"The action holds NaN or infinity, at {where}. The episode is unchanged.")

    def not_running(self) -> NotRunningError:
        """The error for a step that has no episode to advance."""
        cause = "The episode has ended" if self.started.all() else "No episode has started"
        return NotRunningError(f"{cause}: call reset() first.")


def make_batch(task: Task, size: int, threads: int = 1) -> Batch:
    """A batch of the kind that the task's simulator needs, whose module is loaded only then."""
    module, class_name = SIMULATORS[task.simulator].split(":")
    batch_class = getattr(import_module(module), class_name)
    return cast(Batch, batch_class(task, size, threads))


def _new_memory(task: Task, size: int, tape_rows: int) -> Memory:
    """The memory of a batch whose episodes all count as finished."""
    network = task.network
    width = 1 if size == 1 else min(size, BLOCK) + _PADDING
    memory = Memory(
        temperature=_aligned((network.nodes, size)),
        heat=_aligned((network.rooms, size)),
        step=np.full(size, task.clock.steps),
        tape=_aligned((tape_rows, size), np.float32),
        noise_key=np.zeros(size, np.uint32),
        totals=_aligned((len(kernel.TOTAL_FIELDS), size)),
        node_work=_aligned((kernel.NODE_ROWS, network.nodes, width)),
        path_work=_aligned((len(network.conductance), width)),
        room_work=_aligned((kernel.ROOM_ROWS, network.rooms, width)),
        noise_work=_aligned((1 + len(task.layout.noises), width), np.float32),
    )
    memory.tape[ONE] = 1
    return memory


def _with_own_work_space(memory: Memory) -> Memory:
    """The same episodes, for another thread to work on."""
    return memory._replace(
        node_work=_aligned(memory.node_work.shape),
        path_work=_aligned(memory.path_work.shape),
        room_work=_aligned(memory.room_work.shape),
        noise_work=_aligned(memory.noise_work.shape, np.float32),
    )


def _aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    space = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -space.ctypes.data % _CACHE_LINE
    return space[start : start + size].view(dtype).reshape(shape)


def _as_slice_if_adjacent(episodes: Ints) -> slice | Ints:
    """An index for these episodes, which are in order. Writing through a slice is faster."""
    adjacent = episodes[-1] - episodes[0] == len(episodes) - 1
    return slice(episodes[0], episodes[-1] + 1) if adjacent else episodes


def checked_action(action: ArrayLike, shape: tuple[int, ...]) -> Singles:
    """The action as a flat array of the one type and order that the compiled step can read."""
    if type(action) is not np.ndarray or action.dtype != _FLOAT32:
        try:
            given = np.asarray(action)
            if given.dtype.kind not in "fiub":
                raise TypeError(f"its entries are of type {given.dtype}")
        except (TypeError, ValueError) as error:
            raise ValueError(f"The action must be an array of numbers of shape {shape}: {error}.") from None
        # Clipping first keeps a huge number finite in single precision; NaN and infinity pass on to the step's check.
        action = np.where(np.isinf(given), given, given.clip(-1.0, 1.0)).astype(np.float32)
    if action.shape != shape:
        raise ValueError(f"The action must have shape {shape}, not {action.shape}.")
    return action.ravel()
