"""One run of the engine, a step at a time.

It runs in a process of its own, because the engine owns the loop and never frees about 1 MB of each run.
"""

import json
import os
import subprocess
import sys
from calendar import MONDAY, isleap
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from datetime import date, timedelta
from typing import Any

from building_env.energyplus import engine_process
from building_env.energyplus.engine import Objects, command_line, packaged, prepared, scratch, stopped
from building_env.energyplus.setups import OURS, ideal_equipment, merged, runnable
from building_env.escaping import printable

LEAD_IN_DAYS = 7
_IDEAL = f"{OURS} IDEAL"  # the schedule that switches the ideal equipment


class EngineRun:
    """A run in which ideal equipment holds the zones for a week, and then `step` takes over.

    Args:
        objects: The model.
        zones: The zones' names, in the order of the watts and of the temperatures.
        bands: The lowest and the highest °C during that week, for each zone that is held.
        weather: The text of an EPW file.
        first: The day of the year, from zero, on which `step` takes over.
        days: The days that the run lasts from then on.
        steps_per_hour: The engine's steps in an hour.
    """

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
        heaters = [f"{OURS} HEAT {index}" for index in range(len(zones))]
        model = merged(objects, ideal_equipment(bands, _IDEAL), _heaters(heaters, zones))
        first_date, last_date = _period(first, days)
        model = runnable(model, first_date, last_date, steps_per_hour)

        with ExitStack() as resources:
            folder = resources.enter_context(scratch())
            weather_file = folder / "weather.epw"
            weather_file.write_text(weather, encoding="ascii")
            arguments = prepared(model, weather_file, folder)
            settings = {
                "packages": str(packaged("model").parents[2]),  # the folder that holds pyenergyplus
                "arguments": command_line(arguments, folder),
                "lead_in": LEAD_IN_DAYS * 24 * steps_per_hour,
                "zones": list(zones),
                "heaters": heaters,
                "ideal": _IDEAL,
            }
            console = resources.enter_context((folder / "console.txt").open("wb"))
            self._process = subprocess.Popen(
                [sys.executable, "-P", engine_process.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=console,
                start_new_session=True,  # Ctrl-C is for the caller to handle
            )
            self._folder = folder
            self._resources = resources.pop_all()  # the start went well, so they are kept until `stop`
            self._owner = os.getpid()
        self._send(settings)

    def temperatures(self) -> list[float]:
        """Wait for the lead-in or the step that is under way, and give each zone's air temperature after it."""
        assert self._process.stdout
        line = self._process.stdout.readline()
        if line:
            return list(json.loads(line))

        exit_code = self._process.wait()
        console = (self._folder / "console.txt").read_text(encoding="utf-8", errors="replace")
        last_line = printable(console.strip().rpartition("\n")[2])
        raise stopped(self._folder, otherwise=last_line or f"Its exit code was {exit_code}.")

    def step(self, watts: Sequence[float]) -> list[float]:
        """One of the engine's steps, with this heat into the air of one copy of each zone."""
        self._send(list(watts))
        return self.temperatures()

    def stop(self) -> None:
        """Free the engine's memory and files."""
        if os.getpid() == self._owner:  # and not a fork of it
            with self._resources, suppress(OSError), self._process:
                self._process.kill()

    def _send(self, message: Any) -> None:
        assert self._process.stdin
        with suppress(OSError):  # the process has ended, and `temperatures` will say why
            self._process.stdin.write(json.dumps(message).encode() + b"\n")
            self._process.stdin.flush()


def _heaters(names: Sequence[str], zones: Sequence[str]) -> Objects:
    """A watt of convective gain in each zone, on a schedule that is then set to the power."""
    schedules = {_IDEAL: {"hourly_value": 1.0}}
    equipment = {}
    for name, zone in zip(names, zones, strict=True):
        schedules[name] = {"hourly_value": 0.0}
        equipment[name] = {
            "fuel_type": "None",
            "design_level_calculation_method": "EquipmentLevel",
            "design_level": 1.0,
            "zone_or_zonelist_or_space_or_spacelist_name": zone,
            "schedule_name": name,
        }
    return {"Schedule:Constant": schedules, "OtherEquipment": equipment}


def _far_from_leap_day(year: int) -> bool:
    return not (isleap(year - 1) or isleap(year) or isleap(year + 1))


def _period(first: int, days: int) -> tuple[date, date]:
    """From the lead-in's first day to the episode's last, in years with no leap day that put a Monday first."""
    candidates = [date(year, 1, 1) + timedelta(first) for year in range(2002, 2100) if _far_from_leap_day(year)]
    start = next(day for day in candidates if day.weekday() == MONDAY)
    return start - timedelta(LEAD_IN_DAYS), start + timedelta(days - 1)
