"""One run of the engine, a step at a time.

It runs in a process of its own, because the engine owns the loop and never frees about 1 MB of each run.
"""

import json
import os
import subprocess
import sys
from calendar import isleap
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from datetime import date, timedelta
from typing import Any

from building_env.energyplus import engine_process
from building_env.energyplus.engine import Objects, packaged, prepared, scratch, stopped
from building_env.energyplus.setups import OURS, ideal_equipment, merged, runnable
from building_env.escaping import printable

LEAD_IN_DAYS = 7
_IDEAL = f"{OURS} IDEAL"


class EngineRun:
    """Ideal equipment keeps the `bands` for a week up to the day of the year `first`. Then `step` takes over."""

    def __init__(
        self,
        objects: Objects,
        zones: Sequence[str],
        bands: dict[str, tuple[float, float]],
        weather: str,
        first: int,
        days: int,
        steps_per_hour: int,
    ) -> None:
        heaters = [f"{OURS} HEAT {at}" for at in range(len(zones))]
        model = merged(objects, ideal_equipment(bands, _IDEAL), _heaters(heaters, zones))
        model = runnable(model, *_period(first, days), steps_per_hour)
        with ExitStack() as held:
            self._folder = folder = held.enter_context(scratch())
            (file := folder / "weather.epw").write_text(weather, encoding="ascii")
            settings = {
                "packages": str(packaged("model").parents[2]),
                "arguments": ["-d", str(folder), *map(str, prepared(model, file, folder))],
                "lead_in": LEAD_IN_DAYS * 24 * steps_per_hour,
                "zones": list(zones),
                "heaters": heaters,
                "ideal": _IDEAL,
            }
            self._process = subprocess.Popen(
                [sys.executable, "-P", engine_process.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=held.enter_context((folder / "console.txt").open("wb")),
                start_new_session=True,  # Ctrl-C is for the caller to handle
            )
            self._held = held.pop_all()
            self._owner = os.getpid()
        self._send(settings)

    def temperatures(self) -> list[float]:
        """Wait for the lead-in or the step that is under way, and give each zone's air temperature after it."""
        assert self._process.stdout
        if line := self._process.stdout.readline():
            return list(json.loads(line))
        code = self._process.wait()
        said = (self._folder / "console.txt").read_text("utf-8", "replace").strip()
        raise stopped(self._folder, printable(said.rpartition("\n")[2]) or f"Its exit code was {code}.")

    def step(self, watts: Sequence[float]) -> list[float]:
        """One of the engine's steps, with this heat into the air of one copy of each zone."""
        self._send(list(watts))
        return self.temperatures()

    def stop(self) -> None:
        """Free the engine's memory and files."""
        if os.getpid() == self._owner:  # and not a fork of it
            with self._held, suppress(OSError), self._process:
                self._process.kill()

    def _send(self, message: Any) -> None:
        assert self._process.stdin
        with suppress(OSError):  # the process has ended, and `temperatures` will say why
            self._process.stdin.write(json.dumps(message).encode() + b"\n")
            self._process.stdin.flush()


def _heaters(names: Sequence[str], zones: Sequence[str]) -> Objects:
    """A watt of convective gain in each zone, on a schedule that is then set to the power."""
    fields = {"fuel_type": "None", "design_level_calculation_method": "EquipmentLevel", "design_level": 1.0}
    return {
        "Schedule:Constant": {_IDEAL: {"hourly_value": 1.0}} | {name: {"hourly_value": 0.0} for name in names},
        "OtherEquipment": {
            name: fields | {"zone_or_zonelist_or_space_or_spacelist_name": zone, "schedule_name": name}
            for name, zone in zip(names, zones, strict=True)
        },
    }


def _period(first: int, days: int) -> tuple[date, date]:
    """From the lead-in's first day to the episode's last, in years with no leap day that put a Monday first."""
    years = (year for year in range(2002, 2100) if not any(map(isleap, (year - 1, year, year + 1))))
    start = next(day for year in years if (day := date(year, 1, 1) + timedelta(first)).weekday() == 0)
    return start - timedelta(LEAD_IN_DAYS), start + timedelta(days - 1)
