"""Every value that the paper leaves unstated and that was calibrated against its Table III."""

from building_env.episodes import CosineDay, FixedSetpoints

OUTDOORS = CosineDay(lowest=(-6, -6), highest=(4, 4), coldest_hour=(3, 3))

# 0-6, 6-12, 12-18, 18-21 and 21-24 h
SETPOINTS = FixedSetpoints(
    (
        (20, 10, 12, 20, 18),
        (17, 8, 10, 17, 15),
        (18, 5, 8, 20, 18),
        (20, 10, 12, 22, 20),
        (21, 10, 12, 22, 20),
        (19, 8, 10, 21, 19),
    )
)
