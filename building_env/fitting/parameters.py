"""The network that is fitted, as a function of a vector that is zero at the prior's middle and has unit spread."""

from itertools import combinations
from typing import Any

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.fitting.forecasting import PROFILES, Forecasts, System
from building_env.fitting.log import Log
from building_env.model.building import Building
from building_env.model.building_writer import validated
from building_env.model.model import Model
from building_env.model.network import Network

_QUICKEST_EMITTER = 60.0  # s
_INSTANT = 240.0  # s; a quicker emitter is written as part of its room's air
_NEGLIGIBLE = 0.001  # of a room's heat loss, for a link, or of its usual gains


class Parameters:
    """Each room has its air, one mass and, if it is heated, an emitter. All pairs of rooms are linked.

    The prior's middle is an ordinary house, scaled to the log's mean loss. Its spreads are factors of four or more.
    """

    def __init__(self, forecasts: Forecasts, end: int) -> None:
        log = forecasts.log
        rooms = forecasts.rooms
        self._forecasts = forecasts
        self._heated = np.flatnonzero(log.peaks.any(axis=1))
        self._pairs = np.array(list(combinations(range(rooms), 2)), np.int64).reshape(-1, 2).T
        self._column = {name: at for at, name in enumerate(forecasts.inputs)}
        apart = np.abs(forecasts.air[:end].mean(axis=1) - log.outdoor[:end]).mean()
        self._unit = unit = (
            max(np.abs(log.heat[:end]).sum(axis=1).mean() / max(apart, 3), log.peaks.sum() / 200) / rooms
        )  # W/K
        # Each group's shape, its middle, and the spread of its logarithm
        self._groups: dict[str, tuple[tuple[int, ...], float, float]] = {
            "air": ((rooms,), 3 * 3600 * unit, 1.5),
            "mass": ((rooms,), 40 * 3600 * unit, 1.5),
            "air to mass": ((rooms,), 8 * unit, 1.5),
            "air loss": ((rooms,), 0.4 * unit, 1.5),
            "mass loss": ((rooms,), 0.6 * unit, 1.5),
            "links": (self._pairs[0].shape, 1.5 * unit / rooms, 2.0),
            "boundaries": ((rooms, len(log.boundaries)), 0.15 * unit, 2.0),
            "windows": ((rooms, len(forecasts.planes)), 0.005 * unit, 2.0),
            "solar odds": ((rooms * bool(forecasts.planes),), 1.5, 1.5),  # of the mass against the air
            "profiles": ((rooms, len(PROFILES)), 0.3 * unit, 2.0),
            "emitter seconds": (self._heated.shape, 300.0, 2.0),
            "emitter": (self._heated.shape, 1.5 * unit, 1.5),
            "gain": ((rooms,), 1.0, 1.0),  # its logarithm is the gain, which may be negative
        }
        sizes = [int(np.prod(shape)) for shape, *_ in self._groups.values()]
        self._ends = np.cumsum(sizes)[:-1]
        self.size = sum(sizes)
        self._middle, self._spread = (np.repeat([each[at] for each in self._groups.values()], sizes) for at in (1, 2))
        # A room with no heater is likely to be a small one, such as a porch.
        for name, part in zip(self._groups, np.split(self._middle, self._ends), strict=True):
            if name in ("air", "mass", "air to mass", "air loss", "mass loss"):
                part[~log.peaks.any(axis=1)] /= 3

    def values(self, vector: Floats) -> dict[str, Floats]:
        parts = np.split(self._middle * np.exp(self._spread * vector.clip(-7, 7)), self._ends)
        found = {
            name: part.reshape(shape) for (name, (shape, *_)), part in zip(self._groups.items(), parts, strict=True)
        }
        found["gain"] = self._unit * (1 + 4 * np.log(found["gain"]))
        found["emitter seconds"] += _QUICKEST_EMITTER
        found["solar share"] = found["solar odds"] / (1 + found["solar odds"])
        return found

    def heat_loss(self, vector: Floats) -> tuple[float, float]:
        return heat_loss(self.system(vector), self._heated, 1 + len(self._forecasts.log.boundaries))

    def system(self, vector: Floats) -> System:
        of = self.values(vector)
        rooms = self._forecasts.rooms
        heated = self._heated
        column = self._column
        air = np.arange(rooms)
        mass = rooms + np.arange(rooms)
        emitter = 2 * rooms + np.arange(len(heated))
        between = np.zeros((2 * rooms + len(heated),) * 2)
        between[air, mass] = of["air to mass"]
        between[heated, emitter] = of["emitter"]
        between[*self._pairs] = of["links"]
        between += between.T
        feed = np.zeros((len(between), len(column)))
        sun = 1 + of["boundaries"].shape[1]
        feed[air, 0] = of["air loss"]
        feed[mass, 0] = of["mass loss"]
        feed[air, 1:sun] = of["boundaries"]
        loss = np.diag(between.sum(axis=1) + feed.sum(axis=1)) - between
        if self._forecasts.planes:
            feed[mass, sun : column["constant"]] = of["solar share"][:, None] * of["windows"]
            feed[air, sun : column["constant"]] = of["windows"] - feed[mass, sun : column["constant"]]
        feed[mass, column["constant"]] = of["gain"]
        feed[air, column["constant"] + 1 : -rooms] = of["profiles"]
        feed[emitter, heated - rooms] = 1
        return System(np.r_[of["air"], of["mass"], of["emitter"] * of["emitter seconds"]], loss, feed)

    def building(self, vector: Floats, name: str) -> Building:
        """Without the parts that are too small to matter."""
        of = self.values(vector)
        log = self._forecasts.log
        least = _NEGLIGIBLE * self._unit
        rooms: list[dict[str, Any]] = []
        masses: list[dict[str, Any]] = []
        for at, room in enumerate(log.rooms):
            rooms.append({"name": room, "capacity": of["air"][at], "outdoor_conductance": of["air loss"][at]})
            masses.append(
                {
                    "name": _free_name(f"{room} mass", log),
                    "room": room,
                    "capacity": of["mass"][at],
                    "conductance": of["air to mass"][at],
                }
            )
            masses[-1] |= {"outdoor_conductance": of["mass loss"][at], "gain": of["gain"][at]}
            masses[-1] |= {"solar_share": of["solar share"][at]} if self._forecasts.planes else {}
        for at, conductance, seconds in zip(self._heated.tolist(), of["emitter"], of["emitter seconds"], strict=True):
            heating, cooling = 10 * np.ceil(log.peaks[at] / 10)
            rooms[at]["equipment"] = {"heating": heating, "cooling": cooling}
            if seconds < _INSTANT:
                rooms[at]["capacity"] += conductance * seconds
                continue
            rooms[at]["equipment"]["heats"] = emitter = _free_name(f"{log.rooms[at]} emitter", log)
            masses.append(
                {"name": emitter, "room": log.rooms[at], "capacity": conductance * seconds, "conductance": conductance}
            )
        ends = [*combinations(log.rooms, 2), *((room, name) for room in log.rooms for name in log.boundaries)]
        links = zip(ends, np.r_[of["links"], of["boundaries"].ravel()], strict=True)
        windows = [
            {"room": room, "conductance": 0.0, "area": area, "azimuth": azimuth, "tilt": tilt, "solar_gain": 1.0}
            for (azimuth, tilt), areas in zip(self._forecasts.planes.values(), of["windows"].T, strict=True)
            for room, area in zip(log.rooms, areas, strict=True)
            if area >= min(least / 10, areas.max())
        ]
        return validated(
            {
                "format_version": 1,
                "name": name[:100],
                "rooms": rooms,
                "masses": masses,
                "links": [{"between": between, "conductance": each} for between, each in links if each > least],
                "windows": windows,
                "boundaries": [
                    {"name": key, "temperature": [each.mean().round(1)]} for key, each in log.boundaries.items()
                ],
                "gains": [
                    {"schedule": profile, "heats": list(zip(log.rooms, watts, strict=True))}
                    for profile, watts in zip(PROFILES, of["profiles"].T, strict=True)
                ],
                "schedules": {profile: {"weekday": shares.tolist()} for profile, shares in PROFILES.items()},
            }
        )


def _free_name(name: str, log: Log) -> str:
    return _free_name(f"{name}'", log) if name in log.rooms or name in log.boundaries else name


def system_of(building: Building, forecasts: Forecasts) -> System:
    """As the environments would step the building, but with its boundaries as they were measured."""
    model = Model(Network(building), occupied=False)
    plant = model.plant({})
    names = [name for each in model.channels.values() for name in each] + [
        f"heat.{room.name}" for room in building.rooms
    ]
    columns = dict(
        zip(names, np.c_[model.gain_matrix(plant).toarray(), model.input_matrix(plant).toarray()].T, strict=True)
    )
    feed = np.stack([columns.get(name, np.zeros(len(plant.capacity))) for name in forecasts.inputs], axis=1)
    return System(plant.capacity, model.loss_matrix(plant).toarray(), feed)


def heat_loss(system: System, heated: Ints, outside: int) -> tuple[float, float]:
    """The W/K that keep the heated rooms above all that is outside, and the part of that which goes to outdoors.

    Rooms without a heater find their own temperature, as in ISO 13789: a log cannot tell what it would take to heat
    them. The system's first inputs, so many of them, are the temperatures outside.
    """
    warmer = np.ones(len(system.loss))
    free = np.setdiff1d(np.arange(len(system.loss)), heated)
    warmer[free] = np.linalg.solve(system.loss[np.ix_(free, free)], -system.loss[np.ix_(free, heated)].sum(axis=1))
    lost = warmer @ system.feed[:, :outside]
    return float(lost.sum()), float(lost[0])
