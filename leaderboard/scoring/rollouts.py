"""One episode, as a table and as a picture."""

import csv
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from building_env.baselines import optimum
from building_env.engine.kernel import ROOM_FIELDS, TOTAL_FIELDS
from building_env.envs.single import BuildingEnv
from building_env.envs.trace import Trace, completed, dates_and_sun, measure, replaying, run_episode
from building_env.files import write_atomically
from building_env.leaderboard.scoring.contestant import Contestant
from building_env.leaderboard.scoring.playing import play
from building_env.tasks import Task, make_task
from building_env.validation import whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_ROOMS = (*ROOM_FIELDS[:2], "band_low", "band_high", *ROOM_FIELDS[2:])


@dataclass(frozen=True, repr=False)
class Rollout:
    """One policy's episode. `trace` holds each entry of `info`, the actions and the observations, step by step."""

    policy: str
    task: Task
    seed: int
    trace: Trace
    surroundings: dict[str, NDArray[Any]]  # the dates and the sun, where the weather is recorded

    @property
    def summary(self) -> dict[str, float]:
        """The episode's cost, energy, discomfort and so on, as the leaderboard measures them."""
        return measure(self.task, self.trace)

    @property
    def cost(self) -> float:
        return self.summary["cost"]

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each step. A room's columns are named as in `temperature.kitchen`.

        `time` and `hours` give the step's start. Temperatures are those at its end, and the rest held during it.
        """
        import pandas

        clock = self.task.clock
        values = completed(self.trace)
        half_band = self.task.model.cost.half_band
        values |= {"band_low": values["setpoint"] - half_band, "band_high": values["setpoint"] + half_band}
        steps = np.arange(clock.steps)
        rooms = self.task.network.node_names[: self.task.network.rooms]
        columns = {"step": steps, "hours": steps * clock.step_minutes / 60, **self.surroundings}
        columns |= {name: values[name] for name in TOTAL_FIELDS if name in values}
        columns["power_kw"] = values["electricity_kwh"].sum(axis=1) / clock.step_hours
        columns["cost"] = (values["tracking_cost"] + values["energy_cost"]).sum(axis=1)
        for name in filter(values.__contains__, _OF_ROOMS):
            columns |= {f"{name}.{room}": each for room, each in zip(rooms, values[name].T, strict=True)}
        return pandas.DataFrame(columns)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the same table. No heading starts with a room's name, so a spreadsheet takes none for a formula."""
        text = self.to_frame().to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        write_atomically(Path(path).expanduser(), text.encode())

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """A Matplotlib figure of the rooms, the weather, the power and the price. With `path` it is saved too."""
        from building_env.render.charts import save
        from building_env.render.episode import episode_figure

        title = f"{self.policy} on {self.task.id}, {self.task.split} episode {self.seed}: cost {self.cost:,.2f}"
        figure = episode_figure(self.task, {**self.trace, **self.surroundings}, title)
        if path is not None:
            save(figure, Path(path).expanduser())
        return figure

    def __repr__(self) -> str:
        return f"<{self.policy} on {self.task.split} episode {self.seed} of {self.task.id}: cost {self.cost:.6g}>"


def rollout(
    policy: Any,
    task_id: str | Task = "SixRoom-v0",
    seed: int = 0,
    *,
    settings: Mapping[str, Any] | None = None,
    **task_options: Any,
) -> Rollout:
    """Run a policy for the test episode of this seed, as `evaluate` does. `split="train"` gives a training episode.

    The policy is anything that `evaluate` takes, or "optimum" for the actions of perfect foresight. Further keywords
    are task options. The result is a `Rollout`, which gives the episode as a table and as a picture.
    """
    task = make_task(task_id, **{**task_options, "split": task_options.get("split") or "test"})
    is_optimum = isinstance(policy, str) and policy == "optimum"
    env = BuildingEnv(
        task, simulator=None if is_optimum else "network"
    )  # otherwise it only gives the dates and the sun
    observation, _ = env.reset(seed=whole_number("seed", seed, 0))
    if is_optimum:
        if settings:
            raise ValueError(f"The optimum takes no settings, but got: {', '.join(settings)}.")
        name = policy
        trace = run_episode(env, observation, replaying(optimum(env).actions))
    else:
        contestant = Contestant(policy, task, settings or {})
        name = contestant.describe()[0].source
        trace = play(contestant, seed).trace
    return Rollout(name, task, seed, trace, dates_and_sun(env.batch))
