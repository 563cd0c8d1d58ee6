"""Reading an IDF or epJSON file, and keeping the objects that describe its envelope and its use."""

import base64
import json
import os
import re
import zlib
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from building_env.energyplus.engine import ENGINE_VERSION, EngineError, Objects, call, scratch
from building_env.escaping import printable
from building_env.files import read_text
from building_env.weather.readers.table import naming

MAX_BYTES = 100_000_000
OLDEST_VERSION = (9, 6)  # it added spaces, which moved the fields of every surface
_ENGINE_VERSION_TEXT = "{}.{}".format(*ENGINE_VERSION)

# The types of object that describe the envelope and its use
_KEPT = re.compile(
    r"(?i)version|building|globalgeometryrules|zone|zonelist|zonegroup|space|spacelist|internalmass"
    r"|site:(location|heightvariation|weatherstation|groundreflectance|groundtemperature:(buildingsurface|fcfactormethod))"
    r"|surfaceconvectionalgorithm:(inside|outside)|zonecapacitancemultiplier:researchspecial|shadowcalculation"
    r"|schedule(typelimits|:(compact|constant|year|file|day:\w+|week:\w+))"
    r"|material(:nomass|:airgap)?|materialproperty:glazingspectraldata|windowmaterial:(simpleglazingsystem|gas\w*)"
    r"|windowmaterial:glazing(:refractionextinctionmethod)?|windowproperty:frameanddivider"
    r"|construction(:[fc]factor\w+)?|(building|fenestration)surface:detailed|(wall|roofceiling|floor|ceiling):\w+|roof"
    r"|(window|door|glazeddoor)(:interzone)?|shading:[\w:]+|surfaceproperty:othersidecoefficients"
    r"|people|lights|(electric|gas|hotwater|steam|other)equipment|zoneinfiltration:\w+"
)
# These change the envelope itself, so that leaving them out would give another building.
_REFUSED = re.compile(
    r"(?i)foundation:kiva|site:grounddomain:\w+|groundheattransfer:.*|surfaceproperty:othersideconditionsmodel"
    r"|construction:(airboundary|complexfenestrationstate|windowequivalentlayer|windowdatafile)"
    r"|material:(infraredtransparent|roofvegetation)|materialproperty:(phasechange\w*|variable\w+)"
    r"|windowmaterial:glazinggroup:thermochromic|airflownetwork:multizone:zone|geometrytransform"
    r"|daylightingdevice:tubular|electricequipment:ite:aircooled|parametric:.*"
)
_THERMOSTAT = re.compile(r"(?i)zonecontrol:thermostat(:stageddualsetpoint|:thermalcomfort)?|hvactemplate:zone:.*")
# These say how to run a model and what to write, and nothing of the building.
_UNLISTED = re.compile(
    r"(?i)output.*|meter:.*|simulationcontrol|timestep|runperiod|sizing.*|convergencelimits|utilitycost:.*|fuelfactors"
    r"|environmentalimpactfactors|(zoneair)?heatbalancealgorithm|curve:.*|table:.*|lifecyclecost.*|componentcost.*"
    r"|performanceprecisiontradeoffs|site:(groundtemperature:(shallow|deep)|watermainstemperature)|lead input"
    r"|end lead input|(end )?simulation data"
)
_SHADOW_SETTING = re.compile("update_freq|maximum_fig|disable")


class Envelope(NamedTuple):
    """What an import keeps of a model."""

    objects: Objects
    conditioned: list[str]  # the zones that had a thermostat, in capitals
    left_out: Counter[str]  # by type
    notes: list[str]


class _Listed(NamedTuple):
    """One object of a file, of any type, read only as far as is needed to sort it."""

    kind: str
    fields: list[str]  # at least those up to the zone that it names
    text: str = ""  # all of it, if it comes from an IDF


def read_envelope(path: str | os.PathLike[str]) -> Envelope:
    """Read a model's file. A ValueError names the file, and says why it cannot be imported."""
    text = read_text(path, MAX_BYTES)
    with naming(path):
        return _envelope(text, Path(path).expanduser())


def _envelope(text: str, file: Path) -> Envelope:
    is_json = text.lstrip().startswith("{")
    listed = _listed_in_json(text) if is_json else _listed_in_idf(text)
    if not any(item.kind.lower() == "zone" for item in listed):
        raise ValueError("it holds no Zone, so it is not an EnergyPlus model of a building.")
    notes = _check_version(_stated_version(listed))
    _check_representable(listed)

    if is_json:
        objects = {kind: named for kind, named in json.loads(text).items() if _KEPT.fullmatch(kind)}
    else:
        try:
            objects = _converted("".join(item.text for item in listed if _KEPT.fullmatch(item.kind)))
        except EngineError as error:  # the version may be the cause, so its note goes first
            raise EngineError(" ".join([*notes, str(error)])) from None
    _locate_schedule_files(objects, file.absolute().parent)
    objects["Version"] = {"version": {"version_identifier": _ENGINE_VERSION_TEXT}}
    _remove_return_air(objects)

    left_out = Counter(item.kind for item in listed if _is_left_out(item.kind))
    conditioned = _conditioned(objects, listed, notes)
    return Envelope(objects, conditioned, left_out, notes)


def _is_left_out(kind: str) -> bool:
    """Whether objects of this type say something of the building that the import does not keep."""
    return not _KEPT.fullmatch(kind) and not _UNLISTED.fullmatch(kind)


def _check_representable(listed: list[_Listed]) -> None:
    for item in listed:
        if _REFUSED.fullmatch(item.kind):
            name = f" {item.fields[0]!r}" if item.fields else ""
            raise ValueError(printable(f"{item.kind}{name[:110]} cannot be represented by a linear thermal network."))


def _locate_schedule_files(objects: Objects, folder: Path) -> None:
    """Make the schedules' paths absolute, since the engine runs in another folder than the model's."""
    for schedule in objects.get("Schedule:File", {}).values():
        file_name = str(schedule.get("file_name")).replace("\\", "/")
        schedule["file_name"] = str(folder / file_name)


def _remove_return_air(objects: Objects) -> None:
    """Keep the heat of the lights in their zone, since no air is handled."""
    for lights in objects.get("Lights", {}).values():
        lights["return_air_fraction"] = 0
        lights["return_air_fraction_calculated_from_plenum_temperature"] = "No"
        lights.pop("return_air_heat_gain_node_name", None)
        lights.pop("exhaust_air_heat_gain_node_name", None)


def packed(objects: Objects) -> str:
    """The objects as `Origin.model` holds them: JSON, compressed, in base 64."""
    text = json.dumps(objects, separators=(",", ":"))
    compressed = zlib.compress(text.encode(), level=9)
    return base64.encodebytes(compressed).decode()


def unpacked(text: str) -> Objects:
    """The objects that were packed into this text.

    Only what an import keeps may reach the engine, since other objects can read files and run code.
    """
    try:
        compressed = base64.b64decode(text)
        objects = json.loads(zlib.decompressobj().decompress(compressed, MAX_BYTES))
    except (ValueError, RecursionError, zlib.error):
        objects = None
    if not _has_objects(objects):
        raise ValueError("The building's EnergyPlus model is damaged.")
    for kind in objects:
        if not _KEPT.fullmatch(kind) or kind.lower() == "schedule:file":
            raise ValueError(f"The building's EnergyPlus model holds {kind[:100]!r}, which an import never keeps.")
    return dict(objects)


def shadow_settings(objects: Objects) -> dict[str, dict[str, Any]]:
    """How often shadows are found, without the choices that need a graphics card or read and write files."""
    given = next(iter(objects.get("ShadowCalculation", {}).values()), {})
    return {"shadows": {key: value for key, value in given.items() if _SHADOW_SETTING.search(key)}}


def _listed_in_idf(text: str) -> list[_Listed]:
    uncommented = re.sub(r"!.*", "", text)
    if re.search(r"(?m)^##", uncommented):
        raise ValueError("it holds macros (##). Expand them with EP-Macro first.")
    *object_texts, rest = uncommented.split(";")
    if rest.strip() and object_texts:
        unfinished_kind = rest.split(",")[0].strip()
        raise ValueError(printable(f"it ends within an object, at {unfinished_kind[:60]!r}."))

    listed = []
    for object_text in object_texts:
        kind, *fields = [field.strip() for field in object_text.split(",", 3)]
        listed.append(_Listed(kind, fields[:2], f"{object_text};"))
    return listed


def _listed_in_json(text: str) -> list[_Listed]:
    try:
        objects = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON: {error}.") from None
    if not _has_objects(objects):
        raise ValueError("it is not epJSON, which holds objects by type, name and field.")

    keys = ("version_identifier", "zone_or_zonelist_name", "zone_name")
    listed = []
    for kind, named in objects.items():
        for name, fields in named.items():
            values = [str(fields[key]) for key in keys if key in fields]
            listed.append(_Listed(kind, values or [name]))
    return listed


def _is_dict_of_dicts(value: Any) -> bool:
    return isinstance(value, dict) and all(isinstance(inner, dict) for inner in value.values())


def _has_objects(objects: Any) -> bool:
    """Whether this has the shape of epJSON."""
    return isinstance(objects, dict) and all(_is_dict_of_dicts(named) for named in objects.values())


def _stated_version(listed: list[_Listed]) -> str | None:
    for item in listed:
        if item.kind.lower() == "version" and item.fields:
            return item.fields[0]
    return None


def _check_version(version: str | None) -> list[str]:
    """Refuse a version that the engine cannot read, and give a note on any other that is not the engine's own."""
    engine = _ENGINE_VERSION_TEXT
    if version is None:
        return [f"The model names no version, so it is read as {engine}."]

    match = re.match(r"(?P<major>\d{1,4})\.?(?P<minor>\d{0,4})", version)
    number = (int(match["major"]), int(match["minor"] or 0)) if match else (0, 0)
    shown = version[:20]
    if not OLDEST_VERSION <= number <= ENGINE_VERSION:
        advice = "Upgrade it with EnergyPlus's IDFVersionUpdater." if number < OLDEST_VERSION else "It is too new."
        raise ValueError(printable(f"it is of version {shown}, which EnergyPlus {engine} cannot read. {advice}"))
    if number == ENGINE_VERSION:
        return []
    return [f"The model is of version {shown}, and is read by EnergyPlus {engine}."]


def _converted(idf: str) -> Objects:
    """The objects of an IDF, as the engine converts them to epJSON."""
    with scratch() as folder:
        file = folder / "model.idf"
        file.write_text(idf + "\n", encoding="utf-8")
        call(["--convert-only", file], folder)
        text = (folder / "model.epJSON").read_text(encoding="utf-8", errors="replace")
        return dict(json.loads(text))


def by_capitals(objects: Objects, kind: str) -> dict[str, dict[str, Any]]:
    """The objects of one type, by their names in capitals, which is how the engine reports them."""
    return {name.upper(): fields for name, fields in objects.get(kind, {}).items()}


def zones_named(objects: Objects, name: str) -> list[str]:
    """The zones, in capitals, that the name of a zone or of a list stands for."""
    zone_list = by_capitals(objects, "ZoneList").get(name.upper())
    if zone_list is None:
        return [name.upper()]
    return [str(member.get("zone_name")).upper() for member in zone_list.get("zones", [])]


def _conditioned(objects: Objects, listed: list[_Listed], notes: list[str]) -> list[str]:
    """The zones that had a thermostat, in capitals. If none had, it gives all, and adds a note."""
    controlled: set[str] = set()
    for item in listed:
        if _THERMOSTAT.fullmatch(item.kind) and item.fields:
            is_template = item.kind.lower().startswith("hvac")  # which has no name of its own before the zone's
            place = item.fields[0] if is_template else item.fields[-1]
            controlled.update(zones_named(objects, place))

    zones = [name.upper() for name in objects["Zone"]]
    conditioned = [zone for zone in zones if zone in controlled]
    if conditioned:
        return conditioned
    notes.append("No zone has a thermostat, so all get equipment.")
    return zones
