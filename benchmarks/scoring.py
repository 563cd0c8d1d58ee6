"""How long scoring takes: `building-env compare` with and without its compilation, and `evaluate` on many homes.

python benchmarks/scoring.py [OTHER_CHECKOUT]

Given another checkout of the project, the two take turns. Each run is a new process, and the best run counts.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

_COMPARE = "import sys; from building_env.cli import main; sys.argv[1:] = ['compare']; main()"
# `evaluate` is timed without the imports, so its program prints the seconds itself.
_EVALUATE = """
import time
from building_env.leaderboard import evaluate
from building_env.leaderboard.scoring.protocol import Best, make_benchmark
{before}
wall, cpu = time.perf_counter(), time.process_time()
evaluate("recurrent", "Homes-v0", {arguments})
print(time.perf_counter() - wall, time.process_time() - cpu)
"""
_NO_SOLVING = "make_benchmark('Homes-v0', {}).optima.update(dict.fromkeys(range(200), Best(1.0)))"


class Case(NamedTuple):
    """A program to time.

    Attributes:
        name: What the table calls it.
        program: Its source.
        rounds: How often each checkout runs it.
        compiles: Whether it starts with an empty Numba cache.
        times_itself: Whether it prints its own seconds, on the clock and of the processor.
    """

    name: str
    program: str
    rounds: int = 1
    compiles: bool = False
    times_itself: bool = False


class Seconds(NamedTuple):
    """How long a run took.

    Attributes:
        wall: The seconds on the clock.
        cpu: The processor's seconds, with those of child processes. It is None for a run that was stopped.
    """

    wall: float
    cpu: float | None


def _evaluating(name: str, arguments: str, before: str = "", rounds: int = 1) -> Case:
    return Case(name, _EVALUATE.format(before=before, arguments=arguments), rounds, times_itself=True)


CASES = (
    Case("The first `compare`", _COMPARE, rounds=2, compiles=True),
    Case("A second `compare`", _COMPARE, rounds=3),
    _evaluating("`recurrent` on 200 homes", "200", rounds=2),  # the first compiles the step of a large batch
    _evaluating("The same, if no optimum has to be solved", "200", before=_NO_SOLVING),
    _evaluating("On 10 training homes, whose optima are not stored", "10, split='train'"),
)


def _children_cpu() -> float:
    times = os.times()
    return times.children_user + times.children_system


def timed(case: Case, checkout: Path, cache: Path, patience: float) -> Seconds:
    """Run a case with this checkout's code and this Numba cache, and stop it after `patience` seconds."""
    environment = {**os.environ, "PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", case.program]
    start = time.perf_counter()
    cpu_before = _children_cpu()
    try:
        done = subprocess.run(
            command, cwd=cache.parent, env=environment, capture_output=True, text=True, timeout=patience, check=False
        )
    except subprocess.TimeoutExpired:
        return Seconds(patience, cpu=None)
    if done.returncode:
        raise RuntimeError(f"{case.name} failed in {checkout}:\n{done.stderr}")

    if case.times_itself:
        wall, cpu = done.stdout.split()
        return Seconds(float(wall), float(cpu))
    return Seconds(time.perf_counter() - start, _children_cpu() - cpu_before)


def table_row(name: str, best: list[Seconds]) -> str:
    """This checkout's seconds and then, if there is another, its seconds and how many times as long it took."""
    cells = [name]
    for seconds in best:
        cells.append(f"over {seconds.wall:.0f}" if seconds.cpu is None else f"{seconds.wall:.1f} ({seconds.cpu:.1f})")
    if len(best) > 1:
        here, other = best
        if here.cpu is None:
            cells.append("")
        elif other.cpu is None:
            cells.append(f"over {other.wall // here.wall:.0f}")
        else:
            cells.append(f"{other.wall / here.wall:.1f} ({other.cpu / here.cpu:.1f})")
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", nargs="?", type=Path, help="a checkout of release 1.1 or later to compare with")
    parser.add_argument("--patience", type=float, default=70, help="the seconds after which a run is stopped")
    arguments = parser.parse_args()

    checkouts = [Path(__file__).resolve().parents[1]]
    headings = ["Seconds (of the processor)", "This checkout"]
    if arguments.other:
        checkouts.append(arguments.other.resolve())
        headings += ["The other", "Times as fast"]
    print(f"| {' | '.join(headings)} |\n|---|{'--:|' * (len(headings) - 1)}")

    with tempfile.TemporaryDirectory() as folder:
        caches: dict[Path, Path] = {}
        for case in CASES:
            runs: dict[Path, list[Seconds]] = {checkout: [] for checkout in checkouts}
            for _ in range(case.rounds):
                for checkout in checkouts:
                    was_stopped = any(run.cpu is None for run in runs[checkout])
                    if was_stopped:
                        continue
                    if case.compiles:
                        caches[checkout] = Path(tempfile.mkdtemp(dir=folder))
                    runs[checkout].append(timed(case, checkout, caches[checkout], arguments.patience))
            best = [min(seconds, key=lambda run: run.wall) for seconds in runs.values()]
            print(table_row(case.name, best), flush=True)


if __name__ == "__main__":
    main()
