"""The same calls in this process, on several cores or on a Ray cluster."""

import multiprocessing
import os
import pickle
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import lru_cache, partial
from typing import Any, TypeVar

import cloudpickle  # type: ignore[import-untyped, unused-ignore]

from building_env.errors import require
from building_env.leaderboard.scoring.lifetime import end_with_parent
from building_env.validation import whole_number

Answer = TypeVar("Answer")
Jobs = Sequence[tuple[Any, ...]]


def run_jobs(
    function: Callable[..., Answer], jobs: Jobs, workers: int, ray: str | None
) -> Generator[Answer, None, None]:
    """The function's answer to each job's arguments, in the jobs' order. Closing it drops the jobs that are left."""
    whole_number("workers", workers, 1)
    if workers > 1 and ray is not None:
        raise ValueError("Give workers or ray, not both.")
    if not jobs or (ray is None and min(workers, len(jobs)) == 1):
        return (function(*job) for job in jobs)

    try:
        packed = cloudpickle.dumps(function)
    except Exception as error:
        raise ValueError(f'The policy cannot be sent to workers ({error}). Give it as "module:factory".') from error
    if ray is None:
        return _on_cores(packed, jobs, workers)
    return _on_ray(packed, jobs, ray)


@lru_cache(maxsize=1)
def _unpack(packed: bytes) -> Any:
    return pickle.loads(packed)  # packed a moment ago by the process that started this one


def _call(packed: bytes, job: tuple[Any, ...]) -> tuple[Any, ValueError | None]:
    """Run one job in a worker. An error comes back as a value, so that its message is the same as without workers."""
    try:
        return _unpack(packed)(*job), None
    except ValueError as error:
        return None, error


def _answer(value: Any, error: ValueError | None) -> Any:
    """The value that `_call` brought back, unless it brought an error."""
    if error is not None:
        raise error
    return value


def _on_cores(packed: bytes, jobs: Jobs, workers: int) -> Generator[Any, None, None]:
    pool = ProcessPoolExecutor(
        max_workers=min(workers, len(jobs)),
        # A forked worker can hang on a lock that one of torch's threads held.
        mp_context=multiprocessing.get_context("spawn"),
        initializer=end_with_parent,
        initargs=(os.getpid(),),
    )
    try:
        for value, error in pool.map(partial(_call, packed), jobs):
            yield _answer(value, error)
    except BrokenProcessPool:
        raise ValueError(
            'A worker process died. A script that uses workers must do so under `if __name__ == "__main__":`.'
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _on_ray(packed: bytes, jobs: Jobs, address: str) -> Generator[Any, None, None]:
    ray = require("ray", "ray")
    was_connected = ray.is_initialized()
    if not was_connected:
        ray.init(address=address, logging_level="error")

    pending = []
    try:
        remote = ray.remote(_call)
        shared = ray.put(packed)
        pending = [remote.remote(shared, job) for job in jobs]
        while pending:
            value, failure = ray.get(pending.pop(0))
            yield _answer(value, failure)
    except ray.exceptions.RayError as error:
        raise ValueError(f"The Ray cluster could not run an episode: {error}") from error
    finally:
        for job in pending:
            ray.cancel(job)
        if not was_connected:
            ray.shutdown()
