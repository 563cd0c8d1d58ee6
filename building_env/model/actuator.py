"""How actions become heat. Every mode gives each room `source − conductance · room temperature`."""

import warnings

import numpy as np

from building_env.arrays import Array, Floats, Singles, as_floats, namespace
from building_env.model.fields import AIR_HEAT_CAPACITY
from building_env.model.network import Network

CONTROLS = ("temperature", "full", "power")
FULL_POWER_EFFORT = 40.0  # full power counts as much effort as the paper's hottest supply air


def clipped(action: Array) -> Array:
    """An action held within [−1, 1]. At the bounds its slope is still 1, on which libraries' own `clip`s differ."""
    xp = namespace(action)
    return xp.where(xp.abs(action) > 1, xp.sign(action), action)


def inverse(values: Floats) -> Floats:
    """One over each positive value, and zero for the others."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)


class Actuator:
    """A building's equipment under one control mode.

    A room's *command* is its supply temperature in °C, or under "power" its heat in W. Rooms without equipment keep
    their place in the action, where any value does nothing. Each array has an entry for each room.

    Attributes:
        node: The node that the room's equipment heats.
        airflow: The nominal airflow, in kg/s.
        low: The command of the action −1.
        centre: The command of the action 0.
        high: The command of the action 1.
        conductance: The W that the supply air gives less for each K of the room's temperature.
        source_per_command: The W that a unit of command gives to a room at 0 °C.
        effort_per_command: What a unit of command counts in the paper's cost.
    """

    def __init__(self, network: Network, control: str) -> None:
        self.control = control
        self.inputs_per_room = 3 if control == "full" else 1
        equipment = [room.equipment for room in network.building.rooms]
        self.equipped = np.array([each is not None for each in equipment])
        self.node = network.emitter_node if control == "power" else np.arange(network.rooms)
        if (self.node != network.emitter_node).any():
            warnings.warn(
                f'Under control="{control}" rooms get supply air, not their emitters. Use control="power", '
                "as SixRoomHouse-v1 does.",
                stacklevel=1,
            )
        self.airflow = np.array([each.nominal_airflow if each else 0.0 for each in equipment])

        if control == "power":
            limits = [(-each.cooling, each.heating) if each else (0.0, 0.0) for each in equipment]
            self.low, self.high = np.array(limits).T
            self.centre = np.zeros(len(equipment))
            self.conductance = np.zeros(len(equipment))
            self.source_per_command = self.equipped * 1.0
            self.effort_per_command = FULL_POWER_EFFORT * inverse(np.maximum(self.high, -self.low))
        else:
            limits = [each.supply_range if each else (0.0, 0.0) for each in equipment]
            self.low, self.high = np.array(limits).T
            self.centre = (self.low + self.high) / 2
            self.conductance = AIR_HEAT_CAPACITY * self.airflow
            self.source_per_command = self.conductance
            self.effort_per_command = self.equipped * 1.0

        self._up = self.high - self.centre
        self._down = self.centre - self.low
        self._per_up = inverse(self._up)
        self._per_down = inverse(self._down)

    def command(self, action: Array) -> Array:
        """The commands in an action, or in a batch of them. At an action of 0 the slope is that of heating."""
        xp = namespace(self.centre)
        rooms = len(self.centre)
        level = clipped(as_floats(action, self.centre)[..., :rooms])
        return self.centre + level * xp.where(level >= 0, self._up, self._down)

    def switched_on(self, action: Array) -> Array:
        """1 for each room that an action switches on, and 0 for the others."""
        if self.control != "full":
            return 1.0
        rooms = len(self.centre)
        switch = as_floats(action, self.centre)[..., 2 * rooms :]
        return as_floats(switch > 0, self.centre)

    def airflow_share(self, action: Array) -> Array:
        """How much of its nominal airflow each room gets from an action."""
        if self.control != "full":
            return 1.0
        rooms = len(self.centre)
        level = clipped(as_floats(action, self.centre)[..., rooms : 2 * rooms])
        return (level + 1) / 2 * self.switched_on(action)

    def heat(self, command: Floats, temperature: Floats | Singles) -> Floats:
        """The W that these commands give at nominal airflow, to rooms at these temperatures in °C."""
        return np.asarray(self.source_per_command * command - self.conductance * temperature)

    def command_for_heat(self, heat: Floats | float, temperature: Floats) -> Floats:
        """The inverse of `heat`."""
        return (heat + self.conductance * temperature) / np.where(self.equipped, self.source_per_command, 1.0)

    def action(self, command: Floats, airflow_share: Floats | float = 1.0) -> Singles:
        """The action that gives these commands. Under "full", a room with no share of its airflow is switched off."""
        change = command - self.centre
        level = change * np.where(change > 0, self._per_up, self._per_down)
        level = np.minimum(np.maximum(level, -1.0), 1.0)
        if self.control == "full":
            share = np.broadcast_to(airflow_share, level.shape)
            switch = np.where(share > 0, 1.0, -1.0)
            level = np.concatenate([level, 2 * share - 1, switch], axis=-1)
        return level.astype(np.float32)
