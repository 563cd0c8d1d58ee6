"""Every value that the paper leaves unstated and that was calibrated against its Table III."""

from typing import Any

from building_env.tasks.episodes.outdoors import CosineDay
from building_env.tasks.episodes.setpoints import FixedSetpoints

OUTDOORS = CosineDay(lowest=(-6, -6), highest=(4, 4), coldest_hour=(3, 3))

# °C, with a row for each room and a column for each of 0-6, 6-12, 12-18, 18-21 and 21-24 h
SETPOINTS = FixedSetpoints(
    (
        (20, 10, 12, 20, 18),
        (17, 8, 10, 17, 15),
        (18, 5, 8, 20, 18),
        (20, 10, 12, 20, 18),
        (21, 10, 12, 23, 20),
        (19, 8, 10, 21, 19),
    )
)

# The controllers' settings. Defaults are spelled out, so that no tuned value moves the paper's table.
_BOTH = {
    "horizon": 10,
    "move_weight": 0.0,
    "smoothing": 0.0,
    "terminal_weight": False,
    "observer": False,
}
CENTRALIZED: dict[str, Any] = {
    **_BOTH,
    "control_horizon": None,
    "lowest_airflow_share": 0.3,
    "airflow_weight": 1 / 1600,
    "switches": False,
    "tolerance": 1e-4,
}
DISTRIBUTED: dict[str, Any] = {
    **_BOTH,
    "solver": "closed_form",
    "control_horizon": 3,
    "max_rounds": 1,  # the paper's steps 1 to 4 exchange plans once
    "rho": 1.0,
    "relaxation": 0.5,
    "tolerance": 0.0,
    "interaction_weight": 0.0,
}
# Section IV solves each room's problem by the three-level scheme in place of the closed-form law, for all its moves.
THREE_LEVEL: dict[str, Any] = {"solver": "hamiltonian", "control_horizon": None}
