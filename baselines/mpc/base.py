"""What both MPCs share: from an observation to each room's problem, and from its solution to an action."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats, Singles, Values
from building_env.baselines.mpc.observer import Observer
from building_env.baselines.mpc.room_models import RoomModels
from building_env.baselines.policy import Policy, Settings
from building_env.tasks.forecast import Forecaster, Reading
from building_env.validation import whole_number

FREE_HEAT = 5.0  # K by which sun and people keep a room above outdoors, roughly


@dataclass(frozen=True)
class MPCSettings(Settings):
    horizon: int = 10
    control_horizon: int | None = None  # the last of this many moves is held
    move_weight: float = 0.0  # on the squared change of a command, in the units of the effort term
    smoothing: float = 0.0  # α: the reference leaves the measured temperature and nears the set-point at this rate
    terminal_weight: bool = False  # weigh the last error by the solution of the room's Lyapunov equation
    margin: float = 0.0  # K inside the comfort band
    preheat: float = 1.0  # a future step counts as (chance that the room is occupied) ** (1 / preheat)
    observer: bool | None = None  # by default, wherever the sensors do not tell everything
    drift: float = 0.03  # this and the next two are the observer's
    disturbance_hours: float = 2.0
    process_sigma: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("horizon", self.horizon, 1)
        if self.control_horizon is not None:
            whole_number("control_horizon", self.control_horizon, 1, self.horizon)
        if self.smoothing >= 1:
            raise ValueError(f"smoothing must be below 1, not {self.smoothing}.")
        if not (self.preheat and self.disturbance_hours):
            raise ValueError("preheat and disturbance_hours must be above 0.")


class Problem(NamedTuple):
    """The rooms' problems for a batch. The axes are batch, room and, where it applies, state and then horizon.

    A room's *input* is its command, scaled to the kelvin that it adds to the air in one step. Costs are in
    units of the tracking weight. A step costs `weight · (distance outside setpoint ± half band)² + effort · input²`,
    plus the heating or the cooling price times the input's size.
    """

    state: Floats
    heat: Floats  # W, from all but the equipment and the neighbours
    setpoint: Floats
    weight: Floats
    heating_price: Floats
    cooling_price: Floats
    low: Floats
    high: Floats
    last_input: Floats
    heating_draw: Floats  # the share of the power limit that a unit of input takes; with no limit, there are no steps
    cooling_draw: Floats


class Solution(NamedTuple):
    """Of the first step, by row and room."""

    inputs: Floats
    air: Floats  # the temperatures that they should lead to
    failed: int  # solves that did not converge


class MPC(Policy):
    """Plans in supply temperatures where those are paid for, and otherwise in heat.

    `failed_solves` counts the solves that did not converge, after each of which the last plan went on.
    """

    family: str  # under which tuned.json may hold settings for this kind alone
    _strength: Floats | float = 1.0  # of the equipment, as a factor on its description

    def __init__(self, env: Any, kind: type[MPCSettings], given: dict[str, Any]) -> None:
        super().__init__(env)
        task = self.task
        actuator = self.task.actuator
        cost = self.task.model.cost
        self.settings = settings = kind.merged(("mpc", self.family), task, given)
        if "horizon" not in given:  # a tuned horizon is a length of time
            settings["horizon"] = max(task.clock.steps_for(settings["horizon"]), settings["control_horizon"] or 1)
        self.horizon = horizon = whole_number("horizon", settings["horizon"], 1, task.clock.steps_per_day)
        self.failed_solves = 0
        self._forecaster = Forecaster(task, horizon)
        self._converts_heat = task.control != "power" and task.cost.reward != "paper"
        self.models = models = RoomModels(task.model, 0.0 if self._converts_heat else actuator.conductance)
        source = np.where(actuator.equipped & ~np.bool_(self._converts_heat), actuator.source_per_command, 1.0)
        self.input_per_command = source * models.kelvin_per_watt

        self.cost_unit = cost.tracking_weight or 1.0
        per_square = 1 / self.input_per_command**2 / self.cost_unit
        self.effort = cost.effort * per_square
        self.move_weight = settings["move_weight"] * actuator.effort_per_command**2 * per_square
        if self._converts_heat:  # a change of heat stands for the change of supply temperature that gives it
            self.move_weight = self.move_weight / np.maximum(actuator.conductance, 1e-9) ** 2
        self.half_band = np.maximum(cost.half_band - settings["margin"], 0.0)
        self.weight_scale = np.full((models.rooms, horizon), 1 / self.cost_unit)
        if settings["terminal_weight"]:
            self.weight_scale[:, -1] *= models.lyapunov_weight()
        self._watts_per_input = 1 / models.kelvin_per_watt[:, None] / self.cost_unit

        levels = task.generator.price_levels
        self._prices_go_negative = bool(cost.kwh_weight and levels and levels.lowest < 0)
        self._persistence = float(np.exp(-task.clock.step_hours / settings["disturbance_hours"]))
        hidden = task.sensors.noise_sigma or task.generator.parameters or task.generator.openings or models.states > 1
        observes = hidden if settings["observer"] is None else settings["observer"]
        self._observer = (
            Observer(task, settings["drift"], self._persistence, settings["process_sigma"]) if observes else None
        )

    def allocate(self, rows: int) -> None:
        shape = (rows, self.models.rooms)
        self._last_action = np.zeros((rows, self.task.action_space().shape[0]), np.float32)
        self._last_heat = np.zeros((*shape, self.models.states))
        self._last_input = np.zeros(shape)
        self._ones = np.ones((rows, 1, self.horizon))
        actuator = self.task.actuator
        self._limits = [self._last_input + limit * self.input_per_command for limit in (actuator.low, actuator.high)]
        if self._observer:
            self._observer.allocate(rows)

    def _solve(self, problem: Problem, starting: Bools) -> Solution:
        raise NotImplementedError

    def act(self, observation: Singles, starting: Bools) -> Singles:
        problem = self.problem(observation, starting)
        self._last_input, expected, failed = self._solve(problem, starting)
        if failed:
            self.failed_solves += failed
            warnings.warn("A solve did not converge; the last plan goes on.", RuntimeWarning, 2)
        command = self._last_input / self.input_per_command
        if self._converts_heat:
            now = problem.state[..., 0]
            command = self.task.actuator.command_for_heat(command, now + self.models.end_share * (expected - now))
        self._last_action = self.task.actuator.action(command)
        return self._last_action.copy()

    def applied(self, action: Singles) -> None:
        self._last_action = np.array(action, np.float32).reshape(self._last_action.shape)

    def problem(self, observation: Singles, starting: Bools) -> Problem:
        """Take in a batch of observations, which moves the observer on by a step."""
        model = self.task.model
        seen = self._forecaster.read(observation)
        signals = self._forecaster.signals(seen)
        state, heat = self._estimate(seen, starting, signals)
        if "occupied" in signals:
            signals["occupied"] **= 1 / self.settings["preheat"]
        terms = model.cost.terms(signals)
        weight, heating, cooling = (self._by_room(each) for each in (terms.weight, *terms[-2:]))
        air = state[..., 0]
        setpoint = terms.setpoint.swapaxes(1, 2)
        if alpha := self.settings["smoothing"]:
            previous = air
            for lead in range(self.horizon):
                previous = setpoint[..., lead] = alpha * previous + (1 - alpha) * setpoint[..., lead]
        actuator = self.task.actuator
        low, high = self._limits
        if self._converts_heat:
            per_kelvin = actuator.conductance * self.input_per_command
            low = per_kelvin * (actuator.low - air)
            high = per_kelvin * (actuator.high - air)
        if starting.any():
            self._last_input = np.where(starting[:, None], self.idle_input(air), self._last_input)
        if self._prices_go_negative:
            # Being paid for both heating and cooling is not convex. Plan to be paid for the one that the weather asks
            # for, and to pay as much for the other.
            heats = (signals["outdoor"].swapaxes(1, 2) < setpoint - FREE_HEAT) | (low[..., None] >= 0)
            paid = heating < 0
            heats = heats & (high[..., None] > 0)
            heating, cooling = np.where(paid & ~heats, -cooling, heating), np.where(paid & heats, -heating, cooling)
        prices = [each * self._watts_per_input * self._strength for each in (heating, cooling)]
        draw = [setpoint[..., :0]] * 2
        if model.power_limit:
            draw = [
                each.swapaxes(1, 2) / self.models.kelvin_per_watt[:, None] * self._strength
                for each in model.draw(signals)
            ]
            # Equipment may be weaker than described. The plant cuts any excess, so the first step asks for that more.
            for each in draw:
                each[..., 0] *= 1 - getattr(self.task.generator.parameters, "spread", 0.0)
        parts = (state, heat, setpoint, weight * self.weight_scale, *prices, low, high, self._last_input, *draw)
        return Problem(*map(np.ascontiguousarray, parts))

    def _by_room(self, term: Floats) -> Floats:
        """From a cost term's axes to the problem's."""
        return term.swapaxes(1, 2) if term.ndim == 3 else term[:, None] * self._ones

    def idle_input(self, air: Floats) -> Floats:
        """The input that gives no heat."""
        if self._converts_heat:
            return np.zeros_like(air)
        return np.asarray(self.task.actuator.command_for_heat(0.0, air) * self.input_per_command)

    idle_lift = idle_input  # its name in release 1.0

    def _estimate(self, seen: Reading, starting: Bools, signals: Values) -> tuple[Floats, Floats]:
        """The rooms' states, and the known heat with the estimated disturbance added."""
        heat = self.models.by_room(self.task.model.heat_gains(signals).transpose(2, 0, 1)).transpose(2, 0, 1, 3)
        if self.task.building.leaks:  # a conductance that changes, taken as the heat that it draws at the set-point
            hour = (seen.step[:, None] + np.arange(self.horizon)) // self.task.clock.steps_per_hour % 168
            drawn = self.task.network.weekly_leakage[hour] * (signals["setpoint"] - signals["outdoor"])
            heat[:, :, 0] -= drawn.swapaxes(1, 2)
        if self._observer is None:
            return seen.temperature[..., None] * self.models.is_real, heat
        actuator = self.task.actuator
        share = actuator.airflow_share(self._last_action)
        source = seen.granted * share * actuator.source_per_command * actuator.command(self._last_action)
        last_heat = self._last_heat
        self._last_heat = heat[..., 0].copy()
        state, unknown = self._observer.update(
            seen.temperature, starting, last_heat, source, share * actuator.conductance
        )
        heat[:, :, 0] += unknown[..., None] * self._persistence ** np.arange(self.horizon)
        return state, heat
