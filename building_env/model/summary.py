"""What follows from a building's description: how fast it responds, how much heat it loses, and what it needs."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from building_env.arrays import Bools, Floats
from building_env.model.building import Building, Room
from building_env.model.demand import ideal_loads
from building_env.model.fields import AIR_HEAT_CAPACITY
from building_env.model.model import Model
from building_env.model.network import Network
from building_env.weather import Weather

NEGLIGIBLE = 1e-9  # W/K; a smaller conductance counts as none
DESIGN_SUN = 500.0  # W/m² on every window and surface at once
_SERVICES = ("heating", "cooling")
_CUBIC_METRE_OF_AIR = 1200  # J/K
_MAX_NAMES_IN_NOTE = 5


def with_band(building: Building, band: tuple[float, float]) -> Building:
    """The building with this comfort band, in °C, in every room."""
    low = band[0]
    high = band[1]
    if not -50 <= low <= high <= 100:
        raise ValueError(f"The band must run from low to high, within -50 to 100 °C, not from {low:g} to {high:g}.")
    rooms = tuple(room.model_copy(update={"comfort_band": band}) for room in building.rooms)
    return building.model_copy(update={"rooms": rooms})


class _SteadyState:
    """A network at rest, with its negligible conductances left out.

    Attributes:
        conductance: Each path's W/K.
        matrix: The loss matrix of those paths.
        leaks: Whether heat has a way from each node to outdoors or to a boundary.
    """

    def __init__(self, network: Network, held: Bools) -> None:
        self._network = network
        self.conductance = np.where(network.conductance < NEGLIGIBLE, 0.0, network.conductance)
        self.matrix = network.loss_matrix(self.conductance)
        self.matrix.eliminate_zeros()

        # A node has a steady temperature only if it is connected to the outside or to a room that is held.
        _, component = connected_components(self.matrix, directed=False)
        to_outside = network.outer_sums(self.conductance)
        self._held = np.pad(held, (0, network.nodes - network.rooms))
        self.leaks = np.isin(component, component[to_outside > 0])
        reaches_held = np.isin(component, component[self._held])
        self._floating = ~self._held & (self.leaks | reaches_held)

    def holding_power(self, temperature: Floats, gain: Floats) -> Floats:
        """Each node's W that keep the held rooms at these °C, while all else finds its own temperature."""
        state = np.where(self._held, temperature, 0.0)
        state += self._solve(self._floating, gain - self.matrix @ state)
        return np.where(self._held, self.matrix @ state - gain, 0.0)

    def fast_time_constants(self) -> Floats:
        """The seconds in which each node follows its surroundings, while those stand still."""
        conductance = self.matrix.diagonal()
        never = np.full(self._network.nodes, np.inf)
        return np.asarray(np.divide(self._network.capacity, conductance, out=never, where=conductance > 0))

    def slow_time_constants(self) -> Floats:
        """The seconds in which each node cools down along with the whole building.

        Let go from one temperature, a node's excess over outdoors has this integral, which is a lone room's C / G.
        """
        return np.where(self.leaks, self._solve(self.leaks, self._network.capacity), np.inf)

    def one_kelvin_indoors(self) -> Floats:
        """Each node's temperature when every room's air is at 1 and the outside is at 0."""
        is_room = np.arange(self._network.nodes) < self._network.rooms
        air = is_room.astype(np.float64)
        return air + self._solve(self.leaks & ~is_room, -(self.matrix @ air))

    def _solve(self, free: Bools, flows: Floats) -> Floats:
        """The steady temperatures of some nodes under these heat flows, with all others at 0."""
        result = np.zeros(len(flows))
        if free.any():
            part = self.matrix[free][:, free]
            part = part + sparse.diags_array(1e-14 * part.diagonal())  # a leak may be lost in rounding
            factors = splu(sparse.csc_array(part), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
            result[free] = factors.solve(flows[free])
        return result


def summarise(building: Building, cold: float, hot: float, weather: Weather | None = None) -> dict[str, Any]:
    """A building's time constants, heat loss and design loads, with doors and windows in their usual positions.

    Args:
        building: The building.
        cold: The outdoor °C at which the heating is sized.
        hot: The outdoor °C at which the cooling is sized.
        weather: If given, the demand over this record is added.

    Returns:
        Values that JSON can hold. A time constant of None stands for "never".

    Raises:
        ValueError: If a design temperature lies outside −100 to 100 °C.
    """
    for name, value in (("cold", cold), ("hot", hot)):
        if not -100 <= value <= 100:
            raise ValueError(f"The {name} design temperature must lie between -100 and 100 °C, not {value}.")
    network = Network(building)
    building = network.building
    model = Model(network)
    # A building with no equipment at all is one whose equipment is yet to be sized.
    held = network.comfort_counts | model.actuator.equipped | ~model.actuator.equipped.any()
    steady = _SteadyState(network, held)

    heating, cooling = _design_loads(model, steady, cold, hot)
    share_in_cold = float(model.pump.capacity(np.array(cold)))
    pump_in_cold = _pump_figures(model, "heating", share_in_cold * model.actuator.high, cold)
    pump_in_heat = _pump_figures(model, "cooling", model.actuator.low, hot)
    fast = steady.fast_time_constants()
    slow = steady.slow_time_constants()
    rooms = [
        {
            "name": room.name,
            "fast_time_constant_hours": _hours(fast[index]),
            "slow_time_constant_hours": _hours(slow[index]),
            **_sizing(room, "heating", float(heating[index]), share_in_cold),
            **_sizing(room, "cooling", float(cooling[index])),
            "empty_band": list(room.empty_band) if room.empty_band else None,
            **pump_in_cold[index],
            **pump_in_heat[index],
        }
        for index, room in enumerate(building.rooms)
    ]
    demand = _demand(network, weather, held, rooms) if weather else {}

    excess = steady.one_kelvin_indoors()
    return {
        "name": building.name,
        "counts": {key: len(getattr(building, key)) for key in ("rooms", "masses", "links", "doors", "windows")},
        "capacity": float(network.capacity.sum()),
        "heat_loss": float(network.outer_sums(steady.conductance) @ excess),
        "heat_loss_outdoors": float(steady.conductance[: network.nodes] @ excess),
        "design": {"cold": cold, "hot": hot, "sun": DESIGN_SUN},
        "heat_pump": {**building.heat_pump.model_dump(), "capacity_at_design": share_in_cold},
        "design_heating_w": float(heating.sum()),
        "design_cooling_w": float(cooling.sum()),
        **demand,
        "heating_is_enough": all(room["heating_is_enough"] is not False for room in rooms),
        "cooling_is_enough": all(room["cooling_is_enough"] is not False for room in rooms),
        "rooms": rooms,
        "warnings": _too_small(rooms),
        "notes": _notes(network, steady.leaks),
    }


def _design_loads(model: Model, steady: _SteadyState, cold: float, hot: float) -> tuple[Floats, Floats]:
    """Each node's W of heating in the cold with no gains, and of cooling in the heat with all gains at their peak."""
    network = model.network
    low, high = network.comfort_band[network.room_of_node].T
    monthly = network.boundary_temperature
    losses_to_sky = network.mass_gain.clip(max=0)
    in_cold = _design_gains(model, cold, monthly.min(axis=0), share=0) + losses_to_sky
    in_heat = _design_gains(model, hot, monthly.max(axis=0), share=1)
    heating = steady.holding_power(low, in_cold)
    cooling = -steady.holding_power(high, in_heat)
    return heating.clip(min=0), cooling.clip(min=0)


def _design_gains(model: Model, outdoor: float, boundary: Floats, share: float) -> Floats:
    """The W that reach each node at 0 °C, with this share of the sun and of all gains at their peak."""
    signals = {
        "outdoor": np.array([outdoor]),
        "boundary": boundary,
        "sun": share * np.full(len(model.network.sun_planes), DESIGN_SUN),
        "occupied": share * np.ones(model.network.rooms),
        "schedule": share * model.weekly_schedule.max(axis=0),
    }
    return model.heat_gains(signals)


def _demand(network: Network, weather: Weather, held: Bools, rooms: list[dict[str, Any]]) -> dict[str, Any]:
    """The whole building's demand over the weather. Each room's own is added to its entry in `rooms`."""
    loads = ideal_loads(network, weather, held)
    years = weather.days // 365
    days_of_whole_years = 365.25 * years
    if weather.cyclic:  # its year is as long as the record
        days_of_whole_years += weather.days - 365.25

    demand: dict[str, Any] = {"weather": weather.name, "days": weather.days}
    for service, watts in zip(_SERVICES, loads.swapaxes(0, 1), strict=True):
        whole_years = watts[: 24 * round(days_of_whole_years)]
        demand[f"{service}_kwh"] = float(watts.sum() / 1000)
        demand[f"annual_{service}_kwh"] = float(whole_years.sum() / 1000 / years) if years else None
        demand[f"peak_{service}_w"] = float(watts.sum(axis=1).max())
        for room, room_watts in zip(rooms, watts.T, strict=True):
            room[f"{service}_kwh"] = float(room_watts.sum() / 1000)
            room[f"peak_{service}_w"] = float(room_watts.max())
    return demand


def _too_small(rooms: list[dict[str, Any]]) -> list[str]:
    """A warning for each heater or cooler that a room has, and that falls short."""
    warnings = []
    for service in _SERVICES:
        for room in rooms:
            power = room[f"{service}_power"]
            needed = room[f"{service}_needed"]
            if power and not room[f"{service}_is_enough"]:
                warnings.append(
                    f"The {service} of {room['name']} is too small: it has {power:,.0f} W, and needs {needed:,.0f} W."
                )
    return warnings


def _hours(seconds: float) -> float | None:
    return float(seconds) / 3600 if np.isfinite(seconds) else None


def _pump_figures(model: Model, service: str, heat: Floats, outdoor: float) -> list[dict[str, float | None]]:
    """Each room's COP at so many W of heat in this weather, and the °C of its water at full load, where that counts."""
    linear, quadratic = model.pump.electricity(heat, {"outdoor": np.array(outdoor)})
    figures = []
    for room, watts, bought in zip(model.network.building.rooms, np.abs(heat), linear + quadratic, strict=True):
        water = None
        if watts and room.equipment and model.pump.follows_lift:
            water = room.equipment.design_water[_SERVICES.index(service)]
        figures.append({f"{service}_cop": float(watts / bought) if watts else None, f"{service}_water": water})
    return figures


def _sizing(room: Room, service: str, needed: float, share: float = 1.0) -> dict[str, Any]:
    """The W of heating or cooling that a room needs and has: as a power, and from its air supply at its band's edge.

    The heat pump gives only this share of the power.
    """
    equipment = room.equipment
    if equipment is None:
        return {f"{service}_{key}": None for key in ("needed", "power", "by_air", "is_enough")}

    coldest_supply, hottest_supply = equipment.supply_range
    low, high = room.comfort_band
    power = share * (equipment.heating if service == "heating" else equipment.cooling)
    difference = hottest_supply - low if service == "heating" else high - coldest_supply
    return {
        f"{service}_needed": needed,
        f"{service}_power": power,
        f"{service}_by_air": max(0.0, AIR_HEAT_CAPACITY * equipment.nominal_airflow * difference),
        f"{service}_is_enough": power >= needed * (1 - 1e-9),
    }


def _notes(network: Network, leaks: Bools) -> list[str]:
    """Notes on what is valid but seldom meant."""
    building = network.building
    rooms = building.rooms
    cut_off = [network.node_names[node] for node in np.flatnonzero(~leaks)]
    tiny = [network.node_names[room] for room in range(network.rooms) if network.capacity[room] < _CUBIC_METRE_OF_AIR]
    open_but_still = [opening.between[0] for opening in building.openings if opening.open and not opening.airflow]
    dark = [window.room for window in building.windows if not window.area]
    airtight = [room.name for room in rooms if room.area and not room.infiltration]
    unequipped = [room.name for room in rooms if room.comfort and not room.equipment]
    with_water = [room.name for room in rooms if _has_own_water(room) and not building.heat_pump.follows_lift]
    always_occupied = [room.name for room in rooms if room.empty_band and room.occupancy is None]
    suspects = {
        "No path for heat to outdoors": cut_off,
        "Less capacity than a cubic metre of air (is it in J/K?)": tiny,
        "Open but with no airflow, so passing no heat": open_but_still,
        "A window with no area, so no sun": dark,
        "No outdoor air (give air_changes, such as 0.5)": airtight,
        "Comfort counts, but there is no equipment": unequipped,
        "The water's temperature sets no COP, as the heat pump lacks follows_lift": with_water,
        "An empty_band, but no occupancy, so never empty": always_occupied,
    }
    return [f"{note}: {_first_few(names)}." for note, names in suspects.items() if names]


def _has_own_water(room: Room) -> bool:
    equipment = room.equipment
    return equipment is not None and (equipment.heating_water, equipment.cooling_water) != (None, None)


def _first_few(names: list[str]) -> str:
    listed = ", ".join(names[:_MAX_NAMES_IN_NOTE])
    more = len(names) - _MAX_NAMES_IN_NOTE
    return f"{listed} and {more:,} more" if more > 0 else listed
