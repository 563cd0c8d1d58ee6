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

from building_env.arrays import Bools, Floats, Singles
from building_env.baselines.controllers import CONTROLLERS
from building_env.baselines.learned.manifest import Base, Manifest, Wiring
from building_env.baselines.training.export import Deterministic
from building_env.baselines.training.networks import DeadZone, RoomNetwork, RoomSACPolicy
from building_env.baselines.training.recipe import SEEDS_PER_RUN, Recipe
from building_env.baselines.training.twins import TwinBuffer, TwinPolicy
from building_env.tasks.definition import Task
from building_env.validation import choice
from building_env.wrappers.sb3 import BuildingVecEnv

_PHASES = 16
_WARM_UP_STEPS = 240
_REPLAY_ROWS = 300_000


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
        wiring = self.wiring
        return wiring.rows_per_episode, Box(-np.inf, np.inf, (wiring.input_size,)), Box(-1, 1, (wiring.output_size,))

    def _show(self, observation: Singles, starting: Bools) -> Singles:
        return self.wiring.inputs(observation, starting)

    def _join(self, actions: Singles) -> Singles:
        return self.wiring.action(self._dead_zone(torch.from_numpy(actions)).numpy())

    def _account(self, reward: Floats, observation: Singles, done: Bools, infos: list[dict[str, Any]]) -> None:
        """Nothing after an episode's end is scored, and the time is observed, so no value is carried past it."""

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        self._seeds = list(SEEDS_PER_RUN * (1 + (seed or 0)) + np.arange(self.batch.size) % self._distinct)
        return self._seeds

    def reset(self) -> Singles:
        """The first episodes begin part of the way through, so that every rollout holds all times of day."""
        super().reset()
        phase = np.arange(self.batch.size) % self._distinct * _PHASES // self._distinct
        self.batch.memory.step[:] = phase * self.task.clock.steps // _PHASES
        return self._show(self._observe(), np.ones(self.batch.size, np.bool_))


class Learner:
    """Learns round by round. `done` rounds lie behind it, so that a resumed run meets new episodes."""

    states: Sequence[tuple[int, ...]] = ()  # the shapes of the actor's

    def __init__(self, algorithm: str, task: Task, recipe: Recipe, seed: int, done: int = 0) -> None:
        base = None
        if algorithm == "hybrid":
            settings = CONTROLLERS[choice("base", recipe.base, CONTROLLERS)](task).settings
            base = Base(
                policy=recipe.base, settings=settings, scale=recipe.correction_scale, lowest=recipe.lowest_action
            )
        local = algorithm == "ippo"
        self.manifest = Manifest(
            format_version=1,
            view="local" if local else "global",
            control=task.control,  # type: ignore[arg-type]
            history=recipe.history,
            response=recipe.response,
            base=base,
        )
        self._recipe = recipe
        env = TrainingEnv(task, recipe, self.manifest, twins=algorithm != "sac")
        rollout = 1 if algorithm == "sac" else recipe.rollout_steps
        steps_per_round = rollout * math.ceil(recipe.steps / (recipe.rounds * recipe.buildings * rollout))
        self.inputs = env.wiring.input_size
        self.steps_per_round = recipe.buildings * steps_per_round
        self._rows_per_round = env.num_envs * steps_per_round
        common: dict[str, Any] = {
            "gamma": recipe.gamma,
            "batch_size": recipe.batch_size,
            "seed": int(np.random.SeedSequence([seed, done]).generate_state(1)[0]),
            "device": "cpu",
            "policy_kwargs": {
                "make": partial(RoomNetwork, task, recipe, local),
                "outputs": task.actuator.inputs_per_room,
                "net_arch": [],
                "optimizer_kwargs": {"betas": (0.9, 0.99), "fused": True},
            },
        }
        self.model: PPO | SAC
        if algorithm == "sac":
            common |= {"buffer_size": _REPLAY_ROWS, "learning_starts": 0, "gradient_steps": recipe.updates}
            self.model = SAC(RoomSACPolicy, env, ent_coef=recipe.entropy_weight, tau=0.02, **common)
        else:
            common |= {
                "clip_range": recipe.clip_range,
                "n_steps": rollout,
                "n_epochs": recipe.updates,
                "gae_lambda": recipe.gae_lambda,
            }
            # Scaling a minibatch by its own size would play down rare, costly events, such as a guest in a cold room.
            common |= {"normalize_advantage": False, "max_grad_norm": math.inf}
            rooms = 1 if local else task.network.rooms
            buffer = {"network": task.network, "rooms_per_row": rooms, "cooperation": recipe.cooperation}
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "You have specified a mini-batch size")  # the buffer evens them out
                self.model = PPO(
                    TwinPolicy, env, rollout_buffer_class=TwinBuffer, rollout_buffer_kwargs=buffer, **common
                )
        self.model.set_logger(Logger(None, []))
        self.actor = torch.nn.Sequential(Deterministic(self.model.policy), DeadZone(recipe.dead_zone))

    def learn(self, done: int) -> None:
        """The next round, after `done` of them."""
        model = self.model
        recipe = self._recipe
        progress = done / self._recipe.rounds
        model.lr_schedule = lambda _: recipe.learning_rate * (1 - progress)
        if isinstance(model, PPO):
            noise = recipe.first_noise * (recipe.last_noise / recipe.first_noise) ** progress
            model.policy.log_std.fill_(math.log(noise))
        elif not model.num_timesteps:  # the replay buffer is not in the checkpoint, so it needs filling first
            model.gradient_steps = 0
            model.learn(model.n_envs * _WARM_UP_STEPS, reset_num_timesteps=False)
            model.gradient_steps = recipe.updates
        model.learn(self._rows_per_round, reset_num_timesteps=False)
