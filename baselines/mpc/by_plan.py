"""Where floor plans are drawn, each episode gets an MPC of its own, on only the rooms that exist."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from building_env.arrays import Bools, Ints, Singles
from building_env.tasks.definition import Task
from building_env.tasks.plans import Marks, entries_of_plan, task_of_plan


class Plan(NamedTuple):
    """What an episode's observation says of its rooms."""

    present: Marks
    heated: Marks


class Member(NamedTuple):
    """One episode's MPC, with the entries of the observation that it sees and the rooms that it acts in."""

    mpc: Any
    entries: Ints
    rooms: Ints


class ByPlan:
    """Runs a batch of episodes, row by row.

    Args:
        task: The task that draws the plans.
        make: Gives the MPC for the task of a plan, that plan, and its row of the batch.
    """

    def __init__(self, task: Task, make: Callable[[Task, Plan, int], Any]) -> None:
        self._task = task
        self._make = make
        self.members: dict[int, Member] = {}

    def act(self, observation: Singles, starting: Bools) -> tuple[Singles, int]:
        """The actions, and the number of solves that failed."""
        actions = np.zeros((len(observation), self._task.network.rooms), np.float32)
        failed = 0
        for row, seen in enumerate(observation):
            if starting[row] or not self._fits(self.members[row], seen):
                self.members[row] = self._member(seen, row)
            mpc, entries, rooms = self.members[row]
            failed_before = mpc.failed_solves
            actions[row, rooms] = mpc.predict(seen[entries])[0]
            failed += mpc.failed_solves - failed_before
        return actions, failed

    def applied(self, actions: Singles) -> None:
        """Tell each MPC of the action that was taken."""
        for row, taken in enumerate(np.reshape(actions, (-1, self._task.network.rooms))):
            mpc, _, rooms = self.members[row]
            mpc.applied(taken[rooms])

    def _fits(self, member: Member, seen: Singles) -> bool:
        """Whether this is still the plan that it was made for, which it is not if a reset went unannounced."""
        present = seen[self._task.layout.slices["present"]] > 0.5
        heated = seen[self._task.layout.slices["heated"]] > 0.5
        is_same_size = present.sum() == len(member.rooms) and present[member.rooms].all()
        return bool(is_same_size and (heated[member.rooms] == member.mpc.task.actuator.equipped).all())

    def _member(self, seen: Singles, row: int) -> Member:
        slices = self._task.layout.slices
        plan = Plan._make(tuple((seen[slices[name]] > 0.5).tolist()) for name in Plan._fields)
        if not any(plan.present):
            raise ValueError("This observation marks no room as present.")
        mpc = self._make(task_of_plan(self._task, *plan), plan, row)
        return Member(mpc, entries_of_plan(self._task, plan.present), np.flatnonzero(plan.present))
