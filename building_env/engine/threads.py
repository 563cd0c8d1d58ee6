"""Threads that help with a step. All batches share them, and a forked process starts its own."""

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

_queues: list[SimpleQueue[tuple[Any, ...]]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_queues.clear)


def _serve(jobs: SimpleQueue[tuple[Any, ...]]) -> None:
    """Run jobs for ever, and let go of each one's arrays as soon as it is done."""
    while True:
        function, arguments, _owner = jobs.get()
        function(*arguments)
        del arguments, _owner


def hand_over(helper: int, function: Callable[..., Any], arguments: tuple[Any, ...], owner: object) -> None:
    """Have this helper call the function, without waiting for it. The owner stays alive until it has."""
    while len(_queues) <= helper:
        jobs: SimpleQueue[tuple[Any, ...]] = SimpleQueue()
        _queues.append(jobs)
        threading.Thread(target=_serve, args=(jobs,), daemon=True, name="building-env").start()
    _queues[helper].put((function, arguments, owner))
