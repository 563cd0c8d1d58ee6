"""The distributed MPC: one controller a room, coordinated through prices on their disagreement."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats, Ints, Singles
from building_env.baselines.mpc import goal_coordination as kernel
from building_env.baselines.mpc.base import MPC, MPCSettings, Problem, Solution
from building_env.baselines.mpc.by_plan import Plan
from building_env.baselines.mpc.room_models import RoomModels
from building_env.compiled import Bound
from building_env.errors import unknown_name
from building_env.tasks.definition import Task
from building_env.tasks.episodes.draws import Draws, stream_key
from building_env.validation import amount, choice, whole_number

_ORDER = 3  # of the recurrence that stands for a room's answer to input; exact for up to two masses
_EMITTER_ORDER = 6  # where equipment heats a mass, which the recurrence must not miss
_HIGHEST_ORDER = 8
_LEAST_PULL = 0.02  # toward the last plan, which keeps each stage strictly convex and vanishes as the rounds settle
_DEFAULT_RHO = 6.0
_DEFAULT_RHO_WITH_BAND = 1.0


@dataclass(frozen=True)
class DistributedSettings(MPCSettings):
    """The settings that `DistributedMPC` describes."""

    solver: str = "hamiltonian"  # or "closed_form"
    tolerance: float = 0.01  # K
    max_rounds: int = 100
    rho: float | None = None  # in tracking weights times a link's coupling; by default 6, or 1 where there is a band
    relaxation: float = 0.6  # the multiplier's step; 0.5 is plain ADMM
    interaction_weight: float = 0.0  # S, on the neighbours' distance from their set-points
    message_loss: float = 0.0  # the chance of each message being lost; at 1 none is sent
    seed: int = 0  # of the losses
    # Under a power limit:
    power_rho: float = 0.3  # the pull of an input toward its last plan, which sets the step of the price
    overbooking: float = 1.0  # with no messages, the rooms' shares add up to this many times the limit
    share_by_habit: float = 0.0  # how far a share follows the usual occupancy, besides the room's heat loss
    share_lead_hours: float = 1.0  # over which that occupancy is looked ahead
    order: int | None = None  # of the recurrence that stands for a room's answer to input

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("solver", self.solver, ("hamiltonian", "closed_form"))
        whole_number("max_rounds", self.max_rounds, 1, 10**6)
        if self.order is not None:
            whole_number("order", self.order, 1, _HIGHEST_ORDER)
        whole_number("seed", self.seed, 0)
        rho_fits = self.rho is None or amount("rho", self.rho) > 0
        if not (rho_fits and 0 < self.relaxation < 1 and self.message_loss <= 1):
            raise ValueError("rho must be above 0, relaxation between 0 and 1, and message_loss at most 1.")
        if not (self.power_rho and self.overbooking and self.share_by_habit <= 1):
            raise ValueError("power_rho and overbooking must be above 0, and share_by_habit at most 1.")
        if self.solver == "hamiltonian" and self.control_horizon not in (None, self.horizon):
            raise ValueError('control_horizon ties the stages together, so it needs solver="closed_form".')


class Exchange(NamedTuple):
    """The last step's coordination, for each row of the batch.

    Attributes:
        rounds: How many rounds it took.
        messages: How many messages were sent, including those that were lost.
        residual: The largest disagreement left on any link, in K.
        residuals: The same after each round, and NaN past the last: (row, round).
    """

    rounds: Ints
    messages: Ints
    residual: Floats
    residuals: Floats


class DistributedMPC(MPC):
    """An MPC in which each room plans for itself, from its own model and from what its neighbours send.

    `goal_coordination.py` has the method. Values that were tuned for the task replace the defaults below. It also takes
    these settings of `CentralizedMPC`: `horizon` and `control_horizon` in steps, `margin`, `drift` and `process_sigma`
    in K, `disturbance_hours`, `move_weight`, `smoothing`, `terminal_weight`, `preheat`, `observer`
    and `forecast_memory`.

    Args:
        env: An environment or a task id.
        dead_rooms: The agents whose controllers are silent and give no heat.
        **settings: Any of those, and of the keywords below.

    Keyword Args:
        solver: How a room solves its problem. The default, "hamiltonian", is the paper's three-level scheme.
            "closed_form" is its linear law with clipping, and the only one that takes a `control_horizon`.
        tolerance: The rounds stop once no plan moves and no link disagrees by more than this, in K. The default is
            0.01.
        max_rounds: The most rounds of messages in one step. The default is 100.
        rho: The penalty on a disagreement, in tracking weights times the link's coupling. The default is 6, or 1 where
            there is a comfort band.
        relaxation: The size of the multipliers' step, between 0 and 1. Plain ADMM has 0.5, and the default is 0.6.
        interaction_weight: The paper's S, the cost of a K² between a neighbour and its set-point. The default is 0.
        message_loss: The chance that a message is lost. At 1, none is sent. The default is 0.
        seed: The seed of those losses. The default is 0.
        power_rho: Under a power limit, the pull of an input toward its last plan, in tracking weights. It also sets
            the step of the price. The default is 0.3.
        overbooking: With no messages, the rooms' shares add up to this many times the power limit. The default is 1.
        share_by_habit: How far a share follows the room's usual occupancy besides its heat loss, from 0 to 1. The
            default is 0.
        share_lead_hours: Over how many hours that occupancy is looked ahead. The default is 1.
        order: How many time constants stand for a room's answer to its input. That is exact if the room has no more
            states. The default is 3, or 6 where equipment heats a mass.
    """

    local = True
    family = "dmpc"

    def __init__(self, env: Any, dead_rooms: Collection[str] = (), **settings: Any) -> None:
        super().__init__(env, DistributedSettings, settings)
        self.dead_rooms = dead_rooms
        self._coordinate = Bound(kernel.coordinate)
        self._rooms = self._describe_rooms()

    def _for_plan(self, task: Task, plan: Plan, row: int) -> MPC:
        agents = [agent for agent, exists in zip(self.task.agents, plan.present, strict=True) if exists]
        dead_rooms = [own for own, agent in zip(task.agents, agents, strict=True) if agent in self.dead_rooms]
        return type(self)(task, dead_rooms, **self.settings)

    def _describe_rooms(self) -> kernel.Rooms:
        """Work out what the rooms know in advance. `kernel.Rooms` says what each quantity is."""
        models = self.models
        settings = self.settings

        # The links, and the penalties on them
        room, neighbour, conductance = self.task.network.neighbours
        coupling = conductance * models.kelvin_per_watt[room]
        reverse = np.lexsort((room, neighbour))
        relative_rho = settings["rho"]
        if relative_rho is None:
            relative_rho = _DEFAULT_RHO_WITH_BAND if self.half_band.any() else _DEFAULT_RHO
        rho = relative_rho * (coupling + coupling[reverse]) / 2
        interaction = settings["interaction_weight"] / self.cost_unit

        # What those penalties come to in each room
        slack = np.bincount(room, coupling**2 / (rho + 2 * interaction), models.rooms).clip(min=1e-12)
        stiffness = np.maximum(np.bincount(room, rho, models.rooms), _LEAST_PULL)
        power_is_priced = self.task.model.power_limit and settings["message_loss"] < 1
        input_pull = settings["power_rho"] if power_is_priced else _LEAST_PULL

        filters = _filters(models, settings["order"])
        gain = self._gain(stiffness, slack) if settings["solver"] == "closed_form" else np.zeros((0, 0, 0))
        return kernel.Rooms(
            transition=np.ascontiguousarray(models.transition),
            response=np.ascontiguousarray(models.response),
            end_share=models.end_share,
            air_filter=filters.air,
            input_filter=filters.input,
            heat_filter=filters.heat,
            extra_filter=filters.extra,
            effort=self.effort,
            move_weight=self.move_weight,
            half_band=self.half_band,
            empty_centre=self.task.model.cost.empty_centre,
            empty_half_band=self.task.model.cost.empty_half_band,
            stiffness=stiffness,
            damping=np.maximum(input_pull - 2 * self.effort, 0.0),
            price_step=float(settings["power_rho"]),
            slack=slack,
            closed_form=gain,
            first_link=np.searchsorted(room, np.arange(models.rooms + 1)),
            neighbour=neighbour,
            reverse=reverse,
            coupling=coupling,
            rho=rho,
            tolerance=float(settings["tolerance"]),
            max_rounds=int(settings["max_rounds"]),
            relaxation=float(settings["relaxation"]),
            interaction_weight=float(interaction),
            message_loss=float(settings["message_loss"]),
        )

    @property
    def dead_rooms(self) -> tuple[str, ...]:
        """The agents whose controllers are silent and give no heat. It may be set at any time."""
        return tuple(agent for agent, alive in zip(self.task.agents, self._alive, strict=True) if not alive)

    @dead_rooms.setter
    def dead_rooms(self, agents: Collection[str]) -> None:
        dead = [agents] if isinstance(agents, str) else list(agents)
        for agent in dead:
            if agent not in self.task.agents:
                raise unknown_name("agent", agent, self.task.agents)
        self._alive = np.array([agent not in dead for agent in self.task.agents])
        self._all_alive = not dead

    @property
    def exchange(self) -> Exchange:
        """The last step's `rounds`, `messages`, `residual` in K and `residuals` by round, for each row of the batch."""
        if not self._rows:
            raise ValueError("No messages have been exchanged yet: call predict() first.")
        report = self._plans.report
        rounds = report[:, kernel.ROUNDS].astype(np.int64)
        most_rounds = rounds.max()
        took_place = np.arange(most_rounds) < rounds[:, None]
        return Exchange(
            rounds=rounds,
            messages=report[:, kernel.MESSAGES].astype(np.int64),
            residual=report[:, kernel.RESIDUAL].copy(),
            residuals=np.where(took_place, self._residuals[:, :most_rounds], np.nan),
        )

    @property
    def readings(self) -> int:
        """The values that cross between rooms in each step besides the messages, and that are never lost.

        Each room reads each neighbour's temperature, and with an `interaction_weight` its set-points too.
        """
        setpoints = self.horizon if self.settings["interaction_weight"] else 0
        return len(self._rooms.neighbour) * (1 + setpoints)

    @property
    def work(self) -> tuple[Floats, Floats]:
        """The last step's passes over a room's horizon, for each row: in all, and on the critical path.

        That path takes the slowest room of each round, which all wait for if each has a processor of its own.
        """
        return self._plans.report[:, kernel.WORK].copy(), self._plans.report[:, kernel.CRITICAL].copy()

    @property
    def multipliers(self) -> Floats:
        """The price on a room's plan from each link, in units of the cost for a kelvin: (row, link, step).

        The links are in the order of `network.neighbours`.
        """
        target = self._plans.target
        gap = target[:, self._rooms.reverse, kernel.COPY] - target[:, :, kernel.OWN]
        return np.asarray(self.cost_unit * self._rooms.rho[:, None] * gap / 2)

    def _gain(self, stiffness: Floats, slack: Floats) -> Floats:
        """The closed-form law's gain, which is the paper's H⁻¹NᵀQ: (room, 2 · horizon, horizon + 1).

        It takes the desired less the free response in each step, and then the last input. It gives each step's input,
        and then each step's extra input from the copies.
        """
        if self.task.cost.reward != "paper" or self.task.generator.occupancy or self.task.model.power_limit:
            raise ValueError(
                'The closed-form law needs a fixed quadratic cost: reward="paper", no occupancy and no power limit.'
            )
        if self.task.model.pump.fade:
            raise ValueError("The closed-form law needs fixed limits, and this heat pump's fall in the cold.")
        horizon = self.horizon
        moves = self.settings["control_horizon"] or horizon
        end = self.models.end_share[:, None, None]
        delay = np.eye(horizon, k=-1)

        # The unknowns are the free inputs and then the extras. These matrices take them to a value for each step.
        unknowns = np.eye(moves + horizon)
        inputs = unknowns[np.minimum(np.arange(horizon), moves - 1)]
        extras = unknowns[moves:]
        changes = inputs - delay @ inputs
        of_input = _convolution(self.models.impulse_response(horizon, of_equipment=True))
        of_heat = _convolution(self.models.impulse_response(horizon))
        air = of_input @ inputs + of_heat @ (end * extras + (1 - end) * (delay @ extras))

        # The normal equations
        terms = self.task.model.cost.terms({"setpoint": np.zeros(1)})
        weight = terms.weight[:, None] * self.weight_scale
        weighted_air = air.swapaxes(1, 2) * (2 * weight + stiffness[:, None])[:, None]
        effort = 2 * self.effort[:, None, None]
        move_weight = 2 * self.move_weight[:, None, None]
        hessian = (
            weighted_air @ air
            + effort * (inputs.T @ inputs)
            + move_weight * (changes.T @ changes)
            + extras.T @ extras / slack[:, None, None]
        )
        right_sides = np.concatenate([weighted_air, move_weight * changes[:1].T], axis=2)
        solution = np.linalg.solve(hessian, right_sides)
        return np.ascontiguousarray(np.vstack([inputs, extras]) @ solution)

    def allocate(self, rows: int) -> None:
        super().allocate(rows)
        rooms = self.models.rooms
        links = len(self._rooms.rho)
        horizon = self.horizon
        limits = horizon if self.task.model.power_limit else 0
        self._plans = kernel.Plans(
            air=np.zeros((rows, rooms, horizon)),
            inputs=np.zeros((rows, rooms, horizon)),
            costate=np.zeros((rows, rooms, horizon)),
            target=np.zeros((rows, links, 2, horizon)),
            silence=np.zeros((rows, links), np.int64),
            price=np.zeros((rows, rooms + 1, limits)),
            draw=np.zeros((rows, rooms + 1, limits)),
            share=np.full((rows, rooms, limits), np.inf),
            report=np.zeros((rows, kernel.REPORT_COLUMNS)),
            outbox=np.zeros((links, 2, horizon)),
            inbox=np.zeros((links, 2, horizon)),
            heard=np.zeros(links, np.bool_),
            active=np.zeros(rooms, np.bool_),
            free=np.zeros((rooms, horizon)),
            work=np.zeros((kernel.WORK_ROWS, max(horizon + 1, self.models.states))),
            band=np.zeros((horizon, self._rooms.air_filter.shape[1])),
        )
        self._residuals = np.zeros((rows, self.settings["max_rounds"]))
        self._loss_keys = np.zeros(rows, np.uint64)
        self._loss_draws = np.zeros((0, 0, 0))

    def act(self, observation: Singles, starting: Bools) -> Singles:
        if self._plans.share.size and self.settings["message_loss"] == 1:
            steps = self._forecaster.read(observation).step[:, None] + np.arange(self.horizon)
            self._plans.share[:] = self._shares.take(steps, axis=0, mode="clip").swapaxes(1, 2)
        return super().act(observation, starting)

    @cached_property
    def _shares(self) -> Floats:
        """The shares of the power limit that the rooms plan on when no messages pass: (step, room).

        Each room can work them out alone, from the task's description.
        """
        task = self.task
        settings = self.settings
        loss = np.bincount(task.network.room_of_node, task.network.outer_sums(task.network.conductance))
        need = np.tile((loss + 1e-9) * task.actuator.equipped, (len(task.clock.span), 1))
        if task.generator.occupancy:
            present = task.generator.occupancy.habits(task.scenario).present
            lead_hours = min(settings["share_lead_hours"], 24)
            leads = range(round(lead_hours * task.clock.steps_per_hour) + 1)
            soon = np.mean([present.take(task.clock.span + lead, axis=0, mode="clip") for lead in leads], axis=0)
            need *= 1 - settings["share_by_habit"] * (1 - soon) + 1e-9
        total_need = need.sum(axis=1, keepdims=True).clip(1e-30)
        return np.asarray(settings["overbooking"] * need / total_need)

    @property
    def power_price(self) -> Floats:
        """The meter's price for the whole of the power limit, in units of the cost: (row, step ahead)."""
        return self.cost_unit * self._plans.price[:, -1]

    def _solve(self, problem: Problem, starting: Bools) -> Solution:
        plans = self._plans
        if 0 < self.settings["message_loss"] < 1:
            self._draw_losses(starting)
        self._coordinate(self._rooms, problem, plans, starting, self._alive, self._loss_draws, self._residuals)

        inputs = plans.inputs[..., 0].copy()
        air = plans.air[..., 0]
        if not self._all_alive:
            now = problem.state[..., 0]
            inputs = np.where(self._alive, inputs, self.idle_input(now))
            air = np.where(self._alive, air, now)
        return Solution(inputs, air, failed=int(plans.report[:, kernel.FAILED].sum()))

    def _draw_losses(self, starting: Bools) -> None:
        """Draw the uniform numbers that decide which of this step's messages are lost: (row, round, channel)."""
        self._loss_keys[starting] = stream_key(self.settings["seed"], "train")
        self._loss_keys += np.uint64(1)
        channels = len(self._rooms.rho)
        if self._plans.price.size:
            channels += 2 * self.models.rooms  # to the meter and back
        draws = Draws(self._loss_keys).unit("loss", self.settings["max_rounds"], channels)
        self._loss_draws = np.ascontiguousarray(draws.transpose(2, 0, 1))


class _Filters(NamedTuple):
    """Each room's transfer functions, with the axes (room, lag). `air` is the denominator of the other three."""

    air: Floats
    input: Floats
    heat: Floats
    extra: Floats


def _filters(models: RoomModels, order: int | None) -> _Filters:
    """Fit a short recurrence to each room's impulse responses."""
    has_emitters = models.input_slot.any()
    order = min(models.states, order or (_EMITTER_ORDER if has_emitters else _ORDER))
    air = _denominator(models.impulse_response(2 * order))
    of_input = _numerator(air, models.impulse_response(order, of_equipment=True))
    of_heat = _numerator(air, models.impulse_response(order))
    # A neighbour's temperature at a step's end acts in that step, and as the next step's start.
    end = models.end_share[:, None]
    of_extra = end * of_heat + (1 - end) * np.roll(of_heat, 1, axis=1)
    return _Filters(air=air, input=of_input, heat=of_heat, extra=of_extra)


def _denominator(impulse: Floats) -> Floats:
    """The filter of order + 1 taps that ends an impulse response of these 2 · order values (Padé's method)."""
    order = impulse.shape[1] // 2
    earlier = impulse[:, order - 1 + np.subtract.outer(np.arange(order), np.arange(order))]
    feedback = (np.linalg.pinv(earlier, rcond=1e-10) @ impulse[:, order:, None])[..., 0]
    return np.ascontiguousarray(np.c_[np.ones(len(impulse)), -feedback])


def _numerator(denominator: Floats, impulse: Floats) -> Floats:
    """What that filter leaves of an impulse response, with a zero added to make it as long."""
    taps = [np.einsum("ri,ri->r", denominator[:, : lag + 1], impulse[:, lag::-1]) for lag in range(impulse.shape[1])]
    taps.append(np.zeros(len(impulse)))
    return np.stack(taps, axis=1)


def _convolution(impulse: Floats) -> Floats:
    """The lower triangular Toeplitz matrix of each room's impulse response: (room, step, step of the pulse)."""
    steps = np.arange(impulse.shape[1])
    lag = np.subtract.outer(steps, steps)
    return np.asarray(impulse[:, lag.clip(min=0)] * (lag >= 0))
