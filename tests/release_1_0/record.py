"""What release 1.0.0 offered and did. Run under that release, this file wrote `surface.json` and `behaviour.npz`."""

import importlib
import inspect
import json
import pkgutil
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer

import building_env
from building_env.baselines import load_policy, optimum
from building_env.cli import app

HERE = Path(__file__).parent
COTTAGE = str(HERE / "stored" / "cottage.toml")
PACKAGES = ["building_env", *(f"building_env.{name}" for name in ("weather", "wrappers", "baselines", "leaderboard"))]
PACKAGES += ["building_env.cli", "building_env.episodes"]

_WAVE = (5 + 8 * np.sin(np.arange(24 * 40) / 24 * 2 * np.pi) + np.arange(24 * 40) / 100).round(2)
_TARIFF = {"price": (0.1 + np.arange(24 * 365) % 37 / 100).tolist(), "carbon": [0.2] * 12 + [0.4] * 12}
VARIANTS = {
    **{task: (task, {}) for task in ("SixRoom-v0", "SixRoomPaper-v0", "SixRoomUncertain-v0", "SixRoomHouse-v0")},
    "tower": ("Tower-v0", {"rooms": 34}),
    "power": ("SixRoom-v0", {"control": "power", "tracking_weight": 0.7}),
    "priced air": ("SixRoom-v0", {"reward": "energy", "price": 0.3, "weather": "tampa"}),
    "band": ("SixRoom-v0", {"reward": "comfort", "control": "full"}),
    "cottage": ("SixRoomUncertain-v0", {"building": COTTAGE, "weather": "chicago", "disable": ["sensors"]}),
    "cottage week": ("SixRoomHouse-v0", {"building": COTTAGE, "weather": "tucson", "price": _TARIFF}),
    "arrays": ("SixRoomHouse-v0", {"weather": _WAVE, "control": "temperature", "disable": "occupancy"}),
    "short record": ("SixRoomUncertain-v0", {"weather": _WAVE[:72]}),
}
CONTROLLERS = ("thermostat", "pi", "cmpc", "dmpc")


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, None if each.default is each.empty else repr(each.default)] for each in listed]


def signatures(name, value):
    """Of a function, or of a class and those of its public members that the package defines."""
    if not inspect.isclass(value):
        return {name: parameters(value) if callable(value) else None}
    found = {name: None if issubclass(value, Exception) else parameters(value)}
    for owner in value.__mro__[::-1]:
        for member in vars(owner) if owner.__module__.startswith("building_env") else ():
            if not member.startswith("_"):
                own = getattr(value, member)
                found[f"{name}.{member}"] = parameters(own) if inspect.isfunction(own) else None
    return found


def public_names():
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            found |= signatures(f"{package.__name__}:{name}", getattr(package, name))
    return found


def flags():
    return {
        f"{name} {flag}": repr(each.default)
        for name, command in typer.main.get_command(app).commands.items()
        for each in command.params
        for flag in each.opts + each.secondary_opts
    }


def modules():
    """Each module, with the classes and functions that it defines."""
    root = Path(building_env.__file__).parents[1]
    found = {}
    for folder in ("building_env", "wrappers", "baselines", "leaderboard", "cli"):
        prefix = "building_env." + ("" if folder == "building_env" else f"{folder}.")
        for each in pkgutil.walk_packages([str(root / folder)], prefix):
            members = vars(importlib.import_module(each.name)).items()
            own = [name for name, value in members if getattr(value, "__module__", None) == each.name]
            found[each.name] = [name for name in own if not name.startswith("_")]
    return found


def behaviour(variant):
    """A day under fixed actions in each split, each controller's cost over some hours, and the optimum."""
    task, options = VARIANTS[variant]
    found = {}
    for split in ("train", "test"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            env = gym.make(task, split=split, **options)
            observation, _ = env.reset(seed=5)
        size = env.action_space.shape[0]
        for step in range(96):
            observation, reward, _, _, info = env.step(np.sin(1.7 * step + np.arange(size)))
        found |= {f"{split} {name}": value for name, value in {**info, "reward": reward, "seen": observation}.items()}
        found[f"{split} next episode"] = env.reset()[0]
    for name in CONTROLLERS:
        policy, (observation, _), cost = load_policy(name, env), env.reset(seed=1), 0.0
        for _ in range(48):
            observation, reward, *_ = env.step(policy.predict(observation)[0])
            cost -= reward
        found[f"cost of {name}"] = cost
    if env.unwrapped.task.control != "full":
        found["cost of the optimum"] = optimum(env).cost
    return {f"{variant}: {name}": np.asarray(value, np.float64) for name, value in found.items()}


if __name__ == "__main__":
    assert building_env.__version__ == "1.0.0"
    parts = {"names": public_names(), "flags": flags(), "modules": modules()}
    rows = {
        key: ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()) for key, part in parts.items()
    }
    (HERE / "surface.json").write_text("{\n" + ",\n".join(f' "{k}": {{\n{v}\n }}' for k, v in rows.items()) + "\n}\n")
    np.savez_compressed(HERE / "behaviour.npz", **{k: v for each in VARIANTS for k, v in behaviour(each).items()})
