"""Compiling the distributed MPC on a second core, while a command gets on with other work."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

DISTRIBUTED = ("dmpc", "decentralized", "paper-dmpc", "dmpc-tuned", "hybrid")
_PROGRAM = """
from building_env.baselines.mpc.distributed import DistributedMPC
policy = DistributedMPC("SixRoom-v0")
policy.predict([0.0] * policy.task.layout.size)
"""


@contextmanager
def compiling_aside(wanted: bool) -> Iterator[Callable[[], object]]:
    """Gives a function that waits until the machine code is in the cache. Failing that, the command compiles it."""
    if not wanted or (os.cpu_count() or 1) < 2:
        yield lambda: None
        return
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-P", "-c", _PROGRAM], stdin=quiet, stdout=quiet, stderr=quiet) as child:
        try:
            yield child.wait
        finally:
            child.kill()
