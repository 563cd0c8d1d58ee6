"""The environment runs for a window of steps, with its noise and its people. Then the cost's gradient goes back
through that window, and moves the weights. Training may use the true building; the policy never sees it.
"""

import numpy as np
import torch
from torch import nn

from building_env.arrays import Singles
from building_env.baselines.mpc.adaptive import InformedMPC
from building_env.baselines.mpc.room_models import RoomModels
from building_env.baselines.training.recipe import AnyHomeRecipe, RecurrentRecipe
from building_env.baselines.training.recurrent.buildings import Buildings
from building_env.baselines.training.recurrent.derivatives import fastest_derivatives
from building_env.baselines.training.recurrent.layers import Weights
from building_env.baselines.training.recurrent.network import Networks
from building_env.baselines.training.recurrent.variety import Variety, widened
from building_env.baselines.training.recurrent.window import Window
from building_env.envs.vector import BuildingVectorEnv
from building_env.tasks.definition import Task

_WARM_UP_WINDOWS = 20


class RecurrentLearner:
    """Learns round by round, as `Learner` does. `done` rounds lie behind it, so a resumed run meets new episodes.

    With `local`, each room sees only its own observation, and all still learn from the cost of the whole building.
    """

    def __init__(self, task: Task, recipe: RecurrentRecipe, seed: int, done: int = 0, local: bool = False) -> None:
        if task.control == "full":
            raise ValueError(
                'recurrent learns by the gradient of the cost, which says nothing of the switches of control="full". '
                "Use ppo here, or export a recurrent model of your own."
            )
        self._recipe = recipe
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            self.model = Networks(task, recipe.width, RoomModels(task.model).states, recipe.optimizer, local)
        self.actor = self.model.actor
        self.inputs = self.actor.inputs
        self.states = self.actor.states
        self.manifest = self.actor.manifest

        chance = np.random.default_rng([seed, done])
        variety = None
        if isinstance(recipe, AnyHomeRecipe) and recipe.variety and task.generator.draws_plans and not local:
            if recipe.imitation_steps:
                raise ValueError("informed knows only the task's own homes, so imitation_steps needs variety=0.")
            task = widened(task)
            variety = Variety(task, recipe.variety, chance)
        memory = [shape[-1] for shape in self.states]
        self.buildings = Buildings(task, recipe.buildings, memory, chance, variety)

        self._steps_per_window = recipe.buildings * recipe.rollout_steps
        self._windows_per_round = -(-recipe.steps // (recipe.rounds * self._steps_per_window))
        self.steps_per_round = self._windows_per_round * self._steps_per_window

        derivatives = fastest_derivatives()
        window = Window(task, recipe, self.model, derivatives)
        self.libraries = ("torch", derivatives.backend)  # whose versions a policy records
        self._run = derivatives.on_numpy(window.run)
        self._cost_gradients = derivatives.on_numpy(window.cost_gradients)
        self._imitation_gradients = derivatives.on_numpy(window.imitation_gradients)
        if recipe.imitation_steps:
            self._teachers_env = BuildingVectorEnv(task, recipe.buildings)  # from which it reads the true buildings
            self._teacher = InformedMPC(self._teachers_env)

    def learn(self, done: int) -> None:
        """The next round, after `done` of them."""
        recipe = self._recipe
        optimizer = self.model.optimizer
        windows = recipe.rounds * self._windows_per_round
        for window in range(done * self._windows_per_round, (done + 1) * self._windows_per_round):
            gradients = self.next_gradients(imitating=window * self._steps_per_window < recipe.imitation_steps)
            for name, parameter in self.model.named_parameters():
                parameter.grad = torch.from_numpy(gradients[name])
            nn.utils.clip_grad_norm_(self.actor.parameters(), recipe.gradient_limit * self._steps_per_window)
            share = min((window + 1) / _WARM_UP_WINDOWS, 1 - window / windows)
            optimizer.param_groups[0]["lr"] = recipe.learning_rate * share
            optimizer.step()

    def next_gradients(self, imitating: bool = False) -> Weights:
        """Run one window. The gradients are those of its total cost, or of its distance from `informed`."""
        buildings = self.buildings
        weights = {name: tensor.numpy() for name, tensor in self.model.state_dict().items()}
        given = (weights, buildings.episodes, buildings.truth, buildings.running)
        if imitating:
            gradients, buildings.running = self._imitation_gradients(*given, self._taught(weights))
        else:
            gradients, buildings.running = self._cost_gradients(*given)
        buildings.renew()
        return gradients  # type: ignore[no-any-return]

    def _taught(self, weights: Weights) -> Singles:
        """What `informed` would do at each step of the coming window, while the policy is the one that acts."""
        buildings = self.buildings
        _, steps = self._run(weights, buildings.episodes, buildings.truth, buildings.running)
        starting = buildings.are_new
        self._teachers_env.batch.reset(np.flatnonzero(starting), buildings.seeds[starting].tolist())
        taught = []
        for observation, action in zip(steps.observation, steps.action, strict=True):
            taught.append(self._teacher.predict(observation, episode_start=starting)[0])
            self._teacher.applied(action)
            starting = np.zeros_like(starting)
        return np.array(taught)
