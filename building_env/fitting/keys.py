"""The names of a log's columns, such as "heat.kitchen", and the units that each kind may have."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from building_env.errors import unknown_name
from building_env.weather.readers import units as known
from building_env.weather.readers.stamps import TIME_KEYS
from building_env.weather.readers.units import Unit, Units

# A stage with a number, or `aux`, is a further heater or cooler in the same place.
_EQUIPMENT = r"(?:heat|aux|cooling)[23]?"
_KEY = re.compile(
    rf"(?is)\s*(?P<kind>temperature|boundary|{_EQUIPMENT})\s*\.\s*(?P<place>.+?)\s*"
    rf"|\s*(?P<alone>outdoor|ghi|{_EQUIPMENT})\s*"
)
_EQUIPMENT_KEYS = ["heat.ROOM", "heat", "cooling.ROOM", "cooling", "heat2", "aux"]

# These give the share of the time or of the full power, which a rating turns into W.
DUTY = (
    Unit("s", r"\b(s|secs?|seconds?)$", 1.0, per_row=True),
    Unit("min", r"\b(mins?|minutes?)$", 60.0, per_row=True),
    Unit("h", r"^(h|hrs?|hours?)$", 3600.0, per_row=True),
    Unit("%", r"\b(percent|pct)$", 0.01),
    Unit("fraction", r"^(fraction|on off|0 1)$"),
)
UNITS = {unit.name: unit for unit in known.POWER + known.TEMPERATURE + DUTY}


def plain_key(name: str) -> str:
    """A key in its plain spelling, such as "heat.Hall" for " Heat . Hall", or "" for text that is no key."""
    match = _KEY.fullmatch(name)
    if not match:
        return ""
    if match["alone"]:
        return match["alone"].lower()
    return f"{match['kind'].lower()}.{match['place']}"


def with_plain_keys(keyword: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The value of `columns=`, `units=` or `ratings=`. A key that means nothing there is refused."""
    others = {"columns": TIME_KEYS, "units": ("temperature", "boundary"), "ratings": ()}[keyword]
    valid = _EQUIPMENT_KEYS
    if keyword != "ratings":
        valid = ["outdoor", "ghi", "temperature.ROOM", "boundary.NAME", *valid, *others]

    plain = {}
    for name, value in given.items():
        key = name if name in others else plain_key(name)
        if not key or (keyword == "ratings" and not is_equipment(key)):
            raise unknown_name(f"key of {keyword}", name, valid)
        plain[key] = value
    return plain


def kind_of(key: str) -> str:
    """The part of a key before its dot, such as "heat" for "heat.kitchen"."""
    return key.partition(".")[0]


def place_of(key: str) -> str:
    """The part of a key after its dot, or "" if it has none."""
    return key.partition(".")[2]


def places_of(kind: str, keys: Iterable[str]) -> list[str]:
    """The rooms or boundaries in the keys of one kind."""
    return [place_of(key) for key in keys if key.startswith(f"{kind}.")]


def key_of(kind: str, place: str) -> str:
    """The key of one kind in a place, or in the whole building for the place ""."""
    return f"{kind}.{place}" if place else kind


def is_equipment(key: str) -> bool:
    """Whether the key is that of a heater or a cooler."""
    return bool(re.fullmatch(_EQUIPMENT, kind_of(key)))


def is_cooling(key: str) -> bool:
    """Whether the key is that of a cooler."""
    return key.startswith("cooling")


def units_of(key: str) -> Units:
    """The units that a column may have."""
    if is_equipment(key):
        return known.POWER + DUTY
    return known.IRRADIANCE if key == "ghi" else known.TEMPERATURE


def unit_named(key: str, text: str) -> Unit:
    """The unit of a column that some text names."""
    choices = units_of(key)
    named = known.units_in(text.replace("%", " percent "), choices)
    if len(named) != 1:
        raise unknown_name(f"unit of {key}", text, [unit.name for unit in choices])
    return named[0]
