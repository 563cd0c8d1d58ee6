"""A task is data: a building, an episode generator, an actuator, a cost and an observation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from gymnasium.spaces import Box

from building_env.model.actuator import Actuator
from building_env.model.building import Building
from building_env.model.cost import Cost
from building_env.model.discretisation import LEAST_STIFFNESS
from building_env.model.model import Model
from building_env.model.network import FACADES, Network
from building_env.tasks.clock import Clock
from building_env.tasks.episodes import Generator, RecordedWeather
from building_env.tasks.episodes.signals import Scenario
from building_env.tasks.observation import BOUND, Layout, Sensors

# What can run an episode, and the kind of batch that does it
SIMULATORS = {
    "network": "building_env.engine.batch:Batch",
    "energyplus": "building_env.energyplus.simulator:EngineBatch",
}


@dataclass(frozen=True, eq=False)
class Task:
    """The nominal description. It holds nothing of any episode, so it is all that a policy may know in advance.

    Attributes:
        id: The name and the version, such as "SixRoom-v0".
        building: The building as it is described, without any episode's hidden factors.
        clock: The length of a step and of an episode.
        generator: What draws the episodes.
        control: What an action sets: "temperature", "power" or "full".
        cost: The weights of the cost, from which the reward follows.
        sensors: What the observation holds.
        split: Whether episodes are drawn for "train" or for "test".
        resize: Gives the building for the option `rooms`. It is None where the number of rooms is fixed.
        summary: A sentence for the leaderboard.
        test_episodes: The number of episodes on which the task is scored.
        based_on: The id of the task whose tuned settings the baselines take, if that is another one.
        simulator: What runs an episode: "network" or "energyplus".
    """

    id: str
    building: Building
    clock: Clock
    generator: Generator
    control: str
    cost: Cost
    sensors: Sensors
    split: str = "train"
    resize: Callable[[int], Building] | None = None
    summary: str = ""
    test_episodes: int = 30
    based_on: str | None = None
    simulator: str = "network"

    @cached_property
    def model(self) -> Model:
        """The nominal physics and the cost, as arrays."""
        clock = self.clock
        generator = self.generator
        return Model(
            Network(self.building, FACADES if generator.any_home else ()),
            self.control,
            self.cost,
            clock.step_seconds,
            step_share=clock.step_minutes / clock.own.step_minutes,
            sunlit=isinstance(generator.outdoors, RecordedWeather),
            occupied=generator.occupancy is not None,
            power_limit=generator.limit.kw if generator.limit else None,
        )

    @property
    def network(self) -> Network:
        """The building as nodes and conductances."""
        return self.model.network

    @property
    def actuator(self) -> Actuator:
        """How an action becomes heat."""
        return self.model.actuator

    @cached_property
    def scenario(self) -> Scenario:
        """The model, the clock and the split, for which the generator draws episodes."""
        return Scenario(self.model, self.clock, self.split)

    @property
    def setting(self) -> Scenario:
        """The name of `scenario` in release 1.0, which the parts of `episodes` keep for their argument."""
        return self.scenario

    @cached_property
    def layout(self) -> Layout:
        """The name, unit and scale of each entry of the observation."""
        return Layout(self.sensors, self.generator, self.scenario)

    @property
    def agents(self) -> list[str]:
        """The agents' names, one for each room, from "room_1" on."""
        return [f"room_{number}" for number in range(1, self.network.rooms + 1)]

    def observation_space(self) -> Box:
        """Return the space of the whole building's scaled observation."""
        return Box(-BOUND, BOUND, (self.layout.size,), np.float32)

    def action_space(self) -> Box:
        """Return the space of the whole building's action, whose entries lie between −1 and 1."""
        return Box(-1.0, 1.0, (self.network.rooms * self.actuator.inputs_per_room,), np.float32)

    @cached_property
    def stiffness(self) -> float:
        """A bound on the step's length over the network's shortest time constant, in any episode."""
        generator = self.generator
        if generator.homes:
            rate = generator.homes.fastest_rate
        else:
            openings_move = generator.openings is not None
            rate = float(self.network.fastest_rates(self.actuator.conductance, openings_move).max())
        # At worst, the hidden factors raise the conductances and lower the capacities.
        spread = generator.parameters.spread if generator.parameters else 0.0
        return max(rate * self.clock.step_seconds * (1 + spread) / (1 - spread), LEAST_STIFFNESS)
