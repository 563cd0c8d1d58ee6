"""From a table of forecasts to the signals of the coming 24 hours."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from building_env.arrays import Floats
from building_env.baselines.live.readings import ReadingError, wrong_unit
from building_env.model.exposure import Source
from building_env.model.network import SunPlane
from building_env.weather import Weather
from building_env.weather.sky import Site

HOURS = 25  # from the present one to that of the same time tomorrow
_LONGEST_GAP = 6.0  # hours between two rows
_FEWEST_PRICE_HOURS = 6  # an auction's prices reach at least 11 hours ahead
_OUTDOOR_RANGE = (-60.0, 52.0)  # °C
_LIGHT_RANGE = (-20.0, 1600.0)  # W/m²
_DIMMEST_DAY = 2.0  # W/m² at its brightest
_SHORTEST_DAY = 4  # hours of light; a polar twilight may be dimmer
_PRICE_FACTOR = 8.0  # by which a day's mean price may differ from the usual one


class ForecastTable:
    """A user's table. A temperature holds at its time, and any other value from its time until the next row's.

    Args:
        given: A DataFrame or a mapping of columns, with the times as the index or in the column "time".
        hour: The start of the present hour.
    """

    def __init__(self, given: Any, hour: pd.Timestamp) -> None:
        if not isinstance(given, pd.DataFrame | Mapping):
            raise ReadingError(f"forecast must be a DataFrame or a mapping of columns, not {type(given).__name__}.")
        try:
            table = pd.DataFrame(given)
        except ValueError as error:
            raise ReadingError(f"The forecast's columns do not make a table: {error}.") from None
        if not table.columns.is_unique:
            raise ReadingError("Two columns of the forecast have the same name.")
        self._hour = hour
        hours = (_times(table, hour.tzinfo) - hour).total_seconds().to_numpy() / 3600
        if len(np.unique(hours)) < len(hours):
            raise ReadingError("Two rows of the forecast have the same time.")
        self._table = table.iloc[hours.argsort()]
        self._hours = np.sort(hours)

    def __contains__(self, column: str) -> bool:
        return column in self._table.columns

    def outdoor(self, hours: Floats) -> Floats:
        """The °C at so many hours from the start of the present one."""
        known, values = self._column("temperature", HOURS - 1)
        extreme = values[np.abs(values).argmax()]
        if values.min() < _OUTDOOR_RANGE[0] or values.max() > _OUTDOOR_RANGE[1]:
            raise ReadingError(f"The forecast's temperature reaches {extreme:g}. {wrong_unit(extreme)}")
        return np.interp(hours, known, values)

    def hourly(self, column: str) -> Floats:
        """A column's mean in each of `HOURS`."""
        return _hourly_means(*self._column(column, HOURS - 1))

    def prices(self, usual: float) -> Floats:
        """Each hour's price. Past the last one that is known, that of the day before holds, or else the known mean."""
        known, values = self._column("price", _FEWEST_PRICE_HOURS)
        prices = _hourly_means(known, values)
        is_known = np.arange(HOURS) < _end(known)
        mean = prices[is_known].mean()
        day_before = np.where(np.arange(HOURS) - 24 >= known[0], _hourly_means(known + 24, values), mean)

        size = np.abs(prices[is_known]).mean()
        if not usual / _PRICE_FACTOR <= size <= usual * _PRICE_FACTOR:
            raise ReadingError(
                f"The forecast's prices average {size:g}, where about {usual:.2g} for a kWh is expected. Give the "
                "price of a kWh with its fees, and not cents or that of a MWh. For another currency, set usual_price=."
            )
        return np.where(is_known, prices, day_before)

    def sun(self, planes: Sequence[SunPlane | Source], site: Site | None, outdoor: Floats) -> Floats:
        """The W/m² on each plane, hour by plane. They come from "ghi", unless every plane has a column of its own."""
        names = [f"sun_{plane.name}" for plane in planes]
        if all(name in self for name in names):
            return np.stack([self.hourly(name) for name in names], axis=1)
        light = {name: self._light(name) for name in ("ghi", "dni", "dhi") if name == "ghi" or name in self}
        if site is None and light["ghi"].any():
            raise ReadingError("To place the sun of the forecast's ghi, give the controller latitude= and longitude=.")

        # A record of weather has whole days of local standard time.
        offset = pd.Timedelta(hours=site.utc_offset_hours) if site else self._hour.utcoffset()
        first = self._hour.tz_convert(None) + offset
        padding = (first.hour, 3 * 24 - HOURS - first.hour)
        unknown = np.full(HOURS, np.nan)
        weather = Weather(
            name="forecast",
            temperature=np.pad(outdoor, padding, "edge"),
            ghi=np.pad(light["ghi"], padding),
            step_hours=1.0,
            times=np.datetime64(first.normalize(), "s") + np.arange(3 * 24) * np.timedelta64(3600, "s"),
            temperature_offset_hours=0.5,
            sun_offset_hours=0.5,
            site=site,
            light=(np.pad(light.get("dni", unknown), padding), np.pad(light.get("dhi", unknown), padding)),
        )
        return np.stack([plane.hourly(weather)[first.hour :][:HOURS] for plane in planes], axis=1)

    def _light(self, column: str) -> Floats:
        light = self.hourly(column)
        if light.min() < _LIGHT_RANGE[0] or light.max() > _LIGHT_RANGE[1]:
            raise ReadingError(
                f"The forecast's {column} runs from {light.min():g} to {light.max():g}. Give it in W/m²."
            )
        if column == "ghi" and 0 < light.max() < _DIMMEST_DAY and (light > 0).sum() > _SHORTEST_DAY:
            raise ReadingError(f"The forecast's ghi reaches only {light.max():g}. It looks like kW/m²: give W/m².")
        return light.clip(min=0)

    def _column(self, name: str, hours_needed: float) -> tuple[Floats, Floats]:
        """The hours at which a column has values, and those values. They must reach from now to so far ahead."""
        if name not in self:
            raise ReadingError(f"The forecast has no column {name!r}. It has {[str(each) for each in self._table]}.")
        try:
            values = self._table[name].to_numpy(np.float64, na_value=np.nan)
        except (TypeError, ValueError):
            raise ReadingError(f"The forecast's column {name!r} holds something that is not a number.") from None
        known = self._hours[np.isfinite(values)]
        values = values[np.isfinite(values)]
        if not len(known):
            raise ReadingError(f"The forecast's column {name!r} is empty.")

        if _end(known) < hours_needed:
            raise ReadingError(
                f"The forecast is stale or too short: its {name} ends at {self._time(known[-1])}, "
                f"but must reach {self._time(hours_needed)}."
            )
        if known[0] > 1:
            raise ReadingError(f"The forecast's {name} starts at {self._time(known[0])}, but must cover the present.")
        gaps = np.diff(known) * ((known[1:] > 0) & (known[:-1] < hours_needed))
        if gaps.max(initial=0) > _LONGEST_GAP:
            after = self._time(known[gaps.argmax()])
            raise ReadingError(f"The forecast's {name} is missing for {gaps.max():g} hours after {after}.")
        return known, values

    def _time(self, hours: float) -> str:
        return f"{self._hour + pd.Timedelta(hours=hours):%Y-%m-%d %H:%M}"


def _times(table: pd.DataFrame, zone: tzinfo) -> pd.DatetimeIndex:
    """The rows' times. Those that name no zone are the home's."""
    given = table["time"] if "time" in table.columns else table.index
    if not len(given) or pd.api.types.is_numeric_dtype(given):
        raise ReadingError('The forecast needs rows with times, as its index or in a column named "time".')
    try:
        has_zone = pd.Timestamp(next(iter(given))).tzinfo is not None
        times = pd.DatetimeIndex(pd.to_datetime(given, utc=has_zone, format="ISO8601"))
        if not has_zone:
            first_of_twins = ~times.duplicated()  # where the clocks go back
            times = times.tz_localize(zone, ambiguous=first_of_twins, nonexistent="NaT")
    except (TypeError, ValueError):
        raise ReadingError('The forecast\'s times must be datetimes, or texts such as "2026-01-15 07:00".') from None
    if times.hasnans:
        raise ReadingError(f"A time of the forecast is missing, or does not exist in {zone}.")
    return times


def _end(known: Floats) -> float:
    """The hour until which the last row holds."""
    return float(known[-1] + (known[-1] - known[-2] if len(known) > 1 else 1.0))


def _hourly_means(known: Floats, values: Floats) -> Floats:
    """Of values that each hold until the next, for `HOURS` hours from 0. The first and the last are held on."""
    edges = np.r_[min(known[0], 0), known[1:], max(known[-1], HOURS) + 1]
    integral = np.r_[0, np.cumsum(values * np.diff(edges))]
    return np.diff(np.interp(np.arange(HOURS + 1), edges, integral))
