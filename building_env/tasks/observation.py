"""What agents see: each entry's name, unit, scale and source."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from building_env.arrays import Floats
from building_env.model.network import SunPlane
from building_env.tasks.episodes import Generator, RecordedWeather, Routine
from building_env.tasks.episodes.signals import Scenario

BOUND = 20.0  # scaled entries are clipped to ± this

_SUN = {True: "Sun on the plane of this azimuth and tilt", False: "Sun on these faces, less their loss to the sky"}
_ROUTINE = (
    ("morning_shift", "h", "How much later than the schedules the household's mornings are"),
    ("evening_shift", "h", "The same for its afternoons and evenings"),
    ("at_home", "1", "1 if it keeps the weekend's hours all week"),
)


@dataclass(frozen=True)
class ForecastError:
    """An AR(1) process along the lead time in hours, drawn anew every hour."""

    first_sigma: float
    coefficient: float
    innovation_sigma: float


@dataclass(frozen=True)
class Sensors:
    """What a task's observation holds: how far ahead it looks, and how noisy its readings and forecasts are."""

    setpoint_lead_steps: tuple[int, ...] = ()
    habit_lead_minutes: tuple[int, ...] = ()
    forecast_lead_hours: tuple[int, ...] = (1,)
    noise_sigma: float = 0.0  # K
    outdoor_error: ForecastError | None = None  # K
    sun_error: ForecastError | None = None  # as a share of the true value
    price_lead_hours: tuple[int, ...] | None = None  # by default those of the other forecasts


class Read(NamedTuple):
    """A signal some steps ahead, times a weight. A feature with an entry for each room reads that room's channel."""

    signal: str
    lead: int = 0
    weight: float = 1.0
    channel: int = 0


class Noise(NamedTuple):
    """`carry` times the noise listed before it, plus a new draw of spread `sigma` that is held for some steps."""

    sigma: float
    carry: float = 0.0
    hold_steps: int = 1


@dataclass(frozen=True, eq=False)
class Feature:
    """One quantity, seen as `(value − offset) / scale`. The value is the sum of the sources below."""

    name: str
    unit: str
    meaning: str
    offset: float = 0.0
    scale: float = 1.0
    per_room: bool = False
    temperature_weight: float = 0.0
    reads: tuple[Read, ...] = ()
    known: NDArray[Any] | None = field(default=None, repr=False)  # step by entry, the same in every episode
    noise: int | None = None  # the first of its rows among the noises
    noise_weight: float = 1.0
    noise_is_relative: bool = False
    lowest: float = -np.inf


class Layout:
    """The observation of one task: features in order, each with one entry or with one for each room."""

    def __init__(self, sensors: Sensors, generator: Generator, scenario: Scenario) -> None:
        self.rooms = scenario.network.rooms
        self.noises: list[Noise] = []
        self._sensors = sensors
        self._generator = generator
        self._scenario = scenario
        self.features = [*self._room_features(), *self._forecasts(), *self._clock_features()]
        sizes = [self.rooms if feature.per_room else 1 for feature in self.features]
        ends = np.cumsum(sizes).tolist()
        self.slices = {f.name: slice(end - n, end) for f, n, end in zip(self.features, sizes, ends, strict=True)}
        self.size: int = ends[-1]
        self.offset = np.repeat([feature.offset for feature in self.features], sizes)
        self.scale = np.repeat([feature.scale for feature in self.features], sizes)

    @property
    def names(self) -> list[str]:
        """A name for each entry."""
        rooms = [f"/room_{number}" for number in range(1, self.rooms + 1)]
        return [each.name + room for each in self.features for room in (rooms if each.per_room else [""])]

    @property
    def units(self) -> list[str]:
        return [each.unit for each in self.features for _ in range(self.rooms if each.per_room else 1)]

    def physical(self, observation: ArrayLike) -> Floats:
        """An observation, or a batch of them, in each entry's unit."""
        values = np.asarray(observation)
        if values.shape[-1:] != (self.size,):
            raise ValueError(f"An observation of this task has {self.size} entries, but the shape is {values.shape}.")
        return np.asarray(values * self.scale + self.offset, dtype=np.float64)

    def decode(self, observation: ArrayLike) -> dict[str, Floats]:
        """Physical values by feature. The last axis runs over the rooms, or has length 1."""
        values = self.physical(observation)
        return {name: values[..., entries] for name, entries in self.slices.items()}

    def _sensor_noise(self, count: int) -> int | None:
        if not self._sensors.noise_sigma:
            return None
        self.noises += [Noise(self._sensors.noise_sigma)] * count
        return len(self.noises) - count

    def _forecast_noise(self, error: ForecastError | None) -> dict[int, int]:
        """The row for each lead. The process is sampled only at the leads that are seen."""
        if error is None:
            return {}
        rows = {}
        variance = error.first_sigma**2
        carry = 0.0
        for lead in range(1, max(self._sensors.forecast_lead_hours) + 1):
            if lead in self._sensors.forecast_lead_hours:
                rows[lead] = len(self.noises)
                self.noises.append(Noise(variance**0.5, carry, self._scenario.clock.steps_per_hour))
                variance = 0.0
                carry = 1.0
            variance = error.coefficient**2 * variance + error.innovation_sigma**2
            carry *= error.coefficient
        return rows

    def _room_features(self) -> list[Feature]:
        clock = self._scenario.clock
        setpoint = Read("setpoint")
        sensed: dict[str, Any] = {"per_room": True, "noise": self._sensor_noise(self.rooms)}
        features = [
            Feature("temperature", "°C", "Measured air temperature", 15, 10, temperature_weight=1, **sensed),
            Feature(
                "error",
                "K",
                "Set-point of the coming step, less the measured temperature",
                0,
                4,
                temperature_weight=-1,
                reads=(setpoint,),
                noise_weight=-1,
                **sensed,
            ),
        ]
        for lead in self._sensors.setpoint_lead_steps:
            reads = (Read("setpoint", lead), Read("setpoint", weight=-1))
            meaning = "Set-point this many steps later, less that of the coming step"
            features.append(Feature(f"setpoint_change+{lead}", "K", meaning, 0, 5, per_room=True, reads=reads))
        if self._generator.occupancy:
            meaning = "1 if someone is in during the coming step"
            features.append(Feature("occupied", "1", meaning, 0.5, 0.5, per_room=True, reads=(Read("occupied"),)))
            present = self._generator.occupancy.habits(self._scenario).present
            for minutes in self._sensors.habit_lead_minutes:
                lead = minutes // clock.step_minutes
                meaning = "Usual chance of someone being in by then"
                source: dict[str, Any] = {"known": present[lead:]}
                if isinstance(self._generator.occupancy, Routine):
                    source = {"reads": (Read("occupied", lead),)}
                    meaning = "1 if the programme has someone in by then"
                features.append(Feature(f"habit+{minutes}min", "1", meaning, 0.5, 0.5, per_room=True, **source))
        if self._generator.homes:
            features.append(
                Feature("last_action", "1", "That of the step before", per_room=True, reads=(Read("action"),))
            )
        return features

    def _forecasts(self) -> list[Feature]:
        sensors = self._sensors
        generator = self._generator
        per_hour = self._scenario.clock.steps_per_hour
        leads = {hours: hours * per_hour for hours in (0, *sensors.forecast_lead_hours)}
        noise = {0: self._sensor_noise(1), **self._forecast_noise(sensors.outdoor_error)}
        features = [
            Feature(
                f"outdoor+{hours}h",
                "°C",
                "Outdoor temperature",
                5,
                15,
                reads=(Read("outdoor", steps),),
                noise=noise.get(hours),
            )
            for hours, steps in leads.items()
        ]
        planes = self._scenario.network.sun_planes if isinstance(generator.outdoors, RecordedWeather) else ()
        sun_noise = self._forecast_noise(sensors.sun_error if planes else None)
        features += [
            Feature(
                f"sun_{plane.name}+{hours}h",
                "W/m²",
                _SUN[isinstance(plane, SunPlane)],
                0,
                300,
                reads=(Read("sun", steps, channel=channel),),
                noise=sun_noise.get(hours),
                noise_is_relative=True,
                lowest=0 if isinstance(plane, SunPlane) else -np.inf,
            )
            for channel, plane in enumerate(planes)
            for hours, steps in leads.items()
        ]
        for channel, boundary in enumerate(self._scenario.network.building.boundaries):
            if len(set(boundary.temperature)) > 1:  # a constant one is part of the description
                reads = (Read("boundary", channel=channel),)
                meaning = "This month's temperature beyond a boundary"
                features.append(Feature(f"boundary.{boundary.name}", "°C", meaning, 10, 10, reads=reads))
        if levels := generator.price_levels:
            # Scaled by the prices' own level, so that any currency gives entries of order 1.
            mean = levels.mean
            reach = levels.highest - min(levels.lowest, 0)
            scale = max(levels.mean_size / 2, reach / BOUND, 1e-9)
            features += [
                Feature(
                    f"price+{hours}h",
                    "money/kWh",
                    "Price",
                    mean,
                    scale,
                    reads=(Read("price", hours * per_hour),),
                )
                for hours in (0, *(sensors.price_lead_hours or sensors.forecast_lead_hours))
            ]
        if limit := generator.limit:
            features += [
                Feature(
                    f"power_limit+{hours}h",
                    "kW",
                    "What all rooms may buy together",
                    limit.kw,
                    limit.kw / 2,
                    reads=(Read("limit", hours * per_hour, limit.kw),),
                )
                for hours in range(limit.notice_hours + 1)
            ]
            meaning = "The share of the last step's requests that the limit let through"
            features.append(Feature("granted", "1", meaning, 1, 0.5, reads=(Read("granted"),)))
        if isinstance(generator.occupancy, Routine):
            features += [Feature(*each, reads=(Read("routine", channel=at),)) for at, each in enumerate(_ROUTINE)]
        return features

    def _clock_features(self) -> list[Feature]:
        clock = self._scenario.clock
        step = clock.span[:, None]
        angle = 2 * np.pi * step / clock.steps_per_day
        half = clock.steps * clock.step_hours / 2
        features = [
            Feature("day_cos", "1", "Cosine of the time of day", known=np.cos(angle).round(9)),
            Feature("day_sin", "1", "Sine of the time of day", known=np.sin(angle).round(9)),
            Feature("elapsed", "h", "Time since the episode began", half, half, known=step * clock.step_hours),
        ]
        if clock.own.days > 1:  # so that a policy fits its task at any number of days
            weekend = 1.0 * (step // clock.steps_per_day % 7 >= 5)
            features.append(Feature("weekend", "1", "1 on Saturday and Sunday", 0.5, 0.5, known=weekend))
        return features
