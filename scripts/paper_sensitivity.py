"""Print how the area saving moves with each calibrated value, one at a time, as the table in docs/paper.md."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from building_env.leaderboard.paper.day import CENTRALIZED, DISTRIBUTED, PAPER_TASK, area_saving_percent, run_day
from building_env.tasks import paper_day
from building_env.tasks.catalogue import make_task
from building_env.tasks.episodes import FixedSetpoints

PERIODS = ("0–6 h", "6–12 h", "12–18 h", "18–21 h", "21–24 h")


class Change(NamedTuple):
    """To the day's generator, and to each controller's settings."""

    day: dict[str, Any]
    centralized: dict[str, Any]
    distributed: dict[str, Any]


def saving(change: Change) -> float:
    task = make_task(PAPER_TASK)
    task = replace(task, generator=replace(task.generator, **change.day))
    centralized = run_day(CENTRALIZED, task, **change.centralized)
    distributed = run_day(DISTRIBUTED, task, **change.distributed)
    if centralized.failed_solves or distributed.failed_solves:
        raise RuntimeError(f"A solve failed under {change}.")
    return area_saving_percent(centralized.columns, distributed.columns)


def setpoints(rooms: Any, periods: Any) -> dict[str, Change]:
    changes = {}
    for kelvin in (-1, 1):
        rows = np.array(paper_day.SETPOINTS.rows)
        rows[rooms, periods] += kelvin
        changes[f"{kelvin:+} K"] = Change({"setpoints": FixedSetpoints(tuple(map(tuple, rows)))}, {}, {})
    return changes


def outdoors(name: str, *values: float) -> dict[str, Change]:
    days = {value: replace(paper_day.OUTDOORS, **{name: (value, value)}) for value in values}
    return {f"{value:g}": Change({"outdoors": day}, {}, {}) for value, day in days.items()}


def setting(name: str, *values: float, centralized: bool = True, distributed: bool = True) -> dict[str, Change]:
    return {
        f"{value:g}": Change({}, {name: value} if centralized else {}, {name: value} if distributed else {})
        for value in values
    }


def variations() -> Iterator[tuple[str, dict[str, Change]]]:
    yield "Lowest airflow, share", setting("lowest_airflow_share", 0.1, 0.2, 0.4, 0.5, 1, distributed=False)
    weights = {f"1/{inverse}": Change({}, {"airflow_weight": 1 / inverse}, {}) for inverse in (16000, 3200, 800)}
    yield "Airflow weight", {"0": Change({}, {"airflow_weight": 0.0}, {}), **weights}
    yield "All set-points", setpoints(slice(None), slice(None))
    for period, hours in enumerate(PERIODS):
        yield f"Room 5's set-point, {hours}", setpoints(4, period)
    for room in (0, 1, 2, 3, 5):
        yield f"Room {room + 1}'s set-points", setpoints(room, slice(None))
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
    print(f"As calibrated: {saving(Change({}, {}, {})):.2f} %\n\n| Changed | Value → area saving, % |\n|---|---|")
    for name, changes in variations():
        cells = "; ".join(f"{value} → {saving(change):.1f}" for value, change in changes.items())
        print(f"| {name} | {cells.replace('-', '−')} |", flush=True)


if __name__ == "__main__":
    main()
