"""The heating and cooling that a building needs over a record of weather, under ideal equipment."""

import numpy as np

from building_env.arrays import Bools, Floats
from building_env.compiled import compiled, helper
from building_env.model.discretisation import discretise
from building_env.model.model import Model
from building_env.model.network import Network
from building_env.weather import Weather
from building_env.weather.prices import WEEK_HOURS

STEPS_PER_HOUR = 10
LEAD_IN_DAYS = 21
MAX_NODES = 2000  # the matrices are dense
HEATING, COOLING = range(2)  # along the second axis of the loads
_SWEEPS = 500
_TOLERANCE = 1e-6  # K
# Rows of the work space of `_hold`
_NOW = 0  # the nodes' temperatures
_NEXT = 1  # those at the step's end
_HEAT = 2  # the rooms' W, with those of the leaks
_AIR = 3  # the rooms' temperatures at the step's end, under that heat
_WORK_ROWS = 4


@helper
def _add(total: Floats, row: Floats, factor: float, count: int) -> None:
    """Add a multiple of a row's first entries to the total's."""
    for i in range(np.uint64(count)):
        total[i] += factor * row[i]


@compiled
def _hold(matrices: Floats, forced: Floats, leaks: Floats, band: Floats, work: Floats, loads: Floats) -> None:
    """Each step gets the least constant heat that ends it within the bands, by projected Gauss-Seidel.

    Args:
        matrices: Takes (temperatures, heat) to the next temperatures, from the right. The rooms are the first nodes.
        forced: The kelvin that the gains add in a step of each hour, hour by node.
        leaks: Each hour's extra W/K to outdoors by room, and then the outdoor temperature.
        band: Each room's lowest and highest temperature.
        work: Work space, row by node, with the first temperatures in the row `_NOW`.
        loads: Takes each hour's mean W of heating and of cooling, by room.
    """
    nodes = matrices.shape[1]
    rooms = len(band)
    now = work[_NOW]
    following = work[_NEXT]
    heat = work[_HEAT]
    air = work[_AIR]
    for step in range(len(forced) * STEPS_PER_HOUR):
        hour = step // STEPS_PER_HOUR
        outdoor = leaks[hour, rooms]

        # Where the step would end without heat, and where the air would under the heat of the step before
        for node in range(nodes):
            following[node] = forced[hour, node]
        for node in range(nodes):
            _add(following, matrices[node], now[node], nodes)
        for room in range(rooms):
            air[room] = following[room]
        for room in range(rooms):
            _add(air, matrices[nodes + room], heat[room], rooms)

        for _ in range(_SWEEPS):
            largest_change = 0.0
            for room in range(rooms):
                kelvin_per_watt = matrices[nodes + room, room]
                leak = leaks[hour, room]
                floating = (air[room] + kelvin_per_watt * (leak * outdoor - heat[room])) / (1 + kelvin_per_watt * leak)
                change = min(max(floating, band[room, 0]), band[room, 1]) - air[room]
                largest_change = max(largest_change, abs(change))
                more_heat = change / kelvin_per_watt
                heat[room] += more_heat
                _add(air, matrices[nodes + room], more_heat, rooms)
            if largest_change < _TOLERANCE:
                break

        for room in range(rooms):
            _add(following, matrices[nodes + room], heat[room], nodes)
            to_nearer_edge = min(air[room] - band[room, 0], band[room, 1] - air[room])
            if to_nearer_edge < 10 * _TOLERANCE:  # within its band, a room's load is only the solver's error
                load = heat[room] - leaks[hour, room] * (outdoor - air[room])
                service = COOLING if load < 0 else HEATING
                loads[hour, service, room] += abs(load) / STEPS_PER_HOUR
        for node in range(nodes):
            now[node] = following[node]


def _hourly_signals(model: Model, weather: Weather) -> dict[str, Floats]:
    """The model's signals over the weather's whole days, hour by channel."""
    network = model.network
    hour_of_week = np.arange(24 * weather.days) % WEEK_HOURS
    months = weather.dates.astype("datetime64[M]").astype(np.int64) % 12
    day_of_year = (weather.dates - weather.dates.astype("datetime64[Y]")).astype(np.int64)
    signals = {
        "outdoor": weather.step_temperature(1.0)[:, None],
        "boundary": network.boundary_temperature[months.repeat(24)],
        "sun": np.array([plane.hourly(weather) for plane in network.sun_planes]).T,
        "occupied": network.weekly("occupancy")[hour_of_week],
        "schedule": model.weekly_schedule[hour_of_week],
    }
    dated = model.dated_signals(network.hourly_leakage(weather), day_of_year.repeat(24), hour_of_week)
    for name, values in dated.items():
        signals[name] = values.T
    return signals


def ideal_loads(network: Network, weather: Weather, held: Bools) -> Floats:
    """The loads on unlimited equipment that acts on the air, and keeps some rooms within their comfort bands.

    People are in as often as their schedules say, and the weather's first day is a Monday.

    Args:
        network: The building.
        weather: The record, of which all whole days are run.
        held: Whether each room is kept within its band.

    Returns:
        Mean W, hour by (heating, cooling) by room.

    Raises:
        ValueError: If the network has more than `MAX_NODES` nodes.
    """
    if network.nodes > MAX_NODES:
        raise ValueError(f"Annual demand is found for up to {MAX_NODES:,} rooms and masses, not {network.nodes:,}.")
    model = Model(network)
    signals = _hourly_signals(model, weather)

    # A whole year is led in by its own end, and a part of one by repeating its first day.
    hours = np.arange(24 * weather.days)
    lead_in = hours[-24 * LEAD_IN_DAYS :] if weather.cyclic else np.tile(hours[:24], LEAD_IN_DAYS)
    run = np.concatenate([lead_in, hours])

    step = discretise(network.capacity, network.loss_matrix().toarray(), 3600 / STEPS_PER_HOUR)
    matrices = np.ascontiguousarray(np.vstack([step.transition.T, step.response[: network.rooms]]))
    forced = model.heat_gains(signals)[run] @ step.response
    leakage = signals.get("leakage", np.zeros((len(hours), 0)))
    leakage_by_room = leakage @ np.eye(network.rooms)[network.leak_room]
    leaks = np.ascontiguousarray(np.hstack([leakage_by_room, signals["outdoor"]])[run])
    band = np.where(held[:, None], network.comfort_band, [-np.inf, np.inf])

    work = np.zeros((_WORK_ROWS, network.nodes))
    work[_NOW] = network.comfort_band.mean(axis=1)[network.room_of_node]
    loads = np.zeros((len(run), 2, network.rooms))
    _hold(matrices, forced, leaks, band, work, loads)
    return loads[len(lead_in) :]
