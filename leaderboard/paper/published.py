"""Reference data: Table III of Eini and Abdelwahed, as printed. It is only ever shown beside what was measured."""

from collections.abc import Mapping
from typing import Any

from building_env.leaderboard.paper.day import CENTRALIZED, DISTRIBUTED, SAME_INPUTS, Columns, Day, area_saving_percent

SOURCE = "Eini and Abdelwahed, arXiv:1902.10259, Table III"
PUBLISHED = {
    CENTRALIZED: Columns(89.95, 22.39, 80.96, 25.03, 78.66, 7413.8, 3120.0),
    DISTRIBUTED: Columns(11.65, 20.33, 15.70, 17.28, 31.90, 5529.1, 52.0),
}
PUBLISHED_AREA_SAVING_PERCENT = 25.42
PUBLISHED_RUN_TIME_RATIO = 60.0


def beside_published(days: Mapping[str, Day]) -> dict[str, Any]:
    """The measured days and the published figures, as plain data. A difference is measured less published."""
    rows = []
    for name, day in days.items():
        measured = day.columns._asdict()
        published = PUBLISHED[name]._asdict() if name in PUBLISHED else None
        difference = published and {
            key: None if value is None else value - published[key] for key, value in measured.items()
        }
        totals = {key: getattr(day, key) for key in ("heat_kwh", "cooling_kwh", "cost", "failed_solves")}
        compared = {"measured": measured, "published": published, "difference": difference}
        rows.append({"name": name, "control": day.task.control, **compared, **totals})
    centralized, distributed, same_inputs = (days[name].columns for name in (CENTRALIZED, DISTRIBUTED, SAME_INPUTS))
    return {
        "published_source": SOURCE,
        "rows": rows,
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
