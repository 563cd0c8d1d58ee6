"""Print how the area saving moves with each calibrated value, one at a time, as the table in docs/paper.md."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from building_env.leaderboard.paper.day import CENTRALIZED, DISTRIBUTED, PAPER_TASK, area_saving_percent, run_day
from building_env.tasks import paper_day
from building_env.tasks.catalogue import make_task
from building_env.tasks.episodes import FixedSetpoints

PERIODS = ("0–6 h", "6–12 h", "12–18 h", "18–21 h", "21–24 h")
ALL = slice(None)


@dataclass(frozen=True)
class Change:
    """What differs from the calibrated run: fields of the day's generator, and each controller's settings."""

    day: dict[str, Any] = field(default_factory=dict)
    centralized: dict[str, Any] = field(default_factory=dict)
    distributed: dict[str, Any] = field(default_factory=dict)


def saving(change: Change) -> float:
    """The distributed controller's area saving under this change, in %."""
    task = make_task(PAPER_TASK)
    task = replace(task, generator=replace(task.generator, **change.day))
    centralized = run_day(CENTRALIZED, task, **change.centralized)
    distributed = run_day(DISTRIBUTED, task, **change.distributed)
    if centralized.failed_solves or distributed.failed_solves:
        raise RuntimeError(f"A solve failed under {change}.")
    return area_saving_percent(centralized.columns, distributed.columns)


def setpoints(rooms: int | slice, periods: int | slice) -> dict[str, Change]:
    """These set-points a kelvin lower, and a kelvin higher."""
    changes = {}
    for kelvin in (-1, 1):
        rows = np.array(paper_day.SETPOINTS.rows)
        rows[rooms, periods] += kelvin
        shifted = FixedSetpoints(tuple(tuple(row) for row in rows))
        changes[f"{kelvin:+} K"] = Change(day={"setpoints": shifted})
    return changes


def outdoors(name: str, *values: float) -> dict[str, Change]:
    """A range of the outdoor temperature's generator, fixed at each of these values."""
    changes = {}
    for value in values:
        generator = replace(paper_day.OUTDOORS, **{name: (value, value)})
        changes[f"{value:g}"] = Change(day={"outdoors": generator})
    return changes


def setting(name: str, *values: float, centralized: bool = True, distributed: bool = True) -> dict[str, Change]:
    """A setting of one controller or of both, at each of these values."""
    changes = {}
    for value in values:
        changes[f"{value:g}"] = Change(
            centralized={name: value} if centralized else {},
            distributed={name: value} if distributed else {},
        )
    return changes


def airflow_weights() -> dict[str, Change]:
    """The centralized controller's weight on airflow, at zero and at three fractions."""
    changes = {"0": Change(centralized={"airflow_weight": 0.0})}
    for inverse in (16000, 3200, 800):
        changes[f"1/{inverse}"] = Change(centralized={"airflow_weight": 1 / inverse})
    return changes


def variations() -> Iterator[tuple[str, dict[str, Change]]]:
    """Each row of the table: its name, and its changes by their labels."""
    yield "Lowest airflow, share", setting("lowest_airflow_share", 0.1, 0.2, 0.4, 0.5, 1, distributed=False)
    yield "Airflow weight", airflow_weights()
    yield "All set-points", setpoints(rooms=ALL, periods=ALL)
    for period, hours in enumerate(PERIODS):
        yield f"Room 5's set-point, {hours}", setpoints(rooms=4, periods=period)
    for room in (0, 1, 2, 3, 5):
        yield f"Room {room + 1}'s set-points", setpoints(rooms=room, periods=ALL)
    yield "Lowest outdoors, °C", outdoors("lowest", -5, -4)
    yield "Highest outdoors, °C", outdoors("highest", 2, 3)
    yield "Coldest hour", outdoors("coldest_hour", 2, 4)
    yield "Horizon", setting("horizon", 5, 20)
    yield "Centralized control horizon", setting("control_horizon", 3, 5, distributed=False)
    yield "Distributed control horizon", setting("control_horizon", 1, 10, centralized=False)
    yield "α", setting("smoothing", 0.3, 0.6)
    yield "ρ", setting("rho", 0.5, 2, centralized=False)
    yield "Multiplier step", setting("relaxation", 0.25, 0.75, centralized=False)
    yield "Rounds a step", setting("max_rounds", 2, 20, centralized=False)


def main() -> None:
    print(f"As calibrated: {saving(Change()):.2f} %\n")
    print("| Changed | Value → area saving, % |")
    print("|---|---|")
    for name, changes in variations():
        cells = "; ".join(f"{value} → {saving(change):.1f}" for value, change in changes.items())
        print(f"| {name} | {cells.replace('-', '−')} |", flush=True)


if __name__ == "__main__":
    main()
