"""A task is data: a building, an episode generator, an actuator, a cost and an observation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from gymnasium.spaces import Box

from building_env.model.actuator import Actuator
from building_env.model.building import Building
from building_env.model.cost import Cost
from building_env.model.model import Model
from building_env.model.network import Network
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
    """The nominal description. It holds nothing of any episode, so it is all that a policy may know in advance."""

    id: str
    building: Building
    clock: Clock
    generator: Generator
    control: str
    cost: Cost
    sensors: Sensors
    split: str = "train"
    resize: Callable[[int], Building] | None = None  # the building for the option `rooms`
    summary: str = ""  # a sentence for the leaderboard
    test_episodes: int = 30  # on which it is scored
    based_on: str | None = None  # the id of the task whose tuned settings it takes
    simulator: str = "network"

    @cached_property
    def model(self) -> Model:
        clock = self.clock
        generator = self.generator
        return Model(
            Network(self.building),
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
        return self.model.network

    @property
    def actuator(self) -> Actuator:
        return self.model.actuator

    @cached_property
    def scenario(self) -> Scenario:
        return Scenario(self.model, self.clock, self.split)

    @property
    def setting(self) -> Scenario:
        """Its name in release 1.0, which the parts of `episodes` keep for their argument."""
        return self.scenario

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.sensors, self.generator, self.scenario)

    @property
    def agents(self) -> list[str]:
        return [f"room_{number}" for number in range(1, self.network.rooms + 1)]

    def observation_space(self) -> Box:
        return Box(-BOUND, BOUND, (self.layout.size,), np.float32)

    def action_space(self) -> Box:
        return Box(-1.0, 1.0, (self.network.rooms * self.actuator.inputs_per_room,), np.float32)
