"""The compiled step, for a batch of episodes. `building_env/functional/` says what it must do.

Episodes form the last axis of every array and the innermost loop of every function, which the compiler vectorises.
No value depends on another episode's, so an episode gives the same bits alone and in any batch. `tables.py` describes
the arguments, and `_advance_block` lists the stages of a step.

A stage works on `count` episodes from the batch's column `first`. So its episode `e` is column `first + e` of the state
and the tape, and column `e` of the work space. A stage reads its constants into local names before each innermost loop,
because the compiler cannot know that the loop leaves the tables unchanged.
"""

from typing import Any

import numba
import numpy as np

from building_env.arrays import Floats, Ints, Singles
from building_env.compiled import compiled, helper, spliced
from building_env.engine.native import fetch_add, load, prefer_wide_vectors, store
from building_env.engine.tables import Memory, Ports, Tables, example_arguments
from building_env.model.heat_pump import HEATING_RATED_AT, HIGHEST_COP

ARGUMENTS = numba.typeof(example_arguments())
BAD_ACTION = -1  # in place of the number of finished episodes
UNDER_LIMIT = 1 - 1e-12  # the share of a power limit that is granted, so that rounding cannot break it
KW_PER_WATT = 1e-3

# The mean and the standard deviation of the sum of four random bytes
BYTE_SUM_MEAN = 510.0
BYTE_SUM_SIGMA = float(np.sqrt((256.0**2 - 1) / 3))

# Places in the counters that threads share. Each block's claim follows the first one's.
BLOCKS_DONE, FINISHED, FIRST_CLAIM = range(3)

# The control modes, in the order of `actuator.CONTROLS`
TEMPERATURE, FULL, POWER = range(3)

# Rows of Memory.node_work
KELVIN_PER_WATT = 0  # the step's seconds over the node's capacity
LOSS = 1  # W/K to outdoors, to boundaries and to the supply air
FLOW = 2  # W into the node, before that loss
TERM = 3  # this row and the next take turns to hold the last two terms of the series
EARLIER = 4
MEAN = 5  # °C over the step
NOW = 6  # °C at the step's start, and then at its end
NODE_ROWS = 7

# Rows of Memory.room_work. The first are those that `info` can show, under these names.
ROOM_FIELDS = (
    "temperature",
    "setpoint",
    "heat_kwh",
    "tracking_cost",
    "energy_cost",
    "supply_temperature",
    "airflow",
    "occupied",
    "discomfort",
    "electricity_kwh",
    "requested_kw",
    "granted_kw",
)
END, SETPOINT, HEAT, TRACKING, ENERGY, COMMAND, AIRFLOW, OCCUPIED, DISCOMFORT, BOUGHT, REQUESTED, GRANTED = range(12)
CONDUCTANCE = 12  # W/K, of the supply air
SOURCE = 13  # W that the equipment would give to a room at 0 °C
QUADRATIC = 14  # the part of the requested kW that grows with the square of the heat
ROOM_ROWS = 15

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
    """The episodes of a stage, as unsigned indices."""
    return range(np.uint64(count))


@helper
def _row(tables: Tables, step: int, reference: Any) -> Index:
    """The row of the tape that holds a signal at this step."""
    group = reference[0]
    channel = reference[1]
    return np.uint64(tables.first_row[step, group] + channel)


@helper
def _level(action: float) -> float:
    """An entry of the action, held between −1 and 1."""
    return min(max(action, -1.0), 1.0)


@helper
def _command(level: float, centre: float, up: float, down: float) -> float:
    """The supply temperature in °C, or the heat in W, that a level asks for. `up` and `down` are its reach each way."""
    return centre + level * (up if level > 0 else down)


@helper
def _electricity(heat: float, outdoor: float, heating_cop: float, cooling_cop: float, cop_slope: float) -> float:
    """What a heat pump buys to move this heat, in the heat's unit. Negative heat is cooling.

    The coefficients of performance are those at 0 °C outdoors, and lose `cop_slope` for each kelvin of harsher weather.
    Neither falls below a resistance heater's.
    """
    cop = heating_cop + cop_slope * outdoor if heat > 0 else cooling_cop - cop_slope * outdoor
    return abs(heat) / max(cop, 1.0)


@helper
def _net_heat(source: float, conductance: float, temperature: float) -> float:
    """The W that reach a node at this °C, from a source in W less what a conductance in W/K takes away."""
    return source - conductance * temperature


@helper
def _outside_band(temperature: float, setpoint: float, half_band: float) -> float:
    """The kelvin by which a temperature lies above or below the comfort band."""
    return max(abs(temperature - setpoint) - half_band, 0.0)


@helper
def _assemble(tables: Tables, memory: Memory, step: int, first: Index, count: int) -> None:
    """Find this step's conductances, and the heat that would flow into each node at 0 °C."""
    prefer_wide_vectors()
    tape = memory.tape
    work = memory.node_work
    conductance = memory.path_work

    for path, record in enumerate(tables.paths):
        factor = _row(tables, step, record.factor)
        nominal = record.conductance
        for e in _each(count):
            conductance[path, e] = nominal * tape[factor, first + e]

    for opening in tables.openings:
        moved = _row(tables, step, opening.moved)
        change = opening.change
        opened = opening.path
        factor = _row(tables, step, tables.paths[opened].factor)
        for e in _each(count):
            conductance[opened, e] += change * tape[moved, first + e] * tape[factor, first + e]

    # A node's path to outdoors has the node's own index.
    outdoor = _row(tables, step, tables.settings[0].outdoor)
    for node, constants in enumerate(tables.nodes):
        factor = _row(tables, step, constants.factor)
        gain_factor = _row(tables, step, constants.gain_factor)
        kelvin_per_watt = constants.kelvin_per_watt
        known_gain = tables.known[step, constants.gain]
        for e in _each(count):
            work[KELVIN_PER_WATT, node, e] = kelvin_per_watt / tape[factor, first + e]
            work[LOSS, node, e] = conductance[node, e]
            from_outdoors = conductance[node, e] * tape[outdoor, first + e]
            work[FLOW, node, e] = from_outdoors + known_gain * tape[gain_factor, first + e]

    for boundary in tables.boundaries:
        beyond = _row(tables, step, boundary.temperature)
        through = boundary.path
        inside = boundary.node
        for e in _each(count):
            work[LOSS, inside, e] += conductance[through, e]
            work[FLOW, inside, e] += conductance[through, e] * tape[beyond, first + e]

    for gain in tables.gains:
        signal = _row(tables, step, gain.signal)
        weight = gain.weight
        heated = gain.node
        factor = _row(tables, step, gain.factor)
        for e in _each(count):
            work[FLOW, heated, e] += weight * tape[signal, first + e] * tape[factor, first + e]


@helper
def _find_capacity(tables: Tables, memory: Memory, step: int, first: Index, count: int, capacity: Floats) -> None:
    """Write the share of the rooms' full heating that the heat pump can give in this weather."""
    prefer_wide_vectors()
    outdoor = _row(tables, step, tables.settings[0].outdoor)
    fade = tables.settings[0].fade
    for e in _each(count):
        capacity[e] = 1 / (1 + fade * max(HEATING_RATED_AT - memory.tape[outdoor, first + e], 0.0))


@helper
def _actuate(tables: Tables, memory: Memory, action: Singles, step: int, first: Index, count: int) -> None:
    """Turn the action into each room's command, its effort, and the source and conductance of its equipment."""
    prefer_wide_vectors()
    tape = memory.tape
    out = memory.room_work
    control = tables.settings[0].control
    rooms = np.uint64(len(tables.rooms))
    # Under full control an episode's action holds the rooms' commands, then their airflows, and then their switches.
    width = np.uint64(3) * rooms if control == FULL else rooms
    fades = tables.settings[0].fade > 0
    capacity = memory.node_work[TERM, 0]  # a row that `_integrate` has yet to fill
    if fades:
        _find_capacity(tables, memory, step, first, count, capacity)

    for room, equipment in enumerate(tables.rooms):
        entry = first * width + np.uint64(room)
        for e in _each(count):
            out[COMMAND, room, e] = action[entry + e * width]
        if equipment.last_action[0]:
            noted = _row(tables, step, equipment.last_action)
            for e in _each(count):
                tape[noted, first + e] = _level(out[COMMAND, room, e])

        if tables.settings[0].draws_plans:
            heated = _row(tables, step, equipment.heated)
            for e in _each(count):
                out[COMMAND, room, e] *= tape[heated, first + e]
        if fades:  # then the control is by power, where a level is a share of the full heating
            for e in _each(count):
                out[COMMAND, room, e] = min(out[COMMAND, room, e], capacity[e])

        centre = equipment.centre
        up = equipment.up
        down = equipment.down
        effort = equipment.effort
        for e in _each(count):
            command = _command(_level(out[COMMAND, room, e]), centre, up, down)
            out[COMMAND, room, e] = command
            out[ENERGY, room, e] = effort * command * command
            out[AIRFLOW, room, e] = 1.0  # as a share of the nominal one, until the last loop

        if control == FULL:
            for e in _each(count):
                airflow_entry = entry + e * width + rooms
                switched_on = 1.0 if action[airflow_entry + rooms] > 0 else 0.0
                out[AIRFLOW, room, e] = switched_on * (_level(np.float64(action[airflow_entry])) + 1) / 2
                out[ENERGY, room, e] *= switched_on

        strength = _row(tables, step, equipment.strength)
        conductance = equipment.conductance
        source = equipment.source
        airflow = equipment.airflow_kg_h
        for e in _each(count):
            share = out[AIRFLOW, room, e] * tape[strength, first + e]
            out[CONDUCTANCE, room, e] = share * conductance
            out[SOURCE, room, e] = share * source * out[COMMAND, room, e]
            out[AIRFLOW, room, e] *= airflow


@helper
def _request_by_lines(tables: Tables, memory: Memory, step: int, first: Index, count: int) -> None:
    """Find the kW that each room asks to buy, from a heat pump whose efficiency follows the weather alone."""
    prefer_wide_vectors()
    out = memory.room_work
    settings = tables.settings[0]
    outdoor = _row(tables, step, settings.outdoor)
    heating_cop = settings.heating_cop
    cooling_cop = settings.cooling_cop
    cop_slope = settings.cop_slope
    for room in range(len(tables.rooms)):
        for e in _each(count):
            heat_kw = KW_PER_WATT * out[SOURCE, room, e]
            outside = memory.tape[outdoor, first + e]
            out[REQUESTED, room, e] = _electricity(heat_kw, outside, heating_cop, cooling_cop, cop_slope)
            out[QUADRATIC, room, e] = 0.0


@helper
def _request_by_lift(tables: Tables, memory: Memory, step: int, first: Index, count: int) -> None:
    """The same from one that follows the lift to each room's water, as `model/heat_pump.py` describes."""
    prefer_wide_vectors()
    out = memory.room_work
    settings = tables.settings[0]
    outdoor = _row(tables, step, settings.outdoor)
    per_heating_lift = 1 / settings.heating_constant
    per_cooling_lift = 1 / settings.cooling_constant
    for room, emitter in enumerate(tables.rooms):
        heating_base = emitter.heating_base
        cooling_base = emitter.cooling_base
        heating_square = emitter.heating_square
        cooling_square = emitter.cooling_square
        rise = _row(tables, step, emitter.rise)
        for e in _each(count):
            heat_kw = KW_PER_WATT * out[SOURCE, room, e]
            outside = memory.tape[outdoor, first + e]
            heats = heat_kw > 0
            heating_per_watt = (heating_base - outside) * per_heating_lift
            cooling_per_watt = (outside - cooling_base) * per_cooling_lift
            per_watt = max(heating_per_watt if heats else cooling_per_watt, 1 / HIGHEST_COP)
            # The load on the emitter follows the command, whatever the hidden strength.
            square = heating_square * memory.tape[rise, first + e] if heats else cooling_square
            quadratic = heat_kw * out[COMMAND, room, e] * square
            out[QUADRATIC, room, e] = quadratic
            out[REQUESTED, room, e] = abs(heat_kw) * per_watt + quadratic


@helper
def _curtail(tables: Tables, memory: Memory, step: int, first: Index, count: int) -> None:
    """Scale all rooms' heat by one share, so that together they buy no more than the limit."""
    prefer_wide_vectors()
    tape = memory.tape
    out = memory.room_work
    settings = tables.settings[0]
    # These borrow rows that `_integrate` has yet to fill.
    linear_kw = memory.node_work[TERM, 0]
    quadratic_kw = memory.node_work[EARLIER, 0]
    share = linear_kw

    for e in _each(count):
        linear_kw[e] = 0.0
        quadratic_kw[e] = 0.0
    for room in range(len(tables.rooms)):
        for e in _each(count):
            linear_kw[e] += out[REQUESTED, room, e] - out[QUADRATIC, room, e]
            quadratic_kw[e] += out[QUADRATIC, room, e]

    limit = _row(tables, step, settings.limit)
    granted = _row(tables, step, settings.granted)
    full_limit_kw = settings.power_limit
    for e in _each(count):
        limit_kw = full_limit_kw * tape[limit, first + e]
        allowed_kw = limit_kw * UNDER_LIMIT
        root = np.sqrt(linear_kw[e] * linear_kw[e] + 4 * quadratic_kw[e] * allowed_kw)
        granted_share = min(2 * allowed_kw / (linear_kw[e] + root), 1.0)
        memory.totals[LIMIT, first + e] = limit_kw
        tape[granted, first + e] = granted_share
        share[e] = granted_share

    for room in range(len(tables.rooms)):
        for e in _each(count):
            out[GRANTED, room, e] = share[e] * (out[REQUESTED, room, e] - (1 - share[e]) * out[QUADRATIC, room, e])
            out[SOURCE, room, e] *= share[e]
            out[ENERGY, room, e] *= share[e] * share[e]


@helper
def _exchange(tables: Tables, memory: Memory, row: np.int64, count: int) -> None:
    """Add to the flows the heat that crosses the links, at the temperatures in a row of the nodes' work space."""
    prefer_wide_vectors()
    work = memory.node_work
    conductance = memory.path_work
    for link in range(len(tables.nodes), len(tables.paths) - len(tables.boundaries)):
        near = tables.paths[link].ends[0]
        far = tables.paths[link].ends[1]
        for e in _each(count):
            heat = conductance[link, e] * (work[row, far, e] - work[row, near, e])
            work[FLOW, near, e] += heat
            work[FLOW, far, e] -= heat


@helper
def _integrate(tables: Tables, memory: Memory, first: Index, count: int) -> None:
    """The exact solution at the step's end, and its mean over the step, as Chebyshev series in the system's matrix.

    `model/discretisation.py` derives the series.
    """
    prefer_wide_vectors()
    work = memory.node_work
    out = memory.room_work
    series = tables.series
    state = memory.temperature
    nodes = len(tables.nodes)

    # The equipment joins the network. Its source may heat an emitter in place of the room's air.
    for room, equipment in enumerate(tables.rooms):
        heated = equipment.node
        for e in _each(count):
            work[LOSS, room, e] += out[CONDUCTANCE, room, e]
            work[FLOW, heated, e] += out[SOURCE, room, e]

    # The first term is the drift: the kelvin that a node would gain in a step at its present rate.
    for node in range(nodes):
        for e in _each(count):
            work[NOW, node, e] = state[node, first + e]
    _exchange(tables, memory, np.int64(NOW), count)  # for a bare constant, Numba would compile it once more
    to_end = series[0, 0]
    to_mean = series[0, 1]
    for node in range(nodes):
        for e in _each(count):
            now = work[NOW, node, e]
            drift = work[KELVIN_PER_WATT, node, e] * _net_heat(work[FLOW, node, e], work[LOSS, node, e], now)
            work[TERM, node, e] = drift
            work[FLOW, node, e] = 0.0
            work[MEAN, node, e] = now + to_mean * drift
            work[NOW, node, e] = now + to_end * drift

    # Chebyshev's recurrence gives the others. Each new term overwrites the earlier of the last two.
    term = np.int64(TERM)
    earlier = np.int64(EARLIER)
    stretch = tables.settings[0].stretch
    supplied = 0 if tables.settings[0].control == POWER else len(tables.rooms)  # nodes whose heat depends on their mean
    for degree in range(1, len(series)):
        _exchange(tables, memory, term, count)
        to_end = series[degree, 0]
        to_mean = series[degree, 1]
        has_earlier = degree > 1
        for node in range(nodes):
            for e in _each(count):
                last = work[term, node, e]
                heat = _net_heat(work[FLOW, node, e], work[LOSS, node, e], last)
                mapped = last + stretch * work[KELVIN_PER_WATT, node, e] * heat
                new = 2 * mapped - work[earlier, node, e] if has_earlier else mapped
                work[earlier, node, e] = new
                work[FLOW, node, e] = 0.0
                work[NOW, node, e] += to_end * new
            if node < supplied:
                for e in _each(count):
                    work[MEAN, node, e] += to_mean * work[earlier, node, e]
        term, earlier = earlier, term

    for node in range(nodes):
        for e in _each(count):
            state[node, first + e] = work[NOW, node, e]


@helper
def _score(tables: Tables, memory: Memory, step: int, first: Index, count: int) -> None:
    """Find each room's discomfort, heat and costs, and the episode's totals."""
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

    heating_cop = settings.heating_cop
    cooling_cop = settings.cooling_cop
    cop_slope = settings.cop_slope
    kwh_per_watt = settings.kwh_per_watt
    step_hours = settings.step_hours
    bought_kw = GRANTED if settings.power_limit else REQUESTED
    kwh_weight = settings.kwh_weight
    tracking_weight = settings.tracking_weight
    reward_scale = settings.reward_scale
    for room, comfort in enumerate(tables.rooms):
        setpoint = _row(tables, step, comfort.setpoint)
        occupied = _row(tables, step, comfort.occupied)
        heated = _row(tables, step, comfort.heated)
        half_band = comfort.half_band
        counts = comfort.comfort_counts
        empty_centre = comfort.empty_centre
        empty_half_band = comfort.empty_half_band
        empty_counts = comfort.empty_counts
        for e in _each(count):
            end = work[NOW, room, e]
            target = tape[setpoint, first + e]
            present = tape[occupied, first + e]
            discomfort = _outside_band(end, target, half_band) * present * counts
            empty = np.float64(tape[heated, first + e]) - present
            discomfort += _outside_band(end, empty_centre, empty_half_band) * empty * empty_counts
            out[END, room, e] = end
            out[SETPOINT, room, e] = target
            out[OCCUPIED, room, e] = present
            out[DISCOMFORT, room, e] = discomfort
            out[TRACKING, room, e] = tracking_weight * discomfort * discomfort

        if settings.follows_lift:
            for e in _each(count):
                bought_kwh = step_hours * out[bought_kw, room, e]
                out[HEAT, room, e] = kwh_per_watt * out[SOURCE, room, e]
                out[BOUGHT, room, e] = bought_kwh
                out[ENERGY, room, e] += kwh_weight * totals[PRICE, first + e] * bought_kwh
        else:
            for e in _each(count):
                heat = _net_heat(out[SOURCE, room, e], out[CONDUCTANCE, room, e], work[MEAN, room, e])
                heat_kwh = kwh_per_watt * heat
                bought_kwh = _electricity(heat_kwh, totals[OUTDOOR, first + e], heating_cop, cooling_cop, cop_slope)
                out[HEAT, room, e] = heat_kwh
                out[BOUGHT, room, e] = bought_kwh
                out[ENERGY, room, e] += kwh_weight * totals[PRICE, first + e] * bought_kwh

        for e in _each(count):
            memory.heat[room, first + e] = out[HEAT, room, e]
            totals[REWARD, first + e] -= reward_scale * (out[TRACKING, room, e] + out[ENERGY, room, e])


@helper
def _scramble(bits: np.uint32) -> np.uint32:
    """Chris Wellons's lowbias32 hash. At 32 bits its multiplications vectorise."""
    bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(16))) * np.uint32(0x7FEB352D))
    bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(15))) * np.uint32(0x846CA68B))
    return np.uint32(bits ^ (bits >> np.uint32(16)))


@helper
def _draw_noise(tables: Tables, memory: Memory, step: int, first: Index, count: int) -> None:
    """Each noise is bell-shaped and bounded: the sum of a hash's four bytes, centred and scaled. Row 0 stays zero."""
    prefer_wide_vectors()
    noise = memory.noise_work
    keys = memory.noise_key
    byte = np.uint32(255)
    for index, record in enumerate(tables.noises):
        draw = step // record.hold_steps
        salt = _scramble(np.uint32(draw * len(tables.noises) + index + 1))
        spread = record.sigma / BYTE_SUM_SIGMA
        carry = record.carry
        for e in _each(count):
            bits = _scramble(np.uint32(keys[first + e] ^ salt))
            byte_sum = np.int32((bits & byte) + (bits >> 8 & byte) + (bits >> 16 & byte) + (bits >> 24))
            noise[index + 1, e] = carry * noise[index, e] + spread * (byte_sum - BYTE_SUM_MEAN)


@helper
def _observe(tables: Tables, memory: Memory, observation: Singles, step: int, first: Index, count: int) -> None:
    """Write each entry of the observation, in single precision. The noise must have been drawn."""
    prefer_wide_vectors()
    tape = memory.tape
    state = memory.temperature
    noise = memory.noise_work
    for index, entry in enumerate(tables.entries):
        place = np.uint64(index * len(memory.step)) + first
        base = np.float32(tables.known[step, entry.known] * entry.gain + entry.bias)
        read = _row(tables, step, entry.reads[0])
        second_read = _row(tables, step, entry.reads[1])
        weight = entry.weights[0]
        second_weight = entry.weights[1]
        node_weight = entry.weights[2]
        node = entry.node
        noise_row = entry.noise
        added_noise = entry.added_noise
        relative_noise = entry.relative_noise
        low = entry.low
        high = entry.high

        if node_weight or noise_row:  # such an entry has no second read
            for e in _each(count):
                value = weight * tape[read, first + e] + node_weight * np.float32(state[node, first + e])
                value += (added_noise + relative_noise * value) * noise[noise_row, e]
                observation[place + e] = min(max(base + value, low), high)
        else:
            for e in _each(count):
                value = weight * tape[read, first + e] + second_weight * tape[second_read, first + e]
                observation[place + e] = min(max(base + value, low), high)
        if entry.mask[0]:
            mask = _row(tables, step, entry.mask)
            for e in _each(count):
                observation[place + e] *= tape[mask, first + e]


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
        if tables.settings[0].follows_lift:
            _request_by_lift(tables, memory, step, first, count)
        elif tables.settings[0].power_limit:
            _request_by_lines(tables, memory, step, first, count)
        if tables.settings[0].power_limit:
            _curtail(tables, memory, step, first, count)
        _integrate(tables, memory, first, count)
        _score(tables, memory, step, first, count)

        for field in range(len(report)):
            row = tables.reported[field]
            for room in range(len(tables.rooms)):
                place = np.uint64(room * len(memory.step)) + first
                for e in _each(count):
                    report[field, place + e] = memory.room_work[row, room, e]

        step += 1
        for e in _each(count):
            memory.step[first + e] = step

    _draw_noise(tables, memory, step, first, count)
    _observe(tables, memory, observation, step, first, count)
    return bool(step == steps)


@compiled
def all_finite(action: Singles) -> bool:
    """Whether a flat action holds neither NaN nor infinity."""
    prefer_wide_vectors()
    finite = True
    for index in range(len(action)):
        finite &= abs(action[index]) < np.inf
    return finite


@compiled
def pack(packed: Ints, tables: Tables, memory: Memory, ports: Ports) -> None:
    """Write the arguments to the buffer from which `advance` and `advance_each` read them."""
    store(packed, (tables, memory, ports))


@compiled
def advance(packed: Ints, action: Singles, observation: Singles, report: Floats, counters: Ints, start: int) -> int:
    """Step each unfinished episode, unless the action is empty; then observe all. Returns how many have finished.

    The action is flat, episode by entry. The observation is flat, entry by episode. Each row of the report, if it has
    any, takes one of the reported fields, room by episode.

    A block of episodes is small enough for its work to stay in the processor's cache. Several threads may make this
    call at once, each with its own work space. They share the `counters`, which are zero at first, and each claims the
    free blocks from its own `start` on. The one that starts at 0 goes forward and waits for the others, which go
    backward.
    """
    prefer_wide_vectors()
    tables, memory, _ = load(packed, ARGUMENTS)
    episodes = len(memory.step)
    block_size = tables.settings[0].block
    blocks = len(counters) - FIRST_CLAIM
    is_leader = start == 0

    for turn in range(blocks):
        block = turn if is_leader else (start - turn) % blocks
        already_claimed = fetch_add(counters, FIRST_CLAIM + block, 1)
        if already_claimed:
            continue

        first = block * block_size
        block_end = min(first + block_size, episodes)
        finished = 0
        while first < block_end:
            run_end = first + 1
            while run_end < block_end and memory.step[run_end] == memory.step[first]:
                run_end += 1
            if _advance_block(tables, memory, action, observation, report, np.uint64(first), run_end - first):
                finished += run_end - first
            first = run_end
        fetch_add(counters, FINISHED, finished)
        fetch_add(counters, BLOCKS_DONE, 1)

    # Adding zero reads a counter.
    while is_leader and fetch_add(counters, BLOCKS_DONE, 0) < blocks:
        pass
    return int(fetch_add(counters, FINISHED, 0))


@compiled
def advance_each(packed: Ints, stepping: bool) -> int:
    """`advance` for one episode after another, on the batch's ports.

    With a count that is constant, every innermost loop drops out. So it is faster for one episode, and compiles sooner.
    """
    tables, memory, ports = load(packed, ARGUMENTS)
    if stepping and not all_finite(ports.action):
        return BAD_ACTION
    action = ports.action if stepping else ports.action[:0]
    finished = 0
    for episode in _each(len(memory.step)):
        if _advance_block(tables, memory, action, ports.observation, ports.report, episode, 1):
            finished += 1
    return finished
