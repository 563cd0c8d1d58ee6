"""A controller's memory across a restart.

The file holds what the controller lately saw and did. Going through those steps again restores any kind of policy, in
any later release, and runs no code from the file. A network may remember more, so its states are kept too.
"""

import io
import json
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np

from building_env.arrays import Array, Singles
from building_env.files import read_bytes, write_atomically

FORMAT_VERSION = 1
_MAX_BYTES = 200_000_000
# What reading a damaged archive raises. An unknown compression or a password is a RuntimeError.
_DAMAGE = (EOFError, KeyError, MemoryError, OSError, RuntimeError, TypeError, ValueError, BadZipFile, zlib.error)


class Step(NamedTuple):
    """One decision."""

    second: int  # its start, counted from 1970 in UTC
    observation: Singles
    action: Singles


class Memory(NamedTuple):
    """What a file holds."""

    steps: Sequence[Step]
    network: str = ""  # the digest of a learned policy
    states: Sequence[Singles] = ()  # that network's, after the last step


def write_memory(path: Path, entries: list[str], memory: Memory) -> None:
    """Write the memory of a controller whose observation has the named entries."""
    heading = {
        "format_version": FORMAT_VERSION,
        "entries": entries,
        "network": memory.network,
        "states": len(memory.states),
    }
    arrays: dict[str, Array] = {"heading": np.frombuffer(json.dumps(heading).encode(), np.uint8)}
    for name, values in zip(Step._fields, zip(*memory.steps, strict=True), strict=True):
        arrays[name] = np.array(values)
    for index, state in enumerate(memory.states):
        arrays[f"state{index}"] = state
    file = io.BytesIO()
    np.savez(file, **arrays)
    write_atomically(path, file.getvalue())


def read_memory(path: Path, entries: list[str], rooms: int) -> Memory:
    """The memory in a file, which must be that of a controller with the same entries."""
    content = read_bytes(path, _MAX_BYTES)
    advice = "Move it away to start afresh, or choose another file."
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            if sum(member.file_size for member in stored.zip.infolist()) > _MAX_BYTES:
                raise ValueError("too large")
            heading = dict(json.loads(stored["heading"].tobytes()))
            seconds = stored["second"].astype(np.int64)
            observations = stored["observation"].astype(np.float32)
            actions = stored["action"].astype(np.float32)
            states = [stored[f"state{index}"].astype(np.float32) for index in range(heading["states"])]
    except _DAMAGE:
        raise ValueError(f"{path} is damaged, or not a controller's memory. {advice}") from None

    if heading.get("format_version") != FORMAT_VERSION:
        raise ValueError(f"{path} is not a controller's memory of format {FORMAT_VERSION}. {advice}")
    if heading.get("entries") != entries:
        raise ValueError(f"{path} is the memory of a controller with other rooms, or for another task. {advice}")
    shapes = (seconds.shape, observations.shape, actions.shape)
    count = seconds.size
    is_finite = all(np.isfinite(values).all() for values in (observations, actions, *states))
    if shapes != ((count,), (count, len(entries)), (count, rooms)) or not is_finite:
        raise ValueError(f"{path} is damaged. {advice}")
    steps = [Step(int(second), *rest) for second, *rest in zip(seconds, observations, actions, strict=True)]
    return Memory(steps, str(heading.get("network")), states)
