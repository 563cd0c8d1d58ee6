"""A shipped controller, or any other policy, in a real home."""

import os
import warnings
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from building_env.arrays import Singles
from building_env.baselines.controllers import REFERENCES
from building_env.baselines.learned.onnx_policy import OnnxPolicy
from building_env.baselines.live.memory import Memory, Step, read_memory, write_memory
from building_env.baselines.live.observing import LiveObserver, endless
from building_env.baselines.live.programme import read_programme, typical_rooms, with_programme
from building_env.baselines.live.readings import ReadingError, as_moment, room_temperatures
from building_env.baselines.loading import load_policy
from building_env.errors import unknown_name
from building_env.files import check_writable
from building_env.tasks.catalogue import make_task
from building_env.tasks.definition import Task
from building_env.validation import amount
from building_env.weather.readers.zones import RECENT_YEAR, as_zone, standard_offset
from building_env.weather.sky import Site

REMEMBERED_DAYS = 28
_STUCK_HOURS = 24


class Heat(NamedTuple):
    """What one room should get until the next step.

    Attributes:
        share: The share of its heater's full power, from 0 to 1. It is negative for a share of the full cooling.
        watts: The same in W, or None if no building gave the heaters' powers.
    """

    share: float
    watts: float | None


class LiveController:
    """Runs a policy from plain readings, without a simulator and without end.

    Args:
        policy: Anything that `load_policy` takes, such as "recurrent", "rule" or "cmpc".
        programme: For each room, a dict with any of `comfort_band` in °C, `weekday` and `weekend` as pairs of whole
            hours from and to which someone is in, and `heated`. With a building it replaces those rooms' own.
        timezone: The home's time zone, such as "Europe/Berlin". The programme follows its clocks.
        building: A building or its file. An MPC plans on it. Without one, every room is taken to be a typical one.
        latitude: The home's degrees north, to place the sun.
        longitude: Its degrees east.
        memory: A file that keeps the last four weeks. It is written in each step, and a new controller goes on from it.
        usual_price: What a kWh usually costs in the forecasts' currency, if that is far from 0.30.
        stale_minutes: The age from which a dated reading is refused.
        task: The task whose tuned settings or shipped policy are wanted.
        settings: The settings with which the policy is made.

    Attributes:
        rooms: The names of the rooms, each of which needs a temperature in every step.
        step_minutes: How often it decides.
        policy: The policy that it runs.

    Raises:
        ValueError: If an argument is bad, or the memory is that of other rooms.
    """

    def __init__(
        self,
        policy: str | os.PathLike[str] = "recurrent",
        programme: Mapping[str, Any] | None = None,
        *,
        timezone: str,
        building: Any = None,
        latitude: float | None = None,
        longitude: float | None = None,
        memory: str | os.PathLike[str] | None = None,
        usual_price: float | None = None,
        stale_minutes: float = 90.0,
        task: str | Task = "Homes-v1",
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        if policy in REFERENCES:
            raise ValueError(f"{policy} reads a simulator's true building. Use adaptive, or cmpc with building=.")
        if usual_price is not None and not amount("usual_price", usual_price):
            raise ValueError("usual_price must be above 0.")
        self._zone = as_zone(timezone)
        self._stale_after = timedelta(minutes=amount("stale_minutes", stale_minutes))
        self._knows_powers = building is not None or not make_task(task).generator.homes
        self._task = _task_of_home(endless(make_task(task, building=building)), programme)
        self._observer = LiveObserver(self._task, self._site(latitude, longitude), usual_price)

        self.rooms = [room.name for room in self._task.building.rooms]
        self.step_minutes = self._task.clock.step_minutes
        self.policy = load_policy(policy, self._task, **(settings or {}))
        self._steps: deque[Step] = deque(maxlen=REMEMBERED_DAYS * self._task.clock.steps_per_day)
        self._memory = None if memory is None else Path(memory).expanduser()
        if self._memory:
            self._recall(self._memory)

    def step(
        self, time: Any, temperatures: Any, forecast: Any, occupied: Mapping[str, bool] | None = None
    ) -> dict[str, Heat]:
        """Decide each room's heat until the next step. Asked again within a step, it gives the same answer.

        Args:
            time: The present, as a datetime or a text. Without a zone it is the time on the home's clocks.
            temperatures: Each room's °C by its name. A pair of the °C and the time of the reading is checked for age.
            forecast: A DataFrame or a mapping of columns that reach 24 hours ahead: `time` (or the index), the outdoor
                `temperature` in °C, the global horizontal sunlight `ghi` in W/m², and the `price` of a kWh.
            occupied: For any rooms, whether someone is in now, whatever the programme says.

        Returns:
            The heat of each room that has equipment, by its name.

        Raises:
            ReadingError: If a reading is missing, stale or in the wrong unit. Nothing has then changed.
        """
        last = self._steps[-1] if self._steps else None
        last_start = pd.Timestamp(last.second, unit="s", tz=self._zone) if last else None
        now = as_moment("time", time, self._zone, after=last_start)
        start = now - pd.Timedelta(
            minutes=now.minute % self.step_minutes, seconds=now.second, microseconds=now.microsecond
        )
        if last and start < last_start:
            raise ReadingError(
                f"The time {now:%Y-%m-%d %H:%M} is stale: the last step began at {last_start:%Y-%m-%d %H:%M}."
            )

        air = room_temperatures(temperatures, self.rooms, now, self._stale_after)
        last_action = last.action if last else np.zeros(len(self.rooms), np.float32)
        observation = self._observer.observe(start, air, forecast, last_action, self._by_index(occupied or {}))
        if last and start == last_start:
            return self._heat(last.action)

        action = self._decide(observation)
        self._steps.append(Step(int(start.timestamp()), observation, action))
        self._warn_if_stuck()
        if self._memory:
            self._remember(self._memory)
        return self._heat(action)

    @property
    def _entries(self) -> list[str]:
        """The names of the observation's entries, with those of the rooms."""
        names = []
        for feature in self._task.layout.features:
            names += [f"{feature.name}/{room}" for room in self.rooms] if feature.per_room else [feature.name]
        return names

    def _site(self, latitude: float | None, longitude: float | None) -> Site | None:
        if latitude is None and longitude is None:
            return None
        if not (isinstance(latitude, int | float) and isinstance(longitude, int | float)):
            raise ValueError(f"Give both latitude and longitude in degrees, not {latitude!r} and {longitude!r}.")
        return Site(latitude, longitude, standard_offset(self._zone, RECENT_YEAR))

    def _remember(self, file: Path) -> None:
        memory = Memory(self._steps)
        if isinstance(self.policy, OnnxPolicy):
            memory = Memory(self._steps, self.policy.digest, self.policy.states)
        write_memory(file, self._entries, memory)

    def _recall(self, file: Path) -> None:
        """Go through the remembered steps again."""
        check_writable(file)
        if not file.exists():
            return
        memory = read_memory(file, self._entries, len(self.rooms))
        self._steps.extend(memory.steps)
        for step in self._steps:
            self._decide(step.observation)
            if hasattr(self.policy, "applied"):
                self.policy.applied(step.action)

        if self._steps and isinstance(self.policy, OnnxPolicy) and self.policy.digest == memory.network:
            if [state.shape for state in memory.states] != [state.shape for state in self.policy.states]:
                raise ValueError(f"{file} is damaged: its states do not fit the network.")
            self.policy.states = list(memory.states)

    def _decide(self, observation: Singles) -> Singles:
        answer = self.policy.predict(observation)[0] if hasattr(self.policy, "predict") else self.policy(observation)
        return np.asarray(answer, np.float32).clip(-1, 1)

    def _by_index(self, occupied: Mapping[str, bool]) -> dict[int, bool]:
        for room in occupied.keys() - set(self.rooms):
            raise ReadingError(str(unknown_name("room", room, self.rooms)))
        return {self.rooms.index(room): bool(is_in) for room, is_in in occupied.items()}

    def _warn_if_stuck(self) -> None:
        """It is no error, since a well regulated room with a coarse sensor can look the same."""
        count = _STUCK_HOURS * self._task.clock.steps_per_hour
        if len(self._steps) < count:
            return
        entries = self._task.layout.slices["temperature"]
        latest = np.array([self._steps[-back].observation[entries] for back in range(1, count + 1)])
        for room in np.flatnonzero(np.ptp(latest, axis=0) == 0):
            message = (
                f"The temperature of {self.rooms[room]!r} has not changed for {_STUCK_HOURS} hours, and may be stale."
            )
            warnings.warn(message, stacklevel=3)

    def _heat(self, action: Singles) -> dict[str, Heat]:
        actuator = self._task.actuator
        watts = actuator.command(action)
        heat = {}
        for room in np.flatnonzero(actuator.equipped):
            share = float(action[room]) if watts[room] else 0.0
            heat[self.rooms[room]] = Heat(share, float(watts[room]) + 0.0 if self._knows_powers else None)
        return heat


def _task_of_home(task: Task, programme: Mapping[str, Any] | None) -> Task:
    """The task with the programme's hours. If it would draw its plan, the programme's rooms take that place."""
    if programme is None:
        if task.generator.draws_plans:
            raise ValueError("Say which rooms there are: give a programme, or building=.")
        return task
    checked = read_programme(programme)
    if task.generator.draws_plans:
        task = make_task(task, building=typical_rooms(list(checked)))
    return replace(task, building=with_programme(task.building, checked))
