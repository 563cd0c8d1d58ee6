import json
from pathlib import Path

from carried_rule import supply


def make(env, loss):
    task = env.unwrapped.task
    gain = json.loads(Path(__file__).with_name("gain.json").read_text())
    return lambda observation: task.actuator.action(supply(task.layout.decode(observation), gain, loss))
