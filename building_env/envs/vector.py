"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from building_env.arrays import Bools, Floats, Ints, Singles
from building_env.engine.batch import checked_action, make_batch
from building_env.engine.kernel import REWARD
from building_env.envs.common import Seeded, WithSpec, reset_options, task_with
from building_env.render.renderer import RENDER_METADATA, Renderer
from building_env.tasks.definition import Task
from building_env.validation import choice, whole_number

Info = dict[str, Any]


class BuildingVectorEnv(WithSpec, Seeded, VectorEnv[Singles, ArrayLike, Any]):
    """Many buildings in one compiled call, equal to `SyncVectorEnv` bit for bit. Observations are in Fortran order.

    Args:
        task: A task's id, or a `Task`.
        num_envs: The number of buildings.
        autoreset_mode: When an episode that has ended restarts, as Gymnasium's `AutoresetMode` or its value.
        room_info: Whether `info` also has the entries that hold a value for each room.
        render_mode: One of `metadata["render_modes"]`, or None.
        max_episode_steps: The task's own number of steps, or None. The option `days` changes an episode's length.
        threads: How many threads share each step. They change no bit of the result.
        **options: The task options, as for `make_task`.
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
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self._seeds_per_reset = self.num_envs
        if not isinstance(autoreset_mode, AutoresetMode):
            modes = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(choice("autoreset_mode", autoreset_mode, modes))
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
        """Start new episodes.

        Args:
            seed: A seed or None for each environment, or one seed from which they count up.
            options: May hold "start", the date or named period on which the episodes begin; "home", the number
                of their home or one for each; and "reset_mask", a boolean for each that says whether it restarts.

        Returns:
            The observations, environment by entry, and the `info` of the environments that restarted.
        """
        start, home = reset_options(options, "reset_mask")
        seeds = self._seeds(seed)
        mask = self._reset_mask(options)

        chosen = np.flatnonzero(mask)
        for number, episodes in self._by_home(home, chosen):
            self.batch.reset(episodes, [seeds[index] for index in episodes.tolist()], start, number)
        self._started = True
        if self.render_mode == "human":
            self.render()
        return self._by_environment(self.batch.observe()), _masked(self._start_values(), mask)

    def step(self, actions: ArrayLike) -> tuple[Singles, Floats, Bools, Bools, Info]:
        """Advance every building by one step, and restart episodes as `autoreset_mode` says.

        Args:
            actions: Numbers, environment by entry. Each is clipped to lie between −1 and 1.

        Returns:
            The observations, rewards, terminations, truncations and `info`, with the environments first in each array.
            An episode never terminates, and is truncated at its last step.

        Raises:
            ValueError: If an episode needs a reset, or the actions have the wrong shape or hold NaN or infinity.
        """
        batch = self.batch
        memory = batch.memory
        steps = self.task.clock.steps
        waiting = batch.finished  # episodes that ended in the step before
        if not self._started or (waiting and self.autoreset_mode is AutoresetMode.DISABLED):
            raise batch.not_running()
        stepping = memory.step < steps if waiting else self._all

        observation, report = batch.step(checked_action(actions, self._action_shape), self.room_info)
        reward = memory.totals[REWARD].copy()
        terminated = np.zeros(self.num_envs, np.bool_)
        truncated = memory.step == steps if batch.finished else np.zeros(self.num_envs, np.bool_)
        values = {name: memory.totals[row].copy() for name, row in batch.total_fields.items()}
        values.update(batch.marks())
        if self.room_info:
            for row, name in enumerate(batch.room_fields):
                values[name] = self._by_environment(report[row])

        if waiting:
            info = self._restart(~stepping, values, stepping)
            reward[~stepping] = 0.0
            truncated[~stepping] = False
            observation = batch.observe()
        elif batch.finished and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final_info = self._final_info(observation, values, truncated)
            info = final_info | self._restart(truncated, values, ~truncated)
            observation = batch.observe()
        else:
            info = values | {f"_{name}": stepping.copy() for name in values}

        if self.render_mode == "human":
            self.render()
        return self._by_environment(observation), reward, terminated, truncated, info

    def render(self) -> Any:
        """A tuple with each building as `render_mode` shows it. The mode "human" draws the first building alone."""
        if self.render_mode == "human":
            return self._renderer.render(self.batch, 0)
        return self.call("render")

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """An attribute as each environment would have it, as in `SyncVectorEnv`. They share all but their seeds."""
        if name == "np_random_seed":
            first_seed = self.np_random_seed or 0
            return tuple(first_seed + index for index in range(self.num_envs))
        if name.endswith("_space"):
            name = f"single_{name}"
        return (getattr(self, name),) * self.num_envs

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """As `SyncVectorEnv.call`, for attributes and `render`. The batch has no other method for each environment."""
        if name == "render":
            return tuple(self._renderer.render(self.batch, index) for index in range(self.num_envs))
        if name == "get_wrapper_attr":
            return self.get_attr(*args, **kwargs)
        values = self.get_attr(name)
        if callable(values[0]):
            raise ValueError(f"The environments are one batch: call {name}() on the vector environment itself.")
        return values

    def close_extras(self, **kwargs: Any) -> None:
        self._renderer.close()
        self.batch.close()

    def _seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        """Each environment's seed for a reset, or None for the next episode of its stream."""
        if isinstance(seed, Sequence | np.ndarray):
            seeds = list(seed)
            self._seed_given = True
            if len(seeds) != self.num_envs:
                raise ValueError(f"Expected one seed or {self.num_envs} of them, but got {len(seeds)}.")
            return seeds
        first_seed = self._reseed(seed)
        if first_seed is None:
            return [None] * self.num_envs
        return range(first_seed, first_seed + self.num_envs)

    def _by_home(self, home: Any, episodes: Ints) -> list[tuple[Any, Ints]]:
        """Each home that a reset's option names, with those of the episodes that get it."""
        if not isinstance(home, list | tuple | range | np.ndarray):
            return [(home, episodes)]
        if len(home) != self.num_envs:
            raise ValueError(f"Expected one home or {self.num_envs} of them, but got {len(home)}.")
        return [(home[index], np.array([index])) for index in episodes.tolist()]

    def _reset_mask(self, options: Info | None) -> Bools:
        """Which environments a reset with these options restarts."""
        if options is None or "reset_mask" not in options:
            return self._all
        mask = np.asarray(options["reset_mask"])
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, not {mask.dtype} of shape {mask.shape}.")
        if not (self._started or mask.all()):
            raise ValueError("The first reset() must start every environment, so it takes no reset_mask.")
        return mask

    def _by_environment(self, flat: Any) -> Any:
        """A view, environment by entry, of values that the batch gives flat and entry by episode."""
        return flat.reshape(-1, self.num_envs).T

    def _start_values(self) -> Info:
        """What `info` shows of episodes that have just been reset."""
        start_info = self.batch.start_info()
        if not self.room_info:
            del start_info["temperature"]
        return start_info

    def _final_info(self, observation: Singles, values: Info, ended: Bools) -> Info:
        """The last observations and `info` of episodes that restart in the step that ends them."""
        observations = self._by_environment(observation)
        final_observations = np.full(self.num_envs, None, dtype=object)
        for index in np.flatnonzero(ended):
            final_observations[index] = observations[index].copy()
        return {
            "final_obs": final_observations,
            "_final_obs": ended.copy(),
            "final_info": _masked(values, ended),
            "_final_info": ended.copy(),
        }

    def _restart(self, restarting: Bools, values: Info, stepped: Bools) -> Info:
        """Reset some environments, and merge their info with that of the others' step."""
        self.batch.reset(np.flatnonzero(restarting))
        merged = {}
        for name, at_start in self._start_values().items():
            merged[name] = np.where(restarting, at_start.T, values[name].T).T
        return _masked(values, stepped) | _masked(merged, restarting | stepped)


def _masked(values: Info, mask: Bools) -> Info:
    """Gymnasium's form for info that only some environments have: zeros for the others, and a mask for each key."""
    if not mask.any():
        return {}
    info = {name: np.where(mask, value.T, value.dtype.type(0)).T for name, value in values.items()}
    return info | {f"_{name}": mask.copy() for name in values}
