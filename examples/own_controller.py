"""A hand-written controller, scored beside two baselines: python examples/own_controller.py"""

from typing import Any

import numpy as np

from building_env.leaderboard import evaluate

GAIN = 6.0  # K of supply air for each K of error
LOSS = 0.4  # K of supply air for each K between the set-point and outdoors


class HeatingCurve:
    """Supply air that is warmer the colder it is outside, corrected by each room's error."""

    def __init__(self, env: Any) -> None:
        self.task = env.unwrapped.task

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        seen = self.task.layout.decode(observation)
        setpoint = seen["temperature"] + seen["error"]
        supply_temperature = setpoint + LOSS * (setpoint - seen["outdoor+0h"]) + GAIN * seen["error"]
        return self.task.actuator.action(supply_temperature), None


if __name__ == "__main__":
    # Settings are chosen on training episodes. Leave out `split` and `episodes` for the leaderboard's score.
    for policy in ("own_controller:HeatingCurve", "thermostat", "pi"):
        print(evaluate(policy, "SixRoom-v0", episodes=10, split="train"))
