"""The network that is fitted, as a function of a vector that is zero at the prior's middle and has unit spread."""

from itertools import accumulate, chain, combinations, pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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
_MOST_SPREADS = 7  # by which a parameter may lie from the prior's middle
_GROWING_WITH_SIZE = ("air", "mass", "air to mass", "air loss", "mass loss")
_SIZE_SPREAD = 0.7  # of the logarithm of a room's size, among several
_HELD_SPREAD = 0.05  # of the logarithm of a parameter that the log cannot tell
_SUNSHINE_SPREAD = 0.6  # of one day's sun, as a share of the mean

_Values = dict[str, Floats]  # the parameters in their own units, by group
_Entry = dict[str, Any]  # a table of a building file


class _Group(NamedTuple):
    """Parameters of one kind, and their prior."""

    shape: tuple[int, ...]
    middle: float
    spread: float  # of each one's logarithm
    common_spread: float = 0.0  # of a further factor that they all share


class HeatLoss(NamedTuple):
    """A building's heat loss in W/K, and the part of it that goes to outdoors."""

    total: float
    outdoors: float


class Parameters:
    """Each room has its air, one mass and, if it is heated, an emitter. All pairs of rooms are linked.

    The prior's middle is an ordinary house, scaled to the log's mean loss. Rooms may differ in size, but are built
    alike. Where the sun was not measured, its strength on each day of the `fitted` steps is a parameter too: otherwise
    a sunny day, on which the heating rests and the rooms stay warm, is put down to a vast capacity.

    Without `free_capacity`, the building's capacities stay at the prior's middle.
    """

    def __init__(self, forecasts: Forecasts, fitted: Ints, free_capacity: bool = True) -> None:
        log = forecasts.log
        rooms = forecasts.rooms
        self._forecasts = forecasts
        self._fitted = fitted
        self._heated = np.flatnonzero(log.peaks.any(axis=1))
        self._pairs = np.array(list(combinations(range(rooms), 2)), np.int64).reshape(-1, 2).T
        self._column = {name: column for column, name in enumerate(forecasts.inputs)}

        dates = log.times.astype("datetime64[D]")
        unseen_days = np.unique(dates[fitted]) if not forecasts.planes else dates[:0]
        self._day_of_step = np.where(np.isin(dates, unseen_days), np.searchsorted(unseen_days, dates), -1)

        unit = _usual_room_loss(forecasts, fitted)
        self._unit = unit
        self._groups = {
            "air": _Group((rooms,), middle=3 * 3600 * unit, spread=0.5, common_spread=1.0),
            "mass": _Group((rooms,), middle=40 * 3600 * unit, spread=0.5, common_spread=0.8),
            "air to mass": _Group((rooms,), middle=8 * unit, spread=0.5, common_spread=0.8),
            "air loss": _Group((rooms,), middle=0.4 * unit, spread=0.8, common_spread=1.0),
            "mass loss": _Group((rooms,), middle=0.6 * unit, spread=0.8, common_spread=1.0),
            "links": _Group(self._pairs[0].shape, middle=1.5 * unit / rooms, spread=2.0),
            "boundaries": _Group((rooms, len(log.boundaries)), middle=0.15 * unit, spread=2.0),
            "windows": _Group((rooms, len(forecasts.planes)), middle=0.005 * unit, spread=2.0),
            "solar odds": _Group((rooms,), middle=1.5, spread=0.7, common_spread=0.7),  # of the mass against the air
            "daytime": _Group((rooms,), middle=(0.3 if forecasts.planes else 3) * unit, spread=1.2, common_spread=1.5),
            "evening": _Group((rooms,), middle=0.3 * unit, spread=2.0),
            "sunshine": _Group(unseen_days.shape, middle=1.0, spread=_SUNSHINE_SPREAD),  # as for the gain
            "meter shares": _Group((rooms if log.shared else 0,), middle=1.0, spread=0.4),
            "emitter seconds": _Group(self._heated.shape, middle=300.0, spread=1.1, common_spread=1.7),
            "emitter": _Group(self._heated.shape, middle=1.5 * unit, spread=0.9, common_spread=1.2),
            "gain": _Group((rooms,), middle=1.0, spread=1.0),  # its logarithm is the gain, which may be negative
        }

        if not free_capacity:
            for name in ("air", "mass", "air to mass", "emitter seconds", "emitter"):
                self._groups[name] = self._groups[name]._replace(spread=_HELD_SPREAD, common_spread=0.0)

        groups = self._groups.values()
        sizes = [int(np.prod(group.shape)) for group in groups]
        self.size = sum(sizes)
        self._parts = [slice(*ends) for ends in pairwise([0, *accumulate(sizes)])]
        self._middle = np.repeat([group.middle for group in groups], sizes)
        self._spread = np.linalg.cholesky(self._prior_covariance())

        # A room with no heater is likely to be a small one, such as a porch.
        unheated = ~log.peaks.any(axis=1)
        middles = self._by_group(self._middle)
        for name in _GROWING_WITH_SIZE:
            middles[name][unheated] /= 3

    def values(self, vector: Floats) -> _Values:
        """The parameters that a vector stands for, in SI units."""
        factors = np.exp(self._spread @ vector.clip(-_MOST_SPREADS, _MOST_SPREADS))
        values = self._by_group(self._middle * factors)
        values["gain"] = self._unit * (1 + 4 * np.log(values["gain"]))
        values["emitter seconds"] += _QUICKEST_EMITTER
        values["solar share"] = values["solar odds"] / (1 + values["solar odds"])
        if len(values["sunshine"]):
            values["sunshine"] = 1 + np.log(values["sunshine"]) - np.log(values["sunshine"]).mean()
        return values

    def meter_factors(self, vector: Floats) -> Floats:
        """The factor on each room's heat in the log, which is 1 unless they share a meter."""
        return _meter_factors(self.values(vector), self._forecasts.rooms)

    def unmeasured_share(self, vector: Floats) -> float:
        """The share of all heat that comes from gains which the log does not hold, such as people's."""
        inputs = self._forecasts.inputs
        mean_inputs = np.array([np.abs(series[self._fitted]).mean() for series in inputs.values()])
        watts = np.abs(self.system(vector).feed.sum(axis=0)) * mean_inputs
        is_temperature = [name.startswith(("outdoor", "boundary.")) for name in inputs]
        is_unmeasured = [name.startswith(("constant", "schedule.")) for name in inputs]
        return float(watts[is_unmeasured].sum() / np.delete(watts, is_temperature).sum())

    def time_constant_hours(self, vector: Floats) -> float:
        """The whole capacity over the heat loss."""
        return float(self.system(vector).capacity.sum() / self.heat_loss(vector).total / 3600)

    def heat_loss(self, vector: Floats) -> HeatLoss:
        """The heat loss of the network that a vector stands for."""
        outside = 1 + len(self._forecasts.log.boundaries)
        return heat_loss(self.system(vector), self._heated, outside)

    def system(self, vector: Floats) -> System:
        """The network that a vector stands for. Its nodes are the rooms' air, then their masses, then the emitters."""
        values = self.values(vector)
        rooms = self._forecasts.rooms
        heated = self._heated
        air = np.arange(rooms)
        mass = rooms + np.arange(rooms)
        emitter = 2 * rooms + np.arange(len(heated))
        capacity = np.r_[values["air"], values["mass"], values["emitter"] * values["emitter seconds"]]
        nodes = len(capacity)

        between = np.zeros((nodes, nodes))
        between[air, mass] = values["air to mass"]
        between[heated, emitter] = values["emitter"]
        between[self._pairs[0], self._pairs[1]] = values["links"]
        between += between.T

        # The columns of the feed, in the order of `Forecasts.inputs`
        outdoor = self._column["outdoor"]
        constant = self._column["constant"]
        boundaries = slice(outdoor + 1, outdoor + 1 + values["boundaries"].shape[1])
        sun = slice(boundaries.stop, constant)
        heaters = constant + 1 + len(PROFILES) + heated

        # So far the feed holds only conductances to the outside, which are losses too.
        feed = np.zeros((nodes, len(self._column)))
        feed[air, outdoor] = values["air loss"]
        feed[mass, outdoor] = values["mass loss"]
        feed[air, boundaries] = values["boundaries"]
        loss = np.diag(between.sum(axis=1) + feed.sum(axis=1)) - between

        if self._forecasts.planes:
            feed[mass, sun] = values["solar share"][:, None] * values["windows"]
            feed[air, sun] = values["windows"] - feed[mass, sun]
        feed[mass, constant] = values["gain"]
        for profile, watts in self._profiles(values).items():
            feed[: 2 * rooms, self._column[f"schedule.{profile}"]] = watts
        feed[emitter, heaters] = _meter_factors(values, rooms)[heated]

        sunshine = np.r_[values["sunshine"], 1][self._day_of_step] if len(values["sunshine"]) else None
        return System(capacity, loss, feed, sunshine)

    def building(self, vector: Floats, name: str) -> Building:
        """The building that a vector stands for, without the parts that are too small to matter."""
        values = self.values(vector)
        log = self._forecasts.log
        rooms = [
            {"name": room, "capacity": capacity, "outdoor_conductance": conductance}
            for room, capacity, conductance in zip(log.rooms, values["air"], values["air loss"], strict=True)
        ]
        masses = self._masses(values)
        self._add_heaters(values, rooms, masses)

        boundaries = [
            {"name": boundary, "temperature": [temperature.mean().round(1)]}
            for boundary, temperature in log.boundaries.items()
        ]
        nodes = log.rooms + [mass["name"] for mass in masses[: len(rooms)]]
        gains = [
            {"schedule": profile, "heats": [heat for heat in zip(nodes, watts, strict=True) if heat[1]]}
            for profile, watts in self._profiles(values).items()
        ]
        return validated(
            {
                "format_version": 1,
                "name": name[:100],
                "rooms": rooms,
                "masses": masses,
                "links": self._links(values),
                "windows": self._windows(values),
                "boundaries": boundaries,
                "gains": gains,
                "schedules": {profile: {"weekday": shares.tolist()} for profile, shares in PROFILES.items()},
            }
        )

    def _prior_covariance(self) -> Floats:
        """The covariance of the parameters' logarithms."""
        covariance = np.zeros((self.size, self.size))
        indices = self._by_group(np.arange(self.size))
        for name, group in self._groups.items():
            members = indices[name].ravel()
            covariance[np.ix_(members, members)] = group.common_spread**2
            covariance[members, members] += group.spread**2

        if self._forecasts.rooms > 1:
            sized = [indices[name] for name in (*_GROWING_WITH_SIZE, "meter shares") if len(indices[name])]
            for of_one_room in np.transpose(sized):
                covariance[np.ix_(of_one_room, of_one_room)] += _SIZE_SPREAD**2
        return covariance

    def _profiles(self, values: _Values) -> _Values:
        """The W of each profile for the rooms' air and then their masses, which get some of an unmeasured sun."""
        to_mass = values["daytime"] * (0 if self._forecasts.planes else values["solar share"])
        return {
            "daytime": np.r_[values["daytime"] - to_mass, to_mass],
            "evening": np.r_[values["evening"], np.zeros_like(to_mass)],
        }

    def _by_group(self, flat: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """A view of each group's part of an array, in the group's shape."""
        groups = zip(self._groups.items(), self._parts, strict=True)
        return {name: flat[part].reshape(group.shape) for (name, group), part in groups}

    def _masses(self, values: _Values) -> list[_Entry]:
        log = self._forecasts.log
        masses = []
        for index, room in enumerate(log.rooms):
            mass = {
                "name": _free_name(f"{room} mass", log),
                "room": room,
                "capacity": values["mass"][index],
                "conductance": values["air to mass"][index],
                "outdoor_conductance": values["mass loss"][index],
                "gain": values["gain"][index],
            }
            if self._forecasts.planes:
                mass["solar_share"] = values["solar share"][index]
            masses.append(mass)
        return masses

    def _add_heaters(self, values: _Values, rooms: list[_Entry], masses: list[_Entry]) -> None:
        """Give each heated room its equipment, and its emitter either as a mass or as part of its air."""
        log = self._forecasts.log
        for index, conductance, seconds in zip(self._heated, values["emitter"], values["emitter seconds"], strict=True):
            room = rooms[index]
            heating, cooling = 10 * np.ceil(log.peaks[index] * _meter_factors(values, len(rooms))[index] / 10)
            room["equipment"] = {"heating": heating, "cooling": cooling}

            capacity = conductance * seconds
            if seconds < _INSTANT:
                room["capacity"] += capacity
            else:
                emitter = _free_name(f"{room['name']} emitter", log)
                room["equipment"]["heats"] = emitter
                masses.append({"name": emitter, "room": room["name"], "capacity": capacity, "conductance": conductance})

    def _links(self, values: _Values) -> list[_Entry]:
        """The links that matter: first those between rooms, and then those from rooms to boundaries."""
        log = self._forecasts.log
        ends = [*combinations(log.rooms, 2), *product(log.rooms, log.boundaries)]
        conductances = np.r_[values["links"], values["boundaries"].ravel()]
        return [
            {"between": between, "conductance": conductance}
            for between, conductance in zip(ends, conductances, strict=True)
            if conductance > _NEGLIGIBLE * self._unit
        ]

    def _windows(self, values: _Values) -> list[_Entry]:
        """The windows that matter, and in any case the largest in each plane."""
        negligible_area = _NEGLIGIBLE * self._unit / 10
        windows = []
        for plane, areas in zip(self._forecasts.planes.values(), values["windows"].T, strict=True):
            least_area = min(negligible_area, areas.max())
            for room, area in zip(self._forecasts.log.rooms, areas, strict=True):
                if area >= least_area:
                    window = {
                        "room": room,
                        "conductance": 0.0,
                        "area": area,
                        "azimuth": plane.azimuth,
                        "tilt": plane.tilt,
                        "solar_gain": 1.0,
                    }
                    windows.append(window)
        return windows


def _meter_factors(values: _Values, rooms: int) -> Floats:
    shares = values["meter shares"]
    return np.asarray(shares / shares.mean()) if len(shares) else np.ones(rooms)


def _usual_room_loss(forecasts: Forecasts, steps: Ints) -> float:
    """A rough W/K for one room, from these steps. Its floors are for mild weather and for little heat."""
    log = forecasts.log
    mean_watts = np.abs(log.heat[steps]).sum(axis=1).mean()
    mean_kelvin = np.abs(forecasts.air[steps].mean(axis=1) - log.outdoor[steps]).mean()
    by_heat = mean_watts / max(mean_kelvin, 3)
    by_peaks = log.peaks.sum() / 200
    return float(max(by_heat, by_peaks) / forecasts.rooms)


def _free_name(name: str, log: Log) -> str:
    """The name, with as many primes as set it apart from the log's rooms and boundaries."""
    while name in log.rooms or name in log.boundaries:
        name += "'"
    return name


def system_of(building: Building, forecasts: Forecasts) -> System:
    """The network as the environments would step the building, but with its boundaries as they were measured."""
    model = Model(Network(building), occupied=False)
    plant = model.plant({})

    names = list(chain.from_iterable(model.channels.values()))
    names += [f"heat.{room.name}" for room in building.rooms]
    gains_and_heaters = np.c_[model.gain_matrix(plant).toarray(), model.input_matrix(plant).toarray()]
    columns = dict(zip(names, gains_and_heaters.T, strict=True))

    no_effect = np.zeros(len(plant.capacity))
    feed = np.stack([columns.get(name, no_effect) for name in forecasts.inputs], axis=1)
    return System(plant.capacity, model.loss_matrix(plant).toarray(), feed)


def heat_loss(system: System, heated: Ints, outside: int) -> HeatLoss:
    """The W/K that keep the heated rooms above all that is outside, and the part of that which goes to outdoors.

    Rooms without a heater find their own temperature, as in ISO 13789: a log cannot tell what it would take to heat
    them. The system's first inputs, `outside` in number, are the temperatures outside.
    """
    nodes = len(system.loss)
    floating = np.setdiff1d(np.arange(nodes), heated)
    from_heated = -system.loss[np.ix_(floating, heated)].sum(axis=1)
    kelvin_above = np.ones(nodes)
    kelvin_above[floating] = np.linalg.solve(system.loss[np.ix_(floating, floating)], from_heated)

    lost = kelvin_above @ system.feed[:, :outside]
    return HeatLoss(total=float(lost.sum()), outdoors=float(lost[0]))
