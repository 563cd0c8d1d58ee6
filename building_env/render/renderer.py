"""Showing an episode in the mode that its environment was made with. Matplotlib loads only when something is drawn."""

from typing import TYPE_CHECKING, Any

import gymnasium

from building_env.engine.batch import Batch
from building_env.render.scene import Scene
from building_env.validation import choice

if TYPE_CHECKING:
    from building_env.render.picture import Frame, Picture, Screen

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 20}


class Renderer:
    """Renders for one environment, and keeps its picture and its window between frames."""

    def __init__(self, mode: str | None) -> None:
        self.mode = None if mode is None else choice("render_mode", mode, RENDER_METADATA["render_modes"])
        self._picture: Picture | None = None
        self._screen: Screen | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_picture": None, "_screen": None}  # a copy makes its own

    def render(self, batch: Batch, episode: int) -> Any:
        """Return text in the mode "ansi" and an image in "rgb_array". In "human", show the image in a window."""
        if self.mode is None:
            gymnasium.logger.warn('Nothing to render: make the environment with render_mode="rgb_array", say.')
            return None
        if not batch.started[episode]:
            raise batch.not_running()

        if self.mode == "ansi":
            from building_env.render.ansi import as_text

            return as_text(Scene.of(batch, episode))
        if self.mode == "rgb_array":
            return self._frame(Scene.of(batch, episode))
        self._show(batch, episode)
        return None

    def _show(self, batch: Batch, episode: int) -> None:
        from building_env.render.picture import Screen

        if self._screen is None:
            self._screen = Screen(RENDER_METADATA["render_fps"])
        if self._screen.is_open:
            self._screen.show(self._frame(Scene.of(batch, episode)))

    def _frame(self, scene: Scene) -> "Frame":
        from building_env.render.picture import Picture

        if self._picture is None or self._picture.task is not scene.task:
            self._picture = Picture(scene)
        return self._picture.frame(scene)

    def close(self) -> None:
        if self._screen is not None:
            self._screen.close()
        self._picture = None
        self._screen = None
