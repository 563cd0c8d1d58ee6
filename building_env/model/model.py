"""The one model of a task. The kernel's tables, the optimum, the MPCs and users' controllers are derived from it.

    capacity · dT/dt = gain_matrix @ disturbances + the equipment's heat − loss_matrix @ T

Signals are the quantities that an episode supplies, by name. The same functions take an episode's true signals, for the
plant and the optimum, and a forecast of them, for a controller. A signal that is missing has its nominal value.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints, Values
from building_env.model.actuator import Actuator
from building_env.model.cost import Cost, StageCost
from building_env.model.heat_pump import Consumption
from building_env.model.network import Network
from building_env.model.schedule import Schedule
from building_env.weather.prices import WEEK_HOURS


class Gains(NamedTuple):
    """For each row, a node gets `weight` W for each unit of one channel of a signal."""

    node: Ints
    channel: Ints
    weight: Floats


class Plant(NamedTuple):
    """The network and its equipment as they stand in one step of one episode."""

    capacity: Floats  # J/K, by node
    conductance: Floats  # W/K, by path
    source: Floats  # by room: the equipment gives `source · command − supply · the room's temperature`, in W
    supply: Floats
    gains: dict[str, Gains]  # by signal


class Model:
    """The states are the network's nodes, and the inputs the actuator's commands, one for each room and its agent.

    `sunlit` and `occupied` say whether the task has those signals. `step_share` is explained by `StageCost`.
    """

    def __init__(
        self,
        network: Network,
        control: str = "power",
        cost: Cost | None = None,
        step_seconds: float = 3600.0,
        step_share: float = 1.0,
        sunlit: bool = True,
        occupied: bool = True,
        power_limit: float | None = None,
    ) -> None:
        if power_limit and control != "power":
            raise ValueError(f'A power limit needs control="power", not "{control}".')
        self.power_limit = power_limit  # kW that all rooms may buy together, times the signal "limit"
        self.network = network
        self.step_seconds = step_seconds
        self.actuator = Actuator(network, control)
        self.cost = StageCost(cost or Cost(), network, self.actuator, step_seconds, step_share)
        self.pump = self.cost.pump

        # The disturbances are the channels of these signals, in this order.
        self.channels: dict[str, list[str]] = {"outdoor": ["outdoor"]}
        self.gains: dict[str, Gains] = {}
        if network.building.boundaries:
            self.channels["boundary"] = [f"boundary.{each.name}" for each in network.building.boundaries]
        if sunlit:
            self._add_sun()
        if occupied:
            self._add_people()
        self.schedules = self._add_scheduled_gains()
        # The signal by hour from Monday. Where schedules have seasons it is their mean, and episodes supply their own.
        self.weekly_schedule: Floats = np.array([each.week for each in self.schedules]).reshape(-1, WEEK_HOURS).T

    def _add(self, signal: str, channel_names: list[str], gains: Gains) -> None:
        if len(gains.node):
            self.channels[signal] = channel_names
            self.gains[signal] = gains

    def _add_sun(self) -> None:
        network = self.network
        node, plane = np.nonzero(network.aperture)
        names = [f"sun_{each.name}" for each in network.sun_planes]
        self._add("sun", names, Gains(node, plane, network.aperture[node, plane]))

    def _add_people(self) -> None:
        network = self.network
        node = np.flatnonzero(network.occupant_gain)
        names = [f"occupied.{room.name}" for room in network.building.rooms]
        self._add("occupied", names, Gains(node, network.room_of_node[node], network.occupant_gain[node]))

    def _add_scheduled_gains(self) -> list[Schedule]:
        """Those of the rooms, of the masses and of the building's own list. Returns the schedule of each channel."""
        network = self.network
        building = network.building
        in_rooms = np.flatnonzero(network.room_gain)
        in_masses = np.flatnonzero(network.mass_gain)
        nodes = [in_rooms, in_masses]
        weights = [network.room_gain[in_rooms], network.mass_gain[in_masses]]
        schedule_of_row = [building.rooms[room].gain_schedule for room in network.room_of_node[in_rooms]]
        schedule_of_row += [None] * len(in_masses)
        for gain in building.gains:
            watts = network.by_node(gain.heats)
            heated = np.flatnonzero(watts)
            nodes.append(heated)
            weights.append(watts[heated])
            schedule_of_row += [gain.schedule] * len(heated)

        used = list(dict.fromkeys(schedule_of_row))
        channel_of = {name: channel for channel, name in enumerate(used)}
        channels = np.array([channel_of[name] for name in schedule_of_row], np.int64)
        names = ["constant" if name is None else f"schedule.{name}" for name in used]
        self._add("schedule", names, Gains(np.concatenate(nodes), channels, np.concatenate(weights)))
        return [network.schedule(name) for name in used]

    def dated_signals(self, leakage: Floats, day_of_year: Ints, hour_of_week: Ints) -> dict[str, Floats]:
        """Those that only some buildings have, channel first, from `Network.hourly_leakage` at these times.

        "leakage" is the W/K by which each leak exceeds its usual conductance.
        """
        network = self.network
        signals = {}
        if any(each.has_seasons for each in self.schedules):
            signals["schedule"] = np.array([each.at(day_of_year, hour_of_week) for each in self.schedules])
        if network.building.leaks:
            schedules = [network.schedule(leak.schedule) for leak in network.building.leaks]
            shares = np.array([each.at(day_of_year, hour_of_week) for each in schedules])
            signals["leakage"] = ((leakage * shares).T - network.usual_leakage).T
        return signals

    def gain_factor(self, signal: str) -> tuple[str, Ints]:
        """The hidden factor on a signal's gains, and its channel for each of their rows."""
        node = self.gains[signal].node
        if signal == "sun":
            return "aperture", np.arange(len(node))
        return "internal", node

    def plant(self, signals: Values) -> Plant:
        """From one step's signals: the hidden factors, the leakage, and which doors and windows are moved."""
        network = self.network
        strength = signals.get("strength", 1.0)
        conductance = network.conductance.copy()
        moved = signals.get("moved", np.zeros(0))
        np.add.at(conductance, network.opening_path[: len(moved)], moved * network.opening_change[: len(moved)])
        np.add.at(conductance, network.leak_room, signals.get("leakage", 0.0))
        gains = dict(self.gains)
        for signal, rows in self.gains.items():
            factor, channels = self.gain_factor(signal)
            if factor in signals:
                gains[signal] = rows._replace(weight=rows.weight * signals[factor][channels])
        return Plant(
            capacity=network.capacity * signals.get("capacity", 1.0),
            conductance=conductance * signals.get("conductance", 1.0),
            source=self.actuator.source_per_command * strength,
            supply=self.actuator.conductance * strength,
            gains=gains,
        )

    def loss_matrix(self, plant: Plant) -> Any:
        """Sparse, from temperatures to the W that leave each node, through the air supply too."""
        from scipy import sparse

        supply = np.pad(plant.supply, (0, self.network.nodes - self.network.rooms))
        return self.network.loss_matrix(plant.conductance) + sparse.diags_array(supply)

    def input_matrix(self, plant: Plant) -> Any:
        """Sparse, from commands to the W that enter each node."""
        from scipy import sparse

        rooms = self.network.rooms
        places = (self.actuator.node, np.arange(rooms))
        return sparse.csr_array((plant.source, places), (self.network.nodes, rooms))

    def gain_matrix(self, plant: Plant) -> Any:
        """Sparse, from the disturbances to the W that they would bring to each node at 0 °C."""
        from scipy import sparse

        network = self.network
        nodes = self.network.nodes
        boundary_node, boundary = network.boundary_ends.T
        gains = {
            "outdoor": Gains(np.arange(nodes), np.zeros(nodes, np.int64), plant.conductance[:nodes]),
            "boundary": Gains(boundary_node, boundary, plant.conductance[network.boundary_paths]),
            **plant.gains,
        }
        blocks = []
        for signal, names in self.channels.items():
            rows = gains[signal]
            blocks.append(sparse.coo_array((rows.weight, (rows.node, rows.channel)), (nodes, len(names))))
        return sparse.hstack(blocks, format="csr")

    def draw(self, signals: Values) -> Consumption:
        """The share of the power limit that heating and cooling take. The rooms' shares may add up to 1."""
        assert self.power_limit
        watts = 1000 * self.power_limit * signals["limit"]
        heating_cop, cooling_cop = self.pump.coefficients_of_performance(signals["outdoor"])
        per_square = 1 / (watts * signals.get("strength", 1.0))
        return Consumption(
            heating=1 / (heating_cop * watts),
            cooling=1 / (cooling_cop * watts),
            heating_square=self.pump.heating_square * per_square * signals.get("rise", 1.0),
            cooling_square=self.pump.cooling_square * per_square,
        )

    def highest_command(self, signals: Values) -> Floats:
        """The most that each room's equipment follows, under the outdoor temperature and any marks of heated rooms."""
        return np.asarray(self.actuator.high * self.pump.capacity(signals["outdoor"]) * signals.get("heated", 1.0))

    def disturbances(self, signals: Values) -> Floats:
        """Side by side along the last axis. The signals' other axes must agree."""
        return np.concatenate([signals[name] for name in self.channels], axis=-1)

    def heat_gains(self, signals: Values, plant: Plant | None = None) -> Floats:
        """The W that the disturbances bring to each node at 0 °C, by default of the nominal plant."""
        matrix = self._nominal_gains if plant is None else self.gain_matrix(plant)
        disturbances = self.disturbances(signals)
        heat = (matrix @ disturbances.reshape(-1, matrix.shape[1]).T).T
        return np.asarray(heat.reshape(*disturbances.shape[:-1], -1))

    @cached_property
    def _nominal_gains(self) -> Any:
        matrix = self.gain_matrix(self.plant({}))
        return matrix.toarray() if matrix.shape[1] <= 32 else matrix  # an MPC asks at every step
