"""Showing an episode in the mode that its environment was made with."""

from typing import Any

from building_env.batch import Batch
from building_env.options import choice
from building_env.task import Task

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 20}


class Renderer:
    def __init__(self, task: Task, mode: str | None) -> None:
        self.mode = None if mode is None else choice("render_mode", mode, RENDER_METADATA["render_modes"])

    def render(self, batch: Batch, episode: int) -> Any:
        raise NotImplementedError

    def close(self) -> None:
        pass
