"""What agents see: each entry's name, unit, scale and source."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from building_env.arrays import Floats
from building_env.model.network import SunPlane
from building_env.tasks.clock import SATURDAY
from building_env.tasks.episodes import Generator, RecordedWeather, Routine
from building_env.tasks.episodes.signals import Scenario

BOUND = 20.0  # scaled entries are clipped to ± this

_LAST_HOURS = 48
_MIN_PRICE_SCALE = 1e-9  # for prices that are all zero
# The name, unit and meaning of each channel of the signal "routine"
_ROUTINE = (
    ("morning_shift", "h", "How much later than the schedules the household's mornings are"),
    ("evening_shift", "h", "The same for its afternoons and evenings"),
    ("at_home", "1", "1 if it keeps the weekend's hours all week"),
)


@dataclass(frozen=True)
class ForecastError:
    """An AR(1) process along the lead time in hours, drawn anew every hour.

    Attributes:
        first_sigma: The standard deviation of the error one hour ahead.
        coefficient: The share of one hour's error that carries over to the next.
        innovation_sigma: The standard deviation of what each further hour adds.
    """

    first_sigma: float
    coefficient: float
    innovation_sigma: float


@dataclass(frozen=True)
class Sensors:
    """What a task's observation holds: how far ahead it looks, and how noisy its readings and forecasts are.

    Attributes:
        setpoint_lead_steps: How many steps ahead each room's set-point is shown.
        habit_lead_minutes: How many minutes ahead each room's usual occupancy is shown.
        forecast_lead_hours: How many hours ahead the outdoor temperature and the sun are forecast.
        noise_sigma: The standard deviation of the noise on each measured temperature, in K.
        outdoor_error: The error of the outdoor temperature's forecast, in K. With None the forecast is exact.
        sun_error: The error of the sun's forecast, as a share of the true value. With None the forecast is exact.
        price_lead_hours: How many hours ahead prices are shown. The default is `forecast_lead_hours`.
    """

    setpoint_lead_steps: tuple[int, ...] = ()
    habit_lead_minutes: tuple[int, ...] = ()
    forecast_lead_hours: tuple[int, ...] = (1,)
    noise_sigma: float = 0.0
    outdoor_error: ForecastError | None = None
    sun_error: ForecastError | None = None
    price_lead_hours: tuple[int, ...] | None = None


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
    """One quantity, seen as `(value − offset) / scale`. The value is the sum of its sources.

    Attributes:
        name: Its key in `Layout.slices` and `Layout.decode`.
        unit: The unit of the value.
        meaning: A phrase for the docs.
        offset: The value that is seen as 0.
        scale: The change in the value that is seen as 1.
        per_room: Whether it has an entry for each room, or only one.
        temperature_weight: A source: the weight on the room's true air temperature.
        reads: A source: weighted signals of the episode.
        known: A source: values that are the same in every episode, step by entry.
        noise: A source: the first of its rows in `Layout.noises`.
        noise_weight: The weight on that noise.
        noise_is_relative: Whether the noise is a share of the value, and takes no weight.
        lowest: The value is raised to this where it lies below.
        mask: A signal that is 0 for the rooms whose entry is then 0, and 1 for the others.
    """

    name: str
    unit: str
    meaning: str
    offset: float = 0.0
    scale: float = 1.0
    per_room: bool = False
    temperature_weight: float = 0.0
    reads: tuple[Read, ...] = ()
    known: NDArray[Any] | None = field(default=None, repr=False)
    noise: int | None = None
    noise_weight: float = 1.0
    noise_is_relative: bool = False
    lowest: float = -np.inf
    mask: str | None = None


class Layout:
    """The observation of one task: features in order, each with one entry or with one for each room.

    Attributes:
        rooms: The number of rooms.
        features: The features, in the order of their entries.
        noises: The noises that the features refer to.
        slices: Each feature's entries, by its name.
        size: The number of entries.
        offset: Each entry's offset, in its unit.
        scale: Each entry's scale, in its unit.
    """

    def __init__(self, sensors: Sensors, generator: Generator, scenario: Scenario) -> None:
        self.rooms = scenario.network.rooms
        self.noises: list[Noise] = []
        self._sensors = sensors
        self._generator = generator
        self._scenario = scenario
        self.features = [
            *self._masked(self._temperature_features(), "present"),
            *self._setpoint_features(),
            *self._masked(self._occupancy_features(), "heated"),
            *self._masked(self._action_features(), "heated"),
            *self._room_features(),
            *self._outdoor_features(),
            *self._sun_features(),
            *self._boundary_features(),
            *self._price_features(),
            *self._limit_features(),
            *self._routine_features(),
            *self._clock_features(),
        ]

        sizes = [self._size_of(feature) for feature in self.features]
        self.slices: dict[str, slice] = {}
        self.size = 0
        for feature, size in zip(self.features, sizes, strict=True):
            self.slices[feature.name] = slice(self.size, self.size + size)
            self.size += size
        self.offset = np.repeat([feature.offset for feature in self.features], sizes)
        self.scale = np.repeat([feature.scale for feature in self.features], sizes)

    @property
    def names(self) -> list[str]:
        """A name for each entry."""
        names = []
        for feature in self.features:
            if feature.per_room:
                names += [f"{feature.name}/room_{number}" for number in range(1, self.rooms + 1)]
            else:
                names.append(feature.name)
        return names

    @property
    def units(self) -> list[str]:
        """The unit of each entry."""
        units = []
        for feature in self.features:
            units += [feature.unit] * self._size_of(feature)
        return units

    def physical(self, observation: ArrayLike) -> Floats:
        """Undo the scaling of an observation.

        Args:
            observation: An observation of the whole building, or a batch of them with the entries on the last axis.

        Returns:
            An array of the same shape, with each entry in its unit.

        Raises:
            ValueError: If the last axis does not have `size` entries.
        """
        values = np.asarray(observation)
        if values.shape[-1:] != (self.size,):
            raise ValueError(f"An observation of this task has {self.size} entries, but the shape is {values.shape}.")
        return np.asarray(values * self.scale + self.offset, dtype=np.float64)

    def decode(self, observation: ArrayLike) -> dict[str, Floats]:
        """Split an observation into its features, in physical units.

        Args:
            observation: An observation of the whole building, or a batch of them with the entries on the last axis.

        Returns:
            The values by the feature's name. The last axis of each runs over the rooms, or has length 1.

        Raises:
            ValueError: If the last axis does not have `size` entries.
        """
        values = self.physical(observation)
        return {name: values[..., entries] for name, entries in self.slices.items()}

    def _size_of(self, feature: Feature) -> int:
        return self.rooms if feature.per_room else 1

    def _masked(self, features: list[Feature], mask: str) -> list[Feature]:
        """Where plans are drawn, these features are 0 in the rooms that lack this mark."""
        if not self._generator.draws_plans:
            return features
        return [replace(feature, mask=mask) for feature in features]

    def _sensor_noise(self, count: int) -> int | None:
        """Add the noise of so many sensors to `noises`, and return its first row. Exact sensors have none."""
        if not self._sensors.noise_sigma:
            return None
        self.noises += [Noise(self._sensors.noise_sigma)] * count
        return len(self.noises) - count

    def _forecast_noise(self, error: ForecastError | None) -> dict[int, int]:
        """Add a forecast's error to `noises`, sampled only at the leads that are seen, and return each lead's row."""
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

    def _weather_leads(self) -> dict[int, int]:
        """The steps ahead for the present and for each forecast, by the hours ahead."""
        per_hour = self._scenario.clock.steps_per_hour
        return {hours: hours * per_hour for hours in (0, *self._sensors.forecast_lead_hours)}

    def _temperature_features(self) -> list[Feature]:
        noise = self._sensor_noise(self.rooms)  # both come from the same reading
        temperature = Feature(
            "temperature",
            "°C",
            "Measured air temperature",
            offset=15,
            scale=10,
            per_room=True,
            temperature_weight=1,
            noise=noise,
        )
        error = Feature(
            "error",
            "K",
            "Set-point of the coming step, less the measured temperature",
            offset=0,
            scale=4,
            per_room=True,
            temperature_weight=-1,
            reads=(Read("setpoint"),),
            noise=noise,
            noise_weight=-1,
        )
        return [temperature, error]

    def _setpoint_features(self) -> list[Feature]:
        return [
            Feature(
                f"setpoint_change+{lead}",
                "K",
                "Set-point this many steps later, less that of the coming step",
                offset=0,
                scale=5,
                per_room=True,
                reads=(Read("setpoint", lead), Read("setpoint", weight=-1)),
            )
            for lead in self._sensors.setpoint_lead_steps
        ]

    def _occupancy_features(self) -> list[Feature]:
        people = self._generator.occupancy
        if people is None:
            return []
        presence = partial(Feature, unit="1", offset=0.5, scale=0.5, per_room=True)
        meaning = "1 if someone is in during the coming step"
        features = [presence("occupied", meaning=meaning, reads=(Read("occupied"),))]

        present = people.habits(self._scenario).present
        for minutes in self._sensors.habit_lead_minutes:
            name = f"habit+{minutes}min"
            lead = minutes // self._scenario.clock.step_minutes
            if isinstance(people, Routine):
                meaning = "1 if the programme has someone in by then"
                features.append(presence(name, meaning=meaning, reads=(Read("occupied", lead),)))
            else:
                meaning = "Usual chance of someone being in by then"
                features.append(presence(name, meaning=meaning, known=present[lead:]))

        if isinstance(people, Routine) and people.waits:
            wait = partial(Feature, unit="h", scale=8, per_room=True)
            features.append(wait("due", meaning="Time until someone is in, up to 24 h", reads=(Read("due"),)))
            features.append(wait("stay", meaning="For how long they will then stay, up to 24 h", reads=(Read("stay"),)))
        return features

    def _action_features(self) -> list[Feature]:
        if not self._generator.notes_action:
            return []
        return [Feature("last_action", "1", "That of the step before", per_room=True, reads=(Read("action"),))]

    def _room_features(self) -> list[Feature]:
        """What a controller for any home is told of each room."""
        if not self._generator.any_home:
            return []
        model = self._scenario.model

        def always(by_room: NDArray[Any]) -> NDArray[Any]:
            return np.broadcast_to(by_room * 1.0, (len(self._scenario.clock.span), self.rooms))

        meaning = "Half the width of the comfort band"
        half_band = Feature("half_band", "K", meaning, 2, 2, per_room=True, known=always(model.cost.half_band))
        present = Feature("present", "1", "1 if the room exists", per_room=True, known=always(np.ones(1)))
        is_heated = model.actuator.equipped & model.cost.counts
        meaning = "1 if it has a heater, and its comfort counts"
        heated = Feature("heated", "1", meaning, per_room=True, known=always(is_heated))
        return [*self._masked([half_band, heated], "heated"), *self._masked([present], "present")]

    def _outdoor_features(self) -> list[Feature]:
        sensor_noise = self._sensor_noise(1)
        forecast_noise = self._forecast_noise(self._sensors.outdoor_error)
        return [
            Feature(
                f"outdoor+{hours}h",
                "°C",
                "Outdoor temperature",
                offset=5,
                scale=15,
                reads=(Read("outdoor", steps),),
                noise=sensor_noise if hours == 0 else forecast_noise.get(hours),
            )
            for hours, steps in self._weather_leads().items()
        ]

    def _sun_features(self) -> list[Feature]:
        planes = self._scenario.network.sun_planes
        if not planes or not isinstance(self._generator.outdoors, RecordedWeather):
            return []
        noise = self._forecast_noise(self._sensors.sun_error)

        features = []
        for channel, plane in enumerate(planes):
            lowest: float
            if isinstance(plane, SunPlane):
                meaning = "Sun on the plane of this azimuth and tilt"
                lowest = 0
            else:
                meaning = "Sun on these faces, less their loss to the sky"
                lowest = -np.inf
            features += [
                Feature(
                    f"sun_{plane.name}+{hours}h",
                    "W/m²",
                    meaning,
                    offset=0,
                    scale=300,
                    reads=(Read("sun", steps, channel=channel),),
                    noise=noise.get(hours),
                    noise_is_relative=True,
                    lowest=lowest,
                )
                for hours, steps in self._weather_leads().items()
            ]
        return features

    def _boundary_features(self) -> list[Feature]:
        return [
            Feature(
                f"boundary.{boundary.name}",
                "°C",
                "This month's temperature beyond a boundary",
                offset=10,
                scale=10,
                reads=(Read("boundary", channel=channel),),
            )
            for channel, boundary in enumerate(self._scenario.network.building.boundaries)
            if len(set(boundary.temperature)) > 1  # a constant one is part of the description
        ]

    def _price_features(self) -> list[Feature]:
        levels = self._generator.price_levels
        if levels is None:
            return []
        # Scaled by the prices' own level, so that any currency gives entries of order 1.
        reach = levels.highest - min(levels.lowest, 0)
        scale = max(levels.mean_size / 2, reach / BOUND, _MIN_PRICE_SCALE)
        lead_hours = self._sensors.price_lead_hours or self._sensors.forecast_lead_hours
        per_hour = self._scenario.clock.steps_per_hour
        return [
            Feature(
                f"price+{hours}h",
                "money/kWh",
                "Price",
                offset=levels.mean,
                scale=scale,
                reads=(Read("price", hours * per_hour),),
            )
            for hours in (0, *lead_hours)
        ]

    def _limit_features(self) -> list[Feature]:
        limit = self._generator.limit
        if limit is None:
            return []
        per_hour = self._scenario.clock.steps_per_hour
        features = [
            Feature(
                f"power_limit+{hours}h",
                "kW",
                "What all rooms may buy together",
                offset=limit.kw,
                scale=limit.kw / 2,
                reads=(Read("limit", hours * per_hour, weight=limit.kw),),
            )
            for hours in range(limit.notice_hours + 1)
        ]
        if limit.headroom:
            reads = (Read("connection", weight=limit.kw),)
            features.append(
                Feature("connection", "kW", "The limit outside events", limit.kw, limit.kw / 2, reads=reads)
            )
        meaning = "The share of the last step's requests that the limit let through"
        features.append(Feature("granted", "1", meaning, offset=1, scale=0.5, reads=(Read("granted"),)))
        return features

    def _routine_features(self) -> list[Feature]:
        if not isinstance(self._generator.occupancy, Routine):
            return []
        return [
            Feature(name, unit, meaning, reads=(Read("routine", channel=channel),))
            for channel, (name, unit, meaning) in enumerate(_ROUTINE)
        ]

    def _clock_features(self) -> list[Feature]:
        clock = self._scenario.clock
        step = clock.span[:, None]
        angle = 2 * np.pi * step / clock.steps_per_day
        elapsed = step * clock.step_hours
        halfway = clock.steps * clock.step_hours / 2
        features = [
            Feature("day_cos", "1", "Cosine of the time of day", known=np.cos(angle).round(9)),
            Feature("day_sin", "1", "Sine of the time of day", known=np.sin(angle).round(9)),
            Feature("elapsed", "h", "Time since the episode began", offset=halfway, scale=halfway, known=elapsed),
        ]
        if clock.own.days > 1:  # so that a policy fits its task at any number of days
            weekday = step // clock.steps_per_day % 7
            weekend = (weekday >= SATURDAY).astype(np.float64)
            features.append(Feature("weekend", "1", "1 on Saturday and Sunday", offset=0.5, scale=0.5, known=weekend))
        if self._generator.any_home:  # unlike `elapsed`, it also suits a run of any length, or one without end
            remaining = (2 * halfway - elapsed).clip(0, _LAST_HOURS)
            meaning = f"Time until the episode ends, up to {_LAST_HOURS} h"
            features.append(Feature("remaining", "h", meaning, _LAST_HOURS, _LAST_HOURS / 2, known=remaining))
        return features
