"""`simulator="energyplus"`: an episode whose rooms' temperatures come from the engine."""

import math
import warnings
import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from building_env.arrays import Floats, Ints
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
                "Office-v1, or give building= a file from `building-env import`."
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
        self._substeps = math.ceil(_FEWEST_STEPS / task.clock.steps_per_hour)
        self._run: EngineRun | None = None

    def reset(
        self,
        episodes: Ints | None = None,
        seeds: Sequence[int | None] | None = None,
        start: Any = None,
        home: Any = None,
    ) -> None:
        """Draw an episode as any batch does, and run a new engine through the lead-in to its start."""
        super().reset(episodes, seeds, start, home)
        self.close()
        self._run = self._start_engine()
        self._stop = weakref.finalize(self, self._run.stop)
        self.memory.temperature[: self.task.network.rooms, 0] = self._run.temperatures()

    def _start_engine(self) -> EngineRun:
        """A run under the weather of the episode that was drawn."""
        clock = self.task.clock
        outdoors = self.task.generator.outdoors
        assert isinstance(outdoors, RecordedWeather)
        first_signals = self.signals(0, slice(1))
        record = int(first_signals["record"][0, 0])
        day = int(first_signals["day"][0, 0])
        day_of_year = int(first_signals["day_of_year"][0, 0])

        weather = as_weather((outdoors.records + outdoors.test_only)[record])
        if "shift" in first_signals:
            weather = replace(weather, temperature=weather.temperature + first_signals["shift"][0, 0])
        first_of_year = min(day_of_year, 365) - 1  # from zero, in the engine's year, which has no leap day
        has_kiva = "Foundation:Kiva:Settings" in self._objects  # whose ground starts from the whole year's weather
        weather_text = epw_text(
            weather,
            first=day - weather.first_day - LEAD_IN_DAYS,
            first_of_year=first_of_year - LEAD_IN_DAYS,
            days=365 if has_kiva else clock.days + LEAD_IN_DAYS,
        )
        return EngineRun(
            self._objects,
            self._zones,
            self._lead_in_bands(),
            weather_text,
            first=first_of_year,
            days=clock.days,
            steps_per_hour=clock.steps_per_hour * self._substeps,
        )

    def _lead_in_bands(self) -> dict[str, tuple[float, float]]:
        """The comfort band of each zone whose comfort counts."""
        network = self.task.network
        bands = {}
        for room, zone in enumerate(self._zones):
            if network.comfort_counts[room]:
                low, high = network.comfort_band[room].tolist()
                bands[zone] = (low, high)
        return bands

    def reset_one(self, seed: int | None, start: Any, home: Any = None) -> None:
        self.reset(seeds=[seed], start=start, home=home)

    def close(self) -> None:
        """Stop the engine, if it runs."""
        if self._run:
            self._stop()
            self._run = None

    @cached_property
    def one(self) -> tuple[Callable[[bool], int], Ports]:
        """As `Batch.one`, with the engine's step after the network's."""
        on_network, ports = super().one
        report = dict(zip(self.room_fields, ports.report, strict=True))
        batch = weakref.proxy(self)  # a cycle would keep the engine running after the batch is dropped

        def advance(stepping: bool) -> int:
            stepping = stepping and batch.memory.step[0] < batch.task.clock.steps
            if stepping and batch._run is None:
                raise ValueError("The environment was closed: call reset() first.")
            finished = on_network(stepping)
            if finished < 0 or not stepping:  # the action was refused, or there was none
                return finished

            batch._step_engine(report)
            batch._score_comfort(report)
            if finished:
                batch.close()
            return on_network(False)  # which observes the engine's temperatures

        return advance, ports

    def _step_engine(self, report: dict[str, Floats]) -> None:
        """Give the engine the step's heat, and put its temperatures in place of the network's."""
        assert self._run
        watts = (report["heat_kwh"] / self.task.model.cost.kwh_per_watt / self._copies).tolist()
        for _ in range(self._substeps):
            temperatures = self._run.step(watts)
            report["temperature"][:] = temperatures
            self.memory.temperature[: len(temperatures), 0] = temperatures

    def _score_comfort(self, report: dict[str, Floats]) -> None:
        """Work out the step's comfort and reward anew, from the report's temperatures."""
        cost = self.task.model.cost
        totals = self.memory.totals
        terms = cost.terms({**report, "outdoor": totals[kernel.OUTDOOR]})
        report["tracking_cost"][:] = terms.tracking_cost(report["temperature"])
        if "discomfort" in report:
            report["discomfort"][:] = cost.discomfort(report, report["temperature"])
        totals[kernel.REWARD] = -cost.reward_scale * (report["tracking_cost"] + report["energy_cost"]).sum()

    def __getstate__(self) -> dict[str, Any]:
        if self._run:
            raise ValueError("A running EnergyPlus episode cannot be copied or saved. Call close() first.")
        return {name: value for name, value in super().__getstate__().items() if name != "_stop"}
