"""Modules that have moved stay importable under the paths that they had in earlier releases."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old path, and the modules that now hold what it did
MOVED = {
    **{name: f"model.{name}" for name in ("actuator", "building_file", "cost", "network", "summary")},
    **{name: f"tasks.{name}" for name in ("buildings", "episodes", "observation", "options", "paper_day")},
    **{f"episodes.{name}": f"tasks.episodes.{name}" for name in ("draws", "people", "signals")},
    "episodes.indoors": "tasks.episodes.setpoints tasks.episodes.start tasks.episodes.parameters",
    "episodes.outdoors": "tasks.episodes.outdoors tasks.episodes.prices",
    **{name: f"engine.{name}" for name in ("batch", "kernel", "tables")},
    **{name: f"envs.{name}" for name in ("multi_agent", "vector")},
    **{name: f"render.{name}" for name in ("floor_plan", "scene")},
    "building": "model.building model.fields model.schedule escaping",
    "series": "model.discretisation",
    "model.reference": "functional.physics",
    "tasks.reference": "functional.observer",
    "task": "tasks.definition",
    "local": "tasks.agent_view",
    "tabulate": "engine.table_builder",
    "env": "envs.single",
    "rendering": "render.renderer",
    "drawing": "render.picture",
    "lettering": "render.ansi",
    "text": "files",
    **{
        f"weather.{name}": f"weather.readers.{name}"
        for name in ("csv_prices", "csv_weather", "dates", "epw", "gaps", "readings", "table")
    },
    "weather.stamps": "weather.readers.stamps weather.readers.numbers",
    **{
        f"baselines.{name}": f"baselines.mpc.{name}"
        for name in ("bilinear", "centralized", "distributed", "goal_coordination", "observer")
    },
    "baselines.training.recurrent.plants": "baselines.training.recurrent.buildings",
    "baselines.mpc": "baselines.mpc.base",
    "baselines.rooms": "baselines.mpc.room_models",
    "baselines.outlook": "tasks.forecast",
    "baselines.optimum": "baselines.optimal.solve",
    "baselines.exact": "baselines.optimal.plant",
    "baselines.programme": "baselines.optimal.programme",
    "baselines.learned": "baselines.learned.onnx_policy",
    **{f"baselines.{name}": f"baselines.learned.{name}" for name in ("manifest", "memory")},
    "leaderboard.adapters": "baselines.adapters",
    **{
        f"leaderboard.{name}": f"leaderboard.scoring.{name}"
        for name in ("contestant", "evaluation", "journal", "playing", "protocol", "statistics", "workers")
    },
    **{f"leaderboard.{name}": f"leaderboard.records.{name}" for name in ("entry", "verification")},
    **{
        f"leaderboard.{name}": f"leaderboard.report.{name}"
        for name in ("columns", "markdown", "page", "plots", "ranking", "shipped")
    },
    "leaderboard.figures": "leaderboard.scoring.results",
    "leaderboard.storage": "leaderboard.records.attachments files",
    "leaderboard.paper": "leaderboard.paper.day",
    "leaderboard.paper_figures": "leaderboard.paper.plots",
    "leaderboard.paper_published": "leaderboard.paper.published",
}
RENAMED = {"Setting": "Scenario", "Tabulator": "TableBuilder", "Preview": "Forecaster", "Seen": "Reading"}
_PREFIX = "building_env."


def forwarding(old_path: str) -> Callable[[str], Any]:
    """A module's `__getattr__` that looks in the modules that took its place."""

    def find(name: str) -> Any:
        if name == "__all__" or not name.startswith("__"):
            new_paths = MOVED[old_path.removeprefix(_PREFIX)].split()
            homes = [importlib.import_module(_PREFIX + path) for path in new_paths]
            new_name = RENAMED.get(name, name)
            for home in homes:
                if hasattr(home, new_name):
                    return getattr(home, new_name)
            if name == "__all__":
                return [each for home in homes for each in vars(home) if not each.startswith("_")]
        raise AttributeError(f"module {old_path!r} has no attribute {name!r}")

    return find


class _OldPaths:
    """An import hook. It comes after Python's own, so a real module of an old name wins."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        old = name.removeprefix(_PREFIX)
        if not name.startswith(_PREFIX) or old not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=old == "episodes")  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forwarding(module.__name__)


def keep_old_paths() -> None:
    hook = _OldPaths()
    sys.meta_path.append(hook)
    # Importing this one would put the module in the place of the function `baselines.optimum`, so it is ready-made.
    name = f"{_PREFIX}baselines.optimum"
    sys.modules[name] = importlib.util.module_from_spec(ModuleSpec(name, None))
    hook.exec_module(sys.modules[name])
