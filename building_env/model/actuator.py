"""How actions become heat. Every mode gives each room `source − conductance · room temperature`."""

import warnings

import numpy as np

from building_env.arrays import Floats, Singles
from building_env.model.fields import AIR_HEAT_CAPACITY
from building_env.model.network import Network

CONTROLS = ("temperature", "full", "power")
FULL_POWER_EFFORT = 40.0  # full power counts as much effort as the paper's hottest supply air


def _inverse(values: Floats) -> Floats:
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)


class Actuator:
    """A building's equipment under one control mode.

    A room's *command* is its supply temperature, or under "power" its heat in W. Rooms without equipment keep
    their place in the action, where any value does nothing.
    """

    def __init__(self, network: Network, control: str) -> None:
        self.control = control
        building = network.building
        self.inputs_per_room = 3 if control == "full" else 1
        equipment = [room.equipment for room in building.rooms]
        self.equipped = np.array([each is not None for each in equipment])
        self.node = network.emitter_node if control == "power" else np.arange(network.rooms)  # that each input heats
        if (self.node != network.emitter_node).any():
            warnings.warn(
                f'Under control="{control}" rooms get supply air, not their emitters. Use control="power".',
                stacklevel=1,
            )
        self.airflow = np.array([each.nominal_airflow if each else 0.0 for each in equipment])  # kg/s
        if control == "power":
            limits = [(-each.cooling, each.heating) if each else (0.0, 0.0) for each in equipment]
            self.low, self.high = np.array(limits).T
            self.centre = np.zeros(len(equipment))
            self.conductance = np.zeros(len(equipment))
            self.source_per_command = self.equipped * 1.0
            self.effort_per_command = FULL_POWER_EFFORT * _inverse(np.maximum(self.high, -self.low))
        else:
            self.low, self.high = np.array([each.supply_range if each else (0.0, 0.0) for each in equipment]).T
            self.centre = (self.low + self.high) / 2
            self.conductance = AIR_HEAT_CAPACITY * self.airflow
            self.source_per_command = self.conductance
            self.effort_per_command = self.equipped * 1.0
        self._up = self.high - self.centre
        self._down = self.centre - self.low
        self._per_up = _inverse(self._up)
        self._per_down = _inverse(self._down)

    def command(self, action: Floats | Singles) -> Floats:
        """The commands in an action, or in a batch of them."""
        level = np.asarray(action, np.float64)[..., : len(self.centre)].clip(-1, 1)
        return np.asarray(self.centre + level * np.where(level > 0, self._up, self._down))

    def airflow_share(self, action: Floats | Singles) -> Floats | float:
        """How much of its nominal airflow each room gets from an action."""
        if self.control != "full":
            return 1.0
        _, airflow, switch = np.split(np.asarray(action, np.float64), 3, axis=-1)
        return np.asarray((airflow.clip(-1, 1) + 1) / 2 * (switch > 0))

    def heat(self, command: Floats, temperature: Floats | Singles) -> Floats:
        """The W that these commands give at nominal airflow, to rooms at these temperatures."""
        return np.asarray(self.source_per_command * command - self.conductance * temperature)

    def command_for_heat(self, heat: Floats | float, temperature: Floats) -> Floats:
        """The inverse of `heat`."""
        return (heat + self.conductance * temperature) / np.where(self.equipped, self.source_per_command, 1.0)

    def action(self, command: Floats, airflow_share: Floats | float = 1.0) -> Singles:
        """The action that gives these commands. Under "full", a room with no share of its airflow is switched off."""
        change = command - self.centre
        level = np.minimum(np.maximum(change * np.where(change > 0, self._per_up, self._per_down), -1.0), 1.0)
        if self.control == "full":
            share = np.broadcast_to(airflow_share, level.shape)
            level = np.concatenate([level, 2 * share - 1, np.where(share > 0, 1.0, -1.0)], axis=-1)
        return level.astype(np.float32)
