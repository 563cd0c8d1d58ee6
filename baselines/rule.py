"""A rule for prices: PI loops whose targets move with the tariff, the people's habits and the meter."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats, Singles, Values
from building_env.baselines.loops import HuntingGuard, PILoops
from building_env.baselines.policy import Policy, Settings
from building_env.tasks.forecast import Forecaster, Reading

_DEAD_BAND = 0.5  # K that stay between the targets, so that stored heat is not cooled away
_TAPER = 1.0  # K before the band's far edge, over which storing tapers off
_USED = 0.2  # the chance of someone being in, within a day, from which a room is worth storing in
_LATE = 0.5  # K below the band, from which an occupied room was started too late
_FORGET_HOURS = 72.0  # in which that is forgotten
_METER_HOURS = 1.0  # over which the meter's cuts are averaged
_GIVE_WAY = 3.0  # K past its setback, to which an empty room yields while the meter cuts


@dataclass(frozen=True)
class RuleSettings(Settings):
    """The settings that `RuleController` describes."""

    store: float = 5.0
    charge: float = 0.0
    keep_hours: float = 12.0
    idle: float = 0.4
    heating_gap: float = 11.0
    cooling_gap: float = 2.0
    coast: float = 0.15
    ramp: float = 1.5
    learning: float = 0.2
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


class _Plan(NamedTuple):
    """What the rules ask of each room."""

    low: Floats  # °C, the target for heating
    high: Floats  # °C, the target for cooling
    charge: Floats  # the action with which it stores heat, or cold if negative
    full: Floats  # °C, at which the store is full


class RuleController(Policy):
    """Preheats or precools before dear hours and arrivals, coasts through peaks, and backs off while the meter cuts.

    It predicts no temperature. Each room has PI loops, and rules move their targets. A price is that of a kWh of heat,
    as a multiple of the coming day's mean. Values that were tuned for the task replace the defaults below.

    Args:
        env: An environment or a task id. The task must have prices.
        **settings: Any of the keywords below.

    Keyword Args:
        store: The K that are stored for each mean price that storing saves. The default is 5.
        charge: The share of full power with which it stores for each such mean price. That is the gentler way, for a
            heat pump that loses efficiency under load. The default is 0.
        keep_hours: The hours in which stored heat is taken to fade to 1/e. The default is 12.
        idle: How much a saving counts in an hour when nobody is due, from 0 to 1. The default is 0.4.
        heating_gap: Heat is stored if the coming day is colder than the set-point by this many K. The default is 11.
        cooling_gap: Otherwise cold is stored, unless the day is colder by this many K. The default is 2.
        coast: The K that are given up for each mean price by which the price exceeds its mean. The default is 0.15.
        ramp: How fast an empty room's targets return before someone is due, in K an hour. The default is 1.5.
        learning: By what share that ramp slows, for each K·h that an occupied room is too cold. The default is 0.2.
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
        self._lateness = np.zeros((rows, self.task.network.rooms))  # K·h

    def act(self, observation: Singles, starting: Bools) -> Singles:
        seen = self._forecaster.read(observation)
        coming = self._forecaster.signals(seen)
        self._remember(seen, coming, starting)
        plan = self._plan(coming)

        share = self._guard.gain_share(starting)
        air = seen.temperature
        action = self._loops.act(seen, share * (plan.low - air), share * (air - plan.high), starting)

        # Storing takes over where it asks for more than the loops do.
        side = np.sign(plan.charge)
        room_left = share * side * (plan.full - air) / _TAPER
        charge = np.minimum(np.abs(plan.charge), room_left).clip(0, 1)
        levels = action[:, : air.shape[1]]
        levels[:] = np.where((charge > 0) & (charge > side * levels), side * charge, levels)
        self._guard.watch(action)
        return action

    def _remember(self, seen: Reading, coming: Values, starting: Bools) -> None:
        """Note how much the meter has cut of late, and how cold the rooms were when people were in."""
        hours = self.task.clock.step_hours
        self._cut[starting] = 0.0
        self._cut += (1 - seen.granted - self._cut) * hours / _METER_HOURS

        too_cold = coming["setpoint"][:, 0] - self.task.model.cost.half_band - _LATE - seen.temperature
        felt = too_cold.clip(min=0) * (1.0 if seen.occupied is None else seen.occupied)
        self._lateness[starting] = 0.0
        self._lateness += (felt - self._lateness / _FORGET_HOURS) * hours

    def _plan(self, coming: Values) -> _Plan:
        """From forecasts with the axes (row, step ahead, room or 1)."""
        settings = self.settings
        cost = self.task.model.cost
        setpoint = coming["setpoint"][:, 0]
        gap = setpoint - coming["outdoor"].mean(axis=1)
        heats = gap > settings["heating_gap"]
        cools = ~heats & (gap < settings["cooling_gap"])

        heating_cop, cooling_cop = cost.pump.coefficients_of_performance(coming["outdoor"])
        price = coming["price"] / np.where(cools[:, None], cooling_cop, heating_cop)
        price = price / np.abs(price).mean(axis=1, keepdims=True).clip(min=1e-9)
        if "limit" in coming:
            price = price + settings["event_price"] * (1 - coming["limit"] / coming["limit"].max(axis=1, keepdims=True))
        chance = coming.get("occupied", np.ones_like(price))
        in_use = chance >= max(settings["likely"], 1e-9)

        # Store for the hour at which what is left of the store saves most. An hour with nobody in counts less.
        saving = price * np.exp(-self._hours_ahead / settings["keep_hours"]) - price[:, :1]
        saving = (saving * np.where(in_use, 1.0, settings["idle"])).max(axis=1)
        saving = saving * (heats | cools) * (chance.max(axis=1) >= _USED)

        # From here on, a target is counted in K inward from its edge of the band.
        hours_to_use = np.where(in_use, self._hours_ahead, np.inf).min(axis=1)
        ramp = settings["ramp"] / (1 + settings["learning"] * self._lateness)
        away = np.minimum(ramp * hours_to_use, settings["setback"])
        relaxed = -away - settings["coast"] * (price[:, 0] - 1).clip(min=0)

        # Only the side that the weather works against gets the margin and the store.
        width = np.maximum(2 * cost.half_band - _DEAD_BAND, 0.0)
        plain = np.minimum(relaxed + settings["margin"], width)
        working = np.minimum(plain + settings["store"] * saving, width)

        # While the meter cuts, stores and empty rooms give way to the rooms that have someone in.
        backing_off = settings["back_off"] * self._cut
        least = np.where(in_use[:, 0], plain, np.minimum(plain, -settings["setback"] - _GIVE_WAY))
        working = np.maximum(working - backing_off, least)
        charge = settings["charge"] * saving * (1 - backing_off).clip(min=0)

        lowest, highest = cost.empty_edges
        low = np.maximum(setpoint - cost.half_band + np.where(cools, relaxed, working), lowest)
        high = np.minimum(setpoint + cost.half_band - np.where(cools, working, relaxed), highest)
        side = np.where(cools, -1.0, 1.0)
        return _Plan(low, high, side * charge, full=setpoint + side * (width - cost.half_band))
