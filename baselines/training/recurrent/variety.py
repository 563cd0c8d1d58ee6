"""More variety than Homes-v1 draws, so that a policy also serves the buildings that users bring.

It changes training episodes alone, and adds none of the kinds of home that are kept for the test.
"""

from dataclasses import replace

import numpy as np

from building_env.arrays import Bools, Floats
from building_env.tasks.definition import Task
from building_env.tasks.episodes.people import waiting_hours

_COOLING_SHARE = 0.7  # of a room's heating power
_QUICK_SECONDS = 150.0  # the time constant that stands for heat straight into the air


def with_cooling(task: Task) -> Task:
    """The task with heaters that can also cool. `Variety.vary` says in which episodes they may."""
    rooms = []
    for room in task.building.rooms:
        assert room.equipment
        equipment = room.equipment.model_copy(update={"cooling": _COOLING_SHARE * room.equipment.heating})
        rooms.append(room.model_copy(update={"equipment": equipment}))
    return replace(task, building=task.building.model_copy(update={"rooms": tuple(rooms)}))


class Variety:
    """Alters drawn episodes in place. Their signals run episode by step by channel.

    Args:
        task: A task that draws plans.
        share: The share of episodes that get another household, another plant and other prices.
        chance: The source of random numbers.
    """

    def __init__(self, task: Task, share: float, chance: np.random.Generator) -> None:
        self._task = task
        self._share = share
        self._chance = chance

    def vary(self, episodes: dict[str, Floats]) -> Bools:
        """Returns which episodes can cool."""
        count = len(episodes["start"])
        self._remix_weather(episodes)
        chosen = np.flatnonzero(self._chance.random(count) < self._share)
        for episode in chosen:
            signals = {name: values[episode] for name, values in episodes.items()}
            self._drop_rooms(signals)
            self._change_plant(signals)
            self._change_prices(signals)
        if len(chosen):
            self._change_households(episodes, chosen)
        return np.isin(np.arange(count), chosen) & (self._chance.random(count) < 0.5)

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

    def _change_plant(self, signals: dict[str, Floats]) -> None:
        chance = self._chance
        network = self._task.network
        rooms = network.rooms
        capacity = signals["capacity"][0]
        conductance = signals["conductance"][0]
        emitter = network.emitter_node
        structure = np.setdiff1d(np.arange(rooms, network.nodes), emitter)

        is_lumped = chance.random(rooms) < 0.15  # with its walls in its air
        capacity[:rooms] *= np.where(is_lumped, self._factor(3, 15, rooms), self._factor(0.8, 2.5))
        capacity[structure] *= self._factor(0.3, 1.5)
        conductance[network.nodes + structure - rooms] *= self._factor(0.5, 1.5)
        signals["strength"] *= self._factor(0.8, 3) * self._factor(0.8, 1.25, rooms)
        signals["internal"] *= self._factor(0.2, 2)
        signals["aperture"] *= self._factor(0.6, 3.5)

        if chance.random() < 0.5:
            path = network.nodes + emitter - rooms
            conductance[path] *= 0.1
            quick = _QUICK_SECONDS * conductance[path] * network.conductance[path] / network.capacity[emitter]
            capacity[emitter] = np.where(quick > 0, quick, 1.0)
            signals["start"][0, emitter] = signals["start"][0, :rooms]
        if chance.random() < 0.6:  # most buildings' heaters do not lose efficiency under load
            signals["rise"] *= 0.0
            signals["price"] *= 1.2

    def _change_prices(self, signals: dict[str, Floats]) -> None:
        """Now and then, a flat price, or one with far larger swings."""
        if self._chance.random() < 0.3:
            mean = signals["price"].mean()
            swing = self._chance.choice([0.0, 2.0, 4.0])
            signals["price"][:] = (mean + swing * (signals["price"] - mean)).clip(0.3 * mean, 4 * mean)

    def _change_households(self, episodes: dict[str, Floats], chosen: np.ndarray) -> None:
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
