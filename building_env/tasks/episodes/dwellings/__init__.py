"""Homes with floor plans of their own, as hidden factors on a network that has a place for every room."""

from dataclasses import dataclass

import numpy as np

from building_env.arrays import Bools, Floats, Keys
from building_env.tasks.episodes.draws import Draws, stream_key
from building_env.tasks.episodes.dwellings.plans import draw_plans
from building_env.tasks.episodes.dwellings.sizing import Installer, Sized, size_homes
from building_env.tasks.episodes.home_factors import WARMEST_DESIGN, factors
from building_env.tasks.episodes.signals import Scenario, Signal, Signals
from building_env.tasks.episodes.stock import BY_U_VALUES, Survey, survey

HIGHEST_HOME = 2**24 - 1  # signals have single precision
NO_NUMBER = -1
_AREAS = (90.0, 200.0)  # m² with all eight rooms, so that no home outweighs many others in a score


@dataclass(frozen=True)
class Dwellings:
    """Draws each episode's plan, fabric and heating, for a scenario whose building is the typical one.

    Attributes:
        numbers: The only homes that are drawn. Home n is that of the seed n in the same split. With None, every
            episode has a new one.
        retrofit_chance: The chance of a retrofitted home in the test split. Training never draws one.
        unusual_chance: The same for a flat on two storeys, or a house that is upside down.
        design_temperature: The outdoor °C for which the heating is sized. With None it is the weather's own.
        oversizing: The bounds of the installer's margin, as a factor on the design load.
        room_error: The share by which one room's fabric, and then its heater, may differ from the home's.
        typical: Whether every episode gets the typical home instead.
        fastest_rate: A bound in 1/s on how fast any mode of a home decays. The quickest of 12,000 drawn homes has
            a mode of 1/192.
    """

    numbers: tuple[int, ...] | None = None
    retrofit_chance: float = 0.15
    unusual_chance: float = 0.15
    design_temperature: float | None = -10.0
    oversizing: tuple[float, float] = (1.0, 1.3)
    room_error: float = 0.15
    typical: bool = False
    fastest_rate: float = 1 / 180

    def of_homes(self, split: str, draws: Draws) -> tuple[Floats, Draws]:
        """Choose each episode's home.

        Args:
            split: "train" or "test".
            draws: The random numbers of a batch of episodes.

        Returns:
            Each home's number, or −1 for a new one, and the random numbers from which it and its household follow.
        """
        if self.numbers is None:
            return np.full(len(draws.keys), float(NO_NUMBER)), draws
        numbers = np.array(self.numbers)[draws.integers("home", len(self.numbers))]
        keys: Keys = np.array([stream_key(number, split) for number in numbers.tolist()], np.uint64)
        return numbers.astype(np.float64), Draws(keys)

    def draw(self, scenario: Scenario, draws: Draws, signals: Signals) -> Signals:
        """Draw each episode's home, as hidden factors on the typical one.

        Args:
            scenario: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of homes.
            signals: What has been drawn so far, which may hold the weather's design temperature.

        Returns:
            Constant signals: those of `hidden`, and "unseen", which marks a home that training never draws.
        """
        if self.typical:
            everywhere = np.ones((scenario.network.rooms, 1))
            hidden = {"present": everywhere, "heated": everywhere}
        else:
            weathers = signals["design_temperature"].values[0, 0] if "design_temperature" in signals else None
            hidden = self.hidden(scenario, self.homes(scenario, draws, weathers)[1])
            hidden["unseen"] = np.logical_or(*self._unseen(scenario.split, draws))[None] * 1.0
        return {name: Signal.constant(values, scenario.clock) for name, values in hidden.items()}

    def homes(
        self, scenario: Scenario, draws: Draws, weathers: Floats | None, rooms: tuple[Bools, Bools] | None = None
    ) -> tuple[Survey, Sized]:
        """Draw homes as a surveyor would describe them.

        Args:
            scenario: The model, whose building is the typical home, and the split.
            draws: The random numbers of a batch of homes.
            weathers: The design temperature of each episode's weather in °C, if that is known.
            rooms: Which rooms exist and which are heated, if that is not to be drawn.

        Returns:
            Their surveys, and their plans, losses and heating.
        """
        retrofitted, unusual = self._unseen(scenario.split, draws)
        surveyed = survey(draws, retrofitted, BY_U_VALUES)
        plans = draw_plans(draws, surveyed.fabric["area"].clip(*_AREAS), unusual, rooms)

        design: Floats | float | None = self.design_temperature
        if design is None:
            design = WARMEST_DESIGN if weathers is None else np.minimum(weathers, WARMEST_DESIGN)
        installer = Installer(design, self.oversizing, self.room_error)
        return surveyed, size_homes(scenario.model, draws, surveyed, plans, installer)

    def hidden(self, scenario: Scenario, sized: Sized) -> dict[str, Floats]:
        """Turn homes into the values of their signals.

        Args:
            scenario: The model, whose building is the typical home.
            sized: What `homes` has drawn.

        Returns:
            By name, channel by episode: the factors "capacity", "conductance", "strength", "aperture", "internal" and
            "rise", the marks "present" and "heated", the kind of "emitter", and the heated "floor_area" in m².
        """
        plans = sized.plans
        network = scenario.network
        lowest = network.comfort_band[:, :1]
        typical_water = np.array(
            [[room.equipment.design_water[0]] for room in network.building.rooms if room.equipment]
        )
        hidden = factors(scenario, sized.homes, sized.emitter_capacity, sized.emitter_conductance)
        return hidden | {
            "rise": (sized.water - lowest) / (typical_water - lowest),
            "present": plans.present * 1.0,
            "heated": plans.heated * 1.0,
            "emitter": sized.homes.emitter[None] * 1.0,
            "floor_area": (plans.area * plans.heated).sum(axis=0, keepdims=True),
        }

    def _unseen(self, split: str, draws: Draws) -> tuple[Bools, Bools]:
        """Which homes are retrofitted, and which have an unusual plan."""
        testing = split == "test"
        retrofitted = draws.unit("retrofit") < self.retrofit_chance * testing
        unusual = draws.unit("unusual") < self.unusual_chance * testing
        return retrofitted, unusual
