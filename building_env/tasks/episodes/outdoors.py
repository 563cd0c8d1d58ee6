"""Outdoor temperature and sun."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from building_env.arrays import Floats, Ints, Keys
from building_env.tasks.episodes.draws import Draws, stream_key
from building_env.tasks.episodes.signals import Scenario, Signal, Signals
from building_env.tasks.episodes.windows import Ranges, weather_windows
from building_env.weather import Prices, Weather


@dataclass(frozen=True)
class CosineDay:
    """A daily cosine between two drawn temperatures, taken at each step's start. Ranges are drawn uniformly.

    Attributes:
        lowest: The bounds of the day's lowest temperature, in °C.
        highest: The bounds of the day's highest temperature, in °C.
        coldest_hour: The bounds of the hour at which it is coldest.
    """

    lowest: tuple[float, float]
    highest: tuple[float, float]
    coldest_hour: tuple[float, float]

    def draw(self, setting: Scenario, draws: Draws) -> Signals:
        """Draw each episode's day, which repeats if the episode is longer.

        Args:
            setting: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of episodes.

        Returns:
            The signal "outdoor", in °C.

        Raises:
            ValueError: If the clock has months or a start, which need recorded weather.
        """
        clock = setting.clock
        if clock.months or clock.start:
            raise ValueError(
                'months= and start= need recorded weather, which this task lacks. Add weather="chicago", say.'
            )

        lowest = draws.uniform("lowest", self.lowest)
        highest = draws.uniform("highest", self.highest)
        coldest_hour = draws.uniform("coldest", self.coldest_hour)
        coldest_step = np.rint(coldest_hour * clock.steps_per_hour).astype(np.int64)

        values = _daily_rise(clock.steps_per_day).take(coldest_step, axis=1)
        values *= highest - lowest
        values += lowest
        return {"outdoor": Signal(values[:, None], clock.span % clock.steps_per_day)}


@lru_cache
def _daily_rise(steps_per_day: int) -> Floats:
    """From 0 to 1 and back, for each step and each coldest step. Rounding hides how processors' cosines differ."""
    steps = np.arange(steps_per_day)
    angle = 2 * np.pi * np.subtract.outer(steps, steps) / steps_per_day
    return np.asarray(np.round((1 - np.cos(angle)) / 2, 9))


@dataclass(frozen=True)
class RecordedWeather:
    """Windows of real weather.

    Attributes:
        records: The names of bundled climates, or `Weather` records. Each is cut into training and test windows.
        test_only: Further records, from which only the test split draws.
        warm_up: Whether an episode starts from the state that the days before it leave.
    """

    records: tuple[str | Weather, ...]
    test_only: tuple[str | Weather, ...] = ()
    warm_up: bool = False

    def draw(self, setting: Scenario, draws: Draws, prices: Prices | None = None) -> Signals:
        """Draw one of the split's windows for each episode.

        Args:
            setting: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of episodes.
            prices: Prices that have dates. With them, each window comes with those of its own days.

        Returns:
            The signals "outdoor" in °C and "sun" in W/m², and those that tell the window's record and dates. With
            `warm_up` there is "start" too, and with `prices` there is "price".
        """
        windows = weather_windows(self.records, self.test_only, self.warm_up, setting, prices)
        return one_window(windows, draws)


@dataclass(frozen=True)
class SeasonalWeather(RecordedWeather):
    """Only the windows whose mean temperature lies in one of the ranges, unless the calendar's options leave none.

    The first test seeds each get a window of their own, until all have been met.

    Attributes:
        ranges: Pairs of a lowest and a highest mean outdoor temperature, in °C. With none, all windows are kept.
        shift: Each episode's temperatures are moved by up to this many K, up or down, so that no two are the same.
    """

    ranges: Ranges = ()
    shift: float = 0.0

    def draw(self, setting: Scenario, draws: Draws, prices: Prices | None = None) -> Signals:
        """Draw one of the season's windows for each episode.

        Args:
            setting: The model, the clock and the split to draw for.
            draws: The random numbers of a batch of episodes.
            prices: Prices that have dates. With them, each window comes with those of its own days.

        Returns:
            The same signals as `RecordedWeather.draw` gives, and any "shift" in K.
        """
        windows = weather_windows(self.records, self.test_only, self.warm_up, setting, prices, self.ranges)
        count = windows["outdoor"].values.shape[2]
        order, first_test_keys = _shuffled(count)

        is_test_seed = draws.keys[:, None] == first_test_keys  # episode by seed
        place = np.where(is_test_seed.any(axis=1), is_test_seed.argmax(axis=1), draws.integers("window", count))
        signals = _take_windows(windows, order[place])
        if self.shift:
            shifted = ShiftedWeather(self.shift)
            signals |= shifted.draw(draws, signals)
            signals["shift"] = Signal.constant(shifted.shifts(draws)[None], setting.clock)
        return signals


@lru_cache(maxsize=16)
def _shuffled(count: int) -> tuple[Ints, Keys]:
    """A fixed order of so many windows, and the keys of as many test seeds."""
    order = Draws(np.zeros(1, np.uint64)).unit("order", count)[:, 0].argsort()
    return order, np.array([stream_key(seed, "test") for seed in range(count)], np.uint64)


def one_window(windows: Signals, draws: Draws) -> Signals:
    """For each episode, one of the windows over which the signals' last axis runs."""
    count = next(iter(windows.values())).values.shape[2]
    return _take_windows(windows, draws.integers("window", count))


def _take_windows(windows: Signals, chosen: Ints) -> Signals:
    return {name: Signal(values.take(chosen, axis=2), knots) for name, (values, knots) in windows.items()}


@dataclass(frozen=True)
class ShiftedWeather:
    """Moves each episode's outdoor temperatures, so that a few records give endless climates.

    Attributes:
        kelvin: The largest shift in K, up or down.
    """

    kelvin: float

    def shifts(self, draws: Draws) -> Floats:
        """The K by which each of a batch of episodes is moved, from their random numbers."""
        return draws.uniform("climate", (-self.kelvin, self.kelvin))

    def draw(self, draws: Draws, signals: Signals) -> Signals:
        """Draw a shift for each episode, and apply it.

        Args:
            draws: The random numbers of a batch of episodes.
            signals: The weather that has been drawn for them.

        Returns:
            The shifted signal "outdoor" in °C, and "design_temperature" too if the weather has one.
        """
        shift = self.shifts(draws)
        shifted: Signals = {}
        for name in ("outdoor", "design_temperature"):
            if name in signals:
                values, knots = signals[name]
                shifted[name] = Signal(values + shift, knots)
        return shifted
