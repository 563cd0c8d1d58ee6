"""The arguments of the compiled step.

Each episode's signals lie in one column of the *tape*. A *reference* to a signal is a pair (group, channel): at step k
its value is in row `first_row[k, group] + channel`. What is the same in all episodes is a column of `known`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from building_env.arrays import Floats, Ints, Singles

Records = NDArray[Any]

_REFERENCE = np.dtype(("i8", (2,)))

# A `factor` is a hidden signal that scales the nominal value beside it.
SETTINGS = np.dtype(
    [
        ("steps", "i8"),  # of an episode
        ("block", "i8"),  # episodes that go through a step together
        ("control", "i8"),
        ("outdoor", _REFERENCE),
        ("price", _REFERENCE),
        ("carbon", _REFERENCE),
        ("day_of_year", _REFERENCE),
        ("steps_per_day", "i8"),
        ("stretch", "f8"),  # maps the spectrum of the step's matrix into [−2, 0]
        ("tracking_weight", "f8"),
        ("kwh_weight", "f8"),
        ("reward_scale", "f8"),
        ("kwh_per_watt", "f8"),
        ("heating_cop", "f8"),  # at 0 °C outdoors, as is the next
        ("cooling_cop", "f8"),
        ("cop_slope", "f8"),  # per kelvin outdoors
        ("follows_lift", "i8"),  # if so, the next two take the place of the last three
        ("heating_constant", "f8"),  # as in `Pump`, and so are the next two
        ("cooling_constant", "f8"),
        ("fade", "f8"),
        ("draws_plans", "i8"),  # if so, the rooms' `heated` holds their commands at 0
        ("step_hours", "f8"),
        ("power_limit", "f8"),  # kW, or 0 for none
        ("limit", _REFERENCE),  # the share of it that holds
        ("granted", _REFERENCE),  # where the step notes the share of the requests that it met
    ]
)
NODE = np.dtype(
    [
        ("kelvin_per_watt", "f8"),  # the step's seconds over the capacity
        ("factor", _REFERENCE),  # on the capacity
        ("gain", "i8"),  # the column of `known` that holds its scheduled W
        ("gain_factor", _REFERENCE),
    ]
)
PATH = np.dtype(
    [
        ("conductance", "f8"),  # W/K
        ("factor", _REFERENCE),
        ("ends", "u8", (2,)),  # a link's two nodes
    ]
)
OPENING = np.dtype(
    [
        ("path", "u8"),
        ("change", "f8"),  # the W/K that the path gains for each unit of `moved`
        ("moved", _REFERENCE),
    ]
)
BOUNDARY = np.dtype(
    [
        ("path", "u8"),
        ("node", "u8"),
        ("temperature", _REFERENCE),
    ]
)
GAIN = np.dtype(
    [
        ("node", "u8"),
        ("weight", "f8"),  # W for each unit of the signal
        ("signal", _REFERENCE),
        ("factor", _REFERENCE),
    ]
)
ROOM = np.dtype(
    [
        ("node", "u8"),  # that the equipment heats
        ("strength", _REFERENCE),  # the factor on the equipment
        ("rise", _REFERENCE),  # the factor on `heating_square`
        ("heated", _REFERENCE),  # 0 in an episode in which the room has neither equipment nor bands
        ("setpoint", _REFERENCE),
        ("occupied", _REFERENCE),
        ("last_action", _REFERENCE),  # where the step notes it, unless that is group 0
        ("centre", "f8"),  # the command for an action of 0
        ("up", "f8"),  # what an action of 1 adds to it
        ("down", "f8"),  # what an action of −1 takes from it
        ("conductance", "f8"),  # W/K, of the supply air
        ("source", "f8"),  # W for each unit of the command
        ("effort", "f8"),  # the cost of the squared command
        ("airflow_kg_h", "f8"),
        ("half_band", "f8"),  # K
        ("comfort_counts", "f8"),  # 1 or 0
        ("empty_centre", "f8"),  # °C, of the band while the room is empty
        ("empty_half_band", "f8"),  # K
        ("empty_counts", "f8"),  # 1 or 0
        ("heating_base", "f8"),  # as in `Pump`, and so are the next three
        ("cooling_base", "f8"),
        ("heating_square", "f8"),
        ("cooling_square", "f8"),
    ]
)
NOISE = np.dtype(
    [
        ("sigma", "f8"),
        ("carry", "f8"),  # the share of the noise before it that it takes on
        ("hold_steps", "i8"),
    ]
)
ENTRY = np.dtype(
    [
        ("reads", "i8", (2, 2)),  # two references
        ("mask", _REFERENCE),  # on the finished entry, unless that is group 0
        ("node", "u8"),
        ("noise", "u8"),  # a row of `Memory.noise_work`
        ("known", "i8"),  # a column of `known`, which is scaled by the gain and moved by the bias
        ("gain", "f8"),
        ("bias", "f8"),
        ("weights", "f4", (4,)),  # of the two reads and the node's temperature; the fourth keeps the alignment
        ("added_noise", "f4"),
        ("relative_noise", "f4"),
        ("low", "f4"),
        ("high", "f4"),
    ]
)


class Tables(NamedTuple):
    """A task, as constants."""

    settings: Records  # a single record
    nodes: Records
    paths: Records  # in the network's order: to outdoors, between nodes, and to boundaries
    openings: Records  # the doors and windows that move, and the leaks
    boundaries: Records
    gains: Records
    rooms: Records
    noises: Records
    entries: Records  # of the observation
    series: Floats  # degree by (end, mean)
    first_row: Ints  # step by group
    known: Floats  # step by column
    reported: Ints  # the rows of `Memory.room_work` that a report shows


class Memory(NamedTuple):
    """A batch's state, and work space for one block. The last axis of each array runs over the episodes."""

    temperature: Floats  # °C, by node
    heat: Floats  # kWh in the last step, by room, for drawing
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
    """Arguments that are empty, but of the types that every batch's have."""
    tables = Tables(
        settings=np.zeros(0, SETTINGS),
        nodes=np.zeros(0, NODE),
        paths=np.zeros(0, PATH),
        openings=np.zeros(0, OPENING),
        boundaries=np.zeros(0, BOUNDARY),
        gains=np.zeros(0, GAIN),
        rooms=np.zeros(0, ROOM),
        noises=np.zeros(0, NOISE),
        entries=np.zeros(0, ENTRY),
        series=np.zeros((0, 0)),
        first_row=np.zeros((0, 0), np.int64),
        known=np.zeros((0, 0)),
        reported=np.zeros(0, np.int64),
    )
    memory = Memory(
        temperature=np.zeros((0, 0)),
        heat=np.zeros((0, 0)),
        step=np.zeros(0, np.int64),
        tape=np.zeros((0, 0), np.float32),
        noise_key=np.zeros(0, np.uint32),
        totals=np.zeros((0, 0)),
        node_work=np.zeros((0, 0, 0)),
        path_work=np.zeros((0, 0)),
        room_work=np.zeros((0, 0, 0)),
        noise_work=np.zeros((0, 0), np.float32),
    )
    ports = Ports(action=np.zeros(0, np.float32), observation=np.zeros(0, np.float32), report=np.zeros((0, 0)))
    return tables, memory, ports
