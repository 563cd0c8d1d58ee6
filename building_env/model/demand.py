"""The heating and cooling that a building needs over a record of weather, under ideal equipment."""

import numpy as np

from building_env.arrays import Bools, Floats
from building_env.compiled import compiled, helper
from building_env.model.discretisation import discretise
from building_env.model.model import Model
from building_env.model.network import Network
from building_env.weather import Weather

STEPS_PER_HOUR = 10
LEAD_IN_DAYS = 21
MAX_NODES = 2000  # the matrices are dense
_SWEEPS = 500  # K
_TOLERANCE = 1e-6


@helper
def _add(total: Floats, row: Floats, factor: float, count: int) -> None:
    for i in range(np.uint64(count)):
        total[i] += factor * row[i]


@compiled
def _hold(matrices: Floats, forced: Floats, leaks: Floats, band: Floats, state: Floats, loads: Floats) -> None:
    """Each step gets the least constant heat that ends it within the bands, by projected Gauss-Seidel.

    The rooms are the first nodes. `matrices` takes (temperatures, heat) to the next temperatures, from the right.
    `forced` is what the gains add in a step of each hour. `leaks` has each hour's extra W/K to outdoors by room, and
    then the outdoor temperature. `loads` takes each hour's mean heating and cooling. The rows of `state` are the
    present temperatures, the next, the heat with that of the leaks, and the rooms' next temperatures.
    """
    nodes = matrices.shape[1]
    rooms = len(band)
    now = state[0]
    then = state[1]
    heat = state[2]
    air = state[3]
    for step in range(len(forced) * STEPS_PER_HOUR):
        hour = step // STEPS_PER_HOUR
        outdoor = leaks[hour, rooms]
        for i in range(nodes):
            then[i] = forced[hour, i]
        for j in range(nodes):
            _add(then, matrices[j], now[j], nodes)
        for room in range(rooms):
            air[room] = then[room]
        for room in range(rooms):
            _add(air, matrices[nodes + room], heat[room], rooms)
        for _ in range(_SWEEPS):
            moved = 0.0
            for room in range(rooms):
                own = matrices[nodes + room, room]
                leak = leaks[hour, room]
                free = (air[room] + own * (leak * outdoor - heat[room])) / (1 + own * leak)
                change = min(max(free, band[room, 0]), band[room, 1]) - air[room]
                moved = max(moved, abs(change))
                heat[room] += change / own
                _add(air, matrices[nodes + room], change / own, rooms)
            if moved < _TOLERANCE:
                break
        for room in range(rooms):
            _add(then, matrices[nodes + room], heat[room], nodes)
            load = heat[room] - leaks[hour, room] * (outdoor - air[room])
            at_an_edge = min(air[room] - band[room, 0], band[room, 1] - air[room]) < 10 * _TOLERANCE
            loads[hour, int(load < 0), room] += at_an_edge * abs(load) / STEPS_PER_HOUR
        for i in range(nodes):
            now[i] = then[i]


def ideal_loads(network: Network, weather: Weather, held: Bools) -> Floats:
    """Mean W by hour, heating or cooling, and room, for unlimited equipment that acts on the air of the held rooms.

    People are in as often as their schedules say, and the weather's first day is a Monday.
    """
    if network.nodes > MAX_NODES:
        raise ValueError(f"Annual demand is found for up to {MAX_NODES:,} rooms and masses, not {network.nodes:,}.")
    model = Model(network)
    hours = np.arange(24 * weather.days)
    months = weather.dates.astype("datetime64[M]").astype(np.int64) % 12
    signals = {
        "outdoor": weather.step_temperature(1.0)[:, None],
        "boundary": network.boundary_temperature[months.repeat(24)],
        "sun": np.array([plane.hourly(weather) for plane in network.sun_planes]).T,
        "occupied": network.weekly("occupancy")[hours % 168],
        "schedule": model.weekly_schedule[hours % 168],
    }
    day_of_year = (weather.dates - weather.dates.astype("datetime64[Y]")).astype(np.int64).repeat(24)
    dated = model.dated_signals(network.hourly_leakage(weather), day_of_year, hours % 168)
    signals |= {name: each.T for name, each in dated.items()}
    leaks = np.c_[
        signals.get("leakage", np.zeros((len(hours), 0))) @ np.eye(network.rooms)[network.leak_room], signals["outdoor"]
    ]
    step = discretise(network.capacity, network.loss_matrix().toarray(), 3600 / STEPS_PER_HOUR)
    # A whole year is led in by its own end, and a part of one by repeating its first day.
    lead_in = hours[-24 * LEAD_IN_DAYS :] if weather.cyclic else np.tile(hours[:24], LEAD_IN_DAYS)
    forced = model.heat_gains(signals)[np.r_[lead_in, hours]] @ step.response
    band = np.where(held[:, None], network.comfort_band, [-np.inf, np.inf])
    state = np.zeros((4, network.nodes))
    loads = np.zeros((len(forced), 2, network.rooms))
    state[0] = network.comfort_band.mean(axis=1)[network.room_of_node]
    matrices = np.ascontiguousarray(np.r_[step.transition.T, step.response[: network.rooms]])
    _hold(matrices, forced, np.ascontiguousarray(leaks[np.r_[lead_in, hours]]), band, state, loads)
    return loads[len(lead_in) :]
