"""More variety than Homes-v1 draws, so that a policy also serves the buildings that users bring.

It changes training episodes alone, and adds none of the kinds of home that are kept for the test.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.tasks.definition import Task
from building_env.tasks.episodes.people import waiting_hours

_COOLING_SHARE = 1.3  # of a room's heating power, at most
_QUICK_SECONDS = 100.0  # the time constant that stands for heat straight into the air
_FASTEST_RATE = 1 / 85  # in 1/s, which allows for that


class Equipment(NamedTuple):
    """What the task's signals cannot say of each episode's equipment."""

    cooling: Floats  # the share of an action below zero that it follows
    resistive: Floats  # 1 if it buys a kWh for each that it gives


def widened(task: Task) -> Task:
    """The task with heaters that can also cool, and with a step that allows for quicker nodes."""
    rooms = []
    for room in task.building.rooms:
        assert room.equipment
        equipment = room.equipment.model_copy(update={"cooling": _COOLING_SHARE * room.equipment.heating})
        rooms.append(room.model_copy(update={"equipment": equipment}))
    assert task.generator.homes
    generator = replace(task.generator, homes=replace(task.generator.homes, fastest_rate=_FASTEST_RATE))
    return replace(task, building=task.building.model_copy(update={"rooms": tuple(rooms)}), generator=generator)


class Variety:
    """Alters drawn episodes in place. Their signals run episode by step by channel.

    Args:
        task: What `widened` makes of a task that draws plans.
        share: The share of episodes that get another household, another plant and other prices.
        chance: The source of random numbers.
    """

    def __init__(self, task: Task, share: float, chance: np.random.Generator) -> None:
        self._task = task
        self._share = share
        self._chance = chance

    def vary(self, episodes: dict[str, Floats]) -> Equipment:
        """Remix the weather of all episodes, and alter the homes of some."""
        chance = self._chance
        count = len(episodes["start"])
        self._remix_weather(episodes)
        equipment = Equipment(np.zeros(count), np.zeros(count))
        chosen = np.flatnonzero(chance.random(count) < self._share)
        for episode in chosen:
            signals = {name: values[episode] for name, values in episodes.items()}
            heats_the_air = chance.random() < 0.6
            cools = chance.random() < (0.7 if heats_the_air else 0.25)
            self._drop_rooms(signals)
            self._change_fabric(signals, heats_the_air)
            self._change_gains(signals, cools)
            self._change_prices(signals)

            # Most buildings' heaters do not lose efficiency under load, and many have no heat pump at all.
            equipment.cooling[episode] = cools * chance.uniform(0.35, 1)
            equipment.resistive[episode] = chance.random() < 0.5
            if equipment.resistive[episode] or chance.random() < 0.3:
                signals["rise"] *= 0.0
        if len(chosen):
            self._change_households(episodes, chosen)
        return equipment

    def _factor(self, low: float, high: float, count: int = 1) -> Floats:
        """Factors whose logarithms are uniform."""
        return np.exp(self._chance.uniform(np.log(low), np.log(high), count))

    def _remix_weather(self, episodes: dict[str, Floats]) -> None:
        """A long run would learn the few fortnights by heart. So each is blended with another, from any day on."""
        per_day = self._task.clock.steps_per_day
        count, steps, _ = episodes["outdoor"].shape
        days = steps // per_day
        first_days = self._chance.integers(days, size=(2, count, 1))
        own_steps, other_steps = (np.arange(steps) + per_day * first_days) % (days * per_day)
        other = self._chance.permutation(count)[:, None]
        blend = self._chance.uniform(0, 0.3, (count, 1, 1))
        for name in ("outdoor", "sun"):
            values = episodes[name]
            own = values[np.arange(count)[:, None], own_steps]
            if name == "outdoor":  # which keeps its mean, and so its season
                added = values[other, other_steps]
                values[:] = own + 1.5 * blend * (added - added.mean(axis=1, keepdims=True))
            else:
                values[:] = own + blend * (values[other, other_steps] - own)

    def _drop_rooms(self, signals: dict[str, Floats]) -> None:
        """Now and then, keep only one or two of the heated rooms."""
        if self._chance.random() > 0.3:
            return
        network = self._task.network
        kept = np.zeros(network.rooms, np.bool_)
        kept[self._chance.permutation(np.flatnonzero(signals["heated"][0]))[: self._chance.integers(1, 3)]] = True
        signals["present"] *= kept
        signals["heated"] *= kept
        signals["conductance"][0, network.links] *= kept[network.room_of_node[network.link_ends]].all(axis=1)
        signals["conductance"][0, : network.nodes] *= kept[network.room_of_node]
        signals["internal"] *= kept[network.room_of_node]
        signals["aperture"] *= kept[network.room_of_node[self._task.model.gains["sun"].node]]

    def _change_fabric(self, signals: dict[str, Floats], heats_the_air: bool) -> None:
        """Other masses and heaters. An imported room's air is bare, and a fitted room's may hold its walls."""
        chance = self._chance
        network = self._task.network
        rooms = network.rooms
        capacity = signals["capacity"][0]
        conductance = signals["conductance"][0]
        emitter = network.emitter_node
        structure = np.setdiff1d(np.arange(rooms, network.nodes), emitter)

        is_bare = heats_the_air and chance.random() < 0.5
        is_lumped = chance.random(rooms) < 0.15
        capacity[:rooms] *= 0.3 if is_bare else np.where(is_lumped, self._factor(3, 15, rooms), self._factor(0.8, 2.5))
        capacity[structure] *= self._factor(0.25, 1.5)
        conductance[network.nodes + structure - rooms] *= self._factor(0.5, 1.5)
        signals["strength"] *= self._factor(0.8, 4 if heats_the_air else 2) * self._factor(0.8, 1.25, rooms)

        if heats_the_air:
            path = network.nodes + emitter - rooms
            conductance[path] *= 0.02
            quick = _QUICK_SECONDS * conductance[path] * network.conductance[path] / network.capacity[emitter]
            capacity[emitter] = np.where(quick > 0, quick, 1.0)
            signals["start"][0, emitter] = signals["start"][0, :rooms]

        # No room may be quicker than the step allows for.
        paths = conductance * network.conductance
        least_capacity = 1.5 * (network.link_sums(paths) + network.outer_sums(paths)) / _FASTEST_RATE
        capacity[:rooms] = np.maximum(capacity, least_capacity / network.capacity)[:rooms]

    def _change_gains(self, signals: dict[str, Floats], cools: bool) -> None:
        """A building that can cool may have the gains of an office, or a wall of glass."""
        signals["internal"] *= self._factor(0.2, 6 if cools else 2)
        signals["aperture"] *= self._factor(1, 7) if cools else self._factor(0.6, 3.5)

    def _change_prices(self, signals: dict[str, Floats]) -> None:
        """Now and then, a flat price, or one with far larger swings."""
        if self._chance.random() < 0.3:
            mean = signals["price"].mean()
            swing = self._chance.choice([0.0, 2.0, 4.0])
            signals["price"][:] = (mean + swing * (signals["price"] - mean)).clip(0.3 * mean, 4 * mean)

    def _change_households(self, episodes: dict[str, Floats], chosen: Ints) -> None:
        """Other bands, and other programmes. Many rooms are in use at all hours."""
        chance = self._chance
        clock = self._task.clock
        network = self._task.network
        shape = (len(chosen), network.rooms)

        shift = chance.uniform(-1, 2, (len(chosen), 1)) + chance.uniform(-1, 1, shape)
        episodes["setpoint"][chosen] += shift[:, None]
        episodes["start"][chosen] += shift[:, None, network.room_of_node]

        # A weekday and a day of the weekend each have up to three stays: hour by kind of day by episode by room.
        begin = chance.integers(24, size=(3, 1, 2, *shape))
        length = chance.choice([0, 0, 1, 2, 3, 5, 8, 10, 14], size=begin.shape)
        days = ((np.arange(24)[:, None, None, None] - begin) % 24 < length).any(axis=0)
        days |= chance.random(shape) < chance.choice([0.1, 1.0], size=(len(chosen), 1))
        week = np.concatenate([days[:, 0]] * 5 + [days[:, 1]] * 2).repeat(clock.steps_per_hour, axis=0)
        occupied = (week * episodes["heated"][chosen, 0]).astype(np.float32)

        weeks = (occupied, *waiting_hours(occupied, clock.step_hours))
        for name, values in zip(("occupied", "due", "stay"), weeks, strict=True):
            episodes[name][chosen] = values[clock.span % len(values)].swapaxes(0, 1)
        if "moved" in episodes:
            episodes["moved"][chosen] *= episodes["occupied"][chosen] * (chance.random((len(chosen), 1, 1)) < 0.5)
