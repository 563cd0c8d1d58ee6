"""The files that a user of release 1.1.0 could write. Run under that release, this file wrote most of `stored/`.

`cabin.toml` is the tutorial's, `villa.toml` was written for these tests, and `imported.toml` came from
`building-env import tests/energyplus/studio.idf`.
"""

import csv
import json
import os
import runpy
import shutil
import sys
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import gymnasium as gym
import numpy as np

import building_env
from building_env import baselines
from building_env.fitting import fit_building
from building_env.leaderboard import evaluate, rollout, save_entry
from building_env.wrappers import DiscreteActions, RecordCSV, SetpointActions

HERE = Path(__file__).parent
STORED = HERE / "stored"
SHORT = {"days": 1, "step_minutes": 60}
POLICIES = {"memory": "SixRoom-v0", "rooms": "SixRoomGrid-v0", "levels": "SixRoom-v0", "setpoints": "SixRoomHouse-v0"}
_TINY = {"rounds": 2, "buildings": 4, "validation_episodes": 1, "width": 8, "rollout_steps": 8}
RUNS = {
    "recurrent": _TINY | {"steps": 768, "learning_rate": 0.02},
    "ppo": _TINY | {"steps": 256, "learning_rate": 0.02, "batch_size": 16},
}
DATASET = "homes/pi-v0"
CARRIED = """import json
from pathlib import Path

from carried_rule import supply


def make(env, loss):
    task = env.unwrapped.task
    gain = json.loads(Path(__file__).with_name("gain.json").read_text())
    return lambda observation: task.actuator.action(supply(task.layout.decode(observation), gain, loss))
"""
CARRIED_RULE = """def supply(seen, gain, loss):
    return seen["temperature"] + gain * seen["error"] + loss * (seen["temperature"] - seen["outdoor+0h"])
"""


class Stopped(Exception):
    """Stands for an interruption."""


def stop_at(count):
    def progress(done, total):
        if done == count:
            raise Stopped

    return progress


def read_table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def train(algorithm, folder, progress):
    return baselines.train(algorithm, "Homes-v0", folder, settings=RUNS[algorithm], progress=progress, days=1)


def resume_with(algorithm, folder, change):
    """The validation cost after the second round, once `change` has altered what Adam stored for each weight."""
    import torch

    shutil.copytree(STORED / algorithm, folder)
    checkpoint = torch.load(folder / "checkpoint.pt", weights_only=True)
    optimizer = checkpoint["model"]["optimizer" if algorithm == "recurrent" else "policy.optimizer"]
    for moments in optimizer["state"].values():
        change(moments)
    torch.save(checkpoint, folder / "checkpoint.pt")
    with suppress(Stopped):  # before the reference lines, which take time
        train(algorithm, folder, stop_at(2))
    return float(read_table(folder / "curve.csv")[1]["cost"])


def freeze(moments):
    """Adam divides its steps by the root of this, so the weights stay as they were stored."""
    moments["exp_avg_sq"].fill_(1e30)


def coast(moments):
    """The stored moments keep their ratio and drown every new gradient, so they alone move the weights."""
    moments["exp_avg"].mul_(1e12)
    moments["exp_avg_sq"].mul_(1e24).add_(1e12)


def actions_of(name):
    """What a stored policy does in the first steps of two episodes, between which it must forget."""
    env = gym.make(POLICIES[name])
    policy = baselines.load_policy(STORED / "policies" / f"{name}.onnx", env)
    actions = []
    for seed in (0, 1):
        observation, _ = env.reset(seed=seed)
        for step in range(4):
            actions.append(policy.predict(observation, episode_start=np.array([step == 0]))[0])
            observation, *_ = env.step(actions[-1])
    return np.array(actions, np.float64)


def write_tables(folder):
    """`RecordCSV`'s files for a whole episode and a broken-off one, and a rollout's table."""
    options = {"building": STORED / "cabin.toml", **SHORT}
    with RecordCSV(gym.make("SixRoomGrid-v0", **options), folder, trajectory_every=2) as env:
        for seed, steps in ((3, 24), (4, 2)):
            env.reset(seed=seed)
            for step in range(steps):
                env.step(np.sin(step + np.arange(2)))
    rollout("pi", "SixRoomGrid-v0", **options).to_csv(folder / "rollout.csv")


def score_with_journal(journal, progress=None):
    return evaluate("pi", "Homes-v0", 2, journal=journal, progress=progress, **SHORT)


def write_policies():
    import torch
    from stable_baselines3 import PPO

    class Memory(torch.nn.Module):
        def __init__(self, entries, outputs):
            super().__init__()
            self.cell = torch.nn.LSTMCell(entries, 3)
            self.head = torch.nn.Linear(3, outputs)

        def forward(self, observation, hidden, cell):
            hidden, cell = self.cell(observation, (hidden, cell))
            return self.head(hidden), hidden, cell

    torch.manual_seed(0)
    folder = STORED / "policies"
    states = [(3,), (3,)]
    env = gym.make(POLICIES["memory"])
    baselines.export_policy(Memory(env.observation_space.shape[0], 6), folder / "memory.onnx", env, state_shapes=states)
    env = building_env.parallel_env(POLICIES["rooms"])
    entries = env.observation_space("room_1").shape[0]
    baselines.export_policy(Memory(entries, 1), folder / "rooms.onnx", env, state_shapes=states)
    wrapped = {
        "levels": DiscreteActions(gym.make(POLICIES["levels"]), levels=(0, 0.4)),
        "setpoints": SetpointActions(gym.make(POLICIES["setpoints"]), limits=(18, 30), deadband=1),
    }
    for name, env in wrapped.items():
        model = PPO("MlpPolicy", env, policy_kwargs={"net_arch": [4]}, seed=0)
        baselines.export_policy(model, folder / f"{name}.onnx")


def write_entries():
    folder = STORED / "entries"
    result = evaluate(STORED / "policies" / "memory.onnx", "SixRoom-v0", 2)
    save_entry(result, folder / "onnx.json", "Memory", "Untrained.", method="memory", training_seed=3)

    Path("carried_policy.py").write_text(CARRIED)
    Path("carried_rule.py").write_text(CARRIED_RULE)
    Path("gain.json").write_text("6.0\n")
    Path("notes.txt").write_text("Attached by name.\n")
    result = evaluate("carried_policy:make", "SixRoom-v0", 2, settings={"loss": 0.4}, attach=["notes.txt"])
    save_entry(result, folder / "carried.json")

    runpy.run_path(str(HERE.parent / "release_1_0" / "test_release.py"))["write_weather_and_prices"]()
    files = {"building": STORED / "cabin.toml", "weather": "berlin.epw", "price": "day_ahead.csv"}
    result = evaluate("pi", "SixRoomHouse-v0", 2, power_limit=1.0, months=[1], **files, **SHORT)
    save_entry(result, folder / "attached.json")

    save_entry(evaluate("cmpc", "SixRoomGrid-v0", 2, settings={"horizon": 8}, days=1), folder / "settings.json")


def write_fitted_building():
    shutil.copy(STORED / "cabin.toml", "cabin.toml")
    runpy.run_path(str(HERE / "programs" / "tutorial_building.txt"))  # it writes the log
    fit_building("log.csv").save(STORED / "fitted.toml")


def write_files():
    write_fitted_building()
    write_policies()
    write_entries()
    write_tables(STORED / "tables")
    with suppress(Stopped):
        score_with_journal(STORED / "journal.txt", stop_at(1))
    os.environ["MINARI_DATASETS_PATH"] = str(STORED / "minari")
    baselines.record_dataset("pi", "Homes-v0", DATASET, episodes=1, **SHORT)
    for algorithm in RUNS:
        with suppress(Stopped):
            train(algorithm, STORED / algorithm, stop_at(1))
        (STORED / algorithm / "curve.png").unlink()
    meanings = {
        "actions": {name: actions_of(name).round(7).tolist() for name in POLICIES},
        "coasting": {algorithm: resume_with(algorithm, Path(algorithm), coast) for algorithm in RUNS},
        "journal": [each.cost for each in score_with_journal(None).episodes],
    }
    (HERE / "meanings.json").write_text(json.dumps(meanings) + "\n", encoding="utf-8")


if __name__ == "__main__":
    assert building_env.__version__ == "1.1.0"
    sys.dont_write_bytecode = True
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_files()
