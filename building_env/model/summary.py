"""What follows from a building's description: how fast it responds, how much heat it loses, and what it needs."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from building_env.arrays import Bools, Floats
from building_env.model.building import Building
from building_env.model.demand import ideal_loads
from building_env.model.fields import AIR_HEAT_CAPACITY
from building_env.model.model import Model
from building_env.model.network import Network
from building_env.weather import Weather

NEGLIGIBLE = 1e-9  # W/K; a smaller conductance counts as none
DESIGN_SUN = 500.0  # W/m² on every window and surface at once


def with_band(building: Building, band: tuple[float, float]) -> Building:
    if not -50 <= band[0] <= band[1] <= 100:
        raise ValueError(
            f"The band must run from low to high, within -50 to 100 °C, not from {band[0]:g} to {band[1]:g}."
        )
    return building.model_copy(
        update={"rooms": tuple(r.model_copy(update={"comfort_band": band}) for r in building.rooms)}
    )


def summarise(building: Building, cold: float, hot: float, weather: Weather | None = None) -> dict[str, Any]:
    """Values that JSON can hold, with doors and windows in their usual positions. None stands for "never"."""
    for name, value in (("cold", cold), ("hot", hot)):
        if not -100 <= value <= 100:
            raise ValueError(f"The {name} design temperature must lie between -100 and 100 °C, not {value}.")
    network = Network(building)
    building = network.building
    model = Model(network)
    paths = np.where(network.conductance < NEGLIGIBLE, 0.0, network.conductance)
    matrix = network.loss_matrix(paths)
    to_outdoors = network.outer_sums(paths)
    matrix.eliminate_zeros()
    _, group = connected_components(matrix, directed=False)
    # A building with no equipment at all is one whose equipment is yet to be sized.
    held = network.comfort_counts | model.actuator.equipped | ~model.actuator.equipped.any()
    equipped = np.pad(held, (0, len(building.masses)))
    leaks = np.isin(group, group[to_outdoors > 0])
    floats = ~equipped & (leaks | np.isin(group, group[equipped]))
    low, high = network.comfort_band[network.room_of_node].T

    def holding_power(temperature: Floats, gain: Floats) -> Floats:
        """The steady W that hold the equipped rooms there, while all else finds its own temperature."""
        excess = temperature * equipped
        excess += _solve(matrix, floats, gain - matrix @ excess)
        return np.where(equipped, matrix @ excess - gain, 0.0)

    def gains(outdoor: float, boundary: Floats, share: float) -> Floats:
        """With this share of the sun and of all gains at their peak."""
        peaks = {"sun": np.full(len(network.sun_planes), DESIGN_SUN), "occupied": np.ones(network.rooms)}
        signals = {
            name: share * each for name, each in (peaks | {"schedule": model.weekly_schedule.max(axis=0)}).items()
        }
        return model.heat_gains({**signals, "outdoor": np.array([outdoor]), "boundary": boundary})

    monthly = network.boundary_temperature
    heating = holding_power(low, gains(cold, monthly.min(axis=0), 0) + network.mass_gain.clip(max=0)).clip(min=0)
    cooling = (-holding_power(high, gains(hot, monthly.max(axis=0), 1))).clip(min=0)
    # Let go from one temperature, a node's excess over outdoors has this integral: a lone room's C / G.
    cooling_down = _solve(matrix, leaks, network.capacity)
    conductance = matrix.diagonal()
    own = np.divide(network.capacity, conductance, out=np.full(network.nodes, np.inf), where=conductance > 0)
    rooms = [
        {
            "name": room.name,
            "fast_time_constant_hours": _hours(own[index]),
            "slow_time_constant_hours": _hours(cooling_down[index]) if leaks[index] else None,
            **_sizing(building, index, float(heating[index]), float(cooling[index])),
        }
        for index, room in enumerate(building.rooms)
    ]
    everywhere = (np.arange(network.nodes) < network.rooms) * 1.0
    everywhere += _solve(matrix, leaks & (everywhere == 0), -(matrix @ everywhere))
    return {
        "name": building.name,
        "counts": {key: len(getattr(building, key)) for key in ("rooms", "masses", "links", "doors", "windows")},
        "capacity": float(network.capacity.sum()),
        "heat_loss": float(to_outdoors @ everywhere),
        "heat_loss_outdoors": float(paths[: network.nodes] @ everywhere),
        "design": {"cold": cold, "hot": hot, "sun": DESIGN_SUN},
        "design_heating_w": float(heating.sum()),
        "design_cooling_w": float(cooling.sum()),
        **(_demand(network, weather, held, rooms) if weather else {}),
        "heating_is_enough": all(room["heating_is_enough"] is not False for room in rooms),
        "cooling_is_enough": all(room["cooling_is_enough"] is not False for room in rooms),
        "rooms": rooms,
        "warnings": _too_small(rooms),
        "notes": _notes(network, leaks),
    }


def _demand(network: Network, weather: Weather, held: Bools, rooms: list[dict[str, Any]]) -> dict[str, Any]:
    """The whole building's. Each room's own is added to its entry."""
    loads = ideal_loads(network, weather, held)
    years = weather.days // 365
    found: dict[str, Any] = {"weather": weather.name, "days": weather.days}
    for service, watts in zip(("heating", "cooling"), loads.swapaxes(0, 1), strict=True):
        found[f"{service}_kwh"] = float(watts.sum() / 1000)
        whole_years = watts[: 24 * round(365.25 * years + weather.cyclic * (weather.days - 365.25))]
        found[f"annual_{service}_kwh"] = float(whole_years.sum() / 1000 / years) if years else None
        found[f"peak_{service}_w"] = float(watts.sum(axis=1).max())
        for room, own in zip(rooms, watts.T, strict=True):
            room |= {f"{service}_kwh": float(own.sum() / 1000), f"peak_{service}_w": float(own.max())}
    return found


def _too_small(rooms: list[dict[str, Any]]) -> list[str]:
    return [
        f"The {service} of {room['name']} is too small: it has {room[f'{service}_power']:,.0f} W, and needs "
        f"{room[f'{service}_needed']:,.0f} W."
        for service in ("heating", "cooling")
        for room in rooms
        if room[f"{service}_is_enough"] is False and room[f"{service}_power"]
    ]


def _solve(matrix: Any, free: Any, flows: Floats) -> Floats:
    """The steady temperatures of some nodes under these heat flows, with all others at 0."""
    result = np.zeros(len(flows))
    if free.any():
        part = matrix[free][:, free]
        part = sparse.csc_array(part + sparse.diags_array(1e-14 * part.diagonal()))  # a leak may be lost in rounding
        result[free] = splu(part, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(flows[free])
    return result


def _hours(seconds: float) -> float | None:
    return float(seconds) / 3600 if np.isfinite(seconds) else None


def _sizing(building: Building, index: int, heating: float, cooling: float) -> dict[str, Any]:
    """What a room needs and has: as a power, and from its air supply at the edge of its comfort band."""
    room = building.rooms[index]
    sizing = dict[str, Any]()
    for service, needed, end, sign in (("heating", heating, 1, 1), ("cooling", cooling, 0, -1)):
        figures: tuple[Any, ...] = (None,) * 4
        if equipment := room.equipment:
            power = getattr(equipment, service)
            difference = sign * (equipment.supply_range[end] - room.comfort_band[1 - end])
            by_air = max(0.0, AIR_HEAT_CAPACITY * equipment.nominal_airflow * difference)
            figures = (needed, power, by_air, power >= needed * (1 - 1e-9))
        sizing |= {
            f"{service}_{key}": x for key, x in zip(("needed", "power", "by_air", "is_enough"), figures, strict=True)
        }
    return sizing


def _notes(network: Network, leaks: Any) -> list[str]:
    """What is valid but seldom meant."""
    building = network.building
    rooms = building.rooms
    openings = building.openings
    suspects = {
        "No path for heat to outdoors": [network.node_names[node] for node in np.flatnonzero(~leaks)],
        "Less capacity than a cubic metre of air (is it in J/K?)": [r.name for r in rooms if (r.capacity or 0) < 1200],
        "Open but with no airflow, so passing no heat": [o.between[0] for o in openings if o.open and not o.airflow],
        "A window with no area, so no sun": [w.room for w in building.windows if not w.area],
        "No outdoor air (give air_changes, such as 0.5)": [r.name for r in rooms if r.area and not r.infiltration],
        "Comfort counts, but there is no equipment": [r.name for r in rooms if r.comfort and not r.equipment],
    }
    return [
        f"{note}: {', '.join(names[:5])}" + (f" and {len(names) - 5:,} more." if len(names) > 5 else ".")
        for note, names in suspects.items()
        if names
    ]
