"""Reference data: Table III of Eini and Abdelwahed, as printed. It is only ever shown beside what was measured."""

from collections.abc import Mapping
from typing import Any

from building_env.leaderboard.paper.day import CENTRALIZED, DISTRIBUTED, SAME_INPUTS, Columns, Day, area_saving_percent

SOURCE = "Eini and Abdelwahed, arXiv:1902.10259, Table III"
PUBLISHED = {
    CENTRALIZED: Columns(
        t1_overshoot_percent=89.95,
        t1_peak=22.39,
        t2_overshoot_percent=80.96,
        t2_peak=25.03,
        control_overshoot_percent=78.66,
        control_area=7413.8,
        run_seconds=3120.0,
    ),
    DISTRIBUTED: Columns(
        t1_overshoot_percent=11.65,
        t1_peak=20.33,
        t2_overshoot_percent=15.70,
        t2_peak=17.28,
        control_overshoot_percent=31.90,
        control_area=5529.1,
        run_seconds=52.0,
    ),
}
PUBLISHED_AREA_SAVING_PERCENT = 25.42
PUBLISHED_RUN_TIME_RATIO = 60.0


def beside_published(days: Mapping[str, Day]) -> dict[str, Any]:
    """The measured days and the published figures, as plain data. A difference is measured less published."""
    centralized = days[CENTRALIZED].columns
    distributed = days[DISTRIBUTED].columns
    same_inputs = days[SAME_INPUTS].columns
    return {
        "published_source": SOURCE,
        "rows": [_row(name, day) for name, day in days.items()],
        "area_saving_percent": {
            "published": PUBLISHED_AREA_SAVING_PERCENT,
            "measured": area_saving_percent(centralized, distributed),
            "same_inputs": area_saving_percent(same_inputs, distributed),
        },
        "heat_saving_percent": 100 * (1 - days[DISTRIBUTED].heat_kwh / days[CENTRALIZED].heat_kwh),
        "run_time_ratio": {
            "published": PUBLISHED_RUN_TIME_RATIO,
            "measured": centralized.run_seconds / distributed.run_seconds,
        },
    }


def _row(name: str, day: Day) -> dict[str, Any]:
    """One day's figures, beside the published ones if the paper has that row."""
    measured = day.columns._asdict()
    published = None
    difference = None
    if name in PUBLISHED:
        published = PUBLISHED[name]._asdict()
        difference = {key: None if value is None else value - published[key] for key, value in measured.items()}

    return {
        "name": name,
        "control": day.task.control,
        "measured": measured,
        "published": published,
        "difference": difference,
        "heat_kwh": day.heat_kwh,
        "cooling_kwh": day.cooling_kwh,
        "cost": day.cost,
        "failed_solves": day.failed_solves,
    }
