"""The Gymnasium environment."""

from typing import Any

import gymnasium
from numpy.typing import ArrayLike, NDArray

from building_env.arrays import Singles
from building_env.engine.batch import checked_action, make_batch
from building_env.envs.common import OneBuilding, WithSpec, start_option, task_with
from building_env.render.renderer import RENDER_METADATA, Renderer
from building_env.tasks.definition import Task


class BuildingEnv(WithSpec, OneBuilding, gymnasium.Env[NDArray[Any], ArrayLike]):
    """One building, controlled by one agent."""

    metadata = RENDER_METADATA

    def __init__(self, task: str | Task = "SixRoom-v0", render_mode: str | None = None, **options: Any) -> None:
        self.task = task_with(task, options)
        self.render_mode = render_mode
        self._renderer = Renderer(render_mode)
        self.observation_space = self.task.observation_space()
        self.action_space = self.task.action_space()
        self.batch = make_batch(self.task, 1)
        self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        self.batch.reset_one(start=start_option(options), seed=self._reseed(seed))
        self._running = True
        if self.render_mode == "human":
            self.render()
        return self.batch.observe(), {
            name: each[0] if each.ndim > 1 else each.item() for name, each in self.batch.start_info().items()
        }

    def step(self, action: ArrayLike) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise self.batch.not_running()
        advance, held, observation, report, holder, totals, rows = self._step_parts
        try:
            holder[:] = action
        except (BufferError, TypeError, ValueError):
            held[:] = checked_action(action, held.shape)
        if finished := advance(True):
            if finished < 0:
                raise self.batch.not_finite(held)
            self._running = False
            self.batch.finished = finished
        info = dict(zip(self.batch.room_fields, report.copy()))  # noqa: B905 (strict would cost a fifth of the step)
        for name, row in rows:
            info[name] = totals[row]
        if self.render_mode == "human":
            self.render()
        return observation.copy(), totals[0], False, finished > 0, info

    def render(self) -> Any:
        return self._renderer.render(self.batch, 0)

    def close(self) -> None:
        self._renderer.close()
        self.batch.close()
