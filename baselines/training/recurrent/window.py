"""A window of steps under the policy, and the losses whose gradients train the networks. A library takes those."""

from typing import NamedTuple

import numpy as np

from building_env.arrays import Array, namespace
from building_env.baselines.mpc.room_models import RoomModels
from building_env.baselines.training.recipe import RecurrentRecipe
from building_env.baselines.training.recurrent.buildings import Running, Truth
from building_env.baselines.training.recurrent.derivatives import Derivatives
from building_env.baselines.training.recurrent.layers import Weights
from building_env.baselines.training.recurrent.network import Networks
from building_env.functional import FunctionalEnv, State
from building_env.functional.episodes import Episodes
from building_env.tasks.definition import Task

_CRITIC_SAMPLES = 4  # steps from the first half of each window
_HUBER_DELTA = 3.0  # beyond which the critic's error counts linearly
_MASS_LEAD_KELVIN = 5.0  # the unit in which the critic sees how much warmer a mass is than its air


class Steps(NamedTuple):
    """What happened in a window, step by building."""

    state: State
    observation: Array
    action: Array
    cost: Array


class Window:
    """Pure functions of the weights and of a batch of episodes. One that ends within a window waits out the rest."""

    def __init__(self, task: Task, recipe: RecurrentRecipe, networks: Networks, derivatives: Derivatives) -> None:
        self._env = FunctionalEnv(task, derivatives.backend)
        self._recipe = recipe
        self._networks = networks
        self._derivatives = derivatives
        # Working the network out again on the way back, within the cache, is faster than storing all its layers.
        self._act = derivatives.rematerialised(networks.actor.act)
        room_models = RoomModels(task.model)
        # Node by (room and state). A room with fewer states than others has columns of zeros.
        self._to_rooms = room_models.by_room(np.eye(task.network.nodes)).reshape(-1, task.network.nodes).T
        self._is_mass = room_models.is_real[:, 1:]

    def run(
        self, weights: Weights, episodes: Episodes, truth: Truth, running: Running, nudges: Array = None
    ) -> tuple[Running, Steps]:
        """Take the window's steps. Each step's `nudges` are added to the temperatures at its start."""

        def step(running: Running, nudge: Array) -> tuple[Running, Steps]:
            state = running.state._replace(temperature=running.state.temperature + nudge)
            observation = self._env.observe(episodes, state)
            action, memory = self._act(weights, observation, running.memory)
            followed = namespace(action).where(action < 0, action * truth.cooling[:, None], action)
            following, _, reward, info = self._env.step(episodes, state, followed)
            following = following._replace(action=action)  # as a plant that cannot cool would note it
            cost = -reward / self._env.task.cost.reward_scale
            if self._env.task.generator.draws_plans:
                further_kwh = (abs(info["heat_kwh"]) - info["electricity_kwh"]).sum(axis=-1)
                cost = cost + truth.resistive * info["price"] * further_kwh
            return Running(following, memory), Steps(state, observation, action, cost)

        return self._derivatives.scan(step, running, self._no_nudges(running) if nudges is None else nudges)

    def cost_gradients(
        self, weights: Weights, episodes: Episodes, truth: Truth, running: Running
    ) -> tuple[Weights, Running]:
        """The gradients of the window's cost and of the aids' losses, and where the episodes stand afterwards."""

        def loss(weights: Weights, nudges: Array) -> tuple[Array, tuple[Running, Steps]]:
            after, steps = self.run(weights, episodes, truth, running, nudges)
            total = (truth.cost_scale * steps.cost).sum() + self._probe_loss(weights, truth, after)
            if self._recipe.critic:
                total = total + self._later_cost(weights, episodes, truth, after.state)
            return total, (after, steps)

        # The gradient in a nudge of zero is the costate at that step, which the critic then learns.
        with_costates = self._derivatives.grad(loss, argnums=(0, 1), has_aux=True)
        (gradients, costates), (after, steps) = with_costates(weights, self._no_nudges(running))
        if self._recipe.critic:
            of_critic = self._derivatives.grad(self._critic_loss)(weights, truth, steps, costates)
            gradients = {name: gradients[name] + of_critic[name] for name in gradients}
        return gradients, after

    def imitation_gradients(
        self, weights: Weights, episodes: Episodes, truth: Truth, running: Running, taught: Array
    ) -> tuple[Weights, Running]:
        """The same for the distance from a teacher's actions, which run step by building by room."""

        def loss(weights: Weights) -> tuple[Array, Running]:
            after, steps = self.run(weights, episodes, truth, running)
            misses = (steps.action - taught) * (steps.state.step < self._env.steps)[..., None]
            return (misses**2).sum() / 2 + self._probe_loss(weights, truth, after), after

        return self._derivatives.grad(loss, has_aux=True)(weights)  # type: ignore[no-any-return]

    def _no_nudges(self, running: Running) -> Array:
        temperature = running.state.temperature
        return namespace(temperature).zeros((self._recipe.rollout_steps, *temperature.shape), dtype=temperature.dtype)

    def _probe_loss(self, weights: Weights, truth: Truth, after: Running) -> Array:
        errors = self._networks.guess_building(weights, after.memory) - truth.factors
        errors = errors * truth.present[..., None]
        steps = self._recipe.buildings * self._recipe.rollout_steps
        return self._recipe.probe_weight * steps * (errors**2).mean()

    def _later_cost(self, weights: Weights, episodes: Episodes, truth: Truth, state: State) -> Array:
        """How the cost of the steps past the window changes with the temperatures that it leaves, by the critic."""
        guess = self._critic(weights, truth, state.temperature, self._env.observe(episodes, state))
        costate = self._recipe.kwh_value * truth.stored_kwh * self._derivatives.stop_gradient(guess)
        goes_on = state.step < self._env.steps
        return (goes_on[:, None] * costate * state.temperature).sum()

    def _critic_loss(self, weights: Weights, truth: Truth, steps: Steps, costates: Array) -> Array:
        """At steps early in the window, whose costates rest least on the critic's own guess."""
        xp = namespace(costates)
        every = -(-self._recipe.rollout_steps // (2 * _CRITIC_SAMPLES))
        sampled = slice(0, every * _CRITIC_SAMPLES, every)
        targets = costates[sampled] / truth.stored_kwh / self._recipe.kwh_value
        seen = zip(steps.state.temperature[sampled], steps.observation[sampled], strict=True)
        guesses = xp.stack([self._critic(weights, truth, *each) for each in seen])
        errors = xp.abs(guesses - targets)
        return xp.where(errors < _HUBER_DELTA, errors**2 / 2, _HUBER_DELTA * (errors - _HUBER_DELTA / 2)).mean()

    def _critic(self, weights: Weights, truth: Truth, temperature: Array, observation: Array) -> Array:
        """Building by node, in units of `kwh_value`. It sees the true factors, and each mass's lead on its air."""
        xp = namespace(temperature)
        to_rooms = xp.asarray(self._to_rooms, dtype=temperature.dtype)
        is_mass = xp.asarray(self._is_mass, dtype=temperature.dtype)
        buildings, rooms, _ = truth.factors.shape
        by_room = xp.reshape(temperature @ to_rooms, (buildings, rooms, -1))
        lead = (by_room[..., 1:] - by_room[..., :1]) * is_mass / _MASS_LEAD_KELVIN
        privileged = xp.concat([truth.factors, truth.rise, xp.asinh(lead)], axis=-1)
        costates = self._networks.costates(weights, observation, privileged)
        return xp.reshape(costates, (buildings, -1)) @ to_rooms.T
