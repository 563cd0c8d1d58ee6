"""The task ids, in Gymnasium's and PettingZoo's registries."""

import gymnasium
import pettingzoo

TASK_IDS = (
    "SixRoom-v0",
    "SixRoomPaper-v0",
    "SixRoomUncertain-v0",
    "SixRoomHouse-v0",
    "Tower-v0",
    "SixRoomGrid-v0",
    "Homes-v0",
    "Office-v0",
    "SixRoomHouse-v1",
    "SixRoomGrid-v1",
    "Office-v1",
    "Homes-v1",
)
# The id that takes the place of each older one. Those keep working, and keep their leaderboards.
REPLACED_BY = {
    "SixRoomHouse-v0": "SixRoomHouse-v1",
    "SixRoomGrid-v0": "SixRoomGrid-v1",
    "Office-v0": "Office-v1",
    "Homes-v0": "Homes-v1",
}


def register(task_id: str) -> None:
    """Make a task's id known to Gymnasium and PettingZoo."""
    # The environments check their own input and call order, so the default wrappers would only cost time.
    gymnasium.register(
        task_id,
        entry_point="building_env.envs.single:BuildingEnv",
        vector_entry_point="building_env.envs.vector:BuildingVectorEnv",
        kwargs={"task": task_id},
        order_enforce=False,
        disable_env_checker=True,
    )
    if hasattr(pettingzoo, "register"):  # older releases have no registry
        for kind in ("parallel", "aec"):
            pettingzoo.register(kind, task_id, f"building_env.envs.multi_agent:{kind}_env", kwargs={"task": task_id})


def register_tasks() -> None:
    """Register the tasks that come with the package."""
    for task_id in TASK_IDS:
        register(task_id)
