"""Running a function in a child process, under caps on time and memory. It is a guard, and no sandbox."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import psutil

from building_env.leaderboard.scoring.lifetime import end_with_parent
from building_env.validation import amount

Answer = TypeVar("Answer")

# The places of a heartbeat's counters
_STEPS = 0
_DONE = 1
_TOTAL = 2
_COUNTERS = 3

_POLL_SECONDS = 0.025
_LISTING_SECONDS = 0.5  # listing processes is slow, so it is done only this often
_STDERR = 2  # the file descriptor
_START = "import sys; sys.path[:] = sys.argv[3:]; from {} import _serve; _serve(sys.argv[1], int(sys.argv[2]))"


@dataclass(frozen=True)
class Caps:
    """The caps on time and memory under which `verify` runs an entry.

    Attributes:
        seconds: The time that a run has in hand, which the clock uses up.
        seconds_per_step: The time that each step gives back, up to a sum of `seconds`.
        memory_gb: The most memory that each process may hold, in GB.

    Raises:
        ValueError: A cap is not a finite number above 0.
    """

    seconds: float = 90.0
    seconds_per_step: float = 0.25
    memory_gb: float = 1.5

    def __post_init__(self) -> None:
        for cap in fields(self):
            if amount(cap.name, getattr(self, cap.name)) == 0:
                raise ValueError(f"{cap.name} must be above 0.")


class Heartbeat:
    """Counters in a shared file, through which the child and its workers show their progress."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __reduce__(self) -> tuple[Any, ...]:
        return Heartbeat, (self._path,)

    @cached_property
    def counts(self) -> Any:
        """The steps taken, the episodes finished, and the episodes in all."""
        if not self._path.exists():  # a worker on another machine has no such file
            return np.zeros(_COUNTERS, np.int64)
        return np.asarray(np.memmap(self._path, np.int64, "r+"))

    def step(self, count: int = 1) -> None:
        """Count steps, each of which earns the run more time."""
        self.counts[_STEPS] += count

    def progress(self, done: int, total: int) -> None:
        """Say how many episodes are finished, and of how many."""
        self.counts[_DONE] = done
        self.counts[_TOTAL] = total


def supervised(
    function: Callable[[Heartbeat], Answer], caps: Caps, progress: Callable[[int, int], object] | None = None
) -> Answer:
    """The function's answer, or a ValueError that says why there is none. The child never outlives this call."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / "counts").write_bytes(np.zeros(_COUNTERS, np.int64).tobytes())
        (folder / "request").write_bytes(pickle.dumps(function))

        child = _start_child(name)
        try:
            _watch(child, Heartbeat(folder / "counts"), caps, progress)
        finally:
            for process in _family(child):
                with suppress(psutil.Error):
                    process.kill()
            child.wait()

        if not (folder / "answer").exists():
            raise ValueError(f"The process that ran the entry died, with exit code {child.returncode}.")
        answer, error = pickle.loads((folder / "answer").read_bytes())  # written by `_serve`, below
    if error:
        raise ValueError(error)
    return answer  # type: ignore[no-any-return]


def _start_child(folder_name: str) -> Any:
    """Start a Python that serves the request in this folder, and imports from where this one does."""
    # Not `multiprocessing`, which would run the caller's script again. What the policy prints is no result.
    import_paths = [str(Path(path).absolute()) for path in sys.path]
    command = [sys.executable, "-P", "-c", _START.format(__name__), folder_name, str(os.getpid()), *import_paths]
    return psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=_STDERR)


def _family(child: Any) -> list[Any]:
    """The child and all its descendants, or nothing if it has gone."""
    try:
        return [child, *child.children(recursive=True)]
    except psutil.Error:
        return []


def _watch(child: Any, heartbeat: Heartbeat, caps: Caps, progress: Callable[[int, int], object] | None) -> None:
    """Pass on the child's progress until it ends. Raise ValueError as soon as it breaks a cap."""
    seconds_in_hand = caps.seconds
    last_steps = 0
    last_progress = (0, 0)
    last_poll = time.monotonic()
    last_listing = last_poll
    family = [child]
    running = True
    while running:
        time.sleep(_POLL_SECONDS)
        running = child.poll() is None
        now = time.monotonic()
        steps, done, total = heartbeat.counts.tolist()

        earned = (steps - last_steps) * caps.seconds_per_step
        seconds_in_hand = min(seconds_in_hand + earned, caps.seconds) - (now - last_poll)
        last_steps = steps
        last_poll = now

        if progress and (done, total) != last_progress:
            last_progress = (done, total)
            progress(done, total)
        if running and seconds_in_hand < 0:
            raise ValueError(
                f"The entry ran out of time after {steps:,} steps. It may take {caps.seconds_per_step:g} s a step, and "
                f"fall {caps.seconds:g} s behind that. --max-seconds and --seconds-per-step raise these caps."
            )

        if now - last_listing > _LISTING_SECONDS:
            family = _family(child)
            last_listing = now
        _check_memory(family, caps)


def _check_memory(processes: list[Any], caps: Caps) -> None:
    for process in processes:
        with suppress(psutil.Error):
            if process.memory_info().rss > 1e9 * caps.memory_gb:
                raise ValueError(f"The entry took more than {caps.memory_gb:g} GB of memory. --max-gb raises the cap.")


def _serve(folder_name: str, parent_id: int) -> None:
    """The child's whole life: it calls the function in the folder's request, and leaves the answer or the error."""
    end_with_parent(parent_id)

    folder = Path(folder_name)
    answer = None
    failure = None
    try:
        function = pickle.loads((folder / "request").read_bytes())
        answer = function(Heartbeat(folder / "counts"))
    except ValueError as error:
        failure = str(error) or repr(error)
    except MemoryError:
        failure = "The entry asked for more memory than there is."
    except Exception as error:  # an entry's values can provoke nearly anything
        failure = f"The entry cannot be run: {type(error).__name__}: {error}"

    (folder / "answer").write_bytes(pickle.dumps((answer, failure)))
    sys.stdout.flush()
    os._exit(0)  # whatever threads a policy has left running
