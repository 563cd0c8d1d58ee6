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
from building_env.leaderboard.scoring.boptest import episode_kpis, floor_area, why_no_kpis
from building_env.leaderboard.scoring.contestant import Contestant
from building_env.leaderboard.scoring.playing import play
from building_env.tasks import Task, make_task
from building_env.validation import whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AFTER_SETPOINT = ROOM_FIELDS.index("setpoint") + 1
_ROOM_COLUMNS = (*ROOM_FIELDS[:_AFTER_SETPOINT], "band_low", "band_high", *ROOM_FIELDS[_AFTER_SETPOINT:])


@dataclass(frozen=True, repr=False)
class Rollout:
    """One policy's episode.

    Attributes:
        policy: The policy's name, file, "module:factory" or type.
        task: The task, with its options applied.
        seed: The seed that the episode was drawn from.
        trace: Each entry of `info`, the actions and the observations, as arrays with the step first.
        surroundings: Where the weather is recorded, each step's start as `time`, and the sun on each plane in W/m².
        floor_area: The m² of heated or cooled floor, if that is known.
    """

    policy: str
    task: Task
    seed: int
    trace: Trace
    surroundings: dict[str, NDArray[Any]]
    floor_area: float | None = None

    @property
    def summary(self) -> dict[str, float]:
        """The episode's cost, energy, discomfort and so on, as the leaderboard measures them."""
        return measure(self.task, self.trace)

    @property
    def cost(self) -> float:
        """The episode's total cost, which is its tracking cost plus its energy cost."""
        return self.summary["cost"]

    def boptest_kpis(self) -> dict[str, float | None]:
        """BOPTEST's key performance indicators of this episode, as `Evaluation.boptest_kpis` describes them."""
        if not self.floor_area:
            raise ValueError(why_no_kpis(self.task))
        return episode_kpis(self.task, self.trace, self.floor_area).model_dump()

    def to_frame(self) -> Any:
        """The episode as a table.

        Returns:
            A pandas DataFrame with a row for each step. A room's columns are named as in `temperature.kitchen`.
            `time` and `hours` give the step's start. Temperatures are those at its end, and the rest held during it.
        """
        import pandas

        clock = self.task.clock
        values = completed(self.trace)
        values["band_low"], values["band_high"] = self.task.model.cost.band_edges(values)

        steps = np.arange(clock.steps)
        columns = {"step": steps, "hours": steps * clock.step_minutes / 60, **self.surroundings}
        for name in TOTAL_FIELDS:
            if name in values:
                columns[name] = values[name]
        columns["power_kw"] = values["electricity_kwh"].sum(axis=1) / clock.step_hours
        columns["cost"] = (values["tracking_cost"] + values["energy_cost"]).sum(axis=1)

        rooms = self.task.network.node_names[: self.task.network.rooms]
        for name in _ROOM_COLUMNS:
            if name in values:
                for room, series in zip(rooms, values[name].T, strict=True):
                    columns[f"{name}.{room}"] = series
        return pandas.DataFrame(columns)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table of `to_frame` as a CSV file.

        No heading starts with a room's name, so a spreadsheet takes none for a formula.

        Args:
            path: The file to write.
        """
        text = self.to_frame().to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        write_atomically(Path(path).expanduser(), text.encode())

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the rooms, the weather, the power and the price.

        Args:
            path: A PNG, SVG or PDF file to save the picture in. By default it is not saved.

        Returns:
            The Matplotlib figure.
        """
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
    """Run a policy for one test episode, as `evaluate` does.

    Args:
        policy: Anything that `evaluate` takes, or "optimum" for the actions of perfect foresight.
        task_id: The task, or its id.
        seed: Which episode to run.
        settings: The settings with which a built-in name, an ONNX file or a factory is made.
        **task_options: Changes to the task, as `make_task` takes them. `split="train"` gives a training episode.

    Returns:
        A `Rollout`, which gives the episode as a table and as a picture.

    Raises:
        PolicyError: The policy raised an error in the episode, or its action was refused.
        ValueError: An argument is not valid, or the policy cannot be made.
    """
    task_options["split"] = task_options.get("split") or "test"
    task = make_task(task_id, **task_options)
    is_optimum = isinstance(policy, str) and policy == "optimum"

    # Only the optimum acts in this environment. For any other policy it just gives the dates and the sun.
    env = BuildingEnv(task, simulator=None if is_optimum else "network")
    observation, _ = env.reset(seed=whole_number("seed", seed, 0))

    if is_optimum:
        if settings:
            raise ValueError(f"The optimum takes no settings, but got: {', '.join(settings)}.")
        name = policy
        trace = run_episode(env, observation, replaying(optimum(env).actions))
    else:
        contestant = Contestant(policy, task, settings or {})
        record, _ = contestant.describe()
        name = record.source
        trace = play(contestant, seed).trace
    return Rollout(name, task, seed, trace, dates_and_sun(env.batch), floor_area(env.batch))
