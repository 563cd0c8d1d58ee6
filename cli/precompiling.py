"""Compiling the MPCs on a second core, while a command gets on with other work."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

# The policies whose compiling can be done aside, and the policy whose code each shares
COMPILED_ASIDE = {
    "cmpc": "cmpc",
    "dmpc": "dmpc",
    "decentralized": "dmpc",
    "paper-dmpc": "dmpc",
    "dmpc-tuned": "dmpc",
    "hybrid": "dmpc",
}
_PROGRAM = """
import sys
from building_env.baselines import load_policy
for name in sys.argv[1:]:
    policy = load_policy(name, "SixRoom-v0")
    policy.predict([0.0] * policy.task.layout.size)
"""


@contextmanager
def compiling_aside(policies: Iterable[str]) -> Iterator[Callable[[], object]]:
    """Gives a function that waits until the machine code is in the cache. Failing that, the command compiles it."""
    wanted = {COMPILED_ASIDE[name] for name in policies if name in COMPILED_ASIDE}
    cores = os.cpu_count() or 1
    if not wanted or cores < 2:
        yield lambda: None
        return

    command = [sys.executable, "-P", "-c", _PROGRAM, *wanted]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as child:
        try:
            yield child.wait
        finally:
            child.kill()
