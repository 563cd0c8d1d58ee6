"""The objects of a model that describe its envelope and its use, and an account of all the others."""

import base64
import json
import os
import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from building_env.energyplus import coverage, versions
from building_env.energyplus.engine import ENGINE_VERSION, Objects, naming_model
from building_env.energyplus.names import capitals, zones_named
from building_env.energyplus.reading import Listed, leading_value, listed_objects, parsed_json, with_fields
from building_env.files import read_text

MAX_BYTES = 100_000_000
MAX_ZONES = 500
MAX_SURFACES = 20_000
_SHADOW_SETTING = re.compile("update_freq|maximum_fig|sky_diffuse|disable")
_IDLE_AIRFLOW_NETWORKS = ("nomultizoneordistribution", "multizonewithdistributiononlyduringfanoperation")
_AIRFLOW_ADVICE = (
    " To do without it, set AirflowNetwork:SimulationControl to NoMultizoneOrDistribution, and give the zones"
    " ZoneInfiltration objects."
)
_MOST_NAMES = 5  # in a note


class Envelope(NamedTuple):
    """What an import keeps of a model."""

    objects: Objects
    conditioned: list[str]  # the zones that had a thermostat, in capitals
    left_out: Counter[str]  # of the network, by type
    notes: list[str]
    left_out_fields: Counter[str]  # of the objects that are used, as in "Lights.return_air_fraction"


def read_envelope(path: str | os.PathLike[str]) -> Envelope:
    """Read a model's file. A ValueError names the file, and says why it cannot be imported."""
    text = read_text(path, MAX_BYTES)
    with naming_model(path):
        return _envelope(listed_objects(text), Path(path).expanduser())


def _envelope(listed: list[Listed], file: Path) -> Envelope:
    _check_size(listed)
    notes: list[str] = []
    stated = next((leading_value(item) for item in listed if item.kind.lower() == "version"), None)
    version = versions.version_of(stated, notes)
    listed = _with_proper_types(listed, version)

    readable = [item for item in listed if _is_read(item.kind)]
    chosen, unused, named = _in_use(readable)
    _check_representable(listed, named)

    left_out_fields: Counter[str] = Counter()
    given = with_fields([item for item in chosen if item.kind != "Version"], version)
    objects = versions.converted(given, left_out_fields)
    objects["Version"] = {"version": {"version_identifier": versions.version_text(ENGINE_VERSION)}}
    _leave_out_fields(objects, left_out_fields)
    _locate_schedule_files(objects, file.absolute().parent)

    left_out = Counter(item.kind for item in listed if not _is_read(item.kind))
    left_out.update(item.kind for item in chosen if coverage.ENGINE_ONLY.fullmatch(item.kind))
    if unused:
        by_type = counted(item.kind for item in unused)
        notes.append(f"Nothing that is imported needs these, so they are left out: {by_type}.")
    notes += _actuator_notes(listed, chosen)
    return Envelope(objects, _conditioned(objects, listed, notes), left_out, notes, left_out_fields)


def counted(names: Iterable[str]) -> str:
    """As in "Lights (2), People (1)". A `Counter` gives its own counts."""
    return ", ".join(f"{name} ({count})" for name, count in sorted(Counter(names).items()))


def first_few(names: Iterable[str]) -> str:
    """Some of the names, and how many more there are."""
    distinct = list(dict.fromkeys(names))
    shown = ", ".join(name[:100] for name in distinct[:_MOST_NAMES])
    more = len(distinct) - _MOST_NAMES
    return f"{shown} and {more} more" if more > 0 else shown


def _check_size(listed: list[Listed]) -> None:
    kinds = Counter(item.kind.lower() for item in listed)
    if not kinds["zone"]:
        raise ValueError("it holds no Zone, so it is not an EnergyPlus model of a building.")
    if kinds["zone"] > MAX_ZONES:
        raise ValueError(f"it holds {kinds['zone']:,} zones; the limit is {MAX_ZONES:,}.")
    surfaces = sum(count for kind, count in kinds.items() if coverage.SURFACES.fullmatch(kind))
    if surfaces > MAX_SURFACES:
        raise ValueError(f"it holds {surfaces:,} surfaces, windows and shades; the limit is {MAX_SURFACES:,}.")


def _with_proper_types(listed: list[Listed], version: versions.Version) -> list[Listed]:
    """The same objects, with their types spelt as in the schema. One that it lacks cannot be a harmless one."""
    proper = {}
    for kind in dict.fromkeys(item.kind for item in listed):
        schemas = (versions.schema(known) for known in (version, ENGINE_VERSION))
        proper[kind] = next((name for schema in schemas if (name := schema.resolve_type_name(kind))), None)
        if proper[kind] is None and _is_read(kind):
            raise ValueError(f"version {versions.version_text(version)} has no objects of the type {kind[:100]!r}.")
    return [item._replace(kind=proper[item.kind] or item.kind[:100]) for item in listed]


def _is_read(kind: str) -> bool:
    return bool(coverage.KEPT.fullmatch(kind) or versions.CONVERTED.fullmatch(kind))


def _in_use(readable: list[Listed]) -> tuple[list[Listed], list[Listed], set[str]]:
    """The objects that have an effect, those that have none, and all that the former name, in capitals."""
    waiting = defaultdict(list)
    chosen = []
    for item in readable:
        if coverage.PASSIVE.fullmatch(item.kind):
            waiting[capitals(item.name)].append(item)
        else:
            chosen.append(item)

    named: set[str] = set()
    for item in chosen:  # which grows meanwhile
        for word in map(capitals, item.words):
            named.add(word)
            chosen += waiting.pop(word, [])
    return chosen, [item for items in waiting.values() for item in items], named


def _check_representable(listed: list[Listed], named: set[str]) -> None:
    """Refuse what cannot be imported, unless it has no effect on the building."""
    controls = [leading_value(item) for item in listed if item.kind == "AirflowNetwork:SimulationControl"]
    airflow_network_runs = any(control.lower() not in _IDLE_AIRFLOW_NETWORKS for control in controls)
    uses_preprocessor = any(re.fullmatch(r"GROUND(SLAB|BASEMENT)PREPROCESSOR\w+", word) for word in named)

    def has_effect(item: Listed) -> bool:
        if item.kind.startswith("AirflowNetwork"):
            return airflow_network_runs
        if item.kind.startswith("GroundHeatTransfer"):
            return uses_preprocessor
        if item.kind == "MaterialProperty:VariableAbsorptance":  # its name is its own, and not that of its material
            return True
        return not coverage.PASSIVE.fullmatch(item.kind) or capitals(item.name) in named

    for item in listed:
        if coverage.REFUSED.fullmatch(item.kind) and has_effect(item):
            advice = _AIRFLOW_ADVICE if item.kind.startswith("AirflowNetwork") else ""
            cause = f"{item.kind} {item.name[:100]!r} cannot be represented by a linear thermal network."
            raise ValueError(cause + advice)
        if versions.TOO_NEW.fullmatch(item.kind) and capitals(item.name) in named:
            engine = versions.version_text(ENGINE_VERSION)
            raise ValueError(f"{item.kind} {item.name[:100]!r} has no counterpart in EnergyPlus {engine}.")


def _leave_out_fields(objects: Objects, left_out: Counter[str]) -> None:
    """Count the fields that the network does not follow, unless they hold their default. Remove the withheld ones."""
    for kind, named in objects.items():
        rules = versions.field_rules(kind)
        is_used_type = coverage.USED.fullmatch(kind)
        unfollowed = {field for field in rules if is_used_type and not coverage.is_used(kind, field)}
        for fields in named.values():
            for field, value in list(fields.items()):
                if field in unfollowed and value != rules[field].get("default"):
                    left_out[f"{kind}.{field}"] += 1
                if coverage.WITHHELD_FIELDS.fullmatch(field):
                    del fields[field]


def _actuator_notes(listed: list[Listed], chosen: list[Listed]) -> list[str]:
    """A note on the objects that programs change as the model runs. Their values in the file may be placeholders."""
    imported = {capitals(item.name) for item in chosen if item.kind not in ("Zone", "Building")}
    actuated = []
    for item in listed:
        if re.fullmatch(r"EnergyManagementSystem:Actuator|ExternalInterface:.*Actuator", item.kind):
            actuated += [word for word in item.words[1:] if word and capitals(word) in imported]
    if not actuated:
        return []
    return [f"The programs that set {first_few(actuated)} are left out, so these keep the values in the file."]


def _locate_schedule_files(objects: Objects, folder: Path) -> None:
    """Make the schedules' paths absolute, since the engine runs in another folder than the model's."""
    for schedule in objects.get("Schedule:File", {}).values():
        given = folder / str(schedule.get("file_name")).replace("\\", "/")
        beside_model = folder / given.name  # for a path on the author's own computer
        schedule["file_name"] = str(beside_model if beside_model.is_file() and not given.is_file() else given)


def _conditioned(objects: Objects, listed: list[Listed], notes: list[str]) -> list[str]:
    """The zones that had a thermostat, in capitals. If none had, it gives all, and adds a note."""
    controlled: set[str] = set()
    for item in listed:
        if coverage.THERMOSTATS.fullmatch(item.kind):
            controlled.update(zones_named(objects, leading_value(item)))

    zones = [capitals(name) for name in objects["Zone"]]
    conditioned = [zone for zone in zones if zone in controlled]
    if conditioned:
        return conditioned
    notes.append("No zone has a thermostat, so all get equipment.")
    return zones


def engine_only(objects: Objects) -> list[str]:
    """The types in a model that act in the engine, and not in the network."""
    return sorted(
        kind for kind in objects if coverage.ENGINE_ONLY.fullmatch(kind) and not coverage.PASSIVE.fullmatch(kind)
    )


def packed(objects: Objects) -> str:
    """The objects as `Origin.model` holds them: JSON, compressed, in base 64."""
    text = json.dumps(objects, separators=(",", ":"), sort_keys=True)
    compressed = zlib.compress(text.encode(), level=9)
    return base64.encodebytes(compressed).decode()


def unpacked(text: str) -> Objects:
    """The objects that were packed into this text.

    Only what an import keeps may reach the engine, since other objects can read files and run code.
    """
    try:
        compressed = base64.b64decode(text)
        objects = parsed_json(zlib.decompressobj().decompress(compressed, MAX_BYTES))
    except (ValueError, zlib.error):
        raise ValueError("The building's EnergyPlus model is damaged.") from None
    for kind in objects:
        if not coverage.KEPT.fullmatch(kind) or kind.lower() == "schedule:file":
            raise ValueError(f"The building's EnergyPlus model holds {kind[:100]!r}, which an import never keeps.")
    return objects


def shadow_settings(objects: Objects) -> dict[str, dict[str, Any]]:
    """How often shadows are found, without the choices that need a graphics card or read and write files."""
    given = next(iter(objects.get("ShadowCalculation", {}).values()), {})
    return {"shadows": {key: value for key, value in given.items() if _SHADOW_SETTING.search(key)}}
