"""From an EnergyPlus model to a building file."""

import os
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from building_env.arrays import Floats
from building_env.energyplus import outside
from building_env.energyplus.amendments import amended
from building_env.energyplus.assembly import ReducedNetwork
from building_env.energyplus.balance import Balance
from building_env.energyplus.boundaries import Boundaries
from building_env.energyplus.checking import compare, disagreement
from building_env.energyplus.description import Description, describe
from building_env.energyplus.engine import EngineError, Objects, Progress, naming_model, scratch
from building_env.energyplus.linearising import settle_convection
from building_env.energyplus.objects import Envelope, engine_only, first_few, packed, read_envelope, unpacked
from building_env.energyplus.usage import Usage, without_files
from building_env.energyplus.year import Year, year_of
from building_env.escaping import printable
from building_env.model.building import Building, EngineCheck
from building_env.model.building_writer import building_text, validated, write_building
from building_env.model.demand import MAX_NODES
from building_env.model.exposure import DIFFERENCES, USUAL_DENSITY, USUAL_DIFFERENCE, USUAL_WIND, WINDS
from building_env.model.fields import AIR_HEAT_CAPACITY
from building_env.model.summary import summarise
from building_env.validation import whole_number

MASSES = 3
DESIGN_TEMPERATURES = -20.0, 38.0  # °C, at which equipment is sized
MARGIN = 1.15  # a factor on the design load
RECOVERY = 30.0  # W/m² on top of that
_MOST_MASSES = 8
_STAGES = 5
_CHECK_STAGES = 13  # the engine's twelve months, and the network's year
_NAME_LENGTH = 100


@dataclass(frozen=True)
class Imported:
    """A building, and what there is to say of its import.

    Attributes:
        building: The building, with a room for each zone.
        source: The name of the model's file.
        left_out: The number of objects that were left out, by their type.
        notes: Sentences on what the import assumed or replaced.
        reduction_errors: For each room by name, the largest miss in the heat that reaches its air over cycles of four
            hours and longer, as a share of its usual flows. docs/energyplus.md says more.
        left_out_fields: The number of objects on which a field was set and left out, by names such as
            "Lights.return_air_fraction".
    """

    building: Building
    source: str
    left_out: Counter[str]
    notes: list[str]
    reduction_errors: dict[str, float]
    left_out_fields: Counter[str] = field(default_factory=Counter)

    @property
    def check(self) -> EngineCheck | None:
        """A year's loads beside those of the engine, and whether it `agrees`. It is None if the check was skipped."""
        return self.building.energyplus.check if self.building.energyplus else None

    @property
    def text(self) -> str:
        """The building file as TOML, under a comment that gives the source, the notes and what was left out."""
        return building_text(self.building, self._heading)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the building file.

        Args:
            path: Where to write it.
        """
        write_building(self.building, path, self._heading)

    @property
    def _heading(self) -> list[str]:
        left_out = ", ".join(sorted(self.left_out)) or "nothing"
        left_out_fields = ", ".join(sorted(self.left_out_fields)) or "none"
        warning = [disagreement(self.check)] if self.check and not self.check.agrees else []
        return [
            f"Imported from the EnergyPlus model {self.source}. Nothing was fitted.",
            *warning,
            *self.notes,
            f"Left out: {left_out}.",
            f"Fields left out: {left_out_fields}.",
        ]


def import_model(
    path: str | os.PathLike[str],
    masses: int = MASSES,
    progress: Callable[[int, int], object] | None = None,
    *,
    check: bool = True,
    weather: Any = None,
) -> Imported:
    """Turn an EnergyPlus model into a building with a room for each zone, and check it against the engine.

    A room stands for all copies of its zone. Zones that had a thermostat get ideal heating and cooling, sized by their
    design loads.

    Args:
        path: The model, as an IDF or epJSON file.
        masses: The number of masses in each room, from 1 to 8.
        progress: A function that is called with the number of stages done, and the number of all stages.
        check: Whether to run a year on the network and on the engine, and to warn if their loads do not agree.
        weather: That year, as a file, a climate's name or a `Weather`. By default it is Chicago's. It also sets the
            temperature of the ground around a Kiva foundation.

    Returns:
        The building, with notes on its import.

    Raises:
        ValueError: If the model cannot be read, or a linear network cannot represent it.
        EngineError: If the engine rejects it. This is a ValueError too.
    """
    whole_number("masses", masses, 1, _MOST_MASSES)
    stages = _STAGES + _CHECK_STAGES if check else _STAGES

    def report(stages_done: int) -> None:
        if progress:
            progress(stages_done, stages)

    envelope = read_envelope(path)
    with scratch() as folder:
        year = year_of(weather, folder)
        with naming_model(path):
            report(0)
            imported = _imported(envelope, Path(path).name, masses, year, report)
            if check:
                imported = _checked(imported, year, lambda share: report(_STAGES + int(share * (_CHECK_STAGES - 1))))
            report(stages)

    if imported.check and not imported.check.agrees:
        warnings.warn(printable(f"{path}: {disagreement(imported.check)}"), stacklevel=2)
    return imported


def _imported(envelope: Envelope, source: str, masses: int, year: Year, report: Callable[[int], None]) -> Imported:
    notes = envelope.notes
    objects, description = _described(envelope.objects, year, notes)
    objects = amended(objects, description, year, notes)
    report(1)
    usage = Usage(objects, description)
    report(2)

    boundaries = Boundaries(objects, description, usage.hourly, year)
    balance = Balance(description, boundaries.beyond, usage.mixing())
    held = np.array([zone.name in envelope.conditioned for zone in description.zones])
    settle_convection(balance, held, _usual_leakage(usage, len(held)), usage.daily_gains(), boundaries.ranges)
    network = ReducedNetwork(objects, description, balance, usage, held, masses)
    report(3)

    faces = outside.faces(objects, description, balance, usage.hourly)
    report(4)

    contents = {
        "format_version": 1,
        "name": next(iter(objects["Building"]))[:_NAME_LENGTH] or "building",
        "rooms": network.rooms(),
        "masses": network.masses,
        "links": network.links,
        "boundaries": [{"name": name, **fields} for name, fields in boundaries.fields.items()],
        "sources": network.sources(faces),
        "gains": network.gains(),
        "leaks": network.leaks(),
        "schedules": usage.schedules,
        "energyplus": {
            "zones": [(zone.name, zone.multiplier) for zone in description.zones],
            "model": packed(without_files(objects, usage.hourly)),
        },
    }
    building = _equipped(contents, description)
    notes += boundaries.notes + _convection_notes(description) + _approximation_notes(description)
    return Imported(building, source, envelope.left_out, notes, network.errors, envelope.left_out_fields)


def _described(objects: Objects, year: Year, notes: list[str]) -> tuple[Objects, Description]:
    """The model that the engine runs, and its description. What only the engine follows may need what is left out."""
    optional = engine_only(objects)
    try:
        description = describe(objects, year.file)
    except EngineError:
        if not optional:
            raise
        objects = {kind: named for kind, named in objects.items() if kind not in optional}
        notes.append(
            f"The engine could not run these without the rest, so the check lacks them: {', '.join(optional)}."
        )
        return objects, describe(objects, year.file)
    if optional:
        notes.append(f"The network leaves these out, but the engine runs them, as in the check: {', '.join(optional)}.")
    return objects, description


def _checked(imported: Imported, year: Year, progress: Progress) -> Imported:
    """The import with its check, which runs the very model that the building file holds."""
    building = imported.building
    origin = building.energyplus
    assert origin
    if len(building.rooms) + len(building.masses) > MAX_NODES:
        note = f"The building was not checked, since it has more than {MAX_NODES:,} states. Give it fewer masses."
        return replace(imported, notes=[*imported.notes, note])

    try:
        check = compare(building, unpacked(origin.model), year, progress)
    except EngineError as error:
        advice = "That was in the check's year, which --no-check or check=False skips."
        raise EngineError(f"{error}\n{advice}") from None
    checked = building.model_copy(update={"energyplus": origin.model_copy(update={"check": check})})
    return replace(imported, building=checked)


def _usual_leakage(usage: Usage, zones: int) -> Floats:
    """Each zone's infiltration in W/K, at the usual wind and difference of temperature."""
    usual = DIFFERENCES.index(USUAL_DIFFERENCE), WINDS.index(USUAL_WIND)
    leakage = np.zeros(zones)
    for (zone, _), airflow in usage.leaks.items():
        leakage[zone] += AIR_HEAT_CAPACITY * USUAL_DENSITY * airflow[usual]
    return leakage


def _approximation_notes(description: Description) -> list[str]:
    notes = []
    sizes = Counter(description.enclosures)
    joined = [zone.name for zone, own in zip(description.zones, description.enclosures, strict=True) if sizes[own] > 1]
    if joined:
        notes.append(
            f"Air boundaries are approximated: {first_few(joined)} share their radiation and light across them, and "
            "mix their air at the model's mean rate."
        )
    if len(set(description.numbers("Site:GroundReflectance"))) > 1:
        notes.append("The ground's reflectance is taken as its mean over the year.")
    return notes


def _convection_notes(description: Description) -> list[str]:
    """A note for each of the model's algorithms of convection that another stands in for."""
    algorithms: set[str] = set()
    for surface in description.surfaces.values():
        algorithms.update(surface.convection)
    replaced = sorted(name for name in algorithms if "Adaptive" in name or "Diffuser" in name)
    return [f"{name} convection is taken as TARP inside and DOE-2 outside." for name in replaced]


def _equipped(contents: dict[str, Any], description: Description) -> Building:
    """The building of these contents, with its equipment sized by the design loads."""
    coldest, hottest = DESIGN_TEMPERATURES
    needs = summarise(validated(contents), coldest, hottest)["rooms"]
    for room, need, zone in zip(contents["rooms"], needs, description.zones, strict=True):
        if room["equipment"]:
            recovery = RECOVERY * zone.multiplier * max(zone.floor_area, 1)
            room["equipment"] = {
                "heating": round(MARGIN * need["heating_needed"] + recovery, -1),
                "cooling": round(MARGIN * need["cooling_needed"] + recovery, -1),
            }
    return validated(contents)
