"""The arguments of the compiled step.

Each episode's signals lie in one column of the *tape*. A *reference* to a signal is a pair (group, channel): at step k
its value is in row `first_row[k, group] + channel`. What is the same in all episodes is a column of `known`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats, Ints, Singles

Records = NDArray[Any]


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype([(name, *kind) if isinstance(kind, tuple) else (name, kind) for name, kind in fields.items()])


def _floats(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "f8")


_REFERENCE = ("i8", (2,))
SETTINGS = _record(
    steps="i8",
    block="i8",
    control="i8",
    outdoor=_REFERENCE,
    price=_REFERENCE,
    carbon=_REFERENCE,
    day_of_year=_REFERENCE,
    steps_per_day="i8",
    stretch="f8",  # maps the spectrum of the step's matrix into [−2, 0]
    **_floats("tracking_weight", "kwh_weight", "reward_scale", "kwh_per_watt"),
    **_floats("heating_cop", "cooling_cop", "cop_slope"),
    power_limit="f8",  # kW, or 0 for none
    limit=_REFERENCE,  # the share of it that holds
    granted=_REFERENCE,  # where the step notes the share of the requests that it met
)
NODE = _record(kelvin_per_watt="f8", factor=_REFERENCE, gain="i8", gain_factor=_REFERENCE)  # the step over the capacity
PATH = _record(conductance="f8", factor=_REFERENCE, ends=("u8", (2,)))
OPENING = _record(path="u8", change="f8", moved=_REFERENCE)
BOUNDARY = _record(path="u8", node="u8", temperature=_REFERENCE)
GAIN = _record(node="u8", weight="f8", signal=_REFERENCE, factor=_REFERENCE)
ROOM = _record(
    node="u8",
    strength=_REFERENCE,
    setpoint=_REFERENCE,
    occupied=_REFERENCE,
    last_action=_REFERENCE,  # where the step notes it, unless that is group 0
    **_floats("centre", "up", "down", "conductance", "source", "effort", "airflow_kg_h"),
    **_floats("half_band", "comfort_counts"),
)
NOISE = _record(sigma="f8", carry="f8", hold_steps="i8")
ENTRY = _record(
    reads=("i8", (2, 2)),
    node="u8",
    noise="u8",
    known="i8",
    **_floats("gain", "bias"),
    weights=("f4", (4,)),  # of the two reads and the node's temperature; the fourth keeps the alignment
    **dict.fromkeys(("added_noise", "relative_noise", "low", "high"), "f4"),
)


class Tables(NamedTuple):
    """A task, as constants."""

    settings: Records
    nodes: Records
    paths: Records
    openings: Records
    boundaries: Records
    gains: Records
    rooms: Records
    noises: Records
    entries: Records
    series: Floats  # degree by (end, mean)
    first_row: Ints
    known: Floats
    reported: Ints


class Memory(NamedTuple):
    """A batch's state, and work space for one block."""

    temperature: Floats
    heat: Floats  # kWh in the last step, for drawing
    step: Ints
    tape: Singles
    noise_key: NDArray[np.uint32]
    totals: Floats
    node_work: Floats
    path_work: Floats
    room_work: Floats
    noise_work: Singles


class Ports(NamedTuple):
    """A batch of one reads and writes these, as passing arrays to each step would take a third of its time."""

    action: Singles
    observation: Singles
    report: Floats


def example_arguments() -> tuple[Tables, Memory, Ports]:
    """Empty, but of the types that all have."""
    vector = np.zeros(0)
    matrix = np.zeros((0, 0))
    cube = np.zeros((0, 0, 0))
    records = (np.zeros(0, each) for each in (SETTINGS, NODE, PATH, OPENING, BOUNDARY, GAIN, ROOM, NOISE, ENTRY))
    tables = Tables._make([*records, matrix, matrix.astype(np.int64), matrix, vector.astype(np.int64)])
    singles = matrix.astype(np.float32)
    steps = vector.astype(np.int64)
    keys = vector.astype(np.uint32)
    memory = Memory(matrix, matrix, steps, singles, keys, matrix, cube, matrix, cube, singles)
    return tables, memory, Ports(singles.ravel(), singles.ravel(), matrix)
