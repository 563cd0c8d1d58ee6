"""A Stable-Baselines3 model and its environment, set up from a recipe."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger

from building_env.arrays import Bools, Floats, Ints, Singles
from building_env.baselines.controllers import CONTROLLERS
from building_env.baselines.learned.manifest import Base, Manifest, Wiring
from building_env.baselines.training.export import Deterministic
from building_env.baselines.training.networks import DeadZone, RoomNetwork, RoomSACPolicy
from building_env.baselines.training.recipe import SEEDS_PER_RUN, Recipe
from building_env.baselines.training.twins import TwinBuffer, TwinPolicy
from building_env.tasks.definition import Task
from building_env.validation import choice
from building_env.wrappers.sb3 import BuildingVecEnv

_PHASES = 16  # how many different steps the first episodes begin at
_WARM_UP_STEPS = 240  # of each building, before SAC's first update
_REPLAY_ROWS = 300_000
_TARGET_UPDATE_RATE = 0.02  # SAC's tau
_ADAM_BETAS = (0.9, 0.99)


class TrainingEnv(BuildingVecEnv):
    """The rows are a network's inputs, as a manifest says.

    With `twins`, both halves get the same episodes, and the rewards come room by room.
    """

    def __init__(self, task: Task, recipe: Recipe, manifest: Manifest, twins: bool) -> None:
        self.wiring = Wiring(task, manifest)
        self._dead_zone = DeadZone(recipe.dead_zone)
        self._distinct = recipe.buildings // 2 if twins else recipe.buildings
        self.wiring.allocate(recipe.buildings)
        super().__init__(task, recipe.buildings, team_reward=not twins)

    def _spaces(self) -> tuple[int, Box, Box]:
        observation_space = Box(-np.inf, np.inf, (self.wiring.input_size,))
        action_space = Box(-1, 1, (self.wiring.output_size,))
        return self.wiring.rows_per_episode, observation_space, action_space

    def _show(self, observation: Singles, starting: Bools) -> Singles:
        return self.wiring.inputs(observation, starting)

    def _join(self, actions: Singles) -> Singles:
        outputs = self._dead_zone(torch.from_numpy(actions))
        return self.wiring.action(outputs.numpy())

    def _account(self, reward: Floats, observation: Singles, done: Bools, infos: list[dict[str, Any]]) -> None:
        """Nothing after an episode's end is scored, and the time is observed, so no value is carried past it."""

    def _streams(self) -> Ints:
        """The number of each building's stream of episodes. Twins have the same."""
        return np.arange(self.batch.size) % self._distinct

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        run = 0 if seed is None else seed
        first_seed = SEEDS_PER_RUN * (1 + run)
        self._seeds = list(first_seed + self._streams())
        return self._seeds

    def reset(self) -> Singles:
        """The first episodes begin part of the way through, so that every rollout holds all times of day."""
        super().reset()
        phase = self._streams() * _PHASES // self._distinct
        self.batch.memory.step[:] = phase * self.task.clock.steps // _PHASES
        return self._first_observation()


class Learner:
    """A model that learns round by round.

    Args:
        algorithm: "ppo", "sac", "ippo" or "hybrid".
        task: The task to learn.
        recipe: The run's settings.
        seed: The run's seed.
        done: How many rounds lie behind it, so that a resumed run meets new episodes.

    Attributes:
        model: The Stable-Baselines3 model.
        actor: The model's deterministic policy, as the module to export.
        manifest: How the actor is wired to the task.
        inputs: The number of entries in a row of the actor's input.
        states: The shapes of the actor's states, of which it has none.
        steps_per_round: The steps that all buildings together take in a round.
    """

    states: Sequence[tuple[int, ...]] = ()
    libraries = ("stable-baselines3", "torch")  # whose versions a policy records

    def __init__(self, algorithm: str, task: Task, recipe: Recipe, seed: int, done: int = 0) -> None:
        self._recipe = recipe
        self.manifest = _manifest(algorithm, task, recipe)
        env = TrainingEnv(task, recipe, self.manifest, twins=algorithm != "sac")
        self.inputs = env.wiring.input_size

        rollout_steps = 1 if algorithm == "sac" else recipe.rollout_steps
        rollouts_per_round = math.ceil(recipe.steps / (recipe.rounds * recipe.buildings * rollout_steps))
        steps_per_building = rollout_steps * rollouts_per_round
        self.steps_per_round = recipe.buildings * steps_per_building
        self._rows_per_round = env.num_envs * steps_per_building

        model_seed = int(np.random.SeedSequence([seed, done]).generate_state(1)[0])
        make_model = _sac if algorithm == "sac" else _ppo
        self.model: PPO | SAC = make_model(env, recipe, model_seed, local=self.manifest.view == "local")
        self.model.set_logger(Logger(None, []))
        self.actor = torch.nn.Sequential(Deterministic(self.model.policy), DeadZone(recipe.dead_zone))

    def learn(self, done: int) -> None:
        """Learn for one more round, after `done` of them."""
        model = self.model
        recipe = self._recipe
        progress = done / recipe.rounds
        model.lr_schedule = lambda _: recipe.learning_rate * (1 - progress)

        if isinstance(model, PPO):
            noise = recipe.first_noise * (recipe.last_noise / recipe.first_noise) ** progress
            model.policy.log_std.fill_(math.log(noise))
        elif model.num_timesteps == 0:  # the replay buffer is not in the checkpoint, so it needs filling first
            model.gradient_steps = 0
            model.learn(model.n_envs * _WARM_UP_STEPS, reset_num_timesteps=False)
            model.gradient_steps = recipe.updates

        model.learn(self._rows_per_round, reset_num_timesteps=False)


def _manifest(algorithm: str, task: Task, recipe: Recipe) -> Manifest:
    """What the algorithm's network sees, and which controller it corrects, if any."""
    base = None
    if algorithm == "hybrid":
        make_controller = CONTROLLERS[choice("base", recipe.base, CONTROLLERS)]
        base = Base(
            policy=recipe.base,
            settings=make_controller(task).settings,
            scale=recipe.correction_scale,
            lowest=recipe.lowest_action,
        )
    return Manifest(
        format_version=1,
        view="local" if algorithm == "ippo" else "global",
        control=task.control,  # type: ignore[arg-type]
        history=recipe.history,
        response=recipe.response,
        base=base,
    )


def _policy_settings(task: Task, recipe: Recipe, local: bool) -> dict[str, Any]:
    """The arguments of `TwinPolicy` and of `RoomSACPolicy`."""
    return {
        "make": partial(RoomNetwork, task, recipe, local),
        "outputs": task.actuator.inputs_per_room,
        "net_arch": [],
        "optimizer_kwargs": {"betas": _ADAM_BETAS, "fused": True},
    }


def _sac(env: TrainingEnv, recipe: Recipe, seed: int, local: bool) -> SAC:
    return SAC(
        RoomSACPolicy,
        env,
        policy_kwargs=_policy_settings(env.task, recipe, local),
        gamma=recipe.gamma,
        batch_size=recipe.batch_size,
        buffer_size=_REPLAY_ROWS,
        learning_starts=0,
        gradient_steps=recipe.updates,
        ent_coef=recipe.entropy_weight,
        tau=_TARGET_UPDATE_RATE,
        seed=seed,
        device="cpu",
    )


def _ppo(env: TrainingEnv, recipe: Recipe, seed: int, local: bool) -> PPO:
    network = env.task.network
    buffer_settings = {
        "network": network,
        "rooms_per_row": 1 if local else network.rooms,
        "cooperation": recipe.cooperation,
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")  # the buffer evens them out
        return PPO(
            TwinPolicy,
            env,
            policy_kwargs=_policy_settings(env.task, recipe, local),
            rollout_buffer_class=TwinBuffer,
            rollout_buffer_kwargs=buffer_settings,
            gamma=recipe.gamma,
            gae_lambda=recipe.gae_lambda,
            batch_size=recipe.batch_size,
            n_steps=recipe.rollout_steps,
            n_epochs=recipe.updates,
            clip_range=recipe.clip_range,
            # Scaling a minibatch by its own size would play down rare, costly events, such as a guest in a cold room.
            normalize_advantage=False,
            max_grad_norm=math.inf,
            seed=seed,
            device="cpu",
        )
