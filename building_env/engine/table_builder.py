"""Turning a task's model and observation into the tables that the compiled step reads."""

from typing import Any

import numpy as np

from building_env.arrays import Floats, Ints
from building_env.engine import tables
from building_env.engine.kernel import ROOM_FIELDS
from building_env.engine.tables import Records, Tables
from building_env.model.actuator import CONTROLS
from building_env.model.discretisation import step_series
from building_env.tasks.definition import Task
from building_env.tasks.episodes.signals import Signals
from building_env.tasks.observation import BOUND, Feature

ZERO = 0  # rows of the tape, and the groups that lead to them
ONE = 1
BLOCK = 256  # episodes that go through a step together


def _table(dtype: np.dtype[Any], count: int, **columns: Any) -> Records:
    records = np.zeros(count, dtype)
    for name, column in columns.items():
        records[name] = column
    return records


def room_fields(task: Task) -> list[str]:
    """The entries of `info` that hold a value for each room."""
    fields = list(ROOM_FIELDS[:5])
    if task.control != "power":
        fields += ["supply_temperature", "airflow"]
    if task.cost.reward != "paper" or task.generator.occupancy or not task.network.comfort_counts.all():
        fields += ["occupied", "discomfort"]
    if task.model.cost.cop_lines != (1, 1, 0) or task.model.power_limit:
        fields += ["electricity_kwh"]
    if task.model.power_limit:
        fields += ["requested_kw", "granted_kw"]
    return fields


class TableBuilder:
    """Lays out the tape for signals shaped like the example's, and writes the tables that refer to it."""

    def __init__(self, task: Task, example: Signals) -> None:
        self._task = task
        self._signals = example
        self._steps = np.arange(task.clock.steps + 1)
        self.rows: dict[str, slice] = {}
        self.tape_rows = 2
        for name, signal in example.items():
            self.rows[name] = slice(self.tape_rows, self.tape_rows + signal.values[..., 0].size)
            self.tape_rows = self.rows[name].stop
        self._groups: dict[tuple[str, int], int] = {}
        self._first_rows = [np.full_like(self._steps, ZERO), np.full_like(self._steps, ONE)]
        self._known = [np.zeros((len(self._steps), 1))]

    def _refer(self, name: str, channels: Any = 0, lead: int = 0, absent: int = ONE) -> Ints:
        """References to some channels of a signal, or to a constant if the task has no such signal."""
        if name not in self._signals:
            return np.array([absent, 0])
        if (name, lead) not in self._groups:
            values, knot_of_step = self._signals[name]
            self._groups[name, lead] = len(self._first_rows)
            self._first_rows.append(self.rows[name].start + knot_of_step[self._steps + lead] * values.shape[1])
        return np.stack(np.broadcast_arrays(self._groups[name, lead], channels), axis=-1)

    def _know(self, columns: Floats) -> Ints:
        first = sum(each.shape[1] for each in self._known)
        self._known.append(columns[: len(self._steps)])
        return first + np.arange(columns.shape[1])

    def _stiffness(self) -> float:
        task = self._task
        generator = self._task.generator
        spread = generator.parameters.spread if generator.parameters else 0.0
        rate = task.network.fastest_rates(task.actuator.conductance, generator.openings is not None).max()
        if generator.homes:
            rate = generator.homes.fastest_rate
        return max(float(rate) * task.clock.step_seconds * (1 + spread) / (1 - spread), 1e-3)

    def _settings(self) -> Records:
        task = self._task
        cost = self._task.model.cost
        return _table(
            tables.SETTINGS,
            1,
            steps=task.clock.steps,
            block=BLOCK,
            control=CONTROLS.index(task.control),
            outdoor=self._refer("outdoor"),
            price=self._refer("price"),
            carbon=self._refer("carbon", absent=ZERO),
            day_of_year=self._refer("day_of_year"),
            steps_per_day=task.clock.steps_per_day,
            power_limit=task.model.power_limit or 0.0,
            limit=self._refer("limit"),
            granted=self._refer("granted"),
            stretch=2 / self._stiffness(),
            tracking_weight=cost.tracking_weight,
            kwh_weight=cost.kwh_weight,
            reward_scale=cost.reward_scale,
            kwh_per_watt=cost.kwh_per_watt,
            **dict(zip(("heating_cop", "cooling_cop", "cop_slope"), cost.cop_lines, strict=True)),
        )

    def _nodes(self) -> Records:
        network = self._task.network
        model = self._task.model
        clock = self._task.clock
        gain = np.zeros(network.nodes, np.int64)
        if "schedule" in model.gains and "schedule" not in self._signals:  # the same in all episodes, so summed here
            node, channel, weight = model.gains["schedule"]
            weekly = np.zeros((network.nodes, 168))
            np.add.at(weekly, node, weight[:, None] * model.weekly_schedule.T[channel])
            gain[np.unique(node)] = self._know(weekly[np.unique(node)].T[clock.hour % 168])
        return _table(
            tables.NODE,
            network.nodes,
            kelvin_per_watt=clock.step_seconds / network.capacity,
            factor=self._refer("capacity", np.arange(network.nodes)),
            gain=gain,
            gain_factor=self._refer("internal", np.arange(network.nodes)),
        )

    def _paths(self) -> Records:
        network = self._task.network
        count = len(self._task.network.conductance)
        factor = self._refer("conductance", np.arange(count))
        paths = _table(tables.PATH, count, conductance=network.conductance, factor=factor)
        paths["ends"][network.links] = network.link_ends
        return paths

    def _openings(self) -> Records:
        network = self._task.network
        drawn = self._signals["moved"].values.shape[1] if "moved" in self._signals else 0
        moving = np.flatnonzero(network.opening_change[:drawn])
        columns = {"path": network.opening_path[moving], "change": network.opening_change[moving]}
        leaks = np.arange(len(network.leak_room) * ("leakage" in self._signals))
        leaking = {"path": network.leak_room[leaks], "change": 1.0, "moved": self._refer("leakage", leaks)}
        openings = _table(tables.OPENING, len(moving), moved=self._refer("moved", moving), **columns)
        return np.concatenate([openings, _table(tables.OPENING, len(leaks), **leaking)])

    def _boundaries(self) -> Records:
        network = self._task.network
        paths = np.arange(len(network.conductance))[network.boundary_paths]
        node, boundary = network.boundary_ends.T
        return _table(tables.BOUNDARY, len(node), path=paths, node=node, temperature=self._refer("boundary", boundary))

    def _gains(self) -> Records:
        drawn = [np.zeros(0, tables.GAIN)]
        for signal, (node, channel, weight) in self._task.model.gains.items():
            if signal in self._signals:
                factor = self._refer(*self._task.model.gain_factor(signal))
                columns = {"node": node, "weight": weight, "signal": self._refer(signal, channel), "factor": factor}
                drawn.append(_table(tables.GAIN, len(node), **columns))
        return np.concatenate(drawn)

    def _rooms(self) -> Records:
        network = self._task.network
        actuator = self._task.actuator
        cost = self._task.model.cost
        return _table(
            tables.ROOM,
            network.rooms,
            **{name: self._refer(name, np.arange(network.rooms)) for name in ("strength", "setpoint", "occupied")},
            last_action=self._refer("action", np.arange(network.rooms), absent=ZERO),
            node=actuator.node,
            centre=actuator.centre,
            up=actuator.high - actuator.centre,
            down=actuator.centre - actuator.low,
            conductance=actuator.conductance,
            source=actuator.source_per_command,
            effort=cost.effort,
            airflow_kg_h=3600 * actuator.airflow,
            half_band=cost.half_band,
            comfort_counts=cost.counts,
        )

    def _entries(self, feature: Feature) -> Records:
        rooms = np.arange(self._task.network.rooms if feature.per_room else 1)
        entries = _table(
            tables.ENTRY,
            len(rooms),
            node=rooms,
            noise=0 if feature.noise is None else 1 + feature.noise + rooms,
            known=0 if feature.known is None else self._know(feature.known),
            gain=1 / feature.scale,
            bias=-feature.offset / feature.scale,
            added_noise=0 if feature.noise_is_relative else feature.noise_weight / feature.scale,
            relative_noise=feature.noise_is_relative,
            low=max(-BOUND, (feature.lowest - feature.offset) / feature.scale),
            high=BOUND,
        )
        entries["weights"][:, 2] = feature.temperature_weight / feature.scale
        for index, read in enumerate(feature.reads):
            entries["reads"][:, index] = self._refer(read.signal, read.channel + rooms, read.lead)
            entries["weights"][:, index] = read.weight / feature.scale
        return entries

    def tables(self) -> Tables:
        layout = self._task.layout
        return Tables(
            self._settings(),
            self._nodes(),
            self._paths(),
            self._openings(),
            self._boundaries(),
            self._gains(),
            self._rooms(),
            noises=np.array([tuple(noise) for noise in layout.noises], tables.NOISE),
            entries=np.concatenate([self._entries(feature) for feature in layout.features]),
            series=step_series(self._stiffness()),
            first_row=np.ascontiguousarray(np.stack(self._first_rows, axis=1)),
            known=np.ascontiguousarray(np.concatenate(self._known, axis=1)),
            reported=np.array([ROOM_FIELDS.index(field) for field in room_fields(self._task)]),
        )
