"""The real environment runs for a window of steps, with its noise and its people. Then the cost's gradient goes back
through the window, by way of each episode's exact linear plant. Training may use the true building; the policy never
sees it.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from building_env.arrays import Singles
from building_env.baselines.learned.manifest import Manifest
from building_env.baselines.mpc.adaptive import InformedMPC
from building_env.baselines.training.recipe import RecurrentRecipe
from building_env.baselines.training.recurrent.network import MemoryNetwork, Unrolled
from building_env.baselines.training.recurrent.plants import Plants, Slopes
from building_env.tasks.definition import Task

_MOST_NODES = 200  # the matrices are dense
_CRITIC_SAMPLES = 4  # steps from the first half of each window
_WARM_UP_WINDOWS = 20


class _Networks(nn.Module):
    """The policy, and two aids to its training.

    The critic sees the true building, and learns the *costate*: what a kWh in each node is worth for the rest of the
    episode. It stands in for the steps past a window's end. The probe makes the memory tell which building this is.
    """

    def __init__(self, task: Task, width: int, states: int) -> None:
        super().__init__()
        self.actor = actor = MemoryNetwork(task, width)
        self.of_own = nn.Linear(len(actor.own) + 3 * states, width)
        self.of_common = nn.Linear(task.layout.size - actor.first_common, width, bias=False)
        self.critic = nn.Sequential(nn.SiLU(), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, states))
        self.probe = nn.Linear(width, 2 * states + 1)
        self.optimizer = torch.optim.Adam(self.parameters(), betas=(0.9, 0.99), fused=True)

    def costates(self, observation: Singles, privileged: Singles) -> Tensor:
        """Building by (room and state)."""
        seen = torch.from_numpy(observation)
        actor = self.actor
        own = seen[: actor.first_common].reshape(len(actor.own), actor.rooms, -1).permute(1, 2, 0) * actor.gain
        hidden = self.of_own(torch.cat([own, torch.from_numpy(privileged)], 2))
        return torch.as_tensor(
            self.critic(hidden + self.of_common(seen[actor.first_common :].T)).transpose(0, 1).flatten(1)
        )

    def get_parameters(self) -> dict[str, Any]:
        return {"weights": self.state_dict(), "optimizer": self.optimizer.state_dict()}

    def set_parameters(self, stored: dict[str, Any], device: str) -> None:
        self.load_state_dict(stored["weights"])
        self.optimizer.load_state_dict(stored["optimizer"])


class RecurrentLearner:
    """Learns round by round, as `Learner` does."""

    def __init__(self, task: Task, recipe: RecurrentRecipe, seed: int, done: int = 0) -> None:
        if task.control == "full" or task.model.power_limit or task.network.nodes > _MOST_NODES:
            raise ValueError(
                f"recurrent learns through a linear plant of up to {_MOST_NODES} states, with no power limit and not "
                'under control="full". Use ppo here, or export a recurrent model of your own.'
            )
        self._recipe = recipe
        self.plants = Plants(task, recipe.buildings, np.random.default_rng([seed, done]))
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            self.model = _Networks(task, recipe.width, self.plants.rooms.states)
        self.actor = self.model.actor
        self.inputs = task.layout.size
        self.states = self.model.actor.states
        self.manifest = Manifest(format_version=1, control=task.control)  # type: ignore[arg-type]
        self._window = recipe.buildings * recipe.rollout_steps
        self._windows = -(-recipe.steps // (recipe.rounds * self._window))
        self.steps_per_round = self._windows * self._window
        self.unrolled = Unrolled(self.actor, recipe.buildings, recipe.rollout_steps)
        self._teacher = InformedMPC(self.plants.env) if recipe.imitation_steps else None
        self._starting = np.ones(recipe.buildings, np.bool_)
        # How a room's own entries change with its temperature, and with its last action
        self._per_kelvin = np.array([each.temperature_weight / each.scale for each in self.actor.own], np.float32)
        self._per_action = np.array([each.name == "last_action" for each in self.actor.own], np.float32)
        nodes = task.network.nodes
        self._to_nodes = torch.tensor(self.plants.rooms.by_room(np.eye(nodes)).reshape(-1, nodes), dtype=torch.float32)

    def learn(self, done: int) -> None:
        """The next round, after `done` of them."""
        recipe = self._recipe
        optimizer = self.model.optimizer
        for window in range(done * self._windows, (done + 1) * self._windows):
            rate = min((window + 1) / _WARM_UP_WINDOWS, 1 - window / (recipe.rounds * self._windows))
            optimizer.param_groups[0]["lr"] = recipe.learning_rate * rate
            optimizer.zero_grad()
            self.backpropagate(imitating=window * self._window < recipe.imitation_steps)
            nn.utils.clip_grad_norm_(self.actor.parameters(), recipe.gradient_limit * self._window)
            optimizer.step()

    def backpropagate(self, imitating: bool = False) -> None:
        """Run one window, and set the gradients of its total cost, or of its distance from `informed`."""
        plants = self.plants
        recipe = self._recipe
        unrolled = self.unrolled
        every = -(-recipe.rollout_steps // (2 * _CRITIC_SAMPLES))
        sampled = range(0, recipe.rollout_steps, every)[: _CRITIC_SAMPLES * (recipe.critic and not imitating)]
        steps = []
        misses = []
        samples = []
        for step in range(recipe.rollout_steps):
            if step in sampled:
                samples.append((plants.observation, plants.privileged(), plants.stored))
            action = unrolled.forward(step, plants.observation).T
            if imitating and self._teacher:
                misses.append(action - self._teacher.predict(plants.observation.T, episode_start=self._starting)[0])
                self._teacher.applied(action)
            steps.append(plants.step(action))
            self._starting = ~steps[-1].going_on
            unrolled.memory[:, self._starting] = unrolled.before[:, self._starting] = 0

        memory = torch.from_numpy(unrolled.memory).requires_grad_()
        guesses = (self.model.probe(memory) - torch.from_numpy(plants.truth)).square().mean()
        (recipe.probe_weight * self._window * guesses).backward()
        assert memory.grad is not None
        costate = np.zeros_like(plants.stored)
        if samples:
            with torch.no_grad():
                guess = self.model.costates(plants.observation, plants.privileged()) @ self._to_nodes
            costate = recipe.kwh_value * plants.stored * guess.numpy()
        costates = self._go_back(steps, misses, costate, memory.grad.numpy())
        unrolled.set_gradients()
        if samples:
            seen, privileged, stored = zip(*samples, strict=True)
            target = np.concatenate([costates[step] for step in sampled]) / np.concatenate(stored) / recipe.kwh_value
            guess = self.model.costates(np.concatenate(seen, 1), np.concatenate(privileged, 1)) @ self._to_nodes
            nn.functional.huber_loss(guess, torch.from_numpy(target), delta=3.0).backward()  # type: ignore[no-untyped-call]

    def _go_back(
        self, steps: list[Slopes], misses: list[Singles], costate: Singles, on_memory: Singles
    ) -> list[Singles]:
        """The adjoint pass. Returns the costates at each step's start."""
        buildings, nodes = costate.shape
        rooms = self.actor.rooms
        costates = []
        on_warming = on_last_action = np.zeros((buildings, rooms), np.float32)
        for step, slopes in reversed(list(enumerate(steps))):
            if not slopes.going_on.all():
                kept = slopes.going_on[:, None]
                costate = costate * kept
                on_last_action = on_last_action * kept
                on_memory = on_memory * kept
            costate[:, :rooms] += slopes.on_air + on_warming
            earlier = (costate[:, None] @ slopes.matrices)[:, 0]
            on_action = (earlier[:, nodes:] + slopes.on_command) * slopes.command_per_action + on_last_action
            on_own, warming, on_memory = self.unrolled.backward(
                step, (misses[step] if misses else on_action).T, on_memory
            )
            costate = earlier[:, :nodes]
            costate[:, :rooms] += (on_own @ self._per_kelvin).T - on_warming
            on_warming = warming.T
            on_last_action = (on_own @ self._per_action).T
            costates.append(costate.copy())
        return costates[::-1]
