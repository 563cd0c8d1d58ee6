"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from building_env.arrays import Bools, Floats, Singles
from building_env.engine.batch import checked_action, make_batch
from building_env.envs.common import Seeded, WithSpec, start_option, task_with
from building_env.render.renderer import RENDER_METADATA, Renderer
from building_env.tasks.definition import Task
from building_env.validation import choice, whole_number

Info = dict[str, Any]


class BuildingVectorEnv(WithSpec, Seeded, VectorEnv[Singles, ArrayLike, Any]):
    """Many buildings in one compiled call, equal to `SyncVectorEnv` bit for bit.

    `info` has the entries for each room only with `room_info=True`. Observations are in Fortran order.
    With `threads` above 1, that many share each step. They change no bit of the result.
    """

    metadata = {**RENDER_METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        task: str | Task = "SixRoom-v0",
        num_envs: int = 1,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        room_info: bool = False,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        threads: int = 1,
        **options: Any,
    ) -> None:
        self.task = task_with(task, options)
        if max_episode_steps not in (None, self.task.clock.steps):  # `gym.make_vec(env.spec)` passes it
            raise ValueError(f"An episode has {self.task.clock.steps} steps, not {max_episode_steps}. Use days=.")
        self.num_envs = self._seeds_per_reset = whole_number("num_envs", num_envs, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            autoreset_mode = AutoresetMode(choice("autoreset_mode", autoreset_mode, [m.value for m in AutoresetMode]))
        self.autoreset_mode = autoreset_mode
        self.room_info = room_info
        self.render_mode = render_mode
        self.metadata = {**self.metadata, "autoreset_mode": autoreset_mode}
        self._renderer = Renderer(render_mode)
        self.single_observation_space = self.task.observation_space()
        self.single_action_space = self.task.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.batch = make_batch(self.task, self.num_envs, threads)
        self._action_shape = (self.num_envs, *self.task.action_space().shape)
        self._started = False
        self._all = np.ones(self.num_envs, np.bool_)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Singles, Info]:
        start = start_option(options, "reset_mask")
        seeds: Sequence[int | None]
        if isinstance(seed, Sequence | np.ndarray):
            seeds = list(seed)
            self._seed_given = True
        else:
            seed = self._reseed(seed)
            seeds = [None] * self.num_envs if seed is None else range(seed, seed + self.num_envs)
        if len(seeds) != self.num_envs:
            raise ValueError(f"Expected one seed or {self.num_envs} of them, but got {len(seeds)}.")
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_)))
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, not {mask.dtype} of shape {mask.shape}.")
        if not (self._started or mask.all()):
            raise ValueError("The first reset() must start every environment, so it takes no reset_mask.")
        chosen = np.flatnonzero(mask)
        self.batch.reset(chosen, [seeds[index] for index in chosen], start)
        self._started = True
        if self.render_mode == "human":
            self.render()
        return self._by_environment(self.batch.observe()), self._start_info(mask.copy())

    def step(self, actions: ArrayLike) -> tuple[Singles, Floats, Bools, Bools, Info]:
        batch = self.batch
        steps = self.task.clock.steps
        if not self._started or (batch.finished and self.autoreset_mode is AutoresetMode.DISABLED):
            raise batch.not_running()
        waiting = batch.finished
        stepping = batch.memory.step < steps if waiting else self._all
        observation, report = batch.step(checked_action(actions, self._action_shape), self.room_info)
        reward = batch.memory.totals[0].copy()
        truncated = batch.memory.step == steps if batch.finished else np.zeros(self.num_envs, np.bool_)
        values = {name: batch.memory.totals[row].copy() for name, row in batch.total_fields.items()}
        if self.room_info:
            values |= {name: self._by_environment(report[row]) for row, name in enumerate(batch.room_fields)}
        if waiting:  # their episodes ended in the step before
            info = self._restart(~stepping, values, stepping)
            reward[~stepping] = 0.0
            truncated[~stepping] = False
            observation = batch.observe()
        elif batch.finished and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = np.full(self.num_envs, None, dtype=object)
            rows = self._by_environment(observation)
            for index in np.flatnonzero(truncated):
                final[index] = rows[index].copy()
            info = {"final_obs": final, "_final_obs": truncated.copy()}
            info |= {"final_info": _masked(values, truncated), "_final_info": truncated.copy()}
            info |= self._restart(truncated, values, ~truncated)
            observation = batch.observe()
        else:
            info = values | {f"_{name}": stepping.copy() for name in values}
        if self.render_mode == "human":
            self.render()
        return self._by_environment(observation), reward, np.zeros(self.num_envs, np.bool_), truncated, info

    def render(self) -> Any:
        if self.render_mode == "human":  # one window, for the first building
            return self._renderer.render(self.batch, 0)
        return self.call("render")

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """An attribute as each environment would have it, as in `SyncVectorEnv`. They share all but their seeds."""
        if name == "np_random_seed":
            return tuple((self.np_random_seed or 0) + index for index in range(self.num_envs))
        return (getattr(self, f"single_{name}" if name.endswith("_space") else name),) * self.num_envs

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """As `SyncVectorEnv.call`, for attributes and `render`. The batch has no other method for each environment."""
        if name == "render":
            return tuple(self._renderer.render(self.batch, index) for index in range(self.num_envs))
        if name == "get_wrapper_attr":
            return self.get_attr(*args, **kwargs)
        if callable((values := self.get_attr(name))[0]):
            raise ValueError(f"The environments are one batch: call {name}() on the vector environment itself.")
        return values

    def close_extras(self, **kwargs: Any) -> None:
        self._renderer.close()
        self.batch.close()

    def _by_environment(self, flat: Any) -> Any:
        return flat.reshape(-1, self.num_envs).T

    def _start_info(self, mask: Bools) -> Info:
        return _masked({name: each for name, each in self.batch.start_info().items() if self._shows(each)}, mask)

    def _shows(self, values: Floats) -> bool:
        return self.room_info or values.ndim == 1

    def _restart(self, restarting: Bools, values: Info, stepped: Bools) -> Info:
        """Reset some environments, and merge their info with that of the others' step."""
        self.batch.reset(np.flatnonzero(restarting))
        merged = {
            name: np.where(restarting, each.T, values[name].T).T
            for name, each in self.batch.start_info().items()
            if self._shows(each)
        }
        return _masked(values, stepped) | _masked(merged, restarting | stepped)


def _masked(values: Info, mask: Bools) -> Info:
    """Gymnasium's form for info that only some environments have: zeros for the others, and a mask for each key."""
    if not mask.any():
        return {}
    info = {name: np.where(mask, value.T, 0.0).T for name, value in values.items()}
    return info | {f"_{name}": mask.copy() for name in values}
