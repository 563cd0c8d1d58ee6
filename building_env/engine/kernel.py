"""The compiled step, for a batch of episodes. `model/reference.py` and `tasks/reference.py` say what it must do.

Episodes form the last axis of every array and the innermost loop of every function, which the compiler vectorises.
No value depends on another episode's, so an episode gives the same bits alone and in any batch. `tables.py` describes
the arguments.
"""

from typing import Any

import numba
import numpy as np

from building_env.arrays import Floats, Ints, Singles
from building_env.compiled import compiled, helper, spliced
from building_env.engine.native import fetch_add, load, prefer_wide_vectors, store
from building_env.engine.tables import Memory, Ports, Tables, example_arguments

ARGUMENTS = numba.typeof(example_arguments())
BAD_ACTION = -1
BLOCKS_DONE, FINISHED, FIRST_CLAIM = range(3)  # places in the counters
UNDER_LIMIT = 1 - 1e-12  # so that rounding cannot break it
TEMPERATURE, FULL, POWER = range(3)
# Rows of Memory.node_work
KELVIN_PER_WATT, LOSS, FLOW, TERM, EARLIER, MEAN, NOW = range(7)
NODE_ROWS = 7
# Rows of Memory.room_work. The first are those that `info` can show.
ROOM_FIELDS = (
    *("temperature", "setpoint", "heat_kwh", "tracking_cost", "energy_cost"),
    *("supply_temperature", "airflow", "occupied", "discomfort", "electricity_kwh", "requested_kw", "granted_kw"),
)
END, SETPOINT, HEAT, TRACKING, ENERGY, COMMAND, AIRFLOW, OCCUPIED, DISCOMFORT, BOUGHT = range(10)
REQUESTED, GRANTED, CONDUCTANCE, SOURCE = range(10, 14)
ROOM_ROWS = 14
# Rows of Memory.totals
TOTAL_FIELDS = (
    "reward",
    "outdoor_temperature",
    "price",
    "carbon_intensity",
    "day_of_year",
    "hour_of_day",
    "power_limit_kw",
)
REWARD, OUTDOOR, PRICE, CARBON, DAY, HOUR, LIMIT = range(7)

Index = Any  # unsigned, so that the compiler need not allow for negative indices


@helper
def _each(count: int) -> range:
    return range(np.uint64(count))


@helper
def _row(tables: Tables, step: int, reference: Any) -> Index:
    return np.uint64(tables.first_row[step, reference[0]] + reference[1])


@helper
def _assemble(tables: Tables, memory: Memory, step: int, first: Index, count: int) -> None:
    """This step's conductances, and the heat that would flow into each node at 0 °C."""
    prefer_wide_vectors()
    tape = memory.tape
    work = memory.node_work
    path = memory.path_work
    for index, each in enumerate(tables.paths):
        factor = _row(tables, step, each.factor)
        conductance = each.conductance
        for e in _each(count):
            path[index, e] = conductance * tape[factor, first + e]
    for each in tables.openings:
        moved = _row(tables, step, each.moved)
        change = each.change
        at = each.path
        factor = _row(tables, step, tables.paths[at].factor)
        for e in _each(count):
            path[at, e] += change * tape[moved, first + e] * tape[factor, first + e]
    outdoor = _row(tables, step, tables.settings[0].outdoor)
    for node, each in enumerate(tables.nodes):
        factor = _row(tables, step, each.factor)
        gain_factor = _row(tables, step, each.gain_factor)
        kelvin_per_watt = each.kelvin_per_watt
        gain = tables.known[step, each.gain]
        for e in _each(count):
            work[KELVIN_PER_WATT, node, e] = kelvin_per_watt / tape[factor, first + e]
            work[LOSS, node, e] = path[node, e]
            work[FLOW, node, e] = path[node, e] * tape[outdoor, first + e] + gain * tape[gain_factor, first + e]
    for each in tables.boundaries:
        beyond = _row(tables, step, each.temperature)
        at = each.path
        node = each.node
        for e in _each(count):
            work[LOSS, node, e] += path[at, e]
            work[FLOW, node, e] += path[at, e] * tape[beyond, first + e]
    for each in tables.gains:
        signal = _row(tables, step, each.signal)
        weight = each.weight
        node = each.node
        factor = _row(tables, step, each.factor)
        for e in _each(count):
            work[FLOW, node, e] += weight * tape[signal, first + e] * tape[factor, first + e]


@helper
def _bought(heat: float, outdoor: float, heating: float, cooling: float, slope: float) -> float:
    return abs(heat) / max(heating + slope * outdoor if heat > 0 else cooling - slope * outdoor, 1.0)


@helper
def _curtail(tables: Tables, memory: Memory, step: int, first: Index, count: int) -> None:
    """Scale all rooms' requests by one share, so that together they buy no more than the limit."""
    prefer_wide_vectors()
    tape = memory.tape
    out = memory.room_work
    settings = tables.settings[0]
    share = memory.node_work[TERM, 0]
    outdoor = _row(tables, step, settings.outdoor)
    limit = _row(tables, step, settings.limit)
    heating = settings.heating_cop
    cooling = settings.cooling_cop
    slope = settings.cop_slope
    most = settings.power_limit
    granted = _row(tables, step, settings.granted)
    for e in _each(count):
        share[e] = 0.0
    for room in range(len(tables.rooms)):
        for e in _each(count):
            out[REQUESTED, room, e] = _bought(
                1e-3 * out[SOURCE, room, e], tape[outdoor, first + e], heating, cooling, slope
            )
            share[e] += out[REQUESTED, room, e]
    for e in _each(count):
        memory.totals[LIMIT, first + e] = allowed = most * tape[limit, first + e]
        tape[granted, first + e] = share[e] = min(allowed * UNDER_LIMIT / share[e], 1.0)
    for room in range(len(tables.rooms)):
        for e in _each(count):
            out[GRANTED, room, e] = share[e] * out[REQUESTED, room, e]
            out[SOURCE, room, e] *= share[e]
            out[ENERGY, room, e] *= share[e] * share[e]


@helper
def _actuate(tables: Tables, memory: Memory, action: Singles, step: int, first: Index, count: int) -> None:
    prefer_wide_vectors()
    tape = memory.tape
    work = memory.node_work
    out = memory.room_work
    settings = tables.settings[0]
    rooms = np.uint64(len(tables.rooms))
    width = np.uint64(3) * rooms if settings.control == FULL else rooms
    for room, each in enumerate(tables.rooms):
        at = first * width + np.uint64(room)
        strength = _row(tables, step, each.strength)
        centre = each.centre
        up = each.up
        down = each.down
        airflow = each.airflow_kg_h
        conductance = each.conductance
        source = each.source
        effort = each.effort
        for e in _each(count):
            out[COMMAND, room, e] = action[at + e * width]
        if each.last_action[0]:
            noted = _row(tables, step, each.last_action)
            for e in _each(count):
                tape[noted, first + e] = min(max(out[COMMAND, room, e], -1.0), 1.0)
        for e in _each(count):
            level = min(max(out[COMMAND, room, e], -1.0), 1.0)
            command = centre + level * (up if level > 0 else down)
            out[COMMAND, room, e] = command
            out[ENERGY, room, e] = effort * command * command
            out[AIRFLOW, room, e] = 1.0
        if settings.control == FULL:
            for e in _each(count):
                on = 1.0 if action[at + e * width + rooms + rooms] > 0 else 0.0
                out[AIRFLOW, room, e] = on * (min(max(np.float64(action[at + e * width + rooms]), -1.0), 1.0) + 1) / 2
                out[ENERGY, room, e] *= on
        for e in _each(count):
            share = out[AIRFLOW, room, e] * tape[strength, first + e]
            out[CONDUCTANCE, room, e] = share * conductance
            out[SOURCE, room, e] = share * source * out[COMMAND, room, e]
            out[AIRFLOW, room, e] *= airflow
    if settings.power_limit:
        _curtail(tables, memory, step, first, count)
    for room, each in enumerate(tables.rooms):
        node = each.node
        for e in _each(count):
            work[LOSS, room, e] += out[CONDUCTANCE, room, e]
            work[FLOW, node, e] += out[SOURCE, room, e]


@helper
def _exchange(tables: Tables, memory: Memory, row: int, count: int) -> None:
    """Add to the flows the heat that crosses the links, at the temperatures in a row."""
    prefer_wide_vectors()
    work = memory.node_work
    path = memory.path_work
    nodes = len(tables.nodes)
    for index in range(nodes, len(tables.paths) - len(tables.boundaries)):
        one = tables.paths[index].ends[0]
        other = tables.paths[index].ends[1]
        for e in _each(count):
            heat = path[index, e] * (work[row, other, e] - work[row, one, e])
            work[FLOW, one, e] += heat
            work[FLOW, other, e] -= heat


@helper
def _integrate(tables: Tables, memory: Memory, first: Index, count: int) -> None:
    """The exact solution at the step's end, and its mean over the step, as Chebyshev series in the system's matrix."""
    prefer_wide_vectors()
    work = memory.node_work
    series = tables.series
    state = memory.temperature
    nodes = len(tables.nodes)
    for node in range(nodes):
        for e in _each(count):
            work[NOW, node, e] = state[node, first + e]
    _exchange(tables, memory, NOW, count)
    to_end = series[0, 0]
    to_mean = series[0, 1]
    for node in range(nodes):
        for e in _each(count):
            now = work[NOW, node, e]
            drift = work[KELVIN_PER_WATT, node, e] * (work[FLOW, node, e] - work[LOSS, node, e] * now)
            work[TERM, node, e] = drift
            work[FLOW, node, e] = 0.0
            work[MEAN, node, e] = now + to_mean * drift
            work[NOW, node, e] = now + to_end * drift
    term = TERM + 0
    earlier = EARLIER + 0
    stretch = tables.settings[0].stretch
    supplied = 0 if tables.settings[0].control == POWER else len(tables.rooms)  # whose heat depends on their mean
    for degree in range(1, len(series)):
        _exchange(tables, memory, term, count)
        to_end = series[degree, 0]
        to_mean = series[degree, 1]
        later = degree > 1
        for node in range(nodes):
            for e in _each(count):
                last = work[term, node, e]
                mapped = last + stretch * work[KELVIN_PER_WATT, node, e] * (
                    work[FLOW, node, e] - work[LOSS, node, e] * last
                )
                new = 2 * mapped - work[earlier, node, e] if later else mapped
                work[earlier, node, e] = new
                work[FLOW, node, e] = 0.0
                work[NOW, node, e] += to_end * new
            for e in _each(count if node < supplied else 0):
                work[MEAN, node, e] += to_mean * work[earlier, node, e]
        term, earlier = earlier, term
    for node in range(nodes):
        for e in _each(count):
            state[node, first + e] = work[NOW, node, e]


@helper
def _score(tables: Tables, memory: Memory, step: int, first: Index, count: int) -> None:
    prefer_wide_vectors()
    tape = memory.tape
    work = memory.node_work
    out = memory.room_work
    totals = memory.totals
    settings = tables.settings[0]
    for field, reference in (
        (OUTDOOR, settings.outdoor),
        (PRICE, settings.price),
        (CARBON, settings.carbon),
        (DAY, settings.day_of_year),
    ):
        row = _row(tables, step, reference)
        for e in _each(count):
            totals[field, first + e] = tape[row, first + e]
    hour = 24 * (step % settings.steps_per_day) / settings.steps_per_day
    for e in _each(count):
        totals[REWARD, first + e] = 0.0
        totals[HOUR, first + e] = hour
    heating = settings.heating_cop
    cooling = settings.cooling_cop
    slope = settings.cop_slope
    kwh_per_watt = settings.kwh_per_watt
    kwh_weight = settings.kwh_weight
    weight = settings.tracking_weight
    for room, each in enumerate(tables.rooms):
        setpoint = _row(tables, step, each.setpoint)
        occupied = _row(tables, step, each.occupied)
        half_band = each.half_band
        counts = each.comfort_counts
        scale = settings.reward_scale
        for e in _each(count):
            end = work[NOW, room, e]
            target = tape[setpoint, first + e]
            present = tape[occupied, first + e]
            outside = max(abs(end - target) - half_band, 0.0) * present * counts
            out[END, room, e] = end
            out[SETPOINT, room, e] = target
            out[OCCUPIED, room, e] = present
            out[DISCOMFORT, room, e] = outside
            out[TRACKING, room, e] = weight * outside * outside
        for e in _each(count):
            heat = kwh_per_watt * (out[SOURCE, room, e] - out[CONDUCTANCE, room, e] * work[MEAN, room, e])
            bought = _bought(heat, totals[OUTDOOR, first + e], heating, cooling, slope)
            out[HEAT, room, e] = heat
            out[BOUGHT, room, e] = bought
            out[ENERGY, room, e] += kwh_weight * totals[PRICE, first + e] * bought
        for e in _each(count):
            memory.heat[room, first + e] = out[HEAT, room, e]
            totals[REWARD, first + e] -= scale * (out[TRACKING, room, e] + out[ENERGY, room, e])


@helper
def _scramble(bits: np.uint32) -> np.uint32:
    """Chris Wellons's lowbias32 hash. At 32 bits its multiplications vectorise."""
    bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(16))) * np.uint32(0x7FEB352D))
    bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(15))) * np.uint32(0x846CA68B))
    return np.uint32(bits ^ (bits >> np.uint32(16)))


@helper
def _draw_noise(tables: Tables, memory: Memory, step: int, first: Index, count: int) -> None:
    """Bell-shaped and bounded: the sum of a hash's four bytes, centred and scaled. Row 0 stays zero."""
    prefer_wide_vectors()
    noise = memory.noise_work
    keys = memory.noise_key
    byte = np.uint32(255)
    for index, each in enumerate(tables.noises):
        salt = _scramble(np.uint32(step // each.hold_steps * len(tables.noises) + index + 1))
        spread = each.sigma / np.sqrt((256.0**2 - 1) / 3)
        carry = each.carry
        for e in _each(count):
            bits = _scramble(np.uint32(keys[first + e] ^ salt))
            total = np.int32((bits & byte) + (bits >> 8 & byte) + (bits >> 16 & byte) + (bits >> 24))
            noise[index + 1, e] = carry * noise[index, e] + spread * (total - 510.0)


@helper
def _observe(tables: Tables, memory: Memory, observation: Singles, step: int, first: Index, count: int) -> None:
    prefer_wide_vectors()
    tape = memory.tape
    state = memory.temperature
    noise = memory.noise_work
    _draw_noise(tables, memory, step, first, count)
    for index, each in enumerate(tables.entries):
        at = np.uint64(index * len(memory.step)) + first
        node = each.node
        error = each.noise
        one = _row(tables, step, each.reads[0])
        other = _row(tables, step, each.reads[1])
        base = np.float32(tables.known[step, each.known] * each.gain + each.bias)
        of_one = each.weights[0]
        of_other = each.weights[1]
        of_node = each.weights[2]
        added = each.added_noise
        relative = each.relative_noise
        low = each.low
        high = each.high
        if of_node or error:
            for e in _each(count):
                value = of_one * tape[one, first + e] + of_node * np.float32(state[node, first + e])
                value += (added + relative * value) * noise[error, e]
                observation[at + e] = min(max(base + value, low), high)
        else:
            for e in _each(count):
                value = of_one * tape[one, first + e] + of_other * tape[other, first + e]
                observation[at + e] = min(max(base + value, low), high)


@spliced
def _advance_block(
    tables: Tables, memory: Memory, action: Singles, observation: Singles, report: Floats, first: Index, count: int
) -> bool:
    """Advance a run of episodes that are at the same step. Returns whether they have finished."""
    step = int(memory.step[first])
    steps = tables.settings[0].steps
    if len(action) and step < steps:
        _assemble(tables, memory, step, first, count)
        _actuate(tables, memory, action, step, first, count)
        _integrate(tables, memory, first, count)
        _score(tables, memory, step, first, count)
        for field in range(len(report)):
            row = tables.reported[field]
            for room in range(len(tables.rooms)):
                at = np.uint64(room * len(memory.step)) + first
                for e in _each(count):
                    report[field, at + e] = memory.room_work[row, room, e]
        step += 1
        for e in _each(count):
            memory.step[first + e] = step
    _observe(tables, memory, observation, step, first, count)
    return bool(step == steps)


@compiled
def all_finite(action: Singles) -> bool:
    prefer_wide_vectors()
    finite = True
    for index in range(len(action)):
        finite &= abs(action[index]) < np.inf
    return finite


@compiled
def pack(packed: Ints, tables: Tables, memory: Memory, ports: Ports) -> None:
    store(packed, (tables, memory, ports))


@compiled
def advance(packed: Ints, action: Singles, observation: Singles, report: Floats, counters: Ints, start: int) -> int:
    """Step each unfinished episode, unless the action is empty; then observe all. Returns how many have finished.

    The action is flat, episode by entry. The observation is flat, entry by episode. Each row of the report, if it has
    any, takes one of the reported fields, room by episode.

    A block of episodes is small enough for its work to stay in the processor's cache. Several threads may make this
    call at once, each with its own work space. They share the `counters`, which are zero at first, and each claims the
    free blocks from its own `start` on. The one that starts at 0 waits for the others.
    """
    prefer_wide_vectors()
    tables, memory, _ = load(packed, ARGUMENTS)
    episodes = len(memory.step)
    widest = tables.settings[0].block
    blocks = len(counters) - FIRST_CLAIM
    for turn in range(blocks):
        block = (start - turn if start else turn) % blocks
        if fetch_add(counters, FIRST_CLAIM + block, 1):
            continue
        first = block * widest
        last = min(block * widest + widest, episodes)
        finished = 0
        while first < last:
            stop = first + 1
            while stop < last and memory.step[stop] == memory.step[first]:
                stop += 1
            if _advance_block(tables, memory, action, observation, report, np.uint64(first), stop - first):
                finished += stop - first
            first = stop
        fetch_add(counters, FINISHED, finished)
        fetch_add(counters, BLOCKS_DONE, 1)
    while not start and fetch_add(counters, BLOCKS_DONE, 0) < blocks:
        pass
    return int(fetch_add(counters, FINISHED, 0))


@compiled
def advance_one(packed: Ints, stepping: bool) -> int:
    """`advance` for a batch of one, on its ports. With a count that is constant, every innermost loop drops out."""
    tables, memory, (action, observation, report) = load(packed, ARGUMENTS)
    if stepping and not all_finite(action):
        return BAD_ACTION
    return int(_advance_block(tables, memory, action[: stepping * len(action)], observation, report, np.uint64(0), 1))
