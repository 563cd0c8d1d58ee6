"""The values that are tried for each controller's settings. The settings that are likely to gain most come first."""

from building_env.baselines.mpc.base import longest_horizon
from building_env.tasks.definition import Task
from building_env.tasks.episodes import Routine
from tuning.search import Ladder

Ladders = dict[str, Ladder]

_HORIZON_HOURS = (0.5, 1, 2, 4, 8, 16, 24, 36, 48, 72)
_MARGINS = (0, 0.1, 0.2, 0.3, 0.5, 0.75, 1, 1.25)

_LIKELY = {"likely": Ladder([0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1])}
_THERMOSTAT = {
    "level": Ladder([0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]),
    "switch_on": Ladder([0, 0.1, 0.2, 0.3, 0.5, 0.75, 1, 1.5], open_above=True),
    "hysteresis": Ladder([0, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3], open_above=True),
}
_LOOPS = {
    "gain": Ladder([0, 0.2, 0.3, 0.4, 0.5, 0.7, 0.85, 1, 1.2, 1.4, 2, 3], open_above=True),
    "integral_hours": Ladder([0.1, 0.2, 0.3, 0.5, 1, 2, 4, 8, 24], open_below=True, open_above=True),
}
_RULE = {
    "store": Ladder([0, 1, 2, 3, 5, 8, 15, 30], open_above=True),
    "charge": Ladder([0, 0.1, 0.2, 0.3, 0.5, 1, 2], open_above=True),
    "idle": Ladder([0, 0.2, 0.4, 0.7, 1]),
    "keep_hours": Ladder([2, 4, 8, 12, 16, 24, 48, 96], open_below=True, open_above=True),
    "heating_gap": Ladder([0, 5, 8, 11, 14, 17, 20, 30], open_above=True),
    "cooling_gap": Ladder([0, 2, 4, 6, 8, 11, 14], open_above=True),
    "ramp": Ladder([0.1, 0.25, 0.5, 0.7, 1, 1.5, 2, 4, 8], open_below=True, open_above=True),
    "learning": Ladder([0, 0.05, 0.2, 0.5, 1, 2], open_above=True),
    # This end is a limit by choice. It keeps the target of an empty room near 10 °C or above.
    "setback": Ladder([0, 1, 2, 3, 4, 5, 6, 8]),
    "coast": Ladder([0, 0.15, 0.3, 0.6, 1, 2], open_above=True),
}
_METER = {
    "back_off": Ladder([0, 4, 8, 16, 30, 60], open_above=True),
    "event_price": Ladder([0, 1, 2, 5, 10, 20], open_above=True),
}
_OBSERVER = {
    "process_sigma": Ladder([0, 0.02, 0.05, 0.1, 0.2, 0.8], open_above=True),
    "drift": Ladder([0, 0.01, 0.03, 0.1, 0.3, 1], open_above=True),
    "disturbance_hours": Ladder([0.25, 0.7, 2, 6, 24], open_below=True, open_above=True),
}
_JUMPS = {"jump_sigmas": Ladder([0, 1, 1.5, 2, 3, 100], open_above=True)}
_IDENTIFICATION = {
    "doubt": Ladder([0, 0.1, 0.3, 1], open_above=True),
    "caution": Ladder([0, 0.3, 1, 3], open_above=True),
    "widening": Ladder([0, 1, 2, 4], open_above=True),
}
_MOVES = {"move_weight": Ladder([0, 3e-6, 3e-5, 3e-4, 3e-3], open_above=True)}
_FORECASTS = {"forecast_memory": Ladder([0, 0.5, 0.8, 0.9, 0.97, 0.999])}
_PREHEAT = {"preheat": Ladder([0.25, 0.35, 0.5, 0.7, 1, 1.4, 2], open_below=True, open_above=True)}
_SHARES = {
    "overbooking": Ladder([1, 1.5, 2, 3, 4, 6, 10], open_below=True, open_above=True),
    "share_by_habit": Ladder([0, 0.5, 0.9, 1]),
    "share_lead_hours": Ladder([0.25, 1, 3, 8], open_below=True, open_above=True),
}


def _margin(task: Task) -> Ladders:
    """The margin inside the comfort band, which at its limit leaves no band."""
    widest = float(task.model.cost.half_band.max())
    if not widest:
        return {}
    return {"margin": Ladder([*(margin for margin in _MARGINS if margin < widest), widest])}


def _arrivals_are_uncertain(task: Task) -> bool:
    people = task.generator.occupancy
    return people is not None and not isinstance(people, Routine)


def _mpc(task: Task, name: str) -> Ladders:
    horizons = {round(hours * task.clock.steps_per_hour) for hours in _HORIZON_HOURS}
    longest = min(longest_horizon(task), task.clock.steps)
    horizons = {1, longest} | {steps for steps in horizons if 1 < steps < longest}

    ladders = {"horizon": Ladder(sorted(horizons))}
    if name == "decentralized" and task.model.power_limit:
        ladders |= _SHARES
    ladders |= _margin(task)
    if _arrivals_are_uncertain(task):
        ladders |= _PREHEAT
    ladders |= _OBSERVER
    if name == "adaptive":
        ladders |= _JUMPS | _IDENTIFICATION
    if task.sensors.outdoor_error:
        ladders |= _FORECASTS
    return ladders | _MOVES


def _feedback(task: Task, own: Ladders) -> Ladders:
    """The targets that the thermostat and `pi` share, and then the controller's own settings."""
    if not task.generator.occupancy:
        return {"early_start_hours": Ladder([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7], open_above=True)} | own
    ladders = {
        "early_start_hours": Ladder([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 12, 23]),
        "setback": Ladder([0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 12], open_above=True),
    }
    if _arrivals_are_uncertain(task):
        ladders |= _LIKELY
    return ladders | _margin(task) | own


def _rule(task: Task) -> Ladders:
    ladders = _RULE | _margin(task) | _LOOPS
    if _arrivals_are_uncertain(task):
        ladders |= _LIKELY
    if task.model.power_limit:
        ladders = _METER | ladders
    return ladders


def ladders_for(task: Task, name: str) -> Ladders:
    """The settings of a controller that matter on a task, with the values to try."""
    if name == "thermostat":
        return _feedback(task, _THERMOSTAT)
    if name == "pi":
        return _feedback(task, _LOOPS)
    if name == "rule":
        return _rule(task)
    return _mpc(task, name)
