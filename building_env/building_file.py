"""Reading a building from a TOML file."""

import os
import tomllib
from pathlib import Path

from building_env.building import Building


def read_building(path: str | os.PathLike[str]) -> Building:
    return Building.model_validate(tomllib.loads(Path(path).read_text(encoding="utf-8")))
