"""One step of the building and its cost, on any array library. Leading axes run over episodes.

The array API standard cannot add into chosen entries, so values reach their nodes and paths by matrices of ones.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from building_env.arrays import Array, Floats, Ints, namespace
from building_env.model.discretisation import step_series
from building_env.model.model import Model
from building_env.model.network import Network

_SECONDS_PER_HOUR = 3600
_WATTS_PER_KW = 1000

Signals = Mapping[str, Array]  # those that hold during one step, each (…, channel)


class Outcome(NamedTuple):
    """What a step did."""

    temperature: Array  # °C at its end, by node
    granted: Array  # the share of the requested power that the limit let through, (…, 1)
    reward: Array
    rooms: dict[str, Array]  # the entries of `info` that have a value for each room


@dataclass
class _Gains:
    """A signal's rows of `Model.gains`."""

    channel: Ints
    watts: Floats  # row by node, for a unit of the row's channel
    factor: str  # the signal that holds the hidden factors on these gains
    factor_channel: Ints


class Physics:
    """A `Model` as the constant arrays that its step needs.

    Args:
        model: The task's model.
        stiffness: A bound on the step's length over the shortest time constant, in any episode.
    """

    def __init__(self, model: Model, stiffness: float) -> None:
        network = model.network
        self.actuator = model.actuator
        self.cost = model.cost
        self.power_limit = model.power_limit
        self.rooms = network.rooms
        self.nodes = network.nodes
        self.stiffness = stiffness
        self.series = step_series(stiffness).tolist()
        self.kelvin_per_watt = model.step_seconds / network.capacity
        self.conductance = network.conductance

        # Each of these takes a vector of the things before "to" into one of those after it.
        nodes = np.eye(network.nodes)
        paths = np.eye(len(network.conductance))
        self.room_to_air = nodes[: network.rooms]
        self.room_to_emitter = nodes[model.actuator.node]
        self.opening_to_path = network.opening_change[:, None] * paths[network.opening_path]
        self.leak_to_path = paths[network.leak_room]
        self.outdoor_to_path = paths[: network.nodes].sum(axis=0)
        boundaries = np.eye(len(network.building.boundaries))
        self.boundary_to_path = boundaries[network.boundary_ends[:, 1]].T @ paths[network.boundary_paths]
        self.path_to_node = _incidence(network)
        self.node_to_path = self.path_to_node.T

        self.gains = {}
        for signal, rows in model.gains.items():
            factor, factor_channel = model.gain_factor(signal)
            self.gains[signal] = _Gains(rows.channel, rows.weight[:, None] * nodes[rows.node], factor, factor_channel)

    def step(self, signals: Signals, temperature: Array, action: Array) -> Outcome:
        """Hold an action for one step, from the nodes' temperatures in °C."""
        xp = namespace(temperature)
        actuator = self.actuator
        pump = self.cost.pump
        command = actuator.command(action) * signals.get("heated", 1.0)
        if pump.fade:
            highest = actuator.high * pump.capacity(signals["outdoor"])
            command = xp.where(command > highest, highest, command)
        airflow_share = actuator.airflow_share(action)
        strength = airflow_share * signals.get("strength", 1.0)
        source = strength * actuator.source_per_command * command  # W, to a room at 0 °C
        supply = strength * actuator.conductance  # W/K

        linear, quadratic = pump.electricity(source, signals)
        granted = self._granted(signals, linear, quadratic)
        command = granted * command
        source = granted * source

        end, mean = self._conduct(signals, temperature, source, supply)
        air = end[..., : self.rooms]
        heat = source - supply * mean[..., : self.rooms]

        terms = self.cost.terms(signals)
        tracking_cost = terms.tracking_cost(air)
        energy_cost = terms.energy_cost(command * actuator.switched_on(action), heat)
        reward = -self.cost.reward_scale * xp.sum(tracking_cost + energy_cost, axis=-1)

        everywhere = xp.ones_like(air)
        bought = sum(pump.electricity(heat, signals))
        rooms = {
            "temperature": air,
            "setpoint": terms.setpoint,
            "heat_kwh": self.cost.kwh_per_watt * heat,
            "tracking_cost": tracking_cost,
            "energy_cost": energy_cost,
            "supply_temperature": command,
            "airflow": _SECONDS_PER_HOUR * actuator.airflow * airflow_share * everywhere,
            "occupied": signals.get("occupied", everywhere),
            "discomfort": self.cost.discomfort(signals, air),
            "electricity_kwh": self.cost.kwh_per_watt * bought,
            "requested_kw": (linear + quadratic) / _WATTS_PER_KW,
            "granted_kw": (granted * linear + granted**2 * quadratic) / _WATTS_PER_KW,
        }
        return Outcome(end, granted, reward, rooms)

    def _granted(self, signals: Signals, linear: Array, quadratic: Array) -> Array:
        """The share of its heat that every room gets, so that together they keep to the power limit.

        The two parts of the W that the rooms ask to buy shrink with that share, and with its square.
        """
        xp = namespace(linear)
        if not self.power_limit:
            return xp.ones_like(linear[..., :1])
        limit = _WATTS_PER_KW * self.power_limit * signals["limit"]
        linear = xp.sum(linear, axis=-1, keepdims=True) / limit
        quadratic = xp.sum(quadratic, axis=-1, keepdims=True) / limit
        is_over = linear + quadratic > 1
        linear = xp.where(is_over, linear, 1.0)  # a request of zero would spoil the root's gradient
        return xp.where(is_over, 2 / (linear + xp.sqrt(linear**2 + 4 * quadratic)), 1.0)

    def _conduct(self, signals: Signals, temperature: Array, source: Array, supply: Array) -> tuple[Array, Array]:
        """The nodes' temperatures at the step's end, and their means over it."""
        conductance = self._conductances(signals)
        kelvin_per_watt = self.kelvin_per_watt / signals.get("capacity", 1.0)
        supply_by_node = supply @ self.room_to_air

        def losses(nodes: Array, beyond: Array = 0.0) -> Array:
            """The W that leave each node, with the temperatures `beyond` the paths that lead out of the building."""
            along_paths = conductance * (nodes @ self.node_to_path - beyond)
            return along_paths @ self.path_to_node + supply_by_node * nodes

        beyond = signals["outdoor"] * self.outdoor_to_path
        if "boundary" in signals:
            beyond = beyond + signals["boundary"] @ self.boundary_to_path
        heat = self._heat_gains(signals) + source @ self.room_to_emitter - losses(temperature, beyond)
        to_end, to_mean = self._integrate(kelvin_per_watt * heat, lambda term: kelvin_per_watt * losses(term))
        return temperature + to_end, temperature + to_mean

    def _conductances(self, signals: Signals) -> Array:
        """Each path's W/K, with its doors and windows as they stand, its leaks and its hidden factor."""
        conductance = self.conductance
        if "moved" in signals:
            movable = signals["moved"].shape[-1]  # a task may move only the first openings
            conductance = conductance + signals["moved"] @ self.opening_to_path[:movable]
        if "leakage" in signals:
            conductance = conductance + signals["leakage"] @ self.leak_to_path
        return conductance * signals.get("conductance", 1.0)

    def _heat_gains(self, signals: Signals) -> Array:
        """The W that the sun, people and appliances give to each node."""
        xp = namespace(signals["outdoor"])
        heat = 0.0
        for signal, gains in self.gains.items():
            rows = xp.take(signals[signal], gains.channel, axis=-1)
            if gains.factor in signals:
                rows = rows * xp.take(signals[gains.factor], gains.factor_channel, axis=-1)
            heat = heat + rows @ gains.watts
        return heat

    def _integrate(self, drift: Array, cooling: Callable[[Array], Array]) -> tuple[Array, Array]:
        """How far each node moves by the step's end, and on average, by the series of `model/discretisation.py`.

        Args:
            drift: The K that each node would gain in the step, if it kept its present rate.
            cooling: The linear map from temperatures to the K that they would lose in a step.
        """
        to_end = self.series[0][0] * drift
        to_mean = self.series[0][1] * drift
        earlier = None
        term = drift
        for end_weight, mean_weight in self.series[1:]:
            mapped = term - 2 / self.stiffness * cooling(term)
            following = mapped if earlier is None else 2 * mapped - earlier  # Chebyshev's recurrence
            earlier = term
            term = following
            to_end = to_end + end_weight * term
            to_mean = to_mean + mean_weight * term
        return to_end, to_mean


def _incidence(network: Network) -> Floats:
    """Path by node: 1 where a path leaves a node, and −1 where it enters one."""
    nodes = np.eye(network.nodes)
    links = nodes[network.link_ends[:, 0]] - nodes[network.link_ends[:, 1]]
    return np.concatenate([nodes, links, nodes[network.boundary_ends[:, 0]]])
