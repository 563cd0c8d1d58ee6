"""What release 1.1.0 offered. Run under that release, this file wrote `surface.json`."""

import importlib
import json
import runpy
from pathlib import Path

import building_env

HERE = Path(__file__).parent
EARLIER = runpy.run_path(str(HERE.parent / "release_1_0" / "record.py"))
# These are in no `__all__`, but the API reference lists them.
DOCUMENTED = ["building_env.tasks.linear:LinearModel", "building_env.tasks.linear:Forecast"]
LISTS = ["building_env:TASK_IDS", "building_env.baselines:POLICY_NAMES", "building_env.weather:CLIMATES"]


def find(name):
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)


def described(name):
    """The signatures of a public name and of its members."""
    found = EARLIER["signatures"](name, find(name))
    for parameters in found.values():
        for parameter in parameters or ():
            # This default's class is not public, so its name and fields may change. The results pin its values.
            if name.endswith(":DayAheadPrices") and parameter[0] == "levels" and parameter[2]:
                parameter[2] = "<object>"
    return found


def surface():
    modules = sorted({*EARLIER["modules"](), *EARLIER["PACKAGES"]} - {"building_env.episodes"})  # an old path
    lists = {module: vars(importlib.import_module(module)).get("__all__") for module in modules}
    exported = {module: names for module, names in lists.items() if names}
    public = [f"{module}:{name}" for module, names in exported.items() for name in names]
    return {
        "exported": exported,
        "names": {member: each for name in public + DOCUMENTED for member, each in described(name).items()},
        "lists": {name: list(find(name)) for name in LISTS},
        "flags": EARLIER["flags"](),
        "modules": modules,
    }


def as_text(part):
    """JSON with a line for each item."""
    if isinstance(part, list):
        return "[\n" + ",\n".join(f"  {json.dumps(each)}" for each in part) + "\n ]"
    return "{\n" + ",\n".join(f"  {json.dumps(key)}: {json.dumps(each)}" for key, each in part.items()) + "\n }"


if __name__ == "__main__":
    assert building_env.__version__ == "1.1.0"
    parts = ",\n".join(f' "{name}": {as_text(part)}' for name, part in surface().items())
    (HERE / "surface.json").write_text(f"{{\n{parts}\n}}\n", encoding="utf-8")
