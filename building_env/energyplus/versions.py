"""Bringing a model of another version to the engine's own, field by field and by name.

The schemas of all versions come from the package `idfkit`.
"""

import math
import re
from collections import Counter
from functools import cache
from typing import Any

from building_env.energyplus.engine import ENGINE_VERSION, Objects
from building_env.energyplus.names import by_capitals, capitals
from building_env.errors import require

Version = tuple[int, int]
Fields = dict[str, Any]
OLDEST_VERSION = (8, 9)  # the first with a schema
NEWEST_VERSION = (26, 2)
# Types of other versions that become one of the engine's, and those that have no counterpart in it
CONVERTED = re.compile(r"(?i)construction:internalsource|(people|lights|\w+equipment):(instance|definition)")
TOO_NEW = re.compile(r"(?i)constructionassignmentset|schedule:year:rules")

_PLACE = "zone_or_zonelist_or_space_or_spacelist_name"
# A field that the engine does not know takes the first of these names that its object has.
RENAMED_FIELDS = {
    "zone_name": ("zone_or_zonelist_name", "zone_or_space_name"),
    "zone_or_zonelist_name": (_PLACE,),
    "people_per_zone_floor_area": ("people_per_floor_area",),
    "zone_floor_area_per_person": ("floor_area_per_person",),
    "watts_per_zone_floor_area": ("watts_per_floor_area",),
    "power_per_zone_floor_area": ("power_per_floor_area",),
    "flow_per_zone_floor_area": ("flow_rate_per_floor_area",),
    "flow_per_exterior_surface_area": ("flow_rate_per_exterior_surface_area",),
    "calculation_method": ("shading_calculation_update_frequency_method",),
    "calculation_frequency": ("shading_calculation_update_frequency",),
    "external_shading_calculation_method": ("shading_calculation_method",),
    "construction_with_shading_name_": ("construction_with_shading_name",),
    "external_shading_fraction_schedule_name": ("sunlit_fraction_schedule_name",),
}
# Fields of other versions that have no counterpart, and are listed as left out
_LOST_FIELDS = re.compile(
    r"shading_control_name|solar_and_daylighting_method|radiant_exchange_method|\w+_absorptance_inside_face"
    r"|source_present_after_layer_number|temperature_calculation_requested_after_layer_number|tube_spacing"
    r"|dimensions_for_the_ctf_calculation|two_dimensional_\w+|construction_assignment_set_name"
)
# By another version's choice in lower case. The engine's is taken only where the field offers it.
_RENAMED_CHOICES = {
    "zoneaveraged": "EnclosureAveraged",
    "averageoverdaysinfrequency": "Periodic",
    "timestepfrequency": "Timestep",
    "internalcalculation": "PolygonClipping",
    "scheduledshading": "Scheduled",
    "importedshading": "Imported",
    "absolute": "World",
    "worldcoordinatesystem": "World",
    "ulc": "UpperLeftCorner",
    "llc": "LowerLeftCorner",
    "urc": "UpperRightCorner",
    "lrc": "LowerRightCorner",
    "ccw": "Counterclockwise",
    "cw": "Clockwise",
    "fixed": "Space",
    "fueloil#1": "FuelOilNo1",
    "fueloil#2": "FuelOilNo2",
    "propanegas": "Propane",
    "water": "None",
    "steam": "DistrictHeatingSteam",
    "districtheating": "DistrictHeatingWater",
    "fixedwindow": "Window",
    "operablewindow": "Window",
    "skylight": "Window",
    "overheaddoor": "Door",
    "autosize": "Autocalculate",
}
_WEEK_FIELD = re.compile(r"(?P<field>schedule_week_name|(start|end)_(month|day))_(?P<week>\d+)")
_LEVEL = re.compile(r"number_of_people|(lighting|design)_level|(people|watts|power)_per_\w+")


def version_text(version: Version) -> str:
    """As in "25.2"."""
    return "{}.{}".format(*version)


def known_versions() -> list[Version]:
    """The versions that can be read, from the oldest."""
    released = [version[:2] for version in require("idfkit", "energyplus").ENERGYPLUS_VERSIONS]
    return sorted(version for version in released if OLDEST_VERSION <= version <= NEWEST_VERSION)


def version_of(stated: str | None, notes: list[str]) -> Version:
    """The version that a model states. It adds a note if that is not the engine's, and refuses one that is unknown."""
    engine = version_text(ENGINE_VERSION)
    if not stated:
        notes.append(f"The model names no version, so it is read as {engine}.")
        return ENGINE_VERSION

    match = re.match(r"(?P<major>\d{1,4})\.?(?P<minor>\d{0,4})", stated)
    version = (int(match["major"]), int(match["minor"] or 0)) if match else (0, 0)
    if version not in known_versions():
        span = f"{version_text(OLDEST_VERSION)} to {version_text(NEWEST_VERSION)}"
        advice = " Upgrade it with EnergyPlus's IDFVersionUpdater." if version < OLDEST_VERSION else ""
        raise ValueError(f"it is of version {stated[:20]}, but only the releases from {span} can be read.{advice}")
    if version != ENGINE_VERSION:
        notes.append(f"The model is of version {stated[:20]}, and was converted to {engine}.")
    return version


@cache
def schema(version: Version) -> Any:
    """A version's schema, as `idfkit` holds it."""
    idfkit = require("idfkit", "energyplus")
    return idfkit.get_schema(next(known for known in idfkit.ENERGYPLUS_VERSIONS if known[:2] == version))


def field_rules(kind: str, version: Version = ENGINE_VERSION) -> dict[str, Fields]:
    """The schema of each field of a type of object."""
    (rules,) = schema(version).get_object_schema(kind)["patternProperties"].values()
    return dict(rules.get("properties", {}))


def choices(rule: Fields) -> list[str]:
    """The words that a field's schema offers."""
    offered = [choice for branch in [rule, *rule.get("anyOf", [])] for choice in branch.get("enum", [])]
    return [choice for choice in offered if isinstance(choice, str) and choice]


def converted(objects: Objects, lost: Counter[str]) -> Objects:
    """The objects as the engine's version has them. `lost` counts the fields that have no place there.

    Raises:
        ValueError: If an object has a field that no version knows.
    """
    model: Objects = {}
    for kind, named in _with_engine_types(objects).items():
        rules = field_rules(kind)
        model[kind] = {}
        for name, fields in sorted(named.items()):
            fields = _with_listed_weeks(fields) if kind == "Schedule:Year" else fields
            kept = {field: value for field, value in fields.items() if not _is_lost(field, value, rules)}
            lost.update(f"{kind}.{field}" for field in fields if field not in kept and fields[field] != "")
            try:
                model[kind][name] = _converted_fields(kept, rules)
            except ValueError as error:
                raise ValueError(f"{kind} {name[:100]!r} {error}") from None
    return model


def _is_lost(field: str, value: Any, rules: dict[str, Fields]) -> bool:
    """Whether a field has no counterpart, or holds some word in place of a number that the engine can work out."""
    is_stray_word = isinstance(value, str) and value.isalpha() and value.lower() not in ("autocalculate", "autosize")
    return bool(_LOST_FIELDS.fullmatch(field)) or (is_stray_word and choices(rules.get(field, {})) == ["Autocalculate"])


def _with_engine_types(objects: Objects) -> Objects:
    """The same objects, with those of the `CONVERTED` types under the engine's."""
    plain = {kind: dict(named) for kind, named in objects.items() if not CONVERTED.fullmatch(kind)}
    for kind, named in objects.items():
        base, _, variant = kind.rpartition(":")
        if kind == "Construction:InternalSource":
            plain.setdefault(base, {}).update(named)
        elif variant == "Instance":
            definitions = by_capitals(objects, f"{base}:Definition")
            plain.setdefault(base, {}).update({name: _defined(name, named[name], definitions) for name in named})
    return plain


def _defined(name: str, instance: Fields, definitions: dict[str, Fields]) -> Fields:
    """An instance of people or equipment together with its definition, as one object."""
    own = dict(instance)
    reference = next((own.pop(field) for field in instance if field.endswith("_definition_name")), "")
    copies = own.pop("multiplier", 1)
    definition = definitions.get(capitals(str(reference)))
    if definition is None or not isinstance(copies, int | float):
        raise ValueError(f"the instance {name[:100]!r} needs a definition that exists, and a number as its multiplier.")

    for field, value in definition.items():
        if isinstance(value, int | float) and _LEVEL.fullmatch(field):
            value *= copies
        elif isinstance(value, int | float) and field == "floor_area_per_person":
            value = value / copies if copies else 0.0
        own[field] = value
    return own


def _with_listed_weeks(fields: Fields) -> Fields:
    """A `Schedule:Year` with its weeks in a list. Version 8.9 gave them numbered fields."""
    weeks: dict[int, Fields] = {}
    others = {}
    for field, value in fields.items():
        if match := _WEEK_FIELD.fullmatch(field):
            weeks.setdefault(int(match["week"]), {})[match["field"]] = value
        else:
            others[field] = value
    if weeks:
        others["schedule_weeks"] = [weeks[number] for number in sorted(weeks)]
    return others


def _converted_fields(fields: Fields, rules: dict[str, Fields]) -> Fields:
    result = {}
    for field, value in fields.items():
        if value in ("", None) or field.startswith("idf_"):
            continue  # fields such as idf_order are the bookkeeping of the engine's converter
        name = next((name for name in (field, *RENAMED_FIELDS.get(field, ())) if name in rules), None)
        if name is None:
            raise ValueError(f"has the field {field[:100]!r}, which EnergyPlus does not know.")
        result[name] = _converted_value(name, value, rules[name])
    return result


def _converted_value(field: str, value: Any, rule: Fields) -> Any:
    """A value as the engine spells it. One that is wrong in a plain way is left for the engine to name."""
    if isinstance(value, list) and "items" in rule and all(isinstance(group, dict) for group in value):
        return [_converted_fields(group, rule["items"]["properties"]) for group in value]
    if isinstance(value, list | dict) or "items" in rule:
        raise ValueError(f"has the wrong kind of value in its field {field!r}.")
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"has {value} in its field {field!r}.")
    if isinstance(value, float) and value.is_integer() and rule.get("type") == "integer":
        return int(value)
    if isinstance(value, str):
        offered = {choice.lower(): choice for choice in choices(rule)}
        renamed = _RENAMED_CHOICES.get(value.lower(), "")
        return offered.get(value.lower()) or offered.get(renamed.lower()) or value
    return value
