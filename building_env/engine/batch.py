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

from building_env.arrays import Floats, Ints, Keys, Singles
from building_env.compiled import specialised
from building_env.engine import kernel
from building_env.engine.table_builder import BLOCK, ONE, TableBuilder, room_fields
from building_env.engine.tables import Memory, Ports, Tables
from building_env.engine.threads import hand_over
from building_env.tasks.clock import checked_start
from building_env.tasks.definition import SIMULATORS, Task
from building_env.tasks.episodes.draws import Draws, next_keys, stream_key
from building_env.tasks.episodes.signals import Scenario
from building_env.validation import whole_number

_FLOAT32 = np.dtype(np.float32)
_NO_ACTION = np.zeros(0, np.float32)
_NO_REPORT = np.zeros((0, 0))
_NO_PORTS = Ports(_NO_ACTION, _NO_ACTION, _NO_REPORT)
_AHEAD = 32  # episodes
_VALUES_PER_DRAW = 200_000  # episodes are drawn a few at a time, so that the temporary arrays stay in cache


class NotRunningError(ValueError, ResetNeeded):
    """A step before `reset`, or after the episode's end."""


class Batch:
    """Episodes of one task. Observations come flat, entry by episode; reports come field by (room by episode)."""

    simulator = "network"

    def __init__(self, task: Task, size: int, threads: int = 1) -> None:
        assert task.simulator == self.simulator, "make_batch chooses the kind of batch"
        self.task = task
        self.size = size
        self.threads = whole_number("threads", threads, 1, 256)
        self.keys = np.zeros(size, np.uint64)
        self.started = np.zeros(size, np.bool_)
        self.finished = 0
        self._last_seed: int | None = None
        self._ahead: dict[int, tuple[Singles, np.uint32]] = {}
        example = task.generator.draw(task.scenario, self.keys[:1])
        builder = TableBuilder(task, example)
        self.tables = builder.tables()
        self.rows = builder.rows
        self._knots = {name: (signal.values.shape[1], signal.knot_of_step) for name, signal in example.items()}
        self.room_fields = room_fields(task)
        shown = {"outdoor_temperature": "outdoor", "price": "price", "carbon_intensity": "carbon"}
        shown |= dict.fromkeys(("day_of_year", "hour_of_day"), "day_of_year") | {"power_limit_kw": "limit"}
        self.total_fields = {name: kernel.TOTAL_FIELDS.index(name) for name in shown if shown[name] in example}
        network = task.network
        width = 1 if size == 1 else min(size, BLOCK) + 8  # padded, so that rows do not collide in the cache
        self.memory = Memory(
            temperature=_aligned((network.nodes, size)),
            heat=_aligned((network.rooms, size)),
            step=np.full(size, task.clock.steps),
            tape=_aligned((builder.tape_rows, size), np.float32),
            noise_key=np.zeros(size, np.uint32),
            totals=_aligned((len(kernel.TOTAL_FIELDS), size)),
            node_work=_aligned((kernel.NODE_ROWS, network.nodes, width)),
            path_work=_aligned((len(network.conductance), width)),
            room_work=_aligned((kernel.ROOM_ROWS, network.rooms, width)),
            noise_work=_aligned((1 + len(task.layout.noises), width), np.float32),
        )
        self.memory.tape[ONE] = 1
        self._action_size = size * network.rooms * task.actuator.inputs_per_room
        self._observation_size = size * task.layout.size
        self._report_shape = (len(self.room_fields), network.rooms * size)

    def _packed(self, memory: Memory, ports: Ports = _NO_PORTS) -> Ints:
        assert numba.typeof((self.tables, memory, ports)) == kernel.ARGUMENTS
        kernel.pack(packed := np.zeros(512, np.int64), self.tables, memory, ports)
        return packed

    @cached_property
    def one(self) -> tuple[Callable[[bool], int], Ports]:
        """For a batch of one: `kernel.advance_one`, and the arrays that it works on."""
        sizes = self._action_size, self._observation_size
        ports = Ports(np.zeros(sizes[0], _FLOAT32), np.zeros(sizes[1], _FLOAT32), np.zeros(self._report_shape))
        packed = self._packed(self.memory, ports)
        return partial(specialised(kernel.advance_one, packed, True), packed), ports

    def _advance(self, action: Singles, observation: Singles, report: Floats) -> int:
        if self.size > 1:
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
        own = self._packed(self.memory)
        advance = specialised(kernel.advance, own, _NO_ACTION, _NO_ACTION, _NO_REPORT, own, 0)
        all_finite = specialised(kernel.all_finite, _NO_ACTION)
        blocks = -(-self.size // BLOCK)
        work = {name: each for name, each in self.memory._asdict().items() if name.endswith("_work")}
        threads = min(self.threads, blocks)
        memories = [
            self.memory._replace(**{name: _aligned(each.shape, each.dtype) for name, each in work.items()})
            for _ in range(1, threads)
        ]
        helpers = [(self._packed(each), (at + 2) * blocks // threads - 1) for at, each in enumerate(memories)]
        arrays = (self.tables, self.memory, memories)  # which a late helper may still read

        def on_all_threads(action: Singles, observation: Singles, report: Floats) -> int:
            if not all_finite(action):
                return kernel.BAD_ACTION
            counters = np.zeros(kernel.FIRST_CLAIM + blocks, np.int64)
            for helper, (packed, start) in enumerate(helpers):
                hand_over(helper, advance, (packed, action, observation, report, counters, start), arrays)
            return advance(own, action, observation, report, counters, 0)

        return on_all_threads

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_advance_all", "one")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Some transports hand over arrays that lie in shared, read-only memory.
        vars(self).update(state, keys=state["keys"].copy(), started=state["started"].copy())
        self.tables = Tables._make(np.array(each) for each in state["tables"])
        self.memory = Memory(*(_aligned(each.shape, each.dtype) for each in state["memory"]))
        for own, given in zip(self.memory, state["memory"], strict=True):
            np.copyto(cast(Floats, own), given)

    def reset(self, episodes: Ints | None = None, seeds: Sequence[int | None] | None = None, start: Any = None) -> None:
        """Restart some episodes (by default all): each from its seed, or else as the next of its stream.

        With `start` they begin on that date or named period, whatever the task's calendar says.
        """
        scenario = self.task.scenario
        if start is not None:
            scenario = replace(scenario, clock=scenario.clock.changed(start=checked_start(start), months=None))
        episodes = np.arange(self.size) if episodes is None else episodes
        keys = next_keys(self.keys[episodes])
        if seeds is not None or not self.started.all():
            for index, seed in enumerate([None] * len(keys) if seeds is None else seeds):
                if seed is not None:
                    keys[index] = stream_key(whole_number("seed", seed, 0), self.task.split)
                elif not self.started[episodes[index]]:
                    keys[index] = stream_key(secrets.randbits(128), self.task.split)
        memory = self.memory
        at_once = max(64, _VALUES_PER_DRAW // len(self.memory.tape))
        for first in range(0, len(episodes), at_once):
            some = episodes[first : first + at_once]
            their_keys = keys[first : first + at_once]
            columns = slice(some[0], some[-1] + 1) if some[-1] - some[0] == len(some) - 1 else some
            self._draw(scenario, their_keys, memory.tape, memory.noise_key, columns)
            memory.temperature[:, columns] = memory.tape[self.rows["start"], columns]
            memory.heat[:, columns] = 0
        self.keys[episodes] = keys
        self.started[episodes] = True
        memory.step[episodes] = 0
        self.finished = int(np.count_nonzero(memory.step == self.task.clock.steps))

    def reset_one(self, seed: int | None, start: Any) -> None:
        """`reset` for a batch of one. Drawing many short episodes takes little longer than drawing one, so when resets
        go on along a stream or along the seeds, the coming episodes are drawn with this one."""
        split = self.task.split
        memory = self.memory
        last_seed = self._last_seed
        self._last_seed = seed
        key = (int(self.keys[0]) + 2) % 2**64 if seed is None else stream_key(seed, split)
        going_on = self.started[0] and (last_seed is None if seed is None else last_seed == seed - 1)
        if start is not None or not going_on or (count := min(_VALUES_PER_DRAW // len(memory.tape), _AHEAD)) < 2:
            return self.reset(seeds=[seed], start=start)
        if key not in self._ahead:
            keys = [(key + 2 * n) % 2**64 if seed is None else stream_key(seed + n, split) for n in range(count)]
            tape = np.tile(memory.tape, count)
            noise_keys = np.zeros(count, np.uint32)
            self._draw(self.task.scenario, np.array(keys, np.uint64), tape, noise_keys, slice(None))
            self._ahead = dict(zip(keys, zip(tape.T.copy(), noise_keys, strict=True), strict=True))
        memory.tape[:, 0], memory.noise_key[0] = self._ahead[key]
        memory.temperature[:] = memory.tape[self.rows["start"]]
        memory.heat[:] = 0
        self.keys[0] = key
        memory.step[0] = 0
        self.finished = 0

    def _draw(self, scenario: Scenario, keys: Keys, tape: Singles, noise_keys: NDArray[Any], columns: Any) -> None:
        for name, (values, _) in self.task.generator.draw(scenario, keys).items():
            tape[self.rows[name], columns] = values.reshape(-1, values.shape[2])
        if len(self.tables.noises):
            noise_keys[columns] = Draws(keys).integers("noise", 2**32)

    def observe(self) -> Singles:
        observation = np.empty(self._observation_size, np.float32)
        self._advance(_NO_ACTION, observation, _NO_REPORT)
        return observation

    def step(self, action: ArrayLike, report: bool) -> tuple[Singles, Floats]:
        """Step the unfinished episodes with a flat action, episode by entry. The rewards are in `memory.totals`."""
        action = checked_action(action, (self._action_size,))
        observation = np.empty(self._observation_size, _FLOAT32)
        values = np.empty(self._report_shape) if report else _NO_REPORT
        finished = self._advance(action, observation, values)
        if finished < 0:
            raise self.not_finite(action)
        self.finished = finished
        return observation, values

    def start_info(self) -> dict[str, Floats]:
        """What `info` says of episodes that have just been reset. The first axis runs over the episodes."""
        info = {"temperature": self.memory.temperature[: self.task.network.rooms].T.copy()}
        if "day_of_year" in self.rows:
            info["day_of_year"] = self.memory.tape[self.rows["day_of_year"].start].astype(np.float64)
            info["hour_of_day"] = np.zeros(self.size)
        return info

    def signal(self, name: str, episode: int, steps: slice | None = None) -> Floats | None:
        """One episode's true values, step by channel, if the task has that signal. Not for policies."""
        if name not in self.rows:
            return None
        channels, knot_of_step = self._knots[name]
        knots = self.memory.tape[self.rows[name], episode].reshape(-1 if channels else knot_of_step.max() + 1, channels)
        return knots[knot_of_step[steps or slice(self.task.clock.steps)]].astype(np.float64)

    def signals(self, episode: int, steps: slice | None = None) -> dict[str, Floats]:
        """All of them, by default for the episode's own steps. They exist for a day longer."""
        clock = self.task.clock
        found = {name: values for name in self.rows if (values := self.signal(name, episode, steps)) is not None}
        return {"schedule": self.task.model.weekly_schedule[clock.hour[steps or slice(clock.steps)] % 168]} | found

    def close(self) -> None:
        """Free what another simulator holds."""

    def not_finite(self, action: Any) -> ValueError:
        episode, entry = divmod(int(np.argmin(np.isfinite(action))), self._action_size // self.size)
        where = f"entry {entry}" + (f" of environment {episode}" if self.size > 1 else "")
        return ValueError(f"The action holds NaN or infinity, at {where}. The episode is unchanged.")

    def not_running(self) -> NotRunningError:
        cause = "The episode has ended" if self.started.all() else "No episode has started"
        return NotRunningError(f"{cause}: call reset() first.")


def make_batch(task: Task, size: int, threads: int = 1) -> Batch:
    """Of the kind that the task's simulator needs, which is loaded only then."""
    module, kind = SIMULATORS[task.simulator].split(":")
    return cast(Batch, getattr(import_module(module), kind)(task, size, threads))


def _aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    space = np.zeros(size + 64, np.uint8)
    return space[-space.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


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
