"""Ending a process together with the one that started it, however that one ends."""

import ctypes
import os
import signal
import sys
import threading
import time
from contextlib import suppress

import psutil

_POLL_SECONDS = 0.2
_PR_SET_PDEATHSIG = 1  # Linux's request for a signal when the parent ends


def end_with_parent(parent_id: int) -> None:
    """Make this process end on Ctrl-C, without a word, and as soon as the process with this id has ended."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if sys.platform == "linux":  # unlike a thread, this works while compiled code holds the interpreter
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    # The thread serves the other systems, and finds a parent that ended while this process was starting.
    threading.Thread(target=_exit_after, args=(parent_id,), daemon=True).start()


def _exit_after(process_id: int) -> None:
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(process_id)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_SECONDS)
    os._exit(1)
