"""A rule for prices: PI loops whose targets move with the tariff, the people's habits and the meter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from building_env.arrays import Bools, Floats, Singles, Values
from building_env.baselines.loops import HuntingGuard, PILoops
from building_env.baselines.policy import Policy, Settings
from building_env.tasks.forecast import Forecaster, Reading

_DEAD_BAND = 0.5  # K that stay between the targets, so that stored heat is not cooled away
_METER_HOURS = 1.0  # over which the meter's cuts are averaged
_GIVE_WAY = 3.0  # K past its setback, to which an empty room yields while the meter cuts


@dataclass(frozen=True)
class RuleSettings(Settings):
    """The settings that `RuleController` describes."""

    store: float = 5.0
    keep_hours: float = 12.0
    heating_gap: float = 11.0
    cooling_gap: float = 2.0
    coast: float = 0.15
    ramp: float = 1.5
    setback: float = 5.0
    likely: float = 0.3
    margin: float = 0.2
    back_off: float = 16.0
    event_price: float = 5.0
    gain: float = 1.0
    integral_hours: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.keep_hours and self.ramp):
            raise ValueError("keep_hours and ramp must be above 0.")


class RuleController(Policy):
    """Preheats or precools before dear hours and arrivals, coasts through peaks, and backs off while the meter cuts.

    It predicts no temperature. Each room has PI loops, and rules move their targets. Prices count as multiples of the
    coming day's mean. Values that were tuned for the task replace the defaults below.

    Args:
        env: An environment or a task id. The task must have prices.
        **settings: Any of the keywords below.

    Keyword Args:
        store: The K that are stored for each mean price that storing saves. The default is 5.
        keep_hours: The hours in which stored heat is taken to fade to 1/e. The default is 12.
        heating_gap: Heat is stored if the coming day is colder than the set-point by this many K. The default is 11.
        cooling_gap: Otherwise cold is stored, unless the day is colder by this many K. The default is 2.
        coast: The K that are given up for each mean price by which the price exceeds its mean. The default is 0.15.
        ramp: How fast an empty room's targets return before someone is due, in K an hour. The default is 1.5.
        setback: How far outside the band a long empty room's targets lie, in K. The default is 5.
        likely: The chance of someone being in, from 0 to 1, at which they are due. The default is 0.3.
        margin: How far inside the band it heats, or in hot weather cools, in K. The default is 0.2.
        back_off: The K that stores and empty rooms give up, times the share that the meter cuts. The default is 16.
        event_price: The mean prices that an announced event adds, times the share that it takes. The default is 5.
        gain: The share of an error that one step's proportional heat should remove. The default is 1.
        integral_hours: The integral time, in hours. The default is 1.

    Raises:
        ValueError: If the task has no prices.
    """

    local = True

    def __init__(self, env: Any, **settings: Any) -> None:
        super().__init__(env)
        task = self.task
        if task.generator.price_levels is None:
            raise ValueError(f"rule needs prices, and {task.id} has none. Give it the option price, or use pi.")
        self.settings = RuleSettings.merged(["rule"], task, settings)
        self._forecaster = Forecaster(task, task.clock.steps_per_day)
        self._hours_ahead = np.arange(task.clock.steps_per_day)[:, None] * task.clock.step_hours
        self._loops = PILoops(task, self.settings["gain"], self.settings["integral_hours"])
        self._guard = HuntingGuard(task)

    def allocate(self, rows: int) -> None:
        self._loops.allocate(rows)
        self._guard.allocate(rows)
        self._cut = np.zeros((rows, 1))

    def act(self, observation: Singles, starting: Bools) -> Singles:
        seen = self._forecaster.read(observation)
        self._cut[starting] = 0.0
        self._cut += (1 - seen.granted - self._cut) * self.task.clock.step_hours / _METER_HOURS
        low, high = self._targets(seen, self._forecaster.signals(seen))

        share = self._guard.gain_share(starting)
        action = self._loops.act(seen, share * (low - seen.temperature), share * (seen.temperature - high), starting)
        self._guard.watch(action)
        return action

    def _targets(self, seen: Reading, coming: Values) -> tuple[Floats, Floats]:
        """Each room's low and high target in °C. The forecasts have the axes (row, step ahead, room or 1)."""
        settings = self.settings
        setpoint = coming["setpoint"][:, 0]
        half_band = self.task.model.cost.half_band
        price = coming["price"] / np.abs(coming["price"]).mean(axis=1, keepdims=True).clip(min=1e-9)
        price = price + settings["event_price"] * (1 - coming.get("limit", 1.0))
        in_use = coming.get("occupied", np.ones_like(price)) >= max(settings["likely"], 1e-9)

        # From here on, a target is counted in K inward from its edge of the band.
        hours_to_use = np.where(in_use, self._hours_ahead, np.inf).min(axis=1)
        away = np.minimum(settings["ramp"] * hours_to_use, settings["setback"])
        coasting = settings["coast"] * (price[:, 0] - 1).clip(min=0)
        relaxed = -away - coasting

        # Store for the hour of use at which what is left of the store saves most.
        saving = price * np.exp(-self._hours_ahead / settings["keep_hours"]) - price[:, :1]
        gap = setpoint - coming["outdoor"].mean(axis=1)
        heats = gap > settings["heating_gap"]
        cools = ~heats & (gap < settings["cooling_gap"])
        stored = np.where(heats | cools, settings["store"] * (saving * in_use).max(axis=1), 0.0)

        # Only the side that the weather works against gets the margin and the store.
        width = np.maximum(2 * half_band - _DEAD_BAND, 0.0)
        plain = np.minimum(relaxed + settings["margin"], width)
        working_side = np.minimum(plain + stored, width)

        # While the meter cuts, stores and empty rooms give way to the rooms that have someone in.
        least = np.where(in_use[:, 0], plain, np.minimum(plain, -settings["setback"] - _GIVE_WAY))
        working_side = np.maximum(working_side - settings["back_off"] * self._cut, least)

        low = setpoint - half_band + np.where(cools, relaxed, working_side)
        high = setpoint + half_band - np.where(cools, working_side, relaxed)
        lowest, highest = self.task.model.cost.empty_edges
        return np.maximum(low, lowest), np.minimum(high, highest)
