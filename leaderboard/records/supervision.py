"""Running a function in a child process, under caps on time and memory. It is a guard, and no sandbox."""

import ctypes
import os
import pickle
import signal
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

from building_env.validation import amount

Answer = TypeVar("Answer")
_STEPS, _DONE, _TOTAL = range(3)
_POLL_SECONDS = 0.025
_START = "import sys; sys.path[:] = sys.argv[2:]; from {} import _serve; _serve(sys.argv[1])"


@dataclass(frozen=True)
class Caps:
    """A run has `seconds` in hand, which the clock uses up. Each step gives `seconds_per_step` back, up to that sum."""

    seconds: float = 90.0
    seconds_per_step: float = 0.25
    memory_gb: float = 1.5  # of each process

    def __post_init__(self) -> None:
        for each in fields(self):
            if not amount(each.name, getattr(self, each.name)):
                raise ValueError(f"{each.name} must be above 0.")


class Heartbeat:
    """Counters in a shared file, through which the child and its workers show their progress."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __reduce__(self) -> tuple[Any, ...]:
        return Heartbeat, (self._path,)

    @cached_property
    def counts(self) -> Any:
        # A worker on another machine has no such file.
        return np.asarray(np.memmap(self._path, np.int64, "r+")) if self._path.exists() else np.zeros(3, np.int64)

    def step(self, count: int = 1) -> None:
        self.counts[_STEPS] += count

    def progress(self, done: int, total: int) -> None:
        self.counts[_DONE] = done
        self.counts[_TOTAL] = total


def supervised(
    function: Callable[[Heartbeat], Answer], caps: Caps, progress: Callable[[int, int], object] | None = None
) -> Answer:
    """The function's answer, or a ValueError that says why there is none. The child never outlives this call."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / "counts").write_bytes(bytes(24))
        (folder / "request").write_bytes(pickle.dumps(function))
        # Not `multiprocessing`, which would run the caller's script again. What the policy prints is no result.
        paths = [str(Path(each).absolute()) for each in sys.path]
        command = [sys.executable, "-P", "-c", _START.format(__name__), name, *paths]
        child = psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=2)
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


def _family(child: Any) -> list[Any]:
    try:
        return [child, *child.children(recursive=True)]
    except psutil.Error:
        return []


def _watch(child: Any, heartbeat: Heartbeat, caps: Caps, progress: Callable[[int, int], object] | None) -> None:
    in_hand = caps.seconds
    steps = 0
    shown = (0, 0)
    then = time.monotonic()
    family = [child]
    listed = then
    running = True
    while running:
        time.sleep(_POLL_SECONDS)
        running = child.poll() is None
        now = time.monotonic()
        counted, done, total = heartbeat.counts.tolist()
        in_hand = min(in_hand + (counted - steps) * caps.seconds_per_step, caps.seconds) - (now - then)
        steps = counted
        then = now
        if progress and (done, total) != shown:
            progress(*(shown := (done, total)))
        if running and in_hand < 0:
            raise ValueError(
                f"The entry ran out of time after {steps:,} steps. It may take {caps.seconds_per_step:g} s a step, and "
                f"fall {caps.seconds:g} s behind that. --max-seconds and --seconds-per-step raise these caps."
            )
        if now - listed > 0.5:  # listing processes is slow
            family = _family(child)
            listed = now
        for process in family:
            with suppress(psutil.Error):
                if process.memory_info().rss > 1e9 * caps.memory_gb:
                    raise ValueError(
                        f"The entry took more than {caps.memory_gb:g} GB of memory. --max-gb raises the cap."
                    )


def _serve(name: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it without a word, even in compiled code
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG: it ends with its parent
    folder = Path(name)
    outcome: tuple[Any, str | None]
    try:
        outcome = pickle.loads((folder / "request").read_bytes())(Heartbeat(folder / "counts")), None
    except ValueError as error:
        outcome = None, str(error) or repr(error)
    except MemoryError:
        outcome = None, "The entry asked for more memory than there is."
    except Exception as error:  # an entry's values can provoke nearly anything
        outcome = None, f"The entry cannot be run: {type(error).__name__}: {error}"
    (folder / "answer").write_bytes(pickle.dumps(outcome))
    sys.stdout.flush()
    os._exit(0)  # whatever threads a policy has left running
