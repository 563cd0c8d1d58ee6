"""Looking into a running environment."""

from typing import Any

from building_env.engine.batch import Batch
from building_env.model.building import Building
from building_env.validation import whole_number


def true_building(env: Any, index: int | None = None) -> Building:
    """Return the building that the running episode really has, with its drawn home or its hidden factors.

    It is for study. A policy that is scored never gets the environment that it acts in, and so cannot call this.

    Args:
        env: A single, multi-agent or native vector environment that has been reset. It may be wrapped.
        index: Which of a vector environment's episodes is meant.

    Returns:
        A `Building`, which any task takes as `building=`. A drawn home has only the rooms that exist.

    Raises:
        ValueError: If `env` is none of those, no episode has started, or a vector environment is given no index.
    """
    batch = getattr(getattr(env, "unwrapped", env), "batch", None)
    if not isinstance(batch, Batch):
        raise ValueError(
            f"true_building needs a building-env environment, not {type(env).__name__}. "
            "From another library's vector environment, give it one of the environments inside."
        )
    if index is None and batch.size > 1:
        raise ValueError(f"This environment runs {batch.size} episodes. Say which one, as in true_building(env, 0).")
    episode = whole_number("index", index or 0, 0, batch.size - 1)
    if not batch.started[episode]:
        raise batch.not_running()
    return batch.true_building(episode)
