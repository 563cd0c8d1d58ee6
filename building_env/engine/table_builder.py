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
from building_env.tasks.info import room_fields
from building_env.tasks.observation import BOUND, Feature
from building_env.weather.prices import WEEK_HOURS

# The tape's first two rows are constant. The groups that lead to them have the same numbers.
ZERO = 0
ONE = 1
BLOCK = 256  # episodes that go through a step together


def _table(dtype: np.dtype[Any], count: int, **columns: Any) -> Records:
    """So many records, with these columns filled and the others zero."""
    records = np.zeros(count, dtype)
    for name, column in columns.items():
        records[name] = column
    return records


class TableBuilder:
    """Lays out the tape for signals shaped like the example's, and writes the tables that refer to it."""

    def __init__(self, task: Task, example: Signals) -> None:
        self._task = task
        self._signals = example
        self._steps = np.arange(task.clock.steps + 1)

        self.rows: dict[str, slice] = {}
        self.tape_rows = ONE + 1
        for name, signal in example.items():
            values_per_episode = signal.values[..., 0].size
            self.rows[name] = slice(self.tape_rows, self.tape_rows + values_per_episode)
            self.tape_rows += values_per_episode

        # These grow as the tables refer to signals and to known values.
        self._groups: dict[tuple[str, int], int] = {}  # by a signal's name and its lead in steps
        self._first_rows = [np.full_like(self._steps, ZERO), np.full_like(self._steps, ONE)]
        self._known = [np.zeros((len(self._steps), 1))]

    def _refer(self, name: str, channels: Any = 0, lead: int = 0, absent: int = ONE) -> Ints:
        """References to some channels of a signal, or to a constant if the task has no such signal."""
        if name not in self._signals:
            return np.array([absent, 0])
        if (name, lead) not in self._groups:
            signal = self._signals[name]
            knots = signal.knot_of_step[self._steps + lead]
            rows_per_knot = signal.values.shape[1]
            self._groups[name, lead] = len(self._first_rows)
            self._first_rows.append(self.rows[name].start + knots * rows_per_knot)
        return np.stack(np.broadcast_arrays(self._groups[name, lead], channels), axis=-1)

    def _know(self, columns: Floats) -> Ints:
        """Add columns, step first, to those that are the same in all episodes. Returns their indices."""
        first = sum(earlier.shape[1] for earlier in self._known)
        self._known.append(columns[: len(self._steps)])
        return first + np.arange(columns.shape[1])

    def _settings(self) -> Records:
        task = self._task
        cost = task.model.cost
        pump = task.model.pump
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
            stretch=2 / self._task.stiffness,
            tracking_weight=cost.tracking_weight,
            kwh_weight=cost.kwh_weight,
            reward_scale=cost.reward_scale,
            kwh_per_watt=cost.kwh_per_watt,
            heating_cop=pump.lines.heating,
            cooling_cop=pump.lines.cooling,
            cop_slope=pump.lines.slope,
            follows_lift=pump.follows_lift,
            heating_constant=pump.heating_constant,
            cooling_constant=pump.cooling_constant,
            fade=pump.fade,
            draws_plans=task.generator.draws_plans,
            step_hours=task.clock.step_hours,
        )

    def _scheduled_gains(self) -> Ints:
        """Each node's column of known gains. Schedules that are the same in all episodes are summed here, once."""
        model = self._task.model
        nodes = self._task.network.nodes
        columns = np.zeros(nodes, np.int64)
        if "schedule" in model.gains and "schedule" not in self._signals:
            gains = model.gains["schedule"]
            weekly = np.zeros((nodes, WEEK_HOURS))
            np.add.at(weekly, gains.node, gains.weight[:, None] * model.weekly_schedule.T[gains.channel])
            heated = np.unique(gains.node)
            hour_of_week = self._task.clock.hour % WEEK_HOURS
            columns[heated] = self._know(weekly[heated].T[hour_of_week])
        return columns

    def _nodes(self) -> Records:
        network = self._task.network
        nodes = np.arange(network.nodes)
        return _table(
            tables.NODE,
            network.nodes,
            kelvin_per_watt=self._task.clock.step_seconds / network.capacity,
            factor=self._refer("capacity", nodes),
            gain=self._scheduled_gains(),
            gain_factor=self._refer("internal", nodes),
        )

    def _paths(self) -> Records:
        network = self._task.network
        count = len(network.conductance)
        factor = self._refer("conductance", np.arange(count))
        paths = _table(tables.PATH, count, conductance=network.conductance, factor=factor)
        paths["ends"][network.links] = network.link_ends
        return paths

    def _leaks(self) -> Records:
        """The kernel takes a leak for an opening whose signal is the change itself, in W/K."""
        leak_room = self._task.network.leak_room
        leaks = np.arange(len(leak_room) if "leakage" in self._signals else 0)
        moved = self._refer("leakage", leaks)
        return _table(tables.OPENING, len(leaks), path=leak_room[leaks], change=1.0, moved=moved)

    def _openings(self) -> Records:
        """The doors and windows whose moving changes a conductance, and then the leaks."""
        network = self._task.network
        leaks = self._leaks()
        drawn = self._signals["moved"].values.shape[1] if "moved" in self._signals else 0
        moving = np.flatnonzero(network.opening_change[:drawn])
        openings = _table(
            tables.OPENING,
            len(moving),
            path=network.opening_path[moving],
            change=network.opening_change[moving],
            moved=self._refer("moved", moving),
        )
        return np.concatenate([openings, leaks])

    def _boundaries(self) -> Records:
        network = self._task.network
        paths = np.arange(len(network.conductance))[network.boundary_paths]
        node, boundary = network.boundary_ends.T
        return _table(tables.BOUNDARY, len(node), path=paths, node=node, temperature=self._refer("boundary", boundary))

    def _gains(self) -> Records:
        """Those that follow a signal of the episode's own."""
        model = self._task.model
        records = [np.zeros(0, tables.GAIN)]
        for name, gains in model.gains.items():
            if name not in self._signals:
                continue
            factor_name, factor_channels = model.gain_factor(name)
            factor = self._refer(factor_name, factor_channels)
            signal = self._refer(name, gains.channel)
            records.append(
                _table(tables.GAIN, len(gains.node), node=gains.node, weight=gains.weight, signal=signal, factor=factor)
            )
        return np.concatenate(records)

    def _rooms(self) -> Records:
        actuator = self._task.actuator
        cost = self._task.model.cost
        pump = self._task.model.pump
        rooms = np.arange(self._task.network.rooms)
        return _table(
            tables.ROOM,
            len(rooms),
            strength=self._refer("strength", rooms),
            rise=self._refer("rise", rooms),
            heated=self._refer("heated", rooms),
            setpoint=self._refer("setpoint", rooms),
            occupied=self._refer("occupied", rooms),
            last_action=self._refer("action", rooms, absent=ZERO),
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
            empty_centre=cost.empty_centre,
            empty_half_band=cost.empty_half_band,
            empty_counts=cost.empty_counts,
            heating_base=pump.heating_base,
            cooling_base=pump.cooling_base,
            heating_square=pump.heating_square,
            cooling_square=pump.cooling_square,
        )

    def _entries(self, feature: Feature) -> Records:
        """A feature's entries of the observation, with its offset and scale folded into their weights."""
        rooms = np.arange(self._task.network.rooms if feature.per_room else 1)
        entries = _table(
            tables.ENTRY,
            len(rooms),
            mask=self._refer(feature.mask or "", rooms, absent=ZERO),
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
        """The task's tables. `first_row` and `known` come after the records, since writing those extends them."""
        layout = self._task.layout
        return Tables(
            settings=self._settings(),
            nodes=self._nodes(),
            paths=self._paths(),
            openings=self._openings(),
            boundaries=self._boundaries(),
            gains=self._gains(),
            rooms=self._rooms(),
            noises=np.array([tuple(noise) for noise in layout.noises], tables.NOISE),
            entries=np.concatenate([self._entries(feature) for feature in layout.features]),
            series=step_series(self._task.stiffness),
            first_row=np.ascontiguousarray(np.stack(self._first_rows, axis=1)),
            known=np.ascontiguousarray(np.concatenate(self._known, axis=1)),
            reported=np.array([ROOM_FIELDS.index(field) for field in room_fields(self._task)]),
        )
