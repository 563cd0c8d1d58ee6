"""What release 1.1.0's tasks, options and controllers did. Run under that release, this file wrote `behaviour.npz`."""

import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np

import building_env
from building_env.baselines import load_policy, optimum

HERE = Path(__file__).parent
STORED = HERE / "stored"
VARIANTS = {
    "grid": ("SixRoomGrid-v0", {}),
    "homes": ("Homes-v0", {}),
    "office": ("Office-v0", {}),
    "typical home": ("Homes-v0", {"days": 2, "disable": ["parameters"]}),
    "days": ("SixRoomUncertain-v0", {"days": 2}),
    "step_minutes": ("SixRoom-v0", {"step_minutes": 20}),
    "months": ("SixRoomHouse-v0", {"months": [6, 7], "days": 3, "step_minutes": 30}),
    "start": ("SixRoomHouse-v0", {"start": "02-10", "weather": "chicago", "days": 2}),
    "power_limit": ("SixRoomHouse-v0", {"power_limit": 1.0, "months": [1], "days": 2}),
    "tighter grid": ("SixRoomGrid-v0", {"power_limit": 0.8, "days": 2}),
    "emitters and ground": ("SixRoomHouse-v0", {"building": STORED / "villa.toml", "start": "01-30", "days": 4}),
    "ground with no dates": ("SixRoomUncertain-v0", {"building": STORED / "villa.toml"}),
    "imported": ("Office-v0", {"building": STORED / "imported.toml", "months": [1], "days": 2}),
    "fitted": ("SixRoomHouse-v0", {"building": STORED / "fitted.toml", "months": [1], "days": 2}),
}
CONTROLLERS = ("thermostat", "pi", "cmpc", "dmpc", "decentralized")
MORE_POLICIES = {
    "grid": ("ppo", "ippo"),
    "homes": ("adaptive", "informed", "ppo", "recurrent"),
    "office": ("ppo",),
    "days": ("adaptive", "informed"),
}
POLICY_STEPS = 72


def make(task, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return gym.make(task, **options)


def under_fixed_actions(env, steps=None):
    """The first step, the last one and the totals of an episode, or of its first steps."""
    observation, _ = env.reset(seed=5)
    found = {"first observation": observation}
    size = env.action_space.shape[0]
    rewards = []
    observations = []
    over = False
    while not over and len(rewards) != steps:
        observation, reward, _, over, info = env.step(np.sin(1.7 * len(rewards) + np.arange(size)))
        rewards.append(reward)
        observations.append(observation)
    found |= {f"last {name}": value for name, value in info.items()}
    found["last observation"] = observation
    found["mean observation"] = np.mean(observations, axis=0, dtype=np.float64)
    found["return"] = sum(rewards)
    found["steps"] = len(rewards)
    return found


def plant(variant):
    task, options = VARIANTS[variant]
    found = {}
    for split in ("train", "test"):
        env = make(task, split=split, **options)
        found |= {f"{split} {name}": value for name, value in under_fixed_actions(env).items()}
        found[f"{split} next episode"] = env.reset()[0]
    return found


def costs(variant):
    """Each policy's cost over the first steps of an episode, and the optimum of all of it."""
    task, options = VARIANTS[variant]
    env = make(task, split="test", **options)
    found = {}
    for name in CONTROLLERS + MORE_POLICIES.get(variant, ()):
        observation, _ = env.reset(seed=1)
        policy = load_policy(name, env)
        found[name] = 0.0
        for _ in range(POLICY_STEPS):
            observation, reward, *_ = env.step(policy.predict(observation)[0])
            found[name] -= reward
    found["optimum"] = optimum(env).cost
    return found


def on_the_engine():
    """An imported file also carries its model, for EnergyPlus itself."""
    task, options = VARIANTS["imported"]
    with make(task, simulator="energyplus", **options) as env:
        found = under_fixed_actions(env, steps=24)
    return {name: found[name] for name in ("last temperature", "return")}


if __name__ == "__main__":
    assert building_env.__version__ == "1.1.0"
    parts = {"engine": on_the_engine()}
    for variant in VARIANTS:
        parts[f"plant of {variant}"] = plant(variant)
        parts[f"costs of {variant}"] = costs(variant)
    # One array for each part, since an archive's overhead for each array would outweigh the numbers
    arrays = {}
    for part, found in parts.items():
        fields = [(name, np.float64, np.shape(value)) for name, value in found.items()]
        arrays[part] = np.array(tuple(found.values()), fields)
    np.savez_compressed(HERE / "behaviour.npz", **arrays)
