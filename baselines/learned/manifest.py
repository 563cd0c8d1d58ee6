"""What a network sees and how its output becomes an action: the JSON file beside a learned policy's ONNX file."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, JsonValue, ValidationError

from building_env.arrays import Bools, Singles
from building_env.baselines.controllers import CONTROLLERS, released_arguments
from building_env.baselines.learned.memory import History, Response
from building_env.baselines.learned.room_view import RoomView
from building_env.baselines.policy import Policy
from building_env.baselines.record import Record, first_problem
from building_env.files import read_text
from building_env.tasks.agent_view import LocalView
from building_env.tasks.definition import Task
from building_env.validation import choice
from building_env.wrappers.discrete import MAX_COMBINATIONS, Switches
from building_env.wrappers.setpoints import Thermostats
from building_env.wrappers.translation import Translator

_MAX_BYTES = 1_000_000


class Base(Record):
    """The action is that of a built-in controller, plus `scale` times the network's output, and at least `lowest`."""

    policy: str
    settings: dict[str, JsonValue] = Field(default_factory=dict)
    scale: Annotated[float, Field(gt=0)] = 1.0
    lowest: Annotated[float, Field(ge=-1, le=1)] = -1.0


class Levels(Record):
    """The network's output is an action of `DiscreteActions` with these arguments."""

    kind: Literal["discrete"] = "discrete"
    levels: list[float] = Field(max_length=MAX_COMBINATIONS)
    per_room: bool = False

    def translator(self, task: Task) -> Translator:
        return Switches(task, self.levels, self.per_room)


class Setpoints(Record):
    """The network's output is an action of `SetpointActions` with these arguments."""

    kind: Literal["setpoints"] = "setpoints"
    limits: list[float] = Field(min_length=2, max_length=2)
    deadband: float = 0.0

    def translator(self, task: Task) -> Translator:
        return Thermostats(task, self.limits, self.deadband)


class Manifest(Record):
    """How a network is connected to a task.

    Attributes:
        format_version: The version of the file's format, which is 1.
        view: Whether the network sees the whole building ("global"), or is run for each room, on what its
            agent sees ("local") or on the named `features` ("rooms").
        control: The control mode that it acts in. By default that is whichever the task has.
        history: The time constants of the `History` that it sees, in steps.
        response: Whether it sees each room's `Response`.
        base: The built-in controller whose action it corrects, if there is one.
        actions: How its output is translated, if that is not the task's own action.
        provenance: Notes on how the policy was made. They do not affect its actions.
        features: Under the view "rooms", the features of the observation that a room's row holds.
        pooled: Under that view, the size of the first state, if its mean over the rooms follows them in the row.
        step_minutes: The length of step that it needs, if it needs one.
    """

    format_version: Annotated[int, Field(ge=1, le=1)]
    view: Literal["global", "local", "rooms"] = "global"
    control: Literal["temperature", "full", "power"] | None = None
    history: list[Annotated[int, Field(ge=1, le=10_000)]] = Field(default_factory=list, max_length=32)
    response: bool = False
    base: Base | None = None
    actions: Annotated[Levels | Setpoints, Field(discriminator="kind")] | None = None
    provenance: dict[str, JsonValue] = Field(default_factory=dict)
    features: list[Annotated[str, Field(max_length=200)]] = Field(default_factory=list, max_length=10_000)
    pooled: Annotated[int, Field(ge=0, le=100_000)] = 0
    step_minutes: Annotated[int, Field(ge=1, le=60)] | None = None

    @property
    def _unused(self) -> set[str]:
        """A key that release 1.0 lacks is left out unless needed, so that its files and entries still match."""
        return {name for name in ("actions", "features", "pooled", "step_minutes") if not getattr(self, name)}

    @property
    def settings(self) -> dict[str, Any]:
        """The fields that a policy reports as its settings."""
        return self.model_dump(exclude={"format_version", "control", "provenance", *self._unused})

    def to_json(self) -> str:
        """The text of the manifest's file."""
        return self.model_dump_json(indent=2, exclude=self._unused) + "\n"


def read_manifest(path: Path) -> Manifest:
    """Read and check a manifest's file. A `ValueError` names its first fault."""
    try:
        return Manifest.model_validate_json(read_text(path, _MAX_BYTES))
    except ValidationError as error:
        raise ValueError(f"{path} is not a policy manifest of format 1. {first_problem(error)}.") from None


def _make_base(task: Task, base: Base) -> Policy:
    """The built-in controller that a manifest names, as it ran when the manifest was written."""
    make = CONTROLLERS[choice("base policy", base.policy, CONTROLLERS)]
    settings = released_arguments(base.policy, base.settings) | base.settings
    try:
        return make(task, **settings)
    except TypeError as error:  # a setting named like an argument, or of a type that no check expects
        raise ValueError(f"The base's settings do not fit {base.policy}: {error}.") from None


def _room_view(task: Task, manifest: Manifest) -> RoomView | None:
    """The view "rooms", if that is the manifest's."""
    if manifest.view != "rooms":
        if manifest.features or manifest.pooled:
            raise ValueError('Only a manifest with the view "rooms" can have features or pooled.')
        return None
    if not manifest.features or task.control != "power":
        raise ValueError('The view "rooms" needs a list of features, and control="power".')
    if manifest.history or manifest.response or manifest.base or manifest.actions:
        raise ValueError('The view "rooms" takes no history, response, base or actions.')
    return RoomView(task, manifest.features, manifest.pooled)


class Wiring:
    """Connects a network to a batch of episodes as a manifest says, in the same way for training and for use.

    A network's input is the observation, then the base's action, then the blocks of `History` and of `Response`.
    Under the local view there is a row for each room, which holds only that room's part of each block.

    Attributes:
        base: The controller whose action the network corrects, or None.
        rows_per_episode: The network's rows for one episode: 1, or the number of rooms under the local view.
        input_size: The entries in a row of the network's input.
        output_size: The entries in a row of its output.
    """

    def __init__(self, task: Task, manifest: Manifest) -> None:
        self._task = task
        self._view = LocalView(task) if manifest.view == "local" else None
        self._manifest = manifest
        self._rooms = _room_view(task, manifest)
        self.base = _make_base(task, manifest.base) if manifest.base else None

        # A block has one entry for each room.
        action_blocks = task.actuator.inputs_per_room
        blocks = (1 + action_blocks) * len(manifest.history)
        if self.base:
            blocks += action_blocks
        if manifest.response:
            blocks += 1

        rooms = task.network.rooms
        self.rows_per_episode = rooms if self._view else 1
        rooms_per_row = rooms // self.rows_per_episode
        observed = len(self._view.features) if self._view else task.layout.size
        self.input_size = observed + blocks * rooms_per_row
        self.output_size = action_blocks * rooms_per_row
        if self._rooms:
            self.rows_per_episode = rooms
            self.input_size = self._rooms.size
            self.output_size = 1
        if manifest.actions:
            if self._view or self.base:
                raise ValueError("A manifest with actions can have neither a base nor the local view.")
            self._output_shape = manifest.actions.translator(task).space.shape or ()
            self.output_size = math.prod(self._output_shape)

    def allocate(self, episodes: int) -> None:
        """Make room to remember this many episodes."""
        blocks = 1 + self._task.actuator.inputs_per_room  # the temperatures, then the action
        self._latest = np.zeros((episodes, blocks, self._task.network.rooms), np.float32)
        self._memories: list[History | Response] = [History(self._task, self._manifest.history, episodes)]
        if self._manifest.response:
            self._memories.append(Response(self._task, episodes))
        actions = self._manifest.actions
        self._translators = [actions.translator(self._task) for _ in range(episodes)] if actions else []

    def inputs(self, observation: Singles, starting: Bools, state: Sequence[Any] = ()) -> Singles:
        """Take in each episode's next observation and the network's states, and return its input: (row, entry)."""
        if self._rooms:
            return self._rooms.observe(observation, state).reshape(-1, self.input_size)
        layout = self._task.layout
        episodes = len(observation)
        entries = layout.slices["temperature"]
        temperature = observation[:, entries] * np.float32(layout.scale[entries.start])
        remembered = [memory.update(self._latest, temperature, starting) for memory in self._memories]
        blocks = np.concatenate(remembered, axis=1)  # episode, block, room
        self._latest[:, 0] = temperature

        if self._translators:
            self._temperature = layout.physical(observation)[:, entries]
            for row in np.flatnonzero(starting):
                self._translators[row].restart()
        if self.base:
            self._proposed = self.base.predict(observation, episode_start=starting)[0]
            blocks = np.concatenate([self._proposed.reshape(episodes, -1, layout.rooms), blocks], axis=1)

        if self._view is None:
            return np.concatenate([observation, blocks.reshape(episodes, -1)], axis=1)
        by_room = np.concatenate([self._view.observe(observation), blocks.swapaxes(1, 2)], axis=2)
        return by_room.reshape(-1, self.input_size)

    def action(self, output: Any) -> Singles:
        """The environment's actions for the network's outputs."""
        if self._translators:
            rows = zip(self._translators, output, self._temperature, strict=True)
            output = [
                translator.translate(row.reshape(self._output_shape), temperature)
                for translator, row, temperature in rows
            ]
        action = np.clip(output, -1, 1).astype(np.float32)
        if self._rooms:
            action = action.reshape(-1, self.rows_per_episode)
        if self._view:
            action = self._view.join(action.reshape(-1, self.rows_per_episode, self.output_size))
        if base := self._manifest.base:
            action = (self._proposed + np.float32(base.scale) * action).clip(base.lowest, 1)
        self.applied(action)
        return np.asarray(action)

    def applied(self, action: Singles) -> None:
        """Remember the actions that were taken, and tell the base of them."""
        self._latest[:, 1:] = action.reshape(self._latest[:, 1:].shape)
        if self.base:
            self.base.applied(action)
