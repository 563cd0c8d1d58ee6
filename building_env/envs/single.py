"""The Gymnasium environment."""

from typing import Any

import gymnasium
from numpy.typing import ArrayLike, NDArray

from building_env.arrays import Singles
from building_env.engine.batch import checked_action, make_batch
from building_env.engine.kernel import REWARD
from building_env.envs.common import OneBuilding, WithSpec, reset_options, task_with
from building_env.render.renderer import RENDER_METADATA, Renderer
from building_env.tasks.definition import Task


class BuildingEnv(WithSpec, OneBuilding, gymnasium.Env[NDArray[Any], ArrayLike]):
    """One building, controlled by one agent.

    Args:
        task: A task's id, or a `Task`.
        render_mode: One of `metadata["render_modes"]`, or None.
        **options: The task options, as for `make_task`.
    """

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
        """Start an episode.

        Args:
            seed: Chooses the episode. Later resets without a seed draw that seed's next episodes.
            options: May hold "start", the date or named period on which this episode begins, and "home", the
                number of its home.

        Returns:
            The observation, and an `info` with the rooms' temperatures in °C and, if the task has dates, the time.
        """
        start, home = reset_options(options)
        self.batch.reset_one(self._reseed(seed), start, home)
        self._running = True
        if self.render_mode == "human":
            self.render()

        info = {}
        for name, values in self.batch.start_info().items():
            info[name] = values[0] if values.ndim > 1 else values.item()
        return self.batch.observe(), info

    def step(self, action: ArrayLike) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        """Advance the building by one step.

        Args:
            action: Numbers in the shape of the action space. Each is clipped to lie between −1 and 1.

        Returns:
            The observation, the reward, `terminated`, `truncated` and `info`. An episode never terminates, and is
            truncated at its last step.

        Raises:
            ValueError: If no episode is running, or the action has the wrong shape or holds NaN or infinity.
        """
        if not self._running:
            raise self.batch.not_running()
        parts = self._step_parts
        try:
            parts.holders[:] = action
        except (BufferError, TypeError, ValueError):
            parts.action[:] = checked_action(action, parts.action.shape)

        finished = parts.advance(True)
        if finished:
            if finished < 0:
                raise self.batch.not_finite(parts.action)
            self._running = False
            self.batch.finished = finished

        totals = parts.totals
        info = dict(zip(self.batch.room_fields, parts.report.copy()))  # noqa: B905 (strict costs a fifth of the step)
        for name, row in parts.total_rows:
            info[name] = totals[row]
        if parts.has_marks:
            for name, marked in self.batch.marks().items():
                info[name] = marked[0]
        if self.render_mode == "human":
            self.render()
        return parts.observation.copy(), totals[REWARD], False, finished > 0, info

    def render(self) -> Any:
        """Show the building as it stands, in the way that `render_mode` names."""
        return self._renderer.render(self.batch, 0)

    def close(self) -> None:
        """Close the window and stop the simulator, if there are any."""
        self._renderer.close()
        self.batch.close()
