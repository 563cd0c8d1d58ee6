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
        seen = self.task.layout.decode(observation)  # physical values, by name
        setpoint = seen["temperature"] + seen["error"]

        heating_curve = setpoint + LOSS * (setpoint - seen["outdoor+0h"])
        supply_temperature = heating_curve + GAIN * seen["error"]
        action = self.task.actuator.action(supply_temperature)
        return action, None  # it keeps no state


if __name__ == "__main__":
    # Settings are chosen on training episodes. Leave out `split` and `episodes` for the leaderboard's score.
    for policy in ("own_controller:HeatingCurve", "thermostat", "pi"):
        result = evaluate(policy, "SixRoom-v0", episodes=10, split="train")
        print(result)
