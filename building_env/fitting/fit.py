"""Fitting a building to a log, and saying how far to trust it."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from building_env.arrays import Bools, Floats, Ints
from building_env.fitting.arx import arx_forecasts
from building_env.fitting.averaging import aligned
from building_env.fitting.estimation import estimate, heat_loss_interval
from building_env.fitting.forecasting import LEAD_HOURS, Forecasts, step_after
from building_env.fitting.judging import MOST_HOURS, UNTOLD_CAPACITY, doubts, faults_of_fit, faults_of_log, sizes_of
from building_env.fitting.log import Log, read_log
from building_env.fitting.misfit import Misfit
from building_env.fitting.parameters import Parameters, system_of
from building_env.model.building import Building
from building_env.model.building_writer import write_building
from building_env.weather.days import DAY_SECONDS
from building_env.weather.readers.readings import ASSUMED_LATITUDE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_FITTED_ORIGINS = 48  # there is one in each hour
_FEWEST_HELD_OUT_ORIGINS = 24


@dataclass(frozen=True)
class Fit:
    """A building that was fitted to a log's first two thirds, and its forecasts of the last.

    Attributes:
        building: The fitted building.
        log: The measurements after their repairs, with one meter's heat in the shares that were fitted.
        heat_loss_w_k: The W/K that keep the heated rooms above outdoors and the boundaries, while other rooms float.
        heat_loss_outdoors_w_k: The part of that which goes to outdoors, in W/K.
        heat_loss_interval: The low and the high end of the heat loss's 95 % interval, in W/K.
        errors: For "network", "arx" and "persistence", the mean absolute error in K of the held-out forecasts at each
            lead from 1 to 24 hours. It is NaN for a lead at which nothing was measured.
        maes: The same errors over all leads, in K.
        warnings: What the log cannot tell, in sentences.
        origins: The log's steps at which the held-out forecasts start.
        forecasts: The network's forecasts in °C, origin by lead by room.
        daily_capacity_j_k: The heat capacity that a daily cycle of the heated rooms' temperature reaches, in J/K.
        time_constant_hours: The whole heat capacity over the heat loss, in hours.
    """

    building: Building = field(repr=False)
    log: Log = field(repr=False)
    heat_loss_w_k: float
    heat_loss_outdoors_w_k: float
    heat_loss_interval: tuple[float, float]
    errors: dict[str, Floats] = field(repr=False)
    maes: dict[str, float]
    warnings: list[str]
    origins: Ints = field(repr=False)
    forecasts: Floats = field(repr=False)
    daily_capacity_j_k: float | None = None
    time_constant_hours: float | None = None

    def summary(self) -> dict[str, Any]:
        """Give the fit's figures.

        Returns:
            The log's rooms, length and step, the held-out errors in K, the heat loss in W/K, the capacity, the
            rooms' shares of one meter, and the repairs and warnings. All are values that JSON can hold.
        """
        return {
            "rooms": self.log.rooms,
            "days": len(self.log.times) * self.log.step_seconds / DAY_SECONDS,
            "step_minutes": self.log.step_seconds // 60,
            "held_out_from": str(self.log.times[self.origins[0]].astype("datetime64[m]")),
            "held_out_mae_k": self.maes["network"],
            "arx_mae_k": self.maes["arx"],
            "persistence_mae_k": self.maes["persistence"],
            "mae_k_by_lead_hour": {name: _with_none_for_nan(by_lead) for name, by_lead in self.errors.items()},
            "heat_loss_w_k": self.heat_loss_w_k,
            "heat_loss_outdoors_w_k": self.heat_loss_outdoors_w_k,
            "heat_loss_interval_w_k": list(self.heat_loss_interval),
            "daily_capacity_j_k": self.daily_capacity_j_k,
            "time_constant_hours": self.time_constant_hours,
            "heat_shares": self._heat_shares() if self.log.shared else None,
            "repairs": self.log.repairs,
            "warnings": self.warnings,
        }

    def findings(self) -> list[str]:
        """Put the main figures into words.

        Returns:
            A line on the heat loss and the capacity, and one on the errors of the held-out forecasts. Where rooms share
            a meter, a third gives their shares.
        """
        low, high = self.heat_loss_interval
        on_loss = f"Heat loss: {self.heat_loss_w_k:,.1f} W/K, with a 95 % interval from {low:,.1f} to {high:,.1f}."
        if self.log.boundaries:
            on_loss += f" Of that, {self.heat_loss_outdoors_w_k:,.1f} goes to outdoors."
        if self.daily_capacity_j_k is not None and self.time_constant_hours is not None:
            on_loss += (
                f" A daily cycle reaches {self.daily_capacity_j_k / 1e6:,.1f} MJ/K, and the time constant is "
                f"{self.time_constant_hours:,.0f} hours."
            )
        on_errors = (
            f"Mean error of forecasts 1 to {LEAD_HOURS} hours ahead, on the held-out third: "
            f"{self.maes['network']:.2f} K, beside {self.maes['arx']:.2f} for an ARX model and "
            f"{self.maes['persistence']:.2f} for persistence."
        )
        lines = [on_loss, on_errors]
        if self.log.shared:
            shares = ", ".join(f"{room} {share:.0%}" for room, share in self._heat_shares().items())
            lines.append(f"Shares of the heat, which are far less sure than its sum: {shares}.")
        return lines

    def _heat_shares(self) -> dict[str, float]:
        heat = np.abs(self.log.heat).sum(axis=0)
        return dict(zip(self.log.rooms, (heat / heat.sum()).tolist(), strict=True))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the building file, with the findings and the warnings at its top.

        Args:
            path: The TOML file to write.
        """
        heading = [
            f"Fitted to {self.log.name}. Capacities are in J/K, conductances in W/K, gains in W and areas in m².",
            "A window's area is that of a clear opening. Its loss is part of its room's. The comfort bands are "
            "the default ones.",
        ]
        heading += self.findings()
        heading += [f"Warning: {warning}" for warning in self.warnings]
        write_building(self.building, path, heading)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the errors by lead, and the held-out forecasts beside the measurements.

        Args:
            path: A file to save the picture in, if it is to be saved.

        Returns:
            The Matplotlib figure.
        """
        from building_env.fitting.plot import fit_figure
        from building_env.render.charts import save

        figure = fit_figure(self.log, self.errors, self.maes, self.origins, self.forecasts)
        if path is not None:
            save(figure, Path(path).expanduser())
        return figure


def fit_building(
    log: Any,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    timezone: str | None = None,
    latitude: float = ASSUMED_LATITUDE,
    progress: Callable[[int, int], object] | None = None,
    ratings: Mapping[str, float] | None = None,
    weather: Any = None,
    force: bool = False,
) -> Fit:
    """Fit a thermal network to measurements, and warn of each repair and of what the log cannot tell.

    Args:
        log: What `read_log` takes, or a `Log` that it has read.
        columns: The headings of the log's columns, as for `read_log`.
        units: Their units, as for `read_log`.
        timezone: The place's time zone, as for `read_log`.
        latitude: The latitude in degrees north, which places the sun on the walls. A weather file's replaces the
            default.
        progress: A function that is called with the iterations done, and the most that there can be.
        ratings: For each run time, switch or valve, the W of heat while it runs. They are negative for cooling.
        weather: The path of a weather file, or a `Weather`, for the outdoor temperature and the sun that the log lacks.
        force: Whether to return, with a warning, a fit that is far worse than persistence or that no building can be.

    Returns:
        The building that fits the log's first two thirds, and how well it forecasts the last third.

    Raises:
        ValueError: If the log cannot be read or has too few whole readings, if the latitude is impossible, or if the
            result cannot be right.
    """
    if isinstance(latitude, bool) or not isinstance(latitude, int | float) or not abs(latitude) <= 90:
        raise ValueError(f"latitude must be a number from -90 to 90, not {latitude!r}.")
    log = _as_log(log, columns=columns, units=units, timezone=timezone, ratings=ratings, weather=weather)
    if latitude == ASSUMED_LATITUDE and log.latitude is not None:
        latitude = log.latitude

    steps = len(log.times)
    end = step_after(log, 2 / 3, steps)
    log = aligned(log, end)
    forecasts = Forecasts(log, latitude)
    leads = log.steps_per_hour * np.arange(1, LEAD_HOURS + 1)
    origins = forecasts.origins(end, steps)
    measured, counts = forecasts.targets(origins, leads, steps)
    fitted_origins = forecasts.origins(0, end)
    if len(fitted_origins) < _FEWEST_FITTED_ORIGINS or len(origins) < _FEWEST_HELD_OUT_ORIGINS or not counts.any():
        raise ValueError(
            f"{log.name}: a fit needs at least 3 days with all their readings in the log's first two thirds, and 1 in "
            "its last. Cut off the part with the long gaps."
        )
    faults = _unless_refused(faults_of_log(log, end), log, force)

    misfit = Misfit(forecasts, end)
    parameters = Parameters(forecasts, misfit.steps)
    with threadpool_limits(1):  # the matrices are small, and the result is then the same on any number of cores
        best = estimate(misfit, parameters, progress or _no_progress)
        tells_capacity = parameters.time_constant_hours(best.vector) <= MOST_HOURS
        if not tells_capacity:
            parameters = Parameters(forecasts, misfit.steps, free_capacity=False)
            best = estimate(misfit, parameters, progress or _no_progress)
        building = parameters.building(best.vector, f"Fitted to {log.name}")
        factors = parameters.meter_factors(best.vector)
        shared_out = replace(log, heat=log.heat * factors, peaks=log.peaks * factors[:, None])
        by_room = Forecasts(shared_out, latitude) if log.shared else forecasts
        system = system_of(building, by_room)
        predicted = {
            "network": by_room.of(system, origins, leads),
            "arx": arx_forecasts(forecasts, end, origins, leads),
            "persistence": forecasts.air[origins, None],
        }
    errors, maes = _mean_errors(predicted, measured, counts)
    loss = parameters.heat_loss(best.vector)
    low, high = heat_loss_interval(parameters, best)
    sizes = sizes_of(system, log, loss.total)

    faults += _unless_refused(faults_of_fit(sizes, maes), log, force)
    doubted = faults + doubts(log, forecasts.air[:end], sizes, maes, vagueness=high / loss.total - 1)
    if not tells_capacity:
        doubted.append(UNTOLD_CAPACITY)
    for repair in log.repairs:
        warnings.warn(f"{log.name}: {repair}.", stacklevel=2)
    for doubt in doubted:
        warnings.warn(doubt, stacklevel=2)

    return Fit(
        building=building,
        log=shared_out,
        heat_loss_w_k=loss.total,
        heat_loss_outdoors_w_k=loss.outdoors,
        heat_loss_interval=(low, high),
        errors=errors,
        maes=maes,
        warnings=doubted,
        origins=origins,
        forecasts=predicted["network"],
        daily_capacity_j_k=sizes.daily_capacity,
        time_constant_hours=sizes.hours,
    )


def _no_progress(done: int, total: int) -> None:
    pass


def _as_log(log: Any, **keywords: Any) -> Log:
    """A log that has been read. The keywords of `read_log` come too late for one that already is."""
    if not isinstance(log, Log):
        return read_log(log, **keywords)
    if given := [name for name, value in keywords.items() if value is not None and value != {}]:
        message = f"{'=, '.join(given)}= cannot change a Log that has been read. Give that to read_log instead."
        if {"ratings", "weather"} & set(given):
            raise ValueError(message)
        warnings.warn(message, stacklevel=3)  # programs have always been free to pass the others
    return log


def _unless_refused(faults: list[str], log: Log, force: bool) -> list[str]:
    if faults and not force:
        raise ValueError(f"{log.name}: {' '.join(faults)} To keep such a fit, pass force=True or --force.")
    return faults


def _with_none_for_nan(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def _mean_errors(
    predicted: dict[str, Floats], measured: Floats, counts: Bools
) -> tuple[dict[str, Floats], dict[str, float]]:
    """Each model's mean absolute error at each lead, and over all leads. The arrays run origin by lead by room."""
    count_by_lead = counts.sum(axis=(0, 2))
    divisors = np.where(count_by_lead > 0, count_by_lead, np.nan)
    by_lead = {}
    overall = {}
    for name, temperatures in predicted.items():
        sums = np.sum(np.abs(temperatures - measured) * counts, axis=(0, 2))
        by_lead[name] = sums / divisors
        overall[name] = float(sums.sum() / counts.sum())
    return by_lead, overall
