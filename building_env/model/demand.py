"""The heating and cooling that a building needs over a record of weather, under ideal equipment."""

import numpy as np

from building_env.arrays import Bools, Floats
from building_env.compiled import compiled
from building_env.model.discretisation import discretise
from building_env.model.model import Model
from building_env.model.network import Network
from building_env.weather import Weather

STEPS_PER_HOUR = 10
LEAD_IN_DAYS = 21
MAX_NODES = 1000  # the matrices are dense
_SWEEPS, _TOLERANCE = 500, 1e-7  # K


@compiled
def _hold(transition: Floats, response: Floats, forced: Floats, band: Floats, state: Floats, loads: Floats) -> None:
    """Each step gets the least constant heat that ends it within the bands, by projected Gauss-Seidel.

    The held rooms are the first nodes. `forced` is what the gains add in a step of each hour, and `loads` takes each
    hour's mean heating and cooling. The rows of `state` are the present temperatures, the next, and the heat.
    """
    nodes, held = len(transition), len(band)
    now, then, heat = state[0], state[1], state[2]
    for step in range(len(forced) * STEPS_PER_HOUR):
        hour = step // STEPS_PER_HOUR
        for i in range(nodes):
            total = forced[hour, i]
            for j in range(nodes):
                total += transition[i, j] * now[j] + response[i, j] * heat[j]
            then[i] = total
        for _ in range(_SWEEPS):
            moved = 0.0
            for room in range(held):
                free = then[room] - response[room, room] * heat[room]
                change = min(max(free, band[room, 0]), band[room, 1]) - then[room]
                moved, change = max(moved, abs(change)), change / response[room, room]
                heat[room] += change
                for i in range(nodes):
                    then[i] += response[room, i] * change
            if moved < _TOLERANCE:
                break
        for i in range(nodes):
            now[i] = then[i]
        for room in range(held):
            loads[hour, int(heat[room] < 0), room] += abs(heat[room]) / STEPS_PER_HOUR


def ideal_loads(network: Network, weather: Weather, held: Bools) -> Floats:
    """Mean W by hour, heating or cooling, and room, for unlimited equipment that acts on the air of the held rooms.

    People are in as often as their schedules say, and the weather's first day is a Monday.
    """
    if network.nodes > MAX_NODES:
        raise ValueError(f"Annual demand is found for up to {MAX_NODES:,} rooms and masses, not {network.nodes:,}.")
    model, hours = Model(network), np.arange(24 * weather.days)
    months = weather.dates.astype("datetime64[M]").astype(np.int64) % 12
    signals = {
        "outdoor": weather.step_temperature(1.0)[:, None],
        "boundary": network.boundary_temperature[months.repeat(24)],
        "sun": np.array([weather.hourly_sun(*plane) for plane in network.sun_planes]).T,
        "occupied": network.weekly("occupancy")[hours % 168],
        "schedule": model.weekly_schedule[hours % 168],
    }
    step = discretise(network.capacity, network.loss_matrix().toarray(), 3600 / STEPS_PER_HOUR)
    # A whole year is led in by its own end, and a part of one by repeating its first day.
    lead_in = hours[-24 * LEAD_IN_DAYS :] if weather.cyclic else np.tile(hours[:24], LEAD_IN_DAYS)
    forced = model.heat_gains(signals)[np.r_[lead_in, hours]] @ step.response
    band = np.where(held[:, None], network.comfort_band, [-np.inf, np.inf])
    state, loads = np.zeros((3, network.nodes)), np.zeros((len(forced), 2, network.rooms))
    state[0] = network.comfort_band.mean(axis=1)[network.room_of_node]
    _hold(step.transition, step.response, forced, band, state, loads)
    return loads[len(lead_in) :]
