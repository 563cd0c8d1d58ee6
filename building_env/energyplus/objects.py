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


class Envelope(NamedTuple):
    objects: Objects
    conditioned: list[str]  # the zones that had a thermostat, in capitals
    left_out: Counter[str]  # by type
    notes: list[str]


def read_envelope(path: str | os.PathLike[str]) -> Envelope:
    text = read_text(path, MAX_BYTES)
    with naming(path):
        return _envelope(text, Path(path).expanduser())


def _envelope(text: str, file: Path) -> Envelope:
    is_json = text.lstrip().startswith("{")
    listed = _listed_in_json(text) if is_json else _listed_in_idf(text)
    version = next((each.fields[0] for each in listed if each.kind.lower() == "version" and each.fields), None)
    if not any(each.kind.lower() == "zone" for each in listed):
        raise ValueError("it holds no Zone, so it is not an EnergyPlus model of a building.")
    notes = _check_version(version)
    for each in listed:
        if _REFUSED.fullmatch(each.kind):
            name = f" {each.fields[0]!r}" if each.fields else ""
            raise ValueError(printable(f"{each.kind}{name[:110]} cannot be represented by a linear thermal network."))
    if is_json:
        objects = {kind: named for kind, named in json.loads(text).items() if _KEPT.fullmatch(kind)}
    else:
        try:
            objects = _converted("".join(each.text for each in listed if _KEPT.fullmatch(each.kind)))
        except EngineError as error:
            raise EngineError(" ".join([*notes, str(error)])) from None
    for schedule in objects.get("Schedule:File", {}).values():
        schedule["file_name"] = str(file.absolute().parent / str(schedule.get("file_name")).replace("\\", "/"))
    objects["Version"] = {"version": {"version_identifier": "{}.{}".format(*ENGINE_VERSION)}}
    for lights in objects.get("Lights", {}).values():  # with no return air, their heat stays in the zone
        lights |= {"return_air_fraction": 0, "return_air_fraction_calculated_from_plenum_temperature": "No"}
        for field in ("return_air_heat_gain_node_name", "exhaust_air_heat_gain_node_name"):
            lights.pop(field, None)
    dropped = Counter(
        each.kind for each in listed if not (_KEPT.fullmatch(each.kind) or _UNLISTED.fullmatch(each.kind))
    )
    return Envelope(objects, _conditioned(objects, listed, notes), dropped, notes)


def packed(objects: Objects) -> str:
    """As `Origin.model` holds them."""
    return base64.encodebytes(zlib.compress(json.dumps(objects, separators=(",", ":")).encode(), 9)).decode()


def unpacked(text: str) -> Objects:
    """Only what an import keeps may reach the engine, since other objects can read files and run code."""
    try:
        objects = json.loads(zlib.decompressobj().decompress(base64.b64decode(text), MAX_BYTES))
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
    return {
        "shadows": {key: value for key, value in given.items() if re.search("update_freq|maximum_fig|disable", key)}
    }


class _Listed(NamedTuple):
    kind: str
    fields: list[str]  # at least those up to the zone that it names
    text: str = ""


def _listed_in_idf(text: str) -> list[_Listed]:
    plain = re.sub(r"!.*", "", text)
    if re.search(r"(?m)^##", plain):
        raise ValueError("it holds macros (##). Expand them with EP-Macro first.")
    *whole, rest = plain.split(";")
    if rest.strip() and whole:
        raise ValueError(printable(f"it ends within an object, at {rest.split(',')[0].strip()[:60]!r}."))
    rows = [[field.strip() for field in each.split(",", 3)] for each in whole]
    return [_Listed(row[0], row[1:3], f"{each};") for row, each in zip(rows, whole, strict=True)]


def _listed_in_json(text: str) -> list[_Listed]:
    try:
        objects = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON: {error}.") from None
    if not _has_objects(objects):
        raise ValueError("it is not epJSON, which holds objects by type, name and field.")
    keys = ("version_identifier", "zone_or_zonelist_name", "zone_name")
    return [
        _Listed(kind, [str(fields[key]) for key in keys if key in fields] or [name])
        for kind, named in objects.items()
        for name, fields in named.items()
    ]


def _has_objects(objects: Any) -> bool:
    return isinstance(objects, dict) and all(
        isinstance(named, dict) and all(isinstance(fields, dict) for fields in named.values())
        for named in objects.values()
    )


def _check_version(version: str | None) -> list[str]:
    engine = "{}.{}".format(*ENGINE_VERSION)
    if version is None:
        return [f"The model names no version, so it is read as {engine}."]
    found = re.match(r"(\d{1,4})\.?(\d{0,4})", version)
    number = (int(found[1]), int(found[2] or 0)) if found else (0, 0)
    if not OLDEST_VERSION <= number <= ENGINE_VERSION:
        advice = "Upgrade it with EnergyPlus's IDFVersionUpdater." if number < OLDEST_VERSION else "It is too new."
        raise ValueError(printable(f"it is of version {version[:20]}, which EnergyPlus {engine} cannot read. {advice}"))
    return [f"The model is of version {version[:20]}, and is read by EnergyPlus {engine}."] * (number != ENGINE_VERSION)


def _converted(idf: str) -> Objects:
    with scratch() as folder:
        (folder / "model.idf").write_text(idf + "\n", encoding="utf-8")
        call(["--convert-only", folder / "model.idf"], folder)
        return dict(json.loads((folder / "model.epJSON").read_text(encoding="utf-8", errors="replace")))


def zones_named(objects: Objects, name: str) -> list[str]:
    """The zones, in capitals, that the name of a zone or of a list stands for."""
    lists = {key.upper(): each.get("zones", []) for key, each in objects.get("ZoneList", {}).items()}
    return [str(each.get("zone_name")).upper() for each in lists.get(name.upper(), [{"zone_name": name}])]


def _conditioned(objects: Objects, listed: list[_Listed], notes: list[str]) -> list[str]:
    names = [
        each.fields[0 if each.kind.lower().startswith("hvac") else -1]
        for each in listed
        if _THERMOSTAT.fullmatch(each.kind) and each.fields
    ]
    wanted = {zone for name in names for zone in zones_named(objects, name)}
    zones = [*map(str.upper, objects["Zone"])]
    if not wanted & set(zones):
        notes.append("No zone has a thermostat, so all get equipment.")
    return [zone for zone in zones if zone in wanted] or zones
