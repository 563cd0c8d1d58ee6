"""Compiling the MPCs on other cores, while a command gets on with its work."""

import os
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import NamedTuple


class _Solver(NamedTuple):
    """A solver that takes seconds to compile.

    Attributes:
        module: Its module in `baselines.mpc`.
        function: The compiled function there.
        policies: The policies that may need it. The first is sure to on SixRoom-v0.
    """

    module: str
    function: str
    policies: tuple[str, ...]


# The slowest to compile comes first.
_SOLVERS = (
    _Solver("goal_coordination", "coordinate", ("dmpc", "decentralized", "paper-dmpc", "dmpc-tuned", "hybrid")),
    _Solver("gradient", "replan", ("cmpc",)),
)
_PROGRAM = """
import gc, os, sys
gc.disable()
from building_env.baselines import load_policy
policy = load_policy(sys.argv[1], "SixRoom-v0")
policy.predict([0.0] * policy.task.layout.size)
os._exit(0)
"""


@contextmanager
def compiling_aside(policies: Collection[str]) -> Iterator[dict[str, subprocess.Popen[bytes]]]:
    """Compile one solver on each spare core, of those that the policies need and the cache lacks.

    Yields:
        For each policy that should wait, the process that puts its machine code into the cache. If that fails, the
        command compiles the code itself.
    """
    wanted = [solver for solver in _SOLVERS if set(solver.policies) & set(policies) and _awaits_caching(solver)]
    spare_cores = (os.cpu_count() or 1) - 1
    quiet = subprocess.DEVNULL

    compilers = {}
    with ExitStack() as stack:
        for solver in wanted[:spare_cores]:
            command = [sys.executable, "-P", "-c", _PROGRAM, solver.policies[0]]
            child = stack.enter_context(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
            stack.callback(child.kill)
            compilers.update(dict.fromkeys(solver.policies, child))
        yield compilers


def _awaits_caching(solver: _Solver) -> bool:
    from building_env.compiled import awaits_caching

    module = import_module(f"building_env.baselines.mpc.{solver.module}")
    return awaits_caching(getattr(module, solver.function))
