"""`simulator="energyplus"`: an episode whose rooms' temperatures come from the engine."""

import warnings
import weakref
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from building_env.arrays import Ints
from building_env.energyplus.engine import packaged
from building_env.energyplus.epw import epw_text
from building_env.energyplus.objects import unpacked
from building_env.energyplus.stepping import LEAD_IN_DAYS, EngineRun
from building_env.engine import kernel
from building_env.engine.batch import Batch
from building_env.engine.tables import Ports
from building_env.tasks.definition import Task
from building_env.tasks.episodes import RecordedWeather
from building_env.weather.sources import as_weather

_FEWEST_STEPS = 4  # of the engine in an hour


class EngineBatch(Batch):
    """A batch of one. The compiled step still draws the episode, turns actions into heat, prices it and observes.

    The engine takes that heat, and its temperatures replace the network's before the comfort is scored.
    """

    simulator = "energyplus"

    def __init__(self, task: Task, size: int, threads: int = 1) -> None:
        origin = task.building.energyplus
        generator = task.generator
        if origin is None or len(origin.zones) != task.network.rooms:
            raise ValueError(
                'simulator="energyplus" needs a building that came from an EnergyPlus model, with all its rooms. Use '
                "Office-v0, or give building= a file from `building-env import`."
            )
        if task.control != "power" or not isinstance(generator.outdoors, RecordedWeather):
            raise ValueError(
                'simulator="energyplus" needs control="power" and recorded weather, such as weather="chicago".'
            )
        if size != 1:
            raise ValueError(
                'EnergyPlus runs one building at a time. Give make_vec vectorization_mode="async" or "sync".'
            )
        if generator.parameters or generator.openings:
            advice = 'For the same on the network, give disable=["parameters", "openings"].'
            warnings.warn(f"EnergyPlus runs the model as it is. {advice}", stacklevel=1)
        packaged("model")  # so that a missing extra shows at once
        super().__init__(task, size, threads)
        self._objects = unpacked(origin.model)
        self._zones = [zone for zone, _ in origin.zones]
        self._copies = np.array([copies for _, copies in origin.zones])
        self._substeps = -(-_FEWEST_STEPS // task.clock.steps_per_hour)
        self._run: EngineRun | None = None

    def reset(self, episodes: Ints | None = None, seeds: Sequence[int | None] | None = None, start: Any = None) -> None:
        super().reset(episodes, seeds, start)
        self.close()
        clock = self.task.clock
        network = self.task.network
        outdoors = self.task.generator.outdoors
        assert isinstance(outdoors, RecordedWeather)
        now = {
            name: int(each[0, 0])
            for name, each in self.signals(0, slice(1)).items()
            if name in ("record", "day", "day_of_year")
        }
        weather = as_weather((outdoors.records + outdoors.test_only)[now["record"]])
        of_year = min(now["day_of_year"], 365) - 1
        first = now["day"] - weather.first_day - LEAD_IN_DAYS
        text = epw_text(weather, first, of_year - LEAD_IN_DAYS, clock.days + LEAD_IN_DAYS)
        held = zip(self._zones, network.comfort_band.tolist(), network.comfort_counts, strict=True)
        bands = {zone: (low, high) for zone, (low, high), counts in held if counts}
        self._run = EngineRun(
            self._objects, self._zones, bands, text, of_year, clock.days, clock.steps_per_hour * self._substeps
        )
        self._stop = weakref.finalize(self, self._run.stop)
        self.memory.temperature[: network.rooms, 0] = self._run.temperatures()

    def reset_one(self, seed: int | None, start: Any) -> None:
        self.reset(seeds=[seed], start=start)

    def close(self) -> None:
        if self._run:
            self._stop()
            self._run = None

    @cached_property
    def one(self) -> tuple[Callable[[bool], int], Ports]:
        on_network, ports = super().one
        cost = self.task.model.cost
        memory = self.memory
        rooms = self.task.network.rooms
        report = dict(zip(self.room_fields, ports.report, strict=True))
        batch = weakref.proxy(self)

        def advance(stepping: bool) -> int:
            stepping = stepping and memory.step[0] < batch.task.clock.steps
            if stepping and batch._run is None:
                raise ValueError("The environment was closed: call reset() first.")
            if (finished := on_network(stepping)) < 0 or not stepping:
                return finished
            watts = (report["heat_kwh"] / cost.kwh_per_watt / batch._copies).tolist()
            for _ in range(batch._substeps):
                report["temperature"][:] = memory.temperature[:rooms, 0] = batch._run.step(watts)
            terms = cost.terms({**report, "outdoor": memory.totals[kernel.OUTDOOR]})
            report["tracking_cost"][:] = terms.tracking_cost(report["temperature"])
            if "discomfort" in report:
                report["discomfort"][:] = (
                    np.abs(terms.distance(report["temperature"])) * report["occupied"] * cost.counts
                )
            memory.totals[kernel.REWARD] = -cost.reward_scale * (report["tracking_cost"] + report["energy_cost"]).sum()
            if finished:
                batch.close()
            return on_network(False)

        return advance, ports

    def __getstate__(self) -> dict[str, Any]:
        if self._run:
            raise ValueError("A running EnergyPlus episode cannot be copied or saved. Call close() first.")
        return {name: value for name, value in super().__getstate__().items() if name != "_stop"}
