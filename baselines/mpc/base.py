"""What both MPCs share: from an observation to each room's problem, and from its solution to an action."""

import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats, Singles, Values
from building_env.baselines.mpc.by_plan import ByPlan, Plan
from building_env.baselines.mpc.observer import Observer
from building_env.baselines.mpc.room_models import RoomModels
from building_env.baselines.policy import Policy, Settings
from building_env.model.cost import CostTerms
from building_env.model.heat_pump import Consumption
from building_env.tasks.definition import Task
from building_env.tasks.forecast import Forecaster, ForecastMemory, Reading
from building_env.validation import whole_number
from building_env.weather.prices import WEEK_HOURS

FREE_HEAT = 5.0  # K by which sun and people keep a room above outdoors, roughly


def longest_horizon(task: Task) -> int:
    """The most steps that an MPC may plan ahead: a week, after which even the tariff and the schedules repeat."""
    return WEEK_HOURS * task.clock.steps_per_hour


@dataclass(frozen=True)
class MPCSettings(Settings):
    """The settings of every MPC. `CentralizedMPC` describes them in full."""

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
    forecast_memory: float = field(default=0.0, kw_only=True)  # the last step's share in the weather that it expects

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("horizon", self.horizon, 1)
        if self.control_horizon is not None:
            whole_number("control_horizon", self.control_horizon, 1, self.horizon)
        for name in ("smoothing", "forecast_memory"):
            if getattr(self, name) >= 1:
                raise ValueError(f"{name} must be below 1, not {getattr(self, name)}.")
        if self.terminal_weight not in (True, False) or self.observer not in (True, False, None):
            raise ValueError("terminal_weight and observer must be True or False.")
        if not (self.preheat and self.disturbance_hours):
            raise ValueError("preheat and disturbance_hours must be above 0.")


class Problem(NamedTuple):
    """The rooms' optimal control problems, for each row of a batch.

    A room's *input* is its command, scaled to the kelvin that it adds to the air in one step. Costs are in
    units of the tracking weight. A step costs `weight · (distance outside setpoint ± half band)² + effort · input²`,
    plus the heating or the cooling price times the input's size, and that side's `square` times the squared input.
    An empty room's band adds a term like the first.

    Attributes:
        state: The present temperatures in °C, with the air first: (row, room, state).
        heat: The W from all but the equipment and the neighbours: (row, room, state, step).
        setpoint: The reference for the air, in °C: (row, room, step).
        weight: The weight on the squared distance outside the band: (row, room, step).
        heating_price: The cost of a unit of positive input: (row, room, step).
        cooling_price: The cost of a unit of negative input: (row, room, step).
        low: The lowest input: (row, room).
        high: The highest input: (row, room).
        last_input: The input of the step before, from which the first move is counted: (row, room).
        heating_draw: The share of the power limit that a unit of positive input takes: (row, room, step). With no
            limit, there are no steps.
        cooling_draw: The same for a unit of negative input.
        heating_square: The cost of a squared positive input: (row, room, step). Unless the heat pump follows the lift,
            this and the next have no steps.
        cooling_square: The same for a negative one.
        heating_square_draw: The share of the power limit that a squared positive input takes, with the axes of
            `heating_draw`.
        cooling_square_draw: The same for a negative one.
        capacity: The share of `high` that the heat pump can give: (row, step).
        empty_weight: The weight on the squared distance outside an empty room's band: (row, room, step). With no such
            band, there are no steps.
    """

    state: Floats
    heat: Floats
    setpoint: Floats
    weight: Floats
    heating_price: Floats
    cooling_price: Floats
    low: Floats
    high: Floats
    last_input: Floats
    heating_draw: Floats
    cooling_draw: Floats
    heating_square: Floats
    cooling_square: Floats
    heating_square_draw: Floats
    cooling_square_draw: Floats
    capacity: Floats
    empty_weight: Floats


class Solution(NamedTuple):
    """The first step of the plans.

    Attributes:
        inputs: The inputs to apply: (row, room).
        air: The temperatures that they should lead to, in °C: (row, room).
        failed: The number of solves that did not converge.
    """

    inputs: Floats
    air: Floats
    failed: int


class MPC(Policy):
    """Plans in supply temperatures where those are paid for, and otherwise in heat.

    Attributes:
        failed_solves: The number of solves that did not converge, after each of which the last plan went on.
        horizon: How many steps it plans ahead.
        models: The rooms' prediction models.
        input_per_command: For each room, the input of `Problem` that a unit of command gives, in K. Where it plans in
            heat, the command is in W.
        cost_unit: The cost that counts as 1 in a `Problem`.
        effort: Each room's weight on its squared input.
        move_weight: Each room's weight on the squared change of its input.
        half_band: Half the width of the band that each room aims for, in K.
        weight_scale: The factor from the task's tracking weights to the problem's: (room, step).
    """

    family: str  # under which tuned.json may hold settings for this kind alone
    _strength: Floats | float = 1.0  # of the equipment, as a factor on its description
    _rise: Floats | float = 1.0  # of each room's water at full heating, likewise
    _by_plan: ByPlan | None = None

    def __init__(self, env: Any, kind: type[MPCSettings], given: dict[str, Any]) -> None:
        super().__init__(env)
        task = self.task
        actuator = task.actuator
        cost = task.model.cost

        settings = kind.merged(("mpc", self.family), task, given)
        if "horizon" not in given:  # a tuned horizon is a length of time
            settings["horizon"] = max(task.clock.steps_for(settings["horizon"]), settings["control_horizon"] or 1)
        self.settings = settings
        self.horizon = whole_number("horizon", settings["horizon"], 1, longest_horizon(task))
        self.failed_solves = 0
        self._forecaster = Forecaster(task, self.horizon)

        # The prediction model
        self._converts_heat = task.control != "power" and task.cost.reward != "paper"
        if self._converts_heat:
            models = RoomModels(task.model)
            watts_per_command = np.ones(models.rooms)
        else:
            models = RoomModels(task.model, actuator.conductance)
            watts_per_command = np.where(actuator.equipped, actuator.source_per_command, 1.0)
        self.models = models
        self.input_per_command = watts_per_command * models.kelvin_per_watt

        # The cost
        self.cost_unit = cost.tracking_weight or 1.0
        per_squared_input = 1 / self.input_per_command**2 / self.cost_unit
        self.effort = cost.effort * per_squared_input
        self.move_weight = settings["move_weight"] * actuator.effort_per_command**2 * per_squared_input
        if self._converts_heat:  # a change of heat stands for the change of supply temperature that gives it
            self.move_weight = self.move_weight / np.maximum(actuator.conductance, 1e-9) ** 2
        self.half_band = np.maximum(cost.half_band - settings["margin"], 0.0)
        self.weight_scale = np.full((models.rooms, self.horizon), 1 / self.cost_unit)
        if settings["terminal_weight"]:
            self.weight_scale[:, -1] *= models.lyapunov_weight()
        self._price_scale = 1 / models.kelvin_per_watt[:, None] / self.cost_unit  # from a W's price to an input's
        levels = task.generator.price_levels
        self._prices_go_negative = bool(cost.kwh_weight and levels and levels.lowest < 0)

        # The state estimator
        self._persistence = float(np.exp(-task.clock.step_hours / settings["disturbance_hours"]))
        self._observer: Observer | None = None
        if self._needs_observer():
            self._observer = Observer(task, settings["drift"], self._persistence, settings["process_sigma"])

    def _needs_observer(self) -> bool:
        """As the setting says, or else wherever the sensors do not tell everything."""
        if self.settings["observer"] is not None:
            return bool(self.settings["observer"])
        generator = self.task.generator
        has_masses = self.models.states > 1
        return bool(self.task.sensors.noise_sigma or generator.parameters or generator.openings or has_masses)

    def _allocate(self, rows: int) -> None:
        if self.task.generator.draws_plans:
            self._by_plan = ByPlan(self.task, self._for_plan)
        else:
            self.allocate(rows)

    def _act(self, observation: Singles, starting: Bools) -> Singles:
        if self._by_plan is None:
            return self.act(observation, starting)
        actions, failed = self._by_plan.act(observation, starting)
        self.failed_solves += failed
        return actions

    def _for_plan(self, task: Task, plan: Plan, row: int) -> "MPC":
        """The same kind of MPC for the task of one row's plan."""
        return type(self)(task, **self.settings)  # type: ignore[call-arg, arg-type, unused-ignore]

    def of_plan(self, row: int = 0) -> "MPC":
        """Return the MPC that acts in one row of the batch.

        Args:
            row: The row.

        Returns:
            Where plans are drawn, an MPC for only that episode's rooms. Elsewhere it is this one.
        """
        if not self.task.generator.draws_plans:
            return self
        if self._by_plan is None or row not in self._by_plan.members:
            raise ValueError(f"Row {row} has no plan yet: call predict() first.")
        return self._by_plan.members[row].mpc  # type: ignore[no-any-return]

    def allocate(self, rows: int) -> None:
        rooms = self.models.rooms
        self._memory = ForecastMemory(self.task, self.settings["forecast_memory"])
        actuator = self.task.actuator
        self._last_action = np.zeros((rows, self.task.action_space().shape[0]), np.float32)
        self._last_heat = np.zeros((rows, rooms, self.models.states))
        self._last_input = np.zeros((rows, rooms))
        self._last_highest = np.zeros((rows, rooms)) + actuator.high
        self._no_steps = np.empty((rows, rooms, 0))
        self._full_capacity = np.ones((rows, self.horizon))
        self._ones = np.ones((rows, 1, self.horizon))
        self._low = np.zeros((rows, rooms)) + actuator.low * self.input_per_command
        self._high = np.zeros((rows, rooms)) + actuator.high * self.input_per_command
        if self._observer:
            self._observer.allocate(rows)

    def _solve(self, problem: Problem, starting: Bools) -> Solution:
        """Plan for each row. Each kind of MPC does this in its own way."""
        raise NotImplementedError

    def act(self, observation: Singles, starting: Bools) -> Singles:
        problem = self.problem(observation, starting)
        solution = self._solve(problem, starting)
        self._last_input = solution.inputs
        if solution.failed:
            self.failed_solves += solution.failed
            warnings.warn("A solve did not converge; the last plan goes on.", RuntimeWarning, stacklevel=2)

        command = solution.inputs / self.input_per_command
        if self._converts_heat:
            air = problem.state[..., 0]
            mean_air = air + self.models.end_share * (solution.air - air)
            command = self.task.actuator.command_for_heat(command, mean_air)
        self._last_action = self.task.actuator.action(command)
        return self._last_action.copy()

    def applied(self, action: Singles) -> None:
        if self._by_plan:
            self._by_plan.applied(action)
        else:
            self._last_action = np.array(action, np.float32).reshape(self._last_action.shape)

    def problem(self, observation: Singles, starting: Bools) -> Problem:
        """Set up the rooms' problems from a batch of observations. This moves the observer on by a step.

        Args:
            observation: The observations, with the axes (row, entry).
            starting: For each row, whether it begins an episode.

        Returns:
            What the solver is to minimise in this step.
        """
        seen = self._forecaster.read(observation)
        signals = self._memory.averaged(self._forecaster.signals(seen), seen, starting)
        state, heat = self._estimate(seen, starting, signals)
        air = state[..., 0]
        if starting.any():
            self._last_input = np.where(starting[:, None], self.idle_input(air), self._last_input)
        low, high = self._input_limits(air)

        if "occupied" in signals:
            signals["occupied"] **= 1 / self.settings["preheat"]
        terms = self.task.model.cost.terms(signals)
        if self._prices_go_negative:
            terms = terms.convex(self.task.model.highest_command(signals), -self.task.actuator.low)
        setpoint = terms.setpoint.swapaxes(1, 2)
        if self.settings["smoothing"]:
            self._smooth(setpoint, air)

        heating_price = self._by_room(terms.heating_price)
        cooling_price = self._by_room(terms.cooling_price)
        if self._prices_go_negative:
            cold = signals["outdoor"].swapaxes(1, 2) < setpoint - FREE_HEAT
            cannot_cool = low[..., None] >= 0
            can_heat = high[..., None] > 0
            heats = (cold | cannot_cool) & can_heat
            heating_price, cooling_price = _convex_prices(heating_price, cooling_price, heats)
        heating_square, cooling_square = self._squares(terms)
        draw = self._draws(signals)

        problem = Problem(
            state=state,
            heat=heat,
            setpoint=setpoint,
            weight=self._by_room(terms.weight) * self.weight_scale,
            heating_price=heating_price * self._price_scale * self._strength,
            cooling_price=cooling_price * self._price_scale * self._strength,
            low=low,
            high=high,
            last_input=self._last_input,
            heating_draw=draw.heating,
            cooling_draw=draw.cooling,
            heating_square=heating_square,
            cooling_square=cooling_square,
            heating_square_draw=draw.heating_square,
            cooling_square_draw=draw.cooling_square,
            capacity=self._capacity(signals),
            empty_weight=self._empty_weight(terms, seen),
        )
        # The solvers are compiled for one layout of arrays.
        return Problem._make(map(np.ascontiguousarray, problem))

    def _smooth(self, setpoint: Floats, air: Floats) -> None:
        """Turn the set-points, in place, into a first-order reference trajectory that starts from the present air."""
        alpha = self.settings["smoothing"]
        reference = air
        for lead in range(self.horizon):
            reference = alpha * reference + (1 - alpha) * setpoint[..., lead]
            setpoint[..., lead] = reference

    def _input_limits(self, air: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest input: (row, room). The heat of supply air depends on the room's temperature."""
        if not self._converts_heat:
            return self._low, self._high
        actuator = self.task.actuator
        per_kelvin = actuator.conductance * self.input_per_command
        return per_kelvin * (actuator.low - air), per_kelvin * (actuator.high - air)

    def _squares(self, terms: CostTerms) -> tuple[Floats, Floats]:
        """The `heating_square` and the `cooling_square` of the problem."""
        if not self.task.model.pump.follows_lift:
            return self._no_steps, self._no_steps
        scale = self._price_scale / self.models.kelvin_per_watt[:, None] * self._strength
        return self._by_room(terms.heating_square) * scale * self._rise, self._by_room(terms.cooling_square) * scale

    def _draws(self, signals: Values) -> Consumption:
        """The shares of the power limit that the problem's inputs and their squares take."""
        model = self.task.model
        if not model.power_limit:
            return Consumption._make([self._no_steps] * 4)
        kelvin_per_watt = self.models.kelvin_per_watt[:, None]

        def per_input(per_watt: Floats) -> Floats:
            draw: Floats = per_watt.swapaxes(1, 2) / kelvin_per_watt * self._strength
            # Equipment may be weaker than described. The plant cuts any excess, so the first step asks for that more.
            draw[..., 0] *= 1 - getattr(self.task.generator.parameters, "spread", 0.0)
            return draw

        draw = model.draw(signals)
        return Consumption(
            heating=per_input(draw.heating),
            cooling=per_input(draw.cooling),
            heating_square=per_input(draw.heating_square) / kelvin_per_watt,
            cooling_square=per_input(draw.cooling_square) / kelvin_per_watt,
        )

    def _capacity(self, signals: Values) -> Floats:
        """The `capacity` of the problem. It also notes what the coming step can give, for the next estimate."""
        pump = self.task.model.pump
        if not pump.fade:
            return self._full_capacity
        capacity: Floats = pump.capacity(signals["outdoor"])[..., 0]
        self._last_highest = capacity[:, :1] * self.task.actuator.high
        return capacity

    def _empty_weight(self, terms: CostTerms, seen: Reading) -> Floats:
        """The `empty_weight` of the problem. Past the episode's end, no band holds."""
        if not self.task.model.cost.has_empty_band:
            return self._no_steps
        in_episode = self._forecaster.in_episode(seen)[:, None]
        return np.asarray(self._by_room(terms.empty_weight) * self.weight_scale * in_episode)

    def _last_commands(self) -> Floats:
        """Those of the last action, as far as the equipment could follow them: (row, room)."""
        commands: Floats = self.task.actuator.command(self._last_action)
        return np.minimum(commands, self._last_highest) if self.task.model.pump.fade else commands

    def _by_room(self, term: Floats) -> Floats:
        """From a cost term's axes, (row, step, room) or (room), to the problem's (row, room, step)."""
        return term.swapaxes(1, 2) if term.ndim == 3 else term[:, None] * self._ones

    def idle_input(self, air: Floats) -> Floats:
        """The input that gives no heat to rooms at these temperatures in °C. Both have the axes (row, room)."""
        if self._converts_heat:
            return np.zeros_like(air)
        return np.asarray(self.task.actuator.command_for_heat(0.0, air) * self.input_per_command)

    idle_lift = idle_input  # its name in release 1.0

    def _estimate(self, seen: Reading, starting: Bools, signals: Values) -> tuple[Floats, Floats]:
        """The problem's `state` and `heat`: the rooms' states, and the known heat plus the estimated disturbance."""
        heat = self._known_heat(seen, signals)
        if self._observer is None:
            return seen.temperature[..., None] * self.models.is_real, heat

        actuator = self.task.actuator
        airflow_share = actuator.airflow_share(self._last_action)
        source = seen.granted * airflow_share * actuator.source_per_command * self._last_commands()
        conductance = airflow_share * actuator.conductance
        state, unknown_heat = self._observer.update(seen.temperature, starting, self._last_heat, source, conductance)
        self._last_heat = heat[..., 0].copy()
        heat[:, :, 0] += unknown_heat[..., None] * self._persistence ** np.arange(self.horizon)
        return state, heat

    def _known_heat(self, seen: Reading, signals: Values) -> Floats:
        """The W that the forecast disturbances bring: (row, room, state, step)."""
        by_node = self.task.model.heat_gains(signals).transpose(2, 0, 1)  # node, row, step
        heat = self.models.by_room(by_node).transpose(2, 0, 1, 3)
        if self.task.building.leaks:  # a conductance that changes, taken as the heat that it draws at the set-point
            steps = seen.step[:, None] + np.arange(self.horizon)
            hour = steps // self.task.clock.steps_per_hour % WEEK_HOURS
            drawn = self.task.network.weekly_leakage[hour] * (signals["setpoint"] - signals["outdoor"])
            heat[:, :, 0] -= drawn.swapaxes(1, 2)
        return heat


def _convex_prices(heating: Floats, cooling: Floats, heats: Bools) -> tuple[Floats, Floats]:
    """The prices of heating and of cooling, changed where they are negative so that the cost stays convex.

    Being paid for both is not convex. The plan is paid for heating where `heats` holds and for cooling elsewhere, and
    pays as much for the other.
    """
    paid = heating < 0
    convex_heating = np.where(paid & ~heats, -cooling, heating)
    convex_cooling = np.where(paid & heats, -heating, cooling)
    return convex_heating, convex_cooling
