"""The Gymnasium environment."""

from typing import Any

import gymnasium
from numpy.typing import ArrayLike, NDArray

from building_env.arrays import Singles
from building_env.engine.batch import Batch
from building_env.envs.common import Seeds, WithSpec, start_option, task_with
from building_env.render.renderer import RENDER_METADATA, Renderer
from building_env.tasks.definition import Task


class BuildingEnv(WithSpec, gymnasium.Env[NDArray[Any], ArrayLike]):
    """One building, controlled by one agent."""

    metadata = RENDER_METADATA

    def __init__(self, task: str | Task = "SixRoom-v0", render_mode: str | None = None, **options: Any) -> None:
        self.task = task_with(task, options)
        self.render_mode = render_mode
        self._renderer = Renderer(render_mode)
        self.observation_space = self.task.observation_space()
        self.action_space = self.task.action_space()
        self.batch = Batch(self.task, 1)
        self._running, self._seeds = False, Seeds()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        seed = self._seeds.choose(seed, self.np_random)
        self.batch.reset(seeds=[seed], start=start_option(options))
        super().reset(seed=seed)
        self._running = True
        if self.render_mode == "human":
            self.render()
        return self.batch.observe(), {
            name: each[0] if each.ndim > 1 else each.item() for name, each in self.batch.start_info().items()
        }

    def step(self, action: ArrayLike) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        batch = self.batch
        if not self._running:
            raise batch.not_running()
        observation, report = batch.step(action, True)
        info = dict(zip(batch.room_fields, report))  # noqa: B905 (strict would cost a fifth of the step)
        total = batch.memory.totals.item
        for name, row in batch.total_fields.items():
            info[name] = total(row)
        if batch.finished:
            self._running = False
        if self.render_mode == "human":
            self.render()
        return observation, total(0), False, not self._running, info

    def render(self) -> Any:
        return self._renderer.render(self.batch, 0)

    def close(self) -> None:
        self._renderer.close()
