"""Finding a model's objects by name, as the engine does."""

import string
from typing import Any

from building_env.energyplus.engine import Objects

_ASCII_CAPITALS = str.maketrans(string.ascii_lowercase, string.ascii_uppercase)


def capitals(name: str) -> str:
    """A name as the engine matches and reports it. It raises only the letters of ASCII, so "Küche" gives "KüCHE"."""
    return name.translate(_ASCII_CAPITALS)


def by_capitals(objects: Objects, kind: str) -> dict[str, dict[str, Any]]:
    """The objects of one type, by their names in capitals."""
    return {capitals(name): fields for name, fields in objects.get(kind, {}).items()}


def zones_named(objects: Objects, name: str) -> list[str]:
    """The zones, in capitals, that the name of a zone or of a list stands for."""
    zone_list = by_capitals(objects, "ZoneList").get(capitals(name))
    if zone_list is None:
        return [capitals(name)]
    return [capitals(str(member.get("zone_name"))) for member in zone_list.get("zones", [])]
