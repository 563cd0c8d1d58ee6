"""The distributed MPC: one controller a room, coordinated through prices on their disagreement."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Bools, Floats, Ints, Singles
from building_env.baselines.mpc import goal_coordination as kernel
from building_env.baselines.mpc.base import MPC, MPCSettings, Problem, Solution
from building_env.compiled import Bound
from building_env.errors import unknown_name
from building_env.tasks.episodes.draws import Draws, stream_key
from building_env.validation import amount, choice, whole_number

_ORDER = 3  # of the recurrence that stands for a room's answer to input; exact for up to two masses
_EMITTER_ORDER = 6  # where equipment heats a mass, which the recurrence must not miss
_LEAST_PULL = 0.02  # toward the last plan, which keeps each stage strictly convex and vanishes as the rounds settle


@dataclass(frozen=True)
class DistributedSettings(MPCSettings):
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

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("solver", self.solver, ("hamiltonian", "closed_form"))
        whole_number("max_rounds", self.max_rounds, 1, 10**6)
        whole_number("seed", self.seed, 0)
        if not ((self.rho is None or amount("rho", self.rho)) and 0 < self.relaxation < 1 and self.message_loss <= 1):
            raise ValueError("rho must be above 0, relaxation between 0 and 1, and message_loss at most 1.")
        if not (self.power_rho and self.overbooking and self.share_by_habit <= 1):
            raise ValueError("power_rho and overbooking must be above 0, and share_by_habit at most 1.")
        if self.solver == "hamiltonian" and self.control_horizon not in (None, self.horizon):
            raise ValueError('control_horizon ties the stages together, so it needs solver="closed_form".')


class Exchange(NamedTuple):
    """The last step's coordination, for each row of the batch."""

    rounds: Ints
    messages: Ints
    residual: Floats  # K, the largest disagreement left on any link
    residuals: Floats  # the same after each round, and NaN past the last


class DistributedMPC(MPC):
    """An MPC in which each room plans for itself, from its own model and from what its neighbours send.

    `env` is an environment or a task id, and the baselines' page lists the settings. The controllers of the agents in
    `dead_rooms`, which may change at any time, are silent and give no heat. `goal_coordination.py` has the method.
    """

    local = True
    family = "dmpc"

    def __init__(self, env: Any, dead_rooms: Collection[str] = (), **settings: Any) -> None:
        super().__init__(env, DistributedSettings, settings)
        self.dead_rooms = dead_rooms
        self._coordinate = Bound(kernel.coordinate)
        models = self.models
        settings = self.settings
        room, neighbour, conductance = self.task.network.neighbours
        coupling = conductance * models.kelvin_per_watt[room]
        reverse = np.lexsort((room, neighbour))
        rho = (settings["rho"] or (1.0 if self.half_band.any() else 6.0)) * (coupling + coupling[reverse]) / 2
        interaction = settings["interaction_weight"] / self.cost_unit
        slack = np.bincount(room, coupling**2 / (rho + 2 * interaction), models.rooms).clip(min=1e-12)
        stiffness = np.maximum(np.bincount(room, rho, models.rooms), _LEAST_PULL)
        order = min(models.states, _EMITTER_ORDER if models.input_slot.any() else _ORDER)
        air_filter = _feedback(models.impulse_response(2 * order))
        heat_filter, input_filter = (_taps(air_filter, models.impulse_response(order, each)) for each in (False, True))
        priced = self.task.model.power_limit and settings["message_loss"] < 1
        end = models.end_share[:, None]
        extra_filter = end * heat_filter + (1 - end) * np.roll(heat_filter, 1, axis=1)
        self._rooms = kernel.Rooms(
            transition=np.ascontiguousarray(models.transition),
            response=np.ascontiguousarray(models.response),
            end_share=models.end_share,
            air_filter=air_filter,
            input_filter=input_filter,
            heat_filter=heat_filter,
            extra_filter=extra_filter,
            effort=self.effort,
            move_weight=self.move_weight,
            half_band=self.half_band,
            stiffness=stiffness,
            damping=np.maximum((settings["power_rho"] if priced else _LEAST_PULL) - 2 * self.effort, 0.0),
            price_step=float(settings["power_rho"]),
            slack=slack,
            closed_form=self._gain(stiffness, slack) if settings["solver"] == "closed_form" else np.zeros((0, 0, 0)),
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
        if not self._rows:
            raise ValueError("No messages have been exchanged yet: call predict() first.")
        report = self._plans.report
        rounds = report[:, kernel.ROUNDS].astype(np.int64)
        residuals = np.where(np.arange(rounds.max()) < rounds[:, None], self._residuals[:, : rounds.max()], np.nan)
        return Exchange(
            rounds, report[:, kernel.MESSAGES].astype(np.int64), report[:, kernel.RESIDUAL].copy(), residuals
        )

    @property
    def readings(self) -> int:
        """The values that cross between rooms in each step besides the messages, and that are never lost.

        Each room reads each neighbour's temperature, and with an `interaction_weight` its set-points too.
        """
        return len(self._rooms.neighbour) * (1 + self.horizon * bool(self.settings["interaction_weight"]))

    @property
    def work(self) -> tuple[Floats, Floats]:
        """The last step's passes over a room's horizon, for each row: in all, and on the critical path.

        That path takes the slowest room of each round, which all wait for if each has a processor of its own.
        """
        return self._plans.report[:, kernel.WORK].copy(), self._plans.report[:, kernel.CRITICAL].copy()

    @property
    def multipliers(self) -> Floats:
        """The price on a room's plan from each link, in the order of `network.neighbours`: row, link, step."""
        target = self._plans.target
        gap = target[:, self._rooms.reverse, kernel.COPY] - target[:, :, kernel.OWN]
        return np.asarray(self.cost_unit * self._rooms.rho[:, None] * gap / 2)

    def _gain(self, stiffness: Floats, slack: Floats) -> Floats:
        """The paper's H⁻¹NᵀQ for each room: from (desired less free response, last input) to (inputs, extras)."""
        if self.task.cost.reward != "paper" or self.task.generator.occupancy or self.task.model.power_limit:
            raise ValueError(
                'The closed-form law needs a fixed quadratic cost: reward="paper", no occupancy and no power limit.'
            )
        horizon = self.horizon
        steps = np.arange(self.horizon)
        end = self.models.end_share[:, None, None]
        moves = self.settings["control_horizon"] or horizon
        lag = np.subtract.outer(steps, steps)
        of_heat, of_input = (
            self.models.impulse_response(horizon, each)[:, lag.clip(min=0)] * (lag >= 0) for each in (False, True)
        )
        inputs = np.eye(moves + horizon)[np.minimum(steps, moves - 1)]
        extras = np.eye(moves + horizon)[moves:]
        changes = inputs - np.eye(horizon, k=-1) @ inputs
        air = of_input @ inputs + of_heat @ (end * extras + (1 - end) * (np.eye(horizon, k=-1) @ extras))
        weight = self.task.model.cost.terms({"setpoint": np.zeros(1)}).weight[:, None] * self.weight_scale
        weighted = air.swapaxes(1, 2) * (2 * weight + stiffness[:, None])[:, None]
        effort, move, sensitivity = (each[:, None, None] for each in (2 * self.effort, 2 * self.move_weight, slack))
        hessian = (
            weighted @ air
            + effort * (inputs.T @ inputs)
            + move * (changes.T @ changes)
            + extras.T @ extras / sensitivity
        )
        solution = np.linalg.solve(hessian, np.concatenate([weighted, move * changes[:1].T], axis=2))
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
            report=np.zeros((rows, 6)),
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
        """Of the power limit, step by room. Each room can work them out alone, from the task's description."""
        task = self.task
        settings = self.settings
        loss = np.bincount(task.network.room_of_node, task.network.outer_sums(task.network.conductance))
        need = np.tile((loss + 1e-9) * task.actuator.equipped, (len(task.clock.span), 1))
        if task.generator.occupancy:
            present = task.generator.occupancy.habits(task.scenario).present
            leads = range(round(min(settings["share_lead_hours"], 24) * task.clock.steps_per_hour) + 1)
            soon = np.mean([present.take(task.clock.span + lead, axis=0, mode="clip") for lead in leads], axis=0)
            need *= 1 - settings["share_by_habit"] * (1 - soon) + 1e-9
        return np.asarray(settings["overbooking"] * need / need.sum(axis=1, keepdims=True).clip(1e-30))

    @property
    def power_price(self) -> Floats:
        """The meter's price for the whole of the power limit, in units of the cost: row by step ahead."""
        return self.cost_unit * self._plans.price[:, -1]

    def _solve(self, problem: Problem, starting: Bools) -> Solution:
        plans = self._plans
        if 0 < self.settings["message_loss"] < 1:
            self._loss_keys[starting] = stream_key(self.settings["seed"], "train")
            self._loss_keys += np.uint64(1)
            channels = len(self._rooms.rho) + 2 * self.models.rooms * bool(plans.price.size)  # to the meter and back
            loss_draws = Draws(self._loss_keys).unit("loss", self.settings["max_rounds"], channels)
            self._loss_draws = np.ascontiguousarray(loss_draws.transpose(2, 0, 1))
        self._coordinate(self._rooms, problem, plans, starting, self._alive, self._loss_draws, self._residuals)
        u = plans.inputs[..., 0].copy()
        air = plans.air[..., 0]
        if not self._all_alive:
            now = problem.state[..., 0]
            u = np.where(self._alive, u, self.idle_input(now))
            air = np.where(self._alive, air, now)
        return Solution(u, air, int(plans.report[:, kernel.FAILED].sum()))


def _feedback(impulse: Floats) -> Floats:
    """The filter of order + 1 taps that ends an impulse response of these 2 · order values (Padé's method)."""
    order = impulse.shape[1] // 2
    earlier = impulse[:, order - 1 + np.subtract.outer(np.arange(order), np.arange(order))]
    feedback = (np.linalg.pinv(earlier, rcond=1e-10) @ impulse[:, order:, None])[..., 0]
    return np.ascontiguousarray(np.c_[np.ones(len(impulse)), -feedback])


def _taps(air_filter: Floats, impulse: Floats) -> Floats:
    """What that filter leaves of an impulse response."""
    taps = [np.einsum("ri,ri->r", air_filter[:, : lag + 1], impulse[:, lag::-1]) for lag in range(impulse.shape[1])]
    return np.stack([*taps, np.zeros(len(impulse))], axis=1)
