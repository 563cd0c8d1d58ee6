"""Episode figures and trajectories, written to CSV files."""

import csv
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from building_env.engine.kernel import ROOM_FIELDS, TOTAL_FIELDS
from building_env.envs.trace import completed, dates_and_sun, measure, stacked
from building_env.escaping import csv_text
from building_env.tasks.info import nominal_marks
from building_env.validation import whole_number
from building_env.wrappers.layers import AnyEnv, core_of

FORMAT_VERSION = 1
_MEASURED = (*ROOM_FIELDS, *TOTAL_FIELDS, "heated")  # the entries of `info` from which an episode's figures follow


class RecordCSV(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Writes a row for each episode to `episodes.csv`, and every `trajectory_every`-th episode (0: none) in full.

    Each environment, and each copy of one, writes to a new `run-N` inside `folder`. A step is written at once; an
    unfinished episode gets its row at the next `reset` or at `close`.

    Args:
        env: One building from `gym.make`.
        folder: Where the runs' folders go. It is made if it does not exist.
        trajectory_every: One in this many episodes is written step by step, starting with the first. With 0, none is.
    """

    def __init__(self, env: AnyEnv, folder: str | os.PathLike[str], trajectory_every: int = 1) -> None:
        self._task = core_of(env).task
        self._every = whole_number("trajectory_every", trajectory_every, 0)
        if not isinstance(folder, str | os.PathLike):
            raise ValueError(f"folder must be a path, not {folder!r}.")

        self._folder = Path(os.path.expanduser(folder)).absolute()  # noqa: PTH111 (pathlib's raises on an unknown user)
        with _writing(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
        RecordConstructorArgs.__init__(self, folder=str(self._folder), trajectory_every=self._every)
        super().__init__(env)

        self._names = [csv_text(room.name) for room in self._task.building.rooms]
        self._runs: dict[int, Path] = {}  # by process, since a fork copies this object without pickling it
        self._episode = -1
        self._seed: int | None = None
        self._values: list[dict[str, Any]] = []  # of each step of the running episode
        self._surroundings: dict[str, list[Any]] = {}  # its dates and its sun, step by step

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_runs": {}}

    @property
    def run_folder(self) -> Path:
        """The folder in which this environment writes. It is made when it is first asked for."""
        process = os.getpid()
        if process not in self._runs:
            with _writing(self._folder):
                self._runs[process] = _claim_run_folder(self._folder)
        return self._runs[process]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._end_episode()
        self._seed = None if seed is None else int(seed)
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        values = {**completed(info), "reward": float(np.sum(np.asarray(reward)))}
        if not self._values:  # an episode counts from its first step
            self._episode += 1
        recorded = {name: np.array(values[name]) for name in _MEASURED if name in values}
        self._values.append(recorded)

        if self._every and self._episode % self._every == 0:
            self._write_step(values)
        if terminated or truncated:
            self._end_episode()
        return observation, reward, terminated, truncated, info

    def close(self) -> None:
        try:
            self._end_episode()
        finally:
            super().close()

    def _write_step(self, values: dict[str, Any]) -> None:
        """Add a row for each room to the episode's own file."""
        rooms = len(self._names)
        step = len(self._values) - 1
        if step == 0:
            self._surroundings = self._read_surroundings()

        columns: dict[str, Iterable[Any]] = {
            "format_version": [FORMAT_VERSION] * rooms,
            "step": [step] * rooms,
            "end_hours": [(step + 1) * self._task.clock.step_minutes / 60] * rooms,
            "room": range(1, rooms + 1),
            "room_name": self._names,
        }
        for name in ROOM_FIELDS:
            if name in values:
                columns[name] = values[name].tolist()
        for name in nominal_marks(self._task):
            columns[name] = values[name].astype(int).tolist()
        for name in TOTAL_FIELDS:
            if name in values:
                columns[name] = [values[name]] * rooms
        for name, series in self._surroundings.items():
            columns[name] = [series[step]] * rooms

        rows = zip(*columns.values(), strict=True)
        _append(self.run_folder / f"episode-{self._episode:06}.csv", columns.keys(), rows)

    def _read_surroundings(self) -> dict[str, list[Any]]:
        """The time and the sun at each step of the running episode, as plain values, where the task has them."""
        surroundings = {}
        for name, series in dates_and_sun(core_of(self).batch).items():
            if name == "time":
                series = series.astype(str)
            surroundings[name] = series.tolist()
        return surroundings

    def _end_episode(self) -> None:
        """Add the running episode's row to `episodes.csv`, if it has taken a step."""
        if not self._values:
            return
        trace = stacked(self._values)
        self._values = []

        steps = len(trace["reward"])
        row = {
            "format_version": FORMAT_VERSION,
            "task": csv_text(self._task.id),
            "split": self._task.split,
            "episode": self._episode,
            "seed": self._seed,
            "steps": steps,
            "complete": int(steps == self._task.clock.steps),
            "reward": float(trace["reward"].sum()),
            **measure(self._task, trace),
        }
        _append(self.run_folder / "episodes.csv", row.keys(), [row.values()])


def _claim_run_folder(parent: Path) -> Path:
    """Make the first `run-N` that is free. Making a folder is atomic, so no two environments can claim the same."""
    number = 1
    while True:
        path = parent / f"run-{number:03}"
        try:
            path.mkdir(parents=True)
        except FileExistsError:
            if not parent.is_dir():
                raise
            number += 1
        else:
            return path


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into an error that names the path."""
    try:
        yield
    except OSError as error:
        raise ValueError(f"{path}: cannot be written ({error.strerror}).") from None


def _append(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Add rows to a CSV file, after the header if the file is new."""
    with _writing(path), path.open("a", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        if file.tell() == 0:
            writer.writerow(header)
        writer.writerows(rows)
